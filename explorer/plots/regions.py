"""The observed region on a plot, where a drag chooses another."""

from dataclasses import replace

import numpy as np

from explorer.fem.domains import Domain
from explorer.model.regions import Region
from explorer.plots.spec import DARK, GREY, Chart, Plot, Series, is_linked


def with_region(plot: Plot, region: Region | None, domain: Domain) -> Plot:
    """Without a region, it outlines the whole domain."""
    if not is_linked(plot):
        return plot
    whole = np.transpose([domain.lower, domain.upper])
    ends = (
        np.clip(np.reshape(region.ends, (-1, 2)), whole[:, :1], whole[:, 1:]) if region else whole
    )
    if isinstance(plot, Chart):
        values = np.concatenate(
            [each.y for each in plot.series] + [s.top for s in plot.series if s.top is not None]
        )
        finite = values[np.isfinite(values)]
        low, high = (np.full(2, end(finite) if finite.size else np.nan) for end in (np.min, np.max))
        mark = Series("observed", ends[0], low, "band", GREY, high)
    else:
        x, y = (ends["xyz".index(axis)] for axis in (plot.x_label, plot.y_label))
        colour = DARK if plot.palette == "diverging" else "#FFFFFF"
        mark = Series("", x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], "dashed", colour)
    return replace(plot, series=(*plot.series, mark), selects=True)


def dragged_region(
    plot: Plot, corners: tuple[float, float, float, float], domain: Domain
) -> Region:
    """From (x0, x1, y0, y1) on the plot. The ends are rounded, and snap to the domain's."""
    ends = np.transpose([domain.lower, domain.upper])
    axes = (
        [0] if isinstance(plot, Chart) else ["xyz".index(k) for k in (plot.x_label, plot.y_label)]
    )
    for axis, pair in zip(axes, (corners[:2], corners[2:]), strict=False):
        side, (lower, upper) = domain.sides[axis], ends[axis]
        low, high = np.round(sorted(pair), 2 - int(np.floor(np.log10(side))))
        ends[axis] = (
            lower if low < lower + side / 50 else low,
            upper if high > upper - side / 50 else high,
        )
    return Region(tuple(ends.ravel().tolist()))
