"""The joint fit's warnings, from its residuals and its posterior."""

import numpy as np
from scipy.special import ndtri

from explorer.assessment import thresholds
from explorer.assessment.conflicts import conflicts
from explorer.assessment.fit_diagnostics import Pattern, confounded_with
from explorer.fields.base import Field
from explorer.inference.intervals import LEVEL
from explorer.inference.noise_level import SHARED_NOISE
from explorer.inference.residuals import rms
from explorer.inference.state import FitState
from explorer.inference.thresholds import LOG_SPREAD, TINY_MESH_ERROR
from explorer.model.binding import found_in
from explorer.model.conditions import Flux
from explorer.model.sources import Distributed
from explorer.model.sources.well import Well
from explorer.model.survey import Survey
from explorer.model.terms import Number
from explorer.support.arrays import Array

# Whether the model is at fault is for the verdicts to say, which know what that would do.
_CORRELATED = (
    "Neighbouring residuals agree more than white noise would, and the standard deviations allow "
    "for that."
)


def about_pair(state: FitState, mesh_error: list[Array] | None) -> tuple[str, ...]:
    found = _shared_noise(state)
    if state.pattern > thresholds.STRONG_PATTERN:
        found.append(
            "The model does not fit: the residuals form a pattern, and the bands are widened for "
            "it. Check the sources and the boundary, or try the total-variation penalty if a "
            "coefficient has sharp edges."
        )
    elif state.pattern > 1:
        found.append(_CORRELATED)
    return (*found, *_about_mesh(state, mesh_error))


def about_survey(
    state: FitState, mesh_error: list[Array] | None, pattern: Pattern | None
) -> tuple[str, ...]:
    found = [f"{each[0].upper()}{each[1:]}." for each in conflicts(state)]
    found += _undetermined(state) + _undetermined_own(state) + _shared_noise(state)
    is_noisy = state.noise_level > thresholds.NOISY_FROM
    if _is_inflated(state) and is_noisy if pattern is None else pattern.is_clear:
        found.append(_CORRELATED)
    found += _beyond_std(state) if is_noisy else []
    return (*found, *_about_mesh(state, mesh_error))


def _shared_noise(state: FitState) -> list[str]:
    return [SHARED_NOISE] if state.noise.is_shared else []


def _about_mesh(state: FitState, mesh_error: list[Array] | None) -> list[str]:
    if mesh_error is None:
        return []
    error = rms(mesh_error)
    reading_range = np.ptp(np.concatenate([each.values for each in state.model.misfits]))
    if error <= max(state.residuals.rms / 2, TINY_MESH_ERROR * reading_range):
        return []
    return [
        f"The mesh's own error, about {error:.2g}, is not small beside the noise. The "
        "deviations of constants allow for it, and those of fields do not. Set a smaller h."
    ]


def _undetermined(state: FitState) -> list[str]:
    """Constants that only their priors hold."""
    names = []
    for key, parameter in state.parameters.items():
        if key not in state.priors or not parameter.basis.is_constant or parameter.role == "own":
            continue
        most = thresholds.UNDETERMINED_SHARE
        if parameter.is_logarithmic:
            most = thresholds.UNDETERMINED_LOG / LOG_SPREAD
        for each in parameter.members:
            if np.sqrt(state.laplace.variance_of(each.key) * state.priors[key].anchor[0, 0]) > most:
                names.append("σ" if each.name == "sigma" else each.name)
    if not names:
        return []
    remedy = "Check the set-up, give one of them, or add an experiment."
    if not has_known_source(state.model.survey):
        remedy = (
            "Without a known source or flux only ratios such as D/c show, so give one coefficient "
            "or a source, or add an experiment."
        )
    why = "other values fit as well"
    if partner := confounded_with(state, names[0]):
        why = f"{names[0]} and {partner} cannot be told apart"
        remedy = "Give one of them, or add a sensor in another place."
    return [f"The data do not determine {', '.join(names[:6])}: {why}. {remedy}"]


def has_known_source(survey: Survey) -> bool:
    amounts: list[object] = [each.q for each in found_in(survey, Flux)]
    amounts += [amount for each in found_in(survey, Well) for amount in (each.rate, each.storage)]
    amounts += [each.field for each in found_in(survey, Distributed)]
    known = (each for each in amounts if isinstance(each, Field))
    return any(each.variables or each(survey.points[:1]).any() for each in known)


def _undetermined_own(state: FitState) -> list[str]:
    """Parameters whose interval is wider than their bounds, or than they are large."""
    names = []
    for name, value in state.parameters.own_values(state.vector).items():
        sought = state.model.survey.varied[name]
        size = min(max(sought.scale, abs(value)), (sought.high - sought.low) / 2)
        half_width = ndtri((1 + LEVEL) / 2) * np.sqrt(state.laplace.variance_of(Number(name)))
        prior = state.priors[Number(name)]
        # From a start that is decades too small, even the wide prior around it pulls.
        strain = abs(value - prior.centre[0]) * np.sqrt(prior.anchor[0, 0])
        if (sought.prior is None and half_width > size) or strain > thresholds.UNDETERMINED_SHARE:
            names.append(name)
    if not names:
        return []
    return [
        f"The data do not determine {', '.join(names[:6])}: other values fit as well. Try another "
        "start, give min and max so that the whole range is searched, or give the value."
    ]


def _is_inflated(state: FitState) -> bool:
    return state.pattern > 1 and state.residuals.seen_inflation.max() >= thresholds.WORTH_A_WARNING


def _beyond_std(state: FitState) -> list[str]:
    pairs = zip(state.model.misfits, state.noise.variances, strict=True)
    factor = np.sqrt(max((each for misfit, each in pairs if misfit.is_calibrated), default=0))
    if factor < thresholds.WORTH_A_WARNING:
        return []
    return [
        f"The residuals are {factor:.2g} times the column std, so the fit takes the noise as that "
        "much larger. Check that column."
    ]
