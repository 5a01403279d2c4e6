"""Surveys with a truth, from a solver that shares no code with the package.

Cell-centred finite volumes on the unit interval or square, with BDF2 in time.
The benchmarks use this too.
"""

from functools import lru_cache
from itertools import islice, product

import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.sparse.linalg import splu

ALL_SIDES = list(product((0, 1), (0, -1)))


def centres(count):
    return (np.arange(count) + 0.5) / count


def pixels(count):
    return np.stack(np.meshgrid(centres(count), centres(count), indexing="ij"), -1).reshape(-1, 2)


def random_field(generator, low, contrast):
    """Smooth, with exactly this contrast on the unit square. Its `formula` is the same as text."""
    waves, sizes = generator.normal(0, 3.5, (10, 2)), generator.normal(size=10)
    phases = generator.uniform(0, 2 * np.pi, 10)

    def raw(points):
        return np.cos(points @ waves.T + phases) @ sizes

    sample = raw(pixels(100))

    def field(points):
        return low * contrast ** ((raw(points) - sample.min()) / np.ptp(sample))

    terms = (
        f"{size}*cos({a}*x + {b}*y + {phase})"
        for size, (a, b), phase in zip(sizes, waves, phases, strict=True)
    )
    field.formula = f"{low}*{contrast}^(({' + '.join(terms)} - {sample.min()})/{np.ptp(sample)})"
    return field


def relative_error(found, true, points=None):
    points = pixels(80) if points is None else points
    return np.linalg.norm(found(points) - true(points)) / np.linalg.norm(true(points))


def _operator(D, sigma, count, held):
    """`held` lists the sides, as (axis, 0 or -1), on which u = 0. The others have no flux."""
    number, points = np.arange(count**2).reshape(count, count), pixels(count)
    matrix = sparse.diags_array(sigma(points))
    for axis in (0, 1):
        lines = np.moveaxis(number, axis, 0)
        a, b = lines[:-1].ravel(), lines[1:].ravel()
        faces = np.arange(len(a))
        entries = np.repeat([1.0, -1.0], len(a)), (np.tile(faces, 2), np.append(a, b))
        difference = sparse.csr_array(entries, shape=(len(a), count**2))
        conductance = sparse.diags_array(count**2 * D((points[a] + points[b]) / 2))
        matrix = matrix + difference.T @ conductance @ difference
        for end in (end for along, end in held if along == axis):
            wall = np.zeros(count**2)
            wall[lines[end]] = 2 * count**2 * D(points[lines[end]])
            matrix = matrix + sparse.diags_array(wall)
    return matrix.tocsc()


def _sample(state, points):
    count = round(np.sqrt(len(state)))
    spline = RectBivariateSpline(
        centres(count), centres(count), state.reshape(count, count), bbox=[0, 1, 0, 1]
    )
    return spline.ev(*points.T)


def _march(matrix, capacity, load, start, step, steps):
    """Yields the state after each step. Ten short Euler steps make the first."""
    mass, factor = sparse.diags_array(capacity), {"permc_spec": "MMD_AT_PLUS_A"}
    euler = splu((matrix + 10 / step * mass).tocsc(), **factor)
    bdf2 = splu((matrix + 1.5 / step * mass).tocsc(), **factor)
    before = now = start
    for k in range(1, 11):
        now = euler.solve(load(k * step / 10) + 10 / step * capacity * now)
    yield now
    for k in range(2, steps + 1):
        before, now = now, bdf2.solve(load(k * step) + capacity * (2 * now - before / 2) / step)
        yield now


def _noisy(values, noise, generator):
    return values + noise * np.abs(values).max() * generator.standard_normal(values.shape)


def _table(points, u, times=None):
    """`u` has a row for each of the times."""
    points = np.tile(points, (1 if times is None else len(times), 1))
    columns = {"x": points[:, 0], "y": points[:, 1], "u": np.ravel(u)}
    return columns if times is None else columns | {"t": np.repeat(times, np.shape(u)[1])}


