import io
import json
import math
import pickle

import numpy as np
import pytest
from PIL import Image

from explorer.fem.domains import Box, Disc, LShape
from explorer.fem.fields.bumps import Bump, WithBumps
from explorer.fem.fields.coerce import as_domain, as_field
from explorer.fem.fields.formulas import Formula
from explorer.fem.fields.tabulated import Raster, Sampled
from explorer.readers.grids.files import read_raster
from explorer.readers.stored import field_from_dict, field_to_dict
from explorer.support.errors import InputError
from explorer.support.files import Upload
from tests.helpers.folders import ROOT

PUBLIC = ROOT.parent / "shared" / "data" / "public"
SQUARE = Box.unit(2)
CORNERS = np.array([[0.0, 1.0], [1.0, 1.0], [0.0, 0.0], [1.0, 0.0]])  # in reading order
INSIDE = np.random.default_rng(0).uniform(0.2, 0.8, (50, 2))
ESRI = b"ncols 3\nnrows 2\nxllcorner 500\nyllcorner 100\ncellsize 10\nNODATA_value -1\n1 2 3\n4 5 6"


def test_numbers_functions_and_arrays_become_fields():
    x, y = INSIDE.T
    assert as_field(np.float32(2), "D", SQUARE) == Formula("2")
    timed = as_field(lambda x, y, t: x + y * t, "f", SQUARE)
    assert timed.variables == {"x", "y", "t"} and timed.fingerprint is None
    np.testing.assert_allclose(timed(INSIDE, 2.0), x + 2 * y)
    np.testing.assert_allclose(as_field([[0, 1], [10, 11]], "D", SQUARE)(INSIDE), 10 * x + y)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("z", "D depends on z"),
        ("2 +", "D: The formula"),
        (math.nan, "finite number"),
        (None, "not a field"),
        ([[1, 2], [3]], "not a field"),
        ([1, 2, 3], "does not fit a 2-D domain"),
        ([[1, math.nan], [1, 1]], r"index \[0, 1\]"),
        (lambda x: x, r"f\(x, y\)"),
        (np.sin, r"f\(x, y\)"),
        (lambda x, y: math.sin(x), "must take arrays"),
        (lambda x, y: np.log(-x), "function for D has no finite value at x ="),
    ],
)
def test_unusable_values_are_named(value, message):
    with pytest.raises(InputError, match=message):
        as_field(value, "D", SQUARE)(INSIDE)


def test_domains_from_text_and_numbers():
    assert as_domain("-1, 1, 0, 2") == as_domain([(-1, 1), (0, 2)]) == Box((-1, 0), (1, 2))
    assert as_domain("L-shape") == LShape()
    assert as_domain("disk -1,1,-1,1") == Disc((-1, -1), (1, 1))
    for bad in ("0,1,2", "blob", "", None):
        with pytest.raises(InputError, match="not understood"):
            as_domain(bad)


def test_bumps_add_their_height_within_their_radius():
    field = WithBumps(Formula("1"), [Bump((0, 0), 0.5, 2), Bump((1, 1), 0.5, -0.5, "sharp")])
    assert field(np.array([[0, 0], [0.5, 0], [0.6, 1], [0.4, 1]])).tolist() == [3, 1, 0.5, 1]
    with pytest.raises(InputError, match="positive radius"):
        Bump((0, 0), 0, 1)


