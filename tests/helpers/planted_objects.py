"""Seeded smooth maps, into which a round object can be planted. The data are from finite "
"volumes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

import explorer
from tests.helpers.finite_volumes import centres, pixels
from tests.helpers.rough_problems import (
    ALL_SIDES,
    CELLS,
    _as_function,
    _log_uniform,
    _pattern,
    states,
)

KINDS = ("2-D pair", "1-D pair", "rod")


@dataclass(frozen=True)
class Map:
    seed: int
    kind: str
    smooth: dict  # D and σ on the cells of the unit square; in 1-D they are the same along y
    noise: float
    count: int  # of sensors along a side
    planted: tuple | None = None  # the coefficient, the centre, the diameter and the contrast

    def planting(self, name, at, size, contrast=3.0):
        """It is moved in as far as is needed to lie within the domain."""
        at = np.clip(at, size / 2, 1 - size / 2)
        return replace(self, planted=(name, at, size, contrast))

    def is_in_the_object(self, points):
        _, at, size, _ = self.planted
        return np.linalg.norm(points[:, : len(at)] - at, axis=1) < size / 2

    def truth(self, name):
        cells = self.smooth[name]
        if self.planted and self.planted[0] == name:
            inside = self.is_in_the_object(pixels(CELLS)).reshape(CELLS, CELLS)
            cells = np.where(inside, self.planted[3] * cells, cells)
        return _as_function(cells)

    def recover(self):
        generator = np.random.default_rng([6, self.seed])

        def noisy(u):
            return u + self.noise * np.abs(u).max() * generator.normal(size=u.shape)

        return explorer.recover(
            (self._rod if self.kind == "rod" else self._pair)(noisy), method="joint"
        )

    def _pair(self, noisy):
        is_line = self.kind == "1-D pair"
        shape = (self.count, 1) if is_line else (self.count, self.count)
        points = np.indices(shape).reshape(2, -1).T / (self.count - 1) + [0, 0.5 * is_line]
        sources = [lambda p: 1 + 0 * p[:, 0], lambda p: 20 + 0 * p[:, 0]]
        held = ALL_SIDES[: 2 if is_line else 4]
        u1, u2 = states(self.truth("D"), self.truth("sigma"), sources, held, points)
        data = {"x": points[:, 0], "u1": noisy(1 + u1), "u2": noisy(1 + u2)}
        data |= {} if is_line else {"y": points[:, 1]}
        return explorer.read_measurements(data, f1=1, f2=20, g=1, domain=[0, 1] * (2 - is_line))

    def _rod(self, noisy):
        """Heated at the left and insulated at the right, where ∇u is next to zero."""
        D = self.truth("D")(centres(CELLS)[:, None])
        links = 2 * CELLS**2 / (1 / D[1:] + 1 / D[:-1])
        rates, modes = eigh_tridiagonal(np.r_[links, 0] + np.r_[0, links] + 1, -links)
        t = np.linspace(0, 0.6, 101)[1:]
        u = -np.expm1(-np.outer(t, rates)) / rates * (CELLS * modes[0]) @ modes.T
        x = centres(self.count)
        readings = noisy(np.array([np.interp(x, centres(CELLS), each) for each in u]))
        experiment = {
            "data": {"t": t} | {f"T{k}": each for k, each in enumerate(readings.T)},
            "sensors": {f"T{k}": each for k, each in enumerate(x)},
            "initial": 0,
            "boundary": {"left": {"flux": 1}, "right": "no-flux"},
        }
        return explorer.make_survey(domain=[0, 1], D="field", sigma=1, experiment=[experiment])

    def error(self, result, name, blind_size=0.0):
        """Outside an object that is smaller than the blind spot."""
        probes = pixels(100) if self.kind == "2-D pair" else centres(CELLS)[:, None]
        if self.planted and self.planted[0] == name and self.planted[2] < blind_size:
            probes = probes[~self.is_in_the_object(probes)]
        true = self.truth(name)(probes)
        return float(np.linalg.norm(result.fields[name](probes) - true) / np.linalg.norm(true))


def smooth_map(seed):
    generator = np.random.default_rng([5, seed])
    kind = KINDS[seed // 2 % len(KINDS)]
    is_line = kind != "2-D pair"
    smooth = {
        name: _log_uniform(generator, 1.2, 3) ** _pattern(generator, "smooth", is_line)
        for name in ("D", "sigma")
    }
    smooth["sigma"] *= _log_uniform(generator, 1, 10)
    low, high = {"2-D pair": (20, 50), "1-D pair": (50, 1000), "rod": (8, 40)}[kind]
    count = round(_log_uniform(generator, low, high))
    return Map(seed, kind, smooth, _log_uniform(generator, 2e-4, 5e-3), count)
