"""What a file states is honoured, and what only looks like a statement is asked about.

The surveys in data/reading are from closed formulas, and each once gave a wrong answer.
"""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import tifffile

import explorer
from explorer.cli import main
from explorer.readers.documents import Folder
from explorer.readers.surveys import survey_from_dict
from explorer.readers.tables.files import read_table
from explorer.support.errors import InputError, blamed
from explorer.support.files import Upload
from tests.helpers.folders import DATA

READING = DATA / "reading"
FILES = READING / "files"
METRES = {"length": "m", "time": "d", "u": "m"}
CELSIUS = {"length": "m", "time": "s", "u": "degC"}
THEIS = {"D": 200, "c": 2e-4}
WELLS = {"D": 400, "c": 5e-4}

READ = {
    "rate-100": {"D": 20},
    "rate-100-constant": THEIS,
    "bath-85": {"D": 0.14},
    "unit-unknown": THEIS,
    "rate-lpm": THEIS,
    "unit-cfs": WELLS,
    "unit-inh2o": WELLS,
    "barrel": WELLS,
    "unit-row": THEIS,
    "unit-row-wide": THEIS,
    "solinst-ft": THEIS,
    "lev-cm": WELLS,
    "mon-zones": WELLS,
    "toa5-array": WELLS,
    "hobo-resaved": WELLS,
    "h-in": THEIS,
    "names-as-units": THEIS,
    "unit-in-formula": {"D": 400},
    "stopwatch": THEIS,
    "time-unit-ignored": THEIS,
    "year-month": {"D": 0.04},
    "pst-pdt": {"D": 0.002},
    "well-start": {"D": 20, "c": 2e-4},
    "frames-gap": {"D": 0.5},
    "frames-by-time": {"D": 0.5},
}
# The question; the survey's and the experiment's keys that answer it; and the truth.
ASKED = {
    "below-ground": ("counts downwards.*factor = -1", {}, {"factor": -1}, WELLS),
    "kelvin-amplitude": (
        "amp, start: a number in K may be meant as a value of u or as a difference",
        {"parameters": {"amp": {"start": 5, "min": 1, "max": "10 [delta_degC]"}}},
        {},
        {"amp": 6},
    ),
    "thousands-dot": ("line 2: '1.200'.*decimal =", {}, {"decimal": ","}, THEIS),
    "thousands-time": ("line 18: '1,020'.*decimal =", {}, {"decimal": "."}, THEIS),
    "no-domain": ("where the sides are. Give domain", {"domain": [0, 30]}, {}, {"D": 1.1}),
    "pixels-as-mm": ("how large its pixels are.*domain =", {"domain": [0, 8, 0, 6]}, {}, {}),
}


def assert_constants(survey, truth):
    constants = explorer.recover(survey).constants
    assert {key: constants[key].value for key in truth} == pytest.approx(truth, rel=0.03)


def test_every_case_is_listed():
    assert {each.parent.name for each in READING.glob("*/survey.toml")} == {*READ, *ASKED}


@pytest.mark.parametrize("name", READ)
def test_a_file_that_says_enough_is_read(name):
    assert explorer.load_survey(READING / name / "survey.toml").reading_count >= 30


@pytest.mark.parametrize("name", READ)
def test_a_file_that_says_enough_gives_its_truth(name):
    assert_constants(explorer.load_survey(READING / name / "survey.toml"), READ[name])


@pytest.mark.parametrize("name", ASKED)
def test_a_doubt_is_asked_about_and_the_answer_gives_the_truth(name):
    question, top, own, truth = ASKED[name]
    file = READING / name / "survey.toml"
    with pytest.raises(InputError, match=question):
        explorer.load_survey(file)
    keys = tomllib.loads(file.read_text("utf-8")) | top
    keys["experiment"][0] |= own
    keys.pop("version", None)
    survey = survey_from_dict(keys, Folder(file.parent))
    if truth:
        assert_constants(survey, truth)
    else:
        assert survey.domain.upper == (8, 6)


def survey_of(text, units=METRES, sensors=None, top=None, **keys):
    """Its sensors are all columns but the first, unless they are named."""
    data = Upload("a.csv", text.encode()) if isinstance(text, str) else text
    names = sensors or read_table(data).headers[1:]
    experiment = {"data": data, "sensors": {e: k + 1 for k, e in enumerate(names)}} | keys
    return explorer.make_survey(
        domain=[0, 9], units=units, D="constant", sigma=0, **top or {}, experiment=[experiment]
    )


