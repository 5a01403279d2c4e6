"""The maximum of the posterior at one resolution: Gauss-Newton, with α and the noise updated."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from explorer.inference import thresholds
from explorer.inference.gauss_newton import Step, line_search, small_length, trusted_share
from explorer.inference.hyperparameters import step_with_hyperparameters
from explorer.inference.lagged_hessian import linearized
from explorer.inference.linearization import NormalEquations
from explorer.inference.state import FitState
from explorer.optimize.base import STALLED, Stop, out_of_iterations

SETTLED = Stop(True, "a further step would be far smaller than the uncertainty")

Descent = Generator[FitState, None, FitState]


def descend(state: FitState, limit: int, follows_correlation: bool = False) -> Descent:
    """Yields the state after each step, and returns the last with its `stop`.

    With `follows_correlation`, what is left once progress slows is taken for correlated noise.
    That stiffens the fields, which leaves a pattern too. So from where it leads, the readings are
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


def _is_nearly_linear(state: FitState, step: Step) -> bool:
    """A long step of a few constants may gain what it promised by chance."""
    stretched = replace(step, vector=step.vector / thresholds.NEARLY_LINEAR)
    return bool(state.parameters.fields) or trusted_share(state, stretched) == 1


def _inflation_has_moved(state: FitState) -> bool:
    ratios = state.residuals.inflation / state.noise.inflation
    return bool(np.abs(np.log(ratios)).max() > np.log(thresholds.SETTLED_INFLATION))
