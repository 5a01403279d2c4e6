"""Outliers, repeats, shared noise and meshes that would decide the answer."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import explorer
from explorer.cli import main
from explorer.plots.standard import result_plots
from explorer.support.formatting import percent
from explorer.tikhonov.admissible import nodal_source
from explorer.tikhonov.noise_level import NoiseMeter
from explorer.verdicts.screening import standing_out
from tests.helpers import finite_volumes
from tests.verdicts.test_faults import FAULTS, POINTS, error

CLEAN = pd.read_csv(FAULTS / "clean.csv")


def pair(table, **keys):
    return explorer.read_measurements(table, **{"f1": 1, "f2": 10, "g": 1} | keys)


def marks(result):
    plots = result_plots(result)[0]
    return [series for plot in plots for series in plot.series if series.style == "crosses"]


@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(-6, 6))
def test_spikes_and_nothing_else_stand_out_in_any_units(seed, dimension, power):
    generator = np.random.default_rng(seed)
    points = generator.random((600, dimension))
    values = 300 + np.sin(2 * points.sum(axis=1)) + generator.normal(0, 0.01, 600)
    spiked = generator.choice(600, 6, replace=False)
    values[spiked] += generator.choice([-1, 1], 6)
    found = standing_out(points * 10**-power, values[None] * 10**power)[0]
    assert set(np.flatnonzero(found)) == set(spiked)


def test_a_kink_and_rounded_readings_are_no_outliers():
    x = np.linspace(0, 1, 400)[:, None]
    noise = np.random.default_rng(0).normal(0, 1e-3, 400)
    frames = np.array([np.abs(x[:, 0] - 0.4) + noise, np.round(20 + 0.1 * x[:, 0] + noise, 1)])
    assert not standing_out(x, frames).any()


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_one_reading_in_a_hundred_may_be_wild(method):
    generator, table = np.random.default_rng(1), CLEAN.copy()
    rows = {name: generator.choice(len(table), 17, replace=False) for name in ("u1", "u2")}
    for name, own in rows.items():
        table.loc[own, name] += 0.1 * generator.choice([-1, 1], 17)
    result = explorer.recover(pair(table), method=method)
    assert {(each.column, *each.at) for each in result.outliers} == {
        (name, table.x[row], table.y[row]) for name, own in rows.items() for row in own
    }
    assert error(result) < 1.2 * error(explorer.recover(pair(CLEAN), method=method))
    assert [len(each.x) for each in marks(result)] == [34, 34]


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_the_order_of_rows_changes_nothing(method):
    table = pd.concat([CLEAN, CLEAN[:200].assign(u2=CLEAN.u2[:200] + 1e-3)])
    first, second = (
        explorer.recover(pair(table.sample(frac=1, random_state=seed)), method=method)
        for seed in (0, 1)
    )
    assert first.parameters == second.parameters
    assert np.array_equal(first.D(POINTS), second.D(POINTS))
    assert "share a point and are averaged" in " ".join(first.warnings)


def test_nor_does_the_order_of_a_survey_s_rows():
    table = pd.read_csv(FAULTS / "blurred-noise.csv")
    fields = []
    for seed in (0, 1):
        rows = table.sample(frac=1, random_state=seed)
        experiments = [
            {"data": rows[["x", "y"]].assign(u=rows[name]), "f": f, "boundary": 1}
            for name, f in (("u1", 1), ("u2", 10))
        ]
        result = explorer.recover(explorer.make_survey(experiment=experiments))
        fields.append(result.D(POINTS))
    np.testing.assert_allclose(*fields, rtol=1e-6)
    assert error(result) < 0.04 and "share their noise" in " ".join(result.warnings)


def logger_file(folder, spikes=(), copies=1, drift=0.0):
    """A heated rod's wide table. A spike is a row and a sensor."""
    places, times = np.linspace(0.1, 0.7, 4), np.linspace(0, 1, 201)
    u = finite_volumes.rod(0.5, 1.0, lambda t: 3.0, places, times, ambient=0)
    generator = np.random.default_rng(2)
    u += generator.normal(0, 2e-3, u.shape) + drift * generator.normal(size=u.shape).cumsum(axis=0)
    for place in spikes:
        u[place] = 85
    table = pd.DataFrame(u, columns=list("ABCD")).assign(t=times)
    pd.concat([table] * copies).to_csv(folder / "log.csv", index=False)
    experiment = {
        "data": str(folder / "log.csv"),
        "sensors": dict(zip("ABCD", places, strict=True)),
    }
    experiment |= {"initial": 0, "boundary": {"left": {"flux": 3}, "right": "no-flux"}}
    return explorer.make_survey(
        domain=[0, 1], D="constant", sigma="constant", experiment=[experiment]
    )


def test_a_logger_s_glitches_are_listed_by_line_and_sensor_and_marked(tmp_path):
    result = explorer.recover(logger_file(tmp_path, [(1, 3), (50, 0), (200, 2)]))
    assert [(each.line, each.column) for each in result.outliers] == [
        (3, "D"),
        (52, "A"),
        (202, "C"),
    ]
    assert result.constants["D"].value == pytest.approx(0.5, rel=0.005)
    (crosses,) = marks(result)
    assert sorted(crosses.x) == [0.005, 0.25, 1] and crosses.y.max() < 5


