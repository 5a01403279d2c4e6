"""The statistics against closed forms.

With D, σ and c known, the readings are linear in the initial state, a rate, a flux and the offsets.
Under Gaussian priors that problem has an exact posterior, evidence and count of degrees of freedom.
"""

import re
from dataclasses import FrozenInstanceError, dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, signal, stats

import explorer
from benchmarks import ablation
from explorer.fem.elements import Elements
from explorer.forward.meshing import mesh_for
from explorer.forward.model import ForwardModel, Jacobian, misfits_for
from explorer.forward.parameters import magnitudes_of
from explorer.forward.simulation import Simulation
from explorer.joint import thresholds
from explorer.joint.gauss_newton import (
    approximated,
    bounded_step,
    curvatures_at,
    descend,
    newton_step,
    refined_step,
)
from explorer.joint.noise import Residuals, autocorrelation_time, batch_variance, shrunk
from explorer.joint.posterior import NoiseModel, Posterior
from explorer.joint.priors import OFFSETS, PseudoObservation, priors_for
from explorer.joint.state import FitState
from explorer.support.arrays import dense
from explorer.tikhonov import penalties
from explorer.tikhonov.recovery import finish
from explorer.verdicts import thresholds as of_assessment

NOISE = 0.02


def rod(values=None):
    x, t = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 0.4, 16)))
    std = np.random.default_rng(0).uniform(1, 2, len(x))
    data = {"x": x, "t": t, "u": x + t if values is None else values, "std": 1e-4 * std}
    experiment = {
        "data": data,
        "wells": [{"at": 0.4, "rate": "fit", "start": 0.1}],
        "boundary": {"left": {"flux": "fit"}, "right": "no-flux"},
    }
    return explorer.make_survey(
        domain=[0, 1], D="0.2 + x/10", sigma=1, offsets=True, experiment=[experiment]
    )


def model_of(survey):
    sites = survey.sites()
    simulation = Simulation(sites, survey.ambient, Elements(mesh_for(sites, 1 / 24, 1), 2), 5)
    return ForwardModel(survey, simulation, misfits_for(simulation), {"initial": 6}, 3)


def start_for(model):
    priors = priors_for(
        model, magnitudes_of(model.survey, {}), lambda _: penalties.CURVATURE, {}, {}
    )
    # The usual priors of constants are too wide for a dense covariance of the readings.
    for each in model.parameters.constants:
        if each.key in priors:
            priors[each.key] = replace(priors[each.key], of_mean=np.full((1, 1), 0.01))
    prediction = model.predict(np.zeros(model.parameters.size))
    noise = NoiseModel.of_residuals(model, prediction, 0.0)
    return FitState(posterior=Posterior(model, noise, priors), residuals=Residuals(prediction))


@dataclass
class Linear:
    """z = G·m + noise, with G from differences of the forward model alone."""

    G: np.ndarray
    z: np.ndarray
    precision: np.ndarray

    def prior(self, posterior):
        blocks = [
            each.alpha * dense(each.curvature(np.zeros(self.G.shape[1]))) + each.weak_precision
            for each in posterior.priors.values()
        ]
        centre = np.concatenate([each.centre for each in posterior.priors.values()])
        return centre, linalg.block_diag(*blocks)

    def solution(self, posterior):
        """In the readings' space, so that it shares no step with the code under test."""
        centre, precision = self.prior(posterior)
        prior = np.linalg.inv(precision)
        readings = self.G @ prior @ self.G.T + np.diag(1 / self.weights(posterior))
        gain = prior @ self.G.T @ np.linalg.inv(readings)
        evidence = stats.multivariate_normal(self.G @ centre, readings).logpdf(self.z)
        return centre + gain @ (self.z - self.G @ centre), prior - gain @ self.G @ prior, evidence

    def weights(self, posterior):
        return self.precision * posterior.noise.weights[0]


