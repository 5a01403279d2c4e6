"""A problem, which is a survey with a truth, and the versioned TOML file that holds one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from explorer.fem.bases import CONSTANT, FIELD
from explorer.fem.domains import Box
from explorer.fem.fields.coerce import as_domain, as_field
from explorer.pipeline.settings import OPTIONS, parse_options
from explorer.readers.documents import Folder, in_file, read_toml
from explorer.readers.stored import (
    PROBLEM_KEYS,
    domain_from_dict,
    domain_to_dict,
    experiment_tables,
    field_from_dict,
    field_writer,
    geometry_to_dict,
)
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError, as_number, check_keys
from explorer.support.files import Inputs, PathLike, Upload, noting_inputs
from explorer.support.typed import (
    MESH_SIZE,
    NOT_NEGATIVE,
    POSITIVE,
    checked_table,
    checked_text,
    parse_value,
    without_none,
)
from explorer.survey.box import around
from explorer.survey.checks import check_set_up
from explorer.survey.memory import as_memory
from explorer.survey.plans import geometry_for, hidden_numbers, numbers_of, parse_plans, stored_plan
from explorer.survey.survey import COEFFICIENTS, Survey, as_ambient
from explorer.survey.unknowns import as_anisotropy

FIELD_NAMES = ("D", "sigma", "f1", "f2", "g", "f", "u0")
TIME_KEYS = ("T1", "T2", "window", "time_step")
KNOWN = "known"
# Version 2 adds surveys, Gaussian bumps and the setting outliers; 3 a region and a window of 0;
# 4 the setting step_two, bodies, symmetry, anisotropy and strokes; 5 the setting D_boundary,
# memory, thickness, held bodies, and sensors of a flow or a mean.
VERSION = 5
_OF_THE_MEDIUM = ("symmetry", "anisotropy", "memory", "thickness")
_KINDS = {"reference_h": MESH_SIZE, "T1": POSITIVE, "T2": POSITIVE, "window": NOT_NEGATIVE}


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
        symmetry, anisotropy, memory, thickness, bodies: Of a survey, as for `make_survey`.
        baseline: Of a survey: a uniform medium that is measured too, such as {"D": 1}.
        c, ambient, observed: Of a survey: the capacity, the ambient level, and "u" or "sigma*u".
        fit: Of a survey: whether a recovery takes each coefficient for a "field" or a "constant",
            or as "known" from the truth. Default: D and σ are fields, and c is known. It may
            also make a storage, a resistance, the anisotropy or a number of the memory a
            "constant", by its name.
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
    memory: Any = None
    thickness: Any = None
    bodies: Any = None
    baseline: Mapping[str, float] = field(default_factory=dict)
    inputs: Inputs = field(default=frozenset(), repr=False)  # the files that it was read from

    def __post_init__(self) -> None:
        tables = [self.experiment] if isinstance(self.experiment, Mapping) else self.experiment
        domain = as_domain(self.domain, may_be_unbounded=True)
        geometry = geometry_for(domain, self.symmetry, tables, self.bodies)
        plans = parse_plans(tables or (), geometry, self.bodies, self.g, self.ambient)
        self._set(experiment=plans, domain=around(geometry.domain, plans))
        self._set(symmetry=geometry.symmetry, anisotropy=as_anisotropy(self.anisotropy, geometry))
        self._set(memory=as_memory(self.memory))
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
        parse_options(self.settings)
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
        for name in ("anisotropy", "memory"):
            for unknown in given.unknowns.values() if (given := getattr(self, name)) else ():
                raise InputError(
                    f'The {name} is "fit", which cannot be simulated. Give its true values, and '
                    f'write fit = {{ {unknown.name} = "constant" }}.'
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
        keys = *COEFFICIENTS, "ambient", "observed", *_OF_THE_MEDIUM, "name"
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
        for key in ("fit", *_OF_THE_MEDIUM, "bodies", "baseline"):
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


def problem_to_dict(problem: Problem, points: Array | None = None) -> dict[str, Any]:
    """The keys of a problem file. Given `points`, a Python function is stored as samples there."""
    stored: dict[str, Any] = {"name": problem.name}
    write = field_writer(points)
    for name in FIELD_NAMES:
        if (field := getattr(problem, name)) is not None:
            stored[name] = write(field)
    if problem.experiment:
        stored |= {"c": write(problem.c), "ambient": problem.ambient, "observed": problem.observed}
        stored |= geometry_to_dict(problem.true_survey)
        stored |= {"baseline": dict(problem.baseline)} if problem.baseline else {}
        stored["fit"] = dict(problem.fit)
        stored["experiment"] = [stored_plan(each, write) for each in problem.experiment]
    elif not problem.steady:
        stored |= {key: float(getattr(problem, key)) for key in TIME_KEYS}
    stored |= {"reference_h": problem.fine_h, "domain": domain_to_dict(problem.domain)}
    if settings := without_none(parse_options(problem.settings)):
        stored["settings"] = settings
    return stored


def problem_from_dict(stored: Mapping[str, Any], folder: Folder | None = None) -> Problem:
    """Reads a problem from the keys of its file. The files that they name are in `folder`."""
    misplaced = dict.fromkeys(OPTIONS, "Put it under a line [settings].")
    check_keys(stored, PROBLEM_KEYS, misplaced)
    domain = stored.get("domain", "square")
    if "experiment" in stored:
        stored = {**stored, "experiment": experiment_tables(stored["experiment"])}
    domain = domain_from_dict(domain, folder, may_be_unbounded=True)
    tables = stored.get("experiment", ())
    geometry = geometry_for(domain, stored.get("symmetry"), tables, stored.get("bodies"))
    domain = geometry.domain
    arguments: dict[str, Any] = {"D": None, "sigma": None, **stored, "domain": domain}
    for key, value in stored.items():
        if key in (*FIELD_NAMES, "c"):
            arguments[key] = field_from_dict(value, key, domain, folder)
        elif key in (*TIME_KEYS, "reference_h"):
            arguments[key] = parse_value(key, POSITIVE, value)
    if not isinstance(stored.get("settings", {}), Mapping):
        raise InputError("settings is not a table. Put the options under a line [settings].")
    checked_text(stored.get("name", ""), "name")
    bodies = arguments.pop("bodies", None)
    g, ambient = arguments.get("g", 1.0), arguments.get("ambient", 0.0)
    read_field = partial(field_from_dict, folder=folder)
    arguments["experiment"] = parse_plans(tables, geometry, bodies, g, ambient, read_field)
    return Problem(**arguments)


@noting_inputs
def load_problem(file: PathLike | Upload) -> Problem:
    """Reads a problem file. It names its rasters and meshes relative to itself."""
    name, stored = read_toml(file, VERSION)
    folder = Folder() if isinstance(file, Upload) else Folder(Path(file).parent)
    with in_file(name):
        return problem_from_dict({"name": Path(name).stem, **stored}, folder)


def is_problem_file(file: Upload) -> bool:
    """Whether an upload is a problem file, and not a survey file, which has no truth."""
    try:
        keys = read_toml(file, VERSION)[1] if file.suffix == ".toml" else {}
        entries = experiment_tables(keys.get("experiment", {}))
    except InputError:
        return False
    own = keys.keys() & {"f1", "u0", "fit", "reference_h", "settings"}
    return bool(own or any(each.keys() & {"times", "grid"} for each in entries))


def problem_to_toml(problem: Problem) -> str:
    """The text of a problem file that needs no other file."""
    import tomli_w

    return tomli_w.dumps({"version": VERSION, **problem_to_dict(problem)})
