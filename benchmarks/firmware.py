"""Models transcribed from ordinary firmware, judged on its stock tracer's recordings; and the same with a fault.

python run.py benchmarks/firmware.py RECORDINGS [--tables true,faults,inspect,captures,cost] [--only WORD]

RECORDINGS has a folder for each model in benchmarks/firmware, with `traces` and `truth.json`.
"""

import argparse
import functools
import json
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import combinations
from pathlib import Path

import captures

from rtsdsl.base.progress import SILENT
from rtsdsl.inspection import summary_of
from rtsdsl.language.loading import load_model
from rtsdsl.project.options import CommandOptions
from rtsdsl.traces.reading import read_traces
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import validate

MODELS = Path(__file__).parent / "firmware"
SEEDS, QUICK_RUNS = (1, 2, 3), 60
LONGER, TOLERANCE, TICK = 1.4, 100_000, 1_000_000
LENGTH = re.compile(r"(sleep_until\(?|sleep|period =) ?([0-9.]+)ms")


def recordings_of(model, traces):
    reading = CommandOptions().read_options_for(model.systems.values())
    return {name: read_traces([traces / name], reading, SILENT) for name in model.systems}


def judged(model, recordings, seed=1):
    return validate(model.systems, recordings, ValidationOptions(seed=seed))


def verdict_on_fault(model, recordings):
    """Most faults are plain from a few runs of the model. Only the others get the usual number, which takes longer."""
    quick = validate(model.systems, recordings, ValidationOptions(runs=QUICK_RUNS))
    is_plain = any(each.differs and each.p < 1e-9 for result in quick.scenarios.values() for each in result.comparisons)
    return "invalid" if is_plain else judged(model, recordings).verdict


def reasons(validation):
    return [f"{name}: {said}" for name, each in validation.scenarios.items() for said in each.findings + each.doubts]


def show(name, validations):
    needed = max(each.passing_tolerance or 0 for each in validations)
    print(f"{name:24} {' '.join(each.verdict for each in validations):20} needs {needed / 1000:g} us", flush=True)
    for said in dict.fromkeys(said for each in validations for said in reasons(each)):
        print(f"    {said}")
    return Counter(each.verdict for each in validations)


def true_models(path, folder):
    model = load_model(path)
    recordings = recordings_of(model, folder / "traces")
    return show(path.stem, [judged(model, recordings, seed) for seed in SEEDS])


def poorer_captures(path, folder):
    """Each run cut to start at a random moment of its first half; and with the switches alone."""
    model, moments, verdicts = load_model(path), random.Random(path.stem), Counter()
    kinds = {
        "late": lambda: captures.from_share(moments.uniform(0.02, 0.5)),
        "switches": lambda: captures.switches_alone,
    }
    for kind, choice in kinds.items():
        with tempfile.TemporaryDirectory() as scratch:
            for settings in folder.glob("rtsdsl.toml"):
                shutil.copy(settings, scratch)
            for run in sorted(folder.glob("traces/*/*")):
                captures.rewrite(run, scratch / run.relative_to(folder), choice())
            validation = judged(model, recordings_of(model, Path(scratch, "traces")))
        verdicts[f"{kind}: {validation.verdict}"] += 1
        show(f"{path.stem} ({kind})", [validation])
    return verdicts


def faults_of(path, recordings):
    """The kind and description of each, with the model that has it."""
    text, model = path.read_text(), load_model(path)
    system = model.system(None)
    executions = summary_of(recordings["baseline"]).tasks
    tasks = [task for task in system.scheduled if task.kind == "task" and not task.is_service]
    for name, mean in [(t.name, executions[t.name].execution.mean) for t in tasks] + [
        (t.name, None) for t in system.timers if works(system, t)
    ]:
        if mean is None or (LONGER - 1) * mean > 2 * TOLERANCE:
            # A scenario's own scale takes the place of this one, which is still wrong in the baseline.
            scaled = re.sub(rf"((?:task|timer) {name}\()", rf"\1scale = {LONGER}, ", text)
            yield "execution", f"{name} 40% longer", load_model(path, text=scaled)
    for name in list(model.systems)[1:]:
        unapplied = re.sub(rf"scenario {name} {{.*?}}", f"scenario {name} {{}}", text, flags=re.DOTALL)
        yield "scenario", f"{name} not applied", load_model(path, text=unapplied)
    for a, b in combinations([task for task in tasks if task.reservation is None], 2):
        if a.priority != b.priority:
            swapped = text
            for task, other in ((a, b), (b, a)):
                swapped = re.sub(rf"(task {task.name}\([^)]*?priority = )-?\w+", rf"\g<1>{other.priority}", swapped)
                if task.threshold is not None and task.threshold > other.priority:  # it cannot be below the priority
                    swapped = re.sub(rf"(task {task.name}\([^)]*?threshold = )\w+", rf"\g<1>{other.priority}", swapped)
            yield "priorities", f"{a.name} and {b.name} swapped", load_model(path, text=swapped)
    for found in LENGTH.finditer(text) if system.cpus[0].tick == TICK else ():
        line = text[: found.start()].count("\n") + 1
        for step in (1, -1):
            off = f"{text[: found.start(2)]}{float(found[2]) + step:g}{text[found.end(2) :]}"
            yield "tick", f"line {line}: {found[0]} {step:+} tick", load_model(path, text=off)


