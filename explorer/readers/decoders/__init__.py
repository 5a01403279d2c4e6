"""One module for each family of binary formats, with a function `read` that `isolated` runs."""

import importlib
from typing import Any

from explorer.support.errors import InputError


def from_the_extra(module: str, purpose: str, remedy: str = "") -> Any:
    """Imports an optional module, or says how to install it in a sentence that `purpose` begins."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = remedy or f"Install it, with pip install {module}."
        raise InputError(f"{purpose}, which needs {module}. {remedy}") from None
