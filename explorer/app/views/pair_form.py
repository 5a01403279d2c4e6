"""From a table with the paper's pair of observations to a recovery."""

from typing import Any

import numpy as np

from explorer.app.grid import Grid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import State
from explorer.app.transfer import Errands
from explorer.app.views.previews import table_summary
from explorer.errors import InputError
from explorer.fem.domains import Box
from explorer.files import Upload
from explorer.headers import ROLES
from explorer.io.grids.gridfiles import grids_among
from explorer.io.meshfiles import is_mesh_file
from explorer.io.pairs import read_measurements, template_csv
from explorer.io.tables.table import Table
from explorer.io.tables.tablefiles import read_table
from explorer.model.measurements import Measurements
from explorer.plots.canvas import Canvas
from explorer.plots.spec import Chart, Plot, Series

_MOST_DOTS = 3000
_NONE = "–"


class PairForm:
    def __init__(self, state: State, kit: Kit, errands: Errands) -> None:
        self.state, self.kit, self._errands = state, kit, errands
        self._table: Table | None = None
        self._mesh: Upload | None = None
        self._source: object = None
        kinds = {
            f"{'steady' if steady else 'in time'}, {d}-D": (d, steady)
            for steady in (True, False)
            for d in (2, 1, 3)
        }
        self._kind = kit.select("Kind of template", kinds, hidden=True)
        self._roles = {role: kit.watch(kit.select(role, [_NONE]), self._assigned) for role in ROLES}
        for role, select in self._roles.items():
            select.css_classes = [f"role-{role}"]
        self._inputs = {
            "f1": kit.text_input("Source f1", placeholder="number, formula"),
            "f2": kit.text_input("Source f2", placeholder="number, formula"),
            "g": kit.text_input("Boundary value g", placeholder="from the data"),
            "domain": kit.text_input("Domain", placeholder="bounding box"),
            "frame_times": kit.text_input("Times of the frames", placeholder="0.9:1:6, 4.9:5:6"),
        }
        inputs, selects = list(self._inputs.values()), list(self._roles.values())
        self._method = kit.select(
            "Method", {"two-step": "two-step", "joint, with uncertainty": "joint"}
        )
        self._recover = kit.button(
            "Recover from these data", self._read, primary=True, stretch=True
        )
        self._recover.disabled = True
        self._summary, self._grid = kit.html("", "data-summary"), Grid(state, kit)
        self._assignment = kit.row("ce-pair", *selects)
        self._assignment.visible = inputs[4].visible = False
        form = kit.column(
            "ce-card ce-form",
            kit.help("Columns for the coordinates and for u1 and u2, or for t and u. Or rasters."),
            kit.row("ce-pair", self._kind, kit.button("Download template", self._template)),
            kit.html(heading("2. Give the sources")),
            kit.row("ce-pair", *inputs[:2]),
            kit.row("ce-pair", *inputs[2:4]),
            inputs[4],
            kit.help("A mesh file that is dropped above is the domain."),
            self._method,
            self._recover,
        )
        preview = kit.column("ce-card ce-fit ce-stack", self._summary, self._assignment)
        self.layout = kit.column(
            "ce-fill ce-split", form, kit.column("ce-fill ce-stack", preview, self._grid.pane)
        )

    def _template(self) -> None:
        self._errands.download("template.csv", lambda: template_csv(*self._kind.value).encode())

    def fill(self, **texts: str) -> None:
        for name, text in texts.items():
            self._inputs[name].value = text

    def clear_preview(self) -> None:
        self._summary.object = ""
        self._grid.show([], 1)

    def take(self, files: list[Upload]) -> None:
        self._mesh = next((each for each in reversed(files) if is_mesh_file(each)), None)
        if not (tables := [each for each in files if not is_mesh_file(each)]):
            self.refresh()
            return
        source = grids_among(tables) or tables[-1]
        if source == self._source:  # the roles that were chosen stay
            self.refresh()
        else:
            self._source, self._table, self._recover.disabled = source, None, True
            self._errands.run(lambda: read_table(source), self._tabulated)

    def _tabulated(self, table: Table) -> None:
        self._table, self._recover.disabled, self._assignment.visible = table, False, True
        self._inputs["frame_times"].visible = bool(table.frames)
        with self.kit.showing():
            for role, select in self._roles.items():
                select.param.update(
                    options=[_NONE, *table.headers], value=table.roles.get(role, _NONE)
                )
        self.refresh()

    def _assigned(self, _: Any) -> None:
        if self._table is not None:
            chosen = {
                role: None if each.value == _NONE else each.value
                for role, each in self._roles.items()
            }
            self._table = self._table.assign(chosen)
            self.refresh()

    def refresh(self) -> None:
        table = self._table
        if table is None:
            self._summary.object = heading("Preview") + paragraph(
                "Your rows, columns and points appear here.", "help"
            )
            return
        notes, plots = list(table.warnings), []
        try:
            table.require_roles()
            plots = _previews(table)
        except InputError as error:
            notes.insert(0, str(error))
        self._summary.object = table_summary(table, notes)
        self._grid.show(plots, max(len(plots), 1))

    def _read(self) -> None:
        table = self._table
        assert table is not None
        given = {
            name: each.value.strip() or None for name, each in self._inputs.items() if each.visible
        }
        columns = dict(table.chosen) or None

        def show(measurements: Measurements) -> None:
            self.state.open(measurements, method=self._method.value)
            self.state.view = "recovery"

        self._errands.run(
            lambda: read_measurements(table, mesh=self._mesh, columns=columns, **given), show
        )


def _previews(table: Table) -> list[Plot]:
    """The readings as they stand in the file: on a plane as maps, and else along x or t."""
    axes = [axis for axis in "xyz" if axis in table.roles]
    points = np.column_stack([table.values(axis) for axis in axes])
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    names, plots = ("u1", "u2") if table.steady else ("u",), list[Plot]()
    if table.steady and len(axes) == 2 and len(rows) > 2 and np.ptp(points[rows], axis=0).all():
        points = points[rows]
        canvas = Canvas(Box(tuple(points.min(axis=0)), tuple(points.max(axis=0))))
        images = {name: canvas.paint(points, table.values(name)[rows]) for name in names}
        return [
            canvas.plot(f"{name} in the file", each, "cividis") for name, each in images.items()
        ]
    # A random subset, since a regular one would draw stripes on a grid.
    rows, along = (
        np.random.default_rng(0).permutation(rows)[:_MOST_DOTS],
        "x" if table.steady else "t",
    )
    for name in names:
        dots = Series("", table.values(along)[rows], table.values(name)[rows], "dots")
        plots.append(Chart(f"{name} in the file", along, name, (dots,)))
    return plots
