import pytest

import explorer
from tests.verdicts.test_faults import FAULTS
from tests.verdicts.test_noise import FITS, fitted

pytestmark = pytest.mark.browser


def test_a_poor_sigma_is_named_and_one_click_mends_it(visit):
    tab = visit("example=elliptic-1d")
    tab.see(explorer.recover("elliptic-1d").verdicts["sigma"].text)
    assert tab.page.locator(".is-good").count() == tab.page.locator(".is-rough").count() == 1
    assert tab.page.get_by_text("determine D").count() == 0
    with tab.changing():
        tab.press("Use the flattest state")
    tab.see(explorer.recover("elliptic-1d", step_two="state").verdicts["sigma"].text)
    assert tab.page.get_by_label("σ from the flattest state").is_checked()
    tab.page.get_by_role("button", name="Use the flattest state").wait_for(state="hidden")

    tab.go("example=parabolic-1d&step_two=state")
    with tab.changing():
        tab.press("Use the joint method")
    tab.see(explorer.recover("parabolic-1d", method="joint").verdicts["sigma"].text)
    assert tab.query == {"example": "parabolic-1d", "method": "joint"}
    tab.page.get_by_role("button", name="Use the joint method").wait_for(state="hidden")


def test_the_flattest_state_is_one_click_and_survives_leaving_undoing_and_reloading(visit):
    tab = visit("example=elliptic-1d&alpha2=1e-6")
    box = tab.page.get_by_label("σ from the flattest state")

    def shows(**query):
        assert tab.query == {"example": "elliptic-1d", **query}
        tab.see(tab.result_of_the_address().verdicts["sigma"].text)
        assert tab.gap_to(tab.result_of_the_address()) < 2e-3
        assert box.is_checked() == ("step_two" in query)

    with tab.changing():
        box.check()
    shows(step_two="state")  # the weight for ζ is gone
    with tab.changing():
        tab.press("Inside")
    tab.page.get_by_label("Topic").select_option(label="Step two: ζ or the flattest state")
    tab.see("as steep as ζ")
    zeta, mix = (tab.plotted("What σ multiplies", number)["values"] for number in (0, 1))
    assert abs(zeta[0]) < 0.01 and 0.99 < min(mix) < max(mix) < 1.01
    with tab.changing():
        tab.press("Recover")
    tab.page.reload()
    tab.status()
    shows(step_two="state")
    with tab.changing():
        tab.page.locator(".control-method select").select_option("coupled")
    box.wait_for(state="hidden")
    assert tab.page.get_by_text("has no effect").count() == 0
    with tab.changing():
        tab.page.go_back()
    shows(step_two="state")
    with tab.changing():
        box.uncheck()
    shows()


def test_an_outlier_is_named_marked_and_can_be_kept(visit):
    tab = visit("view=data")
    tab.upload("drop-data", "readings.csv", (FAULTS / "slipped-decimal.csv").read_bytes())
    tab.type(tab.page.get_by_label("Source f1"), "1")
    tab.type(tab.page.get_by_label("Source f2"), "10")
    with tab.changing():
        tab.press("Recover from these data")
    tab.see("'u2' in line 835")
    tab.see("D can be trusted")
    assert tab.plotted("Measured u2", 1) == {"x": [0.5], "values": [pytest.approx(0.325)]}
    tab.press("More settings")
    with tab.changing():
        tab.page.locator(".control-outliers select").select_option("keep")
    tab.page.locator(".judged.is-rough, .judged.is-unreliable").first.wait_for()


def test_positivity_is_not_shown_where_it_does_not_apply(visit):
    tab = visit('method=joint&problem={"domain":[0,1],"D":2,"sigma":1,"f1":1,"f2":"20*x","g":0}')
    tab.page.locator(".judged:not(.is-waiting)").first.wait_for()
    assert tab.page.evaluate("plotNamed('Positivity') == null")


def test_the_likeliest_suspect_is_allowed_for_in_one_click_and_undone(visit):
    tab = visit("example=elliptic-1d&view=survey")
    tab.upload("drop-data", "lag.csv", (FITS / "lag.csv").read_bytes())
    tab.see("rows read")
    with tab.changing():
        tab.upload("drop-data", "lag.toml", (FITS / "lag.toml").read_bytes())
    before = fitted("lag")
    tab.see(before.verdicts["sigma"].text)
    with tab.changing():
        tab.press("Allow for a lag")
    after = explorer.recover(before.alternatives[0].survey)
    assert {each.level for each in after.verdicts.values()} == {"good"}
    tab.see("D, σ and c can be trusted if the set-up is as described")
    tab.see("estimated errors of 0.3 %, 2 % and 0.5 %")
    tab.page.get_by_role("button", name="Allow for a lag").wait_for(state="hidden")
    with tab.changing():
        tab.page.go_back()
    tab.see(before.verdicts["sigma"].text)