def table(header, row="{k},{a}"):
    rows = (row.format(k=k, a=10 + k % 3, b=20 + k % 4) for k in range(1, 13))
    return "\n".join([header, *rows, ""])


def second_reading(text, units=METRES, **keys):
    """Its time and its value, which are written as 2 and 12."""
    readings = survey_of(text, units, initial=0, **keys).experiments[0].readings
    return readings.times[1], readings.values[1]


@pytest.mark.parametrize(
    ("header", "days", "metres"),
    [
        ("t,Level (in.)", 1, 0.0254),
        ("t,Level [cmWC]", 1, 0.01),
        ("t,Level(cm)_Avg", 1, 0.01),
        ("t [MIN],Level [M]", 1 / 1440, 1),
        ("min,Level_ft", 1 / 1440, 0.3048),
        ("hrs,LevelFt", 1 / 24, 0.3048),
        ("Time (weeks),Level (corrected) [mm]", 7, 0.001),
        ("time_h,head_m", 1 / 24, 1),
        ("t,P (30 m)", 1, 1),
        ("t,Level_Min\nmin,ft", 1 / 1440, 0.3048),
        ("Time,Level\n,ft", 1, 0.3048),
        ("Time,Level\nsince start,shallow\n(h),(cm)", 1 / 24, 0.01),
        ("Zeit,Pegel\nmin,cm", 1 / 1440, 0.01),
        ("Time,Level\n\nmin,ft\n---,---", 1 / 1440, 0.3048),
        ("Time <min>,Level {ft}", 1 / 1440, 0.3048),
        ("Time,Level\n# min,ft", 1 / 1440, 0.3048),
        ("Level\nUnit\nft\nOffset\n0.0 ft\nt,Level", 1, 0.3048),
        ("# Units: m\nt,Level", 1, 1),
    ],
)
def test_a_stated_unit_is_honoured(header, days, metres):
    text = table(header)
    found = second_reading(text, columns={"t": "column 1"})
    assert found == pytest.approx((2 * days, 12 * metres))


@pytest.mark.parametrize(
    ("header", "keys", "question"),
    [
        ("t,Level [fathomz]", {}, "'fathomz', from the file, is not understood"),
        ("t,Level (dam)", {}, "'dam', from the file, is not understood"),
        ("t,Level\nmin,Klafter", {}, "'Klafter'"),
        ("t (m),Level", {}, "m cannot be converted to d"),
        ("t,Level [0.1 mm]", {}, "'0.1 mm'"),
        ("t,Level [m] (x1000)", {}, "'m x1000'"),
        ("t,Level [m]\nmin,ft", {}, "both m and ft"),
        ("t,Level_kPa", {}, "kPa cannot be converted to m"),
        ("t,Level_in", {}, "'in' in its name may or may not"),
        ("t,Level_ft_raw", {}, "'ft' in its name may or may not"),
        ("t,P_30_ft", {}, "'ft' in its name may or may not"),
        ("Site 4\nAll levels in feet.\nt,Level", {}, "'feet' in line 2 may or may not"),
        ("Einheit: cm\nt,Level", {}, "'cm' in line 1 may or may not"),
        ("Site 4\nUnit: psi\nt,Level", {}, "line 2 gives the unit 'psi'"),
        ("# Unité : pieds\nt,Level", {}, "line 1 gives the unit 'pieds'"),
        ("min,ft\nt,Level", {}, "'ft' in line 1 may or may not"),
        ("t,Level\n# read in cm", {}, "'cm' in line 2 may or may not"),
        ("t,Level\n,Klafter", {}, "'Klafter'"),
        ("# Time unit: hours\nt,Level", {}, "'hours' in line 1 may or may not"),
        ("t,Level", {"file_units": {"u": "splodge"}}, "'splodge', from file_units"),
        ("t,Level", {"file_units": {"Levle": "ft"}}, "'Levle' is no single column"),
        ("t,Level", {"file_units": "ft"}, "no table of units"),
    ],
)
def test_a_doubtful_unit_is_refused_with_the_key_that_settles_it(header, keys, question):
    with pytest.raises(InputError, match=question) as refusal:
        second_reading(table(header), **keys)
    assert "file_units" in str(refusal.value) and "file_units" in blamed(refusal.value)
    settled = second_reading(table(header), file_units={"t": "h", "u": "cm"})
    assert settled == pytest.approx((2 / 24, 0.12))


