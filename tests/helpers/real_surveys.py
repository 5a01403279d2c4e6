"""Public measured surveys, and the bounds that our fits must meet. The benchmark uses this too.

The readings are not part of the project; docs/accuracy.md says where they come from.
"""

from dataclasses import dataclass, replace

import numpy as np

import explorer
from tests.helpers.finite_volumes import pixels

# For each constant: the reference, and the relative distance allowed from it.
CONSTANTS = {
    "dalem": {"D": (1677, 0.03), "sigma": (3.02e-3, 0.25), "c": (1.762e-3, 0.07)},
    "dawsonville": {"D": (41.2, 0.06)},
    "fin": {"sigma": (8.04e-3, 0.03)},
    "gridley": {},
    "hardinxveld": {"D": (1314, 0.03)},
    "lauswiesen": {"D": (0.0269, 0.1)},
    "linz": {"D": (2.32, 0.04)},
    "moench": {"D": (1e-4, 0.02), "anisotropy_ratio": (0.5, 0.05), "storage_top": (0.2, 0.05)},
    "niger": {"D": (9.8e-4, 0.07), "far": (315, 0.2)},
    "oude-korendijk": {"D": (462.6, 0.03)},
    "soil": {"D": (0.0341, 0.1)},
}
LARGEST_RMS = {"dalem": 6.2e-3, "fin": 0.25, "gridley": 0.3}
# What a verdict must say.
SAID = {
    "gridley": lambda result: result.verdicts["D"].level != "good",
    "hardinxveld": lambda result: "cannot be told apart" in result.verdicts["c"].text,
    "dawsonville": lambda result: not result.outliers,
}


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    least: float | None = None
    most: float | None = None
    note: str = ""

    @property
    def is_met(self):
        return (self.least or -np.inf) <= self.value <= (self.most or np.inf)


def two_squares(points):
    """Aristoff and Bangerth's D."""
    low, high = (np.abs(points - centre).max(axis=1) < 1 / 8 for centre in (1 / 4, 3 / 4))
    return np.where(low, 0.1, np.where(high, 10.0, 1.0))


def square_figures(result):
    """A square counts as found if its median is within a factor of two, and the rest is near 1."""
    points = pixels(80)
    found, true = result.D(points), two_squares(points)
    for level, factor in ((0.1, 2), (10, 2), (1, 1.1)):
        median = np.median(found[true == level])
        yield Figure(f"median D where it is {level}", median, level / factor, level * factor)
    yield Figure("e_D", np.linalg.norm(found - true) / np.linalg.norm(true))
    yield Figure("RMS error of log₁₀ D", np.sqrt(np.mean(np.log10(found / true) ** 2)))


def figures(folder, name):
    survey = explorer.load_survey(folder / f"{name}.toml")
    result = explorer.recover(survey)
    yield Figure("converged", result.converged, least=1)
    if name == "aristoff-bangerth":
        yield from square_figures(result)
        return
    for key, found in result.constants.items():
        reference, allowed = CONSTANTS[name].get(key, (None, None))
        bounds = () if reference is None else (reference * (1 - allowed), reference * (1 + allowed))
        yield Figure(key, found.value, *bounds, note=f"± {found.std:.2g}")
    yield Figure("RMS", result.rms, most=LARGEST_RMS.get(name))
    if name in SAID:
        yield Figure("says what it must", SAID[name](result), least=1)
    if name == "lauswiesen":
        field = explorer.recover(replace(survey, D="field"))
        yield Figure("RMS with D as a field", field.rms, most=0.99 * result.rms)


NAMES = [*CONSTANTS, "aristoff-bangerth"]
