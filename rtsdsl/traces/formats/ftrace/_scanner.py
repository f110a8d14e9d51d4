"""Turns the lines of ftrace, trace-cmd and perf into records, in compiled code."""

from __future__ import annotations

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, ReadOnly, Struct, StructArray, compiled, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import LINUX_PRIORITY_BASE, Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.files._limits import MOST_TEXTS
from rtsdsl.traces.formats.ftrace._fields import (
    find_last,
    futex_address,
    futex_operation,
    read_arriver,
    read_leaver,
    read_woken,
)
from rtsdsl.traces.formats.ftrace._header import FtraceLine, read_header
from rtsdsl.traces.kernels.linux import _record_window as hints
from rtsdsl.traces.kernels.linux._waits import BLOCKS_WITHIN, FUTEX_LOCKS, FUTEX_WAITS, KERNEL_LOCK
from rtsdsl.traces.text._lines import (
    LF,
    NEW_WORD,
    OTHER_LINE,
    PAUSE,
    SPACE,
    LineScan,
    begins,
    find,
    integer,
    past_digits,
    past_spaces,
    pattern,
    word,
)
from rtsdsl.traces.text._words import Bytes, WordSlots

# The fields of words.
EVENT, NAME, STATE, HANDLER, MARKER = range(5)

# What an event's name stands for. From VECTOR up, the rest is the number of an interrupt's name.
(
    OTHER, SWITCH, WAKE, WAKE_NEW, IRQ_ENTRY, IRQ_EXIT, PRINT, LOSS,
    BOOST, CONTENTION, CONTENTION_END, FUTEX, FUTEX_END, VECTOR,
) = range(14)  # fmt: skip


_TAB, _HASH, _DASH, _BAR, _PAREN, _PLUS, _B, _C, _E = b"\t#-|(+BCE"
_STACK, _FAILED, _SPIN, _MUTEX = pattern("=> "), pattern(" success=0"), pattern("=SPIN"), pattern("MUTEX")
_IRQ, _NAME, _OLD_NAME = pattern("irq="), pattern(" name="), pattern(" handler=")
_OLD, _NEW, _STEP, _STEP_END = pattern("oldprio="), pattern("newprio="), pattern("(+"), pattern(")")
_PIPE, _AFTER, _CONTINUED = pattern("|"), pattern(": "), pattern("\\n\\")
_PRIORITY_NOTE = int(Note.PRIORITY)


class CoreLockWaits(Struct):
    """What the scanner remembers of the waits for locks on one core."""

    boosted: int = MISSING  # when the running task last lent its priority
    spins: int  # how many spinlocks it contends for


@helper
def _put(
    out: Integers, scan: LineScan, line: FtraceLine, kind: RecordKind, task: int, object: int, value: int, name: int
) -> None:
    row = scan.rows
    scan.rows = row + 1
    out[row, 0], out[row, 1], out[row, 2], out[row, 3] = line.stamp, kind, line.cpu, task
    out[row, 4], out[row, 5], out[row, 6] = object, value, name


@helper
def _switch(
    text: Bytes,
    at: int,
    end: int,
    scan: LineScan,
    slots: WordSlots,
    words: Bytes,
    out: Integers,
    line: FtraceLine,
    core: CoreLockWaits,
) -> int:
    at = read_leaver(text, at, end, line)
    if at < 0:
        return OTHER_LINE
    pid, first, last, was_deadline = line.pid, line.first, line.last, line.is_deadline
    state, state_end = line.state, line.state_end
    if read_arriver(text, at, end, line) < 0:
        return OTHER_LINE
    reason = word(text, state, state_end, STATE, slots, words, scan)
    name = MISSING if reason == MISSING else word(text, first, last, NAME, slots, words, scan)
    other = MISSING if name == MISSING else word(text, line.first, line.last, NAME, slots, words, scan)
    if other == MISSING:
        return NEW_WORD
    if reason == NONE:
        return OTHER_LINE
    object = NONE
    if WaitReason.READY < reason < WaitReason.FOR_EVER and line.stamp - BLOCKS_WITHIN <= core.boosted:
        reason, object = WaitReason.FOR_LOCK, KERNEL_LOCK
    elif was_deadline and reason == WaitReason.READY and text[state_end - 1] != _PLUS:
        object = NONE - hints.MAY_YIELD
    core.boosted, core.spins = MISSING, 0
    _put(out, scan, line, RecordKind.SWITCH_OUT, pid if pid else NONE, object, reason, name)
    object = NONE - hints.DEADLINE if line.is_deadline else NONE
    _put(out, scan, line, RecordKind.SWITCH_IN, line.pid if line.pid else NONE, object, NONE, other)
    if line.wants_notes and line.pid and (line.is_deadline or line.priority >= 0):
        _put(out, scan, line, RecordKind.OTHER, line.pid, NONE, line.priority - LINUX_PRIORITY_BASE, _PRIORITY_NOTE)
    return PAUSE


