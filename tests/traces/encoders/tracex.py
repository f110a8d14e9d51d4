"""The TraceX buffer of ThreadX."""

import struct
from functools import partial

from traces.stories import Encoder

INTERRUPT = 0xFFFFFFFF


def buffer(events, objects, order="<", mask=2**32 - 1, turned=0):
    """Events are a stamp, a context, an id and up to four words. Objects are a type, address, two words and a name.

    The ring is full if it is `turned` by some events, and otherwise has unused slots.
    """
    registry = b"".join(struct.pack(f"{order}xB2xIII32s", *numbers, name.encode()) for *numbers, name in objects)
    slots = [struct.pack(f"{order}8I", who, 0, id, time, *[*words, 0, 0, 0, 0][:4]) for time, who, id, *words in events]
    ring = slots[-turned:] + slots[:-turned] if turned else [*slots, bytes(4) + b"\xee" * 28]
    base = 0x20000000
    begin = base + 48 + len(registry)
    pointers = begin, begin, begin + 32 * len(ring), begin + 32 * (turned or len(slots))
    header = struct.pack(f"{order}IIII2xHIIII", 0x54585442, mask, base, base + 48, 32, *pointers)
    return header + b"\xaa" * 4 + b"\xbb" * 4 + b"\xcc" * 4 + registry + b"".join(ring)


def _events(steps):
    """Interrupts wake the threads, and a switch to a ready one is the end of a time slice."""
    for step in steps:
        task = step.task.id if step.task else 0
        if step.what == "switch" and step.why != "ready":
            yield step.time, step.before.id, 2, step.before.id, 4 if step.why == "sleep" else 1, 0, task
        else:
            yield (
                step.time,
                INTERRUPT,
                *{"switch": (5, task), "wake": (1, task, 4), "enter": (3,), "exit": (4,)}[step.what],
            )


def _file(folder, steps, order):
    threads = {(1, step.task.id, 0, 0, step.task.name) for step in steps if step.task}
    (folder / "trace.trx").write_bytes(buffer(_events(steps), sorted(threads), order))
    return folder / "trace.trx"


_ALL = frozenset({"nameless", "interrupts", "nested", "ticks", "banner", "padding"})

ENCODERS = (
    Encoder("TraceX", partial(_file, order="<"), _ALL, {"clock_rate": 10**6}),
    Encoder("TraceX, big-endian", partial(_file, order=">"), _ALL, {"clock_rate": 10**6}),
)
