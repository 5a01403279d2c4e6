"""The explorer as a Param object, in a plain script."""

import pydoc

import holoviews as hv
import numpy as np
import panel as pn
import param
import pytest
from bokeh.models import Plot

import explorer
from explorer import InputError
from explorer.pipeline.settings import OPTIONS
from explorer.plots.topics import SINGLE_PLOTS
from tests.helpers.folders import SAMPLES
from tests.helpers.pages import Page


@pytest.fixture
def app():
    return explorer.explore("elliptic-1d")


def heard_by_a_watcher(app):
    results = []
    app.param.watch(lambda event: results.append(event.new), "result")
    return results


def curves_of(figure):
    return figure.traverse(lambda each: each.dimension_values(1), [hv.Curve])


def test_each_setting_is_a_parameter_with_a_doc_that_help_shows(app):
    assert {"example", "result", *OPTIONS} <= {*app.param}
    assert all(app.param[name].doc for name in ("example", "result", *OPTIONS))
    assert app.param.noise.bounds[0] == 0 and "joint" in app.param.method.objects
    assert "alpha1" in pydoc.render_doc(app)


def test_a_change_gives_what_recover_would(app):
    app.noise = 1e-2
    expected = explorer.recover("elliptic-1d", noise=1e-2)
    assert app.wait().error_D == pytest.approx(expected.error_D, rel=1e-3)
    assert app.result is app.wait()


def test_an_update_is_one_solve(app):
    results = heard_by_a_watcher(app)
    app.param.update(example="parabolic-1d", noise=1e-2, alpha1=1e-6, h="1/20")
    assert results[-1:] != [None] and [app.wait()] == results
    assert (results[0].example, results[0].parameters["h"]) == ("parabolic-1d", 0.05)


def test_none_leaves_a_setting_to_the_rule(app):
    by_rule = app.result.parameters["alpha1"]
    app.alpha1 = 1e-3
    assert app.wait().parameters["alpha1"] == 1e-3
    app.alpha1 = None
    assert app.wait().parameters["alpha1"] == by_rule


def test_the_last_of_many_changes_is_answered(app):
    for noise in np.geomspace(1e-4, 1e-2, 30):
        app.noise = noise
        assert app.result is None or app.result.settings.noise == noise
    assert app.wait().settings.noise == pytest.approx(1e-2)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("noise", -1, "noise"),
        ("alpha1", "abc", "alpha1"),
        ("noize", 0.1, "noise"),
        ("example", "eliptic-1d", "elliptic-1d"),
        ("method", "best", "two-step"),
    ],
)
def test_a_bad_value_or_name_raises_and_changes_nothing(app, name, value, words):
    before = app.param.values()
    with pytest.raises(InputError, match=words):
        setattr(app, name, value)
    with pytest.raises(InputError, match=words):
        app.param.update({"seed": 3, name: value})
    assert app.param.values() == before and app.wait() is before["result"]


def test_the_result_is_read_only(app):
    with pytest.raises(TypeError, match="result"):
        app.result = None


def test_a_failure_is_raised_by_wait_and_leaves_no_result(app):
    results = heard_by_a_watcher(app)
    app.param.update(example="heated-rod", method="two-step")
    with pytest.raises(InputError, match="joint"):
        app.wait()
    assert app.result is None and results == [None]
    app.method = None
    assert app.wait().method == "joint"


def test_measurements_can_be_the_source(app):
    app.source = explorer.load_survey(SAMPLES / "surveys" / "pumping.toml")
    assert app.example is None and "D" in app.wait().constants


def test_bind_depends_and_a_dynamic_map_follow(app):
    def drawn(result):
        return explorer.plot(result, "D")

    bound = pn.panel(pn.bind(lambda result: f"{result.settings.noise}", app.param.result))
    told = []
    param.depends(app.param.result, watch=True)(told.append)
    figure = hv.DynamicMap(drawn, streams={"result": app.param.result})
    before = curves_of(figure[()])[-1]
    bound.get_root()
    app.noise = 2e-2
    assert told == [app.wait()] and bound._pane.object == "0.02"
    assert not np.allclose(curves_of(figure[()])[-1], before)


def test_panels_own_widgets_set_and_show_the_parameters(app):
    pane = pn.Param(app, parameters=["example", "method", "noise", "alpha1"])
    pane.widget("noise")._box.value = "0.02"
    assert app.wait().settings.noise == 0.02
    widgets = pane._widgets
    app.alpha1 = 1e-5
    assert widgets["alpha1"]._box.value == "1e-05"
    widgets["example"].value = "heated-rod"
    assert app.wait().example == "heated-rod" and widgets["method"].value == "joint"


def test_the_pages_widgets_and_the_parameters_follow_each_other():
    page = Page()
    page.app.alpha1 = 1e-5
    assert page.settle().widget("Type α1 smooths D").value == "1e-5"
    assert "alpha1=1e-05" in page.query
    assert page.set("Type Mesh size h", "1/12").app.h == pytest.approx(1 / 12)


@pytest.mark.parametrize("name", [*SINGLE_PLOTS, "iterates", "intermediates"])
def test_a_view_shows_what_plot_draws_of_the_latest_result(app, name):
    view = app.view(name)
    app.noise = 2e-2
    expected = curves_of(explorer.plot(app.wait(), name))
    figures = view[0].object.traverse(lambda each: each[()], [hv.DynamicMap])
    shown = [curve for each in figures for curve in curves_of(each)]
    assert expected and len(shown) == len(expected) and "δ = 0.02" in view[1].object
    for own, other in zip(shown, expected, strict=True):
        np.testing.assert_array_equal(own, other)


def test_a_view_is_dimmed_after_a_failure_and_an_unknown_one_is_refused(app):
    view = app.view("D")
    app.h = 2e-7  # too many nodes
    with pytest.raises(InputError):
        app.wait()
    assert view.styles["opacity"] == "0.5" and "default settings" in view[1].object
    with pytest.raises(InputError, match="Use one of D, sigma"):
        app.view("d")


def test_views_take_options_and_share_their_axes():
    app = explorer.explore("bumps-2d")
    grey = app.view("D", hv.opts.Image(cmap=["#000000", "#ffffff"]))
    root = pn.Row(grey, app.view("sigma")).get_root()
    first, second = root.select({"type": Plot})
    assert first.x_range is second.x_range
    palettes = [each.renderers[0].glyph.color_mapper.palette for each in (first, second)]
    assert ["#000000", "#ffffff"] in palettes


# What is typed into the page


def test_a_refused_value_does_not_stay_in_its_box():
    page = Page("example=elliptic-1d&alpha1=1e-6").set("Type α1 smooths D", "abc")
    assert "'abc'" in page.state.error and page.widget("Type α1 smooths D").value == "1e-6"


def test_a_fit_by_hand_takes_a_number_beyond_its_slider():
    page = Page("example=heated-rod&view=by-hand")
    knob = page.view._questions.asked["hand-D"]
    assert knob.ends[1] < 50
    assert page.set(f"Type {knob.label}", "50").widget(f"Type {knob.label}").value == "50"
    assert "ask-hand-D=50" in page.query


def test_a_caption_has_no_rounding_error():
    page = Page("example=elliptic-1d&noise=1e-3").set("Type Mesh size h", "1/12")
    assert "α1 = 1e-08," in page.view._grid.origin.caption