@helper
def _print(
    text: Bytes, at: int, end: int, scan: LineScan, slots: WordSlots, words: Bytes, out: Integers, line: FtraceLine
) -> int:
    """Reads a marker in the form of atrace: 'B|pid|name', 'E' or 'C|pid|name|value'."""
    if at + 1 < end and text[at + 1] != _BAR:
        # trace-cmd and perf name the function that wrote it first.
        at = find(text, at, end, _AFTER) + len(_AFTER)
    if at >= end or (at + 1 < end and text[at + 1] != _BAR):
        return PAUSE
    first = find(text, at + 2, end, _PIPE) + 1
    last = find(text, first, end, _PIPE)
    if text[at] == _E and line.has_markers:
        _put(out, scan, line, RecordKind.MARK_END, NONE, NONE, NONE, NONE)
    elif text[at] == _B and line.has_markers:
        # Only the markers that rules ask for are known words.
        marker = word(text, first, last, MARKER, slots, words, scan)
        _put(out, scan, line, RecordKind.MARK_BEGIN, NONE, NONE, MOST_TEXTS if marker < 0 else marker, NONE)
    elif text[at] == _C and last + 1 < end:
        digits = last + 2 if text[last + 1] == _DASH else last + 1
        value, after = integer(text, digits, end), past_digits(text, digits, end)
        if value >= 0 and (after == end or text[after] == _BAR):
            name = word(text, first, last, NAME, slots, words, scan)
            if name == MISSING:
                return NEW_WORD
            _put(out, scan, line, RecordKind.PROBE, NONE, NONE, value if digits == last + 1 else -value, name)
    return PAUSE


@helper
def _lock(
    text: Bytes, at: int, end: int, scan: LineScan, out: Integers, line: FtraceLine, core: CoreLockWaits, event: int
) -> None:
    """Reads one of the events that distinguish a wait for a lock from a sleep."""
    reason, object = NONE, NONE
    if event == BOOST:
        old = integer(text, find_last(text, at, end, _OLD) + len(_OLD), end)
        if integer(text, find_last(text, at, end, _NEW) + len(_NEW), end) < old:
            core.boosted = line.stamp
    elif event == CONTENTION:
        if find(text, at, end, _SPIN) < end and find(text, at, end, _MUTEX) == end:
            core.spins += 1
        else:
            reason, object = WaitReason.FOR_LOCK, KERNEL_LOCK
    elif event == CONTENTION_END and core.spins:
        core.spins -= 1
    elif event == FUTEX:
        operation = futex_operation(text, at, end)
        if operation in FUTEX_LOCKS:
            reason, object = WaitReason.FOR_LOCK, futex_address(text, at, end)
        elif operation in FUTEX_WAITS:
            reason = WaitReason.FOR_EVENT
    else:
        reason, core.boosted = WaitReason.READY, MISSING
    if reason != NONE:
        _put(out, scan, line, RecordKind.CAUSE, NONE, object, reason, NONE)


