"""Simulated surveys against closed formulas, and against a solver that shares no code."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import exp1, k0

import explorer
from explorer.forward.shifts import shifts_for
from explorer.pipeline.synthetic.surveys import true_readings
from explorer.survey.signals import Signal
from tests.helpers import finite_volumes

BOREHOLES = [[30, 0], [0, 90], [-85, -85]]
RADII = np.linalg.norm(BOREHOLES, axis=1)
TIMES = np.geomspace(0.003, 3, 12)


def simulate(h, grading=0.4, digits=5, **keys):
    """The first experiment's readings, with a row per time."""
    problem = explorer.Problem(**keys)
    readings = true_readings(problem.true_survey, h, grading, digits)[0]
    return readings.reshape(-1, len(problem.experiment[0].readings.points))


def gap(found, exact):
    return np.abs(found - exact).max() / np.abs(exact).max()


def pump(sigma, well, **more):
    experiment = {"sensors": BOREHOLES, "wells": [{"at": [0, 0], "rate": -760, **well}], **more}
    return simulate(1 / 8, domain="plane", D=500, sigma=sigma, c=2e-3, experiment=[experiment])


def theis(times):
    argument = RADII**2 * 2e-3 / (4 * 500 * np.maximum(times, 1e-300)[:, None])
    return -760 / (4 * np.pi * 500) * exp1(argument)


def test_a_well_that_starts_and_stops_follows_theis():
    found = pump(0, {"start": 0.01, "stop": 0.7}, times=TIMES)
    assert gap(found, theis(TIMES - 0.01) - theis(TIMES - 0.7)) < 1e-3


def test_a_well_in_a_leaky_aquifer_follows_hantush():
    def hantush(r, t):
        leakage = r**2 * 3e-3 / (4 * 500)
        return quad(lambda y: np.exp(-y - leakage / y) / y, r**2 * 2e-3 / (4 * 500 * t), np.inf)[0]

    exact = -760 / (4 * np.pi * 500) * np.array([[hantush(r, t) for r in RADII] for t in TIMES])
    assert gap(pump(3e-3, {}, times=TIMES), exact) < 1e-3


def test_its_steady_state_follows_de_glee():
    assert gap(pump(3e-3, {}), -760 / (2 * np.pi * 500) * k0(RADII * np.sqrt(3e-3 / 500))) < 1e-3


def test_a_fin_converges_to_its_formula_at_the_order_of_its_elements():
    D, sigma, flux, k, length, x = 2.4, 8e-3, 18, 0.05, 70, np.linspace(0.3, 69, 150)
    m = np.sqrt(sigma / D)
    ratio, rest = k / (m * D), m * (length - x)
    exact = 21 + flux / (D * m) * (np.cosh(rest) + ratio * np.sinh(rest)) / (
        np.sinh(m * length) + ratio * np.cosh(m * length)
    )
    sides = {"left": {"flux": flux}, "right": {"transfer": k}}
    keys = {"domain": [0, length], "D": D, "sigma": sigma, "ambient": 21}
    errors = [
        gap(simulate(1 / cells, **keys, experiment=[{"sensors": x, "boundary": sides}]), exact)
        for cells in (8, 16, 32, 64)
    ]
    assert errors[-1] < 1e-5
    assert np.polyfit(np.log([8, 16, 32, 64]), np.log(errors), 1)[0] == pytest.approx(-3, abs=0.2)


def test_thermal_waves_decay_and_lag_as_angstrom_found():
    D, sigma, c, omega = 1.1, 0.004, 3.2, 2 * np.pi / 200
    number = np.sqrt((sigma + 1j * omega * c) / D)
    wave = f"20 + 5*exp(-{number.real:.15g}*x)*cos({omega:.15g}*t - {number.imag:.15g}*x)"
    x, times = np.array([1, 3, 6, 10]), np.sort(np.random.default_rng(0).uniform(1, 1000, 80))
    experiment = {"sensors": x, "times": times, "initial": wave.replace("*t", "*0")}
    keys = {"domain": [0, 15], "D": D, "sigma": sigma, "c": c, "ambient": 20}
    found = simulate(1 / 64, **keys, experiment=[experiment | {"boundary": wave}])
    assert gap(found - 20, 5 * np.exp(1j * omega * times[:, None] - number * x).real) < 2e-4


