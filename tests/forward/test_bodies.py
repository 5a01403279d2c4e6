"""Bodies, symmetries, anisotropy and insulated set-ups, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import explorer
from explorer.fem.elements import Elements
from explorer.fem.radial import RadialElements
from explorer.forward.meshing import mesh_for
from explorer.forward.model import ForwardModel, Jacobian, misfits_for
from explorer.forward.simulation import Simulation, Superposition, weighted_sum
from explorer.joint import resolutions
from explorer.pipeline.synthetic import surveys
from explorer.verdicts.examination import Examination
from explorer.verdicts.suspects import medium
from tests.forward.test_derivatives import remainder_order
from tests.helpers import closed_forms

INF = np.inf
TIMES = np.geomspace(0.01, 100, 9)
AQUIFER = {"D": 2.0, "c": 0.05}
WELL = {"name": "w", "radius": 0.2, "storage": 0.5}
PLACES = {
    "radial": {"domain": "plane"},
    "planar": {"domain": "plane"},
    "axial": {"domain": [0, INF], "symmetry": "axial"},
    "with depth": {"domain": [0, INF, -1, 0], "symmetry": "axial"},
}


def simulated(h=1 / 8, grading=0.5, **keys):
    """With a column for each sensor of the first experiment."""
    survey = explorer.Problem(**{"sigma": 0, "g": 0} | keys).true_survey
    exact = surveys.true_readings(survey, h, grading, 5)[0]
    return exact.reshape(-1, len(survey.experiments[0].readings.points))


@pytest.fixture
def on_a_mesh(monkeypatch):
    def switch():
        for module in (surveys, resolutions):
            monkeypatch.setattr(module, "is_radial", lambda *_: False)

    return switch


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "drive", [{"rate": -3}, {"initial": 0.7}, {"rate": -3, "resistance": 0.2}], ids=str
)
def test_a_wide_well_follows_papadopulos_and_cooper(place, drive, on_a_mesh):
    if place == "planar":
        on_a_mesh()
    well = WELL | drive | ({} if "symmetry" in PLACES[place] else {"at": [0, 0]})
    beside = {"axial": 2, "with depth": [2, -0.3]}.get(place, [1.2, 1.6])
    experiment = {"wells": [well], "sensors": {"in": "w", "out": beside}, "times": TIMES}
    if place == "with depth":
        experiment["boundary"] = "no-flux"
    found = simulated(experiment=experiment, **AQUIFER, **PLACES[place])
    for u, r in zip(found.T, (None, 2), strict=True):
        exact = closed_forms.wide_well(TIMES, **AQUIFER, radius=0.2, storage=0.5, r=r, **drive)
        np.testing.assert_allclose(u, exact, atol=3e-3 * np.abs(exact).max())


def test_a_sphere_and_a_cylinder_cool_as_their_series_say():
    times = [0.02, 0.1, 0.5, 2]
    cooling = {"sensors": [0, 0.6], "times": times, "initial": 1}
    keys = {"domain": [0, 1], "D": 0.6, "c": 2, "h": 1 / 32}
    sphere = simulated(
        symmetry="spherical", experiment=cooling | {"boundary": {"transfer": 1.5}}, **keys
    )
    cylinder = simulated(symmetry="axial", experiment=cooling, **keys)
    for k, r in enumerate(cooling["sensors"]):
        exact = closed_forms.cooling_sphere(r, times, 0.3, 1.5 / 0.6)
        np.testing.assert_allclose(sphere[:, k], exact, atol=1e-4)
        exact = closed_forms.cooling_cylinder(r, times, 0.3)
        np.testing.assert_allclose(cylinder[:, k], exact, atol=1e-4)


@settings(max_examples=4)
@given(st.floats(0.2, 0.9), st.floats(0, 180))
def test_an_anisotropic_plane_follows_theis(ratio, angle):
    sensors = [[3, 0], [-1, 2]]
    anisotropy = {"ratio": ratio, "angle": angle}
    experiment = {"wells": [{"at": [0, 0], "rate": 2}], "sensors": sensors, "times": TIMES[2:]}
    found = simulated(domain="plane", anisotropy=anisotropy, experiment=experiment, **AQUIFER)
    for u, at in zip(found.T, sensors, strict=True):
        exact = closed_forms.theis(at, TIMES[2:], **AQUIFER, rate=2, **anisotropy)
        np.testing.assert_allclose(u, exact, atol=5e-3 * exact.max())


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_radial_solutions_add_up_to_theis_for_any_wells(seed, count):
    generator = np.random.default_rng(seed)
    wells = [
        {"at": list(generator.uniform(-5, 5, 2)), "rate": generator.normal()} for _ in range(count)
    ]
    at = generator.uniform(-5, 5, 2)
    experiment = {"wells": wells, "sensors": [at], "times": TIMES, "initial": 7}
    found = simulated(domain="plane", ambient=7, experiment=experiment, **AQUIFER)[:, 0]
    parts = [closed_forms.theis(at - e["at"], TIMES, **AQUIFER, rate=e["rate"]) for e in wells]
    np.testing.assert_allclose(found - 7, sum(parts), atol=3e-4 * np.abs(parts).max())


def test_storage_on_a_side_acts_as_a_body_there():
    keys = {"domain": [0, 1], "D": 0.5, "h": 1 / 32}
    heated = {"sensors": [0.5, 1], "times": [0.3, 3, 30]}
    side = simulated(
        experiment=heated | {"boundary": {"left": {"flux": 2}, "right": {"storage": 4}}}, **keys
    )
    block = {
        "bodies": {"plate": {"side": "right", "storage": 4}},
        "boundary": {"left": {"flux": 2}},
    }
    np.testing.assert_allclose(side, simulated(experiment=heated | block, **keys), rtol=1e-5)
    # In the end all warms at the flux over the whole capacity.
    late = simulated(experiment=heated | block | {"times": [50, 51]}, **keys)
    np.testing.assert_allclose(np.diff(late, axis=0), 2 / 5, rtol=1e-3)


def test_electrodes_on_an_insulated_disc_give_the_classical_differences():
    ends = {"a": [1, 0], "b": [0, -1]}
    points = np.array([[0.2, 0.3], [-0.5, -0.1], [0, 0.9]])
    experiment = {
        "bodies": {"a": 1, "b": -1},
        "boundary": "no-flux",
        "sensors": [{"at": list(each), "minus": [0, 0]} for each in points],
    }
    bodies = {name: {"at": at, "width": 0.03} for name, at in ends.items()}
    found = simulated(1 / 16, domain="disc -1,1,-1,1", D=3, bodies=bodies, experiment=experiment)
    exact = closed_forms.disc_with_electrodes(points, *ends.values(), 3)
    np.testing.assert_allclose(found[0], exact, atol=4e-3 * np.abs(exact).max())


def measured(sensors, times=None, **experiment):
    """With readings that mean nothing."""
    generator = np.random.default_rng(0)
    data = {name: generator.uniform(1, 2, len(times or [0])) for name in sensors}
    if times:
        return {"data": data | {"t": times}, "sensors": sensors, "initial": 0} | experiment
    return {"data": data, "sensors": sensors} | experiment


FITTED = {"storage": "fit", "resistance": "fit"}
ELECTRODES = {
    "a": {"side": "left", "resistance": "fit"},
    "b": {"at": [1, 0.5], "width": 0.4, "resistance": "fit"},
}
ACROSS = {"v": {"at": "a", "minus": "b"}, "w": {"at": [0.5, 0.2], "minus": "b"}}
UNKNOWNS = {
    "a well on the plane": {
        "domain": "plane",
        "anisotropy": {"ratio": "fit", "angle": "fit"},
        "experiment": measured(
            {"in": "w", "out": [1, 2]},
            [0.1, 1, 3],
            wells=[WELL | FITTED | {"at": [0, 0], "rate": "fit", "initial": "fit"}],
        ),
    },
    "a water table over a field": {
        "domain": [0, 4, -2, 0],
        "symmetry": "axial",
        "D": "field",
        "anisotropy": {"ratio": "fit"},
        "experiment": measured(
            {"in": "w", "out": [1, -0.5]},
            [0.1, 1, 3],
            wells=[WELL | FITTED | {"screen": [-2, -1], "rate": 2}],
            boundary={"top": {"storage": "fit"}, "rest": "no-flux"},
        ),
    },
    "a sphere in zones": {
        "domain": [0, 1],
        "symmetry": "spherical",
        "D": {"fit": "zones", "zones": {"core": "x < 0.5", "shell": "rest"}},
        "experiment": measured(
            {"in": "jacket", "out": 0.2},
            [0.1, 1],
            bodies={"jacket": FITTED | {"side": "right", "rate": 1}},
        ),
    },
    "an insulated plate": {
        "domain": [0, 1, 0, 1],
        "D": "field",
        "c": 1,
        "sigma": 0,
        "bodies": ELECTRODES,
        "experiment": [
            measured(ACROSS, bodies={"a": k, "b": -k}, boundary="no-flux") for k in range(1, 11)
        ],
    },
}


@pytest.mark.parametrize("name", UNKNOWNS)
def test_every_new_unknown_passes_taylors_test(name):
    constants = dict.fromkeys(("D", "sigma", "c"), "constant")
    survey = explorer.make_survey(**constants | UNKNOWNS[name])
    sites = survey.sites()
    elements = Elements(mesh_for(sites, 1 / 4, 1.0, reach=20), 2, survey.geometry)
    simulation = Simulation(sites, survey.ambient, elements, 5)
    knots = {"D": 3} if survey.unknown["D"] == "field" else {}
    model = ForwardModel(survey, simulation, misfits_for(simulation), knots, 3)
    at = np.random.default_rng(2).uniform(0.2, 0.6, model.parameters.size)
    prediction = model.predict(at)
    weights = np.ones(len(sites))
    jacobian = Jacobian(model, prediction)
    hessians, gradients = zip(*model.normal_equations(prediction), strict=True)
    gradient = sum(gradients)
    np.testing.assert_allclose(jacobian.vjp(prediction.residuals, weights), gradient, 1e-5, 1e-9)

    def objective(vector):
        return model.predict(vector).squares.sum() / 2

    assert remainder_order(objective, at, gradient) == pytest.approx(2, abs=0.05)
    hessian = weighted_sum(hessians, weights)
    for each in model.parameters.values():
        step = np.eye(1, len(at), each.first)[0]
        ahead, behind = (model.predict(at + t * step).residuals for t in (1e-4, -1e-4))
        column = (np.concatenate(ahead) - np.concatenate(behind)) / 2e-4
        found = np.concatenate(jacobian.jvp(step))
        assert np.abs(found - column).max() < 1e-4 * np.abs(column).max() + 1e-9, each.name
        assert step @ hessian @ step == pytest.approx(column @ column, rel=1e-3, abs=1e-12)


def test_the_suspects_of_a_radial_fit_are_those_of_a_planar_mesh(on_a_mesh):
    sensors = [[3, 0], [-1, 2], [1, -4]]
    wells = [{"at": [0, 0], "rate": 2}, {"at": [2, 3], "rate": -1}]
    problem = explorer.Problem(
        **AQUIFER,
        sigma=0,
        domain="plane",
        fit={"D": "constant", "c": "constant", "sigma": "known"},
        experiment={"wells": wells, "sensors": sensors, "times": TIMES[2:7]},
    )
    survey = explorer.simulate(problem, noise=1e-3)
    columns = []
    for is_radial in (True, False):
        fit = Examination(explorer.recover(replace(survey)).approximation.state)
        assert isinstance(fit.elements, RadialElements) == is_radial
        flaws = [*medium.flow(fit), *medium.anisotropy(fit)]
        columns.append(np.hstack([each.columns for each in flaws]))
        on_a_mesh()
    assert (np.abs(np.subtract(*columns)) < 0.03 * np.abs(columns[0]).max(axis=0)).all()


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_superposition_computes_only_what_is_new(seed, rank):
    generator = np.random.default_rng(seed)
    matrix = generator.normal(size=(4, 12))
    span = generator.normal(size=(12, rank))
    known = Superposition()
    computed = []
    for argument in (*span.T, *(span @ generator.normal(size=(rank, 10))).T):
        value = known.value(argument, lambda x=argument: computed.append(1) or matrix @ x)
        np.testing.assert_allclose(value, matrix @ argument, atol=1e-8)
    assert len(computed) == rank


def axial(sensors=None, domain=(0, INF, -10, 0), **well):
    well = {"name": "w", "radius": 0.1, "rate": 1} | well
    experiment = measured(sensors or {"a": [3, -2]}, [1, 2], wells=[well], boundary="no-flux")
    return {"domain": list(domain), "symmetry": "axial", "experiment": experiment}


def plate(**rates):
    return UNKNOWNS["an insulated plate"] | {
        "experiment": measured(ACROSS, bodies=rates, boundary="no-flux")
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (axial({"a": [0.05, -2]}), "inside the well 'w'.*give the well's name"),
        (axial(screen=[-12, -5]), "screen.*outside"),
        (axial(radius=-0.1), "radius is -0.1. Give a positive one"),
        (axial({"a": [-3, -2]}), "never negative"),
        (axial(domain=(-1, 5, -10, 0)), "negative r. Let it begin at 0"),
        (axial(at=[2, -3]), "breaks the axial symmetry. Remove its at"),
        (axial() | {"domain": "disc"}, "domain breaks the axial symmetry"),
        (axial() | {"symmetry": "spherical"}, "breaks the spherical symmetry"),
        (axial(storage=-1), "storage.*Give 0 or more"),
        (axial(initial=1), "no storage to hold it"),
        (axial({"a": "v"}), "neither a number nor the name.*one of w"),
        (plate(a=1, b=-0.5), "add up to 0.5. Make them cancel"),
        (axial() | {"anisotropy": {"ratio": -1}}, "ratio"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_with_its_remedy(keys, message):
    with pytest.raises(explorer.InputError, match=message):
        explorer.make_survey(**{"D": "constant", "sigma": 0} | keys)
