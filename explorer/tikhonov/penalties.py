"""The penalties of Tikhonov regularisation.

It ignores a constant, and flattens m towards the boundary.

A P1 function has no second derivative, so there the jumps of its gradient stand in.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.support.arrays import Array, Sparse
from explorer.support.errors import InputError
from explorer.support.records import Registry
from explorer.tikhonov.least_squares import Penalty

Weighting = Callable[[Array], Array]  # a positive factor of the integrand, at each point


@dataclass(frozen=True, kw_only=True)
class PenaltyKind:
    """Each maker also gets the coefficient's typical magnitude."""

    latex: str  # a template of the weight `alpha` and the coefficient `m`
    on_mesh: Callable[[Space, float], Penalty]
    on_splines: Callable[[Splines, float], Penalty]
    weighted_on_splines: Callable[[Splines, float, Weighting], Penalty] | None = None
    degree: int = 2  # as for `Penalty`
    keeps_edges: bool = False  # so it wants linear splines, and as many knots as fit

    def weighted(self, weighting: Weighting | None) -> "PenaltyKind":
        make = self.weighted_on_splines
        if weighting is None or make is None:
            return self
        return replace(self, on_splines=lambda splines, size: make(splines, size, weighting))


class Quadratic:
    """½ mᵀRm, for a matrix R that takes constants to zero."""

    degree = 2

    def __init__(self, matrix: Any, order: int) -> None:
        self._matrix, self.order = matrix, order

    def value(self, coefficient: Array) -> float:
        return max(float((coefficient - coefficient.mean()) @ self.gradient(coefficient)) / 2, 0.0)

    def gradient(self, coefficient: Array) -> Array:
        # Removing the mean keeps its rounding error out of a heavily weighted penalty.
        return self._matrix @ (coefficient - coefficient.mean())

    def hessian(self, coefficient: Array) -> Any:
        return self._matrix


GRADIENT = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|\nabla {m}\|^2",
    on_mesh=lambda space, magnitude: Quadratic(space.stiffness, order=1),
    on_splines=lambda splines, magnitude: Quadratic(splines.roughness(1), order=1),
)


CURVATURE = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|\nabla^2 {m}\|^2",
    on_mesh=lambda space, magnitude: Quadratic(space.curvature, order=2),
    on_splines=lambda splines, magnitude: Quadratic(splines.roughness(2), order=2),
)


# Slopes under this fraction of magnitude/length count as flat; it rounds the corner of |∇m|.
_TV_ROUNDING = 0.02


class TotalVariation:
    """∫ √(|∇m|² + ε²) - ε, with the primal-dual Newton model of Chan, Golub and Mulet.

    Newton's own model overshoots at edges. This one tracks the unit flux ∇m/|∇m| as a
    separate unknown from call to call, so each minimisation needs its own instance.
    """

    order = degree = 1

    def __init__(self, slopes: list[Sparse], weights: Array, typical_slope: float) -> None:
        self._slopes, self._weights = sparse.vstack(slopes, format="csr"), weights
        self._rounding = _TV_ROUNDING * typical_slope
        self._flux = np.zeros((len(slopes), len(weights)))
        self._last: tuple[Array, Array, Array, Sparse] | None = None

    def _slope(self, coefficient: Array) -> tuple[Array, Array]:
        slope = (self._slopes @ coefficient).reshape(self._flux.shape)
        return slope, np.sqrt((slope**2).sum(axis=0) + self._rounding**2)

    def value(self, coefficient: Array) -> float:
        return float(self._weights @ (self._slope(coefficient)[1] - self._rounding))

    def gradient(self, coefficient: Array) -> Array:
        slope, length = self._slope(coefficient)
        return self._slopes.T @ (self._weights * slope / length).ravel()

    def hessian(self, coefficient: Array) -> Sparse:
        slope, length = self._slope(coefficient)
        if self._last is not None:
            old_coefficient, old_slope, old_length, matrix = self._last
            if np.array_equal(old_coefficient, coefficient):
                return matrix
            stretch = (old_slope * (slope - old_slope)).sum(axis=0) / old_length
            flux = (slope - self._flux * stretch) / old_length
            self._flux = flux / np.maximum(np.linalg.norm(flux, axis=0), 1)
        turning = self._flux[:, None] * slope / length
        tensor = np.eye(len(slope))[:, :, None] - (turning + turning.transpose(1, 0, 2)) / 2
        blocks = [[sparse.diags_array(self._weights / length * e) for e in row] for row in tensor]
        matrix = (
            self._slopes.T @ (sparse.block_array(blocks, format="csr") @ self._slopes)
        ).tocsr()
        self._last = coefficient.copy(), slope, length, matrix
        return matrix


def _variation_on_mesh(space: Space, magnitude: float) -> TotalVariation:
    return TotalVariation(space.slope_matrices(), space.volumes, magnitude / space.extent)


def _variation_on_splines(
    splines: Splines, magnitude: float, weighting: Weighting | None = None
) -> TotalVariation:
    points, weights = splines.quadrature(2)
    if weighting is not None:
        weights = weights * weighting(points)
    axes = np.eye(splines.dimension, dtype=int)
    slopes = [splines.interpolation(points, tuple(axis)) for axis in axes]
    return TotalVariation(slopes, weights, magnitude / splines.sides.max())


