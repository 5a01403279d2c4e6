"""Plots described as plain data, which the app, HoloViews and Matplotlib each know how to draw.

A plot is a `Chart` or a `Map`. This file also places plots in a grid, and puts a survey's units on
their axes.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, floor, log10
from operator import attrgetter
from typing import Literal, TypeVar

import numpy as np

from explorer.support.arrays import Array
from explorer.survey.units import Labels

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
BROWN, INDIGO = "#9C6B30", "#7B61C9"  # for a seventh and an eighth sensor
SKY, PURPLE, GREY = "#56B4E9", "#CC79A7", "#8A929E"
INK = "ink"  # black on a light page, white on a dark one
DARK, WHITE = "#1C2430", "#FFFFFF"  # on a pale map and on a dark one, whatever the page
CYCLE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BROWN, INDIGO)
COLOUR_OF = {"D": BLUE, "sigma": VERMILION, "c": GREEN}
PAIR_SYMBOLS = {"D": "D", "sigma": "σ"}

Style = Literal[
    "line", "thick", "faint", "dashed", "dotted", "path", "band",
    "points", "dots", "crosses", "star", "squares", "rings",
]  # fmt: skip
Ticks = tuple[tuple[float, str], ...]  # places and their labels
Palette = Literal["viridis", "magma", "cividis", "diverging", "pale"]
Takes = Literal["", "taps", "drags"]  # gestures, in the app
Role = Literal["", "truth", "recovery", "readings", "positivity", "set-up"]
PALE = ("#DDE3EA", ORANGE)  # the ends of that palette
_STRUCTURE = attrgetter("percent", "spatial", "x_label", "y_label", "width", "selects", "takes")
_FRAME = attrgetter("palette", "extent", "has_bar", "has_y_axis", "ticks", "log_colours")


@dataclass(frozen=True, eq=False)
class Series:
    """One curve, band or set of points in a plot.

    The style "path" is a line with markers, "dots" is a cloud, and a "band" runs from `y` to `top`.
    """

    label: str  # empty: no entry in the legend
    x: Array
    y: Array
    style: Style = "line"
    colour: str = BLUE
    top: Array | None = None
    name: str = ""  # for the cursor, where the label is too long or changes with the values
    is_of_the_verdict: bool = False  # which explains it, so it can do without a legend


def level_line(x: Array) -> Series:
    """The dotted line y = 0, from the first of `x` to the last."""
    return Series("", x[[0, -1]], np.zeros(2), "dotted", GREY)


def thinned(entries: Array, most: int) -> Array:
    """Picks at most so many of the entries, evenly spaced from the first to the last."""
    return entries[np.unique(np.linspace(0, len(entries) - 1, most).astype(int))]


def clipped(name: str, longest: int) -> str:
    """A name that is too long for a legend keeps its end, where names tend to differ."""
    return name if len(name) <= longest else f"…{name[1 - longest :]}"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Panel:
    """What charts and maps have in common: their place in a grid, and how they may be used.

    Titles are for people. Code that needs to know what a plot shows asks for its `role` and its
    `quantity`: the true σ, for example, has the role "truth" and the quantity "sigma".
    """

    role: Role = ""
    quantity: str = ""  # what the values are, such as "sigma" or "residual"; it decides their unit
    note: str = ""  # follows the title, and may change while the plot stays the same
    width: int = 1  # in columns of the grid
    height: int = 1  # in rows
    percent: bool = False  # the values are fractions, shown in per cent
    selects: bool = False  # a drag chooses the observed region, and does not zoom
    takes: Takes = ""


@dataclass(frozen=True, eq=False)
class Chart(_Panel):
    """Curves and points on a pair of axes."""

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    log_x: bool = False
    log_y: bool = False
    spatial: bool = False  # x is the domain's, so zoom and cursor are linked
    least_span: float = 0.0  # of the y axis
    x_quantity: str = ""  # where the label is not itself the name of one
    x_counts: bool = False  # x counts something, so its ticks are whole numbers


@dataclass(frozen=True, eq=False)
class Map(_Panel):
    """An image whose colours stand for values, with curves and points on top."""

    title: str
    image: Array  # rows run upwards; NaN outside the domain
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    limits: tuple[float, float]  # the values at the ends of the palette
    palette: Palette = "viridis"
    x_label: str = "x"
    y_label: str = "y"
    series: tuple[Series, ...] = ()
    spatial: bool = True
    log_colours: bool = False
    has_bar: bool = True
    ticks: tuple[Ticks, Ticks] | None = None  # for x and y
    has_y_axis: bool = True
    is_linked: bool = True  # else it keeps its proportions, but has a zoom of its own

    @property
    def contrast(self) -> str:
        """A colour for marks, which stands out against the palette."""
        return DARK if self.palette == "diverging" else WHITE


Plot = Chart | Map
AnyPlot = TypeVar("AnyPlot", Chart, Map, Chart | Map)


def with_series(plot: AnyPlot, *series: Series) -> AnyPlot:
    """The plot with further series drawn on top."""
    return replace(plot, series=(*plot.series, *series))


def with_the_crime_named(plots: Sequence[Plot], is_a_crime: bool = True) -> list[Plot]:
    """The plots, each of which says so if it comes of an inverse crime."""
    label = "inverse crime"
    if not is_a_crime:
        return [*plots]
    notes = (
        ", ".join(filter(None, [each.note, label * (label not in each.note)])) for each in plots
    )
    return [replace(each, note=note) for each, note in zip(plots, notes, strict=True)]


def log_axes(plot: Plot) -> tuple[bool, bool]:
    """Whether x and whether y is logarithmic."""
    return (plot.log_x, plot.log_y) if isinstance(plot, Chart) else (False, False)


def structure_of(plot: Plot) -> Hashable:
    """A key that is the same for all plots which one live figure can show by changing its data."""
    marks = tuple((each.style, each.colour) for each in plot.series)
    return _STRUCTURE(plot), _FRAME(plot) if isinstance(plot, Map) else log_axes(plot), marks


def is_linked(plot: Plot) -> bool:
    """Whether the plot shares its zoom and cursor with the other plots over the domain."""
    return plot.spatial and (isinstance(plot, Chart) or plot.is_linked)


def places_of(plots: Sequence[Plot], columns: int) -> list[tuple[int, int]]:
    """The first row and column of each plot, as a CSS grid would place them."""
    taken = set[tuple[int, int]]()
    places = []
    cell = 0
    for plot in plots:
        width = min(plot.width, columns)
        while True:
            row, column = divmod(cell, columns)
            own = {*product(range(row, row + plot.height), range(column, column + width))}
            if column + width <= columns and not own & taken:
                break
            cell += 1
        taken |= own
        places.append((row, column))
    return places


def row_count(plots: Sequence[Plot], columns: int) -> int:
    """How many rows the plots fill in a grid of so many columns."""
    pairs = zip(places_of(plots, columns), plots, strict=True)
    return max((row + plot.height for (row, _), plot in pairs), default=1)


def blanked(plot: Plot) -> Plot:
    """The same axes and legend, with nothing drawn in them."""
    series = tuple(replace(each, y=each.y * float("nan")) for each in plot.series)
    if isinstance(plot, Map):
        return replace(plot, image=plot.image * float("nan"), series=series, note="")
    return replace(plot, series=series, note="")


def log_ticks(low: float, high: float) -> list[float]:
    """Round ticks for a log axis of any span; automatic ones fail under two decades."""

    decades = log10(high / low)
    steps: tuple[float, ...] = (1,) if decades > 2.2 else (1, 3) if decades > 1.3 else (1, 2, 5)
    if decades < 0.7:
        steps = (1, 1.5, 2, 3, 4, 5, 7)
    powers = range(floor(log10(low)), ceil(log10(high)) + 1, max(ceil(decades / 5), 1))
    ticks = [float(f"{step}e{power}") for power in powers for step in steps]
    return [tick for tick in ticks if low <= tick <= high]


def _axis_label(text: str, quantity: str, labels: Labels) -> str:
    """The label "D" may become "transmissivity D (m²/d)", and "u" may become "head (m)"."""
    name = "sigma" if text == "σ" else text
    if word := labels.word(name):
        text = word if name == "u" else f"{word} {text}"
    return labels.with_unit(text, quantity or name, "()")


def labelled(plot: AnyPlot, labels: Labels) -> AnyPlot:
    """The plot with a survey's units, and with its subject's words for u, D, σ and c.

    An axis of time gets the unit that suits its span, and its values are converted to that.
    """
    if not (labels.units or labels.subject):
        return plot
    if isinstance(plot, Map):  # its axes and its colour bar have no room for labels
        word = labels.word(plot.quantity)
        values = labels.with_unit(word, plot.quantity, "()" if word else "").strip()
        axes = ", ".join(filter(None, [plot.x_label, plot.y_label]))
        places = f"{axes} in {labels.unit('x')}" if labels.units and plot.spatial else ""
        return replace(plot, note="; ".join(filter(None, [values, places, plot.note])))
    x_label = _axis_label(plot.x_label, plot.x_quantity, labels)
    if plot.x_label == "time" and labels.units and plot.series:
        factor, unit = labels.time_scale(np.concatenate([each.x for each in plot.series]))
        x_label = f"time ({unit})"
        plot = replace(plot, series=tuple(replace(e, x=factor * e.x) for e in plot.series))
    return replace(plot, x_label=x_label, y_label=_axis_label(plot.y_label, plot.quantity, labels))
