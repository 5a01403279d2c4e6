"""Every address and every lesson's controls, with the whole page as plain objects."""

import re

import pytest

import explorer
from explorer.app.address import PAGES, apply_query
from explorer.app.controls import Controls
from explorer.app.kit import Kit
from explorer.app.screen import PLACE_OF, PLACES
from explorer.app.teaching.lessons import built_in_lessons
from explorer.app.views.topics import TopicsView
from explorer.pipeline.examples import EXAMPLES
from explorer.plots.standard import result_plots
from explorer.plots.topics import TOPICS
from tests.app.test_app_state import Desk

RELEASED_VIEWS = """recovery intermediates iterates time functionals uncertainty methods pinned
paper-comparison choose-alpha1 choose-alpha2 study-noise study-alpha1 study-alpha2 study-h study-H
study-tau study-map-h study-map-H stability bounds-noise bounds-h bounds-H bounds-alpha1
bounds-alpha2 non-uniqueness division problem data export learn"""
# What a question asks the student to move, and the control that it needs.
ASKED = {
    r"(Raise|Lower|Move|must) δ": "noise",
    r"(Raise|Lower|Move|Find the) α1": "alpha1",
    r"Move α2": "alpha2",
    r"coarsen h|to h =": "h",
    r"Set τ": "tau",
    r"move T2": "T2",
    r"seeds\.": "seed",
}


def test_every_released_view_has_one_of_five_places():
    assert len(PLACES) == 5 and set(RELEASED_VIEWS.split()) <= PLACE_OF.keys() == {*PAGES, *TOPICS}


@pytest.mark.parametrize("source", ["heated-rod", "measured"])
def test_one_click_makes_any_topic_apply(source):
    data = explorer.recover("elliptic-1d").observed if source == "measured" else source
    desk = Desk()
    view = TopicsView(desk.state, Kit(desk.host), tuple(TOPICS))
    for name, topic in TOPICS.items():
        desk.state.open(data, method=None)
        if topic.obstacle(desk.settle().result):
            desk.state.view = name
            view.refresh()
            assert view._offer.visible, name
            view._make_it_apply()
            assert topic.obstacle(desk.settle().result) is None, name


@pytest.mark.parametrize("name", built_in_lessons())
def test_every_question_can_be_answered_with_the_controls_on_screen(name):
    desk = Desk()
    controls = Controls(desk.state, Kit(desk.host))
    for number, step in enumerate(built_in_lessons()[name].steps, start=1):
        apply_query(desk.state, {"lesson": name, "step": str(number)})
        desk.settle()
        shown = {key for key, row in controls._rows.items() if row.visible}
        asked = {key for words, key in ASKED.items() if re.search(words, step.question)}
        assert shown == set(step.controls) >= asked and 1 <= len(step.plots) <= 2 and step.headline
        assert asked <= step.sliders.keys()  # for the offline page
        for option, values in step.sliders.items():
            assert option in shown or option.startswith("ask-")
            if option not in controls._sliders:
                continue
            slider = controls._sliders[option]
            places = [slider._place_of(each) for each in values]
            assert (
                slider.widget.start - 1e-9 <= min(places) <= max(places) <= slider.widget.end + 1e-9
            )


def test_lowering_alpha1_in_its_lesson_goes_past_the_least_error():
    step = built_in_lessons()["regularisation"].steps[0]
    options = step.settings.chosen()
    errors = [
        explorer.recover(step.source, **options | {"alpha1": a}).error_D
        for a in step.sliders["alpha1"]
    ]
    assert min(errors[0], errors[-1]) > 3 * min(errors)


def test_the_draggable_bumps_are_the_example_s_own():
    example = EXAMPLES["bumps-2d"]
    points = example.problem.domain.mesh(1 / 20).points
    for name, field in example.bumps.items():
        assert field(points) == pytest.approx(getattr(example.problem, name)(points), rel=1e-5)


def test_a_nearly_constant_field_does_not_get_the_whole_colour_range():
    result = explorer.recover(
        explorer.Problem(D="2 + x", sigma="1 + 0.001*x", f1=1, f2=10), h=1 / 12
    )
    low, high = next(p for p in result_plots(result)[0] if p.title == "True σ").limits
    assert low < 0.91 and high > 1.09


def test_settings_tried_on_measured_data_are_in_one_unit_for_every_method():
    desk = Desk()
    desk.state.open(explorer.recover("elliptic-1d", noise=1e-2).observed)
    for method in ("coupled", "joint"):
        desk.settle().change(method=method)
    assert [rms for (rms,) in desk.settle().trail] == pytest.approx([0.0125] * 3, rel=0.1)
