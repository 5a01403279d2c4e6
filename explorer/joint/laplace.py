"""Laplace's approximation: the posterior as a Gaussian whose precision is the Hessian of Φ.

Data see only the smooth part of a field: its projection c = Qm on a few splines, which make up the
coarse space. So the Hessian is close to R + QᵀHQ, for the prior's sparse precision R and a small
dense H. Then c has the prior precision (QR⁻¹Qᵀ)⁻¹, and the complement of m is as the prior has it.
That errs towards wider bands.

The last functions deal with a common factor of D, σ and c, which the data may be unable to see.
Without a known source, that factor leaves u as it is. With u = 0 on the boundary it divides u, and
so leaves σu as it is.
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

_MOST_KEPT_COLUMNS = 1500


class CoarseSpace:
    """The maps between a field's splines and its few coarse ones, which are the same for every
    α."""

    def __init__(self, fine: Splines, coarse: Splines) -> None:
        self.ratio = coarse.intervals / fine.intervals
        self.project = SplineProjection(fine, coarse)
        self.lift = SplineProjection(coarse, fine)
        self.fine_mass = fine.roughness(0)
        self.mass = coarse.roughness(0).toarray()
        self.factorizer = Factorizer(self.fine_mass, np.ones(fine.size, bool))
        self.rows = np.repeat(np.arange(fine.size), np.diff(self.fine_mass.indptr))


class Complement:
    """The part of a field beyond its coarse space, under the prior precision R = `matrix`.

    `precision` is the prior precision (QR⁻¹Qᵀ)⁻¹ of the coarse part c.
    """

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
        """Turns functionals of the field, one per column, into those of c.

        It also returns R⁻¹·loads.
        """
        alone = self._solve(loads)
        return self._shifted @ self._project(alone), alone

    def extended(self, coarse: Array, restricted: Array, alone: Array) -> Array:
        """Returns the field that has this c. The other two arguments are what `restricted` gave."""
        return alone + self._solve(self._project.transposed(self._shifted @ coarse - restricted))

    def at(self, values: Sparse) -> tuple[Array, Array]:
        """Turns rows that evaluate the field into rows for c, and gives the complement's
        variances."""
        rows = []
        variances = []
        for first in range(0, values.shape[0], _CHUNK):
            chunk = values[first : first + _CHUNK]
            restricted, alone = self.restricted(chunk.T.toarray())
            of_coarse = (restricted * self._project(alone)).sum(axis=0)
            rows.append(restricted.T)
            variances.append(chunk.multiply(alone.T).sum(axis=1) - of_coarse)
        return np.vstack(rows), np.maximum(np.concatenate(variances), 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Block:
    """One prior's precision in the coarse space, with its `place` in the Hessian."""

    alpha: float
    curvature: Any
    place: slice
    penalty: Array
    weak_precision: Array
    pseudo: Array | float
    complement: Complement | None = None


