"""Rasters as measurements, and results as rasters."""

import io

import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from PIL import Image

import explorer
from explorer import InputError, read_measurements
from explorer.cli import main
from explorer.support.files import Upload
from tests.helpers import finite_volumes
from tests.readers.test_rasters import by_gdal, by_tifffile, lines

pytestmark = pytest.mark.usefixtures("decoded_here")
PLACE = rasterio.Affine(1 / 32, 0, 500, 0, -1 / 32, 701)
CENTRES = finite_volumes.centres(32)
# A manufactured pair with D = 2 and σ = 0 on the unit square, as rows from the north.
SHAPE = np.outer(np.sin(np.pi * CENTRES[::-1]), np.sin(np.pi * CENTRES))
PAIR = [1 + CENTRES + 2 * CENTRES[::-1, None] + k * SHAPE for k in (1, 2)]
SOURCES = {"f1": 1, "f2": 2}


def is_the_pair(data, origin=(0, 0), tolerance=1e-9):
    x, y = (data.points - origin).T
    expected = [1 + x + 2 * y + k * np.sin(np.pi * x) * np.sin(np.pi * y) for k in (1, 2)]
    found = [each.values[0] for each in data.observations]
    box = np.subtract([data.domain.lower, data.domain.upper], origin)
    return np.allclose(found, expected, atol=tolerance) and np.allclose(box, [[0, 0], [1, 1]])


def test_two_maps_or_two_bands_are_a_pair_in_their_own_place():
    named = by_gdal(PAIR[::-1], PLACE, names=["u2", "u1"])
    for files in ([by_gdal(each, PLACE) for each in PAIR], by_gdal(PAIR, PLACE), named):
        assert is_the_pair(read_measurements(files, **SOURCES), (500, 700))


@pytest.mark.parametrize(
    "write", [by_tifffile, lambda rows: Upload("a", lines(rows, ",").encode())]
)
def test_a_cameras_pixels_are_spread_over_the_domain(write):
    files = [write(each) for each in PAIR]
    assert is_the_pair(read_measurements(files, domain="square", **SOURCES))
    assert "lengths are in pixels" in read_measurements(files, **SOURCES).warnings[0]
    stretched = read_measurements(files, domain="0,2,0,1", **SOURCES)
    assert "pixels measure 0.0625 × 0.03125" in stretched.warnings[0]


def test_what_is_no_measurement_is_refused():
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (9, 9, 3), "u1")).save(
        buffer := io.BytesIO(), "PNG"
    )
    for files, cause in (
        ([Upload("a.png", buffer.getvalue())] * 2, "picture in colour"),
        ([by_gdal(each, PLACE, crs="EPSG:4326") for each in PAIR], "are degrees"),
        ([by_gdal(PAIR[0], PLACE), by_tifffile(PAIR[1])], "differ in size, origin"),
        ([by_tifffile(PAIR[0])] * 5, "5 frames .* need as many rising times"),
    ):
        with pytest.raises(InputError, match=cause):
            read_measurements(files, **SOURCES)


def test_frames_go_by_their_numbers_and_fall_into_two_windows(tmp_path, capsys):
    times = np.append(np.linspace(0.9, 1, 6), np.linspace(4.9, 5, 6))
    for number, time in enumerate(times, start=1):
        tifffile.imwrite(tmp_path / f"frame{number}.tif", PAIR[0] + time * SHAPE)
    as_a_shell_lists_them = sorted(map(str, tmp_path.iterdir()))
    data = read_measurements(as_a_shell_lists_them, frame_times="0.9:1:6, 4.9:5:6", **SOURCES)
    np.testing.assert_allclose(data.second.times, times[6:])
    np.testing.assert_allclose(data.second.values[-1], (PAIR[0] + 5 * SHAPE).ravel())
    words = ["recover", "--data", *as_a_shell_lists_them, "--f1", "1", "--f2", "2"]
    assert main([*words, "--frame-times", "1,2,3"]) == 2
    assert "12 frames" in capsys.readouterr().err


@pytest.fixture(scope="module")
def film():
    keys, _ = finite_volumes.film(0, frames=10, side=12, count=48)
    entry = keys["experiment"][0]
    frames = entry["data"]["u"].reshape(10, 12, 12).transpose(0, 2, 1)[:, ::-1]
    return entry, frames


