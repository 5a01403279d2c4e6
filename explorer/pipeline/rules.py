"""A priori rules: weights, mesh sizes and the time step as formulas in the noise level δ."""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np

from explorer.fem.fields.formulas import Formula
from explorer.fem.fields.syntax import FormulaSyntaxError, tokenise
from explorer.support.errors import InputError
from explorer.tikhonov.classical_rules import RULES_FOR_ALPHA

EXAMPLE = "1e-2*noise^2"
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?![\w(]|\s*\()")  # that is not called as a function


def is_rule(value: object) -> bool:
    """Whether that value of a weight, a mesh size or the time step is a formula in δ."""
    return isinstance(value, str) and value not in RULES_FOR_ALPHA


def names_the_noise(text: str) -> bool:
    """Whether a setting's text is a rule in the noise level."""
    return "noise" in text.lower() or "δ" in text


def checked_rule(text: str) -> str:
    """Returns a rule in its usual form, or refuses one that names anything but the noise."""
    text = text.strip().replace("δ", "noise")
    for name in _NAME.findall(text):
        with suppress(FormulaSyntaxError):
            words = [each.text for each in tokenise(name, {"noise": 1.0})[:-1]]
            if words in (["noise"], ["pi"], ["e"]) or not words[0].isalpha():
                continue
        raise InputError(
            f"The rule {text[:40]!r} names {name[:20]}. Name only the noise, as in {EXAMPLE}."
        )
    if Formula.naming(text, {"noise": 1.0}).variables:
        raise InputError(f"The rule {text[:40]!r} may name only the noise, as in {EXAMPLE}.")
    return text


@lru_cache(maxsize=256)
def value_by_rule(name: str, rule: str, noise: float) -> float:
    """Returns the setting of that name at this noise level. A mesh gets a whole number of cells."""
    value = 0.0
    with suppress(InputError):  # that is not finite
        value = float(Formula.naming(rule, {"noise": noise})(np.zeros((1, 1)))[0])
    is_mesh = name in ("h", "H")
    if not 1e-100 < value < (2 / 3 if is_mesh else 1e100):
        wanted = "a mesh size of at most 1/2" if is_mesh else "a positive number"
        raise InputError(
            f"The rule {name} = {rule[:40]} gives {value:.3g} at δ = {noise:g}, which is not "
            f"{wanted}. Keep it within limits by min and max."
        )
    # Rounding keeps a weight of 1e-8 from showing as 1.0000000000000002e-08 in an address.
    return 1 / round(1 / value) if is_mesh else float(f"{value:.13g}")
