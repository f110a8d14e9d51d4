"""Hashes a value by its pickle, which holds all of it. So a new field is part of a key without anyone's care."""

from __future__ import annotations

import hashlib
import pickle
from types import SimpleNamespace

import numpy as np

from rtsdsl.base.progress import Progress

_PLAIN = frozenset((bool, int, float, str, bytes, tuple, list, dict, type(None), type))


def digest(value: object, ignoring: tuple[type, ...] = ()) -> bytes:
    """Returns the SHA-256 of a value, in which any `Progress` and the instances of `ignoring` do not count.

    An object with a method `cache_key` counts as the values that this yields.
    """
    hash = hashlib.sha256()
    _KeyPickler(SimpleNamespace(write=hash.update), ignoring).dump(value)
    return hash.digest()


class _KeyPickler(pickle.Pickler):
    def __init__(self, file: SimpleNamespace, ignoring: tuple[type, ...]) -> None:
        super().__init__(file, protocol=5)
        self.fast = True  # or else the pickle would tell one object used twice from two equal ones
        self._ignoring = ignoring

    def persistent_id(self, value: object) -> object:
        if type(value) in _PLAIN:
            return None
        if type(value) is np.ndarray and value.dtype.kind in "biuf":  # its pickle is slow, and tells of its layout
            hash = hashlib.sha256(f"{value.dtype.str}{value.shape}".encode())
            hash.update(np.ascontiguousarray(value).data)
            return hash.digest()
        if isinstance(value, (Progress, *self._ignoring)):
            return "ignored"
        if isinstance(value, set | frozenset):  # its order differs from one process to the next
            return "set", sorted(digest(each, self._ignoring) for each in value)
        if parts := getattr(type(value), "cache_key", None):
            return type(value), [digest(each, self._ignoring) for each in parts(value)]
        return None
