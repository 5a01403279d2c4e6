"""The discretisation error at each reading, and whether it matters beside the noise."""

import numpy as np

from explorer.inference import thresholds
from explorer.inference.residuals import rms
from explorer.inference.state import FitState
from explorer.model.forward_model import ForwardModel
from explorer.support.arrays import Array


def difference(state: FitState, other: ForwardModel, factor: float) -> list[Array]:
    """`factor` times the gap between another mesh's predictions and the present ones."""
    theirs = other.residuals_at(other.parameters.vector(state.estimate))
    pairs = zip(theirs, state.prediction.residuals, strict=True)
    return [factor * (new - old) for new, old in pairs]


def is_harmless(state: FitState, errors: list[Array]) -> bool:
    """Fields take it in as a little more noise. Constants, which average the noise away, must
    move by less than a standard deviation even if all of it fell on one."""
    pairs = zip(state.model.misfits, errors, strict=True)
    squares = np.array([misfit.precision @ error**2 for misfit, error in pairs])
    squares /= state.noise.variances
    if not state.parameters.fields:
        return bool(squares.sum() < 1 or (squares / state.residuals.inflation).sum() < 1)
    freedom = sum(state.degrees_of_freedom.values()) * state.noise.inflation.min()
    of_noise = thresholds.MESH_SHARE_OF_NOISE * state.model.counts.sum()
    return bool(squares.sum() < min(of_noise, thresholds.MESH_ERROR_PER_FREEDOM * freedom))


def _is_hidden(state: FitState, errors: list[Array]) -> bool:
    """In the noise."""
    return bool(rms(errors) <= np.sqrt(thresholds.MESH_SHARE_OF_NOISE) * state.residuals.rms)


def spares_constants(state: FitState, errors: list[Array]) -> bool:
    """Whether the error hides in the noise, and moves each by under half a deviation."""
    if state.parameters.fields or not _is_hidden(state, errors):
        return False
    columns = [each.first for each in state.parameters.constants]
    return _are_slight(state.bias(errors)[columns], state)


def has_settled(coarse: FitState, fine: FitState, errors: list[Array]) -> bool:
    """The same, by how far the finer mesh has really moved them. That holds in a curved valley."""
    if fine.parameters.fields or not _is_hidden(fine, errors):
        return False
    pairs = zip(coarse.parameters.constants, fine.parameters.constants, strict=True)
    moves = [fine.vector[new.first] - coarse.vector[old.first] for old, new in pairs]
    return _are_slight(np.array(moves), fine)


def _are_slight(moves: Array, state: FitState) -> bool:
    variances = [state.laplace.variance_of(each.key) for each in state.parameters.constants]
    return bool((moves**2 < np.multiply(variances, state.residuals.inflation.min() / 4)).all())


def digits_in_time(state: FitState, reading_range: float) -> float:
    """So that the error in time stays below the noise, or for constants below its mean's."""
    if state.model.survey.steady:
        return 0
    noise = state.residuals.rms
    if not state.parameters.fields:
        noise /= (state.model.counts.sum() / 10) ** 0.25
    digits = np.ceil(np.log10(reading_range / max(noise, 1e-300)))
    return float(np.clip(digits, *thresholds.DIGITS_IN_TIME))
