"""Polynomials on small patches of points, which tell noise from signal without any model."""

from itertools import product

import numpy as np

from explorer.support.arrays import Array

NEIGHBOURS = {1: 10, 2: 24, 3: 48}


class Neighbourhoods:
    """On a grid, distances count in its steps, so that a patch spreads along every axis."""

    def __init__(self, points: Array) -> None:
        from scipy.spatial import cKDTree

        counts = [len(np.unique(along)) for along in points[:: len(points) // 20_000 + 1].T]
        steps = np.ptp(points, axis=0) / np.maximum(np.subtract(counts, 1), 1)
        is_stretched = np.prod(counts, dtype=float) <= 4 * len(points) and (
            steps.max() > 1.5 * steps.min() > 0
        )
        self.points = points / steps if is_stretched else points
        self.tree = cKDTree(self.points, leafsize=64, balanced_tree=False, compact_nodes=False)

    def around(self, centres: Array, size: int) -> Array:
        """The numbers of the points nearest to each of these, nearest first."""
        return self.tree.query(self.points[centres], k=size)[1].reshape(len(centres), size)

    def monomials(self, patches: Array, degree: int) -> Array:
        """With the shape (patches, points, monomials), by rising degree."""
        offsets = self.points[patches] - self.points[patches[:, :1]]
        offsets /= np.maximum(np.abs(offsets).max(axis=(1, 2), keepdims=True), 1e-300)
        raised = [np.ones_like(offsets)]
        for _ in range(degree):
            raised.append(raised[-1] * offsets)
        terms = [
            np.prod([raised[k][:, :, axis] for axis, k in enumerate(each)], axis=0)
            for each in powers(offsets.shape[2], degree)
        ]
        return np.stack(terms, axis=2)

    def polynomials(self, patches: Array, degree: int) -> Array:
        """The same, made orthonormal on each patch."""
        return np.linalg.qr(self.monomials(patches, degree))[0]


def powers(dimension: int, degree: int) -> list[tuple[int, ...]]:
    every = product(range(degree + 1), repeat=dimension)
    return sorted((each for each in every if sum(each) <= degree), key=sum)


def degree_for(dimension: int, size: int) -> int:
    """Cubic, unless a patch of so many points would leave too little over."""
    return next((k for k in (3, 2, 1) if len(powers(dimension, k)) <= 0.6 * size), 0)


def unexplained(polynomials: Array, values: Array) -> Array:
    weights = np.einsum("pkj,pk->pj", polynomials, values)
    return values - np.einsum("pkj,pj->pk", polynomials, weights)
