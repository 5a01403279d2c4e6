"""Sensors that read no single place: the flow through a side or a body, or a mean over a region."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from explorer.fem.domains import REST, Domain
from explorer.fem.fields.formulas import Formula, Zones
from explorer.fem.geometry import Geometry
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.typed import prefixing, refusal
from explorer.survey.readings import Flow, Mean, Terminal
from explorer.survey.sources import middle_of
from explorer.survey.wells import Well

FUNCTIONALS = ("flux", "mean")
_ALONG_AN_AXIS = {1: 4000, 2: 300, 3: 40}  # points at which a region is sought
_FARTHEST = 1e12  # stands for infinity
_WIDENINGS = 20


def parse_functional(
    table: Mapping[str, Any], name: str, wells: Mapping[str, Well], geometry: Geometry | None
) -> Terminal:
    """Reads { flux = … } or { mean = … }. Errors call the sensor `name`."""
    (key, given), *others = table.items()
    if others or not isinstance(given, str):
        raise InputError(
            f'Write {name} as {{ flux = "right" }} or {{ mean = "x < 2" }}, with no other key.'
        )
    if key == "flux" and given in wells:
        return Flow(wells[given].at, through=given)
    if geometry is None:
        raise refusal(f"Nothing says where the {key} of {name} is taken. Give domain.", "domain")
    with prefixing(f"{name[0].upper()}{name[1:]}"):
        if key == "flux":
            return Flow(middle_of(given, geometry), through=given)
        domain = geometry.domain
        is_all = given.strip().lower() in ("all", REST)
        zones = {"of the mean": REST} if is_all else {"of the mean": given, "beyond": REST}
        region = Zones.parse(zones, domain, {})
        return _mean_over(region, domain)


def _samples(region: Zones, domain: Domain) -> Array:
    """Points all over the domain, and closely around each number that the region names."""
    condition = region.conditions[0]
    named = np.array(condition.constants[:8] if isinstance(condition, Formula) else ())
    count = _ALONG_AN_AXIS[domain.dimension]
    axes = []
    for low, high, is_open in zip(domain.lower, domain.upper, domain.is_open, strict=True):
        along = np.linspace(low, high, 2 * count + 1)[1::2]
        if is_open.any():
            along = np.outer([-1, 1], np.geomspace(1 / _FARTHEST, _FARTHEST, count // 2))
        axes.append(np.union1d(along, np.outer([-1.001, -1, -0.999, 0.999, 1, 1.001], named)))
    return _grid(axes)


def _mean_over(region: Zones, domain: Domain) -> Mean:
    """Finds where the region lies, and gives the sensor a place near its middle."""
    points = _inside(region, _samples(region, domain), domain)
    if not len(points):
        raise InputError("Its region is empty, or too thin to find. Check it and its units.")
    if np.abs(points).max() >= _FARTHEST:
        raise InputError('Its region is endless. Give one that ends, such as "x < 2".')
    if not domain.bounded:
        points = _filled(region, points, domain)
    middle = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
    corners = tuple(points.min(axis=0).tolist()), tuple(points.max(axis=0).tolist())
    return Mean(tuple(middle.tolist()), region=region, corners=corners)


def _inside(region: Zones, points: Array, domain: Domain) -> Array:
    points = points[domain.contains(points, 0)]
    return points[region.membership(points)[0]]


def _filled(region: Zones, found: Array, domain: Domain) -> Array:
    """Returns evenly spaced points of a region, from a few that were found in an endless domain.

    A grid around those is widened until the region no longer reaches its edge.
    """
    lower, upper = found.min(axis=0), found.max(axis=0)
    margin = np.full(len(lower), (upper - lower).max() / 2 or np.abs(found).max() / 1e6)
    for _ in range(_WIDENINGS):
        axes = np.linspace(lower - margin, upper + margin, _ALONG_AN_AXIS[domain.dimension]).T
        points = _inside(region, _grid(axes), domain)
        if not (is_at_the_edge := np.isin(points, axes[:, [0, -1]]).any(axis=0)).any():
            break
        margin[is_at_the_edge] *= 3
    return points if len(points) else found


def _grid(axes: Iterable[Array]) -> Array:
    return np.column_stack([each.ravel() for each in np.meshgrid(*axes)])
