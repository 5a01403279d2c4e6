"""Recognises the numbers with which files and loggers mark a missing value, such as -9999."""

from typing import Any

import numpy as np

from explorer.support.arrays import Array, marks_no_data
from explorer.support.errors import as_number, blaming

# Of Campbell's loggers, HOBO's, a DS18B20 that is cut off or has just woken, and others.
_NO_LEVELS = [-7999, 7999, -6999, 6999, -888.88, -888, -127]
_ERROR_CODES = np.array([*_NO_LEVELS, -100, -99.9, -99, 85])
_LEAST_JUMP = 10  # to a code, in the series' large steps
_FEW = 3
_MOST_SERIES = 200  # more are a camera's pixels, which have no such codes


def without_nodata(stored: Array, nodata: float | None) -> Array:
    """The values as floats, with NaN for infinities and for the declared marker `nodata`.

    Give the values as they are stored, before any scaling.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.astype(float)
        if nodata is not None:
            # A marker is often declared in double precision and stored in single, or rounded.
            marks = (values == nodata) | (values == float(np.float32(nodata)))
            if stored.dtype.kind == "f":
                marks |= stored == stored.dtype.type(nodata)
            if abs(nodata) > 1e15:
                marks |= np.abs(values - nodata) <= 1e-5 * abs(nodata)
            values[marks] = np.nan
    values[np.isinf(values)] = np.nan
    return values


def is_among(values: Array, nodata: Any) -> Array:
    """A mask of the values that equal `nodata`, which is the user's code or a list of them."""
    listed = nodata if isinstance(nodata, list | tuple) else [nodata]
    with np.errstate(over="ignore"), blaming("nodata"):
        codes = np.array([as_number(each, "nodata") for each in listed], np.float32)
        return np.isin(values.astype(np.float32), codes)


def looks_like_no_data(values: Array, is_a_level: bool) -> Array:
    """A mask of the markers in a log of what drives an experiment, such as a pumping rate.

    Such a log may well jump to a round number and stay there, so fewer codes count than in
    readings.
    """
    is_marker = marks_no_data(values)
    if is_a_level:
        is_marker |= error_codes(values, np.zeros(len(values))) & np.isin(values, _NO_LEVELS)
    return is_marker & ~is_marker[np.isfinite(values)].all()


def error_codes(values: Array, series: Array) -> Array:
    """A mask of the error codes of loggers, such as -127, to and from which a series jumps.

    `series` gives the number of each value's sensor. The values of each are in the order of time.
    """
    is_code = np.zeros(len(values), bool)
    if series.max() >= _MOST_SERIES:
        return is_code
    for number in np.unique(series[np.isin(values, _ERROR_CODES)]):
        rows = np.flatnonzero((series == number) & np.isfinite(values))
        own = values[rows]
        is_suspect = np.isin(own, _ERROR_CODES)
        if len(sound := np.flatnonzero(~is_suspect)) < 5:
            is_code[rows] = is_suspect & (own < 0) & (len(own) > 5)
            continue
        least = _LEAST_JUMP * np.quantile(np.abs(np.diff(own[sound])), 0.95)
        after = np.searchsorted(sound, np.arange(len(own)))
        gaps = [np.abs(own - own[sound[np.clip(k, 0, len(sound) - 1)]]) for k in (after - 1, after)]
        jumps = is_suspect & (np.minimum(*gaps) > max(least, 1))
        # A few single ones are left to the screening for outliers, which lists each.
        if jumps.sum() > _FEW or (jumps[1:] & jumps[:-1]).any():
            is_code[rows] = jumps
    return is_code
