"""What a measured end passes on: its noise, and what happened between its readings."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from explorer.model.misfit import Misfit
from explorer.model.signals import TO_POWERS, Signal
from explorer.model.simulation import State
from explorer.support.arrays import Array, Sparse

_TABULATED_LAGS = 160
_SPLINE_DEGREE = 5
_MOST_OVER_THE_BEND = 3  # so at three readings to a wave; beyond it, the spline only rings


class End:
    """One end of a line, whose u is the series of a sensor."""

    def __init__(self, misfit: Misfit, state: State, drive: int) -> None:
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
        """Sensors × times."""
        return (self._seen @ self._weigher(signal, times).T).real

    def error_between_readings(self) -> Array:
        """At each fitted reading, if a spline of higher order shows the true course of the end."""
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
        """The edges of at most so many, and the matrix that averages its readings over each."""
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
        """What those sensors read at those times, for a unit rise of the end in each stretch."""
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


def ends_of(misfit: Misfit, state: State) -> Iterator[End]:
    for drive, signal in enumerate(misfit.assembly.signals):
        if signal.is_noisy:
            yield End(misfit, state, drive)
