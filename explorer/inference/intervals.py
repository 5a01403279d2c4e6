"""The 95 % interval of a constant."""

import numpy as np
from scipy.special import ndtr, ndtri

LEVEL = 0.95


def interval(
    value: float, std: float, is_logarithmic: bool, lower: float, upper: float = np.inf
) -> tuple[float, float]:
    """The posterior is Gaussian in the value or its logarithm, and cut off at the bounds on that.

    This is the shortest such interval that holds so much of what remains.
    """
    if is_logarithmic:
        ends = interval(np.log(value), min(std / value, 50), False, lower, upper)
        return float(np.exp(ends[0])), float(np.exp(ends[1]))
    near, far = np.sort([value - lower, upper - value]) / max(std, 1e-300)
    mass = LEVEL * (ndtr(near) - ndtr(-far))
    width = ndtri((1 + mass) / 2)
    if width > near:
        width = ndtri(mass + ndtr(-near))
    return float(max(value - width * std, lower)), float(min(value + width * std, upper))