@pytest.fixture(scope="module")
def linear():
    """A fit's first state, and the same problem as matrices."""
    model = model_of(rod())
    size = model.parameters.size
    at_zero = model.predict(np.zeros(size)).residuals[0]
    G = np.column_stack([model.predict(unit).residuals[0] - at_zero for unit in np.eye(size)])
    generator = np.random.default_rng(1)
    initial, *_ = model.parameters.values()
    truth = 0.2 * generator.normal(size=size)
    truth[initial.part] = initial.splines.nearest(lambda x: 1 + np.sin(5 * x[:, 0]))
    precision = model.misfits[0].precision
    z = G @ truth + NOISE * np.sqrt(precision.mean() / precision) * generator.normal(size=len(G))
    return start_for(model_of(rod(z))), Linear(G, z, precision)


@pytest.fixture(scope="module")
def fitted(linear):
    return finish(descend(linear[0], 20))


def at_the_minimum(state, exact, **noise):
    state = state.with_noise(**noise)
    state = state.moved_to(state.model.predict(exact.solution(state.posterior)[0]))
    return approximated(state, curvatures_at(state))


def test_gauss_newton_ends_at_the_exact_mean(linear, fitted):
    mean, covariance, _ = linear[1].solution(fitted.posterior)
    assert fitted.stop.converged
    assert np.abs((fitted.vector - mean) / np.sqrt(np.diag(covariance))).max() < 0.05


@pytest.mark.parametrize("inflation", [1.0, 4.0])
def test_the_covariance_is_the_exact_one(linear, fitted, inflation):
    state = at_the_minimum(fitted, linear[1], own_inflation=np.full(1, inflation))
    _, covariance, _ = linear[1].solution(state.posterior)
    sizes = np.sqrt(np.diag(covariance))
    assert np.abs((state.laplace.covariance - covariance) / np.outer(sizes, sizes)).max() < 1e-4
    root = state.laplace.coloured(np.eye(len(sizes)))
    assert root @ root.T == pytest.approx(state.laplace.covariance, rel=1e-6, abs=1e-12)
    for each in state.parameters.constants:
        assert state.laplace.variance_of(each.key) == pytest.approx(
            sizes[each.first] ** 2, rel=1e-4
        )


@pytest.mark.parametrize("factor", [0.1, 1, 30])
def test_the_evidence_is_the_density_of_the_readings(linear, fitted, factor):
    exact = linear[1]
    state = fitted.with_alphas({k: factor * alpha for k, alpha in fitted.posterior.alphas.items()})
    state = at_the_minimum(state, exact, variances=fitted.noise.variances * factor**0.2)
    constant = np.log(exact.precision / (2 * np.pi)).sum() / 2
    expected = exact.solution(state.posterior)[2]
    assert state.log_evidence(np.ones(1)) + constant == pytest.approx(expected, abs=1e-4)


def test_the_degrees_of_freedom_are_the_trace_of_the_resolution_matrix(linear, fitted):
    exact = linear[1]
    state = at_the_minimum(fitted, exact)
    _, covariance, _ = exact.solution(state.posterior)
    resolution = np.diag(covariance @ (exact.G.T * exact.weights(state.posterior)) @ exact.G)
    offsets = resolution[state.priors[OFFSETS].part].sum()
    assert state.laplace.degrees_of_freedom(OFFSETS) == pytest.approx(offsets, rel=1e-5)
    # The penalty ignores the mean and the tilt, which the data decide all but wholly.
    key, initial = next(iter(state.parameters.items()))
    penalised = resolution[initial.part].sum() - 2
    assert 1 < state.laplace.degrees_of_freedom(key) == pytest.approx(penalised, abs=0.05)


