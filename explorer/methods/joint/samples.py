"""Each observation as one steady problem, seen at points with known relative precision."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from explorer.arrays import Array
from explorer.fem.discrete import DiscreteField
from explorer.fem.domains import Domain
from explorer.fem.splines import Splines, most_intervals
from explorer.model.measurements import Measurements, Observation

_SMOOTHER_SIZE = {1: 40, 2: 200, 3: 350}
_SIGNIFICANT = 3.0  # log marginal likelihood by which a field must beat zero


@dataclass(frozen=True, eq=False)
class Samples:
    values: Array  # one per point; zero where the precision is
    precision: Array  # in units of one measurement's
    source: Callable[[Array], Array]


def steady_samples(measurements: Measurements) -> list[Samples]:
    if measurements.steady:
        return [
            Samples(np.nan_to_num(each.values[0]), np.isfinite(each.values[0]) * 1.0, each.source)
            for each in measurements.observations
        ]
    smoother = _Smoother(measurements.domain, measurements.points)
    return [_average_window(each, smoother) for each in measurements.observations]


def _average_window(observation: Observation, smoother: "_Smoother") -> Samples:
    """Uses every frame of the window.

    The least-squares slope in time is a weighted mean of ∂u/∂t. The same mean of the equation
    is a steady one for the mean of u, with that slope taken from its source.
    """
    times = observation.times
    assert times is not None
    lags = times - times.mean()
    between = -np.cumsum(lags)[:-1] * np.diff(times) / (lags @ lags)
    weights = (np.append(between, 0) + np.append(0, between)) / 2
    seen = np.isfinite(observation.values)
    values = np.where(seen, observation.values, 0.0)
    seen = seen.astype(float)
    cover, spread = weights @ seen, lags**2 @ seen
    raw_mean = weights @ values / np.maximum(cover, 1e-300)
    # These two vanish at a station without gaps, and correct for the frames that others miss.
    offset = (weights * (times - weights @ times)) @ seen / np.maximum(cover, 1e-300)
    lopsided = lags @ seen
    precision = cover**2 / np.maximum(weights**2 @ seen, 1e-300)

    mean = raw_mean
    for _ in range(1 if seen.all() else 3):
        trend = lags @ values
        if not seen.all():
            trend -= lopsided * smoother.fit(mean, precision)(smoother.points)
        slope = smoother.fit(trend / np.maximum(spread, 1e-300), spread)
        if not seen.all():
            mean = raw_mean - offset * slope(smoother.points)

    def source(points: Array) -> Array:
        f = observation.source
        if "t" not in f.variables:
            return f(points) - slope(points)
        where = points if f.variables - {"t"} else points[:1]
        return sum(w * f(where, t) for w, t in zip(weights, times, strict=True)) - slope(points)

    return Samples(np.where(cover > 0, mean, 0.0), precision, source)


class _Smoother:
    """A penalised spline fit that gives zero unless the data show a field."""

    def __init__(self, domain: Domain, points: Array) -> None:
        intervals = most_intervals(domain.sides, 2, _SMOOTHER_SIZE[domain.dimension])
        self.points = points
        self._splines = Splines(np.array(domain.lower), domain.sides, intervals, 2)
        self._evaluate = self._splines.interpolation(points)
        length = domain.extent / np.pi
        self._prior = self._splines.roughness(0) + length**4 * self._splines.roughness(2)

    def fit(self, values: Array, precision: Array) -> DiscreteField:
        weighted = sparse.diags_array(precision) @ self._evaluate
        gains, modes = linalg.eigh((self._evaluate.T @ weighted).toarray(), self._prior)
        gains, projections = np.maximum(gains, 0), modes.T @ (weighted.T @ values)
        total, count = precision @ values**2, np.count_nonzero(precision)
        weights = gains.max() * np.logspace(-14, 3, 69)[:, None]
        rest = np.maximum(total - (projections**2 / (gains + weights)).sum(axis=1), 1e-13 * total)
        with np.errstate(invalid="ignore", divide="ignore"):
            evidence = -(count * np.log(rest / total) + np.log1p(gains / weights).sum(axis=1)) / 2
        if not evidence.max() > _SIGNIFICANT:
            return DiscreteField(self._splines, np.zeros(self._splines.size))
        return DiscreteField(
            self._splines, modes @ (projections / (gains + weights[evidence.argmax()]))
        )
