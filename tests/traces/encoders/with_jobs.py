"""The formats that have jobs of their own: BTF and the table of events."""

from collections import Counter

from traces.stories import Encoder


def _events(steps):
    """The time, event, task and core of each."""
    for step in steps:
        if step.what == "switch":
            if step.before:
                yield step.time, "preempt" if step.why == "ready" else "finish", step.before.name, step.cpu
            if step.task:
                yield step.time, "run", step.task.name, step.cpu
        else:
            yield step.time, "release" if step.what == "wake" else "lost", step.task.name if step.task else "", step.cpu


def _table(folder, steps):
    rows = [f"{time},{event},{task},{cpu}\n" for time, event, task, cpu in _events(steps)]
    (folder / "trace.csv").write_text("".join(["time,event,task,cpu\n", *rows]), "utf-8")
    return folder / "trace.csv"


def _btf(folder, steps):
    rows, released, finished, started = (
        ["#version 2.2.0\n#creator a test\n#timeScale us\n"],
        Counter(),
        Counter(),
        set(),
    )
    for time, event, task, cpu in _events(steps):
        if event == "release":
            rows.append(f"{time},timer,0,T,{task},{released[task]},activate\n")
            released[task] += 1
            continue
        word = {"run": "resume" if task in started else "start", "preempt": "preempt", "finish": "terminate"}[event]
        rows.append(f"{time},Core_{cpu},0,T,{task},{finished[task]},{word}\n")
        started.add(task)
        if event == "finish":
            started.remove(task)
            finished[task] += 1
    (folder / "trace.btf").write_text("".join(rows), "utf-8")
    return folder / "trace.btf"


_BOTH = frozenset({"disorder", "ticks", "epoch", "cores", "banner", "padding"})
ENCODERS = (Encoder("events", _table, _BOTH | {"loss"}, {"time_unit": "us"}), Encoder("btf", _btf, _BOTH | {"lines"}))
