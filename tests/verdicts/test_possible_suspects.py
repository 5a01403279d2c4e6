"""A suspect has a size that can be, and says it in the survey's units."""

import re
from dataclasses import replace

import numpy as np
import pytest

import explorer
from explorer.verdicts.examination import Description, Flaw
from explorer.verdicts.suspects import SUSPECTS
from tests.helpers import closed_forms, flawed_surveys
from tests.verdicts.test_suspects import measured, needs_data, noise, one_well, theis

METRES = {"length": "m", "time": "s", "u": "m"}


def by_suspect(survey):
    return {each.suspect: each for each in explorer.recover(survey).alternatives}


def radii(result):
    surveys = (each.survey for each in result.alternatives if each.survey)
    return [wall.size for each in surveys for wall in each.geometry.walls]


def wide_well(distance, radius, **keys):
    t = np.geomspace(180, 3e4, 22) * (distance / 250) ** 2
    u = closed_forms.wide_well(t, 1.4e-3, 2e-5, radius, np.pi * radius**2, rate=0.014, r=distance)
    return one_well(t, u + noise(22, 0.005), distance, 0.014, **keys)


@needs_data
@pytest.mark.parametrize("name", ["fetter", "todd"])
def test_a_textbook_test_is_not_blamed_on_a_giant_well(name):
    assert 0 < max(radii(measured(name))) < 0.5


def test_a_point_gets_about_the_radius_that_holds_its_storage():
    best = explorer.recover(wide_well(250, 0.3)).alternatives[0]
    assert best.suspect == "storage"
    assert best.survey.geometry.walls[0].size == pytest.approx(0.3, rel=0.4)
    assert best.constants["storage_well1"].value == pytest.approx(np.pi * 0.3**2, rel=0.2)


def test_the_borehole_of_a_recovery_is_not_taken_for_the_well():
    t = np.geomspace(60, 1.1e4, 15)
    ended, begun = (
        closed_forms.wide_well(each, 0.013, 2e-4, 0.4, 0.5, rate=0.03, r=60)
        for each in (t, t + 14400)
    )
    experiment = {
        "data": {"t": t + 14400, "s": ended - begun + noise(15, 0.002)},
        "sensors": {"s": [60, 0]},
        "wells": [{"at": [0, 0], "rate": -0.03, "stop": 14400}],
        "initial": 0,
    }
    keys = {"D": "constant", "sigma": 0, "c": "constant"}
    result = explorer.recover(explorer.make_survey(domain="plane", experiment=experiment, **keys))
    assert 0 < max(radii(result)) < 1


def test_units_rule_out_a_well_as_wide_as_a_pond():
    assert by_suspect(wide_well(2500, 6))["storage"].log_bayes_factor > 3
    assert "storage" not in by_suspect(wide_well(2500, 6, units=METRES))


def test_no_sensor_is_put_outside_the_body():
    """At a tight end, a sensor's place hardly matters, so only a vast shift explains anything."""
    t = np.linspace(0.02, 1.5, 80)
    waves = np.arange(1, 40)[:, None]
    u = 1 + 2 * ((-1) ** waves * np.exp(-((np.pi * waves) ** 2) * 0.3 * t)).sum(axis=0)
    experiment = {
        "data": {"t": t, "s": u + 0.03 * np.sin(9 * t) + noise(80, 0.002)},
        "sensors": {"s": 1},
        "wells": [{"at": [0], "rate": 1e4, "stop": 1e-4}],
        "boundary": "no-flux",
        "initial": 0,
    }
    survey = explorer.make_survey(domain=[0, 1], D="constant", sigma=0, experiment=experiment)
    texts = " ".join(each.text for each in explorer.recover(survey).alternatives)
    shifts = re.findall(r"positions that are up to (\S+) off", texts)
    assert texts and all(float(each) <= 0.25 for each in shifts)


@pytest.mark.parametrize(("most", "is_offered"), [(0.1, True), (0.02, False)])
def test_a_linear_estimate_beyond_its_limits_is_not_offered(monkeypatch, most, is_offered):
    def hum(fit):
        yield Flaw(
            columns=fit.column(lambda part: np.sin(2 * np.pi * part.times[part.frame])),
            largest=0.1,
            describe=lambda sizes: Description(text="a daily wave"),
            limits=(-most, most),
        )

    monkeypatch.setitem(SUSPECTS, "hum", hum)
    t = np.linspace(0.02, 5, 200)
    u = -500 * theis(t, 30) + 0.05 * np.sin(2 * np.pi * t) + noise(200, 0.003)
    assert ("hum" in by_suspect(one_well(t, u, 30, -500))) == is_offered


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ("drift", r"\d K over the record"),
        ("position", r"\d cm off"),
        ("offsets", r"\d K$"),
        ("lag", r"\d min$"),
        ("flow", r"\d cm/min towards"),
        ("c", r"\d \S*J\S* that is given|\d \S*W\S* that is given"),
    ],
)
def test_a_size_carries_its_unit(flaw, words):
    cases = (flawed_surveys.case(seed, flaw) for seed in range(0, 200, 2))
    rod = next(e.survey for e in cases if "rod" in e.label and 100 < e.survey.reading_count < 999)
    units = {"length": "cm", "time": "min", "u": "degC", "rate": "W/cm^2"}
    assert re.search(words, by_suspect(replace(rod, units=units))[flaw].text)


def test_a_radius_and_a_distance_carry_their_unit():
    assert re.search(
        r"radius of \S+ m\)", by_suspect(wide_well(250, 0.3, units=METRES))["storage"].text
    )
    t = np.geomspace(0.003, 10, 40)
    u = -500 * (theis(t, 30) + theis(t, 600)) + noise(40, 0.01)
    barrier = by_suspect(one_well(t, u, 30, -500, units=METRES))["boundary"]
    assert barrier.text.endswith("distance of 300 m)")


def storativities(survey):
    return [each.constants["c"].value for each in explorer.recover(survey).alternatives]


@needs_data
def test_rushton_is_offered_no_storativity_over_one():
    survey = measured("rushton").observed
    assert max(storativities(survey)) > 1
    assert max(storativities(replace(survey, subject="groundwater")), default=0) <= 1


def test_a_dug_well_is_offered_no_storativity_over_one():
    """Its radius is given as that of the pump's pipe."""
    t = np.geomspace(2, 3000, 25)
    u = closed_forms.wide_well(t, 5e-4, 0.15, 1.0, 0.5, rate=0.008) + noise(25, 0.01)
    well = {"name": "w", "at": [0, 0], "radius": 0.1, "storage": "fit", "rate": 0.008}
    experiment = {"data": {"t": t, "s": u}, "sensors": {"s": "w"}, "wells": [well], "initial": 0}
    keys = {"D": "constant", "sigma": 0, "c": "constant"}
    survey = explorer.make_survey(domain="plane", experiment=experiment, **keys)
    assert max(storativities(survey)) > 1
    assert max(storativities(replace(survey, subject="groundwater")), default=0) <= 1
