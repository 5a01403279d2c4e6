import json
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import explorer
from explorer.cli import main
from explorer.export import paper
from tests.helpers.folders import ROOT

MEASUREMENTS = str(ROOT / "tests" / "data" / "measurements-50.csv")
SOURCES = ["--f1", "1", "--f2", "10"]


def test_json_is_one_strict_object_with_the_promised_keys():
    command = [
        sys.executable,
        "-m",
        "explorer",
        "recover",
        "--example",
        "elliptic-1d",
        "--h",
        "1/20",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    found = json.loads(done.stdout, parse_constant=pytest.fail)
    assert done.stderr == "" and found["h"] == 0.05 and found["warnings"] == []
    assert found["error_D"] == explorer.recover("elliptic-1d", h=0.05).error_D
    assert {"error_sigma", "alpha1", "alpha2", "H", "seconds"} <= found.keys()
    assert all({"objective", "iterations", "converged"} <= step.keys() for step in found["steps"])
    assert found["positivity"].keys() == {"holds", "beta", "c"}


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_out_keeps_the_users_order_and_coordinates(method, tmp_path, capsys):
    table = pd.read_csv(MEASUREMENTS).sample(frac=1, random_state=0)
    true_D = 2 + np.sin(2 * np.pi * table.x) * np.sin(2 * np.pi * table.y)
    table["x"], table["y"] = 431_000 + 500 * table.x, -5_200_000 + 500 * table.y
    table.to_csv(tmp_path / "in.csv", index=False)
    words = [
        "--data",
        str(tmp_path / "in.csv"),
        *SOURCES,
        "--method",
        method,
        "--out",
        str(tmp_path / "out.csv"),
    ]
    assert main(["recover", *words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["error_D"] is None
    found = pd.read_csv(tmp_path / "out.csv")
    assert np.array_equal(found[["x", "y"]], pd.read_csv(tmp_path / "in.csv")[["x", "y"]])
    assert np.linalg.norm(found.D / 500**2 - true_D.to_numpy()) < 0.04 * np.linalg.norm(true_D)


def test_a_value_may_start_with_a_minus(capsys):
    moved = replace(explorer.examples()["elliptic-1d"], domain=[-0.5, 1])
    assert main(["recover", "--example", "elliptic-1d", "--domain", "-0.5,1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["error_D"] == explorer.recover(moved).error_D


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([], "--example"),
        (["--example", "eliptic"], "elliptic-1d"),
        (["--example", "elliptic-1d", "--noise", "-1"], "noise is '-1'"),
        (["--example", "elliptic-1d", "--alpha1", "nan"], "positive number or auto"),
        (["--example", "elliptic-1d", "--h", "1/0"], "1/50"),
        (["--example", "elliptic-3d", "--h", "1/500"], "limit is 1,000,000"),
        (["--example", "elliptic-1d", "--f1", "2"], "goes with --data"),
        (["--example", "elliptic-1d", "--sigma-boundary", "-1"], "0 or more"),
        (["--example", "elliptic-1d", "--sigma-boundary", "y"], "1-D domain"),
        (["--example", "parabolic-1d", "--T2", "1.05"], "Raise T2"),
        (["--example", "elliptic-1d", "--out", "a.doc"], ".csv"),
        (["--example", "elliptic-1d", "--out", "nowhere/a.csv"], "folder does not exist"),
        (["--data", "missing.csv", *SOURCES], "missing.csv"),
        (["--data", MEASUREMENTS], "f1"),
        (["--data", MEASUREMENTS, *SOURCES, "--sigma-boundary", "exact"], "no true σ"),
        (["--data", MEASUREMENTS, *SOURCES, "--out", MEASUREMENTS], "overwrite the input"),
        (["--data", MEASUREMENTS, *SOURCES, "--out", "a.toml"], "no problem file"),
        (["--problem", MEASUREMENTS], "line 1"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_touches_no_file(words, said, tmp_path, capsys):
    Path("kept.csv").write_text("precious")
    assert main(["recover", "--out", "kept.csv", "--json", *words]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and said in printed.err and printed.err.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_study_writes_one_row_per_run(tmp_path):
    out = tmp_path / "study.csv"
    words = ["--noise", "1e-4:1e-2:3", "--h", "1/16,1/32", "--seeds", "2", "--sigma-boundary", "+1"]
    assert (
        main(["study", "--example", "elliptic-1d", *words, "--workers", "1", "--out", str(out)])
        == 0
    )
    table = pd.read_csv(out)
    assert (
        len(table) == 12
        and sorted(set(table.noise)) == [1e-4, 1e-3, 1e-2]
        and table.converged.all()
    )
    assert set(table.sigma_boundary) == {"'+1"}


@pytest.mark.slow
def test_reproduce_sets_our_table_beside_the_papers(tmp_path, capsys):
    assert (
        main(
            [
                "reproduce",
                "--quick",
                "--example",
                "elliptic-1d",
                "--workers",
                "1",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    assert "e_D: 5 of 5 cells reproduce" in capsys.readouterr().out
    cell = pd.read_csv(tmp_path / "tables.csv").iloc[0]
    errors = [explorer.recover("elliptic-1d", noise=1e-2, seed=seed).error_D for seed in range(9)]
    assert (cell.paper, cell["median"]) == (4.87e-2, pytest.approx(np.median(errors)))
    cell = pd.read_csv(tmp_path / "tables.csv").query("quantity == 'e_σ'").iloc[0]
    state = explorer.study("elliptic-1d", noise=1e-2, seed=range(9), step_two="state", workers=1)
    assert cell.state_median == pytest.approx(state.error_sigma.median())
    assert set(pd.read_csv(tmp_path / "runs.csv").step_two) == {"difference"}
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_cell_that_needs_other_parameters_is_not_counted_as_stated():
    runs = pd.DataFrame(
        {"example": name, "noise": 1e-2, "sigma_boundary": None}
        | dict.fromkeys(
            ("error_D", "constant_error_D", "error_sigma", "constant_error_sigma"), 0.04
        )
        for name in ("elliptic-1d", "elliptic-2d")
    )
    of_state = paper._tables(runs.assign(error_sigma=0.02))
    said = "\n".join(paper.in_words(paper._with_state(paper._tables(runs), of_state)))
    assert "flattest state, which is not the paper's: below the paper's in 1 of 2 cells" in said
    assert "e_D: 1 of 2 cells reproduce with the paper's parameters, and 1 more with ours" in said
    assert "Example 5.2 runs with 100 to 10,000 times" in said


def test_a_port_in_use_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["--port", str(taken.getsockname()[1]), "--no-browser"]) == 2
    assert "is in use" in capsys.readouterr().err
