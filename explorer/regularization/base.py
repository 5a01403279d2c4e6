"""What a penalty must offer to every method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.optimize.least_squares import Penalty
from explorer.support.arrays import Array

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
