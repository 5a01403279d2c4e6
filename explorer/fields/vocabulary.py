"""Everything that a formula may name or do. Nothing outside these tables can run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Operation:
    function: Callable[..., Any]
    arity: int = 1
    logical: bool = False


def _logical(function: Callable[..., Any], arity: int = 2) -> Operation:
    # Truth is the number 1, so that (x > 0) + (y > 0) counts and -(x > 0) is defined.
    return Operation(lambda *operands: function(*operands) * 1.0, arity, logical=True)


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


VARIABLES = {"x": "x", "y": "y", "z": "z", "t": "t", "x_1": "x", "x_2": "y", "x_3": "z"}
CONSTANTS = {"pi": math.pi, "e": math.e}

FUNCTIONS = {
    "abs": Operation(np.abs),
    "sqrt": Operation(np.sqrt),
    "cbrt": Operation(np.cbrt),
    "exp": Operation(np.exp),
    "log": Operation(np.log),
    "ln": Operation(np.log),
    "log2": Operation(np.log2),
    "log10": Operation(np.log10),
    "sin": Operation(np.sin),
    "cos": Operation(np.cos),
    "tan": Operation(np.tan),
    "asin": Operation(np.arcsin),
    "acos": Operation(np.arccos),
    "atan": Operation(np.arctan),
    "arcsin": Operation(np.arcsin),
    "arccos": Operation(np.arccos),
    "arctan": Operation(np.arctan),
    "sinh": Operation(np.sinh),
    "cosh": Operation(np.cosh),
    "tanh": Operation(np.tanh),
    "erf": Operation(_erf),
    "sign": Operation(np.sign),
    "floor": Operation(np.floor),
    "ceil": Operation(np.ceil),
    "heaviside": Operation(lambda value: np.heaviside(value, 0.5)),
    "atan2": Operation(np.arctan2, 2),
    "arctan2": Operation(np.arctan2, 2),
    "pow": Operation(np.power, 2),
    "mod": Operation(np.mod, 2),
    "hypot": Operation(np.hypot, 2),
    "min": Operation(np.minimum, 2),
    "max": Operation(np.maximum, 2),
    "minimum": Operation(np.minimum, 2),
    "maximum": Operation(np.maximum, 2),
    "clip": Operation(np.clip, 3),
    "where": Operation(np.where, 3),
}
JUMPING = (FUNCTIONS["sign"], FUNCTIONS["heaviside"])
TWO_OR_MORE_ARGUMENTS = frozenset({"min", "max", "minimum", "maximum", "hypot"})

ARITHMETIC = {
    "+": Operation(np.add, 2),
    "-": Operation(np.subtract, 2),
    "*": Operation(np.multiply, 2),
    "/": Operation(np.divide, 2),
    "%": Operation(np.mod, 2),
    "^": Operation(np.power, 2),
}
COMPARISONS = {
    "<": _logical(np.less),
    "<=": _logical(np.less_equal),
    ">": _logical(np.greater),
    ">=": _logical(np.greater_equal),
    "==": _logical(np.equal),
    "!=": _logical(np.not_equal),
}
AND = _logical(np.logical_and)
OR = _logical(np.logical_or)
NOT = _logical(np.logical_not, 1)
NEGATE = Operation(np.negative)
