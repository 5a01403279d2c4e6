"""A small picture of a problem's true D, or of where measurements were taken."""

import base64
import io
from weakref import WeakKeyDictionary

import numpy as np

from explorer.model.survey import Survey
from explorer.plots.canvas import Canvas, Cut, coefficient_span
from explorer.synthetic.problem import Problem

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
