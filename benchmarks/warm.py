"""Times `rtsdsl validate` with its results in the cache, after edits of the model, and with no cache.

Each figure is the least CPU time of some rounds, in which the commands take turns. Every command gets a copy of the
cache as the first `validate` left it. It takes about a minute.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
YARDSTICK = "import numba, scipy.stats, duckdb"
GOAL = 1.5
# Of examples/arm: the text to replace, and what replaces it.
EDITS = {
    "a comment above all": ("// An arm", "// Edited.\n// An arm"),
    "the tolerance": ("tolerance = 100us", "tolerance = 110us"),
    "a property": ("control.response < 10ms", "control.response < 9ms"),
    "one scenario": ("hold_max = 4000us", "hold_max = 4010us"),
    "a task": ("uniform(500us, 1200us)", "uniform(500us, 1210us)"),
}
LISTING_MODULES = """
import atexit, sys
atexit.register(lambda: print(*(name for name, module in sys.modules.items() if getattr(module, "__spec__", None))))
from rtsdsl.cli._main import main
main()
"""
# The collector is set as the command sets it, or else the same imports would take longer here.
IMPORTING = """
import gc, sys
gc.set_threshold(100_000)
for name in sys.argv[1:]:
    if name not in sys.modules:
        __import__(name)
gc.freeze()
"""


def cpu_time(*arguments, **environment):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], env=os.environ | environment, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def measure(name, folder, rounds, with_edits):
    project = shutil.copytree(EXAMPLES / name, folder / name, ignore=shutil.ignore_patterns(".rtsdsl", "reports"))
    model, results = min(project.glob("*.rts")), folder / "rtsdsl" / "results"
    text = model.read_text("utf-8")
    cpu_time("-m", "rtsdsl", "validate", model)
    filled = shutil.copytree(results, folder / "filled")
    listing = subprocess.check_output(
        [sys.executable, "-c", LISTING_MODULES, "validate", model], stderr=subprocess.PIPE
    )
    modules = listing.decode().splitlines()[-1].split()

    def validate(old="", new="", is_empty=False, **environment):
        assert old in text
        model.write_text(text.replace(old, new), "utf-8")
        shutil.rmtree(results, ignore_errors=True)
        if not is_empty:
            shutil.copytree(filled, results)
        return cpu_time("-m", "rtsdsl", "validate", model, **environment)

    works = {
        YARDSTICK: lambda: cpu_time("-c", YARDSTICK),
        "its own imports": lambda: cpu_time("-c", IMPORTING, *modules),
        "warm": validate,
        "with an empty cache": lambda: validate(is_empty=True),
    }
    if with_edits:
        works |= {f"after an edit of {what}": lambda edit=edit: validate(*edit) for what, edit in EDITS.items()}
        works["with the cache off"] = lambda: validate(RTSDSL_CACHE_MB="0")
    turns = [[work() for work in works.values()] for _ in range(rounds)]
    times = dict(zip(works, map(min, zip(*turns, strict=True)), strict=True))
    size = sum(file.stat().st_size for file in filled.iterdir())
    print(f"\nexamples/{name}: {size / 1e6:.1f} MB in the cache; a warm validate imports {len(modules)} modules")
    for what, time in times.items():
        print(f"  {what:42} {time:5.2f} s  {time / times[YARDSTICK]:5.2f} times the first", flush=True)
    ratios = (times["warm"] / times[each] for each in (YARDSTICK, "its own imports"))
    print("  Warm is {:.2f} times the first, and {:.2f} times its own imports. The goal is {}.".format(*ratios, GOAL))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", nargs="*", default=["arm", "freertos"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-edits", action="store_true")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    for setting in ("PYTHONDONTWRITEBYTECODE", "RTSDSL_CACHE_MB"):
        os.environ.pop(setting, None)
    for example in arguments.examples:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["XDG_CACHE_HOME"] = scratch
            measure(example, Path(scratch), arguments.rounds, example == "arm" and not arguments.no_edits)
