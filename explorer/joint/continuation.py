"""Depth weighting, as in Li and Oldenburg's inversions, for maps from electrodes.

Readings on the boundary see the cells beside it a hundred times better than the middle. An even
penalty therefore puts artefacts there, and pulls objects outwards. So it is weighted by the length
of the Jacobian's columns on the uniform medium, as a lasso standardises its regressors.

Coarse-to-fine continuation: from a start, through ever finer knots and meshes, to the answer.
"""

from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from explorer.fem.functions import DiscreteField
from explorer.fem.splines import Splines
from explorer.forward.model import ForwardModel
from explorer.forward.parameters import Estimate, Magnitudes, magnitudes_at
from explorer.forward.simulation import diagonal
from explorer.joint import thresholds
from explorer.joint.checkpoints import Checkpoint, LastChange, WarmStart
from explorer.joint.descent import Descent, descend
from explorer.joint.gauss_newton import approximated, curvatures_at, inheriting
from explorer.joint.laplace import is_unseen, scaled
from explorer.joint.noise import shared_variances, weighed_by_baseline
from explorer.joint.posterior import LaggedHessians, NoiseModel, Posterior
from explorer.joint.priors import pins_for, priors_for
from explorer.joint.residuals import rms, sharing_sensors
from explorer.joint.resolutions import (
    TOO_FINE,
    Resolutions,
    difference,
    digits_in_time,
    has_settled,
    is_harmless,
    spares_constants,
)
from explorer.joint.starts import best_constants, other_constants, scan, searched, turned
from explorer.joint.state import FitState
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.survey.anisotropy import ANGLE
from explorer.survey.survey import Survey
from explorer.survey.terms import Profile
from explorer.tikhonov.method import FitOptions, known_diffusion, known_potential
from explorer.tikhonov.penalties import Weighting


def depth_weights(model: ForwardModel, typical: Magnitudes, start: Array) -> dict[str, Weighting]:
    """For each field, unless a sensor reads anything but an electrode."""
    fields = model.parameters.fields
    if not fields or not model.survey.is_read_by_electrodes:
        return {}
    uniform = start.copy()
    constants = model.parameters.vector({name: typical.coefficients[name] for name in fields})
    for each in fields.values():
        uniform[each.part] = constants[each.part]
    equations = model.normal_equations(model.predict(uniform))
    lengths = np.sqrt(np.maximum(sum(diagonal(hessian) for hessian, _ in equations), 0))
    weights: dict[str, Weighting] = {}
    for name, each in model.coarse.fields.items():
        volumes = model.elements.quadrature_weights @ each.basis.matrix
        weights[name] = partial(
            _at, each.splines, _log_weights(each.splines, lengths[each.part], volumes)
        )
    return weights


def _log_weights(splines: Splines, lengths: Array, volumes: Array) -> Array:
    """Of each spline, with a mean of zero. One that is mostly outside takes its neighbour's."""
    is_inside = volumes > thresholds.SPLINE_INSIDE * volumes.max()
    densities = lengths[is_inside] / volumes[is_inside]
    mean = np.average(densities, weights=volumes[is_inside]) or 1.0
    logs = np.log(np.maximum(densities / mean, thresholds.LEAST_DEPTH_WEIGHT))
    logs -= np.average(logs, weights=volumes[is_inside])
    places = np.indices((splines.counts + splines.degree)[::-1]).reshape(splines.dimension, -1).T
    return logs[KDTree(places[is_inside]).query(places)[1]]


def _at(splines: Splines, logs: Array, points: Array) -> Array:
    return np.exp(splines.interpolation(points) @ logs)


Stage = Generator[FitState | None, None, None]  # None is only a chance to pause


