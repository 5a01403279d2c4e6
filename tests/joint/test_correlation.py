"""Correlated noise in O(n), against the same covariance as a dense matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from explorer.verdicts.regression import CorrelatedNoise, Kernel, Process


@given(
    seed=st.integers(0, 1000),
    count=st.integers(1, 40),
    memory=st.sampled_from([0, 0.3, 5, 200]),
    ratio=st.floats(0.01, 100),
)
def test_every_product_is_that_of_the_dense_covariance(seed, count, memory, ratio):
    generator = np.random.default_rng(seed)
    series = generator.integers(0, 3, count)
    clock = generator.choice(generator.uniform(0, 20, 15), count)  # uneven, and with ties
    loading = generator.uniform(0.2, 3, count)
    noise = CorrelatedNoise(Kernel(Process(series, clock, loading), memory), ratio)

    gaps = np.abs(clock[:, None] - clock)
    kernel = (series[:, None] == series) * (np.exp(-gaps / memory) if memory else gaps == 0)
    covariance = np.eye(count) + ratio * kernel * np.outer(loading, loading) / np.mean(loading**2)
    columns = generator.normal(size=(count, 2))
    white = columns.T @ columns
    lost = noise.lost(noise.kernel.process.gather @ columns)
    assert white - lost == pytest.approx(columns.T @ np.linalg.solve(covariance, columns), abs=1e-6)
    assert white + noise.added(columns) == pytest.approx(columns.T @ covariance @ columns, 1e-6)
    assert noise.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-6)
    assert noise.sample_size == pytest.approx(np.trace(covariance) ** 2 / (covariance**2).sum())
