"""The joint fit as a method: which survey it fits, how it is run, and what it reports.

It finds a start, raises the resolution for as long as the data support it, refines the mesh until
its error hides in the noise, and then asks the residuals how much the readings are worth.
"""

from collections.abc import Generator, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Zones
from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.joint.continuation import (
    Climb,
    OutlierTest,
    begin,
    continued,
    fit_baseline,
    go_on_from,
    stages,
)
from explorer.joint.fit import Fit
from explorer.joint.noise import weighed_by_kind
from explorer.joint.resolutions import Resolutions
from explorer.joint.state import FitState
from explorer.joint.uncertainty import band, constants_of, deviation_by_parameters
from explorer.paper.best_constants import equivalent_fields
from explorer.paper.meshed_pair import Snapshots
from explorer.paper.pair import pair_of
from explorer.paper.steady_means import SteadyPair, two_step_start
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.survey.parsing import design_fingerprint
from explorer.survey.readings import Outlier
from explorer.survey.survey import COEFFICIENTS, SYMBOL_OF, Survey
from explorer.survey.unknowns import Profile
from explorer.tikhonov.method import Functional, Method, Request, Run
from explorer.tikhonov.recovery import Iterate, Outcome, Recovery, Step, silently
from explorer.verdicts.diagnostics import about_pair, about_survey, diagnosed
from explorer.verdicts.residual_analysis import ResidualAnalysis, can_be_examined
from explorer.verdicts.screening import spikes_in
from explorer.verdicts.thresholds import SCREENINGS

# Cells along the longest side, by dimension.
_MAP_CELLS = {1: 400, 2: 40, 3: 12}
_MOST_BAND_CELLS = {1: 4000, 2: 64, 3: 16}
_KNOWN_CELLS = {1: 1600, 2: 200, 3: 32}
_CELLS_FOR_A_PAIR = {1: 200, 2: 40, 3: 10}  # where no knots set the mesh


class Described:
    """Data whose set-up the user has described. They are fitted as they are."""

    # Sources, sides and sensors may be other than stated. So the suspects are tried on the fit,
    # and its verdicts hold only if the set-up is right.
    may_be_misdescribed = True
    checks_mesh = True
    fits_single_readings = True  # so that a residual can show an outlier
    h_without_knots: float | None = None

    def __init__(self, given: Survey) -> None:
        self.given = given

    @property
    def survey(self) -> Survey:
        """The survey that is fitted."""
        return self.given

    def coarse_start(self, request: Request) -> dict[str, DiscreteField] | None:
        """Returns fields to start from, if there is a better start than the best constants."""
        return None

    def model_errors(self, climb: Climb) -> list[list[Array]]:
        """Lists the known errors of the model, each at every experiment's fitted readings."""
        return [climb.mesh_error] if climb.mesh_error else []

    def reported(
        self, recovery: Recovery, state: FitState, analysis: ResidualAnalysis | None
    ) -> Recovery:
        """Adds the fields, the constants and the warnings to a recovery that has its fit."""
        fit: Fit = recovery.fit
        model = state.prediction.model
        space = _map_space(state)
        fields = _with_bands(recovery, state, space, COEFFICIENTS)
        constants = constants_of(state, fit.corrected_root, fit.biases)
        for name in fit.survey.unknown:
            basis = fields[name].basis
            own = [f"{name}_{zone}" for zone in basis.names] if isinstance(basis, Zones) else [name]
            if own[0] in constants:
                deviations = np.array([constants[each].std for each in own])
                fields[f"{name}_std"] = DiscreteField(basis, deviations)
        of_starts = model.elements.space if space.dimension > 1 else space
        pairs = zip(model.simulation.assemblies, state.prediction.states, strict=True)
        for number, (assembly, simulated) in enumerate(pairs, start=1):
            if isinstance(assembly.base.unknown, Profile):
                initial = model.elements.interpolation(of_starts.points) @ simulated.base
                fields[f"initial{number}"] = DiscreteField(of_starts, initial)
        for number, u in enumerate(_last_states(state, space), start=1):
            fields[f"u{number}"] = DiscreteField(space, u)
        return replace(
            recovery,
            fields=fields,
            warnings=about_survey(fit, state, analysis),
            constants=constants,
            rms=state.residuals.rms,
            fitted=model.fitted(state.prediction.residuals),
        )


