"""A user's penalty or method, through the public functions alone."""

import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares

import explorer
from explorer.app.controls import Controls
from explorer.app.kit import Kit
from explorer.app.views.recovery import RecoveryView
from explorer.export.formats import FORMATS, obstacle
from explorer.fem.domains import Box
from explorer.pipeline.settings import EXTENSIBLE
from explorer.plots.topics import TOPICS
from explorer.tikhonov.penalties import PENALTIES
from tests.app.test_app_state import Desk
from tests.helpers.pages import Page


@pytest.fixture(autouse=True)
def forget_them():
    yield
    for registry in EXTENSIBLE.values():
        for name in [*filter(registry.is_own, registry)]:
            del registry[name]


def squares(slope, x):
    return (slope**2).sum(axis=1) / 2


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_the_density_of_the_gradient_penalty_gives_that_penaltys_answer(method):
    explorer.add_penalty("mine", squares)
    problem = explorer.examples()["elliptic-1d"]
    ours, usual = (
        explorer.recover(problem, method=method, penalty=k) for k in ("mine", "gradient")
    )
    assert ours.parameters["alpha1"] == pytest.approx(usual.parameters["alpha1"], rel=1e-3)
    assert ours.error_D == pytest.approx(usual.error_D, rel=1e-3)


def test_a_densitys_derivatives_pass_a_taylor_test():
    explorer.add_penalty(
        "mine", lambda s, x: (1 + x[:, 0]) * (s[:, 0] + 2 * s[:, 1]) ** 4 + squares(s, x)
    )
    space = Box.unit(2).mesh(1 / 6)
    penalty = PENALTIES["mine"].on_mesh(space, 1.0)
    m, step = np.random.default_rng(0).normal(size=(2, space.size))
    rests = [
        penalty.value(m + t * step)
        - penalty.value(m)
        - t * penalty.gradient(m) @ step
        - t**2 / 2 * step @ penalty.hessian(m) @ step
        for t in (0.02, 0.01)
    ]
    assert rests[0] / rests[1] == pytest.approx(8, rel=0.1)


def test_a_density_that_grows_linearly_keeps_an_edge():
    explorer.add_penalty(
        "huber", lambda s, x: np.hypot(np.linalg.norm(s, axis=1), 0.03), keeps_edges=True
    )
    problem = explorer.examples()["inclusion-2d"]
    errors = {k: explorer.recover(problem, penalty=k).error_D for k in ("huber", "tv", "gradient")}
    assert errors["huber"] < min(1.15 * errors["tv"], 0.9 * errors["gradient"])


def by_scipy(data):
    model = explorer.forward_model(data)
    fit = least_squares(lambda m: model.predict(m) - model.observed, model.start, model.jacobian)
    return model.unpack(fit.x)


def flat(data, alpha1=2.0):
    return {"D": alpha1, "sigma": "3 + 0*x", "c": 1}


def test_a_method_is_measured_and_judged_as_ours_are():
    explorer.add_method("scipy", by_scipy)
    explorer.add_method("flat", flat)
    ours, theirs, wrong = (
        explorer.recover("heated-rod", method=k) for k in ("joint", "scipy", "flat")
    )
    assert theirs.D(1.0) == pytest.approx(ours.D(1.0), rel=1e-3)
    assert theirs.rms == pytest.approx(ours.rms, rel=1e-2) and wrong.rms > 50 * ours.rms
    assert [each.verdicts["D"].level for each in (theirs, wrong)] == ["good", "unreliable"]
    assert "D_std" not in theirs.fields and not theirs.constants


def test_a_study_takes_both_to_its_workers(tmp_path):
    explorer.add_method("flat", lambda data, alpha1=2.0: {"D": alpha1, "sigma": 3})
    explorer.add_penalty("mine", lambda slope, x: slope[:, 0] ** 2)
    table = explorer.study("elliptic-1d", method="flat", alpha1=[1, 2], workers=1)
    assert [*table.alpha1] == [1, 2] and table.error_D[0] > 1.2 * table.error_D[1]
    (error,) = explorer.study("elliptic-1d", penalty="mine", workers=1).error_D
    assert error == pytest.approx(explorer.recover("elliptic-1d", penalty="mine").error_D)
    with pytest.raises(explorer.InputError, match="Run without one"):
        explorer.study("elliptic-1d", method="flat", journal=tmp_path / "j")


@pytest.mark.parametrize("source", ["elliptic-1d", "parabolic-1d", "heated-rod", "measured"])
@pytest.mark.slow
def test_every_view_and_export_takes_its_result(source, tmp_path):
    explorer.add_method("flat", flat)
    desk = Desk()
    controls = Controls(desk.state, kit := Kit(desk.host))
    assert "flat" in controls._choices["method"][0].options
    desk.state.open(
        explorer.simulate("few-boreholes") if source == "measured" else source, method="flat"
    )
    result = desk.settle().result
    assert result.settings.method == "flat" and result.parameters["alpha1"] == 2
    RecoveryView(desk.state, kit).refresh()
    for topic in TOPICS.values():
        if not (topic.on_demand or topic.obstacle(result)):
            assert any(topic.frames(desk.state.context()))
    for suffix in (k for k in FORMATS if not obstacle(k, result.problem or result.observed)):
        explorer.save(result, tmp_path / f"a{suffix}")
    assert pickle.loads(pickle.dumps(result)).rms == explorer.load_run(tmp_path / "a.run").rms
    del EXTENSIBLE["method"]["flat"]
    with pytest.raises(explorer.InputError, match="Call add_method for it first"):
        explorer.load_run(tmp_path / "a.run")