@pytest.mark.parametrize(
    ("header", "keys", "expected"),
    [
        ("t,A [cm]", {"factor": 0.01}, "a second time"),
        ("t,A [ft]", {"factor": -0.3}, "a second time. Remove factor, or make it -1"),
        ("t,A [cm]", {"factor": 100}, "a second time"),
        ("t,A [cm]", {"factor": 1.02}, (2, 0.1224)),
        ("t,A [kPa]", {"factor": 0.102}, (2, 1.224)),
        ("t,A_in", {"factor": 0.0254}, (2, 0.3048)),
        ("t,A (ft bgs)", {}, "counts downwards"),
        ("t,A (ft bgs)", {"factor": -1}, (2, -3.6576)),
        ("t [min],A", {"time_unit": "h"}, 'time_unit is "h"'),
        ("t [min],A", {"time_unit": "d"}, (2 / 1440, 12)),
        ("t,A", {"time_unit": "h"}, (2 / 24, 12)),
        ("t,A [ft]", {"file_units": {"A": "", "u": "cm"}}, (2, 12)),
    ],
)
def test_a_factor_or_a_time_unit_never_converts_twice(header, keys, expected):
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            second_reading(table(header), **keys)
    else:
        assert second_reading(table(header), **keys) == pytest.approx(expected)


@pytest.mark.parametrize("header", ["t,A [kPa],B [psi]", "t,A [m bgl],B [m asl]"])
def test_one_factor_cannot_serve_sensors_of_different_kinds(header):
    with pytest.raises(InputError, match="one factor cannot both convert"):
        survey_of(table(header, "{k},{a},{b}"), factor=-0.102)


@pytest.mark.parametrize("units", [None, CELSIUS])
@pytest.mark.parametrize(
    "names", ["TC_A,TC_F", "C,F", "T_in,T_out", "MW1_s,MW2_d", "T_10_cm,T_2_m"]
)
def test_an_ending_that_tells_sensors_apart_is_no_unit(names, units):
    text = table(f"t,{names}", "{k},{a},{b}")
    if units is None and "cm" in names:  # which might as well be two levels
        with pytest.raises(InputError, match="different units"):
            survey_of(text, units)
    else:
        assert survey_of(text, units).experiments[0].readings.values.max() == 23


@pytest.mark.parametrize("header", ["time level\n(min) (ft)", "# time level\n# min ft"])
def test_a_unit_row_may_be_separated_by_spaces(header):
    assert second_reading(table(header, "{k} {a}")) == pytest.approx((2 / 1440, 12 * 0.3048))


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Уровень", "cp1251"), ("šťastná výška", "cp1250"), ("½ ± ‰", "cp1252")],
)
def test_another_code_page_garbles_only_a_label(label, encoding):
    text = table(f"t [h],{label} [cm]", "{k},{a}.00000000")
    assert second_reading(Upload("a.csv", text.encode(encoding))) == pytest.approx((2 / 24, 0.12))


def test_a_std_without_a_unit_has_that_of_its_readings():
    text = table("x,t,u [cm],std", "1,{k},{a},2")
    survey = explorer.make_survey(
        domain=[0, 2],
        units=METRES,
        experiment=[{"data": Upload("a", text.encode()), "boundary": 0}],
    )
    assert survey.experiments[0].readings.std == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("first", "second", "question"),
    [
        ("t [min],A", "t [h],A", "Experiment 1 counts its time in min, and experiment 2 in h"),
        ("t,A [m]", "t,A [ft]", "different units, 'm' and 'ft'"),
    ],
)
def test_without_units_experiments_must_be_alike(first, second, question):
    experiments = [
        {"data": Upload("a.csv", table(each).encode()), "sensors": {"A": 1}, "boundary": 0}
        for each in (first, second)
    ]
    with pytest.raises(InputError, match=question):
        explorer.make_survey(domain=[0, 2], experiment=experiments)


def rate_of(header, rates, units=METRES, top=None, **given):
    """At times 0, 1, 2 and so on."""
    rows = [f"{k},{10 + k % 3},{each}" for k, each in enumerate(rates)]
    well = {"at": 5, "rate": {"column": "column 3", **given}}
    survey = survey_of(
        "\n".join([header, *rows, ""]), units, ["A"], wells=[well], initial=0, **top or {}
    )
    rate = survey.experiments[0].all_wells[0].rate
    return (lambda t: rate.at_times(np.array(t, float), np.zeros(1))), survey.how_read[0]


