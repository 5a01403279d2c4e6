"""Cholesky factors of small dense matrices."""

import numpy as np
from scipy.linalg import blas, lapack

from explorer.errors import SolverError
from explorer.support.arrays import Array


class DenseFactor:
    """Of a positive semi-definite matrix, whose diagonal is raised as little as needed."""

    def __init__(self, matrix: Array) -> None:
        diagonal = np.diagonal(matrix)
        for raise_by in (1e-14, 1e-11, 1e-8, 1e-5):
            raised = matrix.copy()
            np.fill_diagonal(raised, np.where(diagonal > 0, diagonal * (1 + raise_by), 1.0))
            self._lower, failed = lapack.dpotrf(raised.T, lower=1, overwrite_a=1)
            if not failed and np.isfinite(np.diagonal(self._lower)).all():
                return
        raise SolverError("The data leave a coefficient undetermined. Raise α or add data.")

    def solve(self, right: Array) -> Array:
        if right.size == 0:
            return right
        if right.ndim == 2:
            return lapack.dpotrs(self._lower, right, lower=1)[0]
        return blas.dtrsv(self._lower, blas.dtrsv(self._lower, right, lower=1), lower=1, trans=1)

    def coloured(self, white: Array) -> Array:
        """From white noise, that whose covariance is the inverse."""
        if white.ndim == 2:
            return blas.dtrsm(1.0, self._lower, white, lower=1, trans_a=1)
        return blas.dtrsv(self._lower, white, lower=1, trans=1)

    def whitened(self, columns: Array) -> Array:
        """Their products with each other are those under the inverse."""
        return blas.dtrsm(1.0, self._lower, columns.T, side=1, lower=1, trans_a=1).T

    def inverse(self) -> Array:
        if self._lower.size == 0:
            return self._lower
        half = lapack.dpotri(self._lower, lower=1)[0]
        whole = np.ascontiguousarray(half.T) + half
        np.fill_diagonal(whole, np.diagonal(half))
        return whole

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(np.diagonal(self._lower)).sum())
