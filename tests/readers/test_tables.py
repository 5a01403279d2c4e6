import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from explorer import read_measurements
from explorer.paper.reading import checked_roles, column_warnings
from explorer.readers.columns import pair_roles, places_of
from explorer.readers.tables.files import read_table
from explorer.readers.text import plain_utf8
from explorer.support import limits
from explorer.support.errors import InputError
from explorer.support.files import Upload

NAMES = ("x", "y", "u1", "u2")
NUMBERS = np.array([[500100.5 + i, i / 4, 1.125 + i, -2.25 * i] for i in range(12)])
COLUMNS = dict(zip(NAMES, NUMBERS.T, strict=True))
QUICK = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def body(delimiter=",", form="{}", before="", after=""):
    rows = (delimiter.join(map(form.format, row)) for row in NUMBERS)
    return "".join(f"{before}{row}{after}\n" for row in rows)


CLEAN = "x,y,u1,u2\n" + body()


class Read:
    """A table with the roles of the paper's pair."""

    def __init__(self, table, columns=None):
        self.table, self.roles = table, checked_roles(table, columns or {})
        self.warnings = column_warnings(table, self.roles) + places_of(table, self.roles)[1]

    def values(self, role):
        return self.table.column(self.roles[role][0])


def read(content):
    content = content.encode() if isinstance(content, str) else content
    return Read(read_table(Upload("data", content)))


def numbers(table):
    table = table if isinstance(table, Read) else Read(table)
    return np.column_stack([table.values(role) for role in NAMES])


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("data")
    for row in [["Survey"], [], [None, *NAMES], *([None, *row] for row in NUMBERS.tolist())]:
        sheet.append(row)
    return saved(book.save)


def mat_with_an_unknown_type():
    """This crashes the interpreter that runs scipy.io.loadmat."""
    content = bytearray(saved(lambda file: scipy.io.savemat(file, {"x": np.ones(4)})))
    content[176] = 200
    return bytes(content)


FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("X [m],Y [m],U1 [°C],U2 [°C]\n" + body()).encode("cp1252"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n", "\r\n,,,\r\n\r\n"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs and commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and commas": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted commas": "x,y,u1,u2\n" + body(form='"{}"').replace(".", ","),
    "thousands": "x;y;u1;u2\n" + body(";", "{:,}"),
    "german thousands": "x;y;u1;u2\n" + body(";", "{:,}").translate(str.maketrans(".,", ",.")),
    "fortran": "x (m)  y (m)  u1  u2\n" + body("", "{:20.9E}").replace("E", "D"),
    "savetxt": "# x y u1 u2\n" + body(" "),
    "comsol": "% Dimension: 2\n% Nodes: 12\n% x y u1 (K) u2 (K)\n" + body(" "),
    "titles": 'Survey, 2024\n# said,"x, y, u1\n' + CLEAN + "#1,2,3,4\nEnd of data\n",
    "unit row": "x,y,u1,u2\nm,m,K,K\n" + body(),
    "repeated header": "x,y,u1,u2\n" + CLEAN + "x,y,u1,u2\n",
    "other columns": "well,Easting,northing_m,u_1,u₂,T,t,note\n"
    + body(before="W 1,", after=',3,4,"dry, then\nwet"'),
    "padded labels": "site,x,y,u1,u2\n" + body(before="well 1\0\0\0,"),
    "full-width digits": CLEAN.translate({code: code + 0xFEE0 for code in b"0123456789."}).replace(
        "u\uff11,u\uff12", "u1,u2"
    ),
    "absent remarks": "x,y,u1,u2,note\n" + body(),
    "trailing commas": "x,y,u1,u2\n" + body(after=","),
    "trailing comments": "x y u1 u2\n" + body(" ", after=" # checked"),
    "r": pd.DataFrame(COLUMNS, index=range(1, 13)).to_csv(sep=" ", index_label=False),
    "markdown": "| x | y | u1 | u2 |\n|---|---|---|---|\n" + body(" | ", before="| ", after=" |"),
    "xlsx": workbook(),
    "npz": saved(lambda file: np.savez(file, **COLUMNS, title="a", other=np.ones(3))),
    "npz points": saved(
        lambda file: np.savez(file, points=NUMBERS[:, :2], u1=NUMBERS[:, 2], u2=NUMBERS[:, 3])
    ),
    "mat": saved(lambda file: scipy.io.savemat(file, COLUMNS, do_compression=True)),
    "mat struct": saved(lambda file: scipy.io.savemat(file, {"survey": COLUMNS})),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_gives_the_same_numbers(form):
    np.testing.assert_array_equal(numbers(read(FORMS[form])), NUMBERS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "1,2,3,4,5\n", "line 14: the row has 5 cells"),
        (CLEAN + "1,2,3\n", "line 14: the row has 3 cells"),
        ("x y u1 u2 depth\n1 2 3 4 5\n1 2 4 5\n", "line 3: the row has 4 cells"),
        (CLEAN + "\n1,2,<0.1,4\n", "line 15: '<0.1' in column 'u1' is not a number"),
        (CLEAN + "1,2,1_0,4\n", "'1_0' in column 'u1'"),
        (CLEAN + "1,2,3,4." + "\0" * 512 + "\n" + body(), "not a text file"),
        (CLEAN + "Total,,3,4\n", "line 14: 'Total'"),
        (CLEAN + "y,x,u1,u2\n1,2,3,4\n", "line 14: a second, different header"),
        (CLEAN + '"1,234",2,3,4\n', "line 14: '1,234' in column 'x' is ambiguous"),
        ("x;u1;u2\n1,234;5;6\n", "'1,234' in column 'x' is ambiguous"),
        ("x;u1;u2\n1.234;0,5;6\n", "'1.234' in column 'x' is ambiguous"),
        ('x,u1,u2,note\n1,2,3,"dry\n4,5,6,wet\n', "line 2: a quotation mark"),
        ("x,u1,u1,u2\n1,2,3,4\n", "could both be u1"),
        ("x [m],y [km],u1,u2\n" + body(), "different units"),
        ("x,y,u1,u2\nm,m,m,ft\n" + body(), "different units"),
        (body(), "no column for x or u1 or u2"),
        ("x,y,u1,u2\n", "no rows"),
        ("", "no table"),
        (b"\xd0\xcf\x11\xe0", "Excel"),
        (workbook()[:900], "damaged"),
        (mat_with_an_unknown_type(), "damaged"),
        (saved(lambda file: np.savez(file, x=np.array([{}]))), "Python objects"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_doubtful_files_are_refused_with_cause_and_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@QUICK
@given(st.lists(st.sampled_from(["σ", "α1", "°C", "µm", "m³/d", "Höhe", "the fit of D", "1.5"])))
def test_utf_8_is_never_taken_for_a_code_page(words):
    text = f"Look at the recovered {' '.join(words)} in the plot.\n".encode()
    assert plain_utf8(Upload("a", text)) == text


def test_a_table_is_previewed_before_its_roles_are_known():
    table = read_table(Upload("data", ("Title\n\nE [m],N [m],dry,wet\n" + body()).encode()))
    assert (pair_roles(table, {}), table.rows_read, table.rows_skipped) == ({}, 12, 2)
    assert table.preview[0] == ("500100.5", "0.0", "1.125", "-0.0")
    chosen = {"x": "e", "y": "N [m]", "u1": "dry", "u2": "wet"}
    np.testing.assert_array_equal(numbers(Read(table, chosen)), NUMBERS)
    assert "y" not in pair_roles(table, chosen | {"y": None})
    with pytest.raises(InputError, match="no single column 'damp'"):
        pair_roles(table, {"u1": "damp"})


def test_gaps_and_markers_are_left_out_and_counted():
    gaps = ["", "NaN", "#N/A", "-9999", "1e30", "-77"]
    table = read("# NODATA_value -77\n" + CLEAN + "".join(f"500100,2,{gap},4\n" for gap in gaps))
    assert np.isnan(table.values("u1")).tolist() == [False] * 12 + [True] * 6
    (warning,) = table.warnings
    assert "6 of 18" in warning and "-9999" in warning and "line 15" in warning


def test_a_row_that_begins_like_a_comment_is_not_dropped_silently():
    (warning,) = read("well,x,u1,u2\nA,1,2,3\n#2,2,3,4\n").warnings
    assert "like a comment" in warning and "line 3" in warning


def test_a_marker_among_similar_values_is_a_value():
    assert read("x,u1,u2\n0,-9000,1\n1,-9999,2\n2,-11000,3\n").values("u1")[1] == -9999


@pytest.mark.parametrize("cut", [3, 12])
def test_a_truncated_last_row_is_left_out(cut):
    table = read(("x,y,u1,u2\n" + body(form="{:.4f}"))[:-cut])
    np.testing.assert_array_equal(numbers(table), NUMBERS[:-1])
    assert "line 13: the last row is cut short" in table.warnings[0]


def test_lines_are_counted_across_a_long_file():
    with pytest.raises(InputError, match="line 2402: 'oops'"):
        read("x,y,u1,u2\n" + body() * 200 + "1,2,3,oops\n")


def test_axes_are_spread_over_gridded_values_only_if_they_fit_one_way():
    x, y = np.arange(3.0), np.arange(4.0)
    table = Read(read_table({"x": x, "y": y, "u1": x + 10 * y[:, None], "u2": np.ones((4, 3))}))
    np.testing.assert_array_equal(table.values("u1"), table.values("x") + 10 * table.values("y"))
    with pytest.raises(InputError, match="meshgrid"):
        Read(read_table({"x": x, "y": x, "u1": np.eye(3), "u2": np.eye(3)}))


def test_a_data_frame_with_nullable_and_text_columns():
    frame = pd.DataFrame(COLUMNS).convert_dtypes().assign(well="A")
    frame.loc[0, "u1"] = pd.NA
    values = numbers(read_table(frame))
    assert np.isnan(values[0, 2]) and (values[1:] == NUMBERS[1:]).all()


def test_a_pair_of_esri_grids():
    header = b"NCOLS 2\nNROWS 2\nXLLCENTER 10\nYLLCENTER 20\nCELLSIZE 5\nNODATA_VALUE -1\n"
    first, second = Upload("a", header + b"1 2\n-1 -1"), Upload("b", header + b"5 6\n7 -1")
    expected = [[10, 25, 1, 5], [15, 25, 2, 6], [10, 20, np.nan, 7]]
    np.testing.assert_array_equal(numbers(read_table((first, second))), expected)
    with pytest.raises(InputError, match="differ in size, origin"):
        read_table((first, Upload("b", second.content.replace(b"R 10", b"R 15"))))
    with pytest.raises(InputError, match="single grid"):
        read_measurements(first)


def test_input_past_the_limits_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 200_000)
    monkeypatch.setattr(limits, "TABLE_ROWS", 100)
    zeros = {"x": np.zeros(100_000)}

    def swollen_workbook(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sharedStrings.xml", " " * 300_000)

    for content, message in [
        ("x,u1,u2\n" + "1,2,3\n" * 101, "more than 100 rows"),
        ("1," * 2_000, "more than 1,000 columns"),
        ("1" * 150_000, "holds no table|too long"),
        (saved(swollen_workbook), "unpacks to more"),
        (saved(lambda file: np.savez_compressed(file, **zeros)), "unpacks to more"),
        (saved(lambda file: scipy.io.savemat(file, zeros, do_compression=True)), "unpacks to more"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)


PIECES = [*',;\t |\n\n\n"#.-e[(', "x", "u1", "u2", "t", "u", "1", "2.5", "1,234", "nan", "1,2,3\n"]


@QUICK
@given(
    st.sampled_from([b"", b"x,u1,u2\n", b"x u1 u2\n1 2 3\n", b"x;t;u\n", b"PK\x03\x04"]),
    st.binary(max_size=40) | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode),
)
def test_any_bytes_give_a_table_or_an_input_error(start, rest):
    try:
        table = read(start + rest)
    except InputError as error:
        assert "data" in str(error)[:15]
    else:
        assert len(table.values("x")) == table.table.rows_read > 0
        assert all(warning.startswith("data") for warning in table.warnings)


@QUICK
@given(
    st.lists(st.tuples(*[st.floats(-900, 900)] * 4), min_size=1, max_size=5),
    st.sampled_from(",;\t |"),
    st.permutations(range(4)),
)
def test_written_numbers_come_back_exactly(rows, delimiter, order):
    lines = (delimiter.join(str(row[column]) for column in order) for row in [NAMES, *rows])
    np.testing.assert_array_equal(numbers(read("\n".join(lines))), rows)
