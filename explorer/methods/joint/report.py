"""What the joint fit tells: fields and constants, their uncertainty, and whether the model fits."""

from collections.abc import Iterator, Sequence

import numpy as np

from explorer.assessment import fit_warnings
from explorer.assessment.findings import Findings
from explorer.fem.discrete import DiscreteField
from explorer.fem.splines import Splines
from explorer.fields.base import Field
from explorer.fields.zones import Zones
from explorer.inference.checkpoints import LastChange
from explorer.inference.deviations import deviation_by_parameters, pointwise_deviation
from explorer.inference.intervals import Constant
from explorer.inference.scale import scale_deviation
from explorer.inference.state import FitState
from explorer.methods.joint.windows import SteadyPair
from explorer.methods.paper.constants import equivalent_fields
from explorer.methods.paper.snapshots import Snapshots
from explorer.methods.recovery import Recovery, Step
from explorer.model.survey import COEFFICIENTS, Survey
from explorer.model.terms import Profile
from explorer.support.arrays import Array

_MAP_CELLS = {1: 400, 2: 40, 3: 12}
_MOST_BAND_CELLS = {1: 4000, 2: 64, 3: 16}
_KNOWN_CELLS = {1: 1600, 2: 200, 3: 32}


def known_fields(survey: Survey) -> dict[str, DiscreteField]:
    """The coefficients that are not sought, in the form of those that are."""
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


