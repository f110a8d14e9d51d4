"""Defines the types of fields that the metadata of a CTF trace can declare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property


class FieldType:
    """A type that the metadata declares. Alignments and sizes are in bits."""

    alignment = 1

    @property
    def parts(self) -> Sequence[FieldType]:
        return ()

    @cached_property
    def weight(self) -> int:
        """The number of types that it is made of."""
        return 1 + sum(part.weight for part in self.parts)

    @cached_property
    def depth(self) -> int:
        return 1 + max((part.depth for part in self.parts), default=0)


@dataclass
class IntegerType(FieldType):
    """An integer of any width. It also stands for a floating-point number, whose value is never needed."""

    size: int
    alignment: int = 1
    is_signed: bool = False
    is_big: bool | None = None  # None: as the trace
    is_stamp: bool = False
    other_names: tuple[str, ...] = ()  # it is stored under these too


class VariableIntegerType(IntegerType):
    """An integer in LEB128, which has seven bits in each of as many bytes as it needs."""


@dataclass
class EnumerationType(FieldType):
    """An integer with labels for ranges of its values."""

    container: IntegerType
    ranges: Sequence[tuple[str, int, int]]

    def __post_init__(self) -> None:
        self.alignment = self.container.alignment


@dataclass
class StringType(FieldType):
    """Text that ends with a zero. Each of its units has so many bytes."""

    unit: int = 1
    alignment = 8


@dataclass
class ArrayType(FieldType):
    """An array or a sequence. One of bytes is stored as text, and the elements of any other are passed over."""

    element: FieldType
    length: int | str  # or the name of the field that has it
    alignment: int = 1

    def __post_init__(self) -> None:
        self.alignment = max(self.alignment, self.element.alignment)

    @property
    def parts(self) -> Sequence[FieldType]:
        return (self.element,)


@dataclass
class VariantType(FieldType):
    """One of several types, chosen by the label of the earlier field `tag`."""

    tag: str
    options: Mapping[str, FieldType]

    @property
    def parts(self) -> Sequence[FieldType]:
        return list(self.options.values())


@dataclass
class SelectedType(FieldType):
    """One of several types, or perhaps none, chosen by the range that the earlier field `selector` lies in."""

    selector: str
    options: Sequence[tuple[Sequence[tuple[int, int]], FieldType]]
    is_optional: bool

    @property
    def parts(self) -> Sequence[FieldType]:
        return [type for _, type in self.options]


@dataclass
class StructureType(FieldType):
    """Fields that follow each other. Each is stored under its own name."""

    members: Sequence[tuple[str, FieldType]] = ()
    alignment: int = 1

    def __post_init__(self) -> None:
        self.alignment = max([self.alignment, *(type.alignment for _, type in self.members)])

    @property
    def parts(self) -> Sequence[FieldType]:
        return [type for _, type in self.members]
