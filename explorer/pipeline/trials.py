"""A fit's model at other values of its unknowns: set by hand, or drawn from the posterior."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from explorer.errors import SolverError
from explorer.inference.approximation import Approximation
from explorer.inference.residuals import rms
from explorer.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Trial:
    fitted: tuple[Array, ...]  # as a recovery has them
    rms: float


def trial_at(fit: Approximation, vector: Array) -> Trial:
    """It is all NaN where the model cannot be solved."""
    model = fit.state.model
    try:
        residuals = model.residuals_at(vector)
    except SolverError:
        residuals = [np.nan * each.values for each in model.misfits]
    fitted = tuple(np.full(len(each.assembly.used), np.nan) for each in model.misfits)
    for own, misfit, gaps in zip(fitted, model.misfits, residuals, strict=True):
        own[misfit.assembly.used] = misfit.values + gaps
    return Trial(fitted, rms(residuals))


def trial_with(fit: Approximation, constants: Mapping[str, float]) -> Trial:
    """All other unknowns stay at the fit."""
    vector = fit.state.vector.copy()
    for each in (each for each in fit.state.parameters.constants if each.name in constants):
        value = constants[each.name]
        vector[each.first] = np.log(max(value, 1e-300)) if each.is_logarithmic else value
    return trial_at(fit, vector)
