"""What is asked of a file of gridded values, and the limits that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass

from explorer.fem.fields.grids import chosen_layer
from explorer.support import limits
from explorer.support.errors import InputError

_FILM_VALUES = 2_000_000  # cost: 300 frames keep 94 × 70 pixels


@dataclass(frozen=True)
class Reading:
    as_field: bool = False  # one layer, shrunk if need be; else every value of every layer
    nodata: float | None = None
    layer: int | str | None = None
    coefficient: str | None = None  # a layer of this name is the usual one
    shape: tuple[int, int] | None = None
    sides: tuple[float, ...] = (1.0, 1.0)  # of the domain
    files: int = 1  # that are read together

    def choose(self, name: str, labels: list[str]) -> tuple[list[int], tuple[str, ...]]:
        if not self.as_field:
            return list(range(len(labels))), ()
        index, notes = chosen_layer(name, labels, self.layer, self.coefficient)
        return [index], notes

    def check_pixels(self, name: str, count: int) -> None:
        check_cell_count(name, count, limits.IMAGE_PIXELS if self.as_field else limits.GRID_CELLS)

    def share_of(self, name: str, pixels: int, layers: int) -> float:
        """Of the pixels along each side, to which a file's layers are averaged."""
        if self.as_field or layers * self.files < 3:
            self.check_pixels(name, pixels * layers)
            return 1.0
        check_cell_count(name, pixels, limits.IMAGE_PIXELS)
        return film_share(name, pixels, layers * self.files)


def film_share(name: str, pixels: int, frames: int) -> float:
    check_cell_count(f"{name}, in all frames,", pixels * frames, limits.FILM_PIXELS)
    if pixels * frames <= _FILM_VALUES:
        return 1.0
    return float(min(_FILM_VALUES / frames / pixels, limits.SENSORS / pixels) ** 0.5)


def about_averaging(name: str, before: Sequence[int], after: Sequence[int]) -> str:
    sizes = (" × ".join(map(str, each)) for each in (before, after))
    return (
        "{}: the frames are averaged from {} to {} pixels. A feature narrower than three of those "
        "is blurred; to keep it, crop the film or save fewer frames."
    ).format(name, *sizes)


def check_cell_count(name: str, count: float, most: int = limits.GRID_CELLS) -> None:
    if count > most:
        raise InputError(
            f"{name} has more than {most:,} values, which is the limit. "
            "Crop it, or resample it to a coarser grid."
        )
