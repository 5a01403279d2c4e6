"""The noise model of the joint fit."""

from dataclasses import dataclass

import numpy as np

from explorer.model.forward_model import ForwardModel, Prediction
from explorer.support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseModel:
    """Reading j of experiment i errs by N(0, κᵢ·sᵢ²/Pⱼ), independently of all others.

    Pⱼ is 1/std² of the reading, or 1. Correlation enters only through the variance inflation κᵢ:
    n readings have an effective sample size of n/κᵢ. Each array has an entry per experiment.
    """

    variances: Array  # s²
    least_variances: Array
    own_inflation: Array  # κ as the residuals and the measured ends show it
    shared_variances: Array | float = 0.0  # of white noise that is as strong in long waves

    @classmethod
    def of_residuals(
        cls, model: ForwardModel, prediction: Prediction, floor: float
    ) -> "NoiseModel":
        """No reading is taken to be more precise than `floor`, or than its own std."""
        least = np.array([1.0 if each.is_calibrated else floor**2 for each in model.misfits])
        return cls(
            variances=np.maximum(prediction.squares / model.counts, least),
            least_variances=least,
            own_inflation=np.ones(len(least)),
        )

    @property
    def is_shared(self) -> bool:
        """Whether neighbouring sensors were found to share their noise."""
        return bool(np.any(self.shared_variances))

    @property
    def inflation(self) -> Array:
        return np.maximum(self.own_inflation, self.shared_variances / self.variances)

    @property
    def weights(self) -> Array:
        return 1 / (self.variances * self.inflation)

    def deviances(self, counts: Array, squares: Array) -> Array:
        """Each experiment's negative log likelihood for κ = 1, up to a constant."""
        return (counts * np.log(self.variances) + squares / self.variances) / 2
