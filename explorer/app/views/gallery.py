"""The examples, and what the visitor has brought, as pictures to pick from."""

import base64
import io
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from explorer.app.kit import Kit, heading
from explorer.app.state import TabState
from explorer.app.views.base import View
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import Source
from explorer.plots.canvas import Canvas, Cut, coefficient_span
from explorer.survey.problem import Problem
from explorer.survey.survey import Survey

_PIXELS = 96
_KNOWN = WeakKeyDictionary[Problem | Survey, str]()


def thumbnail(subject: Problem | Survey) -> str:
    """As a data address."""
    if subject not in _KNOWN:
        buffer = io.BytesIO()
        _draw(subject).save(buffer, "png")  # type: ignore[attr-defined]
        _KNOWN[subject] = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return _KNOWN[subject]


def _draw(subject: Problem | Survey) -> object:
    from bokeh.palettes import Viridis256
    from PIL import Image, ImageColor, ImageDraw

    domain, is_problem = subject.domain, isinstance(subject, Problem)
    picture = Image.new("RGB", (_PIXELS, _PIXELS), "#dfe9f2")
    pen = ImageDraw.Draw(picture)
    if isinstance(subject, Problem):
        canvas = Canvas(domain, Cut(), _PIXELS)
        values = canvas.sample(subject.D)
        low, high = coefficient_span(values)
        shares = (values - low) / (high - low)
        if canvas.is_line:
            x = np.linspace(0, _PIXELS, len(shares))
            pen.line([*zip(x, _PIXELS * (0.85 - 0.7 * shares), strict=True)], "#0072B2", 5, "curve")
        else:
            colours = np.array([ImageColor.getrgb(each) for each in Viridis256], np.uint8)
            pixels = colours[(255 * np.nan_to_num(shares)).astype(int).clip(0, 255)]
            pixels[np.isnan(shares)] = ImageColor.getrgb("#dfe9f2")
            picture.paste(Image.fromarray(pixels[::-1]).resize(picture.size))
    if isinstance(subject, Problem) and not subject.experiment:
        return picture
    points = subject.true_survey.points if isinstance(subject, Problem) else subject.points
    places = (points[:: len(points) // 300 | 1] - domain.lower) / domain.sides * _PIXELS
    for x, y, *_ in np.column_stack([places, np.full(len(places), 0.3 * _PIXELS)]):
        colour = "white" if is_problem and domain.dimension > 1 else "#D55E00"
        pen.ellipse((x - 2, _PIXELS - y - 2, x + 2, _PIXELS - y + 2), colour)
    return picture


def picture_of(source: Source) -> dict[str, str]:
    """The styles of a button with the class ce-pictured."""
    subject = EXAMPLES[source].problem if isinstance(source, str) else source
    return {"--picture": f'url("{thumbnail(subject)}")'}


class GalleryView(View):
    watched = ("own",)

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        cards = [self._card(name, each.title, each.summary) for name, each in EXAMPLES.items()]
        self._own = kit.column("ce-gallery")
        self._yours = kit.column("ce-fit ce-stack", kit.html(heading("Yours")), self._own)
        self.layout = kit.column(
            "ce-fit ce-stack",
            self._yours,
            kit.html(heading("Examples, each with its true D")),
            kit.column("ce-gallery", *cards),
        )

    def _card(self, source: Source, title: str, summary: str) -> Any:
        button = self.kit.button(title, partial(self._pick, source), stretch=True)
        button.param.update(css_classes=["ce-pictured"], styles=picture_of(source))
        return self.kit.column("ce-card ce-stack", button, self.kit.help(summary))

    def _pick(self, source: Source) -> None:
        self.state.open(source)
        self.state.view = "recovery"

    def refresh(self) -> None:
        latest = {each.name: each for each in self.state.own.values()}
        self._own.objects = [self._card(each, name[:40], "") for name, each in latest.items()]
        self._yours.visible = bool(latest)
