"""What a joint fit shows at once: conflicts, unknowns that are not identified, and warnings.

These need its matrices, so they are worked out as the fit ends and kept in its record.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, ndtri

from explorer.fem.bases import FIELD
from explorer.fem.fields.base import Field
from explorer.fem.radial import RadialElements
from explorer.fem.solvers import DenseFactor
from explorer.joint.fit import Fit
from explorer.joint.laplace import Laplace, scale_deviation
from explorer.joint.noise import rms, white_deviation
from explorer.joint.priors import stated_prior
from explorer.joint.state import FitState
from explorer.joint.thresholds import CROWDED, STRONG_PATTERN, TINY_MESH_ERROR, WIDE_SPREAD
from explorer.joint.uncertainty import LEVEL, variances_at
from explorer.support.arrays import Array
from explorer.survey.conditions import Flux
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey
from explorer.survey.unknowns import Number, found_in
from explorer.survey.wells import Well
from explorer.tikhonov.noise_level import SHARED_NOISE
from explorer.verdicts import thresholds
from explorer.verdicts.residual_analysis import ResidualAnalysis
from explorer.verdicts.sentences import Finding

_GIVE_D_BOUNDARY = "give D on the boundary, as the setting D_boundary"
# Whether the model is at fault is for the verdicts to say, which know what that would do.
_CORRELATED = (
    "Neighbouring residuals agree more than white noise would, and the standard deviations allow "
    "for that."
)


def _with_bounds(state: FitState) -> list[str]:
    """Returns a clause, with its remedy, if the readings pull a constant beyond a stated bound.

    It uses the score test, with a degree of freedom for each unknown that a bound holds. But a
    wrong bound leaves a pattern, which then passes for correlated noise and blunts that test. So
    beside a pattern, resting on a bound is reason enough.
    """
    members = (member for each in state.parameters.values() for member in each.members)
    held = [each for each in members if each.rests_on_stated_bound(state.vector)]
    if not held:
        return []
    gradient = state.gradient()
    limit = chdtri(state.is_on_a_bound.sum(), thresholds.CONFLICT_CHANCE)
    if state.root_inflation == 1 and gradient @ state.laplace.solve(gradient) < limit:
        return []
    names = ", ".join(each.name for each in held[:6])
    return [f"the readings pull {names} beyond a bound, so widen it or check the model"]


def _with_priors(state: FitState) -> list[str]:
    """Returns a clause, with its remedy, if the readings contradict a stated prior.

    If a prior is right, the estimate's distance from it has the prior's variance less the
    posterior's.
    """
    names = []
    for each in state.parameters.constants:
        if each.sought and each.sought.prior:
            mean, std = stated_prior(each)
            # Where the readings add next to nothing, that difference is rounding.
            variance = max(std**2 - state.laplace.variance_of(each.key), (0.01 * std) ** 2)
            if (state.vector[each.first] - mean) ** 2 > variance * chdtri(
                1, thresholds.CONFLICT_CHANCE
            ):
                names.append(each.name)
    clause = f"the readings contradict the prior of {', '.join(names[:6])}, so check that"
    return [clause] if names else []


def diagnosed(fit: Fit, state: FitState, analysis: ResidualAnalysis | None) -> Fit:
    """Writes into a fit's record all that verdicts need to know of its matrices and residuals."""
    share = analysis.unexplained_share if analysis else _unexplained_share(state)
    clauses = [*_with_bounds(state), *_with_priors(state)]
    faults = {}
    if clauses:
        faults = dict.fromkeys(fit.survey.unknown, Finding(kind="conflict", text=clauses[0]))
    return replace(
        fit,
        root_inflation=state.root_inflation,
        unexplained_share=share,
        is_rough=any(
            state.degrees_of_freedom[name] > CROWDED * each.basis.size
            for name, each in state.model.coarse.fields.items()
        ),
        conflicts=clauses,
        faults=faults | _not_identified(fit.survey, state, share),
    )


