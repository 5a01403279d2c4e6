"""The one state of a fit. Every step of the inference takes one and returns another."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.forward.model import ForwardModel, Jacobian, Prediction
from explorer.forward.parameters import Estimate, Key, Magnitudes, Parameters, is_at
from explorer.joint import thresholds
from explorer.joint.laplace import Laplace
from explorer.joint.posterior import (
    LaggedHessians,
    Linearization,
    MatrixFree,
    NoiseModel,
    Posterior,
)
from explorer.joint.priors import Prior, depth_weights, pins_for, priors_for
from explorer.joint.residuals import Residuals
from explorer.support.arrays import Array
from explorer.tikhonov.method import Request
from explorer.tikhonov.optimizers import Stop

_UNSTARTED = Stop(False, "it has not begun")


@dataclass(frozen=True, eq=False, kw_only=True)
class FitState:
    """A posterior, a point in it, and what has been worked out there."""

    posterior: Posterior
    residuals: Residuals
    degrees_of_freedom: Mapping[Key, float] = field(default_factory=dict)  # effective, by prior
    linearization: Linearization | None = None  # only while it holds for this point
    lagged: LaggedHessians = field(default_factory=LaggedHessians)
    approximation: Laplace | None = None  # from before the last step, which was a small one
    stop: Stop = _UNSTARTED

    @classmethod
    def first(
        cls, model: ForwardModel, request: Request, typical: Magnitudes, start: Estimate | Array
    ) -> "FitState":
        """Sets up the priors, and takes the residuals at the start for the noise."""
        vector = model.parameters.vector(start) if isinstance(start, dict) else start
        alphas = {"D": request.alpha1, "sigma": request.alpha2}
        weightings = {}
        if request.penalty.weighted_on_splines:
            weightings = depth_weights(model, typical, vector)
        priors = priors_for(model, typical, request.penalty, alphas, weightings)
        pins = pins_for(model, typical, request)
        prediction = model.predict(vector)
        floor = thresholds.LEAST_NOISE * typical.reading_range
        noise = NoiseModel.of_residuals(model, prediction, floor)
        return cls(posterior=Posterior(model, noise, priors, pins), residuals=Residuals(prediction))

    def moved_to(self, prediction: Prediction) -> "FitState":
        return replace(self, residuals=Residuals(prediction), linearization=None)

    def with_noise(self, **changes: Any) -> "FitState":
        return replace(self, posterior=self.posterior.with_noise(**changes))

    def with_alphas(self, alphas: Mapping[Key, float]) -> "FitState":
        return replace(self, posterior=self.posterior.with_alphas(alphas))

    def without_reduced_basis(self) -> "FitState":
        model = self.model.without_reduced_basis()
        return replace(self, posterior=replace(self.posterior, model=model))

    @property
    def model(self) -> ForwardModel:
        return self.posterior.model

    @property
    def parameters(self) -> Parameters:
        return self.posterior.model.parameters

    @property
    def priors(self) -> Mapping[Key, Prior]:
        return self.posterior.priors

    @property
    def noise(self) -> NoiseModel:
        return self.posterior.noise

    @property
    def prediction(self) -> Prediction:
        return self.residuals.prediction

    @property
    def vector(self) -> Array:
        return self.prediction.vector

    @property
    def estimate(self) -> Estimate:
        return self.parameters.estimate(self.vector)

    @property
    def laplace(self) -> Laplace:
        assert self.approximation is not None
        return self.approximation

    def coefficient(self, name: str) -> DiscreteField:
        return self.parameters.field(name, self.vector)

    def bias(self, errors: list[Array]) -> Array:
        """How an error e of the model, given at every reading, moves the unknowns: -H⁻¹JᵀWe."""
        jacobian = Jacobian(self.model, self.prediction)
        return -self.laplace.solve(jacobian.vjp(errors, self.noise.weights))

    def unconstrained_minimum(self) -> Array:
        """Of the linearised problem, if there were no bounds."""
        if not self.is_on_a_bound.any():
            return self.vector
        return self.vector - self.laplace.solve(self.gradient())

    @property
    def is_on_a_bound(self) -> Array:
        return is_at(self.vector, self.parameters.lower) | is_at(self.vector, self.parameters.upper)

    def gradient(self) -> Array:
        linear = self.linearization or MatrixFree(Jacobian(self.model, self.prediction))
        of_data = linear.gradient(0 * self.vector, self.noise.weights)
        return of_data + self.posterior.penalty_gradient(self.vector)

    @property
    def half_deviances(self) -> Array:
        return self.noise.half_deviances(self.model.counts, self.prediction.squares)

    def complexity(self) -> float:
        """The negative logarithm of Occam's factor: what the evidence charges for the unknowns."""
        return self.posterior.penalty(self.vector) - self.laplace.log_volume()

    def log_evidence(self, inflation: Array) -> float:
        """The log marginal likelihood in Laplace's approximation, up to a constant.

        Fits that are compared must count the readings alike, so the caller gives κ.
        """
        return -self.complexity() - float((self.half_deviances / inflation).sum())

    @property
    def noise_level(self) -> float:
        """δ: one reading's deviation over max|u|."""
        levels = []
        for misfit, variance in zip(self.model.misfits, self.noise.variances, strict=True):
            unit = np.median(misfit.precision) ** -0.5 if misfit.is_calibrated else 1.0
            if peak := np.abs(misfit.values).max():
                levels.append(np.sqrt(variance) * unit / peak)
        return float(np.mean(levels))

    @property
    def residual_over_signal(self) -> float:
        """Both as root mean squares."""
        signal = np.average([each.signal for each in self.model.misfits], weights=self.model.counts)
        return self.residuals.rms / max(float(np.sqrt(signal)), 1e-300)

    @property
    def root_inflation(self) -> float:
        """The residuals' long waves over the noise's, in size; 1 if they agree."""
        if self.noise_level <= thresholds.EXACT_DATA:
            return 1.0
        seen = self.residuals.seen_inflation
        if self.noise.is_shared:
            expected = thresholds.ROOM_FOR_SHARED_NOISE * self.noise.shared_variances
            seen = seen * self.noise.variances / expected
        return float(np.sqrt(max(seen.max(), 1.0)))
