"""The knots and meshes through which the continuation goes, and the error that they leave."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from explorer.fem.bases import FIELD, BoundaryModes
from explorer.fem.elements import Elements
from explorer.fem.radial import RadialElements
from explorer.fem.solvers import MOST_FACTOR_ENTRIES, entries_of_a_factor
from explorer.fem.space import Space
from explorer.fem.splines import Splines, most_intervals
from explorer.forward.meshing import along_edges, centres_of, is_radial, mesh_for, radial_mesh
from explorer.forward.misfit import Misfit
from explorer.forward.model import MOST_ENTRIES, ForwardModel, misfits_for
from explorer.forward.parameters import BOUNDARY, INITIAL
from explorer.forward.simulation import MANY_EXPERIMENTS, Simulation, is_factored
from explorer.joint import thresholds
from explorer.joint.noise import BaselineFit, rms
from explorer.joint.state import FitState
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.checks import check_set_up, check_zones
from explorer.survey.conditions import Measured
from explorer.survey.experiment import MEASURED, Site
from explorer.survey.survey import Survey
from explorer.survey.unknowns import Profile
from explorer.tikhonov.method import Request

TOO_FINE = (
    "These meshes are too fine for the joint fit. Leave h and H to be chosen from the data, make "
    "them coarser, or use the two-step method."
)
_TOO_MANY = (
    "This survey has more unknowns than the joint fit's dense matrices allow. Give initial states "
    "and boundary values where you know them, do without offsets and gains, or use fewer "
    "experiments."
)


@dataclass(frozen=True)
class Resolution:
    """How finely one model resolves the unknown functions, the solution u, and time."""

    knots: Mapping[str, int]  # intervals along the longest side, for each unknown function
    coarse_knots: Mapping[str, int] = field(default_factory=dict)  # of a field's coarse space
    refinements: int = 0  # of the mesh, beyond what the knots need
    digits: float = 4  # of the accuracy in time
    is_rough: bool = False  # linear elements and few digits, for a first search
    reach: float = np.inf  # of a mesh on the plane
    # The user's parameters, which may move the wells and zones that the mesh follows.
    values: Mapping[str, float] = field(default_factory=dict)


class Resolutions:
    """Builds a survey's model at any resolution, and says which finer one may come next.

    Nothing in it changes, except that it keeps the meshes and simulations that it has built.
    """

    def __init__(
        self,
        request: Request,
        checks_mesh: bool,
        baseline: BaselineFit | None = None,
        *,
        sites: list[Site] | None = None,
        known_elements: Elements | None = None,
        may_be_radial: bool = True,
    ) -> None:
        """Without `checks_mesh`, meshes get a margin of safety in place of a measured error.

        `sites` may read u at other places than the survey does. `known_elements` are those of an
        earlier fit, which are used again with all that they keep if the mesh is the same.
        """
        self.request = request
        self.survey = survey = request.survey
        self.checks_mesh = checks_mesh
        self.measures_mesh = checks_mesh or request.h is not None  # a given h has no margin
        self.baseline = baseline
        self._known_elements = known_elements
        self.fields = [name for name, kind in survey.unknown.items() if kind == FIELD]
        self._domain = survey.domain
        self._sites = sites or survey.sites()
        self._is_radial = may_be_radial and is_radial(survey, self._sites)
        self._measured_starts = sum(
            not each.steady and each.initial == MEASURED for each in survey.experiments
        )
        # Linear splines have no curvature to penalise.
        is_linear = request.penalty.keeps_edges and request.penalty_of("sigma").order < 2
        self._spline_degree = 1 if is_linear else 3
        self._spaces: dict[tuple[object, ...], Space] = {}
        self._simulations: dict[tuple[object, ...], tuple[Simulation, list[Misfit]]] = {}
        digits = 3 if self.fields and self._domain.dimension > 1 else 4
        given = round(1 / request.H) if request.H else None
        self.given_knots = dict.fromkeys(self.fields, given) if given else {}
        self.first = last = Resolution(
            self._first_knots(given), digits=digits, values=survey.guesses
        )
        if given and self._weights(self.first.knots) > thresholds.MODEST_UNKNOWNS:
            # The way there shows how much of the fields the data see.
            usual = {k: min(n, given) for k, n in self._first_knots(None).items()}
            self.first = replace(last, knots=usual)
            last = Resolution(usual | self.given_knots, {k: usual[k] for k in self.fields})
        if not all(self.is_affordable(each, None) for each in (self.first, last)):
            raise InputError(TOO_FINE if request.h or request.H else _TOO_MANY)

    @property
    def solves(self) -> int:
        """How many linear systems its models have solved so far."""
        return sum(simulation.solves for simulation, _ in self._simulations.values())

    @property
    def rough(self) -> Resolution:
        """The resolution of the first search, at which every coefficient is a constant."""
        knots = {name: count for name, count in self.first.knots.items() if name not in self.fields}
        return Resolution(knots, is_rough=True, values=self.first.values)

    @property
    def has_unknowns(self) -> bool:
        return bool(self.survey.unknown or self.build(self.rough).parameters.size)

    def _first_knots(self, given: int | None) -> dict[str, int]:
        """Chooses the first knots of each field, of measured starts and of measured sides."""
        fine, coarse = thresholds.FIRST_KNOTS[self._domain.dimension]
        usual = {"D": 2 * fine if self.request.penalty.keeps_edges else fine}
        knots = {name: given or usual.get(name, coarse) for name in self.fields}
        if self._measured_starts:
            knots[INITIAL] = fine
        conditions = [
            condition
            for each in self.survey.experiments
            for condition in each.conditions_on(self._sites[0].geometry).values()
        ]
        if self._domain.dimension > 1 and any(isinstance(each, Measured) for each in conditions):
            knots[BOUNDARY] = knots.get("D", fine)
        return knots

    # Models

    def build(self, resolution: Resolution, degree: int | None = None) -> ForwardModel:
        """Builds the model at that resolution. `degree` overrides that of the elements."""
        values = resolution.values
        space = self._space(resolution)
        degree = degree or self._degree(resolution)
        digits = 2.5 if resolution.is_rough and self._domain.dimension > 1 else resolution.digits
        survey = self.survey.at(values)
        if (key := (space.key, degree, digits, *values.values())) not in self._simulations:
            sites = self._sites_at(values)
            elements = self._known_elements
            if elements is None or (elements.space.key, elements.degree) != key[:2]:
                geometry = self._sites[0].geometry
                if self._is_radial:
                    elements = RadialElements(space, degree, geometry, centres_of(sites))
                else:
                    elements = Elements(along_edges(space, survey), degree, geometry)
            simulation = Simulation(sites, survey.ambient, _following(elements, sites), digits)
            corrections = self.baseline.corrections(simulation) if self.baseline else ()
            self._simulations[key] = simulation, misfits_for(simulation, corrections=corrections)
        model = ForwardModel(
            survey,
            *self._simulations[key],
            resolution.knots,
            self._spline_degree,
            resolution.coarse_knots,
        )
        if not values:
            return model
        return model.varying(values, partial(self._simulated, space, model.elements, digits))

    def _sites_at(self, values: Mapping[str, float]) -> list[Site]:
        return [site.at(values) for site in self._sites]

    def _simulated(
        self, space: Space, elements: Elements, digits: float, values: Mapping[str, float]
    ) -> tuple[Survey, Simulation]:
        """Simulates at other values of the user's parameters.

        `space` is the mesh before any cut.
        """
        survey = self.survey.at(values)
        check_set_up(survey)
        if not self._is_radial and (space := along_edges(space, survey)) is not elements.space:
            elements = Elements(space, elements.degree, elements.geometry)
        for name, zones in survey.zones.items():
            check_zones(zones, name, space.centres, allows_empty=True)
        sites = self._sites_at(values)
        return survey, Simulation(sites, survey.ambient, _following(elements, sites), digits)

    def model(self, resolution: Resolution, degree: int | None = None) -> ForwardModel:
        """Builds the model, and refuses one that has too many unknowns to be fitted."""
        model = self.build(resolution, degree)
        if model.coarse.size > self.request.most_unknowns + thresholds.SPARE_UNKNOWNS:
            raise InputError(_TOO_MANY)
        if model.counts.sum() <= (count := len(model.parameters.constants)):
            raise InputError(
                f"There are {model.counts.sum()} readings to fit and {count} unknown constants. "
                "Add readings, or give more of the constants."
            )
        return model

    def _mesh_size(self, resolution: Resolution) -> float:
        """Returns h: what the user gave, or else what the knots and the refinements call for."""
        request = self.request
        dimension = self._domain.dimension
        first_cells = thresholds.FIRST_CELLS[dimension]
        if resolution.is_rough:
            return 1 / first_cells / (2 if resolution.knots and dimension == 2 else 1)
        growth = thresholds.REFINEMENT**resolution.refinements
        if request.h is not None:
            return 1 / round(growth / request.h) if resolution.refinements else request.h
        per_knot = thresholds.CELLS_PER_KNOT[dimension]
        if request.penalty.keeps_edges and dimension > 1:
            per_knot = 1
        first = round(per_knot * max(self.first.knots.values(), default=0)) or first_cells
        if self.checks_mesh:
            per_knot = min(per_knot, thresholds.CHECKED_CELLS_PER_KNOT)
        seen = max({**resolution.knots, **resolution.coarse_knots}.values(), default=0)
        for_knots = max(round(per_knot * seen), max(resolution.knots.values(), default=0))
        most = round(1 / request.finest_h) if request.finest_h else np.inf
        return 1 / round(max(min(first, most) * growth, min(for_knots, most)))

    def _degree(self, resolution: Resolution) -> int:
        """Elements are quadratic, unless a given mesh is so fine that linear ones do as well."""
        is_fine_enough = getattr(self._domain, "h", 1.0) < self._mesh_size(resolution) / 3
        return 1 if resolution.is_rough or is_fine_enough else 2

    def _space(self, resolution: Resolution) -> Space:
        """Returns the mesh, which is graded towards small sources and cut along any zones."""
        grading = thresholds.GRADING / thresholds.REFINEMENT**resolution.refinements
        if resolution.is_rough:
            grading = thresholds.ROUGH_GRADING
        h = self._mesh_size(resolution)
        values = resolution.values
        if (key := (h, grading, *values.values())) not in self._spaces:
            zones = list(self.survey.at(values).zones.values())
            mesher = radial_mesh if self._is_radial else partial(mesh_for, zones=zones)
            space = mesher(self._sites_at(values), h, grading, resolution.reach)
            known = self._known_elements
            if known is not None and np.array_equal(known.space.points, space.points):
                space = known.space
            self._spaces[key] = space
        return self._spaces[key]

    # More knots

    @property
    def has_few_sensors(self) -> bool:
        """Whether it has only a few long series, whose residuals keep a pattern at any knots."""
        is_few = len(self.survey.points) < thresholds.FEWEST_SENSORS
        return not self.survey.steady and is_few

    def has_pattern(self, state: FitState) -> bool:
        """Tells whether a field's residuals agree in space, so that more knots might help."""
        if not self.fields or self.has_few_sensors:
            return False
        return state.residuals.z_score_in_space > thresholds.BEYOND_CHANCE

    def more_knots(self, resolution: Resolution, state: FitState) -> Resolution | None:
        """Returns the next resolution, or None if no function needs more knots or none is
        affordable.

        A function needs them if the data decide most of its spline coefficients.
        """
        readings = state.model.counts.sum()
        most_weights = max(self.request.most_unknowns, readings / thresholds.READINGS_PER_WEIGHT)
        for candidate in self._candidates(resolution.knots, self._crowded(state)):
            knots = {**resolution.knots, **candidate}
            is_more = knots != resolution.knots and self._weights(knots) <= most_weights
            if is_more and (finer := self.with_knots(resolution, knots, state)):
                return finer
        return None

    def _crowded(self, state: FitState) -> set[str]:
        """Returns the names of the knots that are too few."""
        names = set[str]()
        for key, prior in state.priors.items():
            most = thresholds.CROWDED * len(prior.centre)
            if prior.rank and state.degrees_of_freedom[key] > most:
                if isinstance(key, Profile):
                    names.add(BOUNDARY if key.on_boundary else INITIAL)
                else:
                    names.add(str(key))
        keeps_edges = self.request.penalty.keeps_edges
        if self.fields and (keeps_edges or (not state.noise.is_shared and self.has_pattern(state))):
            names.add(self.fields[0])
        return names

    def _candidates(self, knots: Mapping[str, int], names: set[str]) -> Iterator[dict[str, int]]:
        """Yields larger numbers of knots, from the most that is wanted down to the least."""
        raised = {}
        for name, count in knots.items():
            if name in names:
                rung = next((each for each in thresholds.KNOT_LADDER if each > count), count)
                raised[name] = min(rung, self.given_knots.get(name, count * 2 + 2))
        if not raised:
            return
        name, most = next(iter(raised.items()))
        keeps_edges = self.request.penalty.keeps_edges
        may_double = keeps_edges and self._domain.dimension > 1 and not self.given_knots
        if may_double and most > thresholds.DOUBLED_FROM:
            most = 2 * knots[name]
        yield raised | {name: most}
        yield {name: most}
        if keeps_edges:  # an edge gains from every knot
            yield from ({name: count} for count in range(most, int(1.2 * knots[name]), -4))

    def with_knots(
        self, resolution: Resolution, knots: dict[str, int], known: FitState
    ) -> Resolution | None:
        """Returns the resolution with those knots, or None if that is not affordable.

        A large field gets a coarse space that holds what the data decide, or as much of it as fits.
        """
        for room in thresholds.ROOM_IN_COARSE_SPACES:
            coarse = {}
            for name in self.fields:
                wanted = round(room * known.degrees_of_freedom[name]) + 1
                count = most_intervals(self._domain.sides, 3, wanted)
                count = max(count, thresholds.FIRST_KNOTS[self._domain.dimension][0])
                worthwhile = thresholds.WORTH_COARSENING * self._size(count, 3)
                size = self._size(knots[name], self._spline_degree)
                if size > max(self._coarsened_from, worthwhile):
                    coarse[name] = count
            if BOUNDARY in knots:
                needed = max(resolution.knots[BOUNDARY], (knots | coarse).get("D", 0))
                knots = knots | {BOUNDARY: max(knots[BOUNDARY], needed)}
            finer = replace(resolution, knots=knots, coarse_knots=coarse)
            if self.is_affordable(finer, known):
                return finer
        return None

    @property
    def _coarsened_from(self) -> int:
        """The number of spline coefficients from which a field gets a coarse space.

        It is larger among many experiments, since without a matrix each product would take two
        solves for every one of them.
        """
        if len(self._sites) > MANY_EXPERIMENTS and self.survey.geometry.walls:
            return thresholds.COARSENED_AMONG_MANY_FROM
        return thresholds.COARSENED_FROM

    # Finer meshes

    def finer_mesh(self, resolution: Resolution, known: ForwardModel) -> Resolution | None:
        """Returns the next mesh that differs, if a single solve on it is affordable."""
        finer = resolution
        while self._nodes(finer) <= self._nodes(resolution):
            finer = replace(finer, refinements=finer.refinements + 1)
        graded = self._space(resolution).size / self._domain.node_count(self._mesh_size(resolution))
        nodes = graded * self._nodes(finer)
        if nodes > thresholds.MOST_NODES[self._domain.dimension]:
            return None
        return finer if self._work(nodes, 0, known) <= 2 * thresholds.MOST_WORK else None

    def may_refine_to(self, resolution: Resolution, known: FitState) -> bool:
        """Tells whether a whole fit on that mesh is allowed and affordable."""
        if self.request.h is not None or self._mesh_size(resolution) < self.request.finest_h:
            return False
        return self.is_affordable(resolution, known) and self._has_room_for(resolution, known.model)

    def _has_room_for(self, resolution: Resolution, known: ForwardModel) -> bool:
        """Tells whether the factors of a fit of constants in time would fit into memory.

        Where they would not, the constants' deviations allow for the measured error instead.
        """
        if self.fields or self.survey.steady:
            return True
        space = self._space(resolution)
        nodes = known.elements.size * space.size / known.elements.space.size
        shifts = max(len(each.temporal_basis.shifts) for each in known.simulation.assemblies)
        entries = entries_of_a_factor(nodes, space.dimension)
        for_more_digits = max(resolution.digits / known.simulation.digits, 1)
        return shifts * for_more_digits * entries <= MOST_FACTOR_ENTRIES

    # Cost

    def is_affordable(self, resolution: Resolution, known: FitState | None) -> bool:
        """Judges the time and memory of a fit before anything is built, by a `known` fit if any."""
        knots = resolution.knots
        shared = sum(
            self._size(resolution.coarse_knots[name], 3)
            if name in resolution.coarse_knots
            else self._size(knots[name], self._spline_degree)
            for name in self.fields
        )
        initial = self._size(knots[INITIAL], 3) if INITIAL in knots else 0
        unknowns = shared + self._measured_starts * initial
        unknowns += len(self.survey.points) * (self.survey.offsets + self.survey.gains)
        nodes = self._nodes(resolution)
        entries = nodes * (shared + initial)
        if known is not None:
            model = known.model
            graded = model.elements.space.size / self._domain.node_count(model.elements.space.h)
            if self._work(graded * nodes, shared + initial, model) > thresholds.MOST_WORK:
                return False
            unknowns += self._beyond_the_spare(knots, model)
            entries = _jacobian_entries(model, nodes, shared, initial)
        most = self.request.most_unknowns
        return (
            unknowns <= most
            and self._weights(knots) <= thresholds.WEIGHTS_PER_UNKNOWN * most
            and max(entries, self._entries_of_hessians(unknowns)) <= MOST_ENTRIES
        )

    def exceeds_cost_limit(self, model: ForwardModel) -> bool:
        """Tells whether the model is so costly that it is refined only while the constants move."""
        return self._work(model.elements.size, model.coarse.size, model) > thresholds.DEAR_WORK

    def _entries_of_hessians(self, unknowns: int) -> int:
        """Counts the entries of all experiments' Hessians, each as a factor or as a square."""
        counts = [each.readings.size for each in self._sites]
        may_factor = not self.survey.varied
        return unknowns * sum(
            count if may_factor and is_factored(count, unknowns, len(counts)) else unknowns
            for count in counts
        )

    def _beyond_the_spare(self, knots: Mapping[str, int], known: ForwardModel) -> int:
        """Counts the boundary values and numbers at these knots, beyond those that come free."""
        if BOUNDARY not in knots:
            return 0
        bases = [each.basis for each in known.parameters.values()]
        modes = sum(each.size for each in bases if isinstance(each, BoundaryModes))
        growth = (knots[BOUNDARY] / known.knots[BOUNDARY]) ** (self._domain.dimension - 1)
        others = len(known.parameters) - len(known.parameters.coefficients)
        return max(round(modes * growth) + others - thresholds.SPARE_UNKNOWNS, 0)

    def _work(self, nodes: float, unknowns: int, known: ForwardModel) -> float:
        """Estimates the cost of one iteration in time, in nodes × shifts × loads."""
        if self.survey.steady:
            return 0.0
        shifts = {
            shift for each in known.simulation.assemblies for shift in each.temporal_basis.shifts
        }
        loads = sum(
            len(each.assembly.temporal_basis.shifts)
            * min(len(each.assembly.drives) * unknowns, 4 * each.observe.shape[0] + unknowns / 2)
            for each in known.misfits
        )
        fill = (0.1, 1, 6)[self._domain.dimension - 1]
        return fill * nodes * (thresholds.LOADS_PER_FACTORIZATION * len(shifts) + loads)

    def _nodes(self, resolution: Resolution) -> int:
        """Counts the nodes of the mesh, without those that grading adds."""
        vertices = self._domain.node_count(self._mesh_size(resolution))
        return vertices * self._degree(resolution) ** self._domain.dimension

    def _size(self, intervals: int, degree: int) -> int:
        """Counts the splines of one function."""
        return Splines(0 * self._domain.sides, self._domain.sides, intervals, degree).size

    def _weights(self, knots: Mapping[str, int]) -> int:
        """Counts the spline coefficients of all fields."""
        return sum(self._size(knots[name], self._spline_degree) for name in self.fields)


