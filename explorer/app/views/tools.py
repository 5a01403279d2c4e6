"""Hands on a simulated problem: a brush for its truth, and a hand for its sensors and wells."""

from dataclasses import replace
from typing import Any

import numpy as np

from explorer.app.gestures import MOVE, TAP
from explorer.app.kit import Kit
from explorer.app.sliders import Slider
from explorer.app.state import BRUSH, HAND, State
from explorer.app.views.bumps import base_of, bumps_of
from explorer.errors import InputError
from explorer.fields.base import Field
from explorer.fields.bumps import WithBumps
from explorer.fields.strokes import Stroke, simplified
from explorer.plots import set_up
from explorer.plots.spec import SYMBOL_OF, Chart, Plot
from explorer.support.arrays import Array
from explorer.synthetic import placing
from explorer.synthetic.problem import Problem

_FACTORS = {"Raise": 2.0, "Lower": 0.4}  # of the mean that the field had before any stroke
_GRIP = 0.04  # of the longest side: a sensor or well so near is meant
_ABOUT = {
    BRUSH: "Draw on the true D or σ.",
    HAND: "Drag a sensor or well in the set-up. Click one to remove it, or a free place to add.",
}


class Tools:
    def __init__(self, state: State, kit: Kit) -> None:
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
        held = placing.nearest(problem, number, path[0], _GRIP * problem.domain.extent)
        if kind == TAP and held is None:
            return placing.added(problem, number, self._adds.value, path[0])
        if held is None:
            return problem.experiment
        return placing.moved(problem, held, None if kind == TAP else path[-1])

    def _wipe_off(self) -> None:
        if (problem := self._state.editable) is None:
            return
        clean: dict[str, Any] = {
            name: WithBumps(field.base, field.bumps) if field.bumps else field.base
            for name in SYMBOL_OF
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
    for symbol in SYMBOL_OF.values():
        has_its_own = any(each.title == f"True {symbol}" for each in plots)
        is_shared = isinstance(plot, Chart) and not has_its_own
        if plot.title == (f"Recovered {symbol}" if is_shared else f"True {symbol}"):
            return True
    return False
