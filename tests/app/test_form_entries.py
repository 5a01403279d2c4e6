"""Nothing that was typed is lost, and the form does not silently differ from the open survey."""

from dataclasses import replace
from functools import partial

import pytest

from explorer.app.form.kinds import KINDS
from explorer.readers.surveys import survey_to_toml
from explorer.support.files import Upload
from explorer.survey.conditions import Storage
from explorer.survey.parsing import survey_fingerprint
from explorer.verdicts.suspects.bodies import with_wells
from tests.app.test_form import PUMPING, ROD, borehole, rod, well
from tests.app.test_form_wells import slug_share, slugged
from tests.helpers.folders import DATA
from tests.helpers.pages import FormPage, Page

FORM = Upload("form.zip", (DATA / "form-version-2.zip").read_bytes())
SOIL = "Soil"
UNITS = "Units of x, t, u, rate"


def entries(page):
    """What each box holds, in their order."""
    boxes = page.widgets(page.view.form.layout)
    return [(each.label, each.value) for each in boxes if not hasattr(each, "clicks")]


def labels(page):
    return [each.label for each in page.widgets()]


# Kinds of experiment


@pytest.mark.parametrize(
    ("kind", "facts"),
    [
        (None, {"D, diffusion": "an unknown field", "u at t = 0": "0"}),
        (SOIL, {"σ, cooling rate": "an unknown constant", UNITS: "", "Subject": "diffusion"}),
        (PUMPING, {"Domain": "", "Remove well 1": None, "Reading at rest": "fit"}),
        (PUMPING, {"Well 1 at": "", "Pumped rate": "800"}),
    ],
)
def test_what_was_typed_outlasts_every_other_kind(kind, facts):
    page = FormPage(kind, borehole("a.csv")).fill(facts).press(kind or ROD)
    before = entries(page)
    typed = [each for each in before if each[0] in facts]
    for other in KINDS.values():
        page.press(other.title)
    page = page.reloaded().press(kind or ROD)
    assert entries(page) == before and typed
    if kind is None:
        assert page.shown("u at t = 0") == "0" and page.view.form.draft.keys["D"] == "field"
    assert all(page.widget(label).value == "" for label, text in facts.items() if text == "")


def test_a_kind_does_not_hide_a_survey_files_form_for_good():
    page = FormPage(None, DATA / "survey-version-1.toml").look("survey")
    page.set("Name of the survey", "mine").press(ROD).set("Form for", "survey-version-1.toml")
    assert page.shown("Name of the survey") == "mine"


# Dropped forms


def test_a_dropped_form_replaces_another_only_if_the_user_says_so():
    page = well()
    before = entries(page)
    assert entries(page.drop(FORM)) == entries(page.reloaded()) == before
    assert entries(page.press("Keep my form")) == before
    assert "Replace my form" not in labels(page)
    assert page.drop(FORM).press("Replace my form").reloaded().shown("P1") == "60"


def test_a_dropped_form_asks_about_the_one_that_the_browser_has_kept():
    page = Page(vault=well().vault).drop(FORM)
    assert "Replace my form" in labels(page) and page.widget("Pumped rate").value == "800"


# Buttons


def test_buttons_that_have_not_changed_stay_the_same_widgets():
    page = well()
    kept = ["Remove a.csv", "Clear all from this browser", "Add a well or a point source"]
    before = [*map(page.widget, kept)]
    page.press(PUMPING).press("Add a well or a point source")
    assert [*map(page.widget, kept)] == before
    page.drop(borehole("b.csv", 9))
    assert [*map(page.widget, kept[:2])] == before[:2]


# A verdict's "Allow for …"


def opened(page):
    """Submits the form. The fit itself is of no interest."""
    page.state._solve = lambda *_: iter(())
    page.fitted()
    return page.state.source


def allow_for(page, survey):
    page.state.open(survey)
    return page.look("survey")


def reloaded(page):
    again = FormPage(vault=page.vault)
    again.state._solve = page.state._solve
    again.go(page.query)
    return again.settle()


def says_it_differs(page):
    return page.view._difference.visible


def with_each(survey, **changes):
    return replace(survey, experiments=tuple(replace(e, **changes) for e in survey.experiments))


def with_a_storing_side(survey):
    boundary = {**survey.experiments[0].boundary, "right": Storage("fit")}
    return with_each(survey, boundary=boundary)


def with_unknown_walls(survey):
    return with_wells(survey, lambda each: replace(each, storage="fit", resistance="fit"))


def lossless_rod():
    return rod().fill({"σ, heat loss": "known", "Value of σ": "0", "u at t = 0": "293.15 K"})


def slug():
    return slugged(0.5 * slug_share(), "0.5")


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (well, partial(replace, sigma="constant", anisotropy={"ratio": "fit", "angle": "fit"})),
        (lossless_rod, partial(replace, sigma="constant", offsets=True, gains=True, lag="fit")),
        (lossless_rod, lambda survey: with_a_storing_side(with_each(survey, initial="measured"))),
        (well, partial(replace, memory={"store": "fit", "delay": "fit"})),
        (slug, lambda survey: replace(with_unknown_walls(survey), ambient="fit")),
    ],
)
def test_the_form_seeks_what_a_verdict_has_allowed_for_until_back(make, change):
    page = make().reloaded()  # which writes its numbers in one way
    typed = entries(page)
    wanted = change(opened(page))
    back = page.look("survey").query
    page.look("recovery")
    for each in (allow_for(page, wanted), page := reloaded(page)):
        assert survey_fingerprint(each.survey) == survey_fingerprint(wanted)
        assert entries(each) != typed and not says_it_differs(each)
    page.go(back)
    assert entries(page.settle()) == typed and not says_it_differs(page)


def test_the_form_follows_a_verdicts_own_alternative():
    page = FormPage(None, DATA / "fits" / "lag.csv", DATA / "fits" / "lag.toml")
    allow_for(page, page.state.result.alternatives[0].survey)
    assert page.shown("Their lag") == "fit" and not says_it_differs(page)


def test_what_was_typed_after_a_fit_gives_way_to_no_other_survey():
    page = well()
    leaky = replace(opened(page), sigma="constant")
    page.look("survey").fill({"Value of σ": "0.001"}).look("recovery")
    assert allow_for(page, leaky).shown("Value of σ") == "0.001" and says_it_differs(page)
    back = page.query
    opened(page)
    page.go(back)
    assert page.settle().shown("Value of σ") == "0.001" and says_it_differs(page)


def test_a_survey_that_the_form_cannot_follow_is_named_and_can_be_edited():
    page = FormPage(None, Upload("mine.toml", survey_to_toml(well().survey).encode()))
    survey = page.state.source
    page.look("survey").set("Ambient level", "1").look("recovery")
    page.state._solve = lambda *_: iter(())
    readings = survey.experiments[0].readings
    turned = with_each(survey, readings=replace(readings, values=-readings.values))
    assert says_it_differs(allow_for(page, replace(turned, name="mine")))
    page = reloaded(page)
    assert says_it_differs(page)
    page.press("Edit the survey that is open")
    assert survey_fingerprint(page.survey) == survey_fingerprint(turned)
    assert not says_it_differs(page)
    assert page.set("Form for", "mine.toml").shown("Ambient level") == "1"