@pytest.mark.parametrize("layout", ["grid", "scattered", "many scattered"])
def test_samples_reproduce_a_plane_far_from_the_origin(layout):
    origin = np.array([5e5, 4e6])
    points = np.random.default_rng(1).random((60_000 if "many" in layout else 300, 2))
    points = SQUARE.mesh(0.1).points if layout == "grid" else points
    field = Sampled(origin + points, points @ [1, 2])
    np.testing.assert_allclose(field(origin + INSIDE), INSIDE @ [1, 2], atol=1e-3)
    assert field(origin[None] + 50) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize(
    "field",
    [
        Formula("x*y"),
        Raster(np.arange(900).reshape(30, 30) / 7, (0, 0), (1, 1), cells=True),
        Sampled(INSIDE, INSIDE[:, 0] ** 2),
        WithBumps(WithBumps(Formula("1"), [Bump((0.5, 0.5), 0.3, 1)]), [Bump((0, 0), 1, 2)]),
    ],
)
def test_fields_survive_json_and_pickle(field):
    stored = json.loads(json.dumps(field_to_dict(field)))
    for copy in (field_from_dict(stored), pickle.loads(pickle.dumps(field))):
        assert copy.fingerprint == field.fingerprint
        assert copy(INSIDE).tolist() == field(INSIDE).tolist()


def test_a_function_is_stored_only_as_samples():
    field = as_field(lambda x, y: x + y, "f1", SQUARE)
    with pytest.raises(InputError, match="f1 is Python code"):
        field_to_dict(field)
    np.testing.assert_allclose(
        field_from_dict(field_to_dict(field, CORNERS))(INSIDE), field(INSIDE)
    )


def picture(rows):
    buffer = io.BytesIO()
    Image.fromarray(np.array(rows, dtype=np.uint8)).save(buffer, "PNG")
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"1 2\n3 4\n",
        b"# K\r\n1.0D0, 2\r\n3, 4\r\n",
        "1,0;2,0\n3,0;4,0".encode("utf-16"),
        b"1,0 2,0\n3,0 4,0",
        picture([[0, 80], [160, 240]]),
    ],
    ids=["spaces", "commas", "semicolons", "decimal commas", "image"],
)
def test_a_files_first_row_is_the_top(content):
    raster = read_raster(Upload("k", content), SQUARE, value_range=(1, 8), scale="log")
    np.testing.assert_allclose(raster(CORNERS), [1, 2, 4, 8])


def test_an_esri_grid_keeps_its_place_only_under_a_domain_on_its_map():
    grid = Upload("k.asc", ESRI)
    assert read_raster(grid, Box((510, 100), (530, 120)))(np.array([[515.0, 105.0]])) == 5
    stretched = read_raster(grid, SQUARE)
    assert stretched(CORNERS).tolist() == [1, 3, 4, 6]
    assert "stretched" in stretched.warnings[0]


def test_nodata_takes_the_nearest_value_and_is_counted():
    raster = read_raster(Upload("k.asc", ESRI.replace(b"4 5 6", b"-1 -1 -1")))
    assert raster.values.tolist() == [[1, 1], [2, 2], [3, 3]]
    assert "3 of 6 cells" in raster.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1 2\n3\n", "line 2: the row has 1 values"),
        (b"1 2\n3 x\n", "line 2: 'x' is not a number"),
        (b"1 0\n3 -1\n", "2 of its 4 values are zero or negative"),
        (ESRI[:-2], "holds 5 values"),
        (ESRI.replace(b"nrows 2", b"nrows 2e9"), "limit"),
        (picture([[1, 2]])[:40], "not a readable image"),
        (b"", "no numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_grid_files_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read_raster(Upload("k", content), SQUARE, coefficient="D")


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public data are not part of the repository")
@pytest.mark.parametrize(
    ("name", "options", "shape", "low", "high"),
    [
        ("freyberg_hk_Layer_1.ref", {"nodata": 0}, (20, 40), 0.3, 14),
        ("fine_topo.asc", {}, (180, 100), 1, 1e4),
        ("phantom.png", {"value_range": (1, 3)}, (400, 400), 1, 3),
    ],
)
def test_public_files_serve_as_D(name, options, shape, low, high):
    raster = read_raster(PUBLIC / name, SQUARE, coefficient="D", **options)
    assert raster.values.shape == shape
    assert low <= raster.values.min() < raster.values.max() <= high
