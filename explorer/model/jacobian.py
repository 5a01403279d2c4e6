"""The Jacobian J = ∂F/∂m of the forward model, as products with vectors. No matrix is formed."""

from collections.abc import Sequence

import numpy as np

from explorer.model.forward_model import ForwardModel, Prediction
from explorer.model.misfit import Direct
from explorer.model.tangent import Tangent
from explorer.support.arrays import Array
from explorer.support.lazy import lazy


class Jacobian:
    """Each product costs one solve for every shift and drive of every experiment."""

    def __init__(self, model: ForwardModel, prediction: Prediction) -> None:
        self.model = prediction.variant or model
        self._origin = model
        self._own = [each.first for each in model.parameters.own] if model.is_varying else []
        self.prediction = prediction
        self._last_step = np.zeros(model.parameters.size)
        self._last_changes = [0 * each for each in prediction.residuals]

    @lazy
    def _parts(self) -> list[tuple[Tangent, Array | None, list[Direct]]]:
        model = self.model
        medium = self.prediction.medium
        return [
            (
                Tangent(medium, model.perturbations, misfit.assembly, self.prediction.states[k]),
                *model.outside_u(self.prediction, k, model.perturbations),
            )
            for k, misfit in enumerate(model.misfits)
        ]

    @property
    def _own_slopes(self) -> list[Array]:
        return self._origin.own_slopes(self.prediction)

    def jvp(self, step: Array) -> list[Array]:
        """The Jacobian-vector product: the change of each experiment's readings."""
        if np.array_equal(step, self._last_step):
            return self._last_changes
        coefficients = {
            name: each.basis.matrix @ step[each.part]
            for name, each in self.model.perturbations.varying.items()
        }
        changes = []
        for misfit, (tangent, slope, direct) in zip(self.model.misfits, self._parts, strict=True):
            change = misfit.at_readings(tangent.jvp(step, coefficients))
            if slope is not None:
                change *= slope
            for each in direct:
                change += each.by_reading * (each.by_sensor @ step)[misfit.sensor]
            changes.append(change)
            self.model.simulation.solves += tangent.solves
        if self._own:
            for change, slopes in zip(changes, self._own_slopes, strict=True):
                change += slopes @ step[self._own]
        self._last_step = step.copy()
        self._last_changes = changes
        return changes

    def vjp(self, readings: Sequence[Array], weights: Array) -> Array:
        """The vector-Jacobian product Σ weight·JᵀP·readings, over the experiments."""
        return self.vjp_by_points(readings, weights)[0]

    def vjp_by_points(
        self, readings: Sequence[Array], weights: Array
    ) -> tuple[Array, dict[str, Array]]:
        """The same, and for each field its part through u by the field's values at the quadrature
        points, or by their logarithms."""
        parameters = self.model.parameters
        total = np.zeros(parameters.size)
        coefficients = {
            name: np.zeros(each.basis.matrix.shape[0])
            for name, each in self.model.perturbations.varying.items()
        }
        every = zip(self.model.misfits, self._parts, readings, weights, strict=True)
        for misfit, (tangent, slope, direct), own, weight in every:
            weighted = weight * misfit.precision * own
            modes = misfit.to_modes(weighted if slope is None else weighted * slope)
            tangent.add_vjp(modes, total, coefficients)
            for each in direct:
                total += misfit.per_sensor(weighted * each.by_reading) @ each.by_sensor
            self.model.simulation.solves += tangent.solves
        for k, slopes in enumerate(self._own_slopes if self._own else ()):
            total[self._own] += (
                weights[k] * (self.model.misfits[k].precision * readings[k]) @ slopes
            )
        for name, values in coefficients.items():
            total[parameters[name].part] += values @ parameters[name].basis.matrix
        return total, coefficients
