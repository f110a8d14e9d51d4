"""Declares the state of compiled code as classes, so that numba sees numpy records and mypy sees typed fields."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, SupportsIndex, TypeVar, cast

import numpy as np

from rtsdsl.base.arrays import Integers

if TYPE_CHECKING:  # mypy then accepts only the declared fields
    _Scalar = object
else:
    _Scalar = np.void

_Struct = TypeVar("_Struct", bound="Struct", covariant=True)

# Arrays whose size is a power of two would all begin in one set of the processor's cache, and evict each other.
_PADDING_AFTER_AN_ARRAY = (np.int64, (32,))


class StructArray(Protocol[_Struct]):
    """A numpy array of structs. An element is a view, so assigning to its fields changes the array."""

    def __getitem__(self, index: SupportsIndex, /) -> _Struct: ...

    def __setitem__(self, index: SupportsIndex, struct: Struct, /) -> None: ...

    def __iter__(self) -> Iterator[_Struct]: ...

    def __len__(self) -> int: ...


class _Field:
    """Makes a field an attribute in Python, as it is in compiled code."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, struct: Any, owner: type) -> Any:
        return self if struct is None else struct[self.name]

    def __set__(self, struct: Any, value: Any) -> None:
        struct[self.name] = value


class Struct(_Scalar):
    """The base of a numpy record type that is declared like a dataclass. Its instances are the elements of `array`.

    Each annotation is a field, whose first value is its default or else 0. A `float` is a float64, `Annotated[T, D]`
    has the numpy type D, and any other field is an int64: an integer, a flag or an IntEnum.
    """

    layout: ClassVar[np.dtype[Any]]
    _fields: ClassVar[list[tuple[str, Any]]] = []
    _defaults: ClassVar[dict[str, int]] = {}
    _first: ClassVar[np.ndarray | None]

    def __init_subclass__(cls) -> None:
        cls._fields, cls._defaults, cls._first = list(cls._fields), dict(cls._defaults), None
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            if hasattr(annotation, "__metadata__"):
                dtype = np.dtype(annotation.__metadata__[0])
            else:
                dtype = np.dtype(np.float64 if annotation is float else np.int64)
            cls._fields.append((name, dtype))
            if dtype.shape:
                cls._fields.append((f"after_{name}", _PADDING_AFTER_AN_ARRAY))
            if name in vars(cls):
                cls._defaults[name] = vars(cls)[name]
            setattr(cls, name, _Field(name))
        cls.layout = np.dtype((cls, np.dtype(cls._fields, align=True)))

    @classmethod
    def array(cls, count: int = 1) -> StructArray[Self]:
        """A new array of `count` structs with their first values."""
        return cast("StructArray[Self]", cls._bytes(count).view(cls.layout))

    @classmethod
    def _bytes(cls, count: int) -> np.ndarray:
        """Numpy copies and joins plain bytes far faster than records."""
        if cls._first is None:
            first = np.zeros(1, cls.layout)
            for name, value in cls._defaults.items():
                first[name] = value
            cls._first = first.view(np.uint8)[None]
        return cls._first.repeat(count, axis=0).ravel()


def grown(structs: StructArray[_Struct], count: int) -> StructArray[_Struct]:
    """The array itself if it has `count` structs; else a copy with new structs added up to that count."""
    if count <= len(structs):
        return structs
    array: Any = structs
    return np.concatenate([array.view(np.uint8), array.dtype.type._bytes(count - len(array))]).view(array.dtype)


def column(structs: StructArray[Struct], field: int) -> Integers:
    """A view of one field of all structs. The field is given through its class, as in `column(tasks, Task.start)`."""
    array: Any = structs
    return array[field.name]  # type: ignore[attr-defined]


def as_integers(structs: StructArray[Struct]) -> Integers:
    """A view with a row for each struct, whose fields must all be int64. It is far faster to copy than the structs."""
    array: Any = structs
    return array.view(np.int64).reshape(len(array), -1)
