"""Reads a coefficient from an image, a matrix or an ESRI grid."""

import io
import warnings
from collections.abc import Sequence

import numpy as np

from explorer.arrays import Array
from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fields.coerce import as_domain
from explorer.fields.rasters import Raster
from explorer.files import PathLike, Upload, read_file
from explorer.io.text import plain_utf8
from explorer.io.textgrids import (
    EsriGrid,
    check_cell_count,
    is_esri_grid,
    read_esri_grid,
    read_matrix,
    without_nodata,
)

IMAGE_PIXELS = 50_000_000
IMAGE_SIDE = 2_000  # larger images are shrunk: no mesh resolves more
_IMAGE_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP")
_IMAGE_MARKS = (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"BM", b"GIF8", b"RIFF")
_GDAL_NODATA_TAG = 42113


def read_raster(
    file: PathLike | Upload,
    domain: Domain | str | Sequence[float] | None = None,
    *,
    value_range: Sequence[float] | None = None,
    scale: str = "linear",
    nodata: float | None = None,
    coefficient: str | None = None,
) -> Raster:
    """The file as a field over the domain's bounding box, its first row at the top.

    An ESRI grid keeps its own coordinates if the domain lies in them, or if there is no domain.
    Missing cells, and those equal to `nodata`, take the nearest value. `value_range` maps the
    least and greatest values to (low, high). With `coefficient` set to "D" or "sigma", values
    that this coefficient cannot take are refused.
    """
    domain = None if domain is None else as_domain(domain)
    upload = read_file(file)
    name, grid = upload.name, None
    if upload.content.startswith(_IMAGE_MARKS):
        rows = _read_image(upload)
    elif upload.content.startswith(b"\x93NUMPY"):
        rows = _read_npy(upload)
    elif is_esri_grid(text := plain_utf8(upload)):
        grid = read_esri_grid(name, text)
        rows = grid.rows
    else:
        rows = read_matrix(name, text)
    rows, notes = _fill_gaps(name, without_nodata(rows, nodata))
    values = _orient(name, rows, domain.dimension if domain else 2)
    lower: tuple[float, ...] = domain.lower if domain else (0.0, 0.0)
    upper: tuple[float, ...] = domain.upper if domain else (1.0, 1.0)
    if grid and (domain is None or _lies_in(domain, grid)):
        lower, upper = grid.lower, grid.upper
    elif grid:
        notes.append(f"{name} has other coordinates than the domain, and is stretched over it.")
    raster = Raster(values, lower, upper, cells=True, name=name, warnings=tuple(notes))
    if value_range is not None:
        if len(value_range) != 2:
            raise InputError(f"The range for {name} needs two numbers. Give low and high.")
        raster = raster.rescaled(value_range[0], value_range[1], scale)
    elif scale != "linear":
        raise InputError(f"The scale {scale!r} for {name} needs a range. Give low and high.")
    if coefficient in ("D", "sigma"):
        raster.require_positive(coefficient, allow_zero=coefficient == "sigma")
    return raster


def _read_image(file: Upload) -> Array:
    """Brightness from 0 to 1, or the stored values of an image with more than 8 bits."""
    from PIL import Image, ImageOps

    too_large = InputError(f"{file.name} has more than {IMAGE_PIXELS:,} pixels. Scale it down.")
    try:
        with warnings.catch_warnings(action="ignore"):
            opened = Image.open(io.BytesIO(file.content), formats=_IMAGE_FORMATS)
            if opened.width * opened.height > IMAGE_PIXELS:
                raise too_large
            nodata = getattr(opened, "tag_v2", {}).get(_GDAL_NODATA_TAG)
            image = ImageOps.exif_transpose(opened)
            if max(image.size) > IMAGE_SIDE:
                image.thumbnail((IMAGE_SIDE, IMAGE_SIDE), Image.Resampling.NEAREST, None)
            if image.mode.startswith(("I", "F")):
                return without_nodata(np.asarray(image, float), float(nodata) if nodata else None)
            grey, opacity = np.asarray(image.convert("RGBA").convert("LA"), float).T
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Exception as error:  # decoders fail on damaged files in many ways
        raise InputError(f"{file.name} is not a readable image. Save it again as PNG.") from error
    # A drawing on a transparent background is seen on white.
    return (1 - (1 - grey / 255) * (opacity / 255)).T


def _read_npy(file: Upload) -> Array:
    try:
        array = np.load(io.BytesIO(file.content), allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"{file.name} is not a readable array. Save it again.") from error
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{file.name} is not a matrix of real numbers. Save one with numpy.save.")
    check_cell_count(file.name, array.size)
    return np.atleast_2d(array).astype(float)


def _fill_gaps(name: str, rows: Array) -> tuple[Array, list[str]]:
    from scipy.ndimage import distance_transform_edt

    missing = np.isnan(rows)
    if missing.all():
        raise InputError(f"Every cell of {name} is missing. Check the file and its NODATA value.")
    if not missing.any():
        return rows, []
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return rows[tuple(nearest)], [
        f"{name}: {missing.sum():,} of {missing.size:,} cells are missing and take the value "
        "of the nearest cell."
    ]


def _orient(name: str, rows: Array, dimension: int) -> Array:
    if dimension == 1 and 1 in rows.shape:
        return rows.ravel()
    if dimension != 2:
        raise InputError(
            f"{name} is a {rows.shape[0]} × {rows.shape[1]} grid, and the domain is "
            f"{dimension}-D. Use a 2-D domain, or a single row of values in 1-D."
        )
    return rows[::-1].T


def _lies_in(domain: Domain, grid: EsriGrid) -> bool:
    """Whether the domain is a piece of the grid's map: inside it, and more than a cell or two."""
    if domain.dimension != 2:
        return False
    cell = np.subtract(grid.upper, grid.lower) / grid.rows.shape[::-1]
    inside = (domain.lower >= grid.lower - cell) & (domain.upper <= grid.upper + cell)
    return bool((inside & (domain.sides >= 2 * cell)).all())
