"""What is asked of a file of gridded values, and the limits that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass

from explorer.support import limits
from explorer.support.errors import InputError

_FILM_VALUES = 2_000_000  # cost: 300 frames keep 94 × 70 pixels


@dataclass(frozen=True)
class Reading:
    """What is asked of a file of gridded values: one layer as a field, or all as measurements."""

    as_field: bool = False  # one layer, shrunk if need be; else every value of every layer
    nodata: float | None = None
    layer: int | str | None = None
    coefficient: str | None = None  # a layer of this name is the usual one
    shape: tuple[int, int] | None = None
    sides: tuple[float, ...] = (1.0, 1.0)  # of the domain
    files: int = 1  # that are read together

    def choose(self, name: str, labels: list[str]) -> tuple[list[int], tuple[str, ...]]:
        """The indices of the layers to read, and a warning if the choice is a guess."""
        if not self.as_field:
            return list(range(len(labels))), ()
        wanted = self.coefficient if self.layer is None else self.layer
        if wanted in labels:
            return [labels.index(str(wanted))], ()
        if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(labels):
            return [int(str(wanted)) - 1], ()
        listing = "".join(f" or {each[:30]!r}" for each in labels[:8] if each)
        choice = f"a number from 1 to {len(labels)}{listing}"
        if self.layer is not None:
            raise InputError(f"{name} has no layer {str(self.layer)[:30]!r}. Give {choice}.")
        note = f"{name} has {len(labels)} layers, and the first is read. Give layer as {choice}."
        return [0], (note,) * (len(labels) > 1)

    def check_pixels(self, name: str, count: int) -> None:
        """Refuses too many values. A field may have more, since it is shrunk as it is read."""
        check_cell_count(name, count, limits.IMAGE_PIXELS if self.as_field else limits.GRID_CELLS)

    def share_of(self, name: str, pixels: int, layers: int) -> float:
        """The share of the pixels along each side to which a file's layers are averaged."""
        if self.as_field or layers * self.files < 3:
            self.check_pixels(name, pixels * layers)
            return 1.0
        check_cell_count(name, pixels, limits.IMAGE_PIXELS)
        return film_share(name, pixels, layers * self.files)


def film_share(name: str, pixels: int, frames: int) -> float:
    """The share of a film's pixels along each side that a fit can afford."""
    check_cell_count(f"{name}, in all frames,", pixels * frames, limits.FILM_PIXELS)
    if pixels * frames <= _FILM_VALUES:
        return 1.0
    return float(min(_FILM_VALUES / frames / pixels, limits.SENSORS / pixels) ** 0.5)


def about_averaging(name: str, before: Sequence[int], after: Sequence[int]) -> str:
    """The warning that a film has been averaged from one shape to another."""
    sizes = (" × ".join(map(str, each)) for each in (before, after))
    return (
        "{}: the frames are averaged from {} to {} pixels. A feature narrower than three of those "
        "is blurred; to keep it, crop the film or save fewer frames."
    ).format(name, *sizes)


def check_cell_count(name: str, count: float, most: int = limits.GRID_CELLS) -> None:
    """Refuses a grid with more than `most` values, before any memory is taken for them."""
    if count > most:
        raise InputError(
            f"{name} has more than {most:,} values, which is the limit. "
            "Crop it, or resample it to a coarser grid."
        )
