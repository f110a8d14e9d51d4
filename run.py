"""Runs rtsdsl from a checkout, on a machine with only Python. The first call sets up the folder .venv.

python run.py ARGUMENTS   the rtsdsl command
python run.py test        the tests; further arguments go to pytest
python run.py lint        ruff, mypy and import-linter
python run.py SCRIPT.py   a script, such as a benchmark
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up(for_development: bool) -> None:
    """Installs again when the dependencies change or the checkout moves."""
    stamp = ENVIRONMENT / ("installed-dev" if for_development else "installed")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing rtsdsl and what it needs into {ENVIRONMENT}. This is done once.", file=sys.stderr)
    if subprocess.call([sys.executable, "-m", "venv", str(ENVIRONMENT)], stdout=sys.stderr):
        fail("Python's venv module failed. On Debian and Ubuntu, install the package python3-venv.")
    target = ".[dev]" if for_development else "."
    if subprocess.call([str(PYTHON), "-m", "pip", "install", "-q", "-e", target], cwd=ROOT, stdout=sys.stderr):
        fail("pip could not install the dependencies; its message is above.")
    for done in {stamp, ENVIRONMENT / "installed"}:
        done.write_text(wanted)


def fail(message: str) -> None:
    print(message, file=sys.stderr)
    sys.exit(2)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        fail("rtsdsl needs Python 3.11 or later.")
    first = arguments[0] if arguments else ""
    set_up(for_development=first in ("test", "lint"))
    if first == "lint":
        checks = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"])
        return max(subprocess.call([PYTHON.with_name(tool), *flags], cwd=ROOT) for tool, *flags in checks)
    if first == "test":
        # A few tests are long, so an idle worker takes over what waits behind them.
        spread = ["-n", "auto", "--dist", "worksteal"]
        return subprocess.call([str(PYTHON), "-m", "pytest", *spread, *arguments[1:]], cwd=ROOT)
    command = [str(PYTHON), *([] if first.endswith(".py") else ["-m", "rtsdsl"]), *arguments]
    if os.name != "nt":  # so that signals reach the daemon itself
        os.execv(PYTHON, command)
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
