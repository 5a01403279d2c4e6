"""A new source, condition, observable, basis, penalty or method is its own code and one entry."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

import explorer
from explorer.cli import main
from explorer.fem.bases import BASES, SplineBasis
from explorer.fem.functions import DiscreteField
from explorer.paper import two_step
from explorer.pipeline.methods import METHODS
from explorer.survey.conditions import CONDITIONS, Transfer
from explorer.survey.experiment import Source
from explorer.survey.sources import SOURCES
from explorer.survey.survey import OBSERVABLES, Observable
from explorer.survey.unknowns import stored_amount
from explorer.tikhonov.penalties import PENALTIES, PenaltyKind, Quadratic

X = np.linspace(0.04, 0.96, 24)


def fit(u, experiment, **keys):
    data = {"x": X, "u": u + np.random.default_rng(0).normal(0, 1e-4, len(X))}
    survey = explorer.make_survey(domain=[0, 1], **keys, experiment=[{"data": data, **experiment}])
    return explorer.recover(survey)


@dataclass(frozen=True)
class Light(Source):
    """Absorbed along x, after Beer and Lambert."""

    power: object

    @classmethod
    def parse(cls, value, parser):
        return cls(parser.amount(value, "light"))

    def stored(self, write):
        return stored_amount(self.power, write)

    def load(self, site, elements):
        x = elements.quadrature_points
        return site.terms(
            self.power, "light", lambda shape: elements.load(shape(x) * np.exp(-x[:, 0])), False
        )


def test_a_new_source_is_read_fitted_and_saved(monkeypatch, tmp_path):
    monkeypatch.setitem(SOURCES, "light", Light)
    u = 5 / 2 * (1 - np.exp(-X) - (1 - np.exp(-1)) * X)
    result = fit(u, {"light": "fit", "boundary": 0}, D=2, sigma=0)
    assert result.constants["light"].value == pytest.approx(5, rel=1e-3)
    explorer.save(result, tmp_path / "a.toml")
    assert explorer.recover(explorer.load_survey(tmp_path / "a.toml")).constants == result.constants


class Ice(Transfer):
    """Heat transfer to a bath that is 20 below the ambient level."""

    def stored(self, write):
        return {"ice": stored_amount(self.k, write)}

    def load(self, side):
        x = side.facets.quadrature_points
        return side.site.terms(self.k, "ice", lambda k: side.facets.load(-20 * k(x)), True)


def test_a_new_condition(monkeypatch):
    monkeypatch.setitem(CONDITIONS, "ice", Ice)
    sides = {"left": 20, "right": {"ice": 3}}  # -2u′ = 3u at x = 1
    result = fit(20 - 12 * X, {"boundary": sides}, D="constant", sigma=0, ambient=20)
    assert result.constants["D"].value == pytest.approx(2, rel=1e-3)


def test_a_new_observable(monkeypatch):
    radiance = Observable(lambda at: at["u"] ** 4, lambda at: {"u": 4 * at["u"] ** 3})
    monkeypatch.setitem(OBSERVABLES, "u^4", radiance)
    u = 1 + 3 / 2 * X * (1 - X) / 2
    result = fit(u**4, {"f": 3, "boundary": 1}, D="constant", sigma=0, observed="u^4")
    assert result.constants["D"].value == pytest.approx(2, rel=1e-3)


class Graded(SplineBasis):
    """Linear between its values at the two ends, or for D their logarithms."""

    labels = ("left", "right")
    is_constant = True


def test_a_new_basis_is_fitted_reported_drawn_and_saved(monkeypatch, tmp_path):
    def graded(layout):
        return Graded.at_quadrature_points(layout.splines(1, 1), layout.elements)

    monkeypatch.setitem(BASES, "graded", graded)
    u = (4.0**-X - 1 / 4) * 3 / (2 * np.log(4))  # -Du′ = 3, for D = 2·4ˣ
    sides = {"left": {"flux": 3}, "right": 0}
    result = fit(u, {"boundary": sides}, D={"fit": "graded", "max": 20}, sigma=0)
    for name, true in (("D_left", 2), ("D_right", 8)):
        low, high = result.constants[name].interval
        assert 0.99 * true < low < true < high < 1.01 * true
    assert result.verdicts["D"].level == "good"
    assert result.sample(1)[0].D(0.5) == pytest.approx(4, rel=0.01)
    explorer.save(result, tmp_path / "a.png")
    explorer.save(result, tmp_path / "a.run")
    assert explorer.load_run(tmp_path / "a.run").correlation.equals(result.correlation)


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_a_new_penalty_serves_every_method(monkeypatch, method):
    doubled = PenaltyKind(
        latex=r"{alpha} \|\nabla {m}\|^2",
        on_mesh=lambda space, magnitude: Quadratic(2 * space.stiffness, order=1),
        on_splines=lambda splines, magnitude: Quadratic(2 * splines.roughness(1), order=1),
    )
    monkeypatch.setitem(PENALTIES, "doubled", doubled)
    alpha = 10 if method == "joint" else 1e-7
    ours, usual, other = (
        explorer.recover(
            "elliptic-1d", method=method, penalty=name, alpha1=each, alpha2=each, H=1 / 16
        ).D(X)
        for name, each in (("doubled", alpha), ("gradient", 2 * alpha), ("gradient", alpha))
    )
    assert np.abs(ours - usual).max() < np.abs(other - usual).max() / 10


def test_a_new_method_reaches_the_command_line(monkeypatch, capsys):
    def without_absorption(request):
        found = yield from two_step.METHOD.recover(request)
        sigma = found.fields["sigma"]
        zero = DiscreteField(sigma.basis, 0 * sigma.weights)
        return replace(found, fields={**found.fields, "sigma": zero})

    monkeypatch.setitem(METHODS, "no-loss", replace(two_step.METHOD, recover=without_absorption))
    assert main(["recover", "--example", "elliptic-1d", "--method", "no-loss", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["error_sigma"] == pytest.approx(1)
    assert found["error_D"] == explorer.recover("elliptic-1d").error_D


def test_an_unknown_name_is_never_a_default():
    with pytest.raises(explorer.InputError, match="two-step, coupled, joint"):
        explorer.recover("elliptic-1d", method="no-loss")
