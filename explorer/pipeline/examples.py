"""The built-in examples, with the paper's a priori rules and the errors that it reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from explorer.fem.domains import Box
from explorer.fem.fields.bumps import Bump, WithBumps
from explorer.fem.fields.formulas import Formula
from explorer.pipeline.problem import Problem
from explorer.pipeline.rules import value_by_rule
from explorer.support.errors import InputError

# The rules send every parameter to zero with the noise; below this level they stay put.
_LOWEST_NOISE = 1e-6

_NOISE_LEVELS = [1e-2, 5e-3, 1e-3, 5e-4, 1e-4]
_RAMP = "where(t <= 1.5, 1, where(t < 3.5, 4.5*sin(pi/2*(t - 2.5)) + 5.5, 10))"
_WELLS = [(250, 250), (750, 250), (500, 500), (250, 750), (750, 750)]
_CHEQUER, _ARCH = "2 + sin(2*pi*x)*sin(2*pi*y)", "1 + y*(1 - y)*sin(pi*x)"
_CHANNEL = "200 + 700*exp(-((y - 300 - 0.4*x)/170)^2) - 110*exp(-((x - 720)^2 + (y - 220)^2)/160^2)"
_PEAK_AND_DIP = (
    "2 + exp(-20*(x - 0.3)^2 - 20*(y - 0.7)^2) - 0.8*exp(-20*(x - 0.7)^2 - 20*(y - 0.3)^2)"
)
_UNPROVEN = " The paper proves nothing here."
_ABSORBER = "5 + 12*exp(-18*(x - 0.58)^2 - 18*(y - 0.6)^2)"


@dataclass(frozen=True)
class Rule:
    """An a priori parameter choice rule: weights and mesh sizes as powers of the noise level δ.

    It holds their values at one level. The theory gives h ∝ √δ and α1 ∝ δ² for step one, and H ∝
    δ^(γ/2) and α2 ∝ δ^(2γ) for step two, where γ is the `rate` at which the error in D falls.
    """

    noise: float
    h: float
    alpha1: float
    H: float
    alpha2: float
    rate: float  # γ in e_D ≈ δ^γ, which sets the rules of step two
    tau: float | None = None  # None for steady problems
    alpha1_power: float | None = None  # these two override the theory's powers
    alpha2_power: float | None = None
    finest: float = 1 / 400

    def formulas(self, order: int = 1) -> dict[str, str]:
        """The rules as a user would write them. `order` is that of the difference in time."""

        def scaled(value: float, power: float) -> str:
            return f"{value!r}*(max(noise, {_LOWEST_NOISE!r})/{self.noise!r})^{power!r}"

        def mesh(value: float, power: float) -> str:
            return f"min(max({scaled(value, power)}, {self.finest!r}), 1/4)"

        # Differentiating in time turns noise δ into an error δ^(k/(k+1)) in the source.
        power = 1.0 if self.tau is None else order / (order + 1)
        rate = self.rate * (1.0 if self.tau is None else 2 * power)
        rules = {
            "h": mesh(self.h, power / 2),
            "alpha1": scaled(self.alpha1, self.alpha1_power or 2 * power),
            "H": mesh(self.H, rate / 2),
            "alpha2": scaled(self.alpha2, self.alpha2_power or 2 * rate),
        }
        return rules | ({"tau": scaled(self.tau / order, 1 / (order + 1))} if self.tau else {})

    def at(self, noise: float, order: int = 1) -> dict[str, float]:
        """The parameters at this noise level."""
        return {k: value_by_rule(k, rule, noise) for k, rule in self.formulas(order).items()}


@dataclass(frozen=True)
class PaperTable:
    """One of the paper's examples: its errors (e_D, e_σ) by noise level, and its fitted rates."""

    number: str
    noise: list[float]
    error_D: list[float]
    error_sigma: list[float]
    rates: tuple[float, float]
    departure: str = ""  # of our rule from the paper's, to be said wherever the two are compared

    @property
    def errors(self) -> dict[float, tuple[float, float]]:
        return dict(zip(self.noise, zip(self.error_D, self.error_sigma, strict=True), strict=True))


