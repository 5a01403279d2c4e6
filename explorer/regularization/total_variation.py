"""∫|∇m|, the total variation. It charges a jump no more than a ramp, and so keeps edges."""

import numpy as np
from scipy import sparse

from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.regularization.base import PenaltyKind, Weighting
from explorer.support.arrays import Array, Sparse

# Slopes under this fraction of magnitude/length count as flat; it rounds the corner of |∇m|.
_TV_ROUNDING = 0.02


class TotalVariation:
    """∫ √(|∇m|² + ε²) - ε, with the primal-dual Newton model of Chan, Golub and Mulet.

    Newton's own model overshoots at edges. This one tracks the unit flux ∇m/|∇m| as a
    separate unknown from call to call, so each minimisation needs its own instance.
    """

    order = degree = 1

    def __init__(self, slopes: list[Sparse], weights: Array, typical_slope: float) -> None:
        self._slopes, self._weights = sparse.vstack(slopes, format="csr"), weights
        self._rounding = _TV_ROUNDING * typical_slope
        self._flux = np.zeros((len(slopes), len(weights)))
        self._last: tuple[Array, Array, Array, Sparse] | None = None

    def _slope(self, coefficient: Array) -> tuple[Array, Array]:
        slope = (self._slopes @ coefficient).reshape(self._flux.shape)
        return slope, np.sqrt((slope**2).sum(axis=0) + self._rounding**2)

    def value(self, coefficient: Array) -> float:
        return float(self._weights @ (self._slope(coefficient)[1] - self._rounding))

    def gradient(self, coefficient: Array) -> Array:
        slope, length = self._slope(coefficient)
        return self._slopes.T @ (self._weights * slope / length).ravel()

    def hessian(self, coefficient: Array) -> Sparse:
        slope, length = self._slope(coefficient)
        if self._last is not None:
            old_coefficient, old_slope, old_length, matrix = self._last
            if np.array_equal(old_coefficient, coefficient):
                return matrix
            stretch = (old_slope * (slope - old_slope)).sum(axis=0) / old_length
            flux = (slope - self._flux * stretch) / old_length
            self._flux = flux / np.maximum(np.linalg.norm(flux, axis=0), 1)
        turning = self._flux[:, None] * slope / length
        tensor = np.eye(len(slope))[:, :, None] - (turning + turning.transpose(1, 0, 2)) / 2
        blocks = [[sparse.diags_array(self._weights / length * e) for e in row] for row in tensor]
        matrix = (
            self._slopes.T @ (sparse.block_array(blocks, format="csr") @ self._slopes)
        ).tocsr()
        self._last = coefficient.copy(), slope, length, matrix
        return matrix


def _on_mesh(space: Space, magnitude: float) -> TotalVariation:
    return TotalVariation(space.slope_matrices(), space.volumes, magnitude / space.extent)


def _on_splines(
    splines: Splines, magnitude: float, weighting: Weighting | None = None
) -> TotalVariation:
    points, weights = splines.quadrature(2)
    if weighting is not None:
        weights = weights * weighting(points)
    axes = np.eye(splines.dimension, dtype=int)
    slopes = [splines.interpolation(points, tuple(axis)) for axis in axes]
    return TotalVariation(slopes, weights, magnitude / splines.sides.max())


PENALTY = PenaltyKind(
    latex=r"{alpha} \int_\Omega |\nabla {m}|",
    on_mesh=_on_mesh,
    on_splines=_on_splines,
    weighted_on_splines=_on_splines,
    degree=1,
    keeps_edges=True,
)
