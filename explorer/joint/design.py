"""Optimal design: where to measure next, by what it would take off the posterior variance.

The unknowns are taken in units in which the posterior is white. A candidate's readings are then Z·m
plus unit noise, and turn the covariance I into (I + ZᵀZ)⁻¹ whatever they turn out to be. The
criterion is the mean variance of the coefficients, which is called A-optimality, and places are
chosen greedily, one after the other.

For a new source, only the change that it makes in u is counted, and not what the boundary drives.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from explorer.fem.domains import Domain
from explorer.fem.fields.base import AXES, Field
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import CLEARANCE
from explorer.fem.solvers import DenseFactor
from explorer.forward.assembly import Assembly
from explorer.forward.misfit import of_terminals
from explorer.forward.parameters import Magnitudes
from explorer.forward.sensitivity import Sensitivity
from explorer.forward.simulation import Medium
from explorer.joint.fit import Fit
from explorer.joint.gauss_newton import approximated, curvatures_at
from explorer.joint.priors import OFFSETS
from explorer.joint.resolutions import Resolutions
from explorer.joint.state import FitState
from explorer.joint.uncertainty import square_root
from explorer.support.arrays import Array, Sparse
from explorer.support.errors import InputError
from explorer.survey.experiment import Experiment, Source
from explorer.survey.regions import Region
from explorer.survey.sources import Distributed, Wells, distances_from
from explorer.survey.survey import Survey
from explorer.survey.wells import Well

SENSOR = "sensor"
KINDS = (SENSOR, "source")
BOUNDARY = "boundary"

# Distances, as shares of the longest side.
_APART = 0.025  # between two suggestions; this one is of the candidates' span
_FROM_A_WELL = 0.05
_FROM_A_SENSOR = 0.01
_BETWEEN_SENSORS = 0.002
_SPOT_WIDTH = 0.1

# Bounds on time and memory. Keys 1, 2 and 3 are dimensions.
MOST_ENTRIES = 4e6  # of all candidates' rows
_MOST_WORK = 3e8  # places × unknowns² × rows
_MOST_FRAMES = 300  # of more, neighbours are taken together
_SENSOR_PLACES = {1: (36, 200), 2: (36, 625), 3: (36, 512)}  # the fewest and the most
_SOURCE_PLACES = {1: (25, 40), 2: (25, 100), 3: (25, 64)}
_SAMPLED_SENSORS = (12, 300)  # which stand for all, where a source is tried
_PROBE_CELLS = {1: 400, 2: 30, 3: 8}
_FEW_ROWS = 16  # up to here, a loop costs more than Cholesky's method saves

Within = Region | str | None


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen candidates, with the share by which each coefficient's RMS deviation would
    fall."""

    alone: Array  # the reduction by each candidate alone, of the targets together
    chosen: list[int]
    reductions: dict[str, Array]  # of each coefficient, by the first chosen, the first two, …


def condensed(rows: Array) -> Array:
    """Returns no more rows than unknowns, with the same ZᵀZ for each candidate.

    The shape is (candidates, rows, unknowns).
    """
    size = rows.shape[2]
    if rows.shape[1] <= size:
        return rows
    gram = rows.mT @ rows
    lift = 1e-13 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-300
    return np.linalg.cholesky(gram + lift * np.eye(size), upper=True)


def _gains(rows: Array, seen: Array) -> Array:
    """Returns the variance that each candidate removes: the trace of Yᵀ(I + ZZᵀ)⁻¹Y."""
    inner = np.eye(rows.shape[1]) + rows @ rows.mT
    if rows.shape[1] <= _FEW_ROWS:
        return np.trace(np.linalg.solve(inner, seen @ seen.mT), axis1=1, axis2=2)
    pairs = zip(inner, seen, strict=True)
    return np.array([np.sum(DenseFactor(each).whitened(own) ** 2) for each, own in pairs])


