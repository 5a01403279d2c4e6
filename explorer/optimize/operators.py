"""The two differential operators, each affine in the coefficient that is sought."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from explorer.fem.space import Space
from explorer.support.arrays import Array, Sparse


class Operator(Protocol):
    @property
    def space(self) -> Space: ...

    smoothing: ClassVar[int]  # how many derivatives the state is smoother than the coefficient

    def entries(self, coefficient: Array) -> Array:
        """The entries of A(coefficient) on the space's pattern."""

    def sensitivity(self, state: Array) -> Sparse:
        """The matrix B with B·p = (A(m + p) - A(m))·state."""

    def gain(self, coefficient: Array, state: Array) -> float:
        """A unit wave of wavenumber k in the coefficient moves the state by gain/k^smoothing."""


@dataclass(frozen=True, eq=False)
class Diffusion:
    """(m ∇u, ∇v) as in (3.6), plus a known part."""

    space: Space
    known: Array | float = 0.0
    smoothing: ClassVar[int] = 1

    def entries(self, coefficient: Array) -> Array:
        return self.known + self.space.stiffness_entries(self.space.cell_average @ coefficient)

    def sensitivity(self, state: Array) -> Sparse:
        return self.space.flux_matrix(state)

    def gain(self, coefficient: Array, state: Array) -> float:
        space = self.space
        stiffness = space.stiffness
        # Each node's part of ∫|∇state|².
        energy = state * (stiffness @ state) - stiffness @ state**2 / 2
        floored = np.maximum(coefficient, coefficient.mean() / 4)
        return float(np.sqrt(np.abs(energy) @ floored**-2.0 / space.node_volumes.sum()))


@dataclass(frozen=True, eq=False)
class Potential:
    """(D ∇u, ∇v) + (m u, v) as in (3.9), with D given by its mean in each cell."""

    space: Space
    diffusion: Array
    smoothing: ClassVar[int] = 2

    def entries(self, coefficient: Array) -> Array:
        return self.space.stiffness_entries(self.diffusion) + self.space.mass_entries(coefficient)

    def sensitivity(self, state: Array) -> Sparse:
        return self.space.pattern.matrix(self.space.mass_entries(state))

    def gain(self, coefficient: Array, state: Array) -> float:
        return float(self.space.norm(state) / np.sqrt(self.space.volumes @ self.diffusion**2))
