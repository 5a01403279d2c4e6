"""The true coefficients, and how far a recovery is from them."""

import math
from collections.abc import Iterable, Mapping
from itertools import count

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.functions import DiscreteField, Probe
from explorer.fem.space import Space
from explorer.paper.best_constants import equivalent_fields
from explorer.paper.meshed_pair import Snapshots
from explorer.paper.theory import Positivity
from explorer.pipeline.problem import Problem
from explorer.pipeline.synthetic.pairs import Reference, state_numbers
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.formatting import percent
from explorer.survey.regions import Region
from explorer.survey.survey import COEFFICIENTS, SYMBOL_OF

INTERIOR_MARGIN = 0.1  # Ω' keeps this fraction of the longest side away from the boundary
_MOST_POINTS = 100_000

_CELLS = {1: 800, 2: 60, 3: 12}

Parts = dict[str, dict[str, float]]


class Truth:
    """The true coefficients at the cell centres of the reference mesh, where norms are taken."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._domain = problem.domain
        # An odd stride samples every kind of simplex in turn.
        least = math.ceil(len(space.cells) / _MOST_POINTS)
        stride = next(n for n in count(least) if n % 2 and n % 3)
        self.points = np.ascontiguousarray(space.centres[::stride])
        self.weights = space.volumes[::stride] / space.volumes[::stride].sum()
        self.probe = Probe(self.points)
        self.values = {name: getattr(problem, name)(self.points) for name in COEFFICIENTS}
        self._seeks = problem.seeks

    def norm(self, values: Array) -> float:
        """The L² norm over a domain scaled to unit volume."""
        return float(np.sqrt(self.weights @ (values * values)))

    def difference(self, name: str, function: DiscreteField) -> Array:
        """A recovered coefficient less the true one, at each of the points."""
        return self.probe(function) - self.values[name]

    @lazy
    def _norms(self) -> dict[str, float]:
        return {name: self.norm(values) for name, values in self.values.items()}

    def _relative(self, name: str, difference: Array) -> float | None:
        """A difference's norm over the truth's, or None if that is zero or not sought."""
        size = self._norms[name] * self._seeks(name)
        return self.norm(difference) / size if size else None

    def error(self, name: str, function: DiscreteField) -> float | None:
        """The relative L² error ‖found - true‖ / ‖true‖ of the coefficient of that name."""
        return self._relative(name, self.difference(name, function))

    def constant_error(self, name: str) -> float | None:
        """The error of the best constant, which any recovery should beat."""
        return self._relative(name, self.values[name] - self.weights @ self.values[name])

    @lazy
    def _interior(self) -> Array:
        distance = self._domain.distance(self.points)
        return distance >= min(INTERIOR_MARGIN * self._domain.extent, distance.max() / 2)

    def interior_error(self, name: str, function: DiscreteField) -> float | None:
        """The relative L² error on the interior part Ω', for which the theorem on σ holds."""
        size = self.norm(self.values[name] * self._interior) * self._seeks(name)
        return self.norm(self.difference(name, function) * self._interior) / size if size else None


def by_part(
    region: Region,
    domain: Domain,
    fields: Mapping[str, DiscreteField],
    names: Iterable[str],
    problem: Problem | None,
) -> Parts:
    """The errors and uncertainties of these fields, inside and outside the observed region.

    Each figure is a relative L² norm over its own part. An empty part has none.
    """
    space, parts = domain.mesh(1 / _CELLS[domain.dimension]), Parts(inside={}, outside={})
    inside = region.contains(space.centres)
    for name in names:
        found, ratios = fields[name](space.centres), {}
        if problem is not None:
            true = getattr(problem, name)(space.centres)
            ratios["error"] = found - true, true
        if f"{name}_std" in fields:
            ratios["uncertainty"] = fields[f"{name}_std"](space.centres), found
        for kind, (values, sizes) in ratios.items():
            for part, mask in (("inside", inside), ("outside", ~inside)):
                if size := (weights := space.volumes * mask) @ sizes**2:
                    parts[part][f"{kind}_{name}"] = float(np.sqrt(weights @ values**2 / size))
    return parts


def parts_in_words(parts: Parts) -> list[str]:
    """A sentence for each part that `by_part` has figures for."""
    sentences = []
    for part, figures in parts.items():
        said = [
            f"{key.partition('_')[0]} in {SYMBOL_OF[key.partition('_')[2]]} {percent(value)}"
            for key, value in figures.items()
        ]
        sentences += [f"{part.capitalize()} the region: {', '.join(said)}."] * bool(said)
    return sentences


def exact_fields(problem: Problem, reference: Reference) -> dict[str, DiscreteField]:
    """The two-step method's intermediate fields, as the exact states and the true D give them."""
    space, solution = reference.space, reference.solution
    ends = [int(numbers[-1]) for numbers in state_numbers(problem)]
    u1, u2 = (solution.states(end) for end in ends)
    if problem.steady:
        f1, f2 = problem.f1(space.points), problem.f2(space.points)
    else:
        step = problem.time_step
        f1, f2 = (
            problem.f(space.points, end * step) - (u - solution.states(end - 1)) / step
            for end, u in zip(ends, (u1, u2), strict=True)
        )
    nodal = equivalent_fields(Snapshots(space, u1, u2, f1, f2), problem.D(space.points))
    return {name: DiscreteField(space, values) for name, values in nodal.items()}


def weighted_errors(
    fields: Mapping[str, DiscreteField],
    exact: Mapping[str, DiscreteField],
    weight: Positivity,
    truth: Truth,
) -> tuple[float, float] | None:
    """Returns the left sides of the two theorems per unit volume, or None if u1 is not positive."""
    if weight.field is None:
        return None
    probe = truth.probe
    relative = 1 - probe(fields["q"]) / probe(exact["q"])
    in_q = float(truth.weights @ (relative**2 * probe(weight.field)))
    return in_q, truth.norm(truth.difference("sigma", fields["sigma"]) * probe(exact["zeta_fit"]))
