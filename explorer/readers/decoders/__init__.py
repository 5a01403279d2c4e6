"""One module per family of binary formats, each with a function `read` that `isolated` runs."""

import importlib
from typing import Any

from explorer.support.errors import InputError


def from_the_extra(module: str, purpose: str, remedy: str = "") -> Any:
    """`purpose` begins the sentence that says what is missing."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = remedy or f"Install it, with pip install {module}."
        raise InputError(f"{purpose}, which needs {module}. {remedy}") from None
