"""Reads NetCDF, through xarray. A file that refers to another is refused."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
import xarray

from explorer.fem.fields.grids import MOST_ALONG, Grid, axis_along, grid_of
from explorer.readers.decoders import from_the_extra
from explorer.readers.grids.reading import Reading, check_cell_count
from explorer.readers.nodata import without_nodata
from explorer.support import limits
from explorer.support.errors import InputError
from explorer.support.files import Upload

_WITHOUT_HDF5 = (
    "On Python 3.11 to 3.14, install it with pip install h5netcdf h5py. "
    "Otherwise convert the file, with nccopy -k classic."
)


def read(file: Upload, reading: Reading | None) -> Any:
    """The file as a Grid, or with no `reading` as a whole Dataset."""
    with _opened(file) as stored:
        if reading is None:
            sizes = [each.size for each in stored.variables.values()]
            check_cell_count(file.name, sum(sizes), limits.FILM_PIXELS)
            return _decoded(stored, None)
        return _grid(file.name, stored, reading)


def _opened(file: Upload) -> Any:
    """The Dataset as it is stored, with its values neither loaded nor scaled."""
    name, source = file.name, io.BytesIO(file.content)
    if file.content.startswith(b"CDF\x05"):
        raise InputError(f"{name} is in the variant CDF-5. Convert it with nccopy -k nc4.")
    if file.content.startswith(b"CDF"):
        return xarray.open_dataset(source, engine="scipy", decode_cf=False)
    h5py = from_the_extra("h5py", f"{name} is NetCDF-4", _WITHOUT_HDF5)
    from_the_extra("h5netcdf", f"{name} is NetCDF-4", _WITHOUT_HDF5)
    with h5py.File(io.BytesIO(file.content)) as whole:
        links: dict[str, Any] = {}
        whole.visititems_links(links.__setitem__)
        own = [whole[path] for path, link in links.items() if isinstance(link, h5py.HardLink)]
        arrays = [each for each in own if isinstance(each, h5py.Dataset)]
        if any(isinstance(each, h5py.ExternalLink) for each in links.values()) or any(
            each.external or each.is_virtual for each in arrays
        ):
            raise InputError(
                f"{name} refers to other files, which are not opened. Copy the data into one "
                "file, as nccopy does."
            )
        # xarray loads every coordinate as it opens the file.
        check_cell_count(name, max((each.size for each in arrays if each.ndim == 1), default=0))
    return xarray.open_dataset(source, engine="h5netcdf", decode_cf=False, phony_dims="sort")


def _decoded(stored: Any, nodata: float | None) -> Any:
    """The Dataset with its scales and offsets applied, and with NaN for what is missing.

    Markers and the valid range are matched first, since they refer to the stored values.
    """
    stored, valid = stored.load(), {}
    for name, each in stored.data_vars.items():
        kind, attrs = each.dtype.kind, each.attrs
        limited = attrs.keys() & {"valid_range", "valid_min", "valid_max"}
        has_default_fill = kind in "iu" and each.dtype.itemsize > 1 and "_FillValue" not in attrs
        if kind in "iuf" and (limited or has_default_fill or nodata is not None):
            low, high = attrs.get("valid_range", (-np.inf, np.inf))
            low, high = attrs.get("valid_min", low), attrs.get("valid_max", high)
            values = without_nodata(each.values, nodata)
            if kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
                signed, wrap = (values, float(low), float(high)), 256.0**each.dtype.itemsize
                values, low, high = (np.where(np.less(k, 0), k + wrap, k) for k in signed)
            elif has_default_fill:  # what the library writes where nothing was stored
                ends = np.iinfo(each.dtype)
                values[each.values == (ends.min + 1 if ends.min else ends.max)] = np.nan
            # Many files state the range of packed integers after their scaling.
            if kind != "f" and np.asarray(attrs.get("valid_range", 0)).dtype.kind == "f":
                low, high = -np.inf, np.inf
            valid[name] = each.dims, (values >= low) & (values <= high)
    try:
        data = xarray.decode_cf(stored, decode_coords="all", decode_timedelta=False).load()
    except (ValueError, OverflowError, ImportError):  # a calendar of its own
        data = xarray.decode_cf(stored, decode_times=False, decode_timedelta=False).load()
    for name in valid.keys() & data.data_vars.keys():
        data[name] = data[name].where(xarray.Variable(*valid[name]))
    return data.copy(deep=True).drop_encoding()


def _grid(name: str, stored: Any, reading: Reading) -> Grid:
    """The variables that run along the most axes of space, as the layers of a grid."""
    stored = stored.set_coords([k for k in "xyz" if k in stored.data_vars and stored[k].ndim == 1])
    spatial = {each for each in stored.dims if axis_along(stored, each)[0]}
    found = {
        str(label): each
        for label, each in stored.data_vars.items()
        if each.dtype.kind in "iuf" and not str(label).endswith(("bnds", "bounds"))
    }
    counts = {label: len(spatial.intersection(each.dims)) for label, each in found.items()}
    if not (labels := [label for label in found if counts[label] == max(counts.values()) > 0]):
        raise InputError(
            f"{name} holds no variable along x, y or z; its dimensions are "
            f"{', '.join(map(str, stored.dims))[:200] or 'none'}. Rename them, as xarray can."
        )
    chosen, notes = reading.choose(name, labels)
    part = stored[[labels[k] for k in chosen]]
    reading.check_pixels(name, sum(each.size for each in part.data_vars.values()))
    most = MOST_ALONG[min(len(spatial), 3) - 1] if reading.as_field else np.inf
    part = part.thin({dim: -(-size // most) for dim, size in part.sizes.items() if size > most})
    data = _decoded(part, reading.nodata)
    grids = [grid_of(name, data[labels[k]]) for k in chosen]
    layers = np.concatenate([each.layers for each in grids])
    return replace(grids[0], layers=layers, labels=tuple(labels[k] for k in chosen), notes=notes)
