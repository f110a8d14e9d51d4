"""Parses the metadata of a CTF 1.8 trace, which is in the language TSDL."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

from rtsdsl.base.errors import TraceError
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.ctf._classes import (
    DEEPEST,
    HEAVIEST,
    ClockClass,
    CtfMetadata,
    EventClass,
    StreamClass,
    clock_class,
    metadata_error,
    only_clock,
)
from rtsdsl.traces.formats.ctf._types import (
    ArrayType,
    EnumerationType,
    FieldType,
    IntegerType,
    StringType,
    StructureType,
    VariantType,
)

_TOKEN = re.compile(r'/\*.*?(?:\*/|\Z)|//[^\n]*|(\w+|"(?:[^"\\\n]|\\.)*+"?|:=|\.\.\.|[^\s\0])', re.DOTALL)
_NUMBER = re.compile(r"(0[xX][0-9a-fA-F]{1,16}|0[0-7]{0,22}|[1-9][0-9]{0,19})[uUlL]*")
_BLOCKS = ("trace", "env", "clock", "stream", "event", "callsite")
# The entries between a pair of braces.
_Block = dict[str, int | str | FieldType]
_EMPTY = StructureType()
_LONGEST_NUMBER_TYPE = 40  # in tokens; a longer one is parsed each time


class TsdlParser:
    """Turns the text of the metadata into the classes that it declares."""

    def __init__(self, source: TraceSource, text: str) -> None:
        self._source, self._text = source, text
        self._tokens: list[str] = [*filter(None, _TOKEN.findall(text)), ""]
        self._token, self._place = self._tokens[0], 0
        self._number_types: dict[tuple[str, ...], IntegerType] = {}  # by their tokens
        self._scopes: list[dict[str, FieldType]] = [{}]

    def metadata(self) -> CtfMetadata:
        blocks: dict[str, list[_Block]] = {name: [] for name in _BLOCKS}
        while self._token:
            if self._token in _BLOCKS:
                kind = self._next()
                blocks[kind].append(self._block())
                self._expect(";")
            else:
                self._declaration()
        if not blocks["trace"]:
            raise self._error("it has no block 'trace'")
        scopes = ("packet.context", "event.header", "event.context")
        streams = {
            self._integer(block, "id", 0): StreamClass(*(self._structure_of(block, scope) for scope in scopes))
            for block in blocks["stream"] or [{}]
        }
        for block in blocks["event"]:
            if (stream := streams.get(self._integer(block, "stream_id", next(iter(streams))))) is None:
                raise self._error("an event belongs to a stream that is not declared")
            event = EventClass(
                str(block.get("name")), *(self._structure_of(block, key) for key in ("context", "fields"))
            )
            stream.events[self._integer(block, "id", 0)] = event
        clock = only_clock(self._source, [self._clock(block) for block in blocks["clock"]])
        trace = blocks["trace"][0]
        is_big = trace.get("byte_order") in ("be", "network")
        return CtfMetadata(is_big, clock, self._structure_of(trace, "packet.header"), streams)

    def _clock(self, block: _Block) -> ClockClass:
        seconds, steps = (self._integer(block, key, 0) for key in ("offset_s", "offset"))
        return clock_class(self._integer(block, "freq", 10**9), seconds, steps, str(block.get("uuid", "")))

    def _block(self) -> _Block:
        """Parses entries 'name = value;' and 'name := type;' between braces."""
        entries: _Block = {}
        self._open()
        while not self._accept("}"):
            if self._token in ("typealias", "typedef"):
                self._declaration()
                continue
            name = self._path()
            if self._accept(":="):
                entries[name] = self._type()
            else:
                self._expect("=")
                entries[name] = self._value()
            self._expect(";")
        self._scopes.pop()
        return entries

    def _declaration(self) -> list[tuple[str, FieldType]]:
        """Parses a declaration up to its semicolon, and returns the fields that it declares."""
        if self._accept("typealias"):
            type = self._type()
            self._expect(":=")
            self._scopes[-1][" ".join(self._words())] = type
            self._expect(";")
            return []
        is_typedef = self._accept("typedef")
        type, name = self._type_and_name()
        members = []
        while name:
            members.append((name, self._arrays(type)))
            name = self._next() if self._accept(",") else ""
        self._expect(";")
        if is_typedef:
            self._scopes[-1].update(members)
        return [] if is_typedef else [(name.removeprefix("_"), type) for name, type in members]

    def _type_and_name(self) -> tuple[FieldType, str]:
        if type := self._spelt_type():
            return type, " ".join(self._words())
        *alias, name = self._words() or [""]
        return self._named(" ".join(alias)), name

    def _type(self) -> FieldType:
        return self._spelt_type() or self._named(" ".join(self._words()))

    def _spelt_type(self) -> FieldType | None:
        """Parses a type if it begins with a keyword."""
        self._accept("const")
        if self._token in ("integer", "floating_point"):
            return self._known_number_type()
        if self._accept("string"):
            if self._token == "{":
                self._block()
            return StringType()
        if self._token not in ("struct", "variant", "enum"):
            return None
        keyword = self._next()
        name = f"{keyword} {self._next()}" if self._token.isidentifier() else ""
        tag = self._reference("<", ">") if keyword == "variant" and self._token == "<" else None
        type: FieldType
        if self._token not in ("{", ":"):
            type = self._named(name)
            return replace(type, tag=str(tag)) if tag and isinstance(type, VariantType) else type
        if keyword == "enum":
            type = self._enumeration()
        elif keyword == "variant":
            type = VariantType(str(tag), dict(self._members()))
        else:
            members = self._members()
            type = StructureType(members, self._alignment(self._reference("(", ")")) if self._accept("align") else 1)
        self._scopes[-1][name or "(unnamed)"] = self._checked(type)
        return type

    def _known_number_type(self) -> IntegerType:
        """LTTng spells out a few such types thousands of times, so each is parsed once."""
        begin, ahead = self._place, self._tokens[self._place : self._place + _LONGEST_NUMBER_TYPE]
        spelling = tuple(ahead[: ahead.index("}") + 1]) if "}" in ahead else ()
        if type := self._number_types.get(spelling):
            self._place += len(spelling) - 1
            self._next()
            return type
        type = self._number_type(self._next())
        if self._place == begin + len(spelling) and ":=" not in spelling:
            self._number_types[spelling] = type
        return type

    def _number_type(self, keyword: str) -> IntegerType:
        block = self._block()
        keys = ("size",) if keyword == "integer" else ("exp_dig", "mant_dig")
        size = sum(self._integer(block, key, 0) for key in keys)
        if not 0 < size <= 1024:
            raise self._error("a number's size is not from 1 to 1,024 bits")
        order = block.get("byte_order", "native")
        return IntegerType(
            size,
            self._alignment(block.get("align", 1 if size % 8 else 8)),
            block.get("signed") in (1, "true", "TRUE"),
            None if order == "native" else order != "le",
            "map" in block,
        )

    def _enumeration(self) -> EnumerationType:
        self._scopes.append({})
        self._check_depth()
        container = self._type() if self._accept(":") else self._named("int")
        self._scopes.pop()
        if not isinstance(container, IntegerType):
            raise self._error("an enumeration is not of an integer")
        ranges, high = [], -1
        self._expect("{")
        while not self._accept("}"):
            label = str(self._value()).removeprefix("_")
            low = self._number() if self._accept("=") else high + 1
            high = self._number() if self._accept("...") else low
            ranges.append((label, low, high))
            if self._token != "}":
                self._expect(",")
        return EnumerationType(container, ranges)

    def _members(self) -> list[tuple[str, FieldType]]:
        members = []
        self._open()
        while not self._accept("}"):
            members += self._declaration()
        self._scopes.pop()
        return members

    def _arrays(self, type: FieldType) -> FieldType:
        lengths = []
        while self._token == "[":
            lengths.append(self._reference("[", "]"))
        for length in reversed(lengths):
            type = self._checked(ArrayType(type, length))
        return type

    def _reference(self, opening: str, closing: str) -> int | str:
        """Parses a count or a field's name. Fields are looked up by the last part of their path."""
        self._expect(opening)
        value = self._value()
        if isinstance(value, int) and value < 0:
            raise self._error("a length is negative")
        self._expect(closing)
        return value if isinstance(value, int) else value.rpartition(".")[2].removeprefix("_")

    def _value(self) -> int | str:
        if self._token.startswith('"'):
            return self._next().strip('"')
        return self._path() if self._token.isidentifier() else self._number()

    def _number(self) -> int:
        sign = -1 if self._accept("-") else 1
        self._accept("+")
        if not (number := _NUMBER.fullmatch(self._token)):
            raise self._unexpected("a number")
        self._next()
        return sign * int(number[1], 8 if number[1].startswith("0") and number[1].isdigit() else 0)

    def _path(self) -> str:
        parts: list[str] = []
        while not parts or self._accept("."):
            if not self._token.isidentifier():
                raise self._unexpected("a name")
            parts.append(self._next())
        return ".".join(parts)

    def _words(self) -> list[str]:
        words = []
        while self._token.isidentifier() or self._token == "*":
            words.append(self._next())
        return [word for word in words if word != "const"]

    def _named(self, name: str) -> FieldType:
        for scope in reversed(self._scopes):
            if name in scope:
                return scope[name]
        raise self._error(f"the type '{name[:60]}' is not declared") if name else self._unexpected("a type")

    def _integer(self, block: _Block, key: str, default: int) -> int:
        if not isinstance(value := block.get(key, default), int):
            raise self._error(f"'{key}' is not a number")
        return value

    def _structure_of(self, block: _Block, key: str) -> StructureType:
        if not isinstance(type := block.get(key, _EMPTY), StructureType):
            raise self._error(f"'{key}' is not a structure")
        return type

    def _alignment(self, bits: object) -> int:
        if not isinstance(bits, int) or bits.bit_count() != 1 or bits < 0:
            raise self._error("an alignment is not a power of two")
        return bits

    def _checked(self, type: FieldType) -> FieldType:
        if type.depth > DEEPEST or type.weight > HEAVIEST:
            raise self._error(f"a type is past the limit of {DEEPEST} levels or {HEAVIEST:,} fields")
        return type

    def _open(self) -> None:
        self._expect("{")
        self._scopes.append({})
        self._check_depth()

    def _check_depth(self) -> None:
        if len(self._scopes) > DEEPEST:
            raise self._error(f"it nests past the limit of {DEEPEST} levels")

    def _next(self) -> str:
        self._place += self._place + 1 < len(self._tokens)
        token, self._token = self._token, self._tokens[self._place]
        return token

    def _accept(self, token: str) -> bool:
        return self._token == token and bool(self._next())

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._unexpected(f"'{token}'")

    def _unexpected(self, wanted: str) -> TraceError:
        return self._error(f"{wanted} is expected, not " + (f"'{self._token[:40]}'" if self._token else "its end"))

    def _error(self, cause: str) -> TraceError:
        starts = (match.start() for match in _TOKEN.finditer(self._text) if match[1])
        start = next(islice(starts, self._place, None), len(self._text))
        return metadata_error(self._source, self._text.count("\n", 0, start) + 1, cause)
