"""Seeded surveys of constants, from closed formulas: exact ones, and ones with one planted flaw.

Time comes from Talbot's inversion of Laplace transforms. Nothing here uses the package's solver.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter
from scipy.special import kv

import explorer

EXACT = "exact"
OF_SENSORS = ("correlated", "drift", "position", "gains", "offsets", "lag")
OF_THE_MODEL = ("leakage", "boundary", "c", "start", "flow", "anisotropy", "sign")


@dataclass(frozen=True)
class Case:
    label: str
    flaw: str
    survey: explorer.Survey
    truth: dict


@dataclass
class Scene:
    """What the readings' maker and the survey's author share, and what only the maker knows."""

    points: np.ndarray  # as stated
    times: np.ndarray | None
    rise: object  # from the true points and a lag to u - rest, as sensors × times
    rest: float
    keys: dict
    experiment: dict
    truth: dict
    shifts: np.ndarray | float = field(default=0.0)  # how far a misplaced sensor may be off


def between(generator, low, high):
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def inverted(transform, times, lag=0.0):
    """By the fixed Talbot contour of Abate and Valkó. It is zero up to t = 0."""
    t, nodes = np.maximum(times, 1e-9 * times.max())[:, None], 24
    angle = np.pi * (np.arange(nodes) + 1e-9) / nodes
    cot = 1 / np.tan(angle)
    radius = 0.4 * nodes / t
    s = radius * angle * (cot + 1j)
    weights = np.exp(s * t) * (1 + 1j * (angle + (angle * cot - 1) * cot)) * radius / nodes
    weights[:, 0] = np.exp(0.4 * nodes) * radius[:, 0] / nodes / 2
    return (transform(s) * weights / (1 + lag * s)).real.sum(axis=-1) * (times > 0)


def on_a_line(x, s, length, D, sigma, c, flow, held):
    """Of D·u″ - flow·u′ = (cs + σ)u, with no flux at the far end; per unit of value or of flux."""
    root = np.sqrt(flow**2 + 4 * D * (c * s + sigma))
    up, down = (flow + root) / (2 * D), (flow - root) / (2 * D)
    x = np.reshape(x, (-1, *[1] * np.ndim(s)))
    u = np.exp(down * x) - down / up * np.exp(down * length + up * (x - length))
    echo = np.exp((down - up) * length)
    return u / (1 - down / up * echo) if held else u / (-D * down * (1 - echo))


def _layout(generator, fewest_sensors=1):
    """Numbers of sensors and of times, for 3 to 10,000 readings."""
    count = (
        between(generator, 3, 60)
        if generator.random() < 0.2
        else 30 * 333 ** generator.random() ** 1.6
    )
    sensors = int(generator.integers(fewest_sensors, 9))
    sensors = max(min(sensors, round(count / 4)), fewest_sensors)
    return sensors, max(round(count / sensors), 4 if fewest_sensors == 1 else 6)


def _either_way(generator, low, high):
    return generator.choice([-1, 1]) * between(generator, low, high)


def rod(generator, flaw):
    """A heater at one end, on throughout or for the first half."""
    length = between(generator, 15, 60)
    D, c = between(generator, 0.3, 3), between(generator, 2, 4)
    end = between(generator, 0.2, 1.5) * c * length**2 / D
    sigma = between(generator, 0.7, 5) * c / end
    keys = {"domain": [0, length], "ambient": 20, **dict.fromkeys(("D", "sigma", "c"), "constant")}
    truth = {"D": D, "sigma": sigma, "c": c}
    if flaw == "leakage":
        sigma *= 0.15
        keys["sigma"] = 0
    if flaw == "c":
        keys["c"] = c * np.exp(_either_way(generator, 0.05, 0.4))
    flow = _either_way(generator, 0.1, 1) * D / length * (flaw == "flow")
    stop = end / 2 if generator.random() < 0.6 else np.inf
    power = 15 * D / length
    warmth = generator.uniform(-1, 1, 2) * between(generator, 0.2, 1.5) * (flaw == "start")
    sensors, frames = _layout(generator, 2)
    times = np.linspace(end / frames, end, frames)

    def rise(points, lag):
        def transform(s):
            return power / s * on_a_line(points, s, length, D, sigma, c, flow, False)

        u = inverted(transform, times, lag)
        if stop < end:
            u -= inverted(transform, times - stop, lag)
        for size, k in zip(warmth, (0, np.pi / length), strict=True):
            u += size * np.cos(k * points) * np.exp(-(D * k**2 + sigma) / c * times)
        return u

    flux = power if stop > end else f"where(t < {stop}, {power}, 0)"
    experiment = {"initial": 20, "boundary": {"left": {"flux": flux}, "right": "no-flux"}}
    points = length * np.linspace(0.06, generator.uniform(0.5, 0.85), sensors)[:, None]
    return Scene(points, times, rise, 20, keys, experiment, truth, points)


def fin(generator, flaw):
    """Steady, from a known flux."""
    length = between(generator, 30, 80)
    D = between(generator, 0.5, 4)
    sigma = D * (between(generator, 1.2, 4) / length) ** 2
    count = round(between(generator, 3 if flaw == EXACT else 10, 120))
    points = length * np.linspace(0.05, 0.9, count)[:, None]
    power = 50 * np.sqrt(D * sigma)

    def rise(points, lag):
        return power * on_a_line(points, np.zeros(1), length, D, sigma, 1, 0, False)

    keys = {"domain": [0, length], "ambient": 21, "D": "constant", "sigma": "constant"}
    experiment = {"boundary": {"left": {"flux": power}, "right": "no-flux"}}
    return Scene(points, None, rise, 21, keys, experiment, {"D": D, "sigma": sigma}, length / 4)


def soil(generator, flaw):
    """Two waves go down. The outermost sensors give the ends, and the first readings the start."""
    D = between(generator, 0.015, 0.09)
    depth = np.sqrt(D / np.pi)
    flow = _either_way(generator, 0.15, 0.8) * D / depth * (flaw == "flow")
    sigma = between(generator, 0.2, 1.5) * (flaw == "leakage")
    points = (
        depth * np.linspace(0.3, generator.uniform(1.5, 3.5), generator.integers(3, 8))[:, None]
    )
    days = between(generator, 2, 30)
    times = np.arange(0, days, 1 / generator.choice([6, 12, 24, 24, 48]))
    waves = [(1, 6, 0), (generator.uniform(4, 12), 3, generator.uniform(0, 6))]

    def rise(points, lag):
        u = 0
        for period, size, phase in waves:
            s = 2j * np.pi / period
            down = (flow - np.sqrt(flow**2 + 4 * D * (s + sigma))) / (2 * D)
            u = u + size * np.exp(s * times + down * points + 1j * phase).real
        return u

    keys = {"D": "constant", "sigma": 0, "ambient": 12}
    return Scene(points, times, rise, 12, keys, {}, {"D": D}, points)


def column(generator, flaw):
    """A solute enters from one end, which is held."""
    length = between(generator, 0.05, 0.5)
    D = between(generator, 1e-10, 3e-9)
    end = between(generator, 0.05, 0.6) * length**2 / D
    sigma = between(generator, 0.1, 1) / end * (flaw == "leakage")
    reach = min(2 * np.sqrt(D * end), 0.9 * length)
    flow = _either_way(generator, 0.1, 1) * D / reach * (flaw == "flow")
    sensors, frames = _layout(generator, 1 if flaw == EXACT else 2)
    times = np.linspace(end / frames, end, frames)
    points = reach * np.linspace(0.3, 1, sensors)[:, None]

    def rise(points, lag):
        return inverted(
            lambda s: on_a_line(points, s, length, D, sigma, 1, flow, True) / s, times, lag
        )

    keys = {"domain": [0, length], "D": "constant", "sigma": 0}
    experiment = {"initial": 0, "boundary": {"left": 1, "right": "no-flux"}}
    return Scene(points, times, rise, 0, keys, experiment, {"D": D}, points)


def pumping(generator, flaw):
    """After Theis and Hantush, with an image well for a boundary."""
    D, c = between(generator, 50, 2000), between(generator, 1e-4, 5e-3)
    fewest = 3 if flaw in ("anisotropy", "position", "gains") else 1
    sensors, frames = _layout(generator, fewest)
    radii = between(generator, 10, 40) * np.geomspace(1, 4, sensors)
    angles = generator.uniform(0, 2 * np.pi, sensors)
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    end = between(generator, 20, 500) * radii.max() ** 2 * c / (4 * D)
    is_even = generator.random() < 0.3 and frames > 30
    times = (
        np.linspace(end / frames, end, frames) if is_even else np.geomspace(end / 300, end, frames)
    )
    keys = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant"}
    sigma = between(generator, 0.2, 3) * c / end * (flaw == "leakage")
    if flaw not in ("leakage", "boundary") and generator.random() < 0.3:
        sigma, keys["sigma"] = between(generator, 2, 10) * c / end, "constant"
    if flaw == "c":
        keys["c"] = c * np.exp(_either_way(generator, 0.1, 0.7))
    far = max(between(generator, 0.15, 0.6) * np.sqrt(4 * D * end / c), 1.2 * radii.max())
    towards, across = np.linalg.qr(generator.normal(size=(2, 2)))[0]
    kind = generator.choice([-1, 1]) * (flaw == "boundary")
    stretch = between(generator, 1.2, 3) ** (0.25 * (flaw == "anisotropy"))
    rate = -2 * D

    def rise(points, lag):
        def transform(s):
            k = np.sqrt((c * s + sigma) / D)
            own = np.hypot(points @ towards * stretch, points @ across / stretch)[:, None, None]
            image = np.linalg.norm(points - 2 * far * towards, axis=1)[:, None, None]
            u = kv(0, own * k) + (kind * kv(0, image * k) if kind else 0)
            return rate / (2 * np.pi * D * s) * u

        return inverted(transform, times, lag)

    wells = [{"at": [0, 0], "rate": -rate if flaw == "sign" else rate}]
    truth = {"D": D, "sigma": sigma, "c": c}
    return Scene(
        points, times, rise, 0, keys, {"wells": wells, "initial": 0}, truth, radii[:, None]
    )


KINDS_FOR = {
    EXACT: (rod, fin, soil, column, pumping),
    "correlated": (rod, fin, soil, column, pumping),
    "drift": (rod, soil, column, pumping),
    "position": (rod, fin, soil, column, pumping),
    "gains": (rod, fin, soil, column, pumping),
    "offsets": (rod, soil, column, pumping),
    "lag": (rod, column, pumping),
    "leakage": (rod, soil, column, pumping),
    "boundary": (pumping,),
    "c": (rod, pumping),
    "start": (rod,),
    "flow": (rod, soil, column),
    "anisotropy": (pumping,),
    "sign": (pumping,),
}
# Of 36: 16 exact, two for each flaw of the noise or the sensors, and the rest of the model.
_ROTA = [EXACT] * 16 + [*OF_SENSORS] * 2 + [*OF_THE_MODEL, "leakage"]


def case(seed, flaw=None):
    """An even seed and the odd one after it have the same flaw."""
    generator = np.random.default_rng([22, seed])
    flaw = flaw or _ROTA[seed // 2 % len(_ROTA)]
    kind = generator.choice(KINDS_FOR[flaw])
    scene = kind(generator, flaw)
    points, times = scene.points, scene.times
    size = generator.uniform(0.01, 0.02)
    true_points = points + (flaw == "position") * size * scene.shifts * generator.normal(
        size=points.shape
    )
    lag = between(generator, 0.002, 0.02) * times[-1] if flaw == "lag" else 0.0
    if kind is pumping:  # its record spans decades, so a lag matters only at the start
        lag /= 5
    rise = scene.rise(true_points, lag)
    span = np.ptp(rise) if rise.size > 4 else np.abs(rise).max()
    errors = size * generator.normal(size=(len(points), 1))
    noise = generator.normal(size=rise.shape)
    if flaw == "correlated":
        correlation = generator.uniform(0.5, 0.97)
        along = noise.T if times is None else noise
        along[:, 0] /= np.sqrt(1 - correlation**2)
        along[:] = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], along)
    u = scene.rest + rise + between(generator, 1e-3, 1e-2) * span * noise
    if flaw in ("gains", "offsets"):
        u += errors * (rise if flaw == "gains" else span)
    if flaw == "drift":
        u += span * times / times[-1] * (errors if generator.random() < 0.5 else size)
    data = dict(zip("xy", points.repeat(u.shape[1], axis=0).T, strict=False)) | {"u": u.ravel()}
    if times is not None:
        data["t"] = np.tile(times, len(points))
    survey = explorer.make_survey(**scene.keys, experiment=[scene.experiment | {"data": data}])
    truth = {name: scene.truth[name] for name in survey.unknown}
    label = f"{seed}: {kind.__name__}, {flaw}, {u.shape[0]} × {u.shape[1]}"
    return Case(label, flaw, survey, truth)
