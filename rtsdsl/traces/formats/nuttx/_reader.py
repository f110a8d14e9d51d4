"""Reads the lines of NuttX's 'trace dump'. They look like those of ftrace, but have other fields and meanings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from rtsdsl.observation import MISSING, NONE, QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.observation.records import TIME, RecordKind
from rtsdsl.traces.decoding._identities import clean_name
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.files._limits import LARGEST_DUMP
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.nuttx._quality import NuttxIssue
from rtsdsl.traces.formats.nuttx._scheduler import IDLE, NuttxRun, Thread
from rtsdsl.traces.kernels.linux._atrace import marker_record
from rtsdsl.traces.options import JobRule, ReadOptions
from rtsdsl.traces.text._decoding import as_utf8, decode_text, text_blocks
from rtsdsl.traces.text._lines import whole_lines

_REMEDY = "build NuttX with CONFIG_SCHED_INSTRUMENTATION_SWITCH, and run 'trace mode +w' before 'trace start'"

# Linux pads the core's number to three digits.
_HEADER = re.compile(rb"-([0-9]{1,10}) {1,3}\[([0-9]{1,2})\] {1,3}([0-9]{1,9})\.([0-9]{9}): ")
_TITLE = re.compile(rb"# tracer: ?nop")
# A name may look like a field, so each pattern must reach to the end of the line.
_SWITCH = re.compile(
    rb"prev_comm=(.{0,80}) prev_pid=([0-9]{1,10})( prev_prio=[0-9]+)? prev_state=([RSX]) ==> "
    rb"next_comm=(.{0,80}) next_pid=([0-9]{1,10})(?(3) next_prio=([0-9]{1,3}))"
)
_WAKE = re.compile(rb"comm=(.{0,80}) pid=([0-9]{1,10})(?: prio=[0-9]+)? target_cpu=[0-9]+")
_ENTRY = re.compile(rb"irq=([0-9]{1,5})(?: name=(?:([A-Za-z_][\w.]*)|[0-9(])\S*)?")
_EXIT = re.compile(rb"irq=([0-9]{1,5})(?: ret=handled)?")
_SCHEDULING = re.compile(rb"sched_(switch|wak)|irq_handler|(prev|next)_(comm|pid)=")
# The kernel's own markers need not nest with the application's.
_KERNEL_MARKER = re.compile(rb"[BE]\|[0-9]+\|(critical_section$|sched_lock:|sys_\w+(\(| ->))")
_NO_NAME = "<noname>"

# A task enters the kernel by a trap, which is traced like an interrupt: SVCall on Cortex-M, and ecall on RISC-V.
_TRAP, _TRAP_HANDLER = 11, re.compile(rb"\w+_(svcall|swint|syscall)")
_SYSTICK, _TICK_HANDLER = 15, re.compile(rb"\w+_(timerisr|mtimer_interrupt)")
# Cores stamp a note before they store it, so the time may step back by a little.
_LONGEST_STEP_BACK = 10**7
_COARSE = 10**6
_RECORDS_AT_A_TIME = 2**17


def _recognises(head: bytes) -> bool:
    sample = as_utf8(head[: 2**18])
    return bool(_HEADER.search(sample)) and b": sched_wakeup: " not in sample


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    """Reads the whole dump before any job is found, since a late line can decide the rule for a task's jobs."""
    skipped: Counter[str] = Counter()
    blocks = list(whole_lines(_within_limit(source), skipped))
    decoder = _DumpDecoder(source, options, emit, blocks)
    rules = options.jobs or ()
    unseen = Counter(decoder.names[name] for run in decoder.runs for name in run.unseen)
    for name in list(unseen):
        if any(rule.marker and (name == rule.tasks.split("#")[0] or fnmatchcase(name, rule.tasks)) for rule in rules):
            del unseen[name]
    if unseen:
        # To leave out just these jobs would hide the very ones that were kept waiting.
        options = replace(options, jobs=(*(JobRule(name, "run") for name in unseen), *rules))
        del decoder
        decoder = _DumpDecoder(source, options, emit, blocks)
    del blocks
    pipeline = decoder.pipeline
    pipeline.quality += skipped
    pipeline.quality[NuttxIssue.UNSEEN_RELEASES] += unseen.total()
    pipeline.quality[QualityIssue.UNNAMED] += len(decoder.unnamed)
    for rows in filter(len, (run.records() for run in decoder.runs)):
        pipeline.resolution = max(int(np.gcd.reduce(rows[:, TIME])), 1)
        pipeline.quality[NuttxIssue.COARSE_CLOCK] += pipeline.resolution >= _COARSE
        for first in range(0, len(rows), _RECORDS_AT_A_TIME):
            pipeline.feed(rows[first : first + _RECORDS_AT_A_TIME])
        pipeline.end_run()
    return pipeline.finish(_REMEDY)


