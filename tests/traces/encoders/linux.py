"""The layouts of ftrace, trace-cmd, systrace and perf."""

import zlib
from functools import partial

from traces.stories import Encoder, Thread

IDLE = Thread(0, "swapper")
LETTERS = {"ready": "R+", "sleep": "S", "end": "X"}
BITS = {"ready": "4096", "sleep": "1", "end": "16"}


def _event(step, style):
    task, before = step.task or IDLE, step.before or IDLE
    if step.what in ("enter", "exit"):
        return "irq_handler_entry: irq=5 name=timer" if step.what == "enter" else "irq_handler_exit: irq=5 ret=handled"
    if step.what != "switch":
        event = "sched_wakeup_new" if step.what == "create" else "sched_wakeup"
        if style == "compact":
            return f"{event}:         {task.name}:{task.id} [120] CPU:000"
        return f"{event}: comm={task.name} pid={task.id} prio=120 target_cpu=000"
    state = (BITS if style == "raw" else LETTERS)[step.why]
    if style == "compact":
        return f"sched_switch:         {before.name}:{before.id} [120] {state} ==> {task.name}:{task.id} [-1]"
    return (
        f"sched_switch: prev_comm={before.name} prev_pid={before.id} prev_prio=120 prev_state={state}"
        f"{'' if style == 'raw' else ' ==>'} next_comm={task.name} next_pid={task.id} next_prio=120"
    )


def lines(steps, layout, style="plain"):
    text = ""
    for step in steps:
        if step.what == "lost":
            text += f"CPU:{step.cpu} [LOST 7 EVENTS]\n" if style == "plain" else f"CPU:{step.cpu} [EVENTS DROPPED]\n"
            continue
        thread = step.before or IDLE
        seconds = f"{step.time // 10**6}.{step.time % 10**6:06}"
        head = layout.format(name=thread.name or "<...>", id=thread.id, cpu=step.cpu, seconds=seconds, count=step.time)
        text += f"{head}{_event(step, style)}\n"
    return text


def _file(folder, steps, layout, style="plain", wrap=lambda text: text):
    content = wrap(lines(steps, layout, style))
    (folder / "trace").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "trace"


def _per_cpu(folder, steps):
    for cpu in {step.cpu for step in steps}:
        (folder / f"per_cpu/cpu{cpu}").mkdir(parents=True)
        _file(folder / f"per_cpu/cpu{cpu}", [step for step in steps if step.cpu == cpu], TRACEFS, wrap=_titled)
    return folder / "per_cpu"


def _titled(text):
    return f"# tracer: nop\n#\n#  TASK-PID  CPU#  TIMESTAMP  FUNCTION\n{text}"


def _page(text):
    viewer = "<!DOCTYPE html>\n<title>Android System Trace</title>\n<script>\nparse('sched_switch');\n</script>\n"
    data = '  <script class="trace-data" type="application/text">\n{}  </script>\n'
    return viewer + data.format(_titled(text)) + data.format('{"traceEvents": []}\n') + "</html>\n"


def _stacks(text):
    return "".join(f"{line}\n\tffffffff81 __schedule ([kernel])\n\n" for line in text.splitlines())


TRACEFS = "{name:>16}-{id:<7} [{cpu:03}] d..2. {seconds:>12}: "
_PERF = "{name:>16} {id:>5} [{cpu:03}] {seconds}000:          1 sched:"
_WRAPPED = frozenset({"ids", "renames", "nameless", "loss", "leavers", "disorder", "interrupts", "cores"})
_TEXT = _WRAPPED | {"banner", "lines", "padding"}

ENCODERS = (
    Encoder("tracefs", partial(_file, layout=TRACEFS, wrap=_titled), _TEXT),
    Encoder("tgid", partial(_file, layout="{name}-{id} (-------) [{cpu:03}] dNLh.213 {seconds}: "), _TEXT),
    Encoder("latency", partial(_file, layout="{name:>8}-{id:<5} {cpu}d..3. {count}us+: "), _TEXT),
    Encoder(
        "counter",
        partial(_file, layout="{name}-{id} [{cpu:03}] .... {count}: "),
        _TEXT | {"ticks", "epoch"},
        {"time_unit": "us"},
    ),
    Encoder("report", partial(_file, layout="{name:>16}-{id} [{cpu:03}] {seconds}000: ", style="compact"), _TEXT),
    Encoder("raw report", partial(_file, layout="top: {name}-{id} [{cpu:03}]{seconds}: ", style="raw"), _TEXT),
    Encoder("perf", partial(_file, layout=_PERF, wrap=_stacks), _TEXT),
    Encoder("systrace", partial(_file, layout=TRACEFS, wrap=_page), _WRAPPED),
    Encoder("old systrace", partial(_file, layout=TRACEFS, wrap=lambda text: text.replace("\n", "\\n\\\n")), _TEXT),
    Encoder(
        "atrace -z",
        partial(_file, layout=TRACEFS, wrap=lambda text: b"TRACE:\n" + zlib.compress(text.encode())),
        _WRAPPED,
    ),
    Encoder("per_cpu", _per_cpu, _WRAPPED),
)