def _following(elements: Elements, sites: list[Site]) -> Elements:
    """Moves radial elements along with their wells. A mesh stays as it is."""
    return elements.around(centres_of(sites)) if isinstance(elements, RadialElements) else elements


def _jacobian_entries(known: ForwardModel, nodes: int, shared: int, initial: int) -> int:
    """Counts the entries of the largest array that the Jacobian needs.

    `shared` is the number of the fields' unknowns, and `initial` that of one initial state's.
    """
    entries = nodes * (shared + initial)
    most_rows = nodes
    if known.reduced_basis is not None:
        entries = nodes * min(shared, thresholds.COLUMNS_BESIDE_A_REDUCED_BASIS)
        most_rows = 2 * shared
    for misfit in known.misfits:
        rows = len(misfit.assembly.temporal_basis.of_base) * min(misfit.observe.shape[0], most_rows)
        entries = max(entries, rows * (shared + initial))
    return entries


def difference(state: FitState, other: ForwardModel, factor: float) -> list[Array]:
    """Estimates the mesh's error at each reading, as `factor` times the gap to another mesh."""
    theirs = other.residuals_at(other.parameters.vector(state.estimate))
    pairs = zip(theirs, state.prediction.residuals, strict=True)
    return [factor * (new - old) for new, old in pairs]


