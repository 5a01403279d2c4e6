"""The residuals as a linear function r + J·step, with which Gauss-Newton works.

A small problem has its normal equations as matrices. A large one has only products with the
Jacobian, which are exact, and approximate Hessians, which precondition them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from explorer.model.hessians import Hessian
from explorer.model.jacobian import Jacobian
from explorer.support.arrays import Array


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """JᵀPJ and JᵀPr of each experiment. `weights` has a number for each."""

    hessians: Sequence[Hessian]
    gradients: Sequence[Array]

    def along(self, step: Array) -> tuple[Array, Array]:
        """(J·step)ᵀPr and |J·step|² of each experiment."""
        return np.array(self.gradients) @ step, np.array([step @ (h @ step) for h in self.hessians])

    def gradient(self, step: Array, weights: Array) -> Array:
        """Σ weight·JᵀP(r + J·step)."""
        return weights @ np.array(self.after(step).gradients if step.any() else self.gradients)

    def after(self, step: Array) -> "NormalEquations":
        pairs = zip(self.hessians, self.gradients, strict=True)
        return NormalEquations(self.hessians, [g + h @ step for h, g in pairs])


@dataclass(frozen=True, eq=False)
class MatrixFree:
    """Its methods are those of `NormalEquations`."""

    jacobian: Jacobian
    hessians: Sequence[Hessian] = ()  # approximate, and in the coarse space

    def along(self, step: Array) -> tuple[Array, Array]:
        jacobian = self.jacobian
        every = jacobian.model.misfits, jacobian.jvp(step), jacobian.prediction.residuals
        slopes = []
        squares = []
        for misfit, change, residuals in zip(*every, strict=True):
            weighted = misfit.precision * change
            slopes.append(weighted @ residuals)
            squares.append(weighted @ change)
        return np.array(slopes), np.array(squares)

    def gradient(self, step: Array, weights: Array) -> Array:
        pairs = zip(self.jacobian.prediction.residuals, self.jacobian.jvp(step), strict=True)
        return self.jacobian.vjp([residuals + change for residuals, change in pairs], weights)


Linearization = NormalEquations | MatrixFree


@dataclass(frozen=True, eq=False, kw_only=True)
class LaggedHessians:
    """The last approximate Hessians, which serve for as long as the coefficients stay near."""

    hessians: Sequence[Hessian] = ()  # none, if they are to be formed anew
    coefficients: dict[str, Array] | None = None  # at which they were formed
    is_reduced: bool = False  # they come from a reduced basis
    is_probed: bool = False  # that basis has been held against the exact Jacobian
    is_inherited: bool = False  # from a fit to like data
    probe_response: Array | None = None  # of Hutchinson's last estimate, as the next one's start
