"""However a pumping test is written down, it gives the same constants, or a question."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import exp1

import explorer
from explorer.support.files import Upload

# Each spelling with its size in days, metres or m³/d. The sizes are from the definitions.
FOOT, GALLON = 0.3048, 231 * 0.0254**3
TIMES = {
    **dict.fromkeys(("s", "sec", "seconds", "Secs"), 1 / 86400),
    **dict.fromkeys(("min", "Minutes", "mins", "min."), 1 / 1440),
    **dict.fromkeys(("h", "hrs", "Hour"), 1 / 24),
    **dict.fromkeys(("d", "days"), 1),
}
LEVELS = {
    **dict.fromkeys(("m", "metres", "mH2O", "m asl"), 1),
    **dict.fromkeys(("cm", "cmWC", "cm H2O", "centimeters"), 0.01),
    **dict.fromkeys(("ft", "ft.", "Feet", "ftH2O"), FOOT),
    **dict.fromkeys(("in", "inches", "inH2O"), FOOT / 12),
    "mm": 0.001,
}
RATES = {
    **dict.fromkeys(("m3/d", "m³/day", "m^3 d-1"), 1),
    **dict.fromkeys(("L/s", "lps", "litres per second"), 86.4),
    **dict.fromkeys(("gpm", "gal/min"), 1440 * GALLON),
    **{"cfs": 86400 * FOOT**3, "bbl/d": 42 * GALLON, "lpm": 1.44, "m3/h": 24, "gpd": GALLON},
}
UNKNOWN = {"Klafter": 1.8, "counts": 0.004, "x1000": 1000, "0.1 mm": 1e-4, "a.u.": 3}
IN_THE_HEADER = ["{} [{}]", "{} ({})", "{}({})_Avg", "{} (raw) [{}]"]
AS_A_SUFFIX = ["{}_{}", "{}, {}", "{} in {}", "{}_{}_raw"]
UNIT_ROW, PREAMBLE, SOLINST, KEY = "unit row", "preamble", "Solinst", "file_units"

DAYS = np.geomspace(0.002, 1, 30)
RATE = np.full(30, -800.0)
HEAD = -exp1(2e-4 * 30**2 / (4 * 200 * DAYS)) / np.pi + np.random.default_rng(0).normal(
    0, 0.002, 30
)


@st.composite
def columns(draw, names, sizes):
    """A name, a unit's spelling and its size, and where the file states that."""
    is_known = draw(st.integers(0, 9)) > 0
    spelling, size = draw(st.sampled_from([*(sizes if is_known else UNKNOWN).items()]))
    spelling = draw(st.sampled_from([str, str, str.upper, str.lower]))(spelling)
    ways = [*IN_THE_HEADER, UNIT_ROW, SOLINST, KEY] + [*AS_A_SUFFIX, PREAMBLE] * is_known
    return draw(st.sampled_from(names)), spelling, size, draw(st.sampled_from(ways))


def survey_of(time, level, rate, delimiter=",", encoding="utf-8", has_title=False):
    preamble, headers, unit_row, file_units = ["Pumping test 7"] * has_title, [], [], {}
    for role, (name, spelling, _, way) in zip(("t", "u", "rate"), (time, level, rate), strict=True):
        headers.append(f'"{way.format(name, spelling) if "{" in way else name}"')
        unit_row.append(spelling * (way == UNIT_ROW))
        preamble += [f"# {name} unit: {spelling}"] * (way == PREAMBLE)
        preamble += [name, f"UNIT: {spelling}"] * (way == SOLINST)
        file_units |= {role: spelling} if way == KEY else {}
    numbers = np.column_stack([DAYS / time[2], HEAD / level[2], RATE / rate[2]])
    rows = [headers, *[unit_row] * any(unit_row), *([f"{e:.9e}" for e in row] for row in numbers)]
    text = "\n".join([*preamble, *map(delimiter.join, rows), ""])
    experiment = {
        "data": Upload("test.csv", text.encode(encoding)),
        "columns": {"t": "column 1"},
        "sensors": {"column 2": [30, 0]},
        "wells": [{"at": [0, 0], "rate": {"column": "column 3"}}],
        "initial": 0,
        "file_units": file_units,
    }
    units = {"length": "m", "time": "d", "u": "m"}
    return explorer.make_survey(
        domain="plane", D="constant", sigma=0, c="constant", units=units, experiment=[experiment]
    )


REWRITTEN = {
    "time": columns(["t", "Time", "Elapsed"], TIMES),
    "level": columns(["Level", "P1", "MW3_s", "h"], LEVELS),
    "rate": columns(["Q", "Flow"], RATES),
    "delimiter": st.sampled_from(",;\t"),
    "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    "has_title": st.booleans(),
}


def rewritten(**ways):
    """None if it is refused, which only a doubt may cause: an unknown unit, or a weak statement."""
    try:
        return survey_of(**ways)
    except explorer.InputError as error:
        weak = [*AS_A_SUFFIX, PREAMBLE]
        own = [ways[key] for key in ("time", "level", "rate")]
        assert any(size in UNKNOWN.values() or way in weak for _, _, size, way in own), error
        assert "file_units" in str(error) and "test.csv, column" in str(error)
        return None


@settings(max_examples=300)
@given(**REWRITTEN)
def test_any_way_of_writing_gives_the_same_numbers_or_a_question(**ways):
    if survey := rewritten(**ways):
        (experiment,) = survey.experiments
        assert experiment.readings.times == pytest.approx(DAYS, rel=1e-6)
        assert experiment.readings.values == pytest.approx(HEAD, rel=1e-6)
        assert experiment.all_wells[0].rate.values == pytest.approx(RATE, rel=1e-6)


@settings(max_examples=15)
@given(**REWRITTEN)
def test_and_so_the_same_constants(**ways):
    if survey := rewritten(**ways):
        constants = explorer.recover(survey).constants
        assert (constants["D"].value, constants["c"].value) == pytest.approx((200, 2e-4), rel=0.01)