class Laplace:
    """The Gaussian with the covariance C = (Σᵢ JᵢᵀPJᵢ/(κᵢsᵢ²) + Σₖ αₖRₖ + weak priors)⁻¹.

    C and the other matrices are in the model's coarse space. A field with few spline coefficients
    is its own coarse space, and for it nothing is lost. `of_data` is the first sum, together with
    any pseudo-observations.
    """

    def __init__(
        self,
        posterior: Posterior,
        vector: Array,
        hessians: Sequence[Hessian],
        curvatures: Curvatures,
        earlier: "Laplace | None" = None,
    ) -> None:
        """`hessians` has JᵀPJ of each experiment at `vector`. Parts of `earlier` are used again."""
        self.vector = vector
        self.parameters = posterior.model.parameters
        self.coarse = posterior.model.coarse
        self.coarsened = posterior.model.coarsened
        self._priors = posterior.priors
        self._in_order = sorted(self._priors.items(), key=lambda item: item[1].part.start)
        self._pseudo_data = posterior.pseudo_data
        self.curvatures = curvatures
        self._spaces: dict[Key, CoarseSpace] = earlier._spaces if earlier else {}
        for name in self.coarsened if earlier is None else ():
            fine = self.parameters[name].splines
            self._spaces[name] = CoarseSpace(fine, self.coarse[name].splines)
        self.of_data = weighted_sum(hessians, posterior.noise.weights)  # with the pseudo
        self._blocks: dict[Key, _Block] = {}
        for key, prior in self._priors.items():
            block = earlier._blocks[key] if earlier else None
            if not (block and block.alpha == prior.alpha and block.curvature is curvatures[key]):
                block = self._block(key, prior, curvatures[key])
            self._blocks[key] = block
            self.of_data[block.place, block.place] += block.pseudo
        self._factor = DenseFactor(self.hessian())
        self._columns: dict[int, Array] = {}

    def _block(self, key: Key, prior: Prior, curvature: Any) -> _Block:
        """Writes one prior, with its pseudo-observations, as a precision in the coarse space."""
        own = [each.rows.T @ each.rows for each in self._pseudo_data if each.part == prior.part]
        pseudo = sum(own[1:], own[0]) if own else None
        if key not in self._spaces:
            before = [k for k in self.coarsened if self.parameters[k].first < prior.part.start]
            saved = sum(self.parameters[k].basis.size - self.coarse[k].basis.size for k in before)
            first = prior.part.start - saved
            return _Block(
                alpha=prior.alpha,
                curvature=curvature,
                place=slice(first, first + len(prior.centre)),
                penalty=prior.alpha * dense(curvature),
                weak_precision=prior.weak_precision,
                pseudo=0.0 if pseudo is None else dense(pseudo),
            )
        space = self._spaces[key]
        matrix = sparse.csr_array(prior.alpha * curvature)
        complement = free = Complement(space, matrix, prior.penalty.order)
        if pseudo is not None:  # it holds the complement too
            complement = Complement(space, (matrix + pseudo).tocsr(), prior.penalty.order)
        tilts = free.restricted(prior.tilts.T)[0]
        of_mean = space.mass * (prior.of_mean.sum() / space.mass.sum())
        return _Block(
            alpha=prior.alpha,
            curvature=curvature,
            place=self.coarse[key].part,
            penalty=free.precision,
            weak_precision=of_mean + prior.tilt_weight * tilts @ tilts.T,
            pseudo=0.0 if pseudo is None else complement.precision - free.precision,
            complement=complement,
        )

    def place(self, key: Key) -> slice:
        """Returns the rows of the matrices that belong to one prior."""
        return self._blocks[key].place

    def prior_precision(self, key: Key) -> Array:
        return self._blocks[key].penalty + self._blocks[key].weak_precision

    def hessian(self) -> Array:
        """Returns C⁻¹."""
        hessian = self.of_data.copy()
        for key, block in self._blocks.items():
            hessian[block.place, block.place] += self.prior_precision(key)
        return hessian

    def of_priors(self) -> Array:
        """Returns all of the Hessian that does not come from the readings."""
        precision = np.zeros_like(self.of_data)
        for key, block in self._blocks.items():
            precision[block.place, block.place] = self.prior_precision(key) + block.pseudo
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
        """Returns the variance of a constant, or of its logarithm if that is what is fitted."""
        return float(np.diagonal(self.covariance)[self.coarse.constant_columns[key]])

    def at(self, name: str, points: Array) -> tuple[Sparse | Array, Array | float]:
        """Returns the matrix from a field's coarse part to its values, and its complement's
        variance."""
        values = self.parameters[name].interpolation(points)
        complement = self._blocks[name].complement
        return (values, 0.0) if complement is None else complement.at(values)

    def in_coarse_space(self, key: Key, weights: Array) -> Array:
        """Projects one prior's part of a vector on its coarse space."""
        return self._spaces[key].project(weights) if key in self._spaces else weights

    def projected(self, whole: Array) -> Array:
        """Returns the nearest vector of the coarse space."""
        parts = (self.in_coarse_space(key, whole[prior.part]) for key, prior in self._in_order)
        return np.concatenate([np.zeros(0), *parts])

    def lifted(self, coarse: Array) -> Array:
        """Writes a vector of the coarse space in all unknowns."""
        parts = {key: coarse[self.place(key)] for key, _ in self._in_order}
        parts |= {key: space.lift(parts[key]) for key, space in self._spaces.items()}
        return np.concatenate([np.zeros(0), *parts.values()])

    def on_coarse_space(self, functional: Array) -> Array:
        """Restricts a linear functional of all unknowns to changes in the coarse space."""
        parts = {key: functional[prior.part] for key, prior in self._in_order}
        parts |= {key: space.lift.transposed(parts[key]) for key, space in self._spaces.items()}
        return np.concatenate([*parts.values()])

    def solve(self, right: Array) -> Array:
        """Solves with the Hessian of all unknowns, for a vector or for one per column."""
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
        """Returns those columns of the covariance of all unknowns.

        It keeps them, since an active set method asks for nearly the same ones again.
        """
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
        """Turns white noise into deviations that have the covariance C."""
        return self._factor.coloured(white)

    def degrees_of_freedom(self, key: Key) -> float:
        """Returns the effective degrees of freedom γ = rank R - tr(C·αR) of one prior.

        They count the penalised directions that the data decide, and not the penalty.
        """
        prior = self._priors[key]
        penalty = self._blocks[key].penalty
        undecided = float(np.vdot(self.covariance_of(key), penalty))
        undecided += len(prior.centre) - len(penalty)
        return max(prior.rank - undecided, 0.0)

    def log_volume(self) -> float:
        """Returns ½·log det(prior precision·C): the log of the posterior's volume over the
        prior's."""
        priors = (
            DenseFactor(e.penalty + e.weak_precision + e.pseudo) for e in self._blocks.values()
        )
        return (sum(each.log_determinant for each in priors) - self._factor.log_determinant) / 2


