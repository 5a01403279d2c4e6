"""The live state of a fit. Every step of the inference takes one and returns another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.forward.model import ForwardModel, Jacobian, Prediction
from explorer.forward.parameters import Estimate, Key, Magnitudes, Parameters, is_at
from explorer.joint import thresholds
from explorer.joint.laplace import Laplace
from explorer.joint.noise import Residuals
from explorer.joint.posterior import (
    LaggedHessians,
    Linearization,
    MatrixFree,
    NoiseModel,
    Posterior,
)
from explorer.joint.priors import Prior, depth_weights, priors_for, pseudo_data_for
from explorer.support.arrays import Array
from explorer.tikhonov.method import Request
from explorer.tikhonov.optimizers import Stop

_UNSTARTED = Stop(False, "it has not begun")


@dataclass(frozen=True, eq=False, kw_only=True)
class FitState:
    """A posterior, a point in it, and what has been worked out there. It never changes."""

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
        if any(request.penalty_of(name).weighted_on_splines for name in alphas):
            weightings = depth_weights(model, typical, vector)
        priors = priors_for(model, typical, request.penalty_of, alphas, weightings)
        pseudo_data = pseudo_data_for(model, typical, request)
        prediction = model.predict(vector)
        floor = thresholds.LEAST_NOISE * typical.reading_range
        noise = NoiseModel.of_residuals(model, prediction, floor)
        return cls(
            posterior=Posterior(model, noise, priors, pseudo_data), residuals=Residuals(prediction)
        )

    def moved_to(self, prediction: Prediction) -> "FitState":
        """Returns the state at another point of the same posterior."""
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
        """What the vector says, as functions and numbers that hold on any mesh."""
        return self.parameters.estimate(self.vector)

    @property
    def laplace(self) -> Laplace:
        """Laplace's approximation, which a state has once a step has been planned from it."""
        assert self.approximation is not None
        return self.approximation

    def coefficient(self, name: str) -> DiscreteField:
        return self.parameters.field(name, self.vector)

    def bias(self, errors: list[Array]) -> Array:
        """Returns -H⁻¹JᵀWe: how an error e of the model, given at every reading, moves the
        unknowns.

        H is the Hessian of Φ, J the Jacobian, and W holds the readings' weights.
        """
        jacobian = Jacobian(self.model, self.prediction)
        return -self.laplace.solve(jacobian.vjp(errors, self.noise.weights))

    def unconstrained_minimum(self) -> Array:
        """Returns the minimum that the linearised problem would have without its bounds."""
        if not self.is_on_a_bound.any():
            return self.vector
        return self.vector - self.laplace.solve(self.gradient())

    @property
    def is_on_a_bound(self) -> Array:
        """A mask of the unknowns that rest on a bound."""
        return is_at(self.vector, self.parameters.lower) | is_at(self.vector, self.parameters.upper)

    def gradient(self) -> Array:
        """Returns the gradient of Φ at its point."""
        linear = self.linearization or MatrixFree(Jacobian(self.model, self.prediction))
        of_data = linear.gradient(0 * self.vector, self.noise.weights)
        return of_data + self.posterior.penalty_gradient(self.vector)

    @property
    def half_deviances(self) -> Array:
        """Each experiment's negative log likelihood for κ = 1, up to a constant."""
        return self.noise.half_deviances(self.model.counts, self.prediction.squares)

    def complexity(self) -> float:
        """Returns the negative logarithm of Occam's factor: what the evidence charges for
        unknowns."""
        return self.posterior.penalty(self.vector) - self.laplace.log_volume()

    def log_evidence(self, inflation: Array) -> float:
        """Returns the log marginal likelihood in Laplace's approximation, up to a constant.

        That is the log likelihood at the best fit, less the complexity (MacKay, 1992). Fits that
        are compared must count the readings alike, so the caller gives κ.
        """
        return -self.complexity() - float((self.half_deviances / inflation).sum())

    @property
    def noise_level(self) -> float:
        """The relative noise δ: one reading's standard deviation over max|u|."""
        levels = []
        for misfit, variance in zip(self.model.misfits, self.noise.variances, strict=True):
            unit = np.median(misfit.precision) ** -0.5 if misfit.is_calibrated else 1.0
            sizes = np.abs(misfit.values)
            if misfit.assembly.gauges:  # only their weights put flows on the scale of levels
                unit, sizes = 1.0, sizes * np.sqrt(misfit.precision)
            if peak := sizes.max():
                levels.append(np.sqrt(variance) * unit / peak)
        return float(np.mean(levels))

    @property
    def residual_over_signal(self) -> float:
        """The root mean square of the residuals, over that of the signal."""
        signal = np.average([each.signal for each in self.model.misfits], weights=self.model.counts)
        return self.residuals.rms / max(float(np.sqrt(signal)), 1e-300)

    @property
    def root_inflation(self) -> float:
        """√κ, the root of the variance inflation that the residuals show beyond the noise model's.

        It is the size of their long waves over that of the noise's. So it is 1 for white residuals,
        and more where they form a pattern.
        """
        if self.noise_level <= thresholds.EXACT_DATA:
            return 1.0
        seen = self.residuals.seen_inflation
        if self.noise.is_shared:
            expected = thresholds.MARGIN_ON_SHARED_NOISE * self.noise.shared_variances
            seen = seen * self.noise.variances / expected
        return float(np.sqrt(max(seen.max(), 1.0)))


def log_evidences(states: Sequence[FitState]) -> Array:
    """Returns the log evidence of several descriptions of the same readings.

    All count the readings by the κ of the closest fit. A worse model's own errors would pass for
    correlated noise, and excuse it.
    """
    inflation = min(states, key=lambda each: each.half_deviances.sum()).residuals.inflation
    return np.array([each.log_evidence(inflation) for each in states])
