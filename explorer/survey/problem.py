"""A problem: a survey with a truth, whose readings are to be simulated.

Its experiments are plans, which say where and when to read, and hold zeros for the readings.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from explorer.fem.bases import CONSTANT, FIELD
from explorer.fem.domains import REST, Box, Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_domain, as_field
from explorer.fem.geometry import Geometry
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError, as_number, check_keys
from explorer.support.files import Inputs
from explorer.support.typed import (
    MESH_SIZE,
    NOT_NEGATIVE,
    POSITIVE,
    as_list,
    check_count,
    checked_table,
    parse_value,
)
from explorer.survey.checks import check_set_up, in_experiment
from explorer.survey.conditions import Storage
from explorer.survey.entries import FieldReader, Parser, as_point
from explorer.survey.experiment import Experiment
from explorer.survey.parsing import (
    as_positions,
    by_side,
    named_wells,
    parse_experiment,
    set_up_keys,
    stored_set_up,
)
from explorer.survey.readings import Readings, Wire
from explorer.survey.sources import with_shared_bodies
from explorer.survey.survey import COEFFICIENTS, Survey, around, as_ambient, as_symmetry
from explorer.survey.unknowns import FIT, FieldWriter, as_anisotropy, changed_in
from explorer.survey.wells import Well

_OF_A_BODY = ("storage", "resistance")

_OF_MEASUREMENTS = dict.fromkeys(
    ("data", "columns", "readings", "time_unit"),
    "A problem simulates its readings: give sensors and times, or open the file as a survey.",
)

FIELD_NAMES = ("D", "sigma", "f1", "f2", "g", "f", "u0")

TIME_KEYS = ("T1", "T2", "window", "time_step")
KNOWN = "known"

_KINDS = {"reference_h": MESH_SIZE, "T1": POSITIVE, "T2": POSITIVE, "window": NOT_NEGATIVE}


def numbers_of(survey: Survey) -> dict[str, float]:
    """The true anisotropy, storages and resistances, by the names that a result gives them."""
    numbers: dict[str, float] = {}
    if survey.anisotropy:
        numbers |= {f"anisotropy_{k}": each for k, each in survey.anisotropy.stored().items()}
    for experiment in survey.experiments:
        for well in (each for each in experiment.all_wells if each.name):
            given = (key for key in _OF_A_BODY if getattr(well, key) is not None)
            numbers |= {f"{key}_{well.name}": well.value_of(key) for key in given}
        for side, each in experiment.boundary.items():
            if isinstance(each, Storage) and isinstance(each.s, Field) and not each.s.variables:
                numbers[f"storage_{side}"] = float(each.s(np.zeros((1, 1)))[0])
    return numbers


def hidden_numbers(survey: Survey, names: Collection[str]) -> Survey:
    """The survey with "fit" in place of those of its `numbers_of` that have these names."""

    def fitted(thing: Any, names_of_keys: dict[str, str]) -> Any:
        changes = {key: FIT for key, name in names_of_keys.items() if name in names}
        return replace(thing, **changes) if changes else thing

    def hidden(experiment: Experiment) -> Experiment:
        boundary = {
            side: fitted(each, {"s": f"storage_{side}"}) if isinstance(each, Storage) else each
            for side, each in experiment.boundary.items()
        }
        sources = changed_in(
            experiment.sources, Well, lambda w: fitted(w, {k: f"{k}_{w.name}" for k in _OF_A_BODY})
        )
        return replace(experiment, boundary=boundary, sources=sources)

    anisotropy = survey.anisotropy
    if anisotropy:
        anisotropy = fitted(anisotropy, {key: f"anisotropy_{key}" for key in ("ratio", "angle")})
    experiments = tuple(map(hidden, survey.experiments))
    return replace(survey, experiments=experiments, anisotropy=anisotropy)


def _sensors(table: Mapping[str, Any], geometry: Geometry) -> tuple[Array, tuple[Wire, ...] | None]:
    """The places and the wiring of a plan's sensors, from its key `sensors` or `grid`."""
    if ("sensors" in table) == ("grid" in table):
        raise InputError("Give either sensors, with their positions, or grid, with their number.")
    if "grid" in table:
        return _grid(table["grid"], geometry.domain), None
    sensors = table["sensors"]
    if not isinstance(sensors, Mapping | list | tuple | np.ndarray):
        raise InputError(
            "sensors is neither a table nor a list. Write it as { T1 = 0.1 } or [0.1]."
        )
    check_count(len(sensors), limits.SENSORS, "sensors")
    by_name = sensors if isinstance(sensors, Mapping) else dict(enumerate(sensors, 1))
    return as_positions(by_name, wells=named_wells(table, Parser(geometry, False)))