TOTAL_VARIATION = PenaltyKind(
    latex=r"{alpha} \int_\Omega |\nabla {m}|",
    on_mesh=_variation_on_mesh,
    on_splines=_variation_on_splines,
    weighted_on_splines=_variation_on_splines,
    degree=1,
    keeps_edges=True,
)


Density = Callable[[Array, Array], Any]  # slopes and points, one per row, to a number for each

_STEP = 1e-3  # of a slope; central differences then keep about six digits


class DensityPenalty:
    """ψ acts point by point, so all its derivatives are a few central differences."""

    order = 1

    def __init__(
        self,
        density: Density,
        degree: int,
        slopes: list[Sparse],
        quadrature: tuple[Array, Array],
        typical_slope: float,
    ) -> None:
        self.degree = degree
        self._density = density
        self._slopes = sparse.vstack(slopes, format="csr")
        self._points, self._weights = quadrature
        self._least_step = _STEP**2 * typical_slope
        self._axes = np.eye(len(slopes))
        self._last: tuple[Array, Sparse] | None = None
        self._when_flat = self._checked(0 * self._points)

    def _checked(self, slope: Array) -> Array:
        values = np.asarray(self._density(slope, self._points), float)
        if values.shape != self._weights.shape or not np.isfinite(values).all():
            raise InputError(
                f"The penalty's density gave the shape {values.shape}, or no finite numbers, for "
                f"slopes of the shape {slope.shape}. Return one finite number for each row."
            )
        return values

    def _slope(self, coefficient: Array) -> tuple[Array, Array]:
        """And the step of the differences there."""
        slope = (self._slopes @ coefficient).reshape(len(self._axes), -1).T
        return slope, _STEP * np.linalg.norm(slope, axis=1, keepdims=True) + self._least_step

    def _flux(self, slope: Array, step: Array) -> Array:
        """∂ψ/∂slope."""
        changes = [
            self._checked(slope + step * axis) - self._checked(slope - step * axis)
            for axis in self._axes
        ]
        return np.column_stack(changes) / (2 * step)

    def value(self, coefficient: Array) -> float:
        excess = self._checked(self._slope(coefficient)[0]) - self._when_flat
        if excess.min() < -1e-9 * np.abs(excess).max() - 1e-12 * np.abs(self._when_flat).max():
            raise InputError("The penalty's density rewards a slope. Make it least at slope 0.")
        return max(float(self._weights @ excess), 0.0)

    def gradient(self, coefficient: Array) -> Array:
        flux = self._flux(*self._slope(coefficient))
        return self._slopes.T @ (self._weights * flux.T).ravel()

    def hessian(self, coefficient: Array) -> Sparse:
        """Newton's, but along the slope no flatter than the secant, as in lagged diffusivity."""
        slope, step = self._slope(coefficient)
        changes = [
            self._flux(slope + step * axis, step) - self._flux(slope - step * axis, step)
            for axis in self._axes
        ]
        tensor = np.stack(changes, axis=1) / (2 * step[:, :, None])
        length = np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), self._least_step)
        along = slope / length
        secant = np.vecdot(self._flux(slope, step), along) / length[:, 0]
        lacking = np.maximum(secant - np.einsum("pi,pij,pj->p", along, tensor, along), 0)
        tensor += lacking[:, None, None] * along[:, :, None] * along[:, None]
        sizes, axes = np.linalg.eigh((tensor + tensor.mT) / 2)
        if sizes.max() <= 0:
            raise InputError("The penalty's density ignores the slope. Let it grow with that.")
        tensor = axes * np.maximum(sizes, 1e-9 * sizes.max())[:, None] @ axes.mT
        if self._last is None or not np.allclose(tensor, self._last[0], 0, 1e-6 * sizes.max()):
            blocks = [[sparse.diags_array(self._weights * e) for e in row] for row in tensor.T]
            matrix = self._slopes.T @ (sparse.block_array(blocks, format="csr") @ self._slopes)
            self._last = tensor, matrix.tocsr()
        return self._last[1]


def _density_on_mesh(
    density: Density, degree: int, space: Space, magnitude: float
) -> DensityPenalty:
    quadrature = space.centres, space.volumes
    slopes = space.slope_matrices()
    return DensityPenalty(density, degree, slopes, quadrature, magnitude / space.extent)


def _density_on_splines(
    density: Density, degree: int, splines: Splines, magnitude: float
) -> DensityPenalty:
    points, weights = splines.quadrature(splines.degree + 1)
    axes = np.eye(splines.dimension, dtype=int)
    slopes = [splines.interpolation(points, tuple(axis)) for axis in axes]
    typical = magnitude / splines.sides.max()
    return DensityPenalty(density, degree, slopes, (points, weights), typical)


def penalty_from(density: Density, keeps_edges: bool) -> PenaltyKind:
    degree = 1 if keeps_edges else 2
    return PenaltyKind(
        latex=r"{alpha} \int_\Omega \psi(\nabla {m}, x)",
        on_mesh=partial(_density_on_mesh, density, degree),
        on_splines=partial(_density_on_splines, density, degree),
        degree=degree,
        keeps_edges=keeps_edges,
    )


PENALTIES = Registry[PenaltyKind](
    "penalty",
    {"gradient": GRADIENT, "curvature": CURVATURE, "tv": TOTAL_VARIATION},
)