@dataclass(frozen=True)
class Example:
    """A built-in problem, with the gallery's words for it, and any rule and published errors."""

    title: str
    summary: str
    problem: Problem
    rule: Rule | None = None  # None: the data choose the parameters
    paper: PaperTable | None = field(default=None, compare=False)
    bumps: Mapping[str, WithBumps] = field(default_factory=dict)  # its formulas, in parts that move


def _bells(level: float, *bells: tuple[tuple[float, float], float, float]) -> WithBumps:
    """A level plus Gaussians height·exp(-k·r²), each given as its centre, k and height."""
    bumps = (Bump(centre, round(k**-0.5, 6), height, "gaussian") for centre, k, height in bells)
    return WithBumps(Formula(str(level)), tuple(bumps))


def _aquifer(name: str, **sensors: Any) -> Problem:
    """A square aquifer between two rivers, in which five wells pump in turn."""
    boundary = {"left": 0, "right": 0, "rest": "no-flux"}
    return Problem(
        name=name, domain=Box((0, 0), (1000, 1000)), D=_CHANNEL, sigma=1e-3,
        fit={"sigma": "constant"}, settings={"noise": 2e-3},
        experiment=[
            {"name": f"Well {k}", "wells": [{"at": at, "rate": -1000}], "boundary": boundary}
            | sensors
            for k, at in enumerate(_WELLS, start=1)
        ],
    )  # fmt: skip


def _hidden_core(name: str, **times: Any) -> Problem:
    """A plate whose core cannot be seen in steady readings on its edge.

    With D = t² and σ = 10t² - tΔt, the Liouville transform v = t·u obeys the equation of D = 1 and
    σ = 10. Since t = 1 and ∇t = 0 on the edge, both media give the same data there.
    """
    t = "(1 + 0.4*(sin(pi*x)*sin(pi*y))^2)"
    bend = "0.8*pi^2*(cos(2*pi*x)*sin(pi*y)^2 + sin(pi*x)^2*cos(2*pi*y))"
    along = [(k + 0.5) / 8 for k in range(8)]
    ring = [point for s in along for point in ((s, 0), (1, s), (s, 1), (0, s))]
    return Problem(
        name=name, D=f"{t}^2", sigma=f"{t}*(10*{t} - {bend})", settings={"noise": 5e-4},
        experiment=[
            {
                "name": f"Heated on the {side}", "sensors": ring, **times,
                "boundary": {side: {"flux": f"exp(-16*({axis} - 0.5)^2)"}, "rest": "no-flux"},
            }
            for side, axis in (("left", "y"), ("right", "y"), ("bottom", "x"), ("top", "x"))
        ],
    )  # fmt: skip


def _decades(first: float, last: float, count: int) -> list[float]:
    """Times that are evenly spaced on a logarithmic axis, rounded to three digits."""
    return [float(f"{each:.3g}") for each in np.geomspace(first, last, count)]


