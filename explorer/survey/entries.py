"""Turns single entries of an experiment's table into fields, amounts, places and times."""

import dataclasses
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import Geometry
from explorer.support.errors import InputError, as_number, check_keys
from explorer.support.typed import as_list, checked_table, prefixing
from explorer.survey.unknowns import (
    FIT,
    Amount,
    Sought,
    check_positive,
    is_sought,
    parse_sought,
    with_parameters,
)

FieldReader = Callable[[Any, str, Domain], Field]

TimeReader = Callable[[Any, str, float | None], float]  # the last is a time that it must follow

_SYNONYMS = dict.fromkeys(("noflux", "no-flow", "insulated", "adiabatic"), "no-flux")


def keyword_of(value: Any) -> str | None:
    """Text in the spelling that keywords have, so "No flux" is "no-flux". Anything else is None."""
    if not isinstance(value, str):
        return None
    word = re.sub(r"[\s_]+", "-", value.strip().lower())
    return _SYNONYMS.get(word, word)


def _coordinate_formulas(value: Any, name: str, values: Mapping[str, float]) -> dict[int, Formula]:
    """Those coordinates of a place that are formulas of parameters, by their axes."""
    coordinates = (with_parameters(each, name, values) for each in as_list(value))
    return {
        axis: each
        for axis, each in enumerate(coordinates)
        if isinstance(each, Formula) and each.parameters and not each.variables
    }


def as_point(value: Any, name: str, values: Mapping[str, float] | None = None) -> tuple[float, ...]:
    """Reads a place. A coordinate may be a formula of the parameters that have these `values`."""
    coordinates = as_list(value)
    if not 1 <= len(coordinates) <= 3:
        raise InputError(f"{name} is at {str(value)[:40]}. Give x, [x, y] or [x, y, z].")
    for axis, formula in _coordinate_formulas(value, name, values or {}).items():
        coordinates[axis] = formula(np.zeros(1))[0]
    return tuple(as_number(each, f"A coordinate of {name}") for each in coordinates)


@dataclass(frozen=True)
class Parser:
    """Reads the entries of one experiment. Each method takes a value and its name for errors.

    Sources and conditions get one in their `parse`. Whoever can read files, columns and dates
    passes the means in as `read_field` and `read_time`.
    """

    geometry: Geometry  # without its walls
    steady: bool
    read_field: FieldReader = as_field
    read_time: TimeReader = lambda value, name, after: as_number(value, name)
    values: Mapping[str, float] = dataclasses.field(default_factory=dict)  # of the parameters
    allows_unknowns: bool = True  # a problem is simulated, so it must give every value

    @property
    def domain(self) -> Domain:
        return self.geometry.domain

    def constant_in_time(self, value: Any, name: str, may_fit_zero: bool = True) -> Amount:
        """Reads an amount that does not depend on t, and that a fit must not make negative."""
        amount = self.amount(value, name)
        if isinstance(amount, Field) and "t" in amount.variables:
            raise InputError(f"{name} depends on t. Remove the t, or split the experiment.")
        if isinstance(amount, Sought):
            check_positive(amount, name, may_fit_zero)
        return amount

    def start(self, value: Any, name: str) -> Amount:
        """Reads an initial value, which only an experiment in time can have."""
        if self.steady:
            raise InputError(
                f"{name} is given, but the experiment has no times and so is steady. Remove it, or "
                'name the column of times, as in columns = { t = "Elapsed" }.'
            )
        initial = self.amount(value, name)
        if isinstance(initial, Field) and "t" in initial.variables:
            raise InputError(f"{name} depends on t. Remove the t.")
        return initial

    def amount(self, value: Any, name: str) -> Amount:
        """Reads a field, or an unknown constant: "fit", or a table with bounds or a prior."""
        if not is_sought(value) and keyword_of(value) != FIT:
            return self.field(value, name)
        unknown: Amount = parse_sought(value, name) if is_sought(value) else FIT
        if not self.allows_unknowns:
            raise InputError(f'{name} is "{FIT}", which cannot be simulated. Give its true value.')
        return unknown

    def field(self, value: Any, name: str) -> Field:
        """Reads a known function of place, and of time unless the experiment is steady."""
        field = self.read_field(with_parameters(value, name, self.values), name, self.domain)
        if self.steady and "t" in field.variables:
            raise InputError(f"{name} depends on t, but the experiment has no times. Remove the t.")
        return field

    def coordinate_formulas(self, value: Any, name: str) -> dict[int, Formula]:
        """Those coordinates of a place that name a parameter, by their axes."""
        return _coordinate_formulas(value, name, self.values)

    def point(self, value: Any, name: str) -> tuple[float, ...]:
        """Reads a place that has one coordinate for each of the domain's axes."""
        point = as_point(value, name, self.values)
        if len(point) != self.domain.dimension:
            raise InputError(
                f"{name} has {len(point)} coordinates, and the domain is "
                f"{self.domain.dimension}-D. Give one for each axis."
            )
        return point

    def time(self, value: Any, name: str, after: float | None = None) -> float | Formula:
        """Reads a time, which stays a formula if it names a parameter."""
        if self.steady:
            raise InputError(f"{name} is given, but the experiment has no times. Remove it.")
        is_formula = isinstance(value, str) and ":" not in value
        words = re.findall(r"[^\W\d]\w*", value.lower()) if is_formula else []
        if not any(each.lower() in words for each in self.values):
            return self.read_time(value, name, after)
        formula: Formula = with_parameters(value, name, self.values)
        if formula.variables:
            raise InputError(
                f"{name} depends on {min(formula.variables)}. Give one time, from numbers and "
                "parameters alone."
            )
        return formula

    def table(self, value: Any, name: str, keys: Collection[str]) -> Mapping[str, Any]:
        """Reads a table that has none but these `keys`."""
        checked_table(value, name, "{ key = value }")
        with prefixing(name):
            check_keys(value, keys)
        return value
