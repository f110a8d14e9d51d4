"""Writes long traces of one small system in each text format, about as fast as the disk takes them.

One second of the system is spelt once, with a placeholder for the number of the second, and is then repeated.
"""

from __future__ import annotations

import gzip
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import duckdb

# The period and the offset of each task, in us. No job meets another, and the first task has most of them.
TASKS = {"fast": (1000, 0), "mid": (2000, 300), "slow": (5000, 600)}
MODEL = "settings(tolerance = 20us);\n" + "".join(
    f"task {name}(priority = {rank}, period = {period}us, offset = {offset}us) {{ execute uniform(100us, 200us); }}\n"
    for rank, (name, (period, offset)) in enumerate(TASKS.items(), 1)
)
BUS = "bus body(protocol = can, rate = 1Mbps); node a(bus = body);\n" + "".join(
    f"message {name}(from = a, id = {rank}, size = 1, period = {period}us, offset = {offset}us);\n"
    for rank, (name, (period, offset)) in enumerate(TASKS.items(), 1)
)


@dataclass(frozen=True)
class Job:
    """Its times are the nanoseconds in its second, as nine digits. It starts at its release."""

    task: str
    number: int
    start: str
    finish: str


def jobs_of_a_second() -> list[Job]:
    chance = random.Random(0)
    starts = sorted(
        (1000 * start, number, name)
        for number, (name, (period, offset)) in enumerate(TASKS.items(), 1)
        for start in range(offset, 10**6, period)
    )
    return [Job(name, n, f"{t:09}", f"{t + chance.randint(100_000, 200_000):09}") for t, n, name in starts]


def _events(job: Job) -> Iterator[str]:
    for time, event in ((job.start, "release"), (job.start, "run"), (job.finish, "finish")):
        yield f"@{time},{event},{job.task}"


def _jobs(job: Job) -> Iterator[str]:
    yield f"{job.task},@{job.start},@{job.start},@{job.finish},{int(job.finish) - int(job.start)}"


def _switches(job: Job, core: str, idle: str) -> Iterator[str]:
    switch = (
        "sched_switch: prev_comm={} prev_pid={} prev_prio={} prev_state={} ==> next_comm={} next_pid={} next_prio={}"
    )
    own, other = (job.task, job.number, 50), (idle, 0, 0)
    yield f"<idle>-0 [{core}] @.{job.start}: {switch.format(*other, 'R', *own)}"
    yield f"{job.task}-{job.number} [{core}] @.{job.finish}: {switch.format(*own, 'S', *other)}"


def _ftrace(job: Job) -> Iterator[str]:
    yield f"<idle>-0 [000] @.{job.start}: sched_wakeup: comm={job.task} pid={job.number} prio=50 target_cpu=000"
    yield from _switches(job, "000", "swapper/0")


def _btf(job: Job) -> Iterator[str]:
    instance = f"T,{job.task},@{job.start[:3]}"
    yield f"@{job.start},Timer,0,{instance},activate"
    yield f"@{job.start},Core_0,0,{instance},start"
    yield f"@{job.finish},Core_0,0,{instance},terminate"


def _pins(job: Job) -> Iterator[str]:
    release, active = job.number, chr(ord("a") + job.number)
    yield from (f"#@{job.start} 1r{release}", f"1{active}", f"#@{job.finish} 0r{release}", f"0{active}")


def _hooks(job: Job) -> Iterator[str]:
    yield f'@{job.start},ready,"{job.task}",,'
    yield f'@{job.start},switch,"{job.task}",,'
    yield f"@{job.finish},delay,,,1"
    yield f"@{job.finish},switch,,,"


@dataclass(frozen=True)
class Format:
    """A format has a line for each event. Its reader refuses a file with more than `most`."""

    file: str
    header: str
    lines: Callable[[Job], Iterator[str]]
    model: str = MODEL
    settings: str = ""
    most: int = 10**12


_WIRES = "".join(
    f"$var wire 1 r{n} {name}_due $end $var wire 1 {chr(ord('a') + n)} {name} $end\n" for n, name in enumerate(TASKS, 1)
)
_LOW = "".join(f" 0r{n} 0{chr(ord('a') + n)}" for n in range(1, len(TASKS) + 1))
FORMATS = {
    "events": Format("events.csv", "time_ns,event,task", _events),
    "gzip": Format("events.csv.gz", "time_ns,event,task", _events),
    "parquet": Format("events.parquet", "time_ns,event,task", _events),
    "jobs": Format("jobs.csv", "task,release_ns,start_ns,finish_ns,execution_ns", _jobs),
    "ftrace": Format("trace.txt", "# tracer: nop", _ftrace),
    "btf": Format("trace.btf", "#version 2.2.0\n#timeScale ns", _btf),
    "pins": Format(
        "pins.vcd",
        f"$timescale 1ns $end\n{_WIRES}$enddefinitions $end\n#999999000{_LOW}",
        _pins,
        settings="".join(f'[pins.{name}]\njob = "{name}"\nrelease = "{name}_due"\n' for name in TASKS),
        most=10**7,
    ),
    "nuttx": Format("dump.txt", "# tracer: nop", lambda job: _switches(job, "0", "Idle"), most=1_900_000),
    "can": Format("bus.log", "", lambda job: iter([f"(@.{job.start[:6]}) can0 {job.number:03}#A5"]), BUS),
    "hooks": Format("hooks.csv", "time_ns,freertos_hook,subject,detail,value", _hooks),
}


def write_trace(folder: Path, format: Format, events: int, first_second: int = 1) -> None:
    """Writes a trace of whole seconds, with at most so many events."""
    lines = [f"{line}\n" for job in jobs_of_a_second() for line in format.lines(job)]
    second, path = "".join(lines).encode(), folder / format.file
    text = path.with_suffix(".csv") if path.suffix == ".parquet" else path
    folder.mkdir(parents=True, exist_ok=True)
    with gzip.open(text, "wb", 1) if path.suffix == ".gz" else text.open("wb") as file:
        file.write(f"{format.header}\n".encode())
        for number in range(first_second, first_second + min(events, format.most) // len(lines)):
            file.write(second.replace(b"@", b"%d" % number))
    if text != path:
        duckdb.execute("SET enable_progress_bar = false")
        duckdb.read_csv(str(text)).write_parquet(str(path))
        text.unlink()
