"""Fields and zones that are typed as text, which is parsed and never run as Python."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from explorer.fem.domains import Domain, MeshDomain
from explorer.fem.fields.base import AXES, Field
from explorer.fem.fields.syntax import (
    JUMPING,
    FormulaSyntaxError,
    Operation,
    Program,
    parse,
    tokenise,
)
from explorer.support import limits
from explorer.support.arrays import Array, Sparse
from explorer.support.errors import InputError


@dataclass(frozen=True)
class Formula(Field):
    """A formula in x, y, z and t, such as `2 + sin(2πx)`. Equal texts are equal formulas."""

    text: str
    parameters: tuple[tuple[str, float], ...] = field(default=(), repr=False)  # that it names

    @classmethod
    def naming(cls, text: str, values: Mapping[str, float]) -> "Formula":
        """Parses a formula that may name any of these parameters, and keeps those that it does."""
        formula = cls(text, tuple(values.items()))
        named = {each.text for each in tokenise(text, values) if each.is_parameter}
        return cls(text, tuple(pair for pair in formula.parameters if pair[0].lower() in named))

    def __post_init__(self) -> None:
        if not isinstance(self.text, str) or not self.text.strip():
            raise InputError("The formula is empty or not text. Type one, such as 2 + sin(pi*x).")
        if len(self.text) > limits.FORMULA_CHARACTERS:
            raise InputError(
                f"The formula has {len(self.text):,} characters, and the limit is "
                f"{limits.FORMULA_CHARACTERS:,}. Shorten it, or load the field from a file."
            )
        _ = self._program  # refuse bad text now, not at the first use

    @cached_property
    def _program(self) -> Program:
        try:
            return parse(self.text, dict(self.parameters))
        except FormulaSyntaxError as error:
            place = "" if error.position is None else f" at character {error.position + 1}"
            raise InputError(
                f"{self} cannot be read{place}: {error.cause}. {error.remedy}"
            ) from None

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(step for step in self._program if isinstance(step, str))

    @property
    def fingerprint(self) -> str:
        return f"formula:{self.text}" + "".join(f"\0{each}" for each in self.parameters)

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        points = self._as_points(points)
        values = self._run(dict(zip(AXES, points.T, strict=False), t=float(t)), len(points))
        return self._require_finite(values, points, t)

    def at_times(self, times: Array, point: Array) -> Array:
        place = self._as_points(point[None])
        values = self._run(dict(zip(AXES, place[0], strict=False), t=times), len(times))
        finite = np.isfinite(values)
        if not finite.all():
            self._require_finite(values[~finite], place, times[np.argmin(finite)])
        return values

    @property
    def constants(self) -> tuple[float, ...]:
        return tuple(float(step) for step in self._program if not isinstance(step, str | Operation))

    @property
    def is_condition(self) -> bool:
        """Whether its value is a truth, as that of `x < 1` is."""
        last = self._program[-1]
        return isinstance(last, Operation) and last.logical

    def branches(self, points: Array) -> Array:
        """Returns a label for each point at t = 0, which changes wherever the formula may jump."""
        outcomes: list[Any] = []
        self._run(dict(zip(AXES, points.T, strict=False), t=0.0), len(points), outcomes)
        labels = np.zeros(len(points), np.int64)
        for outcome in outcomes:
            labels = 3 * labels + (outcome > 0.5)
        return labels

    def _run(
        self, variables: Mapping[str, Any], count: int, outcomes: list[Any] | None = None
    ) -> Array:
        """Runs the postfix program on a stack. `outcomes` collects each comparison's result."""
        stack: list[Any] = []
        # Only the result must be finite: where() may discard an undefined branch.
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, Operation):
                    stack[-step.arity :] = [step.function(*stack[-step.arity :])]
                    if outcomes is not None and (step.logical or step in JUMPING):
                        outcomes.append(stack[-1])
                else:
                    stack.append(variables[step] if isinstance(step, str) else step)
        return np.full(count, stack[0], dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.parameters)

    def __str__(self) -> str:
        return f"The formula {self.text if len(self.text) <= 60 else self.text[:57] + '...'!r}"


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
    """A partition of space into named zones, each given by a condition or by a part of the mesh.

    As a basis, it has the indicator function of each zone.
    """

    names: tuple[str, ...]
    conditions: tuple[Condition, ...]
    dimension: int

    @classmethod
    def parse(cls, table: Any, domain: Domain, values: Mapping[str, float]) -> "Zones":
        """Reads a user's table of zones. `values` are those of the parameters that it may name."""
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
        """The values of the parameters that its conditions name."""
        return dict(pair for each in self.conditions if each for pair in each.parameters)

    @property
    def key(self) -> "Zones":
        return self

    @property
    def size(self) -> int:
        return len(self.names)

    def membership(self, points: Array) -> Array:
        """Returns a mask of the points, with a row for each zone."""
        inside = np.zeros((self.size, len(points)), bool)
        for row, condition in zip(inside, self.conditions, strict=True):
            if condition is not None:
                row[:] = condition(points) != 0
        if None in self.conditions:
            inside[self.conditions.index(None)] = ~inside.any(axis=0)
        return inside

    def numbers(self, points: Array) -> Array:
        """Returns the number of each point's zone.

        One on an edge that neither side owns is moved off it.
        """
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
