"""Turns the types that a CTF trace declares into instructions. Only what occurs in the streams is turned."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from rtsdsl.base.jit import grown
from rtsdsl.traces.decoding._identities import Numbering
from rtsdsl.traces.decoding._spellings import Namer, Spellings
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.ctf._classes import HEAVIEST, CtfMetadata, EventClass, StreamClass
from rtsdsl.traces.formats.ctf._instructions import (
    EVENT,
    HEADER,
    HIGHEST,
    LONGEST_ARRAY,
    NO_FIELD,
    PACKET,
    SCOPES,
    STAMP,
    STAMP_SIZE,
    Field,
    Instruction,
    Kind,
    Op,
)
from rtsdsl.traces.formats.ctf._types import (
    ArrayType,
    EnumerationType,
    FieldType,
    IntegerType,
    SelectedType,
    StringType,
    StructureType,
    VariableIntegerType,
    VariantType,
)

_MOST_INSTRUCTIONS = 5 * HEAVIEST
_WIDEST_ALIGNMENT = 2**60


@dataclass(frozen=True)
class Number:
    """A column with an event's integer, plus a constant. One of 2**63 or more keeps its low 63 bits."""

    field: str
    plus: int = 0


@dataclass(frozen=True)
class Text:
    """A column with the number that a `Namer` gives for an event's text."""

    field: str
    namer: Namer


# What a reader wants in the row of one kind of event, by column. An integer stands for itself.
Columns = Mapping[int, int | Number | Text]
# Is given an event's name, and the names of its fields in order.
ColumnChooser = Callable[[str, Sequence[str]], Columns]
# The enumerations that are stored under each name, with their numbers.
_Enumerations = defaultdict[str, dict[int, EnumerationType]]


