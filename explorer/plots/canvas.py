"""The points at which fields are drawn, and what is marked over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.functions import DiscreteField, Probe
from explorer.plots.spec import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    WHITE,
    Chart,
    Map,
    Palette,
    Plot,
    Series,
    Style,
    is_linked,
    with_series,
)
from explorer.support.arrays import Array
from explorer.support.caching import Cache
from explorer.survey.readings import Outlier
from explorer.survey.regions import Region
from explorer.verdicts.levels import Verdict

_LINE_POINTS = 481
PIXELS = 144
_LEAST_SPAN = 0.2  # of the mean

Drawable = DiscreteField | Callable[[Array], Array] | Array  # an array is sampled already


@dataclass(frozen=True)
class Cut:
    """A plane across one axis of a box, at a fraction of its length."""

    axis: int = 2
    position: float = 0.5

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]},{self.position:g}"


class Canvas:
    """The points of a domain at which fields are sampled for a plot.

    In one dimension they lie along `x`, and a field becomes a chart. Otherwise they are the pixels
    of an image, and a field becomes a map; in three dimensions the image lies in the plane `cut`.
    Code that draws through a canvas therefore seldom needs to ask for the dimension.
    """

    def __init__(self, domain: Domain, cut: Cut | None = None, pixels: int = PIXELS) -> None:
        self.domain, self.is_line = domain, domain.dimension == 1
        self._samples = Cache(12)
        self._nearest: tuple[Array, Array] | None = None
        if self.is_line:
            self.x = np.linspace(domain.lower[0], domain.upper[0], _LINE_POINTS)
            self._inside, self._probe = np.ones(_LINE_POINTS, bool), Probe(self.x[:, None])
            return
        cut = cut or Cut()
        across, up = (0, 1) if domain.dimension == 2 else (k for k in range(3) if k != cut.axis)
        self.labels = "xyz"[across], "xyz"[up]
        lower, upper = domain.lower, domain.upper
        self.extent = lower[across], upper[across], lower[up], upper[up]
        counts = np.maximum(np.rint(domain.sides[[up, across]] / domain.extent * pixels), 16)
        fractions = np.full((*counts.astype(int), domain.dimension), cut.position)
        fractions[..., up], fractions[..., across] = np.meshgrid(
            *((np.arange(count) + 0.5) / count for count in counts), indexing="ij"
        )
        points = domain.lower + fractions * domain.sides
        inside = domain.contains(points.reshape(-1, domain.dimension))
        self._inside = inside.reshape(points.shape[:2])
        self._probe = Probe(points[self._inside])

    def place_at(self, across: float, up: float) -> Array:
        """The point of the domain at that place of a map."""
        place = self._probe.points[0].copy()
        place[["xyz".index(axis) for axis in self.labels]] = across, up
        return place

    def sample(self, field: Drawable) -> Array:
        """The field's values at the canvas's points, with NaN outside the domain.

        The same field gives the same array, so that a view can tell that nothing changed.
        """
        if isinstance(field, np.ndarray):
            return field

        def evaluate() -> Array:
            values = np.full(self._inside.shape, np.nan, np.float64 if self.is_line else np.float32)
            probe = self._probe
            values[self._inside] = (
                probe(field) if isinstance(field, DiscreteField) else field(probe.points)
            )
            return values

        return self._samples.get(field, evaluate)

    def plot(
        self,
        title: str,
        field: Drawable,
        palette: Palette = "viridis",
        limits: tuple[float, float] | None = None,
        colour: str = BLUE,
        label: str = "value",
        **options: Any,
    ) -> Plot:
        """One field as a curve, whose y axis gets the `label`, or as an image.

        The `options` are those that charts and maps share, such as `width` and `role`.
        """
        if self.is_line:
            return self.chart(title, label, self.curve("", field, "line", colour), **options)
        values = self.sample(field)
        limits = limits or (symmetric_limits(values) if palette == "diverging" else span(values))
        return Map(title, values, self.extent, limits, palette, *self.labels, **options)

    def curve(self, label: str, field: Drawable, style: Style, colour: str) -> Series:
        """A field along a one-dimensional domain."""
        return Series(label, self.x, self.sample(field), style, colour)

    def chart(self, title: str, label: str, *series: Series, **options: Any) -> Chart:
        """A chart over a one-dimensional domain, whose y axis gets the `label`."""
        return Chart(title, "x", label, series, spatial=True, **options)

    def paint(self, points: Array, values: Array, reach: float = 2.5) -> Array:
        """An image of values at scattered points, without any smoothing.

        Each pixel shows the value at the nearest point, unless that is more than `reach` times the
        points' usual spacing away.
        """
        if (known := self._nearest) is None or known[0] is not points:
            from scipy.spatial import cKDTree

            tree = cKDTree(points, balanced_tree=False)
            spacing = np.median(tree.query(points[:: len(points) // 200 + 1], k=[2])[0])
            distances, nearest = tree.query(self._probe.points)
            reach = max(reach * spacing, self.domain.extent / 100)
            self._nearest = known = points, np.where(distances < reach, nearest, -1)
        image, nearest = np.full(self._inside.shape, np.nan, np.float32), known[1]
        image[self._inside] = np.where(nearest < 0, np.nan, values[nearest])
        return image


def span(values: Array, margin: float = 0.0) -> tuple[float, float]:
    """The range of the finite values, widened by a `margin` of its length. It is never empty."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    size = max(abs(low), abs(high)) or 1.0
    pad = margin * (high - low) if high - low > 1e-5 * size else 0.2 * size
    return low - pad, high + pad


def least_span(values: Array) -> float:
    """The shortest range of a coefficient's scale, so that one that is nearly constant looks so."""
    finite = values[np.isfinite(values)]
    return _LEAST_SPAN * float(np.abs(finite).mean()) if finite.size else 0.0


def coefficient_span(values: Array, margin: float = 0.0) -> tuple[float, float]:
    """The range of a coefficient's values, widened to `least_span` if it is shorter."""
    low, high = span(values, margin)
    missing = max(least_span(values) - (high - low), 0) / 2
    return low - missing, high + missing


def symmetric_limits(values: Array) -> tuple[float, float]:
    """A range around zero, for errors and residuals.

    The few largest values saturate, so that one corner cannot wash out the rest.
    """
    sizes = np.abs(values[np.isfinite(values)][::3])
    reach = float(f"{np.quantile(sizes, 0.995):.2g}") if sizes.size else 0.0
    return -(reach or 1.0), reach or 1.0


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
    label = ("object" if spot and spot.kind == "object" else "blind spot") * bool(len(x))
    if isinstance(plot, Chart):
        return with_series(plot, Series(label, x, y, "thick", ORANGE))
    # Two colours, so that one shows on any background.
    ring = Series(label, x, y, "dashed", ORANGE, is_of_the_verdict=True)
    return with_series(plot, Series("", x, y, "line", WHITE), ring)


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
