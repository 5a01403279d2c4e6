"""The unknowns of a survey, what a user says of them, and the formulas that name parameters.

Sources and conditions are frozen dataclasses, which `found_in` and `changed_in` walk through, so a
new kind needs no code for its parameters.

Anisotropy: a D that depends on the direction, as the tensor D·T with one T for the medium.
"""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Final, Literal, TypeVar

import numpy as np

from explorer.fem.bases import BASES, CONSTANT, FIELD, ZONES
from explorer.fem.domains import Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula, Zones
from explorer.fem.fields.syntax import is_reserved
from explorer.fem.geometry import Geometry
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number, blaming, check_keys
from explorer.support.typed import check_count, checked_table, prefixing, without_none
from explorer.survey.readings import Readings

_KEYS = {"fit", "start", "min", "max", "prior", "zones"}
_TAKEN = re.compile(
    r"(D|sigma|c|flux|transfer|value|offset)(_.*)?|(rate\d*|initial|datum)(_in_\d+)?|ambient"
    r"|(storage|resistance|anisotropy)_.*"
    r"|(?i:fit|field|constant|measured|rest|noflux|no_flux|no_flow|insulated|adiabatic|inf|nan)"
)

Thing = TypeVar("Thing")

FIT: Final = "fit"

LAG: Final = "lag"

FieldWriter = Callable[[Field], Any]  # from a field to what a file holds


@dataclass(frozen=True, kw_only=True)
class Sought:
    """What is known of an unknown before the fit: a start, bounds, and a Gaussian prior.

    `kind` is its key in `BASES`, such as "constant" or "field". With zones, all of this holds for
    each zone.
    """

    kind: str = CONSTANT
    start: float | None = None
    low: float = -np.inf
    high: float = np.inf
    prior: tuple[float, float] | None = None  # the mean and the standard deviation
    zones: Zones | None = None

    @property
    def guess(self) -> float | None:
        """Where a fit should begin: at the start, or else at the prior's mean."""
        return self.prior[0] if self.start is None and self.prior else self.start

    @property
    def scale(self) -> float:
        """How far a parameter of the user's own may plausibly move."""
        if np.isfinite(width := self.high - self.low):
            return width
        sizes = [self.start or 0.0, *(self.prior or ()), self.low, self.high]
        return max(abs(each) for each in sizes if np.isfinite(each)) or 1.0

    def stored(self) -> dict[str, Any]:
        """The table that `parse_sought` reads back."""
        numbers = {"start": self.start, "min": self.low, "max": self.high}
        stored: dict[str, Any] = {"fit": self.kind}
        stored |= {k: each for k, each in numbers.items() if each is not None and np.isfinite(each)}
        if self.prior:
            stored["prior"] = {"mean": self.prior[0], "std": self.prior[1]}
        if self.zones:
            stored["zones"] = self.zones.stored()
        return stored


def is_sought(value: Any) -> bool:
    """Whether a value is a table that describes an unknown.

    A mistyped table counts too, so that its error speaks of that and not of a formula.
    """
    if isinstance(value, str):
        return bool(re.match(r"\s*\{.*\w\s*=[^=]", value))
    return isinstance(value, Sought) or (isinstance(value, Mapping) and bool(_KEYS & {*value}))


def number_or_unknown(value: Any, name: str) -> float | str | Sought:
    """Reads a number, the word "fit", or a table that says what is known of an unknown."""
    if is_sought(value):
        return parse_sought(value, name)
    is_fitted = isinstance(value, str) and value.strip().lower() == FIT
    return FIT if is_fitted else as_number(value, name)


def parse_sought(
    table: Any, name: str, domain: Domain | None = None, values: Mapping[str, float] | None = None
) -> Sought:
    """Reads a table such as { fit = "constant", min = 0 }.

    Only a coefficient may be more than a constant. It gives its `domain`, and the `values` of the
    user's parameters, for its zones.
    """
    if isinstance(table, Sought):
        return table
    with prefixing(name):
        sought = _parsed(table, domain, values or {})
        _check(sought)
    return sought


