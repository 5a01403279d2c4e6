"""The penalties R(m) of Tikhonov regularisation, on a mesh or on splines.

`gradient` is the paper's ½‖∇m‖² of (3.5) and (3.8). It ignores a constant, and flattens m towards
the boundary. `curvature` is ½‖∇²m‖², which ignores a tilt too; a P1 function has no second
derivative, so there the jumps of its gradient stand in. `tv` is the total variation ∫|∇m|, which
charges a jump no more than a ramp and so keeps edges. `l2` is ½‖m - m₀‖² for the constant m₀ that
fits best, and `h1` is that over the longest side's square, plus `gradient`. A user's own penalty is
∫ψ(∇m, x).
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
Density = Callable[[Array, Array], Any]  # slopes and points, one per row, to a number for each

# Slopes under this fraction of magnitude/length count as flat; it rounds the corner of |∇m|.
_TV_ROUNDING = 0.02
_STEP = 1e-3  # of a slope; central differences then keep about six digits


@dataclass(frozen=True, kw_only=True)
class PenaltyKind:
    """A penalty apart from any mesh. Its makers take a space and the coefficient's magnitude."""

    latex: str  # a template of the weight `alpha` and the coefficient `m`
    on_mesh: Callable[[Space, float], Penalty]
    on_splines: Callable[[Splines, float], Penalty]
    weighted_on_splines: Callable[[Splines, float, Weighting], Penalty] | None = None
    order: int = 1  # these two as for `Penalty`
    degree: int = 2
    keeps_edges: bool = False  # so it wants linear splines, and as many knots as fit

    @property
    def has_the_gradients_units(self) -> bool:
        """Whether its α has the units of the paper's, so that the paper's rules can set it."""
        return (self.order, self.degree) == (1, 2)

    def around(self, on: Space | Splines, magnitude: float, centre: float) -> Penalty:
        """Makes the penalty. One that sees the mean measures from the constant `centre`."""
        make: Any = self.on_mesh if isinstance(on, Space) else self.on_splines
        penalty = make(on, magnitude)
        return penalty.moved_to(centre) if isinstance(penalty, Energy) else penalty

    def weighted(self, weighting: Weighting | None) -> "PenaltyKind":
        """Returns the same penalty with a factor in its integrand, if this kind can take one."""
        make = self.weighted_on_splines
        if weighting is None or make is None:
            return self
        return replace(self, on_splines=lambda splines, size: make(splines, size, weighting))


class Quadratic:
    """The penalty ½·mᵀRm, for a matrix R that takes constants to zero."""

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


class Energy(Quadratic):
    """The penalty ½ (m - origin)ᵀR(m - origin), for coefficients whose mean has no special
    meaning."""

    def __init__(self, matrix: Any, order: int, origin: float = 0.0) -> None:
        super().__init__(matrix, order)
        self._origin = origin

    def value(self, coefficient: Array) -> float:
        return max(float((coefficient - self._origin) @ self.gradient(coefficient)) / 2, 0.0)

    def gradient(self, coefficient: Array) -> Array:
        return self._matrix @ (coefficient - self._origin)

    def moved_to(self, origin: float) -> "Energy":
        return Energy(self._matrix, self.order, origin)


GRADIENT = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|\nabla {m}\|^2",
    on_mesh=lambda space, magnitude: Quadratic(space.stiffness, order=1),
    on_splines=lambda splines, magnitude: Quadratic(splines.roughness(1), order=1),
)


CURVATURE = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|\nabla^2 {m}\|^2",
    on_mesh=lambda space, magnitude: Quadratic(space.curvature, order=2),
    on_splines=lambda splines, magnitude: Quadratic(splines.roughness(2), order=2),
    order=2,
)


L2 = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|{m} - m_0\|^2",
    on_mesh=lambda space, magnitude: Energy(space.mass, 0, magnitude),
    on_splines=lambda splines, magnitude: Energy(splines.roughness(0), 0, magnitude),
    order=0,
)


H1 = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|{m} - m_0\|_{{H^1}}^2",
    on_mesh=lambda space, size: Energy(space.stiffness + space.mass / space.extent**2, 1, size),
    on_splines=lambda splines, size: Energy(
        splines.roughness(1) + splines.roughness(0) / splines.sides.max() ** 2, 1, size
    ),
)


