"""SEGGER SystemView: as a FreeRTOS port that records waits, and as ESP-IDF, which does not."""

from functools import partial

from traces.stories import Encoder

HEADER = b";\n; Version     SEGGER SystemViewer V3.60\n; Author      Espressif Inc\n%b;\n"


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def stream(packets, rate=10**6, description="O=FreeRTOS", base=0x20000000, shift=2):
    """Packets are a time, an id, and numbers or texts."""
    data, last = bytes(10), 0
    for time, id, *parts in [(0, 10), (0, 24, rate, rate, base, shift), (0, 14, description), *packets]:
        payload = b"".join(varint(p) if isinstance(p, int) else bytes([len(p.encode())]) + p.encode() for p in parts)
        data += varint(id) + (varint(len(payload)) if id >= 24 else b"") + payload + varint((time - last) % 2**32)
        last = time
    return data


def _packets(steps, states_waits):
    names = {}
    for step in steps:
        time, task = step.time, step.task
        if step.what == "create":
            yield time, 8, task.id
        if task and task.name and names.get(task.id) != task.name:
            names[task.id] = task.name
            yield time, 9, task.id, 1, task.name
        if step.what == "switch":
            if step.why == "end":
                yield time, 29, step.before.id
            elif step.why == "sleep" and states_waits:
                yield time, 7, step.before.id, 4
            yield (time, 4, task.id) if task else (time, 17)
        elif step.what != "create":
            yield time, *{"wake": (6, task and task.id), "enter": (2, 15), "exit": (3,), "lost": (1, 7)}[step.what]


def _cores(steps, states_waits=True):
    return [stream(_packets([step for step in steps if step.cpu == cpu], states_waits)) for cpu in (0, 1)]


def _one_file(folder, steps, states_waits):
    (folder / "trace.bin").write_bytes(_cores(steps, states_waits)[0])
    return folder / "trace.bin"


def _joined(folder, steps):
    first, second = _cores(steps)
    (folder / "trace.svdat").write_bytes(
        HEADER % b"; Offset Core0 0\n; Offset Core1 %d\n" % len(first) + first + second
    )
    return folder / "trace.svdat"


def _two_files(folder, steps):
    for name, data in zip(("pro", "app"), _cores(steps), strict=True):
        (folder / f"{name}-cpu.SVDat").write_bytes(HEADER % b"" + data)
    return folder / "pro-cpu.SVDat"


_ALL = frozenset({"ids", "renames", "nameless", "loss", "interrupts", "nested", "padding"})

ENCODERS = (
    Encoder("SystemView", partial(_one_file, states_waits=True), _ALL | {"banner"}),
    Encoder("SystemView without waits", partial(_one_file, states_waits=False), _ALL | {"banner"}),
    Encoder("SystemView of two cores", _joined, _ALL | {"cores"}),
    Encoder("SystemView in two files", _two_files, _ALL | {"cores"}),
)