def test_the_chosen_weights_and_noise_maximise_the_evidence(linear, fitted):
    """With the hyperprior α^(w/2)·exp(-w·α·usual/2) of each weight."""
    automatic = {key: prior for key, prior in fitted.priors.items() if prior.automatic}

    def loss(logs):
        alphas = dict(zip(automatic, np.exp(logs[1:]), strict=True))
        posterior = fitted.posterior.with_alphas(alphas).with_noise(variances=np.exp(logs[:1]))
        guesses = [np.log(alphas[k]) - alphas[k] * e.usual_roughness for k, e in automatic.items()]
        return -linear[1].solution(posterior)[2] - thresholds.GUESS_WEIGHT * sum(guesses) / 2

    chosen = np.log([*fitted.noise.variances, *(prior.alpha for prior in automatic.values())])
    best = optimize.minimize(loss, chosen + 1, method="Nelder-Mead", options={"xatol": 0.01})
    assert len(automatic) == 2 and np.exp(chosen - best.x) == pytest.approx(1, abs=0.2)
    deviation = np.sqrt(fitted.noise.variances[0] / linear[1].precision.mean())
    assert deviation == pytest.approx(NOISE, rel=0.2)


def test_the_posterior_gives_the_exact_value_gradient_and_hessian(linear, fitted):
    exact = linear[1]
    generator = np.random.default_rng(2)
    part = next(iter(fitted.parameters.values())).part
    rows = generator.normal(size=(2, part.stop))
    posterior = replace(fitted.posterior, pseudo_data=(PseudoObservation(part, rows, np.ones(2)),))
    centre, precision = exact.prior(posterior)
    pinned = np.pad(rows, ((0, 0), (0, len(centre) - part.stop)))
    weights = exact.weights(posterior)
    vector, step = generator.normal(size=(2, len(centre)))
    residuals = exact.G @ vector - exact.z
    offset = vector - centre
    gaps = pinned @ vector - 1
    jacobian = Jacobian(posterior.model, posterior.model.predict(vector))

    value = (weights @ residuals**2 + offset @ precision @ offset + gaps @ gaps) / 2
    assert posterior.value(jacobian.prediction) == pytest.approx(value)
    gradient = exact.G.T @ (weights * residuals) + precision @ offset + gaps @ pinned
    assert posterior.gradient(jacobian) == pytest.approx(gradient)
    hessian = (exact.G.T * weights) @ exact.G + precision + pinned.T @ pinned
    product = posterior.hessian_product(jacobian, curvatures_at(fitted), step)
    assert product == pytest.approx(hessian @ step)


def test_an_error_of_the_model_moves_the_mean_as_the_bias_says(linear, fitted):
    exact = linear[1]
    state = at_the_minimum(fitted, exact)
    error = 0.01 * np.cos(np.arange(len(exact.z)))
    moved = replace(exact, z=exact.z - error).solution(state.posterior)[0] - state.vector
    assert state.bias([error]) == pytest.approx(moved, abs=1e-7)


@given(st.integers(0, 1000))
def test_a_bounded_step_is_that_of_scipys_bounded_least_squares(fitted, seed):
    generator = np.random.default_rng(seed)
    hessian = fitted.laplace.hessian()
    sizes = np.sqrt(np.diag(fitted.laplace.covariance))
    free = sizes * generator.normal(size=len(sizes))
    lower = np.where(generator.random(len(sizes)) < 0.3, -0.1 * sizes, -np.inf)
    upper = np.where(generator.random(len(sizes)) < 0.3, 0.2 * sizes, np.inf)
    root = linalg.cholesky(hessian)
    expected = optimize.lsq_linear(root, root @ free, (lower, upper), method="bvls", tol=1e-13).x
    direct = bounded_step(fitted.laplace, -hessian @ free, lower, upper)[0]
    iterated, _ = refined_step(
        fitted.laplace, lambda step: hessian @ (step - free), hessian.dot, lower, upper,
        start=0 * free, length=0, accuracy=1e-6,
    )  # fmt: skip
    for found in (direct, iterated):
        assert np.linalg.norm(root @ (found - expected)) < 1e-4 * np.linalg.norm(root @ free)


