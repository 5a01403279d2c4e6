"""Computes a lesson's steps, and holds its claims against the numbers."""

import numpy as np

from explorer.errors import InputError
from explorer.methods.recovery import finish
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.plots.canvas import Canvas
from explorer.settings import Settings
from explorer.studies.rows import row_of
from explorer.teaching.lessons import Lesson, LessonStep
from explorer.topics import TOPICS
from explorer.topics.base import Context, Frame


def compute(session: Session, step: LessonStep, settings: Settings) -> tuple[Result, Frame]:
    result, topic = finish(session.run(step.source, settings)), TOPICS[step.view]
    if obstacle := topic.obstacle(result):
        raise InputError(f"The view {step.view} does not suit its step. {obstacle}")
    frames = topic.frames(Context(session, step.source, result, Canvas(result.domain), seeds=3))
    return result, [frame for frame in frames if frame is not None][-1]


def _facts(result: Result, frame: Frame) -> dict[str, float]:
    facts = {
        name: value for name, value in row_of(result).items() if isinstance(value, int | float)
    }
    if result.world is not None and result.positivity.margin is not None:
        truth = result.world.truth
        failing, errors = truth.probe(result.positivity.margin) < 1, truth.difference("D", result.D)
        if 0 < failing.mean() < 1:
            ratio = np.mean(errors[failing] ** 2) / np.mean(errors[~failing] ** 2)
            facts["error_concentration"] = float(np.sqrt(ratio))
    if result.world is not None and "D_std" in result.fields and result.error_D is not None:
        truth = result.world.truth
        inside = np.abs(truth.difference("D", result.D)) < 1.96 * truth.probe(
            result.fields["D_std"]
        )
        facts["coverage_D"] = float(inside.mean())
    return facts | dict(frame.facts)


def false_claims(lesson: Lesson) -> list[str]:
    """One sentence for each claim that the computed numbers do not bear out."""
    session, facts, found = Session(warm=False), [], []
    for number, step in enumerate(lesson.steps, start=1):
        result, frame = compute(session, step, step.settings)
        titles = [plot.title for plot in frame.plots]
        for name in (n for n in step.plots or () if not any(t.startswith(n) for t in titles)):
            raise InputError(f"Step {number} has no plot {name!r}. Use {'; '.join(titles)}.")
        facts.append(_facts(result, frame))
        for claim in step.claims:
            other = claim.times or claim.quantity
            try:
                value = facts[-1][claim.quantity]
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
