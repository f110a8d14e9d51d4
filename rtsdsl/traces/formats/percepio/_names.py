"""Keeps the names and capacities of tasks and objects, by handle. All cores share them.

A name is recorded before its object's creation, and is kept until it is used.
"""

from __future__ import annotations

from typing import Annotated

from rtsdsl.base.jit import Struct, StructArray, column, helper
from rtsdsl.observation import NONE, is_idle_task
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._core_logs import CoreLogs
from rtsdsl.traces.decoding._identities import Numbering
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add
from rtsdsl.traces.decoding._slots import SLOTS, Slots, in_use, keys_of, slot_of, zeroed
from rtsdsl.traces.files._limits import MOST_TEXTS
from rtsdsl.traces.kernels.freertos._timer_task import COMMAND_QUEUE, TIMER_TASK

IDLE_TASK = "IDLE"
# The numbers of the texts that have a meaning.
_KNOWN_TEXTS = "", IDLE_TASK, TIMER_TASK, COMMAND_QUEUE
NO_TEXT, IDLE_TEXT, TIMER_TASK_TEXT, COMMAND_QUEUE_TEXT = range(4)


class Text(Struct):
    """The numbers by which records give one text."""

    name: int
    interrupt: int
    marker: int
    is_idle: bool


class Handle(Struct):
    text: int
    # A ring's table has the names of the last objects. Those that had the handle before are named as they end.
    last_text: int
    logged_text: int  # as an object's name
    is_task_named: bool  # it has been used as a task, since it was last named
    task_name: int
    is_idle: bool
    capacity: int
    is_new_mutex: bool  # its first give, which only makes it available, is still to come


class Names(Struct):
    slots: Annotated[Slots, Slots.layout]
    handles: Annotated[StructArray[Handle], (Handle.layout, SLOTS)]
    texts: Annotated[StructArray[Text], (Text.layout, MOST_TEXTS)]


class HandleNames:
    """Fills in the `Names` that compiled code reads."""

    def __init__(self, logs: CoreLogs) -> None:
        self.tables, self._logs = zeroed(Names), logs
        self.names = self.tables[0]
        self._texts: Numbering[str] = Numbering()
        for text in _KNOWN_TEXTS:
            self._number(text)

    def add(self, address: int, text: str, replaces: bool = False) -> Handle:
        """Names a handle, and returns it. An empty text leaves the old one, unless it `replaces` that."""
        handle = handle_of(self.names, address & (2**63 - 1))
        handle.is_task_named = False
        if text or replaces:
            handle.text = self._number(text)
        return handle

    def keep_as_last(self) -> None:
        """Notes that the names so far are those of the last objects that had each handle."""
        texts = in_use(self.names.slots, column(self.names.handles, Handle.text))
        column(self.names.handles, Handle.last_text)[: len(texts)] = texts

    def leave_out_idle(self) -> None:
        for task in keys_of(self.names.slots, in_use(self.names.slots, column(self.names.handles, Handle.is_idle))):
            self._logs.leave_out(task)

    def _number(self, text: str) -> int:
        known, pipeline = len(self._texts.known), self._logs.pipeline
        if (number := self._texts(text)) == known:
            if number == MOST_TEXTS:
                cause = f"the trace has more than the limit of {MOST_TEXTS:,} names"
                raise self._logs.source.error(
                    cause, "split it into several files; if it should have few, it is damaged"
                )
            new = self.names.texts[number]
            new.name, new.interrupt = pipeline.text(text), pipeline.text(f"irq:{text}") if text else NONE
            new.marker, new.is_idle = pipeline.marker(text), is_idle_task(text)
        return number


@helper
def handle_of(names: Names, address: int) -> Handle:
    return names.handles[slot_of(names.slots, address, 0)]


@helper
def text_of(names: Names, address: int) -> Text:
    return names.texts[handle_of(names, address).text]


@helper
def renew(handle: Handle) -> None:
    """Notes that a handle goes to a new task or object."""
    if handle.last_text != NO_TEXT:
        handle.text, handle.is_task_named = handle.last_text, False


@helper
def task_name(names: Names, handle: Handle) -> int:
    """Returns the number of a task's name."""
    if not handle.is_task_named:
        text = names.texts[handle.text]
        handle.is_task_named, handle.task_name = True, text.name
        handle.is_idle |= text.is_idle
    return handle.task_name


@helper
def log_name(names: Names, log: RecordBuffer, address: int) -> Handle:
    """Logs an object's name, unless that has been done, and returns its handle."""
    handle = handle_of(names, address)
    if handle.logged_text != handle.text != NO_TEXT:
        handle.logged_text = handle.text
        add(log, RecordKind.OBJECT_NAME, NONE, address, NONE, names.texts[handle.text].name)
    return handle
