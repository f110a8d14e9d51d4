"""Measures how often a model that is extracted from 10 runs of a generated system is valid against 30 fresh runs.

python benchmarks/extracted_models.py [--trials N] [--first SEED] [--only WORD] [--show]
"""

import argparse
import random
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from recorder import recording, systems_of

from rtsdsl.extraction.recording import RecordingWithEvents
from rtsdsl.extraction.writing._declarations import draft_model
from rtsdsl.traces.reading import EventCollector, read_traces
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import validate

SECOND = 10**9
PERIODS = (5, 7, 8, 10, 12.5, 16, 20, 23, 25, 40, 50)


def work(rng, mean, modes=False):
    """Gives the text of a draw of about this many microseconds."""
    if modes:
        share = rng.choice((0.02, 0.1, 0.3))
        return f"weighted({work(rng, mean * 0.7)}: {1 - share}, {work(rng, mean * 2)}: {share})"
    spread = rng.uniform(0.1, 0.5)
    low, high, sd = round(mean * (1 - spread)), round(mean * (1 + spread)), round(mean * spread / 2) + 1
    return rng.choice(
        [
            f"uniform({low}us, {high}us)",
            f"uniform({low}us, {high}us)",
            f"normal({mean:.0f}us, {sd}us)",
            f"lognormal({mean:.0f}us, {sd}us)",
            f"{low}us + exponential({sd}us)",
            f"{low}us + weibull({2 * sd}us, 1.7)",
            f"{mean:.0f}us",
            # Of no family that extraction knows.
            f"uniform({low // 2}us, {high // 2}us) + uniform({low // 2}us, {high // 2}us)",
            f"uniform({low}us, {high}us) + exponential({sd}us)",
        ]
    )


def generated(kind, rng):
    """Generates four to six tasks at 40 to 70% load. Priorities are by rate, with one pair swapped half the time."""
    cpus, cores = (2, 1) if kind == "two CPUs" else (1, 2) if kind == "two cores" else (1, 1)
    periods = sorted(rng.sample(PERIODS, rng.randint(4, 6)))
    shares = [rng.uniform(0.5, 1.5) for _ in periods]
    load = rng.uniform(0.4, 0.7) * (1.6 if cpus * cores > 1 else 1) / sum(shares)
    ranks, swapped = list(range(len(periods))), rng.randrange(len(periods) - 1)
    if rng.random() < 0.5:
        ranks[swapped : swapped + 2] = swapped + 1, swapped
    lines = [f"cpu c{n}(cores = {cores}, context_switch = {rng.choice((0, 0, 3))}us);" for n in range(cpus)]
    lines += [f"queue q(capacity = {rng.choice((4, 8, 64))});"] * (kind in ("drained queue", "triggered"))
    lines += [f"semaphore s(protocol = {rng.choice(('none', 'inherit', 'ceiling'))});"] * (kind == "critical sections")
    for n, period in enumerate(periods):
        mean = period * 1000 * shares[n] * load
        release = f"period = {period}ms, offset = {rng.choice((0, 0, 1, 2.5))}ms"
        body = f"execute {work(rng, mean, kind == 'multimodal' and n % 2 == 0)};"
        if kind == "jittered":
            release += f", jitter = {period * rng.choice((0.02, 0.1, 0.5)):.2f}ms"
        elif kind == "sporadic" and n % 2:
            gaps = f"exponential({period}ms)", f"{period / 2}ms + exponential({period / 2}ms)"
            release = f"interarrival = {rng.choice([*gaps, f'uniform({period / 2}ms, {period * 1.5}ms)'])}"
        elif kind == "drained queue" and n == 0:
            body += " repeat (uniform(0, 2)) { execute 20us; send(q, timeout = 0); }"
        elif kind == "drained queue" and n == 2:
            body = f"while (recv(q, timeout = 0)) {{ execute {work(rng, 100)}; }} {body}"
        elif kind == "triggered" and n == 1:
            body += " if (chance(0.6)) { send(q, timeout = 0); }"
        elif kind == "triggered" and n == 2:
            release = "trigger = q"
        elif kind == "critical sections" and n in (0, 2, 3):
            before, held, after = (f"execute {work(rng, mean / 3)};" for _ in range(3))
            body = f"{before} take(s); {held} give(s); {after}"
        lines.append(f"task t{n}(priority = {ranks[n] + 2}, {release}, cpu = c{n % cpus}) {{ {body} }}")
    return "\n".join(lines), f"t{ranks.index(len(ranks) - 1)}.priority = 1"


