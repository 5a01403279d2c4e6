"""After any sequence, all that is shown or sent belongs to its caption, and nothing is lost."""

import io
from contextlib import suppress
from urllib.parse import parse_qsl

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from explorer.app.teaching.lessons import built_in_lessons
from explorer.fem.fields.bumps import Bump, WithBumps
from explorer.fem.fields.formulas import Formula
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import Choice, Knob
from tests.app.test_sequences import CORRECTED, RENAMED, SURVEY_FILE, TABLE
from tests.helpers.pages import Page, on_show

SETTINGS = [{"noise": 3e-3}, {"noise": 1e-3}, {"seed": 1}, {"alpha1": 1e-6}, {"h": 1 / 20}]
SETTINGS += [{"method": "joint"}, {"method": "two-step"}]
EXAMPLES = ["elliptic-1d", "slug-test", "heated-rod"]
VIEWS = ["recovery", "study-h", "prediction", "by-hand", "export", "survey", "problem"]
QUICK_TOPICS = [name for name, topic in TOPICS.items() if not topic.on_demand]
TYPED = {"places": ["3", "x?", ""], "times": ["1, 2", "0:3:5", "abc"], "experiment": ["1", "9"]}


def controls(page):
    """But for the boxes beside the sliders. A warm start moves a chosen α a little."""
    side = page.widgets(page.explorer._side)
    return {
        each.label: each.value if isinstance(each.value, float) else str(each.value)
        for each in side
        if not (hasattr(each, "clicks") or each.label.startswith("Type "))
    }


def typed_in(page):
    """By file, also for those that are gone."""
    form = page.view.form.draft.forms[""]
    return [each.typed for each in (*form.experiments, *form.shelved)]


def caption_of(page):
    """What the browser writes under a plot that it downloads."""
    return page.view._grid._model.tags[0]


def asked_in(query):
    return {key: text for key, text in parse_qsl(query) if key.startswith("ask-")}


def assert_alike(shown, fresh):
    assert shown.keys() == fresh.keys()
    for title, series in shown.items():
        if title == "Settings tried":  # a fresh page has tried only the present ones
            series = [each[-len(other) :] for each, other in zip(series, fresh[title], strict=True)]
        for own, other in zip(series, fresh[title], strict=True):
            size = np.nanmax(np.abs(other), initial=0)
            np.testing.assert_allclose(own, other, atol=0.03 * size + 2e-3, err_msg=title)


