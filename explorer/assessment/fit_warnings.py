"""The joint fit's warnings, from its residuals and its posterior."""

import numpy as np
from scipy.special import ndtri

from explorer.assessment import thresholds
from explorer.assessment.conflicts import conflicts
from explorer.inference.intervals import LEVEL
from explorer.inference.noise_level import SHARED_NOISE
from explorer.inference.residuals import rms, white_deviation
from explorer.inference.state import FitState
from explorer.inference.thresholds import LOG_SPREAD, TINY_MESH_ERROR
from explorer.model.bases import CONSTANT
from explorer.model.terms import Number
from explorer.support.arrays import Array


def about_pair(state: FitState, mesh_error: list[Array] | None) -> tuple[str, ...]:
    found = _shared_noise(state)
    if state.pattern > 1:
        found.append(
            "The model does not fit: the residuals form a pattern, and the bands are widened for "
            "it. Check the sources and the boundary, or try the total-variation penalty if a "
            "coefficient has sharp edges."
        )
    return (*found, *_about_mesh(state, mesh_error))


def about_survey(state: FitState, mesh_error: list[Array] | None) -> tuple[str, ...]:
    found = [f"{each[0].upper()}{each[1:]}." for each in conflicts(state)]
    found += _undetermined(state) + _undetermined_own(state) + _shared_noise(state)
    if state.noise_level > thresholds.NOISY_FROM:
        found += _correlated(state) + _beyond_std(state)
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
    return [
        f"The data do not determine {', '.join(names[:6])}: other values fit as well. Without a "
        "known source or flux only ratios such as D/c show, so give one coefficient or a source, "
        "or add an experiment."
    ]


def _undetermined_own(state: FitState) -> list[str]:
    """Parameters whose interval is wider than their bounds, or than they are large."""
    names = []
    for name, value in state.parameters.own_values(state.vector).items():
        sought = state.model.survey.parameters[name]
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


def _correlated(state: FitState) -> list[str]:
    model = state.model
    seen = state.residuals.seen_inflation
    worst = int(seen.argmax())
    if seen[worst] < thresholds.WORTH_A_WARNING or state.pattern == 1:
        return []
    effective = (model.counts / state.noise.inflation).sum()
    widened = (
        f"the {model.counts.sum():,} readings count as {effective:,.0f} independent ones, and the "
        "standard deviations are widened to match."
    )
    residuals = state.prediction.residuals[worst]
    white = white_deviation(model.misfits[worst], residuals)
    size = rms([residuals])
    if white is not None and size < thresholds.FAR_ABOVE_NOISE * white:
        return [f"Neighbouring residuals agree more than noise would, so {widened}"]
    survey = model.survey
    remedies = ["Check the sources and the conditions"]
    if any(each.sought and each.sought.prior for each in state.parameters.constants):
        remedies = ["Check the priors, the sources and the conditions"]
    if "sigma" not in survey.unknown:
        remedies.append("let σ be unknown")
    if not survey.offsets and not survey.steady:
        remedies.append("try offsets")
    if CONSTANT in survey.unknown.values():
        remedies.append("let a coefficient be a field")
    cause = "a pattern" if white is None else f"{size / max(white, 1e-300):.0f} times the noise"
    return [f"The model leaves {cause} unexplained, so {widened} {', or '.join(remedies)}."]


def _beyond_std(state: FitState) -> list[str]:
    pairs = zip(state.model.misfits, state.noise.variances, strict=True)
    factor = np.sqrt(max((each for misfit, each in pairs if misfit.is_calibrated), default=0))
    if factor < thresholds.WORTH_A_WARNING:
        return []
    return [
        f"The residuals are {factor:.2g} times the column std, so the fit takes the noise as that "
        "much larger. Check the std, the sources and the conditions."
    ]
