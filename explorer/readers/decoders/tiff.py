"""Reads TIFF and GeoTIFF, through tifffile. Only the file's own pages are read."""

import io
import re
from dataclasses import replace
from html import unescape
from itertools import groupby
from typing import Any

import numpy as np
import tifffile

from explorer.fem.fields.grids import MOST_ALONG, Grid
from explorer.readers.decoders import from_the_extra
from explorer.readers.grids.pictures import picture_grid
from explorer.readers.grids.reading import Reading, check_cell_count
from explorer.readers.nodata import without_nodata
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.headers import is_usual

_ORIENTATION, _PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION = 274, 33550, 33922, 34264
_GEO_KEYS, _GDAL_METADATA, _GDAL_NODATA = (34735, 34736, 34737), 42112, 42113
_WHITE_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 2, 3, 5, 6
_UNCOMPRESSED_OR_DEFLATE = (1, 8, 32946)
_LERC = 34887
_STRAIGHT_LINE, _NO_CALIBRATION = 0, 20  # among ImageJ's calibrations
_LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "ftUS", 9036: "km"}  # by their EPSG codes
_UTM = (range(32601, 32761), range(25828, 25839), range(26901, 26924))
_ITEM = re.compile(r'<Item [^>]*?sample="(\d+)"[^>]*?role="(\w+)"[^>]*>([^<]*)<')


def read(file: Upload, reading: Reading) -> Grid:
    """The bands of all pages of one size as the layers of a grid, placed as the tags say."""
    name = file.name
    with tifffile.TiffFile(io.BytesIO(file.content), is_ome=False) as tiff:
        every: list[Any] = list(tiff.pages)
        first = next(each for each in every if not (each.is_reduced or each.is_mask))
        alike = [each for each in every if each.shaped[1:4] == first.shaped[1:4]]
        pages = [each for each in alike if not each.is_mask and each.shaped == first.shaped]
        if first.dtype.kind == "c":
            raise InputError(f"{name} holds complex numbers. Save its real part or its modulus.")
        imagej = tiff.imagej_metadata or {}
        if len(pages) == 1 and first.is_contiguous:  # beyond 4 GB, ImageJ lists only its first page
            pages = [_Following(first, k) for k in range(_frames_after(first, imagej, file))]
        bands = _bands(first)
        for band in bands if imagej.get("cf") == _STRAIGHT_LINE else ():
            band.update(offset=imagej.get("c0", 0), scale=imagej.get("c1", 1))
        labels = [each.get("description", "") for each in bands] * len(pages)
        chosen, notes = reading.choose(name, labels)
        count = first.imagedepth * first.imagelength * first.imagewidth
        share = reading.share_of(name, count, max(len(chosen), len(bands)))
        if first.compression not in _UNCOMPRESSED_OR_DEFLATE or first.predictor > 2:
            from_the_extra("imagecodecs", f"{name} is compressed")
        masks = [_samples(each, reading)[0] == 0 for each in alike if each.is_mask]
        layers = []
        for number, own in groupby(chosen, lambda k: k // len(bands)):
            samples = _samples(pages[number], reading)
            for k in own:
                layer = _layer(name, first, samples, k % len(bands), bands, reading)
                layer.layers[:, masks[0][::-1].T if masks else np.s_[:0]] = np.nan
                layers.append(layer.averaged(share))
        values = np.concatenate([each.layers for each in layers])
        grid = replace(layers[0], layers=values, labels=tuple(labels[k] for k in chosen))
        others = sum(not (each.is_reduced or each.is_mask) for each in every) - len(pages)
        notes += (f"{name}: {others} pages of another size are left out.",) * bool(others)
        if imagej.get("cf", _NO_CALIBRATION) not in (_STRAIGHT_LINE, _NO_CALIBRATION):
            raise InputError(
                f"{name} has a calibration that is no straight line, which is not read. In ImageJ, "
                "choose Image, Type, 32-bit to apply it, and save the file again."
            )
        return _placed(_as_imagej_says(replace(grid, notes=notes), imagej, first, reading), first)


class _Following:
    """A page that the file does not list, and that lies so many places behind the first."""

    def __init__(self, first: Any, number: int) -> None:
        self._first = first
        self._offset = first.dataoffsets[0] + number * first.nbytes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._first, name)

    def asarray(self) -> Array:
        tiff = self._first.parent
        tiff.filehandle.seek(self._offset)
        return tiff.filehandle.read_array(tiff.byteorder + self._first.dtype.char, self._first.size)


def _frames_after(page: Any, imagej: dict[str, Any], file: Upload) -> int:
    """How many images ImageJ says the file holds. One that is too short for them is refused."""
    count = int(imagej.get("images", 1))
    check_cell_count(file.name, count * page.size, limits.FILM_PIXELS)
    if page.dataoffsets[0] + count * page.nbytes > len(file.content):
        raise InputError(f"{file.name} is cut short of its {count} images. Save it again.")
    return count


