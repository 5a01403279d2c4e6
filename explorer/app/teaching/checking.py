"""Computes a lesson's steps, to check its claims or to write it as one HTML file."""

from html import escape
from typing import Any

import numpy as np

from explorer.app.teaching.lessons import Lesson, LessonStep, headline_for
from explorer.export.pages import element, figure, page
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.settings import OPTIONS, Settings, format_option
from explorer.pipeline.studies.sweep import row_of
from explorer.plots.canvas import Canvas
from explorer.plots.topics import last_frame
from explorer.plots.topics.base import Context, Frame
from explorer.support.errors import InputError
from explorer.tikhonov.recovery import finish

_CELLS = {1: 200, 2: 40, 3: 10}
_SCRIPT = """
for (const slider of document.querySelectorAll("input[type=range]")) {
  const frames = slider.closest(".slider").querySelectorAll("figure");
  const show = () => frames.forEach((frame, k) => { frame.hidden = k != slider.value; });
  slider.addEventListener("input", show);
  show();
}
"""


def compute(session: Session, step: LessonStep, settings: Settings) -> tuple[Result, Frame]:
    """Solves a step's source with these settings, and returns the result and its last frame."""
    result = finish(session.run(step.source, settings))
    context = Context(session, step.source, result, Canvas(result.domain), seeds=3)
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
        result, frame = compute(session, step, step.settings)
        titles = [plot.title for plot in frame.plots]
        for name in (n for n in step.plots or () if not any(t.startswith(n) for t in titles)):
            raise InputError(f"Step {number} has no plot {name!r}. Use {'; '.join(titles)}.")
        facts.append(_facts(result, frame))
        for claim in step.claims:
            other = claim.times or claim.quantity
            own = facts[-1]
            if claim.at:
                own = _facts(*compute(session, step, step.settings.changed(**claim.at)))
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


def offline_page(lesson: Lesson) -> bytes:
    """Returns the lesson as one HTML file, with a picture for each value of each slider."""
    session = Session(warm=False)
    parts = []
    for number, step in enumerate(lesson.steps, start=1):
        parts += ["<section>", element("h2", f"Step {number}"), element("p", step.text)]
        for name, values in step.sliders.items():
            parts += ["<div class='slider'>", *_slider(session, step, name, values), "</div>"]
        if not step.sliders:
            parts.append(_picture(session, step, step.settings, ""))
        if step.question:
            parts.append(f"<p>{element('b', step.question)}</p>")
        if step.answer:
            parts.append(f"<details><summary>Answer</summary>{element('p', step.answer)}</details>")
        parts.append("</section>")
    return page(lesson.title, parts, _SCRIPT)


def _slider(session: Session, step: LessonStep, name: str, values: tuple[Any, ...]) -> list[str]:
    """Returns the HTML of a slider for that setting, and of a picture for each of its values."""
    label = OPTIONS[name].label
    current = getattr(step.settings, name)
    start = values.index(current) if current in values else 0
    slider = f'<input type="range" max="{len(values) - 1}" value="{start}">'
    control = f"<label>{escape(label)} {slider}</label>"
    parts = [control]
    for value in values:
        caption = f"{label} = {format_option(name, value)}."
        parts.append(_picture(session, step, step.settings.changed(**{name: value}), caption))
    return parts


def _picture(session: Session, step: LessonStep, settings: Settings, caption: str) -> str:
    """Returns the HTML of the step's plots for these settings, under its headline."""
    result, frame = compute(session, step, settings)
    headline = headline_for(step.headline, result)(result, frame)
    caption += f" {frame.text}"
    caption += "" if result.converged else " The fit did not converge."
    shown = step.shown(frame)
    words = element("h3", headline) + escape(caption)
    return f"<figure><figcaption>{words}</figcaption>{figure(shown.plots, shown.columns)}</figure>"
