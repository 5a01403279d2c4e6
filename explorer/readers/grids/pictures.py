"""Reads pictures as grids: their brightness, or their place on a scale of false colours."""

import io
import warnings
from dataclasses import replace

import numpy as np

from explorer.fem.fields.grids import MOST_ALONG, Grid
from explorer.readers.grids.reading import Reading, check_cell_count
from explorer.readers.isolated import refusing
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import Upload

MARKS = (b"\x89PNG", b"\xff\xd8\xff", b"BM", b"GIF8", b"RIFF")
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP")
_USUAL_SCALES = (
    *("viridis", "jet", "turbo", "plasma", "inferno", "magma", "cividis", "rainbow", "hot"),
    *("coolwarm", "RdBu_r", "Spectral_r", "RdYlBu_r", "terrain", "nipy_spectral", "gnuplot2"),
)
_SAME_COLOUR = 24  # of 255; JPEG moves colours by less
_FEWEST_LEVELS = 16  # a drawing in a few colours fits any scale


def read_picture(file: Upload, reading: Reading) -> Grid:
    """Reads a PNG, JPEG, BMP, GIF or WebP. With 16 bits or more, its pixels count as values."""
    from PIL import Image, ImageOps

    complaint = f"{file.name} is not a readable image. Save it again as PNG."
    with refusing(complaint), warnings.catch_warnings(action="ignore"):
        try:
            opened = Image.open(io.BytesIO(file.content), formats=_FORMATS)
        except Image.DecompressionBombError:
            check_cell_count(file.name, np.inf, limits.IMAGE_PIXELS)
        reading.check_pixels(file.name, opened.width * opened.height)
        image = ImageOps.exif_transpose(opened)
        if reading.as_field and max(image.size) > (side := MOST_ALONG[1]):
            image.thumbnail((side, side), Image.Resampling.NEAREST, None)
        if image.mode.startswith(("I", "F")):
            return Grid.from_rows(file.name, np.asarray(image, float))
        return picture_grid(file.name, np.asarray(image.convert("RGBA"), float))


def picture_grid(name: str, rgba: Array) -> Grid:
    """The brightness of rows of red, green, blue and opacity, each up to 255, as seen on white."""
    colours, opacity = rgba[..., :3], rgba[..., 3] / 255
    grey = np.floor(colours @ [0.299, 0.587, 0.114] + 0.5)
    grid = Grid.from_rows(name, 255 - (255 - grey) * opacity, is_picture=True)
    if np.mean(np.ptp(colours, axis=2) * opacity > _SAME_COLOUR) < 0.02:
        return grid
    seen = np.rint(255 - (255 - colours) * opacity[..., None]).astype(np.uint8)
    return replace(grid, colours=seen[::-1].transpose(1, 0, 2))


def on_its_scale(grid: Grid, colormap: str | None) -> Grid:
    """The picture with each pixel's place on the `colormap`, from 0 to 255, for its brightness.

    If no colormap is named, the usual ones are tried on a picture in colour, and a warning says
    what was found.
    """
    if colormap in ("gray", "grey") or (colormap is None and grid.colours is None):
        return grid
    if not grid.is_picture:
        raise InputError(f"{grid.name} holds values, not colours. Remove colormap.")
    colours = grid.layers[0][..., None].repeat(3, -1) if grid.colours is None else grid.colours
    packed: Array = np.nan_to_num(colours).astype(np.int32).reshape(-1, 3) @ [65536, 256, 1]
    distinct, index = np.unique(packed, return_inverse=True)
    palette = np.column_stack([distinct >> 16, distinct >> 8 & 255, distinct & 255])
    if colormap is None:
        sample = palette[index[np.linspace(0, len(index) - 1, 4001).astype(int)]]
        fits = {name: _places(name, sample) for name in _USUAL_SCALES}
        best = min(fits, key=lambda name: np.minimum(fits[name][1], 2 * _SAME_COLOUR).mean())
        places = fits[best][0]
        if np.isnan(places).mean() > 0.05 or len(np.unique(places)) < _FEWEST_LEVELS:
            return grid.noting(
                f"{grid.name} is in colour, and its brightness is used. For false colours, name "
                'their Matplotlib scale as colormap; else give colormap = "gray".'
            )
        opposite = best.removesuffix("_r") if best.endswith("_r") else f"{best}_r"
        return on_its_scale(grid, best).noting(
            f"{grid.name} is read as false colours on the scale {best}. Give colormap = "
            f'"{best}" to confirm that, "{opposite}" to reverse it, or "gray" for brightness.'
        )
    places = _places(colormap, palette)[0][index]
    if np.isnan(places).mean() > 0.5:
        raise InputError(
            f"Most colours of {grid.name} are not on the scale {colormap}. Name another colormap, "
            "or crop the picture to the map."
        )
    return replace(grid, layers=places.reshape(grid.layers.shape))


def _places(colormap: str, colours: Array) -> tuple[Array, Array]:
    """Where each colour lies on the scale, or NaN, and how far from it."""
    from matplotlib import colormaps
    from scipy.spatial import cKDTree

    if colormap not in colormaps:
        raise InputError(
            f"The colormap {colormap[:30]!r} is unknown. Give one of Matplotlib's, such as "
            "viridis, jet or gray."
        )
    scale = 255 * colormaps[colormap](np.linspace(0, 1, 256))[:, :3]
    distances, places = cKDTree(scale).query(colours)
    return np.where(distances <= _SAME_COLOUR, places, np.nan), distances