def test_the_app_does_not_show_the_result_of_a_replaced_method():
    desk = Desk()
    for value in (1, 2):
        explorer.add_method("flat", lambda data, value=value: {"D": value, "sigma": 1})
        desk.state.open("elliptic-1d", method="flat")
        assert desk.settle().result.D(0.5) == pytest.approx(value)


@pytest.mark.parametrize(
    ("setting", "name", "function", "message"),
    [
        ("method", "joint", flat, "built-in method 'joint'"),
        ("method", "My Method", flat, "lower-case"),
        ("method", "a", 3, "Give a Python function"),
        ("method", "a", lambda data, alpha1: None, "needs a positive default"),
        ("method", "a", lambda data: {"D": 1}, "gave no sigma"),
        ("method", "a", lambda data: {"D": "x - 0.5", "sigma": 1}, "must be positive"),
        ("penalty", "a", lambda slope, x: slope**2, "one finite number for each row"),
        ("penalty", "a", lambda slope, x: 0 * x[:, 0], "ignores the slope"),
        ("penalty", "a", lambda slope, x: slope[:, 0] ** 2 + slope[:, 0], "rewards a slope"),
    ],
)
def test_bad_code_is_named(setting, name, function, message):
    with pytest.raises(explorer.InputError, match=message):
        getattr(explorer, f"add_{setting}")(name, function)
        explorer.recover("elliptic-1d", **{setting: name})


def test_the_built_in_penalty_gains_nothing_by_being_added_again():
    explorer.add_penalty("again", squares)
    usual, again = (explorer.recover("elliptic-2d", penalty=k) for k in (None, "again"))
    assert again.error_D == pytest.approx(usual.error_D, rel=1e-3)
    assert again.origins == usual.origins


def test_a_study_of_penalties_chooses_alpha_alike_for_all():
    table = explorer.study("elliptic-1d", penalty=["gradient", "tv"], workers=1)
    assert table.automatic1.all() and table.automatic2.all()
    assert "The data chose alpha1" in explorer.recover("elliptic-1d", penalty="tv").warnings[0]


def scaled(data, alpha2="auto", factor=1.0, rounds=1, flat=False):
    step = explorer.diffusion_step(data)
    D = step.field(factor ** len(range(rounds)) * (step.start if flat else step.solve().values))
    return {"D": D, "sigma": explorer.potential_step(data, D).solve(alpha2)}


def test_a_step_of_ones_own_joins_with_its_parameters(tmp_path):
    explorer.add_method("scaled", scaled)
    usual = explorer.recover(explorer.examples()["elliptic-1d"])
    ours = explorer.recover("elliptic-1d", method="scaled")
    assert ours.error_sigma == pytest.approx(usual.error_sigma, rel=1e-6)
    doubled = explorer.recover("elliptic-1d", method="scaled", factor=2**0.5, rounds="2")
    assert doubled.D(0.5) == pytest.approx(2 * ours.D(0.5))
    explorer.save(doubled, tmp_path / "a.run")
    assert explorer.load_run(tmp_path / "a.run").settings == doubled.settings != ours.settings
    assert doubled.verdicts["D"].level == "unreliable"
    with pytest.raises(explorer.InputError, match="factor belongs to the method scaled"):
        explorer.recover("elliptic-1d", factor=2)
    with pytest.raises(explorer.InputError, match="true or false"):
        explorer.recover("elliptic-1d", method="scaled", flat="maybe")


def test_a_study_sweeps_a_methods_own_parameter_beside_a_method_without_it():
    explorer.add_method("scaled", scaled)
    methods = ["two-step", "scaled"]
    table = explorer.study("elliptic-1d", method=methods, factor=[1.5, 2], workers=1)
    assert [*table.method] == ["two-step", "scaled", "scaled"]
    assert [*table.error_D[1:]] == pytest.approx([0.5, 1], rel=0.02)
    assert explorer.rates(table[1:]).rate_D[1] == pytest.approx(np.log(2) / np.log(4 / 3), rel=0.05)


def test_a_methods_own_parameter_has_a_box_and_a_param_parameter():
    page = Page()
    explorer.add_method("scaled", scaled)
    page.app.param.update(method="scaled", factor=2)
    assert page.settle().widget("factor").value == "2" and page.state.result.error_D > 0.9
    assert page.set("factor", "1.5").app.factor == 1.5
    assert "factor = 1.5" in page.state.origin.caption
    page.app.method = "two-step"
    assert page.settle().state.current and page.app.factor is None
    assert "factor" not in [each.label for each in page.widgets()]
