"""Verdicts against the truth, on data from a solver that shares no code with the package."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import explorer
from explorer.cli import main
from explorer.pipeline.session import Session
from explorer.pipeline.settings import Settings
from explorer.tikhonov.recovery import finish
from tests.helpers import finite_volumes, rough_problems
from tests.helpers.finite_volumes import pixels
from tests.helpers.folders import ROOT
from tests.verdicts.test_faults import FAULTS, read


def levels(result):
    return [each.level for each in result.verdicts.values()]


def plate(D, sigma, sources, points, noise=1e-3, ambient=0.0, g=1.0, held=None):
    """Columns of a pair of observations."""
    generator, table = np.random.default_rng(5), {"x": points[:, 0], "y": points[:, 1]}
    lifted = [lambda p, f=f: f(p) + sigma(p) * (1 - g + ambient) for f in sources]
    states = rough_problems.states(D, sigma, lifted, held or rough_problems.ALL_SIDES, points)
    for name, u in zip(("u1", "u2"), states, strict=True):
        table[name] = g + u + noise * generator.normal(size=len(u))
    return table


def smooth_D(points):
    return 1 + points[:, 0] + np.sin(np.pi * points[:, 1]) / 2


def constant(value):
    return lambda points: np.full(len(points), float(value))


def recover_plate(table, method="joint", **keys):
    data = explorer.read_measurements(table, **{"f1": 1, "f2": 10, "domain": "square"} | keys)
    return explorer.recover(data, method=method)


SOURCES = [constant(1), constant(10)]


# Some quick ones of those that the thresholds were tuned on. The benchmark runs others.
@pytest.mark.parametrize("seed", [2, 4, 6, 8, 12, 14, 16, 18, 20, 24, 28, 30])
def test_a_verdict_keeps_its_promise(seed):
    case = rough_problems.case(seed)
    result = case.recover()
    for name, verdict in result.verdicts.items():
        error = case.error(result, name)
        assert error < {"good": 0.1, "rough": 0.6, "unreliable": np.inf}[verdict.level]
        assert verdict.level == "good" or error > 0.02 or case.fault == "boundary"
        assert verdict.text.endswith(".") and "{" not in verdict.text


def test_verdicts_need_no_truth():
    known = explorer.recover("elliptic-1d", sigma_boundary="exact", method="joint")
    two_step = explorer.recover("elliptic-1d")
    used = {name: two_step.parameters[name] for name in ("alpha1", "alpha2", "h", "H")}
    blind = explorer.recover(replace(two_step.measurements), **used)
    for name, verdict in two_step.verdicts.items():
        # Its weights are given by hand, so the offer says that they would go.
        assert blind.verdicts[name].text.replace(" with default settings", "") == verdict.text
        # The true σ on the boundary helps this recovery, but not the fit that checks it.
        assert known.verdicts[name].estimate > getattr(known, f"error_{name}")


@pytest.mark.parametrize("name", ["elliptic-1d", "elliptic-2d", "parabolic-1d", "parabolic-2d"])
def test_a_sigma_no_better_than_a_constant_is_said_to_be_so(name):
    result = explorer.recover(name)
    verdict = result.verdicts["sigma"]
    assert result.error_sigma > 0.9 * result.constant_error("sigma")
    assert verdict.level == "rough" and "as a constant" in verdict.text
    assert 2 / 3 < verdict.estimate / result.error_sigma < 1.6
    assert 2 / 3 < result.verdicts["D"].estimate / result.error_D < 1.6
    assert explorer.recover(name, **verdict["try"]).error_sigma < 0.7 * result.error_sigma


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_a_weight_far_too_large_is_not_called_good(method):
    result = explorer.recover("elliptic-1d", method=method, alpha1=1e3)
    verdict = result.verdicts["D"]
    assert result.error_D > 0.1 and verdict.level != "good"
    assert verdict["try"] == {"alpha1": None} | ({} if method == "joint" else {"method": "joint"})


def test_a_fit_that_did_not_converge_is_unreliable():
    result = explorer.recover("elliptic-1d", max_iterations=1)
    assert levels(result) == ["unreliable"] * 2 and "not converge" in result.verdicts["D"].text


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize(("ambient", "g"), [(293, 293), (293, 294), (20, 21)])
def test_temperatures_far_from_zero_raise_the_question_of_the_ambient_level(method, ambient, g):
    table = plate(smooth_D, constant(6), SOURCES, pixels(30), ambient=ambient, g=g)
    result = recover_plate(table, method, g=g)
    assert finite_volumes.relative_error(result.D, smooth_D) > 0.1
    assert all(
        v.level == "unreliable" and "ambient level" in v.text for v in result.verdicts.values()
    )
    named = float(result.verdicts["D"].text.split("near ")[1].split()[0].rstrip(";"))
    assert named == pytest.approx(ambient, abs=1)
    table |= {name: table[name] - ambient for name in ("u1", "u2")}
    if g > ambient:
        assert recover_plate(table, method, g=g - ambient).verdicts["D"].level == "good"


@pytest.mark.parametrize("assumed", [0, 17])
def test_a_rod_s_readings_refute_a_wrong_ambient_level(assumed):
    keys, _ = finite_volumes.logged_rod(0, readings=2000, offsets=0)
    verdict = explorer.recover(explorer.make_survey(**keys | {"ambient": assumed})).verdicts[
        "sigma"
    ]
    assert (
        verdict.level == "unreliable"
        and "ambient level, which the data put near 20" in verdict.text
    )


@pytest.mark.parametrize(
    ("held", "g"), [(rough_problems.ALL_SIDES[1:], 1), (rough_problems.ALL_SIDES, 1.03)]
)
def test_wrong_boundary_values_are_named(held, g):
    table = plate(smooth_D, constant(3), SOURCES, pixels(20), 2e-3, held=held)
    result = recover_plate(table, "joint" if g == 1 else "two-step", g=g)
    verdict = result.verdicts["D" if g == 1 else "sigma"]
    assert verdict.level == "unreliable" and "contradict the boundary" in verdict.text


def test_a_region_without_sensors_is_named():
    points = pixels(40)[np.hypot(*(pixels(40) - 1).T) > 0.6]
    verdict = recover_plate(plate(smooth_D, constant(3), SOURCES, points, 1e-4), g=1).verdicts["D"]
    assert verdict.level == "rough" and "where there is no sensor" in verdict.text
    x, y = json.loads(f"[{verdict.text.split('(')[1].split(')')[0]}]")
    assert np.hypot(x - 1, y - 1) < 0.4


def test_an_unknown_scale_is_named_and_a_known_one_is_good():
    keys, _ = finite_volumes.logged_rod(0, readings=2000)
    assert levels(explorer.recover(explorer.make_survey(**keys))) == ["good"] * 2
    verdicts = explorer.recover(explorer.make_survey(**keys, c="constant")).verdicts
    assert list(verdicts) == ["D", "sigma", "c"]
    assert all(v.level == "unreliable" and "scale of" in v.text for v in verdicts.values())


def test_a_model_that_does_not_fit_is_not_called_good():
    keys, _ = finite_volumes.logged_rod(0, readings=2000, offsets=2)
    verdict = explorer.recover(explorer.make_survey(**keys | {"offsets": False})).verdicts["D"]
    assert verdict.level == "unreliable" and "sensor offsets" in verdict.text


@pytest.mark.parametrize("seed", [4, 42, 56, 180, 186, 272, 318])
def test_bands_widen_on_rough_fields(seed):
    """With a smooth prior alone, these cover 73 to 81 %."""
    case = rough_problems.case(seed)
    assert case.coverage(explorer.recover(case.measurements(), method="joint"), "D") > 0.85


@pytest.mark.slow
def test_a_field_of_high_contrast_takes_fewer_steps_by_doubling(monkeypatch):
    def fitted():
        session = Session(most_unknowns=450)
        return finish(session.run(case.measurements().survey, Settings(method="joint")))

    case = rough_problems.case(1788)
    doubling = fitted()
    monkeypatch.setattr("explorer.joint.thresholds.AS_PROMISED", np.inf)
    plain = fitted()
    assert doubling.converged and doubling.rms == pytest.approx(plain.rms, rel=0.02)
    assert len(doubling.history) < len(plain.history)


@pytest.mark.parametrize(("iterations", "is_large"), [(1, False), (40, True)])
def test_only_a_converged_fit_goes_on_to_many_weights(iterations, is_large, monkeypatch):
    monkeypatch.setattr("explorer.joint.thresholds.ITERATIONS", iterations)
    monkeypatch.setattr("explorer.joint.thresholds.MODEST_UNKNOWNS", 250)
    survey = rough_problems.case(704).measurements().survey
    result = finish(Session(most_unknowns=350).run(survey, Settings(method="joint")))
    assert (len(result.D.weights) + len(result.sigma.weights) > 250) == is_large


@pytest.mark.parametrize(("order", "is_hopeless"), [(("u1", "u2"), False), (("u2", "u1"), True)])
def test_knots_end_where_they_leave_a_strong_pattern_as_it_is(order, is_hopeless):
    table = pd.read_csv(ROOT / "tests" / "data" / "measurements-50.csv")
    experiments = [
        {"data": {"x": table.x, "y": table.y, "u": table[name]}, "f": f, "boundary": 1}
        for name, f in zip(order, (1, 10), strict=True)
    ]
    result = explorer.recover(explorer.make_survey(domain=[0, 1, 0, 1], experiment=experiments))
    assert result.recovery.fit.is_hopeless == is_hopeless
    assert len(result.D.weights) < 600
    assert (levels(result) == ["unreliable"] * 2) == is_hopeless


def test_spikes_beside_a_sharp_edge_show_once_the_fit_has_more_knots():
    case = rough_problems.case(21)
    result = finish(
        Session(most_unknowns=400).run(case.measurements().survey, Settings(method="joint"))
    )
    spikes = {value for u in ("u1", "u2") for value in case.data[u][case.data[u] != case.clean[u]]}
    assert spikes <= {each.value for each in result.outliers}


@pytest.mark.slow
def test_verdicts_and_outliers_reach_every_output(tmp_path, capsys, monkeypatch):
    flags = ["recover", "--data", str(FAULTS / "dead-sensor.csv"), "--f1", "1", "--f2", "10"]
    report, run = tmp_path / "report.html", tmp_path / "saved.run"
    assert main([*flags, "--g", "1", "--out", str(report), "--out", str(run)]) == 0
    printed, result = capsys.readouterr().out, explorer.recover(read("dead-sensor.csv"))
    for verdict in result.verdicts.values():
        line = f"{verdict.level.capitalize()}: {verdict.text}"
        assert line in printed and line in report.read_text(encoding="utf-8")
    assert "<td>835</td><td>u2</td>" in report.read_text(encoding="utf-8")
    assert "determine" not in printed

    monkeypatch.setattr("explorer.pipeline.judging.Judge.yardstick", None)  # no further fit
    assert main(["recover", "--run", str(run), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["verdicts"], summary["outliers"]) == (result.verdicts, result.outliers)
    again = explorer.recover(explorer.load_run(run).measurements)
    assert again.outliers == result.outliers and summary["rms"] == result.rms


@pytest.mark.parametrize(("drift", "spread", "ambient"), [(1.5, 0, 20), (0, 0.3, 22)])
def test_a_slow_error_that_sigma_takes_up_is_not_called_good(drift, spread, ambient):
    table = pd.read_csv(ROOT / "assets/samples/surveys/rod-logger.csv")
    offsets = np.random.default_rng(0).normal(0, spread, 8)
    table.iloc[:, 1:] += np.linspace(0, drift, len(table))[:, None] + offsets
    experiment = {
        "data": table,
        "sensors": {f"T{k + 1}": 1 + 3 * k for k in range(8)},
        "initial": 20,
        "boundary": {"left": {"flux": "where(t % 800 < 400, 2, 0)"}, "right": "no-flux"},
    }
    sought = dict.fromkeys(("D", "sigma", "c"), "constant")
    result = explorer.recover(
        explorer.make_survey(domain=[0, 30], ambient=ambient, experiment=[experiment], **sought)
    )
    assert abs(result.constants["sigma"].value / 0.004 - 1) > 0.1
    assert result.verdicts["sigma"].level != "good"
