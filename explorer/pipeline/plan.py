"""From a source and settings to data and definite parameters."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from explorer.fem.bases import FIELD
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.fem.fields.tabulated import Raster
from explorer.paper.checks import as_pair
from explorer.paper.meshed_pair import MeshedPair, estimated_noise
from explorer.paper.pair import pair_of
from explorer.pipeline.examples import Rule, find_example
from explorer.pipeline.problem import Problem
from explorer.pipeline.rules import is_rule, value_by_rule
from explorer.pipeline.settings import ON_THE_BOUNDARY, TUNING_THE_SCHEME, Settings
from explorer.pipeline.store import Data, Given, Simulated, Store
from explorer.pipeline.synthetic.pairs import scattered
from explorer.pipeline.synthetic.variants import pair_as_survey
from explorer.support import limits
from explorer.support.errors import InputError
from explorer.support.records import parts_of
from explorer.support.typed import check_count, prefixing, without_none
from explorer.survey.checks import check_survey, tensor_warnings
from explorer.survey.readings import Outlier
from explorer.survey.survey import SYMBOL_OF, Survey
from explorer.tikhonov.classical_rules import CLASSICAL_RULES
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Memory, Request
from explorer.tikhonov.penalties import PENALTIES
from explorer.verdicts.screening import Screened, screen

Source = str | Problem | Survey
DEFAULT_NOISE = 1e-3
CRIME = (
    "This is an inverse crime: the readings were simulated on the inversion's own mesh, so the "
    "errors can be far smaller than real data would give."
)
_SYNTHETIC_ONLY = ("noise", "seed", "points", "T1", "T2", "window", "memory_order")
OF_THE_DATA = (*_SYNTHETIC_ONLY, "region")
SETTINGS_OF = {
    "D": ("alpha1", "D_boundary"),
    "sigma": ("alpha2", "sigma_boundary", "penalty_sigma"),
}
OF_THE_PAIR = ("points", "T1", "T2", "window")
_IN_TIME_ONLY = ("tau", "order", "T1", "T2", "window")


@dataclass(frozen=True, eq=False)
class Plan:
    """A source and its settings, resolved into the data that a method gets, with notes."""

    data: Data
    given: Survey  # the data in the form that the method takes
    settings: Settings
    example: str | None
    on_boundary: Mapping[str, Field | None]  # by the setting's name
    notes: tuple[str, ...]
    outliers: tuple[Outlier, ...] = ()  # which `given` is already without
    crime_h: float | None = None  # the mesh that both the simulation and the inversion use

    @property
    def remembered(self) -> Data:
        """The data by which earlier recoveries are found, to start from."""
        return self.data if isinstance(self.data, Simulated) else Given(self.given)


def problem_of(source: Source) -> Problem | None:
    """The problem behind a source, or None if its readings were measured."""
    if isinstance(source, str):
        return find_example(source).problem
    if not isinstance(source, Problem | Survey):
        raise InputError(
            f"Cannot recover from a {type(source).__name__}. Give an example's name, a Problem "
            "(see load_problem), Measurements (see read_measurements) or a Survey "
            "(see load_survey)."
        )
    return source if isinstance(source, Problem) else None


def settings_for(source: Source, options: dict[str, Any]) -> Settings:
    """The `options` on top of the defaults that the source brings, with a method chosen."""
    problem = problem_of(source)
    given = {**(problem.settings if problem else {}), **without_none(options)}
    settings = Settings(**given)
    if "method" in given:
        return settings
    method = "joint" if has_snapshots(source, settings) else default_method(source, given)
    return settings.changed(method=method)


def default_method(source: Source, given: Iterable[str]) -> str:
    """The method that runs if none is named, beside settings of the `given` names.

    The paper's pair gets the paper's method if it is simulated, or if a setting tunes that
    method. All else gets the joint fit.
    """
    is_meant = problem_of(source) is not None or any(name in TUNING_THE_SCHEME for name in given)
    return "two-step" if is_meant and not is_survey(source) else "joint"


def has_snapshots(source: Source, settings: Settings) -> bool:
    """Whether the paper's two windows have shrunk to one frame each."""
    problem = problem_of(source)
    return problem is not None and problem.f is not None and settings.window == 0


def is_survey(source: Source) -> bool:
    """Whether the source has experiments of its own design, and is not the paper's pair."""
    problem = problem_of(source)
    return (
        not source.is_pair if isinstance(source, Survey) else bool(problem and problem.experiment)
    )


