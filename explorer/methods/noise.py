"""The noise level, estimated from the data alone."""

from itertools import product

import numpy as np

from explorer.arrays import Array
from explorer.model.measurements import Measurements

_NEIGHBOURS = {1: 10, 2: 24, 3: 48}
_MOST_PATCHES = 160
_RESOLUTION = 1e-7  # exact data still carry rounding and discretisation errors


class NoiseMeter:
    """Measures what cubic polynomials leave unexplained on small patches of points."""

    def __init__(self, points: Array) -> None:
        from scipy.spatial import cKDTree

        count, dimension = points.shape
        size = min(_NEIGHBOURS[dimension], count)
        degree = next((k for k in (3, 2, 1) if len(_powers(dimension, k)) <= 0.6 * size), 0)
        patches = min(_MOST_PATCHES, max(2 * count // size, 1))
        centres = points[np.random.default_rng(0).choice(count, patches, replace=False)]
        tree = cKDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
        self._patches = tree.query(centres, k=size)[1].reshape(patches, size)
        offsets = points[self._patches] - centres[:, None]
        offsets /= np.maximum(np.abs(offsets).max(axis=(1, 2), keepdims=True), 1e-300)
        raised = np.stack([offsets**k for k in range(degree + 1)])
        terms = [
            np.prod([raised[k, :, :, axis] for axis, k in enumerate(powers)], axis=0)
            for powers in _powers(dimension, degree)
        ]
        self._polynomials = np.linalg.qr(np.stack(terms, axis=2))[0]

    def __call__(self, values: Array) -> float:
        """The standard deviation of the noise on `values`."""
        patches = values[self._patches]
        weights = np.einsum("pkj,pk->pj", self._polynomials, patches)
        rest = patches - np.einsum("pkj,pj->pk", self._polynomials, weights)
        freedom = max(self._polynomials.shape[1] - self._polynomials.shape[2], 1)
        # The median ignores patches across a kink; the last factor is the median of χ²/ν.
        variance = np.median((rest**2).sum(axis=1)) / freedom / (1 - 2 / (9 * freedom)) ** 3
        return float(max(np.sqrt(variance), _RESOLUTION * np.abs(values).max()))


def _powers(dimension: int, degree: int) -> list[tuple[int, ...]]:
    return [p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree]


def noise_deviations(measurements: Measurements) -> tuple[float, float]:
    """The standard deviation of a single value, for each of the two observations."""
    meters: dict[bytes, NoiseMeter] = {}
    deviations = []
    for observation in measurements.observations:
        counts = np.isfinite(observation.values).sum(axis=1)
        frame = observation.values[np.flatnonzero(counts == counts.max())[-1]]
        seen = np.isfinite(frame)
        key = seen.tobytes()
        if key not in meters:
            meters[key] = NoiseMeter(measurements.points[seen])
        deviations.append(meters[key](frame[seen]))
    return deviations[0], deviations[1]


def noise_level(measurements: Measurements, deviations: tuple[float, float]) -> float:
    """δ as the paper's experiments define it: the deviation over max|u|."""
    pairs = zip(deviations, measurements.observations, strict=True)
    return float(np.mean([size / np.nanmax(np.abs(each.values)) for size, each in pairs]))
