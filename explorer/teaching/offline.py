"""A lesson as one HTML file, with each slider's pictures computed beforehand."""

from html import escape

from explorer.io.export.pages import element, figure, page
from explorer.pipeline.session import Session
from explorer.settings import OPTIONS, Settings, format_option
from explorer.support.formatting import percent
from explorer.teaching.checking import compute
from explorer.teaching.lessons import Lesson, LessonStep

_SCRIPT = """
for (const slider of document.querySelectorAll("input[type=range]")) {
  const frames = slider.closest("section").querySelectorAll("figure");
  const show = () => frames.forEach((frame, k) => { frame.hidden = k != slider.value; });
  slider.addEventListener("input", show);
  show();
}
"""


def offline_page(lesson: Lesson) -> bytes:
    session, parts = Session(warm=False), []
    for number, step in enumerate(lesson.steps, start=1):
        parts += ["<section>", element("h2", f"Step {number}"), element("p", step.text)]
        parts += (
            _slider(session, step) if step.slider else [_picture(session, step, step.settings, "")]
        )
        if step.question:
            parts.append(f"<p>{element('b', step.question)}</p>")
        if step.answer:
            parts.append(f"<details><summary>Answer</summary>{element('p', step.answer)}</details>")
        parts.append("</section>")
    return page(lesson.title, parts, _SCRIPT)


def _slider(session: Session, step: LessonStep) -> list[str]:
    assert step.slider is not None
    name, values = step.slider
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
    errors = {"D": result.error_D, "σ": result.error_sigma}
    caption += "".join(
        f" Error in {k}: {percent(each)}." for k, each in errors.items() if each is not None
    )
    caption += f" {frame.text}"
    caption += "" if result.converged else " The fit did not converge."
    shown = step.shown(frame)
    return f"<figure>{element('figcaption', caption)}{figure(shown.plots, shown.columns)}</figure>"
