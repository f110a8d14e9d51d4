"""Perfetto's bundles of ftrace events: in full, as compact_sched, and deflated."""

import zlib
from functools import partial

from traces.encoders.systemview import varint
from traces.stories import Encoder, Thread

IDLE = Thread(0, "swapper")
STATES = {"ready": 256, "sleep": 1, "end": 16}


def message(*fields):
    """Pairs of a number and an integer, a text or bytes."""
    data = b""
    for number, value in fields:
        value = value.encode() if isinstance(value, str) else value
        is_integer = isinstance(value, int)
        data += varint(number << 3 | 2 * (not is_integer)) + (
            varint(value) if is_integer else varint(len(value)) + value
        )
    return data


def packet(*fields):
    return message((1, message((10, 1), *fields)))


def event(time, number, *values):
    return 2, message((1, time), (2, 0), (number, message(*enumerate(values, 1))))


def step_event(step, scale):
    time, task, before = step.time * scale, step.task or IDLE, step.before or IDLE
    if step.what == "switch":
        return event(time, 4, before.name, before.id, 120, STATES[step.why], task.name, task.id, 120)
    if step.task:
        return event(time, 114 if step.what == "create" else 17, task.name, task.id, 120, 1, 0)
    return event(time, 36, 5, "timer") if step.what == "enter" else event(time, 37, 5, 1)


def _compact(steps, scale):
    names = sorted({(step.task or IDLE).name for step in steps})
    fields = [(5, name) for name in names]
    for what, numbers in (("switch", (1, 3, 6, 2)), ("wake", (7, 8, 11))):
        chosen = [step for step in steps if step.what == what]
        times, tasks = [step.time * scale for step in chosen], [step.task or IDLE for step in chosen]
        columns = (
            [time - before for time, before in zip(times, [0, *times], strict=False)],
            [task.id for task in tasks],
            [names.index(task.name) for task in tasks],
            [STATES[step.why] for step in chosen],
        )
        fields += [(number, b"".join(map(varint, column))) for number, column in zip(numbers, columns, strict=False)]
    return [(4, message(*fields)), *(step_event(step, scale) for step in steps if step.what not in ("switch", "wake"))]


def _file(folder, steps, compact=False, deflated=False, scale=1000):
    """All bundles of the second core stand before those of the first."""
    data, size = packet((8, 0)), min(len(steps) // 4 + 1, 100)
    for cpu in (1, 0):
        bundles = [[]]
        for step in (step for step in steps if step.cpu == cpu):
            # The columns cannot tell which of two events with one stamp came first.
            is_tie = compact and bundles[-1] and bundles[-1][-1].time == step.time
            bundles += [[]] * bool(step.what == "lost" or len(bundles[-1]) == size or is_tie)
            bundles[-1].append(step)
        for bundle in filter(None, bundles):
            lost = bundle[0].what == "lost"
            events = _compact(bundle[lost:], scale) if compact else [step_event(step, scale) for step in bundle[lost:]]
            content = packet((1, message((1, cpu), (3, int(lost)), *events)))
            data += message((1, message((50, zlib.compress(content))))) if deflated else content
    (folder / "trace.pftrace").write_bytes(data)
    return folder / "trace.pftrace"


_ALL = frozenset({"ids", "renames", "nameless", "loss", "interrupts", "cores", "padding"})

ENCODERS = (
    Encoder("Perfetto", partial(_file, scale=1), _ALL | {"leavers", "epoch"}, {"clock_rate": 10**6}),
    Encoder("Perfetto, compact", partial(_file, compact=True), _ALL),
    Encoder("Perfetto, deflated", partial(_file, deflated=True), _ALL | {"leavers"}),
)
