"""Finds the way of a message through links, switches and buses."""

from __future__ import annotations

from collections import deque

from rtsdsl.language.checking.networks._components import Bus, Part, Station, Wire


class Topology:
    def __init__(self) -> None:
        self._next: dict[Part, list[Part]] = {}
        self._trees: dict[Station, dict[Part, Part]] = {}

    def connect(self, start: Station, wire: Wire, end: Station) -> None:
        self._next.setdefault(start, []).append(wire)
        self._next[wire] = [end]

    def attach(self, station: Station, bus: Bus) -> None:
        self._next.setdefault(station, []).append(bus)
        self._next.setdefault(bus, []).append(station)

    def stations_on(self, bus: Bus) -> list[Part]:
        return self._next.get(bus, [])

    def way(self, source: Station, destination: Station) -> list[Part] | None:
        """The parts after the source, over the fewest links and buses. The ways from one source are a tree."""
        if source not in self._trees:
            self._trees[source] = self._tree(source)
        before = self._trees[source]
        if destination not in before:
            return None
        way: list[Part] = []
        part: Part = destination
        while part is not source:
            way.append(part)
            part = before[part]
        return way[::-1]

    def _tree(self, source: Station) -> dict[Part, Part]:
        before: dict[Part, Part] = {source: source}
        pending: deque[Part] = deque([source])
        while pending:
            part = pending.popleft()
            for following in self._next.get(part, ()):
                if following not in before:
                    before[following] = part
                    if not isinstance(following, Station) or following.forwards:
                        pending.append(following)
        return before
