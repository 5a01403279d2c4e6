"""What the joint fit assumes about log D, σ and g before it sees the data."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from explorer.arrays import Array
from explorer.fem.splines import Splines
from explorer.methods.joint.model import Model
from explorer.optimize.least_squares import Penalty
from explorer.regularization.base import PenaltyKind, Quadratic

# Until the data say otherwise, a coefficient is taken to vary by this fraction of its size.
VARIATION = 0.3
# The weight of that guess, in degrees of freedom.
GUESS_WEIGHT = 0.5
# A curvature penalty ignores a tilt, which is taken to be about this fraction of the size.
TILT = 0.5


@dataclass(eq=False)
class Prior:
    """α·penalty(m) + ½ (m - centre)ᵀ·anchor·(m - centre), for one part of the unknowns.

    The anchor is weak. It only settles what the penalty ignores, such as the mean and the tilt.
    """

    penalty: Penalty
    rank: int  # how many directions the penalty sees
    usual_roughness: float  # degree × penalty of a field that varies as much as guessed
    anchor: Array
    centre: Array
    alpha: float
    automatic: bool

    def value(self, weights: Array) -> float:
        offset = weights - self.centre
        return float(self.alpha * self.penalty.value(weights) + offset @ self.anchor @ offset / 2)

    def gradient(self, weights: Array) -> Array:
        return self.alpha * self.penalty.gradient(weights) + self.anchor @ (weights - self.centre)

    def curvature(self, weights: Array) -> Array:
        hessian = self.penalty.hessian(weights)
        return hessian.toarray() if sparse.issparse(hessian) else hessian

    def likely_alpha(self, weights: Array, determined: float) -> float:
        """MacKay's update, with the guess counted as a little more data."""
        roughness = self.penalty.degree * self.penalty.value(weights)
        return (determined + GUESS_WEIGHT) / (roughness + GUESS_WEIGHT * self.usual_roughness)


def coefficient_prior(
    splines: Splines,
    kind: PenaltyKind,
    centre: float,
    size: float,
    spread: float,
    alpha: float | None,
) -> Prior:
    """`size` is the unit in which variation is guessed; `spread` how far the mean may be off."""
    length, volume = splines.sides.max(), float(np.prod(splines.sides))
    axes = [tuple(axis) for axis in np.eye(splines.dimension, dtype=int)]
    penalty = kind.on_splines(splines, size)
    usual = volume * (VARIATION * size * (np.pi / length) ** penalty.order) ** penalty.degree
    unseen = 1 if penalty.order == 1 else splines.dimension + 1
    anchor = splines.roughness(0) / (volume * spread**2)
    if penalty.order == 2:
        points, weights = splines.quadrature(2)
        tilts = np.array([weights @ splines.interpolation(points, axis) for axis in axes]) / volume
        anchor += tilts.T @ tilts / (TILT * size / length) ** 2
    return Prior(
        penalty,
        splines.size - unseen,
        usual,
        anchor,
        np.full(splines.size, centre),
        alpha or 1 / usual,
        alpha is None,
    )


class _BoundaryRoughness(Quadratic):
    """Its weights belong to orthonormal modes, so their mean has no meaning."""

    def value(self, coefficient: Array) -> float:
        return max(float(coefficient @ self._matrix @ coefficient) / 2, 0.0)

    def gradient(self, coefficient: Array) -> Array:
        return self._matrix @ coefficient


def boundary_prior(model: Model, centre: float, spread: float) -> Prior:
    """Penalises the variation of g between neighbouring boundary nodes."""
    elements, space = model.observer.elements, model.observer.elements.space
    modes = model.boundary_modes
    if space.dimension == 1:
        differences = np.zeros((1, modes.shape[1]))
    else:
        facets = space.mesh.facets[:, space.mesh.boundary_facets()]
        edges = np.hstack([facets[[0, k]] for k in range(1, space.dimension)])
        lengths = np.linalg.norm(space.points[edges[0]] - space.points[edges[1]], axis=1)
        slopes = (modes[edges[0]] - modes[edges[1]]) * (space.extent / lengths)[:, None]
        differences = slopes / np.sqrt(len(lengths))
    matrix = differences.T @ differences
    usual = (1e-3 * spread) ** 2  # a constant g is the common case
    anchor = np.eye(len(matrix)) / (elements.boundary.sum() * (3 * spread) ** 2)
    return Prior(
        _BoundaryRoughness(matrix, 1),
        int(np.linalg.matrix_rank(matrix, hermitian=True)),
        usual,
        anchor,
        centre * modes.sum(axis=0),
        1 / spread**2,
        True,
    )