@helper
def _event(
    text: Bytes,
    at: int,
    end: int,
    scan: LineScan,
    slots: WordSlots,
    words: Bytes,
    out: Integers,
    line: FtraceLine,
    core: CoreLockWaits,
) -> int:
    at = past_spaces(text, at, end)
    if begins(text, at, end, _STEP):
        # The option --ts-diff of trace-cmd adds the time since the event before.
        at = past_spaces(text, min(find(text, at, end, _STEP_END) + 1, end), end)
    period = past_digits(text, at, end)
    if at < period < end and text[period] == SPACE:
        at = past_spaces(text, period, end)
    last = at
    while last < end and text[last] != SPACE and text[last] != _PAREN:
        last += 1
    event = word(text, at, last, EVENT, slots, words, scan)
    if event == MISSING:
        return NEW_WORD
    at, hint = past_spaces(text, last, end), NONE - line.hints
    if event == SWITCH:
        return _switch(text, at, end, scan, slots, words, out, line, core)
    if event == PRINT:
        return _print(text, at, end, scan, slots, words, out, line)
    if event in (WAKE, WAKE_NEW):
        at = read_woken(text, at, end, line)
        if at < 0:
            return OTHER_LINE
        name = word(text, line.first, line.last, NAME, slots, words, scan)
        if name == MISSING:
            return NEW_WORD
        if line.pid and event == WAKE_NEW:
            _put(out, scan, line, RecordKind.CREATE, line.pid, NONE, NONE, name)
        if line.pid and find(text, at, end, _FAILED) == end:
            _put(out, scan, line, RecordKind.WAKE, line.pid, hint, NONE, name)
    elif event == IRQ_ENTRY:
        irq = integer(text, find(text, at, end, _IRQ) + len(_IRQ), end)
        first = min(find(text, at, end, _NAME) + len(_NAME), end)
        if first == end:
            first = find(text, at, end, _OLD_NAME) + len(_OLD_NAME)
        name = word(text, first, end, HANDLER, slots, words, scan)
        if irq < 0 or name == MISSING:
            return OTHER_LINE if irq < 0 else NEW_WORD
        _put(out, scan, line, RecordKind.INTERRUPT_ENTRY, irq, hint, NONE, name)
    elif event >= VECTOR:
        _put(out, scan, line, RecordKind.INTERRUPT_ENTRY, -event, hint, NONE, event - VECTOR)
    elif event == IRQ_EXIT:
        _put(out, scan, line, RecordKind.INTERRUPT_EXIT, NONE, hint, NONE, NONE)
    elif event == LOSS:
        _put(out, scan, line, RecordKind.LOST, NONE, NONE, NONE, NONE)
    elif event >= BOOST:
        # ftrace spells the end of a system call 'sys_futex -> 0x0'.
        _lock(text, at, end, scan, out, line, core, FUTEX_END if event == FUTEX and text[at] == _DASH else event)
    return PAUSE


@compiled
def scan_lines(
    text: ReadOnly[Bytes],
    scans: StructArray[LineScan],
    slots: WordSlots,
    words: Bytes,
    out: Matrix[Integers],
    lines: StructArray[FtraceLine],
    cores: StructArray[CoreLockWaits],
) -> int:
    """Scans from `at`, and returns why it stopped. Every event gives a record, so that the run's span is known."""
    scan, line = scans[0], lines[0]
    while scan.at < len(text) and scan.rows + 3 <= len(out):
        begin = end = scan.at
        while text[end] != LF:
            end += 1
        scan.stop = end
        while end > begin and text[end - 1] <= SPACE:
            end -= 1
        if end - begin >= len(_CONTINUED) and begins(text, end - len(_CONTINUED), end, _CONTINUED):
            end -= len(_CONTINUED)
        first = past_spaces(text, begin, end)
        # perf does not indent a task's name above a stack, and the name may begin with '#'.
        is_comment = text[begin] == _HASH and text[begin + 1] <= SPACE
        at = -1 if is_comment else read_header(text, first, end, line)
        if at >= 0:
            rows = scan.rows
            stop = _event(text, at, end, scan, slots, words, out, line, cores[line.cpu])
            if stop != PAUSE:
                return stop
            if scan.rows == rows:
                _put(out, scan, line, RecordKind.OTHER, NONE, NONE, NONE, NONE)
            line.counts += line.is_count
            line.times += 1 - line.is_count
        elif first < end and text[begin] != _TAB and not begins(text, first, end, _STACK):
            return OTHER_LINE
        scan.at = scan.stop + 1
    return PAUSE
