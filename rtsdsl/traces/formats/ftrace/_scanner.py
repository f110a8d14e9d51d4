"""Turns the lines of ftrace, trace-cmd and perf into records, in compiled code."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, compiled, helper
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.files._limits import MOST_CORES, MOST_TEXTS
from rtsdsl.traces.kernels.linux import _record_window as hints
from rtsdsl.traces.kernels.linux._waits import BLOCKS_WITHIN, FUTEX_LOCKS, FUTEX_WAITS, KERNEL_LOCK
from rtsdsl.traces.text._lines import (
    LF,
    NEW_WORD,
    NINE,
    OTHER_LINE,
    PAUSE,
    SPACE,
    ZERO,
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


_TAB, _HASH, _OPEN, _CLOSE, _COLON, _POINT, _DASH, _BAR, _PAREN, _B, _C, _E, _X = b"\t#[]:.-|(BCEx"
_PREV_COMM, _PREV_PID, _PREV_STATE = pattern("prev_comm="), pattern(" prev_pid="), pattern(" prev_state=")
_NEXT_COMM, _NEXT_PID, _NEXT_PRIO = pattern("next_comm="), pattern(" next_pid="), pattern(" next_prio=")
_COMM, _PID, _PRIO, _FAILED = pattern("comm="), pattern(" pid="), pattern(" prio="), pattern(" success=0")
_ARROW, _BRACKET, _STACK, _BLANK = pattern("==> "), pattern(" ["), pattern("=> "), pattern(" ")
_IRQ, _NAME, _OLD, _NEW = pattern("irq="), pattern(" name="), pattern("oldprio="), pattern("newprio=")
_US, _SPIN, _OP, _ADDRESS = pattern("us"), pattern("=SPIN"), pattern(" op: "), pattern("uaddr: ")
_PLUS, _DEADLINE, _PREV_DEADLINE = ord("+"), pattern("-1"), pattern(" prev_prio=-1")
# The second of a line's flags says whether a switch has been asked for.
_NO_RESCHED, _RESCHED = ord("."), pattern("nNpbB")
_MUTEX, _PIPE, _AFTER, _CONTINUED = pattern("MUTEX"), pattern("|"), pattern(": "), pattern("\\n\\")


class FtraceLine(Struct):
    """What the scanner knows of the line at hand, and what it has counted of those before."""

    stamp: int = MISSING
    cpu: int
    is_count: int  # the timestamp is a count, and not a time
    counts: int  # how many lines had each kind of timestamp
    times: int
    has_markers: int
    first: int  # where a task's name begins and ends
    last: int
    pid: int
    is_deadline: int
    hints: int


class CoreLockWaits(Struct):
    """What the scanner remembers of the waits for locks on one core."""

    boosted: int = MISSING  # when the running task last lent its priority
    spins: int  # how many spinlocks it contends for


@helper
def _stamp(text: Bytes, at: int, end: int, line: FtraceLine) -> int:
    """Reads a stamp and its colon. Returns where they end, or -1."""
    whole, at = integer(text, at, end), past_digits(text, at, end)
    if whole < 0 or at == end:
        return -1
    line.is_count = 0
    if text[at] == _POINT and whole < LONGEST_TIME // 10**9:
        at, unit, whole = at + 1, 10**8, whole * 10**9
        while at < end and ZERO <= text[at] <= NINE:
            whole += (int(np.int64(text[at])) - ZERO) * unit
            at, unit = at + 1, unit // 10
    elif begins(text, at, end, _US) and whole < LONGEST_TIME // 1000:
        # The latency layout, whose next character marks a long delay.
        at, whole = at + 3, whole * 1000
    else:
        line.is_count = 1
    if at >= end or text[at] != _COLON:
        return -1
    line.stamp = whole
    return at + 1


@helper
def _resched_hints(flag: int) -> int:
    if flag == _NO_RESCHED:
        return hints.STAYS
    for index in range(len(_RESCHED)):
        if flag == _RESCHED[index]:
            return hints.MUST_LEAVE
    return 0


@helper
def _header(text: Bytes, at: int, end: int, line: FtraceLine) -> int:
    """Reads the core and the stamp, whatever the task's name before them holds. Returns where they end, or -1."""
    while at < end - 1:
        mark = text[at]
        at += 1
        if (mark != _OPEN and mark != _DASH) or not ZERO <= text[at] <= NINE:
            continue
        cpu, after = at, past_digits(text, at, end)
        if mark == _DASH:
            # The latency layout: 'name-pid  0d.h1  12us :'.
            cpu = past_spaces(text, after, end)
            if cpu in (after, end) or not ZERO <= text[cpu] <= NINE:
                continue
            after = find(text, cpu, end, _BLANK)
        elif after == end or text[after] != _CLOSE:
            continue
        after = past_spaces(text, after + 1, end)
        done, line.hints = _stamp(text, after, end, line), 0
        if done < 0 and mark == _OPEN and after + 1 < end:
            line.hints = _resched_hints(text[after + 1])
            done = _stamp(text, past_spaces(text, find(text, after, end, _BLANK), end), end, line)
        line.cpu = integer(text, cpu, end)
        if done >= 0 and 0 <= line.cpu < MOST_CORES:
            return done
    return -1


