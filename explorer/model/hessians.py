"""JᵀPJ of each experiment. Among many with few readings each, their factors take less room."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from explorer.support.arrays import Array

MANY_EXPERIMENTS = 8


@dataclass(frozen=True, eq=False)
class Factored:
    """RᵀR, where R has a row for each reading."""

    rows: Array

    def __matmul__(self, vector: Array) -> Array:
        return (self.rows @ vector) @ self.rows


Hessian = Array | Factored


def is_factored(readings: int, unknowns: int, experiments: int) -> bool:
    return experiments > MANY_EXPERIMENTS and 2 * readings < unknowns


def diagonal(hessian: Hessian) -> Array:
    if isinstance(hessian, Factored):
        return np.sum(hessian.rows**2, axis=0)
    return np.diagonal(hessian)


def weighted_sum(hessians: Sequence[Hessian], weights: Sequence[float] | Array) -> Array:
    pairs = list(zip(hessians, weights, strict=True))
    rows = [each.rows * np.sqrt(weight) for each, weight in pairs if isinstance(each, Factored)]
    if not rows:
        return np.tensordot(weights, hessians, 1)  # type: ignore[arg-type]
    stacked = np.vstack(rows)
    whole = (weight * each for each, weight in pairs if not isinstance(each, Factored))
    return sum(whole, stacked.T @ stacked)


def traces(covariance: Array, hessians: Sequence[Hessian]) -> Array:
    """Of its product with each."""
    factored = [each.rows for each in hessians if isinstance(each, Factored)]
    of_factored = iter(np.zeros(0))
    if factored:
        rows = np.vstack(factored)
        # The covariance is symmetric, so one triangle gives half of each r·C·r.
        halves = blas.dtrmm(1.0, covariance.T, rows.T)
        by_row = 2 * np.vecdot(rows, halves.T) - rows**2 @ np.diagonal(covariance)
        of_factored = iter(np.add.reduceat(by_row, np.cumsum([0, *map(len, factored[:-1])])))
    return np.array(
        [next(of_factored) if isinstance(e, Factored) else np.vdot(covariance, e) for e in hessians]
    )
