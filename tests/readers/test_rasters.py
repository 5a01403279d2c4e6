"""Coefficients from rasters. Most hold K = 1 + x/1000 + 2y/1000, and GDAL writes many of them."""

import io
import struct
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import explorer
from explorer import InputError, read_raster
from explorer.support.files import Upload
from tests.helpers.folders import DATA

FAULTS = DATA / "faults"
SITE, PLACES = "0,1000,0,1000", np.array([[250, 250], [750, 250], [250, 750]])
RIGHT = pytest.approx([1.75, 2.25, 2.75], abs=1e-4)
X, Y = (np.arange(50) + 0.5) * 20, (np.arange(40)[::-1] + 0.5) * 25
K = 1 + X / 1000 + 2 * Y[:, None] / 1000  # north first
NORTH_UP = rasterio.Affine(20, 0, 0, 0, -25, 1000)
HAS_H5PY = sys.version_info < (3, 15)
needs_h5py = pytest.mark.skipif(not HAS_H5PY, reason="h5py has no wheels for this Python")


def by_gdal(rows, transform=NORTH_UP, scale=None, mask=None, names=(), point=False, **options):
    bands = np.reshape(rows, (-1, *np.shape(rows)[-2:]))
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options = {"crs": "EPSG:32632", "transform": transform, "dtype": bands.dtype, **size, **options}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", **options) as raster:
            raster.write(bands)
            raster.descriptions = names or raster.descriptions
            if scale:
                raster.scales, raster.offsets = [scale[0]], [scale[1]]
            if mask is not None:
                raster.write_mask(mask)
            if point:
                raster.update_tags(AREA_OR_POINT="Point")
            raster.build_overviews([2])
        return Upload("k.tif", memory.read())


def by_tifffile(rows, **options):
    tifffile.imwrite(buffer := io.BytesIO(), rows, **options)
    return Upload("k.tif", buffer.getvalue())


def converted(driver, folder, **options):
    if driver == "GS7BG":  # newer GDAL writes it, but fails to copy a grid that is not square
        size = {"width": 50, "height": 40, "count": 1, "dtype": "float64"}
        with rasterio.open(folder / "k.out", "w", driver, transform=NORTH_UP, **size) as grid:
            grid.write(K, 1)
        return folder / "k.out"
    (folder / "k.tif").write_bytes(by_gdal(K.astype("f4")).content)
    rasterio.shutil.copy(folder / "k.tif", folder / "k.out", driver=driver, **options)
    return folder / "k.out"


def as_netcdf(data, folder, engine="scipy", **options):
    data.to_netcdf(folder / "k.nc", engine=engine, **options)
    return folder / "k.nc"


LABELLED = xarray.DataArray(K, {"y": Y, "x": X}, name="K")


@pytest.mark.parametrize(
    "name",
    [
        *("nodata-float32.tif", "nodata-float32.asc", "nodata-rounded.tif", "nodata-8-bit.tif"),
        *("big-endian.tif", "south-up.tif", "float64.tif", "bigtiff.tif"),
        *("surfer.grd", "points.xyz", "labelled-matrix.csv"),
    ],
)
def test_each_fault_file_gives_its_right_values(name):
    field = read_raster(FAULTS / name, SITE, coefficient="D")
    assert field(PLACES) / (20 if "8-bit" in name else 1) == RIGHT
    assert ("25 of 2,500 cells are missing" in " ".join(field.warnings)) == ("nodata" in name)


def test_a_wrapped_matrix_asks_for_its_shape_and_the_result_says_so():
    guessed = read_raster(FAULTS / "wrapped.txt", "square")
    result = explorer.recover(explorer.Problem(D=guessed, sigma=1, f1=1, f2=10, reference_h=1 / 32))
    assert "give shape = [50, 50]" in " ".join(result.warnings)
    field = read_raster(FAULTS / "wrapped.txt", SITE, shape=(50, 50))
    assert field(PLACES) == RIGHT and field.warnings == ()
    with pytest.raises(InputError, match="2,500 values, and 50 rows of 40"):
        read_raster(FAULTS / "wrapped.txt", SITE, shape=(50, 40))


def test_false_colours_are_read_on_their_scale_and_said_to_be():
    field = read_raster(FAULTS / "false-colour.png", SITE, value_range=(1, 3))
    assert field(PLACES) == pytest.approx([1.5, 2.5, 1.5], abs=0.02)
    assert "scale jet" in field.warnings[0]
    turned = read_raster(FAULTS / "false-colour.png", SITE, value_range=(1, 3), colormap="jet_r")
    assert turned(PLACES) == pytest.approx([2.5, 1.5, 2.5], abs=0.02) and turned.warnings == ()
    with pytest.raises(InputError, match="not on the scale magma"):
        read_raster(FAULTS / "false-colour.png", colormap="magma")


