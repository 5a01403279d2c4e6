"""One projected Gauss-Newton step with its line search, for fixed noise and priors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from explorer.errors import SolverError
from explorer.inference import thresholds
from explorer.inference.lagged_hessian import outdated
from explorer.inference.linearization import MatrixFree
from explorer.inference.posterior import Curvatures
from explorer.inference.scale import scale_correction
from explorer.inference.state import FitState
from explorer.inference.subproblem import bounded_step, refined_step
from explorer.model.forward_model import Prediction
from explorer.support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """It minimises the quadratic model of Φ(m) + correctionᵀm, within the bounds."""

    vector: Array
    length: float  # √(stepᵀH·step): in posterior standard deviations, over all unknowns together
    gain: float  # of the objective, as the model promises it
    squares: Array  # of each experiment after it, likewise
    correction: Array

    def gain_of(self, share: float) -> float:
        """As the model promises it for that part of the step."""
        return share * (self.gain + (1 - share) * self.length**2 / 2)


def small_length(state: FitState) -> float:
    """Of a step that no longer matters. It grows with the posterior's own size."""
    freedom = sum(state.degrees_of_freedom.values())
    return float(np.sqrt(thresholds.SMALL_STEP**2 + thresholds.SMALL_SHARE**2 * freedom))


def newton_step(
    state: FitState, curvatures: Curvatures, near: Step | None
) -> tuple[FitState, Step]:
    """The state has its approximation. An iterative solver starts from the step `near`."""
    linear = state.linearization
    assert linear is not None
    weights = state.noise.weights
    correction = scale_correction(state.posterior, state.laplace)
    slope = correction + state.posterior.penalty_gradient(state.vector)
    lower = state.parameters.lower - state.vector
    upper = state.parameters.upper - state.vector
    by_penalty = partial(state.posterior.penalty_hessian_product, curvatures)
    if isinstance(linear, MatrixFree):
        step, iterations = refined_step(
            state.laplace,
            lambda step: linear.gradient(step, weights) + slope + by_penalty(step),
            partial(state.posterior.hessian_product, linear.jacobian, curvatures),
            lower,
            upper,
            start=near.vector if near else 0 * state.vector,
            length=near.length if near else 0.0,
            accuracy=thresholds.STEP_ACCURACY * small_length(state),
        )
        if iterations > thresholds.SLOW_CONJUGATE_GRADIENTS:
            state = outdated(state)
    else:
        gradient = linear.gradient(0 * state.vector, weights) + slope
        step = bounded_step(state.laplace, gradient, lower, upper)[0]
    slopes, squares = linear.along(step)
    energy = max(squares @ weights + step @ by_penalty(step), 0.0)
    return state, Step(
        vector=step,
        length=float(np.sqrt(energy)),
        gain=float(-(slopes @ weights + slope @ step + energy / 2)),
        squares=state.prediction.squares + 2 * slopes + squares,
        correction=correction,
    )


def trusted_share(state: FitState, step: Step) -> float:
    """Of a step, over which the linear model can be trusted."""
    change = state.parameters.largest_log_change(step.vector)
    share = thresholds.LARGEST_LOG_STEP / max(change, thresholds.LARGEST_LOG_STEP)
    for each in state.parameters.own:
        assert each.sought is not None
        longest = max(each.sought.scale, abs(state.vector[each.first]))
        share = min(share, longest / max(abs(step.vector[each.first]), longest))
    return share


def line_search(state: FitState, step: Step) -> tuple[Prediction, float] | None:
    """A better point, and by how much. It halves the trusted share of the step until it gains.

    One spot of a field can keep that share small. There it is doubled instead, for as long as it
    gains what the quadratic model promises: a trial costs far less than a further Jacobian.
    """

    def objective(prediction: Prediction) -> float:
        return state.posterior.value(prediction) + float(step.correction @ prediction.vector)

    def tried(share: float) -> tuple[Prediction, float]:
        vector = state.parameters.clipped(state.vector + share * step.vector)
        try:
            trial = state.model.predict(vector)
        except SolverError:
            return state.prediction, 0.0
        return trial, before - objective(trial)

    before = objective(state.prediction)
    trusted = trusted_share(state, step)
    # A step that is far within the uncertainty is not worth searching along.
    trials = thresholds.HALVINGS if step.length > thresholds.SMALL_STEP else 1
    for share in trusted * 0.5 ** np.arange(trials):
        trial, gain = tried(share)
        if gain > 0:
            break
    else:
        return None
    may_double = share == trusted and bool(state.parameters.fields)
    while may_double and share < 1 and gain > thresholds.AS_PROMISED * step.gain_of(share):
        share = min(2 * share, 1)
        longer, larger_gain = tried(share)
        if not larger_gain > gain:
            break
        trial, gain = longer, larger_gain
    return trial, gain
