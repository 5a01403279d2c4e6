"""Settings of the whole process: the threads of BLAS, and the C library's allocator."""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 (its BLAS must be loaded before it can be found)
from threadpoolctl import ThreadpoolController

_load = cache(ctypes.CDLL)


def glibc(name: str, *arguments: int) -> None:
    """Calls that function of the GNU C library, and does nothing on a system without it."""
    with suppress(OSError, AttributeError):  # other systems need none of this
        getattr(_load("libc.so.6"), name)(*arguments)


@cache
def _controller() -> ThreadpoolController:
    # Once glibc has freed a block this large, it reuses smaller ones and stops mapping them
    # afresh. That spares a tenth of a small recovery's time; elsewhere it does nothing.
    np.empty(24 * 10**6, np.uint8)
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Limits BLAS to one thread at once. As a context manager, it restores the old limit on exit.

    The dense matrices here are too small to gain from threads, and lose by them under load.
    """
    return _controller().limit(limits=1, user_api="blas")
