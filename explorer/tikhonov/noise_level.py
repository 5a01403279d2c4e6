"""Estimates the noise from the data alone: its level, and whether neighbours share it.

On a small patch of points a smooth signal is nearly a polynomial. What a cubic leaves unexplained
there is therefore noise, whatever the model.
"""

from itertools import product

import numpy as np

from explorer.support.arrays import Array

NEIGHBOURS = {1: 10, 2: 24, 3: 48}


class Neighbourhoods:
    """Finds the points nearest to each point, and the polynomials on such patches.

    On a grid, distances count in its steps, so that a patch spreads along every axis.
    """

    def __init__(self, points: Array) -> None:
        from scipy.spatial import cKDTree

        counts = [len(np.unique(along)) for along in points[:: len(points) // 20_000 + 1].T]
        steps = np.ptp(points, axis=0) / np.maximum(np.subtract(counts, 1), 1)
        is_stretched = np.prod(counts, dtype=float) <= 4 * len(points) and (
            steps.max() > 1.5 * steps.min() > 0
        )
        self.points = points / steps if is_stretched else points
        self.tree = cKDTree(self.points, leafsize=64, balanced_tree=False, compact_nodes=False)

    def around(self, centres: Array, size: int) -> Array:
        """Returns the numbers of the `size` points nearest to each centre, nearest first."""
        return self.tree.query(self.points[centres], k=size)[1].reshape(len(centres), size)

    def monomials(self, patches: Array, degree: int) -> Array:
        """Returns their values with the shape (patches, points, monomials), by rising degree."""
        offsets = self.points[patches] - self.points[patches[:, :1]]
        offsets /= np.maximum(np.abs(offsets).max(axis=(1, 2), keepdims=True), 1e-300)
        raised = [np.ones_like(offsets)]
        for _ in range(degree):
            raised.append(raised[-1] * offsets)
        terms = [
            np.prod([raised[k][:, :, axis] for axis, k in enumerate(each)], axis=0)
            for each in powers(offsets.shape[2], degree)
        ]
        return np.stack(terms, axis=2)

    def polynomials(self, patches: Array, degree: int) -> Array:
        """Returns the monomials, made orthonormal on each patch."""
        return np.linalg.qr(self.monomials(patches, degree))[0]


def powers(dimension: int, degree: int) -> list[tuple[int, ...]]:
    """Lists the exponents of all monomials up to that degree, by rising degree."""
    every = product(range(degree + 1), repeat=dimension)
    return sorted((each for each in every if sum(each) <= degree), key=sum)


def degree_for(dimension: int, size: int) -> int:
    """Chooses cubics, unless a patch of so many points would leave too little over."""
    return next((k for k in (3, 2, 1) if len(powers(dimension, k)) <= 0.6 * size), 0)


def unexplained(polynomials: Array, values: Array) -> Array:
    """Returns the residuals of the least-squares fit of these polynomials on each patch."""
    weights = np.einsum("pkj,pk->pj", polynomials, values)
    return values - np.einsum("pkj,pj->pk", polynomials, weights)


_MOST_PATCHES = 160
_RESOLUTION = 1e-7  # exact data still carry rounding and discretisation errors
_WAVY_DEGREE = {1: 11, 2: 6, 3: 5}
_FIRST_PATCH = {1: 24, 2: 49, 3: 125}
_GROWTH = {1: 1.7, 2: 2.5, 3: 3.0}  # of a patch, from one scale to the next
_LARGEST_PATCH = 2500
_WAVY_PATCHES = 24
_INDEPENDENT = 0.18  # the lesser of two spreads over the greater; noise gives 0.4
_SHARED = 4.0
FEWEST_FOR_SHARING = 300
SHARED_NOISE = (
    "Neighbouring readings share their noise, as under a camera's blur, so they are worth fewer "
    "independent ones. Automatic choices allow for that."
)


class NoiseMeter:
    """Measures what cubic polynomials leave unexplained on small patches of points."""

    def __init__(self, points: Array) -> None:
        count, dimension = points.shape
        size = min(NEIGHBOURS[dimension], count)
        self._near = Neighbourhoods(points)
        self._patches = self._some_patches(size, _MOST_PATCHES)
        self._polynomials = self._near.polynomials(self._patches, degree_for(dimension, size))

    def _some_patches(self, size: int, most: int) -> Array:
        count = len(self._near.points)
        patches = min(most, max(2 * count // size, 1))
        return self._near.around(
            np.random.default_rng(0).choice(count, patches, replace=False), size
        )

    def __call__(self, values: Array) -> float:
        """Returns the standard deviation of the noise on `values`."""
        rest = unexplained(self._polynomials, values[self._patches])
        freedom = max(self._polynomials.shape[1] - self._polynomials.shape[2], 1)
        # The median ignores patches across a kink; the last factor is the median of χ²/ν.
        variance = np.median((rest**2).sum(axis=1)) / freedom / (1 - 2 / (9 * freedom)) ** 3
        return float(max(np.sqrt(variance), _RESOLUTION * np.abs(values).max()))

    def sharing(self, first: Array, second: Array) -> float:
        """How much stronger the noise of two observations is in long waves than in short ones.

        It is 1 unless neighbours share their noise, as under a camera's blur. Rough coefficients
        make long waves too, but alike in both observations, and growing ever faster with length.
        """
        count, dimension = self._near.points.shape
        if count < FEWEST_FOR_SHARING or min(levels := [self(first), self(second)]) == 0:
            return 1.0
        both = (np.column_stack([first, second]) - [first.mean(), second.mean()]) / levels
        size, strength, growth = _FIRST_PATCH[dimension], 1.0, np.inf
        while size <= min(count / 1.5, _LARGEST_PATCH):
            patches = self._some_patches(size, _WAVY_PATCHES)
            waves = self._near.polynomials(patches, _WAVY_DEGREE[dimension])
            parts = waves[:, :, len(powers(dimension, 3)) :].transpose(0, 2, 1) @ both[patches]
            lesser, greater = np.linalg.eigvalsh(parts.transpose(0, 2, 1) @ parts).T
            terms = parts.shape[1]
            found = float(np.median(lesser)) / (terms - 1.25 * np.sqrt(terms) - 0.5)
            is_noise = np.median(lesser / np.maximum(greater, 1e-300)) > _INDEPENDENT
            if not is_noise or found < _SHARED or found > 2 * growth * strength:
                break
            strength, growth, size = found, found / strength, round(size * _GROWTH[dimension])
        # If it was still growing where the signal hid it, it goes on a little.
        return 1.0 if strength == 1 else float(strength * np.clip(growth / 2, 1, 4))
