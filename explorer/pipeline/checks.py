"""The fits behind a verdict: an automatic joint fit, the same with an assumption dropped, and a
trial of the other step two."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.forward.meshing import is_radial
from explorer.forward.parameters import Key
from explorer.joint.approximation import Approximation
from explorer.joint.thresholds import MODEST_UNKNOWNS
from explorer.pipeline.joint_method import of_all_readings
from explorer.pipeline.memory import Caches, DataMemory
from explorer.pipeline.methods import METHODS
from explorer.pipeline.plan import Plan, is_exact, known_boundaries, request_for
from explorer.pipeline.settings import ON_THE_BOUNDARY, Settings
from explorer.pipeline.store import Given, Store, World
from explorer.support import limits
from explorer.support.errors import InputError, SolverError
from explorer.survey.problem import Problem
from explorer.survey.survey import Survey
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Request
from explorer.tikhonov.penalties import PENALTIES
from explorer.tikhonov.recovery import Iterate, Recovery, silently
from explorer.verdicts.alternatives import Fitted, alternatives_of, failed_assumption
from explorer.verdicts.findings import can_be_examined
from explorer.verdicts.levels import Remedy, TriedChange
from explorer.verdicts.objects import scanned
from explorer.verdicts.reference_fit import (
    ReferenceFit,
    no_reference,
    reference_from,
    with_failed_assumption,
)
from explorer.verdicts.thresholds import DECISIVE, SHARP_BAND, WORK_OF_AN_ALTERNATIVE, WORTH_SAYING

_CHANGES_THE_FIT = ("alpha1", "alpha2", "h", "H", "penalty", "max_iterations")
_FOR_EDGES = "tv"
_PENALTY_WORDS = {None: "usual", _FOR_EDGES: "total-variation"}

_REFERENCES = WeakKeyDictionary[Survey, dict[tuple[Settings, bool], ReferenceFit]]()
_TRIALS = WeakKeyDictionary[Survey, dict[Settings, DiscreteField | None]]()


def checking_settings(settings: Settings, data: Survey) -> Settings:
    """They keep what the user knows. True values on the boundary stand for that only where σ is
    read, and may be all that fixes the scale."""
    known = {name: getattr(settings, name) for name in ON_THE_BOUNDARY}
    if data.observed == "u":
        known = {name: text for name, text in known.items() if not is_exact(text)}
    return Settings(method="joint", outliers=settings.outliers, **known)


def remedy_for(settings: Settings, penalty: str | None = None) -> Remedy:
    """All that differs from the check, which has that `penalty`. It is empty if nothing does."""
    chosen = settings.chosen()
    changes: dict[str, Any] = {
        name: None for name in _CHANGES_THE_FIT if chosen.get(name, "auto") != "auto"
    }
    if (settings.penalty or METHODS["joint"].penalty) == (penalty or METHODS["joint"].penalty):
        changes.pop("penalty", None)
    else:
        changes["penalty"] = penalty
    with_it = " with total variation" if penalty == _FOR_EDGES else ""
    if settings.method != "joint":
        unused = {"step_two": None} if "step_two" in chosen else {}
        words = f"the joint method{with_it}"
        changes = {"method": "joint"} | unused | changes
    elif [*changes] == ["penalty"]:
        words = f"the {_PENALTY_WORDS[penalty]} penalty"
    else:
        words = f"automatic settings{with_it}" if changes else ""
    return Remedy(words, changes, keeps_edges_already=settings.penalty == _FOR_EDGES)


def reference_for(
    data: Survey, settings: Settings, recovery: Recovery, problem: Problem | None
) -> Generator[None, None, ReferenceFit]:
    """`recovery` was made from these data with these settings. It pauses before any work."""
    checking = checking_settings(settings, data)
    is_own = (
        recovery.diagnostics is not None
        and not remedy_for(settings).words
        and all(getattr(settings, name) == getattr(checking, name) for name in ON_THE_BOUNDARY)
    )
    known = _REFERENCES.setdefault(data, {})
    if (key := (checking, is_own)) not in known:
        yield
        request = request_on(data, checking, problem)
        known[key] = yield from _form(data, request, recovery if is_own else None)
    return known[key]


def state_trial(
    data: Survey, settings: Settings, example: str | None, world: World | None
) -> Generator[None, None, TriedChange | None]:
    """σ from the flattest state, if the settings ask for the paper's step two.

    Weights and meshes go back to their defaults, so one trial serves however the sliders move.
    """
    if (settings.method, settings.step_two) != ("two-step", "difference"):
        return None
    fixed = [name for name in CHOSEN_PARAMETERS if getattr(settings, name) not in (None, "auto")]
    changes = {"step_two": "state"} | {name: "auto" if name == "alpha2" else None for name in fixed}
    trying = settings.changed(**changes).changed(alpha2="auto")
    known = _TRIALS.setdefault(data, {})
    if trying not in known:
        yield
        try:
            fit = yield from refitting(data, trying, world, example)
            known[trying] = fit.fields["sigma"] if all(s.converged for s in fit.steps) else None
        except (InputError, SolverError):
            known[trying] = None
    if (sigma := known[trying]) is None:
        return None
    words = "the flattest state"
    if set(fixed) - {"alpha2"}:
        words += " with default settings"
    return TriedChange(Remedy(words, changes), sigma)


def refitting(
    data: Survey, settings: Settings, world: World | None, example: str | None = None
) -> Generator[None, None, Recovery]:
    request = _cold_request(Given(data, world), settings, world.problem if world else None, example)
    return silently(settings.method_used.recover(request))


def request_on(data: Survey, settings: Settings, problem: Problem | None) -> Request:
    """For a fit that remembers nothing. `problem` serves only for exact values on the boundary."""
    return _cold_request(Given(data), settings, problem, None)


def _cold_request(
    given: Given, settings: Settings, problem: Problem | None, example: str | None
) -> Request:
    known = known_boundaries(settings, problem or given.survey)
    memory = DataMemory(Caches(warm=False), Store(on_disk=False), given)
    plan = Plan(given, given.survey, settings, example, known, ())
    return request_for(plan, memory, limits.JOINT_UNKNOWNS)


def _form(
    data: Survey, request: Request, fit: Recovery | None
) -> Generator[None, None, ReferenceFit]:
    try:
        modest = replace(request, most_unknowns=MODEST_UNKNOWNS)
        fit = fit or (yield from silently(METHODS["joint"].recover(modest)))
    except (InputError, SolverError):
        return no_reference(data, "the joint fit fails here; run it to see why")
    assert fit is not None and fit.diagnostics is not None
    reference = reference_from(data, fit.fields, fit.constants, fit.diagnostics)
    may_have_edges = _needs_many_knots(fit) and reference.widest_band > WORTH_SAYING / 2
    if may_have_edges and (sharp := (yield from _with_edges(fit, modest))) is not None:
        assert sharp.diagnostics is not None
        fit = sharp
        request = replace(request, penalty=PENALTIES[_FOR_EDGES])
        reference = reference_from(data, fit.fields, fit.constants, sharp.diagnostics)
        reference = replace(reference, penalty=_FOR_EDGES)
    assert fit.finished is not None
    approximation = cache(partial(Approximation, fit.finished))
    reference = yield from _with_alternatives(reference, fit, request, approximation)
    if reference.fields:
        reference = replace(reference, scans=(yield from scanned(approximation().state)))
    if fit.steps[0].converged or reference.does_not_fit:
        return reference
    unchecked = no_reference(
        data, "the joint fit does not converge; check the sources and boundary"
    )
    return replace(reference, faults={**unchecked.faults, **reference.faults})


def _needs_many_knots(fit: Recovery) -> bool:
    assert fit.diagnostics is not None and fit.finished is not None
    if fit.diagnostics.is_hopeless:
        return False
    outgrew_the_check = fit.finished.end.vector.size > fit.diagnostics.end.vector.size
    return fit.diagnostics.is_rough or outgrew_the_check


def _with_edges(smooth: Recovery, request: Request) -> Generator[None, None, Recovery | None]:
    """The fit with total variation, if its evidence is very much the larger."""
    try:
        keeping_edges = replace(request, penalty=PENALTIES[_FOR_EDGES])
        sharp = yield from silently(METHODS["joint"].recover(keeping_edges))
    except (InputError, SolverError):
        return None
    assert smooth.finished is not None and sharp.finished is not None
    if not sharp.steps[0].converged or len(sharp.outliers) != len(smooth.outliers):
        return None
    ours = smooth.finished.end
    theirs = sharp.finished.end
    inflation = np.maximum(ours.noise.inflation, theirs.noise.inflation)
    closer = ((ours.deviances - theirs.deviances) / inflation).sum()
    return sharp if closer + ours.complexity - theirs.complexity > DECISIVE else None


def _with_alternatives(
    reference: ReferenceFit, fit: Recovery, request: Request, built: Callable[[], Approximation]
) -> Generator[None, None, ReferenceFit]:
    diagnostics = fit.diagnostics
    assert diagnostics is not None and fit.finished is not None
    if diagnostics.conflicts:
        return reference
    is_examined = False
    if not request.survey.is_pair and fit.finished.end.vector.size <= MODEST_UNKNOWNS:
        approximation = built()
        if is_examined := can_be_examined(approximation.state):
            found = yield from alternatives_of(
                approximation.state,
                approximation.mesh_error,
                partial(_fit_of, request, fit.parameters["h"]),
                reference.points,
            )
            reference = replace(reference, alternatives=found)
    if is_examined and not reference.fields:
        return reference
    has_pattern = diagnostics.sees_space and diagnostics.pattern > 1
    is_spoilt = reference.does_not_fit or bool(reference.faults)
    is_strained = has_pattern or is_spoilt or reference.widest_band > SHARP_BAND
    failed = yield from silently(
        failed_assumption(diagnostics.end, fit.finished.end, request, is_strained)
    )
    if failed is None:
        return reference
    return with_failed_assumption(reference, failed, diagnostics.end.estimate)


def _fit_of(
    request: Request, h: float, survey: Survey, near: Mapping[Key, float]
) -> Generator[None, None, Fitted | None]:
    """Of the same readings, so it sets no further ones aside. It gives up once it wanders.

    Beyond one dimension it refines no mesh past the `h` of the fit that it is weighed against.
    """
    is_meshed = survey.domain.dimension > 1 and not is_radial(survey, survey.sites())
    request = replace(request, finest_h=h) if is_meshed else request
    memory = DataMemory(Caches(warm=False), Store(on_disk=False), Given(survey))
    run = of_all_readings(replace(request, survey=survey, memory=memory, near=near), {})
    work = 0
    while work <= WORK_OF_AN_ALTERNATIVE:
        try:
            event = next(run)
        except StopIteration as end:
            fit, state = end.value
            break
        work += event.nodes if isinstance(event, Iterate) and survey.domain.dimension > 1 else 0
        yield None
    else:
        return None
    assert fit.finished is not None
    return (state, fit.constants, fit.finished.mesh_error) if fit.steps[0].converged else None
