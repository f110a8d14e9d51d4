"""Writes, reads and checks witness files, which hold the draws of one run and all else that a replay needs."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import NoReturn

import numpy as np

from rtsdsl._version import VERSION
from rtsdsl.base.arrays import Integers
from rtsdsl.base.errors import InputError, Place, Problem
from rtsdsl.language.model import Aggregate, System
from rtsdsl.prediction.search._fingerprint import changes_between, digest, fingerprint_of
from rtsdsl.prediction.search._objective import PeakReader
from rtsdsl.prediction.search_options import is_quantile
from rtsdsl.query import needs_relations
from rtsdsl.simulation import MOST_DRAWS, Bias, Script, SteeredSimulator, TapeRow

FORMAT, FORMAT_VERSION = "rtsdsl witness", 1
_SEARCH_AGAIN = "run `rtsdsl search` again for a new one"


@dataclass(frozen=True)
class Witness:
    """Represents a run in which `maximize` reaches `value`. The fields are the keys of the witness file."""

    maximize: str
    value: float
    # These are the flags of the search that affect the model.
    scenario: str
    set: Sequence[str]
    duration: str | None
    quantile: float
    # This is the model's fingerprint.
    model: Mapping[str, str]
    # These are the choices of each stream of draws, by the stream's name.
    draws: Mapping[str, Sequence[int]]


def draws_by_stream(tape: Integers, streams: Sequence[tuple[str, Place]]) -> dict[str, list[int]]:
    draws: dict[str, list[int]] = {}
    for stream, choice in zip(tape[TapeRow.STREAM].tolist(), tape[TapeRow.CHOICE].tolist(), strict=True):
        draws.setdefault(streams[stream][0], []).append(choice)
    return draws


def witness_text(witness: Witness) -> str:
    """Writes the witness as JSON, with a line for each key and each stream."""
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, "made_by": f"rtsdsl {VERSION}", **asdict(witness)}
    content["checksum"] = _checksum(content)

    def lines(items: Mapping[str, object], indent: str) -> str:
        texts = {
            key: lines(x, indent + " ") if x and isinstance(x, dict) else json.dumps(x) for key, x in items.items()
        }
        return "{\n" + ",\n".join(f"{indent} {json.dumps(key)}: {x}" for key, x in texts.items()) + f"\n{indent}}}"

    return lines(content, "") + "\n"


def parse_witness(text: str, file: str) -> Witness:
    """Reads what `witness_text` wrote. It raises `InputError` if the text is damaged, edited or of another format."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = Place(file, getattr(error, "lineno", 0), getattr(error, "colno", 0))
        _refuse(place, "this is not a witness, or it is damaged: it is not JSON")
    place = Place(file)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        _refuse(place, "this is not a witness", "name the .witness.json file that `rtsdsl search` wrote")
    if content.get("format_version") != FORMAT_VERSION:
        cause = f"this witness is of format {str(content.get('format_version'))[:20]}, and this rtsdsl reads"
        _refuse(place, f"{cause} {FORMAT_VERSION}", f"update rtsdsl, or {_SEARCH_AGAIN}")
    for key, is_valid in _validity_by_key(content).items():
        if not is_valid or key not in content:
            _refuse(place, f"this witness is damaged: its '{key}' is missing or out of range")
    if content.get("checksum") != _checksum(content):
        _refuse(place, "this witness was edited or damaged: its checksum does not match")
    return Witness(**{each.name: content[each.name] for each in fields(Witness)})


def _validity_by_key(content: Mapping[str, object]) -> dict[str, bool]:
    def is_all(values: object, kind: type) -> bool:
        return isinstance(values, list) and all(type(each) is kind for each in values)

    def is_choices(values: object) -> bool:
        if not isinstance(values, list):
            return False
        return is_all(values, int) and min(values, default=0) >= 0 and max(values, default=0) < 2**63

    def is_draws(draws: object) -> bool:
        if not isinstance(draws, dict):
            return False
        return all(map(is_choices, draws.values())) and sum(map(len, draws.values())) <= MOST_DRAWS

    model, draws, quantile = map(content.get, ("model", "draws", "quantile"))
    return {
        "maximize": isinstance(content.get("maximize"), str),
        "value": isinstance(content.get("value"), int | float),
        "scenario": isinstance(content.get("scenario"), str),
        "set": is_all(content.get("set"), str),
        "duration": isinstance(content.get("duration"), str | None),
        "quantile": isinstance(quantile, float) and is_quantile(quantile),
        "model": isinstance(model, dict) and is_all(list(model.values()), str),
        "draws": is_draws(draws),
    }


def _checksum(content: Mapping[str, object]) -> str:
    """Hashes the values alone, so that a file may be laid out or encoded anew. Some tools write 5.0 as 5."""
    values = {each.name: content[each.name] for each in fields(Witness)}
    if isinstance(values["value"], float) and values["value"].is_integer():
        values["value"] = int(values["value"])
    return digest(json.dumps(values, sort_keys=True, separators=(",", ":")))


def check_model(witness: Witness, system: System, file: str) -> None:
    """Raises `InputError`, naming what has changed, unless the system is the one that the witness was made from."""
    if changes := changes_between(witness.model, fingerprint_of(system)):
        _refuse(Place(file), f"this witness is for another version of the model: {changes}")


def checked_script(witness: Witness, system: System, objective: Aggregate, file: str) -> Script:
    """Gives the script that replays the witness, on a system that has passed `check_model`.

    It runs the script once, and raises `InputError` unless that gives the witness's draws and value.
    """
    simulator = SteeredSimulator(system, witness.quantile, 0, "replay", needs_relations(objective))
    numbers = {name: number for number, (name, _) in enumerate(simulator.streams)}
    for name in witness.draws.keys() - numbers.keys():
        _refuse(Place(file), f"this witness is damaged: the model has no draw '{name}'")
    pairs = [(numbers[name], choice) for name, choices in witness.draws.items() for choice in choices]
    script = np.array(pairs, np.int64).reshape(-1, 2).T
    tape = simulator.run(script, Bias.LOWEST, 0)
    if draws_by_stream(tape, simulator.streams) != witness.draws:
        _refuse(Place(file), "the model makes other draws than this witness holds")
    if (value := PeakReader(system, objective).read(simulator).value) != witness.value:
        _refuse(Place(file), f"the run gives {value} for {witness.maximize}, and this witness says {witness.value}")
    return Script(script[TapeRow.STREAM], script[TapeRow.CHOICE], witness.quantile)


def _refuse(place: Place, cause: str, remedy: str = _SEARCH_AGAIN) -> NoReturn:
    raise InputError(Problem(place, cause, remedy)) from None
