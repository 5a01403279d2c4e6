"""The maximum of the posterior at one resolution, by the projected Gauss-Newton method.

A step s minimises the quadratic model gᵀs + ½ sᵀHs of Φ within the bounds, for the gradient g and
the Hessian H = JᵀWJ + Σ αR. Lengths of steps are √(sᵀHs), and so in posterior standard deviations.

Before each step, α and the noise are moved to where the evidence is largest. Both updates are
MacKay's fixed points, taken on the linearised problem. docs/joint.md has the formulas.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from explorer.fem.solvers import DenseFactor
from explorer.forward.model import Jacobian, Prediction
from explorer.forward.parameters import Key
from explorer.forward.simulation import traces
from explorer.joint import thresholds
from explorer.joint.laplace import Laplace, scale_correction
from explorer.joint.noise import shrunk
from explorer.joint.posterior import (
    Curvatures,
    LaggedHessians,
    MatrixFree,
    NormalEquations,
    Posterior,
)
from explorer.joint.state import FitState
from explorer.support.arrays import Array
from explorer.support.errors import SolverError
from explorer.tikhonov.optimizers import STALLED, Stop, out_of_iterations

Operator = Callable[[Array], Array]

SETTLED = Stop(True, "a further step would be far smaller than the uncertainty")


def bounded_step(
    laplace: Laplace, gradient: Array, lower: Array, upper: Array
) -> tuple[Array, Operator]:
    """Minimises the quadratic model within bounds, by a primal-dual active set method.

    It guesses which bounds hold, solves for their Lagrange multipliers, and corrects the guess. It
    also returns the inverse Hessian on the unknowns that stay free.
    """
    free_step = step = -laplace.solve(gradient)
    active = tried = np.zeros(0, int)
    is_high = np.zeros(len(step), bool)
    coarsened = [laplace.parameters[name] for name in laplace.coarsened]
    has_many_bounds = any(np.isfinite([each.lower, each.upper]).any() for each in coarsened)
    for _ in range(thresholds.ACTIVE_SET_ROUNDS):
        violated = np.flatnonzero((step < lower) | (step > upper))
        is_high[violated] = step[violated] > upper[violated]
        if has_many_bounds:  # the neighbours of the active weights follow them
            room = max(thresholds.MOST_ACTIVE - len(active), 1)
            violated = violated[:: 2 * len(violated) // room + 1]
        following = np.union1d(active, violated)
        if len(following) == 0:
            return free_step, laplace.solve
        if np.array_equal(following, tried):
            break
        tried = following
        bounds = np.where(is_high, upper, lower)[tried]
        columns = laplace.columns(tried)
        factor = DenseFactor(columns[tried])
        multipliers = factor.solve(bounds - free_step[tried])
        step = free_step + columns @ multipliers
        step[tried] = bounds
        active = tried[np.where(is_high[tried], multipliers < 0, multipliers > 0)]

    def solve(right: Array) -> Array:
        whole = laplace.solve(right)
        return whole - columns @ factor.solve(whole[tried])

    return np.clip(step, lower, upper), solve


def refined_step(
    laplace: Laplace,
    gradient_at: Operator,
    hessian_product: Operator,
    lower: Array,
    upper: Array,
    *,
    start: Array,
    length: float,
    accuracy: float,
) -> tuple[Array, int]:
    """Does as `bounded_step`, for a Hessian that `laplace` only approximates.

    It uses conjugate gradients, with `laplace` as the preconditioner. The `length` of the start and
    the `accuracy` are in posterior standard deviations. It also returns the number of iterations.
    """
    step = start
    iterations = 0
    for _ in range(thresholds.BOUND_ROUNDS):  # until the same bounds are active
        residual = -gradient_at(step)
        direction, solve = bounded_step(laplace, -residual, lower - step, upper - step)
        size = max(float(residual @ direction), 0.0) ** 0.5
        length = max(length, size)
        tolerance = accuracy
        if length > thresholds.LONGEST_EXACT_STEP:
            tolerance = max(accuracy, thresholds.FORCING * length)
        if size < tolerance:
            return step + direction, iterations
        is_free = solve == laplace.solve
        if not is_free:
            step = step + direction
            residual = residual - hessian_product(direction)
            direction = solve(residual)
        energy = residual @ direction
        while energy > tolerance**2 and iterations < thresholds.MOST_CONJUGATE_GRADIENTS:
            iterations += 1
            product = hessian_product(direction)
            share = energy / (direction @ product)
            step = step + share * direction
            residual = residual - share * product
            preconditioned = solve(residual)
            earlier = energy
            energy = residual @ preconditioned
            direction = preconditioned + energy / earlier * direction
        if is_free and (step >= lower).all() and (step <= upper).all():
            break
    return np.clip(step, lower, upper), iterations


def linearized(state: FitState) -> FitState:
    """Gives the state its linearisation.

    A large problem keeps its old Hessians while they serve.
    """
    if state.linearization is not None:
        return state
    model = state.model
    lagged = state.lagged
    is_large = bool(model.reduced_basis or model.coarsened)
    if (is_large or lagged.is_inherited) and _still_serve(state):
        jacobian = Jacobian(model, state.prediction)
        return replace(state, linearization=MatrixFree(jacobian, lagged.hessians))
    hessians, gradients = zip(*model.normal_equations(state.prediction), strict=True)
    lagged = replace(
        lagged,
        hessians=hessians,
        coefficients=dict(state.prediction.medium.coefficients),
        is_reduced=model.reduced_basis is not None,
        is_inherited=False,
    )
    if is_large:
        jacobian = Jacobian(model, state.prediction)
        return replace(state, linearization=MatrixFree(jacobian, hessians), lagged=lagged)
    return replace(state, linearization=NormalEquations(hessians, gradients), lagged=lagged)


def curvatures_at(state: FitState) -> Curvatures:
    """Returns the Hessian of each penalty at the state's point."""
    return {key: prior.curvature(state.vector) for key, prior in state.priors.items()}


