"""One experiment's readings against its simulation, at a cost that hardly grows with their number.

u is a short sum over a temporal basis, with a spatial mode each. So the derivative is needed of
those modes only, and the readings enter the normal equations through small Gram matrices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from explorer.fem.elements import Elements
from explorer.fem.fields.base import Field
from explorer.forward.assembly import Assembly
from explorer.forward.simulation import Factored
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.survey.experiment import Site
from explorer.survey.readings import Flow, Mean, Readings, Terminal

_CHUNK_ENTRIES = 4_000_000
_STRIP = 96


@dataclass(frozen=True, eq=False)
class Direct:
    """The derivative of the observation operator: a dependence that does not pass through u.

    A sensor's offset is one. The derivative of reading r is `by_reading[r]·by_sensor[sensor[r]]`.
    """

    by_sensor: Sparse  # (sensors, unknowns)
    by_reading: Array | float  # a factor


@dataclass(frozen=True, eq=False)
class _Gram:
    """Σ weight·bbᵀ by sensor, for the temporal basis b: `shares`·FᵀF, with one F or one each."""

    factors: Array
    shares: Array
    on_nodes: Sparse | None  # the shares, carried to the nodes


class Sensors:
    """The observation matrix from nodes to sensors, which experiments may share."""

    def __init__(self, observe: Sparse) -> None:
        self.observe = observe
        self._last: tuple[Array, Sparse] | None = None

    def on_nodes(self, shares: Array) -> Sparse:
        """Returns observeᵀ·diag(shares)·observe."""
        if self._last is None or not np.array_equal(self._last[0], shares):
            carried = self.observe.T @ (sparse.diags_array(shares) @ self.observe)
            self._last = shares, carried.tocsr()
        return self._last[1]


class Misfit:
    """One experiment's readings that are fitted, with the map from its modes to them.

    Each reading has a `sensor`, a `frame` in time, a value and a `precision`, which is 1/std².
    """

    def __init__(
        self, assembly: Assembly, sensors: Sensors, correction: Array | float = 0.0
    ) -> None:
        self._sensors, observe = sensors, sensors.observe
        readings, used = assembly.site.readings, assembly.used
        self.assembly, self.observe, self._in_time = (
            assembly,
            observe,
            assembly.temporal_basis.table,
        )
        chosen = slice(None) if used.all() else used
        self.sensor, self.frame = readings.sensor[chosen], readings.frames[1][chosen]
        self.values = readings.values[chosen]
        if not len(self.values):
            raise InputError(
                "The outermost sensors give the measured ends, which leaves no reading to fit. "
                "Add a sensor between them, or give an end another condition."
            )
        self.correction = correction  # of the model, by a baseline
        self.precision = np.ones(len(self.values))
        if readings.std is not None:
            self.precision = readings.std[chosen] ** -2.0
        self.is_calibrated = readings.is_calibrated
        self._shape = observe.shape[0], len(self._in_time)
        # With more sensors than nodes, derivatives are kept at the nodes.
        self.view = observe if observe.shape[0] <= observe.shape[1] else None

    @lazy
    def signal(self) -> float:
        """The readings' mean square, from the state in which they began or else from their mean.

        A lone reading is measured from zero.
        """
        site = self.assembly.site
        initial = site.experiment.initial
        if isinstance(initial, Field) and not (site.offsets or site.experiment.steady):
            readings = site.experiment.readings
            began = (initial(readings.points) * ~readings.is_zero_at_rest)[self.sensor]
            return float(np.mean((self.values - began) ** 2))
        return float(np.var(self.values) or np.mean(self.values**2))

    @lazy
    def _places(self) -> Array | None:
        """Each reading's place in the table of sensors and times, if that is mostly filled."""
        filled = self._shape[0] * self._shape[1] <= 4 * len(self.values)
        return self.sensor * self._shape[1] + self.frame if filled else None

    def at_readings(self, modes: Array) -> Array:
        """Evaluates the state with these modes at each reading's place and time."""
        seen = np.array([self.observe @ each for each in modes]).T
        if self._places is not None:
            return (seen @ self._in_time.T).ravel()[self._places]
        step = _CHUNK_ENTRIES // len(modes)
        chunks = (slice(first, first + step) for first in range(0, len(self.values), step))
        return np.concatenate(
            [np.vecdot(seen[self.sensor[k]], self._in_time[self.frame[k]]) for k in chunks]
        )

    def _gathered(self, weights: Array) -> Array:
        """Applies the transpose of `at_readings` as far as the sensors, giving (sensors, terms)."""
        if self._places is None:
            return (
                sparse.coo_array((weights, (self.sensor, self.frame)), self._shape) @ self._in_time
            )
        table = np.bincount(self._places, weights, self._shape[0] * self._shape[1])
        return table.reshape(self._shape) @ self._in_time

    def per_sensor(self, weights: Array) -> Array:
        """Sums one number per reading over each sensor."""
        return np.bincount(self.sensor, weights, self._shape[0])

    def to_modes(self, weights: Array) -> Array:
        """Applies the transpose of `at_readings`."""
        return np.array([each @ self.observe for each in self._gathered(weights).T])

    def _to_rows(self, by_sensor: Array | Sparse) -> Array | Sparse:
        return by_sensor if self.view is not None else self.observe.T @ by_sensor

    def gradient(self, weighted: Array, derivative: "Derivative", size: int) -> Array:
        """Returns Jᵀ·weighted, for one number per reading."""
        through_u = weighted if derivative.slope is None else weighted * derivative.slope
        gradient = np.zeros(size)
        rows = self._to_rows(self._gathered(through_u))
        gradient[derivative.columns] = np.tensordot(rows.T, derivative.modes)
        for each in derivative.direct:
            gradient += each.by_sensor.T @ self.per_sensor(weighted * each.by_reading)
        return gradient

    def hessian(self, derivative: "Derivative", size: int) -> Array:
        """Returns the Gauss-Newton Hessian JᵀPJ, for the readings' precisions P."""
        slope, columns, modes = derivative.slope, derivative.columns, derivative.modes
        gram = self._usual_gram if slope is None else self._gram(self.precision * slope**2)
        hessian = self._through_u(gram, modes)
        if len(columns) < size:
            hessian, own = np.zeros((size, size)), hessian
            hessian[np.ix_(columns, columns)] = own
        for each in derivative.direct:
            weights = self.precision * each.by_reading
            overlaps = self._gathered(weights if slope is None else weights * slope)
            cross = self._cross(overlaps, each.by_sensor, modes)
            hessian[:, columns] += cross
            hessian[columns] += cross.T
            for other in derivative.direct:
                shares = sparse.diags_array(self.per_sensor(weights * other.by_reading))
                hessian += (each.by_sensor.T @ shares @ other.by_sensor).toarray()
        return hessian

    def factored_hessian(self, derivative: "Derivative", size: int) -> Factored:
        """Returns the same Hessian as the weighted rows of the Jacobian."""
        modes = derivative.modes
        if self.view is None:
            modes = np.array([self.observe @ each for each in modes])
        rows = np.zeros((len(self.values), size))
        rows[:, derivative.columns] = np.einsum(
            "rk,krc->rc", self._in_time[self.frame], modes[:, self.sensor]
        )
        if derivative.slope is not None:
            rows *= derivative.slope[:, None]
        for each in derivative.direct:
            rows += np.reshape(each.by_reading, (-1, 1)) * each.by_sensor[self.sensor].toarray()
        return Factored(rows * np.sqrt(self.precision)[:, None])

    def _cross(self, overlaps: Array, by_sensor: Sparse, modes: Array) -> Array:
        if self.view is not None:
            return by_sensor.T @ np.einsum("sk,ksc->sc", overlaps, modes)
        on_nodes = (self.observe.T @ (sparse.diags_array(each) @ by_sensor) for each in overlaps.T)
        return np.sum([each.T @ own for each, own in zip(on_nodes, modes, strict=True)], axis=0)

    def _through_u(self, gram: _Gram, modes: Array) -> Array:
        """Returns the part of the Hessian whose two factors both pass through u."""
        width = modes.shape[2]
        if gram.factors.ndim == 2:
            mixed = modes if len(modes) == 1 else np.tensordot(gram.factors, modes, 1)
            if gram.on_nodes is not None:
                flat = mixed.reshape(mixed.shape[0] * mixed.shape[1], width)
                return _symmetric_product(flat, np.vstack([gram.on_nodes @ each for each in mixed]))
            return _squared(mixed * np.sqrt(gram.shares)[:, None])
        total, step = np.zeros((width, width)), max(_CHUNK_ENTRIES // modes[:, 0].size, 1)
        for first in range(0, self._shape[0], step):
            chunk = slice(first, first + step)
            seen = modes[:, chunk]
            if self.view is None:
                seen = np.array([self.observe[chunk] @ each for each in modes])
            total += _squared(gram.factors[chunk] @ seen.transpose(1, 0, 2))
        return total

    @lazy
    def _usual_gram(self) -> _Gram:
        return self._gram(self.precision)

    def _gram(self, weights: Array) -> _Gram:
        temporal_basis, shares = self._in_time, self.per_sensor(weights)
        in_time = np.bincount(self.frame, weights, len(temporal_basis)) / max(shares.sum(), 1e-300)
        if len(temporal_basis) == 1:
            factor = np.ones((1, 1))
        elif np.allclose(weights, shares[self.sensor] * in_time[self.frame], 1e-9, 0):
            factor = _root(temporal_basis.T @ (in_time[:, None] * temporal_basis))
        else:  # the sensors differ in their clocks, their gaps or their weights
            order = np.argsort(self.sensor, kind="stable")
            each = np.split(order, np.searchsorted(self.sensor[order], np.arange(1, len(shares))))
            rows = (
                temporal_basis[self.frame[own]] * np.sqrt(weights[own])[:, None] for own in each
            )
            return _Gram(_root(np.array([own.T @ own for own in rows])), shares, None)
        return _Gram(factor, shares, self._sensors.on_nodes(shares) if self.view is None else None)


@dataclass(frozen=True, eq=False)
class Derivative:
    """The Jacobian of one experiment's predicted readings, in terms of its modes."""

    columns: Array
    modes: Array  # (terms, sensors or nodes, columns)
    slope: Array | None  # of each reading by u; None for 1
    direct: Sequence[Direct]


def _root(gram: Array) -> Array:
    """Returns F with FᵀF = gram, for one matrix or a stack."""
    sizes, axes = np.linalg.eigh(gram)
    return np.sqrt(np.maximum(sizes, 0))[..., None] * np.swapaxes(axes, -1, -2)


def _symmetric_product(left: Array, right: Array) -> Array:
    """Returns leftᵀ·right, which is known to be symmetric, at little more than half the cost."""
    product = np.empty((left.shape[1],) * 2)
    for first in range(0, len(product), _STRIP):
        own, rest = slice(first, first + _STRIP), slice(first, None)
        product[own, rest] = left[:, own].T @ right[:, rest]
        product[rest, own] = product[own, rest].T
    return product


def _squared(rows: Array) -> Array:
    flat = rows.reshape(rows.shape[0] * rows.shape[1], rows.shape[2])
    return flat.T @ flat


def observation(elements: Elements, site: Site) -> Sparse:
    """The observation operator: the matrix from the nodal unknowns to what each sensor reads."""
    return to_sensors(site.readings, of_terminals(elements, site))


def of_terminals(elements: Elements, site: Site) -> Sparse:
    """The matrix from the nodal unknowns to u at each terminal, or to the level in its body."""
    readings = site.readings
    rows = elements.interpolation(readings.terminals)
    if readings.wiring and (inside := readings.reads_a_body).any():
        walls = {each.name: each.wall for each in site.experiment.bodies if each.wall}
        levels = elements.levels_in([walls[each.body] for each in readings.ends if each.body])
        rows = _replaced(rows, inside, levels)
    if readings.wiring and (own := readings.is_functional).any():
        weights = sparse.csr_array([_weights(e, elements) for e in compress(readings.ends, own)])
        rows = _replaced(rows, own, weights)
    return rows


def _replaced(rows: Sparse, mask: Array, others: Sparse) -> Sparse:
    """Returns the rows with the `others` in place of those in the mask."""
    identity = sparse.eye_array(len(mask), format="csc")
    return (sparse.diags_array(1.0 * ~mask) @ rows + identity[:, mask] @ others).tocsr()


def _weights(terminal: Terminal, elements: Elements) -> Array:
    """The weights of the nodal unknowns in a flow or a mean."""
    if isinstance(terminal, Flow):
        return np.eye(1, elements.size, elements.of_gauges[terminal.through])[0]
    assert isinstance(terminal, Mean)
    weights = elements.load(1.0 * terminal.region.membership(elements.quadrature_points)[0])
    if not weights.any():
        raise InputError(f"The mesh misses {terminal.in_words}. Widen it, or read u at a place.")
    return weights / weights.sum()


def to_sensors(readings: Readings, rows: Any) -> Any:
    """Turns dense or sparse rows for the terminals into rows for the sensors, by subtracting."""
    if not readings.is_difference.any():
        return rows
    own = sparse.eye_array(len(readings.points), format="csc")
    return sparse.hstack([own, -own[:, np.flatnonzero(readings.is_difference)]], "csr") @ rows
