"""What a verdict needs to know of a finished joint fit, and the warnings that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from explorer.fem.fields.base import Field
from explorer.fem.radial import RadialElements
from explorer.fem.solvers import DenseFactor
from explorer.joint.checkpoints import Checkpoint
from explorer.joint.laplace import Laplace, scale_deviation
from explorer.joint.priors import stated_prior
from explorer.joint.residuals import rms, white_deviation
from explorer.joint.state import FitState
from explorer.joint.thresholds import LOG_SPREAD, TINY_MESH_ERROR
from explorer.joint.uncertainty import LEVEL, variances_at
from explorer.support.arrays import Array
from explorer.survey.conditions import Flux
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey
from explorer.survey.terms import Number
from explorer.survey.unknowns import found_in
from explorer.survey.wells import Well
from explorer.tikhonov.noise_level import SHARED_NOISE
from explorer.verdicts import thresholds
from explorer.verdicts.thresholds import CONFLICT_CHANCE


def conflicts(state: FitState) -> list[str]:
    """Each as a clause with its remedy."""
    return [*_with_bounds(state), *_with_priors(state)]


def _with_bounds(state: FitState) -> list[str]:
    """By the score test, with a degree of freedom for each weight that a bound holds.

    A wrong bound leaves a pattern, which then passes for correlated noise and blunts that test.
    So beside a pattern, resting on a bound is reason enough.
    """
    members = (member for each in state.parameters.values() for member in each.members)
    held = [each for each in members if each.rests_on_stated_bound(state.vector)]
    if not held:
        return []
    gradient = state.gradient()
    limit = chdtri(state.is_on_a_bound.sum(), CONFLICT_CHANCE)
    if state.pattern == 1 and gradient @ state.laplace.solve(gradient) < limit:
        return []
    names = ", ".join(each.name for each in held[:6])
    return [f"the readings pull {names} beyond a bound, so widen it or check the model"]


def _with_priors(state: FitState) -> list[str]:
    """If a prior is right, the estimate's distance from it has the variance prior - posterior."""
    names = []
    for each in state.parameters.constants:
        if each.sought and each.sought.prior:
            mean, std = stated_prior(each)
            # Where the readings add next to nothing, that difference is rounding.
            variance = max(std**2 - state.laplace.variance_of(each.key), (0.01 * std) ** 2)
            if (state.vector[each.first] - mean) ** 2 > variance * chdtri(1, CONFLICT_CHANCE):
                names.append(each.name)
    clause = f"the readings contradict the prior of {', '.join(names[:6])}, so check that"
    return [clause] if names else []


@dataclass(frozen=True)
class ResidualStructure:
    """What the residuals of a fit of constants hold beyond white noise."""

    is_clear: bool = False
    share: float = 0.0  # of the signal


@dataclass(frozen=True, eq=False, kw_only=True)
class FitDiagnostics:
    end: Checkpoint  # or, of a large fit, a modest stage
    pattern: float  # the residuals' long waves over the noise's; 1 if they agree
    sees_space: bool  # the pattern is one in space, which a logger's drift would not make
    unexplained_share: float  # the residuals beyond the noise, over the signal
    is_examined: bool  # so its deviations hold all that this could do
    is_rough: bool  # a field could have used more knots
    is_hopeless: bool  # more knots did nothing against a strong pattern
    level_deviations: Mapping[str, float]  # of the mean of log D and of log c
    beside_sigma: tuple[float, float]  # the deviation of log D if σ were known, and if it were free
    is_D_pinned: bool  # by known values, or by a prior of the user's
    partners: Mapping[str, str]  # of those two: a body's resistance that can make up for it
    conflicts: tuple[str, ...]  # with what the user has said


def diagnose(
    state: FitState,
    end: Checkpoint,
    sees_space: bool,
    pattern: ResidualStructure | None,
    is_hopeless: bool,
) -> FitDiagnostics:
    model = state.model
    domain = model.survey.domain
    elements = model.elements
    centres = elements.centres if isinstance(elements, RadialElements) else elements.space.centres
    points = np.clip(centres[:: len(centres) // 500 | 1], domain.lower, domain.upper)
    of_scale = scale_deviation(model, state.laplace)
    levels = {}
    for name, parameter in model.coarse.coefficients.items():
        if parameter.is_logarithmic:
            mean = parameter.interpolation(points).mean(axis=0)
            levels[name] = max(
                float(np.sqrt(mean @ state.laplace.covariance_of(name) @ mean)), of_scale
            )
    may_trade = "D" in model.parameters and "sigma" in model.parameters.fields
    return FitDiagnostics(
        end=end,
        pattern=state.pattern,
        sees_space=sees_space,
        unexplained_share=_unexplained_share(state) if pattern is None else pattern.share,
        is_examined=pattern is not None,
        is_rough=any(
            state.degrees_of_freedom[name] > thresholds.UNRESOLVED_SHARE * each.basis.size
            for name, each in model.coarse.fields.items()
        ),
        is_hopeless=is_hopeless,
        level_deviations=levels,
        is_D_pinned="D" in model.parameters
        and any(pin.part == model.parameters["D"].part for pin in state.posterior.pins),
        partners={name: confounded_with(state, name) for name in levels},
        conflicts=tuple(conflicts(state)),
        beside_sigma=_beside_sigma(state.laplace, points) if may_trade else (0.0, 0.0),
    )


def confounded_with(state: FitState, name: str) -> str:
    """The name of a resistance that makes up for any change of that constant; or none."""
    coarse = state.model.coarse
    if name not in coarse.constant_columns:
        return ""
    covariance = state.laplace.covariance
    own = coarse.constant_columns[name]
    for each in coarse.with_role("resistance"):
        product = covariance[own, own] * covariance[each.first, each.first]
        if covariance[own, each.first] ** 2 > thresholds.TOLD_APART**2 * product:
            return each.name
    return ""


def _beside_sigma(laplace: Laplace, points: Array) -> tuple[float, float]:
    """The typical deviation of log D given σ, and if no penalty held σ."""
    D = laplace.place("D")
    sigma = laplace.place("sigma")
    between = laplace.covariance[sigma, D]
    explained = between.T @ DenseFactor(laplace.covariance_of("sigma")).solve(between)
    hessian = laplace.hessian()
    faint_prior = thresholds.FREED_PRECISION * laplace.prior_precision("sigma")
    hessian[sigma, sigma] = laplace.of_data[sigma, sigma] + faint_prior
    values = laplace.coarse["D"].interpolation(points)
    known = variances_at(values, laplace.covariance_of("D") - explained)
    free = variances_at(values, DenseFactor(hessian).inverse()[D, D])
    return float(np.sqrt(known.mean())), float(np.sqrt(free.mean()))


def _unexplained_share(state: FitState) -> float:
    if state.pattern == 1:
        return 0.0
    left = 0.0
    signal = 1e-300
    every = state.model.misfits, state.prediction.residuals, state.residuals.seen_inflation
    for misfit, residuals, inflation in zip(*every, strict=True):
        squares = float(np.mean(residuals**2))
        white = white_deviation(misfit, residuals)
        beyond = squares * (1 - 1 / inflation) if white is None else max(squares - white**2, 0)
        left += len(residuals) * beyond
        signal += len(residuals) * misfit.signal
    return float(min(np.sqrt(left / signal), 1))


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
    state: FitState, mesh_error: list[Array] | None, pattern: ResidualStructure | None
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