class _Averaged(Described):
    """The paper's pair. Its set-up is the paper's, and each window is fitted by its steady mean."""

    may_be_misdescribed = False
    checks_mesh = False

    def __init__(self, given: Survey) -> None:
        super().__init__(given)
        self.fits_single_readings = given.steady
        self.h_without_knots = 1 / _CELLS_FOR_A_PAIR[given.domain.dimension]

    @lazy
    def _means(self) -> SteadyPair:
        return SteadyPair(pair_of(self.given))

    @property
    def survey(self) -> Survey:
        return self._means.survey

    def coarse_start(self, request: Request) -> dict[str, DiscreteField] | None:
        return two_step_start(self._means.measurements, request.sigma_boundary)

    def model_errors(self, climb: Climb) -> list[list[Array]]:
        return self._means.possible_errors(climb.state.prediction)

    def reported(
        self, recovery: Recovery, state: FitState, analysis: ResidualAnalysis | None
    ) -> Recovery:
        """Adds the quantities of the two-step method too, so that the same plots serve."""
        fit: Fit = recovery.fit
        pair = self._means.measurements
        space = _map_space(state)
        fields = _with_bands(recovery, state, space, ("D", "sigma"), fit.biases)
        u1, u2 = _last_states(state, space)
        f1, f2 = (each.source(space.points) for each in pair.observations)
        nodal = equivalent_fields(Snapshots(space, u1, u2, f1, f2), fields["D"](space.points))
        gather = space.interpolation(pair.points).T
        pairs = zip(state.model.misfits, state.prediction.residuals, strict=True)
        for number, (misfit, residuals) in enumerate(pairs, start=1):
            weight = gather @ misfit.per_sensor(misfit.precision)
            total = gather @ misfit.per_sensor(misfit.precision * residuals)
            nodal[f"residual{number}"] = -total / np.maximum(weight, 1e-300)
        return replace(
            recovery,
            fields=fields | {name: DiscreteField(space, each) for name, each in nodal.items()},
            warnings=about_pair(fit, state),
            rms=self._means.rms(state.prediction.residuals),
        )


def prepared(given: Survey) -> Described:
    """Decides how the joint fit and its verdicts treat these data. It computes nothing yet."""
    return _Averaged(given) if given.is_pair else Described(given)


def known_fields(survey: Survey) -> dict[str, DiscreteField]:
    """Returns the coefficients that are not sought, in the form of those that are."""
    domain = survey.domain
    fields = {}
    for name in COEFFICIENTS:
        known = getattr(survey, name)
        if isinstance(known, Field) and known.variables:
            space = domain.mesh(1 / _KNOWN_CELLS[domain.dimension])
            fields[name] = DiscreteField(space, known(space.points))
        elif isinstance(known, Field):
            constants = Splines.constants(np.array(domain.lower), domain.sides)
            fields[name] = DiscreteField(constants, known(np.array([domain.lower])))
    return fields


def recover(request: Request) -> Run:
    """Fits the data. Whenever the residuals show outliers, it begins again without those."""
    outliers: list[Outlier] = []
    for rounds_left in reversed(range(SCREENINGS)):
        attempt = _Attempt(request, {})
        is_screened = request.drops_outliers and attempt.data.fits_single_readings and rounds_left
        climb = yield from attempt.climbed(spikes_in if is_screened else lambda state: ())
        if not climb.outliers:
            break
        for number, mask in enumerate(climb.outliers):
            outliers += request.survey.experiments[number].readings.outliers(number + 1, mask)
        request = replace(request, survey=request.survey.ignoring(climb.outliers))
    recovery = attempt.recovery(climb)
    if climb.state.stop.converged and not outliers:
        attempt.leave_a_warm_start(recovery.fit, climb.state)
    return replace(recovery, outliers=tuple(outliers))


def of_all_readings(
    request: Request, known: Mapping[str, Field]
) -> Generator[Iterate | None, None, tuple[Recovery, FitState]]:
    """Fits the data with those `known` coefficients, and sets no reading aside."""
    attempt = _Attempt(request, known)
    climb = yield from attempt.climbed(lambda state: ())
    return attempt.recovery(climb), climb.state


