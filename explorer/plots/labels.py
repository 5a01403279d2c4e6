"""A survey's units, and its subject's words, on its plots."""

import re
from dataclasses import replace
from typing import TypeVar

from explorer.model.units import Labels
from explorer.plots.spec import Chart, Map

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
