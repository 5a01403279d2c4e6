"""Fields typed as text. A formula is parsed against an allow-list and never run as Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fields.base import AXES, Field
from explorer.fields.parser import Program, parse
from explorer.fields.tokens import FormulaSyntaxError, tokenise
from explorer.fields.vocabulary import JUMPING, Operation
from explorer.support.arrays import Array


@dataclass(frozen=True)
class Formula(Field):
    """A formula in x, y, z and t, such as `2 + sin(2πx)`. Equal texts are equal formulas."""

    text: str
    parameters: tuple[tuple[str, float], ...] = field(default=(), repr=False)  # that it names

    @classmethod
    def naming(cls, text: str, values: Mapping[str, float]) -> "Formula":
        """It may name any of these parameters."""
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
        last = self._program[-1]
        return isinstance(last, Operation) and last.logical

    def branches(self, points: Array) -> Array:
        """A label for each point at t = 0, which changes wherever the formula may jump."""
        outcomes: list[Any] = []
        self._run(dict(zip(AXES, points.T, strict=False), t=0.0), len(points), outcomes)
        labels = np.zeros(len(points), np.int64)
        for outcome in outcomes:
            labels = 3 * labels + (outcome > 0.5)
        return labels

    def _run(
        self, variables: Mapping[str, Any], count: int, outcomes: list[Any] | None = None
    ) -> Array:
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