def is_harmless(state: FitState, errors: list[Array] | None) -> bool:
    """Tells whether a mesh's error is measured, and too small to matter.

    Fields take it in as a little more noise. Constants, which average the noise away, must move by
    less than a standard deviation even if all of it fell on one.
    """
    if errors is None:
        return False
    pairs = zip(state.model.misfits, errors, strict=True)
    squares = np.array([misfit.precision @ error**2 for misfit, error in pairs])
    squares /= state.noise.variances
    if not state.parameters.fields:
        return bool(squares.sum() < 1 or (squares / state.residuals.inflation).sum() < 1)
    freedom = sum(state.degrees_of_freedom.values()) * state.noise.inflation.min()
    of_noise = thresholds.MESH_SHARE_OF_NOISE * state.model.counts.sum()
    return bool(squares.sum() < min(of_noise, thresholds.MESH_ERROR_PER_FREEDOM * freedom))


def _is_hidden(state: FitState, errors: list[Array]) -> bool:
    """Tells whether the error is small beside the noise."""
    return bool(rms(errors) <= np.sqrt(thresholds.MESH_SHARE_OF_NOISE) * state.residuals.rms)


def spares_constants(state: FitState, errors: list[Array]) -> bool:
    """Tells whether the error hides in the noise, and biases no constant by half a deviation."""
    if state.parameters.fields or not _is_hidden(state, errors):
        return False
    columns = [each.first for each in state.parameters.constants]
    return _are_slight(state.bias(errors)[columns], state)


