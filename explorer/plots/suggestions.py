"""What a further sensor or source would bring at each place, with the best few marked."""

from dataclasses import replace

import numpy as np

from explorer.model.survey import SYMBOL_OF
from explorer.pipeline.suggestions import Suggestions
from explorer.plots.canvas import Canvas
from explorer.plots.spec import BLUE, GREY, ORANGE, PURPLE, SKY, Map, Plot, Series
from explorer.plots.surveys import marked
from explorer.support.formatting import percent
from explorer.synthetic.variants import is_added

_RANKS = (ORANGE, SKY, PURPLE)  # all later ones share the last
_MOST_MARKED = 40


def suggestion_plot(found: Suggestions, canvas: Canvas) -> Plot:
    """The legend gives the reduction by each suggestion together with those before it."""
    tried, choice, data = found.tried, found.choice, found.result.observed
    title = f"Gain for {' and '.join(SYMBOL_OF[name] for name in found.targets)}"
    together = 1 - np.sqrt(np.mean([(1 - choice.reductions[k]) ** 2 for k in found.targets], 0))
    heights = choice.alone[choice.chosen]
    marks = []
    for rank, colour in enumerate(_RANKS[: len(choice.chosen)]):
        last = len(choice.chosen) if rank + 1 == len(_RANKS) else rank + 1
        label = f"{rank + 1}" + f"–{last}" * (last > rank + 1) + f": {percent(together[last - 1])}"
        points = found.points[rank:last]
        if canvas.is_line:
            marks.append(Series(label, points[:, 0], heights[rank:last], "rings", colour))
        else:
            x, y = (points[:, "xyz".index(axis)] for axis in canvas.labels)
            marks.append(Series(label, x, y, "rings", colour))
    if canvas.is_line:
        sensors = data.points[:, 0] if len(data.points) <= _MOST_MARKED else np.empty(0)
        curve = Series("", tried[:, 0], choice.alone, "line" if len(tried) > 2 else "points", BLUE)
        ends = Series("", canvas.x[[0, -1]], np.zeros(2), "dotted", GREY)
        own = Series("sensors" * bool(len(sensors)), sensors, 0 * sensors, "points", GREY)
        readings = data.experiments[0].readings
        added = readings.points[[k for k, e in enumerate(readings.names or ()) if is_added(e)], 0]
        marks += [Series("added", added, 0 * added, "squares", PURPLE)] * bool(len(added))
        return replace(
            canvas.chart(title, "less uncertainty", curve, ends, own, *marks), percent=True
        )
    limits = 0.0, max(float(choice.alone.max()), 1e-6)
    plot = canvas.plot(title, canvas.paint(tried, choice.alone, reach=1.6), "viridis", limits)
    plot = marked(plot, survey) if (survey := found.result.survey) else plot
    assert isinstance(plot, Map)
    return replace(plot, percent=True, series=(*plot.series, *marks))


def suggestion_figure(found: Suggestions) -> tuple[list[Plot], int]:
    """With its number of columns."""
    plot = suggestion_plot(found, Canvas(found.result.domain, pixels=240))
    return [replace(plot, width=2, note=f"by a further {found.noun}")], 2
