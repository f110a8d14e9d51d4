"""Measures how often the first cause of `--explain` is the fault that was planted in a model of real firmware.

python run.py benchmarks/firmware_causes.py RECORDINGS [--only WORD] [--seed N]

Each model of benchmarks/firmware gets one fault of each kind, picked at random, and is judged in the baseline.
"""

import argparse
import random
import re
import time
from collections import Counter
from pathlib import Path

from firmware import MODELS, faults_of

from rtsdsl.base.progress import SILENT
from rtsdsl.diagnosis import explain
from rtsdsl.language.loading import load_model
from rtsdsl.project.options import CommandOptions
from rtsdsl.traces.reading import read_traces
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import validate

KINDS = {"execution": "execution", "priorities": "priority", "tick": "period"}


def subjects_of(path, kind, fault):
    if kind != "tick":
        return re.fullmatch(r"(\w+)(?: and (\w+))? .*", fault).groups()
    lines, last = path.read_text().split("\n"), int(re.match(r"line (\d+)", fault)[1])
    if param := re.match(r"param (\w+)", lines[last - 1]):
        last = next(number for number, line in enumerate(lines, 1) if number > last and param[1] in line)
    return re.findall(r"(?:task|timer|interrupt) (\w+)\(", "\n".join(lines[:last]))[-1:]


def outcomes_of(path, folder, seed):
    true = load_model(path)
    reading = CommandOptions().read_options_for(true.systems.values())
    recordings = {"baseline": read_traces([folder / "traces" / "baseline"], reading, SILENT)}
    faults = [each for each in faults_of(path, recordings) if each[2].system() != true.system()]
    for kind in KINDS:
        if own := [each for each in faults if each[0] == kind]:
            _, fault, model = random.Random(f"{seed} {path.stem} {kind}").choice(own)
            began, options = time.process_time(), ValidationOptions(with_examples=False)
            before = validate(model.systems, recordings, options, SILENT, "baseline")
            result = explain(model, recordings, before, options, SILENT, "baseline").scenarios["baseline"]
            causes = result.explanation.causes
            if result.verdict != "invalid":
                outcome = "not noticed"
            elif causes and causes[0].kind == KINDS[kind] and causes[0].subject in subjects_of(path, kind, fault):
                outcome = "named"
            else:
                outcome = "another cause" if causes else "no cause"
            print(f"{path.stem}, {fault}: {outcome} ({time.process_time() - began:.0f} s)", flush=True)
            for cause in causes[:3] if outcome != "named" or causes[0].verdict == "invalid" else ():
                print(f"    {cause.step} {cause.kind}: {cause.sentence} -> {cause.verdict}", flush=True)
            yield kind, outcome


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    models = [path for path in sorted(MODELS.glob("*.rts")) if re.search(arguments.only, path.stem)]
    totals = Counter(each for p in models for each in outcomes_of(p, arguments.recordings / p.stem, arguments.seed))
    for (kind, outcome), count in sorted(totals.items()):
        print(f"{kind:12}{outcome:16}{count}")
