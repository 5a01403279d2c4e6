"""The posterior density of the unknowns, for a given noise model and given priors.

A small problem has its normal equations as matrices. A large one has only products with the
Jacobian, which are exact, and approximate Hessians, which precondition them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.forward.model import ForwardModel, Jacobian, Prediction
from explorer.forward.parameters import Key
from explorer.forward.simulation import Hessian
from explorer.joint.priors import Prior, PseudoObservation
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
        """Takes each experiment's mean square residual for its s², as a first guess.

        No reading is taken to be more precise than `floor`, or than its own std.
        """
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
        """The κ of each experiment: its own, or that of shared noise if this is larger."""
        return np.maximum(self.own_inflation, self.shared_variances / self.variances)

    @property
    def weights(self) -> Array:
        """1/(κs²), by which each experiment's sum of squares enters the misfit."""
        return 1 / (self.variances * self.inflation)

    def half_deviances(self, counts: Array, squares: Array) -> Array:
        """Returns (n·log s² + rᵀPr/s²)/2 for each experiment.

        That is its negative log likelihood for κ = 1, up to a constant, and so half of its
        deviance.
        """
        return (counts * np.log(self.variances) + squares / self.variances) / 2


Curvatures = Mapping[Key, Any]  # each penalty's Hessian, without its α


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior density of the unknowns m, by its negative logarithm Φ = misfit + penalty.

        Φ(m) = Σᵢ rᵢᵀPrᵢ/(2κᵢsᵢ²) + Σₖ priorₖ(m) + pseudo-observations(m),    rᵢ = Fᵢ(m) - zᵢ.

    So its maximum is the minimum of a Tikhonov functional. It gives the value, the gradient and the
    Gauss-Newton Hessian of Φ, and never changes. The optimiser and the choice of s, κ and α are
    elsewhere, and make new ones.
    """

    model: ForwardModel
    noise: NoiseModel
    priors: Mapping[Key, Prior]
    pseudo_data: tuple[PseudoObservation, ...] = ()

    @property
    def alphas(self) -> dict[Key, float]:
        return {key: prior.alpha for key, prior in self.priors.items()}

    def with_alphas(self, alphas: Mapping[Key, float]) -> "Posterior":
        """Sets the regularisation parameters. Keys that it has no prior for are passed over."""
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
        return float(total + sum(pseudo.value(vector) for pseudo in self.pseudo_data))

    def value(self, prediction: Prediction) -> float:
        return self.misfit(prediction) + self.penalty(prediction.vector)

    def penalty_gradient(self, vector: Array) -> Array:
        gradient = np.zeros(len(vector))
        for prior in self.priors.values():
            gradient[prior.part] += prior.gradient(vector)
        for pseudo in self.pseudo_data:
            gradient[pseudo.part] += pseudo.gradient(vector)
        return gradient

    def gradient(self, jacobian: Jacobian) -> Array:
        """Returns the gradient of Φ at the point where the Jacobian was taken."""
        prediction = jacobian.prediction
        of_data = jacobian.vjp(prediction.residuals, self.noise.weights)
        return of_data + self.penalty_gradient(prediction.vector)

    def penalty_hessian_product(self, curvatures: Curvatures, step: Array) -> Array:
        product = np.zeros(len(step))
        for key, prior in self.priors.items():
            own = step[prior.part]
            product[prior.part] = prior.alpha * (curvatures[key] @ own) + prior.weak_pull(own)
        for pseudo in self.pseudo_data:
            product[pseudo.part] += pseudo.hessian_product(step)
        return product

    def hessian_product(self, jacobian: Jacobian, curvatures: Curvatures, step: Array) -> Array:
        """Multiplies a step by the Gauss-Newton Hessian JᵀWJ + Σ αR.

        The caller brings the `curvatures` R, since that of total variation depends on the
        optimiser's path.
        """
        of_data = jacobian.vjp(jacobian.jvp(step), self.noise.weights)
        return of_data + self.penalty_hessian_product(curvatures, step)


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The linearised misfit as matrices: JᵀPJ and JᵀPr of each experiment."""

    hessians: Sequence[Hessian]
    gradients: Sequence[Array]

    def along(self, step: Array) -> tuple[Array, Array]:
        """Returns (J·step)ᵀPr and |J·step|² of each experiment."""
        return np.array(self.gradients) @ step, np.array([step @ (h @ step) for h in self.hessians])

    def gradient(self, step: Array, weights: Array) -> Array:
        """Returns Σ weight·JᵀP(r + J·step), with one weight for each experiment."""
        return weights @ np.array(self.after(step).gradients if step.any() else self.gradients)

    def after(self, step: Array) -> "NormalEquations":
        """Returns the equations after that step, if the model were linear."""
        pairs = zip(self.hessians, self.gradients, strict=True)
        return NormalEquations(self.hessians, [g + h @ step for h, g in pairs])


@dataclass(frozen=True, eq=False)
class MatrixFree:
    """The linearised misfit as products with the Jacobian.

    It has the methods of `NormalEquations`.
    """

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
