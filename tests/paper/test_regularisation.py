"""The spectrum, the classical rules for α and the inverse crime, against dense linear algebra."""

import json

import numpy as np
import pytest
from scipy import linalg

import explorer
from benchmarks.common import run
from explorer.cli import main
from explorer.pipeline.session import Session
from explorer.tikhonov.classical_rules import CLASSICAL_RULES

LINE = {"noise": 1e-3, "h": 1 / 50, "H": 1 / 32, "alpha1": 1e-8, "alpha2": 1e-7}


def dense(step, values):
    """JᵀMJ and the penalty's matrix, from the public parts."""
    jacobian = step.jacobian(values) @ np.eye(len(values))
    return jacobian.T @ (step.mass @ jacobian), step.penalty_matrix.toarray()


def step_and_values(source, of, result, options):
    if of == "D":
        step = explorer.diffusion_step(source, **options)
    else:
        step = explorer.potential_step(source, result.D, **options)
    return step, step.solve(options["alpha1" if of == "D" else "alpha2"]).values


@pytest.mark.parametrize(
    ("source", "of", "options", "tolerance"),
    [
        ("elliptic-1d", "D", LINE, 2e-3),
        ("elliptic-1d", "sigma", LINE, 2e-3),
        ("bumps-2d", "D", {"h": 1 / 30, "H": 1 / 16, "alpha1": 4e-8, "alpha2": 3e-10}, 0.05),
    ],
)
def test_the_filter_factors_are_those_of_a_dense_decomposition(source, of, options, tolerance):
    result = explorer.recover(source, **options)
    found = explorer.spectrum(result, of)
    normal, penalty = dense(*step_and_values(source, of, result, options))
    factors = linalg.eigvalsh(normal, normal + found.alpha * penalty)[::-1]
    table = found.table
    assert table.filter_factor.to_numpy() == pytest.approx(factors[: len(table)], abs=tolerance)
    assert found.degrees_of_freedom == pytest.approx(factors.sum(), rel=0.02)
    values = np.sqrt(found.alpha * factors[1:6] / (1 - factors[1:6]))
    assert table.singular_value[1:6].to_numpy() == pytest.approx(values, rel=0.02)


def test_a_mode_and_a_kernel_are_those_of_the_dense_resolution_matrix():
    result = explorer.recover("elliptic-1d", **LINE)
    step, values = step_and_values("elliptic-1d", "sigma", result, LINE)
    normal, penalty = dense(step, values)
    found = explorer.spectrum(result, "sigma")
    resolution = np.linalg.solve(normal + found.alpha * penalty, normal)
    x = step.basis.doflocs[0]
    mode = found.mode(2)(x)
    assert resolution @ mode == pytest.approx(found.table.filter_factor[2] * mode, abs=5e-3)
    spike = 32 * np.isclose(x, 0.25)
    assert found.kernel(0.25)(x) == pytest.approx(resolution @ spike, abs=0.02)


def test_std_and_bias_are_those_of_200_recoveries():
    x = np.linspace(0, 1, 33)
    session, problem = Session(warm=False), explorer.examples()["elliptic-1d"]
    results = [run(session, "elliptic-1d", **LINE, seed=seed) for seed in range(200)]
    for of in ("D", "sigma"):
        found = explorer.spectrum(results[0], of)
        fields = np.array([each.fields[of](x) for each in results])
        bias = fields.mean(axis=0) - getattr(problem, of)(x[:, None])
        for ours, sampled in ((found.std(x), fields.std(axis=0)), (found.bias(x), bias)):
            assert np.linalg.norm(ours - sampled) < 0.2 * np.linalg.norm(sampled)


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda result: explorer.spectrum(result, "c"), 'Give "D" or "sigma"'),
        (lambda result: explorer.spectrum(result).mode(-1), "Give a row of the table"),
        (lambda result: explorer.spectrum(result).mode(1.5), "Give a row of the table"),
        (lambda result: explorer.spectrum(result).kernel(2), "outside the domain"),
        (lambda result: explorer.spectrum(result).kernel([0.1, 0.2]), "coordinate"),
        (lambda result: explorer.spectrum("elliptic-1d"), "takes a Result"),
        (lambda _: explorer.spectrum(explorer.recover("heated-rod")), "two-step"),
    ],
)
def test_what_a_spectrum_cannot_do_is_named(ask, said):
    with pytest.raises(explorer.InputError, match=said):
        ask(explorer.recover("elliptic-1d", **LINE))


def test_measured_data_have_a_spectrum_and_no_bias():
    data = explorer.simulate("elliptic-1d")
    found = explorer.spectrum(explorer.recover(data, h=1 / 12, H=1 / 12))
    assert found.bias is None and 1 < found.degrees_of_freedom < 13


def test_each_rule_finds_the_alpha_of_its_definition():
    options = {"noise": 1e-2, "h": 1 / 100, "H": 1 / 16, "alpha2": 1e-5}
    step = explorer.diffusion_step("elliptic-1d", **options)
    chosen = {
        rule: explorer.recover("elliptic-1d", **options, alpha1=rule) for rule in CLASSICAL_RULES
    }
    logs = np.arange(-8.5, -4, 0.1)
    solutions = [step.solve(10**each) for each in logs]
    squares = np.array([2 * each.misfit for each in solutions])
    freedom = []
    for power, each in zip(logs, solutions, strict=True):
        normal, penalty = dense(step, each.values)
        freedom.append(np.trace(np.linalg.solve(normal + 10**power * penalty, normal)))
    clean = explorer.diffusion_step("elliptic-1d", **options | {"noise": 0}).data
    noise = (step.data - clean) @ step.mass @ (step.data - clean)
    x, y = np.log(squares), np.log([each.penalty for each in solutions])
    dx, dy = np.gradient(x), np.gradient(y)
    bend = (dx * np.gradient(dy) - np.gradient(dx) * dy) / np.hypot(dx, dy) ** 3
    expected = {
        "discrepancy": np.abs(np.log(squares / noise)).argmin(),
        "gcv": (squares / (len(step.data) - np.array(freedom)) ** 2).argmin(),
        "l-curve": bend.argmax(),
    }
    for rule, result in chosen.items():
        found = np.log10(result.parameters["alpha1"])
        assert found == pytest.approx(logs[expected[rule]], abs=0.5), rule


@pytest.mark.slow
def test_the_crime_hides_the_error_of_the_mesh_and_is_named_in_every_output(tmp_path, capsys):
    options = {"noise": 0, "h": 1 / 8, "H": 1 / 8, "alpha1": 1e-10, "alpha2": 1e-10}
    honest = explorer.recover("elliptic-1d", **options)
    crime = explorer.recover("elliptic-1d", **options, inverse_crime=True)
    assert crime.error_D < honest.error_D / 3
    for name in ("a.html", "a.svg"):
        explorer.save(crime, tmp_path / name)
        assert "inverse crime" in (tmp_path / name).read_text(encoding="utf-8").lower()
    assert "crime" not in " ".join(honest.warnings)
    explorer.save(crime, tmp_path / "a.run")
    assert main(["recover", "--run", str(tmp_path / "a.run"), "--json"]) == 0
    assert "inverse crime" in " ".join(json.loads(capsys.readouterr().out)["warnings"]).lower()


def test_the_crime_needs_a_simulation():
    data = explorer.simulate("elliptic-1d")
    with pytest.raises(explorer.InputError, match="inverse_crime"):
        explorer.recover(data, inverse_crime=True)
