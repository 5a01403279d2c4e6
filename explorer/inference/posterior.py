"""The posterior density of the unknowns, for a given noise model and given priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.inference.noise import NoiseModel
from explorer.inference.priors import Pin, Prior
from explorer.model.forward_model import ForwardModel, Prediction
from explorer.model.jacobian import Jacobian
from explorer.model.parameters import Key
from explorer.support.arrays import Array

Curvatures = Mapping[Key, Any]  # each penalty's Hessian, without its α


@dataclass(frozen=True, eq=False)
class Posterior:
    """Its negative logarithm, up to a constant, is misfit + penalty:

        Φ(m) = Σᵢ rᵢᵀPrᵢ/(2κᵢsᵢ²) + Σₖ priorₖ(m) + pins(m),    rᵢ = Fᵢ(m) - zᵢ.

    It gives the value, the gradient and the Gauss-Newton Hessian of Φ, and never changes. The
    optimiser and the choice of s, κ and α are elsewhere, and make new ones.
    """

    model: ForwardModel
    noise: NoiseModel
    priors: Mapping[Key, Prior]
    pins: tuple[Pin, ...] = ()

    @property
    def alphas(self) -> dict[Key, float]:
        return {key: prior.alpha for key, prior in self.priors.items()}

    def with_alphas(self, alphas: Mapping[Key, float]) -> "Posterior":
        """Keys that it has no prior for are passed over."""
        priors = {
            key: replace(prior, alpha=alphas[key]) if key in alphas else prior
            for key, prior in self.priors.items()
        }
        return replace(self, priors=priors)

    def with_noise(self, **changes: Any) -> "Posterior":
        return replace(self, noise=replace(self.noise, **changes))

    def misfit(self, prediction: Prediction) -> float:
        return float(prediction.squares @ self.noise.weights / 2)

    def penalty(self, vector: Array) -> float:
        total = sum(prior.value(vector) for prior in self.priors.values())
        return float(total + sum(pin.value(vector) for pin in self.pins))

    def value(self, prediction: Prediction) -> float:
        return self.misfit(prediction) + self.penalty(prediction.vector)

    def penalty_gradient(self, vector: Array) -> Array:
        gradient = np.zeros(len(vector))
        for prior in self.priors.values():
            gradient[prior.part] += prior.gradient(vector)
        for pin in self.pins:
            gradient[pin.part] += pin.gradient(vector)
        return gradient

    def gradient(self, jacobian: Jacobian) -> Array:
        """Where the Jacobian was taken."""
        prediction = jacobian.prediction
        of_data = jacobian.vjp(prediction.residuals, self.noise.weights)
        return of_data + self.penalty_gradient(prediction.vector)

    def penalty_hessian_product(self, curvatures: Curvatures, step: Array) -> Array:
        product = np.zeros(len(step))
        for key, prior in self.priors.items():
            own = step[prior.part]
            product[prior.part] = prior.alpha * (curvatures[key] @ own) + prior.anchored(own)
        for pin in self.pins:
            product[pin.part] += pin.hessian_product(step)
        return product

    def hessian_product(self, jacobian: Jacobian, curvatures: Curvatures, step: Array) -> Array:
        """The caller brings the `curvatures`, since that of tv depends on the optimiser's path."""
        of_data = jacobian.vjp(jacobian.jvp(step), self.noise.weights)
        return of_data + self.penalty_hessian_product(curvatures, step)