def _grid(value: Any, domain: Domain) -> Array:
    """The centres of so many pixels along each axis, where they lie inside."""
    if not domain.bounded:
        raise InputError(
            "The plane, or a domain with inf, has no sides to lay a grid between. Give sensors."
        )
    counts = np.array(as_point(value, "grid"))
    if len(counts) not in (1, domain.dimension) or (counts < 1).any() or (counts % 1).any():
        raise InputError(f"grid is {value}. Give a whole number, or one for each axis.")
    counts = np.broadcast_to(counts, domain.dimension)
    check_count(int(min(counts.prod(), 1e18)), limits.SENSORS, "sensors")
    indices = np.indices([int(count) for count in counts]).reshape(domain.dimension, -1).T
    points = domain.lower + (indices + 0.5) / counts * domain.sides
    return points[domain.contains(points, 0)]


def _times(value: Any) -> Array:
    """Reads a list of times, or a table with `start`, `stop`, and `step` or `count`."""
    if not isinstance(value, Mapping):
        listed = value if isinstance(value, range | np.ndarray) else as_list(value)
        check_count(len(listed), limits.TIMES, "times")
        if not len(listed):
            raise InputError("times is empty. Give some, or remove it for a steady state.")
        return np.unique([as_number(each, "A time") for each in listed])
    check_keys(value, ("start", "stop", "step", "count"))
    given = {key: as_number(each, f"times: {key}") for key, each in value.items()}
    span = given.get("stop", -np.inf) - (start := given.get("start", 0.0))
    spacing = [given[key] for key in ("step", "count") if key in given]
    if span <= 0 or len(spacing) != 1 or spacing[0] <= 0:
        raise InputError("times needs a stop after its start, and a positive step or count.")
    count = int(min(given.get("count") or span / given["step"] + 1 + 1e-9, 1e18))
    check_count(count, limits.TIMES, "times")
    if "step" in given:
        return start + given["step"] * np.arange(count)
    return np.linspace(given["stop"], start, max(count, 1))[::-1]


def geometry_for(domain: Domain, symmetry: Any, tables: Sequence[Any], bodies: Any) -> Geometry:
    """The geometry in which a problem's experiments are read.

    An unbounded domain gets a first box from the first one's sensors. `around` widens it later.
    """
    geometry = Geometry(domain, as_symmetry(symmetry, domain))
    if domain.bounded:
        return geometry
    if not tables:
        raise InputError(
            "The plane, or a domain with inf, goes with [[experiment]] tables. Add one, or give "
            "sides."
        )
    first = tables[0]
    if isinstance(first, Mapping):
        points = _sensors(with_shared_bodies(first, bodies), geometry)[0]
    else:
        points = first.readings.points if isinstance(first, Experiment) else np.zeros((1, 2))
    return replace(geometry, domain=domain.holding(points))


def parse_plans(
    tables: Sequence[Any],
    geometry: Geometry,
    bodies: Any,
    g: Any,
    ambient: Any,
    read_field: FieldReader = as_field,
) -> tuple[Experiment, ...]:
    """Reads a problem's experiments. Those that are parsed already pass through."""
    check_count(len(tables), limits.EXPERIMENTS, "experiments", "Split the survey.")
    plans = []
    for number, each in enumerate(tables, start=1):
        with in_experiment(number, len(tables)):
            if not isinstance(each, Experiment | Mapping):
                raise InputError("An experiment is not a table. Give a dictionary of its keys.")
            if isinstance(each, Mapping):
                table = with_shared_bodies(each, bodies)
                each = _parse_plan(table, geometry, g, ambient, read_field)
            plans.append(each)
    return tuple(plans)


