"""Splits the rows of BTF into numbers, in compiled code."""

from __future__ import annotations

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, ReadOnly, StructArray, compiled, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.traces.text._lines import (
    LF,
    NEW_WORD,
    OTHER_LINE,
    PAUSE,
    SPACE,
    LineScan,
    integer,
    past_digits,
    past_spaces,
    word,
)
from rtsdsl.traces.text._words import Bytes, WordSlots

# The columns of a row, which are also the fields of words. `VALUE` is a note that is an integer, or else MISSING.
COLUMNS = TIME, SOURCE, INSTANCE, TYPE, TARGET, EVENT, NOTE, VALUE, NOTE_AT, NOTE_END = range(10)

# The numbers of types. Rows of the first two are not looked at further.
UNKNOWN, IGNORED, TASK, RUNNABLE, SEMAPHORE, STIMULUS, SIGNAL = range(-1, 6)

_COMMA, _QUOTE, _DASH = b',"-'


@helper
def _cell(text: Bytes, edges: Integers, index: int) -> tuple[int, int]:
    """Returns where a cell begins and ends, without its padding and quotes."""
    end = edges[index + 1]
    begin = past_spaces(text, edges[index] + 1, end)
    while end > begin and text[end - 1] <= SPACE:
        end -= 1
    if end - begin >= 2 and text[begin] == _QUOTE and text[end - 1] == _QUOTE:
        return begin + 1, end - 1
    return begin, end


@helper
def _word(text: Bytes, edges: Integers, index: int, field: int, slots: WordSlots, words: Bytes, scan: LineScan) -> int:
    begin, end = _cell(text, edges, index)
    return word(text, begin, end, field, slots, words, scan)


@helper
def _number(text: Bytes, edges: Integers, index: int) -> int:
    begin, end = _cell(text, edges, index)
    digits = begin + 1 if begin < end and text[begin] == _DASH else begin
    value = integer(text, digits, end)
    if value < 0 or past_digits(text, digits, end) < end:
        return MISSING
    return value if digits == begin else -value


@compiled
def scan_lines(
    text: ReadOnly[Bytes],
    scans: StructArray[LineScan],
    slots: WordSlots,
    words: Bytes,
    out: Matrix[Integers],
    edges: Integers,
    wanted: int,
) -> int:
    """Scans from `at`, and returns why it stopped. Bit t of `wanted` is set if rows of type t are to be split.

    A note is a word only where the target's number is odd, since the notes of other targets may have no end.
    """
    scan = scans[0]
    while scan.at < len(text) and scan.rows < len(out):
        end, cells = scan.at, 1
        edges[0] = end - 1
        while text[end] != LF:
            if text[end] == _COMMA and cells < 8:
                edges[cells] = end
                cells += 1
            end += 1
        scan.stop = edges[cells] = end
        if cells == 7:
            edges[8] = end
        if cells < 7 and past_spaces(text, scan.at, end) == end:
            scan.at = end + 1
            continue
        row = scan.rows
        time = _number(text, edges, 0) if cells >= 7 else MISSING
        if time < 0:
            return OTHER_LINE
        type = _word(text, edges, 3, TYPE, slots, words, scan)
        if type in (MISSING, UNKNOWN):
            return NEW_WORD if type == MISSING else OTHER_LINE
        out[row, TIME], out[row, TYPE] = time, IGNORED
        if wanted >> type & 1:
            event = _word(text, edges, 6, EVENT, slots, words, scan)
            if event == NONE and type != TASK:
                event = 0
            source = MISSING if event == MISSING else _word(text, edges, 1, SOURCE, slots, words, scan)
            target = MISSING if source == MISSING else _word(text, edges, 4, TARGET, slots, words, scan)
            if target == MISSING:
                return NEW_WORD
            if event == NONE or target == NONE:
                return OTHER_LINE
            note = _word(text, edges, 7, NOTE, slots, words, scan) if target & 1 else NONE
            if note == MISSING:
                return NEW_WORD
            out[row, TYPE], out[row, EVENT], out[row, SOURCE] = type, event, source
            out[row, TARGET], out[row, NOTE] = target >> 1, note
            out[row, INSTANCE], out[row, VALUE] = _number(text, edges, 5), _number(text, edges, 7)
            out[row, NOTE_AT], out[row, NOTE_END] = _cell(text, edges, 7)
        scan.rows, scan.at = row + 1, end + 1
    return PAUSE
