"""Sensors that read no single place: the flow through a side or a body, or a mean over a region."""

from collections.abc import Mapping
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
        return Mean(_place_in(region, domain), region=region)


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
        axes.append(np.union1d(along, np.outer([-1.001, -0.999, 0.999, 1.001], named)))
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, domain.dimension)
    return points[domain.contains(points, 0)]


def _place_in(region: Zones, domain: Domain) -> tuple[float, ...]:
    """Returns a point near the region's middle, or in an endless domain its farthest one.

    The mesh's box is made to hold that point.
    """
    points = _samples(region, domain)
    points = points[region.membership(points)[0]]
    if not len(points):
        raise InputError("Its region is empty, or too thin to find. Check it and its units.")
    if np.abs(points).max() >= _FARTHEST:
        raise InputError('Its region is endless. Give one that ends, such as "x < 2".')
    off_the_middle = np.linalg.norm(points - points.mean(axis=0), axis=1)
    best = off_the_middle.argmin() if domain.bounded else np.abs(points).sum(axis=1).argmax()
    return tuple(points[best].tolist())
