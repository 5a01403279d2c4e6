"""The map from the vector of unknowns to all readings of a survey, and its derivative."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from explorer.arrays import Array, Sparse
from explorer.methods.joint.misfit import Derivative, Direct, Misfit, Sensors
from explorer.methods.joint.unknowns import LOGARITHMIC, Unknowns
from explorer.model.observables import OBSERVABLES
from explorer.model.sensitivity import Sensitivity
from explorer.model.simulation import Medium, Simulation, State
from explorer.model.survey import Survey


@dataclass(frozen=True, eq=False)
class Fit:
    """The model at one vector of unknowns. The lists have an entry per experiment."""

    vector: Array
    medium: Medium
    states: list[State]
    arguments: list[dict[str, Array]]  # of the observable, at each reading
    residuals: list[Array]
    squares: Array  # weighted sums of squared residuals


def misfits_for(simulation: Simulation) -> list[Misfit]:
    shared: dict[bytes, Sensors] = {}
    misfits = []
    for assembly in simulation.assemblies:
        points = assembly.site.experiment.readings.points
        if (key := points.tobytes()) not in shared:
            shared[key] = Sensors(simulation.elements, points)
        misfits.append(Misfit(assembly, shared[key]))
    return misfits


class ForwardMap:
    def __init__(
        self,
        survey: Survey,
        simulation: Simulation,
        misfits: list[Misfit],
        knots: Mapping[str, int],
        degree: int,
    ) -> None:
        """`knots` and `degree` are those of the splines."""
        self.survey, self.simulation, self.misfits = survey, simulation, misfits
        self.unknowns = Unknowns(survey, simulation, knots, degree)
        self.counts = np.array([len(each.values) for each in misfits])
        self._observable = OBSERVABLES[survey.observed]
        self._offsets = [self._offset_rows(each) for each in misfits if survey.offsets]
        self.expected_loads = min(self.unknowns.size, max(m.observe.shape[0] for m in misfits))

    def _offset_rows(self, misfit: Misfit) -> Sparse:
        site, count = misfit.assembly.site, misfit.observe.shape[0]
        columns = [self.unknowns.parts[site.offset(sensor)].start for sensor in range(count)]
        layout = np.ones(count), columns, np.arange(count + 1)
        return sparse.csr_array(layout, shape=(count, self.unknowns.size))

    def _coefficient(self, name: str, vector: Array, points: Array) -> Array:
        known = name not in self.unknowns.parts
        return (getattr(self.survey, name) if known else self.unknowns.field(name, vector))(points)

    def at(self, vector: Array, expected_loads: int | None = None) -> Fit:
        medium = self.unknowns.medium(vector)
        states = self.simulation.solve(medium, expected_loads or self.expected_loads)
        arguments, residuals = [], []
        for number, (misfit, state) in enumerate(zip(self.misfits, states, strict=True)):
            points = misfit.assembly.site.experiment.readings.points
            at = {"u": misfit.at_readings(state.profiles)}
            for name in self._observable.coefficients:
                at[name] = self._coefficient(name, vector, points)[misfit.sensor]
            residual = self._observable.predict(at) - misfit.values
            if self._offsets:
                residual += (self._offsets[number] @ vector)[misfit.sensor]
            arguments.append(at)
            residuals.append(residual)
        squares = [each.precision @ r**2 for each, r in zip(self.misfits, residuals, strict=True)]
        return Fit(vector, medium, states, arguments, residuals, np.array(squares))

    def derivative(self, fit: Fit, number: int, sensitivity: Sensitivity) -> Derivative:
        misfit, unknowns = self.misfits[number], self.unknowns
        partials = self._observable.partials(fit.arguments[number])
        direct = [Direct(self._offsets[number], 1.0)] if self._offsets else []
        for name in unknowns.parts.keys() & partials.keys():
            points = misfit.assembly.site.experiment.readings.points
            rows = unknowns.splines[name].interpolation(points)
            layout = rows.data, rows.indices + unknowns.parts[name].start, rows.indptr
            chain = fit.arguments[number][str(name)] if name in LOGARITHMIC else 1.0
            by_sensor = sparse.csr_array(layout, shape=(len(points), unknowns.size))
            direct.append(Direct(by_sensor, partials[str(name)] * chain))
        columns, profiles = sensitivity.of_profiles(
            misfit.assembly, fit.states[number], misfit.view
        )
        return Derivative(columns, profiles, partials.get("u"), direct)

    def sensitivity(self, fit: Fit) -> Sensitivity:
        return Sensitivity(fit.medium, self.unknowns.directions(fit.medium))

    def linearize(self, fit: Fit) -> list[tuple[Array, Array]]:
        """JᵀPJ and JᵀPr for each experiment."""
        sensitivity, size, parts = self.sensitivity(fit), self.unknowns.size, []
        for number, misfit in enumerate(self.misfits):
            derivative = self.derivative(fit, number, sensitivity)
            weighted = misfit.precision * fit.residuals[number]
            parts.append(
                (misfit.hessian(derivative, size), misfit.gradient(weighted, derivative, size))
            )
        self.simulation.solves += sensitivity.solves
        return parts
