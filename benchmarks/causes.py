"""Measures how often the first cause is the fault that was planted in a generated model.

python run.py benchmarks/causes.py [--first SEED] [--models N] [--kind KIND] [--tasks N] [--runs N] [--show SEED...]
"""

import argparse
import random
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from faults import Design, plant
from recorder import recording, systems_of

from rtsdsl.diagnosis import explain
from rtsdsl.language.loading import load_model
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results._explanation import KINDS
from rtsdsl.validation.steps import validate

RUNS, DURATION = 30, 300_000_000
# Seeds below this were looked at while the search was written.
FIRST_UNSEEN = 10_000
HIT, SAME_ORDER, MISS, UNNOTICED = "hit", "same order", "miss", "unnoticed"


def repaired(text, cause):
    lines = text.split("\n")
    for edit in reversed(cause.edits):
        lines[edit.line - 1 : edit.line - 1 + len(edit.before.splitlines())] = edit.after.splitlines()
    return "\n".join(lines)


def order_of(text):
    tasks = systems_of(text)["baseline"].scheduled
    return {(a.name, b.name) for a in tasks for b in tasks if a.priority < b.priority}


def trial(seed, kind, tasks, runs, show=False):
    """Gives the outcome, a remark on it, and the CPU seconds of the verdict and of the explanation."""
    pick = random.Random(seed)
    design = Design(pick, tasks or pick.randint(3, 8))
    truth, text, subject = plant(design, kind, pick)
    recordings = {"baseline": recording(systems_of(truth)["baseline"], seed, [DURATION] * RUNS)}
    model, options = load_model(Path("model.rts"), text=text), ValidationOptions(runs=runs, seed=seed, workers=1)
    began = time.process_time()
    validation = validate(model.systems, recordings, options)
    judged = time.process_time()
    causes = explain(model, recordings, validation, options).scenarios["baseline"].explanation.causes
    seconds = judged - began, time.process_time() - judged
    if show:
        print(truth, *(f"planted: {line}" for line in text.split("\n") if line not in truth), *causes, sep="\n")
    if validation.verdict != "invalid":
        return UNNOTICED, "", seconds
    found = "; ".join(f"{each.step}. {each.kind} of {each.subject} ({each.verdict})" for each in causes) or "nothing"
    remark = f"seed {seed}: planted {kind} of {subject}; found {found}"
    if not causes or causes[0].kind != kind:
        return MISS, remark, seconds
    if causes[0].subject == subject:
        return HIT, "" if causes[0].verdict != "invalid" else remark, seconds
    # To raise one task over its neighbour is to lower the neighbour: no trace can tell which was meant.
    is_same = kind == "priority" and order_of(repaired(text, causes[0])) == order_of(truth)
    return SAME_ORDER if is_same else MISS, remark, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST_UNSEEN)
    parser.add_argument("--models", type=int, default=143)
    parser.add_argument("--kind", choices=KINDS, help="plant this kind alone")
    parser.add_argument("--tasks", type=int, help="in each model; by default 3 to 8")
    parser.add_argument("--runs", type=int, help="simulated for each verdict; by default as validate takes")
    parser.add_argument("--show", type=int, nargs="+", help="print these seeds' models and causes")
    arguments = parser.parse_args()
    outcomes, verdicts, explanations = Counter(), 0, []
    seeds = arguments.show or range(arguments.first, arguments.first + arguments.models)
    kinds = [arguments.kind or KINDS[seed % len(KINDS)] for seed in seeds]
    with ProcessPoolExecutor() as pool:
        each = partial(trial, tasks=arguments.tasks, runs=arguments.runs, show=bool(arguments.show))
        results = list(pool.map(each, seeds, kinds))
    for kind, (outcome, remark, seconds) in zip(kinds, results, strict=True):
        outcomes[kind, outcome] += 1
        if outcome != UNNOTICED:
            verdicts += seconds[0]
            explanations.append(seconds[1])
        if remark:
            print(f"{outcome if outcome != HIT else 'hit, but no whole repair'}: {remark}")
    columns = (HIT, SAME_ORDER, MISS, UNNOTICED)
    totals = {column: sum(outcomes[kind, column] for kind in KINDS) for column in columns}
    print(f"\n{'':14}" + "".join(f"{column:>12}" for column in columns))
    for kind in KINDS:
        print(f"{kind:14}" + "".join(f"{outcomes[kind, column]:12}" for column in columns))
    print(f"{'all':14}" + "".join(f"{totals[column]:12}" for column in columns))
    if noticed := len(explanations):
        print(f"\nOf {noticed} faults that the verdict noticed, the first cause is the planted one in", end=" ")
        print(f"{totals[HIT] / noticed:.1%}; with the same order of priorities, {1 - totals[MISS] / noticed:.1%}.")
        print(f"An explanation takes {sum(explanations) / verdicts:.1f} times the CPU time of its verdict:", end=" ")
        print(f"{sum(explanations) / noticed:.1f} s on average, and {max(explanations):.1f} s at most.")


if __name__ == "__main__":
    main()
