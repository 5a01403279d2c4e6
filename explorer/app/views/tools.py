"""Hands on a simulated problem: bumps and a brush for its truth, and a hand for its sensors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, PointDrawTool, Scatter

from explorer.app.figures import Figure
from explorer.app.kit import Kit, Slider
from explorer.app.overlays import MOVE, TAP
from explorer.app.sources import BRUSH, HAND
from explorer.app.state import TabState
from explorer.fem.fields.base import Field
from explorer.fem.fields.bumps import Bump, Stroke, WithBumps, simplified
from explorer.pipeline.problem import Problem
from explorer.pipeline.synthetic.variants import added, moved, nearest
from explorer.plots.spec import PAIR_SYMBOLS, Chart, Plot
from explorer.support.arrays import Array
from explorer.support.errors import InputError

Shape = Callable[[str, tuple[float, ...]], Bump]  # makes a bump for a coefficient, at a centre

_MOST_BUMPS = 12
# Bokeh's tool tells the server only when a drag has ended.
_REPORT_MOVE = """
if (handles.selected.indices.length == 0 || performance.now() - (moving.last ?? 0) < 40) return;
moving.last = performance.now();
moving.data = Object.fromEntries(Object.entries(handles.data).map(([k, v]) => [k, [...v]]));
"""
_FACTORS = {"Raise": 2.0, "Lower": 0.4}  # of the mean that the field had before any stroke
_GRIP = 0.04  # of the longest side: a sensor or well so near is meant
_ABOUT = {
    BRUSH: "Draw on the true D or σ.",
    HAND: "Drag a sensor or well in the set-up. Click one to remove it, or a free place to add.",
}


def base_of(field: Any) -> Any:
    """Returns the field without its bumps and strokes."""
    return field.base if isinstance(field, WithBumps) else field


def bumps_of(field: Field | None) -> tuple[Bump, ...]:
    """Returns the bumps that lie on the field, if any."""
    return field.bumps if isinstance(field, WithBumps) else ()


def with_base(field: Field, base: Field) -> Field:
    """Puts the field's bumps and strokes on another base."""
    return replace(field, base=base) if isinstance(field, WithBumps) else base


def with_bumps(field: Field, bumps: list[Bump]) -> Field:
    """Gives the field these bumps in place of its own, and keeps its strokes."""
    strokes = getattr(field, "strokes", ())
    return WithBumps(base_of(field), tuple(bumps), strokes) if bumps or strokes else base_of(field)


class Handles:
    """A handle on each bump of the true D and σ, by which it is dragged.

    With a `shape`, a click on a free place adds the bump that it makes.
    """

    def __init__(self, state: TabState, kit: Kit, shape: Shape | None = None) -> None:
        self._state = state
        self._kit = kit
        self._shape = shape
        self._may_add = shape is not None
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

    def attach(self, plot: Plot, figure: Figure) -> None:
        """Puts the handles on a new figure, if that shows a true coefficient."""
        name = plot.quantity
        if plot.role != "truth" or name not in PAIR_SYMBOLS or self._state.domain.dimension == 3:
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
        """Moves the handles to the problem's bumps, unless one is being dragged."""
        problem = self._state.editable
        if self._state.is_dragging:
            return
        for name, source in self._handles.items():
            field: Any = getattr(problem, name, None)
            centres = [bump.centre for bump in bumps_of(field)]
            heights = [c[1] if len(c) > 1 else float(field(np.array([c]))[0]) for c in centres]
            data = {"x": [c[0] for c in centres], "y": heights, "number": [*range(len(centres))]}
            if data != self._placed[name]:
                self._placed[name] = source.data = data
            if name in self._tools:
                self._choose_tool(name)

    def _choose_tool(self, name: str) -> None:
        """Lets a drag move the bumps, or zoom if there are none."""
        toolbar, tool = self._tools[name]
        in_use = self._may_add or bumps_of(getattr(self._state.editable, name, None))
        toolbar.update(active_drag=tool if in_use else toolbar.tools[0])
        toolbar.update(active_tap=tool if self._may_add else None)

    def _reported(self, name: str, goes_on: bool, attr: str, old: Any, new: Any) -> None:
        if goes_on or new != self._placed[name] or self._state.is_dragging:
            self._kit.act(partial(self._moved, name, new, goes_on))

    def _moved(self, name: str, new: Any, goes_on: bool) -> None:
        """Gives the coefficient the bumps at the handles' `new` places."""
        if (problem := self._state.editable) is None:
            return
        domain = problem.domain
        before = bumps_of(field := getattr(problem, name))
        digits = 3 - int(np.floor(np.log10(domain.extent)))
        bumps = list[Bump]()
        for x, y, number in list(zip(new["x"], new["y"], new["number"], strict=True))[:_MOST_BUMPS]:
            centre = tuple(round(float(each), digits) for each in (x, y)[: domain.dimension])
            known = before[int(number)] if 0 <= number < len(before) else None
            if known is None or known.centre != centre:
                self.active = name, len(bumps)
            if known is not None:
                bumps.append(replace(known, centre=centre))
            elif self._shape is not None:
                bumps.append(self._shape(name, centre))
        if tuple(bumps) != before or (self._state.is_dragging and not goes_on):
            self._state.drag(name, with_bumps(field, bumps), goes_on)


