"""Hands on a simulated problem: bumps and a brush for its truth, and a hand for its sensors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, PointDrawTool, Scatter

from explorer.app.figures import Figure
from explorer.app.kit import Kit
from explorer.app.overlays import MOVE, TAP
from explorer.app.sliders import Slider
from explorer.app.state import BRUSH, HAND, TabState
from explorer.fem.fields.base import Field
from explorer.fem.fields.bumps import Bump, Stroke, WithBumps, simplified
from explorer.pipeline.synthetic.variants import added, moved, nearest
from explorer.plots import set_up
from explorer.plots.spec import PAIR_SYMBOLS, Chart, Plot
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.problem import Problem

_MOST_BUMPS = 12
# Bokeh's tool tells the server only when a drag has ended.
_REPORT_MOVE = """
if (handles.selected.indices.length == 0 || performance.now() - (moving.last ?? 0) < 40) return;
moving.last = performance.now();
moving.data = Object.fromEntries(Object.entries(handles.data).map(([k, v]) => [k, [...v]]));
"""


def base_of(field: Any) -> Any:
    return field.base if isinstance(field, WithBumps) else field


def bumps_of(field: Field | None) -> tuple[Bump, ...]:
    return field.bumps if isinstance(field, WithBumps) else ()


def with_base(field: Field, base: Field) -> Field:
    return replace(field, base=base) if isinstance(field, WithBumps) else base


def with_bumps(field: Field, bumps: list[Bump]) -> Field:
    strokes = getattr(field, "strokes", ())
    return WithBumps(base_of(field), tuple(bumps), strokes) if bumps or strokes else base_of(field)


class Handles:
    """One on each bump. `change` is as `State.drag`."""

    def __init__(
        self, state: TabState, kit: Kit, change: Callable[[str, Field, bool], None], may_add: bool
    ) -> None:
        self._state, self._kit, self._change, self._may_add = state, kit, change, may_add
        self._handles, self._moving = (
            {name: ColumnDataSource({"x": [], "y": [], "number": []}) for name in PAIR_SYMBOLS}
            for _ in range(2)
        )
        for name in PAIR_SYMBOLS:
            self._handles[name].on_change("data", partial(self._reported, name, False))
            self._moving[name].on_change("data", partial(self._reported, name, True))
        self._placed = dict[str, Any].fromkeys(PAIR_SYMBOLS)
        self._tools: dict[str, Any] = {}
        self.active: tuple[str, int] | None = None  # the bump that was last placed or moved
        self.shape: Callable[[str, tuple[float, ...]], Bump] | None = None  # makes a new one

    def attach(self, plot: Plot, figure: Figure) -> None:
        names = {f"True {symbol}": name for name, symbol in PAIR_SYMBOLS.items()}
        if (name := names.get(plot.title)) is None or self._state.domain.dimension == 3:
            return
        if plot.takes:  # the brush has it
            self._tools.pop(name, None)
            return
        mark = Scatter(x="x", y="y", size=15, fill_color="white", line_color="black", line_width=2)
        renderer = figure.model.add_glyph(self._handles[name], mark, name="handles")
        renderer.nonselection_glyph = None
        tool = PointDrawTool(renderers=[renderer], empty_value=-1, add=self._may_add)
        sources = {"handles": self._handles[name], "moving": self._moving[name]}
        figure.model.js_on_event("pan", CustomJS(args=sources, code=_REPORT_MOVE))
        figure.model.add_tools(tool)
        self._tools[name] = figure.model.toolbar, tool
        self._choose_tool(name)  # once on the page, this would make Bokeh walk all of it

    def refresh(self) -> None:
        problem = self._state.editable
        if self._state.is_dragging:
            return
        for name, source in self._handles.items():
            field: Any = getattr(problem, name, None)
            centres = [bump.centre for bump in bumps_of(field)]
            heights = [
                each[1] if len(each) > 1 else float(field(np.array([each]))[0]) for each in centres
            ]
            data = {"x": [c[0] for c in centres], "y": heights, "number": [*range(len(centres))]}
            if data != self._placed[name]:
                self._placed[name] = source.data = data
            if name in self._tools:
                self._choose_tool(name)

    def _choose_tool(self, name: str) -> None:
        """Without a bump to drag, a drag zooms."""
        toolbar, tool = self._tools[name]
        in_use = self._may_add or bumps_of(getattr(self._state.editable, name, None))
        toolbar.update(active_drag=tool if in_use else toolbar.tools[0])
        toolbar.update(active_tap=tool if self._may_add else None)

    def _reported(self, name: str, goes_on: bool, attr: str, old: Any, new: Any) -> None:
        if goes_on or new != self._placed[name] or self._state.is_dragging:
            self._kit.act(partial(self._moved, name, new, goes_on))

    def _moved(self, name: str, new: Any, goes_on: bool) -> None:
        if (problem := self._state.editable) is None:
            return
        domain, before = problem.domain, bumps_of(field := getattr(problem, name))
        digits, bumps = 3 - int(np.floor(np.log10(domain.extent))), list[Bump]()
        for x, y, number in list(zip(new["x"], new["y"], new["number"], strict=True))[:_MOST_BUMPS]:
            centre = tuple(round(float(each), digits) for each in (x, y)[: domain.dimension])
            known = before[int(number)] if 0 <= number < len(before) else None
            if known is None or known.centre != centre:
                self.active = name, len(bumps)
            if known is not None:
                bumps.append(replace(known, centre=centre))
            elif self.shape is not None:
                bumps.append(self.shape(name, centre))
        if tuple(bumps) != before or (self._state.is_dragging and not goes_on):
            self._change(name, with_bumps(field, bumps), goes_on)


class BumpEditor:
    """The sliders shape the next bump, and the one that was last placed or moved."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state, self.handles = state, Handles(state, kit, state.drag, may_add=True)
        self.handles.shape, self._shape = self._shaped, {"radius": 0.2, "height": 0.6}
        self._sliders = {
            name: Slider(kit, label, "linear", ends, partial(self._reshape, name), step)
            for name, label, ends, step in (
                ("radius", "Radius", (0.04, 0.5), 0.01),
                ("height", "Height", (-0.9, 3), 0.1),
            )
        }
        self._edge = kit.select("Edge", ["smooth", "sharp"], False, hidden=True)
        kit.watch(self._edge, lambda _: self._reshape())
        sliders = (each.layout for each in self._sliders.values())
        self.layout = kit.column(
            "ce-card ce-fit ce-stack",
            kit.help("Click on a true coefficient to add a bump, and drag its handle to move it."),
            kit.row("ce-bar", *sliders, self._edge, kit.button("Remove", self._remove)),
        )

    def refresh(self) -> None:
        self.layout.visible = self._state.editable is not None and self._state.domain.dimension < 3
        for name, slider in self._sliders.items():
            slider.show(self._shape[name])
        self.handles.refresh()

    def _shaped(self, name: str, centre: tuple[float, ...]) -> Bump:
        base = base_of(getattr(self._state.editable, name))
        level = abs(float(base(np.array([centre]))[0])) or 1.0
        sizes = self._shape["radius"] * self._state.domain.extent, self._shape["height"] * level
        radius, height = (float(f"{each:.3g}") for each in sizes)
        return Bump(centre, radius, height, self._edge.value)

    def _change_selection(self, change: Callable[[str, Bump], list[Bump]]) -> None:
        problem, active = self._state.editable, self.handles.active
        fields = {name: getattr(problem, name) for name in PAIR_SYMBOLS} if problem else {}
        every = [(name, k) for name, field in fields.items() for k in range(len(bumps_of(field)))]
        if every:
            name, number = active if active is not None and active in every else every[-1]
            bumps = list(bumps_of(fields[name]))
            bumps[number : number + 1] = change(name, bumps[number])
            self._state.drag(name, with_bumps(fields[name], bumps), False)

    def _reshape(self, what: str | None = None, value: float = 0) -> None:
        self._shape |= {what: value} if what else {}
        self._change_selection(lambda name, bump: [self._shaped(name, bump.centre)])
        self.refresh()

    def _remove(self) -> None:
        self._change_selection(lambda name, bump: [])