@pytest.mark.parametrize("kind", ["pages", "files", "npy", "netcdf", "xarray"])
def test_a_film_is_the_same_survey_in_every_form(film, kind):
    (entry, frames), centres = film, finite_volumes.centres(12)
    coordinates = {"time": np.arange(1, 11) / 10, "y": centres[::-1], "x": centres}
    labelled = xarray.DataArray(frames, coordinates, name="u")
    tifffile.imwrite("film.tif", frames, photometric="minisblack")
    np.save("film.npy", frames), labelled.to_netcdf("film.nc", engine="scipy")
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"frame-{number}.tif", frame)
    data = {"pages": "film.tif", "files": "frame-*.tif", "npy": "film.npy", "netcdf": "film.nc"}
    keys = {"data": data.get(kind, labelled.T)}
    keys |= {} if kind in ("netcdf", "xarray") else {"frame_times": "0.1:1:10"}

    def rows(**changes):
        survey = explorer.make_survey(domain="square", experiment=[entry | changes])
        own = survey.experiments[0].readings
        table = np.column_stack([own.points[own.sensor], own.times, own.values]).round(9)
        return sorted(table.tolist())

    assert rows(**keys) == rows()


@pytest.mark.parametrize("kind", ["map", "masked", "pixels", "xarray"])
def test_a_small_film_is_exported_on_its_own_pixels(film, kind):
    (entry, frames), centres = film, finite_volumes.centres(12)
    place = rasterio.Affine(1 / 12, 0, 0, 0, -1 / 12, 1)
    frames = frames.copy()
    if kind == "masked":
        frames[:, 0] = frames[:, :, 5] = np.nan
    keys = {"data": by_gdal(frames, place), "frame_times": "0.1:1:10"}
    if kind == "pixels":
        np.save("film.npy", frames)
        keys["data"] = "film.npy"
    if kind == "xarray":
        coordinates = {"time": np.arange(1, 11) / 10, "y": centres[::-1], "x": centres}
        keys = {"data": xarray.DataArray(frames, coordinates, name="u")}
    constants = {"D": "constant", "sigma": "constant"}
    survey = explorer.make_survey(domain="square", **constants, experiment=[entry | keys])
    explorer.save(explorer.recover(survey), "a.run")
    explorer.save(explorer.load_run("a.run"), "out.tif")
    with rasterio.open("out.tif") as raster:
        assert raster.shape == (12, 12) and raster.transform.almost_equals(place)
        assert bool(raster.crs and raster.crs.to_epsg() == 32632) == (kind in ("map", "masked"))


@pytest.fixture(scope="module")
def mapped(decoded_here):
    shape = "4*pi^2*sin(pi*(x - 500))*sin(pi*(y - 700))"
    files = [by_gdal(each, PLACE) for each in PAIR]
    return explorer.recover(read_measurements(files, f1=shape, f2=f"2*{shape}"), method="joint")


def test_a_geotiff_lies_over_the_measurements_and_reads_back(mapped, tmp_path):
    explorer.save(mapped, tmp_path / "a.run")
    explorer.save(explorer.load_run(tmp_path / "a.run"), path := tmp_path / "out.tiff")
    with rasterio.open(path) as raster:
        assert raster.crs.to_epsg() == 32632 and raster.transform.almost_equals(PLACE)
        assert raster.descriptions == ("D", "sigma", "D_std", "sigma_std")
        np.testing.assert_allclose(raster.read(1), 2, rtol=0.02)
        point = raster.xy(3, 20)
        assert raster.read(2)[3, 20] == pytest.approx(mapped.sigma(point)[0])
    back = explorer.read_raster(path, coefficient="sigma")
    assert back(np.array([point])) == pytest.approx(mapped.sigma(point)) and back.warnings == ()


def test_netcdf_is_read_by_another_library_and_carries_the_verdicts(mapped, tmp_path):
    explorer.save(mapped, path := tmp_path / "out.nc")
    with rasterio.open(f"netcdf:{path}:D_std") as raster:
        assert raster.transform.almost_equals(PLACE)
        assert raster.read(1)[3, 20] == pytest.approx(mapped.fields["D_std"](raster.xy(3, 20))[0])
        assert raster.tags()["NC_GLOBAL#verdict_D"].startswith(mapped.verdicts["D"].level)


def test_a_format_that_cannot_apply_is_refused_before_the_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("explorer.cli.recover.Session", None)
    assert main(["recover", "--example", "elliptic-1d", "--out", str(tmp_path / "a.tif")]) == 2
    assert "GeoTIFF is 2-D" in capsys.readouterr().err
