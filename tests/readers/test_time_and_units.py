"""One survey, spelt in many ways, must be the same survey."""

import datetime
import json
import os
import subprocess
import sys
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import exp1

import explorer
from explorer.cli import main
from explorer.plots.standard import result_plots
from explorer.support.files import Upload
from tests.helpers.flawed_surveys import inverted, on_a_line
from tests.readers.test_loggers import LOGGERS

FOLDER = os.environ.get("COEFFICIENT_EXPLORER_TEST_DATA", "")
METRES = {"m": 1, "cm": 0.01, "ft": 0.3048, "km": 1000}
SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
RATES = {"m^3/d": 1, "L/s": 86.4, "m3/h": 24, "gpm": 5.450992969}
GROUNDWATER = {"length": "m", "time": "d", "u": "m"}
STEPS = 1800 * np.arange(60)
# From the evening before Europe's clocks go back.
FIRST = datetime.datetime(2023, 10, 28, 17, 30, tzinfo=datetime.UTC)
SPELLINGS = {
    "Timestamp": "%Y-%m-%dT%H:%M:%S%z",
    "Date;Time": "%d.%m.%Y;%H:%M",
    "Date Time": "%m/%d/%y %I:%M:%S %p",
    "TIMESTAMP_START": "%Y%m%d%H%M",
    "Logged": "%a %b %d %H:%M:%S %Y",
    "Year;DOY;hhmm": "%Y;%j;%H%M",
    "Year;Month;Day;Hour;Minute": "%Y;%m;%d;%H;%M",
    "Date;Hour;Min": "%d-%b-%Y;%H;%M",
    "Time": "%Y%m%dT%H%M%S",
}


def local(seconds, zone):
    return (FIRST + datetime.timedelta(seconds=int(seconds))).astimezone(ZoneInfo(zone))


def drawdown():
    """The well runs from the second reading for 20 hours."""

    def theis(t):
        return exp1(5e-4 * 30**2 / (4 * 400 * np.maximum(t / 86400, 1e-12))) / (2 * np.pi)

    noise = np.random.default_rng(0).normal(0, 0.002, len(STEPS))
    return theis(STEPS - 1800) - theis(STEPS - 73_800) + noise


def pumping_test(header="Timestamp", zone="UTC", level="m", place="m", rate="m^3/d", **units):
    values = drawdown() / METRES[level]
    rows = [
        f"{local(t, zone):{SPELLINGS[header]}};{u:.10e}" for t, u in zip(STEPS, values, strict=True)
    ]
    table = Upload("well.csv", "\n".join([f"{header};Drawdown ({level})", *rows, ""]).encode())
    well = {
        "at": [0, 0],
        "rate": f"{-800 / RATES[rate]} [{rate}]",
        "start": f"{local(1800, zone):%H:%M}",
        "stop": f"{local(73_800, zone):%d %b %Y %H:%M}",
    }
    experiment = {
        "data": table,
        "sensors": {"Drawdown": [f"{30 / METRES[place]} [{place}]", 0]},
        "wells": [well],
        "initial": 0,
        "factor": -1,
        "time_zone": zone,
    }
    return explorer.make_survey(
        domain="plane",
        D="constant",
        sigma=0,
        c="constant",
        subject="groundwater",
        units=GROUNDWATER | units,
        experiment=[experiment],
    )


@pytest.fixture(scope="module")
def plain():
    return explorer.recover(pumping_test())


@settings(max_examples=12)
@given(
    header=st.sampled_from([*SPELLINGS]),
    zone=st.sampled_from(["Europe/Berlin", "America/Chicago", "Asia/Kolkata", "Europe/London"]),
    lengths=st.lists(st.sampled_from([*METRES]), min_size=3, max_size=3),
    time=st.sampled_from([*SECONDS]),
    rate=st.sampled_from([*RATES]),
)
def test_any_units_zone_and_spelling_give_the_same_constants(
    plain, header, zone, lengths, time, rate
):
    level, place, length = lengths
    found = explorer.recover(
        pumping_test(header, zone, level, place, rate, length=length, time=time)
    ).constants
    D = found["D"].value * METRES[length] ** 2 * 86400 / SECONDS[time]
    assert plain.constants["D"].value == pytest.approx(400, rel=0.01)
    assert pytest.approx(plain.constants["D"].value, rel=1e-3) == D
    assert found["c"].value == pytest.approx(plain.constants["c"].value, rel=5e-3)


@pytest.mark.parametrize("header", SPELLINGS)
def test_every_spelling_is_read_through_the_end_of_summer_time(header):
    (experiment,) = pumping_test(header, "Europe/Berlin").experiments
    (well,) = experiment.sources["wells"].wells
    assert 86400 * experiment.readings.times == pytest.approx(STEPS)
    assert (86400 * well.start, 86400 * well.stop) == pytest.approx((1800, 73_800))