def _times(rows: Array, matrix: Array) -> Array:
    """Multiplies all candidates' rows at once, which is far quicker than one after the other."""
    return (rows.reshape(-1, rows.shape[2]) @ matrix).reshape(*rows.shape[:2], -1)


def choose(
    rows: Array, roots: Mapping[str, Array], targets: Sequence[str], count: int, points: Array
) -> Generator[None, None, Selection]:
    """Picks `count` candidates greedily, and updates the posterior after each.

    `roots` has a matrix R for each coefficient, whose variance is the trace of RᵀR. Each target
    counts by the share of its own variance that goes. The chosen `points` keep a little apart while
    they can.
    """
    roots = {name: root / np.linalg.norm(root) for name, root in roots.items()}
    aim = np.hstack([roots[name] for name in targets]) / np.sqrt(len(targets))
    rows, seen = rows.copy(), _times(rows, aim)
    alone = np.empty(0)
    chosen = list[int]()
    left = {name: list[float]() for name in roots}
    crowded = np.zeros(len(points), bool)
    gap = _APART * np.ptp(points, axis=0).max()
    for number in range(count):
        gains = _gains(rows, seen)
        alone = alone if number else 1 - np.sqrt(np.clip(1 - gains, 0, 1))
        gains[crowded] -= 1  # a gain is a share, so these come last
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        crowded |= np.linalg.norm(points - points[chosen[-1]], axis=1) < gap
        _, sizes, axes = np.linalg.svd(rows[chosen[-1]], full_matrices=False)
        kept = 1 / np.hypot(1, sizes)[:, None]  # of the deviation along each axis
        if number + 1 < count:
            along = _times(rows, axes.T)
            seen -= _times(along, (1 - kept**2) * axes @ aim)
            rows -= _times(along, (1 - kept) * axes)
            aim = aim - axes.T @ ((1 - kept) * axes @ aim)
        for name, root in roots.items():
            roots[name] = root - axes.T @ ((1 - kept) * axes @ root)
            left[name].append(float(np.linalg.norm(roots[name])))
        yield
    return Selection(alone, chosen, {name: 1 - np.minimum(each, 1) for name, each in left.items()})


def candidates(
    domain: Domain, within: Within, count: int, avoided: list[tuple[Array, float]], inner: bool
) -> Array:
    """Returns about `count` places on a grid, or on the boundary.

    Each keeps some share of the longest side away from the `avoided` points. With `inner`, the grid
    is of the cells' centres, and so stays off the boundary.
    """
    points = (
        _on_boundary(domain, count) if within == BOUNDARY else _grid(domain, within, count, inner)
    )
    for others, share in avoided:
        if len(others) and len(points):
            is_clear = KDTree(others).query(points)[0] > share * domain.extent
            points = points[is_clear] if is_clear.any() else points
    if not len(points):
        raise InputError(f"within is {within}, which lies outside the domain. Check its units.")
    return points


def clear_of_wells(points: Array, survey: Survey, share: float) -> Array:
    """Keeps the points outside every body, and that share of the longest side from every screen."""
    is_clear = np.ones(len(points), bool)
    for well in (well for each in survey.experiments for well in each.all_wells):
        if well.wall:
            is_clear &= well.wall.depth(points) < -CLEARANCE
        if well.screen:
            is_clear &= distances_from(well, points) > share * survey.domain.extent
    if survey.geometry.dimension > survey.domain.dimension == 1:
        is_clear &= (points[:, 0] > 0) | (not any(e.all_wells for e in survey.experiments))
    if not is_clear.any():
        raise InputError("All places that were tried lie in a well. Give a larger box as within.")
    return points[is_clear]


