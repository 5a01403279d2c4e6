"""The forward model F, from the vector m of unknowns to every reading, and its Jacobian J.

A model never changes once it is made. What is worked out at one vector stays in that vector's
`Prediction`. The Jacobian comes in two forms: as the normal equations JᵀPJ and JᵀPr for small
problems, and as products with vectors for large ones. P holds the readings' relative precisions.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from explorer.fem.bases import SplineBasis
from explorer.fem.splines import Splines
from explorer.forward.misfit import Derivative, Direct, Misfit, Sensors, observation
from explorer.forward.parameters import Parameter, Parameters, known_coefficients, parameters_of
from explorer.forward.sensitivity import (
    Perturbations,
    ReducedBasis,
    ReducedSensitivity,
    Sensitivity,
    Tangent,
)
from explorer.forward.simulation import Hessian, Medium, SimulatedState, Simulation, is_factored
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy
from explorer.support.errors import InputError, SolverError
from explorer.survey.survey import OBSERVABLES, Survey

# Finite differences. Steps are shares of a parameter's scale.
FIRST_STEP = 1e-3
LONGEST_STEP = 0.05
_CHANGE = 3e-3  # of the readings' range: far above the error in time, and still linear
_ROUNDS = 10

MOST_ENTRIES = 6e7  # of the Jacobian for one experiment, and of all Hessians together
_REDUCED_FROM = 500_000  # nodes × loads, from which a reduced basis pays
_REDUCED_PER_SENSOR = 12  # and so many per sensor, since a reduced basis is evaluated at each


@dataclass(frozen=True, eq=False)
class Prediction:
    """The model at one vector of unknowns. The lists have an entry per experiment."""

    origin: "ForwardModel"  # the model that was asked
    model: "ForwardModel"  # the same, or its variant for these values of the user's parameters
    vector: Array
    medium: Medium
    states: list[SimulatedState]
    arguments: list[dict[str, Array]]  # of the observable, at each reading
    residuals: list[Array]  # r = F(m) - z
    squares: Array  # rᵀPr, for the readings' relative precisions P
    # By parameter: the step of finite differences that suited an earlier prediction, or this one.
    steps: dict[str, float] = field(default_factory=dict)

    @lazy
    def finite_differences(self) -> list[Array]:
        """Each experiment's Jacobian by the user's parameters, with a column for each."""
        columns = [self._with_a_fitting_step(each) for each in self.origin.parameters.own]
        return np.split(np.column_stack(columns), np.cumsum(self.origin.counts)[:-1])

    def secant(self, parameter: Parameter, step: float) -> Array:
        """Returns the central difference (F(p + step) - F(p - step))/(2·step) of all readings.

        It is one-sided at a bound, or where the model cannot be solved. If that can be solved on
        neither side, it is NaN.
        """
        centre = self.vector[parameter.first]
        ends = []
        for change in (-step, step):
            moved = self.vector.copy()
            moved[parameter.first] = np.clip(centre + change, parameter.lower, parameter.upper)
            try:
                ends.append((moved[parameter.first], self.origin.residuals_at(moved)))
            except SolverError:
                ends.append((centre, self.residuals))
        (low, below), (high, above) = ends
        return (np.concatenate(above) - np.concatenate(below)) / (high - low or np.nan)

    def _with_a_fitting_step(self, parameter: Parameter) -> Array:
        """A parameter may have any units, so the step is chosen by its effect on the readings."""
        scale = self.origin.survey.varied[parameter.name].scale
        step = self.steps.get(parameter.name, FIRST_STEP * scale)
        for _ in range(_ROUNDS):
            slopes = self.secant(parameter, step)
            if np.isnan(slopes).any():
                step /= 10
                continue
            steepest = max(float(np.abs(slopes).max()), 1e-300)
            wanted = min(_CHANGE * self.origin.reading_range / steepest, LONGEST_STEP * scale)
            if wanted / 4 < step < 4 * wanted:
                break
            step = wanted
        self.steps[parameter.name] = step
        return np.nan_to_num(slopes)


# From the values of the user's parameters to the survey and its simulation there.
Simulate = Callable[[Mapping[str, float]], tuple[Survey, Simulation]]


def misfits_for(
    simulation: Simulation,
    splines: Splines | None = None,
    corrections: Sequence[Array | float] = (),
) -> list[Misfit]:
    """Pairs each experiment of a simulation with its readings.

    With `splines`, the sensors read states that are given in that reduced basis. The `corrections`
    come from a baseline, and are added to each experiment's model.
    """
    elements = simulation.elements
    misfits = []
    for number, assembly in enumerate(simulation.assemblies):
        site = assembly.site
        readings = site.readings
        key = "sensors", splines and splines.key, readings.points.tobytes(), readings.wiring
        observe = (
            partial(splines.interpolation, readings.points)
            if splines
            else partial(observation, elements, site)
        )
        sensors = elements.kept(key, lambda: Sensors(observe()))  # noqa: B023
        misfits.append(Misfit(assembly, sensors, corrections[number] if corrections else 0.0))
    return misfits


class ForwardModel:
    """F(m) = rest + gain·(observable(u(m)) - rest) + offset, on one mesh and with one set of knots.

    Here u(m) solves the equation, and `rest` is what a sensor reads when nothing happens. `coarse`
    are the `parameters` with fewer knots for the fields named in `coarsened`. Dense matrices are in
    that coarse space.

    The user's own parameters may enter anywhere, so each of their values has a variant of the
    model, on the same mesh but for its cuts. Their derivatives are finite differences between
    variants.
    """

    def __init__(
        self,
        survey: Survey,
        simulation: Simulation,
        misfits: list[Misfit],
        knots: Mapping[str, int],
        degree: int,
        coarse_knots: Mapping[str, int] | None = None,
        origin: "ForwardModel | None" = None,
    ) -> None:
        """`knots` and `degree` are those of the splines. A variant has its `origin`'s unknowns."""
        self.values: Mapping[str, float] = {}  # of the user's parameters, in this simulation
        self._simulate: Simulate | None = None
        self._splines = knots, degree, coarse_knots
        self.survey = survey
        self.simulation = simulation
        self.elements = simulation.elements
        self.misfits = misfits
        self.counts = np.array([len(each.values) for each in misfits])
        self.knots = knots
        like = origin.parameters if origin else None
        self.parameters: Parameters = parameters_of(survey, simulation, knots, degree, like)
        self.coarse = self.parameters.coarsened(coarse_knots or {}, self.elements)
        self.coarsened = tuple(coarse_knots or ())
        self.perturbations = Perturbations(self.parameters)
        self.coarse_perturbations = (
            Perturbations(self.coarse) if self.coarsened else self.perturbations
        )
        self._known = known_coefficients(survey, self.elements.quadrature_points)
        self._observable = survey.observable
        self.reads_sigma = "sigma" in self._observable.coefficients
        self._of_sensors: dict[tuple[Perturbations, int, str], Sparse] = {}
        self._sensors = max(each.observe.shape[0] for each in misfits)
        self._loads = min(self.coarse.size, self._sensors)
        self.reduced_basis: Splines | None = (
            origin.reduced_basis if origin else self._splines_for_states()
        )

    def _splines_for_states(self) -> Splines | None:
        """Chooses the reduced basis: a few splines in which the derivatives of u are solved for.

        It returns None where the exact Jacobian is about as cheap, or where splines cannot follow
        u.
        """
        domain = self.survey.domain
        nodes = self.elements.size
        least = max(_REDUCED_FROM, _REDUCED_PER_SENSOR * self._sensors)
        if domain.dimension == 1 or not domain.bounded or nodes * self._loads < least:
            return None
        is_wired = any(each.readings.wiring for each in self.survey.experiments)
        if is_wired or self.survey.geometry.walls:  # splines cannot follow those
            return None
        bases = [each.basis for each in self.coarse.values() if isinstance(each.basis, SplineBasis)]
        intervals = max((each.splines.intervals for each in bases), default=1)
        # With no more knots than the fields, it would be blind to some of their changes.
        intervals = max(round(1.25 * intervals), intervals + 3)
        splines = Splines(np.array(domain.lower), domain.sides, intervals, 3)
        return splines if splines.size < min(nodes / 2, 2 * self._sensors) else None

    def without_reduced_basis(self) -> "ForwardModel":
        """Returns a copy whose normal equations come from the exact Jacobian."""
        exact = copy(self)
        exact.reduced_basis = None
        return exact

    def without_thickness(self) -> "ForwardModel":
        """Returns a copy without Jacob's correction, whose readings are linear in the sources."""
        linear = copy(self)
        linear._observable = OBSERVABLES[self.survey.observed]
        return linear

    def varying(self, values: Mapping[str, float], simulate: Simulate | None) -> "ForwardModel":
        """Returns a copy that knows the `values` of the user's parameters in its simulation.

        With `simulate` it can move them. Without that, they are held at those values.
        """
        model = copy(self)
        model.values = values
        model._simulate = simulate
        return model

    @property
    def is_varying(self) -> bool:
        return self._simulate is not None

    def variant(self, values: Mapping[str, float]) -> "ForwardModel":
        """Builds the model for other values of the user's parameters."""
        assert self._simulate is not None
        corrections = [each.correction for each in self.misfits]
        try:
            survey, simulation = self._simulate(values)
            misfits = misfits_for(simulation, corrections=corrections)
            return ForwardModel(survey, simulation, misfits, *self._splines, origin=self)
        except InputError as error:  # a search steps back from such values
            raise SolverError(f"With {values}: {error}") from error

    @property
    def reading_range(self) -> float:
        return float(np.ptp(np.concatenate([each.values for each in self.misfits])))

    @property
    def boundary_points(self) -> Array:
        return self.elements.points[self.elements.boundary]

    def fitted(self, residuals: Sequence[Array]) -> tuple[Array, ...]:
        """Returns the model at all readings of each experiment, with NaN at the unused ones."""
        fitted = tuple(np.full(len(each.assembly.used), np.nan) for each in self.misfits)
        for own, misfit, gaps in zip(fitted, self.misfits, residuals, strict=True):
            own[misfit.assembly.used] = misfit.values + gaps
        return fitted

    @property
    def exact_jacobian_fits(self) -> bool:
        """Whether the exact Jacobian of one experiment would fit into memory."""
        terms = max(len(each.assembly.temporal_basis.of_base) for each in self.misfits)
        nodes = self.elements.size
        return max(nodes, terms * min(nodes, self._sensors)) * self.coarse.size <= MOST_ENTRIES

    def coefficient(self, name: str, vector: Array, points: Array) -> Array:
        """Evaluates D, σ or c at the points, whether it is known or sought."""
        if name in self.parameters:
            return self.parameters[name].field(vector)(points)
        return getattr(self.survey, name)(points)

    def residuals_at(self, vector: Array) -> list[Array]:
        """Returns F(m) - z alone. It keeps no factors, and needs far less memory than `predict`."""
        return self.predict(vector, expected_loads=0).residuals

    def predict(
        self, vector: Array, expected_loads: int | None = None, near: Prediction | None = None
    ) -> Prediction:
        """Solves every experiment for that vector, and compares it with the readings.

        `expected_loads` says for how many further solves the factors should be made. A prediction
        that is `near` hands on the steps that suited its finite differences.
        """
        steps = dict(near.steps) if near else {}
        if self.is_varying and (values := self.parameters.own_values(vector)) != self.values:
            variant = self.variant(values)
            prediction = variant.predict(vector, expected_loads)
            self.simulation.solves += variant.simulation.solves
            return replace(prediction, origin=self, steps=steps)
        medium = self.parameters.medium(vector, self._known)
        if expected_loads is None:
            expected_loads = 1 if self.reduced_basis else max(self._loads, 1)
        states = self.simulation.solve(medium, expected_loads)
        arguments = []
        residuals = []
        for number, (misfit, state) in enumerate(zip(self.misfits, states, strict=True)):
            points = misfit.assembly.site.readings.points
            at = {"u": misfit.at_readings(state.modes)}
            for name in self._observable.coefficients:
                at[name] = self.coefficient(name, vector, points)[misfit.sensor]
            predicted = self._observable.predict(at)
            if self.survey.gains:
                at["rise"] = predicted - misfit.assembly.site.rest_of(misfit.sensor)
                at["gain"] = self._at_readings(vector, number, "gain")
                predicted = predicted + (at["gain"] - 1) * at["rise"]
            residual = predicted + misfit.correction - misfit.values
            if self.survey.offsets:
                residual += self._at_readings(vector, number, "offset")
            arguments.append(at)
            residuals.append(residual)
        squares = [each.precision @ r**2 for each, r in zip(self.misfits, residuals, strict=True)]
        return Prediction(
            self, self, vector, medium, states, arguments, residuals, np.array(squares), steps
        )

    def _at_readings(self, vector: Array, number: int, role: str) -> Array:
        """Returns the offset or the gain of each reading's sensor."""
        return (self._rows(self.perturbations, number, role) @ vector)[self.misfits[number].sensor]

    def _rows(self, perturbations: Perturbations, number: int, role: str) -> Sparse:
        """Returns the matrix from the vector to the offset or the gain of each sensor."""
        if (key := (perturbations, number, role)) not in self._of_sensors:
            parameters = perturbations.parameters
            count = self.misfits[number].observe.shape[0]
            key_of = getattr(self.misfits[number].assembly.site, role)
            columns = [parameters[key_of(sensor)].first for sensor in range(count)]
            layout = np.ones(count), columns, np.arange(count + 1)
            self._of_sensors[key] = sparse.csr_array(layout, shape=(count, parameters.size))
        return self._of_sensors[key]

    def observation_derivative(
        self, prediction: Prediction, number: int, perturbations: Perturbations
    ) -> tuple[Array | None, list[Direct]]:
        """Differentiates the observation operator of one experiment.

        It returns the slope of each reading by u, with None for 1. It also returns the derivatives
        that do not pass through u: by an offset, by a gain, and by a coefficient that the sensor
        reads.
        """
        parameters = perturbations.parameters
        arguments = prediction.arguments[number]
        partials = self._observable.partials(arguments)
        points = self.misfits[number].assembly.site.readings.points
        direct = []
        if self.survey.offsets:
            direct.append(Direct(self._rows(perturbations, number, "offset"), 1.0))
        if self.survey.gains:
            direct.append(Direct(self._rows(perturbations, number, "gain"), arguments["rise"]))
            partials = {k: arguments["gain"] * each for k, each in {"u": 1.0, **partials}.items()}
        for name, parameter in parameters.coefficients.items():
            if name in partials:
                rows = parameter.interpolation(points)
                layout = rows.data, rows.indices + parameter.first, rows.indptr
                by_sensor = sparse.csr_array(layout, shape=(len(points), parameters.size))
                chain = arguments[name] if parameter.is_logarithmic else 1.0
                direct.append(Direct(by_sensor, partials[name] * chain))
        return partials.get("u"), direct

    def normal_equations(self, prediction: Prediction) -> list[tuple[Hessian, Array]]:
        """Returns JᵀPJ and JᵀPr of each experiment, in the coarse space and by any reduced
        basis."""
        differences = prediction.finite_differences if self.is_varying else None
        return prediction.model._normal_equations(prediction, self.reduced_basis, differences)

    def _normal_equations(
        self, prediction: Prediction, splines: Splines | None, differences: list[Array] | None
    ) -> list[tuple[Hessian, Array]]:
        """The finite `differences` add a row and a column for each of the user's parameters."""
        perturbations = self.coarse_perturbations
        misfits = self.misfits
        sensitivity = Sensitivity(prediction.medium, perturbations)
        if splines is not None:
            make = partial(ReducedBasis, self.elements, splines)
            basis = self.elements.kept(("states", splines.key), make)
            sensitivity = ReducedSensitivity(prediction.medium, perturbations, basis)
            misfits = misfits_for(self.simulation, splines)
        equations: list[tuple[Hessian, Array]] = []
        for number, (misfit, state) in enumerate(zip(misfits, prediction.states, strict=True)):
            through_u = sensitivity.of_modes(misfit.assembly, state, misfit.view)
            derivative = Derivative(
                *through_u, *self.observation_derivative(prediction, number, perturbations)
            )
            weighted = misfit.precision * prediction.residuals[number]
            gradient = misfit.gradient(weighted, derivative, self.coarse.size)
            if differences is None and is_factored(len(weighted), self.coarse.size, len(misfits)):
                equations.append((misfit.factored_hessian(derivative, self.coarse.size), gradient))
                continue
            hessian = misfit.hessian(derivative, self.coarse.size)
            if differences is not None:
                slopes = differences[number]
                own = [each.first for each in self.coarse.own]
                for column, slope in zip(own, misfit.precision * slopes.T, strict=True):
                    border = misfit.gradient(slope, derivative, self.coarse.size)
                    border[own] = slope @ slopes
                    hessian[column] = hessian[:, column] = border
                gradient[own] = weighted @ slopes
            equations.append((hessian, gradient))
        self.simulation.solves += sensitivity.solves
        return equations