def test_results_axes_and_exports_carry_units_and_words(plain, tmp_path):
    assert (plain.constants["D"].unit, plain.constants["c"].unit) == ("m²/d", "")
    chart = result_plots(plain)[0][0]
    assert (chart.x_label, chart.y_label) == ("time (d)", "head (m)")
    assert plain.predict([50, 0], 0.5).attrs["units"] == {
        "x": "m",
        "y": "m",
        "t": "d",
        "u": "m",
        "std": "m",
    }
    assert plain.to_xarray().D.attrs == {"long_name": "transmissivity", "units": "m2/d"}
    for name in ("a.csv", "a.run", "a.toml"):
        explorer.save(plain, tmp_path / name)
    assert (tmp_path / "a.csv").read_text("utf-8").startswith("x [m],y [m],D [m²/d],sigma [1/d]")
    assert explorer.load_survey(tmp_path / "a.toml").units == plain.survey.units
    explorer.save(explorer.load_run(tmp_path / "a.run"), tmp_path / "a.html")
    report = (tmp_path / "a.html").read_text("utf-8")
    assert all(each in report for each in ("transmissivity D", "m²/d", "2023-10-28 17:30:00+00:00"))


def test_a_heaters_logged_power_and_fahrenheit_give_a_conductivity(tmp_path):
    t, x = np.arange(0, 1500, 5.0), np.array([2.0, 8, 15])

    def rise(t):
        return inverted(lambda s: on_a_line(x, s, 30, 1.1, 0.004, 3.2, 0, False) / s, t)

    u = 20 + 2 * (rise(t) - rise(t - 702.5)) + np.random.default_rng(0).normal(0, 0.01, (3, len(t)))
    table = {"t (min)": t / 60, "q [kW/m^2]": 20.0 * (t < 702)}
    table |= {f"T{k} [°F]": 32 + 1.8 * each for k, each in enumerate(u)}
    experiment = {
        "data": table,
        "sensors": {f"T{k}": f"{10 * each} [mm]" for k, each in enumerate(x)},
        "initial": "293.15 [K]",
        "boundary": {"left": {"flux": {"column": "q"}}, "right": "no-flux"},
        "use": {"from": "1 [min]", "to": 1400},
    }
    survey = explorer.make_survey(
        domain=[0, "0.3 [m]"],
        ambient=20,
        subject="heat",
        experiment=[experiment],
        units={"length": "cm", "time": "s", "u": "°C", "rate": "W/cm^2"},
        **dict.fromkeys(("D", "sigma", "c"), "constant"),
    )
    assert survey.experiments[0].readings.frames[0][[0, -1]] == pytest.approx([60, 1400])
    explorer.save(survey, tmp_path / "rod.toml")
    D = explorer.recover(explorer.load_survey(tmp_path / "rod.toml")).constants["D"]
    assert D.value == pytest.approx(1.1, rel=3e-3) and set(D.unit) >= {"W", "K", "c", "m"}


def small(table, top=None, **keys):
    data = Upload("a.csv", table.encode())
    experiment = {"data": data, "sensors": {"A": 1, "B": 2}, "boundary": 0} | keys
    return explorer.make_survey(domain=[0, 3], **top or {}, experiment=[experiment])


def rows(header, line):
    return "\n".join(
        [header, *(line.format(k=k, a=20 + k % 7, b=30 - k % 5) for k in range(12)), ""]
    )


NUMBERS = rows("t,A,B", "{k},{a},{b}")
WITH_UNITS = {"units": GROUNDWATER}


@pytest.mark.parametrize(
    ("table", "top", "keys", "words"),
    [
        (NUMBERS, WITH_UNITS, {"initial": "3 [kg]"}, "initial: kg cannot be converted to m"),
        (NUMBERS, WITH_UNITS, {"f": "3 [splodges]"}, "'splodges' is no known unit"),
        (NUMBERS, WITH_UNITS, {"f": "3 [m**9**9**9]"}, "no known unit"),
        (NUMBERS, None, {"initial": "3 [m]"}, "the survey has no units"),
        (NUMBERS, {"units": GROUNDWATER | {"time": "m"}}, {}, "no unit of time"),
        (NUMBERS, {"subject": "soil"}, {}, "heat, groundwater"),
        (rows("t,A [kPa],B [m]", "{k},{a},{b}"), WITH_UNITS, {}, r"'A \[kPa\]': kPa.*factor"),
        (NUMBERS, None, {"use": {"from": 50}}, "run from 0 to 11"),
        (NUMBERS, None, {"factor": 0}, "factor is 0"),
        (NUMBERS, None, {"decimal": ";"}, "decimal is"),
        (NUMBERS, None, {"time_zone": "Mars/Olympus"}, "time_zone is"),
        (NUMBERS, None, {"f": {"column": "P"}}, "no single column 'P'"),
        (NUMBERS, None, {"start": 5, "initial": 0}, "not at rest"),
        (rows("Date,Time,A,B", "2023-06-14,{k}:00 ish,{a},{b}"), None, {}, "'Time' holds times"),
        (rows("Date,Time,ms,A,B", "2023-06-14,noon,{k},{a},{b}"), None, {}, "'Time' holds times"),
        (rows("When,A,B", "noon + {k}:00,{a},{b}"), None, {}, "'When' holds times"),
    ],
)
def test_bad_input_is_named(table, top, keys, words):
    with pytest.raises(explorer.InputError, match=words):
        small(table, top, **keys)


