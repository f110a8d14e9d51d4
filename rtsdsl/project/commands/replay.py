"""Does the work of `simulate --replay`, which makes the run of a witness file again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rtsdsl.base.encoding import detect_encoding
from rtsdsl.base.errors import InputError, Place, Problem, RtsdslError
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.progress import Progress
from rtsdsl.language.loading import CheckedModel
from rtsdsl.language.model import Type
from rtsdsl.prediction.search import Witness, check_model, checked_script, objective_of, parse_witness
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.sources import ModelSource
from rtsdsl.report.wording import format_exact
from rtsdsl.simulation import Plan

_LARGEST_WITNESS = 64 * 2**20


def prepare_replay(
    path: Path, load: Callable[[CommandOptions], CheckedModel], options: CommandOptions, progress: Progress
) -> tuple[ModelSource, Plan]:
    """Reads and checks the witness at `path`, and returns the model and the plan that repeat its run.

    The witness brings the flags of its search, with which `load` loads the model. Any flags that are given as well must
    leave the model as it was.
    """
    if options.runs not in (None, 1):
        raise RtsdslError("--runs: a witness is one run\n  leave --runs out")
    witness = _read_witness(path)
    options = replace(
        options,
        scenario=options.scenario or witness.scenario,
        set=[*witness.set, *options.set],
        duration=options.duration or witness.duration,
    )
    model = load(options)
    system = model.system(options.scenario)
    check_model(witness, system, str(path))
    objective = objective_of(*model.quantity(witness.maximize, system.scenario, str(path)))
    with announcing_compilation(progress):
        script = checked_script(witness, system, objective, str(path))
    progress.note(
        f"The witness replays: {witness.maximize} is {format_exact(witness.value, objective.type is Type.TIME)}."
    )
    return ModelSource(model, system), Plan(1, (system.duration,), script=script)


def _read_witness(path: Path) -> Witness:
    remedy = "name the .witness.json file that `rtsdsl search` wrote"
    if not path.is_file():
        cause = "this is not a file" if path.exists() else "there is no such file"
        raise InputError(Problem(Place(str(path)), cause, remedy))
    with path.open("rb") as file:
        data = file.read(_LARGEST_WITNESS + 1)
    if len(data) > _LARGEST_WITNESS:
        raise InputError(Problem(Place(str(path)), f"no witness is larger than {_LARGEST_WITNESS >> 20} MB", remedy))
    return parse_witness(data.decode(detect_encoding(data), errors="replace").rstrip("\x1a"), str(path))
