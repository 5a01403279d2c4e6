"""∫ψ(∇m, x), for a density ψ that a user gives as a plain function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from explorer.errors import InputError
from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.regularization.base import PenaltyKind
from explorer.support.arrays import Array, Sparse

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


def _on_mesh(density: Density, degree: int, space: Space, magnitude: float) -> DensityPenalty:
    quadrature = space.centres, space.volumes
    slopes = space.slope_matrices()
    return DensityPenalty(density, degree, slopes, quadrature, magnitude / space.extent)


def _on_splines(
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
        on_mesh=partial(_on_mesh, density, degree),
        on_splines=partial(_on_splines, density, degree),
        degree=degree,
        keeps_edges=keeps_edges,
    )
