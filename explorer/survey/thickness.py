"""Jacob's correction for a thin unconfined aquifer, whose thickness falls with its water table.

Under Dupuit's assumption the flow is proportional to (b + Δh)·∇h, where the saturated thickness b
holds at rest and Δh is the rise of the head h from there. That is b·∇u for u = h + Δh²/2b. So u
obeys the linear equation with the D at rest, if the storage is taken to act on u.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from explorer.fem.fields.base import Field
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number, check_keys
from explorer.support.typed import refusal

_NEARLY_DRY = 0.01  # of the thickness; below it the head goes on linearly, so that a fit can return


@dataclass(frozen=True)
class Thickness:
    """The `saturated` thickness of an aquifer whose head is at that `level`."""

    saturated: float
    level: float

    def stored(self) -> dict[str, float]:
        return asdict(self)

    def potential(self, head: Array) -> Array:
        """Returns the u of the linear equation."""
        return head + (head - self.level) ** 2 / (2 * self.saturated)

    def slope(self, u: Array) -> Array:
        """Returns ∂h/∂u, which is the thickness at rest over the present one."""
        return np.maximum(1 + 2 * (u - self.level) / self.saturated, _NEARLY_DRY**2) ** -0.5

    def head(self, u: Array) -> Array:
        """Inverts `potential`."""
        slope = self.slope(u)
        head = self.level + self.saturated * (1 / slope - 1)
        return head + slope * (u - self.potential(head))

    def check(self, heads: Array, what: str) -> None:
        """Refuses heads at which the aquifer would be dry. The error calls them `what`."""
        if (drawdown := self.level - heads.min()) >= self.saturated * (1 - _NEARLY_DRY):
            raise refusal(
                f"{what} fall by {min(drawdown, 1e3 * self.saturated):.4g} from the level at rest, "
                f"{self.level:g}, which would drain the thickness of {self.saturated:g}. Check the "
                "thickness, the level at rest and the rate.",
                "thickness",
            )


@dataclass(frozen=True)
class CorrectedHead(Field):
    """A given head, as the u of the linear equation."""

    head: Field
    thickness: Thickness

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        return self._of(self.head(points, t))

    def at_times(self, times: Array, point: Array) -> Array:
        return self._of(self.head.at_times(times, point))

    def _of(self, heads: Array) -> Array:
        self.thickness.check(heads, "The given levels")
        return self.thickness.potential(heads)

    @property
    def variables(self) -> frozenset[str]:
        return self.head.variables

    @property
    def constants(self) -> tuple[float, ...]:
        return self.head.constants

    @property
    def fingerprint(self) -> None:
        return None


def as_thickness(value: Any, at_rest: float | None) -> Thickness | None:
    """Reads the key `thickness`. A bare number holds at the level `at_rest`, if there is one."""
    if value is None or isinstance(value, Thickness):
        return value
    table = value if isinstance(value, Mapping) else {"saturated": value}
    check_keys(table, ("saturated", "level"))
    if (saturated := as_number(table.get("saturated"), "thickness")) <= 0:
        raise InputError(f"thickness is {saturated:g}. Give a positive one, or remove it.")
    if (level := table.get("level", at_rest)) is None:
        raise InputError(
            "thickness holds at rest, and the experiments do not all start from one given level. "
            "Give the level at rest as a number. "
            f"Or say at which head it holds, as in {{ saturated = {saturated:g}, level = 0 }}."
        )
    return Thickness(saturated, as_number(level, "The level of thickness"))
