"""Pumping and slug tests through the form: a user picks the kind, drops files and types facts."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1, kv

from explorer.support.files import Upload
from tests.helpers.pages import FormPage, table
from tests.helpers.real_surveys import CONSTANTS, LARGEST_RMS

PUMPING, SLUG = "A pumping test", "A slug test"
D, C, RATE = 400, 5e-4, 800
DAYS = np.geomspace(0.02, 0.4, 14)  # the first reading is late
SECONDS = np.linspace(1, 60, 24)
UNITS = "Units of x, t, u, rate"
_FOLD = {"Radius, storage …": None}


def drawdown(radius, days=DAYS, noise=1e-3):
    """By Theis's formula."""
    with np.errstate(divide="ignore"):
        exact = RATE / (4 * np.pi * D) * exp1(radius**2 * C / (4 * D * np.maximum(days, 0)))
    return exact + np.random.default_rng(radius).normal(0, noise, len(days))


def slug_share(seconds=SECONDS, transmissivity=40 / 86400, storativity=2e-3, radius=0.07):
    """Cooper, Bredehoeft and Papadopulos's level in the well, along Talbot's contour."""
    count = 24
    angle = (np.arange(count) + 0.5) * np.pi / count
    shape = angle / np.tan(angle) + 1j * angle
    slope = 1 / np.tan(angle) - angle / np.sin(angle) ** 2 + 1j
    scale = 0.4 * count / seconds[:, None]
    s = scale * shape
    q = radius * np.sqrt(s * storativity / transmissivity)
    level = 1 / (s + 2 * transmissivity * q * kv(1, q) / kv(0, q) / radius**2)
    exact = (np.exp(s * seconds[:, None]) * level * scale * slope).imag.sum(axis=1) / count
    return exact + np.random.default_rng(0).normal(0, 2e-3, len(seconds))


def boreholes(read=np.negative, days=DAYS):
    return [table(f"p{r}.txt", None, days, read(drawdown(r, days))) for r in (30, 90)]


def pumped(files):
    return FormPage(PUMPING, *files).fill({"p30.txt": "30", "p90.txt": "90", "Pumped rate": "800"})


def slugged(levels, first, seconds=SECONDS):
    page = FormPage(SLUG, table("slug.csv", "time [s],level [m]", seconds, levels))
    radii = {"Radius of the screen": "7 cm", "Radius of the casing": "0.07"}
    return page.fill(radii | {"First level": first})


def assert_recovers(page, expected=D, within=0.01):
    result = page.fitted()
    assert result.constants["D"].value == pytest.approx(expected, rel=within)
    return result


@pytest.mark.parametrize(("read", "said"), [(np.negative, "heads"), (np.positive, "drawdowns")])
def test_a_pumping_test_starts_at_rest_however_late_its_first_reading(read, said):
    page = pumped(boreholes(read))
    assert page.shown("Reading at rest") == "0" and page.shown("The readings are").startswith(said)
    result = assert_recovers(page)
    assert list(result.constants) == ["D", "c"]
    assert result.constants["c"].value == pytest.approx(C, rel=0.02)


def test_the_defaults_of_another_kind_do_not_linger():
    page = FormPage("A heated rod", *boreholes()).press(PUMPING)
    page.fill({"p30.txt": "30 [m]", "p90.txt": "9000 cm", "Pumped rate": "9.26 L/s"})
    assert list(assert_recovers(page).constants) == ["D", "c"]


@pytest.mark.parametrize(
    ("read", "days", "rest"),
    [
        (lambda fall: 12.3 - fall, DAYS, "12.3"),
        (lambda fall: 4.2 + fall, np.append(0, DAYS), "4,2"),
        (lambda fall: 4.2 + fall, DAYS, "4.2"),
    ],
    ids=["heads", "depths", "late depths"],
)
def test_readings_over_a_datum_are_asked_about(read, days, rest):
    page = pumped(boreholes(read, days))
    assert page.refused() == "Reading at rest"
    assert_recovers(page.set("Reading at rest", rest))


def test_a_header_that_names_a_datum_is_asked_about():
    shallow = table("p30.txt", "t,Depth to water", DAYS, 0.5 + drawdown(30))
    page = FormPage(PUMPING, shallow).fill({"p30.txt": "30", "Pumped rate": "800"})
    assert page.refused() == "Reading at rest"
    assert page.set("Reading at rest", "0").survey.reading_count == len(DAYS)