def _powers(model: ForwardModel) -> tuple[Array, Array]:
    """Returns the power of the common factor that each unknown takes on, and which are
    logarithms."""
    divides_u = bool(OBSERVABLES[model.survey.observed].coefficients)
    of_role = {"coefficient": 1, "entries": 1, "storage": 1, "capacity": 1, "resistance": -1} | (
        {"level": -1} if divides_u else {"load": 1}
    )
    powers = np.zeros(model.parameters.size)
    is_logarithm = np.zeros(model.parameters.size, bool)
    for parameter in model.parameters.values():
        powers[parameter.part] = of_role.get(parameter.role, 0)
        is_logarithm[parameter.part] = parameter.is_logarithmic
    return powers, is_logarithm


def scaled(model: ForwardModel, vector: Array, factor: float) -> Array:
    """Multiplies D, σ and c by a common factor, and scales all that must go with them."""
    powers, is_logarithm = _powers(model)
    return np.where(is_logarithm, vector + powers * np.log(factor), vector * factor**powers)


def is_unseen(model: ForwardModel, vector: Array) -> bool:
    """Tells whether a common factor of the coefficients leaves every reading as it is.

    It tries factors so large that the units cannot hide a source.
    """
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
    """Returns the standard deviation of the common factor's logarithm.

    Only the data and known values on the boundary count for it. The posterior will not do: σ's
    penalty grows with the factor, and so seems to hold it.
    """
    if "D" not in model.parameters or "sigma" not in model.parameters.fields:
        return 0.0
    powers, is_logarithm = _powers(model)
    coarse = laplace.projected(np.where(is_logarithm, powers, powers * laplace.vector))
    information = max(float(coarse @ laplace.of_data @ coarse), 0)
    return float((information + thresholds.MEAN_SPREAD**-2) ** -0.5)


def scale_correction(posterior: Posterior, laplace: Laplace) -> Array:
    """Returns a term for the gradient, with which σ's penalty acts on σ over its mean.

    Else shrinking all coefficients would lower the penalty, though σ got no smoother. That matters
    where σu is read, or where the data hold the scale loosely.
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