def approximated(state: FitState, curvatures: Curvatures) -> FitState:
    """Gives the state Laplace's approximation around its point, for its present noise and
    priors."""
    state = linearized(state)
    assert state.linearization is not None
    hessians = state.linearization.hessians
    laplace = Laplace(state.posterior, state.vector, hessians, curvatures, state.approximation)
    return replace(state, approximation=laplace)


def inheriting(state: FitState, lagged: LaggedHessians) -> FitState:
    """Gives the state the Hessians of a fit to like data on the same elements."""
    if not lagged.hessians:
        return state
    state = state if lagged.is_reduced else state.without_reduced_basis()
    lagged = replace(lagged, is_probed=True, is_inherited=True, probe_response=None)
    return replace(state, lagged=lagged)


def outdated(state: FitState) -> FitState:
    """Drops the lagged Hessians, so that the next linearisation forms them anew."""
    return replace(state, lagged=replace(state.lagged, hessians=()))


def probed(state: FitState) -> FitState:
    """Holds the reduced basis against the exact Jacobian, once, along one random direction.

    Splines cannot follow every u, as near a well or across a slit. If they fail, the state loses
    its reduced basis, and with that its linearisation.
    """
    model = state.model
    linear = state.linearization
    may_change = model.reduced_basis is not None and model.exact_jacobian_fits
    if state.lagged.is_probed or not may_change or not isinstance(linear, MatrixFree):
        return state
    state = replace(state, lagged=replace(state.lagged, is_probed=True))
    coarse = state.laplace.coloured(np.random.default_rng(0).standard_normal(model.coarse.size))
    reduced = state.noise.weights @ [coarse @ (each @ coarse) for each in linear.hessians]
    exact = state.noise.weights @ linear.along(state.laplace.lifted(coarse))[1]
    if abs(reduced - exact) <= thresholds.HESSIAN_ERROR * exact:
        return state
    state = outdated(state.without_reduced_basis())
    # The exact Jacobian needs factors that suit many loads.
    return state.moved_to(state.model.predict(state.vector, near=state.prediction))


