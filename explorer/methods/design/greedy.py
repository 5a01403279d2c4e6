"""The best few of many candidates, one after the other: greedy A-optimal design.

The unknowns are taken in units in which the posterior is white. A candidate's readings are then
Z·m plus unit noise, and turn the covariance I into (I + ZᵀZ)⁻¹ whatever they turn out to be.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from explorer.fem.dense import DenseFactor
from explorer.support.arrays import Array

_APART = 0.025  # of the candidates' span
_FEW_ROWS = 16  # up to here, a loop costs more than Cholesky's method saves


@dataclass(frozen=True, eq=False)
class Choice:
    """A reduction is the share by which a coefficient's RMS standard deviation falls."""

    alone: Array  # the reduction by each candidate alone, of the targets together
    chosen: list[int]
    reductions: dict[str, Array]  # of each coefficient, by the first chosen, the first two, …


def condensed(rows: Array) -> Array:
    """No more rows than unknowns, with the same ZᵀZ. The shape is (candidates, rows, unknowns)."""
    size = rows.shape[2]
    if rows.shape[1] <= size:
        return rows
    gram = rows.mT @ rows
    lift = 1e-13 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-300
    return np.linalg.cholesky(gram + lift * np.eye(size), upper=True)


def _gains(rows: Array, seen: Array) -> Array:
    """The trace of Yᵀ(I + ZZᵀ)⁻¹Y for each candidate."""
    inner = np.eye(rows.shape[1]) + rows @ rows.mT
    if rows.shape[1] <= _FEW_ROWS:
        return np.trace(np.linalg.solve(inner, seen @ seen.mT), axis1=1, axis2=2)
    pairs = zip(inner, seen, strict=True)
    return np.array([np.sum(DenseFactor(each).whitened(own) ** 2) for each, own in pairs])


def _times(rows: Array, matrix: Array) -> Array:
    """As one product, which is far quicker than one for each candidate."""
    return (rows.reshape(-1, rows.shape[2]) @ matrix).reshape(*rows.shape[:2], -1)


def choose(
    rows: Array, roots: Mapping[str, Array], targets: Sequence[str], count: int, points: Array
) -> Generator[None, None, Choice]:
    """`roots` has a matrix R for each coefficient, whose variance is the trace of RᵀR.

    Each target counts by the share of its own variance that goes. The chosen `points` keep a
    little apart while they can.
    """
    roots = {name: root / np.linalg.norm(root) for name, root in roots.items()}
    aim = np.hstack([roots[name] for name in targets]) / np.sqrt(len(targets))
    rows, seen = rows.copy(), _times(rows, aim)
    alone, chosen, left = np.empty(0), list[int](), {name: list[float]() for name in roots}
    crowded, gap = np.zeros(len(points), bool), _APART * np.ptp(points, axis=0).max()
    for number in range(count):
        gains = _gains(rows, seen)
        alone = alone if number else 1 - np.sqrt(np.clip(1 - gains, 0, 1))
        gains[crowded] -= 1  # a gain is a share, so these come last
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        crowded |= np.linalg.norm(points - points[chosen[-1]], axis=1) < gap
        _, sizes, axes = np.linalg.svd(rows[chosen[-1]], full_matrices=False)
        kept = 1 / np.hypot(1, sizes)[:, None]  # of the deviation along each axis
        if number + 1 < count:
            along = _times(rows, axes.T)
            seen -= _times(along, (1 - kept**2) * axes @ aim)
            rows -= _times(along, (1 - kept) * axes)
            aim = aim - axes.T @ ((1 - kept) * axes @ aim)
        for name, root in roots.items():
            roots[name] = root - axes.T @ ((1 - kept) * axes @ root)
            left[name].append(float(np.linalg.norm(roots[name])))
        yield
    return Choice(alone, chosen, {name: 1 - np.minimum(each, 1) for name, each in left.items()})
