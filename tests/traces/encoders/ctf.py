"""CTF 1.8: a bare stream as Zephyr's, and packets as LTTng's."""

import struct
from functools import partial

from traces.stories import Encoder, Thread

_THREAD = "u32 thread_id; text name[20];"
ZEPHYR_EVENTS = {
    **dict.fromkeys((f"thread_{verb}" for verb in ("switched_out", "switched_in", "create", "abort")), _THREAD),
    **dict.fromkeys(("thread_sched_ready", "thread_sched_pend"), _THREAD),
    **dict.fromkeys(("isr_enter", "isr_exit"), ""),
    **dict.fromkeys(("thread_sleep_enter", "mutex_lock_blocking", "mutex_unlock_enter"), "u32 id;"),
    "mutex_lock_exit": "u32 id; u32 ret;",
}
ZEPHYR = """/* CTF 1.8 */
typealias integer { size = 32; align = 8; signed = false; } := u32;
typealias integer { size = 8; encoding = ASCII; } := text;
trace { byte_order = le; };
stream { event.header := struct { u32 timestamp; integer { size = 16; } id; }; };
""" + "".join(
    f"event {{ name = {name}; id = {id:#x}; fields := struct {{ {fields} }}; }};\n"
    for id, (name, fields) in enumerate(ZEPHYR_EVENTS.items(), 16)
)


def zephyr_stream(events):
    """Events are a stamp, a name, and numbers or threads."""
    data = bytearray()
    for stamp, name, *parts in events:
        data += struct.pack("<IH", stamp, 16 + list(ZEPHYR_EVENTS).index(name))
        for part in parts:
            is_thread = isinstance(part, Thread)
            data += (
                struct.pack("<I20s", part.id, part.name.encode() or b"unknown")
                if is_thread
                else struct.pack("<I", part)
            )
    return bytes(data)


def _zephyr_events(steps):
    idle = Thread(1, "idle")
    for step in steps:
        time = step.time
        if step.what == "switch":
            if step.why == "sleep":
                yield time, "thread_sleep_enter", 1
            if step.why != "ready":
                yield time, "thread_abort" if step.why == "end" else "thread_sched_pend", step.before
            yield time, "thread_switched_out", step.before or idle
            yield time, "thread_switched_in", step.task or idle
        elif step.task:
            yield time, "thread_create" if step.what == "create" else "thread_sched_ready", step.task
        else:
            yield time, f"isr_{step.what}"


def _zephyr(folder, steps):
    (folder / "ctf").mkdir()
    (folder / "ctf/metadata").write_text(ZEPHYR)
    for cpu in {0} | {step.cpu for step in steps}:
        (folder / f"ctf/channel0_{cpu}").write_bytes(zephyr_stream(_zephyr_events(s for s in steps if s.cpu == cpu)))
    return folder / "ctf"


LTTNG_EVENTS = {
    "sched_switch": (0, "text _prev_comm[16]; i32 _prev_tid; i32 _prev_state; text _next_comm[16]; i32 _next_tid;"),
    "sched_wakeup": (1, "text _comm[16]; i32 _tid;"),
    "sched_waking": (2, "text _comm[16]; i32 _tid;"),
    "sched_wakeup_new": (40, "text _comm[16]; i32 _tid;"),
    "irq_handler_entry": (41, "i32 _irq; string _name;"),
    "irq_handler_exit": (42, "i32 __rest_length; text _rest[__rest_length];"),
    "sched_pi_setprio": (43, "i32 _oldprio; i32 _newprio;"),
    "syscall_entry_futex": (44, "i32 _uaddr; i32 _op;"),
    "syscall_exit_futex": (45, ""),
}
_LTTNG = """typealias integer { size = 32; signed = true; } := i32;
typealias integer { size = 64; } := unsigned long;
typedef integer { size = 8; encoding = UTF8; } text;
trace { byte_order = %s; packet.header := struct { integer { size = 32; } magic; i32 stream_id; }; };
clock { name = "monotonic"; freq = 1000000; }; // in Hz
struct header {
    enum : integer { size = 5; } { compact = 0 ... 30, extended } id;
    variant <id> {
        struct { integer { size = 27; map = clock.monotonic.value; } timestamp; } compact;
        struct { i32 id; unsigned long timestamp; } extended;
    } v;
} align(8);
stream { id = 0; event.header := struct header; packet.context := struct {
    unsigned long timestamp_begin, timestamp_end; i32 content_size, packet_size;
    i32 packet_seq_num, events_discarded, cpu_id;
}; };
""" + "".join(
    f'event {{ name = "{name}"; id = {id}; fields := struct {{ {fields} }}; }};\n'
    for name, (id, fields) in LTTNG_EVENTS.items()
)


