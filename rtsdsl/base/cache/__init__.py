"""Keeps the results of costly calls in the user's cache folder, from one process to the next.

A `CachedCall` is a function with its arguments. Its key is made of the arguments themselves, and of the installed
program, so the function must depend on nothing else: on no file, clock or global state. An `Entry` is the place of one
value under such a key, and `digest` hashes a value as keys do.
"""

from rtsdsl.base.cache._calls import CachedCall
from rtsdsl.base.cache._entries import Entry
from rtsdsl.base.cache._keys import digest

__all__ = ["CachedCall", "Entry", "digest"]
