"""The commands that ask a joint fit for a table."""

import io
import json
from dataclasses import replace

import pandas as pd
import pytest

import explorer
from explorer.cli import main


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    path = tmp_path_factory.mktemp("rod") / "rod.toml"
    assert main(["simulate", "--example", "heated-rod", "--seed", "3", "--out", str(path)]) == 0
    return path


def test_the_posterior_is_the_one_that_python_gives(rod, capsys):
    result = explorer.recover("heated-rod", seed=3)
    expected = {
        "": result.correlation.reset_index(names="constant"),
        "--profile=D": result.profile("D"),
        "--draws=5": pd.DataFrame([each.constants for each in result.sample(5)]),
    }
    for option, table in expected.items():
        assert main(["posterior", "--survey", str(rod), *option.split()]) == 0
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        pd.testing.assert_frame_equal(printed, table, rtol=1e-4, atol=1e-4)


def test_descriptions_are_compared_from_files_and_runs(rod, capsys):
    sealed, table = rod.with_name("sealed.run"), rod.with_name("table.tex")
    explorer.save(
        explorer.recover(replace(explorer.load_survey(rod), sigma=0), outliers="keep"), sealed
    )
    words = [str(rod), str(sealed), "--outliers", "keep", "--json", "--out", str(table)]
    assert main(["compare", *words]) == 0
    fits = json.loads(capsys.readouterr().out)["fits"]
    assert [each["weight"] for each in fits] == pytest.approx([1, 0]) and fits[1]["sigma"] is None
    assert r"log\_evidence" in table.read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("posterior --example heated-rod --profile E", "no fitted constant"),
        ("posterior --example heated-rod --draws many", "whole number"),
        ("posterior --example elliptic-1d", "No constant is fitted"),
        ("simulate --example elliptic-1d --out a.toml", "End its name in .csv"),
        ("compare missing.toml", "missing.toml"),
    ],
)
def test_bad_input_is_named(words, message, capsys, tmp_path):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err and not any(tmp_path.iterdir())
