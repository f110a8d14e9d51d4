"""StatiVal's Table 3 and TTVal's Table 4 on our reconstruction of Model 1, and how often each rejects a true model.

python run.py benchmarks/papers.py [--runs N] [--seed N]
"""

import argparse
import time
from itertools import combinations
from pathlib import Path

from rtsdsl.base.progress import SILENT
from rtsdsl.language.loading import load_model
from rtsdsl.language.model import Tolerance
from rtsdsl.validation.compare._scenario_verdicts import judge
from rtsdsl.validation.conditions import ModelRunner
from rtsdsl.validation.conditions._conditions import Conditions
from rtsdsl.validation.measures._measures import measures_of
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.options import ValidationOptions

SYSTEMS = load_model(Path(__file__).parent.parent / "examples" / "robot" / "robot.rts").systems
BASELINE = SYSTEMS["baseline"]
TASKS = ("DRIVE", "IO", "CTRL", "PLAN")
METHODS = ("statival", "ttval", "full")
SAMPLES = 16

# As published. X: the test finds a difference. For each task its response, and in TTVal then its execution time.
PUBLISHED = {
    "statival": {
        "case_1": ".XXX", "case_2_1": "....", "case_2_2": "XXXX", "case_3": "....", "case_4_1": "...X",
        "case_4_2": "...X",
    },
    "ttval": {
        "case_1": "..XXXXXX", "case_2_1": "........", "case_2_2": "XXXXXXXX", "case_3": "........",
        "case_4_1": "......X.", "case_4_2": "......X.", "case_5": "....XXXX", "case_6": "....XXXX",
    },
}  # fmt: skip


def sample(system, name, arguments):
    """Each name has random streams of its own. One sample serves all methods, since `full` measures the most."""
    predictor = ModelRunner(
        system, Conditions((system.duration,)), ValidationOptions(seed=arguments.seed), name, SILENT
    )
    return predictor.statistics(measures_of(BASELINE, "full"), arguments.runs)[0]


def result(method, before, after):
    """The four tasks that both sides have, at tolerance 0 as in the papers."""
    options = ValidationOptions(method, Tolerance(0))
    pairing = Pairing("", measures_of(BASELINE, method), before, after, options, symmetric=True)
    return judge([pairing], BASELINE.settings.alpha, None)[0]


def print_table(method, before, changed):
    metrics = ("response",) if method == "statival" else ("response", "execution")
    print(f"\n{method}: {' and '.join(metrics)} of {', '.join(TASKS)}\n  {'':10}{'paper':10}{'ours':10}verdict")
    for name, published in PUBLISHED[method].items():
        differs = {(c.subject, c.metric): c.differs for c in result(method, before, changed[name]).comparisons}
        cells = "".join(".X"[differs[task, metric]] for task in TASKS for metric in metrics)
        agrees = "as published" if ("X" in cells) == ("X" in published) else "NOT as published"
        print(f"  {name:10}{published:10}{cells:10}{'different' if 'X' in cells else 'same'}, {agrees}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    began, cpu_began = time.perf_counter(), time.process_time()
    before = sample(BASELINE, "before", arguments)
    changed = {name: sample(SYSTEMS[name], name, arguments) for name in PUBLISHED["ttval"]}
    for method in PUBLISHED:
        print_table(method, before, changed)
    print("\nfull: the series that differ")
    for name, after in changed.items():
        names = dict.fromkeys(c.name for c in result("full", before, after).comparisons if c.differs)
        print(f"  {name:10}{', '.join(names) or 'none'}", flush=True)
    unchanged = [before, *(sample(BASELINE, f"again {index}", arguments) for index in range(1, SAMPLES))]
    pairs = list(combinations(unchanged, 2))
    print(f"\nThe true model is rejected, of the {len(pairs)} pairs of {SAMPLES} independent samples:")
    for method in METHODS:
        rejected = sum(result(method, *pair).verdict == "invalid" for pair in pairs)
        print(f"  {method:10}{rejected:4} ({rejected / len(pairs):.1%})", flush=True)
    print(f"\n{time.perf_counter() - began:.0f} s, {time.process_time() - cpu_began:.0f} s of CPU")


if __name__ == "__main__":
    main()