def picture(rows, format="PNG"):
    Image.fromarray(np.array(rows, np.uint8)).save(buffer := io.BytesIO(), format)
    return Upload("k", buffer.getvalue())


def test_a_jpeg_of_a_map_is_recognised_and_a_drawing_is_not():
    colours = matplotlib.colormaps["viridis"](
        np.kron((K - 1.035) / 2.93, np.ones((4, 4))), bytes=True
    )
    field = read_raster(picture(colours[..., :3], "JPEG"), SITE, value_range=(1.035, 3.965))
    assert field(PLACES) == pytest.approx([1.75, 2.25, 2.75], abs=0.08)
    drawing = read_raster(picture([[[255, 0, 0], [0, 0, 255]]] * 2))
    assert "brightness is used" in drawing.warnings[0]


def test_a_missing_reader_is_named_with_the_line_that_installs_it(decoded_here, monkeypatch):
    files = by_gdal(K, compress="lzw"), Upload("k.nc", b"\x89HDF\r\n\x1a\n" + bytes(99))
    remedies = {"imagecodecs": "pip install imagecodecs", "h5py": "install h5netcdf h5py.*nccopy"}
    for (module, remedy), file in zip(remedies.items(), files, strict=True):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(InputError, match=f"needs {module}.*{remedy}"):
            read_raster(file)