class Jacobian:
    """The derivative J of the model at one prediction, as products with vectors.

    J·v comes from the tangent equation and Jᵀ·w from the adjoint one. Each product costs one solve
    for every shift and drive of every experiment.
    """

    def __init__(self, model: ForwardModel, prediction: Prediction) -> None:
        self.model = prediction.model
        self._own = [each.first for each in model.parameters.own] if model.is_varying else []
        self.prediction = prediction
        self._last_step = np.zeros(model.parameters.size)
        self._last_changes = [0 * each for each in prediction.residuals]

    @lazy
    def _parts(self) -> list[tuple[Tangent, Array | None, list[Direct]]]:
        model = self.model
        medium = self.prediction.medium
        return [
            (
                Tangent(medium, model.perturbations, misfit.assembly, self.prediction.states[k]),
                *model.observation_derivative(self.prediction, k, model.perturbations),
            )
            for k, misfit in enumerate(model.misfits)
        ]

    def jvp(self, step: Array) -> list[Array]:
        """Returns J·step: by how much each experiment's readings change, to first order."""
        if np.array_equal(step, self._last_step):
            return self._last_changes
        coefficients = {
            name: each.basis.matrix @ step[each.part]
            for name, each in self.model.perturbations.varying.items()
        }
        changes = []
        for misfit, (tangent, slope, direct) in zip(self.model.misfits, self._parts, strict=True):
            change = misfit.at_readings(tangent.jvp(step, coefficients))
            if slope is not None:
                change *= slope
            for each in direct:
                change += each.by_reading * (each.by_sensor @ step)[misfit.sensor]
            changes.append(change)
            self.model.simulation.solves += tangent.solves
        if self._own:
            for change, slopes in zip(changes, self.prediction.finite_differences, strict=True):
                change += slopes @ step[self._own]
        self._last_step = step.copy()
        self._last_changes = changes
        return changes

    def vjp(self, readings: Sequence[Array], weights: Array) -> Array:
        """Returns Σ weight·JᵀP·readings, summed over the experiments."""
        return self.vjp_by_points(readings, weights)[0]

    def vjp_by_points(
        self, readings: Sequence[Array], weights: Array
    ) -> tuple[Array, dict[str, Array]]:
        """Returns the same as `vjp`, and also the sensitivity to each field point by point.

        That is the part through u of the derivative by the field's values at the quadrature points,
        or by their logarithms.
        """
        parameters = self.model.parameters
        total = np.zeros(parameters.size)
        coefficients = {
            name: np.zeros(each.basis.matrix.shape[0])
            for name, each in self.model.perturbations.varying.items()
        }
        every = zip(self.model.misfits, self._parts, readings, weights, strict=True)
        for misfit, (tangent, slope, direct), own, weight in every:
            weighted = weight * misfit.precision * own
            modes = misfit.to_modes(weighted if slope is None else weighted * slope)
            tangent.add_vjp(modes, total, coefficients)
            for each in direct:
                total += misfit.per_sensor(weighted * each.by_reading) @ each.by_sensor
            self.model.simulation.solves += tangent.solves
        for k, slopes in enumerate(self.prediction.finite_differences if self._own else ()):
            total[self._own] += (
                weights[k] * (self.model.misfits[k].precision * readings[k]) @ slopes
            )
        for name, values in coefficients.items():
            total[parameters[name].part] += values @ parameters[name].basis.matrix
        return total, coefficients
