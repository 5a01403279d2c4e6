"""Seeded problems of every difficulty, with data from `finite_volumes`."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.sparse.linalg import splu

import explorer
from tests.helpers import finite_volumes
from tests.helpers.finite_volumes import centres, pixels

CELLS = 200
ALL_SIDES = [(0, 0), (0, -1), (1, 0), (1, -1)]
METHODS = ("two-step", "joint", "coupled", "joint")


@dataclass(frozen=True)
class Case:
    label: str
    data: dict  # columns, with spikes if that is its fault
    clean: dict  # the same without the spikes
    keys: dict  # of `read_measurements`
    truth: dict
    method: str
    alpha_factor: float  # times the automatic weights
    fault: str
    step_two: str | None = None
    penalty: str | None = None

    def measurements(self, clean=False):
        return explorer.read_measurements(self.clean if clean else self.data, **self.keys)

    def recover(self, clean=False):
        data = self.measurements(clean)
        options = {"method": self.method, "step_two": self.step_two, "penalty": self.penalty}
        result = explorer.recover(data, **options)
        if self.alpha_factor == 1:
            return result
        weights = {k: self.alpha_factor * result.parameters[k] for k in ("alpha1", "alpha2")}
        return explorer.recover(data, **options, **weights)

    def error(self, result, name):
        true = self.truth[name](self.probes)
        return float(np.linalg.norm(result.fields[name](self.probes) - true) / np.linalg.norm(true))

    def coverage(self, result, name):
        """Of the 95 % band."""
        found, std = (result.fields[k](self.probes) for k in (name, f"{name}_std"))
        return float(np.mean(np.abs(found - self.truth[name](self.probes)) <= 1.96 * std))

    @property
    def probes(self):
        return pixels(50) if "y" in self.data else centres(200)[:, None]


def _log_uniform(generator, low, high):
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def _pattern(generator, kind, is_line):
    """On the cells, from 0 to 1."""
    x, y = pixels(CELLS).T
    if kind == "smooth":
        values = np.log(finite_volumes.random_field(generator, 1, 2)(pixels(CELLS)))
    elif kind == "rough":
        k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * CELLS, 1 / CELLS)] * 2))
        waves = np.fft.fft2(generator.normal(size=k.shape)) * (1 + k**2) ** -1.05 * (k < 40)
        values = np.fft.ifft2(waves).real[:CELLS, :CELLS]
    else:
        values = np.zeros(CELLS**2)
        for _ in range(generator.integers(1, 4)):
            a, b = generator.uniform(0.2, 0.8, 2)
            inside = np.hypot(x - a, (y - b) * (not is_line)) < generator.uniform(0.08, 0.25)
            values[inside] = generator.choice([-1, 1]) * generator.uniform(0.4, 1)
    values = values.reshape(CELLS, CELLS)
    values = values[:, :1].repeat(CELLS, axis=1) if is_line else values
    return (values - values.min()) / np.ptp(values)


def _as_function(cells):
    def function(points):
        places = np.column_stack([points, 0.5 + 0 * points])[:, :2].T * CELLS - 0.5
        return map_coordinates(cells, places, order=1, mode="nearest")

    return function


def states(D, sigma, sources, held, points):
    """u - 1, for g = 1 on the sides that are held."""
    solver = splu(finite_volumes._operator(D, sigma, CELLS, held), permc_spec="MMD_AT_PLUS_A")
    axis = np.concatenate([[0], centres(CELLS), [1]])
    for f in sources:
        state = solver.solve(f(pixels(CELLS)) - sigma(pixels(CELLS))).reshape(CELLS, CELLS)
        state = np.pad(state, 1, mode="edge")
        for along, end in held:
            np.moveaxis(state, along, 0)[end] = 0
        yield RectBivariateSpline(axis, axis, state).ev(*points.T)


def case(seed):
    generator = np.random.default_rng([4, seed])
    is_line, kind = (
        generator.random() < 0.3,
        generator.choice(["smooth", "smooth", "rough", "sharp"]),
    )
    contrast = 1.5 * (1000 / 1.5) ** generator.random() ** 2
    fault = generator.choice(["none", "spikes", "blur", "boundary"], p=[0.5, 0.2, 0.15, 0.15])
    noise = 1e-4 * 1000 ** generator.random() ** 1.5
    count = round(_log_uniform(generator, 400 if fault == "blur" else 30, 10_000))
    D = contrast ** _pattern(generator, kind, is_line)
    D = _as_function(D / np.exp(np.log(D).mean()))
    sigma = _log_uniform(generator, 1.2, 4) ** _pattern(generator, "smooth", is_line)
    sigma = _as_function(sigma * _log_uniform(generator, 0.5, 15))
    tilt, gap = generator.uniform(-0.5, 1), _log_uniform(generator, 8, 50)
    sources = [lambda p: 1 + 0 * p[:, 0], lambda p: 1 + gap * (1 + tilt * p[:, 0])]

    side = count if is_line else round(count**0.5)
    shape = (side, 1) if is_line else (side, side)
    points = np.indices(shape).reshape(2, -1).T / (side - 1)
    if fault != "blur" and generator.random() < 0.5:
        points = generator.random(points.shape)
    held = ALL_SIDES[: 2 if is_line else 4]
    wrong = generator.choice(["no flux", "another g"]) if fault == "boundary" else ""
    exact = states(D, sigma, sources, held[1:] if wrong == "no flux" else held, points)
    clean = dict(zip("x" if is_line else "xy", points.T, strict=False))
    data = dict(clean)
    for name, u in zip(("u1", "u2"), (1 + each for each in exact), strict=True):
        draw = generator.normal(size=shape)
        if fault == "blur":
            draw = gaussian_filter(draw, 1.5)
        deviation = noise * np.abs(u).max()
        clean[name] = u + deviation * draw.ravel() / draw.std()
        spiked = generator.permutation(len(u))[: max(round(len(u) / 100), 1) * (fault == "spikes")]
        data[name] = clean[name].copy()
        data[name][spiked] += 100 * deviation * generator.choice([-1, 1], len(spiked))
    keys = {"f1": 1, "f2": f"1 + {gap}*(1 + {tilt}*x)", "domain": [0, 1] * (2 - is_line)}
    keys["g"] = 1 + 0.05 * (wrong == "another g")
    factor = generator.choice([1, 1e-3, 1e3], p=[0.8, 0.1, 0.1])
    method = generator.choice(METHODS)
    label = (
        f"{seed}: {2 - is_line}-D {kind} ×{contrast:.3g}, {len(points)} points, δ = {noise:.0e}, "
        f"{wrong or fault}, {method}, α × {factor:g}"
    )
    return Case(label, data, clean, keys, {"D": D, "sigma": sigma}, method, factor, fault)
