"""Anisotropy: a D that depends on the direction, as the tensor D·T with one T for the medium."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.fem.geometry import Geometry
from explorer.support.arrays import Array
from explorer.support.errors import InputError, check_keys
from explorer.survey.unknowns import (
    Number,
    Sought,
    Unknown,
    check_positive,
    number_or_unknown,
)

RATIO = Number("anisotropy_ratio")
ANGLE = Number("anisotropy_angle")


@dataclass(frozen=True)
class Anisotropy:
    """The tensor T = I + (ratio - 1)·n·nᵀ, by which D is multiplied.

    The medium conducts `ratio` times as well along the unit vector n as across it. In 2-D, n is the
    y axis turned anticlockwise by `angle` degrees; in 3-D it is the z axis. Either number may be
    "fit" or a `Sought`.
    """

    ratio: float | str | Sought = 1.0
    angle: float | str | Sought = 0.0

    def stored(self) -> dict[str, Any]:
        """The table that `as_anisotropy` reads back."""
        return {k: e.stored() if isinstance(e, Sought) else e for k, e in vars(self).items()}

    @property
    def unknowns(self) -> dict[str, Number]:
        """Those of the ratio and the angle that are fitted, by these two names."""
        every = {"ratio": (RATIO, self.ratio), "angle": (ANGLE, self.angle)}
        return {
            role: Number.of(key.name, given)
            for role, (key, given) in every.items()
            if not isinstance(given, float)
        }

    def _axes(self, fitted: Mapping[Unknown, Array], dimension: int) -> tuple[float, Array, Array]:
        """The ratio, the direction n, and the derivative of n by the angle in degrees."""
        ratio = self.ratio if isinstance(self.ratio, float) else float(fitted[RATIO][0])
        if dimension == 3:
            return ratio, np.eye(3)[2], np.zeros(3)
        angle = np.radians(self.angle if isinstance(self.angle, float) else fitted[ANGLE][0])
        along = np.array([np.cos(angle), np.sin(angle)])
        return ratio, np.array([-along[1], along[0]]), -np.radians(along)

    def tensor(self, fitted: Mapping[Unknown, Array], dimension: int) -> Array:
        """The matrix T, with the `fitted` values in place of those that are unknown."""
        ratio, across, _ = self._axes(fitted, dimension)
        return np.eye(dimension) + (ratio - 1) * np.outer(across, across)

    def derivatives(self, fitted: Mapping[Unknown, Array], dimension: int) -> dict[Number, Array]:
        """The derivatives of T by the ratio's logarithm and by the angle, if they are fitted."""
        ratio, across, turning = self._axes(fitted, dimension)
        turned = (ratio - 1) * np.outer(turning, across)
        every = {RATIO: ratio * np.outer(across, across), ANGLE: turned + turned.T}
        return {key: every[key] for key in self.unknowns.values()}


def as_anisotropy(value: Any, geometry: Geometry) -> Anisotropy | None:
    """Reads the key `anisotropy`, and refuses one that the geometry cannot have."""
    if value is None:
        return None
    table = vars(value) if isinstance(value, Anisotropy) else value
    if not isinstance(table, Mapping) or "ratio" not in table:
        raise InputError(
            'anisotropy has no ratio. Write it as { ratio = 0.5, angle = 30 }, or with "fit".'
        )
    check_keys(table, ("ratio", "angle"))
    found = Anisotropy(
        **{key: number_or_unknown(table[key], f"anisotropy, {key}") for key in table}
    )
    if isinstance(found.ratio, Sought):
        check_positive(found.ratio, "anisotropy, ratio", may_be_zero=False)
    elif isinstance(found.ratio, float) and found.ratio <= 0:
        raise InputError(f"The anisotropy's ratio is {found.ratio:g}. Give a positive one.")
    if geometry.domain.dimension == 1:
        raise InputError(
            "anisotropy needs a second coordinate, since along one there is only one D. Remove "
            "it, or give the domain another axis."
        )
    if found.angle != 0 and geometry.dimension == 3:
        what = "an angle would break the axial symmetry" if geometry.symmetry else "it has no angle"
        raise InputError(
            f"The anisotropy's ratio holds along the last axis, and {what}. Remove it."
        )
    return found
