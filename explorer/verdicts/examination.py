"""What a suspect is given and what it yields: a finished fit, and ways in which that may be wrong.

The fit is laid out so that a flaw can be tried on it as a column of the design matrix of
`regression.py`. That column says by how much each reading would change for a unit of the flaw, to
first order.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from explorer.fem.radial import RadialElements
from explorer.forward.assembly import Assembly
from explorer.forward.misfit import Misfit, to_sensors
from explorer.forward.parameters import Magnitudes, magnitudes_at
from explorer.forward.simulation import SimulatedState
from explorer.joint.state import FitState
from explorer.joint.uncertainty import Constant
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy
from explorer.support.formatting import short
from explorer.survey.experiment import Experiment
from explorer.survey.signals import TO_POWERS, Signal
from explorer.survey.survey import Survey
from explorer.survey.units import Labels
from explorer.verdicts.thresholds import OF_THE_MODEL

_TABULATED_LAGS = 160
_SPLINE_DEGREE = 5
_MOST_OVER_THE_BEND = 3  # so at three readings to a wave; beyond it, the spline only rings

_CHUNK = 200_000  # readings

POSITIVE = (0.0, np.inf)


class End:
    """One end of a line whose u is the series of a sensor, with how the other sensors respond to
    it."""

    def __init__(self, misfit: Misfit, state: SimulatedState, drive: int) -> None:
        assembly = misfit.assembly
        assert assembly.temporal_basis.weigher is not None
        self._misfit = misfit
        self._signal = assembly.signals[drive]
        self._weigher = assembly.temporal_basis.weigher
        self._seen = misfit.observe @ state.changes[:, drive].T  # sensors × shifts
        self.sensor = int((misfit.observe @ assembly.drives[drive].values[0].array).argmax())
        readings = assembly.site.readings
        own = np.flatnonzero((readings.sensor == self.sensor) & readings.kept)
        self.readings = own[np.argsort(readings.frames[1][own], kind="stable")]

    def _response(self, signal: Signal, times: Array) -> Array:
        """Returns what each sensor reads at those times, if the end follows that signal."""
        return (self._seen @ self._weigher(signal, times).T).real

    def error_between_readings(self) -> Array:
        """Estimates what interpolating between the end's readings does to each fitted reading.

        A spline of higher order stands for the true course of the end.
        """
        knots = self._signal.knots
        first, middle, last = self._signal.values.T
        misfit = self._misfit
        if len(knots) <= _SPLINE_DEGREE:
            return np.zeros(len(misfit.values))
        spline = make_interp_spline(knots, np.append(first, last[-1]), _SPLINE_DEGREE)
        bends = np.pad(np.abs(middle - (first + last) / 2), 1)
        nearby = np.maximum(bends[:-2], bends[2:]).clip(bends[1:-1]) * (bends[1:-1] > 0)
        most = _MOST_OVER_THE_BEND * nearby[:, None]
        shares = np.linspace(0, 1, 5)
        places = knots[:-1, None] + np.diff(knots)[:, None] * shares
        parabolas = self._signal.values @ TO_POWERS @ shares ** np.arange(3)[:, None]
        gaps = np.clip(spline(places) - parabolas, -most, most)
        halves = np.append(places[:, [0, 2]], knots[-1])
        error = Signal(halves, gaps[:, [0, 1, 2, 2, 3, 4]].reshape(-1, 3))
        times = misfit.assembly.site.readings.frames[0]
        response = self._response(error, times)
        return response[misfit.sensor, misfit.frame]

    def stretches(self, most: int) -> tuple[Array, Sparse]:
        """Splits its time into at most so many stretches.

        It returns their edges, and the matrix that averages the end's readings over each.
        """
        times, frame = self._misfit.assembly.site.readings.frames
        own = times[frame[self.readings]]
        start, end = self._signal.knots[[0, -1]]
        edges = np.concatenate([[start], (own[1:] + own[:-1]) / 2, [end]])
        lengths = np.maximum(np.diff(edges), 1e-9 * (end - start))
        stretch = np.arange(len(own)) * min(most, len(own)) // len(own)
        shares = lengths / np.bincount(stretch, lengths)[stretch]
        firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
        average = sparse.csr_array((shares, (stretch, np.arange(len(own)))))
        return np.append(edges[firsts], end), average

    def transfer(self, edges: Array, sensors: Array, times: Array) -> Array:
        """Returns what those sensors read at those times, for a unit rise of the end in each
        stretch."""
        start, end = self._signal.knots[[0, -1]]
        shortest = np.median(np.diff(self._signal.knots)) / 2
        lags = np.append(0, np.geomspace(shortest, end - start, _TABULATED_LAGS))
        steps = self._response(Signal.switched(start, end, -np.inf, np.inf), start + lags)
        steps[:, 0] = 0
        since = np.empty((len(times), len(edges)))
        for sensor in np.unique(sensors):
            own = sensors == sensor
            since[own] = np.interp(times[own, None] - edges, lags, steps[sensor])
        return -np.diff(since, axis=1)


@dataclass(frozen=True, eq=False)
class Part:
    """One experiment of the examined fit, with its rows of the design matrix."""

    misfit: Misfit
    state: SimulatedState
    ambient: Array
    ends: list[End]
    slope: Array | None  # of each fitted reading by u; None for 1

    @property
    def assembly(self) -> Assembly:
        return self.misfit.assembly

    @property
    def experiment(self) -> Experiment:
        return self.assembly.site.experiment

    @lazy
    def design_rows(self) -> Array:
        """The readings that have a row: the fitted ones, and then those that give its ends."""
        used = np.flatnonzero(self.assembly.used)
        return np.concatenate([used, *(each.readings for each in self.ends)])

    @lazy
    def sensor(self) -> Array:
        return self.assembly.site.readings.sensor[self.design_rows]

    @lazy
    def frame(self) -> Array:
        return self.assembly.site.readings.frames[1][self.design_rows]

    @property
    def points(self) -> Array:
        return self.assembly.site.readings.points

    @property
    def times(self) -> Array:
        """The times of its frames, counted from its start."""
        site = self.assembly.site
        return site.readings.frames[0] - site.experiment.start

    def read(self, seen: Array) -> Array:
        """Returns u at each row, from the spatial modes at the sensors as sensors × terms."""
        table = self.assembly.temporal_basis.table
        chunks = (slice(first, first + _CHUNK) for first in range(0, len(self.design_rows), _CHUNK))
        u = np.concatenate([np.vecdot(seen[self.sensor[k]], table[self.frame[k]]) for k in chunks])
        if self.slope is not None:
            u[: len(self.slope)] *= self.slope
        return u

    def rate_of_change(self) -> Array:
        """Returns ∂u/∂t at each row, by differences between frames.

        The initial state is one too.
        """
        basis = self.assembly.temporal_basis
        if len(self.times) < 3:
            return np.zeros(len(self.design_rows))
        at_frames = basis.table @ (self.misfit.observe @ self.state.modes.T).T
        times = self.times
        if times[0] > 0:
            times = np.append(0, times)
            at_frames = np.vstack([self.misfit.observe @ self.state.base, at_frames])
        return np.gradient(at_frames, times, axis=0)[-len(self.times) :][self.frame, self.sensor]

    def response(
        self,
        operator: Sparse | None = None,
        storage: Sparse | None = None,
        load: Array | None = None,
        factors: Array | None = None,
    ) -> Array:
        """Returns the change at each row, to first order, if the equation M·u' + A·u = b is
        changed.

        A gains the `operator`, M the `storage`, and b a lasting `load`. With memory, the
        storage has these `factors` in place of the shifts.
        """
        state = self.state
        loads = np.zeros_like(state.changes)
        if load is not None:
            loads[:, 0] += load
        flat = state.changes.reshape(-1, len(state.base))
        if operator is not None:
            loads[:, 0] -= operator @ (state.base - self.ambient)
            loads -= (operator @ flat.T).T.reshape(loads.shape)
        if storage is not None:
            shifts = self.assembly.temporal_basis.shifts if factors is None else factors
            loads -= shifts[:, None, None] * (storage @ flat.T).T.reshape(loads.shape)
        pairs = zip(state.systems, loads, strict=True)
        changes = np.array([system.solve(each.T).T for system, each in pairs])
        modes = np.tensordot(self.assembly.temporal_basis.of_changes, changes).real
        return self.read(self.misfit.observe @ modes.T)

    def response_to_start(self, start: Array) -> Array:
        """Returns the change at each row if the initial state gains these values at the nodes."""
        basis = self.assembly.temporal_basis
        load = -(self.state.operator @ start)
        values = -start * self.assembly.fixed
        changes = np.array(
            [each.respond(load[:, None], values[:, None])[:, 0] for each in self.state.systems]
        )
        modes = np.outer(basis.of_base, start) + (basis.of_changes[:, :, 0] @ changes).real
        return self.read(self.misfit.observe @ modes.T)


class Examination:
    """A fit as the suspects see it. A column has the rows of one experiment after the other."""

    def __init__(self, state: FitState) -> None:
        self.state = state
        model = state.prediction.model
        self.survey = state.model.survey
        self.elements = model.elements
        self.medium = state.prediction.medium
        self.parts = []
        for number, misfit in enumerate(model.misfits):
            own = state.prediction.states[number]
            signals = enumerate(misfit.assembly.signals)
            ends = [End(misfit, own, drive) for drive, signal in signals if signal.is_noisy]
            slope, _ = model.observation_derivative(state.prediction, number, model.perturbations)
            ambient = self.medium.value(misfit.assembly.ambient)
            self.parts.append(Part(misfit, own, ambient, ends, slope))

    @lazy
    def typical(self) -> Magnitudes:
        return magnitudes_at(self.survey, self.state.estimate)

    def leave_more_than(self, share: float) -> list[bool]:
        """Tells for each experiment whether more than that share of its signal is unexplained."""
        pairs = zip(self.parts, self.state.prediction.residuals, strict=True)
        return [bool(np.mean(own**2) > share**2 * part.misfit.signal) for part, own in pairs]

    @property
    def has_pattern(self) -> bool:
        """Whether its residuals agree more than white noise would."""
        return bool(self.state.residuals.seen_inflation.max() > 1)

    @property
    def has_one_place(self) -> bool:
        """Whether all sensors and wells are in one place, so that no direction differs from
        another."""
        every = [each for e in self.survey.experiments for each in (e.readings.terminals, e.wells)]
        return not self.survey.domain.bounded and not np.ptp(np.vstack(every), axis=0).any()

    @property
    def is_only_pumped(self) -> bool:
        """Whether wells' effects add up at the sensors' places, as the method of images needs."""
        is_held = any(each.held_bodies for each in self.survey.experiments)
        return not (is_held or self.survey.has_functionals)

    def column(self, of_part: Callable[[Part], Array | None]) -> Array:
        """Joins what `of_part` gives for each experiment. None stands for no effect."""
        pairs = ((part, of_part(part)) for part in self.parts)
        return np.concatenate(
            [np.zeros(len(e.design_rows)) if own is None else own for e, own in pairs]
        )

    def response(self, **changes: Any) -> Array:
        """Returns the column for the same change of the equation in every experiment."""
        return self.column(lambda part: part.response(**changes))

    @lazy
    def errors_of_ends(self) -> list[list[Array]]:
        """The model's error from interpolating its measured ends, as a list of one; or none."""
        errors = [
            sum((end.error_between_readings() for end in part.ends), 0 * part.misfit.values)
            for part in self.parts
        ]
        return [errors] if any(part.ends for part in self.parts) else []

    @lazy
    def sensor(self) -> Array:
        """Each row's sensor. Experiments share one where they share its name, or else its place."""
        numbers: dict[str, int] = {}

        def of_part(part: Part) -> Array:
            names = map(part.assembly.site.readings.name_of, range(len(part.points)))
            return np.array([numbers.setdefault(name, len(numbers)) for name in names])[part.sensor]

        return self.column(of_part)

    @lazy
    def sensor_count(self) -> int:
        every = (part.assembly.site.readings for part in self.parts)
        return len({each.name_of(k) for each in every for k in range(len(each.points))})

    def at(self, moves: Sequence[Callable[[Array], Array]]) -> list[Array]:
        """Returns a column for each move: u at each row's time, where the move takes its sensor.

        A sensor inside a body then reads the medium.
        """

        def of_part(part: Part) -> Iterator[Array]:
            readings = part.assembly.site.readings
            terminals = readings.terminals
            step = max(_CHUNK // 10 // len(terminals), 1)
            for first in range(0, len(moves), step):
                places = np.vstack([move(terminals) for move in moves[first : first + step]])
                seen = self.elements.interpolation(places) @ part.state.modes.T
                for own in seen.reshape(-1, len(terminals), seen.shape[1]):
                    yield part.read(to_sensors(readings, own))

        return [np.concatenate(each) for each in zip(*map(of_part, self.parts), strict=True)]

    def by_wells(self, factor: Callable[[Array], Array], stretch: float = 1.0) -> Array:
        """Returns the rise at each row, with each well's part changed as `RadialElements` can."""
        elements = self.elements
        assert isinstance(elements, RadialElements)

        def of_part(part: Part) -> Array:
            readings = part.assembly.site.readings
            rows = elements.interpolation(readings.terminals, factor, stretch)
            base = np.outer(part.assembly.temporal_basis.of_base, part.state.base)
            return part.read(to_sensors(readings, rows @ (part.state.modes - base).T))

        return self.column(of_part)

    @lazy
    def u(self) -> Array:
        """The model's value at each row."""
        return self.column(lambda part: part.read(part.misfit.observe @ part.state.modes.T))

    @lazy
    def rise(self) -> Array:
        """The rise of u at each row, over what its sensor reads at rest."""
        return self.u - self.column(lambda part: part.assembly.site.rest_of(part.sensor))


Limits = tuple[Any, Any]  # the least and the most that can be: numbers, or one for each column


def measure(labels: Labels, value: float, name: str, digits: int = 2) -> str:
    """Writes a value, with the unit of that name if the survey has units."""
    return labels.with_unit(short(value, digits), name)


def is_an_aquifer(labels: Labels) -> bool:
    """Tells whether c is the water that the ground stores, in units that suit that."""
    return labels.subject == "groundwater" and labels.has_capacity and bool(labels.word("c"))


def has_a_storativity(labels: Labels) -> bool:
    """Tells whether c is a share of the aquifer's volume, and so cannot exceed 1."""
    return is_an_aquifer(labels) and labels.dimension < 3 and not labels.unit("c")


def is_within(limits: Limits, sizes: Array | float) -> bool:
    """Tells whether all sizes lie within the limits."""
    return bool(np.all((limits[0] <= sizes) & (sizes <= limits[1])))


@dataclass(frozen=True, eq=False)
class Description:
    """Another description of the survey. Its `survey` is None if the equation cannot hold it."""

    text: str  # a noun phrase that can follow "with"
    survey: Survey | None = None
    size: tuple[str, float] | None = None  # the constant for the {} in the text, and its estimate
    digits: int = 2  # of that constant
    ways: tuple[str, str] | None = None  # words that follow that size, in place of - and +
    unknowns: int = 0  # that it is charged for, where no linear estimate gives Occam's factor
    is_determined: bool = True  # else a fit would end anywhere along a valley
    is_a_last_resort: bool = False  # it is slow to fit, and can mimic many simpler flaws
    limits: Mapping[str, Limits] = field(default_factory=dict)  # of constants that its fit adds

    def allows(self, fitted: Mapping[str, Constant]) -> bool:
        """Tells whether the constants that its fit has found are physically possible."""
        own = self.limits.keys() & fitted.keys()
        return all(is_within(self.limits[name], fitted[name].value) for name in own)

    def in_words(self, fitted: Mapping[str, Constant], labels: Labels) -> str:
        """Fills in its text with the fitted size, or else with the linear estimate of that."""
        if self.size is None:
            return self.text
        name, estimate = self.size
        size = float(fitted.get(name, estimate))
        words = measure(labels, abs(size) if self.ways else size, name, self.digits)
        way = f" {self.ways[size > 0]}" if self.ways else ""
        return self.text.replace("{}", words + way, 1)


@dataclass(frozen=True, eq=False)
class Flaw:
    """A fault that adds columns·θ to the readings, for some unknown numbers θ.

    `describe` gets the θ that fits, within its `limits`, and says what the survey should have been.
    """

    columns: Any  # dense or sparse, with a row for each reading
    describe: Callable[[Array], Description]
    largest: float = OF_THE_MODEL  # its plausible effect, as a share of the signal
    most: float = np.inf  # the largest θ that is expected, however little it does
    limits: Limits = (-np.inf, np.inf)  # of θ

    @property
    def is_positive(self) -> bool:
        """Whether it has one θ, which cannot be negative."""
        return bool(np.min(self.limits[0]) >= 0)

    @property
    def widest_prior(self) -> float:
        """The largest standard deviation that θ is given beforehand."""
        return min(self.most, float(np.abs(self.limits).max()))


# One that is too large to be linear gives a description, which only a fit can test.
# Any flaws that it gives beside that serve the intervals alone.
Suspect = Callable[[Examination], Iterable[Flaw | Description]]