_FACTORS = {"Raise": 2.0, "Lower": 0.4}  # of the mean that the field had before any stroke
_GRIP = 0.04  # of the longest side: a sensor or well so near is meant
_ABOUT = {
    BRUSH: "Draw on the true D or σ.",
    HAND: "Drag a sensor or well in the set-up. Click one to remove it, or a free place to add.",
}


class Tools:
    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._kit = kit
        self._radius = 0.05
        self._began_with: Problem | None = None  # while a gesture goes on
        self.layout = kit.row("ce-card ce-bar")
        self.layout.visible = False

    def _build(self) -> None:
        """Only once a tool is taken, so that the first screen opens no later."""
        state = self._state
        kit = self._kit
        self._way = kit.tabs([*_FACTORS], "ce-nav")
        self._edge = kit.tabs({"Soft": "soft", "Hard": "hard"}, "ce-nav")
        self._size = Slider(kit, "Brush size", "linear", (0.02, 0.2), self._resize, 0.01)
        self._size.show(self._radius)
        self._adds = kit.tabs({"Add sensors": "sensor", "Add wells": "well"}, "ce-nav")
        self._wipe = kit.button("Wipe off", self._wipe_off)
        self._undo = kit.button("Undo", state.undo)
        self._about = kit.html("", "ce-grow")
        done = kit.button("Done", lambda: state.param.update(tool=""), primary=True)
        self._own = {
            BRUSH: [self._way, self._edge, self._size.layout, self._wipe],
            HAND: [self._adds],
        }
        self.layout.objects = [self._about, *self._own[BRUSH], self._adds, self._undo, done]

    def refresh(self) -> None:
        tool = self._state.tool_in_use
        self.layout.visible = bool(tool)
        if not tool:
            return
        if not len(self.layout):
            self._build()
        for name, widgets in self._own.items():
            for each in widgets:
                each.visible = name == tool
        self._about.object = f'<p class="help">{_ABOUT[tool]}</p>'
        self._undo.disabled = not self._state.can_undo

    def _resize(self, radius: float) -> None:
        self._radius = radius
        self._size.show(radius)

    def offered(self, plots: list[Plot]) -> list[Plot]:
        """Those that the tool in use acts on take drags."""
        tool = self._state.tool_in_use
        if lead := next((each for each in plots if each.height > 1), None):
            plots = _led_by(plots, lead, {BRUSH: "True D", HAND: set_up.TITLE}.get(tool))
        return [
            replace(each, takes="drags", selects=False)
            if (tool == BRUSH and _painted_in(each, plots))
            or (tool == HAND and each.title == set_up.TITLE)
            else each
            for each in plots
        ]

    def use(self, plot: Plot, kind: str, path: Array) -> None:
        state = self._state
        if not (state.tool_in_use and state.editable):
            return
        if not state.is_dragging or self._began_with is None:
            self._began_with = state.editable
        problem = self._began_with
        digits = 3 - int(np.floor(np.log10(problem.domain.extent)))
        path = path[:, : problem.domain.dimension].round(digits)
        try:
            if state.tool == BRUSH:
                name = "D" if plot.title.endswith("D") else "sigma"
                state.drag(name, self._painted(problem, name, path), kind == MOVE, follows=True)
            elif kind != MOVE or problem.domain.bounded:  # on the plane, the picture would move
                state.drag("experiment", self._placed(problem, kind, path), kind == MOVE, True)
        except InputError as error:
            state.error = str(error)

    def _painted(self, problem: Problem, name: str, path: Array) -> Field:
        field = getattr(problem, name)
        domain = problem.domain
        radius = self._radius * domain.extent
        points = domain.mesh(1 / 8).centres
        level = float(WithBumps(base_of(field), bumps_of(field))(points).mean())
        level = level or float(problem.D(points).mean()) / domain.extent**2
        if domain.dimension == 1:
            path = np.unique([path.min(axis=0), path.max(axis=0)], axis=0)
        stroke = Stroke(
            tuple(map(tuple, simplified(path, radius / 8))),
            float(f"{radius:.3g}"),
            float(f"{level * _FACTORS[self._way.value]:.3g}"),
            self._edge.value,
        )
        return WithBumps(base_of(field), bumps_of(field), (*getattr(field, "strokes", ()), stroke))

    def _placed(self, problem: Problem, kind: str, path: Array) -> Any:
        number = min(self._state.experiment, len(problem.experiment) - 1)
        held = nearest(problem, number, path[0], _GRIP * problem.domain.extent)
        if kind == TAP and held is None:
            return added(problem, number, self._adds.value, path[0])
        if held is None:
            return problem.experiment
        return moved(problem, held, None if kind == TAP else path[-1])

    def _wipe_off(self) -> None:
        if (problem := self._state.editable) is None:
            return
        clean: dict[str, Any] = {
            name: WithBumps(field.base, field.bumps) if field.bumps else field.base
            for name in PAIR_SYMBOLS
            if getattr(field := getattr(problem, name), "strokes", ())
        }
        if clean:
            self._state.edit(replace(problem, **clean))


def _led_by(plots: list[Plot], lead: Plot, title: str | None) -> list[Plot]:
    """The plot of that title changes places with the large one."""
    other = next((each for each in plots if each.title == title), lead)
    swapped = {id(lead): other, id(other): lead}
    return [replace(swapped.get(id(e), e), width=e.width, height=e.height) for e in plots]


def _painted_in(plot: Plot, plots: list[Plot]) -> bool:
    """On a line, a survey's truth is drawn with its recovery."""
    for symbol in PAIR_SYMBOLS.values():
        has_its_own = any(each.title == f"True {symbol}" for each in plots)
        is_shared = isinstance(plot, Chart) and not has_its_own
        if plot.title == (f"Recovered {symbol}" if is_shared else f"True {symbol}"):
            return True
    return False
