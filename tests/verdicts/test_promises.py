"""A verdict promises no more than the data can show, and blames only what the evidence supports."""

import json
from dataclasses import replace

import numpy as np
import pytest

import explorer
from explorer.plots.standard import result_plots
from explorer.tikhonov.recovery import finish
from explorer.verdicts import objects, thresholds
from explorer.verdicts.suspects import SUSPECTS
from tests.helpers.folders import DATA
from tests.helpers.planted_objects import smooth_map

FITTING = DATA / "fitting"


def recovered(name, **changes):
    return explorer.recover(
        replace(explorer.load_survey(FITTING / name / "survey.toml"), **changes)
    )


def kinds_of(verdict):
    return [each.kind for each in verdict.findings]


def test_a_disc_where_the_gradient_vanishes_is_named():
    pair = explorer.read_measurements(
        FITTING / "pair-centre4.csv", f1=1, f2=10, g=1, domain="square"
    )
    verdict = explorer.recover(pair).verdicts["D"]
    found = verdict.findings[0]
    assert (verdict.level, found.kind, verdict.estimate) == ("rough", "object", None)
    assert found.at == pytest.approx([0.5, 0.5], abs=0.04) and 0.08 < found.size < 0.2


def test_an_insert_between_the_sensors_of_a_rod_withholds_good():
    """Its score lies at the critical value, so it is either named or within the blind spot."""
    verdict = recovered("map-insert-29").verdicts["D"]
    assert verdict.level == "rough"
    assert "object near x = 10" in verdict.text or verdict.blind_spot.size > 1


def test_an_end_that_the_heat_hardly_reaches_is_named_and_marked(tmp_path):
    result = recovered("map-far-8")
    verdict = result.verdicts["D"]
    spot = verdict.blind_spot
    assert (verdict.level, kinds_of(verdict)[0]) == ("rough", "blind")
    assert spot.size > 30 / 5 and spot.at[0] + spot.size / 2 > 27.5
    (mark,) = (e for p in result_plots(result)[0] for e in p.series if e.label == "blind spot")
    assert np.ptp(mark.x) == pytest.approx(spot.size)
    explorer.save(result, tmp_path / "a.run")
    assert explorer.load_run(tmp_path / "a.run").verdicts["D"].blind_spot.at == spot.at
    assert json.loads(json.dumps(result.summary()))["verdicts"]["D"] == verdict


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_an_object_larger_than_the_blind_spot_does_not_pass(seed):
    case = smooth_map(seed)
    verdict = case.recover().verdicts["D"]
    spot = verdict.blind_spot
    assert verdict.level == "good" and "for features over" in verdict.text
    planted = case.planting("D", np.array(spot.at), 1.5 * spot.size)
    assert planted.recover().verdicts["D"].level != "good"


def test_a_smooth_lens_that_is_mapped_is_no_object():
    result = explorer.recover("aquifer")
    assert result.error_D < 0.03 and result.verdicts["D"].level == "good"


def test_the_simulated_residuals_have_the_covariance_of_the_formula(monkeypatch):
    monkeypatch.setattr(thresholds, "SIMULATED_FITS", 1500)
    state = replace(smooth_map(2), count=30).recover().approximation.state
    jacobian = objects.Jacobian(state.model, state.prediction)
    J = np.column_stack([np.concatenate(jacobian.jvp(e)) for e in np.eye(state.parameters.size)])
    W = np.repeat(state.noise.weights, state.model.counts)
    expected = 1 / W - np.diag(J @ state.laplace.covariance @ J.T)
    _, *draws = map(np.concatenate, objects._residuals(state, jacobian))
    assert np.mean(np.square(draws), axis=0) == pytest.approx(expected, rel=0.15)
    assert (expected * W).min() < 0.6  # so that the fit does take up some


def test_the_blind_spot_grows_with_the_noise():
    cases = (replace(smooth_map(2), noise=noise).recover() for noise in (1e-4, 1e-3, 1e-2))
    sizes = [
        finish(objects.scanned(each.approximation.state))["D"].blind_spot.size for each in cases
    ]
    assert sizes[0] < sizes[1] < sizes[2]


def test_a_suspect_without_evidence_gets_a_sentence_and_sets_no_level():
    verdict = recovered("phantom-barrier").verdicts["D"]
    assert verdict.level == "good" and verdict.blind_spot is None
    assert ". The readings can neither show nor exclude a nearby boundary" in verdict.text
    assert "a second borehole would decide that" in verdict.text


def test_one_borehole_cannot_rule_out_a_layer_with_storage():
    assert "layer with storage" in recovered("aquitard-storage").verdicts["D"].text
    assert "layer" not in recovered("aquitard-storage", subject="heat").verdicts["D"].text


def test_no_error_is_quoted_where_nothing_explains_the_residuals(monkeypatch):
    for name in ("store", "layer"):
        monkeypatch.delitem(SUSPECTS, name)
    verdict = recovered("double-porosity").verdicts["D"]
    assert verdict.level != "good" and verdict.estimate is None and "may be far off" in verdict.text


def test_a_storativity_over_one_is_impossible():
    survey = explorer.load_survey(FITTING / "phantom-barrier" / "survey.toml")
    readings = survey.experiments[0].readings
    experiment = {  # as if seconds had been taken for days
        "data": {"t": 86_400 * readings.times, "s": readings.values},
        "sensors": {"s": [48.353, 0]},
        "wells": [{"at": [0, 0], "rate": 1439.64}],
        "initial": 0,
    }
    keys = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant"}
    survey = explorer.make_survey(**keys, subject="groundwater", experiment=[experiment])
    verdict = explorer.recover(survey).verdicts["c"]
    assert verdict.level == "unreliable" and "a storativity of 53.1 is impossible" in verdict.text


def test_numbers_carry_their_units():
    units = {"length": "cm", "time": "s", "u": "degC"}
    assert (
        "cm across could hide near x = 26 cm"
        in recovered("map-far-8", units=units).verdicts["D"].text
    )


def test_a_sigma_far_worse_than_a_constant_is_said_to_be():
    result = explorer.recover("elliptic-1d", alpha2=1e-11)
    assert result.error_sigma > 3 * result.constant_error("sigma")
    assert "about as far off" not in result.verdicts["sigma"].text


@pytest.mark.slow
def test_an_edge_on_an_l_shape_is_not_blamed_on_the_set_up():
    D = "where((x - 0.3)^2 + (y - 0.3)^2 < 0.15^2, 4, 1)"
    problem = explorer.Problem(domain="l-shape", D=D, sigma=1, f1=1, f2=10)
    verdicts = explorer.recover(problem).verdicts
    assert (verdicts["D"].level, verdicts["sigma"].level) == ("rough", "good")
    assert "sharp edges" in verdicts["D"].text