@dataclass(frozen=True, eq=False)
class Slopes:
    """The gradient of a coefficient at the points of a quadrature rule.

    `matrix` takes the coefficient to its derivative by x at every point, then by y, and so on.
    `typical` is the slope of a coefficient that changes by its own magnitude across the domain.
    """

    matrix: Sparse
    points: Array
    weights: Array
    typical: float

    @classmethod
    def on_mesh(cls, space: Space, magnitude: float) -> "Slopes":
        matrix = sparse.vstack(space.slope_matrices(), format="csr")
        return cls(matrix, space.centres, space.volumes, magnitude / space.extent)

    @classmethod
    def on_splines(cls, splines: Splines, magnitude: float, per_interval: int) -> "Slopes":
        points, weights = splines.quadrature(per_interval)
        axes = np.eye(splines.dimension, dtype=int)
        matrix = sparse.vstack([splines.interpolation(points, tuple(e)) for e in axes], "csr")
        return cls(matrix, points, weights, magnitude / splines.sides.max())

    def of(self, coefficient: Array) -> Array:
        """Its gradient, with the shape (axes, points)."""
        return (self.matrix @ coefficient).reshape(self.points.T.shape)

    def stiffness(self, tensor: Array) -> Sparse:
        """The matrix of Σ ∇pᵀ·T·∇q over the points, for T with the shape (axes, axes, points)."""
        blocks = [[sparse.diags_array(each) for each in row] for row in tensor]
        return (self.matrix.T @ (sparse.block_array(blocks, format="csr") @ self.matrix)).tocsr()


class TotalVariation:
    """The penalty ∫ √(|∇m|² + ε²) - ε, with the primal-dual Newton model of Chan, Golub and Mulet.

    Newton's own model overshoots at edges. This one tracks the unit flux ∇m/|∇m| as a separate
    unknown from call to call, so each minimisation needs its own instance.
    """

    order = degree = 1

    def __init__(self, slopes: Slopes) -> None:
        self._slopes, self._weights = slopes, slopes.weights
        self._rounding = _TV_ROUNDING * slopes.typical
        self._flux = np.zeros(slopes.points.T.shape)
        self._last: tuple[Array, Array, Array, Sparse] | None = None

    def _slope(self, coefficient: Array) -> tuple[Array, Array]:
        """∇m, and its rounded length."""
        slope = self._slopes.of(coefficient)
        return slope, np.sqrt((slope**2).sum(axis=0) + self._rounding**2)

    def value(self, coefficient: Array) -> float:
        return float(self._weights @ (self._slope(coefficient)[1] - self._rounding))

    def gradient(self, coefficient: Array) -> Array:
        slope, length = self._slope(coefficient)
        return self._slopes.matrix.T @ (self._weights * slope / length).ravel()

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
        matrix = self._slopes.stiffness(self._weights / length * tensor)
        self._last = coefficient.copy(), slope, length, matrix
        return matrix


def _variation_on_splines(
    splines: Splines, magnitude: float, weighting: Weighting | None = None
) -> TotalVariation:
    slopes = Slopes.on_splines(splines, magnitude, 2)
    if weighting is not None:
        slopes = replace(slopes, weights=slopes.weights * weighting(slopes.points))
    return TotalVariation(slopes)


TOTAL_VARIATION = PenaltyKind(
    latex=r"{alpha} \int_\Omega |\nabla {m}|",
    on_mesh=lambda space, magnitude: TotalVariation(Slopes.on_mesh(space, magnitude)),
    on_splines=_variation_on_splines,
    weighted_on_splines=_variation_on_splines,
    degree=1,
    keeps_edges=True,
)


class DensityPenalty:
    """The penalty ∫ψ(∇m, x), for a density ψ that a user gives as a plain function.

    ψ acts point by point, so all its derivatives are a few central differences.
    """

    order = 1

    def __init__(self, density: Density, degree: int, slopes: Slopes) -> None:
        self.degree = degree
        self._density = density
        self._slopes, self._points, self._weights = slopes, slopes.points, slopes.weights
        self._least_step = _STEP**2 * slopes.typical
        self._axes = np.eye(slopes.points.shape[1])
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
        """Returns ∇m with a row for each point, and the step of the differences there."""
        slope = self._slopes.of(coefficient).T
        return slope, _STEP * np.linalg.norm(slope, axis=1, keepdims=True) + self._least_step

    def _flux(self, slope: Array, step: Array) -> Array:
        """Returns the derivative of ψ by the slope."""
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
        return self._slopes.matrix.T @ (self._weights * flux.T).ravel()

    def hessian(self, coefficient: Array) -> Sparse:
        """Returns Newton's Hessian, but along the slope no flatter than the secant.

        That is the lagged diffusivity method, which keeps a density like |∇m| from overshooting.
        """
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
            self._last = tensor, self._slopes.stiffness(self._weights * tensor.T)
        return self._last[1]


def penalty_from(density: Density, keeps_edges: bool) -> PenaltyKind:
    """Makes a penalty of a user's density. One that keeps edges grows like |∇m|, not like |∇m|²."""
    degree = 1 if keeps_edges else 2
    make = partial(DensityPenalty, density, degree)
    return PenaltyKind(
        latex=r"{alpha} \int_\Omega \psi(\nabla {m}, x)",
        on_mesh=lambda space, size: make(Slopes.on_mesh(space, size)),
        on_splines=lambda splines, size: make(Slopes.on_splines(splines, size, splines.degree + 1)),
        degree=degree,
        keeps_edges=keeps_edges,
    )


PENALTIES = Registry[PenaltyKind](
    "penalty",
    {"gradient": GRADIENT, "curvature": CURVATURE, "tv": TOTAL_VARIATION, "l2": L2, "h1": H1},
)
