"""Nothing that was typed is lost, whatever is pressed or dropped next."""

import pytest

from explorer.app.form.kinds import KINDS
from explorer.support.files import Upload
from tests.app.test_form import LOGGER, PUMPING, ROD, borehole, well
from tests.helpers.folders import DATA
from tests.helpers.pages import FormPage

SOIL = "Soil"
UNITS = "Units of x, t, u, rate"


def entries(page):
    """What each box holds, in their order."""
    boxes = page.widgets(page.view.form.layout)
    return [(each.label, each.value) for each in boxes if not hasattr(each, "clicks")]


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
