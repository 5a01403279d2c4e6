"""Surveys as people write them: layouts of tables, dates, sides of meshes, and mistakes."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer.readers.surveys import survey_to_toml
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.survey.parsing import survey_fingerprint

WIDE = "t,A,B,C\n0,1,2,3\n10,4,5,6\n30,7,8,9.5\n"
TRIPLES = [
    (x, t, u)
    for x, column in ((0, (1, 4, 7)), (0.5, (2, 5, 8)), (2, (3, 6, 9.5)))
    for t, u in zip((0, 10, 30), column, strict=True)
]
SENSORS = "sensors = { A = 0, B = 0.5, C = 2 }\n"


def load(experiment, top="", **tables):
    files = [Upload(f"{name}.csv", text.encode()) for name, text in tables.items()]
    text = f'D = "constant"\n{top}\n[[experiment]]\n{experiment}'
    return explorer.load_survey(Upload("own.toml", text.encode()), files)


def wide(more="", top="", table=WIDE):
    return load(f'data = "a.csv"\n{SENSORS}{more}', top, a=table)


def triples(survey):
    readings = survey.experiments[0].readings
    return sorted(
        zip(readings.points[readings.sensor, 0], readings.times, readings.values, strict=True)
    )


def test_every_layout_gives_the_same_readings():
    long = "x,t,u\n" + "".join(f"{x},{t},{u}\n" for x, t, u in reversed(TRIPLES))
    files = {
        name: "".join(f"{t} {u}\n" for x, t, u in TRIPLES if x == place)
        for name, place in (("A", 0), ("B", 0.5), ("C", 2))
    }
    frame = pd.DataFrame({"A": [1, 4, 7], "B": [2, 5, 8], "C": [3, 6, 9.5]}, index=[0.0, 10, 30])
    in_python = {"data": frame.rename_axis("t"), "sensors": {"A": 0, "B": 0.5, "C": 2}}
    surveys = [
        wide(),
        wide(table=WIDE.replace(",", ";").replace(".", ",").replace("\n", "\r\n")),
        wide('columns = { t = "Elapsed" }', table=WIDE.replace("t,", "Elapsed,")),
        load('data = "a.csv"', a=long),
        load('sensors = { "A.csv" = 0, "B.csv" = 0.5, "C.csv" = 2 }', **files),
        explorer.make_survey(D="constant", experiment=[in_python]),
    ]
    assert [triples(each) for each in surveys] == [TRIPLES] * len(surveys)
    assert surveys[0].domain.upper == (2,) and surveys[0].warnings == ()


@given(
    st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2060, 1, 1)),
    st.sampled_from(
        [
            ("%Y-%m-%d %H:%M:%S", "ymd"),
            ("%Y-%m-%dT%H:%M:%SZ", "ymd"),
            ("%d.%m.%Y %H:%M:%S", "dmy"),
            ("%m/%d/%Y %I:%M:%S %p", "mdy"),
            ("%d-%b-%Y %H:%M:%S", "dmy"),
        ]
    ),
    st.sampled_from([("s", 1), ("min", 60), ("h", 3600), ("d", 86400)]),
)
def test_dates_become_times_since_the_first(start, style, unit):
    seconds = [0, 45, 40 * 86400 + 7]
    rows = [f"{start + datetime.timedelta(seconds=s):{style[0]}},1,2,{s}\n" for s in seconds]
    more = f'time_unit = "{unit[0]}"\ndate_order = "{style[1]}"'
    times = wide(more, table="Date,A,B,C\n" + "".join(rows)).experiments[0].readings.frames[0]
    np.testing.assert_allclose(times * unit[1], seconds, atol=1e-5)


def test_dates_that_read_both_ways_are_not_guessed_in_silence():
    table = "Date,A,B,C\n01/02/2024,1,2,3\n03/04/2024,4,5,6\n11/05/2024,7,8,9\n"
    with pytest.raises(InputError, match="date_order"):
        wide(table=table)
    days = (
        wide('date_order = "dmy"\ntime_unit = "d"', table=table).experiments[0].readings.frames[0]
    )
    assert days.tolist() == [0, 62, 100]


def test_a_spreadsheets_serial_dates_are_said_to_count_days():
    table = "Time,A,B,C\n45730.396,1,2,3\n45730.4,4,5,6\n"
    for survey in (wide('file_units = { t = "d" }', table=table), wide(table=f"Date{table}")):
        assert "t counts in d." in survey.warnings[0] and triples(survey)[0][1] == 0
    assert triples(wide('file_units = { t = "s" }', table=table))[0][1] == 45730.396
    with pytest.raises(InputError, match=r"a spreadsheet's dates, or plain times.*file_units"):
        wide(table=table)


def test_a_pump_may_start_and_stop_by_the_loggers_clock():
    table = "Date,Time,A,B,C\n2024-05-01,23:50,1,2,3\n2024-05-02,00:20,4,5,6\n"
    more = 'time_unit = "min"\nstart = 2024-05-01T23:45:00\ninitial = 0\n'
    more += 'wells = [{ at = 1, rate = 1, stop = "2024-05-02 00:05" }]'
    (experiment,) = wide(more, table=table).experiments
    assert experiment.readings.frames[0].tolist() == [5, 35]
    assert experiment.sources["wells"].wells[0].stop == 20


def test_gaps_are_left_out_and_the_first_is_named():
    survey = wide(table=WIDE.replace("5,6", ",NaN"))
    assert triples(survey) == [each for each in TRIPLES if each[2] not in (5, 6)]
    assert "2 of 9 readings" in survey.warnings[0] and "line 3, column 'B'" in survey.warnings[0]


STEADY = "x,u\n0,1\n1,2\n2,2.5\n3,2\n"
PLANE = "x,y,t,u\n10,0,1,1\n0,20,2,3\n10,0,3,4\n"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wide(top="sigam = 0"), "own.toml: .*'sigam'.*Did you mean sigma"),
        (lambda: wide("boundry = 1"), "Did you mean boundary"),
        (lambda: wide("sigma = 0"), r"above the first \[\[experiment"),
        (lambda: wide(top="initial = 0"), r"under a line \[\[experiment"),
        (lambda: wide(top="version = 4"), "version 4.*Upgrade"),
        (lambda: wide(top='sigma = "konstant"'), 'write "field" or "constant"'),
        (lambda: wide(top="c = -1"), "c is -1.*must be positive"),
        (lambda: wide(top='observed = "flux"'), r"Use one of u, sigma\*u"),
        (lambda: wide(top="domain = [0, 1]"), r"sensor 'C' at .*2.* outside.*\[0, 1\].*larger"),
        (lambda: wide("wells = [{ at = 7, rate = 1 }]"), "well at .*7.* outside.*Correct"),
        (lambda: wide("wells = [{ at = 1 }]"), "well 1 has no rate"),
        (lambda: wide("wells = [{ at = [1, 1], rate = 1 }]"), "2 coordinates.*1-D"),
        (lambda: wide("wells = [{ at = 1, rate = 1, start = 5, stop = 2 }]"), "stop after"),
        (lambda: wide("boundary = { top = 1 }"), "no side 'top'. Use one of left, right, rest"),
        (lambda: wide('boundary = "periodic"'), "is no condition. Give a number"),
        (lambda: wide("boundary = { left = { flx = 1 } }"), "'left'.*Did you mean flux"),
        (lambda: wide('time_unit = "year"'), "one of s, min, h, d"),
        (lambda: wide(table=WIDE.replace("C", "K")), "a.csv.*'C'"),
        (lambda: wide(table=WIDE.replace("t,", "n,")), "no column for t.*columns"),
        (lambda: load('data = "a.csv"', a=WIDE), "no column for x or u.*as sensors"),
        (lambda: load('data = "a.csv"', a="x,u,std\n0,1,1\n1,2,0\n"), "line 3.*std is 0"),
        (lambda: load('data = "a.csv"\nf = "t"', a=STEADY), "f depends on t.*no times"),
        (lambda: load('data = "a.csv"', 'c = "constant"', a=STEADY), "do not depend on it"),
        (
            lambda: load('data = "a.csv"\nboundary = "no-flux"', "sigma = 0", a=STEADY),
            "is uniform.*Give rates that balance, or a side a value",
        ),
        (
            lambda: load('data = "a.csv"\nboundary = 0', 'domain = "plane"', a=PLANE),
            "plane has no boundary",
        ),
        (
            lambda: load(
                'data = "a.csv"\nwells = [{ at = [10, 0], rate = 1 }]', 'domain = "plane"', a=PLANE
            ),
            "lies on the well.*radius",
        ),
        (lambda: wide('[[experiment]]\ndata = "b.csv"'), "Experiment 2: .*'b.csv'.*not uploaded"),
        (lambda: load('data = "a.csv"\n[[experiment]]\n' * 101, a=STEADY), "the limit is 100"),
        (lambda: wide("wells = [" + "{ at = 1, rate = 1 }," * 201 + "]"), "the limit is 200"),
        (lambda: load("readings = { u = 1 }"), "damaged"),
        (lambda: load(""), "no readings"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_with_its_remedy(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_an_upload_reads_no_file_of_the_server(tmp_path, monkeypatch):
    (table := tmp_path / "a.csv").write_text(STEADY)
    (tmp_path / "own.toml").write_text('[[experiment]]\ndata = "a.csv"')
    monkeypatch.chdir(tmp_path.parent)
    assert explorer.load_survey(tmp_path / "own.toml").reading_count == 4
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", table.as_posix(), f"../{tmp_path.name}/a.csv"):
        for experiment, top in (
            (f'data = "{name}"', ""),
            (f'sensors = {{ "{name}" = 1 }}', ""),
            ('data = "b.csv"', f'sigma = {{ file = "{name}" }}'),
            ('data = "b.csv"', f'domain = {{ mesh = "{name}" }}'),
        ):
            with pytest.raises(InputError, match="not uploaded with it"):
                load(experiment, top, b=STEADY)


def test_a_written_survey_needs_no_other_file_and_reopens_the_same():
    more = 'name = "<b>\\"é"\nf = "x*t"\ninitial = "fit"\n'
    more += 'wells = [{ at = 1, rate = "fit", stop = 9 }]\n'
    more += 'boundary = { right = { transfer = "fit" }, left = "1 + t" }'
    survey = wide(
        more, 'domain = [0, 2]\nsigma = "1 + x"\nc = "field"\nambient = "fit"\noffsets = true'
    )
    again = explorer.load_survey(Upload("copy.toml", survey_to_toml(survey).encode()))
    assert survey_fingerprint(again) == survey_fingerprint(survey) != survey_fingerprint(wide())
    assert again.experiments[0].name == '<b>"é' and triples(again) == TRIPLES


def gmsh_plate(cells=6):
    """The unit square in format 2.2, with the names `river` for x = 0 and `lake` for x = 1."""
    number = 1 + np.arange((cells + 1) ** 2).reshape(cells + 1, -1)
    nodes = [f"{number[i, j]} {i / cells} {j / cells} 0" for i, j in np.ndindex(number.shape)]
    elements = [
        f"1 2 {tag} {tag} {side[j]} {side[j + 1]}"
        for tag, side in ((1, number[0]), (2, number[-1]))
        for j in range(cells)
    ]
    for i, j in np.ndindex(cells, cells):
        (a, b), (c, d) = number[i : i + 2, j : j + 2]
        elements += [f"2 2 3 1 {a} {c} {d}", f"2 2 3 1 {a} {d} {b}"]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "PhysicalNames": ["3", '1 1 "river"', '1 2 "lake"', '2 3 "ground"'],
        "Nodes": [len(nodes), *nodes],
        "Elements": [len(elements), *(f"{k} {each}" for k, each in enumerate(elements, 1))],
    }
    lines = [line for name, own in sections.items() for line in (f"${name}", *own, f"$End{name}")]
    return "".join(f"{line}\n" for line in lines)


def test_gmsh_physical_names_are_sides(tmp_path):
    """With D = 2, an inflow of 3 from the lake and the river at 5, u = 5 + 1.5x."""
    (mesh := tmp_path / "plate.msh").write_text(gmsh_plate())
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 30))
    data = {"x": x, "y": y, "u": 5 + 1.5 * x + np.random.default_rng(1).normal(0, 1e-3, 30)}
    keys = {"domain": {"mesh": str(mesh)}, "D": "constant", "sigma": 0}
    sides = {"river": 5, "lake": {"flux": 3}, "rest": "no-flux"}
    result = explorer.recover(
        explorer.make_survey(**keys, experiment=[{"data": data, "boundary": sides}])
    )
    assert result.constants["D"].value == pytest.approx(2, rel=1e-3)
    with pytest.raises(InputError, match=r"no side 'sea'\. Use one of river, lake"):
        explorer.make_survey(**keys, experiment=[{"data": data, "boundary": {"sea": 1}}])
    explorer.save(result, tmp_path / "copy.toml")
    mesh.unlink()
    assert (
        explorer.recover(explorer.load_survey(tmp_path / "copy.toml")).constants == result.constants
    )