def works(system, timer):
    """Whether its callback's mean is long enough for 40% more to be twice the tolerance."""
    body = re.search(rf"timer {timer.name}\(.*", Path(system.place.file).read_text())[0]
    bounds = [int(each) * 1000 for each in re.findall(r"([0-9]+)us", body)]
    return bool(bounds) and (LONGER - 1) * sum(bounds) / len(bounds) > 2 * TOLERANCE


def faulty_models(path, folder):
    recordings, counts = recordings_of(load_model(path), folder / "traces"), Counter()
    for kind, fault, model in faults_of(path, recordings):
        verdict = verdict_on_fault(model, recordings)
        counts[f"{kind}: {verdict}"] += 1
        if verdict != "invalid":
            print(f"{path.stem:24} {fault}: {verdict}", flush=True)
    found = sum(count for outcome, count in counts.items() if outcome.endswith(" invalid"))
    print(f"{path.stem:24} {found} of {counts.total()} invalid", flush=True)
    return counts


def inspected(path, folder):
    """Jobs within 1%, mean response within 60 us + 1%, greatest within 100 us + 2%. It must hold in all scenarios."""
    agrees = {}
    for scenario, truth in json.loads((folder / "truth.json").read_text())["scenarios"].items():
        tasks = summary_of(read_traces([folder / "traces" / scenario])).tasks
        for name, true in truth["tasks"].items():
            task = tasks.get(name)
            found = (
                (task.jobs, (task.response.mean or 0) / 1000, (task.response.max or 0) / 1000) if task else (0, 0, 0)
            )
            wanted = true["jobs"], true["response_mean_us"], true["response_max_us"]
            limits = zip(found, wanted, (0, 60, 100), (0.01, 0.01, 0.02), strict=True)
            is_near = all(abs(own - other) <= fixed + share * other for own, other, fixed, share in limits)
            agrees[name] = agrees.get(name, True) and is_near
            if not is_near:
                print(f"{path.stem:24} {scenario}, {name}: {', '.join(f'{x:.0f}' for x in found)} against {wanted}")
    return Counter("agrees" if each else "differs" for each in agrees.values())


@functools.cache
def validate_time(model, project):
    """The lesser of two times, on a copy."""
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(project / "traces", Path(scratch, "traces"))
        for file in (model, *project.glob("rtsdsl.toml")):
            shutil.copy(file, scratch)
        times = []
        for _ in range(3):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "rtsdsl", "validate", Path(scratch, model.name)], capture_output=True, check=True
            )
            times.append(time.perf_counter() - began)
    return min(times[1:])


def cost(path, folder):
    arm = MODELS.parent.parent / "examples" / "arm"
    ratio = validate_time(path, folder) / validate_time(arm / "arm.rts", arm)
    print(f"{path.stem:24} {ratio:.2f} times examples/arm", flush=True)
    return Counter(["within 3 times" if ratio <= 3 else "more than 3 times"])


TABLES = {"true": true_models, "faults": faulty_models, "inspect": inspected, "captures": poorer_captures, "cost": cost}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--tables", default=",".join(TABLES))
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    os.environ["RTSDSL_CACHE_MB"] = "0"  # or `cost` would time a look-up
    for table in arguments.tables.split(","):
        print(f"\n== {table}")
        models = [path for path in sorted(MODELS.glob("*.rts")) if re.search(arguments.only, path.stem)]
        totals = sum((TABLES[table](path, arguments.recordings / path.stem) for path in models), Counter())
        print(", ".join(f"{count} {outcome}" for outcome, count in sorted(totals.items())))