def make_plan(
    source: Source, settings: Settings, store: Store, most_nodes: int = limits.MESH_NODES
) -> Plan:
    """Simulates a problem's readings, or screens measured ones, as the settings ask."""
    problem = problem_of(source)
    subject = problem or source
    assert not isinstance(subject, str)
    finest = finest_mesh(settings, subject, most_nodes)
    notes = [*dict.fromkeys(_about_grids(subject)), *_unused(settings, subject)]
    notes += _about_the_rules(source, settings)
    _check_that_they_apply(settings, subject)
    on_boundary = known_boundaries(settings, subject)
    if not isinstance(subject, Problem):
        subject = store.restricted(subject, settings.region_used)
        found = screened(subject, settings, store)
        said = (*found.notes, *notes)
        return Plan(Given(subject), found.survey, settings, None, on_boundary, said, found.outliers)

    times = {name: getattr(settings, name) for name in ("T1", "T2", "window")}
    changes = {} if subject.f is None else without_none(times)
    if settings.memory_order is not None and true_order(subject) is not None:
        changes["memory"] = {"order": settings.memory_order}
    if has_snapshots(subject, settings):
        subject, changes = _snapshots(subject, settings, store), {}
    if round(1 / finest) >= round(1 / subject.fine_h):
        changes["reference_h"] = 1 / round(1.25 / finest)
        notes.append(
            f"The data were made on a mesh of size 1/{1 / changes['reference_h']:.0f}, so that "
            "it is finer than the inversion's."
        )
    notes += tensor_warnings(subject.D)
    world = store.world(replace(subject, **changes) if changes else subject)
    noise = noise_of(settings)
    data = Simulated(store, world, noise, settings.seed, settings.points, settings.region_used)
    example = source if isinstance(source, str) else None
    given, doubts = _for_method(data.survey, settings)
    plan = Plan(
        data, given, settings, example, on_boundary, tuple(dict.fromkeys((*doubts, *notes)))
    )
    return _with_the_crime(plan, data, most_nodes) if settings.inverse_crime else plan


def _check_that_they_apply(settings: Settings, subject: Problem | Survey) -> None:
    """Refuses the textbook's rules and the inverse crime where a fit could not honour them."""
    method = settings.method_used
    for name, rule in settings.classical_rules.items():
        if not method.takes_classical_rules:
            raise InputError(
                f"{name} is {rule}, which the {settings.method} method does not take. Use auto, or "
                "the two-step method."
            )
    is_simulated_pair = isinstance(subject, Problem) and not subject.experiment
    if settings.inverse_crime and not (is_simulated_pair and method.ruled):
        raise InputError(
            "inverse_crime needs a simulated pair, and the two-step or the coupled method. Switch "
            "it off."
        )


def _with_the_crime(honest: Plan, data: Simulated, most_nodes: int) -> Plan:
    """Takes the readings, at the same points, from a solution on the inversion's own mesh."""
    request = request_for(honest, Memory().about(data.keys, data.store), 0, most_nodes)
    h = MeshedPair(request).with_meshes(request).h
    assert h is not None
    data = replace(data, world=data.store.on_the_mesh(data.world, h))
    return replace(honest, data=data, given=data.survey, notes=(CRIME, *honest.notes), crime_h=h)


def noise_of(settings: Settings) -> float:
    """The noise level δ with which readings are simulated."""
    return DEFAULT_NOISE if settings.noise is None else settings.noise


def by_own_rules(settings: Settings, subject: Problem | Survey) -> dict[str, float]:
    """The values of the settings that are formulas in δ.

    For measured data δ is the setting `noise`, or else the estimate from the paper's pair.
    """
    if not (rules := settings.rules):
        return {}
    noise = noise_of(settings)
    if isinstance(subject, Survey) and settings.noise is None:
        if is_survey(subject):
            raise InputError(
                f"{next(iter(rules))} is a rule in the noise, which is not known for this survey. "
                "Give δ as noise, or a number in place of the rule."
            )
        noise = estimated_noise(pair_of(subject))
    return {name: value_by_rule(name, rule, noise) for name, rule in rules.items()}


def finest_mesh(settings: Settings, subject: Problem | Survey, most_nodes: int) -> float:
    """Returns the smaller of h and H, or 1 if neither is set. It refuses one past the limit."""
    sizes = {"h": settings.h, "H": settings.H}
    by_rule = by_own_rules(settings, subject) if any(map(is_rule, sizes.values())) else {}
    for name, size in without_none(sizes).items():
        with prefixing(f"The rule {name} = {size}") if is_rule(size) else nullcontext():
            sizes[name] = by_rule.get(name, size)
            subject.domain.check_mesh_size(sizes[name], most_nodes)
    return min(filter(None, sizes.values()), default=1.0)