def test_loggers_in_feet_share_a_clock_and_a_level_typed_for_them_needs_its_unit():
    def logger(radius, first_minute):
        minutes = np.arange(first_minute, 600, 20)
        feet = 40 - drawdown(radius, (minutes - 60) / 1440) / 0.3048
        rows = [
            f"2024-05-06 {8 + m // 60:02}:{m % 60:02}:00,{level:.4f},{9 + m / 1e3}"
            for m, level in zip(minutes, feet, strict=True)
        ]
        return Upload(
            f"p{radius}.txt", "\n".join(["Time,LEVEL [ft],TEMP [°C]", *rows, ""]).encode()
        )

    page = pumped([logger(30, 0), logger(90, 40)]).set("t = 0 is at", "09:00:00")
    assert page.shown("Readings are in") == "ft" and page.refused() == "Reading at rest"
    assert page.set("Reading at rest", "40").refused() == "Reading at rest"
    assert "may be in ft" in page.message
    assert page.set("Reading at rest", "40 m").refused() == "Reading at rest"
    assert_recovers(page.set("Reading at rest", "40 ft"))


def test_a_level_at_rest_is_multiplied_as_its_readings_are():
    page = pumped(boreholes(lambda fall: 2 * (4.2 + fall)))
    page.fill({"Multiply by": "-0.5", "Reading at rest": "-8.4"})
    assert page.refused() == "Reading at rest"
    assert_recovers(page.set("Reading at rest", "8.4"))


def test_a_sign_that_the_pumping_does_not_prove_is_asked_about():
    injection = pumped(boreholes()).set("Pumped rate", "-800")
    assert injection.refused() == "The readings are"
    assert_recovers(injection.set("The readings are", "drawdowns or depths, which rise"))

    days = 0.1 + DAYS
    left = [
        table(f"p{r}.txt", None, days, 9 - drawdown(r, days) + drawdown(r, DAYS, 0))
        for r in (30, 90)
    ]
    recovery = pumped(left).set("Stop", "0.1")
    assert recovery.refused() == "Reading at rest"
    assert recovery.set("Reading at rest", "9").refused() == "The readings are"
    assert_recovers(recovery.set("The readings are", "heads, which fall"), within=0.02)


@pytest.mark.parametrize("first", [0.5, -0.5], ids=["slug", "bail-down"])
def test_a_slug_test_keeps_the_sign_of_its_file(first):
    page = slugged(first * slug_share(), str(-first))
    assert page.refused() == "First level"
    result = assert_recovers(page.set("First level", str(first)), 40, 0.03)
    assert np.sign(result.readings["u"][0]) == np.sign(first)


def test_a_bail_down_is_not_turned_over_as_a_pumping_test_either():
    page = FormPage(PUMPING, table("w.csv", "t [s],level", SECONDS, -0.5 * slug_share()))
    assert page.set("w.csv", "well").refused() == "Radius"
    page.fill({"Radius": "0.07", "Storage": str(np.pi * 0.07**2), "First level": "-0.5"})
    assert_recovers(page, 40, 0.03)


def test_a_slug_test_asks_for_its_datum_and_for_its_start():
    seconds = np.append([0, 2, 4], 5 + SECONDS)
    page = slugged(7 + np.append(np.zeros(3), 0.5 * slug_share()), "7.5", seconds)
    assert page.refused() == "Reading at rest"
    assert page.set("Reading at rest", "7").refused() == "t = 0 is at"
    assert_recovers(page.set("t = 0 is at", "5 s"), 40, 0.03)


@pytest.mark.parametrize("label", ["Radius of the screen", "Radius of the casing", "First level"])
def test_a_slug_test_needs_each_of_its_facts(label):
    assert slugged(slug_share(), "1").set(label, "").refused() == label


def test_a_pumped_rate_from_a_column_draws_water_and_holds_if_the_user_says_so():
    days = np.linspace(0, 0.4, 21)
    rates = np.where(days < 0.199, RATE, 2 * RATE) / 86.4
    heads = -drawdown(30, days) - drawdown(30, days - 0.2, 0)
    page = FormPage(PUMPING, table("log.csv", "t,P1,Q", days, heads, rates))
    page.fill({"P1": "30", "Pumped rate": "Q", "Its column is in": "L/s"})
    assert page.refused() == "Between its rows"
    page.set("Between its rows", "each value holds")
    assert_recovers(page.reloaded())