@pytest.mark.parametrize(
    ("table", "keys", "step"),
    [
        (rows("unix time,A,B", "16867008{k:02d},{a},{b}"), {}, 1),
        (rows("Date,A,B", "45091.{k:02d},{a},{b}"), {"time_unit": "h"}, 0.24),
        (rows("Date Time,Elapsed (min),A,B", "2023-06-14 10:{k:02d},{k},{a},{b}"), {}, 1),
        (
            rows(
                "Time (UTC),Local time,A,B", "2023-06-14 10:{k:02d},2023-06-14 12:{k:02d},{a},{b}"
            ),
            {},
            60,
        ),
        (rows("booting", "10:00:{k:02d}.141 -> A: {a}.5, B: {b}.1"), {}, 1),
        (rows("t;A;B", "{k};{a},125;1.0{b},5"), {"decimal": ","}, 1),
        (rows("Time;A;B", "14.06.2023 10:00:{k:02d};{a}.125;{b}.25"), {}, 1),
        (rows(",Logger,Logger,,\nt,A,B,,", "{k},{a},{b},,"), {}, 1),
        (rows("t,A,A", "{k},{a},{b}"), {"sensors": {"column 2": 1, "column 3": 2}}, 1),
        (rows("t,T_0/C,T_1/C", "{k},{a},{b}"), {"sensors": {"T_0/C": 1, "T_1/C": 2}}, 1),
    ],
)
def test_other_layouts(table, keys, step):
    readings = small(table, **keys).experiments[0].readings
    assert readings.frames[0] == pytest.approx(step * np.arange(12)) and readings.size == 24


def test_units_are_found_in_a_comment_with_commas_above_rows_without():
    table = rows("# time (min), A (cm), B (cm)", "{k} {a} {b}")
    readings = small(table, WITH_UNITS).experiments[0].readings
    assert (1440 * readings.times[1], readings.values[1]) == pytest.approx((1, 0.21))


def test_a_code_that_a_series_passes_through_is_a_reading():
    u = np.r_[np.arange(70, 100, 0.5), 85, 85, 101]
    table = pd.DataFrame({"t": range(len(u)), "A": u, "B": u}).to_csv(index=False)
    assert small(table).reading_count == 2 * (len(u) - 2)
    assert small(table, nodata=[]).reading_count == 2 * len(u)
    assert small(table, nodata=85).reading_count == 2 * (len(u) - 3)


def test_check_says_how_each_file_is_read(capsys):
    assert main(["check", str(LOGGERS / "error-codes.toml"), "--json"]) == 0
    (lines,) = json.loads(capsys.readouterr().out)["files"]
    assert lines["First"] == "2023-06-14 00:00:00, or t = 0 h" and lines["Step"] == "30 min"
    assert "with the code -7999" in lines["Left out"] and "'Panel [Deg C]'" in lines["Left out"]
    assert main(["check", str(LOGGERS / "ms-column-1.csv")]) == 0
    assert "'Date' + 'Time' + 'ms'" in capsys.readouterr().out


def test_pint_and_the_numerics_load_only_when_needed():
    code = (
        "import sys, explorer.cli; assert 'numpy' not in sys.modules; "
        f"explorer.load_survey({str(LOGGERS / 'xle.toml')!r}); assert 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device")
def test_a_full_disk_is_named():
    words = [sys.executable, "-m", "explorer", "check", str(LOGGERS / "xle.toml"), "--json"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "coefficient-explorer: The disk is full. Free some space.\n",
    )


@pytest.mark.skipif(not FOLDER, reason="COEFFICIENT_EXPLORER_TEST_DATA is not set")
def test_oude_korendijk_comes_in_square_metres_a_day():
    result = explorer.recover(explorer.load_survey(Path(FOLDER, "real", "oude-korendijk.toml")))
    D, c = result.constants["D"], result.constants["c"]
    assert D.unit == "m²/d" and D.value == pytest.approx(462.6, rel=0.03)
    assert (D.formal_std / D.value, c.formal_std / c.value) == pytest.approx(
        (0.025, 0.094), rel=0.2
    )
    assert c.value == pytest.approx(1.779e-4, rel=0.03)
    assert "leakage" in result.verdicts["D"].text