def _snapshots(problem: Problem, settings: Settings, store: Store) -> Problem:
    """The problem with two single frames in place of its windows, read at the same points."""
    if not settings.method_used.takes_surveys:
        raise InputError(
            f"A window of 0 leaves two snapshots, and the {settings.method} method needs a "
            "difference in time. Use the method joint, or a longer window."
        )
    T1, T2 = settings.T1 or problem.T1, settings.T2 or problem.T2
    if T1 >= T2:
        raise InputError(f"T1 is {T1:g} and T2 is {T2:g}. Let T2 be the later one.")
    space = store.space(problem.domain, problem.fine_h)
    points = space.points
    if settings.points is not None:
        check_count(settings.points, limits.SENSORS, "points", "Snapshots take no more.")
        points = scattered(space, settings.points, settings.seed)
    return pair_as_survey(problem, points, (T1, T2))


def screened(observed: Survey, settings: Settings, store: Store) -> Screened:
    """Measured data as the method gets them. Simulated ones have neither repeats nor outliers."""

    def compute() -> Screened:
        given, doubts = _for_method(observed, settings)
        found = screen(given, settings.outliers == "drop")
        return replace(found, notes=(*doubts, *found.notes))

    is_converted = not (observed.is_pair or settings.method_used.takes_surveys)
    return store.screened(observed, (is_converted, settings.outliers), compute)


def _for_method(observed: Survey, settings: Settings) -> tuple[Survey, tuple[str, ...]]:
    """The data in the form that the method takes, and the warnings about them."""
    if observed.is_pair:
        return observed, observed.warnings
    doubts = (*observed.warnings, *check_survey(observed))
    if settings.method_used.takes_surveys:
        return observed, doubts
    pair = as_pair(observed, settings.method)
    return pair, (*doubts, *pair.warnings)


def rule_for(source: Source | None, settings: Settings) -> Rule | None:
    """An example's a priori rule, if the settings keep to the set-up for which it was made."""
    applies = not (settings.points or settings.region) and settings.method_used.ruled
    return find_example(source).rule if isinstance(source, str) and applies else None


def ruled_parameters(source: Source | None, settings: Settings) -> tuple[str, ...]:
    """The parameters that an example's rule sets. It sets no α that has other units."""
    if rule_for(source, settings) is None:
        return ()
    return tuple(
        name
        for name in settings.method_used.ruled
        if not name.startswith("alpha") or settings.penalty_for(name).has_the_gradients_units
    )


def unruled_weights(source: Source | None, settings: Settings) -> list[str]:
    """The weights that pass from an example's rule to the data, because of their penalty."""
    if rule_for(source, settings) is None:
        return []
    ruled = ruled_parameters(source, settings)
    unruled = (name for name in settings.method_used.ruled if name not in ruled)
    return [name for name in unruled if getattr(settings, name) is None]


def _about_the_rules(source: Source, settings: Settings) -> list[str]:
    if not (names := " and ".join(unruled_weights(source, settings))):
        return []
    return [
        f"The data chose {names}, since the example's rules suit only penalties of the squared "
        "gradient. To compare with one of those, give it an automatic α too."
    ]


def origins_of(used: Iterable[str], example: str | None, settings: Settings) -> dict[str, str]:
    """Who chose each weight, mesh and time step: "given", "rule", "data" or "truth".

    It follows the order of precedence in `request_for`.
    """
    ruled, method = ruled_parameters(example, settings), settings.method_used
    origins: dict[str, str] = {}
    for name in (name for name in CHOSEN_PARAMETERS if name in used):
        value = None if name in method.ignores else getattr(settings, name)
        if value in CLASSICAL_RULES:
            origins[name] = "data"
        elif value not in (None, "auto"):
            origins[name] = "rule" if is_rule(value) else "given"
        elif name == "H" and "H" in method.parameters and (not ruled or "H" in method.ignores):
            origins[name] = origins["h"]
        else:
            origins[name] = "rule" if value is None and name in ruled else "data"
    for name in ON_THE_BOUNDARY:
        if (text := getattr(settings, name)) is not None:
            origins[name] = "truth" if is_exact(text) else "given"
    return origins


def _about_grids(subject: Problem | Survey) -> list[str]:
    """What was guessed or filled in, for each grid among the coefficients, sources and values."""
    grids = (part for part in parts_of(subject) if isinstance(part, Raster))
    return [warning for each in grids for warning in each.warnings]


