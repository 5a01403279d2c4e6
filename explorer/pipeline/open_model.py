"""A survey's forward model in a form that other optimisers and samplers take."""

from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.errors import InputError
from explorer.inference.approximation import Approximation
from explorer.inference.grid_search import best_constants, searched
from explorer.inference.resolutions import Resolutions
from explorer.methods.recovery import finish
from explorer.model.forward_model import Prediction
from explorer.model.jacobian import Jacobian
from explorer.pipeline.questions import Draw
from explorer.support.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_LEAST_RESISTANCE = 0.01  # of the medium's


class OpenModel:
    """What `forward_model` returns. Its vector m has no bounds, and entries of order one."""

    def __init__(self, fit: Approximation) -> None:
        end = fit.end
        self._model = model = fit.state.model
        self._is_bounded = np.zeros(model.parameters.size, bool)
        for each in model.parameters.values():
            self._is_bounded[each.part] = each.is_never_negative
        self._ends = np.cumsum(model.counts)[:-1]
        self._last: Prediction | None = None
        self.observed = np.concatenate([each.values for each in model.misfits])
        pairs = zip(model.misfits, end.noise.variances, strict=True)
        self.std = np.concatenate([np.sqrt(variance / e.precision) for e, variance in pairs])

        resolutions = Resolutions(end.survey, fit.options, end.checks_mesh)
        rough = resolutions.model(resolutions.rough)
        start = model.parameters.vector(
            best_constants(finish(searched(rough, rough.parameters.guesses(True))))
        )
        self._units = np.ones(model.parameters.size)
        for each in model.parameters.with_role("level", "offset"):
            self._units[each.part] = end.typical.range
        for each in model.parameters.with_role("load"):
            self._units[each.part] = np.abs(start[each.part]).max() or 1.0
        for each in model.parameters.own:
            self._units[each.part] = end.survey.varied[each.name].scale
        for each in model.parameters.with_role("resistance"):  # its logarithm must be finite
            start[each.part] = np.maximum(
                start[each.part], _LEAST_RESISTANCE * end.typical.resistance
            )
        self.start = start / self._units
        self.start[self._is_bounded] = np.log(np.maximum(start[self._is_bounded], 1e-300))

    def _weights(self, m: Any) -> Array:
        m = np.asarray(m, float)
        if m.shape != self.start.shape or not np.isfinite(m).all():
            raise InputError(
                f"m has the shape {m.shape}, or is not finite. Give {len(self.start)} finite "
                "numbers, as in start."
            )
        return np.where(self._is_bounded, np.exp(m * self._is_bounded), m * self._units)

    def _at(self, m: Any) -> Prediction:
        """An optimiser asks for the Jacobian where it has just asked for the readings."""
        weights = self._weights(m)
        last = self._last
        if last is None or not np.array_equal(last.vector, weights):
            last = self._last = self._model.predict(weights, expected_loads=1)
        return last

    def predict(self, m: Any) -> Array:
        return self.observed + np.concatenate(self._at(m).residuals)

    def jacobian(self, m: Any) -> "LinearOperator":
        from scipy.sparse.linalg import LinearOperator

        prediction = self._at(m)
        jacobian = Jacobian(self._model, prediction)
        chain = np.where(self._is_bounded, prediction.vector, self._units)
        misfits = self._model.misfits

        def forward(step: Array) -> Array:
            return np.concatenate(jacobian.jvp(chain * step.ravel()))

        def backward(readings: Array) -> Array:
            parts = zip(np.split(readings.ravel(), self._ends), misfits, strict=True)
            unweighted = [each / misfit.precision for each, misfit in parts]
            return chain * jacobian.vjp(unweighted, np.ones(len(misfits)))

        return LinearOperator((len(self.observed), len(chain)), forward, backward, dtype=float)

    def unpack(self, m: Any) -> Draw:
        return Draw(self._model.survey, self._model.parameters, self._weights(m))

    def __repr__(self) -> str:
        return f"<Forward model: {len(self.start):,} unknowns, {len(self.observed):,} readings>"
