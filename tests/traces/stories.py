"""What a scheduler did, told apart from any format, and the encoders that write it in each.

A format joins the contract suite with a module in `encoders/` that has a tuple ENCODERS.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.reading import read_traces


@dataclass(frozen=True)
class Thread:
    id: int
    name: str  # empty if the trace does not know it


@dataclass(frozen=True)
class Step:
    """`what` is create, wake, switch, enter, exit or lost. In a switch `before` leaves, for `why`, and `task` runs."""

    time: int  # the timer's stamp, as the file is to hold it
    what: str
    task: Thread | None = None  # None is idle
    before: Thread | None = None
    why: str = "ready"  # or sleep, or end
    cpu: int = 0


# What an encoder may be able to show.
ABILITIES = {
    "ids": "tasks have ids apart from their names, and 'create' steps",
    "renames": "a task's name may change",
    "nameless": "a task's name may be unknown",
    "loss": "'lost' steps",
    "leavers": "a switch records who leaves, so that a missing one shows",
    "disorder": "a stamp may be earlier than the one before",
    "ticks": "stamps are written as they are given, so that the project's clock applies",
    "epoch": "stamps of 61 bits",
    "interrupts": "'enter' and 'exit' steps, of one interrupt",
    "nested": "a switch may stand inside an interrupt",
    "cores": "several cores",
    "banner": "text may stand before the trace",
    "lines": "it is text, and other lines may stand anywhere",
    "padding": "zeros may follow the trace",
}


@dataclass(frozen=True)
class Encoder:
    """`write` puts steps, whose stamps are microseconds unless the project says otherwise, into an empty folder."""

    name: str
    write: Callable[[Path, list[Step]], Path]  # gives the trace's file or folder
    can: frozenset[str]
    options: dict = field(default_factory=dict)  # what the format cannot state itself

    def __post_init__(self):
        assert self.can <= ABILITIES.keys()

    def written(self, folder: Path, steps: list[Step]) -> Path:
        place = folder / f"case{len(list(folder.iterdir()))}"
        place.mkdir()
        return self.write(place, steps)

    def read(self, path: Path, **options):
        return read_traces([path], ReadOptions(**self.options | options))


def all_encoders() -> list[Encoder]:
    names = sorted(path.stem for path in Path(__file__).with_name("encoders").glob("[a-z]*.py"))
    return [encoder for name in names for encoder in importlib.import_module(f"traces.encoders.{name}").ENCODERS]


def story(log: str, **threads: Thread) -> list[Step]:
    """Steps between semicolons: '5 wake a', '7 a>b', '9 a>- sleep', '9 lost', '3 enter'. '@1' at the end: the core."""
    threads = {"a": Thread(11, "a"), "b": Thread(12, "b"), "c": Thread(13, "c"), "-": None} | threads
    steps = []
    for entry in filter(str.strip, log.replace("\n", ";").split(";")):
        text, _, cpu = entry.partition("@")
        time, what, *rest = text.split()
        if ">" in what:
            before, task = what.split(">")
            steps.append(Step(int(time), "switch", threads[task], threads[before], *rest, cpu=int(cpu or 0)))
        else:
            steps.append(Step(int(time), what, *(threads[name] for name in rest), cpu=int(cpu or 0)))
    return steps
