"""A result's fields as plain numbers: at the points of measurement, or on a grid."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.fields.base import AXES
from explorer.fem.functions import DiscreteField
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.typed import without_none
from explorer.survey.survey import Survey
from explorer.survey.units import Labels

if TYPE_CHECKING:
    import pandas as pd

_CHUNK = 100_000
_USUAL_CELLS = {1: 400, 2: 200, 3: 40}  # along the longest side
_FEWEST_OF_THEIR_OWN = 16
_OFF_THE_GRID = 0.01  # of its step; less is rounding
_MEANINGS = {"D": "diffusion coefficient", "sigma": "potential", "c": "capacity"}


@dataclass(frozen=True, eq=False)
class Tabulation:
    """The recovered `fields` of a survey, ready to be evaluated for a table or a file."""

    survey: Survey
    domain: Domain
    fields: Mapping[str, DiscreteField]

    def values_at(self, points: Array) -> dict[str, Array]:
        """Evaluates the coefficients, and their standard deviations if there are any."""
        names = ["D", "sigma", "D_std", "sigma_std"]
        names += ["c", "c_std"] if "c" in self.survey.unknown else []
        names = [name for name in names if name in self.fields]
        chunks = [points[start : start + _CHUNK] for start in range(0, max(len(points), 1), _CHUNK)]
        return {
            name: np.concatenate([self.fields[name](each) for each in chunks]) for name in names
        }

    def at_measurements(self) -> dict[str, Array]:
        """Returns the coordinates of the points of measurement, and the coefficients there."""
        points = self.survey.points
        return dict(zip(AXES, points.T, strict=False)) | self.values_at(points)

    def usual_axes(self) -> list[Array]:
        """Returns the grid of the measurements, if they are a raster's or span the domain on one.

        Else it returns the centres of regular cells.
        """
        domain = self.domain
        points = self.survey.points
        own = [np.unique(each) for each in points.T]
        if self.survey.projection is not None:
            pixels = [*map(_pixels_between, own, domain.lower, domain.upper)]
            if 0 < prod(map(len, pixels)) <= limits.IMAGE_PIXELS:
                return pixels
        if prod(map(len, own)) <= 4 * len(points) and all(
            len(axis) >= _FEWEST_OF_THEIR_OWN
            and np.ptp(np.diff(axis)) < _OFF_THE_GRID * (step := axis[1] - axis[0])
            and np.ptp(axis) + 2.01 * step >= side
            for axis, side in zip(own, domain.sides, strict=True)
        ):
            return [np.linspace(axis[0], axis[-1], len(axis)) for axis in own]
        counts = domain.divisions(1 / _USUAL_CELLS[domain.dimension])
        along = zip(domain.lower, domain.sides, counts, strict=True)
        return [low + (np.arange(count) + 0.5) * (side / count) for low, side, count in along]

    def on_grid(self, axes: list[Array]) -> dict[str, Array]:
        """Evaluates the coefficients on a grid, with x as the last index and NaN outside."""
        shape = [len(each) for each in axes[::-1]]
        if not 0 < prod(shape) <= limits.IMAGE_PIXELS:
            raise InputError(
                f"The grid has {prod(shape):,} nodes. Give 1 to {limits.IMAGE_PIXELS:,}."
            )
        nodes = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
        points = np.column_stack([each.ravel() for each in nodes])
        inside = self.domain.contains(points, 1e-4)
        grids = {}
        for name, values in self.values_at(points[inside] if inside.any() else points[:1]).items():
            grids[name] = np.full(len(points), np.nan)
            grids[name][inside] = values
        return {name: each.reshape(shape) for name, each in grids.items()}

    def as_dataset(self, given: Mapping[str, Any], told: Mapping[str, Any]) -> Any:
        """Returns the coefficients for xarray, on the `given` axes, with the attributes `told`."""
        import xarray

        axes = dict(zip(AXES, self.usual_axes(), strict=False))
        for name, values in given.items():
            if name not in axes or np.ndim(values) > 1:
                raise InputError(f"{name} is no list of values along one of {', '.join(axes)}.")
            axes[name] = np.atleast_1d(np.asarray(values, float))
        labels = self.survey.labels
        variables = {
            name: (
                list(axes)[::-1],
                values,
                {"long_name": _meaning(name, labels)} | _unit(name, labels),
            )
            for name, values in self.on_grid(list(axes.values())).items()
        }
        # By these, a GIS places the grid.
        names = {axis: {"standard_name": f"projection_{axis}_coordinate"} for axis in "xy"}
        coordinates = {
            k: (k, each, names.get(k, {}) | _unit(k, labels)) for k, each in axes.items()
        }
        return xarray.Dataset(variables, coordinates, told)


def _pixels_between(centres: Array, low: float, high: float) -> Array:
    """Continues the centres of pixels through gaps, and to both ends of the domain.

    It is empty if they lie on no regular grid.
    """
    gaps = np.diff(centres)
    if not len(gaps) or high - low > gaps.min() * limits.IMAGE_PIXELS:
        return centres[:0]
    step = np.ptp(centres) / np.rint(gaps / gaps.min()).sum()
    counts = (centres - centres[0]) / step
    if np.abs(counts - np.rint(counts)).max() > _OFF_THE_GRID:
        return centres[:0]
    first = np.ceil((low - centres[0]) / step - _OFF_THE_GRID)
    last = np.floor((high - centres[0]) / step + _OFF_THE_GRID)
    return centres[0] + step * np.arange(first, last + 1)


def with_units(table: "pd.DataFrame", survey: Survey) -> "pd.DataFrame":
    """Notes the unit of each column in the table's attrs["units"]."""
    if survey.units:
        # Beside fitted values, u stands for the readings, which may be flows.
        like = {"std": "change", "u": "fitted" if "fitted" in table else "u"}
        units = {k: survey.labels.unit(like.get(k, k)) for k in table.columns}
        table.attrs["units"] = without_none(units)
    return table


def readings_table(survey: Survey, fitted: Sequence[Array]) -> "pd.DataFrame":
    """Returns a row for each reading, with the model's value as `fitted`."""
    import pandas as pd

    tables = []
    for number, experiment in enumerate(survey.experiments):
        each = experiment.readings
        names = np.array(each.names or range(1, len(each.points) + 1))
        columns: dict[str, Any] = {"experiment": number + 1, "sensor": names[each.sensor]}
        columns |= dict(zip(AXES, each.points[each.sensor].T, strict=False))
        if each.times is not None:
            columns["t"] = each.times
        tables.append(pd.DataFrame(columns | {"u": each.values, "fitted": fitted[number]}))
    return pd.concat(tables, ignore_index=True)


def _unit(name: str, labels: Labels) -> dict[str, str]:
    """Writes a unit in ASCII, as the CF conventions have it."""
    if (unit := labels.unit(name)) is None:
        return {}
    return {"units": unicodedata.normalize("NFKC", unit).replace("·", " ") or "1"}


def _meaning(name: str, labels: Labels) -> str:
    coefficient = name.removesuffix("_std")
    words = labels.word(coefficient) or _MEANINGS[coefficient]
    return "standard deviation of the " * (name != coefficient) + words
