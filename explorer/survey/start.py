"""What an experiment's first readings say of a start that is measured."""

import numpy as np

from explorer.fem.bases import Warp
from explorer.fem.domains import Domain
from explorer.support.arrays import Array
from explorer.survey.readings import Readings

_LEAST_MARGIN = 0.02  # of the range of all readings
_FEWEST_SENSORS = 100  # to find features among
_NEIGHBOURS = {1: (3, 15), 2: (9, 81), 3: (27, 200)}  # of a band-pass filter
_SIGNIFICANT = 5.0  # of its robust deviations
_BINS = 32
_EVEN_SHARE = 0.45  # of the knots, which stay spread over the whole axis


def first_readings(readings: Readings) -> tuple[Array, Array]:
    """The place and the earliest value of each sensor."""
    kept = np.flatnonzero(readings.kept)
    kept = kept[np.argsort(readings.frames[1][kept], kind="stable")]
    sensors, firsts = np.unique(readings.sensor[kept], return_index=True)
    return readings.points[sensors], readings.values[kept[firsts]]


def bounds_of_start(readings: Readings, domain: Domain) -> tuple[float, float]:
    """The lower and the upper bound of an initial state that is fitted.

    Without them, peaks between the sensors could stand in for all that happens later. They leave as
    much room again as the first readings span, and more if those cover little of the domain.
    """
    points, values = first_readings(readings)
    if not (covered := np.ptp(points, axis=0).max()):
        return -np.inf, np.inf
    margin = max(np.ptp(values) * domain.extent / covered, _LEAST_MARGIN * np.ptp(readings.values))
    return float(values.min() - margin), float(values.max() + margin)


def warp_for(readings: Readings, domain: Domain) -> Warp | None:
    """A map that draws the knots of the initial state towards sharp features, or None without any.

    A feature is where the mean of a sensor's few nearest neighbours differs from that of many, by
    far more than is usual: a band-pass filter. The knots are then spread by the features' density.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.spatial import cKDTree

    if len(readings.points) < _FEWEST_SENSORS:
        return None
    points, values = first_readings(readings)
    order = np.lexsort(points.T)
    points, values = points[order], values[order]
    few, many = _NEIGHBOURS[domain.dimension]
    around = cKDTree(points).query(points, min(many, len(points)))[1]
    # A patch at the edge is lopsided, and would take a slope for a feature.
    lean = np.linalg.norm(points[around].mean(axis=1) - points, axis=1)
    is_inside = lean < 0.2 * np.linalg.norm(points[around[:, -1]] - points, axis=1)
    detail = np.abs(values[around[:, :few]].mean(axis=1) - values[around].mean(axis=1))
    if not is_inside.any():
        return None
    least = max(_SIGNIFICANT * 1.48 * np.median(detail[is_inside]), _LEAST_MARGIN * np.ptp(values))
    if not (is_sharp := is_inside & (detail > least)).any():
        return None
    plain = np.linspace(domain.lower, domain.upper, _BINS + 1).T
    warped = []
    for along, edges in zip(points[is_sharp].T, plain, strict=True):
        density = gaussian_filter1d(1.0 * (np.histogram(along, edges)[0] > 0), 1.5)
        density = _EVEN_SHARE / _BINS + (1 - _EVEN_SHARE) * density / density.sum()
        warped.append(edges[0] + np.ptp(edges) * np.append(0, density.cumsum()))
    return Warp(plain, np.array(warped))