def _still_serve(state: FitState) -> bool:
    """Tells whether the coefficients are still near those at which the Hessians were formed."""
    old = state.lagged.coefficients
    if not state.lagged.hessians or old is None or state.model.is_varying:
        return False
    new = state.prediction.medium.coefficients
    scales = old | {"sigma": old["sigma"] + old["D"] / state.model.survey.domain.extent**2}
    drifts = (np.mean(((new[name] - old[name]) / scales[name]) ** 2) for name in old)
    return not any(each > thresholds.HESSIAN_ERROR**2 for each in drifts)


@dataclass(frozen=True, eq=False, kw_only=True)
class NewtonStep:
    """The step that minimises the quadratic model of Φ(m) + correctionᵀm, within the bounds."""

    vector: Array
    length: float  # √(stepᵀH·step): in posterior standard deviations, over all unknowns together
    gain: float  # of the objective, as the model promises it
    squares: Array  # of each experiment after it, as the model promises them
    correction: Array

    def gain_of(self, share: float) -> float:
        """Returns the gain that the quadratic model promises for that share of the step."""
        return share * (self.gain + (1 - share) * self.length**2 / 2)


def small_length(state: FitState) -> float:
    """Returns the length of a step that no longer matters. It grows with the degrees of freedom."""
    freedom = sum(state.degrees_of_freedom.values())
    return float(np.sqrt(thresholds.SMALL_STEP**2 + thresholds.NEGLIGIBLE_STEP**2 * freedom))


def newton_step(
    state: FitState, curvatures: Curvatures, near: NewtonStep | None
) -> tuple[FitState, NewtonStep]:
    """Plans the step from a state that has its approximation.

    An iterative solver starts from the step `near`. If it is slow, the state that is returned has
    dropped its lagged Hessians.
    """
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
            accuracy=small_length(state),
        )
        if iterations > thresholds.SLOW_CONJUGATE_GRADIENTS:
            state = outdated(state)
    else:
        gradient = linear.gradient(0 * state.vector, weights) + slope
        step = bounded_step(state.laplace, gradient, lower, upper)[0]
    slopes, squares = linear.along(step)
    energy = max(squares @ weights + step @ by_penalty(step), 0.0)
    return state, NewtonStep(
        vector=step,
        length=float(np.sqrt(energy)),
        gain=float(-(slopes @ weights + slope @ step + energy / 2)),
        squares=state.prediction.squares + 2 * slopes + squares,
        correction=correction,
    )


def trusted_share(state: FitState, step: NewtonStep) -> float:
    """Returns the share of a step over which the linear model can be trusted.

    It bounds the change of log D and log c anywhere, and that of each of the user's parameters.
    """
    change = state.parameters.largest_log_change(step.vector)
    share = thresholds.LARGEST_LOG_STEP / max(change, thresholds.LARGEST_LOG_STEP)
    for each in state.parameters.own:
        assert each.sought is not None
        longest = max(each.sought.scale, abs(state.vector[each.first]))
        share = min(share, longest / max(abs(step.vector[each.first]), longest))
    return share


def line_search(state: FitState, step: NewtonStep) -> tuple[Prediction, float] | None:
    """Returns a better point along the step and its gain, or None if there is none.

    It halves the trusted share of the step until that gains. But one spot of a field can keep this
    share small. There it is doubled instead, for as long as it gains what the quadratic model
    promises, since a trial costs far less than a further Jacobian.
    """

    def objective(prediction: Prediction) -> float:
        return state.posterior.value(prediction) + float(step.correction @ prediction.vector)

    def tried(share: float) -> tuple[Prediction, float]:
        vector = state.parameters.clipped(state.vector + share * step.vector)
        try:
            trial = state.model.predict(vector, near=state.prediction)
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
        trial = longer
        gain = larger_gain
    return trial, gain


