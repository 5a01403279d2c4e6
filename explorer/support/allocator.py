"""The C library's allocator, where it can be told to give memory back."""

import ctypes
from contextlib import suppress
from functools import cache

_load = cache(ctypes.CDLL)


def glibc(name: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError):  # other systems need none of this
        getattr(_load("libc.so.6"), name)(*arguments)