@pytest.mark.parametrize(
    ("header", "per_day"),
    [
        ("Q [lps]", 86.4),
        ("Q [L/S]", 86.4),
        ("Q [gpd]", 0.00378541),
        ("Q_gpm", 5.45099),
        ("Q_m3_h", 24),
    ],
)
def test_a_rates_usual_units_are_known(header, per_day):
    rate, _ = rate_of(f"t,A,{header}", [2] * 6, METRES | {"rate": "m3/d"})
    assert rate([3]) == pytest.approx(2 * per_day, rel=1e-5)


@pytest.mark.parametrize("header", ["Q_1000 m3/d", "Q_buckets/h", "Q [ML/MIN]", "Q [kg/s]"])
def test_a_rate_that_is_not_understood_is_refused(header):
    with pytest.raises(InputError, match="file_units"):
        rate_of(f"t,A,{header}", [2] * 6, METRES | {"rate": "m3/d"})


def test_without_units_a_rate_in_litres_is_not_taken_for_cubic_metres():
    with pytest.raises(InputError, match="a survey without units converts nothing"):
        rate_of("t [s],A [m],Q [L/s]", [2] * 6, None)
    with pytest.raises(InputError, match="a survey without units converts nothing"):
        rate_of("t [min],A [m],Q [m3/d]", [2] * 6, None)
    assert rate_of("t [d],A [m],Q [m3/d]", [2] * 6, None)[0]([3]) == 2


def test_a_held_rate_keeps_each_value_until_the_next_row():
    rates = [5, 5, "", 8, 8, 0, 0]
    held, account = rate_of("t,A,Q", rates, hold=True)
    assert held([0, 2.999, 3, 3.001, 4.999, 5.001, 9]).tolist() == [5, 5, 5, 8, 8, 0, 0]
    assert "holds until the next; 1 row without a value" in account["Well 1: rate"]
    assert rate_of("t,A,Q", rates)[0]([2, 4.5]).tolist() == [6.5, 4]
    with pytest.raises(InputError, match="true or false"):
        rate_of("t,A,Q", rates, hold="yes")


def test_daily_rates_that_hold_give_theis_with_steps(tmp_path):
    from scipy.special import exp1

    rates = np.array([-500, -900, -300, -700, 0, -1000, -400, -400])
    t = np.arange(0, 8, 0.125)
    since = np.maximum(t[:, None] - np.arange(8), 1e-12)
    u = exp1(2e-4 * 50**2 / (4 * 250 * since)) @ np.diff(rates, prepend=0) / (4 * np.pi * 250)
    data = {"t": t, "P": u + np.random.default_rng(0).normal(0, 0.002, len(t))}
    data["Q"] = np.where(t % 1 == 0, rates[t.astype(int)], np.nan)
    well = {"at": [0, 0], "rate": {"column": "Q", "hold": True}}
    experiment = {"data": data, "sensors": {"P": [50, 0]}, "wells": [well], "initial": 0}
    survey = explorer.make_survey(
        domain="plane", D="constant", sigma=0, c="constant", experiment=[experiment]
    )
    explorer.save(survey, tmp_path / "held.toml")
    assert_constants(explorer.load_survey(tmp_path / "held.toml"), {"D": 250, "c": 2e-4})


@pytest.mark.parametrize("code", [-100, -127, 85, -7999, -99])
def test_a_rate_is_never_an_error_code(code):
    assert rate_of("t,A,Q", [-3] * 9 + [code] * 5 + [-3] * 9)[0]([11]) == code


def test_a_marker_among_rates_is_asked_about():
    rates = [-3] * 5 + [-9999] + [-3] * 5
    with pytest.raises(InputError, match=r"line 7: -9999 may mark a missing value.*nodata"):
        rate_of("t,A,Q", rates)
    assert rate_of("t,A,Q", rates, nodata=-9999)[0]([5]) == -3
    assert rate_of("t,A,Q", rates, nodata=[])[0]([5]) == -9999
    assert rate_of("t,A,Q", [-999] * 6)[0]([5]) == -999


