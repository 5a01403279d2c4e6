"""The joint fit's shortcuts give what its dense and exact way gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import explorer
from explorer.fem.splines import SplineProjection, Splines
from explorer.forward import model
from explorer.joint import thresholds
from explorer.pipeline.plan import settings_for
from explorer.pipeline.session import Session
from explorer.tikhonov.recovery import finish
from tests.helpers import finite_volumes

PROBES = 0.5 + 0.68 * (finite_volumes.pixels(20) - 0.5)  # inside the disc too
BUMPY = explorer.Problem(
    D="1.5 + exp(-40*((x - 0.4)^2 + (y - 0.6)^2))",
    sigma="5 + 4*x*y",
    f1=1,
    f2=20,
    reference_h=1 / 90,
)
FILM = finite_volumes.film(0, frames=5, side=16, count=48)[0]
SOURCES = {
    "a pair": (BUMPY, {"points": 3000}),
    "σ known on the boundary": (BUMPY, {"points": 3000, "sigma_boundary": "exact"}),
    "σ at its bound": (replace(BUMPY, sigma="40*max(x - 0.6, 0)"), {"points": 3000}),
    "a disc": (replace(BUMPY, domain="disc"), {"points": 3000}),
    "a film": (explorer.make_survey(**FILM), {"h": 1 / 16}),
}


def assert_alike(ours, exact, least_band, most_band):
    """The fields differ by a fraction of their uncertainty."""
    assert ours.converged and exact.converged
    for name in ("D", "sigma"):
        deviations = exact.fields[f"{name}_std"](PROBES)
        gaps = (ours.fields[name](PROBES) - exact.fields[name](PROBES)) / deviations
        assert np.sqrt(np.mean(gaps**2)) < 0.25
        assert least_band < np.median(ours.fields[f"{name}_std"](PROBES) / deviations) < most_band


@pytest.mark.parametrize("name", SOURCES)
def test_a_reduced_basis_changes_neither_the_fields_nor_their_bands(name, monkeypatch):
    source, options = SOURCES[name]
    results, made, reduced = [], [], model.ReducedSensitivity
    monkeypatch.setattr(
        model, "ReducedSensitivity", lambda *given: made.append(1) or reduced(*given)
    )
    for least_work in (np.inf, 0):
        assert not made
        monkeypatch.setattr(model, "_REDUCED_FROM", least_work)
        results.append(explorer.recover(source, method="joint", H=1 / 10, **options))
    assert made
    assert_alike(*results[::-1], 0.93, 1.1)


def test_a_reduced_basis_that_cannot_follow_the_wells_is_dropped(monkeypatch):
    problem = explorer.Problem(
        D="1 + x*y",
        sigma=0,
        fit={"sigma": "known"},
        experiment=[{"grid": 16, "wells": [{"at": [x, 0.4], "rate": 1}]} for x in (0.3, 0.7)],
    )
    results = []
    for least_work in (np.inf, 0):
        monkeypatch.setattr(model, "_REDUCED_FROM", least_work)
        results.append(explorer.recover(problem, noise=1e-4))
    ours, exact = (each.fields["D_std"](PROBES) for each in results[::-1])
    assert np.abs(ours / exact - 1).max() < 0.15


@pytest.mark.parametrize("name", [*SOURCES][:3])
def test_coarse_spaces_give_the_dense_answer_with_bands_that_are_no_narrower(name, monkeypatch):
    source, options = SOURCES[name]
    options = options | {"method": "joint", "H": 1 / 20, "h": 1 / 30}
    monkeypatch.setattr(thresholds, "COARSENED_FROM", np.inf)
    dense = explorer.recover(source, **options)
    monkeypatch.setattr(thresholds, "COARSENED_FROM", 0)
    coarsened = finish(Session(most_unknowns=600).run(source, settings_for(source, options)))
    assert len(coarsened.D.weights) + len(coarsened.sigma.weights) == 2 * 23**2
    assert_alike(coarsened, dense, 0.93, 1.6)


def moved(session, source, **options):
    return finish(session.run(source, settings_for(source, {"method": "joint"} | options)))


@pytest.mark.parametrize(
    ("name", "noise"), [("elliptic-1d", 1e-3), ("aquifer", 2e-3), ("heated-rod", 3e-3)]
)
def test_a_small_move_goes_on_from_the_last_fit_and_a_large_one_does_not(name, noise):
    session = Session()
    assert not moved(session, name, noise=noise).steps[0].warm
    warm, cold = (moved(each, name, noise=1.3 * noise) for each in (session, Session()))
    assert warm.steps[0].warm and warm.steps[0].iterations <= 3
    points = cold.measurements.points
    gaps = (warm.D(points) - cold.D(points)) / cold.fields["D_std"](points)
    assert np.sqrt(np.mean(gaps**2)) < 0.25
    # Step by step, too, the knots are chosen anew before the noise has changed much.
    walk = [moved(session, name, noise=noise * 1.3**k).steps[0].warm for k in (2, 3, 4)]
    assert walk == [True, False, True]
    assert not moved(session, name, noise=noise / 10).steps[0].warm


def test_another_design_does_not_inherit_the_bands_of_the_last():
    session = Session()
    late = moved(session, "snapshots-1d")
    early, cold = (moved(each, "snapshots-1d", T1=0.003) for each in (session, Session()))
    x = np.linspace(0, 1, 50)
    np.testing.assert_allclose(early.fields["D_std"](x), cold.fields["D_std"](x), rtol=0.1)
    assert early.fields["D_std"](x).mean() > 3 * late.fields["D_std"](x).mean()


def test_a_changed_field_is_followed_and_another_problem_starts_afresh():
    session, options = Session(), {"points": 2000}
    moved(session, BUMPY, **options)
    shifted = replace(BUMPY, D="1.5 + exp(-40*((x - 0.42)^2 + (y - 0.6)^2))")
    warm = moved(session, shifted, **options)
    assert warm.steps[0].warm
    assert_alike(warm, moved(Session(), shifted, **options), 0.9, 1.1)
    assert not moved(session, replace(BUMPY, D=30, sigma=900), **options).steps[0].warm


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(1, 6), st.integers(1, 9), st.sampled_from([1, 3]))
def test_projections_between_splines_keep_a_plane(dimension, coarse, fine, degree):
    box = -np.arange(dimension, dtype=float), np.array([2.0, 1.0, 1.5])[:dimension]
    source, target = Splines(*box, fine, degree), Splines(*box, coarse, 3)
    slopes, points = np.array([3.0, -1.0, 2.0])[:dimension], target.quadrature(2)[0]
    project = SplineProjection(source, target)
    weights = project(given := source.nearest(lambda at: 1 + at @ slopes))
    np.testing.assert_allclose(
        target.interpolation(points) @ weights, 1 + points @ slopes, atol=2e-3
    )
    np.testing.assert_allclose(target.mean_slopes() @ weights, slopes, 2e-3)
    np.testing.assert_allclose(project.transposed_matrix.T @ given, weights, atol=1e-9)
    assert project.transposed(weights) @ given == pytest.approx(weights @ weights)
