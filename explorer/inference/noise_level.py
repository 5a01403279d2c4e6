"""The noise, estimated from the data alone: its level, and whether neighbours share it."""

import numpy as np

from explorer.inference.patches import NEIGHBOURS, Neighbourhoods, degree_for, powers, unexplained
from explorer.support.arrays import Array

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
        """The standard deviation of the noise on `values`."""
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
