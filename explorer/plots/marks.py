"""What is drawn over a plot: a blind spot, outliers, and the observed region."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.functions import DiscreteField
from explorer.plots.spec import (
    GREY,
    INK,
    ORANGE,
    WHITE,
    Chart,
    Map,
    Plot,
    Series,
    is_linked,
    with_series,
)
from explorer.support.arrays import Array
from explorer.survey.readings import Outlier
from explorer.survey.regions import Region
from explorer.verdicts.levels import Verdict

_OBJECT, _BLIND_SPOT = MARKS = ("object", "blind spot")
_MOST_MARKS = 2000


def with_blind_spot(
    plot: Plot, name: str, found: DiscreteField, verdicts: Mapping[str, Verdict] | None
) -> Plot:
    """Marks the place where the verdict on a coefficient suspects an object or a blind spot.

    A plot never waits for the `verdicts`, so the mark is empty until they are known. It is there
    all the same, so that the app need not build the plot anew.
    """
    if verdicts is None:
        return plot
    findings = verdicts[name].get("findings", ()) if name in verdicts else ()
    spot = next((each for each in findings if "size" in each), None)
    x = y = np.empty(0)
    if spot and isinstance(plot, Chart):
        x = spot.at[0] + spot.size * np.linspace(-0.5, 0.5, 25)
        y = replace(found, region=None)(x[:, None])
    elif spot and len(spot.at) == 2:  # a cut through a solid would seldom meet it
        angles = np.linspace(0, 2 * np.pi, 49)
        x = spot.at[0] + spot.size / 2 * np.cos(angles)
        y = spot.at[1] + spot.size / 2 * np.sin(angles)
    label = (_OBJECT if spot and spot.kind == "object" else _BLIND_SPOT) * bool(len(x))
    if isinstance(plot, Chart):
        return with_series(plot, Series(label, x, y, "thick", ORANGE))
    # Two colours, so that one shows on any background.
    return with_series(plot, Series("", x, y, "line", WHITE), Series(label, x, y, "dashed", ORANGE))


def crosses(x: Array, y: Array, beside: Sequence[Series]) -> Series:
    """Crosses for readings that were set aside.

    They are held at the edge of what is drawn `beside` them, which a wild value would flatten.
    """
    drawn = np.concatenate([each.y[np.isfinite(each.y)] for each in beside])
    low, high = (drawn.min(), drawn.max()) if len(drawn) else (0, 0)
    held = np.clip(y, low - (high - low) / 10, high + (high - low) / 10)
    return Series("set aside", x[:_MOST_MARKS], held[:_MOST_MARKS], "crosses", INK)


def with_outliers(plot: Plot, outliers: Sequence[Outlier], experiment: int | None = None) -> Plot:
    """Marks the readings that were set aside, on a plot over a line or a plane.

    A plot of u in one `experiment` gets only its own, and a chart shows them at their values. On
    any other chart they stand along the bottom.
    """
    own = [each for each in outliers if experiment in (None, each.experiment)][:_MOST_MARKS]
    points = np.array([each.at for each in own])
    if not own or points.shape[1] == 3:
        return plot
    if isinstance(plot, Map):
        return with_series(plot, Series("", points[:, 0], points[:, 1], "crosses", INK))
    values = np.array([each.value if experiment else -np.inf for each in own])
    return with_series(plot, crosses(points[:, 0], values, plot.series))


def _axes(plot: Plot) -> list[int]:
    """The axes of the domain that run across and up a plot over it."""
    return (
        [0] if isinstance(plot, Chart) else ["xyz".index(plot.x_label), "xyz".index(plot.y_label)]
    )


def with_region(plot: Plot, region: Region | None, domain: Domain) -> Plot:
    """Outlines the observed region, or else the whole domain, and lets a drag choose another."""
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
        x, y = ends[_axes(plot)]
        mark = Series("", x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], "dashed", plot.contrast)
    return replace(plot, series=(*plot.series, mark), selects=True)


def dragged_region(
    plot: Plot, corners: tuple[float, float, float, float], domain: Domain
) -> Region:
    """The region that a drag with the corners (x0, x1, y0, y1) has chosen on the plot.

    Its ends are rounded, and snap to the domain's.
    """
    ends = np.transpose([domain.lower, domain.upper])
    for axis, pair in zip(_axes(plot), (corners[:2], corners[2:]), strict=False):
        side, (lower, upper) = domain.sides[axis], ends[axis]
        low, high = np.round(sorted(pair), 2 - int(np.floor(np.log10(side))))
        ends[axis] = (
            lower if low < lower + side / 50 else low,
            upper if high > upper - side / 50 else high,
        )
    return Region(tuple(ends.ravel().tolist()))