@pytest.mark.parametrize("share", [0.1, 0.5, 1])
def test_a_part_of_a_step_gains_what_it_promises(fitted, share):
    moved = fitted.moved_to(fitted.model.predict(fitted.vector + 0.01))
    curvatures = curvatures_at(moved)
    state, step = newton_step(approximated(moved, curvatures), curvatures, None)
    reached = state.model.predict(state.vector + share * step.vector)
    gain = state.posterior.value(state.prediction) - state.posterior.value(reached)
    assert gain > 1 and step.gain_of(share) == pytest.approx(gain, rel=1e-6)


def test_a_fit_changes_no_state_that_it_was_given(linear, fitted):
    start = linear[0]
    before = start.vector.copy(), start.posterior.alphas, start.posterior.value(start.prediction)
    again = finish(descend(start, 20))
    assert np.array_equal(again.vector, fitted.vector) and not start.vector.any()
    assert (start.posterior.alphas, start.posterior.value(start.prediction)) == before[1:]
    assert again.posterior.alphas != before[1] and start.approximation is None
    with pytest.raises(FrozenInstanceError):
        start.priors[OFFSETS].alpha = 1


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_autocorrelation_time_of_an_autoregression(correlation):
    series = signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=200_000))
    expected = (1 + correlation) / (1 - correlation)
    assert autocorrelation_time(series) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("shared", [0, 0.2])
def test_the_batch_variance_is_the_design_effect(shared):
    """Kish's 1 + (n - 1)·ρ, for batches of n with the correlation ρ within each."""
    generator = np.random.default_rng(0)
    bins = np.arange(20_000).repeat(10)
    own = generator.normal(size=len(bins))
    values = np.sqrt(shared) * generator.normal(size=20_000)[bins] + np.sqrt(1 - shared) * own
    inflation, z_score = batch_variance(bins, values)
    assert inflation == pytest.approx(1 + 9 * shared, rel=0.04)
    assert (abs(z_score) < 3) == (shared == 0)


def test_shrinkage_pools_what_chance_explains_and_keeps_the_rest():
    variances = np.array([1.0, 1.0, 4.0])
    near = np.array([0.0, 1.0, 2.0])
    assert shrunk(near, variances) == pytest.approx(np.average(near, weights=1 / variances))
    assert shrunk(1000 * near, variances) == pytest.approx(1000 * near, abs=0.1)


@pytest.mark.parametrize("module", [thresholds, of_assessment], ids=lambda each: each.__name__)
def test_every_threshold_says_where_it_comes_from_and_is_used(module):
    text = Path(module.__file__).read_text(encoding="utf-8")
    mark = r"# (?:derived|cited|tuned|cost|promise): .*"
    marked = re.findall(rf"^([A-Z_]+) = .*{mark}|^{mark}\n([A-Z_]+) = ", text, re.M)
    names = [name for name in vars(module) if name.isupper()]
    assert ["".join(each) for each in marked] == names
    others = [p for p in Path(explorer.__file__).parent.rglob("*.py") if p.name != "thresholds.py"]
    words = set(re.findall(r"\w+", "".join(each.read_text(encoding="utf-8") for each in others)))
    assert [name for name in names if name not in words] == []


def test_few_thresholds_are_tuned_and_the_ablation_does_without_each():
    texts = (Path(e.__file__).read_text(encoding="utf-8") for e in (thresholds, of_assessment))
    text = "".join(texts)
    tuned = re.findall(r"^# tuned: .*\n([A-Z_]+) = ", text, re.M)
    assert len(tuned) == text.count("# tuned:") <= 40
    assert sorted(tuned) == sorted(ablation.WITHOUT)
    with ablation.without(["VARIATION"]):
        assert thresholds.VARIATION == 1
    assert thresholds.VARIATION == 0.3
