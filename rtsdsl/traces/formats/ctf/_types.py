"""The types of CTF 1.8. Each reads a field from a cursor, and puts its value into a flat dictionary under its name."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from rtsdsl.traces.decoding._byte_window import DamageError

Fields = dict[str, Any]
# Beside the fields: the latest stamp among them and its width in bits.
STAMP = "(stamp)"
_CODES = {8: "b", 16: "h", 32: "i", 64: "q"}


class CutError(DamageError):
    """A field reaches past the bytes that there are."""


class Cursor:
    """A place in bits. Fields are aligned from `origin`, and end by `end`. `outer` has those of enclosing scopes."""

    __slots__ = ("at", "data", "end", "is_big", "origin", "outer")

    def __init__(self, is_big: bool) -> None:
        self.data = b""
        self.at = self.end = self.origin = 0
        self.is_big = is_big
        self.outer: Sequence[Fields] = ()

    def claim(self, alignment: int, size: int) -> int:
        """Passes over a field, and returns where it begins."""
        at = self.at + (self.origin - self.at) % alignment
        if at + size > self.end:
            raise CutError
        self.at = at + size
        return at

    def look_up(self, fields: Fields, name: str) -> Any:
        for scope in (fields, *self.outer):
            if name in scope:
                return scope[name]
        raise DamageError


class Type:
    alignment = 1

    @property
    def parts(self) -> Sequence[Type]:
        return ()

    @cached_property
    def weight(self) -> int:
        """How many types it is made of."""
        return 1 + sum(part.weight for part in self.parts)

    @cached_property
    def depth(self) -> int:
        return 1 + max((part.depth for part in self.parts), default=0)

    def read(self, cursor: Cursor, fields: Fields, name: str) -> None:
        raise NotImplementedError


@dataclass
class Integer(Type):
    """Also stands for a floating-point number, whose value is never needed."""

    size: int
    alignment: int = 1
    is_signed: bool = False
    is_big: bool | None = None  # None: as the trace
    is_stamp: bool = False

    def read(self, cursor: Cursor, fields: Fields, name: str) -> None:
        at, size = cursor.claim(self.alignment, self.size), self.size
        raw = cursor.data[at >> 3 : (at + size + 7) >> 3]
        if cursor.is_big if self.is_big is None else self.is_big:
            value = int.from_bytes(raw, "big") >> (-(at + size) & 7)
        else:
            value = int.from_bytes(raw, "little") >> (at & 7)
        value &= (1 << size) - 1
        fields[name] = value - (value >> (size - 1) << size) if self.is_signed else value
        if self.is_stamp or name == "timestamp":
            fields[STAMP] = value, size


@dataclass
class Enumeration(Type):
    container: Integer
    ranges: Sequence[tuple[str, int, int]]

    def __post_init__(self) -> None:
        self.alignment = self.container.alignment

    def read(self, cursor: Cursor, fields: Fields, name: str) -> None:
        self.container.read(cursor, fields, name)
        fields[f"({name})"] = self

    def label(self, value: int) -> str | None:
        for label, low, high in self.ranges:
            if low <= value <= high:
                return label
        return None


class String(Type):
    alignment = 8

    def read(self, cursor: Cursor, fields: Fields, name: str) -> None:
        begin = cursor.claim(8, 0) >> 3
        end = cursor.data.find(b"\0", begin, cursor.end >> 3)
        if end < 0:
            raise CutError
        fields[name], cursor.at = cursor.data[begin:end], 8 * end + 8


@dataclass
class Array(Type):
    """An array of bytes gives them. The elements of any other are passed over."""

    element: Type
    length: int | str  # or the name of the field that has it

    def __post_init__(self) -> None:
        self.alignment = self.element.alignment

    @property
    def parts(self) -> Sequence[Type]:
        return (self.element,)

    @property
    def has_bytes(self) -> bool:
        return isinstance(self.element, Integer) and self.element.size == self.element.alignment == 8

    def read(self, cursor: Cursor, fields: Fields, name: str) -> None:
        element = self.element
        length = self.length if isinstance(self.length, int) else cursor.look_up(fields, self.length)
        if not isinstance(length, int) or length < 0:
            raise DamageError
        if isinstance(element, Integer) and element.size % element.alignment == 0:
            at = cursor.claim(element.alignment, length * element.size)
            if self.has_bytes:
                fields[name] = cursor.data[at >> 3 : cursor.at >> 3]
            return
        cursor.claim(self.alignment, 0)
        for _ in range(length):
            before = cursor.at
            element.read(cursor, fields, "")
            if cursor.at == before:
                break


@dataclass
class Variant(Type):
    tag: str
    options: Mapping[str, Type]

    @property
    def parts(self) -> Sequence[Type]:
        return list(self.options.values())

    def read(self, cursor: Cursor, fields: Fields, name: str) -> None:
        label = cursor.look_up(fields, f"({self.tag})").label
        tag = cursor.look_up(fields, self.tag)
        if not isinstance(tag, int) or (chosen := label(tag)) not in self.options:
            raise DamageError
        self.options[chosen].read(cursor, fields, chosen)


@dataclass
class Structure(Type):
    members: Sequence[tuple[str, Type]] = ()
    alignment: int = 1

    def __post_init__(self) -> None:
        self.alignment = max([self.alignment, *(type.alignment for _, type in self.members)])

    @property
    def parts(self) -> Sequence[Type]:
        return [type for _, type in self.members]

    @cached_property
    def _steps(self) -> list[tuple[Callable[[Cursor, Fields, str], None], str]]:
        steps: list[tuple[Callable[[Cursor, Fields, str], None], str]] = []
        for is_plain, group in groupby(self.members, lambda member: bool(_code(*member))):
            members = list(group)
            steps += [(_Plain(members).read, "")] if is_plain else [(type.read, name) for name, type in members]
        return steps

    def read(self, cursor: Cursor, fields: Fields, name: str = "") -> None:
        cursor.claim(self.alignment, 0)
        for read, member in self._steps:
            read(cursor, fields, member)


class _Plain:
    """Members of whole bytes that follow each other, read in one step."""

    def __init__(self, members: list[tuple[str, Type]]) -> None:
        self._names = [name for name, _ in members]
        self._layouts = [struct.Struct(order + "".join(_code(*member) for member in members)) for order in "<>"]

    def read(self, cursor: Cursor, fields: Fields, _: str) -> None:
        layout = self._layouts[cursor.is_big]
        values = layout.unpack_from(cursor.data, cursor.claim(8, 8 * layout.size) >> 3)
        fields.update(zip(self._names, values, strict=True))


def _code(name: str, type: Type) -> str:
    """The member in the notation of the module struct, if it can be read so."""
    if isinstance(type, Array) and type.has_bytes and isinstance(type.length, int) and type.length < 2**16:
        return f"{type.length}s"
    if isinstance(type, Integer) and type.alignment == 8 and type.is_big is None and not type.is_stamp:
        code = _CODES.get(type.size, "") if name != "timestamp" else ""
        return code if type.is_signed else code.upper()
    return ""
