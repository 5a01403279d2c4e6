"""Coarse-to-fine continuation: from a start, through ever finer knots and meshes, to the answer.

A fit opens with `begin`, `go_on_from` or `resume`, each of which makes a `Climb`. Then `continued`
takes that through the list that `stages` gives. A stage is a generator: it takes a climb, yields
one after every Gauss-Newton step, and returns the climb that follows. No stage changes what it is
given.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.forward.model import ForwardModel
from explorer.forward.parameters import Estimate, Magnitudes, magnitudes_at
from explorer.joint import thresholds
from explorer.joint.fit import Course, Fit
from explorer.joint.gauss_newton import descend, inheriting
from explorer.joint.laplace import is_unseen, scaled
from explorer.joint.noise import (
    BaselineFit,
    rms,
    shared_variances,
    sharing_sensors,
    uniform_survey,
    weighed_by_baseline,
    weighed_by_kind,
)
from explorer.joint.posterior import LaggedHessians
from explorer.joint.resolutions import (
    TOO_FINE,
    Resolution,
    Resolutions,
    difference,
    digits_in_time,
    has_settled,
    is_harmless,
    spares_constants,
)
from explorer.joint.starts import GridSearch, turned
from explorer.joint.state import FitState
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.survey.unknowns import ANGLE, Number, Profile
from explorer.tikhonov.admissible import known_diffusion, known_potential
from explorer.tikhonov.method import Memory, Request
from explorer.tikhonov.recovery import relayed


@dataclass(frozen=True, eq=False, kw_only=True)
class Climb(Course):
    """A fit on its way: the best state so far, and the means to build finer models."""

    state: FitState
    resolutions: Resolutions
    outliers: Sequence[Array] = ()  # a mask for each experiment, once its residuals show any

    @property
    def request(self) -> Request:
        return self.resolutions.request

    @property
    def has_pattern(self) -> bool:
        return self.resolutions.has_pattern(self.state)

    @property
    def follows_correlation(self) -> bool:
        """Whether κ is estimated while a field is fitted, and not only at the end.

        Where readings repeat the model's error, a field would else bend itself to that error for
        many iterations.
        """
        repeats = self.resolutions.has_few_sensors or sharing_sensors(self.state.model.misfits)
        return bool(self.state.parameters.fields and repeats)

    def moved_to(self, resolution: Resolution, model: ForwardModel | None = None) -> "Climb":
        """Makes the present answer, with its α, the start at another resolution.

        It builds the `model` of that resolution, unless that is given.
        """
        model = model or self.resolutions.model(resolution)
        noise = self.state.noise
        state = FitState.first(model, self.request, self.typical, self.state.estimate)
        state = state.with_alphas(self.state.posterior.alphas)
        if sharing_sensors(model.misfits):
            state = state.with_noise(own_inflation=noise.own_inflation)
        state = state.with_noise(shared_variances=noise.shared_variances)
        return replace(self, state=state, resolution=resolution)

    def finished(self) -> Fit:
        """Returns the record of the fit as it stands."""
        state = self.state
        return Fit(
            **self.course(resolution=replace(self.resolution, values=state.model.values)),
            request=replace(self.request, memory=Memory()),
            checks_mesh=self.resolutions.checks_mesh,
            baseline=self.resolutions.baseline,
            nodes=state.model.elements.size,
            vector=state.vector,
            estimate=state.estimate,
            alphas=state.posterior.alphas,
            noise=state.noise,
            half_deviances=state.half_deviances,
            complexity=state.complexity(),
            has_pattern=self.has_pattern,
            curvatures=state.laplace.curvatures,
            has_reduced_basis=state.model.reduced_basis is not None,
        )


Climbing = Generator[Climb | None, None, Climb]  # None is only a chance to pause
Stage = Callable[[Climb], Climbing]
OutlierTest = Callable[[FitState], Sequence[Array]]


def stages(outliers_in: OutlierTest, is_examined: Callable[[FitState], bool]) -> list[Stage]:
    """Lists all that follows the first fit, in order.

    `is_examined` tells the fits that keep their least-squares values, because an examination of
    their residuals will allow for correlated noise later.
    """
    return [
        weigh_anew,
        partial(look_for_outliers, outliers_in=outliers_in),
        allow_for_shared_noise,
        refine_mesh,
        partial(add_knots, outliers_in=outliers_in),
        reach_given_knots,
        refine_mesh,
        partial(allow_for_correlation, is_examined=is_examined),
        suspect_the_mesh,
    ]


def continued(climb: Climb, remaining: Sequence[Stage]) -> Climbing:
    """Runs the stages. It stops at the first outlier, since the fit must then begin again."""
    for stage in remaining:
        climb = yield from stage(climb)
        if climb.outliers:
            break
    return climb


def descended(climb: Climb, limit: int | None = None) -> Climbing:
    """Finds the maximum of the posterior at the present resolution."""
    limit = limit or climb.request.max_iterations or thresholds.ITERATIONS
    steps = descend(climb.state, limit, climb.follows_correlation)
    state = yield from relayed(steps, lambda state: replace(climb, state=state))
    # The next mesh is made for the values that the user's parameters have reached.
    values = state.parameters.own_values(state.vector)
    return replace(climb, state=state, resolution=replace(climb.resolution, values=values))


# Openings


def begin(resolutions: Resolutions, coarse: Mapping[str, DiscreteField] | None = None) -> Climbing:
    """Fits at the lowest resolution, from `coarse` fields or else from the best constants."""
    survey = resolutions.survey
    resolution = resolutions.first
    if coarse:
        model = resolutions.model(resolution)
        estimate: Estimate = {name: coarse[name] for name in survey.unknown}
        estimate |= {key: coarse["u"] for key in model.parameters if isinstance(key, Profile)}
        typical = magnitudes_at(survey, estimate)
    else:
        rough = yield from _best_constants(resolutions)
        estimate = _as_a_start(rough)
        typical = magnitudes_at(survey, estimate)
        reach = thresholds.REACH_ON_THE_PLANE * typical.influence
        resolution = replace(resolution, reach=reach, values=rough.resolution.values)
        model = resolutions.model(resolution)
    return (yield from _fitted_from(resolutions, resolution, typical, model, estimate))


def _fitted_from(
    resolutions: Resolutions,
    resolution: Resolution,
    typical: Magnitudes,
    model: ForwardModel,
    start: Estimate,
    limit: int | None = None,
) -> Climbing:
    """Yields the start itself, and descends from it."""
    state = FitState.first(model, resolutions.request, typical, start)
    climb = Climb(state=state, resolutions=resolutions, resolution=resolution, typical=typical)
    yield climb
    return (yield from descended(climb, limit))


def _best_constants(resolutions: Resolutions) -> Climbing:
    """Fits every coefficient as a constant on a rough mesh, from several starts if need be."""
    model = resolutions.model(resolutions.rough)
    guesses = model.parameters.guesses
    near = {key: each for key, each in resolutions.request.near.items() if key in model.parameters}
    search = GridSearch(model, guesses(True) | near)
    best = yield from _rough_fit(resolutions, model, (yield from search.best_start()))
    if not near and guesses(True) != guesses(False):
        # From a start that is decades off, the readings may look like noise. Near one, the
        # start chooses among equal minima.
        with suppress(InputError):
            unheld = GridSearch(model, guesses(False))
            start = yield from unheld.best_start()
            search = unheld
            best = yield from _better(best, start)
    for start in turned(model, best.state.estimate):
        best = yield from _better(best, start)
    if not (near or resolutions.fields) and _may_be_a_wrong_minimum(best):
        with suppress(InputError):
            for start in (yield from search.further_starts()):
                best = yield from _better(best, start)
    return best


def _rough_fit(resolutions: Resolutions, model: ForwardModel, start: Estimate) -> Climbing:
    """Fits from one start. Each bounded parameter of the user's is first scanned over its range.

    While all zones are alike, nothing says where their edges belong. And an edge may have a local
    minimum between any two sensors.
    """
    typical = magnitudes_at(resolutions.survey, start)
    fit = partial(_fitted_from, resolutions, resolutions.rough, typical)
    most = thresholds.ITERATIONS_FOR_CONSTANTS
    limit = min(resolutions.request.max_iterations or most, most)
    if not model.is_varying:
        return (yield from fit(model, start, limit))

    def held_at(values: Mapping[str, float]) -> Climbing:
        held = model.variant(values).varying(values, None)
        return fit(held, start | {Number(name): each for name, each in values.items()}, limit)

    best = (yield from held_at(model.values)).state
    for name, sought in model.survey.varied.items():
        if not np.isfinite(sought.high - sought.low):
            continue
        for value in np.linspace(sought.low, sought.high, 2 * thresholds.SCANNED_VALUES + 1)[1::2]:
            with suppress(SolverError):
                trial = yield from held_at({**best.model.values, name: float(value)})
                best = min(best, trial.state, key=lambda each: each.half_deviances.sum())
    return (yield from fit(model, best.estimate))


def _better(best: Climb, start: Estimate) -> Climbing:
    """Returns the fit from that start if it is decisively better, and else `best`."""
    with suppress(SolverError):
        other = yield from _rough_fit(best.resolutions, best.state.model, start)
        gains = best.state.half_deviances - other.state.half_deviances
        if (gains / other.state.residuals.inflation).sum() > thresholds.DECISIVE:
            return other
    return best


def _may_be_a_wrong_minimum(climb: Climb) -> bool:
    """Tells whether a fit of constants is poor, unfinished or on a bound."""
    state = climb.state
    if climb.request.max_iterations is not None:
        return False
    # A store with a wrong delay leaves only a faint pattern.
    is_large = state.residual_over_signal > thresholds.POOR_FIT
    is_poor = (is_large or bool(state.parameters.with_role("delay"))) and state.root_inflation > 1
    return is_poor or not state.stop.converged or bool(state.is_on_a_bound.any())


def _as_a_start(rough: Climb) -> Estimate:
    """Returns the constants of a rough fit, with a fitted angle between 0° and 180°.

    Where only D or σ on the boundary fixes their common scale, they are scaled to meet that.
    """
    request = rough.request
    model = rough.state.model
    parameters = model.parameters
    vector = rough.state.vector
    wanted = found = 0.0
    if request.D_boundary is not None and "D" in rough.resolutions.fields:
        wanted = known_diffusion(request.D_boundary, model.boundary_points).mean()
        found = np.exp(vector[parameters["D"].first])
    elif request.sigma_boundary is not None and "sigma" in rough.resolutions.fields:
        wanted = known_potential(request.sigma_boundary, model.boundary_points).mean()
        found = vector[parameters["sigma"].first]
    if wanted > 0 and found > 0 and is_unseen(model, vector):
        vector = scaled(model, vector, wanted / found)
    estimate = parameters.estimate(vector)
    if ANGLE in parameters and parameters[ANGLE].sought is None:
        estimate[ANGLE] = float(vector[parameters[ANGLE].first] % 180)
    return estimate


def fit_baseline(request: Request) -> Generator[Climb | None, None, BaselineFit]:
    """Fits a uniform medium to the readings that the survey has as its baseline."""
    uniform = uniform_survey(request.survey)
    resolutions = Resolutions(replace(request, survey=uniform, H=None), checks_mesh=True)
    if not resolutions.has_unknowns:
        return BaselineFit(uniform, {})
    return BaselineFit(uniform, (yield from begin(resolutions)).state.estimate)


def go_on_from(last: Fit, request: Request) -> Generator[Climb | None, None, Climb | None]:
    """Makes a warm start from a session's last fit, on its mesh and knots.

    It returns None if a cold fit of the new data might have chosen other knots: that is, if the
    noise or an α has moved far from those of the fit that chose them, or if a pattern has appeared.
    """
    origin = last.origin or replace(last, elements=None, lagged=LaggedHessians())
    resolutions = Resolutions(request, last.checks_mesh, known_elements=last.elements)
    model = resolutions.model(last.resolution)
    if model.parameters.size != len(last.vector) or model.elements is not last.elements:
        return None
    state = FitState.first(model, request, last.typical, last.vector)
    ratios = np.sqrt(state.noise.variances / origin.noise.variances)
    is_no_cleaner = ratios.min() > 1 / thresholds.WARM_NOISE_FACTOR
    is_near = is_no_cleaner and ratios.max() < thresholds.FARTHEST_WARM_START
    if len(state.priors) != len(last.alphas) or not is_near:
        return None
    # By order, since the keys of profiles belong to one survey.
    pairs = zip(state.priors.items(), last.alphas.values(), strict=True)
    state = state.with_alphas({key: alpha for (key, prior), alpha in pairs if prior.automatic})
    course = last.course(origin=origin, coarse_checkpoint=None, is_hopeless=False)
    climb = Climb(**course, state=inheriting(state, last.lagged), resolutions=resolutions)
    yield climb
    climb = yield from descended(climb, thresholds.WARM_ITERATIONS)
    state = climb.state
    noise = np.sqrt(state.noise.variances / origin.noise.variances)
    alphas = [state.priors[name].alpha / origin.alphas[name] for name in state.parameters.fields]
    is_alike = (
        np.abs(np.log(noise)).max() < np.log(thresholds.WARM_NOISE_FACTOR)
        and np.abs(np.log(alphas)).max(initial=0) < np.log(thresholds.WARM_ALPHA_FACTOR)
        and climb.has_pattern <= origin.has_pattern
    )
    return climb if state.stop.converged and is_alike else None


def resume(end: Fit, request: Request, start: Estimate, limit: int, afresh: bool) -> Climbing:
    """Fits a survey that assumes less than `end` did, from that answer with `start` put in.

    It ends on the same mesh and knots. `afresh` first fits at the lowest resolution from constants,
    since the fields of `end` may have bent themselves to what this survey no longer assumes.
    """
    request = replace(request, finest_h=end.request.finest_h)
    resolutions = Resolutions(request, end.checks_mesh, end.baseline)
    first = replace(resolutions.first, reach=end.resolution.reach, values=end.resolution.values)
    last = replace(end.resolution, knots={**first.knots, **end.resolution.knots})
    estimate = dict(end.estimate)
    if afresh:
        estimate |= {name: end.typical.coefficients[name] for name in request.survey.unknown}
    resolution = first if afresh else last
    state = FitState.first(resolutions.model(resolution), request, end.typical, estimate | start)
    state = state.with_noise(shared_variances=end.noise.shared_variances)
    state = state if afresh else state.with_alphas(end.alphas)
    climb = Climb(state=state, resolutions=resolutions, resolution=resolution, typical=end.typical)
    if afresh:
        climb = yield from descended(climb, 2 * limit)
        climb = climb.moved_to(replace(last, values=climb.resolution.values))
    return (yield from descended(climb, limit))


# The noise


def weigh_anew(climb: Climb) -> Climbing:
    """Weighs the readings by their residuals, if they are of two kinds or have a baseline."""
    old, prediction = climb.resolutions, climb.state.prediction
    survey = weighed_by_kind(old.survey, prediction)
    if survey is None and old.baseline is not None:
        survey = weighed_by_baseline(old.survey, prediction, climb.state.noise.inflation)
    if survey is None:
        return climb
    resolutions = Resolutions(replace(old.request, survey=survey), old.checks_mesh, old.baseline)
    resolution = replace(climb.resolution, values=climb.state.model.values)
    moved = replace(climb, resolutions=resolutions).moved_to(resolution)
    # κ is held, since until the fit has settled its residuals show the change of weights.
    steps = descend(moved.state, moved.request.max_iterations or thresholds.ITERATIONS)
    state = yield from relayed(steps, lambda state: replace(moved, state=state))
    return replace(moved, state=state)


def look_for_outliers(climb: Climb, outliers_in: OutlierTest) -> Climbing:
    """Marks any outliers that the first fit shows, before time is spent on more knots."""
    yield from ()
    return replace(climb, outliers=outliers_in(climb.state))


def allow_for_shared_noise(climb: Climb) -> Climbing:
    """Counts the readings for less, if a pattern comes from noise that neighbours share."""
    if not climb.has_pattern or (shared := shared_variances(climb.resolutions.survey)) is None:
        return climb
    state = climb.state.with_noise(shared_variances=shared)
    return (yield from descended(replace(climb, state=state)))


def allow_for_correlation(climb: Climb, is_examined: Callable[[FitState], bool]) -> Climbing:
    """Fits once more, with the variance inflation κ that the residuals show.

    This comes last: until the model fits, its own error would pass for correlated noise.
    """
    if is_examined(climb.state):
        return climb
    inflation = climb.state.residuals.inflation
    if inflation.max() <= 1 and not climb.follows_correlation:
        return climb
    state = climb.state.with_noise(own_inflation=inflation)
    return (yield from descended(replace(climb, state=state)))


# Knots


def add_knots(climb: Climb, outliers_in: OutlierTest) -> Climbing:
    """Gives more knots to each function that could use them, for as long as the evidence grows."""
    while not (climb.was_refused_knots or climb.outliers):
        resolutions = climb.resolutions
        if (resolution := resolutions.more_knots(climb.resolution, climb.state)) is None:
            break
        model = resolutions.model(resolution)
        is_large = model.parameters.size > thresholds.MODEST_UNKNOWNS
        if is_large and _has_gone_astray(climb):
            break
        finer = yield from descended(climb.moved_to(resolution, model))
        gain = _gain(climb, finer.state)
        is_hopeless = _is_stuck(climb.state, finer.state)
        climb = replace(
            climb,
            resolution=replace(climb.resolution, values=finer.resolution.values),
            last_change={
                name: (climb.state.coefficient(name), finer.state.coefficient(name))
                for name in resolutions.fields
            },
            is_hopeless=is_hopeless,
            was_refused_knots=gain < thresholds.STRONG_EVIDENCE or is_hopeless,
        )
        if gain < 0:
            yield climb
            break
        climb = _with_knots_of(finer, climb, is_large)
        if not (climb.was_refused_knots or climb.coarse_checkpoint):
            climb = replace(climb, outliers=outliers_in(climb.state))
    return climb


def reach_given_knots(climb: Climb) -> Climbing:
    """Goes to the knots that the user has set by H, whatever the evidence says of them."""
    knots = {**climb.resolution.knots, **climb.resolutions.given_knots}
    if knots == climb.resolution.knots:
        return climb
    if (resolution := climb.resolutions.with_knots(climb.resolution, knots, climb.state)) is None:
        raise InputError(TOO_FINE)
    climb = _with_knots_of(climb.moved_to(resolution), climb, is_large=True)
    return (yield from descended(replace(climb, last_change={})))


def _with_knots_of(finer: Climb, climb: Climb, is_large: bool) -> Climb:
    """Takes over the finer fit, whose mesh is still to be measured."""
    return replace(
        climb,
        state=finer.state,
        resolution=finer.resolution,
        measured_error=None,
        mesh_does_harm=False,
        coarse_checkpoint=climb.coarse_checkpoint or (climb.finished() if is_large else None),
    )


def _has_gone_astray(climb: Climb) -> bool:
    """Tells whether a field has found no minimum, or neither a shape nor a fit.

    Such a field overshoots wildly. It is no start for a large fit, which would take minutes and
    still be unreliable.
    """
    if climb.request.max_iterations is not None:
        return False
    change = 0.0
    if "D" in climb.last_change and climb.state.root_inflation > 1:
        before, after = (each(climb.resolutions.survey.points) for each in climb.last_change["D"])
        change = rms([np.log(after / before)])
    return not climb.state.stop.converged or change > thresholds.SHAPELESS_CHANGE


def _gain(climb: Climb, finer: FitState) -> float:
    """Returns the log Bayes factor of the finer knots.

    Laplace's approximation of it fails for total variation, which is far from Gaussian. But that
    penalty does not overfit on more knots, so there a clearly better fit is reason enough.
    """
    inflation = finer.noise.inflation
    if not climb.request.penalty.keeps_edges:
        return finer.log_evidence(inflation) - climb.state.log_evidence(inflation)
    ratios = climb.state.prediction.squares / finer.prediction.squares
    gain = float(finer.model.counts @ np.log(ratios)) / thresholds.READINGS_PER_UNIT_FOR_TV
    if sharing_sensors(finer.model.misfits):  # κ has moved too, and with it the misfit
        return max(gain / inflation.mean(), 0.0)
    return gain


def _is_stuck(coarse: FitState, fine: FitState) -> bool:
    """Tells whether more knots have hardly lessened a strong pattern in the residuals."""
    is_faint = fine.residual_over_signal < thresholds.FAINT_SHARE
    if is_faint or fine.root_inflation < thresholds.STRONG_PATTERN:
        return False
    squares = fine.prediction.squares.sum() / coarse.prediction.squares.sum()
    long_waves = squares * (fine.root_inflation / coarse.root_inflation) ** 2
    return min(squares, long_waves) > thresholds.HOPELESS_SHARE


# The mesh


def refine_mesh(climb: Climb) -> Climbing:
    """Refines the mesh until its error hides in the noise, or a finer one costs too much.

    The error is measured by Richardson's extrapolation, from the gap to the next mesh.
    """
    resolutions = climb.resolutions
    error = climb.measured_error
    if not resolutions.measures_mesh or climb.mesh_does_harm or is_harmless(climb.state, error):
        return climb
    digits = partial(digits_in_time, reading_range=climb.typical.reading_range)
    error = None
    if climb.state.model.elements.degree == 2 and climb.resolution.digits >= digits(climb.state):
        # Linear elements are cheap, and if even they would do, nothing more need be asked.
        linear = resolutions.model(climb.resolution, degree=1)
        error = difference(climb.state, linear, thresholds.ERROR_OVER_GAP_TO_LINEAR)
        if is_harmless(climb.state, error):
            return replace(climb, measured_error=error)
    while finer := resolutions.finer_mesh(climb.resolution, climb.state.model):
        before = climb.state
        finer = replace(finer, digits=max(digits(before), finer.digits))
        model = resolutions.model(finer)
        error = difference(before, model, thresholds.ERROR_OVER_GAP_TO_FINER)
        if (
            is_harmless(before, error)
            or rms(error) < thresholds.TINY_MESH_ERROR * climb.typical.reading_range
            or spares_constants(before, error)
            or not resolutions.may_refine_to(finer, before)
        ):
            break
        climb = yield from descended(climb.moved_to(finer, model))
        error = [each * (1 - 1 / thresholds.ERROR_OVER_GAP_TO_FINER) for each in error]
        if resolutions.exceeds_cost_limit(model) and has_settled(before, climb.state, error):
            break
    does_harm = error is not None and not is_harmless(climb.state, error)
    return replace(climb, measured_error=error or climb.measured_error, mesh_does_harm=does_harm)


def suspect_the_mesh(climb: Climb) -> Climbing:
    """Measures the error of a mesh that has only a margin of safety, if the model does not fit."""
    yield from ()
    resolutions = climb.resolutions
    if resolutions.measures_mesh:
        return climb
    error = None
    state = climb.state
    if state.root_inflation > 1 and (
        finer := resolutions.finer_mesh(climb.resolution, state.model)
    ):
        error = difference(state, resolutions.model(finer), thresholds.ERROR_OVER_GAP_TO_FINER)
    return replace(climb, measured_error=error, mesh_does_harm=error is not None)