class Visit(RuleBasedStateMachine):
    def __init__(self, query="example=elliptic-1d"):
        super().__init__()
        self.page = Page(f"{query}&seeds=1")
        self.history = [self.page.query]
        self.future = []
        self.typed = {}
        self.asked = {}  # by example
        self.last_captions = {}  # by view, from when its plots were not dimmed

    def teardown(self):
        self.page.state.close()

    def _done(self):
        if self.page.settle().query != self.history[-1]:
            self.history.append(self.page.query)
            self.future = []
        self.asked[self._example] = asked_in(self.page.query)

    @property
    def _example(self):
        source = self.page.state.source
        return source if isinstance(source, str) else "elliptic-1d"  # the only one that is edited

    @rule(change=st.sampled_from(SETTINGS))
    def change(self, change):
        self.page.state.change(**change)
        self._done()

    @rule(first=st.sampled_from(SETTINGS), second=st.sampled_from(SETTINGS))
    def change_from_code(self, first, second):
        self.page.app.param.update(first | second)
        assert self.page.app.result is None or not self.page.state.solving
        self._done()
        assert (first | second).items() <= vars(self.page.state.settings).items()

    @rule(name=st.sampled_from(EXAMPLES), from_code=st.booleans())
    def open(self, name, from_code=False):
        if from_code:
            self.page.app.example = name
        else:
            self.page.state.open(name)
        assert asked_in(self.page.settle().query) == self.asked.get(name, {})
        self._done()

    @rule(view=st.sampled_from(VIEWS) | st.sampled_from(QUICK_TOPICS))
    def look(self, view):
        self.page.state.view = view
        self._done()

    @precondition(lambda self: getattr(self.page.view, "_questions", None))
    @rule(number=st.integers(0, 3), variant=st.integers(0, 2))
    def answer(self, number, variant):
        """Types into one of the boxes of the topic's questions, or chooses from its list."""
        if asked := [*self.page.view._questions.asked.items()]:
            key, question = asked[number % len(asked)]
            if isinstance(question, Knob):
                self.page.set(f"Type {question.label}", f"{question.value_at(variant / 3):.3g}")
            else:
                texts = [*question.options] if isinstance(question, Choice) else TYPED[key]
                self.page.set(question.label, texts[variant % len(texts)])
            self._done()

    @rule(name=st.sampled_from(["division", "elimination"]), number=st.integers(1, 2))
    def learn(self, name, number):
        self.page.state.go_to_step(built_in_lessons()[name], number)
        self._done()

    @precondition(lambda self: self.page.state.source == "elliptic-1d")
    @rule(height=st.sampled_from([0.5, -9.0]))  # the second makes D negative, and fails
    def drag(self, height):
        for x, goes_on in ((0.3, True), (0.6, False)):
            bumps = WithBumps(Formula("2"), (Bump((x,), 0.2, height),))
            self.page.state.drag("D", bumps, goes_on)
            self.page.settle()
        self._done()

    @precondition(lambda self: self.page.state.can_undo)
    @rule()
    def undo(self):
        noise = self.page.state.settings.noise
        self.page.state.undo()
        self._done()
        assert self.page.state.settings.noise == noise

    @rule(file=st.sampled_from([TABLE, CORRECTED, RENAMED, SURVEY_FILE]))
    def drop(self, file):
        self.page.drop(file, zone="export")
        self._done()

    @rule(name=st.sampled_from(["rod.csv", "rod (1).csv", "other.toml"]))
    def remove(self, name):
        self.look("survey")
        with suppress(StopIteration):
            self.page.press(f"Remove {name}")

    @rule(sensor=st.sampled_from(["T1", "T2"]), text=st.sampled_from(["2", "7,5", "x?"]))
    def type(self, sensor, text):
        self.look("survey")
        if self.page.view.form.draft.file is None:
            with suppress(StopIteration):
                self.page.set(sensor, text)
                self.typed[sensor] = text

    @precondition(lambda self: len(self.history) > 1)
    @rule()
    def back(self):
        self.future.append(self.history.pop())
        self._return()

    @precondition(lambda self: self.future)
    @rule()
    def forward(self):
        self.history.append(self.future.pop())
        self._return()

    def _return(self):
        self.page.go(self.history[-1])
        assert self.page.settle().query == self.history[-1]
        self._done()

    @invariant()
    def all_is_in_order(self):
        self.the_parameters_show_the_state()
        self.a_caption_is_that_of_its_plots()
        self.a_download_is_named_after_its_contents()
        self.a_prediction_is_that_of_the_experiment_on_show()
        self.a_fresh_page_shows_the_same()

    def the_parameters_show_the_state(self):
        app, state = self.page.app, self.page.state
        assert vars(state.settings).items() <= app.param.values().items()
        assert app.example == (state.source if isinstance(state.source, str) else None)
        assert app.result is (state.result if state.current else None)

    def a_caption_is_that_of_its_plots(self):
        page, state = self.page, self.page.state
        if not getattr(getattr(page.view, "_grid", None), "plots", None):
            return
        if on_show(page) is None:
            assert caption_of(page) == self.last_captions.get(state.view, caption_of(page))
            return
        self.last_captions[state.view] = caption = caption_of(page)
        if state.view == "paper-comparison":  # it runs the paper's example, whichever is open
            assert caption.startswith("elliptic-2d: δ = 0.02")
        elif state.view == "non-uniqueness":  # likewise, a problem of its own
            assert caption == "two media with one u"
        elif state.view == "stability" and isinstance(state.source, str):  # no δ changes it
            assert caption.startswith(state.source)
        elif isinstance(state.source, str):
            assert caption.startswith(state.source)
            noise = dict(parse_qsl(page.query)).get("noise")
            assert not noise or f"δ = {noise}" in caption or TOPICS[state.view].on_demand

    def a_download_is_named_after_its_contents(self):
        page = self.page
        with suppress(StopIteration):
            if page.widget("Download the table").disabled:
                return
            ((name, _),) = page.downloaded("Download the table")
            facts = dict(each.split("=", 1) for each in name[:-4].split("_") if "=" in each)
            assert on_show(page) is not None or not page.view._grid.plots
            assert "noise" not in facts or f"δ = {facts['noise']}" in caption_of(page)

    def a_prediction_is_that_of_the_experiment_on_show(self):
        page, state = self.page, self.page.state
        if state.view != "prediction" or not on_show(page) or state.answers.get("experiment"):
            return
        ((_, content),) = page.downloaded("Download the table")
        table = pd.read_csv(io.BytesIO(content)).rename(columns=lambda name: name.split()[0])
        row = table.iloc[-1]
        place = [row[axis] for axis in "xyz" if axis in row]
        place = place if any(place) else "well"  # that of the slug test
        time = None if np.isnan(row.get("t", np.nan)) else row.t
        expected = state.result.predict([place], time, state.experiment + 1)
        assert row.u == pytest.approx(expected.u[0], rel=0.02, abs=2 * row["std"])

    def a_fresh_page_shows_the_same(self):
        page = self.page
        fresh = page.reloaded()
        try:
            assert fresh.query == page.query and fresh.state.current == page.state.current
            if page.state.current:
                assert controls(fresh) == pytest.approx(controls(page), abs=0.1)
            if shown := on_show(page):
                assert page.state.current
                assert_alike(shown, on_show(fresh))
            if self.typed:
                kept = typed_in(fresh.look("survey"))
                assert all(any(e.get(k) == text for e in kept) for k, text in self.typed.items())
        finally:
            fresh.state.close()