def _tank(name: str, count: int) -> Problem:
    """A round tank in which currents pass between opposite electrodes. Neighbours are read."""
    angles = 2 * np.pi * np.arange(count) / count
    names = [f"e{k + 1}" for k in range(count)]
    places = np.column_stack([np.cos(angles), np.sin(angles)]).round(6).tolist()
    sensors = {f"{a}-{b}": {"at": a, "minus": b} for a, b in pairwise([*names, names[0]])}
    plastic = "(x + 0.35)^2 + (y - 0.3)^2 < 0.3^2"
    metal = "(x - 0.4)^2 + (y + 0.3)^2 < 0.25^2"
    return Problem(
        name=name, domain="disc -1,1,-1,1", sigma=0, fit={"sigma": "known"},
        D=f"where({plastic}, 0.3, where({metal}, 3, 1))", baseline={"D": 1}, reference_h=1 / 48,
        settings={"noise": 5e-4, "penalty": "tv"},
        bodies={name: {"at": at, "width": 0.2} for name, at in zip(names, places, strict=True)},
        experiment=[
            {"name": f"{a} to {b}", "bodies": {a: 1, b: -1}, "sensors": sensors,
             "boundary": "no-flux"}
            for a, b in zip(names[: count // 2], names[count // 2 :], strict=True)
        ],
    )  # fmt: skip


_EXAMPLES = [
    Example(
        "Two bumps, 2-D",
        "Both come out well here. Drag a bump in the true D or σ.",
        Problem(
            name="bumps-2d", D=_PEAK_AND_DIP, sigma=_ABSORBER, f1=1, f2=20,
            settings={"noise": 5e-4},
        ),
        Rule(
            noise=5e-4, h=1 / 40, alpha1=4e-8, H=1 / 40, alpha2=3e-10, rate=1.0,
            alpha1_power=1.0, alpha2_power=1.0, finest=1 / 64,
        ),
        bumps={
            "D": _bells(2, ((0.3, 0.7), 20, 1), ((0.7, 0.3), 20, -0.8)),
            "sigma": _bells(5, ((0.58, 0.6), 18, 12)),
        },
    ),
    Example(
        "Steady, 1-D (Example 5.1)",
        "A sine wave in D and a shallow arch in σ.",
        Problem(
            name="elliptic-1d", domain=Box.unit(1), D="2 + sin(2*pi*x)", sigma="1 + x*(1 - x)",
            f1=1, f2=10, reference_h=1 / 1600, settings={"noise": 1e-3},
        ),
        Rule(noise=1e-2, h=1 / 16, alpha1=1e-6, H=1 / 16, alpha2=1e-5, rate=0.52),
        PaperTable(
            "5.1", _NOISE_LEVELS,
            [4.87e-2, 3.51e-2, 1.73e-2, 7.12e-3, 4.67e-3],
            [1.78e-2, 1.73e-2, 1.61e-2, 1.00e-2, 9.24e-3], (0.52, 0.18),
        ),
    ),
    Example(
        "Steady, 2-D (Example 5.2)",
        "A chequerboard in D and a shallow hill in σ.",
        Problem(
            name="elliptic-2d", D=_CHEQUER, sigma=_ARCH, f1=1, f2=10, reference_h=1 / 200,
            settings={"noise": 1e-2},
        ),
        Rule(
            noise=1e-1, h=1 / 16, alpha1=1e-6, H=1 / 12, alpha2=5e-6, rate=0.51,
            alpha1_power=1.0, finest=1 / 72,
        ),
        PaperTable(
            "5.2", [1e-1, 5e-2, 1e-2, 5e-3, 1e-3],
            [1.29e-1, 6.34e-2, 3.20e-2, 1.95e-2, 1.14e-2],
            [7.70e-2, 3.55e-2, 3.12e-2, 2.23e-2, 2.13e-2], (0.51, 0.25),
            "Example 5.2 runs with 100 to 10,000 times the paper's α1, which would fit the noise.",
        ),
    ),
    Example(
        "In time, 1-D (Example 5.3)",
        "One experiment whose source rises from 1 to 10; σ has a kink.",
        Problem(
            name="parabolic-1d", domain=Box.unit(1), D="2 + sin(2*pi*x)",
            sigma="1 - abs(x - 0.5)^1.1", f=_RAMP, u0="1 + sin(pi*x)/2", time_step=1 / 2000,
            reference_h=1 / 1600, settings={"noise": 1e-3},
        ),
        Rule(noise=1e-2, h=1 / 16, alpha1=1e-6, H=1 / 16, alpha2=1e-5, rate=0.49, tau=0.1),
        PaperTable(
            "5.3", _NOISE_LEVELS,
            [5.49e-2, 3.78e-2, 1.37e-2, 7.45e-3, 6.69e-3],
            [5.23e-2, 5.14e-2, 3.32e-2, 2.29e-2, 2.13e-2], (0.49, 0.22),
        ),
    ),
    Example(
        "In time, 2-D (Example 5.4)",
        "A peak and a dip in D and a bump in σ, seen before and after the source rises.",
        Problem(
            name="parabolic-2d",
            D="2 + exp(-20*(x - 0.5)^2 - 20*(y - 0.7)^2) - exp(-20*(x - 0.5)^2 - 20*(y - 0.3)^2)",
            sigma="1 + 0.5*exp(-20*(x - 0.6)^2 - 20*(y - 0.6)^2)", f=_RAMP,
            u0="1 + sin(pi*x)*sin(pi*y)/2", time_step=1 / 250, reference_h=1 / 200,
            settings={"noise": 1e-3},
        ),
        Rule(noise=1e-2, h=1 / 16, alpha1=1e-6, H=1 / 16, alpha2=1e-6, rate=0.48, tau=0.1),
        PaperTable(
            "5.4", _NOISE_LEVELS,
            # The paper prints 1.98e-3 at δ = 5e-4, out of line with its neighbours and its rate.
            [1.59e-1, 1.00e-1, 3.15e-2, 1.98e-2, 8.78e-3],
            [4.41e-2, 2.43e-2, 2.24e-2, 1.98e-2, 1.53e-2], (0.48, 0.22),
        ),
    ),
    Example(
        "Positivity fails, 2-D",
        "Both sources vanish in the middle. Little flows there, and the error in D gathers there.",
        Problem(
            name="positivity-fails", D=_CHEQUER, sigma=_ARCH, f1=0,
            f2="where((x - 0.5)^2 + (y - 0.5)^2 > 0.33^2, 30, 0)", settings={"noise": 2e-3},
        ),
    ),
    Example(
        "Sharp inclusion, 2-D",
        "A disc with twice the diffusivity. The usual penalty blurs its edge; try total variation.",
        Problem(
            name="inclusion-2d", D="where((x - 0.35)^2 + (y - 0.6)^2 < 0.18^2, 3, 1.5)", sigma=1,
            f1=1, f2=10, settings={"noise": 1e-3},
        ),
    ),
    Example(
        "Steady, 3-D",
        "A peak and a dip in D inside the unit cube, shown by slices.",
        Problem(
            name="elliptic-3d", domain=Box.unit(3), D="2 + sin(2*pi*x)*sin(pi*y)*sin(pi*z)",
            sigma="1 + y*(1 - y)*sin(pi*x)*sin(pi*z)", f1=1, f2=10, settings={"noise": 5e-3},
        ),
    ),
    Example(
        "Heated rod (survey)",
        "A heater switches on and off, and eight thermometers give D, σ and c. In cm, s, W and °C.",
        Problem(
            name="heated-rod", domain=Box((0,), (30,)), D=1.1, sigma=0.004, c=3.2, ambient=20,
            fit=dict.fromkeys(("D", "sigma", "c"), "constant"), settings={"noise": 3e-3},
            experiment=[{
                "sensors": {f"T{k + 1}": 1 + 3 * k for k in range(8)},
                "times": {"stop": 2400, "step": 10},
                "boundary": {"left": {"flux": "where(t % 800 < 400, 2, 0)"}, "right": "no-flux"},
            }],
        ),
    ),
    Example(
        "Aquifer with five wells (survey)",
        "Each pumps in turn between two rivers; 64 boreholes map D and give σ. In metres and days.",
        _aquifer("aquifer", grid=8),
    ),
    Example(
        "Twelve boreholes (survey)",
        "The same aquifer, with too few boreholes. Ask where to measure next.",
        _aquifer("few-boreholes", sensors=[
            (90, 120), (130, 420), (110, 880), (330, 90), (350, 380), (310, 620),
            (390, 850), (470, 240), (560, 690), (620, 110), (660, 420), (880, 560),
        ]),
    ),
    Example(
        "Slug test (survey)",
        "Water is poured into a well, and its level sinks back. That gives D, and c roughly. "
        "In metres and seconds.",
        Problem(
            name="slug-test", domain="plane", D=5e-4, sigma=0, c=1e-3, settings={"noise": 5e-3},
            fit={"D": "constant", "sigma": "known", "c": "constant"},
            experiment=[{
                "wells": [
                    {"name": "well", "at": [0, 0], "radius": 0.08, "storage": 0.02, "initial": 0.5}
                ],
                "sensors": {"level": "well"}, "times": _decades(0.3, 300, 40),
            }],
        ),
    ),
    Example(
        "Unconfined aquifer (survey)",
        "A well pumps from the lower half, and the water table follows late. In metres and "
        "seconds; x is the radius.",
        Problem(
            name="unconfined-aquifer", domain=[0, np.inf, -12, 0], symmetry="axial", D=2e-4,
            sigma=0, c=4e-5, anisotropy={"ratio": 0.3}, reference_h=1 / 16,
            settings={"noise": 2e-3},
            fit={"sigma": "known"}
            | dict.fromkeys(("D", "c", "anisotropy_ratio", "storage_top"), "constant"),
            experiment=[{
                "wells": [{"screen": [-12, -6], "rate": -3e-3}],
                "boundary": {"top": {"storage": 0.15}, "bottom": "no-flux"},
                "sensors": {"deep": [5, -9], "shallow": [5, -2], "far": [20, -9]},
                "times": _decades(2, 5e5, 40),
            }],
        ),
    ),
    Example(
        "Tank with 16 electrodes (survey)",
        "Voltages on the wall map a poor and a good conductor in the water." + _UNPROVEN,
        _tank("tank", 16),
    ),
    Example(
        "Photoacoustics: σu is read",
        "Three sources, and a camera that sees the absorbed energy." + _UNPROVEN,
        Problem(
            name="photoacoustic-2d", observed="sigma*u", settings={"noise": 2e-3},
            D="0.1 + 0.4*exp(-12*(x - 0.35)^2 - 12*(y - 0.65)^2)",
            sigma="1 + 4*exp(-12*(x - 0.65)^2 - 12*(y - 0.4)^2)",
            experiment=[
                {"grid": 32, "f": f"40*exp(-((x - {x})^2 + (y - {y})^2)/0.15^2)"}
                for x, y in ((0.25, 0.25), (0.75, 0.35), (0.45, 0.8))
            ],
        ),
    ),
    Example(
        "Two snapshots, 1-D",
        "One frame at T1 and one at T2, from a known start." + _UNPROVEN,
        Problem(
            name="snapshots-1d", domain=Box.unit(1), D="0.1 + 0.05*sin(2*pi*x)",
            sigma="2 + 3*exp(-30*(x - 0.6)^2)", f=_RAMP, u0=1, time_step=1 / 1000,
            reference_h=1 / 400, settings={"noise": 1e-3, "window": 0},
        ),
    ),
    Example(
        "Subdiffusion (survey)",
        "The medium remembers its past. The order γ of that memory is sought with σ." + _UNPROVEN,
        Problem(
            name="subdiffusion", domain=Box.unit(1), D=0.1, sigma="2 + 3*exp(-30*(x - 0.6)^2)",
            memory={"order": 0.6}, g=1, settings={"noise": 1e-3},
            fit={"D": "known", "memory_order": "constant"},
            experiment=[{"grid": 24, "f": 4, "initial": 0, "times": _decades(0.005, 2, 30)}],
        ),
    ),
    Example(
        "A part of the domain",
        "Drag across a plot to choose where u is read." + _UNPROVEN,
        Problem(
            name="subdomain-2d", D=_PEAK_AND_DIP, sigma=_ABSORBER, f1=1, f2=20, reference_h=1 / 100,
            settings={"noise": 5e-4, "method": "joint", "region": "0,0.6,0.3,1"},
        ),
    ),
    Example(
        "On the boundary only, steady",
        "A core that is made to hide from steady readings on the edge." + _UNPROVEN,
        _hidden_core("boundary-steady"),
    ),
    Example(
        "On the boundary only, in time",
        "The same core and 32 sensors, read while the plate warms." + _UNPROVEN,
        _hidden_core("boundary-in-time", times={"start": 0.01, "stop": 0.3, "step": 0.01}),
    ),
]  # fmt: skip

EXAMPLES = {example.problem.name: example for example in _EXAMPLES}


def find_example(name: str) -> Example:
    """The example of that name, or an error that lists all."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name[:40]!r}. Choose from {', '.join(EXAMPLES)}.")
    return EXAMPLES[name]
