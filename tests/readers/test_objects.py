"""The objects of NumPy, pandas and xarray, in and out."""

import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer import InputError, read_measurements
from explorer.fem.domains import Box
from explorer.fem.fields.coerce import as_field

SQUARE, INSIDE = Box.unit(2), np.random.default_rng(0).uniform(0.2, 0.8, (20, 2))
X = xarray.DataArray(np.linspace(0, 1, 12), dims="x")
Y = xarray.DataArray(np.linspace(0, 1, 12), dims="y")
PLANE = (1 + 2 * Y + X).assign_coords(x=X, y=Y)  # its dimensions are (y, x)
HILL = np.sin(np.pi * X) * np.sin(np.pi * Y)
PAIR = xarray.Dataset({"u1": PLANE + HILL, "u2": (PLANE + 2 * HILL).T})
SOURCES = {"f1": 1, "f2": 2}


@pytest.mark.parametrize(
    "value",
    [
        PLANE,
        PLANE.T,
        PLANE.drop_vars(["x", "y"]),
        PLANE.isel(y=slice(None, None, -1), x=[0, 1, 2, 6, 11]),
        PLANE.rename(x="Easting", y="Northing").expand_dims(band=[1]),
        PLANE.to_dataset(name="K"),
        PLANE.to_pandas(),
        PLANE.to_series(),
        xarray.DataArray(PLANE.values.T),  # with no names, as a plain array
        1 + 2 * (wide := (3 * Y - 1)).assign_coords(y=wide) + X.assign_coords(x=X),
    ],
)
def test_a_labelled_field_goes_by_its_names(value):
    field = as_field(value, "D", SQUARE)
    np.testing.assert_allclose(field(INSIDE), 1 + INSIDE @ [1, 2])
    assert field.warnings == ()


def test_a_field_along_one_axis_is_constant_along_the_other():
    np.testing.assert_allclose(as_field(Y.assign_coords(y=Y), "D", SQUARE)(INSIDE), INSIDE[:, 1])
    with pytest.raises(InputError, match="along 'row', 'x'"):
        as_field(PLANE.drop_vars("y").rename(y="row"), "D", SQUARE)


def test_a_mask_is_a_gap_in_a_field_and_the_result_says_so():
    masked = np.ma.masked_equal([[2.0, 2.0], [2.0, -5.0]], -5)
    problem = explorer.Problem(D=1, sigma=1, f1=masked, f2=10, reference_h=1 / 32)
    assert problem.f1(INSIDE) == pytest.approx(2)
    assert "f1: 1 of 4 cells are missing" in " ".join(explorer.recover(problem).warnings)
    with pytest.raises(InputError, match="no finite value"):
        as_field(lambda x, y: np.ma.masked_less(x, 0.5), "D", SQUARE)(INSIDE)


def rows_of(data):
    table = np.column_stack([data.points, data.first.values[0], data.second.values[0]])
    return table[np.lexsort(table.T[:2])]


FRAME = PAIR.to_dataframe()
EXPECTED = rows_of(read_measurements(FRAME.reset_index(), **SOURCES))


@pytest.mark.parametrize(
    "data",
    [
        PAIR,
        PAIR.assign_coords(z=3.0, spatial_ref=0),
        PAIR.to_dataarray("experiment"),
        PAIR.stack(point=["x", "y"]).reset_index("point"),
        {"u1": PAIR.u1, "u2": PAIR.u2},
        FRAME,
        FRAME.reset_index("x"),
        FRAME.reset_index().set_index("y", drop=False),
        FRAME.reset_index().convert_dtypes().sample(frac=1, random_state=0),
    ],
    ids=range(9),
)
def test_labelled_measurements_go_by_their_names(data):
    found = read_measurements(data, **SOURCES)
    np.testing.assert_allclose(rows_of(found), EXPECTED)
    assert found.domain == SQUARE


