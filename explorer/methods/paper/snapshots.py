"""Measurements on a mesh, as two steady problems."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from explorer.errors import InputError
from explorer.fem.projection import Projection
from explorer.fem.refinement import refined
from explorer.fem.solvers import factorized
from explorer.fem.space import Space
from explorer.fields.base import Field
from explorer.methods.paper.pair import Measurements, Observation
from explorer.model.sources.distributed import loses_source
from explorer.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Nodal values with -∇·(D∇zᵢ) + σzᵢ ≈ fᵢ. For data in time, fᵢ stands for f - ∂τz."""

    space: Space
    z1: Array
    z2: Array
    f1: Array
    f2: Array
    g: Field | None = None  # if it is known


def take_snapshots(
    measurements: Measurements, space: Space, project: Projection, tau: float | None, order: int
) -> Snapshots:
    states, sources = [], []
    for observation in measurements.observations:
        state = project(observation.values[-1])
        source = nodal_source(observation.source, space, observation.end)
        if observation.times is not None:
            assert tau is not None
            frames = difference_frames(observation, tau, order)
            weights = derivative_weights(observation.times[frames])
            earlier = [project(observation.values[frame]) for frame in frames[1:]]
            source = source - weights @ np.array([state, *earlier])
        states.append(state)
        sources.append(source)
    return Snapshots(space, states[0], states[1], sources[0], sources[1], measurements.g)


def nodal_source(source: Field, space: Space, time: float) -> Array:
    """The L² projection, so that a source narrower than the mesh keeps its strength."""
    if not source.variables - {"t"}:
        return np.full(space.size, source(space.points[:1], time)[0])
    at_time = partial(source, t=time)
    fine = refined(space, lambda each: loses_source(each, at_time, 0.5), 2 * space.size + 5000)
    points, weights, values = fine.quadrature(5 if space.dimension < 3 else 2)
    values = values if fine is space else space.interpolation(points)
    solver = factorized(space.mass, np.ones(space.size, bool), space.dimension)
    return solver.solve(values.T @ (weights * at_time(points)))


def difference_frames(observation: Observation, tau: float, order: int) -> Array:
    """The last frame and the `order` earlier ones, evenly spaced, whose step is nearest τ."""
    times = observation.times
    assert times is not None
    if len(times) <= order:
        raise InputError(
            f"A difference of order {order} needs {order + 1} frames per window, and one has "
            f"{len(times)}. Lower the order or lengthen the window."
        )
    strides = np.arange(1, (len(times) - 1) // order + 1)
    steps = (times[-1] - times[-1 - order * strides]) / order
    return len(times) - 1 - strides[np.abs(steps - tau).argmin()] * np.arange(order + 1)


def usable_tau(observation: Observation, tau: float, order: int) -> float:
    assert observation.times is not None
    times = observation.times[difference_frames(observation, tau, order)]
    return float(f"{(times[0] - times[-1]) / order:.12g}")


def derivative_weights(times: Array) -> Array:
    """Of the derivative at times[0] of the polynomial through all the given times."""
    span = times[0] - times[-1]
    powers = np.vander((times - times[0]) / span, increasing=True)
    return np.linalg.inv(powers)[1] / span
