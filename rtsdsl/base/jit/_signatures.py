"""Reads the types of an entry point's arguments from its annotations."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from rtsdsl.base.jit._structs import StructArray

_Array = TypeVar("_Array")

# These mark an array argument of an entry point, and may be nested.
Matrix = Annotated[_Array, "matrix"]  # it has two dimensions
ReadOnly = Annotated[_Array, "read-only"]  # it need not be writable, as a view of bytes is not
Strided = Annotated[_Array, "strided"]  # it need not be contiguous, as a column of a matrix is not


def example_arguments(function: Callable[..., Any]) -> tuple[object, ...]:
    """A value for each of the function's parameters, of the very type that its annotation declares."""
    hints = get_type_hints(function, include_extras=True)
    examples = {name: _example(hints.get(name)) for name in inspect.signature(function).parameters}
    for name, example in examples.items():
        if example is None:
            raise TypeError(
                f"{function.__module__}.{function.__name__} cannot be compiled ahead: annotate '{name}' as an int, "
                "a float, a bool, a numpy number, a StructArray, or an NDArray of one type"
            )
    return tuple(examples.values())


def _example(annotation: Any) -> object:
    annotation, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    if isinstance(annotation, type) and issubclass(annotation, int | float | np.number):
        return annotation() if annotation is bool or not issubclass(annotation, int) else 0
    if (dtype := _element_type(annotation)) is None:
        return None
    shape = (2, 2) if "matrix" in marks else (2,)
    array = np.empty((*shape, 2), dtype)[..., 0] if "strided" in marks else np.empty((0, *shape[1:]), dtype)
    array.flags.writeable = "read-only" not in marks
    return array


def _element_type(annotation: Any) -> np.dtype[Any] | None:
    if not get_args(annotation):
        return None
    element = get_args(annotation)[-1]
    if get_origin(annotation) is StructArray:
        return getattr(element, "layout", None)
    (element,) = get_args(element) or (element,)  # some releases of numpy spell `NDArray[T]` out, with `dtype[T]`
    return np.dtype(element) if isinstance(element, type) and issubclass(element, np.generic) else None