@helper
def _named(text: Bytes, at: int, end: int, comm: Bytes, pid: Bytes, after: Bytes, line: FtraceLine) -> int:
    """Reads 'comm=NAME pid=ID' up to the pattern `after`, or 'NAME:ID [PRIO]'. Returns where that ends, or -1."""
    first = find(text, at, end, comm) + len(comm)
    last = find(text, first, end, pid)
    if last < end:
        line.first, line.last, line.pid = first, last, integer(text, last + len(pid), end)
        done = find(text, last + len(pid), end, after) + len(after)
        line.is_deadline = begins(text, done, end, _DEADLINE) or begins(
            text, past_digits(text, last + len(pid), end), end, _PREV_DEADLINE
        )
        return done if done <= end and line.pid >= 0 else -1
    bracket = find(text, at, end, _BRACKET)
    while bracket < end:
        digits = bracket
        while digits > at and ZERO <= text[digits - 1] <= NINE:
            digits -= 1
        done = past_digits(text, bracket + 3, end)
        is_closed = done < end and text[done] == _CLOSE and text[done + 1] != _COLON
        if at < digits < bracket and text[digits - 1] == _COLON and is_closed:
            line.first, line.last, line.pid = at, digits - 1, integer(text, digits, end)
            line.is_deadline = begins(text, bracket + len(_BRACKET), end, _DEADLINE)
            return done + 1 if line.pid >= 0 else -1
        bracket = find(text, bracket + 1, end, _BRACKET)
    return -1


@helper
def _hexadecimal(text: Bytes, at: int, end: int) -> int:
    value = 0
    while at < end:
        letter = int(np.int64(text[at])) | 32
        if ZERO <= letter <= NINE or 97 <= letter <= 102:
            value = (value * 16 + (letter - ZERO if letter <= NINE else letter - 87)) & (2**59 - 1)
        elif letter != _X:
            break
        at += 1
    return value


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
    at = _named(text, at, end, _PREV_COMM, _PREV_PID, _PREV_STATE, line)
    if at < 0:
        return OTHER_LINE
    pid, first, last, was_deadline = line.pid, line.first, line.last, line.is_deadline
    state = past_spaces(text, at, end)
    state_end = find(text, state, end, _BLANK)
    at = past_spaces(text, state_end, end)
    at += len(_ARROW) if begins(text, at, end, _ARROW) else 0
    if _named(text, at, end, _NEXT_COMM, _NEXT_PID, _NEXT_PRIO, line) < 0:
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
        old = integer(text, find(text, at, end, _OLD) + len(_OLD), end)
        if integer(text, find(text, at, end, _NEW) + len(_NEW), end) < old:
            core.boosted = line.stamp
    elif event == CONTENTION:
        if find(text, at, end, _SPIN) < end and find(text, at, end, _MUTEX) == end:
            core.spins += 1
        else:
            reason, object = WaitReason.FOR_LOCK, KERNEL_LOCK
    elif event == CONTENTION_END and core.spins:
        core.spins -= 1
    elif event == FUTEX:
        operation = _hexadecimal(text, find(text, at, end, _OP) + len(_OP), end) & 127
        if operation in FUTEX_LOCKS:
            reason, object = WaitReason.FOR_LOCK, _hexadecimal(text, find(text, at, end, _ADDRESS) + len(_ADDRESS), end)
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
        at = _named(text, at, end, _COMM, _PID, _PRIO, line)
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
        name = word(text, find(text, at, end, _NAME) + len(_NAME), end, HANDLER, slots, words, scan)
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
    text: Bytes,
    scans: StructArray[LineScan],
    slots: WordSlots,
    words: Bytes,
    out: Integers,
    lines: StructArray[FtraceLine],
    cores: StructArray[CoreLockWaits],
) -> int:
    """Scans from `at`, and returns why it stopped. Every event gives a record, so that the run's span is known."""
    scan, line = scans[0], lines[0]
    while scan.at < len(text) and scan.rows + 2 <= len(out):
        begin = end = scan.at
        while text[end] != LF:
            end += 1
        scan.stop = end
        while end > begin and text[end - 1] <= SPACE:
            end -= 1
        if end - begin >= len(_CONTINUED) and begins(text, end - len(_CONTINUED), end, _CONTINUED):
            end -= len(_CONTINUED)
        first = past_spaces(text, begin, end)
        at = -1 if text[begin] == _HASH else _header(text, first, end, line)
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
