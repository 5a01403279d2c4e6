"""The readings as a linear function of a step, with which Gauss-Newton works.

A small problem has its normal equations as matrices. A large one has only products with the
Jacobian, which are exact, and a likeness of those matrices, which preconditions them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from explorer.arrays import Array
from explorer.lazy import lazy
from explorer.methods.joint.forward_map import Fit, ForwardMap
from explorer.methods.joint.misfit import Direct
from explorer.model.tangent import Tangent


class Linearization(Protocol):
    """`weights` has a number for each experiment."""

    @property
    def hessians(self) -> Sequence[Array]:
        """JᵀPJ of each experiment, or its likeness, in the unknowns of the outline."""

    def along(self, step: Array) -> tuple[Array, Array]:
        """(J·step)ᵀPr and |J·step|² of each experiment."""

    def gradient(self, step: Array, weights: Array) -> Array:
        """Σ weight·JᵀP(r + J·step)."""


@dataclass(frozen=True, eq=False)
class Matrices:
    hessians: Sequence[Array]
    gradients: Sequence[Array]

    def along(self, step: Array) -> tuple[Array, Array]:
        return np.array(self.gradients) @ step, np.array([step @ h @ step for h in self.hessians])

    def gradient(self, step: Array, weights: Array) -> Array:
        return weights @ np.array(self.after(step).gradients if step.any() else self.gradients)

    def after(self, step: Array) -> "Matrices":
        pairs = zip(self.hessians, self.gradients, strict=True)
        return Matrices(self.hessians, [g + h @ step for h, g in pairs])


class Products:
    def __init__(self, model: ForwardMap, fit: Fit, hessians: Sequence[Array] = ()) -> None:
        self._model, self._fit, self.hessians = model, fit, hessians
        self._directions = model.unknowns.directions
        self._last = np.zeros(model.unknowns.size), [0 * each for each in fit.residuals]

    @lazy
    def _parts(self) -> list[tuple[Tangent, Array | None, list[Direct]]]:
        model, fit = self._model, self._fit
        return [
            (
                Tangent(fit.medium, self._directions, misfit.assembly, fit.states[number]),
                *model.outside_u(fit, number, model.unknowns),
            )
            for number, misfit in enumerate(model.misfits)
        ]

    def times(self, step: Array) -> list[Array]:
        """The change of each reading."""
        if np.array_equal(step, self._last[0]):
            return self._last[1]
        bases, parts, changes = self._directions.bases, self._directions.parts, []
        coefficients = {k: bases[k] @ step[parts[k]] for k in self._directions.coefficients}
        for misfit, (tangent, slope, direct) in zip(self._model.misfits, self._parts, strict=True):
            change = misfit.at_readings(tangent.times(step, coefficients))
            change *= 1.0 if slope is None else slope
            changes.append(
                sum((e.by_reading * (e.by_sensor @ step)[misfit.sensor] for e in direct), change)
            )
            self._model.simulation.solves += tangent.solves
        self._last = step.copy(), changes
        return changes

    def transposed(self, readings: Sequence[Array], weights: Array) -> Array:
        """Σ weight·JᵀP·readings."""
        directions, total = self._directions, np.zeros(self._directions.size)
        coefficients = {k: np.zeros(directions.bases[k].shape[0]) for k in directions.coefficients}
        every = zip(self._model.misfits, self._parts, readings, weights, strict=True)
        for misfit, (tangent, slope, direct), own, weight in every:
            weighted = weight * misfit.precision * own
            profiles = misfit.to_profiles(weighted if slope is None else weighted * slope)
            tangent.add_transposed(profiles, total, coefficients)
            for each in direct:
                total += misfit.per_sensor(weighted * each.by_reading) @ each.by_sensor
            self._model.simulation.solves += tangent.solves
        for name, values in coefficients.items():
            total[directions.parts[name]] += values @ directions.bases[name]
        return total

    def along(self, step: Array) -> tuple[Array, Array]:
        every = zip(self._model.misfits, self.times(step), self._fit.residuals, strict=True)
        sums = np.array([((w := m.precision * own) @ r, w @ own) for m, own, r in every])
        return sums[:, 0], sums[:, 1]

    def gradient(self, step: Array, weights: Array) -> Array:
        pairs = zip(self._fit.residuals, self.times(step), strict=True)
        return self.transposed([r + change for r, change in pairs], weights)
