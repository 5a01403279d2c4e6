"""Laplace's approximation: the posterior as a Gaussian whose precision is the Hessian of Φ.

Data see only the smooth part of a field: its projection c = Qm on a few splines. So the Hessian
is close to R + QᵀHQ, for the prior's sparse precision R and a small dense H. Then c has the prior
precision (QR⁻¹Qᵀ)⁻¹, and the complement of m is as the prior has it. That errs towards wider bands.

Without a known source it leaves u as it is. With u = 0 on the boundary it divides u, and so leaves
σu as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from explorer.fem.solvers import DenseFactor, Factorizer
from explorer.fem.splines import SplineProjection, Splines
from explorer.forward.model import ForwardModel
from explorer.forward.parameters import Key
from explorer.forward.simulation import Hessian, weighted_sum
from explorer.joint import thresholds
from explorer.joint.posterior import Curvatures, Posterior
from explorer.joint.priors import Prior
from explorer.support.arrays import Array, Sparse, dense
from explorer.support.caching import lazy
from explorer.support.errors import SolverError
from explorer.survey.survey import OBSERVABLES

_CHUNK = 1000  # points
_SHIFT_WAVE = 1 / 32  # of the coarse space's wavenumber


class CoarseSpace:
    """What is the same for every α."""

    def __init__(self, fine: Splines, coarse: Splines) -> None:
        self.ratio = coarse.intervals / fine.intervals
        self.project = SplineProjection(fine, coarse)
        self.lift = SplineProjection(coarse, fine)
        self.fine_mass = fine.roughness(0)
        self.mass = coarse.roughness(0).toarray()
        self.factorizer = Factorizer(self.fine_mass, np.ones(fine.size, bool))
        self.rows = np.repeat(np.arange(fine.size), np.diff(self.fine_mass.indptr))


class Complement:
    """Of one coarse space, under the prior precision `matrix`. `precision` is that of c."""

    def __init__(self, space: CoarseSpace, matrix: Sparse, order: int) -> None:
        self._project = space.project
        mass = space.fine_mass
        # The penalty ignores a tilt. This shift mends that, and is taken off c's precision again.
        shift = np.quantile(matrix.diagonal() / mass.diagonal(), 0.1)
        shift *= (_SHIFT_WAVE * space.ratio) ** (2 * order)
        entries = np.ravel(matrix[space.rows, mass.indices]) + shift * mass.data
        self._solve = space.factorizer.factorize(entries, _CHUNK)
        covariance = self._project(self._solve(self._project.transposed_matrix))
        self._shifted = DenseFactor(covariance).inverse()
        self.precision = self._shifted - shift * space.mass

    def restricted(self, loads: Array) -> tuple[Array, Array]:
        """Functionals of the field, one per column, as those of c; and R⁻¹·loads."""
        alone = self._solve(loads)
        return self._shifted @ self._project(alone), alone

    def extended(self, coarse: Array, restricted: Array, alone: Array) -> Array:
        """The field that has this c. The other two are what `restricted` gave."""
        return alone + self._solve(self._project.transposed(self._shifted @ coarse - restricted))

    def at(self, values: Sparse) -> tuple[Array, Array]:
        """For rows that evaluate the field: their rows for c, and the complement's variances."""
        rows = []
        variances = []
        for first in range(0, values.shape[0], _CHUNK):
            chunk = values[first : first + _CHUNK]
            restricted, alone = self.restricted(chunk.T.toarray())
            of_coarse = (restricted * self._project(alone)).sum(axis=0)
            rows.append(restricted.T)
            variances.append(chunk.multiply(alone.T).sum(axis=1) - of_coarse)
        return np.vstack(rows), np.maximum(np.concatenate(variances), 0)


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

    @property
    def root(self) -> Array:
        """A matrix L with LLᵀ = C."""
        return self.coloured(np.eye(self.coarse.size))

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


def _powers(model: ForwardModel) -> tuple[Array, Array]:
    """For each unknown: the power of the factor that it takes on, and whether it is a logarithm."""
    divides_u = bool(OBSERVABLES[model.survey.observed].coefficients)
    of_role = {"coefficient": 1, "entries": 1, "storage": 1, "resistance": -1} | (
        {"level": -1} if divides_u else {"load": 1}
    )
    powers = np.zeros(model.parameters.size)
    is_logarithm = np.zeros(model.parameters.size, bool)
    for parameter in model.parameters.values():
        powers[parameter.part] = of_role.get(parameter.role, 0)
        is_logarithm[parameter.part] = parameter.is_logarithmic
    return powers, is_logarithm


def scaled(model: ForwardModel, vector: Array, factor: float) -> Array:
    powers, is_logarithm = _powers(model)
    return np.where(is_logarithm, vector + powers * np.log(factor), vector * factor**powers)


def is_unseen(model: ForwardModel, vector: Array) -> bool:
    """Tried with factors so large that the units cannot hide a source."""
    size = max(np.abs(each.values).max() for each in model.misfits)
    try:
        usual, *others = (
            np.concatenate(model.residuals_at(scaled(model, vector, factor)))
            for factor in (1, *thresholds.TRIED_SCALES)
        )
    except SolverError:
        return False
    rounding = thresholds.SCALE_ROUNDING * (size + np.abs(usual).max())
    return bool(np.abs(others - usual).max() < rounding)


def scale_deviation(model: ForwardModel, laplace: Laplace) -> float:
    """Of the factor's logarithm, by the data and known values on the boundary alone.

    The posterior will not do: σ's penalty grows with the factor, and so seems to hold it.
    """
    if "D" not in model.parameters or "sigma" not in model.parameters.fields:
        return 0.0
    powers, is_logarithm = _powers(model)
    coarse = laplace.projected(np.where(is_logarithm, powers, powers * laplace.vector))
    information = max(float(coarse @ laplace.of_data @ coarse), 0)
    return float((information + thresholds.UNSEEN_SCALE**-2) ** -0.5)


def scale_correction(posterior: Posterior, laplace: Laplace) -> Array:
    """A gradient, with which σ's penalty acts on σ over its mean.

    Else shrinking all coefficients would lower the penalty, though σ got no smoother. That
    matters where σu is read, or where the data hold the scale loosely.
    """
    model = posterior.model
    correction = np.zeros(model.parameters.size)
    is_loose = model.reads_sigma or scale_deviation(model, laplace) > thresholds.LOOSE_SCALE
    if is_loose and "sigma" in model.parameters.fields:
        prior = posterior.priors["sigma"]
        weights = laplace.vector[prior.part]
        mass = prior.of_mean @ np.ones(len(weights))
        pull = prior.alpha * prior.penalty.gradient(weights) @ weights
        correction[prior.part] = -pull * mass / max(mass @ weights, 1e-300)
    return correction
