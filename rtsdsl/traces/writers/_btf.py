"""Writes the Best Trace Format, so that its jobs read back as they were."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from dataclasses import dataclass, field
from pathlib import Path

from rtsdsl._version import VERSION
from rtsdsl.observation import EVENT_NAMES, NONE, EventKind
from rtsdsl.traces.writers._run_events import RunEvents
from rtsdsl.traces.writers._tables import created, real

SIGNATURE = "#version 2.2.0\n#creator rtsdsl"
_ESCAPED = re.compile(r'[%,:"\x00-\x1f]|^\s|\s$|^C(?=ore_[0-9]+$)')
# Every event is compared with these, and looking them up in the enum would be slow.
_RELEASE, _RUN, _LOST = EventKind.RELEASE, EventKind.RUN, EventKind.LOST
_LEAVING = {
    EventKind.PREEMPT: "preempt",
    EventKind.BLOCK: "wait",
    EventKind.WAKE: "release",
    EventKind.FINISH: "terminate",
}


@dataclass
class _Instances:
    open: deque[int] = field(default_factory=deque)  # the instances of its open jobs
    instances: int = 0
    started: bool = False  # whether its oldest open job has run
    is_known: bool = False
    unreleased_at: int | None = None
    core: int = 0

    def new_job(self) -> int:
        self.open.append(self.instances)
        self.instances += 1
        return self.open[-1]


def write_btf(path: Path, run_events: RunEvents) -> None:
    """Writes one run as BTF."""
    # BTF has no negative times.
    shift = max(0, -run_events.begin)
    begin, end = run_events.begin + shift, run_events.end + shift
    rows = _BtfEncoder(run_events)
    with created(path) as write:
        run = f"{begin} {end} {run_events.bounded:d} {run_events.resolution}"
        write(f"{SIGNATURE} {VERSION}\n#timeScale ns\n#rtsdslRun {run}\n".encode())
        for times, kinds, tasks, objects, values, cpus in run_events.as_lists():
            write("".join(map(rows.of, (time + shift for time in times), kinds, tasks, objects, values, cpus)).encode())
        write(f"#rtsdslEnd {end}\n".encode())


class _BtfEncoder:
    def __init__(self, run_events: RunEvents) -> None:
        self._task_names, self._object_names = (
            [*(_ESCAPED.sub(_percent, name) for name in names), ""] for names in (run_events.tasks, run_events.objects)
        )
        self._tasks: defaultdict[int, _Instances] = defaultdict(_Instances)

    def of(self, time: int, kind: EventKind, number: int, object: int, value: float, cpu: int) -> str:
        """Returns the rows of one event."""
        task, name, target = self._tasks[number], self._task_names[number], self._object_names[object]
        if kind == _RELEASE:
            # A run may be written before the release of the same instant.
            instance = task.open[-1] if task.open and task.unreleased_at == time else task.new_job()
            task.unreleased_at = None
            stimulus = f"release:{name},{instance}"
            return f"{time},SIM,-1,STI,{stimulus},trigger\n{time},{stimulus},T,{name},{instance},activate\n"
        if kind == _LOST:
            if value != 0:
                self._tasks = defaultdict(
                    _Instances, {n: _Instances(instances=t.instances) for n, t in self._tasks.items()}
                )
            return f"{time},SIM,-1,STI,lost:,0,trigger,{real(value)}\n" * (value != 0)
        if not task.open and (kind == _RUN or (kind == EventKind.PREEMPT and not task.is_known)):
            task.new_job()
            task.unreleased_at = time if kind == _RUN else None
        instance = task.open[0] if task.open else -1
        source = f"{time},{name or 'SIM'},{instance}"
        if kind == _RUN:
            event, task.started, task.is_known = "resume" if task.started else "start", True, True
            task.core = max(cpu, 0)
            return f"{time},Core_{task.core},0,T,{name},{instance},{event}\n"
        if kind in _LEAVING:
            task.unreleased_at = None
            if kind == EventKind.FINISH:
                task.started, task.is_known = False, True
                if task.open:
                    task.open.popleft()
            cause = f"{source},SEM,{target},0,waiting\n" if kind == EventKind.BLOCK and object != NONE else ""
            return f"{cause}{time},Core_{task.core},0,T,{name},{instance},{_LEAVING[kind]}\n"
        if kind in (EventKind.TAKE, EventKind.GIVE):
            return f"{source},SEM,{target},0,{'assigned' if kind == EventKind.TAKE else 'released'}\n"
        if kind == EventKind.PROBE:
            return f"{source},SIG,{target},0,write,{real(value)}\n"
        return f"{source},STI,{EVENT_NAMES[kind]}:{target},0,trigger,{real(value)}\n"


def _percent(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode())
