"""The maximum of the posterior at one resolution, with α and the noise from the evidence.

Both are MacKay's fixed points, taken on the linearised problem. docs/joint.md has the formulas.
"""

from collections.abc import Generator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.forward.parameters import Key
from explorer.forward.simulation import traces
from explorer.joint import thresholds
from explorer.joint.gauss_newton import (
    NewtonStep,
    approximated,
    curvatures_at,
    line_search,
    linearized,
    newton_step,
    probed,
    refined_step,
    small_length,
    trusted_share,
)
from explorer.joint.posterior import Curvatures, MatrixFree, NormalEquations, Posterior
from explorer.joint.residuals import shrunk
from explorer.joint.state import FitState
from explorer.support.arrays import Array
from explorer.tikhonov.optimizers import STALLED, Stop, out_of_iterations

SETTLED = Stop(True, "a further step would be far smaller than the uncertainty")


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
    towards each other, as far as chance explains their differences.
    """
    assert state.linearization is not None
    noise = state.noise
    counts = state.model.counts
    used = traces(state.laplace.covariance, state.linearization.hessians) * noise.weights
    # Correlated readings are used up faster, but κ is itself a rough estimate.
    fewest = np.clip(counts - used, 1, np.maximum(counts / 3, 1))
    freedom = np.maximum(counts - used * noise.inflation, fewest)
    # Far from the answer the linear model promises too much, so trust it only so far.
    least = state.prediction.squares / counts / thresholds.LARGEST_PROMISED_GAIN
    logs = np.log(np.maximum(step.squares / freedom, np.maximum(least, noise.least_variances)))
    is_calibrated = np.array([each.is_calibrated for each in state.model.misfits])
    inflation = noise.inflation
    if len(counts) > 1 and not state.parameters.fields:  # their fit counts the readings in full
        inflation = state.residuals.seen_inflation
    for alike in (is_calibrated, ~is_calibrated):
        if alike.any():
            logs[alike] = shrunk(logs[alike], (2 * inflation / freedom)[alike])
    return np.maximum(np.exp(logs), noise.least_variances)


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
        accuracy=thresholds.PROBE_ACCURACY,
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
            is_close = step.length < thresholds.HARMLESS_STALL * small
            return replace(state, stop=SETTLED if is_close else STALLED)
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
        if is_exact and not (is_tempered and _inflation_has_moved(state)):
            return replace(state, stop=SETTLED)
    return replace(state, stop=out_of_iterations(limit))


def _is_nearly_linear(state: FitState, step: NewtonStep) -> bool:
    """Guards against a long step of a few constants that gains what it promised by chance."""
    stretched = replace(step, vector=step.vector / thresholds.NEARLY_LINEAR)
    return bool(state.parameters.fields) or trusted_share(state, stretched) == 1


def _inflation_has_moved(state: FitState) -> bool:
    ratios = state.residuals.inflation / state.noise.inflation
    return bool(np.abs(np.log(ratios)).max() > np.log(thresholds.SETTLED_INFLATION))
