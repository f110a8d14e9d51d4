"""Keeps the costly part of each scenario's verdict, so that only what a change touches is simulated again."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from rtsdsl.base.progress import Progress
from rtsdsl.language.model import System
from rtsdsl.observation import Observation
from rtsdsl.store import TraceFile
from rtsdsl.validation.compare import Pair
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.simulate import Pairing, pair_with_recording


class Pairings:
    """Of one model. All scenarios are judged anew each time, since they share one alpha."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[object, Pairing]] = {}

    def on(self, files: Sequence[TraceFile]) -> Pair:
        """For recordings that were loaded from these files."""
        traced = {file.scenario for file in files}
        self._kept = {name: kept for name, kept in self._kept.items() if name in traced}

        def pair(
            system: System, seen: Observation, options: ValidationOptions, level: float | None, progress: Progress
        ) -> Pairing:
            name = system.scenario
            key = system, options, level, [(f.sha256, f.trace) for f in files if f.scenario == name and f.trace]
            if name not in self._kept or self._kept[name][0] != key:
                self._kept[name] = key, pair_with_recording(system, seen, options, level, progress)
            pairing = self._kept[name][1]
            return replace(pairing, remarks=deepcopy(pairing.remarks))  # judging adds to them

        return pair