@lru_cache(1)
def _pumped(seed, count):
    """The cell of each of nine wells, and the state that it gives."""
    D = random_field(np.random.default_rng([1, seed]), 1.0, 5.0)
    matrix = _operator(D, lambda points: np.zeros(len(points)), count, [(0, 0), (0, -1)])
    solver, found = splu(matrix, permc_spec="MMD_AT_PLUS_A"), []
    for cell in (np.add(place, 1) * count // 4 for place in np.ndindex(3, 3)):
        load = np.zeros((count, count))
        load[tuple(cell)] = -(count**2)
        found.append((cell, solver.solve(load.ravel())))
    return found


def aquifer(seed, noise=2e-3, count=250, sensors=None):
    """Nine wells pump in turn under 64 sensors, between two rivers and two no-flux sides.

    Other `sensors` get noise of the same size, and keep their draws when more are appended.
    """
    generator = np.random.default_rng([1, seed])
    D, places = random_field(generator, 1.0, 5.0), pixels(8) if sensors is None else sensors
    experiments = []
    for number, (cell, state) in enumerate(_pumped(seed, count)):
        draws = generator if sensors is None else np.random.default_rng([4, seed, number])
        size = noise * np.abs(_sample(state, pixels(8))).max()
        u = _sample(state, places) + size * draws.standard_normal(len(places))
        experiments.append(
            {
                "data": _table(places, u),
                "wells": [{"at": (cell + 0.5) / count, "rate": -1}],
                "boundary": {"left": 0, "right": 0, "rest": "no-flux"},
            }
        )
    return {"domain": "square", "sigma": 0, "experiment": experiments}, {"D": D}


def heated_evenly(D, count=160):
    """Exact readings at 13² points, with f = 10 and u = 0 on all sides."""
    matrix = _operator(D, lambda points: 0 * points[:, 0], count, ALL_SIDES)
    sensors = (13 * pixels(13) + 0.5) / 14
    u = _sample(splu(matrix).solve(np.full(count**2, 10.0)), sensors)
    experiment = {"data": _table(sensors, u), "f": 10, "boundary": 0}
    return {"domain": "square", "sigma": 0, "experiment": [experiment]}


def film(seed, noise=2e-3, frames=20, side=32, count=128):
    """Two spots heat an insulated plate in turn, and a camera films each."""
    generator = np.random.default_rng([2, seed])
    D, sigma = random_field(generator, 0.04, 5.0), random_field(generator, 0.4, 5.0)
    matrix, cells, sensors = _operator(D, sigma, count, []), pixels(count), pixels(side)
    steps, times, experiments = 200, np.arange(1, frames + 1) / frames, []
    for x, y in ((0.3, 0.3), (0.7, 0.65)):
        f = 100 * np.exp(-((cells - (x, y)) ** 2).sum(axis=1) / (2 * 0.08**2))
        states = _march(matrix, np.ones(len(f)), lambda t, f=f: f, 0 * f, 1 / steps, steps)
        seen = [_sample(u, sensors) for k, u in enumerate(states, 1) if k * frames % steps == 0]
        experiments.append(
            {
                "data": _table(sensors, _noisy(np.array(seen), noise, generator), times),
                "f": f"100*exp(-((x - {x})^2 + (y - {y})^2)/(2*0.08^2))",
                "initial": 0,
                "boundary": "no-flux",
            }
        )
    return {"domain": "square", "experiment": experiments}, {"D": D, "sigma": sigma}


def steady_state(D, sigma, f, g, points, count=128):
    """u at the points, for functions of place D, σ and f, and the number g on all sides."""
    cells = pixels(count)
    solver = splu(_operator(D, sigma, count, ALL_SIDES), permc_spec="MMD_AT_PLUS_A")
    return g + _sample(solver.solve(f(cells) - g * sigma(cells)), points)


def _spot(a, b):
    def f(x, y):
        return 40 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.2**2)

    return f"40*exp(-((x - {a})^2 + (y - {b})^2)/0.2^2)", f


SPOTS = [_spot(0.25, 0.25), _spot(0.75, 0.35), _spot(0.45, 0.8)]
FLOODS = [
    ("60*(1 - x)*(1 - y)", lambda x, y: 60 * (1 - x) * (1 - y)),
    ("60*x*(1 - y)", lambda x, y: 60 * x * (1 - y)),
    ("60*y", lambda x, y: 60 * y),
]


