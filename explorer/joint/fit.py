"""The one record of a finished joint fit, and the Gaussian posterior that it stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.functions import DiscreteField
from explorer.forward.model import ForwardModel
from explorer.forward.parameters import Estimate, Key, Magnitudes, Parameter
from explorer.joint import thresholds
from explorer.joint.gauss_newton import approximated
from explorer.joint.noise import BaselineFit
from explorer.joint.posterior import Curvatures, LaggedHessians, NoiseModel
from explorer.joint.resolutions import Resolution, Resolutions
from explorer.joint.state import FitState
from explorer.joint.uncertainty import variances_at
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.records import Record
from explorer.survey.survey import Survey
from explorer.tikhonov.method import Request


@dataclass(frozen=True, eq=False, kw_only=True)
class Course:
    """How far a fit has come through knots and meshes, and what it has learnt on the way."""

    resolution: Resolution
    typical: Magnitudes  # the sizes on which its priors are based
    # Each field before and after the last knots were added.
    last_change: Mapping[str, tuple[DiscreteField, DiscreteField]] = field(default_factory=dict)
    was_refused_knots: bool = False
    is_hopeless: bool = False  # a strong pattern is left, and no lack of knots is its cause
    measured_error: list[Array] | None = None  # of the mesh at each reading, when last measured
    mesh_does_harm: bool = False
    coarse_checkpoint: "Fit | None" = None  # of a large fit: its last stage that was still quick
    # Of a warm start: the fit that chose the knots, so that small moves cannot add up unseen.
    origin: "Fit | None" = None

    def course(self, **changes: Any) -> dict[str, Any]:
        """Returns these fields alone, to hand them on between a climb and a finished fit."""
        return {each.name: getattr(self, each.name) for each in fields(Course)} | changes

    @property
    def mesh_error(self) -> list[Array] | None:
        """The mesh's error at each reading, if that could not be made harmless."""
        return self.measured_error if self.mesh_does_harm else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Course):
    """A finished fit, without its meshes and matrices and so small enough for every result.

    Verdicts, predictions, suggestions and warm starts all go on from this record. `state` builds
    the matrices again when they are first needed. The posterior is then N(m, C + Σ bbᵀ): Laplace's
    approximation with the covariance C, widened by the bias b from each known error of the model.
    """

    # What was asked.
    request: Request  # with the survey as it was fitted, and an empty memory
    checks_mesh: bool
    baseline: BaselineFit | None
    # What was found.
    nodes: int
    vector: Array  # its weights of boundary values hold for that mesh only
    estimate: Estimate
    alphas: Mapping[Key, float]
    noise: NoiseModel
    half_deviances: Array
    complexity: float
    has_pattern: bool  # in space, and so more knots were wanted
    # What its covariance is made from.
    curvatures: Curvatures
    has_reduced_basis: bool
    biases: Sequence[Array] = ()
    corrected_root: Array | None = None  # where an examination of the residuals has replaced C
    # What `verdicts.diagnostics` has seen in it.
    root_inflation: float = 1.0
    sees_space: bool = False  # its pattern is one in space, which a logger's drift would not make
    unexplained_share: float = 0.0  # the residuals beyond the noise, over the signal
    is_rough: bool = False  # a field could have used more knots
    conflicts: Sequence[str] = ()  # with a bound or a prior of the user's, each as a clause
    faults: Mapping[str, Record] = field(default_factory=dict)  # by the coefficient that they spoil
    # Two large parts, which only the copy that a session keeps for a warm start has.
    elements: Elements | None = None
    lagged: LaggedHessians = field(default_factory=LaggedHessians)

    @property
    def survey(self) -> Survey:
        return self.request.survey

    @property
    def quick(self) -> "Fit":
        """This fit or, if it is a large one, its last stage from which it is quick to go on."""
        return self.coarse_checkpoint or self

    def gain_over(self, other: "Fit", inflation: Array) -> float:
        """Returns the log Bayes factor of this fit over another of the same readings.

        That is its gain in log likelihood, with every κ readings counted as one, plus its gain in
        simplicity.
        """
        closer = (other.half_deviances - self.half_deviances) / inflation
        return float(closer.sum()) + other.complexity - self.complexity

    def rebuilt(self, model: ForwardModel) -> FitState:
        """Puts its answer, its α and its noise into that model, without taking a step."""
        is_alike = model.parameters.size == len(self.vector) and model.elements.size == self.nodes
        start = self.vector if is_alike else self.estimate
        state = FitState.first(model, self.request, self.typical, start).with_alphas(self.alphas)
        return state.with_noise(variances=self.noise.variances, own_inflation=self.noise.inflation)

    @lazy
    def state(self) -> FitState:
        """The fit with all its matrices. They stay with this record, so keep only a copy of it."""
        model = Resolutions(self.request, self.checks_mesh, self.baseline).model(self.resolution)
        model = model if self.has_reduced_basis else model.without_reduced_basis()
        return approximated(self.rebuilt(model), self.curvatures)

    @lazy
    def root(self) -> Array:
        """A matrix L such that LLᵀ is the covariance in the coarse space, with the biases."""
        laplace = self.state.laplace
        root = laplace.root if self.corrected_root is None else self.corrected_root
        return np.column_stack([root, *map(laplace.projected, self.biases)])

    def widening(self, constant: Parameter) -> float:
        """Returns a constant's variance over the one that Laplace's approximation alone gives."""
        row = self.root[self.state.model.coarse.constant_columns[constant.key]]
        return float(row @ row / self.state.laplace.variance_of(constant.key))

    def correlation(self) -> Array:
        """Returns the correlation matrix of the constants, with D and c as their logarithms."""
        rows = self.root[[each.first for each in self.state.model.coarse.constants]]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return np.clip(rows @ rows.T, -1, 1)

    def draws(self, count: int, seed: int, bands: Mapping[str, DiscreteField]) -> Array:
        """Draws vectors m + L·ξ from the posterior, one per row, for standard normal ξ.

        Each field's standard deviation is stretched to that of its band. A constant keeps its
        bounds by rejection, and a field by clipping.
        """
        parameters = self.state.parameters
        stretch = np.ones(parameters.size)
        for name, each in parameters.fields.items():
            stretch[each.part] = self._stretch(each, bands[name])
        bounded = [each.first for each in parameters.constants]
        vectors = np.empty((count, parameters.size))
        generator = np.random.default_rng(seed)
        for vector in vectors:
            for _ in range(thresholds.MOST_REJECTIONS):
                coarse = self.root @ generator.standard_normal(self.root.shape[1])
                vector[:] = self.state.vector + stretch * self.state.laplace.lifted(coarse)
                if (vector == parameters.clipped(vector))[bounded].all():
                    break
        return parameters.clipped(vectors)

    def _stretch(self, parameter: Parameter, band: DiscreteField) -> Array:
        """Returns the band over the posterior's standard deviation, around each spline.

        The band is the wider, since it also allows for a field that is rougher than its prior.
        """
        coarse = self.state.model.coarse[parameter.key]
        rows = self.root[coarse.part]
        points = parameter.splines.quadrature(2)[0]
        wanted = replace(band, region=None)(points)  # the splines reach beyond a round domain
        if parameter.is_logarithmic:
            wanted = wanted / parameter.field(self.state.vector)(points)
        own = variances_at(coarse.interpolation(points), rows @ rows.T)
        around = parameter.interpolation(points).T
        return np.sqrt(np.maximum((around @ wanted**2) / (around @ own), 1))
