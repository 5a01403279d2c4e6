"""The derivative of the readings by the user's own parameters, by central differences."""

from collections.abc import Callable

import numpy as np

from explorer.errors import SolverError
from explorer.model.parameters import Parameter
from explorer.support.arrays import Array

Residuals = Callable[[Array], Array]  # from the vector to all experiments' residuals in a row

FIRST_STEP = 1e-3  # of a parameter's scale
LONGEST_STEP = 0.05  # likewise
_CHANGE = 3e-3  # of the readings' range: far above the error in time, and still linear
_ROUNDS = 10


def secant(
    residuals: Residuals, vector: Array, at_vector: Array, parameter: Parameter, step: float
) -> Array:
    """One-sided at a bound, or where the model cannot be solved. If it can on neither side, NaN."""
    ends = []
    for change in (-step, step):
        moved = vector.copy()
        moved[parameter.first] = np.clip(
            vector[parameter.first] + change, parameter.lower, parameter.upper
        )
        try:
            ends.append((moved[parameter.first], residuals(moved)))
        except SolverError:
            ends.append((vector[parameter.first], at_vector))
    (low, below), (high, above) = ends
    return (above - below) / (high - low or np.nan)


def with_a_fitting_step(
    slopes_for: Callable[[float], Array], step: float, scale: float, reading_range: float
) -> tuple[Array, float]:
    """The parameter's units may be any, so the step goes by its effect. Returns it as well."""
    for _ in range(_ROUNDS):
        slopes = slopes_for(step)
        if np.isnan(slopes).any():
            step /= 10
            continue
        steepest = max(float(np.abs(slopes).max()), 1e-300)
        wanted = min(_CHANGE * reading_range / steepest, LONGEST_STEP * scale)
        if wanted / 4 < step < 4 * wanted:
            break
        step = wanted
    return np.nan_to_num(slopes), step