def has_settled(coarse: FitState, fine: FitState, errors: list[Array]) -> bool:
    """Does as `spares_constants`, but goes by how far the finer mesh has really moved them.

    Unlike the linear estimate of the bias, that holds in a curved valley too.
    """
    if fine.parameters.fields or not _is_hidden(fine, errors):
        return False
    pairs = zip(coarse.parameters.constants, fine.parameters.constants, strict=True)
    moves = [fine.vector[new.first] - coarse.vector[old.first] for old, new in pairs]
    return _are_slight(np.array(moves), fine)


def _are_slight(moves: Array, state: FitState) -> bool:
    """Tells whether each constant moves by less than half of its standard deviation."""
    variances = [state.laplace.variance_of(each.key) for each in state.parameters.constants]
    return bool((moves**2 < np.multiply(variances, state.residuals.inflation.min() / 4)).all())


def digits_in_time(state: FitState, reading_range: float) -> float:
    """Returns the digits that keep the error in time below the noise.

    For constants, which average over the readings, it must stay lower still.
    """
    if state.model.survey.steady:
        return 0
    noise = state.residuals.rms
    if not state.parameters.fields:
        noise /= (state.model.counts.sum() / 10) ** 0.25
    digits = np.ceil(np.log10(reading_range / max(noise, 1e-300)))
    return float(np.clip(digits, *thresholds.DIGITS_IN_TIME))