def step_with_hyperparameters(state: FitState) -> tuple[FitState, NewtonStep]:
    """Plans a Gauss-Newton step, and updates α and s² until they suit the step that they lead
    to."""
    curvatures = curvatures_at(state)
    step = None
    in_complement: Mapping[Key, float] | None = None
    for rounds_left in reversed(range(thresholds.HYPERPARAMETER_ROUNDS)):
        state = probed(approximated(state, curvatures))
        if state.linearization is None:
            return step_with_hyperparameters(state)
        state, step = newton_step(state, curvatures, step)
        if in_complement is None:
            state, in_complement = _freedom_in_complement(state, curvatures)
        freedom = {
            key: state.laplace.degrees_of_freedom(key) + in_complement.get(key, 0.0)
            for key in state.priors
        }
        state = replace(state, degrees_of_freedom=freedom)
        updated = state.posterior.with_alphas(evidence_alphas(state, step))
        updated = updated.with_noise(variances=evidence_variances(state, step))
        if _are_close(updated, state.posterior) or not rounds_left:
            break
        state = replace(state, posterior=updated)
    assert step is not None
    return state, step


def _are_close(new: Posterior, old: Posterior) -> bool:
    """Tells whether no α and no s² has moved by enough to matter."""
    first, second = (np.array([*e.alphas.values(), *e.noise.variances]) for e in (new, old))
    return bool(np.abs(np.log(first / second)).max() < np.log(thresholds.SETTLED_RATIO))


def evidence_alphas(state: FitState, step: NewtonStep) -> dict[Key, float]:
    """Returns MacKay's update of each α that the user has not given."""
    # Judged by a step too long to take, α would fall and lengthen it further.
    reached = state.vector + trusted_share(state, step) * step.vector
    return {
        key: float(prior.evidence_alpha(reached, state.degrees_of_freedom[key]))
        for key, prior in state.priors.items()
        if prior.automatic
    }


def evidence_variances(state: FitState, step: NewtonStep) -> Array:
    """Returns the noise variances sᵢ² = rᵢᵀPrᵢ/(nᵢ - κᵢγᵢ) after the step.

    Experiment i has nᵢ readings, and decides γᵢ degrees of freedom. The estimates are then shrunk
    towards each other, as far as chance explains their differences. Experiments with very few
    readings count as one, since the fit could meet any of them exactly and would then trust it
    without limit.
    """
    assert state.linearization is not None
    noise = state.noise
    is_calibrated = np.array([each.is_calibrated for each in state.model.misfits])
    is_pooled = state.model.counts < thresholds.FEWEST_FOR_A_VARIANCE
    labels = np.where(is_pooled, -1 - is_calibrated, np.arange(len(is_pooled)))
    _, firsts, group = np.unique(labels, return_index=True, return_inverse=True)
    total = partial(np.bincount, group)
    counts = total(state.model.counts)
    used = traces(state.laplace.covariance, state.linearization.hessians) * noise.weights
    # Correlated readings are used up faster, but κ is itself a rough estimate.
    fewest = np.clip(counts - total(used), 1, np.maximum(counts / 3, 1))
    freedom = np.maximum(counts - total(used * noise.inflation), fewest)
    # Far from the answer the linear model promises too much, so trust it only so far.
    least = total(state.prediction.squares) / counts / thresholds.LARGEST_PROMISED_GAIN
    least = np.maximum(least, noise.least_variances[firsts])
    logs = np.log(np.maximum(total(step.squares) / freedom, least))
    inflation = noise.inflation
    if len(group) > 1 and not state.parameters.fields:  # their fit counts the readings in full
        inflation = state.residuals.seen_inflation
    for alike in (is_calibrated[firsts], ~is_calibrated[firsts]):
        if alike.any():
            logs[alike] = shrunk(logs[alike], (2 * inflation[firsts] / freedom)[alike])
    return np.maximum(np.exp(logs)[group], noise.least_variances)


