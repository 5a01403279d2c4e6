from dataclasses import replace

import numpy as np
import pytest

import explorer
from explorer.fem.fields.formulas import Formula


def errors_against(result, problem, points):
    pairs = [
        (result.fields[name](points), getattr(problem, name)(points)) for name in ("D", "sigma")
    ]
    return [np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs]


def test_it_beats_the_papers_table():
    results = [
        explorer.recover("elliptic-2d", method="joint", noise=1e-3, seed=seed) for seed in range(3)
    ]
    assert np.median([each.error_D for each in results]) < 1.14e-2
    assert np.median([each.error_sigma for each in results]) < 2.13e-2
    assert not results[0].warnings


def test_scattered_points_with_unknown_boundary_values():
    problem, found = explorer.examples()["elliptic-2d"], []
    for seed in range(5):
        data = explorer.recover(problem, points=2000, noise=1e-3, seed=seed).measurements
        result = explorer.recover(replace(data, g=None), method="joint")
        found.append(errors_against(result, problem, problem.domain.mesh(1 / 50).centres))
    assert (np.median(found, axis=0) < [0.02, 0.05]).all()


def test_bands_cover_the_truth_without_being_vacuous():
    coverage, width = [], []
    for seed in range(9):
        result = explorer.recover("elliptic-1d", method="joint", noise=1e-3, seed=seed)
        x = np.linspace(0, 1, 200)[:, None]
        for name in ("D", "sigma"):
            error = result.fields[name](x) - getattr(result.problem, name)(x)
            half_width = 1.96 * result.fields[f"{name}_std"](x)
            coverage.append(np.mean(abs(error) <= half_width))
            width.append(half_width.mean() / np.sqrt(np.mean(error**2)))
    assert np.mean(coverage) >= 0.88 and np.mean(width) < 5


def test_partial_coverage_shows_in_the_uncertainty():
    data = explorer.recover("elliptic-1d", noise=1e-4).measurements
    hidden = data.points[:, 0] > 0.6
    first, second = (
        replace(each, values=np.where(hidden, np.nan, each.values)) for each in data.observations
    )
    result = explorer.recover(replace(data, first=first, second=second), method="joint")
    seen, unseen = np.linspace(0.1, 0.4, 20), np.linspace(0.75, 0.95, 20)
    np.testing.assert_allclose(result.D(seen), 2 + np.sin(2 * np.pi * seen), rtol=0.02)
    assert result.fields["D_std"](unseen).mean() > 10 * result.fields["D_std"](seen).mean()
    assert (
        result.fields["D_data_share"](unseen).mean()
        < 0.5 * result.fields["D_data_share"](seen).mean()
    )


def test_u_may_be_negative_and_the_contrast_high():
    problem = explorer.Problem(
        domain=[0, 1], D="30^sin(pi*x)^2/5", sigma="2 + x", f1=-3, f2="10*x", g=0
    )
    result = explorer.recover(problem, method="joint", noise=1e-4)
    assert result.converged and result.error_D < 0.02
    assert result.sigma.weights.min() >= 0 and "not positive" in result.positivity.verdict


def test_sigma_stays_at_or_above_zero():
    result = explorer.recover(replace(explorer.examples()["elliptic-1d"], sigma=0), method="joint")
    assert (
        0
        <= result.sigma(np.linspace(0, 1, 99)).min()
        <= result.sigma(np.linspace(0, 1, 99)).max()
        < 0.2
    )
    assert result.error_sigma is None


def test_absorption_may_confine_the_boundary_values_to_a_thin_layer():
    problem = explorer.Problem(domain=[0, 1], D=2, sigma="1e4*(1 + x*(1 - x))", f1=1, f2=10)
    assert explorer.recover(problem, method="joint").error_sigma < 0.1


def test_resolution_grows_with_what_the_data_support():
    problem = explorer.Problem(domain=[0, 1], D="2 + sin(9*pi*x)", sigma=1, f1=1, f2=10)
    noisy, clean = (
        explorer.recover(problem, method="joint", noise=noise) for noise in (3e-2, 1e-5)
    )
    assert clean.parameters["H"] <= noisy.parameters["H"] / 2 and clean.error_D < 0.005


def test_a_wrong_model_is_noticed():
    data = explorer.recover("elliptic-1d", noise=1e-4).measurements
    assert not explorer.recover(data, method="joint").warnings
    assert "does not fit" in " ".join(
        explorer.recover(replace(data, g=Formula("1.02")), method="joint").warnings
    )


@pytest.mark.parametrize("missing", [0, 0.4])
def test_every_frame_is_used_and_a_true_slope_is_kept(missing):
    """The second window lies on the ramp, where ∂u/∂t is far from zero."""
    problem = replace(explorer.examples()["parabolic-1d"], T2=3.0)
    data = explorer.recover(problem, noise=1e-3).measurements
    gaps = np.random.default_rng(0).random(data.first.values.shape) < missing
    first, second = (
        replace(each, values=np.where(gaps, np.nan, each.values)) for each in data.observations
    )
    result = explorer.recover(replace(data, first=first, second=second), method="joint")
    error_D, error_sigma = errors_against(result, problem, np.linspace(0, 1, 200)[:, None])
    assert error_D < 0.002 and error_sigma < 0.03


def test_each_observation_is_weighted_by_its_own_noise():
    data = explorer.recover("elliptic-1d", noise=1e-4).measurements
    spoiled = data.first.values + 0.02 * np.random.default_rng(1).standard_normal(
        data.first.values.shape
    )
    result = explorer.recover(
        replace(data, first=replace(data.first, values=spoiled)), method="joint"
    )
    assert (
        errors_against(result, explorer.examples()["elliptic-1d"], np.linspace(0, 1, 200)[:, None])[
            0
        ]
        < 0.015
    )


def test_it_works_in_3d():
    result = explorer.recover("elliptic-3d", method="joint", h=1 / 5, H=1 / 3)
    assert result.error_D < 0.3 * result.constant_error("D")


def test_knots_past_the_limit_are_refused():
    with pytest.raises(explorer.InputError, match="too fine for the joint fit"):
        explorer.recover("elliptic-2d", method="joint", H=1 / 120)
