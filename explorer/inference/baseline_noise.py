"""A baseline corrects the model exactly only on the uniform medium. Elsewhere a share is left.

So a reading z with the correction b has the variance s²·(1 + λ₁b² + λ₂z²): a constant and a
proportional part, as in Rocke and Lorenzato's model. The λ maximise the residuals' likelihood.
"""

from dataclasses import replace

import numpy as np

from explorer.inference import thresholds
from explorer.inference.state import FitState
from explorer.model.survey import Survey
from explorer.support.arrays import Array

_LARGEST_LOG = 7.0  # of a part of the variance, over the constant one


def _likeliest(squares: Array, parts: Array, experiment: Array) -> tuple[Array, float]:
    """The λ, and what they gain in log likelihood. Each experiment keeps its own s²."""
    from scipy.optimize import minimize

    counts = np.bincount(experiment)

    def deviance(shares: Array) -> float:
        variances = 1 + shares @ parts
        levels = np.bincount(experiment, squares / variances) / counts
        return float(counts @ np.log(np.maximum(levels, 1e-300)) + np.log(variances).sum()) / 2

    bounds = [(-_LARGEST_LOG, _LARGEST_LOG)] * len(parts)
    found = minimize(lambda logs: deviance(np.exp(logs)), np.zeros(len(parts)), bounds=bounds)
    return np.exp(found.x), deviance(np.zeros(len(parts))) - found.fun


def weighed_by_baseline(survey: Survey, state: FitState) -> Survey | None:
    """With relative deviations, if it has a baseline and the residuals clearly call for them."""
    if survey.baseline_fit is None or any(e.readings.std is not None for e in survey.experiments):
        return None
    misfits = state.model.misfits
    sizes = np.hstack([np.vstack([each.correction, each.values]) for each in misfits])
    parts = sizes**2 / np.maximum(np.mean(sizes**2, axis=1, keepdims=True), 1e-300)
    experiment = np.repeat(np.arange(len(misfits)), state.model.counts)
    squares = np.concatenate(state.prediction.residuals) ** 2
    shares, gain = _likeliest(squares, parts, experiment)
    if gain / state.noise.inflation.mean() < thresholds.CALLS_FOR_WEIGHTS:
        return None
    deviations = np.sqrt(1 + shares @ parts)
    weighed = []
    for number, (each, misfit) in enumerate(zip(survey.experiments, misfits, strict=True)):
        std = np.ones(each.readings.size)
        std[misfit.assembly.used] = deviations[experiment == number]
        weighed.append(replace(each.readings, std=std, std_is_relative=True))
    return survey.with_readings(weighed)