def test_a_manufactured_solution_with_values_and_fluxes_in_time():
    """u = 3 + (1 + t)(1 + x² + y), with D = 1 + x, σ = y and c = 2 + x."""
    shape = "(1 + x^2 + y)"
    experiment = {
        "grid": 3,
        "times": [0.01, 0.3, 2],
        "initial": f"3 + {shape}",
        "f": f"(2 + x)*{shape} - (1 + t)*(2 + 4*x) + y*(1 + t)*{shape}",
        "boundary": {
            "left": "no-flux",
            "right": {"flux": "4*(1 + t)"},
            "bottom": {"flux": "-(1 + x)*(1 + t)"},
            "top": f"3 + (1 + t)*{shape}",
        },
    }
    found = simulate(1 / 6, D="1 + x", sigma="y", c="2 + x", ambient=3, experiment=[experiment])
    x, y = finite_volumes.pixels(3).T
    assert gap(found, 3 + np.outer([1.01, 1.3, 3], 1 + x**2 + y)) < 1e-4


def test_heat_transfer_on_a_side_of_a_plate():
    """u - 3 = (1 + y)(2 - x) has -∂u/∂n = u - 3 at x = 1."""
    sides = {"right": {"transfer": 1}, "top": {"flux": "2 - x"}, "rest": "3 + (1 + y)*(2 - x)"}
    found = simulate(1 / 4, D=1, sigma=0, ambient=3, experiment=[{"grid": 4, "boundary": sides}])
    x, y = finite_volumes.pixels(4).T
    assert gap(found, 3 + (1 + y) * (2 - x)) < 1e-10


def test_a_point_source_in_space_falls_off_as_one_over_r():
    points = np.array([[0.7, 0.5, 0.5], [0.3, 0.3, 0.6], [0.5, 0.2, 0.5]])
    exact = "1/(8*pi*sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))"
    experiment = {"sensors": points, "wells": [{"at": [0.5] * 3, "rate": 1}], "boundary": exact}
    found = simulate(1 / 8, 0.3, domain=[0, 1] * 3, D=2, sigma=0, experiment=[experiment])
    assert gap(found, 1 / (8 * np.pi * np.linalg.norm(points - 0.5, axis=1))) < 0.01


def test_a_narrow_source_keeps_its_total():
    def drawdown(**source):
        return simulate(1 / 8, D=1, sigma=0, g=0, experiment=[{"grid": 2, **source}])

    narrow = "exp(-((x - 0.43)^2 + (y - 0.56)^2)/(2*0.005^2))/(2*pi*0.005^2)"
    assert gap(drawdown(f=narrow), drawdown(wells=[{"at": [0.43, 0.56], "rate": 1}])) < 3e-3


def test_a_switched_heater_on_an_uneven_rod_agrees_with_finite_volumes():
    places, times = [0.1, 0.4, 0.9], np.linspace(0, 2, 41)
    theirs = finite_volumes.rod(
        lambda x: 0.1 + x**2, 0.5, lambda t: 1.0 * (t < 0.8003), places, times, refine=200
    )
    sides = {"left": {"flux": "where(t < 0.8, 1, 0)"}, "right": "no-flux"}
    experiment = {"sensors": places, "times": times, "boundary": sides}
    ours = simulate(
        1 / 64, domain=[0, 1], D="0.1 + x^2", sigma=0.5, ambient=20, experiment=[experiment]
    )
    assert gap(ours - 20, theirs - 20) < 2e-3


@given(st.integers(0, 999), st.integers(3, 7))
def test_the_shifts_give_every_mode_the_digits_asked_for(seed, digits):
    generator = np.random.default_rng(seed)
    horizon = 10 ** generator.uniform(-3, 6)
    times = horizon * np.append(np.sort(10 ** generator.uniform(-3, 0, 20)), 1)
    on, off = horizon * np.sort(generator.uniform(0, 1, 2))
    shifts, weights, _ = shifts_for([Signal.switched(0, horizon, on, off)], times, digits, horizon)
    rates = 10 ** generator.uniform(-4, 7, 50) / horizon
    since_on, since_off = (np.maximum(times - each, 0)[:, None] for each in (on, off))
    exact = (np.expm1(-rates * since_off) - np.expm1(-rates * since_on)) / rates
    found = (weights[:, :, 0] @ (1 / (rates + shifts[:, None]))).real
    assert np.abs((found - exact) * (rates + 1 / horizon)).max() < 5 * 10.0**-digits
    assert len(shifts) < 10 * digits


@given(
    st.sets(st.integers(1, 8), min_size=1, max_size=4),
    st.sampled_from([None, 2, 4]),
)
def test_a_few_frames_at_round_times_are_each_right(steps, stop):
    """u′ + u = f has a closed form. Round times fall on the knots of f's course."""
    times, end = np.array(sorted(steps)) / 4, np.inf if stop is None else stop / 4
    f = 1 if stop is None else f"where(t <= {end}, 1, 0)"
    table = {"sensors": [0.5], "times": times, "f": f, "boundary": "no-flux"}
    found = simulate(1 / 4, digits=6, D=1, sigma=1, domain="0,1", experiment=[table])
    exact = np.exp(-np.maximum(times - end, 0)) - np.exp(-times)
    np.testing.assert_allclose(found[:, 0], exact, atol=1e-4)
