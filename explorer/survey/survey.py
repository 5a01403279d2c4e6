"""A survey: any number of experiments on one medium, and what is known and sought of it.

The medium obeys c·∂u/∂t - ∇·(D∇u) + σ(u - ambient) = f.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer.fem.bases import BASES, FIELD, ZONES
from explorer.fem.domains import Disc, Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.fem.fields.formulas import Formula, Zones
from explorer.fem.geometry import AXIAL, SYMMETRIES, Geometry, Patch
from explorer.support.arrays import Array
from explorer.support.caching import lazy, without_lazy_values
from explorer.support.errors import InputError, as_number, blaming
from explorer.support.files import Inputs
from explorer.support.formatting import counted
from explorer.support.records import Registry
from explorer.support.typed import checked_flag, refusal
from explorer.survey.experiment import AT_AMBIENT, MEASURED, Experiment, Site
from explorer.survey.memory import as_memory
from explorer.survey.readings import DenseReadings, Readings
from explorer.survey.thickness import as_thickness
from explorer.survey.units import Labels, as_units, check_subject
from explorer.survey.unknowns import (
    FIT,
    LAG,
    Sought,
    as_anisotropy,
    bound,
    check_positive,
    found_in,
    guesses,
    is_sought,
    parse_parameters,
    parse_sought,
    with_parameters,
)


def as_symmetry(value: Any, domain: Domain | None) -> str | None:
    """Reads the key `symmetry`, and checks that the domain, if there is one yet, can have it."""
    if value is None:
        return None
    symmetry = str(value).strip().lower()
    if symmetry not in SYMMETRIES:
        raise InputError(
            f'symmetry is {symmetry[:40]!r}. Give "axial" or "spherical", or remove it.'
        )
    if domain is None:
        return symmetry
    example = "[0, inf] or [0, inf, -10, 0]" if symmetry == AXIAL else "[0, 1] or [0, inf]"
    is_round = isinstance(domain, Disc) or (domain.dimension == 2 and domain.is_open.all())
    if is_round or domain.dimension > (2 if symmetry == AXIAL else 1):
        axes = "r, or r and z" if symmetry == AXIAL else "r alone"
        raise refusal(
            f"The domain breaks the {symmetry} symmetry, with which its coordinates are {axes}. "
            f"Give one such as {example}, or remove symmetry.",
            "symmetry",
        )
    if domain.lower[0] < 0 or domain.is_open[0, 0]:
        raise refusal(
            f"With {symmetry} symmetry x is the distance r, and the domain reaches negative r. "
            f"Let it begin at 0 or more, as in {example}.",
            "domain",
        )
    return symmetry


Arguments = Mapping[str, Array]

COEFFICIENTS = ("D", "sigma", "c")
SYMBOL_OF = {"D": "D", "sigma": "σ", "c": "c"}
_FIRST_LAG = 0.01  # of the median time of a reading


@dataclass(frozen=True)
class Observable:
    """What a sensor reads, as a function of `u` and of some `coefficients` at its place and time.

    That is u itself, such as a temperature or a head, or σu, the absorbed energy that
    photoacoustics sees.
    """

    predict: Callable[[Arguments], Array]
    # Its derivative by each argument. One by u that is left out is 1.
    partials: Callable[[Arguments], Arguments]
    coefficients: tuple[str, ...] = ()


STATE = Observable(predict=lambda at: at["u"], partials=lambda at: {})


ABSORPTION = Observable(
    predict=lambda at: at["sigma"] * at["u"],
    partials=lambda at: {"u": at["sigma"], "sigma": at["u"]},
    coefficients=("sigma",),
)


OBSERVABLES = Registry[Observable]("observed quantity", {"u": STATE, "sigma*u": ABSORPTION})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey:
    """What was measured, and how. Get one from `load_survey` or `make_survey`.

    Each of D, sigma and c is "field", "constant", a table with `fit`, or known. Change those,
    `ambient`, `anisotropy`, `memory`, `offsets`, `gains` or `lag` with `dataclasses.replace`.
    """

    domain: Domain
    experiments: tuple[Experiment, ...]
    D: Any = FIELD
    sigma: Any = FIELD
    c: Any = 1
    ambient: float | str | Sought = 0.0
    observed: str = "u"
    offsets: bool = False
    gains: bool = False
    lag: float | str | Sought = 0.0
    symmetry: str | None = None
    anisotropy: Any = None
    memory: Any = None
    thickness: Any = None
    name: str = "survey"
    units: Any = None
    subject: str | None = None
    warnings: tuple[str, ...] = ()
    how_read: tuple[dict[str, str], ...] = ()  # for each of its files
    # Of rasters, for the one that is exported. It is empty if they have none, and None for tables.
    projection: Mapping[str, Any] | None = None
    parameters: Mapping[str, Sought] = field(default_factory=dict)  # the user's own
    inputs: Inputs = field(default=frozenset(), repr=False)  # the files that it was read from
    # How to make exactly this survey again. `replace` drops it.
    recipe: Mapping[str, Any] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        def parse(name: str, read: Callable[..., Any], *more: Any) -> None:
            with blaming(name):
                object.__setattr__(self, name, read(getattr(self, name), *more))

        parse("parameters", parse_parameters)
        for name in COEFFICIENTS:
            parse(name, as_coefficient, name, self.domain, guesses(self.parameters))
        if is_sought(self.ambient):
            parse("ambient", parse_sought, "ambient")
        elif self.ambient != FIT:
            parse("ambient", as_ambient)
        for name in ("offsets", "gains"):
            parse(name, checked_flag, name)
        parse("lag", _as_lag)
        if LAG in self.parameters and not isinstance(self.lag, float):
            raise refusal(
                "Both the sensors' lag and a parameter are called lag. Rename yours.", "parameters"
            )
        parse("symmetry", as_symmetry, self.domain)
        parse("anisotropy", as_anisotropy, self.geometry)
        parse("memory", as_memory)
        parse("thickness", as_thickness, self.thickness and self._level_at_rest())
        OBSERVABLES[str(self.observed)]
        parse("units", as_units)
        with blaming("subject"):
            check_subject(self.subject)

    def _level_at_rest(self) -> float | None:
        """The one given level at which all experiments in time start, if there is one."""
        levels = set[object]()
        for each in (each for each in self.experiments if not each.steady):
            level = self.ambient if each.initial == AT_AMBIENT else each.initial
            if isinstance(level, Formula) and not (level.variables or level.parameters):
                level = float(level(self.points[:1])[0])
            levels.add(level)
        only = levels.pop() if len(levels) == 1 else None
        return only if isinstance(only, float) else None

    @property
    def observable(self) -> Observable:
        """What its sensors read."""
        if (thickness := self.thickness) is None:
            return OBSERVABLES[self.observed]
        return Observable(
            lambda at: thickness.head(at["u"]), lambda at: {"u": thickness.slope(at["u"])}
        )

    @property
    def regions(self) -> list[Zones]:
        """The regions over which sensors read a mean."""
        means = (mean for each in self.experiments for mean in each.readings.means)
        return list(dict.fromkeys(each.region for each in means))

    @property
    def has_functionals(self) -> bool:
        """Whether any sensor reads a flow or a mean."""
        return bool(self.geometry.gauges or self.regions)

    @property
    def labels(self) -> Labels:
        """The units and the subject's words, with which its results are shown."""
        has_capacity = not (isinstance(self.c, Formula) and self.c.text in ("1", "1.0"))
        sides = (side for each in self.experiments for side in each.boundary)
        bodies = {body.name for each in self.experiments for body in each.bodies}
        return Labels(
            self.units,
            self.subject,
            self.geometry.dimension,
            has_capacity or self.steady,
            tuple(self.parameters),
            tuple(sorted({*sides} - bodies)),
            is_fractional=bool(self.memory) and self.memory.kind == "order",
            reads_flows=bool(self.geometry.gauges),
            reads_levels=not all(each.readings.is_flow.all() for each in self.experiments),
        )

    def label_of(self, constant: str) -> str:
        """A constant's name as a reader would write it, such as "gain of T1" for gain_T1."""
        kind, _, rest = constant.partition("_")
        if constant in self.parameters or not rest:
            return SYMBOL_OF.get(constant, constant)
        if kind in ("offset", "gain"):
            return f"{kind} of {rest}"
        if kind == "memory":
            return f"{rest} of the memory"
        if kind in SYMBOL_OF:
            return f"{SYMBOL_OF[kind]}, {rest}"
        return constant.replace("_in_", " in experiment ").replace("_", ", ", 1)

    @lazy
    def geometry(self) -> Geometry:
        """The domain with its symmetry and the walls of all bodies.

        A body stands in every experiment, and is at rest in those that do not name it.
        """
        walls = (well.wall for each in self.experiments for well in each.all_wells if well.wall)
        gauges = dict.fromkeys(name for each in self.experiments for name in each.readings.gauges)
        return Geometry(self.domain, self.symmetry, tuple(dict.fromkeys(walls)), tuple(gauges))

    @property
    def has_baseline(self) -> bool:
        return any(each.readings.baseline is not None for each in self.experiments)

    @property
    def is_read_by_electrodes(self) -> bool:
        """Whether every sensor reads bodies on the boundary of a surface or a volume."""
        are_electrodes = all(isinstance(each, Patch) for each in self.geometry.walls)
        are_read = all(each.readings.reads_a_body.all() for each in self.experiments)
        return are_read and are_electrodes and self.domain.dimension > 1 and self.domain.bounded

    @lazy
    def is_lossless(self) -> bool:
        """Whether σ is known to be zero."""
        sigma = self.sigma
        if not isinstance(sigma, Field) or (isinstance(sigma, Formula) and sigma.parameters):
            return False
        return not sigma(self.domain.mesh(1 / (8 if sigma.variables else 2)).centres).any()

    def site(self, experiment: Experiment, suffix: str = "", **more: Any) -> Site:
        """An experiment in this medium, whether it is one of its own or a new one."""
        floats = experiment.steady and self.domain.bounded and self.is_lossless
        floats = floats and not experiment.is_held_on(self.geometry)
        medium = {key: getattr(self, key) for key in ("anisotropy", "memory", "thickness")}
        return Site(experiment, self.geometry, suffix, floats=floats, **medium, **more)

    def made_by(self, recipe: Mapping[str, Any] | None) -> "Survey":
        """Notes the `recipe` in place, so it is only for a survey that nothing else holds yet."""
        vars(self).update(recipe=recipe)
        return self

    @property
    def steady(self) -> bool:
        return all(each.steady for each in self.experiments)

    @property
    def is_pair(self) -> bool:
        """Whether it was made as the paper's pair, whose two experiments are dense tables."""
        return isinstance(self.experiments[0].readings, DenseReadings)

    @property
    def unknown(self) -> dict[str, str]:
        """The coefficients that are sought, each with its key in BASES."""
        given = {name: getattr(self, name) for name in COEFFICIENTS}
        return {
            name: each.kind if isinstance(each, Sought) else each
            for name, each in given.items()
            if not isinstance(each, Field)
        }

    @property
    def seeks_both_fields(self) -> bool:
        return self.unknown.get("D") == self.unknown.get("sigma") == FIELD

    def sought(self, name: str) -> Sought | None:
        """The start, bounds and prior of that coefficient, if any are given."""
        return given if isinstance(given := getattr(self, name), Sought) else None

    @property
    def zones(self) -> dict[str, Zones]:
        """The zones of each coefficient that is sought as one constant per zone."""
        given = {name: self.sought(name) for name in COEFFICIENTS}
        return {name: each.zones for name, each in given.items() if each and each.zones}

    @lazy
    def is_plain(self) -> bool:
        """Whether it has no start values, bounds, priors, zones, parameters, gains or lag."""
        return next(found_in(self, Sought), None) is None and not (self.gains or self.lag)

    @lazy
    def varied(self) -> Mapping[str, Sought]:
        """The unknowns with finite-difference derivatives: the parameters, and a fitted lag."""
        if isinstance(self.lag, float):
            return self.parameters
        lag = self.lag if isinstance(self.lag, Sought) else Sought()
        lag = replace(lag, low=max(lag.low, 0.0))
        if lag.guess is None:
            times = np.concatenate(
                [each.readings.frames[0] - each.start for each in self.experiments]
            )
            start = np.clip(_FIRST_LAG * np.median(times), lag.low, lag.high)
            lag = replace(lag, start=float(start))
        return {**self.parameters, LAG: lag}

    @property
    def guesses(self) -> dict[str, float]:
        """The start values of all that is `varied`. Its formulas hold them until `at` is called."""
        return guesses(self.varied)

    @lazy
    def formulas_with_parameters(self) -> list[Formula]:
        return list(dict.fromkeys(each for each in found_in(self, Formula) if each.parameters))

    def at(self, values: Mapping[str, float]) -> "Survey":
        """The same survey with these values of the user's parameters in its formulas."""
        return bound(self, values)

    @lazy
    def points(self) -> Array:
        """The sensors' distinct places, in the order in which they first appear.

        The paper's pair keeps one for each row of its table.
        """
        if self.is_pair:
            return self.experiments[0].readings.points
        points = np.vstack([each.readings.points for each in self.experiments])
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    @property
    def reading_count(self) -> int:
        return sum(each.readings.size for each in self.experiments)

    def ignoring(self, masks: Sequence[Array]) -> "Survey":
        """The same survey with further readings set aside, by one mask for each experiment."""
        if not any(mask.any() for mask in masks):
            return self
        pairs = zip(self.experiments, masks, strict=True)
        return self.with_readings([each.readings.ignoring(mask) for each, mask in pairs])

    def with_readings(self, readings: Sequence[Readings]) -> "Survey":
        """The same set-up with other readings, one `Readings` for each experiment.

        Unlike `replace`, it does not parse the coefficients and the other keys again.
        """
        pairs = zip(self.experiments, readings, strict=True)
        experiments = tuple(replace(each, readings=own) for each, own in pairs)
        survey = object.__new__(type(self))
        vars(survey).update(without_lazy_values(self), experiments=experiments)
        return survey.made_by(None)

    def sites(self) -> list[Site]:
        """Each experiment together with all that a simulation needs to know of the survey."""
        several = len(self.experiments) > 1
        named = {(body.name, body.wall) for each in self.experiments for body in each.bodies}
        counts = Counter(name for name, _ in named)
        return [
            self.site(
                each,
                f"_in_{number}" if several else "",
                offsets=self.offsets,
                gains=self.gains,
                rest=np.where(each.readings.is_zero_at_rest, 0, self._rest(each)),
                lag=self.lag if isinstance(self.lag, float) else self.guesses[LAG],
                fits_lag=not isinstance(self.lag, float),
                fits_datum=not each.readings.is_difference.all(),
                ambiguous=frozenset(name for name, count in counts.items() if count > 1),
            )
            for number, each in enumerate(self.experiments, start=1)
        ]

    def _rest(self, experiment: Experiment) -> Array:
        """What each sensor reads when nothing happens, and so whatever its gain."""
        readings = experiment.readings
        level = self.ambient if isinstance(self.ambient, float) else 0.0
        if self.observed != "u":
            level = 0.0
        elif isinstance(experiment.initial, Field):
            return experiment.initial(readings.points)
        elif experiment.initial == AT_AMBIENT and isinstance(self.ambient, float):
            level = self.ambient
        elif experiment.initial != MEASURED:
            level = float(np.median(readings.values[readings.frames[1] == 0]))
        return np.full(len(readings.points), level)

    def __repr__(self) -> str:
        experiments = counted(len(self.experiments), "experiment")
        readings = f"{self.reading_count} readings at {len(self.points)} points"
        return f"<Survey {self.name!r}: {experiments}, {readings}>"