@pytest.mark.usefixtures("decoded_here")
class TestInThisProcess:
    @pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
    def test_every_type_is_scaled_after_its_marker_is_matched(self, kind):
        stored = np.rint((K - 1) * 40).astype(kind)
        stored[0, 0] = 127
        field = read_raster(by_gdal(stored, scale=(1 / 40, 1), nodata=127), SITE)
        assert field(PLACES) == pytest.approx([1.75, 2.25, 2.75], abs=0.013)
        assert field.values.max() < 4 and "1 of 2,000" in field.warnings[0]
        undeclared = read_raster(by_gdal(stored, scale=(1 / 40, 1)), SITE, nodata=127)
        assert undeclared.fingerprint == field.fingerprint

    @pytest.mark.parametrize(
        "options",
        [
            *({"compress": each} for each in ("lzw", "deflate", "packbits", "zstd", "lerc")),
            {"compress": "lzw", "predictor": 3, "endianness": "big"},
            {"tiled": True, "blockxsize": 16, "blockysize": 16, "bigtiff": "yes"},
            {"point": True},
            {"nodata": np.nan},
        ],
        ids=str,
    )
    def test_a_geotiff_keeps_its_place_however_it_is_stored(self, options):
        field = read_raster(by_gdal(K.astype("f4"), **options), "200,800,200,800")
        assert field(PLACES) == RIGHT and field.warnings == ()

    def test_a_map_may_run_either_way_but_not_aslant(self):
        mirrored = by_gdal(K[::-1, ::-1], rasterio.Affine(-20, 0, 1000, 0, 25, 0))
        assert read_raster(mirrored)(PLACES) == RIGHT
        with pytest.raises(InputError, match=r"rotated.*gdalwarp"):
            read_raster(by_gdal(K, rasterio.Affine(17, 10, 0, 10, -17, 1000)))
        assert "in degrees" in read_raster(by_gdal(K, crs="EPSG:4326")).warnings[0]

    @pytest.mark.parametrize("orientation", range(1, 9))
    def test_the_orientation_is_that_of_another_reader(self, orientation):
        rows = np.arange(12, dtype="u1").reshape(3, 4) * 20
        tagged = by_tifffile(rows, extratags=[(274, "H", 1, orientation)])
        (exif := Image.Exif())[274] = orientation
        Image.fromarray(rows).save(buffer := io.BytesIO(), "PNG", exif=exif)
        expected = read_raster(Upload("k.png", buffer.getvalue()))
        assert read_raster(tagged).values.tolist() == expected.values.tolist()

    @pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK"])
    def test_a_picture_in_a_tiff_is_as_bright_as_in_a_png(self, mode):
        image = Image.fromarray(np.random.default_rng(0).integers(0, 256, (5, 6, 4), "u1"))
        (image := (image if "A" in mode else image.convert("RGB")).convert(mode)).save(
            buffer := io.BytesIO(), "TIFF", compression="tiff_lzw"
        )
        expected = read_raster(picture(image.convert("RGBA")), colormap="gray").values
        found = read_raster(Upload("k.tif", buffer.getvalue()), colormap="gray").values
        np.testing.assert_allclose(found, expected, atol=1.01 / 255)

    def test_a_mask_and_an_undeclared_marker_are_gaps(self):
        marked = np.where(K > 3.8, -9999, K)
        for file in (by_gdal(marked + 5 * (K > 3.8), mask=K <= 3.8), by_tifffile(marked)):
            field = read_raster(file, SITE)
            assert field.values.min() > 1 and field(PLACES) == RIGHT
            assert f"{(K > 3.8).sum()} of 2,000" in field.warnings[-1]

    def test_a_range_is_recommended_for_pictures_only_and_hides_no_marker(self):
        with pytest.raises(InputError, match=r"give nodata = -77\.$"):
            read_raster(marked := by_tifffile(np.where(K > 3.8, -77, K)), coefficient="D")
        assert "nodata = -77" in read_raster(marked, value_range=(1, 3)).warnings[0]
        with pytest.raises(InputError, match=r"not its logarithm\.$"):
            read_raster(by_tifffile(np.log(K / 2)), coefficient="D")
        with pytest.raises(InputError, match="positive range"):
            read_raster(picture([[0, 255]] * 2), coefficient="D")

    def test_a_layer_is_chosen_by_number_or_name_or_with_a_warning(self):
        file = by_gdal([2 * K, K], names=["other", "sigma"])
        assert "2 layers, and the first is read" in read_raster(file).warnings[0]
        for options in ({"layer": 2}, {"layer": "sigma"}, {"coefficient": "sigma"}):
            assert read_raster(file, **options)(PLACES) == RIGHT
        with pytest.raises(InputError, match=r"no layer '3'.*1 to 2 or 'other'"):
            read_raster(file, layer=3)

    def test_a_large_map_is_shrunk_in_its_place(self):
        wide = np.tile((np.arange(5000, dtype="f4") + 0.5) / 5, (4, 1))
        field = read_raster(by_gdal(wide, rasterio.Affine(0.2, 0, 0, 0, -250, 1000)))
        assert len(field.values) == 2000 and field(PLACES) == pytest.approx(PLACES[:, 0], abs=0.2)

    @pytest.mark.parametrize("driver", ["GSAG", "GSBG", "GS7BG", "XYZ", "AAIGrid", "netCDF"])
    def test_other_formats_as_gdal_writes_them(self, driver, tmp_path):
        field = read_raster(converted(driver, tmp_path), "200,800,200,800")
        assert field(PLACES) == RIGHT and field.warnings == ()

    @pytest.mark.parametrize("engine", ["scipy", pytest.param("h5netcdf", marks=needs_h5py)])
    def test_netcdf_goes_by_its_names_and_its_packing(self, engine, tmp_path):
        packing = {"dtype": "i2", "scale_factor": 2e-4, "add_offset": 1, "_FillValue": 7}
        data = LABELLED.where(LABELLED < 3.8).T.expand_dims(time=[3.0]).isel(x=[0, 1, 5, 20, 49])
        field = read_raster(as_netcdf(data, tmp_path, engine, encoding={"K": packing}), SITE)
        assert field(PLACES) == RIGHT and "missing" in field.warnings[0]
        with pytest.raises(InputError, match="along 'time', 'y', 'x'"):
            read_raster(as_netcdf(LABELLED.expand_dims(time=2), tmp_path, engine))

    @needs_h5py
    @pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
    def test_netcdf_reaches_no_other_file(self, kind, tmp_path):
        import h5py

        other = str(as_netcdf(LABELLED, tmp_path, "h5netcdf"))
        with h5py.File(tmp_path / "own.nc", "w") as file:
            if kind == "link":
                file["K"] = h5py.ExternalLink(other, "K")
            elif kind == "storage":
                file.create_dataset("K", (4, 4), "u1", external=[(other, 0, 16)])
            else:
                layout = h5py.VirtualLayout(K.shape, float)
                layout[:] = h5py.VirtualSource(other, "K", K.shape)
                file.create_virtual_dataset("K", layout)
        for read in (read_raster, explorer.read_measurements):
            with pytest.raises(InputError, match="refers to other files"):
                read(tmp_path / "own.nc")

    @pytest.mark.parametrize("kind", ["tiff", "netCDF", "GSAG", "GSBG", "GS7BG", "XYZ", "AAIGrid"])
    def test_a_damaged_file_gives_a_field_or_names_itself(self, kind, tmp_path):
        whole = by_gdal(K, compress="deflate").content
        whole = whole if kind == "tiff" else converted(kind, tmp_path).read_bytes()

        @given(st.integers(0, 600), st.integers(0, 4), st.binary(max_size=4), st.booleans())
        def check(place, length, insert, is_cut):
            content = whole[:place] + insert + whole[place + length :] * (not is_cut)
            try:
                assert np.isfinite(read_raster(Upload("k.xyz", content), SITE)(PLACES)).all()
            except InputError as error:
                assert "k.xyz" in str(error)

        check()