def with_known(request: Request, coefficients: Mapping[str, Field]) -> Run:
    """Fits only what else is unknown beside these coefficients, such as a measured side."""
    h = prepared(request.survey).h_without_knots
    plain = replace(request, h=h, H=None, max_iterations=None, D_boundary=None, sigma_boundary=None)
    recovery, _ = yield from silently(of_all_readings(plain, coefficients))
    return recovery


class _Attempt:
    """One run through the stages, with the iterates that it has gone through."""

    def __init__(self, request: Request, known: Mapping[str, Any]) -> None:
        self.data = prepared(request.survey)
        survey = replace(self.data.survey, **known) if known else self.data.survey
        self._request = replace(request, survey=survey)
        self._is_all_sought = not known
        self._known = known_fields(survey)
        self._iterates: list[Iterate] = []

    @lazy
    def _warm_key(self) -> Hashable:
        """What two fits must share for one to go on from the other.

        A warm start inherits its Hessians, and with them the bands of its own design.
        """
        request = self._request
        survey = request.survey
        counts = tuple(int(each.readings.kept.sum()) for each in survey.experiments)
        pinned = request.D_boundary is None, request.sigma_boundary is None
        penalties = request.penalty, request.penalty_sigma
        chosen = request.h, request.H, penalties, pinned, request.finest_h
        design = design_fingerprint(self.data.given)
        return survey.geometry, *survey.unknown.items(), counts, chosen, design

    def leave_a_warm_start(self, fit: Fit, state: FitState) -> None:
        if self._request.survey.is_plain:
            lagged = state.lagged if state.parameters.fields else fit.lagged
            warm = replace(fit, elements=state.model.elements, lagged=lagged)
            self._request.memory.leave(self._warm_key, warm)

    def climbed(self, outliers_in: OutlierTest) -> Generator[Iterate | None, None, Climb]:
        """Runs the fit, from a warm start if there is one that suits."""
        survey = self._request.survey
        request = replace(self._request, survey=weighed_by_kind(survey) or survey)
        climb = None
        is_reweighed = survey.has_baseline or request.survey is not survey
        is_usual = self._is_all_sought and survey.is_plain and not is_reweighed
        may_be_warm = is_usual and request.max_iterations is None
        if may_be_warm and (last := request.memory.earlier(self._warm_key)):
            climb = yield from self._recorded(go_on_from(last, request))
        if climb is None:
            self._iterates.clear()
            baseline = (yield from silently(fit_baseline(request))) if survey.has_baseline else None
            resolutions = Resolutions(request, self.data.checks_mesh, baseline)
            if self._is_all_sought and not resolutions.has_unknowns:
                raise InputError(
                    'Nothing is unknown. Make D, sigma or c a "field" or a "constant".'
                )
            start = self.data.coarse_start(request) if self._is_all_sought else None
            climb = yield from self._recorded(begin(resolutions, start))
        return (yield from self._recorded(continued(climb, stages(outliers_in, self._is_examined))))

    def _is_examined(self, state: FitState) -> bool:
        """Constants keep their least-squares values, and only their deviations are widened."""
        is_of_constants = not state.parameters.fields
        return self.data.may_be_misdescribed and is_of_constants and can_be_examined(state)

    def _recorded(
        self, run: Generator[Climb | None, None, Outcome]
    ) -> Generator[Iterate | None, None, Outcome]:
        """Turns each climb into an iterate. Of the starts that are tried, only the first is one."""
        while True:
            try:
                climb = next(run)
            except StopIteration as end:
                return end.value
            if climb is None:
                yield None
            elif climb.state.approximation is not None or not self._iterates:
                self._iterates.append(self._iterate(climb.state, climb.resolutions.solves))
                yield self._iterates[-1]

    def _coefficients(self, state: FitState) -> dict[str, DiscreteField]:
        """Returns D, σ and c. One that is known may still name the user's parameters."""
        survey = state.prediction.model.survey
        known = known_fields(survey) if survey.parameters else self._known
        return {name: known.get(name) or state.coefficient(name) for name in COEFFICIENTS}

    def _iterate(self, state: FitState, solves: int) -> Iterate:
        fields = self._coefficients(state)
        misfit = state.posterior.misfit(state.prediction)
        penalty = state.posterior.penalty(state.vector)
        nodes = state.model.elements.size
        return Iterate(fields["D"], fields["sigma"], misfit, penalty, solves, nodes)

    def recovery(self, climb: Climb) -> Recovery:
        """Writes down what the finished climb has found."""
        state = climb.state
        analysis = None
        if self._is_all_sought and self._is_examined(state):
            analysis = ResidualAnalysis(state, climb.mesh_error)
        errors = analysis.errors if analysis else self.data.model_errors(climb)
        fit = replace(
            climb.finished(),
            biases=[state.bias(each) for each in errors],
            corrected_root=analysis.root if analysis else None,
            sees_space=bool(state.parameters.fields) and not climb.resolutions.has_few_sensors,
        )
        symbols = [SYMBOL_OF[name] for name in state.parameters.coefficients] or ["the constants"]
        name = " and ".join(filter(None, [", ".join(symbols[:-1]), symbols[-1]]))
        is_warm = climb.origin is not None
        step = Step(name, tuple(self._iterates), state.stop.converged, state.stop.reason, is_warm)
        fit = diagnosed(fit, state, analysis)
        recovery = Recovery(self._coefficients(state), _parameters(state), (step,), fit=fit)
        return self.data.reported(recovery, state, analysis)