def test_what_ran_before_the_start_is_never_dropped():
    with pytest.raises(InputError, match="not zero before the start"):
        rate_of("t,A,Q", [-3] * 12, top={"start": 1, "use": {"from": 0}})
    early = {"at": 5, "rate": 1, "start": -2}
    assert survey_of(table("t,A"), initial=0, wells=[early], boundary=0).experiments[0].start == -2
    for keys in ({"f": 1}, {"boundary": 1}, {"wells": [early, {"at": 6, "rate": 1}]}):
        with pytest.raises(InputError, match=r"starts at t = -2.*Move the experiment's start"):
            survey_of(table("t,A"), **{"initial": 0, "wells": [early], "boundary": 0} | keys)


@pytest.mark.parametrize(
    ("typed", "kind", "expected"),
    [
        ("7 cm", "initial", "7"),
        ("0.07m", "initial", "7"),
        ("5 [m bgl]", "initial", "-500"),
        ("where(x < 50 [cm], 0.2 [m], 0)", "initial", "where(x < 0.5, 20, 0)"),
        ("1 [m] * exp(-x / 20 [cm])", "initial", "100 * exp(-x / 0.2)"),
        ("3 * (x - 50 [cm])", "initial", "3 * (x - 0.5)"),
        ("50 [cm] * t / 48 [h]", "boundary", "50 * t / 2"),
        ("50 [cm] * x / 2 [m]", "initial", None),
    ],
)
def test_a_typed_unit_is_converted_by_where_it_stands(typed, kind, expected):
    def text():
        survey = survey_of(table("t,A"), METRES | {"u": "cm"}, **{"boundary": 0, kind: typed})
        (experiment,) = survey.experiments
        field = experiment.initial if kind == "initial" else experiment.boundary["rest"].g
        return field.text.removesuffix(".0")

    if expected is None:
        with pytest.raises(InputError, match="as a length or as a value of u"):
            text()
    else:
        assert text() == expected


def test_a_number_times_a_parameter_is_no_quantity():
    survey = survey_of(table("t,A"), top={"parameters": {"h": {"start": 3}}}, boundary="2 h")
    assert survey.experiments[0].boundary["rest"].g(np.zeros((1, 1))) == 6


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [("D", "2 [W/mK]", 2), ("D", "0.02 W/(cm K)", 2), ("c", "3 [MJ/m3K]", 3e6)],
)
def test_heat_is_spelt_as_engineers_do(key, typed, value):
    keys = {"D": "constant", "sigma": "constant", key: typed}
    experiment = {"data": Upload("a", table("t,A").encode()), "sensors": {"A": 1}, "boundary": 0}
    survey = explorer.make_survey(
        domain="0, 300 cm", units=CELSIUS | {"rate": "W/m2"}, experiment=[experiment], **keys
    )
    assert getattr(survey, key)(np.zeros((1, 1))) == pytest.approx(value)
    assert survey.domain.upper == (3,)


@pytest.mark.parametrize(
    ("subject", "units", "c", "word"),
    [
        ("groundwater", METRES, "constant", "transmissivity"),
        ("groundwater", METRES, 1, "hydraulic diffusivity"),
        ("groundwater", None, 1, "hydraulic diffusivity"),
        ("heat", CELSIUS, 1, "diffusivity"),
        ("heat", CELSIUS, "constant", ""),
        ("heat", CELSIUS | {"rate": "W/m^2"}, "constant", "conductivity"),
        ("heat", CELSIUS | {"rate": "W/m^2"}, 1, ""),
        ("heat", CELSIUS | {"rate": "W"}, "constant", ""),
    ],
)
def test_a_subject_names_d_only_if_it_is_that_quantity(subject, units, c, word):
    survey = survey_of(table("t,A"), units, top={"subject": subject, "c": c}, boundary=0)
    assert survey.labels.word("D") == word


def times_of(data, **keys):
    return survey_of(data, None, ["A"], boundary=0, **keys).experiments[0].readings.times


@pytest.mark.parametrize(
    ("header", "row", "keys", "first", "step"),
    [
        ("Time (mm:ss)", "{k}:30", {}, 90, 60),
        ("Time [min]", "{k}:30", {}, 90, 60),
        ("Time", "{k}:30", {"file_units": {"t": "mm:ss"}}, 90, 60),
        ("Time (hh:mm)", "{k}:30", {}, 0, 3600),
        ("Elapsed", "{k}:30", {"file_units": {"t": "hh:mm"}}, 5400, 3600),
        ("Time (mm:ss)", "00:{k:02d}:30", {}, 90, 60),
        ("Time (mm:ss)", "{k:02d}:30:00", {"file_units": {"t": "mm:ss"}}, 90, 60),
        ("Time", "0 days 00:{k:02d}:30", {}, 90, 60),
        ("Time", "00:{k:02d}:00", {"initial": 0, "start": "00:00:00"}, 60, 60),
        ("Month", "{k}/2023", {"time_unit": "d"}, 0, 31),
    ],
)
def test_clocks_and_stopwatches(header, row, keys, first, step):
    times = times_of(table(f"{header},A", row + ",{a}"), **keys)
    assert (times[0], times[1] - times[0]) == (first, step)


