"""Takes each scenario's runs from the store, names them, and leaves out those that rtsdsl.toml excludes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from rtsdsl.base.errors import printable, suggestion
from rtsdsl.base.phrases import counted
from rtsdsl.observation import Observation
from rtsdsl.project import layout
from rtsdsl.store import Store, TraceFile


@dataclass(frozen=True)
class Recordings:
    """The runs of each scenario that count, with their names, and a warning for each exclusion."""

    runs: Mapping[str, Observation]
    names: Mapping[str, Sequence[str]]
    warnings: list[str]
    # How many runs of each scenario are in files whose content an earlier scenario has too.
    copied: Mapping[str, int]


class _StoredRuns(Mapping[str, Observation]):
    """The runs of each scenario, from its files and whether each run counts. They are loaded when first wanted."""

    def __init__(self, store: Store, chosen: Mapping[str, tuple[Sequence[TraceFile], Sequence[bool]]]) -> None:
        self._store = store
        self._chosen = chosen
        self._loaded: dict[str, Observation] = {}

    def __getitem__(self, scenario: str) -> Observation:
        if scenario in self._chosen and not self._loaded:
            with self._store.snapshot():
                self._loaded = {name: self._load(*each) for name, each in self._chosen.items()}
        return self._loaded[scenario]

    def __iter__(self) -> Iterator[str]:
        return iter(self._chosen)

    def __len__(self) -> int:
        return len(self._chosen)

    def cache_key(self) -> Iterator[object]:
        """The store never changes a trace's rows, so their identity stands for them."""
        for name, (files, is_kept) in self._chosen.items():
            yield name, [file.identity for file in files], is_kept

    def _load(self, files: Sequence[TraceFile], is_kept: Sequence[bool]) -> Observation:
        recording = self._store.load(files, with_schedule=True)
        return recording if all(is_kept) else recording.of_runs(np.flatnonzero(is_kept))


def load_recordings(
    store: Store, files: Sequence[TraceFile], scenarios: Iterable[str], project: Path, excluded: Mapping[str, str]
) -> Recordings:
    """A run is named by its file's path in the project; in a file of several, by that and `#1`, `#2` and so on.

    `excluded` has the reason for each run, or whole file, that is to be left out.
    """
    chosen, names, counts = {}, {}, dict.fromkeys(excluded, 0)
    copied, seen = {}, set[int | None]()
    for scenario in scenarios:
        own = [file for file in files if file.scenario == scenario]
        aliases = _aliases(own, project)
        is_kept = [excluded.keys().isdisjoint(each) for each in aliases]
        chosen[scenario] = own, is_kept
        names[scenario] = [each[0] for each in compress(aliases, is_kept)]
        traces = [group[0].trace for group in _copies(own) for _ in range(max(file.runs for file in group))]
        kept_traces = list(compress(traces, is_kept))
        copied[scenario] = sum(trace in seen for trace in kept_traces)
        seen.update(kept_traces)
        for name in (name for each in aliases for name in excluded.keys() & each):
            counts[name] += 1
    known = {name for each in _aliases(files, project) for name in each} if excluded else set()
    warnings = [
        f"rtsdsl.toml excludes {counted(count, 'run')}, {name}: {excluded[name]}"
        if count
        else f"rtsdsl.toml excludes '{name}', which is no run: {suggestion(name, known, 'remove that line.')}"
        for name, count in counts.items()
        if count or name not in known
    ]
    emptied = [name for name in names if not names[name] and any(f.runs for f in files if f.scenario == name)]
    warnings += [f"rtsdsl.toml excludes all runs of '{name}', so it counts as having no traces." for name in emptied]
    return Recordings(_StoredRuns(store, chosen), names, list(map(printable, warnings)), copied)


def _copies(files: Sequence[TraceFile]) -> list[list[TraceFile]]:
    """Groups the files that have one content, in the order in which the store loads them."""
    copies: dict[int, list[TraceFile]] = {}
    for file in files:
        if file.trace is not None:
            copies.setdefault(file.trace, []).append(file)
    return list(copies.values())


def _aliases(files: Sequence[TraceFile], project: Path) -> list[list[str]]:
    """Gives all the names of each run, in the order in which the store loads them. Copies of a file share its runs."""
    aliases = []
    for group in _copies(files):
        paths, count = [layout.display_path(file.path, project) for file in group], max(file.runs for file in group)
        numbered = ([f"{path}#{number}" for path in paths] for number in range(1, count + 1))
        aliases += [own + paths if count > 1 else paths + own for own in numbered]
    return aliases