class Report:
    def __init__(
        self,
        state: FitState,
        known: dict[str, DiscreteField],
        mesh_error: list[Array] | None,
        last_change: LastChange,
        pair: SteadyPair | None,
        findings: Findings | None,
    ) -> None:
        """A fit of constants alone brings its `findings`."""
        self._pair = pair
        self.root = None if findings is None else findings.root
        self.pattern = None if findings is None else findings.pattern
        # How each error of the model that was measured moves the unknowns.
        errors = pair.possible_errors(state) if pair else filter(None, [mesh_error])
        errors = errors if findings is None else findings.errors
        self.biases = [state.bias(each) for each in errors]
        self._state = state
        self._model = state.prediction.variant or state.model
        self._known = known
        self._mesh_error = mesh_error
        self._last_change = last_change
        self._domain = state.model.survey.domain
        self._h = state.model.elements.space.h
        self._space = self._domain.mesh(min(1 / _MAP_CELLS[self._domain.dimension], self._h))

    def recovery(self, step: Step) -> Recovery:
        return self._of_pair(step, self._pair) if self._pair else self._of_survey(step)

    def _of_survey(self, step: Step) -> Recovery:
        fields = self._coefficients(COEFFICIENTS)
        constants = self._constants()
        for name in self._model.survey.zones:
            zones = fields[name].basis
            assert isinstance(zones, Zones)
            deviations = [constants[f"{name}_{zone}"].std for zone in zones.names]
            fields[f"{name}_std"] = DiscreteField(zones, np.array(deviations))
        for name in constants.keys() & COEFFICIENTS:
            fields[f"{name}_std"] = DiscreteField(
                fields[name].basis, np.full(1, constants[name].std)
            )
        for number, start in self._measured_starts():
            fields[f"initial{number}"] = start
        for number, u in enumerate(self._last_states(), start=1):
            fields[f"u{number}"] = DiscreteField(self._space, u)
        fitted = []
        pairs = zip(self._model.misfits, self._state.prediction.residuals, strict=True)
        for misfit, residuals in pairs:
            fitted.append(np.full(len(misfit.assembly.used), np.nan))
            fitted[-1][misfit.assembly.used] = misfit.values + residuals
        return Recovery(
            fields,
            self._parameters(),
            (step,),
            fit_warnings.about_survey(self._state, self._mesh_error, self.pattern),
            constants,
            self._state.residuals.rms,
            tuple(fitted),
        )

    def _of_pair(self, step: Step, pair: SteadyPair) -> Recovery:
        space = self._space
        fields = self._coefficients(("D", "sigma"), self.biases)
        u1, u2 = self._last_states()
        f1, f2 = (each.source(space.points) for each in pair.measurements.observations)
        nodal = equivalent_fields(Snapshots(space, u1, u2, f1, f2), fields["D"](space.points))
        points = pair.measurements.points
        gather = space.interpolation(points).T
        pairs = zip(self._model.misfits, self._state.prediction.residuals, strict=True)
        for number, (misfit, residuals) in enumerate(pairs, start=1):
            weight, total = (
                gather @ np.bincount(misfit.sensor, misfit.precision * each, len(points))
                for each in (1, residuals)
            )
            nodal[f"residual{number}"] = -total / np.maximum(weight, 1e-300)
        fields |= {name: DiscreteField(space, each) for name, each in nodal.items()}
        return Recovery(
            fields,
            self._parameters(),
            (step,),
            fit_warnings.about_pair(self._state, self._mesh_error),
            rms=pair.rms(self._state.prediction.residuals),
        )

    def _measured_starts(self) -> Iterator[tuple[int, DiscreteField]]:
        space = self._model.elements.space
        space = space if space.dimension > 1 else self._space
        pairs = zip(self._model.simulation.assemblies, self._state.prediction.states, strict=True)
        for number, (assembly, state) in enumerate(pairs, start=1):
            if isinstance(assembly.base.unknown, Profile):
                evaluate = self._model.elements.interpolation(space.points)
                yield number, DiscreteField(space, evaluate @ state.base)

    def _last_states(self) -> list[Array]:
        evaluate = self._model.elements.interpolation(self._space.points)
        pairs = zip(self._model.simulation.assemblies, self._state.prediction.states, strict=True)
        return [evaluate @ (each.temporal_basis.table[-1] @ state.modes) for each, state in pairs]

    def _coefficients(
        self, names: tuple[str, ...], biases: Sequence[Array] = ()
    ) -> dict[str, DiscreteField]:
        """The bands also allow for these `biases`."""
        space = self._space
        finest = 1 / _MOST_BAND_CELLS[self._domain.dimension]
        if space.size > self._domain.node_count(finest):
            space = self._domain.mesh(finest)
        fields = {}
        for name in names:
            if name in self._known:
                fields[name] = self._known[name]
                deviation = deviation_by_parameters(self._state, name, space.points, self.root)
                share = np.ones(space.size)
            else:
                fields[name] = self._state.coefficient(name)
                deviation, share = self._band(name, space.points, biases)
            fields[f"{name}_std"] = DiscreteField(space, deviation)
            fields[f"{name}_data_share"] = DiscreteField(space, share)
        return fields

    def _band(self, name: str, points: Array, biases: Sequence[Array]) -> tuple[Array, Array]:
        state = self._state
        parameter = state.parameters[name]
        deviation, share = pointwise_deviation(state, name, points, self._last_change.get(name))
        for bias in biases:
            deviation = np.hypot(deviation, parameter.interpolation(points) @ bias[parameter.part])
        values = state.coefficient(name)(points)
        if parameter.is_logarithmic:
            deviation *= values
        return np.hypot(deviation, scale_deviation(state.model, state.laplace) * values), share

    def _constants(self) -> dict[str, Constant]:
        state = self._state
        constants = {}
        for each in state.parameters.constants:
            value = state.vector[each.first]
            variance = state.laplace.variance_of(each.key)
            formal = np.sqrt(variance / state.noise.inflation.min())
            if self.root is not None:
                variance = self.root[each.first] @ self.root[each.first]
            std = np.sqrt(variance + sum(bias[each.first] ** 2 for bias in self.biases))
            constants[each.name] = Constant.of(each, value, std, formal, state.model.survey.labels)
        return constants

    def _parameters(self) -> dict[str, float]:
        state = self._state
        fields = state.parameters.fields
        sought = {k: state.priors[name] for k, name in ((1, "D"), (2, "sigma")) if name in fields}
        found = {f"alpha{k}": prior.alpha for k, prior in sought.items()} | {"h": self._h}
        if fields:
            found["H"] = 1 / max(each.splines.intervals for each in fields.values())
        for k, prior in sought.items():
            found[f"penalty{k}"] = prior.penalty.value(state.vector[prior.part])
        return found | {"noise_estimate": state.noise_level}
