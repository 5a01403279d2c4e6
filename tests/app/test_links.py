"""An edit travels in a link, and can be undone by itself. So does a challenge's score."""

from urllib.parse import parse_qsl, urlencode

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from explorer import InputError, examples
from explorer.app import links
from explorer.fem.fields.bumps import Stroke, WithBumps
from explorer.pipeline.problem import problem_to_dict
from explorer.pipeline.synthetic.variants import added, moved, nearest
from tests.helpers.pages import Page

JSON = st.recursive(
    st.integers(0, 2),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from("abc"), inner),
)


def elsewhere(page):
    """The problem that the page's link opens in another browser."""
    other = Page(page.query)
    assert not other.state.notice
    return problem_to_dict(other.state.source)


def paint(page, x):
    field = page.state.editable.D
    strokes = (*getattr(field, "strokes", ()), Stroke(((x,), (x + 0.1,)), 0.05, 4.0, "soft"))
    page.state.drag("D", WithBumps(getattr(field, "base", field), (), strokes), False)
    return page.settle()


def test_a_moved_sensor_and_four_added_ones_open_elsewhere():
    page = Page("example=aquifer")
    problem = page.state.editable
    held = nearest(problem, 0, problem.true_survey.points[0], 1)
    page.state.drag("experiment", moved(problem, held, np.array([510.0, 520])), False)
    for k in range(4):
        place = np.array([300.0 + 90 * k, 905])
        page.state.drag("experiment", added(page.state.editable, 0, "sensor", place), False)
    assert len(page.settle().query) < 1000
    assert elsewhere(page) == problem_to_dict(page.state.source) != problem_to_dict(problem)


@given(JSON, JSON)
def test_any_difference_comes_back(old, new):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(links, "_stored", lambda _: links.json.loads(links._text_of({"a": old})))
        patch.setattr(links, "problem_from_dict", lambda stored: stored)
        assert links.edited("", links._packed({"a": old}, {"a": new})) == {"a": new}


@pytest.mark.parametrize(
    "damage", [lambda e: e[:-3], lambda e: e[:9] + "A" + e[10:], lambda e: "é"]
)
def test_a_damaged_edit_is_named(damage):
    stored = problem_to_dict(examples()["aquifer"])
    text = links._packed(stored, stored | {"name": "mine"})
    assert links.edited("aquifer", text).name == "mine"
    with pytest.raises(InputError, match="edit is damaged or cut short"):
        links.edited("aquifer", damage(text))


def test_undo_takes_back_the_stroke_alone_and_works_after_back():
    page = paint(Page(), 0.2)
    one_stroke = page.query
    paint(page, 0.6).state.change(noise=5e-3)
    page.settle().state.undo()
    assert len(page.settle().state.source.D.strokes) == 1 and page.state.settings.noise == 5e-3
    page.go(one_stroke)
    page.settle().state.undo()
    assert page.settle().state.source == "elliptic-1d" and page.state.current


def test_a_score_is_there_after_a_reload():
    page = Page("challenge=1d-7&alpha1=1e-6")
    page.state.reveal()
    points = page.settle().state.attempt.points
    page.state.change(alpha1=1e-3)  # too late to count
    assert page.settle().reloaded().state.attempt.points == points
    damaged = dict(parse_qsl(page.query)) | {"score": "1d-7,1e-6"}
    assert "score is damaged" in Page(urlencode(damaged)).state.notice


def test_a_card_of_the_gallery_still_works_when_the_gallery_is_opened_again():
    """The browser shows the cards of the last visit until the server's answer is drawn."""
    page = paint(Page(), 0.2)
    painted = page.state.source
    card = page.look("examples").widget("own problem")
    page.press("Steady, 1-D (Example 5.1)").look("examples")
    assert page.widget("own problem") is card
    assert page.press("own problem").state.source is painted
