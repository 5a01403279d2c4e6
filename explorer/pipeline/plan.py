"""From a source and settings to data and definite parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from explorer import limits
from explorer.errors import InputError
from explorer.fields.base import Field
from explorer.fields.coerce import as_field
from explorer.methods import resolution
from explorer.methods.snapshots import usable_tau
from explorer.model.measurements import Measurements
from explorer.pipeline.store import Data, Given, Simulated, Store
from explorer.settings import Settings
from explorer.synthetic.examples import find_example
from explorer.synthetic.problem import Problem
from explorer.synthetic.rules import Rule

Source = str | Problem | Measurements
DEFAULT_NOISE = 1e-3
_SYNTHETIC_ONLY = ("noise", "seed", "points", "T1", "T2", "window")
_IN_TIME_ONLY = ("tau", "order", "T1", "T2", "window")


@dataclass(frozen=True, eq=False)
class Plan:
    data: Data
    settings: Settings
    rule: Rule | None
    example: str | None
    on_boundary: Field | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Parameters:
    h: float
    H: float
    alpha1: float | None  # None: chosen during the fit
    alpha2: float | None
    tau: float | None


def problem_of(source: Source) -> Problem | None:
    if isinstance(source, str):
        return find_example(source).problem
    if not isinstance(source, Problem | Measurements):
        raise InputError(
            f"Cannot recover from a {type(source).__name__}. Give an example's name, a Problem "
            "(see load_problem) or Measurements (see read_measurements)."
        )
    return source if isinstance(source, Problem) else None


def settings_for(source: Source, options: dict[str, Any]) -> Settings:
    """`options` on top of the defaults that the source brings."""
    problem = problem_of(source)
    given = {name: value for name, value in options.items() if value is not None}
    return Settings.from_mapping({**(problem.settings if problem else {}), **given})


def make_plan(
    source: Source, settings: Settings, store: Store, most_nodes: int = limits.MESH_NODES
) -> Plan:
    problem = problem_of(source)
    subject = problem or source
    assert not isinstance(subject, str)
    for h in filter(None, (settings.h, settings.H)):
        subject.domain.check_mesh_size(h, most_nodes)
    notes = _unused(settings, problem is not None, subject.steady)
    on_boundary = _known_boundary(settings.sigma_boundary, subject)
    if isinstance(subject, Measurements):
        return Plan(Given(subject), settings, None, None, on_boundary, (*subject.warnings, *notes))

    times = {name: getattr(settings, name) for name in ("T1", "T2", "window")}
    changes = {} if subject.steady else {k: v for k, v in times.items() if v is not None}
    finest = min(filter(None, (settings.h, settings.H)), default=1.0)
    if round(1 / finest) >= round(1 / subject.fine_h):
        changes["reference_h"] = 1 / round(1.25 / finest)
        notes.append(
            f"The data were made on a mesh of size 1/{1 / changes['reference_h']:.0f}, so that "
            "it is finer than the inversion's."
        )
    world = store.world(replace(subject, **changes) if changes else subject)
    noise = DEFAULT_NOISE if settings.noise is None else settings.noise
    data = Simulated(store, world, noise, settings.seed, settings.points)
    example = source if isinstance(source, str) else None
    for field in (subject.D, subject.sigma):
        notes += getattr(getattr(field, "base", field), "warnings", ())  # of a grid from a file
    return Plan(data, settings, rule_for(source, settings), example, on_boundary, tuple(notes))


def rule_for(source: Source, settings: Settings) -> Rule | None:
    """The rules' constants hold for the paper's functionals and its number of points."""
    applies = settings.points is None and settings.method != "joint"
    return find_example(source).rule if isinstance(source, str) and applies else None


def _unused(settings: Settings, synthetic: bool, steady: bool) -> list[str]:
    reasons = dict.fromkeys(() if synthetic else _SYNTHETIC_ONLY, "the data are not synthetic")
    reasons |= dict.fromkeys(_IN_TIME_ONLY if steady else (), "the data are steady")
    if settings.method == "joint":
        reasons |= dict.fromkeys(("optimizer", "tolerance", "tau", "order"), "the method is joint")
    if settings.method == "coupled":
        reasons["H"] = "the coupled scheme has one mesh"
    chosen = settings.chosen()
    return [f"{name} has no effect: {why}." for name, why in reasons.items() if name in chosen]


def _known_boundary(text: str | None, subject: Problem | Measurements) -> Field | None:
    if text is None:
        return None
    if text.lower() != "exact":
        return as_field(text, "sigma_boundary", subject.domain)
    if isinstance(subject, Measurements):
        raise InputError(
            "sigma_boundary is exact, but measurements have no true σ. Give a number or a formula."
        )
    return subject.sigma


def choose_parameters(
    plan: Plan, measurements: Measurements, estimate_noise: Callable[[], float]
) -> Parameters:
    """What the user set, else the example's rule, else what the data suggest."""
    settings, data = plan.settings, plan.data
    values: dict[str, Any] = {}
    if plan.rule is not None and isinstance(data, Simulated):
        values |= plan.rule.at(data.noise, settings.order)
        if settings.penalty not in (None, "gradient"):
            values |= {"alpha1": "auto", "alpha2": "auto"}
    values |= settings.chosen()
    if "h" not in values or "H" not in values:
        h = values.get("h") or resolution.mesh_size(measurements, estimate_noise())
        if "h" not in values and data.world is not None:
            h = max(h, 2 * data.world.reference.space.h)
        values = {"h": h, "H": h} | values
    tau = None
    if not measurements.steady:
        wanted = values.get("tau") or resolution.time_step(
            measurements, estimate_noise(), settings.order
        )
        tau = usable_tau(measurements.first, wanted, settings.order)
    alphas = [values.get(name, "auto") for name in ("alpha1", "alpha2")]
    alpha1, alpha2 = (None if alpha == "auto" else alpha for alpha in alphas)
    return Parameters(values["h"], values["H"], alpha1, alpha2, tau)