def lines(rows, separator=" ", end=""):
    return "".join(separator.join(map(str, row)) + f"{end}\n" for row in rows)


ESRI = "ncols 50\nnrows 40\nxllcorner 0\nyllcorner 0\ndx 20\ndy 25\n"
LIST = LABELLED.to_dataframe().reset_index()
FRAME = pd.DataFrame(K)
TEXTS = {
    "trailing tabs": lines(K, "\t", "\t"),
    "trailing commas": lines(K, ",", ","),
    "ESRI with trailing tabs": ESRI + lines(K, "\t", "\t"),
    "ESRI with a projection": ESRI + lines(K) + "Projection UTM\nZone 32\nParameters\n9 0 0.0\n",
    "numbered columns": FRAME.to_csv(index=False),
    "numbered rows": FRAME.to_csv(header=False),
    "names, as R writes them": FRAME.add_prefix("V").add_prefix("r", axis=0).to_csv(quoting=2),
    "a camera's title": "File: plate.seq\nEmissivity: 0.95\n\n" + lines(K, ";").replace(".", ","),
    "coordinates around it": LABELLED.to_pandas().iloc[::-1].to_csv(),
    "coordinates, x down": LABELLED.T.to_pandas().to_csv(),
    "coordinates and a corner": lines(np.block([[0, X], [Y[:, None], K]])),
    "a list with y first": LIST.to_csv(index=False),
    "a shuffled list with gaps": lines(
        LIST[["x", "y", "K"]][9:].sample(frac=1, random_state=0).values
    ),
}


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_grids_in_text_as_people_save_them(text):
    assert read_raster(Upload("k.txt", text.encode()), SITE)(PLACES) == RIGHT


@pytest.mark.parametrize(
    "rows",
    [np.add.outer(range(8), range(8)), np.outer(range(1, 9), range(1, 9)), K, K[:, :3], np.eye(6)],
)
def test_a_plain_matrix_keeps_its_first_row_and_column(rows):
    assert read_raster(Upload("k", lines(rows).encode())).values.tolist() == rows[::-1].T.tolist()


def test_scattered_points_are_interpolated_and_said_to_be():
    points = np.random.default_rng(0).uniform(0, 1000, (300, 2))
    text = lines(np.column_stack([points, 1 + points @ [1e-3, 2e-3]]))
    field = read_raster(Upload("k.xyz", text.encode()))
    assert field(PLACES) == RIGHT and "lie on no grid" in field.warnings[0]


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_each_reader_refuses_what_is_past_its_limit_in_little_memory(tmp_path):
    size = {
        "width": 60_000,
        "height": 60_000,
        "count": 1,
        "dtype": "float64",
        "transform": NORTH_UP,
    }
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", **size, sparse_ok=True, tiled=True).close()
    netcdf = {"b.nc": {"y": 60_000, "x": 60_000}, "c.nc": {"x": 10**10}} if HAS_H5PY else {}
    for name, sizes in netcdf.items():
        with warnings.catch_warnings(action="ignore"):
            import h5netcdf

            with h5netcdf.File(tmp_path / name, "w") as file:
                file.dimensions = sizes
                file.create_variable("K" if len(sizes) > 1 else "x", tuple(sizes), float)
    (tmp_path / "d.grd").write_text("DSAA\n60000 60000\n0 1\n0 1\n0 1\n1 2 3\n")
    (tmp_path / "e.grd").write_bytes(b"DSBB" + struct.pack("<2h6d", 30_000, 30_000, *[0, 1] * 3))
    (tmp_path / "f.xyz").write_text("1 2 3\n" * 2_000_000)
    code = """if True:
        import pathlib, resource, explorer
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 3 * 2**30))
        for path in sorted(pathlib.Path().iterdir()):
            for read in (explorer.read_raster, lambda path: explorer.read_measurements([path] * 2)):
                try:
                    read(path)
                except explorer.InputError as error:
                    print(error)
    """
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    refusals = ["which is the limit" in line for line in said.splitlines()]
    assert refusals == [True] * 2 * (4 + len(netcdf)), said
