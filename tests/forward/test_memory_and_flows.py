"""Memory, flows, means, held bodies and a thickness, against closed forms and another solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfcx, exp1, gamma, i0e, i1e

from explorer.survey.thickness import Thickness
from tests.forward.test_simulation import gap, simulate
from tests.helpers.closed_forms import held_well, slab_with_memory, well_with_memory

TIMES = np.geomspace(0.003, 3, 12)
WAVES = np.arange(1, 400)[:, None]


def mittag_leffler(order, z):
    powers = np.arange(120)[:, None]
    return erfcx(-z) if order == 0.5 else (z**powers / gamma(order * powers + 1)).sum(axis=0)


@pytest.mark.parametrize("order", [0.3, 0.5, 0.8, 1.0])
def test_a_wave_decays_by_mittag_leffler(order):
    experiment = {"sensors": [0.5], "times": TIMES, "initial": "sin(pi*x)", "boundary": 0}
    keys = {"domain": [0, 1], "D": 0.1, "sigma": 0.2, "c": 2, "memory": {"order": order}}
    found = simulate(1 / 32, **keys, experiment=[experiment])[:, 0]
    assert gap(found, mittag_leffler(order, -(0.1 * np.pi**2 + 0.2) / 2 * TIMES**order)) < 1e-4


@pytest.mark.parametrize("symmetry", [None, "axial"])
@pytest.mark.parametrize("memory", [{"store": 4e-3, "delay": 0.5}, {"layer": 4e-3, "delay": 2}])
def test_a_well_follows_warren_and_root_or_hantush(memory, symmetry):
    well = {"rate": 600, "stop": 1} | ({} if symmetry else {"at": [0, 0]})
    experiment = {"sensors": [[40] if symmetry else [40, 0]], "times": TIMES, "wells": [well]}
    keys = {"domain": [0, np.inf] if symmetry else "plane", "symmetry": symmetry, "memory": memory}
    found = simulate(1 / 8, 0.2, D=250, sigma=0, c=2e-4, **keys, experiment=[experiment])[:, 0]
    exact = well_with_memory(40, TIMES, 250, 2e-4, 600, **memory)
    exact[TIMES > 1] -= well_with_memory(40, TIMES[TIMES > 1] - 1, 250, 2e-4, 600, **memory)
    assert gap(found, exact) < 1e-3


def test_a_slab_with_a_store_fills_as_its_transform_says():
    memory = {"store": 3, "delay": 0.2}
    experiment = {"sensors": [0.3], "times": TIMES, "boundary": {"left": 1, "right": "no-flux"}}
    found = simulate(1 / 64, domain=[0, 1], D=2, sigma=0, memory=memory, experiment=[experiment])
    assert gap(found[:, 0], slab_with_memory(0.3, TIMES, 2, **memory)) < 1e-4


@pytest.mark.parametrize("domain", ["plane", [0, np.inf], [0, np.inf, -2, 0]])
@pytest.mark.parametrize("resistance", [0, 2e4])
def test_the_flow_into_a_held_well_follows_jacob_and_lohman(domain, resistance):
    times, has_depth = np.geomspace(60, 7000, 9), len(domain) == 4
    well = {"name": "w", "radius": 0.08, "level": 28} | (
        {"at": [0, 0]} if domain == "plane" else {}
    )
    well |= {"resistance": resistance} if resistance else {}
    experiment = {"sensors": {"q": {"flux": "w"}}, "times": times, "wells": [well]}
    experiment |= {"boundary": "no-flux"} if has_depth else {}
    keys = {"D": 1.2e-5 / (1 + has_depth), "c": 3e-5 / (1 + has_depth), "sigma": 0}
    symmetry = None if domain == "plane" else "axial"
    found = simulate(1 / 8, 0.3, domain=domain, symmetry=symmetry, **keys, experiment=[experiment])
    assert gap(found[:, 0], held_well(times, 1.2e-5, 3e-5, 0.08, 28, resistance)) < 1e-3


def test_the_uptake_of_a_slab_and_of_a_sphere():
    read = {"sensors": {"m": {"mean": "all"}}, "times": TIMES, "boundary": 1}
    keys = {"domain": [0, 1], "D": 0.3, "sigma": 0, "experiment": [read]}
    decays = np.exp(-0.3 * (np.pi * WAVES) ** 2 * TIMES) / (np.pi * WAVES) ** 2
    assert gap(simulate(1 / 128, **keys)[:, 0], 1 - 8 * decays[::2].sum(axis=0)) < 1e-4
    found = simulate(1 / 128, symmetry="spherical", **keys)[:, 0]
    assert gap(found, 1 - 6 * decays.sum(axis=0)) < 1e-4


@pytest.mark.parametrize("domain", [[0, 1], [0, 1, 0, 3]])
def test_what_permeates_a_membrane_and_the_mean_over_a_part_of_it(domain):
    times, width = TIMES[3:], domain[-1]
    sensors = {"in": {"flux": "left"}, "out": {"flux": "right"}, "m": {"mean": "x < 0.3137"}}
    boundary = {"left": 1, "right": 0} | ({"rest": "no-flux"} if width > 1 else {})
    experiment = {"sensors": sensors, "times": times, "boundary": boundary}
    found = simulate(1 / 48, domain=domain, D=0.6, sigma=0, c=2, experiment=[experiment])
    decays = np.exp(-0.3 * (np.pi * WAVES) ** 2 * times)
    lacking = 2 * (1 - np.cos(np.pi * WAVES * 0.3137)) / (np.pi * WAVES) ** 2 / 0.3137
    exact = [
        0.6 * width * (1 + 2 * decays.sum(axis=0)),
        -0.6 * width * (1 + 2 * ((-1.0) ** WAVES * decays).sum(axis=0)),
        1 - 0.3137 / 2 - (lacking * decays).sum(axis=0),
    ]
    assert max(map(gap, found.T, exact)) < 2e-3


def test_a_bleached_disc_recovers_as_soumpasis_says():
    experiment = {
        "sensors": {"m": {"mean": "x < 2"}},
        "times": TIMES,
        "initial": "where(x < 2, 0, 1)",
    }
    keys = {"domain": [0, np.inf], "symmetry": "axial", "D": 5, "sigma": 0, "ambient": 1}
    found = simulate(1 / 64, 0.1, **keys, experiment=[experiment])[:, 0]
    assert gap(found, i0e(2 / (5 * TIMES)) + i1e(2 / (5 * TIMES))) < 3e-3


def test_a_steady_flow_between_held_bodies_follows_ohm():
    bodies = {
        "a": {"side": "left", "level": 3, "resistance": 0.5},
        "b": {"side": "right", "level": 1},
    }
    sensors = {"in": {"flux": "a"}, "out": {"flux": "b"}, "u": [0.5, 0.5]}
    experiment = {"sensors": sensors, "bodies": bodies, "boundary": "no-flux"}
    found = simulate(1 / 4, domain=[0, 2, 0, 1], D=4, sigma=0, experiment=[experiment])[0]
    assert found == pytest.approx([2, -2, 1.75], abs=1e-6)


def test_a_thin_aquifer_follows_dupuit_and_jacob():
    x = np.linspace(10, 90, 5)
    experiment = {"sensors": x, "f": 0.004, "boundary": {"left": 52, "right": 47}}
    keys = {"D": 20, "sigma": 0, "thickness": {"saturated": 10, "level": 52}}
    found = simulate(1 / 16, domain=[0, 100], **keys, experiment=[experiment])[0]
    assert found == pytest.approx(42 + np.sqrt(100 - 75 * x / 100 + 0.004 / 2 * x * (100 - x)))
    experiment = {"sensors": [[8, 0]], "times": TIMES, "wells": [{"at": [0, 0], "rate": -1000}]}
    found = simulate(
        1 / 8, domain="plane", D=200, sigma=0, c=0.1, thickness=10, experiment=[experiment]
    )
    corrected = -found - found**2 / 20
    assert gap(corrected[:, 0], 1000 / (800 * np.pi) * exp1(6.4 / (800 * TIMES))) < 1e-3


@given(st.floats(0.1, 100), st.floats(-100, 100), st.floats(-0.98, 3))
def test_the_correction_is_undone_by_its_inverse(saturated, level, share):
    thickness, head = Thickness(saturated, level), np.array([level + share * saturated])
    assert thickness.head(thickness.potential(head)) == pytest.approx(head, abs=1e-7 * saturated)
