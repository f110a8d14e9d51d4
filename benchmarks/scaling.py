"""The time and memory of `validate` at a usual size and at ten times that. Needs Linux or macOS.

python run.py benchmarks/scaling.py [--only tasks,explain,runs,files,events,scenarios] [--rounds N]

Each figure is of the whole command, with an empty store and no kept results, less that for a tiny model.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

PERIODS_MS = (10, 20, 40, 50, 100)
MOST_GROWTH, MOST_MEMORY = 11, 1500


@dataclass(frozen=True)
class Size:
    """A model of periodic tasks that half fill their CPU, and a recording of it in each scenario."""

    tasks: int = 20
    runs: int = 30
    duration_ms: int = 400
    scenarios: int = 1
    has_one_file: bool = False
    flags: tuple[str, ...] = ()

    @property
    def model(self) -> str:
        lines = [f"settings(tolerance = 100us, duration = {self.duration_ms}ms);"]
        for task in range(self.tasks):
            period = PERIODS_MS[task * len(PERIODS_MS) // self.tasks]
            least, most = (f"{share * period * 500 / self.tasks:.1f}us" for share in (0.8, 1.2))
            lines.append(
                f"task t{task}(priority = {task + 1}, period = {period}ms) {{ execute uniform({least}, {most}); }}"
            )
        lines += [f"scenario s{k} {{ t{k % self.tasks}.scale = {1.1 + k / 50}; }}" for k in range(1, self.scenarios)]
        return "\n".join(lines)


TINY = Size(tasks=1, flags=("--runs", "90"))
EXPLAINED = ("--explain", "--set", "t1.scale=60")
# What each row has more of, and its two sizes. The model's runs grow with the recorded ones.
ROWS = {
    "tasks": ("100 and 1,000 tasks", Size(tasks=100), Size(tasks=1000)),
    "explain": ("The same, with --explain", Size(tasks=100, flags=EXPLAINED), Size(tasks=1000, flags=EXPLAINED)),
    "runs": (
        "100 and 1,000 runs in one file",
        *(Size(runs=runs, has_one_file=True, flags=("--runs", str(20 * runs))) for runs in (100, 1000)),
    ),
    "files": ("200 and 2,000 files", Size(runs=200), Size(runs=2000)),
    "events": ("30 runs of 4 s and of 40 s", Size(duration_ms=4000), Size(duration_ms=40_000)),
    "scenarios": ("2 and 20 scenarios", Size(scenarios=2), Size(scenarios=20)),
}


def rtsdsl(*arguments: object, code: int = 0) -> tuple[float, float]:
    """Runs a command, and gives its CPU seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "rtsdsl", *map(str, arguments), "--jobs", "1"]
    with tempfile.TemporaryFile("w+") as said:
        child = subprocess.Popen(command, stdout=said, stderr=said, env={**os.environ, "RTSDSL_CACHE_MB": "0"})
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode != code:
            said.seek(0)
            sys.exit(f"{' '.join(command)} ended with {child.returncode}:\n{said.read()}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def project(size: Size, scratch: Path) -> Path:
    """Gives the model, with its traces beside it. Sizes that differ only in their flags share them."""
    model = scratch / str(hash(replace(size, flags=()))) / "m.rts"
    if model.exists():
        return model
    model.parent.mkdir()
    model.write_text(size.model)
    for number, name in enumerate(["baseline", *(f"s{k}" for k in range(1, size.scenarios))]):
        traces = model.parent / "traces" / name
        rtsdsl("simulate", model, "--scenario", name, "--runs", size.runs, "--seed", 9 + number, "--out", traces)
        if size.has_one_file:
            join(sorted(traces.iterdir()), traces / "all.csv")
    return model


def join(files: list[Path], whole: Path) -> None:
    """Each file has the number of its run in a column already."""
    with whole.open("w") as out:
        for file in files:
            out.writelines(file.read_text().splitlines(keepends=True)[file is not files[0] :])
            file.unlink()


def cost(size: Size, scratch: Path) -> tuple[float, float]:
    model = project(size, scratch)
    for folder in (".rtsdsl", "reports"):
        shutil.rmtree(model.parent / folder, ignore_errors=True)
    return rtsdsl("validate", model, *size.flags, code=1 if size.flags == EXPLAINED else 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(ROWS))
    parser.add_argument("--rounds", type=int, default=1, help="of the large size; the others have one more")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        cost(TINY, scratch)  # compiles whatever is not compiled yet
        for title, usual, large in (ROWS[name] for name in given.only.split(",")):
            order = [TINY, usual, *[large, TINY, usual] * given.rounds]
            costs = [(size, cost(size, scratch)) for size in order]
            (t0, m0), (t1, m1), (t10, m10) = (
                map(min, zip(*(each for size, each in costs if size is wanted), strict=True))
                for wanted in (TINY, usual, large)
            )
            print(f"{title}; a tiny model takes {t0:.1f} s and {m0:.0f} MB")
            print(
                f"  time    {t1:6.1f} s  {t10:6.1f} s   {(t10 - t0) / (t1 - t0):4.1f} times  goal: {MOST_GROWTH} times"
            )
            goal = f"goal: {MOST_GROWTH} times, and {MOST_MEMORY} MB"
            print(f"  memory  {m1:5.0f} MB  {m10:5.0f} MB   {(m10 - m0) / (m1 - m0):4.1f} times  {goal}", flush=True)


if __name__ == "__main__":
    main()
