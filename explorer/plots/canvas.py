"""Draws a field over the domain: as a curve, as an image, or as a slice through a box."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.functions import DiscreteField, Probe
from explorer.plots.spec import BLUE, Chart, Map, Palette, Plot, Series, Style
from explorer.support.arrays import Array
from explorer.support.caching import Cache

_LINE_POINTS = 481
PIXELS = 144
_LEAST_SPAN = 0.2  # of the mean

Drawable = DiscreteField | Callable[[Array], Array] | Array  # an array is sampled already


@dataclass(frozen=True)
class Cut:
    """A plane across one axis of a box, at a fraction of its length."""

    axis: int = 2
    position: float = 0.5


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
