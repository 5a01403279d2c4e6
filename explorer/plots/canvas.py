"""The points at which fields are drawn: a line, an image, or a slice through a box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.functions import DiscreteField, Probe
from explorer.plots.spec import BLUE, Chart, Map, Palette, Plot, Series
from explorer.support.arrays import Array
from explorer.support.caching import Cache

_LINE_POINTS = 481
PIXELS = 144
_LEAST_SPAN = 0.2  # of the mean

Drawable = DiscreteField | Callable[[Array], Array]


@dataclass(frozen=True)
class Cut:
    """A plane across one axis of a box, at a fraction of its length."""

    axis: int = 2
    position: float = 0.5


class Canvas:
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
        self.extent = (
            domain.lower[across],
            domain.upper[across],
            domain.lower[up],
            domain.upper[up],
        )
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
        """The same array for the same field, so that a view can tell that nothing changed."""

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
        values: Array,
        palette: Palette = "viridis",
        limits: tuple[float, float] | None = None,
        colour: str = BLUE,
        label: str = "value",
    ) -> Plot:
        """One field as a curve, whose y axis gets the `label`, or as an image."""
        if self.is_line:
            return self.chart(title, label, Series("", self.x, values, "line", colour))
        limits = limits or (symmetric_limits(values) if palette == "diverging" else span(values))
        return Map(title, values, self.extent, limits, palette, *self.labels)

    def chart(self, title: str, label: str, *series: Series, width: int = 1) -> Chart:
        return Chart(title, "x", label, series, spatial=True, width=width)

    def paint(self, points: Array, values: Array, reach: float = 2.5) -> Array:
        """An image of values as they are: a pixel shows the nearest, within so many spacings."""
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
    """The range of the values, never empty."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    size = max(abs(low), abs(high)) or 1.0
    pad = margin * (high - low) if high - low > 1e-5 * size else 0.2 * size
    return low - pad, high + pad


def least_span(values: Array) -> float:
    """Of a coefficient's scale, so that one that is nearly constant looks so."""
    finite = values[np.isfinite(values)]
    return _LEAST_SPAN * float(np.abs(finite).mean()) if finite.size else 0.0


def coefficient_span(values: Array, margin: float = 0.0) -> tuple[float, float]:
    low, high = span(values, margin)
    missing = max(least_span(values) - (high - low), 0) / 2
    return low - missing, high + missing


def symmetric_limits(values: Array) -> tuple[float, float]:
    """Around zero. The few largest values saturate, so that one corner cannot wash out the rest."""
    sizes = np.abs(values[np.isfinite(values)][::3])
    reach = float(f"{np.quantile(sizes, 0.995):.2g}") if sizes.size else 0.0
    return -(reach or 1.0), reach or 1.0
