"""Laplace's approximation: the posterior as a Gaussian whose precision is the Hessian of Φ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from explorer.fem.dense import DenseFactor
from explorer.inference.coarse_space import CoarseSpace, Complement
from explorer.inference.posterior import Curvatures, Posterior
from explorer.inference.priors import Prior
from explorer.model.hessians import Hessian, weighted_sum
from explorer.model.parameters import Key
from explorer.support.arrays import Array, Sparse, dense
from explorer.support.lazy import lazy

_MOST_KEPT_COLUMNS = 1500


@dataclass(frozen=True, eq=False, kw_only=True)
class _Block:
    """One prior's precision, in the coarse space."""

    alpha: float
    curvature: Any
    place: slice
    penalty: Array
    anchor: Array
    pin: Array | float
    complement: Complement | None = None


class Laplace:
    """The covariance is C = (Σᵢ JᵢᵀPJᵢ/(κᵢsᵢ²) + Σₖ αₖRₖ + anchors)⁻¹.

    It and the other matrices are in the model's coarse space. A field with few weights is its own
    coarse space, and for it nothing is lost.
    """

    def __init__(
        self,
        posterior: Posterior,
        vector: Array,
        hessians: Sequence[Hessian],
        curvatures: Curvatures,
        earlier: "Laplace | None" = None,
    ) -> None:
        """Around `vector`, with JᵀPJ of each experiment. Parts of `earlier` are used again."""
        self.vector = vector
        self.parameters = posterior.model.parameters
        self.coarse = posterior.model.coarse
        self.coarsened = posterior.model.coarsened
        self._priors = posterior.priors
        self._pins = posterior.pins
        self.curvatures = curvatures
        self._spaces: dict[Key, CoarseSpace] = earlier._spaces if earlier else self._coarse_spaces()
        self.of_data = weighted_sum(hessians, posterior.noise.weights)  # with the pin
        self._blocks: dict[Key, _Block] = {}
        for key, prior in self._priors.items():
            block = earlier._blocks[key] if earlier else None
            if not (block and block.alpha == prior.alpha and block.curvature is curvatures[key]):
                block = self._block(key, prior, curvatures[key])
            self._blocks[key] = block
            self.of_data[block.place, block.place] += block.pin
        self._factor = DenseFactor(self.hessian())
        self._columns: dict[int, Array] = {}

    def _coarse_spaces(self) -> dict[Key, CoarseSpace]:
        return {
            key: CoarseSpace(self.parameters[key].splines, self.coarse[key].splines)
            for key in self.coarsened
        }

    def _block(self, key: Key, prior: Prior, curvature: Any) -> _Block:
        own = [each.rows.T @ each.rows for each in self._pins if each.part == prior.part]
        pin = sum(own[1:], own[0]) if own else None
        if key not in self._spaces:
            first = self._coarse_column(prior.part.start)
            return _Block(
                alpha=prior.alpha,
                curvature=curvature,
                place=slice(first, first + len(prior.centre)),
                penalty=prior.alpha * dense(curvature),
                anchor=prior.anchor,
                pin=0.0 if pin is None else dense(pin),
            )
        space = self._spaces[key]
        matrix = sparse.csr_array(prior.alpha * curvature)
        complement = free = Complement(space, matrix, prior.penalty.order)
        if pin is not None:  # it holds the complement too
            complement = Complement(space, (matrix + pin).tocsr(), prior.penalty.order)
        tilts = free.restricted(prior.tilts.T)[0]
        of_mean = space.mass * (prior.of_mean.sum() / space.mass.sum())
        return _Block(
            alpha=prior.alpha,
            curvature=curvature,
            place=self.coarse[key].part,
            penalty=free.precision,
            anchor=of_mean + prior.tilt_weight * tilts @ tilts.T,
            pin=0.0 if pin is None else complement.precision - free.precision,
            complement=complement,
        )

    def _coarse_column(self, column: int) -> int:
        """Of an unknown that is not coarsened itself."""
        before = [key for key in self.coarsened if self.parameters[key].first < column]
        return column - sum(
            self.parameters[k].basis.size - self.coarse[k].basis.size for k in before
        )

    def place(self, key: Key) -> slice:
        return self._blocks[key].place

    def prior_precision(self, key: Key) -> Array:
        return self._blocks[key].penalty + self._blocks[key].anchor

    def hessian(self) -> Array:
        hessian = self.of_data.copy()
        for key, block in self._blocks.items():
            hessian[block.place, block.place] += self.prior_precision(key)
        return hessian

    def of_priors(self) -> Array:
        """All of the Hessian that does not come from the readings."""
        precision = np.zeros_like(self.of_data)
        for key, block in self._blocks.items():
            precision[block.place, block.place] = self.prior_precision(key) + block.pin
        return precision

    @lazy
    def covariance(self) -> Array:
        return self._factor.inverse()

    def covariance_of(self, key: Key) -> Array:
        return self.covariance[self.place(key), self.place(key)]

    def variance_of(self, key: Key) -> float:
        """Of a constant, or of its logarithm."""
        return float(np.diagonal(self.covariance)[self.coarse.constant_columns[key]])

    def at(self, name: str, points: Array) -> tuple[Sparse | Array, Array | float]:
        """A field's values by its coarse weights, and the variance of its complement."""
        values = self.parameters[name].interpolation(points)
        complement = self._blocks[name].complement
        return (values, 0.0) if complement is None else complement.at(values)

    def in_coarse_space(self, key: Key, weights: Array) -> Array:
        return self._spaces[key].project(weights) if key in self._spaces else weights

    def on_coarse_space(self, functional: Array) -> Array:
        """What a functional of all unknowns is on changes that lie in the coarse space."""
        found = np.empty(self.coarse.size)
        for key, block in self._blocks.items():
            own = functional[self._priors[key].part]
            found[block.place] = self._spaces[key].lift.transposed(own) if block.complement else own
        return found

    def solve(self, right: Array) -> Array:
        """By the Hessian of all unknowns, for a vector or for one per column."""
        if not self._spaces:
            return self._factor.solve(right)
        loads = np.empty((self.coarse.size, *right.shape[1:]))
        halves = {}
        for key, block in self._blocks.items():
            own = right[self._priors[key].part]
            halves[key] = block.complement.restricted(own) if block.complement else (own, own)
            loads[block.place] = halves[key][0]
        coarse = self._factor.solve(loads)
        found = 0 * right
        for key, block in self._blocks.items():
            own = coarse[block.place]
            if block.complement:
                own = block.complement.extended(own, *halves[key])
            found[self._priors[key].part] = own
        return found

    def columns(self, chosen: Array) -> Array:
        """Of the covariance of all unknowns. An active set asks for nearly the same ones again."""
        if not self._spaces:
            return self.covariance[:, chosen]
        known = self._columns
        if len(known) > _MOST_KEPT_COLUMNS:
            known = self._columns = {k: known[k].copy() for k in chosen if k in known}
        if new := [each for each in chosen if each not in known]:
            units = np.zeros((self.parameters.size, len(new)))
            units[new, np.arange(len(new))] = 1
            known |= zip(new, np.ascontiguousarray(self.solve(units).T), strict=True)
        return np.array([known[each] for each in chosen]).T

    def coloured(self, white: Array) -> Array:
        """From white noise, deviations with the covariance C."""
        return self._factor.coloured(white)

    def lifted(self, coarse: Array) -> Array:
        """A vector of the coarse space, in all unknowns."""
        whole = np.zeros(self.parameters.size)
        for key, block in self._blocks.items():
            own = coarse[block.place]
            whole[self._priors[key].part] = self._spaces[key].lift(own) if block.complement else own
        return whole

    def projected(self, whole: Array) -> Array:
        """The nearest vector of the coarse space."""
        coarse = np.zeros(self.coarse.size)
        for key, block in self._blocks.items():
            coarse[block.place] = self.in_coarse_space(key, whole[self._priors[key].part])
        return coarse

    def degrees_of_freedom(self, key: Key) -> float:
        """The effective ones, γ = rank R - tr(C·αR): the penalised directions that data decide."""
        prior = self._priors[key]
        penalty = self._blocks[key].penalty
        undecided = float(np.vdot(self.covariance_of(key), penalty))
        undecided += len(prior.centre) - len(penalty)
        return max(prior.rank - undecided, 0.0)

    def log_volume(self) -> float:
        """Of the posterior over that of the prior: ½·log det(prior precision·C)."""
        priors = (DenseFactor(e.penalty + e.anchor + e.pin) for e in self._blocks.values())
        return (sum(each.log_determinant for each in priors) - self._factor.log_determinant) / 2
