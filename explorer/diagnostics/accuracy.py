"""How far a recovery is from the true coefficients."""

import numpy as np

from explorer.fem.discrete import DiscreteField, Probe
from explorer.fem.space import Space
from explorer.model.survey import COEFFICIENTS
from explorer.support.arrays import Array
from explorer.support.lazy import lazy
from explorer.synthetic.problem import Problem

INTERIOR_MARGIN = 0.1  # Ω' keeps this fraction of the longest side away from the boundary
_MOST_POINTS = 100_000


class Truth:
    """The true coefficients at the cell centres of the reference mesh, where norms are taken."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._domain = problem.domain
        # An odd stride samples every kind of simplex in turn.
        stride = next(
            n for n in range(1, 10**4) if len(space.cells) <= n * _MOST_POINTS and n % 2 and n % 3
        )
        self.points = np.ascontiguousarray(space.centres[::stride])
        self.weights = space.volumes[::stride] / space.volumes[::stride].sum()
        self.probe = Probe(self.points)
        self.values = {name: getattr(problem, name)(self.points) for name in COEFFICIENTS}
        self._seeks = problem.seeks

    def norm(self, values: Array) -> float:
        """The L² norm over a domain scaled to unit volume."""
        return float(np.sqrt(self.weights @ (values * values)))

    def difference(self, name: str, function: DiscreteField) -> Array:
        return self.probe(function) - self.values[name]

    @lazy
    def _norms(self) -> dict[str, float]:
        return {name: self.norm(values) for name, values in self.values.items()}

    def _relative(self, name: str, difference: Array) -> float | None:
        """None where the truth is zero, or is told to the recovery."""
        size = self._norms[name] * self._seeks(name)
        return self.norm(difference) / size if size else None

    def error(self, name: str, function: DiscreteField) -> float | None:
        return self._relative(name, self.difference(name, function))

    def constant_error(self, name: str) -> float | None:
        """The error of the best constant, which any recovery should beat."""
        return self._relative(name, self.values[name] - self.weights @ self.values[name])

    @lazy
    def _interior(self) -> Array:
        distance = self._domain.distance(self.points)
        return distance >= min(INTERIOR_MARGIN * self._domain.extent, distance.max() / 2)

    def interior_error(self, name: str, function: DiscreteField) -> float | None:
        size = self.norm(self.values[name] * self._interior) * self._seeks(name)
        return self.norm(self.difference(name, function) * self._interior) / size if size else None
