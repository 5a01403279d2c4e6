"""A common factor of all coefficients, which some data cannot see.

Without a known source it leaves u as it is. With u = 0 on the boundary it divides u, and so leaves
σu as it is.
"""

import numpy as np

from explorer.errors import SolverError
from explorer.inference import thresholds
from explorer.inference.laplace import Laplace
from explorer.inference.posterior import Posterior
from explorer.model.forward_model import ForwardModel
from explorer.model.observables import OBSERVABLES
from explorer.support.arrays import Array


def _powers(model: ForwardModel) -> tuple[Array, Array]:
    """For each unknown: the power of the factor that it takes on, and whether it is a logarithm."""
    divides_u = bool(OBSERVABLES[model.survey.observed].coefficients)
    of_role = {"coefficient": 1, "entries": 1, "storage": 1, "resistance": -1} | (
        {"level": -1} if divides_u else {"load": 1}
    )
    powers = np.zeros(model.parameters.size)
    is_logarithm = np.zeros(model.parameters.size, bool)
    for parameter in model.parameters.values():
        powers[parameter.part] = of_role.get(parameter.role, 0)
        is_logarithm[parameter.part] = parameter.is_logarithmic
    return powers, is_logarithm


def scaled(model: ForwardModel, vector: Array, factor: float) -> Array:
    powers, is_logarithm = _powers(model)
    return np.where(is_logarithm, vector + powers * np.log(factor), vector * factor**powers)


def is_unseen(model: ForwardModel, vector: Array) -> bool:
    """Tried with factors so large that the units cannot hide a source."""
    size = max(np.abs(each.values).max() for each in model.misfits)
    try:
        usual, *others = (
            np.concatenate(model.residuals_at(scaled(model, vector, factor)))
            for factor in (1, *thresholds.TRIED_SCALES)
        )
    except SolverError:
        return False
    rounding = thresholds.SCALE_ROUNDING * (size + np.abs(usual).max())
    return bool(np.abs(others - usual).max() < rounding)


def scale_deviation(model: ForwardModel, laplace: Laplace) -> float:
    """Of the factor's logarithm, by the data and known values on the boundary alone.

    The posterior will not do: σ's penalty grows with the factor, and so seems to hold it.
    """
    if "D" not in model.parameters or "sigma" not in model.parameters.fields:
        return 0.0
    powers, is_logarithm = _powers(model)
    coarse = laplace.projected(np.where(is_logarithm, powers, powers * laplace.vector))
    information = max(float(coarse @ laplace.of_data @ coarse), 0)
    return float((information + thresholds.UNSEEN_SCALE**-2) ** -0.5)


def scale_correction(posterior: Posterior, laplace: Laplace) -> Array:
    """A gradient, with which σ's penalty acts on σ over its mean.

    Else shrinking all coefficients would lower the penalty, though σ got no smoother. That
    matters where σu is read, or where the data hold the scale loosely.
    """
    model = posterior.model
    correction = np.zeros(model.parameters.size)
    is_loose = model.reads_sigma or scale_deviation(model, laplace) > thresholds.LOOSE_SCALE
    if is_loose and "sigma" in model.parameters.fields:
        prior = posterior.priors["sigma"]
        weights = laplace.vector[prior.part]
        mass = prior.of_mean @ np.ones(len(weights))
        pull = prior.alpha * prior.penalty.gradient(weights) @ weights
        correction[prior.part] = -pull * mass / max(mass @ weights, 1e-300)
    return correction
