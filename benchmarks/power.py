"""The smallest error in a task's execution time that real recordings reveal, at the tolerance that their model states.

python run.py benchmarks/power.py [MODEL.rts]...
"""

import sys
from pathlib import Path

from firmware import recordings_of

from rtsdsl.language.loading import load_model
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import validate

ARM = Path(__file__).parent.parent / "examples" / "arm" / "arm.rts"
ERRORS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8)


def is_found(path, recordings, task, scale):
    model = load_model(path, [("--set", f"{task}.scale = {scale}")])
    return validate(model.systems, recordings, ValidationOptions(workers=1), only="baseline").verdict == "invalid"


def main():
    for path in map(Path, sys.argv[1:] or [ARM]):
        model = load_model(path)
        recordings = recordings_of(model, path.parent / "traces")
        for task in (task.name for task in model.systems["baseline"].scheduled if not task.is_overhead):
            found = (next((e for e in ERRORS if is_found(path, recordings, task, 1 + s * e)), None) for s in (1, -1))
            longer, shorter = (f"{error:.0%}" if error else "none" for error in found)
            print(f"{path.stem:12} {task:12} too long by {longer:5} too short by {shorter}", flush=True)


if __name__ == "__main__":
    main()