def photoacoustic(seed, noise=2e-3, g=1, side=40, sources=FLOODS):
    """Three sources shine in turn, and a camera reads σu."""
    generator = np.random.default_rng([5, seed])
    D, sigma = random_field(generator, 0.1, 5.0), random_field(generator, 1.0, 5.0)
    sensors, experiments = pixels(side), []
    for text, f in sources:
        u = steady_state(D, sigma, lambda points, f=f: f(*points.T), g, sensors)
        seen = _noisy(sigma(sensors) * u, noise, generator)
        experiments.append({"data": _table(sensors, seen), "f": text, "boundary": g})
    keys = {"domain": "square", "observed": "sigma*u", "experiment": experiments}
    return keys, {"D": D, "sigma": sigma}


def pair(seed, noise=2e-3, side=64, observed="u"):
    """The paper's two steady experiments, with f = 1 and 30 and g = 1."""
    generator = np.random.default_rng([6, seed])
    D, sigma = random_field(generator, 0.5, 5.0), random_field(generator, 3.0, 5.0)
    sensors, experiments = pixels(side), []
    for f in (1, 30):
        u = steady_state(D, sigma, lambda points, f=f: np.full(len(points), f), 1, sensors)
        seen = _noisy(u if observed == "u" else sigma(sensors) * u, noise, generator)
        experiments.append({"data": _table(sensors, seen), "f": f, "boundary": 1})
    keys = {"domain": "square", "observed": observed, "experiment": experiments}
    return keys, {"D": D, "sigma": sigma}


def from_the_edge(seed, noise=2e-3, frames=0, count=128):
    """A flux heats each side of an insulated plate in turn, and 32 sensors lie on its edge.

    With no `frames`, they read the steady state.
    """
    generator = np.random.default_rng([7, seed])
    D, sigma = random_field(generator, 0.5, 5.0), random_field(generator, 3.0, 5.0)
    matrix, experiments = _operator(D, sigma, count, []), []
    sensors = np.array([p for s in centres(8) for p in ((s, 0), (1, s), (s, 1), (0, s))])
    for name, (axis, end) in zip(("left", "right", "bottom", "top"), ALL_SIDES, strict=True):
        load = np.zeros((count, count))
        np.moveaxis(load, axis, 0)[end] = count * np.exp(-16 * (centres(count) - 0.5) ** 2)
        f, flux = load.ravel(), f"exp(-16*({'yx'[axis]} - 0.5)^2)"
        experiment = {"boundary": {name: {"flux": flux}, "rest": "no-flux"}}
        if frames:
            states = _march(
                matrix, np.ones(len(f)), lambda t, f=f: f, 0 * f, 0.05 / frames, 6 * frames
            )
            seen = np.array([_sample(u, sensors) for u in islice(states, 5, None, 6)])
            times, experiment["initial"] = 0.3 * np.arange(1, frames + 1) / frames, 0
        else:
            seen, times = _sample(splu(matrix).solve(f), sensors), None
        experiments.append(
            experiment | {"data": _table(sensors, _noisy(seen, noise, generator), times)}
        )
    return {"domain": "square", "experiment": experiments}, {"D": D, "sigma": sigma}


def rod(D, sigma, flux, places, times, ambient=20.0, count=400, refine=4):
    """Temperatures (times, places) on a unit rod that `flux(t)` heats at x = 0.

    It starts at the ambient level, its far end is insulated, and the times are even from 0.
    """
    x = centres(count)
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))
    conductance = sparse.diags_array(
        count**2 * (D(x[1:] - 0.5 / count) if callable(D) else D + 0 * x[1:])
    )
    matrix = difference.T @ conductance @ difference + sigma * sparse.eye_array(count)
    first, step = np.eye(count)[0] * count, times[1] / refine
    states = _march(
        matrix, np.ones(count), lambda t: first * flux(t), 0 * x, step, (len(times) - 1) * refine
    )
    seen = [np.interp(places, x, u) for k, u in enumerate(states, 1) if k % refine == 0]
    return ambient + np.vstack([np.zeros(len(places)), seen])


