"""Times the wait for compilation in a first `validate`, beside that of earlier commits. It needs a quiet machine.

The wait is the time of a `validate` with no compiled code, less that of the same with it. Both read all traces and
simulate all runs. The checkouts take turns, and the least of the rounds counts. A round takes about a minute.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
YARDSTICK, GOAL = "848e6ce", 0.5


def timed(checkout, compiled, *arguments):
    """The seconds on the clock, and those of the processor in all processes."""
    environment = {"NUMBA_CACHE_DIR": str(compiled), "RTSDSL_CACHE_MB": "0"}
    began, before = time.perf_counter(), sum(os.times()[2:4])
    command = [sys.executable, "-m", "rtsdsl", *arguments]
    subprocess.run(command, cwd=checkout, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def first_and_second(checkout, example, flags):
    with tempfile.TemporaryDirectory() as folder:
        times, leftovers = [], shutil.ignore_patterns(".rtsdsl", "reports")
        for name in ("first", "second"):
            project = shutil.copytree(checkout / "examples" / example, Path(folder, name), ignore=leftovers)
            times += timed(checkout, Path(folder, "compiled"), "validate", min(project.glob("*.rts")), *flags)
        return times


def checked_out(commit, folder):
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder / commit)
    return folder / commit


def compare(checkouts, example, flags, rounds):
    for checkout in checkouts.values():  # an installation has its bytecode
        subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "rtsdsl"], check=True)
    taken = [[first_and_second(checkout, example, flags) for checkout in checkouts.values()] for _ in range(rounds)]
    waits = {}
    for name, own in zip(checkouts, zip(*taken, strict=True), strict=True):
        clock, cpu, second_clock, second_cpu = map(min, zip(*own, strict=True))
        waits[name] = clock - second_clock, cpu - second_cpu
        line = f"{name:10} first validate {clock:5.1f} s, of which compilation {waits[name][0]:5.1f} s"
        line += f" ({waits[name][1]:.1f} CPU-seconds)"
        if name != "now":
            ratios = [ours / theirs for ours, theirs in zip(waits["now"], waits[name], strict=True)]
            line += "; now {:.2f} of that ({:.2f} in CPU time)".format(*ratios) + f", goal {GOAL}" * (name == YARDSTICK)
        print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", nargs="*", default=[YARDSTICK], metavar="COMMIT")
    parser.add_argument("--example", default="arm")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--jobs", help="for validate and compile; with 1, all is compiled in one process")
    parser.add_argument("--no-compile", action="store_true", help="leave out `rtsdsl compile`")
    given = parser.parse_args()
    flags = ["--jobs", given.jobs] if given.jobs else []
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        checkouts = {"now": ROOT} | {commit: checked_out(commit, Path(folder)) for commit in given.against}
        compare(checkouts, given.example, flags, given.rounds)
        if not given.no_compile:
            clock, cpu = timed(ROOT, Path(folder, "all"), "compile", *flags)
            print(f"rtsdsl compile takes {clock:.1f} s ({cpu:.1f} CPU-seconds)")


if __name__ == "__main__":
    main()