def _within_limit(source: TraceSource) -> Iterator[bytes]:
    size = 0
    for block in text_blocks(source):
        size += len(block)
        if size > LARGEST_DUMP:
            cause = f"the dump of NuttX is larger than the limit of {LARGEST_DUMP // 2**20} MiB"
            raise source.error(cause, "split it into several files")
        yield block


class _DumpDecoder:
    """Decodes whole lines into `runs`, whose names have the numbers of `pipeline`."""

    def __init__(self, source: TraceSource, options: ReadOptions, emit: RowSink, blocks: list[bytes]) -> None:
        self.pipeline = RecordPipeline(source, options, emit, nests_switches=False, wakes_once=True)
        self.runs = [NuttxRun()]
        self.names: dict[int, str] = {}
        self.unnamed: set[int] = set()
        self._has_markers = any(rule.marker for rule in options.jobs or ())
        self._time = MISSING
        self._traps = {_TRAP}
        self._lock_name = self.pipeline.text("kernel lock")
        for block in blocks:
            for line in block.splitlines():
                self._line(line.strip(b" \t\0"))

    def _line(self, line: bytes) -> None:
        if header := _HEADER.search(line):
            pid, cpu, seconds, nanoseconds = map(int, header.groups())
            time = seconds * 10**9 + nanoseconds
            if time < self._time - _LONGEST_STEP_BACK:
                self.pipeline.quality[NuttxIssue.CLOCK_FELL_BACK] += 1
                self._begin_run()
            self._time = time
            self.runs[-1].at(time, cpu)
            if self._event(line[header.end() :], pid):
                return
        elif _TITLE.search(line):
            # What the target did between two dumps is not known.
            self._begin_run()
            return
        elif not line or line.startswith((b"#", b"nsh>")):
            return
        self.pipeline.quality[QualityIssue.FOREIGN_LINES] += 1
        if _SCHEDULING.search(line):
            self.runs[-1].lose()

    def _begin_run(self) -> None:
        if self._time != MISSING:
            self.runs.append(NuttxRun())
            self._time = MISSING

    def _event(self, text: bytes, pid: int) -> bool:
        """Logs an event, and returns whether it is whole."""
        run = self.runs[-1]
        event, _, fields = text.partition(b": ")
        if event == b"sched_switch" and (found := _SWITCH.fullmatch(fields)):
            leaver, arriver = self._thread(found[1], found[2]), self._thread(found[5], found[6], found[7])
            run.switch(leaver, found[4].decode(), arriver, self._lock_name)
        elif event == b"sched_wakeup_new" and (found := _WAKE.fullmatch(fields)):
            run.create(self._thread(found[1], found[2]))
        elif event == b"sched_waking" and (found := _WAKE.fullmatch(fields)):
            run.choose(int(found[2]))
        elif event == b"irq_handler_entry" and (found := _ENTRY.fullmatch(fields)):
            irq, handler = int(found[1]), found[2] or b""
            if handler:
                (self._traps.add if _TRAP_HANDLER.fullmatch(handler) else self._traps.discard)(irq)
            if irq not in self._traps:
                run.enter_interrupt(irq, self.pipeline.text(_interrupt_name(irq, handler)), pid)
        elif event == b"irq_handler_exit" and (found := _EXIT.fullmatch(fields)):
            if int(found[1]) not in self._traps:
                run.exit_interrupt(pid)
        elif event == b"tracing_mark_write" and not _KERNEL_MARKER.match(fields):
            kind, value, name = marker_record(fields, self.pipeline, self._has_markers)
            run.add(kind, value=value, name=name)
        elif event != b"tracing_mark_write" and _SCHEDULING.search(text):
            return False
        else:
            run.add(RecordKind.OTHER)
        return True

    def _thread(self, name: bytes, pid: bytes, priority: bytes | None = None) -> Thread:
        if int(pid) == IDLE:
            return Thread(IDLE, NONE, 0 if priority else None)
        text = clean_name(decode_text(name))
        if text in (_NO_NAME, ""):
            self.unnamed.add(int(pid))
            text = f"task {int(pid)}"
        number = self.pipeline.text(text)
        self.names[number] = text
        return Thread(int(pid), number, int(priority) if priority else None)


def _interrupt_name(irq: int, handler: bytes) -> str:
    """Names an interrupt by its handler's symbol or else its number, since an address changes with each build."""
    if irq == _SYSTICK:
        return "irq:SysTick"
    return "irq:timer" if _TICK_HANDLER.fullmatch(handler) else f"irq:{handler.decode() or irq}"


FORMAT = TraceFormat("NuttX's trace dump", _recognises, _read)
