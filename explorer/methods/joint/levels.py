"""The resolutions through which the joint fit climbs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from explorer.errors import InputError
from explorer.fem.elements import Elements
from explorer.fem.space import Space
from explorer.fem.splines import Splines, most_intervals
from explorer.methods.base import Request
from explorer.methods.joint.forward_map import MOST_ENTRIES, ForwardMap, misfits_for
from explorer.methods.joint.misfit import Misfit
from explorer.methods.joint.posterior import Posterior
from explorer.methods.joint.unknowns import BOUNDARY, INITIAL
from explorer.model.conditions.measured import Measured
from explorer.model.meshing import mesh_for
from explorer.model.simulation import Simulation
from explorer.model.survey import FIELD, MEASURED, Survey
from explorer.model.terms import Profile

_MOST_NODES = {1: 10_000, 2: 60_000, 3: 16_000}  # of a mesh that is refined for its own error
# Of one iteration in time, in nodes × shifts × loads; a factorisation counts as this many loads.
_MOST_WORK, _LOADS_PER_FACTORIZATION = 2e7, 60
MODEST_UNKNOWNS = 600  # beyond it a fit takes seconds
_OUTLINED_FROM, _WORTH_AN_OUTLINE = 600, 1.6  # a field's weights; and those over its outline's
_ROOM_IN_OUTLINES = (2.5, 2.0, 1.5, 1.0)  # weights for each that the data decide
_WEIGHTS_PER_UNKNOWN = 10  # of all fields, over the limit of a dense matrix
_READINGS_PER_WEIGHT = 8  # for going beyond that limit unasked
_DOUBLED_FROM = 24  # knots of a field with edges
_COLUMNS_BESIDE_A_SKETCH = 500  # its factors and loads take as much memory as so many
_LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_FIRST_KNOTS = {1: (16, 12), 2: (8, 6), 3: (3, 2)}  # for D and profiles; for σ and c
_CELLS_PER_KNOT = {1: 4.0, 2: 2.0, 3: 1.6}
_FIRST_CELLS = {1: 64, 2: 8, 3: 4}  # where no knots ask for more
_ROUGH_GRADING, _GRADING, _REFINEMENT = 1.0, 0.7, 1.5
_CROWDED = 0.5  # share of a spline space that the data decide before it counts as too small
_FEWEST_SENSORS_FOR_A_PATTERN = 30
_SPARE_UNKNOWNS = 600  # beyond the limit, for numbers and boundary values
TOO_FINE = (
    "These meshes are too fine for the joint fit. Leave h and H to be chosen from the data, make "
    "them coarser, or use the two-step method."
)
_TOO_MANY = (
    "This survey has more unknowns than the joint fit's dense matrices allow. Give initial states "
    "and boundary values where you know them, do without offsets, or use fewer experiments."
)


@dataclass(frozen=True)
class Level:
    knots: Mapping[str, int]  # intervals along the longest side, for each unknown function
    outline: Mapping[str, int] = field(default_factory=dict)  # fewer, for a field: see `laplace`
    refinements: int = 0  # of the mesh, beyond what the knots need
    digits: float = 4  # of the accuracy in time
    rough: bool = False  # linear elements and few digits, for a first search


class Levels:
    def __init__(self, survey: Survey, request: Request, checks_mesh: bool) -> None:
        self.checks_mesh = checks_mesh
        self.survey, self._request, self._domain = survey, request, survey.domain
        self._sites = survey.sites()
        self._spline_degree = 1 if request.penalty.keeps_edges else 3
        self._spaces: dict[tuple[float, float], Space] = {}
        self.known_elements: Elements | None = None  # of an earlier fit, with what they keep
        self.reach = np.inf  # of the meshes on the plane
        self._simulations: dict[tuple[object, ...], tuple[Simulation, list[Misfit]]] = {}
        self.fields = [name for name, kind in survey.unknown.items() if kind == FIELD]
        digits = 3 if self.fields and self._domain.dimension > 1 else 4
        asked = round(1 / request.H) if request.H else None
        self.first = Level(self._first_knots(asked), digits=digits)
        self.last_knots = dict.fromkeys(self.fields, asked) if asked else {}  # if H gives them
        last = self.first
        if asked and self._weights(self.first.knots) > MODEST_UNKNOWNS:
            # The way there shows how much of the fields the data see.
            usual = {k: min(n, asked) for k, n in self._first_knots(None).items()}
            self.first = Level(usual, digits=digits)
            last = Level(usual | self.last_knots, {k: usual[k] for k in self.fields})
        if not all(self.fits(each, None) for each in (self.first, last)):
            raise InputError(TOO_FINE if request.h or request.H else _TOO_MANY)

    @property
    def solves(self) -> int:
        return sum(simulation.solves for simulation, _ in self._simulations.values())

    def _first_knots(self, asked: int | None) -> dict[str, int]:
        experiments = self.survey.experiments
        fine, coarse = _FIRST_KNOTS[self._domain.dimension]
        usual = {"D": 2 * fine if self._request.penalty.keeps_edges else fine}
        knots = {name: asked or usual.get(name, coarse) for name in self.fields}
        if any(not each.steady and each.initial == MEASURED for each in experiments):
            knots[INITIAL] = fine
        conditions = [c for each in experiments for c in each.conditions_on(self._domain).values()]
        if self._domain.dimension > 1 and any(isinstance(each, Measured) for each in conditions):
            knots[BOUNDARY] = knots.get("D", fine)
        return knots

    @property
    def rough(self) -> Level:
        """With every coefficient a constant."""
        knots = {name: count for name, count in self.first.knots.items() if name not in self.fields}
        return Level(knots, rough=True)

    def mesh_size(self, level: Level) -> float:
        request, dimension = self._request, self._domain.dimension
        if level.rough:
            return 1 / _FIRST_CELLS[dimension] / (2 if level.knots and dimension == 2 else 1)
        knots, growth = max(level.knots.values(), default=0), _REFINEMENT**level.refinements
        if request.h is not None:
            return 1 / round(growth / request.h) if level.refinements else request.h
        per_knot = _CELLS_PER_KNOT[dimension]
        if request.penalty.keeps_edges and dimension > 1:
            per_knot = 1
        first = (
            round(per_knot * max(self.first.knots.values(), default=0)) or _FIRST_CELLS[dimension]
        )
        # Where the mesh's error is measured, the knots need no margin of safety.
        seen = max({**level.knots, **level.outline}.values(), default=0)
        for_knots = max(round((min(per_knot, 1.5) if self.checks_mesh else per_knot) * seen), knots)
        most = round(1 / request.finest_h) if request.finest_h else np.inf
        return 1 / round(max(min(first, most) * growth, min(for_knots, most)))

    def _degree(self, level: Level) -> int:
        """A given mesh may be so fine already that linear elements do as well."""
        fine_enough = getattr(self._domain, "h", 1.0) < self.mesh_size(level) / 3
        return 1 if level.rough or fine_enough else 2

    def _space(self, level: Level) -> Space:
        grading = _ROUGH_GRADING if level.rough else _GRADING / _REFINEMENT**level.refinements
        if (key := (self.mesh_size(level), grading)) not in self._spaces:
            space, known = mesh_for(self._sites, *key, self.reach), self.known_elements
            is_known = known is not None and np.array_equal(known.space.points, space.points)
            self._spaces[key] = known.space if known and is_known else space
        return self._spaces[key]

    def model(self, level: Level, degree: int | None = None) -> ForwardMap:
        """`degree` overrides that of the elements."""
        space, degree = self._space(level), degree or self._degree(level)
        digits = 2.5 if level.rough and space.dimension > 1 else level.digits
        if (key := (space.key, degree, digits)) not in self._simulations:
            elements = self.known_elements
            if elements is None or (elements.space.key, elements.degree) != key[:2]:
                elements = Elements(space, degree)
            simulation = Simulation(self._sites, self.survey.ambient, elements, digits)
            self._simulations[key] = simulation, misfits_for(simulation)
        model = ForwardMap(
            self.survey, *self._simulations[key], level.knots, self._spline_degree, level.outline
        )
        if model.outline.size > self._request.most_unknowns + _SPARE_UNKNOWNS:
            raise InputError(_TOO_MANY)
        if model.unknowns.size == 0:
            raise InputError('Nothing is unknown. Make D, sigma or c a "field" or a "constant".')
        if model.counts.sum() <= (count := len([*model.unknowns.constants()])):
            raise InputError(
                f"There are {model.counts.sum()} readings to fit and {count} unknown constants. "
                "Add readings, or give more of the constants."
            )
        return model

    def more_knots(self, level: Level, posterior: Posterior) -> Level | None:
        """For each function whose weights the data mostly decide, or all that fit of those."""
        unknowns, wanted = posterior.model.unknowns, set[str]()
        for key, prior in posterior.priors.items():
            if prior.rank and posterior.determined[key] > _CROWDED * len(prior.centre):
                is_profile = isinstance(key, Profile)
                wanted.add(
                    (INITIAL if key in unknowns.splines else BOUNDARY) if is_profile else str(key)
                )
        keeps_edges = self._request.penalty.keeps_edges
        is_signal = not np.any(posterior.shared)
        if self.fields and (keeps_edges or (is_signal and self.has_pattern(posterior))):
            wanted.add(self.fields[0])
        raised = {
            name: min(
                next((n for n in _LADDER if n > count), count),
                self.last_knots.get(name, count * 2 + 2),
            )
            for name, count in level.knots.items()
            if name in wanted
        }
        leading = dict(list(raised.items())[:1])
        candidates = [raised, leading]
        for name, most in leading.items() if keeps_edges else ():  # an edge gains from every knot
            if self._domain.dimension > 1 and not self.last_knots and most > _DOUBLED_FROM:
                most = 2 * level.knots[name]
            candidates = [{**raised, name: most}, {name: most}]
            candidates += [{name: n} for n in range(most, int(1.2 * level.knots[name]), -4)]
        readings = posterior.model.counts.sum()
        most_weights = max(self._request.most_unknowns, readings / _READINGS_PER_WEIGHT)
        for candidate in candidates:
            knots = {**level.knots, **candidate}
            is_more = knots != level.knots and self._weights(knots) <= most_weights
            if is_more and (finer := self.with_knots(level, knots, posterior)):
                return finer
        return None

    def with_knots(self, level: Level, knots: dict[str, int], known: Posterior) -> Level | None:
        """And with outlines that hold what the data decide, or as much of it as fits."""
        domain, degree = self._domain, self._spline_degree
        for room in _ROOM_IN_OUTLINES:
            outline = {}
            for name in self.fields:
                size, decided = self._size(knots[name], degree), known.determined[name]
                count = most_intervals(domain.sides, 3, round(room * decided) + 1)
                count = max(count, _FIRST_KNOTS[domain.dimension][0])
                if size > max(_OUTLINED_FROM, _WORTH_AN_OUTLINE * self._size(count, 3)):
                    outline[name] = count
            if BOUNDARY in knots:
                own = max(level.knots[BOUNDARY], (knots | outline).get("D", 0))
                knots = knots | {BOUNDARY: max(knots[BOUNDARY], own)}
            if self.fits(finer := replace(level, knots=knots, outline=outline), known):
                return finer
        return None

    def _size(self, intervals: int, degree: int) -> int:
        return Splines(0 * self._domain.sides, self._domain.sides, intervals, degree).size

    def _weights(self, knots: Mapping[str, int]) -> int:
        return sum(self._size(knots[name], self._spline_degree) for name in self.fields)

    @property
    def has_few_sensors(self) -> bool:
        """With long series, whose residuals keep a pattern that no number of knots removes."""
        return not self.survey.steady and len(self.survey.points) < _FEWEST_SENSORS_FOR_A_PATTERN

    def has_pattern(self, posterior: Posterior) -> bool:
        return not self.has_few_sensors and posterior.excess_in_space() > 3

    def finer_mesh(self, level: Level, known: Posterior) -> Level | None:
        """The next mesh that differs, if a single solve on it is affordable."""

        def nodes(each: Level) -> int:
            count = self._domain.node_count(self.mesh_size(each))
            return count * self._degree(each) ** self._domain.dimension

        finer = level
        while nodes(finer) <= nodes(level):
            finer = replace(finer, refinements=finer.refinements + 1)
        graded = self._space(level).size / self._domain.node_count(self.mesh_size(level))
        count, dimension = graded * nodes(finer), self._domain.dimension
        affordable = (
            count <= _MOST_NODES[dimension] and self._work(count, 0, known) <= 2 * _MOST_WORK
        )
        return finer if affordable else None

    def _work(self, nodes: float, unknowns: int, known: Posterior) -> float:
        if self.survey.steady:
            return 0.0
        assemblies = known.model.simulation.assemblies
        shifts = {shift for each in assemblies for shift in each.courses.shifts}
        loads = sum(
            len(each.assembly.courses.shifts)
            * min(len(each.assembly.drives) * unknowns, 4 * each.observe.shape[0] + unknowns / 2)
            for each in known.model.misfits
        )
        fill = (0.1, 1, 6)[self._domain.dimension - 1]
        return fill * nodes * (_LOADS_PER_FACTORIZATION * len(shifts) + loads)

    def may_refine_to(self, level: Level, posterior: Posterior) -> bool:
        allowed = self._request.h is None and self.mesh_size(level) >= self._request.finest_h
        return allowed and self.fits(level, posterior)

    def fits(self, level: Level, known: Posterior | None) -> bool:
        """Judged before anything is built, from a level that exists if there is one."""
        domain = self._domain
        shared = sum(
            self._size(level.outline[name], 3)
            if name in level.outline
            else self._size(level.knots[name], self._spline_degree)
            for name in self.fields
        )
        initial = self._size(level.knots[INITIAL], 3) if INITIAL in level.knots else 0
        starts = sum(not e.steady and e.initial == MEASURED for e in self.survey.experiments)
        unknowns = (
            shared + starts * initial + (len(self.survey.points) if self.survey.offsets else 0)
        )
        nodes = domain.node_count(self.mesh_size(level)) * self._degree(level) ** domain.dimension
        is_sketched = known is not None and known.model.sketched_in is not None
        entries = nodes * (
            min(shared, _COLUMNS_BESIDE_A_SKETCH) if is_sketched else shared + initial
        )
        if known is not None and BOUNDARY in level.knots:
            own = known.model.unknowns
            modes = sum(len(own.columns(k)) for k in own.roles if getattr(k, "on_boundary", False))
            growth = (level.knots[BOUNDARY] / own.knots[BOUNDARY]) ** (domain.dimension - 1)
            unknowns += max(round(modes * growth) + len(own.roles) - _SPARE_UNKNOWNS, 0)
        if known is not None:
            elements = known.model.simulation.elements
            graded = elements.space.size / domain.node_count(elements.space.h)
            if self._work(graded * nodes, shared + initial, known) > _MOST_WORK:
                return False
        for misfit in known.model.misfits if known else ():
            courses = misfit.assembly.courses
            rows = min(misfit.observe.shape[0], 2 * shared if is_sketched else nodes)
            entries = max(entries, len(courses.of_base) * rows * (shared + initial))
        return (
            unknowns <= self._request.most_unknowns
            and self._weights(level.knots) <= _WEIGHTS_PER_UNKNOWN * self._request.most_unknowns
            and max(entries, len(self._sites) * unknowns**2) <= MOST_ENTRIES
        )
