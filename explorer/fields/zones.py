"""A partition of space into named zones, each given by a condition or by a part of the mesh."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from explorer import limits
from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fem.mesh_domain import MeshDomain
from explorer.fields.base import AXES
from explorer.fields.formulas import Formula
from explorer.support.arrays import Array, Sparse

REST = "rest"


@dataclass(frozen=True)
class MeshPart:
    """The cells of one physical group, as a condition on place."""

    text: str
    domain: MeshDomain
    parameters = ()

    def __call__(self, points: Array) -> Array:
        return self.domain.is_in_part(self.text, points)


Condition = Formula | MeshPart | None  # None: all that is left


@dataclass(frozen=True)
class Zones:
    """As a basis, it has the indicator function of each zone."""

    names: tuple[str, ...]
    conditions: tuple[Condition, ...]
    dimension: int

    @classmethod
    def parse(cls, table: Any, domain: Domain, values: Mapping[str, float]) -> "Zones":
        """`values` are those of the parameters that a condition may name."""
        if not isinstance(table, Mapping) or not 1 <= len(table) <= limits.ZONES:
            raise InputError(
                f"zones is no table of 1 to {limits.ZONES} conditions. Write it as "
                '{ top = "x < 0.1", below = "rest" }.'
            )
        conditions = [_condition(*each, domain, values) for each in table.items()]
        if conditions.count(None) > 1:
            raise InputError(f'Several zones are "{REST}". Give all but one a condition.')
        return cls(tuple(table), tuple(conditions), domain.dimension)

    def stored(self) -> dict[str, str]:
        pairs = zip(self.names, self.conditions, strict=True)
        return {name: REST if each is None else each.text for name, each in pairs}

    @property
    def values(self) -> dict[str, float]:
        """Of the parameters that it names."""
        return dict(pair for each in self.conditions if each for pair in each.parameters)

    @property
    def key(self) -> "Zones":
        return self

    @property
    def size(self) -> int:
        return len(self.names)

    def membership(self, points: Array) -> Array:
        """A mask with a row for each zone."""
        inside = np.zeros((self.size, len(points)), bool)
        for row, condition in zip(inside, self.conditions, strict=True):
            if condition is not None:
                row[:] = condition(points) != 0
        if None in self.conditions:
            inside[self.conditions.index(None)] = ~inside.any(axis=0)
        return inside

    def numbers(self, points: Array) -> Array:
        """Of each point's zone. One on an edge that belongs to neither side is moved off it."""
        inside = self.membership(points)
        for direction in (1, -1):
            if (homeless := ~inside.any(axis=0)).any():
                nudge = direction * 1e-12 * (np.abs(points).max() or 1.0)
                moved = points[homeless] + nudge * np.sqrt([1, 2, 3])[: self.dimension]
                inside[:, homeless] = self.membership(moved)
        return inside.argmax(axis=0)

    @property
    def edges(self) -> list[Callable[[Array], Array]]:
        """Labels that change where a mesh must be cut. It follows its own parts already."""
        if not any(isinstance(each, MeshPart) for each in self.conditions):
            return [self.numbers]
        formulas = (each for each in self.conditions if isinstance(each, Formula))
        return [Zones(("in", "out"), (each, None), self.dimension).numbers for each in formulas]

    def interpolation(self, points: Array) -> Sparse:
        layout = np.ones(len(points)), self.numbers(points), np.arange(len(points) + 1)
        return sparse.csr_array(layout, shape=(len(points), self.size))


def _condition(name: Any, text: Any, domain: Domain, values: Mapping[str, float]) -> Condition:
    label = f"The zone {str(name)[:40]!r}"
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w -]{0,39}", name):
        raise InputError(f"{label} needs a name of up to 40 letters, digits, spaces, - and _.")
    if isinstance(text, str) and text.strip().lower() == REST:
        return None
    parts = [*domain.parts] if isinstance(domain, MeshDomain) else []
    if isinstance(domain, MeshDomain) and str(text) in parts:
        return MeshPart(str(text), domain)
    of_mesh = f" Or name a part of the mesh: {', '.join(parts[:12])}." if parts else ""
    try:
        condition = Formula.naming(text, values)
    except InputError as error:
        raise InputError(f"{label}: {error}{of_mesh}") from error
    if not condition.is_condition:
        raise InputError(
            f'{label} is no condition on place. Give one such as "x < 1", or "rest".{of_mesh}'
        )
    dimension = domain.dimension
    for variable in sorted(condition.variables - set(AXES[:dimension])):
        raise InputError(
            f"{label} depends on {variable}, but zones here may depend only on "
            f"{', '.join(AXES[:dimension])}. Remove the {variable}."
        )
    return condition