def recorded(system, seed, runs, columns, duration=SECOND):
    collector = EventCollector()
    observation = recording(system, seed, [duration] * runs, tap=collector.wrap)
    collector.accept(runs)
    if not columns:
        return RecordingWithEvents(observation, collector.events)
    with tempfile.TemporaryDirectory() as folder, open(path := Path(folder, "jobs.csv"), "w") as file:
        print("run,task", *(f"{name}_ns" for name in columns), sep=",", file=file)
        for task in observation.subjects("jobs"):
            jobs = observation.rows("jobs", task)
            np.savetxt(
                file, np.stack([jobs.run, *map(jobs.__getitem__, columns)]).T, f"%d,{task}" + ",%d" * len(columns)
            )
        file.flush()
        return RecordingWithEvents(read_traces([path]), {})


# Each kind of system, and the columns of its job table if it is not recorded as events.
CASES = {
    "periodic": ("periodic", ()),
    "jittered": ("jittered", ()),
    "sporadic": ("sporadic", ()),
    "multimodal": ("multimodal", ()),
    "drained queue": ("drained queue", ()),
    "triggered": ("triggered", ()),
    "critical sections": ("critical sections", ()),
    "two CPUs": ("two CPUs", ()),
    "two cores": ("two cores", ()),
    "table of release, start, finish, execution; two CPUs": ("two CPUs", ("release", "start", "finish", "execution")),
    "table of release, execution, response": ("jittered", ("release", "execution", "response")),
    "table of release, finish": ("periodic", ("release", "finish")),
}


def trial(case, seed, show):
    """Tells which are valid: the true model, the extracted one, and that one after a change of priority."""
    kind, columns = CASES[case]
    truth, change = generated(kind, random.Random(f"{case} {seed}"))
    system, changed = (systems_of(truth, *changes)["baseline"] for changes in ([], [change]))
    model = draft_model(recorded(system, 3 * seed, 10, columns), None).declarations
    fresh, after = (recorded(each, 3 * seed + n, 30, columns).observation for n, each in ((1, system), (2, changed)))
    pairs = (systems_of(truth), fresh), (systems_of(model), fresh), (systems_of(model, change), after)
    options = ValidationOptions(seed=seed, workers=1)
    results = [validate(systems, {"baseline": runs}, options).scenarios["baseline"] for systems, runs in pairs]
    if show and any(result.verdict != "valid" for result in results[1:]):
        reasons = [f"{n}: {reason}" for n, r in enumerate(results) for reason in (r.findings or r.doubts)[:2]]
        print(f"--- {case}, seed {seed}", truth, model, *reasons, sep="\n")
    return [result.verdict == "valid" for result in results]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8)
    parser.add_argument("--first", type=int, default=200, help="the first trial's seed")
    parser.add_argument("--only", default="", help="the cases with this word")
    parser.add_argument("--show", action="store_true", help="print each miss")
    arguments = parser.parse_args()
    print("| System | True model | Extracted | After a change |\n|---|---|---|---|")
    totals = Counter()
    for case in (case for case in CASES if arguments.only in case):
        seeds = range(arguments.first, arguments.first + arguments.trials)
        valid = np.sum([trial(case, seed, arguments.show) for seed in seeds], axis=0).tolist()
        totals.update({"trials": len(seeds), **dict(enumerate(valid))})
        print(f"| {case} | " + " | ".join(f"{count} of {len(seeds)}" for count in valid) + " |", flush=True)
    print("| all | " + " | ".join(f"{totals[n] / totals['trials']:.0%}" for n in range(3)) + " |")


if __name__ == "__main__":
    main()
