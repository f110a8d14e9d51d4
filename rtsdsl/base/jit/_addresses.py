"""Lets compiled code write to memory that it knows only by its address."""

import ctypes


def store_integer(address: int, value: int) -> None:
    """Write an int64 at this address, which must lie in an array that Python keeps alive."""
    ctypes.c_int64.from_address(int(address)).value = int(value)


def prefetch(address: int) -> None:
    """Have the processor begin to fetch the memory at this address into its cache. Any address is safe."""
