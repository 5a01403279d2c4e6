"""Seeded surveys whose model is exact, each with questions and their true answers.

The truths are closed forms, or come from `finite_volumes`. The noise is white.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad

import explorer
from tests.helpers import finite_volumes


@dataclass(frozen=True)
class Case:
    survey: explorer.Survey
    constants: dict
    questions: list  # each the arguments of `predict`, and the true u


def _between(generator, low, high):
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def _noisy(u, generator):
    return u + _between(generator, 1e-3, 1e-2) * np.ptp(u) * generator.normal(size=np.shape(u))


def hantush(distance, t, rate, D, sigma, c):
    """A well in a leaky aquifer, from t = 0."""
    if t <= 0:
        return 0.0
    leakage = distance**2 * sigma / (4 * D)
    least = np.log(distance**2 * c / (4 * D * t))
    integral = quad(lambda s: np.exp(-np.exp(s) - leakage * np.exp(-s)), least, max(least, 6))[0]
    return rate * integral / (4 * np.pi * D)


def pumping_test(seed):
    generator = np.random.default_rng([11, seed])
    true = {
        "D": _between(generator, 200, 2000),
        "sigma": _between(generator, 2e-3, 2e-2),
        "c": _between(generator, 5e-4, 2e-3),
    }
    r, t = (each.ravel() for each in np.meshgrid([30.0, 60, 120], np.geomspace(0.01, 1, 20)))
    u = np.array([hantush(*each, -800, **true) for each in zip(r, t, strict=True)])
    experiment = {
        "data": {"x": r, "y": 0 * r, "t": t, "u": _noisy(u, generator)},
        "wells": [{"at": [0, 0], "rate": -800}],
        "initial": 0,
    }
    keys = dict.fromkeys(true, "constant")
    survey = explorer.make_survey(domain="plane", **keys, experiment=[experiment])
    far = _between(generator, 3, 600)
    later = _between(generator, 0.3, 30)
    other = {"wells": [{"at": [100, 100], "rate": -2000, "stop": 0.5}], "initial": 0}
    recovering = hantush(100, 0.6, -2000, **true) - hantush(100, 0.1, -2000, **true)
    questions = [
        (([0, far], later), hantush(far, later, -800, **true)),
        (([0, 100], 0.6, other), recovering),
    ]
    return Case(survey, true, questions)


def fin(seed):
    """Steady, with an unknown flux at one end, and insulated at the other."""
    generator = np.random.default_rng([12, seed])
    true = {"sigma": _between(generator, 1, 20), "flux_left": _between(generator, 10, 100)}
    k = np.sqrt(true["sigma"])
    x = np.linspace(0.1, 0.7, 40)

    def heated(x):
        return 20 + true["flux_left"] * np.cosh(k * (1 - x)) / (k * np.sinh(k))

    experiment = {
        "data": {"x": x, "u": _noisy(heated(x), generator)},
        "boundary": {"left": {"flux": "fit"}, "right": "no-flux"},
    }
    survey = explorer.make_survey(
        domain=[0, 1], D=1, sigma="constant", ambient=20, experiment=[experiment]
    )
    place = generator.uniform(0, 1)
    held = 20 + 80 * np.cosh(k * (place - 0.5)) / np.cosh(k / 2)
    return Case(survey, true, [((place,), heated(place)), ((place, None, {"boundary": 100}), held)])


def cooling_rod(seed):
    """Held at zero, from an initial state that is measured."""
    generator = np.random.default_rng([13, seed])
    true = {"D": _between(generator, 0.3, 1), "sigma": _between(generator, 1, 5)}
    waves = np.pi * np.arange(1, 3)

    def u(x, t):
        decays = np.exp(-np.multiply.outer(t, true["D"] * waves**2 + true["sigma"]))
        return (decays * np.sin(np.multiply.outer(x, waves))) @ [1, 0.6]

    x, t = (
        each.ravel() for each in np.meshgrid(np.linspace(0.1, 0.9, 9), np.linspace(0, 0.15, 20))
    )
    experiment = {"data": {"x": x, "t": t, "u": _noisy(u(x, t), generator)}, "boundary": 0}
    survey = explorer.make_survey(
        domain=[0, 1], D="constant", sigma="constant", experiment=[experiment]
    )
    places = generator.uniform(0.05, 0.95, 2)
    times = generator.uniform([0.01, 0.15], [0.15, 0.4])
    return Case(survey, true, [((x, t), u(x, t)) for x, t in zip(places, times, strict=True)])


def soil(seed):
    """A daily wave goes down, and the outermost sensors give the ends."""
    generator = np.random.default_rng([14, seed])
    true = {"D": _between(generator, 0.02, 0.08)}
    k = np.sqrt(np.pi / true["D"])

    def u(x, t):
        return 15 + 5 * np.exp(-k * x) * np.cos(2 * np.pi * t - k * x)

    x, t = (each.ravel() for each in np.meshgrid(np.linspace(0, 0.3, 6), np.linspace(0, 3, 145)))
    experiment = {"data": {"x": x, "t": t, "u": _noisy(u(x, t), generator)}}
    survey = explorer.make_survey(D="constant", sigma=0, experiment=[experiment])
    asked = generator.uniform([0, 0.2], [0.3, 3], (2, 2))
    return Case(survey, true, [((x, t), u(x, t)) for x, t in asked])


def aquifer(seed):
    """D is a field. The truths are the same solver's states, between the boreholes."""
    keys, _ = finite_volumes.aquifer(seed)
    places = np.random.default_rng([15, seed]).uniform(0.05, 0.95, (4, 2))
    exact = finite_volumes.aquifer(seed, noise=0, sensors=places)[0]["experiment"]
    never_run = {key: exact[4][key] for key in ("wells", "boundary")}
    del keys["experiment"][4]
    questions = [
        ((places,), exact[0]["data"]["u"]),
        ((places, None, never_run), exact[4]["data"]["u"]),
    ]
    return Case(explorer.make_survey(**keys), {}, questions)


KINDS = (pumping_test, fin, cooling_rod, soil, aquifer)


def z_scores(case):
    """Of the predictions; and whether each true constant lies in its interval."""
    result = explorer.recover(case.survey)
    scores = []
    for arguments, true in case.questions:
        table = result.predict(*arguments)
        scores += list((table.u - true) / table["std"])
    intervals = {name: result.constants[name].interval for name in case.constants}
    return scores, [low <= case.constants[k] <= high for k, (low, high) in intervals.items()]