def _map_space(state: FitState) -> Space:
    """Returns the mesh on which states and residuals are reported."""
    domain = state.model.survey.domain
    return domain.mesh(min(1 / _MAP_CELLS[domain.dimension], state.model.elements.space.h))


def _last_states(state: FitState, space: Space) -> list[Array]:
    """Returns each experiment's u at its last time, at the nodes of that space."""
    model = state.prediction.model
    evaluate = model.elements.interpolation(space.points)
    pairs = zip(model.simulation.assemblies, state.prediction.states, strict=True)
    states = [evaluate @ (each.temporal_basis.table[-1] @ own.modes) for each, own in pairs]
    return [*map(model.survey.thickness.head, states)] if model.survey.thickness else states


def _with_bands(
    recovery: Recovery,
    state: FitState,
    space: Space,
    names: Sequence[str],
    biases: Sequence[Array] = (),
) -> dict[str, DiscreteField]:
    """Returns those coefficients, each with its standard deviation and the data's share in that."""
    fit: Fit = recovery.fit
    domain = fit.survey.domain
    finest = 1 / _MOST_BAND_CELLS[domain.dimension]
    if space.size > domain.node_count(finest):
        space = domain.mesh(finest)
    fields = {}
    for name in names:
        if name in fit.survey.unknown:
            deviation, share = band(state, name, space.points, fit.last_change.get(name), biases)
        else:
            deviation = deviation_by_parameters(state, name, space.points, fit.corrected_root)
            share = np.ones(space.size)
        fields[name] = recovery.fields[name]
        fields[f"{name}_std"] = DiscreteField(space, deviation)
        fields[f"{name}_data_share"] = DiscreteField(space, share)
    return fields


def _parameters(state: FitState) -> dict[str, float]:
    """Returns the α, the meshes, the penalties and the noise level at which the fit has ended."""
    fields = state.parameters.fields
    sought = {k: state.priors[name] for k, name in ((1, "D"), (2, "sigma")) if name in fields}
    found = {f"alpha{k}": prior.alpha for k, prior in sought.items()}
    found["h"] = state.model.elements.space.h
    if fields:
        found["H"] = 1 / max(each.splines.intervals for each in fields.values())
    for k, prior in sought.items():
        found[f"penalty{k}"] = prior.penalty.value(state.vector[prior.part])
    return found | {"noise_estimate": state.noise_level}


METHOD = Method(
    recover=recover,
    penalty="curvature",
    takes_classical_rules=False,
    parameters=("alpha1", "alpha2"),
    ignores=("optimizer", "tolerance", "tau", "order", "step_two"),
    takes_surveys=True,
    functionals=[
        Functional(
            "All unknowns together",
            [
                r"\min \; \sum_{i,j} \dfrac{(u_i(x_j, t_j) - z_{ij})^2}{2 s_i^2} + <1> + <2>",
                r"c \, \partial_t u_i - \nabla\cdot(D \nabla u_i) + \sigma (u_i - u_a) = f_i, "
                r"\qquad \sigma \geq 0",
            ],
            {1: r"\log D", 2: r"\sigma"},
        )
    ],
)