def _is_stuck(coarse: FitState, fine: FitState) -> bool:
    """More knots have hardly lessened the residuals, or the long waves of their strong pattern."""
    is_faint = fine.residual_over_signal < thresholds.HOPELESS_FROM
    if is_faint or fine.pattern < thresholds.HOPELESS_PATTERN:
        return False
    squares = fine.prediction.squares.sum() / coarse.prediction.squares.sum()
    long_waves = squares * (fine.pattern / coarse.pattern) ** 2
    return min(squares, long_waves) > thresholds.HOPELESS_SHARE


class Continuation:
    """It holds the best `state` so far and its resolution. Each stage replaces those.

    A fit opens with one of `begin`, `go_on_from` and `resume`. Stages yield every iterate.
    """

    state: FitState
    _typical: Magnitudes

    def __init__(self, survey: Survey, options: FitOptions, checks_mesh: bool) -> None:
        """Without `checks_mesh`, meshes get a margin of safety in place of a measured error."""
        self._survey = survey
        self._options = options
        self.resolutions = Resolutions(survey, options, checks_mesh)
        self._resolution = self.resolutions.first
        self.last_change: LastChange = {}
        self.is_hopeless = False  # a strong pattern is left, and no lack of knots is its cause
        self._has_yielded = False
        self._was_refused_knots = False
        self._mesh_error: list[Array] | None = None  # as last measured
        self._origin: Checkpoint | None = None  # of the fit that this one goes on from
        self._modest: Checkpoint | None = None  # the last fit that is quick to go on from

    @classmethod
    def like(cls, end: Checkpoint, survey: Survey, options: FitOptions) -> "Continuation":
        """For that fit's survey, or one that assumes less."""
        continuation = cls(survey, replace(options, finest_h=end.finest_h), end.checks_mesh)
        continuation._adopt(end)
        return continuation

    def _adopt(self, end: Checkpoint) -> None:
        self.resolutions.reach = end.reach
        self.resolutions.values = end.mesh_values
        self._typical = end.typical

    @property
    def is_warm(self) -> bool:
        return self._origin is not None

    @property
    def has_unknowns(self) -> bool:
        resolutions = self.resolutions
        return bool(self._survey.unknown or resolutions.build(resolutions.rough).parameters.size)

    # Openings

    def begin(self, coarse: Mapping[str, DiscreteField] | None) -> Stage:
        """From `coarse` coefficients and a field u, or else from the best constants."""
        estimate = Estimate() if coarse else (yield from self._fit_constants())
        model = self.resolutions.model(self._resolution)
        if coarse:
            estimate |= {name: coarse[name] for name in self._survey.unknown}
            estimate |= {key: coarse["u"] for key in model.parameters if isinstance(key, Profile)}
            self._typical = magnitudes_at(self._survey, estimate)
        self.state = yield from self._descend(self._start(model, estimate))

    def _fit_constants(self) -> Generator[FitState | None, None, Estimate]:
        model = self.resolutions.model(self.resolutions.rough)
        guesses = model.parameters.guesses
        near = {key: each for key, each in self._options.near.items() if key in model.parameters}
        found = yield from searched(model, guesses(True) | near)
        state = yield from self._rough_fit(model, best_constants(found))
        if not near and guesses(True) != guesses(False):
            # From a start that is decades off, the readings may look like noise. Near one, the
            # start chooses among equal minima.
            with suppress(InputError):
                found = yield from searched(model, guesses(False))
                state = yield from self._better(state, best_constants(found))
        for start in turned(model, state.estimate):
            state = yield from self._better(state, start)
        if not (near or self.resolutions.fields) and self._may_be_a_wrong_minimum(state):
            with suppress(InputError):
                for start in (yield from other_constants(found)):
                    state = yield from self._better(state, start)
        estimate = model.parameters.estimate(self._with_a_scale(model, state.vector))
        if ANGLE in model.parameters and model.parameters[ANGLE].sought is None:
            estimate[ANGLE] = float(state.vector[model.parameters[ANGLE].first] % 180)
        self._typical = magnitudes_at(self._survey, estimate)
        self.resolutions.reach = thresholds.REACH_ON_THE_PLANE * self._typical.influence
        self.resolutions.values = model.parameters.own_values(state.vector)
        return estimate

    def _may_be_a_wrong_minimum(self, state: FitState) -> bool:
        if self._options.max_iterations is not None:
            return False
        share = thresholds.POOR_FIT
        if state.parameters.with_role("storage"):
            share = thresholds.POOR_FIT_WITH_STORAGE
        is_poor = state.residual_over_signal > share and state.pattern > 1
        return is_poor or not state.stop.converged or bool(state.is_on_a_bound.any())

    def _better(
        self, state: FitState, start: Estimate
    ) -> Generator[FitState | None, None, FitState]:
        """The fit from that start, if it is decisively better."""
        with suppress(SolverError):
            other = yield from self._rough_fit(state.model, start)
            gains = (state.deviances - other.deviances) / other.residuals.inflation
            return other if gains.sum() > thresholds.OVERRULES_A_START else state
        return state

    def _rough_fit(
        self, model: ForwardModel, estimate: Estimate
    ) -> Generator[FitState | None, None, FitState]:
        self._typical = magnitudes_at(self._survey, estimate)
        limit = int(
            min(self._options.max_iterations or np.inf, thresholds.ITERATIONS_FOR_CONSTANTS)
        )
        if model.is_varying:
            estimate = yield from scan(
                model, estimate, lambda held, start: self._descend(self._start(held, start), limit)
            )
            return (yield from self._descend(self._start(model, estimate)))
        return (yield from self._descend(self._start(model, estimate), limit))

    def _with_a_scale(self, model: ForwardModel, constants: Array) -> Array:
        """Where only D or σ on the boundary fixes it, the fit must start near that."""
        options, fields = self._options, self.resolutions.fields
        if options.D_boundary is not None and "D" in fields:
            points = model.elements.points[model.elements.boundary]
            wanted = known_diffusion(options.D_boundary, points).mean()
            found = np.exp(constants[model.parameters["D"].first])
        elif options.sigma_boundary is not None and "sigma" in fields:
            points = model.elements.points[model.elements.boundary]
            wanted = known_potential(options.sigma_boundary, points).mean()
            found = constants[model.parameters["sigma"].first]
        else:
            return constants
        if wanted > 0 and found > 0 and is_unseen(model, constants):
            return scaled(model, constants, wanted / found)
        return constants

    def go_on_from(self, warm: WarmStart) -> Generator[FitState, None, bool]:
        """Returns whether that fit's resolution suits these data too."""
        last = warm.last
        self._adopt(last)
        self._resolution = last.resolution
        self.resolutions.known_elements = warm.elements
        model = self.resolutions.model(last.resolution)
        if model.parameters.size != len(last.vector) or model.elements is not warm.elements:
            return False
        state = self._start(model, last.vector)
        if len(state.priors) != len(last.alphas) or not warm.origin.is_within_reach(state):
            return False
        # By order, since the keys of profiles belong to one survey.
        pairs = zip(state.priors.items(), last.alphas.values(), strict=True)
        state = state.with_alphas({key: alpha for (key, prior), alpha in pairs if prior.automatic})
        self._origin = warm.origin
        self._was_refused_knots = warm.was_refused_knots
        self.last_change = warm.last_change
        self._mesh_error = warm.mesh_error
        state = inheriting(state, warm.lagged)
        self.state = yield from self._descend(state, thresholds.WARM_ITERATIONS)
        return self.state.stop.converged and warm.origin.is_like(self.state, self._has_pattern)

    def resume(self, end: Checkpoint, start: Estimate, limit: int, afresh: bool) -> Stage:
        """On that fit's mesh and knots, from its answer with `start` put in.

        `afresh` first fits at the lowest resolution from constants, since that fit's fields may
        have bent themselves to what this survey no longer assumes.
        """
        first = self._resolution
        self._resolution = replace(end.resolution, knots={**first.knots, **end.resolution.knots})
        estimate = dict(end.estimate)
        if afresh:
            estimate |= {name: end.typical.coefficients[name] for name in self._survey.unknown}
        model = self.resolutions.model(first if afresh else self._resolution)
        state = self._start(model, estimate | start)
        state = state.with_noise(shared_variances=end.noise.shared_variances)
        if afresh:
            self.state = yield from self._descend(state, 2 * limit)
            state = self._moved_to(self.resolutions.model(self._resolution))
        else:
            state = state.with_alphas(end.alphas)
        self.state = yield from self._descend(state, limit)

    def restored(self, end: Checkpoint) -> FitState:
        """That fit again, without a step, and on a mesh that only its knots need."""
        resolution = replace(end.resolution, refinements=0, coarse_knots={})
        self.resolutions.is_radial = False  # a source may be tried anywhere
        may_be_linear = self._survey.domain.dimension > 1 and bool(self.resolutions.fields)
        model = self.resolutions.model(resolution, degree=1 if may_be_linear else None)
        state = self.rebuilt(end, model.without_reduced_basis())
        return approximated(state, curvatures_at(state))

    def rebuilt(self, end: Checkpoint, model: ForwardModel) -> FitState:
        """That fit's answer, weights and noise, in this model."""
        is_alike = model.parameters.size == len(end.vector) and model.elements.size == end.nodes
        state = self._start(model, end.vector if is_alike else end.estimate).with_alphas(end.alphas)
        return state.with_noise(variances=end.noise.variances, own_inflation=end.noise.inflation)

    # The noise

    def allow_for_a_baseline(self) -> Stage:
        if (survey := weighed_by_baseline(self._survey, self.state)) is None:
            return
        end = self.checkpoint()
        self._survey = survey
        self.resolutions = Resolutions(survey, self._options, end.checks_mesh)
        self._adopt(end)
        self.state = self._moved_to(self.resolutions.model(self._resolution))
        # κ is held, since until the fit has settled its residuals show the change of weights.
        limit = self._options.max_iterations or thresholds.ITERATIONS
        self.state = yield from descend(self.state, limit)

    def allow_for_shared_noise(self) -> Stage:
        if self._has_pattern and (shared := shared_variances(self._survey)) is not None:
            self.state = yield from self._descend(self.state.with_noise(shared_variances=shared))

    def allow_for_correlation(self) -> Stage:
        """Among many sensors this comes last: until the model fits, its own error would pass for
        correlated noise."""
        inflation = self.state.residuals.inflation
        if inflation.max() > 1 or self._follows_correlation(self.state):
            self.state = yield from self._descend(self.state.with_noise(own_inflation=inflation))

    def _follows_correlation(self, state: FitState) -> bool:
        """Else a field would bend itself to what is wrong with the model, for many iterations."""
        repeats = self.resolutions.has_few_sensors or sharing_sensors(state.model.misfits)
        return bool(state.parameters.fields and repeats)

    @property
    def _has_pattern(self) -> bool:
        return bool(self.resolutions.fields) and self.resolutions.has_pattern(self.state)

    # Knots

    def add_knots(self, until: Callable[[FitState], bool]) -> Generator[FitState, None, bool]:
        """Returns whether it kept any. `until` is asked after each modest fit, and may end it."""
        before = self._resolution
        while not self._was_refused_knots:
            if (resolution := self.resolutions.more_knots(self._resolution, self.state)) is None:
                break
            model = self.resolutions.model(resolution)
            if self._has_gone_astray and model.parameters.size > thresholds.MODEST_UNKNOWNS:
                break
            finer = yield from self._descend(self._moved_to(model))
            self.last_change = {
                name: (self.state.coefficient(name), finer.coefficient(name))
                for name in self.resolutions.fields
            }
            gain = self._gain(finer)
            self.is_hopeless = _is_stuck(self.state, finer)
            self._was_refused_knots = gain < thresholds.WORTHWHILE_EVIDENCE or self.is_hopeless
            if gain < 0:
                yield self.state
                break
            if finer.parameters.size > thresholds.MODEST_UNKNOWNS:
                self._modest = self._modest or self.checkpoint()
            self.state = finer
            self._resolution = resolution
            if not self._was_refused_knots and self._modest is None and until(finer):
                break
        yield from self._reach_given_knots()
        return self._resolution is not before

    @property
    def _has_gone_astray(self) -> bool:
        """A field that has found no minimum, or neither a shape nor a fit, overshoots wildly.

        It is no start for a large fit, which would take minutes and still be unreliable.
        """
        if self._options.max_iterations is not None:
            return False
        change = 0.0
        if "D" in self.last_change and self.state.pattern > 1:
            before, after = (each(self._survey.points) for each in self.last_change["D"])
            change = float(np.sqrt(np.mean(np.log(after / before) ** 2)))
        return not self.state.stop.converged or change > thresholds.SHAPELESS_CHANGE

    def _reach_given_knots(self) -> Generator[FitState, None, None]:
        knots = {**self._resolution.knots, **self.resolutions.given_knots}
        if knots == self._resolution.knots:
            return
        if (resolution := self.resolutions.with_knots(self._resolution, knots, self.state)) is None:
            raise InputError(TOO_FINE)
        self._modest = self._modest or self.checkpoint()
        self.last_change = {}
        self._resolution = resolution
        self.state = self._moved_to(self.resolutions.model(resolution))
        self.state = yield from self._descend(self.state)

    def _gain(self, finer: FitState) -> float:
        """The log Bayes factor of the finer knots.

        Laplace's approximation of it fails for tv, which is far from Gaussian. But tv does not
        overfit on more knots, so there a clearly better fit is reason enough.
        """
        if not self._options.penalty.keeps_edges:
            inflation = finer.noise.inflation
            return finer.log_evidence(inflation) - self.state.log_evidence(inflation)
        ratios = self.state.prediction.squares / finer.prediction.squares
        gain = float(finer.model.counts @ np.log(ratios)) / thresholds.READINGS_PER_UNIT_FOR_TV
        if sharing_sensors(finer.model.misfits):  # κ has moved too, and with it the misfit
            return max(gain / finer.noise.inflation.mean(), 0.0)
        return gain

    # The mesh

    @property
    def mesh_is_known_harmless(self) -> bool:
        return self._mesh_error is not None and is_harmless(self.state, self._mesh_error)

    def refine_mesh(self) -> Generator[FitState, None, list[Array] | None]:
        """Returns the mesh's error at each reading, if that could not be made harmless."""
        error = None
        if self.state.model.elements.degree == 2 and self._resolution.digits >= self._digits:
            # Linear elements are cheap, and if even they would do, nothing more need be asked.
            linear = self.resolutions.model(self._resolution, degree=1)
            error = self._measure_mesh(linear, thresholds.ERROR_OVER_GAP_TO_LINEAR)
            if self.mesh_is_known_harmless:
                return None
        while (
            finer := self.resolutions.finer_mesh(self._resolution, self.state.model)
        ) is not None:
            finer = replace(finer, digits=max(self._digits, finer.digits))
            model = self.resolutions.model(finer)
            error = self._measure_mesh(model, thresholds.ERROR_OVER_GAP_TO_FINER)
            if self.mesh_is_known_harmless:
                return None
            if (
                rms(error) < thresholds.TINY_MESH_ERROR * self._typical.reading_range
                or spares_constants(self.state, error)
                or not self.resolutions.may_refine_to(finer, self.state)
            ):
                break
            self._resolution = finer
            before = self.state
            self.state = yield from self._descend(self._moved_to(model))
            share_left = 1 - 1 / thresholds.ERROR_OVER_GAP_TO_FINER
            error = self._mesh_error = [each * share_left for each in error]
            is_dear = self.resolutions.is_dear(model)
            if is_dear and has_settled(before, self.state, error):
                break
        return None if error is None or self.mesh_is_known_harmless else error

    def suspected_mesh_error(self) -> list[Array] | None:
        """Of a mesh with a margin of safety, which is measured only if the model does not fit."""
        if self.state.pattern <= 1:
            return None
        if (finer := self.resolutions.finer_mesh(self._resolution, self.state.model)) is None:
            return None
        return self._measure_mesh(self.resolutions.model(finer), thresholds.ERROR_OVER_GAP_TO_FINER)

    def _measure_mesh(self, other: ForwardModel, factor: float) -> list[Array]:
        self._mesh_error = difference(self.state, other, factor)
        return self._mesh_error

    @property
    def _digits(self) -> float:
        return digits_in_time(self.state, self._typical.reading_range)

    # What it leaves behind

    def checkpoint(self) -> Checkpoint:
        state = self.state
        return Checkpoint(
            survey=self._survey,
            checks_mesh=self.resolutions.checks_mesh,
            finest_h=self._options.finest_h,
            reach=self.resolutions.reach,
            mesh_values=state.model.values,
            resolution=self._resolution,
            typical=self._typical,
            nodes=state.model.elements.size,
            vector=state.vector,
            estimate=state.estimate,
            alphas=state.posterior.alphas,
            noise=state.noise,
            deviances=state.deviances,
            complexity=state.complexity(),
            has_pattern=self._has_pattern,
        )

    def checkpoints(self) -> tuple[Checkpoint, Checkpoint]:
        """Of the present fit; and the same, or if that is a large one, of the last quick one."""
        last = self.checkpoint()
        return last, self._modest or last

    def warm_start(self, last: Checkpoint, mesh_did_harm: bool) -> WarmStart:
        return WarmStart(
            last=last,
            origin=self._origin or last,
            elements=self.state.model.elements,
            lagged=self.state.lagged if self.resolutions.fields else LaggedHessians(),
            was_refused_knots=self._was_refused_knots,
            last_change=self.last_change,
            mesh_error=self._mesh_error,
            mesh_did_harm=mesh_did_harm,
        )

    # One fit

    def _start(self, model: ForwardModel, start: Estimate | Array) -> FitState:
        options = self._options
        alphas = {"D": options.alpha1, "sigma": options.alpha2}
        vector = model.parameters.vector(start) if isinstance(start, dict) else start
        weightings = {}
        if options.penalty.weighted_on_splines:
            weightings = depth_weights(model, self._typical, vector)
        priors = priors_for(model, self._typical, options.penalty, alphas, weightings)
        pins = pins_for(model, self._typical, options)
        prediction = model.predict(vector)
        floor = thresholds.LEAST_NOISE * self._typical.reading_range
        noise = NoiseModel.of_residuals(model, prediction, floor)
        return FitState.at(Posterior(model, noise, priors, pins), prediction)

    def _moved_to(self, model: ForwardModel) -> FitState:
        """The present answer and its α, as a start at another resolution."""
        state = self._start(model, self.state.estimate).with_alphas(self.state.posterior.alphas)
        if sharing_sensors(model.misfits):
            state = state.with_noise(own_inflation=self.state.noise.own_inflation)
        return state.with_noise(shared_variances=self.state.noise.shared_variances)

    def _descend(self, state: FitState, limit: int | None = None) -> Descent:
        if not self._has_yielded:
            self._has_yielded = True
            yield state
        limit = limit or self._options.max_iterations or thresholds.ITERATIONS
        state = yield from descend(state, limit, self._follows_correlation(state))
        self.resolutions.values = state.parameters.own_values(state.vector)
        return state
