"""Computes a lesson's steps, to check its claims and its plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.app.teaching.lessons import ANSWER, Lesson, LessonStep
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.studies.sweep import row_of
from explorer.plots.canvas import PIXELS, Canvas
from explorer.plots.topics import last_frame
from explorer.plots.topics.base import Context, Frame
from explorer.support.errors import InputError
from explorer.support.typed import prefixing
from explorer.tikhonov.recovery import finish

_CELLS = {1: 200, 2: 40, 3: 10}


def compute(
    session: Session, step: LessonStep, changes: Mapping[str, Any], pixels: int = PIXELS
) -> tuple[Result, Frame]:
    """Solves a step with these changes of its settings and answers, up to its last frame."""
    asked = {k.removeprefix(ANSWER): each for k, each in changes.items() if k.startswith(ANSWER)}
    options = {name: each for name, each in changes.items() if not name.startswith(ANSWER)}
    result = finish(session.run(step.source, step.settings.changed(**options)))
    canvas = Canvas(result.domain, pixels=pixels)
    context = Context(session, step.source, result, canvas, 3, answers={**step.asked, **asked})
    return result, last_frame(step.view, context)


def _facts(result: Result, frame: Frame) -> dict[str, float]:
    """Returns every number that a claim may name.

    error_concentration is the RMS error of D where positivity fails, over that elsewhere.
    coverage_D is the share of the domain in which the true D lies within the 95 % band.
    """
    facts = {
        name: value for name, value in row_of(result).items() if isinstance(value, int | float)
    }
    if result.world is not None and result.positivity.margin is not None:
        truth = result.world.truth
        failing = truth.probe(result.positivity.margin) < 1
        errors = truth.difference("D", result.D)
        if 0 < failing.mean() < 1:
            ratio = np.mean(errors[failing] ** 2) / np.mean(errors[~failing] ** 2)
            facts["error_concentration"] = float(np.sqrt(ratio))
    if result.world is not None and "D_std" in result.fields and result.error_D is not None:
        truth = result.world.truth
        errors = np.abs(truth.difference("D", result.D))
        facts["coverage_D"] = float(np.mean(errors < 1.96 * truth.probe(result.fields["D_std"])))
    return facts | _by_place(result) | dict(frame.facts)


def _by_place(result: Result) -> dict[str, float]:
    """Returns the RMS of errors and deviations in the domain's middle, and near its corners."""
    domain = result.domain
    points = domain.mesh(1 / _CELLS[domain.dimension]).centres
    offsets = np.abs((points - domain.lower) / domain.sides - 0.5)
    places = {"middle": offsets.max(axis=1) < 0.2, "corners": offsets.min(axis=1) > 0.35}
    maps = {name: each(points) for name, each in result.fields.items() if name.endswith("_std")}
    if result.problem is not None:
        for name in ("D", "sigma"):
            true = getattr(result.problem, name)
            maps[f"error_{name}"] = result.fields[name](points) - true(points)
    return {
        f"{name}_{place}": float(np.sqrt(np.mean(values[mask] ** 2)))
        for name, values in maps.items()
        for place, mask in places.items()
        if mask.any()
    }


def false_claims(lesson: Lesson) -> list[str]:
    """Computes every step, and returns a sentence for each claim that its numbers contradict."""
    session = Session(warm=False)
    facts = []
    found = []
    for number, step in enumerate(lesson.steps, start=1):
        result, frame = compute(session, step, {})
        if missing := step.missing_from(frame):
            raise InputError(f"Step {number}: {missing}")
        facts.append(_facts(result, frame))
        for claim in step.claims:
            other = claim.times or claim.quantity
            own = facts[-1]
            if claim.at:
                own = _facts(*compute(session, step, claim.at))
            try:
                value = own[claim.quantity]
                relative = claim.times is not None or claim.in_step is not None
                unit = facts[(claim.in_step or number) - 1][other] if relative else 1.0
            except KeyError as error:
                raise InputError(
                    f"Step {number} has no quantity {error}. Use one of {', '.join(facts[-1])}."
                ) from None
            low = -np.inf if claim.above is None else claim.above * unit
            high = np.inf if claim.below is None else claim.below * unit
            if not low < value < high:
                found.append(
                    f"Step {number}: {claim.quantity} is {value:.3g}, "
                    f"not between {low:.3g} and {high:.3g}."
                )
    return found


def check_plots(lesson: Lesson) -> None:
    """Computes each step that names plots, and refuses the lesson if its view lacks one."""
    session = Session(warm=False)
    for number, step in enumerate(lesson.steps, start=1):
        with prefixing(f"Step {number}"):
            if step.plots and (missing := step.missing_from(compute(session, step, {})[1])):
                raise InputError(missing)
