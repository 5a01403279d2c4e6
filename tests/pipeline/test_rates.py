"""Rules in δ, the orders of convergence, and their tables and figures."""

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import explorer
from explorer import InputError
from explorer.cli import main
from explorer.export.tables import as_latex
from explorer.pipeline.examples import EXAMPLES
from tests.helpers.folders import SAMPLES
from tests.helpers.pages import Page

NOISE = [1e-2, 5e-3, 1e-3, 5e-4, 1e-4]
RULES = {"alpha1": "1e-2*noise^2", "h": "0.625*sqrt(noise)"}
PROBLEM = explorer.examples()["elliptic-1d"]


@pytest.fixture(scope="module")
def table():
    return explorer.study("elliptic-1d", noise=NOISE, seed=range(5), workers=1, **RULES)


def test_a_rule_gives_what_its_numbers_would():
    by_rule = explorer.recover(PROBLEM, noise=4e-4, **RULES)
    by_hand = explorer.recover(PROBLEM, noise=4e-4, alpha1=1.6e-9, h=1 / 80)
    assert by_rule.error_sigma == by_hand.error_sigma
    assert by_rule.origins == {"alpha1": "rule", "alpha2": "data", "h": "rule", "H": "rule"}


@pytest.mark.parametrize("name", [name for name, each in EXAMPLES.items() if each.rule])
def test_the_examples_rules_are_such_formulas(name):
    example = EXAMPLES[name]
    own = explorer.recover(example.problem, noise=1e-2, **example.rule.formulas())
    assert own.parameters == explorer.recover(name, noise=1e-2).parameters


@pytest.mark.parametrize("suffix", [".toml", ".run", ".py", ".html"])
def test_a_rule_stays_a_rule_in_a_file(suffix, tmp_path):
    result = explorer.recover(PROBLEM, **RULES)
    explorer.save(result, path := tmp_path / f"a{suffix}")
    if suffix == ".toml":
        assert explorer.recover(explorer.load_problem(path), noise=1e-2).parameters["h"] == 1 / 16
    elif suffix == ".run":
        assert explorer.load_run(path).settings == result.settings
    else:
        assert RULES["h"] in path.read_text(encoding="utf-8")


def test_measured_data_take_their_estimated_noise_or_the_given_one():
    data = explorer.simulate(PROBLEM, noise=4e-3)
    estimated = explorer.recover(data, alpha1="δ")
    assert estimated.parameters["alpha1"] == pytest.approx(4e-3, rel=0.2)
    given = explorer.recover(data, alpha1="δ", noise=1e-5)
    assert given.parameters["alpha1"] == 1e-5 and "no effect" not in str(given.warnings)
    with pytest.raises(InputError, match="Give δ as noise"):
        explorer.recover(explorer.load_survey(SAMPLES / "surveys" / "rod.toml"), h="noise")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"alpha1": "h^2*noise"}, "alpha1: The rule .* names h"),
        ({"alpha1": "x*noise"}, "names x"),
        ({"alpha1": "2x*noise"}, "only the noise"),
        ({"alpha1": "delta^2"}, "a rule in the noise such as"),
        ({"alpha1": "noise^"}, "cannot be read"),
        ({"alpha1": "noise", "noise": 0}, "gives 0 at δ = 0"),
        ({"alpha2": "log(noise)"}, "not a positive number"),
        ({"h": "1000*noise"}, "at most 1/2"),
        ({"h": "noise^3"}, r"The rule h = noise\^3: .* the limit is"),
        ({"T1": "noise"}, "T1 is 'noise'"),
    ],
)
def test_a_bad_rule_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        explorer.recover("elliptic-1d", **settings)


def test_a_rule_typed_into_the_app_follows_the_noise_and_travels_in_the_link():
    page = Page().set("Type α1 smooths D", "0.1*δ^2")
    page.state.change(noise=1e-2)
    for each in (page.settle(), page.reloaded()):
        assert each.state.result.parameters["alpha1"] == 1e-5 and each.state.settings.h is None
        assert each.widget("Type α1 smooths D").value == "1e-5"


def test_rates_are_the_slopes_between_medians(table):
    rates = explorer.rates(table)
    medians = [table.error_D[table.noise == each].median() for each in NOISE]
    assert [*rates.noise] == NOISE and [*rates.error_D] == medians and np.isnan(rates.rate_D[0])
    assert rates.rate_D[2] == pytest.approx(np.log(medians[2] / medians[1]) / np.log(0.2))
    assert (rates.error_D < 1.6 * np.array(EXAMPLES["elliptic-1d"].paper.error_D)).all()


def test_a_known_power_has_its_order_also_after_a_trip_through_csv(table, tmp_path):
    explorer.save(table.assign(error_D=3 * table.noise**0.7), tmp_path / "a.csv")
    np.testing.assert_allclose(explorer.rates(pd.read_csv(tmp_path / "a.csv")).rate_D[1:], 0.7)