def logged_rod(seed, readings=50_000, noise=0.01, offsets=0.3):
    """Ångström's experiment as a logger has it: eight thermometers with offsets, and no more."""
    generator = np.random.default_rng([3, seed])
    places, times = np.linspace(0.1, 0.8, 8), np.linspace(0, 2400, readings // 8)
    D, sigma = 9e-4, 1.2e-3
    u = rod(D, sigma, lambda t: 0.01 * (1 - np.cos(2 * np.pi * t / 400)), places, times, refine=2)
    u += generator.normal(0, noise, u.shape) + generator.normal(0, offsets, 8)
    names = [f"T{k}" for k in range(1, 9)]
    experiment = {"data": {"t": times, **dict(zip(names, u.T, strict=True))}}
    experiment["sensors"] = dict(zip(names, places, strict=True))
    keys = {"D": "constant", "sigma": "constant", "ambient": 20, "offsets": offsets > 0}
    return keys | {"experiment": [experiment]}, {"D": D, "sigma": sigma}


def zoned_aquifer(seed, noise=2e-3, count=250):
    """As `aquifer`, but D is constant in each of four zones that meet at a random place."""
    generator = np.random.default_rng([6, seed])
    a, b = generator.integers(0.35 * count, 0.65 * count, 2) / count
    values = 10 ** generator.uniform(0, 1, 4)

    def D(points):
        return values[(points[:, 0] > a) + 2 * (points[:, 1] > b)]

    def across_faces(points):
        return 2 / (1 / D(points + 1e-6) + 1 / D(points - 1e-6))

    matrix = _operator(across_faces, lambda points: 0 * points[:, 0], count, [(0, 0), (0, -1)])
    solver = splu(matrix, permc_spec="MMD_AT_PLUS_A")
    sensors = pixels(6)
    experiments = []
    for cell in (
        np.multiply(place, 0.7 * count).astype(int) + count // 7 for place in np.ndindex(2, 2)
    ):
        load = np.zeros((count, count))
        load[tuple(cell)] = -(count**2)
        u = _noisy(_sample(solver.solve(load.ravel()), sensors), noise, generator)
        experiments.append(
            {
                "data": _table(sensors, u),
                "wells": [{"at": (cell + 0.5) / count, "rate": -1}],
                "boundary": {"left": 0, "right": 0, "rest": "no-flux"},
            }
        )
    zones = {
        "sw": f"x < {a} and y < {b}",
        "se": f"x > {a} and y < {b}",
        "nw": f"x < {a} and y > {b}",
        "ne": "rest",
    }
    keys = {"domain": "square", "sigma": 0, "D": {"fit": "zones", "zones": zones}}
    true = {f"D_{name}": value for name, value in zip(zones, values, strict=True)}
    return keys | {"experiment": experiments}, true


def layered_soil(seed, noise=2e-3, count=1000, sensors=None):
    """A daily wave goes for three days into half a metre of two layers, insulated below."""
    generator = np.random.default_rng([7, seed])
    width = 0.5 / count
    true = {
        "D_top": generator.uniform(0.01, 0.025),
        "D_below": generator.uniform(0.05, 0.09),
        "depth": width * generator.integers(0.16 * count, 0.4 * count),
    }
    x = 0.5 * centres(count)
    D = np.where(x < true["depth"], true["D_top"], true["D_below"])
    difference = sparse.eye_array(count - 1, count) - sparse.eye_array(count - 1, count, k=1)
    matrix = difference.T @ sparse.diags_array(2 / (1 / D[1:] + 1 / D[:-1])) @ difference
    wall = 2 * D[0] * np.eye(1, count)[0]
    matrix = (matrix + sparse.diags_array(wall)) / width**2

    def load(t):
        return wall * 8 * np.sin(2 * np.pi * t) / width**2

    states = list(_march(matrix, np.ones(count), load, 0 * x, 1 / 960, 2880))[19::20]
    places = np.array([0.02, 0.05, 0.1, 0.15, 0.22, 0.3, 0.4] if sensors is None else sensors)
    u = _noisy(np.array([np.interp(places, x, each) for each in states]), noise, generator)
    times = np.arange(1, 145) / 48
    experiment = {
        "data": {"x": np.tile(places, 144), "t": times.repeat(len(places)), "u": u.ravel()},
        "initial": 0,
        "boundary": {"left": "8*sin(2*pi*t)", "right": "no-flux"},
    }
    keys = {
        "domain": [0, 0.5],
        "sigma": 0,
        "D": {"fit": "zones", "zones": {"top": "x < depth", "below": "rest"}},
        "parameters": {"depth": {"start": 0.25, "min": 0.02, "max": 0.45}},
    }
    return keys | {"experiment": [experiment]}, true
