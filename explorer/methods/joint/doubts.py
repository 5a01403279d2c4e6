"""The joint fit's warnings, from its residuals and its posterior."""

import numpy as np

from explorer.arrays import Array
from explorer.methods.joint import residuals
from explorer.methods.joint.posterior import Posterior
from explorer.methods.joint.priors import LOG_SPREAD
from explorer.methods.joint.unknowns import LOGARITHMIC
from explorer.methods.noise import SHARED_NOISE

_EXACT = 1e-6  # such data leave only the mesh's own error, which has a pattern but does no harm
TINY_MESH_ERROR = 5e-5  # of the readings' range; it is allowed for, but not worth a finer mesh
_FAR_ABOVE_NOISE = 3.0
_ROOM_FOR_SHARING = 3.0  # its estimate is rough
_UNDETERMINED_LOG = 0.7  # a deviation of a factor of two
_UNDETERMINED_SHARE = 0.03  # of the prior's deviation


def noise_level(posterior: Posterior) -> float:
    """δ: one reading's deviation over max|u|."""
    levels = []
    for misfit, variance in zip(posterior.model.misfits, posterior.variances, strict=True):
        unit = np.median(misfit.precision) ** -0.5 if misfit.is_calibrated else 1.0
        if peak := np.abs(misfit.values).max():
            levels.append(np.sqrt(variance) * unit / peak)
    return float(np.mean(levels))


def pattern(posterior: Posterior) -> float:
    """The residuals' long waves over the noise's, in size; 1 if they agree."""
    if noise_level(posterior) <= _EXACT:
        return 1.0
    seen = posterior.seen_redundancy()
    if np.any(posterior.shared):
        seen = seen * posterior.variances / (_ROOM_FOR_SHARING * posterior.shared)
    return float(np.sqrt(max(seen.max(), 1.0)))


def about_pair(posterior: Posterior, mesh_error: list[Array] | None) -> tuple[str, ...]:
    found = [SHARED_NOISE] * bool(np.any(posterior.shared))
    if pattern(posterior) > 1:
        found.append(
            "The model does not fit: the residuals form a pattern, and the bands are widened for "
            "it. Check the sources and the boundary, or try the total-variation penalty if a "
            "coefficient has sharp edges."
        )
    return (*found, *_about_mesh(posterior, mesh_error))


def about_survey(posterior: Posterior, mesh_error: list[Array] | None) -> tuple[str, ...]:
    found = _undetermined(posterior) + [SHARED_NOISE] * bool(np.any(posterior.shared))
    if noise_level(posterior) > 100 * _EXACT:
        found += _correlated(posterior) + _beyond_std(posterior)
    return (*found, *_about_mesh(posterior, mesh_error))


def _about_mesh(posterior: Posterior, mesh_error: list[Array] | None) -> list[str]:
    if mesh_error is None:
        return []
    error, noise = residuals.rms(mesh_error), residuals.rms(posterior.fit.residuals)
    spread = np.ptp(np.concatenate([each.values for each in posterior.model.misfits]))
    if error <= max(noise / 2, TINY_MESH_ERROR * spread):
        return []
    return [
        f"The mesh's own error, about {error:.2g}, is not small beside the noise. The "
        "deviations of constants allow for it, and those of fields do not. Set a smaller h."
    ]


def _undetermined(posterior: Posterior) -> list[str]:
    """Constants that only their priors hold."""
    names = []
    for key, name, column in posterior.model.unknowns.constants():
        if key in posterior.priors:
            share = np.sqrt(
                posterior.laplace.variance_of(column) * posterior.priors[key].anchor[0, 0]
            )
            most = _UNDETERMINED_LOG / LOG_SPREAD if key in LOGARITHMIC else _UNDETERMINED_SHARE
            names += [name.replace("sigma", "σ")] * bool(share > most)
    if not names:
        return []
    return [
        f"The data do not determine {', '.join(names[:6])}: other values fit as well. Without a "
        "known source or flux only ratios such as D/c show, so give one coefficient or a source, "
        "or add an experiment."
    ]


def _correlated(posterior: Posterior) -> list[str]:
    model, seen = posterior.model, posterior.seen_redundancy()
    if seen[worst := int(seen.argmax())] < 2 or pattern(posterior) == 1:
        return []
    count, worth = model.counts.sum(), (model.counts / posterior.redundancy).sum()
    widened = (
        f"the {count:,} readings count as {worth:,.0f} independent ones, and the standard "
        "deviations are widened to match."
    )
    misfit, own = model.misfits[worst], posterior.fit.residuals[worst]
    scatter, rms = residuals.scatter(misfit, own), np.sqrt(np.mean(own**2))
    if scatter is not None and rms < _FAR_ABOVE_NOISE * scatter:
        return [f"Neighbouring residuals agree more than noise would, so {widened}"]
    survey, remedies = model.survey, ["Check the sources and the conditions"]
    remedies += ["let σ be unknown"] * ("sigma" not in survey.unknown)
    remedies += ["try offsets"] * (not survey.offsets and not survey.steady)
    remedies += ["let a coefficient be a field"] * ("constant" in survey.unknown.values())
    cause = "a pattern" if scatter is None else f"{rms / max(scatter, 1e-300):.0f} times the noise"
    return [f"The model leaves {cause} unexplained, so {widened} {', or '.join(remedies)}."]


def _beyond_std(posterior: Posterior) -> list[str]:
    pairs = zip(posterior.model.misfits, posterior.variances, strict=True)
    factor = np.sqrt(max((each for misfit, each in pairs if misfit.is_calibrated), default=0))
    if factor < 2:
        return []
    return [
        f"The residuals are {factor:.2g} times the column std, so the fit takes the noise as that "
        "much larger. Check the std, the sources and the conditions."
    ]
