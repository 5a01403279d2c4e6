"""Plots as plain data, and a survey's units on their axes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, floor, log10
from typing import Literal, TypeVar

from explorer.support.arrays import Array
from explorer.survey.units import Labels

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
BROWN, INDIGO = "#9C6B30", "#7B61C9"  # for a seventh and an eighth sensor
SKY, PURPLE, GREY = "#56B4E9", "#CC79A7", "#8A929E"
INK = "ink"  # black on a light page, white on a dark one
DARK = "#1C2430"  # on a pale map, whatever the page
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


@dataclass(frozen=True, eq=False)
class Series:
    """A "path" is a line with markers, "dots" a cloud, and a "band" runs from `y` to `top`."""

    label: str  # empty: no entry in the legend
    x: Array
    y: Array
    style: Style = "line"
    colour: str = BLUE
    top: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class _Panel:
    """What charts and maps have in common: their place in a grid, and how they may be used.

    Titles are for people. Code that needs to know what a plot shows asks for its `role` and its
    `quantity`: the true σ, for example, has the role "truth" and the quantity "sigma".
    """

    role: Role = ""
    quantity: str = ""  # whose unit the values have: "D", "sigma", "c", "u" or "residual"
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


Plot = Chart | Map


def is_linked(plot: Plot) -> bool:
    """Whether it shares zoom and cursor with the other plots over the domain."""
    return plot.spatial and (isinstance(plot, Chart) or plot.is_linked)


def places_of(plots: Sequence[Plot], columns: int) -> list[tuple[int, int]]:
    """The first row and column of each, as a CSS grid would place them."""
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
    pairs = zip(places_of(plots, columns), plots, strict=True)
    return max((row + plot.height for (row, _), plot in pairs), default=1)


def heading_of(plot: Plot) -> str:
    return f"{plot.title}: {plot.note}" if plot.note else plot.title


def blanked(plot: Plot) -> Plot:
    """The same frame with nothing in it."""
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


AnyPlot = TypeVar("AnyPlot", Chart, Map, Chart | Map)

_NAMES = {"σ": "sigma", "reading − fit": "residual", "change of u": "residual"}
_IN_A_TITLE = re.compile(r"^(?:Recovered|True|Standard deviation of) (D|σ|c)$|^(D|σ|c), draw")
_OF_U = re.compile(r"^Readings|^Fit to|^Fitted start|fitted u")


def _label(text: str, labels: Labels) -> str:
    name = _NAMES.get(text, "distance" if text.startswith("distance from") else text)
    if word := labels.word(name):
        text = word if name == "u" else f"{word} {text}"
    return labels.with_unit(text, name, "()")


def _quantity(title: str) -> str:
    if match := _IN_A_TITLE.search(title):
        return _NAMES.get(symbol := match[1] or match[2], symbol)
    return "residual" if title.startswith("Residuals") else "u" if _OF_U.search(title) else ""


def labelled(plot: AnyPlot, labels: Labels) -> AnyPlot:
    if not (labels.units or labels.subject):
        return plot
    name = _quantity(plot.title)
    if isinstance(plot, Map):  # its axes and its colour bar have no room for labels
        word = labels.word(name)
        quantity = labels.with_unit(word, name, "()" if word else "").strip()
        axes = ", ".join(filter(None, [plot.x_label, plot.y_label]))
        places = f"{axes} in {labels.unit('x')}" if labels.units and plot.spatial else ""
        return replace(plot, note="; ".join(filter(None, [quantity, places, plot.note])))
    y_label = _label(plot.y_label, labels)
    if plot.y_label == "deviation":
        y_label = labels.with_unit("deviation", name, "()")
    return replace(plot, x_label=_label(plot.x_label, labels), y_label=y_label)
