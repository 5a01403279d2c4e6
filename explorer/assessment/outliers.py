"""Single values that stand out from their neighbours."""

import numpy as np

from explorer.assessment import thresholds
from explorer.inference.patches import NEIGHBOURS, Neighbourhoods, degree_for, unexplained
from explorer.support.arrays import Array

_ROUNDS = 4
_CHUNK = 20_000


def least_noise(values: Array) -> float:
    """Rounded readings may rest on one value, and then flicker by a step."""
    steps = np.diff(np.unique(values[:50_000]))
    return float(
        max(
            steps.min() / 2 if len(steps) else 0, thresholds.FAINTEST_NOISE * np.ptp(values), 1e-300
        )
    )


def standing_out(points: Array, frames: Array, most_leverage: float = np.inf) -> Array:
    """A mask over frames of values at the points. They may hold NaN."""
    found, scans = np.zeros(frames.shape, bool), dict[bytes, _Scan]()
    for values, own in zip(frames, found, strict=True):
        if len(seen := np.flatnonzero(np.isfinite(values))) < thresholds.FEWEST_POINTS:
            continue
        if (key := seen.tobytes()) not in scans:
            scans = {key: _Scan(points[seen])}
        own[seen] = scans[key].outliers(values[seen], most_leverage)
    return found


class _Scan:
    """Overlapping patches name suspects cheaply. Each of those then gets a patch of its own."""

    def __init__(self, points: Array) -> None:
        self._near = near = Neighbourhoods(points)
        size = min(NEIGHBOURS[points.shape[1]], len(points))
        stride = size // 4 if len(points) > 2000 else 1
        self._patches = near.around(near.tree.indices[::stride], size)
        self._degree = degree_for(points.shape[1], size)
        self._chunks = np.array_split(self._patches, len(self._patches) // _CHUNK + 1)
        self._kept = (
            near.polynomials(self._patches, self._degree) if len(self._chunks) == 1 else None
        )

    def outliers(self, values: Array, most_leverage: float) -> Array:
        values, found = values.copy(), np.zeros(len(values), bool)
        for _ in range(_ROUNDS):
            suspects, noise = self._suspects(values)
            far, expected = confirm(self._near, values, suspects, noise, most_leverage)
            new = far & ~found[suspects]
            found[suspects[new]], values[suspects[new]] = True, expected[new]
            if not new.any():
                break
        return found

    def _suspects(self, values: Array) -> tuple[Array, float]:
        worst, scores, variances = [], [], []
        for patches in self._chunks:
            basis = (
                self._near.polynomials(patches, self._degree) if self._kept is None else self._kept
            )
            rest = unexplained(basis, values[patches] - values[patches[:, :1]])
            squares = rest**2 / np.maximum(1 - (basis**2).sum(axis=2), 1e-3)
            total, largest = (rest**2).sum(axis=1), squares.max(axis=1)
            worst.append(np.take_along_axis(patches, squares.argmax(axis=1)[:, None], 1)[:, 0])
            scores.append(np.where(largest > thresholds.SMALLEST_SHARE * total, largest, 0))
            # Without its worst point, so that the noise shows even if most patches hold an outlier.
            variances.append((total - largest) / max(basis.shape[1] - basis.shape[2] - 3, 1))
        noise = max(np.sqrt(max(np.median(np.concatenate(variances)), 0)), least_noise(values))
        suspects = np.concatenate(worst)[np.concatenate(scores) > (thresholds.SUSPECT * noise) ** 2]
        return np.unique(suspects), noise


def confirm(
    near: Neighbourhoods,
    values: Array,
    suspects: Array,
    noise: float,
    most_leverage: float = np.inf,
    most_degree: int = 3,
) -> tuple[Array, Array]:
    """Which suspects lie far from what their neighbours predict, and that prediction.

    Far means beyond both the noise and the neighbours' own scatter. The worst neighbours are
    dropped first, since they may be outliers too.
    """
    count, dimension = near.points.shape
    if not len(suspects):
        return np.zeros(0, bool), np.zeros(0)
    size = min(NEIGHBOURS[dimension] + 4, count)
    drops, patches = min(size // 6, 2), near.around(suspects, size)
    is_own = patches == suspects[:, None]
    basis = near.monomials(patches, min(degree_for(dimension, size - 1 - drops), most_degree))
    level = np.median(values[patches], axis=1)
    readings, used, terms = values[patches] - level[:, None], ~is_own, basis.shape[2]
    for left in reversed(range(drops + 1)):
        masked = basis * used[:, :, None]
        inverse = np.linalg.inv(masked.transpose(0, 2, 1) @ masked + 1e-10 * np.eye(terms))
        weights = np.einsum("pij,pj->pi", inverse, np.einsum("pkj,pk->pj", masked, readings))
        rest = (readings - np.einsum("pkj,pj->pk", basis, weights)) * used
        if left:
            leverages = ((masked @ inverse) * masked).sum(axis=2)
            worst = (rest**2 / np.maximum(1 - leverages, 1e-3)).argmax(axis=1)
            used[np.arange(len(used)), worst] = False
    scatter = np.sqrt((rest**2).sum(axis=1) / np.maximum(used.sum(axis=1) - terms - drops, 1))
    expected, leverage = level + weights[:, 0], inverse[:, 0, 0]
    allowed = (
        thresholds.FAR
        * np.maximum(noise, thresholds.LOCAL_CAUTION * scatter)
        * np.sqrt(1 + leverage)
    )
    return (np.abs(values[suspects] - expected) > allowed) & (leverage < most_leverage), expected
