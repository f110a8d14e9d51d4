"""Turns the kernel's rows for the ends of legs into a table for each message."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rtsdsl.language.model import LOST_MESSAGE_TIME, QUEUED_AHEAD_UNIT, Message
from rtsdsl.observation import MESSAGES, MISSING, Rows, TableKey


def message_tables(messages: Sequence[Message], legs: Iterator[Rows]) -> dict[TableKey, Rows]:
    """Make the tables. `legs` has the `time` and `number` of what passed each leg of each message, in their order."""
    return {(MESSAGES, message.name): _table(message, [next(legs) for _ in message.legs]) for message in messages}


def _table(message: Message, passed: Sequence[Rows]) -> Rows:
    legs, sent = message.legs, passed[0].offsets
    # The message that each row tells of. Its number counts from its run's first.
    sendings = [np.repeat(sent[:-1], rows.counts) + (rows["number"] & (QUEUED_AHEAD_UNIT - 1)) for rows in passed]
    times = np.full((len(legs), sent[-1]), MISSING)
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
            ahead = columns[f"ahead in {leg.part}"] = np.zeros(sent[-1], np.int64)
            ahead[sendings[index]] = passed[index]["number"] // QUEUED_AHEAD_UNIT
    return Rows(sent, columns | {f"arrival at {name}": times[leg] for name, leg in message.ends.items()})
