"""A lesson as one HTML file, with each slider's pictures computed beforehand."""

from html import escape
from typing import Any

from explorer.io.export.pages import element, figure, page
from explorer.pipeline.session import Session
from explorer.settings import OPTIONS, Settings, format_option
from explorer.teaching.checking import compute
from explorer.teaching.headlines import headline_for
from explorer.teaching.lessons import Lesson, LessonStep

_SCRIPT = """
for (const slider of document.querySelectorAll("input[type=range]")) {
  const frames = slider.closest(".slider").querySelectorAll("figure");
  const show = () => frames.forEach((frame, k) => { frame.hidden = k != slider.value; });
  slider.addEventListener("input", show);
  show();
}
"""


def offline_page(lesson: Lesson) -> bytes:
    session, parts = Session(warm=False), []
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
    label, current = OPTIONS[name].metadata["label"], getattr(step.settings, name)
    start = values.index(current) if current in values else 0
    slider = f'<input type="range" max="{len(values) - 1}" value="{start}">'
    control = f"<label>{escape(label)} {slider}</label>"
    pictures = [
        _picture(
            session,
            step,
            step.settings.changed(**{name: value}),
            f"{label} = {format_option(name, value)}.",
        )
        for value in values
    ]
    return [control, *pictures]


def _picture(session: Session, step: LessonStep, settings: Settings, caption: str) -> str:
    result, frame = compute(session, step, settings)
    headline = headline_for(step.headline, result)(result, frame)
    caption += f" {frame.text}"
    caption += "" if result.converged else " The fit did not converge."
    shown = step.shown(frame)
    words = element("h3", headline) + escape(caption)
    return f"<figure><figcaption>{words}</figcaption>{figure(shown.plots, shown.columns)}</figure>"
