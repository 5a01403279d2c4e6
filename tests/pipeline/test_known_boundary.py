"""The setting D_boundary."""

import json
from pathlib import Path

import numpy as np
import pytest

import explorer
from explorer.cli import main
from explorer.pipeline.plan import settings_for
from explorer.pipeline.session import Session
from explorer.tikhonov.recovery import finish
from tests.helpers.folders import DATA


def lit(D, sigma, lights=("1", "1 + x", "1 + y")):
    experiments = [{"grid": 25, "boundary": {"rest": g}} for g in lights]
    return explorer.Problem(
        domain="square", D=D, sigma=sigma, observed="sigma*u", experiment=experiments
    )


@pytest.mark.parametrize(
    ("D", "sigma"),
    [("0.2 + 0.1*sin(3*x)*cos(2*y)", "1 + 0.5*sin(4*x)*sin(3*y)"), ("2 + x*y", "1 + x")],
)
@pytest.mark.slow
def test_illuminations_alone_need_D_on_the_boundary_and_the_verdict_says_so(D, sigma):
    blind = explorer.recover(lit(D, sigma))
    verdict = blind.verdicts["D"]
    assert verdict.level == "unreliable" and "D_boundary" in verdict.text
    for source, known in ((blind.problem, "exact"), (blind.measurements, D)):
        result = explorer.recover(source, D_boundary=known)
        points = result.measurements.points
        gaps = result.D(points) / blind.problem.D(points) - 1
        assert np.sqrt(np.mean(gaps**2)) < 0.02 and result.verdicts["D"].level != "unreliable"


def test_it_is_not_asked_for_once_it_is_given():
    result = explorer.recover(lit("2 + x*y", "1 + x", lights=["1"]), D_boundary="exact")
    assert "D_boundary" not in result.verdicts["D"].text


def test_it_fixes_the_scale_behind_a_dark_boundary_too():
    experiments = [{"grid": 300, "f": f} for f in ("30*x^2", "30*(1 - x)^2", "30*sin(pi*x)^4")]
    dark = explorer.Problem(
        domain="0,1",
        D="0.2 + 0.1*sin(5*x)",
        sigma="3 + 2*sin(4*x)",
        g=0,
        observed="sigma*u",
        experiment=experiments,
    )
    result = explorer.recover(dark, D_boundary="exact")
    assert max(result.error_D, result.error_sigma) < 0.03


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_every_method_keeps_to_it_also_after_another_value(method):
    session = Session()
    for known, ends in ((None, None), ("2", [2, 2]), ("1.9 + 0.2*x", [1.9, 2.1])):
        settings = settings_for("elliptic-1d", {"method": method, "D_boundary": known})
        result = finish(session.run("elliptic-1d", settings))
        assert ends is None or result.D([0, 1]) == pytest.approx(ends, rel=3e-3)
    assert result.origins["D_boundary"] == "given"
    with pytest.raises(explorer.InputError, match=r"D on the boundary falls to 0\. Keep it above"):
        explorer.recover("elliptic-1d", method=method, D_boundary="x")


def test_what_cannot_use_it_says_so():
    with pytest.raises(explorer.InputError, match="measurements have no true D"):
        explorer.recover(explorer.simulate("elliptic-1d"), D_boundary="exact")
    constant = explorer.recover("heated-rod", D_boundary=1)
    assert "D_boundary has no effect: D is not sought as a field." in constant.warnings


def test_files_keep_it_in_their_new_versions():
    outputs = ["--out", "saved.run", "--out", "problem.toml"]
    assert main(["recover", "--example", "elliptic-1d", "--D-boundary", "2", *outputs]) == 0
    assert "version = 5" in Path("problem.toml").read_text(encoding="utf-8")
    with np.load("saved.run") as arrays:
        assert json.loads(arrays["header"].tobytes())["version"] == 6
    assert explorer.load_run("saved.run").settings.D_boundary == "2"
    assert explorer.recover(explorer.load_problem("problem.toml")).D([0]) == pytest.approx(2)


def test_the_stored_files_of_those_versions_open():
    run = explorer.load_run(DATA / "run-version-6.run")
    assert run.D([0, 0.3]) == pytest.approx([2, 2.29803944])
    assert run.verdicts["D"].blind_spot["size"] == pytest.approx(0.826068)
    again = explorer.recover(explorer.load_problem(DATA / "problem-version-5.toml"))
    assert again.D([0, 0.3]) == pytest.approx(run.D([0, 0.3]), rel=1e-3)
