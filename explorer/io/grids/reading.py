"""What is asked of a file of gridded values, and the limits that follow from that."""

from dataclasses import dataclass

from explorer import limits
from explorer.errors import InputError
from explorer.fields.grids import chosen_layer


@dataclass(frozen=True)
class Reading:
    as_field: bool = False  # one layer, shrunk if need be; else every value of every layer
    nodata: float | None = None
    layer: int | str | None = None
    coefficient: str | None = None  # a layer of this name is the usual one
    shape: tuple[int, int] | None = None
    sides: tuple[float, ...] = (1.0, 1.0)  # of the domain

    def choose(self, name: str, labels: list[str]) -> tuple[list[int], tuple[str, ...]]:
        if not self.as_field:
            return list(range(len(labels))), ()
        index, notes = chosen_layer(name, labels, self.layer, self.coefficient)
        return [index], notes

    def check_pixels(self, name: str, count: int) -> None:
        check_cell_count(name, count, limits.IMAGE_PIXELS if self.as_field else limits.GRID_CELLS)


def check_cell_count(name: str, count: float, most: int = limits.GRID_CELLS) -> None:
    if count > most:
        raise InputError(
            f"{name} has more than {most:,} values, which is the limit. "
            "Crop it, or resample it to a coarser grid."
        )
