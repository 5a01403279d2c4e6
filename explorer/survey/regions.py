"""Readings from a part of the domain only."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.survey import Survey

REGION_FORM = "x0,x1[,y0,y1[,z0,z1]], with the smaller of each pair first"


@dataclass(frozen=True)
class Region:
    """A box whose edges belong to it, given by the lower and the upper end of each axis in turn."""

    ends: tuple[float, ...]

    @classmethod
    def parse(cls, value: Any) -> "Region":
        """Reads the ends from text or from numbers. It raises ValueError or TypeError."""
        parts = value.replace("−", "-").replace(",", " ").split() if type(value) is str else value
        ends = np.array([float(each) for each in parts])
        if len(ends) not in (2, 4, 6) or not np.isfinite(ends).all():
            raise ValueError
        if (ends[::2] >= ends[1::2]).any():
            raise ValueError
        return cls(tuple(ends.tolist()))

    def __str__(self) -> str:
        return ",".join(repr(each + 0.0).removesuffix(".0") for each in self.ends)

    def check(self, domain: Domain, name: str) -> None:
        """Refuses a box of another dimension than the domain's. The error calls it `name`."""
        if len(self.ends) != 2 * domain.dimension:
            raise InputError(
                f"{name} has {len(self.ends)} numbers, and the domain is {domain.dimension}-D. "
                "Give two for each axis."
            )

    def contains(self, points: Array) -> Array:
        lower, upper = np.array(self.ends[::2]), np.array(self.ends[1::2])
        slack = 1e-9 * (upper - lower)
        return ((points >= lower - slack) & (points <= upper + slack)).all(axis=1)


def restricted(survey: Survey, region: Region) -> Survey:
    """The survey without its readings from outside, and any experiment that this empties."""
    region.check(survey.domain, "region")
    inside = region.contains(survey.points)
    if inside.all():
        return survey
    if inside.sum() < survey.experiments[0].readings.fewest_sensors:
        raise InputError(
            f"The region {region} holds {inside.sum()} of the {len(inside):,} points of "
            "measurement, which is too few. Choose a larger one, in the domain's coordinates."
        )
    experiments = tuple(
        replace(each, readings=each.readings.of_sensors(own))
        for each in survey.experiments
        if (own := region.contains(each.readings.points)).any()
    )
    return replace(survey, experiments=experiments).made_by(survey.recipe)