def _on_boundary(domain: Domain, count: int) -> Array:
    if not domain.bounded:
        raise InputError("within is boundary, but the plane has none. Give a box, or remove it.")
    space = domain.mesh(1 / (2, 40, 10)[domain.dimension - 1])
    points = space.points[space.boundary]
    return points[:: -(-len(points) // count)]


def _grid(domain: Domain, within: Within, count: int, inner: bool) -> Array:
    """Returns about `count` points of a regular grid, within the domain and any region."""
    lower = np.array(domain.lower)
    upper = np.array(domain.upper)
    if isinstance(within, Region):
        within.check(domain, "within")
        lower, upper = np.maximum(lower, within.ends[::2]), np.minimum(upper, within.ends[1::2])
    if (sides := upper - lower).min() <= 0:
        return np.empty((0, domain.dimension))
    spacing = (sides.prod() / count) ** (1 / len(sides))
    cells = np.clip(np.rint(sides / spacing), 2, count // 2 ** (len(sides) - 1)).astype(int)
    steps = np.indices(tuple(cells + (not inner))).reshape(len(sides), -1).T + 0.5 * inner
    digits = 5 - int(np.floor(np.log10(sides.min())))
    points = np.clip((lower + steps / cells * sides).round(digits), lower, upper)
    return points[domain.contains(points)]


def _clock(fit: FitState, number: int) -> tuple[Array, Array]:
    """Returns the temporal basis at an average sensor's times, and the root of their precisions."""
    misfit = fit.model.misfits[number]
    table = misfit.assembly.temporal_basis.table
    weights = np.bincount(misfit.frame, misfit.precision, len(table))
    weights *= fit.noise.weights[number] / len(np.unique(misfit.sensor))
    firsts = np.unique(np.linspace(0, len(table), _MOST_FRAMES, endpoint=False).astype(int))
    middles = (firsts + np.append(firsts[1:], len(table))) // 2
    return table[middles], np.sqrt(np.add.reduceat(weights, firsts))


def rows_at(
    fit: FitState, number: int, points: Array, modes: Array, columns: Array, derivative: Array
) -> Array:
    """Returns Z for a new sensor at each point, which reads as those of that experiment do.

    u has the `modes` there, as (terms, points), and their `derivative` by some `columns`. The
    result has the shape (points, rows, unknowns + 1); the last column is for the sensor's offset.
    """
    model = fit.model
    vector = fit.vector
    parameters = model.parameters
    observable = model.survey.observable
    table, precision = _clock(fit, number)
    at = {
        name: model.coefficient(name, vector, points)[:, None] for name in observable.coefficients
    }
    is_linear = not (at or model.survey.thickness)
    partials = observable.partials(at | {"u": 0 * precision if is_linear else modes.T @ table.T})
    direct = [name for name in observable.coefficients if name in parameters]

    # Each reading's derivative mixes a few vectors: those of the modes, and these.
    vectors = np.zeros((len(points), len(modes) + len(direct) + 1, parameters.size + 1))
    vectors[:, : len(modes), columns] = derivative.transpose(1, 0, 2)
    vectors[:, -1, -1] = 1
    shares = [partials.get("u", np.ones(1)) * course for course in table.T]
    for row, name in enumerate(direct, start=len(modes)):
        vectors[:, row, parameters[name].part] = parameters[name].interpolation(points).toarray()
        shares.append(partials[name] * (at[name] if parameters[name].is_logarithmic else 1))
    mixtures = np.stack(np.broadcast_arrays(*shares, np.ones(1)), axis=-1) * precision[:, None]
    if mixtures.shape[-2] > mixtures.shape[-1]:
        mixtures = np.linalg.qr(mixtures, mode="r")
    return mixtures @ vectors


def row_count(fit: FitState, number: int) -> int:
    """Returns about how many rows `rows_at` works with for one sensor."""
    return fit.model.misfits[number].assembly.temporal_basis.table.shape[1] + 1


def sensor_places(fit: FitState, within: Within) -> Array:
    """Returns the places that are tried for a sensor: as many as memory allows."""
    survey = fit.model.survey
    size = fit.model.parameters.size
    rows = sum(row_count(fit, number) for number in range(len(survey.experiments)))
    count = np.clip(MOST_ENTRIES / rows / size, *_SENSOR_PLACES[survey.domain.dimension])
    wells = np.vstack([each.wells for each in survey.experiments])
    avoided = [(wells, _FROM_A_WELL * (survey.domain.dimension > 1))]
    if len(survey.points) < count / 4:  # among more, leaving them out would hole the map
        avoided.append((survey.points, _BETWEEN_SENSORS))
    points = candidates(survey.domain, within, int(count), avoided, inner=False)
    return clear_of_wells(points, survey, _FROM_A_WELL)


def _observation(fit: FitState, points: Array) -> Sparse:
    """Returns the matrix by which new sensors read u.

    Where all sensors read differences, they read against the first one's first terminal.
    """
    elements = fit.model.elements
    rows = elements.interpolation(points)
    site = fit.model.simulation.assemblies[0].site
    if not site.readings.is_difference.all():
        return rows
    first = of_terminals(elements, site)[[0] * len(points)]
    return sparse.csr_array(rows - first)


def sensor_rows(fit: FitState, points: Array) -> Generator[None, None, Array]:
    """Returns Z for a new sensor at each point, over all experiments. It pauses after each."""
    model = fit.model
    blocks = []
    observe = _observation(fit, points)
    sensitivity = Sensitivity(fit.prediction.medium, model.perturbations)
    for number, state in enumerate(fit.prediction.states):
        derivative = sensitivity.of_modes(model.misfits[number].assembly, state, observe)
        blocks.append(rows_at(fit, number, points, state.modes @ observe.T, *derivative))
        yield
    every = np.concatenate(blocks, axis=1)
    rows = every[..., :-1]
    offset = every[..., -1:]
    if OFFSETS not in fit.priors:
        return rows
    # Its own offset is unknown too, and acts as noise that all its readings share.
    squares = (offset**2).sum(axis=1, keepdims=True)
    lost = 1 - 1 / np.sqrt(1 + squares / fit.priors[OFFSETS].alpha)
    return rows - offset * (lost / squares) @ (offset.mT @ rows)


@dataclass(frozen=True)
class MovableSource:
    """The source of an experiment, in a form that can be tried in other places.

    It is the first well that has a rate, as a point; or else a spot peak·exp(-r²/width²). The
    experiment's `bodies` stay, at rest but for a `sink`.
    """

    experiment: int
    well: Well | None
    peak: float
    width: float
    bodies: Mapping[str, Source]
    sink: Well | None = None  # takes out what the well puts in, where nothing else can

    def sources_at(self, point: Array) -> dict[str, Source]:
        """Returns the sources of the experiment that has it at this point."""
        sources = dict(self.bodies)
        if (well := self.well) is not None:
            moved = Well(at=tuple(point.tolist()), rate=well.rate, start=well.start, stop=well.stop)
            others = sources["wells"].wells if "wells" in sources else ()
            return sources | {"wells": Wells((moved, *others))}
        squares = " + ".join(
            f"({axis} - {x!r})^2" for axis, x in zip(AXES, point.tolist(), strict=False)
        )
        text = f"{self.peak!r}*exp(-({squares})/{self.width!r}^2)".replace("- -", "+ ")
        return sources | {"f": Distributed(Formula(text))}


def _strength(assembly: Assembly, medium: Medium) -> float:
    """Returns the whole source and flux in the mean over time, with the sign of its largest
    part."""
    parts = [0.0]
    for drive, signal in zip(assembly.drives, assembly.signals, strict=True):
        spans = np.diff(signal.knots)
        middles = signal.values[:, 1]
        mean = np.average(np.abs(middles), weights=spans) if spans.sum() else 1.0
        parts += [
            float(mean * assembly.elements.uniform @ medium.value(term)) for term in drive.loads
        ]
    return float(np.copysign(np.abs(parts).sum(), max(parts, key=abs)))


def pattern_of(fit: FitState, typical: Magnitudes) -> MovableSource:
    """Takes the source of the strongest experiment, among those with wells if there are any."""
    survey = fit.model.survey
    assemblies = fit.model.simulation.assemblies
    if survey.symmetry:
        raise InputError(
            f"A source in another place would break the {survey.symmetry} symmetry. Ask for a "
            "sensor instead."
        )
    strengths = [_strength(each, fit.prediction.medium) for each in assemblies]
    ranks = [
        (bool(_running(each)), float(f"{abs(strength):.2g}"))
        for each, strength in zip(survey.experiments, strengths, strict=True)
    ]
    number = ranks.index(max(ranks))
    experiment = survey.experiments[number]
    well = next(iter(_running(experiment)), None)
    if well is None and any(each.initial is not None for each in experiment.bodies):
        raise InputError("A slug has no rate to move to another place. Ask for a sensor instead.")
    sink = _sink_for(well, experiment) if assemblies[number].site.floats else None
    width = float(f"{_SPOT_WIDTH * survey.domain.extent:.2g}")
    volume = np.minimum(np.sqrt(np.pi) * width, survey.domain.sides).prod()
    peak = (strengths[number] or typical.conductance * typical.range) / volume
    bodies = _at_rest(experiment, sink)
    return MovableSource(number, well, float(f"{peak:.2g}"), width, bodies, sink)


def _running(experiment: Experiment) -> list[Well]:
    return [each for each in experiment.all_wells if each.rate is not None]


def _sink_for(well: Well | None, experiment: Experiment) -> Well:
    """Returns another well of the experiment, with the opposite of this one's rate."""
    others = _running(experiment)[1:]
    if well is None or not others or not isinstance(well.rate, Field):
        raise InputError(
            "In a steady, insulated body a further source needs a sink, and this survey has no "
            "pair of wells or electrodes with known rates. Ask for a sensor instead."
        )
    return replace(others[-1], rate=Formula(repr(-float(well.rate(np.array([well.at]))[0]))))


def _at_rest(experiment: Experiment, sink: Well | None) -> dict[str, Source]:
    """Returns the experiment's bodies without their rates, but for the sink."""
    bodies: dict[str, Source] = {}
    for key, source in experiment.sources.items():
        members = [
            sink if sink and each.at == sink.at else each.at_rest()
            for each in source.wells
            if each.wall or (sink and each.at == sink.at)
        ]
        if members and isinstance(source, Wells):
            bodies[key] = replace(source, members=tuple(members))
    return bodies


def source_places(fit: FitState, pattern: MovableSource, within: Within) -> Array:
    """Returns the places that are tried for a source: as many as time allows."""
    survey = fit.model.survey
    avoided = [(survey.points, _FROM_A_SENSOR)] if pattern.well else []
    size = fit.model.parameters.size
    misfit = fit.model.misfits[pattern.experiment]
    rows = min(misfit.observe.shape[0] * row_count(fit, pattern.experiment), size)
    count = np.clip(_MOST_WORK / size**2 / rows, *_SOURCE_PLACES[survey.domain.dimension])
    points = candidates(survey.domain, within, int(count), avoided, inner=True)
    return clear_of_wells(points, survey, _FROM_A_SENSOR)


def _loads(
    pattern: MovableSource, assembly: Assembly, medium: Medium, points: Array
) -> tuple[Array, int]:
    """Returns the source's load at each point as a column, and the drive whose course they
    follow."""
    elements = assembly.elements
    if pattern.well is None:
        gaps = (((elements.quadrature_points - point) ** 2).sum(axis=1) for point in points)
        spots = (pattern.peak * np.exp(-squares / pattern.width**2) for squares in gaps)
        return np.column_stack([elements.load(spot) for spot in spots]), 0
    sources = assembly.site.experiment.sources.values()
    source = next(each for each in sources if pattern.well in each.wells)
    term = source.load(assembly.site, elements)[0]
    keys = [signal.key for signal in assembly.signals]
    pulses = elements.interpolation(points).toarray().T
    if pattern.sink is not None:
        pulses -= pattern.sink.pulse(elements)[:, None]
    rate = elements.uniform @ medium.value(term)
    return pulses * rate, keys.index(term.signal.key) if term.signal else 0


def source_rows(
    fit: FitState, pattern: MovableSource, points: Array
) -> Generator[None, None, Array]:
    """Returns Z for a new experiment with the source at each point.

    Among many sensors, a sample stands for all.
    """
    model = fit.model
    number = pattern.experiment
    misfit = model.misfits[number]
    size = model.parameters.size
    places = misfit.assembly.site.experiment.readings.points
    every = np.unique(misfit.sensor)
    most = MOST_ENTRIES / (len(points) * row_count(fit, number) * size)
    count = min(len(every), int(np.clip(most, *_SAMPLED_SENSORS)))
    sample = every[_spread_out(places[every], count)]
    loads, drive = _loads(pattern, misfit.assembly, fit.prediction.medium, points)
    modes, columns, derivative = Sensitivity(fit.prediction.medium, model.perturbations).of_sources(
        misfit.assembly, fit.prediction.states[number], misfit.observe[sample], loads, drive
    )
    yield
    sensors = np.tile(places[sample], (len(points), 1))
    rows = rows_at(fit, number, sensors, modes, columns, derivative)[..., :-1]
    return rows.reshape(len(points), -1, size) * np.sqrt(len(every) / count)


def _spread_out(points: Array, count: int) -> Array:
    """Picks the numbers of so many points. The golden ratio keeps a grid's rows from lining up."""
    return np.sort(np.argsort(np.arange(len(points)) * (5**0.5 - 1) / 2 % 1)[:count])


@dataclass(frozen=True, eq=False)
class Candidates:
    """The places that are tried, with their `rows` and the `roots` as `choose` takes them."""

    points: Array
    rows: Array
    roots: dict[str, Array]
    pattern: MovableSource | None  # of a source


def restored(end: Fit) -> FitState:
    """Builds that fit again, on the cheapest mesh that serves its knots and a source anywhere."""
    resolutions = Resolutions(end.request, end.checks_mesh, end.baseline, may_be_radial=False)
    may_be_linear = end.survey.domain.dimension > 1 and bool(resolutions.fields)
    resolution = replace(end.resolution, refinements=0, coarse_knots={})
    model = resolutions.model(resolution, degree=1 if may_be_linear else None)
    state = end.rebuilt(model.without_reduced_basis())
    return approximated(state, curvatures_at(state))


def candidates_for(end: Fit, kind: str, within: Within) -> Generator[None, None, Candidates]:
    """Works out what a further sensor or source would see at each place `within` a region."""
    if end.survey.varied:
        raise InputError(
            "Suggestions cannot allow for a fitted lag, or for parameters of your own. Put their "
            "fitted values into the survey."
        )
    if end.survey.geometry.gauges:
        raise InputError(
            "A suggested sensor is given the noise of the present ones, and these read flows. Use "
            "predict to see where u changes most."
        )
    fit = restored(end)
    pattern = None
    yield
    if kind == SENSOR:
        points = sensor_places(fit, within)
        rows = yield from sensor_rows(fit, points)
    else:
        pattern = pattern_of(fit, end.typical)
        points = source_places(fit, pattern, within)
        rows = yield from source_rows(fit, pattern, points)
    colour = fit.laplace.root
    roots = {
        name: colour[fit.laplace.place(name)].T @ _norm_root(fit, name)
        for name in end.survey.unknown
    }
    white = (rows.reshape(-1, len(colour)) @ colour).reshape(rows.shape)
    yield
    return Candidates(points, condensed(white), roots, pattern)


def _norm_root(fit: FitState, name: str) -> Array:
    """Returns R such that |Rᵀ·change| is the L² norm of a coefficient's change."""
    domain = fit.model.survey.domain
    parameters = fit.model.parameters
    space = domain.mesh(1 / _PROBE_CELLS[domain.dimension])
    sizes = np.sqrt(space.volumes)
    if parameters[name].is_logarithmic:
        sizes = sizes * fit.coefficient(name)(space.centres)
    values = parameters[name].interpolation(space.centres) * sizes[:, None]
    return square_root((values.T @ values).toarray())
