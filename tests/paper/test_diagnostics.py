import numpy as np
import pytest

import explorer
from explorer.paper import theory
from explorer.pipeline.studies import experiments
from explorer.pipeline.studies.sweep import row_of
from explorer.tikhonov.recovery import finish


def test_errors_are_relative_l2_norms():
    result, x = explorer.recover("elliptic-1d"), np.linspace(0, 1, 20001)
    true = 2 + np.sin(2 * np.pi * x)
    assert result.error_D == pytest.approx(
        np.linalg.norm(result.D(x) - true) / np.linalg.norm(true), rel=0.01
    )
    assert result.constant_error("D") == pytest.approx(1 / 3)
    assert result.constant_error("sigma") == pytest.approx(np.sqrt((1 / 180) / (41 / 30)), rel=1e-4)


def test_the_positivity_field_equals_its_closed_form():
    # With D = 1, σ = 0, f1 = 0 and f2 = 2: u1 = 1, w = x(1 - x) and F = 2.
    result = explorer.recover(explorer.Problem(domain=[0, 1], D=1, sigma=0, f1=0, f2=2), noise=1e-5)
    x = np.linspace(0.05, 0.95, 19)
    for found in (result.positivity, result.true_positivity):
        np.testing.assert_allclose(found.field(x), (1 - 2 * x) ** 2 + 2 * x * (1 - x), rtol=0.01)
        assert found.holds and found.beta == 0 and found.c == pytest.approx(0.5, rel=0.01)
        assert all(each.holds for each in found.conditions)


@pytest.mark.parametrize(
    ("name", "holds"), [("elliptic-2d", True), ("parabolic-2d", True), ("positivity-fails", False)]
)
def test_the_verdict_does_not_flicker(name, holds):
    for seed, (noise, cells) in enumerate(
        [(1e-3, 12), (1e-3, 40), (1e-2, 16), (1e-2, 40), (3e-2, 24), (3e-2, 16)]
    ):
        result = explorer.recover(name, noise=noise, seed=seed, h=1 / cells, H=1 / 12)
        assert result.positivity.holds == result.true_positivity.holds == holds


def test_the_error_gathers_where_the_condition_fails():
    result = explorer.recover("positivity-fails")
    points = result.domain.mesh(1 / 60).centres
    failing, errors = (
        result.positivity.margin(points) < 1,
        result.D(points) - result.problem.D(points),
    )
    assert np.hypot(*(points[failing] - 0.5).T).max() < 0.33
    assert np.mean(errors[failing] ** 2) > 4 * np.mean(errors[~failing] ** 2)
    assert [each.holds for each in result.positivity.conditions] == [True, False, True]


@pytest.mark.parametrize(("order", "power"), [(None, 1.0), (1, 1 / 2), (3, 3 / 4)])
def test_the_bound_has_the_rate_of_the_papers_remarks(order, power):
    def bound(noise):
        in_time = theory.source_error(noise, order and noise ** (1 / (order + 1)), order or 1)
        return theory.diffusion_bound(noise ** (power / 2), noise ** (2 * power), noise, in_time)

    assert np.log10(bound(1e-12) / bound(1e-14)) / 2 == pytest.approx(power / 2, abs=0.01)


def test_the_bound_on_sigma_has_the_rate_of_the_papers_remark():
    first, second = (theory.potential_bound(e**0.5, e**2, e**4, 0, e) for e in (1e-12, 1e-14))
    assert np.log10(first / second) / 2 == pytest.approx(1 / 4, abs=0.01)


def test_weighted_errors_fall_faster_than_their_bounds():
    noisy, clean = (row_of(explorer.recover("elliptic-1d", noise=noise)) for noise in (1e-2, 1e-4))
    for name in ("D", "sigma"):
        assert (
            clean[f"weighted_error_{name}"] / noisy[f"weighted_error_{name}"]
            < clean[f"bound_{name}"] / noisy[f"bound_{name}"]
            < 1
        )


def test_stability_is_holder_but_not_lipschitz():
    found = finish(experiments.stability(explorer.recover("elliptic-1d").world))
    assert found.exponents == {"D": 0.5, "sigma": 0.5}
    data, coefficient = found.distances["sigma"]
    assert (coefficient / data).max() > 10 * (coefficient / data).min()
    assert (coefficient / np.sqrt(data)).max() < 1.5 * coefficient[0] / np.sqrt(data[0])


def test_two_pairs_of_coefficients_give_one_solution():
    twins = experiments.non_uniqueness()
    exact = np.outer(np.exp(-2 * np.pi**2 * twins.times), np.sin(np.pi * twins.x))
    assert np.abs(twins.first - exact).max() < 5e-3 and twins.gaps.max() < 1e-5