TestVisit = Visit.TestCase
TestVisit.settings = settings(
    max_examples=3,
    stateful_step_count=12,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


def walk(query, *steps):
    """Makes a visit of these steps, each the name of a rule and its arguments."""
    visit = Visit(query)
    try:
        visit.all_is_in_order()
        for name, *arguments in steps:
            getattr(visit, name)(*arguments)
            visit.all_is_in_order()
    finally:
        visit.teardown()
    return visit.page


def test_a_prediction_is_of_the_well_on_show():
    assert on_show(walk("example=aquifer&view=prediction&experiment=5"))


def test_answers_and_their_plots_stay_with_their_source():
    steps = ("answer", 0, 0), ("answer", 1, 0), ("open", "slug-test"), ("open", "heated-rod")
    assert len(asked_in(walk("example=heated-rod&view=prediction", *steps).query)) == 2


def test_a_refused_answer_takes_the_last_table_away():
    page = walk("example=heated-rod&view=prediction", ("answer", 1, 0), ("answer", 1, 2))
    assert not on_show(page) and "<table" not in page.view._findings.object
    assert "abc" in page.view._words.object


def test_a_fit_by_hand_does_not_carry_over():
    walk("example=heated-rod&view=by-hand", ("answer", 0, 1), ("open", "slug-test", True))


def test_an_out_of_date_study_keeps_the_caption_of_its_curve():
    page = walk("example=elliptic-1d&noise=0.002&view=study-h", ("change", {"noise": 0.02}))
    assert on_show(page) is None and "δ = 0.002" in caption_of(page)


@pytest.mark.slow
def test_the_papers_race_is_not_named_after_the_open_example():
    assert on_show(walk("example=heated-rod&view=paper-comparison"))


@pytest.mark.audit
@pytest.mark.browser  # it needs none, but is as slow as the walks that do
@pytest.mark.parametrize("name", TOPICS)
def test_every_topic_follows_its_questions_the_code_and_the_source(name):
    topic = TOPICS[name]
    method = f"&method={topic.method}" * bool(topic.method)
    steps = [("answer", number, 1) for number in range(2)] * (name in ("prediction", "by-hand"))
    steps += [("change_from_code", {"noise": 3e-3}, {"seed": 1}), ("open", "slug-test"), ("back",)]
    walk(f"example={topic.example}{method}&view={name}", *steps)
