"""σu, two snapshots, a part of the domain and its boundary, mostly on another solver's data."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer.cli import main
from explorer.pipeline.synthetic.surveys import true_readings
from explorer.plots.standard import result_plots
from explorer.survey.regions import Region
from tests.helpers import finite_volumes
from tests.helpers.finite_volumes import relative_error
from tests.helpers.folders import DATA


def errors_of(keys, truth, **settings):
    result = explorer.recover(explorer.make_survey(**keys), **settings)
    return result, [relative_error(result.fields[name], true) for name, true in truth.items()]


def test_absorbed_energy_gives_both_fields():
    _, (error_D, error_sigma) = errors_of(*finite_volumes.photoacoustic(1))
    assert error_D < 0.025 and error_sigma < 0.01


def dark(**keys):
    sources = ("30*x^2", "30*(1 - x)^2", "30*sin(pi*x)^4")
    return explorer.Problem(
        **{"domain": "0,1", "D": "0.2 + 0.1*sin(5*x)", "sigma": "3 + 2*sin(4*x)", "g": 0} | keys,
        observed="sigma*u",
        experiment=[{"grid": 300, "f": f} for f in sources],
    )


def test_with_a_dark_boundary_the_scale_is_open_until_sigma_is_known_there():
    blind = explorer.recover(dark())
    for name, verdict in blind.verdicts.items():
        assert verdict.level == "unreliable" and "scaling D and σ together" in verdict.text
        assert (blind.fields[f"{name}_std"]([0.5]) > blind.fields[name]([0.5])).all()
    for source, known in ((dark(), "exact"), (blind.measurements, "3 + 2*sin(4*x)")):
        result = explorer.recover(source, sigma_boundary=known)
        assert [each.level for each in result.verdicts.values()] == ["good", "good"]
        assert result.D([0.3]) == pytest.approx(0.2 + 0.1 * np.sin(1.5), rel=0.03)


@pytest.mark.parametrize("g", [1e-4, 3e-3, 0.1])
def test_a_nearly_dark_boundary_gets_bands_that_hold_the_truth(g):
    result, points = explorer.recover(dark(g=g)), np.linspace(0.1, 0.9, 9)[:, None]
    gaps = np.abs(np.log(result.sigma(points) / result.problem.sigma(points)))
    assert (gaps < 3 * result.fields["sigma_std"](points) / result.sigma(points)).all()


def test_without_a_source_the_scale_of_two_fields_is_open_too():
    ends = [{"left": 1, "right": 0}, {"left": 0, "right": 1}]
    tables = [{"grid": 200, "boundary": each} for each in ends]
    problem = explorer.Problem(domain="0,1", D="2 + x", sigma="9 + 5*sin(6*x)", experiment=tables)
    assert all("scale of" in each.text for each in explorer.recover(problem).verdicts.values())


def test_two_frames_give_both_fields():
    _, errors = errors_of(*finite_volumes.film(1, frames=2, count=80))
    assert max(errors) < 0.08


def test_snapshots_are_the_last_frames_of_the_windows():
    """Those come from backward Euler and linear elements, and these from neither."""
    snapshots = explorer.recover("parabolic-1d", window=0, T1=0.5, noise=0, points=50)
    windows = explorer.recover("parabolic-1d", T1=0.5, noise=0, points=50).measurements
    assert snapshots.settings.method == "joint" and snapshots.survey.reading_count == 100
    for experiment, window in zip(snapshots.survey.experiments, windows.observations, strict=True):
        np.testing.assert_allclose(experiment.readings.values, window.values[-1], rtol=1e-4)


@pytest.mark.parametrize("T1", [0.1, 0.01, 0.003])
def test_a_window_soon_after_the_start_is_not_trusted_too_far(T1):
    result = explorer.recover("snapshots-1d", T1=T1, window=T1, method="joint")
    verdict = result.verdicts["D"]
    assert verdict.estimate is None or result.error_D < 2.5 * verdict.estimate
    assert result.error_D < 0.1 or verdict.level != "good"


def test_a_region_is_the_same_as_leaving_the_other_rows_out():
    keys, truth = finite_volumes.pair(1, side=30)
    result, _ = errors_of(keys, truth, region=(0, 0.5, 0, 1))
    for each in keys["experiment"]:
        each["data"] = {k: v[each["data"]["x"] < 0.5] for k, v in each["data"].items()}
    points = finite_volumes.pixels(60)
    np.testing.assert_allclose(errors_of(keys, truth)[0].D(points), result.D(points), rtol=1e-6)
    parts, inside = result.summary()["by_region"], points[points[:, 0] < 0.5]
    assert parts["outside"]["uncertainty_D"] > 3 * parts["inside"]["uncertainty_D"]
    assert relative_error(result.D, truth["D"], inside) < 3 * parts["inside"]["uncertainty_D"]
    assert all("no sensor" in each.text for each in result.verdicts.values())


@pytest.mark.parametrize(
    ("source", "settings"),
    [("elliptic-1d", {"region": "0.1,0.6", "method": "joint"}), ("snapshots-1d", {"T1": 0.2})],
)
def test_both_are_saved_and_made_again(source, settings, tmp_path):
    result = explorer.recover(source, **settings)
    for ending in ("run", "toml", "py"):
        explorer.save(result, tmp_path / f"a.{ending}")
    names = {}
    exec((tmp_path / "a.py").read_text(), names)
    again = explorer.recover(explorer.load_problem(tmp_path / "a.toml"))
    for each in (explorer.load_run(tmp_path / "a.run"), again, names["result"]):
        assert each.error_D == pytest.approx(result.error_D) and each.warnings == result.warnings
        assert each.by_region == result.by_region
    assert "version = 5" in (tmp_path / "a.toml").read_text()


def test_a_problem_and_a_run_of_format_version_3_still_open():
    data = DATA
    run = explorer.load_run(data / "run-version-3.run")
    stored = json.loads((data / "run-version-3.json").read_text(encoding="utf-8"))
    for key in ("error_D", "error_sigma"):
        assert getattr(run, key) == pytest.approx(stored[key])
    for part, figures in stored["by_region"].items():
        assert run.by_region[part] == pytest.approx(figures)
    again = explorer.recover(explorer.load_problem(data / "problem-version-3.toml"))
    for each in (run, again):
        assert [list(e.readings.frames[0]) for e in each.survey.experiments] == [[1], [2]]
        assert [np.ptp(each.survey.points), each.survey.reading_count] == pytest.approx([0.7, 142])


def test_a_figure_outlines_the_region():
    plots, _ = result_plots(explorer.recover("subdomain-2d", h="1/12", H="1/6"))
    for plot in plots:
        outline = plot.series[-1]
        assert (set(outline.x), set(outline.y)) == ({0, 0.6}, {0.3, 1})


def test_the_errors_inside_and_outside_make_up_the_whole(capsys):
    words = "recover --example elliptic-1d --method joint --region -1,0.5 --json"
    assert main(words.split()) == 0
    told, x = json.loads(capsys.readouterr().out), np.linspace(0, 1, 2000)
    squares = np.reshape((2 + np.sin(2 * np.pi * x)) ** 2, (2, -1)).sum(axis=1)
    parts = np.array([each["error_D"] for each in told["by_region"].values()])
    assert told["error_D"] == pytest.approx(np.sqrt(parts**2 @ squares / squares.sum()), rel=0.01)


@given(st.lists(st.floats(-1e9, 1e9), min_size=4, max_size=4, unique=True))
def test_a_region_survives_as_text(ends):
    region = Region.parse(sorted(ends))
    assert Region.parse(str(region)) == region


@pytest.mark.parametrize(
    ("source", "settings", "said"),
    [
        ("elliptic-1d", {"region": "0.6,0.1"}, "smaller of each pair first"),
        ("elliptic-1d", {"region": "0,1,0,1"}, "domain is 1-D"),
        ("elliptic-1d", {"region": "5,6"}, "holds 0 of the 1,601 points"),
        ("heated-rod", {"region": "23,30"}, "holds 0 of the 8 points"),
        ("snapshots-1d", {"method": "two-step"}, "Use the method joint"),
        ("snapshots-1d", {"T1": 7}, "Let T2 be the later one"),
    ],
)
def test_mistakes_are_explained(source, settings, said):
    with pytest.raises(explorer.InputError, match=said):
        explorer.recover(source, **settings)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_band_of_a_sigma_that_touches_zero_is_the_size_of_its_error(seed):
    result = explorer.recover("boundary-in-time", seed=seed)
    assert result.sigma.weights.min() == 0
    assert result.verdicts["sigma"].estimate == pytest.approx(result.error_sigma, rel=0.5)


def test_the_hidden_core_shows_on_the_boundary_only_in_time():
    gaps = []
    for name in ("boundary-steady", "boundary-in-time"):
        survey = explorer.examples()[name].true_survey
        survey = replace(survey, experiments=survey.experiments[:1])
        core, uniform = (
            true_readings(each, 1 / 24, 0.3, 5)[0]
            for each in (survey, replace(survey, D=1, sigma=10))
        )
        gaps.append(np.abs(core - uniform).max() / np.abs(core).max())
    assert gaps[0] < 1e-4 and gaps[1] > 5e-3


def test_steady_readings_on_the_boundary_give_a_shape_only_beside_a_known_sigma():
    keys, truth = finite_volumes.from_the_edge(0)
    for verdict in errors_of(keys, truth)[0].verdicts.values():
        assert verdict.level == "unreliable" and "record time series" in verdict.text
    result, (error_D, _) = errors_of(keys | {"sigma": truth["sigma"].formula}, truth)
    verdict = result.verdicts["D"]
    assert error_D < 0.05 and "right broad shape" in verdict.text  # the middle could hide much
    assert verdict.blind_spot.at == pytest.approx([0.5, 0.5], abs=0.25)