def _as_imagej_says(grid: Grid, imagej: dict[str, Any], page: Any, reading: Reading) -> Grid:
    """The grid with the channels, pixel size, frame interval and unit that ImageJ has noted."""
    name = grid.name
    if min(imagej.get("slices", 1), imagej.get("frames", 1)) > 1 and not reading.as_field:
        raise InputError(f"{name} has both slices and frames. Save one slice, or project them.")
    channels = int(imagej.get("channels", 1))
    # Two channels of one image may be the paper's pair.
    if not reading.as_field and len(grid.layers) > channels and len(grid.layers) % channels == 0:
        grid = replace(grid, channels=channels)
    unit = str(imagej.get("unit", "pixel")).replace("\\u00B5", "µ")
    if not unit.startswith("pixel") and min(page.resolution) > 0:
        grid = replace(grid, pixel_size=(1 / np.array(page.resolution), unit))
    if (step := float(imagej.get("finterval", 0))) > 0:
        grid = replace(grid, frame_interval=(step, str(imagej.get("tunit", "s"))))
    unit = str(imagej.get("vunit", "")).replace("\\u00B0", "°")
    if imagej.get("cf") == _STRAIGHT_LINE and is_usual(unit):
        grid = replace(grid, value_unit=unit)
    return grid


def _is_picture(page: Any) -> bool:
    """Whether a page is a picture, and not a map of values with few bits or a palette."""
    is_map = any(tag in page.tags for tag in (_TIE_POINTS, _TRANSFORMATION, _GDAL_NODATA))
    if page.dtype.kind not in "ub" or page.dtype.itemsize > 2:
        return False
    if page.photometric in (_RGB, _CMYK, _YCBCR):
        return True
    is_scaled = 'role="scale"' in str(page.tags.valueof(_GDAL_METADATA))
    is_scaled |= (page.parent.imagej_metadata or {}).get("cf") == _STRAIGHT_LINE
    is_grey = page.samplesperpixel == 1 + len(_alpha(page))
    return page.dtype.itemsize == 1 and is_grey and not (is_map or is_scaled)


def _alpha(page: Any) -> list[int]:
    """The index of the sample that gives the opacity, in a list that is empty if there is none."""
    first_extra = page.samplesperpixel - len(page.extrasamples)
    return [first_extra + k for k, kind in enumerate(page.extrasamples) if kind in (1, 2)][:1]


def _bands(page: Any) -> list[dict[str, str]]:
    """Each band's scale, offset and description, where GDAL has noted them."""
    count = 1 if _is_picture(page) else page.imagedepth * page.samplesperpixel - len(_alpha(page))
    bands: list[dict[str, str]] = [{} for _ in range(count)]
    for band, role, text in _ITEM.findall(str(page.tags.valueof(_GDAL_METADATA))):
        if int(band) < count:
            bands[int(band)][role] = unescape(unescape(text))
    return bands


def _with_gaps(page: Any) -> Array:
    """A page's samples, with NaN for tiles that a sparse map leaves out and for LERC's mask.

    tifffile gives zeros for both.
    """
    samples = page.asarray().reshape(page.shaped)
    is_sparse = _GDAL_NODATA in page.tags and 0 in page.databytecounts
    if not (is_sparse or page.compression == _LERC):
        return samples
    handle = page.parent.filehandle
    for number, count in enumerate(page.databytecounts):
        _, (plane, depth, row, column, _), (deep, high, wide, _) = page.decode(None, number)
        is_gap = np.full((high, wide), is_sparse and not count)
        if count and page.compression == _LERC:
            handle.seek(page.dataoffsets[number])
            lerc = from_the_extra("imagecodecs", "It is compressed")
            if (mask := lerc.lerc_decode(handle.read(count), masks=True)[1]) is not None:
                is_gap = ~mask.reshape(-1, wide)
        if is_gap.any():
            samples = samples if samples.dtype.kind == "f" else samples.astype(float)
            tile = samples[plane, depth : depth + deep, row : row + high, column : column + wide]
            tile[:, is_gap[: tile.shape[1], : tile.shape[2]]] = np.nan
    return samples


