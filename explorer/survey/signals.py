"""How something that drives an experiment varies in time, and its split into shapes and signals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from explorer.fem.fields.base import Field
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError

TO_POWERS = np.array([[1, -3, 2], [0, 4, -4], [0, -1, 2]])  # from a piece's three values

_SIMPSON = np.array([1, 4, 1]) / 6
_FIRST_PIECES = 1021  # a prime, so that round periods do not hide between the samples
_TOLERANCE = 1e-5  # of the largest value
_JUMP_WIDTH = 1e-11  # of the span
_TIMES_IN_CACHE = 512
_FULLY_DECAYED = 200  # an exponent; arithmetic is slow on numbers that underflow
_NOTABLE = 0.01  # of its range
_STEEP = 10  # times the mean slope
JUST_BEFORE = 1e-9  # of the span: a reading at the instant of a switch has not yet seen it

Shape = Callable[[Array], Array]

MOST_SHAPES = 24
_SEPARATION_TOLERANCE = 1e-5
_SAMPLED_TIMES = 199


@dataclass(frozen=True, eq=False)
class Signal:
    """A function of time that is quadratic between its knots, at which it may jump.

    In this form the response of a decaying mode to it is known exactly, with no time steps.
    """

    knots: Array
    values: Array  # for each piece: at its start, its middle and its end
    is_noisy: bool = False  # its knots are a sensor's readings

    @lazy
    def key(self) -> bytes:
        """Bytes that are equal for equal signals, so that their terms can share one solve."""
        return self.knots.tobytes() + self.values.tobytes()

    @lazy
    def mean_size(self) -> float:
        """The mean of its absolute value, which is what the slow modes feel of a short pulse."""
        lengths = np.diff(self.knots)
        return float(lengths @ np.abs(self.values) @ _SIMPSON / lengths.sum())

    @property
    def abrupt_times(self) -> Array:
        """The times at which it jumps, or begins or ends a change far steeper than usual."""
        least = _NOTABLE * np.ptp(self.values)
        jumps = np.abs(self.values[1:, 0] - self.values[:-1, 2])
        changes = np.ptp(self.values, axis=1)
        usual = changes.sum() * np.diff(self.knots) / np.ptp(self.knots)
        is_steep = changes > np.maximum(_STEEP * usual, least)
        return self.knots[1:-1][(jumps > least) | is_steep[1:] | is_steep[:-1]]

    @classmethod
    def switched(cls, start: float, end: float, on: float, off: float) -> "Signal":
        """The signal from `start` to `end` that is one between `on` and `off`, and else zero."""
        knots = np.unique(np.clip([start, on, off, end], start, end))
        middles = (knots[1:] + knots[:-1]) / 2
        return cls(knots, np.outer((on < middles) & (middles < off), np.ones(3)))

    @classmethod
    def through(cls, times: Array, values: Array) -> "Signal":
        """Interpolates samples by parabolas, since straight lines would damp a wave.

        A gap in the samples does get a straight line.
        """
        steps, middles = np.diff(times), (values[1:] + values[:-1]) / 2
        if len(times) > 2:
            bends = np.diff(np.diff(values) / steps) / (steps[1:] + steps[:-1])
            # The parabolas through each piece's ends and its two neighbours, where those are far.
            weights = np.array([np.append(0, steps[:-1]), np.append(steps[1:], 0)])
            weights *= weights > steps / 2.5
            total = (weights * [np.append(0, bends), np.append(bends, 0)]).sum(axis=0)
            middles -= steps**2 / 4 * total / np.maximum(weights.sum(axis=0), 1e-300)
        return cls(times, np.column_stack([values[:-1], middles, values[1:]]))

    @classmethod
    def following(
        cls, function: Callable[[Array], Array], start: float, end: float, hints: Iterable[float]
    ) -> "Signal":
        """Approximates a function by halving each piece until its parabola matches.

        `hints` are times at which to look in any case, such as the numbers in a formula.
        """
        span = end - start
        times = np.concatenate(
            [np.linspace(start, end, _FIRST_PIECES + 1), start + span * np.logspace(-7, -3, 9)]
        )
        times = np.unique(np.append(times, [t for t in hints if start < t < end]))
        starts, lengths, scale = times[:-1], np.diff(times), 0.0
        fractions = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])  # so a jump at a knot stays one
        done: list[tuple[Array, Array]] = []
        while len(starts):
            if len(starts) + sum(len(each) for each, _ in done) > limits.TIMES:
                raise InputError(
                    "A source or a boundary value changes too often in time to be followed. "
                    "Smooth it, or shorten the experiment."
                )
            values = function((starts[:, None] + lengths[:, None] * fractions).ravel())
            values = values.reshape(-1, 5)
            scale = max(scale, np.abs(values).max())
            quarters = values[:, ::2] @ np.array([[3, -1], [6, 6], [-1, 3]]) / 8
            fine = np.abs(quarters - values[:, 1::2]).max(axis=1) <= _TOLERANCE * scale
            fine |= lengths < _JUMP_WIDTH * span
            done.append((starts[fine], values[fine, ::2]))
            halves = lengths[~fine] / 2
            starts, lengths = np.append(starts[~fine], starts[~fine] + halves), np.tile(halves, 2)
        starts, values = (np.concatenate(each) for each in zip(*done, strict=True))
        order = np.argsort(starts, kind="stable")
        starts, values = starts[order], values[order]
        level = np.ptp(values, axis=1) == 0
        goes_on = np.append(False, level[1:] & level[:-1] & (values[1:, 0] == values[:-1, 0]))
        return cls(np.append(starts[~goes_on], end), values[~goes_on])

    def lags(self, times: Array) -> tuple[Array, Array]:
        """Each time's piece, and how far into it the time lies."""
        earlier = times - JUST_BEFORE * (self.knots[-1] - self.knots[0])
        pieces = np.clip(np.searchsorted(self.knots, earlier) - 1, 0, len(self.values) - 1)
        return pieces, np.where(earlier > self.knots[0], times - self.knots[pieces], 0.0)

    def responses(self, rates: Array, times: Array) -> Array:
        """Solves y′ + rate·y = signal exactly, from y = 0 at the first knot.

        This is Duhamel's integral, y(t) = ∫exp(-rate·(t - s))·signal(s) ds. The result has a row
        for each time and a column for each rate.
        """
        lengths = np.diff(self.knots)
        powers = self.values @ TO_POWERS
        decays, which, gain = _advance(rates, lengths, powers)
        at_knots = np.vstack([np.zeros(len(rates)), gain])
        for before, after, kind in zip(at_knots, at_knots[1:], which.tolist(), strict=False):
            after += decays[kind] * before
        if np.array_equal(times, self.knots):  # as they are where a logger gives the signal
            return at_knots
        pieces, lags = self.lags(times)
        shrunk = powers[pieces] * (lags / lengths[pieces])[:, None] ** np.arange(3)
        found = np.empty((len(times), len(rates)))
        for first in range(0, len(times), _TIMES_IN_CACHE):
            some = slice(first, first + _TIMES_IN_CACHE)
            decays, which, gain = _advance(rates, lags[some], shrunk[some])
            found[some] = decays[which] * at_knots[pieces[some]] + gain
        return found