def _parsed(table: Any, domain: Domain | None, values: Mapping[str, float]) -> Sought:
    """Reads each key of an unknown's table. Only with a `domain` may it be a field or zones."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"{str(table)[:60]!r} is no table. Check its brackets, commas and quotes against "
            '{ fit = "constant", min = 0 }. In a file, put no quotes around it.'
        )
    check_keys(table, sorted(_KEYS))
    if domain and "fit" not in table:
        raise InputError(
            'The table does not say what to fit. Add fit = "constant", "field" or "zones".'
        )
    kinds = tuple(BASES) if domain else (CONSTANT,)
    kind = str(table.get("fit", CONSTANT)).strip().lower()
    if kind not in kinds:
        raise InputError(f"fit is {kind[:40]!r}. Give {' or '.join(map(repr, kinds))}.")
    if (kind == ZONES) != ("zones" in table):
        raise InputError(
            'fit = "zones" and the table zones go together, as in '
            '{ fit = "zones", zones = { top = "x < 0.1", below = "rest" } }.'
        )
    if kind == FIELD and "prior" in table:
        raise InputError("A field takes no prior, since its penalty is one. Give min and max.")
    return Sought(
        kind=kind,
        start=as_number(table["start"], "start") if "start" in table else None,
        low=_bound(table, "min", -np.inf),
        high=_bound(table, "max", np.inf),
        prior=_prior(table["prior"]) if "prior" in table else None,
        zones=Zones.parse(table["zones"], domain, values) if domain and kind == ZONES else None,
    )


def _bound(table: Mapping[str, Any], key: str, none: float) -> float:
    value = table.get(key, none)
    return none if isinstance(value, float) and value == none else as_number(value, key)


def _prior(table: Any) -> tuple[float, float]:
    if not isinstance(table, Mapping) or table.keys() != {"mean", "std"}:
        raise InputError("prior needs a mean and a std. Write it as { mean = 2, std = 0.1 }.")
    std = as_number(table["std"], "The prior's std")
    mean = as_number(table["mean"], "The prior's mean")
    if std <= 1e-9 * abs(mean):
        raise InputError(f"The prior's std is {std:g}. Raise it, or give the value as known.")
    return mean, std


def _check(sought: Sought) -> None:
    """Checks that the bounds leave room, and that they hold the start and the prior's mean."""
    if sought.low >= sought.high:
        raise InputError(
            f"min = {sought.low:g} is not below max = {sought.high:g}. Swap them, or give the "
            "value as known."
        )
    for word, value in _stated(sought).items():
        if not sought.low <= value <= sought.high:
            bound = f"min = {sought.low:g}" if value < sought.low else f"max = {sought.high:g}"
            raise InputError(f"The bound {bound} excludes {word} {value:g}. Change one of them.")


def _stated(sought: Sought) -> dict[str, float]:
    values = {"the start": sought.start, "the prior's mean": sought.prior and sought.prior[0]}
    return without_none(values)


def check_positive(sought: Sought, name: str, may_be_zero: bool) -> None:
    """Refuses a start, a prior or an upper bound that a positive quantity cannot have."""
    for word, value in {**_stated(sought), "max": sought.high}.items():
        if value < 0 or (value == 0 and (word == "max" or not may_be_zero)):
            wanted = "cannot be negative" if may_be_zero else "is always positive"
            raise InputError(f"{name} {wanted}, and {word} is {value:g}. Raise that.")


def parse_parameters(tables: Any) -> dict[str, Sought]:
    """Reads the user's own unknown numbers by name. Each must have a guess."""
    checked_table(tables, "parameters", "{ far = { start = 100 } }")
    check_count(len(tables), limits.PARAMETERS, "parameters", "Fix some.")
    parameters: dict[str, Sought] = {}
    for name, table in tables.items():
        label = f"The parameter {str(name)[:40]!r}"
        _check_name(str(name), label, parameters)
        if not isinstance(table, Sought):
            checked_table(table, label, "{ start = 1, min = 0 }")
        parameters[name] = parse_sought(table, label)
        if parameters[name].guess is None:
            raise InputError(f"{label} has no start. Give your best guess, as in start = 1.")
    return parameters