@pytest.mark.slow
def test_each_method_or_rule_gets_its_own_rows_and_two_quantities_need_a_choice():
    axes = {"noise": [1e-2, 1e-3], "workers": 1}
    rules = explorer.study(PROBLEM, alpha1=["noise^2", "noise^3"], **axes)
    assert [*explorer.rates(rules).alpha1_rule] == ["noise^2"] * 2 + ["noise^3"] * 2
    mixed = explorer.study("elliptic-1d", noise=[1e-2, 1e-3], alpha1=["auto", "gcv"])
    latex = as_latex(
        explorer.rates(mixed.assign(label=mixed.automatic1.map({True: "γ", False: "Δ"})))
    )
    for words in (rb"$\alpha_1$ = auto", rb"$\alpha_1$ = gcv", rb"$\gamma$", rb"$\Delta$"):
        assert words in latex
    assert latex.isascii() and b"automatic" not in latex
    both = explorer.study(PROBLEM, h=[1 / 8, 1 / 16], **axes)
    with pytest.raises(InputError, match="sweeps h and noise"):
        explorer.rates(both)
    assert [*explorer.rates(both, over="h").columns[:2]] == ["noise", "h"]
    both.attrs.clear()
    with pytest.raises(InputError, match="another quantity varies too"):
        explorer.rates(both)


def test_failed_runs_are_not_passed_over_in_silence(table):
    failed = table.assign(failure=table.seed.map({0: "It broke."}), converged=table.seed > 0)
    with pytest.warns(UserWarning, match="5 of 25 runs failed"):
        explorer.rates(failed)


def lines_of(table, tmp_path, **wishes):
    explorer.save(table, tmp_path / "a.tex", **wishes)
    return [
        each.removesuffix(r" \\").split(" & ")
        for each in (tmp_path / "a.tex").read_text().splitlines()
    ]


def test_the_latex_table_has_the_papers_layout(table, tmp_path):
    rates = explorer.rates(table.assign(error_D=3 * table.noise**0.5))
    first, _, header, _, errors, orders, *_ = lines_of(rates, tmp_path)
    assert first == [r"\begin{tabular}{c|ccccc|c}"]
    assert header == [r"$\delta$", "1e-2", "5e-3", "1e-3", "5e-4", "1e-4", "fitted"]
    assert errors[:3] == ["$e_D$", "3.00e-1", "2.12e-1"] and orders[1:] == ["", *["$0.50$"] * 5]
    plain = lines_of(rates, tmp_path, columns=["error_D", "error_sigma"])
    assert [each[0] for each in plain[4:6]] == ["$e_D$", r"$e_\sigma$"] and len(plain[4]) == 6


def test_a_study_in_latex_has_only_what_matters_or_what_is_chosen(table, tmp_path):
    assert lines_of(table, tmp_path)[2] == [r"$\delta$", "seed", "$e_D$", r"$e_\sigma$"]
    chosen = lines_of(table, tmp_path, columns=["h", "alpha1"])
    assert chosen[4] == ["$1/16$", r"$1 \times 10^{-6}$"]
    with pytest.raises(InputError, match="no column 'e_D'"):
        lines_of(table, tmp_path, columns=["e_D"])


def test_a_table_as_csv_keeps_its_digits_and_runs_no_text(table, tmp_path):
    explorer.save(table.assign(failure="=1+1"), tmp_path / "a.csv")
    again = pd.read_csv(tmp_path / "a.csv", engine="python")
    assert again.error_D.equals(table.error_D) and again.failure[0] == "'=1+1"


def test_the_figure_has_the_fitted_and_the_proven_slope(table):
    exact = table.assign(error_D=3 * table.noise**0.5, beta=0.0)
    for each in (exact, explorer.rates(exact)):
        (axes,) = explorer.figure(each, panels=["D"]).axes
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
        slopes = {e.get_label(): np.polyfit(*np.log(e.get_data()), 1)[0] for e in axes.lines}
        assert slopes["fitted slope 0.50"] == pytest.approx(0.5)
        assert slopes["proven slope 0.25"] == pytest.approx(0.25)
    assert hv.render(explorer.plot(table)) is not None


def test_a_figure_takes_panels_a_size_and_a_resolution(tmp_path):
    result = explorer.recover("bumps-2d")
    wishes = {"panels": ["true-D", "D", "error-sigma"], "size": (6, 2), "dpi": 50}
    titles = [each.get_title() for each in explorer.figure(result, **wishes).axes]
    assert titles == ["True D", "Recovered D", "Error in σ"]
    explorer.save(result, tmp_path / "a.png", **wishes)
    assert Image.open(tmp_path / "a.png").size == (300, 100)
    with pytest.raises(InputError, match="panels has no effect"):
        explorer.save(result, tmp_path / "a.csv", **wishes)
    with pytest.raises(InputError, match="width and the height"):
        explorer.figure(result, size=3)


@pytest.mark.parametrize("thing", [3, "bumps-2d", pd.DataFrame({"a": [1]}), PROBLEM])
def test_plot_says_what_it_takes(thing):
    with pytest.raises(InputError, match="Give a Result, a table from study"):
        explorer.plot(thing)


def test_the_command_takes_rules_and_writes_rates(tmp_path):
    words = ["study", "--example", "elliptic-1d", "--noise", "1e-2,1e-3", "--workers", "1"]
    words += ["--h", "max(noise, 1/40),1/8", "--out", "a.csv", "--rates", "r.csv"]
    assert not main(words)
    assert [*pd.read_csv(tmp_path / "a.csv").h] == [1 / 40, 1 / 8] * 2
    assert len(pd.read_csv(tmp_path / "r.csv")) == 4