def _not_identified(survey: Survey, state: FitState, unexplained: float) -> dict[str, Finding]:
    """Finds the coefficients that the data cannot tell from another, or whose scale is open."""
    model = state.model
    unknown = survey.unknown
    elements = model.elements
    centres = elements.centres if isinstance(elements, RadialElements) else elements.space.centres
    points = np.clip(centres[:: len(centres) // 500 | 1], survey.domain.lower, survey.domain.upper)
    reads_sigma = survey.observed != "u" and "sigma" in unknown
    # Then σu and u on the boundary tell σ there already, and no further illumination tells D.
    is_only_lit = reads_sigma and not has_known_source(survey)
    lacks_D = is_only_lit and unknown.get("D") == FIELD
    lacks_D = lacks_D and all(
        pseudo.part != model.parameters["D"].part for pseudo in state.posterior.pseudo_data
    )
    faults = {}
    if "D" in unknown and unknown.get("sigma") == FIELD:
        known, free = _beside_sigma(state.laplace, points)
        if free > max(thresholds.GOOD_ERROR, thresholds.CONFOUNDED_RATIO * known):
            for name, other in (("D", "σ"), ("sigma", "D")):
                remedy = f"add an experiment whose u has another shape, or give {other}"
                remedy = _GIVE_D_BOUNDARY if lacks_D else remedy
                faults[name] = Finding(kind="confounded", other=other, remedy=remedy)
    if not (scaled := _with_an_open_scale(state, points)):
        return faults
    if is_only_lit:
        why = "without a source inside, other sizes of D give the same σu; "
        why += _GIVE_D_BOUNDARY if lacks_D else "give D, or add such a source"
    elif reads_sigma:
        why = "scaling D and σ together leaves σu as it is; give σ on the boundary, or hold u "
        why += "there at a known value other than 0"
    else:
        what = "one" if has_known_source(survey) else "a source, a flux or one"
        why = f"other sizes fit as well; give {what} coefficient, or add an experiment"
    for name in scaled + ["sigma"] * ("D" in scaled and "sigma" in unknown):
        if name in scaled and (partner := confounded_with(state, name)):
            faults[name] = Finding(kind="partner", partner=partner)
        elif unexplained <= thresholds.LARGE_SHARE:  # else it has given up
            faults[name] = Finding(kind="open scale", why=why)
    return faults


def _with_an_open_scale(state: FitState, points: Array) -> list[str]:
    """Lists those of D and c whose mean logarithm has a large standard deviation."""
    of_scale = scale_deviation(state.model, state.laplace)
    names = []
    for name, parameter in state.model.coarse.coefficients.items():
        if parameter.is_logarithmic:
            mean = parameter.interpolation(points).mean(axis=0)
            deviation = np.sqrt(mean @ state.laplace.covariance_of(name) @ mean)
            names += [name] * bool(max(deviation, of_scale) > thresholds.UNDETERMINED_LOG)
    return names


def confounded_with(state: FitState, name: str) -> str:
    """Names a resistance that can make up for any change of that constant. It is empty for none."""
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
    """Returns the typical standard deviation of log D if σ were known, and if no penalty held σ."""
    D = laplace.place("D")
    sigma = laplace.place("sigma")
    between = laplace.covariance[sigma, D]
    explained = between.T @ DenseFactor(laplace.covariance_of("sigma")).solve(between)
    hessian = laplace.hessian()
    faint_prior = laplace.prior_precision("sigma") / WIDE_SPREAD**2
    hessian[sigma, sigma] = laplace.of_data[sigma, sigma] + faint_prior
    values = laplace.coarse["D"].interpolation(points)
    known = variances_at(values, laplace.covariance_of("D") - explained)
    free = variances_at(values, DenseFactor(hessian).inverse()[D, D])
    return float(np.sqrt(known.mean())), float(np.sqrt(free.mean()))


def _unexplained_share(state: FitState) -> float:
    """Returns the size of the residuals beyond their white noise, as a share of the signal."""
    if state.root_inflation == 1:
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


def about_pair(fit: Fit, state: FitState) -> tuple[str, ...]:
    """Returns the warnings of a joint fit to the paper's pair."""
    found = [SHARED_NOISE] * fit.noise.is_shared
    if fit.root_inflation > STRONG_PATTERN:
        found.append(
            "The model does not fit: the residuals form a pattern, and the bands are widened for "
            "it. Check the sources and the boundary, or try the total-variation penalty if a "
            "coefficient has sharp edges."
        )
    elif fit.root_inflation > 1:
        found.append(_CORRELATED)
    return (*found, *_about_mesh(state, fit.mesh_error))


def about_survey(fit: Fit, state: FitState, analysis: ResidualAnalysis | None) -> tuple[str, ...]:
    """Returns the warnings of a joint fit to a survey."""
    found = [f"{each[0].upper()}{each[1:]}." for each in fit.conflicts]
    found += _undetermined(state) + _undetermined_own(state) + [SHARED_NOISE] * fit.noise.is_shared
    is_noisy = state.noise_level > TINY_MESH_ERROR
    is_inflated = state.residuals.seen_inflation.max() >= thresholds.WORTH_A_WARNING
    if analysis.has_pattern if analysis else is_noisy and is_inflated and fit.root_inflation > 1:
        found.append(_CORRELATED)
    found += _beyond_std(state) if is_noisy else []
    return (*found, *_about_mesh(state, fit.mesh_error))


def _about_mesh(state: FitState, mesh_error: list[Array] | None) -> list[str]:
    """Warns of a mesh whose error is not small beside the noise."""
    if mesh_error is None:
        return []
    error = rms(mesh_error)
    if error <= max(state.residuals.rms / 2, TINY_MESH_ERROR * state.model.reading_range):
        return []
    return [
        f"The mesh's own error, about {error:.2g}, is not small beside the noise. The "
        "deviations of constants allow for it, and those of fields do not. Set a smaller h."
    ]


def _undetermined(state: FitState) -> list[str]:
    """Warns of constants that only their wide priors hold."""
    names = []
    for key, parameter in state.parameters.items():
        if key not in state.priors or not parameter.basis.is_constant or parameter.role == "own":
            continue
        precision = state.priors[key].weak_precision[0, 0]
        for each in parameter.members:
            if state.laplace.variance_of(each.key) * precision > thresholds.UNDETERMINED_SHARE**2:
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
    """Tells whether a given or measured flow, a storage or a source fixes the common scale."""
    amounts: list[object] = [each.q for each in found_in(survey, Flux)]
    amounts += [amount for each in found_in(survey, Well) for amount in (each.rate, each.storage)]
    amounts += [each.field for each in found_in(survey, Distributed)]
    known = (each for each in amounts if isinstance(each, Field))
    is_given = any(each.variables or each(survey.points[:1]).any() for each in known)
    return is_given or bool(survey.geometry.gauges)


def _undetermined_own(state: FitState) -> list[str]:
    """Warns of parameters whose interval is wider than their bounds, or than they are large."""
    names = []
    for name, value in state.parameters.own_values(state.vector).items():
        sought = state.model.survey.varied[name]
        size = min(max(sought.scale, abs(value)), (sought.high - sought.low) / 2)
        half_width = ndtri((1 + LEVEL) / 2) * np.sqrt(state.laplace.variance_of(Number(name)))
        prior = state.priors[Number(name)]
        # From a start that is decades too small, even the wide prior around it pulls.
        strain = abs(value - prior.centre[0]) * np.sqrt(prior.weak_precision[0, 0])
        if (sought.prior is None and half_width > size) or strain > thresholds.UNDETERMINED_SHARE:
            names.append(name)
    if not names:
        return []
    return [
        f"The data do not determine {', '.join(names[:6])}: other values fit as well. Try another "
        "start, give min and max so that the whole range is searched, or give the value."
    ]


def _beyond_std(state: FitState) -> list[str]:
    """Warns of residuals that are far larger than the standard deviations in the data."""
    pairs = zip(state.model.misfits, state.noise.variances, strict=True)
    factor = np.sqrt(max((each for misfit, each in pairs if misfit.is_calibrated), default=0))
    if factor < thresholds.WORTH_A_WARNING:
        return []
    return [
        f"The residuals are {factor:.2g} times the column std, so the fit takes the noise as that "
        "much larger. Check that column."
    ]
