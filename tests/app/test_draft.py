"""The Data page's survey, as plain objects."""

import pytest

import explorer
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import FILES, LONG, PAIR, WIDE
from explorer.app.form.procedures import survey_of
from explorer.app.form.typed import point_of, position_of
from explorer.support.files import Upload
from explorer.survey.parsing import survey_fingerprint
from tests.helpers.folders import SAMPLES

SURVEYS = SAMPLES / "surveys"


def uploads(*patterns):
    paths = [path for pattern in patterns for path in sorted(SURVEYS.glob(pattern))]
    return [Upload(path.name, path.read_bytes()) for path in paths]


def drafted(files):
    (draft := SurveyDraft()).take(files)
    return draft


def test_the_layout_of_each_table_is_recognised():
    long = Upload("plate.csv", b"x,y,u\n0,0,1\n1,0,2\n0,1,3\n1,1,5\n")
    draft = drafted([long, *uploads("rod-logger.csv", "borehole*")])
    assert [(each.layout, each.is_steady) for each in draft.experiments] == [
        (LONG, True),
        (WIDE, False),
        (FILES, False),
    ]
    assert list(draft.experiments[2].entry["sensors"].values()) == [200, 30, 90]  # from the names


def test_it_asks_for_positions_and_keeps_them_when_more_files_arrive():
    draft = drafted(files := uploads("rod-logger.csv"))
    with pytest.raises(explorer.InputError, match="has a position yet"):
        survey_of(draft)
    draft.experiments[0].entry["sensors"] |= {"T1": 1, "T2": 4, "T5": 13}
    draft.take([*files, Upload("notes.csv", b"t,a,b\n0,1,2\n1,2,3\n")])
    draft.take(files)
    survey = survey_of(draft)
    assert survey.points.ravel().tolist() == [1, 4, 13] and survey.ambient == "fit"


def test_a_survey_file_waits_for_its_tables_and_is_then_unchanged():
    draft = SurveyDraft()
    draft.take(files := uploads("pumping.toml"))
    with pytest.raises(explorer.InputError, match=r"borehole-30m\.csv.*Upload that file too"):
        survey_of(draft)
    draft.take([*files, *uploads("borehole*")])
    expected = explorer.load_survey(SURVEYS / "pumping.toml")
    assert survey_fingerprint(survey_of(draft)) == survey_fingerprint(expected)


def test_conditions_of_sides_that_are_gone_do_not_linger():
    draft = drafted(uploads("borehole*"))
    (experiment,) = draft.experiments
    assert draft.sides(experiment) == ["left", "right"]
    experiment.set_condition("left", "no-flux")
    for name, place in experiment.entry["sensors"].items():
        experiment.entry["sensors"][name] = point_of(f"{place}, 0")
    draft.keys["domain"] = "plane"
    assert draft.sides(experiment) == [] and not survey_of(draft).domain.bounded


def test_a_pair_falls_apart_into_two_experiments_and_back():
    draft = drafted(uploads("../steady.csv"))
    (first,) = draft.experiments
    first.entry |= {"f1": 1, "f2": 10}
    pair = survey_of(draft)
    assert first.layout == PAIR and pair.is_pair
    draft.set_layout(first, LONG)
    draft.take(draft.uploads)
    draft.keys.update({"sigma": "field", "ambient": 0})
    survey = survey_of(draft)
    assert [each.readings.column for each in survey.experiments] == ["u1", "u2"]
    found, expected = (explorer.recover(each, method="two-step") for each in (survey, pair))
    assert found.D(pair.points) == pytest.approx(expected.D(pair.points))
    draft.set_layout(first, PAIR)
    assert draft.experiments == [first] and survey_of(draft).is_pair


def test_electrodes_differences_and_a_baseline_are_stated_in_the_form():
    tables = {"now.csv": b"v,w,p\n1.5,0.7,1\n", "water.csv": b"v,w,p\n1.1,0.6,1\n"}
    draft = SurveyDraft()
    draft.take([Upload(name, content) for name, content in tables.items()])
    now = draft.experiments[0]
    now.entry["sensors"] = {"v": position_of("a minus b"), "w": position_of("0.5, 0.5 minus b")}
    now.bodies.append({"name": "a", "at": "left", "rate": 1.0})
    now.bodies.append({"name": "b", "at": [1.0, 0.5], "width": 0.2, "rate": -1.0})
    draft.keys.update({"domain": "0, 1, 0, 1", "sigma": 0})
    assert draft.sides(now) == ["right", "bottom", "top"]
    for side in draft.sides(now):
        now.set_condition(side, "no-flux")
    (now.entry["baseline"],) = draft.possible_baselines(now)
    (experiment,) = survey_of(draft).experiments
    assert [each.name for each in experiment.bodies] == ["a", "b"]
    assert experiment.readings.is_difference.all()
    assert experiment.readings.baseline.tolist() == [1.1, 0.6]