def test_an_outlier_in_one_of_several_files_is_named_with_its_file(tmp_path):
    shutil.copytree(FAULTS.parents[2] / "assets" / "samples" / "surveys", tmp_path / "site")
    lines = (file := tmp_path / "site" / "borehole-90m.csv").read_text().splitlines()
    lines[12] = f"{lines[12].split(',')[0]},0"
    file.write_text("\n".join(lines))
    result = explorer.recover(explorer.load_survey(tmp_path / "site" / "pumping.toml"))
    assert "'head [m]' of borehole-90m.csv in line 13." in result.warnings[0]


def test_a_log_that_is_pasted_twice_is_no_more_certain(tmp_path):
    once, twice = (explorer.recover(logger_file(tmp_path, copies=n)) for n in (1, 2))
    for key in ("value", "std"):
        assert twice.constants["D"][key] == pytest.approx(once.constants["D"][key], rel=1e-6)


def test_a_logger_s_drift_widens_the_deviations_to_hold_the_truth(tmp_path):
    steady, drifting = (explorer.recover(logger_file(tmp_path, drift=d)) for d in (0, 1e-3))
    found = drifting.constants["D"]
    assert abs(found.value - 0.5) < 3 * found.std
    assert found.std / drifting.rms > 3 * steady.constants["D"].std / steady.rms


@pytest.mark.parametrize("blur", [0, 1.5])
def test_shared_noise_is_told_from_independent_noise(blur):
    points = finite_volumes.pixels(60)
    draws = gaussian_filter(np.random.default_rng(3).normal(size=(2, 60, 60)), (0, blur, blur))
    first, second = np.sin(3 * points.sum(axis=1)) + 0.01 * draws.reshape(2, -1) / draws.std()
    meter = NoiseMeter(points)
    # In long waves, a Gaussian blur leaves 4π·blur² times the variance.
    expected = 1e-4 * max(4 * np.pi * blur**2, 1)
    assert 1 / 3 < meter.sharing(first, second) * meter(first) ** 2 / expected < 3


@pytest.mark.parametrize("width", [0.05, 0.01, 0.003])
def test_a_narrow_source_keeps_its_total_on_a_coarse_mesh(width):
    bell = f"exp(-((x - 0.37)^2 + (y - 0.52)^2)/(2*{width}^2))/(2*pi*{width}^2)"
    problem = explorer.Problem(D=1, sigma=1, f1=bell, f2=1)
    space = problem.domain.mesh(1 / 10)
    assert space.node_volumes @ nodal_source(problem.f1, space, 0) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_a_mesh_whose_error_exceeds_the_noise_is_named(method):
    problem = replace(explorer.examples()["elliptic-1d"], settings={"noise": 1e-5})
    for cells in (6, 100):
        meshes = {"h": 1 / cells} | ({"H": 1 / cells} if method == "two-step" else {})
        result = explorer.recover(problem, method=method, alpha1=1e-8, alpha2=1e-8, **meshes)
        assert ("mesh's own error" in " ".join(result.warnings)) == (cells == 6)


def test_a_pair_of_grids_covers_the_grids_extent(tmp_path):
    header = "ncols 12\nnrows 8\nxllcorner 100\nyllcorner 50\ncellsize 5"
    x = (np.arange(12) + 0.5) / 12
    for k in (1, 2):
        rows = np.tile(1 + k * x * (1 - x), (8, 1))
        np.savetxt(tmp_path / f"u{k}.asc", rows, header=header, comments="")
    data = explorer.read_measurements([tmp_path / "u1.asc", tmp_path / "u2.asc"], f1=1, f2=2)
    assert (data.domain.lower, data.domain.upper) == ((100, 50), (160, 90))


@pytest.mark.parametrize("sigma", ["field", "known"])
def test_a_baseline_of_zeros_is_fitted_and_gives_strict_json(tmp_path, capsys, sigma):
    table = pd.read_csv(FAULTS / "one-experiment-twice.csv").assign(u1=0.0)
    table.to_csv(tmp_path / "zeros.csv", index=False)
    if sigma == "known":
        experiments = [
            {"data": table[["x", "y"]].assign(u=table[name]), "f": f, "boundary": 0}
            for name, f in (("u1", 0), ("u2", 20))
        ]
        result = explorer.recover(explorer.make_survey(sigma=0, experiment=experiments))
        true = np.exp(1.5 * np.sin(2 * np.pi * POINTS[:, 0]) * np.sin(np.pi * POINTS[:, 1]))
        assert np.median(np.abs(result.D(POINTS) / true - 1)) < 0.05
        return
    flags = ["--f1", "0", "--f2", "20", "--g", "0", "--method", "joint", "--json"]
    assert main(["recover", "--data", str(tmp_path / "zeros.csv"), *flags]) == 0
    summary = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert "cannot be told apart" in summary["verdicts"]["D"]["text"]
    assert summary["positivity"]["holds"] is None


def test_rounding_is_not_shown_as_an_error():
    assert [percent(4.5e-14), percent(4.5e-5)] == ["0 %", "0.0045 %"]