def as_coefficient(
    value: Any, name: str, domain: Domain, values: Mapping[str, float]
) -> Field | str | Sought:
    """Reads D, σ or c: as a known field, as the name of a basis, or as a `Sought`.

    `values` are those of the user's parameters, which its formulas may name.
    """
    if is_sought(value):
        sought = parse_sought(value, name, domain=domain, values=values)
        check_positive(sought, name, may_be_zero=name == "sigma")
        return sought
    word = value.strip().lower() if isinstance(value, str) else None
    if word and word in BASES and word != ZONES:
        return word
    try:
        known = as_field(with_parameters(value, name, values), name, domain)
    except InputError as error:
        raise InputError(f'{error} If {name} is unknown, write "field" or "constant".') from error
    if "t" in known.variables:
        raise InputError(f"{name} depends on t, which no coefficient may. Remove the t.")
    return known


def _as_lag(value: Any) -> float | str | Sought:
    """Reads the time constant τ of sensors whose reading z follows τ·dz/dt + z = u."""
    if is_sought(value):
        sought = parse_sought(value, LAG)
        check_positive(sought, LAG, may_be_zero=True)
        return sought
    if isinstance(value, str) and value.strip().lower() == FIT:
        return FIT
    with suppress(InputError):
        if (lag := as_number(value, LAG)) >= 0:
            return lag
    raise InputError(f'lag is {str(value)[:40]!r}. Give a time of zero or more, or "fit".')


def as_ambient(value: Any) -> float:
    """Reads an ambient level that is known."""
    try:
        return as_number(value, "ambient")
    except InputError:
        remedy = 'Give a number, or in a survey "fit".'
        raise InputError(f"ambient is {str(value)[:40]!r}. {remedy}") from None