def lttng_metadata(order="<"):
    text = (_LTTNG % ("le" if order == "<" else "be")).encode()
    parts = [text[at : at + 500] for at in range(0, len(text), 500)]
    heads = (struct.pack(f"{order}I20xII3xBB", 0x75D11D57, 8 * (37 + len(part)), 8 * 540, 1, 8) for part in parts)
    return b"".join((head + part).ljust(540, b"\0") for head, part in zip(heads, parts, strict=True))


def lttng_packet(events, number, cpu=0, discarded=0, order="<"):
    """Events are a stamp, a name, and numbers or bytes."""
    body, last = bytearray(), events[0][0] if events else 0
    for stamp, name, *parts in events:
        id = LTTNG_EVENTS[name][0]
        if id < 31 and stamp - last < 2**27:
            body += struct.pack(f"{order}I", stamp % 2**27 << 5 | id if order == "<" else id << 27 | stamp % 2**27)
        else:
            body += struct.pack(f"{order}BiQ", 31 if order == "<" else 31 << 3, id, stamp)
        body += b"".join(part if isinstance(part, bytes) else struct.pack(f"{order}i", part) for part in parts)
        last = stamp
    size = 44 + len(body)
    span = (events[0][0], last) if events else (0, 0)
    head = struct.pack(f"{order}IiQQ5i", 0xC1FC1FC1, 0, *span, 8 * size, 8 * (size + 3), number, discarded, cpu)
    return head + body + bytes(3)


def lttng_event(step):
    task, before = (
        (thread.name.encode().ljust(16, b"\0"), thread.id)
        for thread in (step.task or Thread(0, "swapper"), step.before or Thread(0, "swapper"))
    )
    return step.time, *{
        "switch": ("sched_switch", *before, {"ready": 4096, "sleep": 1, "end": 16}[step.why], *task),
        "wake": ("sched_wakeup", *task),
        "create": ("sched_wakeup_new", *task),
        "enter": ("irq_handler_entry", 5, b"timer\0"),
        "exit": ("irq_handler_exit", 2, b"ok"),
    }[step.what]


def lttng_folder(folder, steps, order):
    """About four packets, and two packets a file. Later files have earlier names."""
    (folder / "kernel").mkdir()
    (folder / "kernel/metadata").write_bytes(lttng_metadata(order))
    for cpu in {0} | {step.cpu for step in steps}:
        packets = [[]]
        for step in (step for step in steps if step.cpu == cpu):
            packets += [None, []] if step.what == "lost" else [[]] * (len(packets[-1]) == len(steps) // 4 + 1)
            packets[-1] += [] if step.what == "lost" else [lttng_event(step)]
        for number, events in enumerate(packets):
            if events or not steps:
                with (folder / f"kernel/channel_{cpu}_{99 - number // 2}").open("ab") as file:
                    file.write(lttng_packet(events, number, cpu, order=order))
    return folder / "kernel"


ABILITIES = frozenset({"ids", "renames", "nameless", "leavers", "interrupts", "cores"})

ENCODERS = (
    Encoder("Zephyr", _zephyr, ABILITIES | {"nested", "disorder", "ticks"}, {"clock_rate": 10**6}),
    Encoder("LTTng", partial(lttng_folder, order="<"), ABILITIES | {"loss"}),
)