def _freedom_in_complement(
    state: FitState, curvatures: Curvatures
) -> tuple[FitState, dict[Key, float]]:
    """Estimates the degrees of freedom that each field has beyond its coarse space.

    Hutchinson's estimate of a trace is ξᵀAξ, for a vector ξ of random signs. This is that estimate
    for the whole problem, less the same one in the coarse space.
    """
    model = state.model
    if not (model.coarsened and isinstance(state.linearization, MatrixFree)):
        return state, {}
    jacobian = state.linearization.jacobian
    weights = state.noise.weights
    generator = np.random.default_rng(0)
    noise = [
        generator.choice([-1.0, 1.0], len(each.values)) / np.sqrt(weight * each.precision)
        for each, weight in zip(model.misfits, weights, strict=True)
    ]
    pull = jacobian.vjp(noise, weights)
    product = partial(state.posterior.hessian_product, jacobian, curvatures)
    earlier = state.lagged.probe_response
    response, _ = refined_step(
        state.laplace,
        lambda step: product(step) - pull,
        product,
        lower=np.full(len(pull), -np.inf),
        upper=np.full(len(pull), np.inf),
        start=np.zeros(len(pull)) if earlier is None else earlier,
        length=0.0,
        accuracy=1.0,  # a posterior standard deviation
    )
    coarse_pull = state.laplace.on_coarse_space(pull)
    whole = pull * response
    coarse = coarse_pull * (state.laplace.covariance @ coarse_pull)
    freedom: dict[Key, float] = {}
    for key in model.coarsened:
        beyond = whole[model.parameters[key].part].sum() - coarse[model.coarse[key].part].sum()
        freedom[key] = max(float(beyond), 0.0)
    return replace(state, lagged=replace(state.lagged, probe_response=response)), freedom


Descent = Generator[FitState, None, FitState]


def descend(state: FitState, limit: int, follows_correlation: bool = False) -> Descent:
    """Iterates to the maximum. It yields the state after each step, and returns the last one.

    With `follows_correlation`, what is left once progress slows is taken for correlated noise. That
    stiffens the fields, which leaves a pattern too. So from where it leads, the readings are
    counted in full again for as long as that pays.
    """
    state = yield from _iterate(state, limit, follows_correlation)
    while follows_correlation and state.noise.inflation.max() > 1:
        state = linearized(state)
        wanted = thresholds.SLOW_PROGRESS * state.prediction.squares.sum()
        in_full = np.ones_like(state.noise.inflation)
        trial = replace(state.with_noise(own_inflation=in_full), degrees_of_freedom={})
        trial, step = step_with_hyperparameters(trial)
        state = replace(state, lagged=trial.lagged)
        if not step.squares.sum() < wanted:
            break
        state = yield from _iterate(state.with_noise(own_inflation=in_full), limit, True)
        if state.prediction.squares.sum() > wanted:
            break
    return state


def _iterate(state: FitState, limit: int, follows_correlation: bool) -> Descent:
    """Takes Gauss-Newton steps until they are small, and says in the state's `stop` why it
    ended."""
    is_tempered = False
    for _ in range(limit):
        if is_tempered:
            state = state.with_noise(own_inflation=state.residuals.inflation)
        state, step = step_with_hyperparameters(state)
        if step.length < thresholds.NEGLIGIBLE_STEP:
            return replace(state, stop=SETTLED)
        small = small_length(state)
        if (found := line_search(state, step)) is None:
            return replace(state, stop=SETTLED if step.length < small else STALLED)
        following, gain = found
        # If the step gained what its model promised, the model is exact enough to stop on.
        is_exact = step.length < small or (
            step.length < thresholds.LONGEST_EXACT_STEP
            and abs(gain - step.gain) < small**2
            and _is_nearly_linear(state, step)
        )
        before = state
        state = state.moved_to(following)
        if is_exact and isinstance(before.linearization, NormalEquations):
            moved = before.linearization.after(state.vector - before.vector)
            state = replace(state, linearization=moved)
        share_left = following.squares.sum() / max(before.prediction.squares.sum(), 1e-300)
        del before  # its factorisations are large
        yield state
        is_tempered |= follows_correlation and share_left > thresholds.SLOW_PROGRESS
        if is_exact:
            return replace(state, stop=SETTLED)
    return replace(state, stop=out_of_iterations(limit))


def _is_nearly_linear(state: FitState, step: NewtonStep) -> bool:
    """Guards against a long step of a few constants that gains what it promised by chance."""
    stretched = replace(step, vector=step.vector / thresholds.NEARLY_LINEAR)
    return bool(state.parameters.fields) or trusted_share(state, stretched) == 1
