"""A field with many weights, split into a coarse space and its complement.

Data see only the smooth part of a field: its projection c = Qm on a few splines. So the Hessian
is close to R + QᵀHQ, for the prior's sparse precision R and a small dense H. Then c has the prior
precision (QR⁻¹Qᵀ)⁻¹, and the complement of m is as the prior has it. That errs towards wider bands.
"""

import numpy as np

from explorer.fem.dense import DenseFactor
from explorer.fem.factors import Factorizer
from explorer.fem.splines import SplineProjection, Splines
from explorer.support.arrays import Array, Sparse

_CHUNK = 1000  # points
_SHIFT_WAVE = 1 / 32  # of the coarse space's wavenumber


class CoarseSpace:
    """What is the same for every α."""

    def __init__(self, fine: Splines, coarse: Splines) -> None:
        self.ratio = coarse.intervals / fine.intervals
        self.project = SplineProjection(fine, coarse)
        self.lift = SplineProjection(coarse, fine)
        self.fine_mass = fine.roughness(0)
        self.mass = coarse.roughness(0).toarray()
        self.factorizer = Factorizer(self.fine_mass, np.ones(fine.size, bool))
        self.rows = np.repeat(np.arange(fine.size), np.diff(self.fine_mass.indptr))


class Complement:
    """Of one coarse space, under the prior precision `matrix`. `precision` is that of c."""

    def __init__(self, space: CoarseSpace, matrix: Sparse, order: int) -> None:
        self._project = space.project
        mass = space.fine_mass
        # The penalty ignores a tilt. This shift mends that, and is taken off c's precision again.
        shift = np.quantile(matrix.diagonal() / mass.diagonal(), 0.1)
        shift *= (_SHIFT_WAVE * space.ratio) ** (2 * order)
        entries = np.ravel(matrix[space.rows, mass.indices]) + shift * mass.data
        self._solve = space.factorizer.factorize(entries, _CHUNK)
        covariance = self._project(self._solve(self._project.transposed_matrix))
        self._shifted = DenseFactor(covariance).inverse()
        self.precision = self._shifted - shift * space.mass

    def restricted(self, loads: Array) -> tuple[Array, Array]:
        """Functionals of the field, one per column, as those of c; and R⁻¹·loads."""
        alone = self._solve(loads)
        return self._shifted @ self._project(alone), alone

    def extended(self, coarse: Array, restricted: Array, alone: Array) -> Array:
        """The field that has this c. The other two are what `restricted` gave."""
        return alone + self._solve(self._project.transposed(self._shifted @ coarse - restricted))

    def at(self, values: Sparse) -> tuple[Array, Array]:
        """For rows that evaluate the field: their rows for c, and the complement's variances."""
        rows = []
        variances = []
        for first in range(0, values.shape[0], _CHUNK):
            chunk = values[first : first + _CHUNK]
            restricted, alone = self.restricted(chunk.T.toarray())
            of_coarse = (restricted * self._project(alone)).sum(axis=0)
            rows.append(restricted.T)
            variances.append(chunk.multiply(alone.T).sum(axis=1) - of_coarse)
        return np.vstack(rows), np.maximum(np.concatenate(variances), 0)
