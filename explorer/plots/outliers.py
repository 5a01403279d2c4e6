"""Crosses where readings were set aside."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from explorer.model.readings import Outlier
from explorer.plots.spec import INK, Map, Plot, Series
from explorer.support.arrays import Array

_MOST_MARKS = 2000


def crosses(x: Array, y: Array, beside: Sequence[Series]) -> Series:
    """Held at the edge of what is drawn `beside` them, which a wild value would flatten."""
    drawn = np.concatenate([each.y[np.isfinite(each.y)] for each in beside])
    low, high = (drawn.min(), drawn.max()) if len(drawn) else (0, 0)
    held = np.clip(y, low - (high - low) / 10, high + (high - low) / 10)
    return Series("set aside", x[:_MOST_MARKS], held[:_MOST_MARKS], "crosses", INK)


def with_outliers(plot: Plot, outliers: Sequence[Outlier], shows_u: bool = False) -> Plot:
    """For a plot over a line or a plane."""
    points = np.array([each.at for each in outliers[:_MOST_MARKS]])
    if not outliers or points.shape[1] == 3:
        return plot
    if isinstance(plot, Map):
        marks = Series("", points[:, 0], points[:, 1], "crosses", INK)
    else:
        values = [each.value if shows_u else -np.inf for each in outliers[:_MOST_MARKS]]
        marks = crosses(points[:, 0], np.array(values), plot.series)
    return replace(plot, series=(*plot.series, marks))