@pytest.mark.parametrize(
    ("header", "row", "keys", "question"),
    [
        ("Time", "{k}:30", {}, '1:30 may be hours and minutes, or.*t = "hh:mm"'),
        ("Elapsed", "{k}:30", {}, "1:30 may be hours and minutes, or"),
        ("Time (mm:ss)", "{k:02d}:30:00", {}, "says minutes and seconds, but holds hours"),
        ("Time", "00:{k:02d}:00", {"initial": 0}, 'stopwatch.*start = "00:00:00"'),
        ("Date,B", "week {k},{b}", {}, "'Date' holds times such as 'week 1'"),
        ("Date", "2023-06-{k:02d} 10:00", {"start": "2023-06-01 10:00+02:00"}, "time_zone"),
    ],
)
def test_a_doubtful_clock_is_asked_about(header, row, keys, question):
    with pytest.raises(InputError, match=question):
        times_of(table(f"{header},A", row + ",{a}"), **keys)


def test_a_pandas_timedelta_keeps_its_zero():
    frame = pd.DataFrame({"A": [1.0, 2, 4]}, index=pd.to_timedelta([10, 20, 1500], "min"))
    assert times_of(frame, time_unit="min").tolist() == [10, 20, 1500]


def test_a_restart_is_refused_but_rows_may_come_twice_or_out_of_order():
    t = np.arange(60.0)
    with pytest.raises(InputError, match="row 61: the time goes back"):
        times_of({"t": np.r_[t, t[:20]], "A": np.arange(80.0)})
    with pytest.raises(InputError, match="line 6: the time goes back"):
        times_of("\n".join(["Time,A", *(f"{k % 12 + 1}:00:00,{k}" for k in range(8, 16))]))
    for rows in (np.r_[t, t[40:]], t[::-1], np.r_[t[:9], 10, 9, t[11:]]):
        assert {*times_of({"t": rows, "A": rows**2})} == {*t}


def test_zones_in_headers():
    def experiment(name, **keys):
        keys |= {"data": name, "sensors": {"T1": 0, "T2": 1}, "time_unit": "h"}
        return explorer.make_survey(experiment=[keys])

    assert "-05:00" in experiment(FILES / "etc-gmt.csv").how_read[0]["First"]
    pacific = READING / "pst-pdt" / "pst-pdt.csv"
    assert experiment(pacific).experiments[0].end == 72
    assert experiment(pacific, time_zone="-08:00").experiments[0].end == 73


@pytest.mark.parametrize("name", ["lvm-no-x.lvm", "lvm-two-segments.lvm"])
def test_labview_gives_one_series_with_its_times_and_units(name):
    survey = survey_of(FILES / name, CELSIUS | {"u": "K"}, ["T1", "T2"])
    readings = survey.experiments[0].readings
    assert readings.frames[0] == pytest.approx(5 * np.arange(240)) and readings.values.min() > 290


def test_durations_pass_a_day_in_a_workbook_that_counts_from_1904():
    survey = survey_of(FILES / "elapsed-1904.xlsx", None, ["P1", "P2"], time_unit="h")
    assert survey.experiments[0].readings.frames[0].tolist() == [*range(60)]


def test_a_map_in_feet_is_converted_as_readings_and_as_a_coefficient():
    feet = FILES / "state-plane-feet.tif"
    survey = explorer.make_survey(units=METRES, sigma=0, f=None, experiment=[{"data": feet}])
    assert survey.domain.sides == pytest.approx([609.6012, 609.6012]) and not survey.projection
    known = explorer.make_survey(units=METRES, D={"file": str(feet)}, experiment=[{"data": feet}])
    assert known.D.lower == pytest.approx(survey.domain.lower) and not known.D.warnings
    assert explorer.make_survey(experiment=[{"data": feet}]).domain.sides.tolist() == [2000, 2000]