def _parse_plan(
    table: Mapping[str, Any], geometry: Geometry, g: Any, ambient: Any, read_field: FieldReader
) -> Experiment:
    """Unless a plan says otherwise, it starts at the ambient level and has g on the boundary."""
    check_keys(table, ["sensors", "grid", "times", *set_up_keys()], _OF_MEASUREMENTS)
    points, wiring = _sensors(table, geometry)
    times = _times(table["times"]) if "times" in table else None
    names = tuple(map(str, table["sensors"])) if isinstance(table.get("sensors"), Mapping) else None
    if wiring and not names:  # differences may share their first place
        names = tuple(str(number) for number in range(1, len(points) + 1))
    readings = Readings.blank(points, times, names=names, wiring=wiring)
    defaults: dict[str, Any] = {} if times is None else {"initial": ambient}
    has_sides = not geometry.domain.is_open.all()
    sides = {"boundary": {REST: g, **by_side(table.get("boundary", {}))}} if has_sides else {}
    parser = Parser(geometry, times is None, read_field, allows_unknowns=False)
    experiment = parse_experiment({**defaults, **table, **sides}, readings, parser)
    measured = has_sides and any(each.is_measured for each in experiment.boundary.values())
    if measured or not (experiment.steady or isinstance(experiment.initial, Field)):
        raise InputError('A problem has no data to take "measured" from. Give the true value.')
    return experiment