def test_times_that_state_no_unit_and_are_too_long_for_days_are_asked_about():
    files = [table(f"p{r}.txt", None, 1440 * DAYS, -drawdown(r)) for r in (30, 90)]
    page = pumped(files)
    assert page.refused() == "Time is in"
    result = assert_recovers(page.set("Time is in", "min"))
    assert result.constants["c"].value == pytest.approx(C, rel=0.02)


# Measured tests: their kind, files, and facts. A fact of None is a button.
def _lauswiesen():
    wells = ["63.877, 22.201", "71.009, 28.88", "48.742, 20.038", "48.908, 35.283"]
    facts = [(UNITS, "m, s, m")]
    for k, (at, rate) in enumerate(zip(wells, ("6.53", "5.94", "6.25", "6.04"), strict=True)):
        facts += [("Experiment", k), ("Well 1 at", at), ("Pumped rate", f"{rate} L/s")]
    return facts


MEASURED = {
    "dalem": (
        PUMPING,
        "dalem_p*.txt",
        {f"dalem_p{r}.txt": f"{r} m" for r in (30, 60, 90, 120)}
        | {"Pumped rate": "761 m3/d", "σ, leakance": "an unknown constant"},
    ),
    "oude-korendijk": (
        PUMPING,
        "piezometer_h*.txt",
        {"piezometer_h30.txt": "30 [m]", "piezometer_h90.txt": "90", "Pumped rate": "788 m3/d"},
    ),
    "gridley": (
        PUMPING,
        "gridley_well_*.txt",
        {"gridley_well_1.txt": "824 ft", "gridley_well_3.txt": "well", "Pumped rate": "220 gpm"}
        | _FOLD
        | {"Radius": "0.5 ft"},
    ),
    "hardinxveld": (
        PUMPING,
        "hardinxveld_recovery.txt",
        {"hardinxveld_recovery.txt": "well", "Pumped rate": "1848", "Stop": "20 min"}
        | _FOLD
        | {"Radius": "0.155", "Resistance": "fit"},
    ),
    "dawsonville": (
        SLUG,
        "dawsonville_slug.txt",
        {"Radius of the screen": "7.6 cm", "Radius of the casing": "7.6 cm", "First level": "0.56"},
    ),
    "lauswiesen": (PUMPING, "lauswiesen-B*.csv", _lauswiesen()),
    "niger": (
        PUMPING,
        "thn_ds1.dat",
        [
            (UNITS, "m, s, m"),
            ("thn_ds1.dat", "20"),
            ("Pumped rate", "13.2 L/s"),
            ("Add a well or a point source", None),
            ("Well 2 at", "20 + far, 0"),
            ("Pumped rate", "13.2 L/s"),
            ("Unknown numbers that formulas may name", "far = { start = 100, min = 25 }"),
        ],
    ),
    "moench": (
        PUMPING,
        "moench_p*.txt",
        {UNITS: "m, s, m", "Domain": "0, inf, -10, 0", "Symmetry, anisotropy …": None}
        | {"Symmetry": "axial", "Ratio of D": "fit", "moench_pumped.txt": "well"}
        | {"moench_ps1.txt": "3.16, -1", "moench_pd1.txt": "3.16, -7.5"}
        | {"moench_ps2.txt": "31.6, -1", "moench_pd2.txt": "31.6, -7.5"}
        | {"Side: top": "storage, as a water table", "Its value, top": "fit"}
        | {"Side: bottom": "no flux", "Pumped rate": "2 L/s"}
        | _FOLD
        | {"Radius": "10 cm", "Screen": "-10, -5", "Storage": "0.031416"},
    ),
}


@pytest.mark.parametrize("name", MEASURED)
def test_a_measured_test_is_within_its_bounds_with_the_forms_defaults(name):
    if not (folder := os.environ.get("COEFFICIENT_EXPLORER_TEST_DATA")):
        pytest.skip("COEFFICIENT_EXPLORER_TEST_DATA is not set")
    kind, pattern, facts = MEASURED[name]
    page = FormPage(kind, *sorted((Path(folder) / "real").glob(pattern)))
    result = page.fill(facts).fitted()
    print(name, {key: f"{each.value:.4g}" for key, each in result.constants.items()}, result.rms)
    assert result.converged and result.rms < LARGEST_RMS.get(name, np.inf)
    for key, (reference, allowed) in CONSTANTS[name].items():
        assert result.constants[key].value == pytest.approx(reference, rel=allowed)
