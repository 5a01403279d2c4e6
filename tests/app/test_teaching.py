import tomllib
from dataclasses import replace

import numpy as np
import pytest

import explorer
from explorer.app.teaching.challenge import Attempt, make_challenge, score
from explorer.app.teaching.checking import false_claims
from explorer.app.teaching.lessons import BUILT_IN, built_in_lessons, find_lesson, load_lesson
from explorer.app.teaching.mathematics import as_html
from explorer.cli import main
from explorer.pipeline.plan import settings_for
from explorer.pipeline.session import Session
from explorer.plots.canvas import Canvas
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import Context
from explorer.support.files import Upload
from explorer.tikhonov.recovery import finish
from tests.helpers.folders import DATA
from tests.helpers.looks import RAW_NAME
from tests.helpers.pages import Page

OWN = 'version = 1\ntitle = "Mine"\n[[step]]\nexample = "elliptic-1d"\n'


@pytest.mark.parametrize("name", built_in_lessons())
def test_every_claim_of_a_lesson_holds(name):
    lesson = built_in_lessons()[name]
    assert all(step.text and step.question and step.answer and step.claims for step in lesson.steps)
    assert false_claims(lesson) == []


def test_a_false_claim_is_found():
    lesson = load_lesson(
        Upload(
            "a.toml", (OWN + 'claims = [{ quantity = "error_D", above = 0.5 }]').encode("utf-16")
        )
    )
    (found,) = false_claims(lesson)
    assert found.startswith("Step 1: error_D is 0.00")


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ('view = "nowhere"', "step 1: There is no view"),
        ("settings = { noise = 7 }", "step 1: noise is '7'"),
        ("settings = 7", "not a table"),
        ('txt = "a"', "Did you mean text"),
        ("slider = { noise = 1 }", "A slider is a setting"),
        (
            'problem = { D = { file = "a.png" }, sigma = 1, f1 = 1, f2 = 2 }',
            "was not uploaded with it",
        ),
        ('controls = ["alpha"]', "There is no control 'alpha'"),
        ('plots = "True D"', "not a list of names"),
        ('headline = "e"', "There is no headline"),
        ("text = ", "line 5|end of document"),
    ],
)
def test_a_faulty_lesson_is_explained(more, said):
    with pytest.raises(explorer.InputError, match=said):
        load_lesson(Upload("a.toml", (OWN + more).encode()))


def test_a_challenge_is_the_same_for_everyone_and_rewards_good_weights():
    challenge = make_challenge("1d-7")
    assert (
        challenge.problem.D == make_challenge("1d-7").problem.D != make_challenge("1d-8").problem.D
    )
    untuned = finish(score(Attempt(challenge, challenge.start), Session()))
    best = untuned.rivals["best"].settings
    tuned = finish(score(Attempt(challenge, best), Session()))
    coarse = finish(score(Attempt(challenge, best.changed(h=1 / 4, H=1 / 4)), Session()))
    assert untuned.points < 50 and coarse.points < 50 and tuned.points >= 97
    assert coarse.rivals["best"].error_D == pytest.approx(tuned.rivals["best"].error_D, rel=0.01)
    assert (
        untuned.rivals["best"].error_D
        <= untuned.rivals["automatic"].error_D
        < 1.5 * untuned.rivals["best"].error_D
    )


def last_frame(topic, source, hints=True, **options):
    session = Session()
    result = finish(session.run(source, settings_for(source, options)))
    context = Context(session, source, result, Canvas(result.domain), seeds=1, hints=hints)
    return [frame for frame in TOPICS[topic].frames(context) if frame][-1]


@pytest.mark.parametrize("topic", ["choose-alpha1", "choose-alpha2", "study-alpha2"])
@pytest.mark.parametrize("source", ["elliptic-1d", "parabolic-1d"])
def test_a_sweep_brackets_the_best_weight(source, topic):
    errors = last_frame(topic, source).plots[0].series[1].y
    assert min(errors[0], errors[-1]) > 1.1 * errors.min()


@pytest.mark.parametrize("name", ["1d-1", "1d-2", "1d-3"])
def test_the_corner_of_a_challenge_s_l_curve_is_a_good_weight(name):
    challenge = make_challenge(name)
    data = explorer.recover(challenge.problem, **challenge.start.chosen()).observed
    start = challenge.start.changed(noise=None, seed=None).chosen()
    picks = last_frame("choose-alpha1", data, hints=False, **start).picks[0]
    picks = sorted(picks, key=lambda pick: pick.settings.alpha1)
    steps = np.diff(np.log([(pick.x, pick.y) for pick in picks]), axis=0)
    corner = picks[1 + np.diff(np.arctan2(steps[:, 1], steps[:, 0])).argmax()].settings.alpha1
    outcome = finish(score(Attempt(challenge, challenge.start.changed(alpha1=corner)), Session()))
    assert outcome.yours.error_D < 2 * outcome.rivals["best"].error_D