def _advance(rates: Array, lengths: Array, powers: Array) -> tuple[Array, Array, Array]:
    """Takes one exact step of y′ + rate·y = p(s/length), for quadratics p with these `powers`.

    That is y ← exp(-rate·length)·y + gain. It returns the decay for each distinct length, which of
    those each length is, and the gain.
    """
    # A logger's steps are nearly all alike, but for rounding.
    distinct, which = np.unique(lengths.astype(np.float32), return_inverse=True)
    z = np.maximum(np.outer(distinct.astype(float), rates), 1e-300)
    decays = np.exp(-np.minimum(z, _FULLY_DECAYED))
    integrals = [-np.expm1(-z) / z]  # ∫ exp(-z(1 - x))·xⁿ dx over [0, 1]
    if not powers[:, 1:].any():
        return decays, which, (lengths * powers[:, 0])[:, None] * integrals[0][which]
    small, safe = z < 0.01, np.maximum(z, 0.01)
    tiny = z[small]
    for n in (1, 2):
        integrals.append((1 - n * integrals[-1]) / safe)
        series = 1 - tiny / (n + 2) * (1 - tiny / (n + 3) * (1 - tiny / (n + 4)))
        integrals[-1][small] = series / (n + 1)
    rows = which[:, None] + len(distinct) * np.arange(3)
    layout = (lengths[:, None] * powers).ravel(), rows.ravel(), 3 * np.arange(len(lengths) + 1)
    picks = sparse.csr_array(layout, shape=(len(lengths), 3 * len(distinct)))
    return decays, which, picks @ np.vstack(integrals)


Parts = list[tuple[Shape, Signal | None]]  # None: constant in time


def uniform(points: Array) -> Array:
    """The shape that is one everywhere."""
    return np.ones(len(points))


def separate(field: Field, probes: Callable[[], Array], start: float, end: float) -> Parts:
    """Splits a field into a short sum, f(x, t) ≈ Σ shapeₖ(x)·signalₖ(t).

    This is adaptive cross approximation: Gaussian elimination with full pivoting on a table of
    times × `probes`, which stops once the rest is small. The pivots' instants give the shapes, and
    their places the signals.
    """
    if "t" not in field.variables:
        return [(field, None)]
    points = probes()
    if field.variables == {"t"}:
        in_time = partial(field.at_times, point=points[0])
        return [(uniform, Signal.following(in_time, start, end, field.constants))]
    marks = np.unique([start, end, *(t for t in field.constants if start < t < end)])
    fractions = np.append(
        (np.arange(_SAMPLED_TIMES) + 0.5) / _SAMPLED_TIMES, np.logspace(-6, -3, 4)
    )
    times = np.append(start + (end - start) * fractions, (marks[1:] + marks[:-1]) / 2)
    table = np.array([field(points, t) for t in times])
    rest, pivots = table, list[tuple[int, int]]()
    while np.abs(rest).max() > _SEPARATION_TOLERANCE * np.abs(table).max():
        if len(pivots) == MOST_SHAPES:
            raise InputError(
                f"{field} takes more than {MOST_SHAPES} different shapes over time, as a small "
                "moving spot does. Widen it, or split the experiment into shorter ones."
            )
        row, column = divmod(int(np.abs(rest).argmax()), len(points))
        rest = rest - np.outer(rest[:, column] / rest[row, column], rest[row])
        pivots.append((row, column))
    if not pivots:
        return []
    rows, columns = np.transpose(pivots)
    mixtures = np.linalg.inv(table[np.ix_(rows, columns)])

    def shape(mixture: Array, places: Array) -> Array:
        return mixture @ np.array([field(places, t) for t in times[rows]])

    return [
        (
            partial(shape, mixture),
            Signal.following(partial(field.at_times, point=place), start, end, field.constants),
        )
        for mixture, place in zip(mixtures, points[columns], strict=True)
    ]
