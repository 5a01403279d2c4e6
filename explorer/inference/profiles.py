"""The profile of one constant: the best fit at each of its values, with all else fitted again."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from explorer.errors import SolverError
from explorer.inference import thresholds
from explorer.inference.descent import SETTLED
from explorer.inference.gauss_newton import line_search, newton_step
from explorer.inference.lagged_hessian import approximated, curvatures_at
from explorer.inference.priors import Pin
from explorer.inference.state import FitState
from explorer.model.parameters import Parameter
from explorer.optimize.base import STALLED, out_of_iterations


def profile(state: FitState, constant: Parameter, widening: float) -> dict[float, float]:
    """By its weight in rising order, the deviance 2·(Φ - Φ at the fit)/widening.

    α and the noise stay. It walks outwards each way, in steps that grow where that stays flat.
    """
    best = state.posterior.value(state.prediction)
    centre = float(state.vector[constant.first])
    deviation = np.sqrt(widening * state.laplace.variance_of(constant.key))
    longest = thresholds.LARGEST_LOG_STEP / 2 if constant.is_logarithmic else np.inf
    deviances = {centre: 0.0}
    for direction in (-1, 1):
        point = state
        value = centre
        step = min(thresholds.PROFILE_STEP * deviation, longest)
        for _ in range(thresholds.PROFILE_POINTS):
            if value == (constant.lower if direction < 0 else constant.upper):
                break
            root_before = np.sqrt(max(deviances[value], 0))
            value = min(max(value + direction * step, constant.lower), constant.upper)
            point = _fitted_at(point, state, constant, value, step)
            if not point.stop.converged:
                break
            deviances[value] = 2 * (state.posterior.value(point.prediction) - best) / widening
            if deviances[value] > thresholds.PROFILE_DEVIANCE:
                break
            # For a Gaussian, the root of the deviance counts standard deviations.
            gained = np.sqrt(max(deviances[value], 0)) - root_before
            growth = thresholds.PROFILE_STEP / max(gained, thresholds.PROFILE_STEP / 2)
            step = min(step * growth, longest)
    return dict(sorted(deviances.items()))


def _fitted_at(
    start: FitState, fit: FitState, constant: Parameter, value: float, step: float
) -> FitState:
    """Gauss-Newton, with the constant pinned at that value."""
    part = next(
        prior.part
        for prior in fit.priors.values()
        if prior.part.start <= constant.first < prior.part.stop
    )
    stiffness = 1 / (thresholds.PIN_DEVIATION * step)
    row = sparse.eye_array(1, part.stop - part.start, k=constant.first - part.start, format="csr")
    pin = Pin(part, stiffness * row, np.full(1, stiffness * value))
    posterior = replace(fit.posterior, pins=(*fit.posterior.pins, pin))
    state = replace(start, posterior=posterior, approximation=None)
    try:
        for _ in range(thresholds.ITERATIONS):
            curvatures = curvatures_at(state)
            state, move = newton_step(approximated(state, curvatures), curvatures, None)
            if move.length < thresholds.NEGLIGIBLE_STEP:
                return replace(state, stop=SETTLED)
            if (found := line_search(state, move)) is None:
                return replace(
                    state, stop=SETTLED if move.length < thresholds.SMALL_STEP else STALLED
                )
            state = state.moved_to(found[0])
    except SolverError:
        return replace(state, stop=STALLED)
    return replace(state, stop=out_of_iterations(thresholds.ITERATIONS))