def test_a_proven_rate_lies_above_the_errors_and_a_map_marks_two_points():
    for chart in last_frame("study-noise", "elliptic-1d").plots:
        assert (chart.series[-1].y > chart.series[0].top).all()
    (plot,) = last_frame("study-map-h", "elliptic-1d", alpha1=1e-7, h=1 / 32).plots
    best, now = plot.series
    assert plot.image[int(best.y[0]), int(best.x[0])] == np.nanmin(plot.image)
    labels = [
        dict(ticks)[round(at[0])] for ticks, at in zip(plot.ticks, (now.x, now.y), strict=True)
    ]
    assert labels == ["1e-7", "1/32"]


@pytest.mark.parametrize("name", [name for name in TOPICS if name != "paper-comparison"])
def test_every_topic_gives_plots_with_data(name):
    source = (
        "elliptic-1d"
        if name == "division"
        else replace(explorer.examples()["parabolic-1d"], reference_h=1 / 300, time_step=0.01)
    )
    if TOPICS[name].of_surveys:
        source = TOPICS[name].example
    session, options = Session(), {"method": TOPICS[name].method}
    result = finish(session.run(source, settings_for(source, options)))
    assert TOPICS[name].obstacle(result) is None
    context = Context(session, source, result, Canvas(result.domain), seeds=1, most_nodes=100)
    last = [frame for frame in TOPICS[name].frames(context) if frame][-1]
    assert last.done == 1 and "failed" not in last.text
    for plot in last.plots:
        assert (plot.x_label and plot.y_label) or all(plot.ticks)
        assert not RAW_NAME.search(" ".join([plot.title, *(s.label for s in plot.series)]))
        assert (
            plot.image if hasattr(plot, "image") else max((each.y for each in plot.series), key=len)
        ).size > (plot.title != "Settings tried")


@pytest.mark.parametrize("version", [1, 2, 4, 5])
def test_a_lesson_of_each_format_version_opens(version):
    path = DATA / f"lesson-version-{version}.toml"
    stored, lesson = tomllib.loads(path.read_text(encoding="utf-8")), load_lesson(path)
    assert lesson.title == stored["title"] and len(lesson.steps) == len(stored["step"])
    for step, table in zip(lesson.steps, stored["step"], strict=True):
        assert step.question == table.get("question", "") and len(step.claims) == len(
            table["claims"]
        )
    assert false_claims(lesson) == []


def test_a_copy_does_not_overwrite_an_edited_lesson(tmp_path):
    out = tmp_path / "mine.toml"
    assert [main(["lesson", "mesh", "--out", str(out)]) for _ in range(2)] == [0, 0]
    out.write_text("edited", encoding="utf-8")
    assert main(["lesson", "mesh", "--out", str(out)]) == 2
    assert out.read_text(encoding="utf-8") == "edited"


def test_every_lesson_is_on_one_track_and_old_names_and_numbers_still_lead_to_theirs():
    assert len(built_in_lessons()) == len([*BUILT_IN.glob("*.toml")])
    assert find_lesson("snapshots") is find_lesson("12") is find_lesson("time") is find_lesson("7")
    assert find_lesson("boundary") is find_lesson("14") is find_lesson("subdomain")
    page = Page("lesson=snapshots&step=2")
    assert "lesson=time&step=5" in page.query


def test_a_formula_is_typeset_only_in_lessons_that_know_formulas():
    step = "text = 'From $a^2$ to $5 <b>'"
    old, new = (
        as_html(load_lesson(Upload("a.toml", (start + step).encode())).steps[0].text)
        for start in (OWN, OWN.replace("version = 1", "version = 5"))
    )
    assert old == "From $a^2$ to $5 &lt;b&gt;"
    assert new.count('role="math"') == 1 and new.endswith(" to $5 &lt;b&gt;")
    with pytest.raises(explorer.InputError, match=r"step 1: The formula .* cannot be typeset"):
        load_lesson(Upload("a.toml", (OWN[12:] + r"text = '$\nosuch{x}$'").encode()))


def test_a_lesson_with_a_misspelt_plot_is_not_served(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(OWN + 'plots = ["Recoverd D"]', encoding="utf-8")
    assert main(["serve", "--no-browser", "--lessons", "a.toml"]) == 2
    assert "There is no plot 'Recoverd D'" in capsys.readouterr().err
