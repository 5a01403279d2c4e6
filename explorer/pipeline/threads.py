"""The dense matrices here are too small to gain from threaded BLAS, and lose by it under load."""

from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before it can be found)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Takes effect at once. Used as a context manager, it restores the old limit on exit."""
    return _controller().limit(limits=1, user_api="blas")
