"""The topics Predict and What else would fit, and the unit of an axis of time."""

import io

import numpy as np
import pandas as pd
import pytest

import explorer
from explorer import InputError
from explorer.pipeline.session import Session
from explorer.plots.canvas import Canvas
from explorer.plots.spec import Chart
from explorer.plots.standard import survey_plots
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import Context
from tests.helpers import closed_forms

DAYS = np.geomspace(1, 63, 20) / 86400


def frame_of(result, shown=0, topic="prediction", **answers):
    canvas = Canvas(result.domain)
    context = Context(Session(), result.observed, result, canvas, answers=answers, experiment=shown)
    return [*TOPICS[topic].frames(context)][-1]


def table_of(frame):
    return pd.read_csv(io.BytesIO(frame.table)).rename(columns=lambda name: name.split()[0])


def marks(frame, style):
    (set_up,) = (each for each in frame.plots if each.role == "set-up")
    own = (each for each in set_up.series if each.style == style)
    return [[x, y] for each in own for x, y in zip(each.x, each.y, strict=True)]


def pumped(well, sensors):
    noise = 1e-3 * np.random.default_rng(0).standard_normal(len(DAYS))
    data = {
        name: closed_forms.theis(np.subtract(at, well), DAYS, 500, 1e-4, -800) + noise
        for name, at in sensors.items()
    }
    wells = [{"at": well, "rate": -800}]
    return {"data": {"t": DAYS} | data, "sensors": sensors, "wells": wells, "initial": 0}


@pytest.fixture(scope="module")
def aquifer():
    return explorer.recover("aquifer")


@pytest.fixture(scope="module")
def brief():
    """Two pumping tests of 63 s, in a survey that counts in days."""
    experiments = [pumped([5, 1], {"a": [15, 1]}), pumped([0, 0], {"b": [0, 8], "c": [12, 0]})]
    units = {"length": "m", "time": "d", "u": "m"}
    keys = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant", "units": units}
    return explorer.recover(explorer.make_survey(**keys, experiment=experiments))


@pytest.mark.parametrize(("shown", "typed", "number"), [(4, "", 5), (4, "2", 2), (0, "well 3", 3)])
def test_one_experiment_is_drawn_computed_and_named(aquifer, shown, typed, number):
    frame = frame_of(aquifer, shown, experiment=typed)
    table = table_of(frame)
    np.testing.assert_allclose(table.u, aquifer.predict(table, experiment=number).u, rtol=1e-6)
    assert marks(frame, "star") == aquifer.survey.experiments[number - 1].wells.tolist()
    assert f"Well {number}" in frame.text


def test_the_default_places_are_the_experiments_own(brief):
    assert marks(frame_of(brief, 1), "rings") == [[0, 8], [12, 0]]


def test_a_new_experiment_is_drawn_as_it_is_described(brief):
    described = 'wells = [{ at = ["300 cm", 4], rate = "-1 L/s" }]'
    frame = frame_of(brief, experiment=described, times="1 h", places="20")
    assert marks(frame, "star") == [[3, 4]] and marks(frame, "squares") == []
    expected = closed_forms.theis([20, 0], 1 / 24, 500, 1e-4, -86.4)
    assert table_of(frame).u[0] == pytest.approx(expected, rel=0.01) and "new" in frame.text


@pytest.mark.parametrize(
    ("places", "times", "points", "days"),
    [
        ("200", "10 [d]", [[205, 1]], [10]),
        ("0.2 km; (3, 4)", "12 h, 36 h", [[205, 1], [3, 4]], [0.5, 1.5]),
        ("7,5 2,5", "0:48 [h]:3", [[7.5, 2.5]], [0, 1, 2]),
        ("300 cm, 4 [m]; 9,0", "1,2,5", [[3, 4], [9, 0]], [1, 2, 5]),
    ],
)
def test_places_and_times_are_read_as_the_form_reads_them(brief, places, times, points, days):
    table = table_of(frame_of(brief, places=places, times=times))
    assert table[["x", "y"]].drop_duplicates().to_numpy().tolist() == points
    np.testing.assert_allclose(table.t.unique(), days)


@pytest.mark.parametrize(
    ("box", "text", "words"),
    [
        ("places", "1,200", "1,200 may be one number or two. Type 1200 or 1.2 for one, or 1, 200"),
        ("places", "7,5", "Type 7.5 for one, or 7, 5 for two"),
        ("places", "30, 40 ft", "some numbers have no unit"),
        ("places", "1, 2, 3", "“1, 2, 3” does not have 2 coordinates. Type each place as x, y or"),
        ("places", "north", "“north” is not a number"),
        ("places", "3 h", "h cannot be converted to m"),
        ("places", "nan, 1", "not finite"),
        ("times", "7,5", "Type 7.5 for one"),
        ("times", "0:1,200:5", "1,200 may be"),
        ("times", "0:5", "not a first time, a last and a count"),
        ("times", "0:5:0", "whole number"),
        ("experiment", "3", "Type a number from 1 to 2"),
    ],
)
def test_an_error_names_its_box_and_quotes_what_was_typed(brief, box, text, words):
    with pytest.raises(InputError) as caught:
        frame_of(brief, **{box: text})
    message = str(caught.value)
    assert message.startswith(f"{box.capitalize()}: ") and words in message and "[" not in message


def test_a_steady_prediction_fills_its_row(aquifer):
    frame = frame_of(aquifer)
    assert sum(each.width for each in frame.plots) == frame.columns and frame.rows
    with pytest.raises(InputError, match="“200” does not have 2 coordinates"):
        frame_of(aquifer, places="200")


def test_the_papers_pair_has_a_plot_of_its_prediction():
    frame = frame_of(explorer.recover("elliptic-1d", method="joint"), places="0.2, 0.5")
    assert len(frame.plots) == frame.columns == 1 and table_of(frame).x.tolist() == [0.2, 0.5]


def test_draws_count_from_one(aquifer):
    film = frame_of(aquifer, topic="what-else").film
    assert [film.plots(k)[0].title for k in (0, 19)] == ["D, draw 1", "D, draw 20"]


def test_a_minute_is_plotted_in_seconds_and_exported_in_days(brief):
    frame = frame_of(brief)
    plots = [*survey_plots(brief, Canvas(brief.domain)), *frame.plots]
    charts = [each for each in plots if isinstance(each, Chart)]
    assert [each.x_label for each in charts] == ["time (s)"] * 4
    assert [max(e.x.max() for e in each.series) for each in charts] == pytest.approx([63] * 4)
    np.testing.assert_allclose(table_of(frame).t, DAYS, rtol=1e-6)
    assert brief.survey.labels.moment(0.25, np.array([0.25, 30])) == "t = 0.25 d"
