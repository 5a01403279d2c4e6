"""What would fit better: planted flaws, and measured surveys with made-up twins."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.fft import dctn, idctn
from scipy.special import erfc, exp1

import explorer
from explorer.verdicts.examination import Description, Flaw
from explorer.verdicts.suspects import SUSPECTS
from tests.helpers import flawed_surveys
from tests.verdicts.test_noise import FITS, fitted

FOLDER = os.environ.get("COEFFICIENT_EXPLORER_TEST_DATA", "")
needs_data = pytest.mark.skipif(not FOLDER, reason="COEFFICIENT_EXPLORER_TEST_DATA is not set")


def measured(name, **settings):
    return explorer.recover(explorer.load_survey(Path(FOLDER, "real", f"{name}.toml")), **settings)


def levels(result):
    return {each.level for each in result.verdicts.values()}


def one_well(t, u, distance, rate, **keys):
    data = {"x": distance + 0 * t, "y": 0 * t, "t": t, "u": u}
    experiment = {"data": data, "wells": [{"at": [0, 0], "rate": rate}], "initial": 0}
    keys = {"D": "constant", "sigma": 0, "c": "constant"} | keys
    return explorer.make_survey(domain="plane", experiment=[experiment], **keys)


def theis(t, distance, D=100, c=1e-3):
    return exp1(c * distance**2 / (4 * D * t)) / (4 * np.pi * D)


def noise(count, size):
    return np.random.default_rng(0).normal(0, size, count)


# The lag, a boundary and the sign have tests of their own.
@pytest.mark.parametrize(
    "flaw", ["drift", "position", "gains", "offsets", "leakage", "c", "start", "flow", "anisotropy"]
)
def test_a_planted_flaw_is_named_and_not_promised_away(flaw):
    """On the first tuning seed with a hundred readings. The benchmark runs the other half."""
    cases = (flawed_surveys.case(seed, flaw) for seed in range(0, 100, 2))
    case = next(each for each in cases if each.survey.reading_count >= 100)
    result = explorer.recover(case.survey)
    (planted,) = (each for each in result.alternatives if each.suspect == flaw)
    assert planted.log_bayes_factor > 3
    for name, verdict in result.verdicts.items():
        if abs(result.constants[name].value / case.truth[name] - 1) > 0.1:
            assert verdict.level != "good" and planted in result.alternatives[:2]
        assert "set-up" in verdict.text or verdict.text.startswith(("Do not", "The fit"))
        assert not ("right size" in verdict.text and "fit better" in verdict.text)


def test_a_wrong_sign_is_named_and_no_source_is_asked_for():
    t = np.geomspace(0.01, 1, 30)
    result = explorer.recover(one_well(t, 500 * theis(t, 30) + noise(30, 0.005), 30, -500))
    said = " ".join([*result.warnings, *(each.text for each in result.verdicts.values())])
    assert levels(result) == {"unreliable"} and "opposite sign" in said and "a source" not in said
    mended = explorer.recover(result.alternatives[0].survey)
    assert mended.constants["D"].value == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("count", [12, 40, 1200])
def test_a_barrier_shows_in_few_readings_as_in_many(count):
    t = np.geomspace(0.003, 10, count)
    u = -500 * (theis(t, 30) + theis(t, 600)) + noise(count, 0.01)
    result = explorer.recover(one_well(t, u, 30, -500))
    assert "good" not in levels(result) and "a barrier" in result.verdicts["D"].text
    assert "more readings" not in result.verdicts["D"].text
    assert result.alternatives[0].constants["D"].value == pytest.approx(100, rel=0.03)


def test_a_tiny_pattern_that_cannot_move_the_answer_does_not_count():
    t = np.geomspace(0.003, 10, 3000)
    u = -500 * theis(t, 30) + 0.002 * np.sin(3 * np.log(t)) + noise(3000, 2e-4)
    result = explorer.recover(one_well(t, u, 30, -500))
    assert levels(result) == {"good"} and "Neighbouring" in result.warnings[0]


def test_readings_on_a_curve_that_the_model_misses_are_no_outliers():
    """A slug test, whose well holds water that a point does not."""
    t = np.geomspace(0.01, 3, 22)
    survey = one_well(
        t, 0.5 / (1 + (t / 0.4) ** 1.3) + noise(22, 0.002), 0.1, "where(t<1e-4, 1, 0)"
    )
    result = explorer.recover(survey)
    assert result.outliers == [] and "good" not in levels(result)


def test_a_verdict_says_if_it_rests_on_setting_a_reading_aside():
    t = np.geomspace(0.003, 10, 40)
    u = -500 * theis(t, 30) + noise(40, 0.005)
    u[20] += 1.5
    result = explorer.recover(one_well(t, u, 30, -500))
    kept = explorer.recover(one_well(t, u, 30, -500), outliers="keep").verdicts["c"].level
    assert len(result.outliers) == 1 and result.verdicts["c"].level == "good" != kept
    assert result.verdicts["c"].text.endswith(f"not been set aside, it would be {kept}.")


def test_an_offset_does_not_lead_to_a_wrong_minimum():
    t = np.linspace(3e4, 3e5, 400)
    u = 5 + 48 * theis(t, 0.07, 2.2, 2.3e6) + noise(400, 0.02)
    result = explorer.recover(one_well(t, u, 0.07, 48, c=2.3e6, offsets=True))
    assert result.constants["D"].value == pytest.approx(2.2, rel=0.02) and result.rms < 0.022


def test_a_measured_start_does_not_absorb_the_signal():
    """A board whose middle sensor is a little off, which a wild start could explain."""
    x, t = np.repeat([5.7e-3, 11.2e-3, 17.2e-3], 300), np.tile(np.linspace(1, 1200, 300), 3)
    u = 290 + 600 * erfc(x / np.sqrt(4 * 2.5e-7 * t)) + noise(900, 0.3)
    data = {"x": np.where(x == 11.2e-3, 11.4e-3, x), "t": t, "u": u}
    result = explorer.recover(
        explorer.make_survey(D="constant", sigma=0, experiment=[{"data": data}])
    )
    assert result.constants["D"].value == pytest.approx(2.5e-7, rel=0.25)
    assert result.fields["initial1"](np.linspace(6e-3, 17e-3, 30)) == pytest.approx(290, abs=30)


def test_a_measured_start_keeps_a_small_bleached_spot():
    fine = (np.arange(120) + 0.5) / 4
    start = 1 - 0.65 / (1 + np.exp(2 * (np.hypot(fine[:, None] - 14.5, fine - 16) - 3)))
    waves = (np.pi * np.arange(120) / 30) ** 2
    times = 0.5 * np.arange(20)
    film = [idctn(dctn(start) * np.exp(-1.5 * t * (waves[:, None] + waves))) for t in times]
    u = np.reshape(film, (20, 30, 4, 30, 4)).mean(axis=(2, 4)).ravel()
    t, x, y = np.meshgrid(times, *[np.arange(30) + 0.5] * 2, indexing="ij")
    data = {"x": x.ravel(), "y": y.ravel(), "t": t.ravel(), "u": u + noise(len(u), 0.02)}
    experiment = {"data": data, "boundary": "no-flux"}
    result = explorer.recover(
        explorer.make_survey(domain=[0, 30, 0, 30], D="constant", sigma=0, experiment=[experiment])
    )
    assert result.constants["D"].value == pytest.approx(1.5, rel=0.05)
    assert result.fields["initial1"]([[14.5, 16]]) == pytest.approx(0.35, abs=0.06)


def test_a_new_suspect_takes_a_few_lines(monkeypatch):
    def hum(fit):
        wave = fit.column(lambda part: np.sin(2 * np.pi * part.times[part.frame]))
        yield Flaw(
            columns=wave,
            largest=0.1,
            describe=lambda sizes: Description(text=f"a daily wave of {sizes[0]:.2f}"),
        )

    monkeypatch.setitem(SUSPECTS, "hum", hum)
    t = np.linspace(0.02, 5, 200)
    u = -500 * theis(t, 30) + 0.05 * np.sin(2 * np.pi * t) + noise(200, 0.003)
    best = explorer.recover(one_well(t, u, 30, -500)).alternatives[0]
    assert best.text == "a daily wave of 0.05"
    assert best.constants["D"].value == pytest.approx(100, rel=3e-3)


def test_alternatives_reach_the_report_and_a_saved_run(tmp_path, monkeypatch):
    result = fitted("lag")
    explorer.save(result, tmp_path / "lag.run")
    monkeypatch.setattr("explorer.pipeline.judging.Judge.yardstick", None)  # no further fit
    reopened = explorer.load_run(tmp_path / "lag.run")
    assert reopened.summary()["alternatives"] == result.summary()["alternatives"] != []
    assert reopened.summary()["constants"] == result.summary()["constants"]
    explorer.save(reopened, tmp_path / "lag.html")
    assert f"<td>{result.alternatives[0].text}</td>" in (tmp_path / "lag.html").read_text("utf-8")
    monkeypatch.undo()
    assert reopened.alternatives[0].survey.lag == "fit"


def test_a_field_is_not_good_beside_a_flaw_that_moves_it():
    survey = replace(explorer.load_survey(FITS / "seepage.toml"), D="field")
    result = explorer.recover(survey)
    error = np.abs(result.D(np.linspace(*survey.points[[0, -1], 0], 20)) / 0.04 - 1)
    assert error.mean() > 0.1 and result.verdicts["D"].level != "good"


@pytest.mark.parametrize(
    ("example", "start"), [("elliptic-1d", {"penalty": "tv"}), ("inclusion-2d", {})]
)
@pytest.mark.slow
def test_each_click_on_a_remedy_does_better(example, start):
    settings = dict(start)
    errors = []
    while len(errors) < 3:
        result = explorer.recover(example, **settings)
        verdict = result.verdicts["D"]
        assert verdict.estimate > result.error_D / 1.3
        errors.append(result.error_D)
        if not verdict["try"]:
            break
        settings |= verdict["try"]
    assert len(errors) == 2 and errors[1] < 0.7 * errors[0]


@needs_data
def test_kaowool_has_the_size_of_its_data_sheet():
    result = measured("kaowool")
    assert 2.1e-7 < result.constants["D"].value < 3.1e-7 and "good" not in levels(result)


@needs_data
def test_niger_needs_a_barrier_however_it_is_thinned():
    whole, thinned = measured("niger-no-barrier"), measured("niger-no-barrier-thinned")
    for result in (whole, thinned):
        assert levels(result) == {"unreliable"} and "a barrier" in result.verdicts["D"].text
    assert thinned.constants["D"].std > 0.95 * whole.constants["D"].std


@needs_data
def test_schroth_is_offered_leakage():
    result = measured("schroth-confined")
    assert "good" not in levels(result) and "leakage" in result.verdicts["D"].text
    (leaky,) = (each for each in result.alternatives if each.suspect == "leakage")
    assert leaky.constants["D"].value == pytest.approx(15.6, rel=0.02)


@needs_data
def test_dawsonville_as_a_point_is_unreliable_with_all_its_readings():
    result = measured("dawsonville-point")
    assert result.outliers == [] and levels(result) == {"unreliable"}
    best = result.alternatives[0]
    assert best.suspect == "storage" and best.constants["D"].value == pytest.approx(41, rel=0.06)


@needs_data
def test_a_fit_that_gives_up_on_lauswiesen_is_no_rival():
    result = measured("lauswiesen")
    (flipped,) = (each for each in result.alternatives if each.suspect == "sign")
    assert flipped.log_bayes_factor < 0 and "opposite" not in result.verdicts["D"].text


@needs_data
def test_linz_finds_the_right_minimum():
    result = measured("linz-offset")
    assert result.constants["D"].value == pytest.approx(2.2, rel=0.03) and result.rms < 0.025


def test_an_alternative_whose_fit_is_too_dear_keeps_its_linear_estimate(monkeypatch):
    monkeypatch.setattr("explorer.pipeline.judging.WORK_OF_AN_ALTERNATIVE", 0)
    t = np.geomspace(0.003, 10, 40)
    u = -500 * (theis(t, 30) + theis(t, 600)) + noise(40, 0.01)
    result = explorer.recover(one_well(t, u, 30, -500))
    likeliest = result.alternatives[0]
    assert "a barrier" in likeliest.text and "good" not in levels(result)
    assert likeliest.constants.keys() == {"D", "c"} and likeliest.survey.parameters
