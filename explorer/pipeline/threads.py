"""Process-wide settings that suit many small solves."""

from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 (its BLAS must be loaded before it can be found)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    # Once glibc has freed a block this large, it reuses smaller ones and stops mapping them
    # afresh. That spares a tenth of a small recovery's time; elsewhere it does nothing.
    np.empty(24 * 10**6, np.uint8)
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """The dense matrices here are too small to gain from threads, and lose by them under load.

    Takes effect at once. Used as a context manager, it restores the old limit on exit.
    """
    return _controller().limit(limits=1, user_api="blas")