def stored_plan(experiment: Experiment, write: FieldWriter) -> dict[str, Any]:
    """The keys that `parse_plans` reads back into this experiment."""
    readings = experiment.readings
    points = (readings.points[:, 0] if readings.points.shape[1] == 1 else readings.points).tolist()
    points = [each.stored() for each in readings.wiring] if readings.wiring else points
    stored: dict[str, Any] = {
        "sensors": dict(zip(readings.names, points, strict=True)) if readings.names else points
    }
    if not experiment.steady:
        times = readings.frames[0]
        step = float(times[1] - times[0]) if len(times) > 8 else 0
        even = step and np.array_equal(times, times[0] + step * np.arange(len(times)))
        span = {"start": float(times[0]), "stop": float(times[-1]), "step": step}
        stored["times"] = span if even else times.tolist()
    return stored_set_up(experiment, write) | stored


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """∂u/∂t - ∇·(D∇u) + σu = f with u = g on the boundary.

    It has a truth, from which its readings are simulated. Each field is a number, a formula, a
    function or an array over the bounding box. Change one with `dataclasses.replace`.

    Args:
        D, sigma: The true coefficients.
        domain: Such as [x0, x1, y0, y1], "disc", "plane" or a mesh. Default: the unit square.
        g: The boundary value. Default: 1.
        f1, f2: The sources of two steady experiments.
        f, u0: Or the source and the initial state of one experiment in time.
        T1, T2, window, time_step: Its windows' ends and length, and the time between frames.
            Default: 1, 5, 0.1 and 0.004.
        experiment: Or a survey, as a list of dictionaries. Each has `sensors` or `grid`, and may
            have `times`, `f`, `wells`, `bodies`, `initial`, `boundary` and `name`.
        symmetry, anisotropy, bodies: Of a survey, as for `make_survey`, with the true values.
        baseline: Of a survey: a uniform medium that is measured too, such as {"D": 1}.
        c, ambient, observed: Of a survey: the capacity, the ambient level, and "u" or "sigma*u".
        fit: Of a survey: whether a recovery takes each coefficient for a "field" or a "constant",
            or as "known" from the truth. Default: D and σ are fields, and c is known. It may
            also make a storage, a resistance or the anisotropy a "constant", by its name.
        reference_h: The mesh size on which readings are simulated. Default: by dimension.
        settings: Defaults for its recoveries, such as {"noise": 1e-3}.
        name: A label.
    """

    D: Any
    sigma: Any
    domain: Any = Box.unit(2)  # noqa: RUF009
    f1: Any = None
    f2: Any = None
    g: Any = 1.0
    f: Any = None
    u0: Any = None
    T1: float = 1.0  # the ends of the two time windows
    T2: float = 5.0
    window: float = 0.1
    time_step: float = 1 / 250  # of the reference solution, and between frames
    reference_h: float | None = None  # None: chosen by dimension
    name: str = "own problem"
    settings: Mapping[str, Any] = field(default_factory=dict)  # defaults for its recoveries
    experiment: Any = ()
    c: Any = 1.0
    ambient: float = 0.0
    observed: str = "u"
    # What a recovery takes each coefficient for: "field", "constant", or "known" from the truth.
    fit: Mapping[str, str] = field(default_factory=dict)
    symmetry: str | None = None
    anisotropy: Any = None
    bodies: Any = None
    baseline: Mapping[str, float] = field(default_factory=dict)
    inputs: Inputs = field(default=frozenset(), repr=False)  # the files that it was read from

    # Returns the settings with their values parsed, or refuses them. `pipeline.settings` sets it.
    check_settings: ClassVar[Callable[[Mapping[str, Any]], dict[str, Any]]] = dict

    setting_names: ClassVar[Collection[str]] = ()

    def __post_init__(self) -> None:
        tables = [self.experiment] if isinstance(self.experiment, Mapping) else self.experiment
        domain = as_domain(self.domain, may_be_unbounded=True)
        geometry = geometry_for(domain, self.symmetry, tables, self.bodies)
        plans = parse_plans(tables or (), geometry, self.bodies, self.g, self.ambient)
        self._set(experiment=plans, domain=around(geometry.domain, plans))
        self._set(symmetry=geometry.symmetry, anisotropy=as_anisotropy(self.anisotropy, geometry))
        self._check_experiments()
        for name in (*FIELD_NAMES, "c"):
            if (value := getattr(self, name)) is not None:
                value = as_field(value, name, self.domain)
                if "t" in value.variables and name != "f":
                    raise InputError(f"{name} depends on t. Only the source f may; remove the t.")
                self._set(**{name: value})
        for name, kind in _KINDS.items():
            if (value := getattr(self, name)) is not None:
                self._set(**{name: parse_value(name.removeprefix("reference_"), kind, value)})
        if not self.window:
            raise InputError("window is 0. For two snapshots, put that among the settings.")
        self._set(reference_h=self.reference_h or self._default_reference_h())
        self.domain.check_mesh_size(self.fine_h)
        Problem.check_settings(self.settings)
        if self.experiment:
            self._check_survey()
        else:
            self._check_pair()

    def _set(self, **parsed: Any) -> None:
        """Replaces what the user gave by its parsed form, while the problem is being made."""
        vars(self).update(parsed)

    def _check_experiments(self) -> None:
        """Checks that it has either experiments, or the sources of one of the paper's set-ups."""
        for name in ("D", "sigma", "g"):
            if getattr(self, name) is None:
                raise InputError(f"The problem has no {name}. Give a number or a formula.")
        given = {name for name in ("f1", "f2", "f", "u0") if getattr(self, name) is not None}
        if self.experiment and given:
            raise InputError(
                f"The problem gives {min(given)} beside its experiments. Move it into one of them, "
                "as f or initial."
            )
        if not self.experiment and given not in ({"f1", "f2"}, {"f", "u0"}):
            raise InputError(
                f"The problem gives {', '.join(sorted(given)) or 'no source'}. Give f1 and f2 "
                "for a steady problem, or f and u0 for a time-dependent one."
            )

    def _check_survey(self) -> None:
        """Parses and checks the keys that only a problem with experiments has."""
        checked_table(self.fit, "fit", '{ D = "constant" }')
        self._set(ambient=as_ambient(self.ambient))
        if self.anisotropy and self.anisotropy.unknowns:
            raise InputError(
                'The anisotropy is "fit", which cannot be simulated. Give its true values, and '
                'write fit = { anisotropy_ratio = "constant" }.'
            )
        check_keys(self.fit, [*COEFFICIENTS, *numbers_of(self.true_survey)])
        self._set(fit={"D": FIELD, "sigma": FIELD, "c": KNOWN, **self.fit})
        for name, kind in self.fit.items():
            if kind not in (CONSTANT, KNOWN) and (kind != FIELD or name not in COEFFICIENTS):
                first = '"field", ' if name in COEFFICIENTS else ""
                raise InputError(f'fit: {name} is {kind!r}. Give {first}"constant" or "known".')
        if not isinstance(self.baseline, Mapping):
            raise InputError("baseline is not a table. Give the uniform medium, as { D = 1 }.")
        check_keys(self.baseline, COEFFICIENTS)
        uniform = {k: as_number(each, f"baseline, {k}") for k, each in self.baseline.items()}
        self._set(baseline=uniform)
        check_set_up(self.true_survey)

    def as_sought(self, survey: Survey) -> Survey:
        """The simulated survey without the true values that a recovery is to find."""
        sought = {name: kind for name, kind in self.fit.items() if kind != KNOWN}
        coefficients: dict[str, Any] = {k: sought[k] for k in sought.keys() & COEFFICIENTS}
        return hidden_numbers(replace(survey, **coefficients), sought)

    @lazy
    def true_survey(self) -> Survey:
        """Its experiments, with every coefficient known and every reading zero."""
        keys = *COEFFICIENTS, "ambient", "observed", "symmetry", "anisotropy", "name"
        given = {name: getattr(self, name) for name in keys}
        return Survey(domain=self.domain, experiments=self.experiment, **given)

    def seeks(self, name: str) -> bool:
        """Whether a recovery must find the coefficient of that name, and is not told it."""
        return self.fit[name] != KNOWN if self.experiment else name != "c"

    def _check_pair(self) -> None:
        """Checks that a problem without experiments has no keys that need them."""
        plain = {
            "c": self.c.fingerprint == "formula:1",
            "ambient": self.ambient == 0,
            "observed": self.observed == "u",
        }
        for key in ("fit", "symmetry", "anisotropy", "bodies", "baseline"):
            plain[key] = not getattr(self, key)
        for key, is_plain in plain.items():
            if not is_plain:
                raise InputError(
                    f"{key} is for surveys. Describe each experiment, with its sensors, in an "
                    "[[experiment]] table."
                )
        if not self.steady:
            self._check_times()

    def _check_times(self) -> None:
        """Checks that the two windows follow one another, and hold whole time steps."""
        step = self.time_step
        if isinstance(step, bool) or not isinstance(step, int | float) or not step > 0:
            raise InputError(f"time_step is {step!r}. Give a positive number.")
        if not step * (1 - 1e-9) <= self.window <= self.T1 * (1 + 1e-9):
            raise InputError(
                f"The window is {self.window:g} long. It must be at least one time step "
                f"({step:g}) and at most T1 ({self.T1:g})."
            )
        if self.T2 - self.window < self.T1 - 1e-9:
            raise InputError(
                f"The second window starts at {self.T2 - self.window:g}, before the first ends "
                f"at T1 = {self.T1:g}. Raise T2."
            )
        if self.T2 / step > limits.TIME_STEPS:
            raise InputError(
                f"Reaching T2 takes {self.T2 / step:,.0f} time steps, and the limit is "
                f"{limits.TIME_STEPS:,}. Raise time_step or lower T2."
            )

    def _default_reference_h(self) -> float:
        cells = (1600, 200, 32)
        if self.experiment:  # quadratic elements, and in time a solve for each shift
            cells = (640, 64 if self.steady else 40, 12)
        usual = 1 / cells[self.domain.dimension - 1]
        # A mesh from a file has its own size, and data must come from a finer one.
        return min(usual, getattr(self.domain, "h", 1.0) / 2)

    @property
    def fine_h(self) -> float:
        """The size of the mesh on which its readings are simulated."""
        assert self.reference_h is not None
        return self.reference_h

    @property
    def steady(self) -> bool:
        return self.f is None and all(each.steady for each in self.experiment)

    def __repr__(self) -> str:
        kind = "steady" if self.steady else "time-dependent"
        return f"<Problem {self.name!r}: {kind}, {self.domain.dimension}-D>"
