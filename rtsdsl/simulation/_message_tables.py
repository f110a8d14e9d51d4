"""Turns the kernel's rows for the ends of legs into a table for each message."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.language.model import LOST_MESSAGE_TIME, QUEUED_AHEAD_UNIT, Message
from rtsdsl.observation import MESSAGES, MISSING, Rows, TableKey, TimeWindow, time_windows


def message_tables(messages: Sequence[Message], legs: Iterator[Rows]) -> dict[TableKey, Rows]:
    """Make the tables. `legs` has the `time` and `number` of what passed each leg of each message, in their order."""
    return {(MESSAGES, message.name): _table(message, [next(legs) for _ in message.legs]) for message in messages}


def _table(message: Message, passed: Sequence[Rows]) -> Rows:
    sent = passed[0].offsets

    def sendings(rows: Rows) -> dict[str, Integers]:
        """Give the message that each row tells of. Its number counts from its run's first."""
        return {"sending": np.repeat(sent[:-1], rows.counts) + (rows["number"] & (QUEUED_AHEAD_UNIT - 1))}

    passed = [rows.with_columns(sendings) for rows in passed]
    if not any(rows.is_stored for rows in passed):
        return Rows(sent, _columns(message, passed, 0, sent[-1]))

    def piece(window: TimeWindow) -> dict[str, Integers]:
        parts = [rows.where(window.holds(rows["sending"])) for rows in window.parts]
        return _columns(message, parts, max(window.begin, 0), min(window.end, sent[-1]))

    return Rows.stored(sent, map(piece, time_windows(passed, ["sending"])))


def _columns(message: Message, passed: Sequence[Rows], first: int, last: int) -> dict[str, Integers]:
    """Make the rows of the sendings from `first` up to `last`, from the legs that they passed."""
    legs, sendings = message.legs, [rows["sending"] - first if first else rows["sending"] for rows in passed]
    times = np.full((len(legs), last - first), MISSING)
    for own, sending, rows in zip(times, sendings, passed, strict=True):
        own[sending] = rows["time"]
    columns = {"time": times[0]}
    has_losses = min(rows["time"].min(initial=0) for rows in passed) == LOST_MESSAGE_TIME
    for index, leg in enumerate(legs[1:], 1):
        columns[f"arrival after {leg.part}"] = times[index]
        if leg.frame:
            columns.setdefault("arrival of frame", times[index])
        if has_losses:
            times[index, times[leg.parent] == LOST_MESSAGE_TIME] = LOST_MESSAGE_TIME
        if leg.is_into_queue:
            ahead = columns[f"ahead in {leg.part}"] = np.zeros(last - first, np.int64)
            ahead[sendings[index]] = passed[index]["number"] // QUEUED_AHEAD_UNIT
    return columns | {f"arrival at {name}": times[leg] for name, leg in message.ends.items()}
