"""The examples, and what the visitor has brought, as pictures to pick from."""

import base64
import io
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from explorer.app.kit import Kit
from explorer.app.state import TabState
from explorer.app.views.base import View
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import Source
from explorer.pipeline.problem import Problem
from explorer.plots.canvas import Canvas, Cut, coefficient_span
from explorer.survey.survey import Survey

_PIXELS = 96
_KNOWN = WeakKeyDictionary[Problem | Survey, str]()


def picture_of(source: Source) -> str:
    """Returns the source's thumbnail as a CSS image."""
    subject = EXAMPLES[source].problem if isinstance(source, str) else source
    if subject not in _KNOWN:
        buffer = io.BytesIO()
        _draw(subject).save(buffer, "png")
        content = base64.b64encode(buffer.getvalue()).decode()
        _KNOWN[subject] = f'url("data:image/png;base64,{content}")'
    return _KNOWN[subject]


def _draw(subject: Problem | Survey) -> Any:
    """Draws a problem's true D, and a survey's sensors, as a small picture."""
    from bokeh.palettes import Viridis256
    from PIL import Image, ImageColor, ImageDraw

    domain = subject.domain
    is_problem = isinstance(subject, Problem)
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


class GalleryView(View):
    """A card for each example and for each of the visitor's own sources, which opens it."""

    watched = ("source",)

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        cards = [self._card(name, each.title, each.summary) for name, each in EXAMPLES.items()]
        self._own = kit.column("ce-gallery")
        self._cards: dict[Source, Any] = {}
        self._yours = kit.column("ce-fit ce-stack", kit.heading("Yours"), self._own)
        self.layout = kit.column(
            "ce-fit ce-stack",
            self._yours,
            kit.heading("Examples, each with its true D"),
            kit.column("ce-gallery", *cards),
        )

    def _card(self, source: Source, title: str, summary: str) -> Any:
        button = self.kit.pictured(title, partial(self.open, source), picture_of(source))
        return self.kit.card("", button, self.kit.help(summary))

    def refresh(self) -> None:
        """Lists the latest version of each own source.

        A card stays as long as its source. The browser shows the old cards for a moment before it
        builds new ones, and a click on one that the server has replaced would be lost.
        """
        latest = {each.name: each for each in self.state.belongings.sources.values()}
        self._cards = {
            each: self._cards.get(each) or self._card(each, name[:40], "")
            for name, each in latest.items()
        }
        if self._own.objects != [*self._cards.values()]:
            self._own.objects = [*self._cards.values()]
        self._yours.visible = bool(latest)
