"""What each sensor reads: u at a place, the level in a body, or a difference of two such."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from explorer.fem.elements import Elements
from explorer.support.arrays import Sparse
from explorer.support.errors import InputError, check_keys
from explorer.survey.readings import Readings, Terminal, Wire
from explorer.survey.terms import Site
from explorer.survey.wells import Well

PointReader = Callable[[Any, str], tuple[float, ...]]


def parse_wire(value: Any, name: str, wells: Mapping[str, Well], read_point: PointReader) -> Wire:
    """Reads a sensor's entry: a place, the name of one of the `wells`, or { at = …, minus = … }."""

    def terminal(given: Any) -> Terminal:
        if isinstance(given, str) and given in wells:
            well = wells[given]
            return Terminal(well.at, given if well.wall else "")
        try:
            return Terminal(read_point(given, name))
        except InputError as error:
            if not (isinstance(given, str) and given[:1].isalpha()):
                raise
            known = f"one of {', '.join([*wells][:8])}" if wells else "a well that name"
            raise InputError(
                f"{name[0].upper()}{name[1:]} is at {given[:40]!r}, which is neither a number nor "
                f"the name of a well or body in its experiment. Give a position, or {known}."
            ) from error

    if not isinstance(value, Mapping):
        return Wire(terminal(value))
    check_keys(value, ("at", "minus"))
    if "at" not in value:
        raise InputError(f"{name} has no at. Write it as {{ at = [0, 1], minus = [1, 1] }}.")
    wire = Wire(terminal(value["at"]), terminal(value["minus"]) if "minus" in value else None)
    if wire.at == wire.minus:
        raise InputError(f"{name} reads a place less itself. Change its minus.")
    return wire


def observation(elements: Elements, site: Site) -> Sparse:
    """The observation operator: the matrix from the nodal unknowns to what each sensor reads."""
    return to_sensors(site.readings, of_terminals(elements, site))


def of_terminals(elements: Elements, site: Site) -> Sparse:
    """The matrix from the nodal unknowns to u at each terminal, or to the level in its body."""
    readings = site.readings
    rows = elements.interpolation(readings.terminals)
    if readings.wiring and (inside := readings.reads_a_body).any():
        walls = {each.name: each.wall for each in site.experiment.bodies if each.wall}
        levels = elements.levels_in([walls[each.body] for each in readings.ends if each.body])
        identity = sparse.eye_array(len(inside), format="csc")
        rows = (sparse.diags_array(1.0 * ~inside) @ rows + identity[:, inside] @ levels).tocsr()
    return rows


def to_sensors(readings: Readings, rows: Any) -> Any:
    """Turns dense or sparse rows for the terminals into rows for the sensors, by subtracting."""
    if not readings.is_difference.any():
        return rows
    own = sparse.eye_array(len(readings.points), format="csc")
    return sparse.hstack([own, -own[:, np.flatnonzero(readings.is_difference)]], "csr") @ rows
