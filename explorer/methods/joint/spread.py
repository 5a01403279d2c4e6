"""How far a fitted field may be off, if it need not be as smooth as its penalty assumes."""

import numpy as np
from scipy import linalg
from scipy.special import expit

from explorer.arrays import Array, Sparse
from explorer.fem.dense import DenseFactor
from explorer.fem.discrete import DiscreteField
from explorer.methods.joint.posterior import Posterior
from explorer.methods.joint.priors import GUESS_WEIGHT, VARIATION
from explorer.methods.joint.unknowns import LOGARITHMIC, Estimate

_TEMPER = 2.0  # neither prior is the truth, so the evidence between them counts half
_OF_CHANGE = 0.8  # of the change from one number of knots to the next is taken to be left
# The variance in the half octave beyond the knots' wavenumber, under a unit gradient penalty.
_BEYOND_KNOTS = {
    1: (1 - 0.5**0.5) / np.pi,
    2: np.log(2) / (4 * np.pi),
    3: (2**0.5 - 1) / (2 * np.pi**2),
}
_FREED = 1e-4  # of a prior's precision


def _variances(values: Sparse, covariance: Array) -> Array:
    return np.maximum(values.multiply(values @ covariance).sum(axis=1), 1e-300)


def spread(
    posterior: Posterior, name: str, points: Array, runner_up: Estimate
) -> tuple[Array, Array]:
    """The standard deviation of a coefficient or its logarithm, and the data's share in it.

    The posterior variance is the sum of noise passed on from the data and of what only the
    penalty settles. The share is the first over the sum.
    """
    unknowns = posterior.model.unknowns
    part, values = unknowns.parts[name], unknowns.splines[name].interpolation(points)
    rows = posterior.covariance[part]
    total = _variances(values, rows[:, part])
    share = np.minimum(_variances(values, rows @ posterior.data_hessian @ rows.T) / total, 1)
    if name not in unknowns.knots:
        return np.sqrt(total), share
    if posterior.priors[name].penalty.degree == 2:
        chance, if_rough = _if_rough(posterior, name, values)
        total = np.maximum(total, (1 - chance) * total + chance * if_rough)
    if isinstance(other := runner_up.get(name), DiscreteField):
        theirs = np.log(other(points)) if name in LOGARITHMIC else other(points)
        squares = (_OF_CHANGE * (theirs - values @ posterior.fit.vector[part])) ** 2
        # Averaged over a few knots, since the two fits cross where neither is exact.
        total = total + values @ (values.T @ squares / np.maximum(values.sum(axis=0), 1e-300))
    return np.sqrt(total), share


def _if_rough(posterior: Posterior, name: str, values: Sparse) -> tuple[float, Array]:
    """The chance that a gradient penalty suits the field better, and the squared error if so.

    It solves the linearised problem with that penalty, at its most likely weight.
    """
    prior, splines = posterior.priors[name], posterior.model.unknowns.splines[name]
    offset = posterior.fit.vector[prior.part] - prior.centre
    own = prior.alpha * prior.curvature(posterior.fit.vector) + prior.anchor
    marginal = DenseFactor(posterior.covariance[prior.part, prior.part])
    precision, slopes = marginal.inverse(), splines.roughness(1)
    usual = splines.sides.prod() * (VARIATION * prior.magnitude * np.pi / splines.sides.max()) ** 2
    first = (posterior.determined[name] + 1) / (offset @ slopes @ offset + usual * GUESS_WEIGHT)
    rough = first * slopes + prior.of_mean
    try:
        gains, modes = linalg.eigh(slopes, precision - own + rough, check_finite=False)
    except linalg.LinAlgError:
        return 0.0, np.zeros(values.shape[0])
    # In these modes, the posterior's precision for any weight is the diagonal `sizes`.
    weights = first * np.logspace(-2, 2, 33)[:, None]
    sizes = np.maximum(1 + (weights - first) * gains, 1e-12)
    pulls = ((rough - own) @ offset + (weights - first) * (slopes @ offset)) @ modes
    volumes = (
        DenseFactor(rough).log_determinant
        + (len(offset) - 1) * np.log(weights[:, 0] / first)
        - DenseFactor(own).log_determinant
        - DenseFactor(precision - own + rough).log_determinant
        - np.log(sizes).sum(axis=1)
        - marginal.log_determinant
    )
    costs = offset @ (rough - own) @ offset + (weights[:, 0] - first) * (offset @ slopes @ offset)
    evidence = (volumes - costs + (pulls**2 / sizes).sum(axis=1)) / 2
    guess = GUESS_WEIGHT * (np.log(weights[:, 0]) - weights[:, 0] * usual) / 2
    best = int((evidence + guess).argmax())
    shift = values @ (modes @ (pulls[best] / sizes[best]))
    squares = _variances(values, modes / sizes[best] @ modes.T) + shift**2
    wavenumber, dimension = np.pi * splines.intervals / splines.sides.max(), splines.dimension
    unresolved = _BEYOND_KNOTS[dimension] * wavenumber ** (dimension - 2) / weights[best, 0]
    return float(expit(evidence[best] / _TEMPER)), squares + unresolved


def beside_sigma(posterior: Posterior, points: Array) -> tuple[float, float]:
    """The typical deviation of log D if σ were known, and if no penalty held σ."""
    unknowns, prior = posterior.model.unknowns, posterior.priors["sigma"]
    part, values = unknowns.parts["D"], unknowns.splines["D"].interpolation(points)
    covariance, hessian = posterior.covariance, posterior.hessian.copy()
    between = covariance[prior.part, part]
    explained = between.T @ DenseFactor(covariance[prior.part, prior.part]).solve(between)
    own = prior.alpha * prior.curvature(posterior.fit.vector) + prior.anchor
    hessian[prior.part, prior.part] = posterior.data_hessian[prior.part, prior.part] + _FREED * own
    known, free = (
        float(np.sqrt(_variances(values, each).mean()))
        for each in (covariance[part, part] - explained, DenseFactor(hessian).inverse()[part, part])
    )
    return known, free