def _check_name(name: str, label: str, earlier: Mapping[str, Sought]) -> None:
    """Refuses a parameter's name that formulas could not tell from another name."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z_0-9]{0,39}", name):
        why = "is not a name of up to 40 plain letters, digits and _"
    elif is_reserved(name.lower()):
        why = "would hide a name that formulas already have"
    elif _TAKEN.fullmatch(name):
        why = "has a name that surveys use themselves"
    elif name.lower() in map(str.lower, earlier):
        why = "differs from another only in case, which formulas ignore"
    else:
        return
    raise InputError(f"{label} {why}. Rename it.")


def guesses(parameters: Mapping[str, Sought]) -> dict[str, float]:
    """The value at which each parameter begins."""
    return {name: each.guess for name, each in parameters.items() if each.guess is not None}


def _parts(thing: Any) -> Mapping[Any, Any]:
    """What a table, a tuple or a dataclass holds, by key. Large data are not looked into."""
    if isinstance(thing, Mapping):
        return thing
    if isinstance(thing, tuple):
        return dict(enumerate(thing))
    if is_dataclass(thing) and not isinstance(thing, Readings | Domain | Formula):
        return {each.name: getattr(thing, each.name) for each in fields(thing) if each.init}
    return {}


def found_in(thing: Any, kind: type[Thing]) -> Iterator[Thing]:
    """Yields everything of that type within a survey or a part of one, however deep."""
    if isinstance(thing, kind):
        yield thing
    for part in _parts(thing).values():
        yield from found_in(part, kind)


def changed_in(thing: Any, kind: type[Thing], change: Callable[[Thing], Thing]) -> Any:
    """A copy in which `change` has been applied to everything of that type, however deep.

    What does not change stays the same object, since some unknowns are keyed by identity.
    """
    if isinstance(thing, kind):
        return change(thing)
    parts = _parts(thing)
    changed = {
        key: new for key, old in parts.items() if (new := changed_in(old, kind, change)) is not old
    }
    if not changed:
        return thing
    if isinstance(thing, Mapping):
        return {**thing, **changed}
    if isinstance(thing, tuple):
        return tuple({**parts, **changed}.values())
    return replace(thing, **changed)


def bound(thing: Any, values: Mapping[str, float]) -> Any:
    """A copy in which every formula has these values of the parameters that it names."""

    def with_values(formula: Formula) -> Formula:
        pairs = tuple((name, values.get(name, value)) for name, value in formula.parameters)
        return formula if pairs == formula.parameters else Formula(formula.text, pairs)

    return changed_in(thing, Formula, with_values) if values else thing


def with_parameters(value: Any, name: str, values: Mapping[str, float]) -> Any:
    """Reads only the formula in a field's entry, since that may name these parameters."""
    if not values:
        return value
    if isinstance(value, Mapping):
        nested = value.keys() & {"formula", "base"}
        return {**value, **{key: with_parameters(value[key], name, values) for key in nested}}
    with prefixing(name):
        return Formula.naming(value, values) if isinstance(value, str) else value


@dataclass(frozen=True)
class Number:
    """An unknown constant. Results list it under this name."""

    name: str
    sought: Sought | None = field(default=None, compare=False)

    @classmethod
    def of(cls, name: str, amount: object) -> "Number":
        """The unknown for an amount that is "fit", or that is a `Sought` with bounds or a prior."""
        return cls(name, amount if isinstance(amount, Sought) else None)


@dataclass(frozen=True)
class Profile:
    """An unknown function of place, in the units of u. Equal keys mean the same function."""

    key: Hashable
    on_boundary: bool
    is_change: bool = False  # so it lies around zero, and not around the level of u


Unknown = Number | Profile

Amount = Field | Literal["fit"] | Sought


def stored_amount(amount: object, write: FieldWriter) -> Any:
    """An amount as a file holds it: a table for a `Sought`, a written field, or itself."""
    if isinstance(amount, Sought):
        return amount.stored()
    return write(amount) if isinstance(amount, Field) else amount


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
    numbers = {}
    for key, each in table.items():
        with blaming(key):
            numbers[key] = number_or_unknown(each, f"anisotropy, {key}")
    found = Anisotropy(**numbers)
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
