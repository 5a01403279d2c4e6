"""The 95 % interval of a constant."""

import numpy as np
from scipy.special import ndtr, ndtri

LEVEL = 0.95


def interval(value: float, std: float, is_logarithmic: bool, lower: float) -> tuple[float, float]:
    """The posterior is Gaussian in the logarithm, or in the value and cut off at its bound.

    In that case this is the shortest interval that holds so much of what remains.
    """
    if is_logarithmic:
        factor = float(np.exp(min(ndtri((1 + LEVEL) / 2) * std / value, 100)))
        return float(value / factor), float(value * factor)
    room = (value - lower) / max(std, 1e-300)
    mass = LEVEL * ndtr(room)
    width = ndtri((1 + mass) / 2)
    if width > room:
        width = ndtri(mass + ndtr(-room))
    return max(float(value - width * std), lower), float(value + width * std)
