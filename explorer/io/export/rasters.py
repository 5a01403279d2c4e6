"""The recovered fields as GeoTIFF and NetCDF."""

import io
from typing import Any

import numpy as np

from explorer.pipeline.result import Result
from explorer.pipeline.tabulation import on_grid, usual_axes

_RASTER_TYPE, _PIXEL_IS_AREA = 1025, 1
_NO_PROJECTION = {"34735": [1, 1, 0, 1, _RASTER_TYPE, 0, 1, _PIXEL_IS_AREA]}


def as_netcdf(result: Result) -> bytes:
    """In the classic format, which every program reads. The verdicts go with the fields."""
    _ = result.verdicts
    data = result.to_xarray()
    unfilled = {name: {"_FillValue": None} for name in data.coords}
    return bytes(data.to_netcdf(engine="scipy", encoding=unfilled))


def as_geotiff(result: Result) -> bytes:
    """A band per field, with north up."""
    import tifffile

    x, y = usual_axes(result)
    grids, steps = on_grid(result, [x, y]), [np.ptp(each) / (len(each) - 1) for each in (x, y)]
    names = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">{name}</Item>'
        for band, name in enumerate(grids)
    )
    tags: list[Any] = [
        (33550, "d", 3, (*steps, 0.0)),
        (33922, "d", 6, (0, 0, 0, x[0] - steps[0] / 2, y[-1] + steps[1] / 2, 0)),
        *_projection_tags(result.observed.projection or _NO_PROJECTION),
        (42112, "s", 0, f"<GDALMetadata>{names}</GDALMetadata>"),
        (42113, "s", 0, "nan"),
    ]
    tifffile.imwrite(
        buffer := io.BytesIO(),
        np.stack(list(grids.values()))[:, ::-1],
        photometric="minisblack",
        planarconfig="separate",
        compression="zlib",
        metadata=None,
        extratags=tags,
    )
    return buffer.getvalue()


def _projection_tags(projection: Any) -> list[Any]:
    keys = np.reshape(projection["34735"], (-1, 4))
    keys[keys[:, 0] == _RASTER_TYPE, 3] = _PIXEL_IS_AREA
    tags: list[Any] = [(34735, "H", keys.size, keys.ravel().tolist())]
    if numbers := np.ravel(projection.get("34736", ())).tolist():
        tags.append((34736, "d", len(numbers), numbers))
    if text := projection.get("34737"):
        tags.append((34737, "s", 0, str(text).encode()))
    return tags