def _samples(page: Any, reading: Reading) -> Array:
    """A page's values in their stored type, as (samples, rows, columns) from the top.

    For a field, a large page is thinned out.
    """
    samples = np.moveaxis(_with_gaps(page), -1, 0)
    samples = samples.reshape(-1, page.imagelength, page.imagewidth)
    turn = int(page.tags.valueof(_ORIENTATION, 1)) - 1
    if _TIE_POINTS in page.tags or _TRANSFORMATION in page.tags or turn not in range(8):
        turn = 0  # a map's coordinates refer to the order as stored
    samples = samples.transpose(0, 2, 1) if turn >= 4 else samples
    samples = samples[:, :: -1 if turn % 4 > 1 else 1, :: -1 if turn % 4 in (1, 2) else 1]
    if reading.as_field and (share := MOST_ALONG[1] / max(samples.shape[1:])) < 1:
        for axis in (1, 2):
            count = max(round(samples.shape[axis] * share), 1)
            kept = (np.arange(count) + 0.5) * (samples.shape[axis] / count)
            samples = samples.take(kept.astype(int), axis)
    return samples


def _layer(
    name: str, page: Any, samples: Array, band: int, bands: list[dict[str, str]], reading: Reading
) -> Grid:
    """One band of a page as a grid, scaled and with NaN for what is missing."""
    if _is_picture(page):
        return picture_grid(name, _rgba(page, samples))
    declared = str(page.tags.valueof(_GDAL_NODATA, "")).strip("\0 ").replace(",", ".")
    values = without_nodata(samples[band], float(declared) if declared else None)
    values[np.isnan(without_nodata(samples[band], reading.nodata))] = np.nan
    for alpha in _alpha(page):
        values[samples[alpha] == 0] = np.nan
    scale, offset = float(bands[band].get("scale", 1)), float(bands[band].get("offset", 0))
    return Grid.from_rows(name, values * scale + offset)


def _rgba(page: Any, samples: Array) -> Array:
    """A picture's rows of red, green, blue and opacity, each up to 255."""
    levels = samples * (255 / (2 ** np.max(page.bitspersample) - 1))
    if page.photometric == _PALETTE:
        palette = page.colormap / (257 if page.colormap.max() > 255 else 1)  # of 16 bits, or of 8
        colours = palette[:, samples[0].astype(int)]
    elif page.photometric == _CMYK:
        colours = (255 - levels[:3]) * (1 - levels[3] / 255)
    elif page.photometric in (_RGB, _YCBCR):  # a JPEG's decoder has made them RGB
        colours = levels[:3]
    else:
        colours = (255 - levels if page.photometric == _WHITE_IS_ZERO else levels)[[0, 0, 0]]
    opacity = levels[_alpha(page)] if _alpha(page) else np.full_like(levels[:1], 255)
    return np.moveaxis(np.concatenate([colours, opacity]), 0, -1)


def _map_unit(keys: dict[str, Any]) -> str:
    """The unit of a map's coordinates.

    An unknown one goes by its code, and is asked about later.
    """
    if code := int(keys.get("ProjLinearUnitsGeoKey", 0)):
        return _LINEAR_UNITS.get(code, f"EPSG unit {code}")
    code = int(keys.get("ProjectedCSTypeGeoKey", 0))
    return "m" if any(code in each for each in _UTM) else "unit of its projection" * bool(code)


def _placed(grid: Grid, page: Any) -> Grid:
    """The grid with the map's coordinates and projection, if the page has any."""
    tags, keys = page.tags, page.geotiff_tags or {}
    if _TRANSFORMATION in tags:
        matrix = np.reshape(tags[_TRANSFORMATION].value, (4, 4))
        origin, steps, shear = matrix[:2, 3], np.diag(matrix)[:2], matrix[[0, 1], [1, 0]]
    elif _TIE_POINTS in tags and _PIXEL_SCALE in tags:
        tie = np.array(tags[_TIE_POINTS].value)
        steps, shear = np.multiply(tags[_PIXEL_SCALE].value[:2], [1, -1]), np.zeros(2)
        origin = tie[3:5] - tie[:2] * steps
    elif _TIE_POINTS in tags:
        origin, steps, shear = np.zeros(2), np.ones(2), np.ones(2)
    else:
        return grid
    if not (np.isfinite([origin, steps]).all() and (np.abs(shear) < 1e-9 * np.abs(steps)).all()):
        raise InputError(
            f"{grid.name} is rotated, or placed by control points. Resample it with north up, as "
            "gdalwarp does."
        )
    origin = origin - steps / 2 * (keys.get("GTRasterTypeGeoKey") == 2)  # tied at a cell's centre
    box = np.sort([origin, origin + steps * [page.imagewidth, page.imagelength]], axis=0)
    order = np.s_[:: int(np.sign(steps[0]))], np.s_[:: -int(np.sign(steps[1]))]
    stored = {str(tag): np.array(tags[tag].value).tolist() for tag in _GEO_KEYS if tag in tags}
    return replace(
        grid,
        layers=grid.layers[:, *order],
        colours=None if grid.colours is None else grid.colours[order],
        box=box,
        in_degrees=keys.get("GTModelTypeGeoKey") == 2,
        map_unit=_map_unit(keys),
        projection=stored or None,
    )
