"""Empirical Bayes: the weights α and the noise s² that maximise the evidence.

Both are MacKay's fixed points, taken on the linearised problem. docs/joint.md has the formulas.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.inference import thresholds
from explorer.inference.gauss_newton import Step, newton_step, trusted_share
from explorer.inference.lagged_hessian import approximated, curvatures_at, probed
from explorer.inference.linearization import MatrixFree
from explorer.inference.posterior import Curvatures, Posterior
from explorer.inference.residuals import shrunk
from explorer.inference.state import FitState
from explorer.inference.subproblem import refined_step
from explorer.model.hessians import traces
from explorer.model.parameters import Key
from explorer.support.arrays import Array


def step_with_hyperparameters(state: FitState) -> tuple[FitState, Step]:
    """Updates α and s² until they suit the step that they lead to."""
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
    first, second = (np.array([*e.alphas.values(), *e.noise.variances]) for e in (new, old))
    return bool(np.abs(np.log(first / second)).max() < np.log(thresholds.SETTLED_RATIO))


def evidence_alphas(state: FitState, step: Step) -> dict[Key, float]:
    """Of the priors whose α is not given."""
    # Judged by a step too long to take, α would fall and lengthen it further.
    reached = state.vector + trusted_share(state, step) * step.vector
    return {
        key: float(prior.evidence_alpha(reached, state.degrees_of_freedom[key]))
        for key, prior in state.priors.items()
        if prior.automatic
    }


def evidence_variances(state: FitState, step: Step) -> Array:
    """sᵢ² = rᵢᵀPrᵢ/(nᵢ - κᵢγᵢ), where experiment i decides γᵢ degrees of freedom."""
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
    """The degrees of freedom of each field beyond its coarse space.

    That is Hutchinson's estimate of the whole trace, less the same estimate in the coarse space.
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
