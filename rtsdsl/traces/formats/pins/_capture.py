"""Keeps the edges of a capture's pins, whatever its format."""

from __future__ import annotations

import json
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.errors import Place, Problem, TraceError, printable, suggestion
from rtsdsl.base.phrases import listed
from rtsdsl.base.units import LONGEST_TIME, format_time
from rtsdsl.observation import MISSING
from rtsdsl.traces.files._limits import MOST_EDGES
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.pins._quality import PinIssue
from rtsdsl.traces.options import PROJECT_FILE, ReadOptions

# The begin of a pulse that is older than the capture, and the end of one that outlasts it.
BEFORE, AFTER = -(2**63) + 1, 2**63 - 1
LOW, HIGH, UNKNOWN = range(3)
_MOST_SHOWN = 16


@dataclass(frozen=True)
class Pulses:
    """The stretches in which something is active, in order of time."""

    begin: Integers
    end: Integers


class Capture:
    """Takes the levels of pins in order of time. Only the edges of the pins that tasks have are kept."""

    def __init__(self, source: TraceSource, options: ReadOptions, names: Sequence[str]) -> None:
        """Refuses a capture for which the project maps no pins, or others than `names`."""
        self.quality: Counter[str] = Counter()
        self.begin = self.time = MISSING
        self.step = 0  # from one sample to the next, if that is known
        self._source, self._names = source, names
        if not names:
            raise source.error("the capture has no digital pins", "export the digital channels")
        if not options.pins:
            raise _no_mapping(source, names)
        self._numbers = {pin: self._number(pin, task.task) for task in options.pins for pin in task.pins}
        self._ignored = options.ignored_pins or ()
        self._edges = {number: array("q") for number in self._numbers.values()}
        self._first = [UNKNOWN] * len(names)
        self._levels = self._first.copy()
        self._unknown: set[int] = set()
        self._changing: set[int] = set()
        self._count = 0

    def is_used(self, pin: int) -> bool:
        return pin in self._edges

    def advance(self, time: int, line: int) -> None:
        """Moves on to a time in nanoseconds, which the line of that number gives."""
        if abs(time) > LONGEST_TIME:
            raise self._source.error("the time is more than 146 years", "check the file's unit of time", line)
        if time < self.time:
            cause = f"the time steps back by {format_time(min(self.time - time, LONGEST_TIME))}"
            raise self._source.error(cause, "keep each capture in a file of its own, in order of time", line)
        if self.begin == MISSING:
            self.begin = time
        self.time = time

    def set(self, pin: int, level: int) -> None:
        """Takes the level that a pin has from now on."""
        last = self._levels[pin]
        if level == UNKNOWN:
            if last != UNKNOWN and pin in self._edges:
                self._unknown.add(pin)
            return
        if pin in self._unknown:
            self._unknown.remove(pin)
            self.quality[PinIssue.UNKNOWN_LEVELS] += 1
        self._levels[pin] = level
        if last == UNKNOWN:
            self._first[pin] = level
        elif level != last and pin not in self._edges:
            self._changing.add(pin)
        elif level != last:
            self._edges[pin].append(self.time)
            self._count += 1
            if self._count > MOST_EDGES:
                raise self._source.error(f"the pins have more than the limit of {MOST_EDGES:,} edges", "split the file")

    def finish(self) -> None:
        """Ends the capture, and counts its flaws."""
        edges = [np.frombuffer(times, np.int64) for times in self._edges.values()]
        if not self._count:
            cause = f"no pin of a task ever changes: {listed(list(self._numbers))}"
            raise self._source.error(cause, f"check the wires, and the pins' names in {PROJECT_FILE}")
        self.quality[PinIssue.STILL_PINS] = sum(not len(times) for times in edges)
        self.quality[PinIssue.OTHER_PINS] = sum(self._names[pin] not in self._ignored for pin in self._changing)
        if self.step:
            self.quality[PinIssue.SHORT_PULSES] = sum(int((np.diff(times) < 2.5 * self.step).sum()) for times in edges)

    def pulses(self, name: str, is_active_low: bool) -> Pulses:
        """Returns the pulses of a task's pin. Its first known level counts from the capture's begin."""
        pin = self._numbers[name]
        before, times = int(self._first[pin] == (LOW if is_active_low else HIGH)), self._edges[pin]
        ends = (before, (before + len(times)) % 2)
        edges = np.pad(np.frombuffer(times, np.int64), ends, constant_values=(BEFORE, AFTER))
        return Pulses(edges[::2].copy(), edges[1::2].copy())  # a search would copy them each time

    def _number(self, pin: str, task: str) -> int:
        if self._names.count(pin) > 1:
            raise self._source.error(f"several pins are called '{pin}'", "give each channel a name of its own")
        if pin not in self._names:
            pins = f"its pins are {listed(list(self._names), _MOST_SHOWN)}"
            cause = f"the capture has no pin '{pin}', which {PROJECT_FILE} gives the task '{task}'"
            raise self._source.error(cause, suggestion(pin, self._names, pins))
        return self._names.index(pin)


@dataclass(frozen=True)
class _ProblemWithLines(Problem):
    """A problem whose remedy is to write some lines."""

    lines: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n    ".join([super().__str__(), *map(printable, self.lines)])


def _no_mapping(source: TraceSource, names: Sequence[str]) -> TraceError:
    cause = f"this is a capture of the pins {listed(list(names), _MOST_SHOWN)}, and nothing says what they stand for"
    remedy = (
        f"write lines like these in {PROJECT_FILE}, with each task's name on the left. "
        "'job' is for a pin that is high from a job's start to its end, and 'running' for one that is high only "
        "while the task has the CPU; add 'release' for a pin that rises when a job is due"
    )
    tasks = {re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") or "task": name for name in names[:_MOST_SHOWN]}
    lines = (f"{task} = {{ job = {json.dumps(name, ensure_ascii=False)} }}" for task, name in tasks.items())
    return TraceError(_ProblemWithLines(Place(str(source.path)), cause, remedy, ("[pins]", *lines)))