class Program:
    """The instructions for one trace, and the fields that they store. Both arrays are replaced as they grow."""

    def __init__(self, source: TraceSource, metadata: CtfMetadata, choose: ColumnChooser) -> None:
        self.code, self.fields = Instruction.array(64), Field.array(64)
        self.spellings = Spellings()
        self.event_names: dict[int, str] = {}  # by address
        self._source, self._is_big, self._choose = source, metadata.is_big, choose
        self._size, self._scope = 0, PACKET
        self._names: Numbering[str] = Numbering()
        self._stored: dict[str, None] = {}  # the names in the part at hand
        self._enumerations: _Enumerations = defaultdict(dict)
        self._outer_enumerations: _Enumerations = defaultdict(dict)  # those of all headers
        self._addresses: dict[tuple[int, int, int], int] = {}  # by scope, and by the identity of a stream and a part

    def field(self, name: str, scope: int) -> int:
        """Returns the index of a field."""
        index = len(SCOPES) * self._names(name) + scope
        if index + len(SCOPES) > len(self.fields):
            self.fields = grown(self.fields, 2 * index)
        return index

    def of_packet(self, part: StructureType) -> int:
        """Returns the address for a packet's header or context."""
        if (key := (PACKET, 0, id(part))) not in self._addresses:
            self._addresses[key] = self._begin(PACKET)
            self._read(part, "")
            self._emit(Op.END)
        return self._addresses[key]

    def of_header(self, stream: StreamClass) -> int:
        """Returns the address for the header of a stream's events."""
        if (key := (HEADER, id(stream), 0)) not in self._addresses:
            self._addresses[key] = self._begin(HEADER)
            self._emit(Op.SET, field=self.field("id", HEADER), value=0)
            self._read(stream.event_header, "")
            self._emit(Op.DISPATCH, source=self.field("id", HEADER))
        return self._addresses[key]

    def of_event(self, stream: StreamClass, event: EventClass) -> int:
        """Returns the address for what follows an event's header."""
        if (key := (EVENT, id(stream), id(event))) not in self._addresses:
            address = self._addresses[key] = self._begin(EVENT)
            self.event_names[address] = event.name
            for part in (stream.event_context, event.context, event.payload):
                if part.members:
                    self._read(part, "")
            for column, wanted in self._choose(event.name, list(self._stored)).items():
                self._put(column, wanted)
            self._emit(Op.NEXT_EVENT, value=address)
        return self._addresses[key]

    def _begin(self, scope: int) -> int:
        self._scope, self._stored = scope, {}
        self._enumerations = defaultdict(dict) if scope == EVENT else self._outer_enumerations
        return self._size

    def _emit(self, op: Op, **operands: int) -> int:
        if self._size == _MOST_INSTRUCTIONS:
            cause = f"the events in the trace have more than the limit of {_MOST_INSTRUCTIONS:,} fields in all"
            raise self._source.error(cause, "enable fewer events")
        if self._size == len(self.code):
            self.code = grown(self.code, 2 * self._size)
        instruction = self.code[self._size]
        instruction.op = op
        for name, operand in operands.items():
            setattr(instruction, name, operand)
        self._size += 1
        return self._size - 1

    def _land(self, jumps: Iterable[int]) -> None:
        """Makes the next instruction the target of these."""
        for jump in jumps:
            self.code[jump].target = self._size

    def _store(self, name: str) -> int:
        self._stored[name] = None
        return self.field(name, self._scope)

    def _put(self, column: int, wanted: int | Number | Text) -> None:
        assert STAMP < column < STAMP_SIZE
        if isinstance(wanted, Text):
            role = self.spellings.role(wanted.namer)
            self._emit(Op.PUT_TEXT, target=column, source=self.field(wanted.field, EVENT), value=role)
        elif isinstance(wanted, Number):
            self._emit(Op.PUT_NUMBER, target=column, source=self.field(wanted.field, EVENT), value=wanted.plus)
        else:
            self._emit(Op.PUT_NUMBER, target=column, value=wanted)

    def _read(self, type: FieldType, name: str) -> None:
        match type:
            case IntegerType():
                self._read_integer(type, name)
            case EnumerationType():
                self._read_integer(type.container, name)
                # A variant finds here which labels its tag has.
                self._enumerations[name][self._size] = type
                self._emit(Op.SET, field=self.field(f"({name})", self._scope), value=self._size)
            case StringType():
                self._emit(Op.STRING, field=self._store(name), size=type.unit)
            case ArrayType():
                self._read_array(type, name)
            case VariantType():
                self._read_variant(type)
            case SelectedType():
                options = [(self._cases(type.selector, ranges), name, option) for ranges, option in type.options]
                self._read_options(options, [self._emit(Op.JUMP if type.is_optional else Op.FAIL)])
            case StructureType():
                self._align(type)
                for member, part in type.members:
                    self._read(part, member)

    def _align(self, type: FieldType) -> None:
        if type.alignment > 1:
            self._emit(Op.ARRAY, alignment=min(type.alignment, _WIDEST_ALIGNMENT))

    def _read_integer(self, type: IntegerType, name: str) -> None:
        field = self._store(name)
        self._emit(
            Op.VARIABLE_INTEGER if isinstance(type, VariableIntegerType) else Op.INTEGER,
            field=field,
            size=type.size,
            alignment=min(type.alignment, _WIDEST_ALIGNMENT),
            is_signed=type.is_signed,
            is_big=self._is_big if type.is_big is None else type.is_big,
            is_stamp=self._scope == HEADER and (type.is_stamp or name == "timestamp"),
        )
        for other in type.other_names:
            self._emit(Op.COPY, field=self._store(other), source=field)

    def _read_array(self, array: ArrayType, name: str) -> None:
        element, alignment = array.element, min(array.alignment, _WIDEST_ALIGNMENT)
        if isinstance(array.length, int):
            length = {"value": min(array.length, LONGEST_ARRAY)}
        else:
            length = {"source": self.field(array.length, self._scope)}
        if type(element) is IntegerType and element.size % element.alignment == 0:
            field = self._store(name) if element.size == alignment == 8 else NO_FIELD
            self._emit(Op.ARRAY, field=field, size=element.size, alignment=alignment, **length)
        else:
            self._align(array)
            repeat = self._emit(Op.REPEAT, **length)
            self._read(element, "")
            self._emit(Op.AGAIN, target=repeat)
            self._land([repeat])

    def _read_variant(self, variant: VariantType) -> None:
        tag, by_label = variant.tag, defaultdict[str, list[int]](list)
        for number, enumeration in (self._outer_enumerations[tag] | self._enumerations[tag]).items():
            is_this, is_other = self._cases(f"({tag})", [(number, number)]), self._emit(Op.JUMP)
            self._land(is_this)
            for label, low, high in enumeration.ranges:
                by_label[label] += self._cases(tag, [(low, high)])
            self._emit(Op.FAIL)
            self._land([is_other])
        self._land(case for label, cases in by_label.items() if label not in variant.options for case in cases)
        self._emit(Op.FAIL)
        self._read_options([(by_label[label], label, option) for label, option in variant.options.items()], [])

    def _read_options(self, options: Iterable[tuple[list[int], str, FieldType]], ends: list[int]) -> None:
        """Each option has the cases that choose it, its name and its type. `ends` jump past all of them."""
        for cases, name, type in options:
            self._land(cases)
            self._read(type, name)
            ends.append(self._emit(Op.JUMP))
        self._land(ends)

    def _cases(self, name: str, ranges: Iterable[tuple[int, int]]) -> list[int]:
        """Returns jumps, of which one is taken if a field lies in any of these ranges."""
        source, cases = self.field(name, self._scope), []
        for low, high in ranges:
            for kind, lowest, offset in ((Kind.NUMBER, -HIGHEST - 1, 0), (Kind.HUGE, 0, 2**63)):
                first, last = max(low - offset, lowest), min(high - offset, HIGHEST)
                if first <= last:
                    cases.append(self._emit(Op.CASE, source=source, kind=kind, value=first, high=last))
        return cases
