"""A synthetic problem: true coefficients, and the experiments that observe them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from explorer import limits
from explorer.errors import InputError
from explorer.fem.domains import Box
from explorer.fem.geometry import Geometry
from explorer.fields.coerce import as_domain, as_field
from explorer.model.anisotropy import as_anisotropy
from explorer.model.bases import CONSTANT, FIELD
from explorer.model.geometry_checks import as_symmetry
from explorer.model.survey import COEFFICIENTS, Survey, around, as_ambient
from explorer.model.survey_checks import check_set_up
from explorer.settings import Settings
from explorer.support.inputs import Inputs
from explorer.support.keys import as_number, check_keys
from explorer.support.lazy import lazy
from explorer.synthetic.hiding import hidden_numbers, numbers_of
from explorer.synthetic.plans import boxed, parse_plans

FIELD_NAMES = ("D", "sigma", "f1", "f2", "g", "f", "u0")
KNOWN = "known"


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

    def __post_init__(self) -> None:
        tables = [self.experiment] if isinstance(self.experiment, Mapping) else self.experiment
        domain = as_domain(self.domain, may_be_unbounded=True)
        geometry = Geometry(domain, as_symmetry(self.symmetry, domain))
        if not domain.bounded:
            geometry = boxed(geometry, tables, self.bodies)
        plans = parse_plans(tables or (), geometry, self.bodies, self.g, self.ambient)
        object.__setattr__(self, "experiment", plans)
        object.__setattr__(self, "domain", around(geometry.domain, plans))
        object.__setattr__(self, "symmetry", geometry.symmetry)
        object.__setattr__(self, "anisotropy", as_anisotropy(self.anisotropy, geometry))
        self._check_experiments()
        for name in (*FIELD_NAMES, "c"):
            if (value := getattr(self, name)) is not None:
                value = as_field(value, name, self.domain)
                if "t" in value.variables and name != "f":
                    raise InputError(f"{name} depends on t. Only the source f may; remove the t.")
                object.__setattr__(self, name, value)
        checked = Settings.from_mapping(
            {"T1": self.T1, "T2": self.T2, "window": self.window, "h": self.reference_h}
        )
        if not checked.window:
            raise InputError("window is 0. For two snapshots, put that among the settings.")
        for name in ("T1", "T2", "window"):
            object.__setattr__(self, name, getattr(checked, name))
        object.__setattr__(self, "reference_h", checked.h or self._default_reference_h())
        self.domain.check_mesh_size(self.fine_h)
        Settings.from_mapping(self.settings)
        if self.experiment:
            self._check_survey()
        else:
            self._check_pair()

    def _check_experiments(self) -> None:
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
        if not isinstance(self.fit, Mapping):
            raise InputError('fit is not a table. Write it as { D = "constant" }.')
        object.__setattr__(self, "ambient", as_ambient(self.ambient))
        if self.anisotropy and self.anisotropy.unknowns:
            raise InputError(
                'The anisotropy is "fit", which cannot be simulated. Give its true values, and '
                'write fit = { anisotropy_ratio = "constant" }.'
            )
        check_keys(self.fit, [*COEFFICIENTS, *numbers_of(self.true_survey)])
        object.__setattr__(self, "fit", {"D": FIELD, "sigma": FIELD, "c": KNOWN, **self.fit})
        for name, kind in self.fit.items():
            if kind not in (CONSTANT, KNOWN) and (kind != FIELD or name not in COEFFICIENTS):
                first = '"field", ' if name in COEFFICIENTS else ""
                raise InputError(f'fit: {name} is {kind!r}. Give {first}"constant" or "known".')
        if not isinstance(self.baseline, Mapping):
            raise InputError("baseline is not a table. Give the uniform medium, as { D = 1 }.")
        check_keys(self.baseline, COEFFICIENTS)
        uniform = {k: as_number(each, f"baseline, {k}") for k, each in self.baseline.items()}
        object.__setattr__(self, "baseline", uniform)
        check_set_up(self.true_survey)

    def as_sought(self, survey: Survey) -> Survey:
        """That survey, without what a recovery is not told."""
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
        return self.fit[name] != KNOWN if self.experiment else name != "c"

    def _check_pair(self) -> None:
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
        assert self.reference_h is not None
        return self.reference_h

    @property
    def steady(self) -> bool:
        return self.f is None and all(each.steady for each in self.experiment)

    def __repr__(self) -> str:
        kind = "steady" if self.steady else "time-dependent"
        return f"<Problem {self.name!r}: {kind}, {self.domain.dimension}-D>"
