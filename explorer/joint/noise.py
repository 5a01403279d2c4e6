"""Noise beyond the white: what neighbouring sensors share, and what a baseline leaves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.bases import CONSTANT
from explorer.forward.model import ForwardModel, misfits_for
from explorer.forward.parameters import Estimate
from explorer.forward.simulation import Simulation
from explorer.joint import thresholds
from explorer.joint.state import FitState
from explorer.support.arrays import Array
from explorer.survey.readings import Readings
from explorer.survey.survey import Survey
from explorer.tikhonov.noise_level import FEWEST_FOR_SHARING, NoiseMeter

_LARGEST_LOG = 7.0  # of a part of the variance, over the constant one


def _likeliest(squares: Array, parts: Array, experiment: Array) -> tuple[Array, float]:
    """Returns the λ of most likelihood, and what they gain. Each experiment keeps its own s²."""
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
    """Gives the readings relative standard deviations, if the residuals clearly call for them.

    A reading z that a baseline corrects by b gets the variance s²·(1 + λ₁b² + λ₂z²): a constant and
    a proportional part, as in Rocke and Lorenzato's model. The λ maximise the residuals'
    likelihood. It returns None if they gain little, or if the readings have a std of their own.
    """
    if any(e.readings.std is not None for e in survey.experiments):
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


def _frame(readings: Readings, number: int) -> Array:
    """Returns one frame in the order of its places, with NaN for a gap. The last frame is -1."""
    times, frame = readings.frames
    own = (frame == len(times) + number) & readings.kept
    values = np.full(len(readings.points), np.nan)
    values[readings.sensor[own]] = readings.values[own]
    return values[np.lexsort(readings.points.T)]


def shared_variances(survey: Survey) -> Array | None:
    """Measures noise that neighbouring sensors share, as the blur of a camera makes it.

    For each experiment, it returns the variance of independent noise that would do as much harm. It
    returns None if no sharing shows, or if the experiments have different sensors.
    """
    every = [each.readings for each in survey.experiments]
    first = every[0]
    (points, *others) = (e.points[np.lexsort(e.points.T)] for e in every)
    if not all(np.array_equal(each, points) for each in others):
        return None
    lasts = [_frame(each, -1) for each in every]
    twin = _frame(first, -2) if len(first.frames[0]) > 1 else lasts[-1]
    seen = np.isfinite([twin, *lasts]).all(axis=0)
    if twin is lasts[0] or seen.sum() < FEWEST_FOR_SHARING:
        return None
    meter = NoiseMeter(points[seen])
    if (sharing := meter.sharing(lasts[0][seen], twin[seen])) == 1:
        return None
    units = [1.0 if each.std is None else np.median(each.std) for each in every]
    return (
        thresholds.UNSEEN_SHARED_NOISE
        * sharing
        * (np.array([meter(each[seen]) for each in lasts]) / units) ** 2
    )


def uniform_survey(survey: Survey) -> Survey:
    """Returns the survey whose readings are the baseline, with each unknown as one constant."""
    constants: dict[str, Any] = {}
    for name in survey.unknown:
        sought = survey.sought(name)
        constants[name] = replace(sought, kind=CONSTANT, zones=None) if sought else CONSTANT
    readings = [
        replace(each.readings, values=each.readings.baseline, baseline=None)  # type: ignore[arg-type]
        for each in survey.experiments
    ]
    uniform = replace(survey.with_readings(readings), **constants)
    named = {name for each in uniform.formulas_with_parameters for name, _ in each.parameters}
    return replace(uniform, parameters={k: e for k, e in survey.parameters.items() if k in named})


@dataclass(frozen=True, eq=False)
class BaselineFit:
    """The uniform medium m₀ that best explains a baseline z₀, such as an empty tank's readings.

    The model becomes F(m) + z₀ - F(m₀), which is the approximation error method at its simplest.
    Both F are on one mesh, so most of that mesh's error cancels too.
    """

    uniform: Survey
    estimate: Estimate

    def corrections(self, simulation: Simulation) -> list[Array]:
        """Returns z₀ - F(m₀) at each experiment's fitted readings."""
        model = ForwardModel(self.uniform, simulation, misfits_for(simulation), {}, 3)
        residuals = model.residuals_at(model.parameters.vector(self.estimate))
        return [
            np.asarray(each.assembly.site.readings.baseline)[each.assembly.used]
            - (each.values + own)
            for each, own in zip(model.misfits, residuals, strict=True)
        ]