@given(st.permutations("xyz"), st.lists(st.booleans(), min_size=3, max_size=3))
def test_no_order_or_direction_of_the_axes_changes_a_field(order, backwards):
    Z = xarray.DataArray([0, 0.3, 1], dims="z")
    array = (PLANE + 4 * Z).assign_coords(z=Z).transpose(*order)
    array = array.isel(
        {axis: slice(None, None, -1) for axis, b in zip("xyz", backwards, strict=True) if b}
    )
    point = np.array([[0.2, 0.5, 0.9]])
    assert as_field(array, "D", Box.unit(3))(point) == pytest.approx(1 + point @ [1, 2, 4])


def test_masks_in_measurements_are_gaps():
    records = np.ma.array(FRAME.reset_index().to_records(index=False))
    records["u1"][5] = np.ma.masked
    for data in (records, {name: records[name] for name in records.dtype.names}):
        assert np.flatnonzero(np.isnan(read_measurements(data, **SOURCES).first.values)) == [5]


def test_degrees_in_xarray_are_refused():
    with pytest.raises(InputError, match="are degrees"):
        read_measurements(PAIR.rename(x="lon", y="lat"), **SOURCES)


def test_a_logger_in_xarray_has_dates_and_sensors():
    times = pd.date_range("2024-03-01", periods=20, freq="min")
    values = np.outer([3, 2, 1], np.arange(20.0))
    log = xarray.DataArray(values, {"sensor": ["a", "b", "c"], "time": times})
    placed = {"data": log.assign_coords(x=("sensor", [0, 1, 2]))}
    for entry in (placed, {"data": log, "sensors": {"a": 0, "b": 1, "c": 2}}):
        survey = explorer.make_survey(
            experiment=[entry | {"time_unit": "min"}], D="constant", sigma=0
        )
        own = survey.experiments[0].readings
        np.testing.assert_allclose(own.values, (3 - own.points[own.sensor, 0]) * own.times)


@pytest.fixture(scope="module")
def on_a_disc():
    problem = explorer.Problem(
        domain="disc", D=lambda x, y: 1 + x, sigma=1, f1=1, f2=100, reference_h=1 / 40
    )
    return explorer.recover(problem, noise=1e-5)


def test_a_result_becomes_xarray_and_a_dataframe(on_a_disc):
    grid = on_a_disc.to_xarray()
    assert grid.D.dims == ("y", "x") and np.isnan(grid.D[0, 0])
    assert float(abs(grid.D - 1 - grid.x).median()) < 0.01
    chosen = on_a_disc.to_xarray(x=[0.3, 0.7], y=0.6)
    assert chosen.D.values[0].tolist() == on_a_disc.D([[0.3, 0.6], [0.7, 0.6]]).tolist()
    table = on_a_disc.to_dataframe()
    assert list(table) == ["x", "y", "D", "sigma"] and len(table) == len(
        on_a_disc.measurements.points
    )
    assert on_a_disc.D(table[["y", "x"]]).tolist() == table.D.tolist()
    with pytest.raises(InputError, match="z is no list"):
        on_a_disc.to_xarray(z=[0])


def test_a_field_warns_well_outside_its_domain_only(on_a_disc):
    with warnings.catch_warnings(action="error"):
        on_a_disc.D([[0.5, 1.01]])
    with pytest.warns(UserWarning, match=r"1 of 2 points lie well outside.*\(0, 0\)"):
        on_a_disc.sigma([[0.5, 0.5], [0, 0]])


def test_a_result_with_a_lambda_survives_pickling(on_a_disc):
    copy = pickle.loads(pickle.dumps(on_a_disc))
    assert copy.to_dataframe().equals(on_a_disc.to_dataframe())
    assert copy.history.equals(on_a_disc.history) and copy.problem.D(INSIDE)[0] == 1 + INSIDE[0, 0]


def test_results_return_from_a_process_pool():
    names = ["parabolic-1d", "heated-rod"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for name, far in zip(names, pool.map(explorer.recover, names), strict=True):
            timeless = {"seconds": 0}
            assert far.summary() | timeless == explorer.recover(name).summary() | timeless