def test_a_boundary_value_on_rasters_needs_to_know_where_the_sides_are():
    header = b"NCOLS 3\nNROWS 2\nXLLCENTER 0\nYLLCENTER 0\nCELLSIZE 1\n"
    grids = [Upload("a.asc", header + b"1 2 3\n4 5 6"), Upload("b.asc", header + b"2 4 7\n9 9 9")]
    question = r"\[-0.5, 2.5, -0.5, 1.5\]; at their centres, domain = \[0, 2, 0, 1\]"
    with pytest.raises(InputError, match=question):
        explorer.read_measurements(grids, f1=1, f2=2, g=1)
    with pytest.raises(InputError, match=question):
        explorer.make_survey(experiment=[{"data": grids[0], "boundary": 1}])


def test_imagejs_calibration_holds_for_eight_bits_too():
    film = {"data": FILES / "imagej-uint8-calibrated.tif"}
    survey = explorer.make_survey(
        domain=[0, 1, 0, 1], units=CELSIUS | {"u": "K"}, experiment=[film]
    )
    values = survey.experiments[0].readings.values - 273.15
    assert (values.min(), values.max()) == pytest.approx((21, 40.9))


def test_imagejs_microns_are_known(tmp_path):
    frames = np.random.default_rng(0).random((3, 4, 8), "f4")
    metadata = {"unit": "microns", "finterval": 1, "axes": "TYX"}
    tifffile.imwrite(tmp_path / "a.tif", frames, imagej=True, resolution=(2, 2), metadata=metadata)
    units = CELSIUS | {"length": "mm"}
    survey = explorer.make_survey(units=units, experiment=[{"data": tmp_path / "a.tif"}])
    assert survey.domain.upper == pytest.approx((0.004, 0.002))


@pytest.mark.parametrize(
    ("names", "step", "expected"),
    [
        ("f1 f2 f10 f3", 0.5, [0, 0.5, 1, 4.5]),
        ("f_1000ms f_250ms f_500ms", None, [0.25, 0.5, 1]),
        ("f_0.5 f_0.25 f_1", 0.25, [0, 0.25, 0.75]),
        ("12_00_59 12_01_00 12_01_01", 2, [0, 2, 4]),
        ("f0 f10 f20", "0:1:3", [0, 0.5, 1]),
        ("f0 f10 f20", 0.5, 'count 0, 10, 20 and so on.*frame_times = "0:1:3"'),
        ("f_1s f_2s f_3s", 0.5, "not clear what the step 0.5 lies between"),
        ("1158 1159 1200", 60, "not clear what the step 60 lies between"),
    ],
)
def test_frames_keep_their_numbers(names, step, expected, tmp_path):
    for number, name in enumerate(names.split()):
        np.savetxt(tmp_path / f"{name}.txt", number + np.arange(320.0).reshape(16, 20))
    film = {"data": [str(each) for each in tmp_path.iterdir()], "frame_times": step}
    keys = {"domain": [0, 20, 0, 16], "units": CELSIUS, "experiment": [film]}
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            explorer.make_survey(**keys)
    else:
        times = explorer.make_survey(**keys).experiments[0].readings.frames[0]
        assert times == pytest.approx(expected)


def test_check_says_what_was_done_to_each_column(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(table("t [min],A [ft],B,Q [gpm]", "{k},{a},{b},-100"))
    survey = """
        units = { length = "m", time = "d", u = "m" }
        domain = "plane"
        [[experiment]]
        data = "a.csv"
        sensors = { A = [1, 0], B = [2, 0] }
        wells = [{ at = [0, 0], rate = { column = "Q", hold = true } }]
    """
    (tmp_path / "a.toml").write_text(survey)
    assert main(["check", str(tmp_path / "a.toml"), "--json"]) == 0
    (lines,) = json.loads(capsys.readouterr().out)["files"]
    assert lines["Time"] == "'t [min]', in min, converted to d"
    assert (
        lines["Unit"] == "'A [ft]': ft, from the file; converted to m. 'B': not stated; taken as m"
    )
    assert "gpm, from the file; converted to m³/d" in lines["Well 1: rate"]


def test_check_takes_a_level_beside_a_temperature(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(table("t,Level [m],Temp [degC]", "{k},{a},{b}"))
    assert main(["check", str(tmp_path / "a.csv")]) == 0
    assert "'Level [m]': m. 'Temp [degC]': degC" in capsys.readouterr().out
