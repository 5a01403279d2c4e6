"""A finished fit as a Gaussian: its covariance, and draws from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.inference import thresholds
from explorer.inference.checkpoints import Checkpoint
from explorer.inference.continuation import Continuation
from explorer.inference.deviations import variances_at
from explorer.inference.lagged_hessian import approximated
from explorer.inference.options import FitOptions
from explorer.inference.posterior import Curvatures
from explorer.model.parameters import Parameter
from explorer.support.arrays import Array
from explorer.support.lazy import lazy


@dataclass(frozen=True, eq=False, kw_only=True)
class FinishedFit:
    """All that is needed to build a fit's `Approximation`. It is small enough for every result."""

    end: Checkpoint
    options: FitOptions
    curvatures: Curvatures
    has_reduced_basis: bool
    biases: Sequence[Array]  # of the unknowns, by each error of the model that was measured
    root: Array | None = None  # of the covariance, where the residuals have corrected Laplace's
    mesh_error: list[Array] | None = None


class Approximation:
    """N(m, C + Σ bbᵀ): Laplace's, widened by each bias b."""

    def __init__(self, fit: FinishedFit) -> None:
        self.end = end = fit.end
        self.options = fit.options
        self.biases = fit.biases
        self.mesh_error = fit.mesh_error
        self._root = fit.root
        continuation = Continuation.like(end, end.survey, fit.options)
        model = continuation.resolutions.model(end.resolution)
        state = continuation.rebuilt(
            end, model if fit.has_reduced_basis else model.without_reduced_basis()
        )
        self.state = approximated(state, fit.curvatures)

    @lazy
    def root(self) -> Array:
        """L, with LLᵀ the covariance in the coarse space."""
        laplace = self.state.laplace
        root = laplace.coloured(np.eye(laplace.coarse.size)) if self._root is None else self._root
        return np.column_stack([root, *map(laplace.projected, self.biases)])

    def widening(self, constant: Parameter) -> float:
        """Its variance over Laplace's."""
        row = self.root[self.state.model.coarse.constant_columns[constant.key]]
        return float(row @ row / self.state.laplace.variance_of(constant.key))

    def correlation(self) -> Array:
        """Of the constants, or of the logarithms of D and c."""
        rows = self.root[[each.first for each in self.state.model.coarse.constants]]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return np.clip(rows @ rows.T, -1, 1)

    def draws(self, count: int, seed: int, bands: Mapping[str, DiscreteField]) -> Array:
        """One vector per row. Each field's deviation is stretched to that of its band.

        A constant keeps its bound by rejection, and a field by clipping.
        """
        parameters = self.state.parameters
        laplace = self.state.laplace
        stretch = np.ones(parameters.size)
        for name, each in parameters.fields.items():
            stretch[each.part] = self._stretch(each, bands[name])
        bounded = [each.first for each in parameters.constants]
        vectors = np.empty((count, parameters.size))
        generator = np.random.default_rng(seed)
        for vector in vectors:
            for _ in range(thresholds.MOST_REJECTIONS):
                coarse = self.root @ generator.standard_normal(self.root.shape[1])
                vector[:] = self.state.vector + stretch * laplace.lifted(coarse)
                if (vector == parameters.clipped(vector))[bounded].all():
                    break
        return parameters.clipped(vectors)

    def _stretch(self, parameter: Parameter, band: DiscreteField) -> Array:
        """At each weight. The band also allows for a field that is rougher than its prior."""
        coarse = self.state.model.coarse[parameter.key]
        rows = self.root[coarse.part]
        covariance = rows @ rows.T
        points = parameter.splines.quadrature(2)[0]
        wanted = replace(band, region=None)(points)  # the splines reach beyond a round domain
        if parameter.is_logarithmic:
            wanted = wanted / parameter.field(self.state.vector)(points)
        own = variances_at(coarse.interpolation(points), covariance)
        around = parameter.interpolation(points).T
        return np.sqrt(np.maximum((around @ wanted**2) / (around @ own), 1))