def _unused(settings: Settings, subject: Problem | Survey) -> list[str]:
    """A note for each setting that is given, but has no effect on these data or this method."""
    synthetic, steady = isinstance(subject, Problem), subject.steady
    reasons = dict.fromkeys(() if synthetic else _SYNTHETIC_ONLY, "the data are not synthetic")
    if settings.rules:
        reasons.pop("noise", None)
    reasons |= dict.fromkeys(_IN_TIME_ONLY if steady else (), "the data are steady")
    if synthetic and is_survey(subject):
        reasons |= dict.fromkeys(OF_THE_PAIR, "a survey has its own sensors and times")
    if synthetic and true_order(subject) is None:
        reasons["memory_order"] = "the problem has no fractional order"
    for name in {"D", "sigma"} - set(sought_fields(subject)):
        reasons |= dict.fromkeys(SETTINGS_OF[name], f"{SYMBOL_OF[name]} is not sought as a field")
    if not sought_fields(subject):
        reasons |= dict.fromkeys(("H", "penalty"), "no field is sought")
    reasons |= dict.fromkeys(settings.method_used.ignores, f"the method is {settings.method}")
    chosen = {*settings.chosen()}
    if isinstance(subject, Survey) and not settings.method_used.takes_surveys:
        reasons["The column std"] = "only the joint method weighs the readings"
        if any(each.readings.std is not None for each in subject.experiments):
            chosen.add("The column std")
    return [f"{name} has no effect: {why}." for name, why in reasons.items() if name in chosen]


def true_order(subject: Problem | Survey) -> float | None:
    """The fractional order with which a problem's readings are simulated, if it has one."""
    return (
        subject.memory.numbers.get("order")
        if isinstance(subject, Problem) and subject.memory
        else None
    )


def sought_fields(subject: Problem | Survey) -> list[str]:
    """The names of the coefficients that are sought as fields, and not as constants."""
    if not is_survey(subject):
        return ["D", "sigma"]
    kinds = subject.fit if isinstance(subject, Problem) else subject.unknown
    return [name for name, kind in kinds.items() if kind == FIELD]


def is_exact(on_boundary: str | None) -> bool:
    """Whether that setting asks for the true values."""
    return on_boundary is not None and on_boundary.lower() == "exact"


def known_boundaries(settings: Settings, subject: Problem | Survey) -> dict[str, Field | None]:
    """The values of D and σ that the settings fix on the boundary, by the settings' names."""
    return {
        name: _known_boundary(name, getattr(settings, name), subject) for name in ON_THE_BOUNDARY
    }


def _known_boundary(name: str, text: str | None, subject: Problem | Survey) -> Field | None:
    """Reads one such setting: a number, a formula, or "exact" for a problem's true values."""
    if text is None:
        return None
    if not subject.domain.bounded:
        raise InputError(f"{name} is given, but the plane has no boundary. Remove it.")
    if not is_exact(text):
        return as_field(text, name, subject.domain)
    coefficient = ON_THE_BOUNDARY[name]
    if not isinstance(subject, Problem):
        raise InputError(
            f"{name} is exact, but measurements have no true {SYMBOL_OF[coefficient]}. Give a "
            "number or a formula."
        )
    return getattr(subject, coefficient)


def request_for(
    plan: Plan, memory: Memory, most_unknowns: int, most_nodes: int = limits.MESH_NODES
) -> Request:
    """The method's request: what the user set, else what a rule gives. The data decide the rest."""
    settings, data = plan.settings, plan.data
    values: dict[str, Any] = {}
    if (rule := rule_for(plan.example, settings)) is not None:
        by_rule = rule.at(noise_of(settings), settings.order)
        values = {name: by_rule.get(name) for name in ruled_parameters(plan.example, settings)}
    if plan.crime_h is not None:
        values |= dict.fromkeys(("h", "H"), plan.crime_h)
    values |= settings.chosen()
    values |= by_own_rules(settings, data.world.problem if data.world else plan.given)
    fixed: dict[str, Any] = {
        name: None if isinstance(values.get(name), str) else values.get(name)
        for name in CHOSEN_PARAMETERS
    }
    return Request(
        survey=plan.given,
        memory=memory,
        order=settings.order,
        penalty=settings.penalty_used,
        penalty_sigma=PENALTIES.get(settings.penalty_sigma),
        rules=settings.classical_rules,
        own=settings.own,
        optimizer=settings.optimizer_used,
        tolerance=settings.tolerance,
        max_iterations=settings.max_iterations,
        D_boundary=plan.on_boundary["D_boundary"],
        sigma_boundary=plan.on_boundary["sigma_boundary"],
        drops_outliers=settings.outliers == "drop",
        finest_h=0.0 if data.world is None else 2 * data.world.reference.space.h,
        most_unknowns=most_unknowns,
        most_nodes=most_nodes,
        **fixed,
    )