class BumpEditor:
    """Handles that can add bumps, and sliders that shape the next bump and the last one touched."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self.handles = Handles(state, kit, self._shaped)
        self._shape = {"radius": 0.2, "height": 0.6}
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
        """Returns a bump whose radius is a share of the domain, and its height of the base
        there.
        """
        base = base_of(getattr(self._state.editable, name))
        level = abs(float(base(np.array([centre]))[0])) or 1.0
        sizes = self._shape["radius"] * self._state.domain.extent, self._shape["height"] * level
        radius, height = (float(f"{each:.3g}") for each in sizes)
        return Bump(centre, radius, height, self._edge.value)

    def _change_selection(self, change: Callable[[str, Bump], list[Bump]]) -> None:
        """Replaces the bump that was last placed or moved by those that `change` returns."""
        problem = self._state.editable
        active = self.handles.active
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


class Tools:
    """The bar of the brush or the hand, and what their gestures do to the problem."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._kit = kit
        self._radius = 0.05
        self._began_with: Problem | None = None  # while a gesture goes on
        self.layout = kit.row("ce-card ce-bar")
        self.layout.visible = False

    def _build(self) -> None:
        """Makes the bar's widgets. That waits for the first use, so the page opens no later."""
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
        """Returns the plots, of which those that the tool in use acts on now take drags.

        If one plot is larger than the others, the true D or the set-up takes its place.
        """
        tool = self._state.tool_in_use
        if not tool:
            return plots
        large = [each for each in plots if each.height > 1]
        wanted = [each for each in plots if each.role == "set-up"]
        if tool == BRUSH:
            wanted = [each for each in plots if (each.role, each.quantity) == ("truth", "D")]
        if large and wanted:
            swapped = {large[0]: wanted[0], wanted[0]: large[0]}
            plots = [replace(swapped.get(e, e), width=e.width, height=e.height) for e in plots]
        taking = _painted(plots) if tool == BRUSH else [e for e in plots if e.role == "set-up"]
        return [replace(e, takes="drags", selects=False) if e in taking else e for e in plots]

    def use(self, plot: Plot, kind: str, path: Array) -> None:
        """Applies a gesture on that plot.

        Each report of a drag starts from the problem before it.
        """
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
                name = plot.quantity
                state.drag(name, self._painted(problem, name, path), kind == MOVE, follows=True)
            elif kind != MOVE or problem.domain.bounded:  # on the plane, the picture would move
                state.drag("experiment", self._placed(problem, kind, path), kind == MOVE, True)
        except InputError as error:
            state.error = str(error)

    def _painted(self, problem: Problem, name: str, path: Array) -> Field:
        """Returns that coefficient with a stroke along the path, which raises or lowers it."""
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
        """Returns the experiments with a sensor or well added, moved or removed by the gesture."""
        number = min(self._state.experiment, len(problem.experiment) - 1)
        held = nearest(problem, number, path[0], _GRIP * problem.domain.extent)
        if kind == TAP and held is None:
            return added(problem, number, self._adds.value, path[0])
        if held is None:
            return problem.experiment
        return moved(problem, held, None if kind == TAP else path[-1])

    def _wipe_off(self) -> None:
        """Removes all strokes, and leaves the bumps."""
        if (problem := self._state.editable) is None:
            return
        clean: dict[str, Any] = {
            name: WithBumps(field.base, field.bumps) if field.bumps else field.base
            for name in PAIR_SYMBOLS
            if getattr(field := getattr(problem, name), "strokes", ())
        }
        if clean:
            self._state.edit(replace(problem, **clean))


def _painted(plots: list[Plot]) -> list[Plot]:
    """Returns the plots of the true D and σ. On a line, a survey draws them with the recovery."""
    truths = [each for each in plots if each.role == "truth"]
    charts = [each for each in plots if each.role == "recovery" and isinstance(each, Chart)]
    shared = [each for each in charts if all(each.quantity != true.quantity for true in truths)]
    return [each for each in (*truths, *shared) if each.quantity in PAIR_SYMBOLS]
