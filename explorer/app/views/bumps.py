"""Bumps on the true D and σ, placed and dragged with the mouse."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, PointDrawTool, Scatter

from explorer.app.figures import Figure
from explorer.app.kit import Kit
from explorer.app.sliders import Slider
from explorer.fields.base import Field
from explorer.fields.bumps import Bump, WithBumps
from explorer.plots.spec import SYMBOL_OF
from explorer.synthetic.problem import Problem

_MOST_BUMPS = 12


def base_of(field: Any) -> Any:
    return field.base if isinstance(field, WithBumps) else field


def bumps_of(field: Field) -> tuple[Bump, ...]:
    return field.bumps if isinstance(field, WithBumps) else ()


def with_base(field: Field, base: Field) -> Field:
    return replace(field, base=base) if isinstance(field, WithBumps) else base


class BumpEditor:
    """The sliders shape the next bump, and the one that was last placed or moved."""

    def __init__(self, kit: Kit, problem: Callable[[], Problem], edit: Callable[..., None]) -> None:
        self._problem, self._edit = problem, edit
        self.places: dict[int, str] = {}  # which plots of the grid show a true coefficient
        self._handles = {
            name: ColumnDataSource({"x": [], "y": [], "number": []}) for name in SYMBOL_OF
        }
        for name, source in self._handles.items():
            source.on_change("data", partial(self._handles_changed, name))
        self._active: tuple[str, int] | None = None
        self._shape = {"radius": 0.2, "height": 0.6}
        self._kit, self._placed = kit, dict[str, Any].fromkeys(SYMBOL_OF)
        radius = Slider(
            kit, "Radius", "linear", (0.04, 0.5), partial(self._reshape, "radius"), 0.01
        )
        height = Slider(
            kit, "Relative height", "linear", (-0.9, 3), partial(self._reshape, "height"), 0.1
        )
        radius.show(self._shape["radius"])
        height.show(self._shape["height"])
        self._edge = kit.watch(
            kit.select("", ["smooth", "sharp"], False), lambda _: self._reshape()
        )
        self.layout = kit.column(
            "ce-card ce-fit ce-stack",
            kit.help("Click on a true coefficient to add a bump, and drag its handle to move it."),
            kit.row(
                "ce-pair",
                radius.widget,
                height.widget,
                self._edge,
                kit.button("Remove", self._remove),
            ),
        )

    def attach(self, number: int, figure: Figure) -> None:
        if number not in self.places or self._problem().domain.dimension == 3:
            return
        handle = Scatter(
            x="x", y="y", size=15, fill_color="white", line_color="black", line_width=2
        )
        renderer = figure.model.add_glyph(self._handles[self.places[number]], handle)
        tool = PointDrawTool(renderers=[renderer], empty_value=-1)
        figure.model.add_tools(tool)
        figure.model.toolbar.update(active_drag=tool, active_tap=tool)
        figure.model.css_classes = [
            each for each in figure.model.css_classes if each != "ce-zoomable"
        ]

    def refresh(self) -> None:
        problem = self._problem()
        self.layout.visible = problem.domain.dimension < 3
        for name, source in self._handles.items():
            field = getattr(problem, name)
            centres = [bump.centre for bump in bumps_of(field)]
            heights = [
                each[1] if len(each) > 1 else float(field(np.array([each]))[0]) for each in centres
            ]
            self._placed[name] = source.data = {
                "x": [each[0] for each in centres],
                "y": heights,
                "number": list(range(len(centres))),
            }

    def _shaped(self, name: str, centre: tuple[float, ...]) -> Bump:
        problem = self._problem()
        level = abs(float(base_of(getattr(problem, name))(np.array([centre]))[0])) or 1.0
        radius = self._shape["radius"] * problem.domain.extent
        return Bump(
            centre,
            float(f"{radius:.3g}"),
            float(f"{self._shape['height'] * level:.3g}"),
            self._edge.value,
        )

    def _handles_changed(self, name: str, attr: str, old: Any, new: Any) -> None:
        if new != self._placed[name]:
            self._kit.act(partial(self._dragged, name, new))

    def _dragged(self, name: str, new: Any) -> None:
        domain, before = self._problem().domain, bumps_of(getattr(self._problem(), name))
        digits, bumps = 3 - int(np.floor(np.log10(domain.extent))), list[Bump]()
        for x, y, number in list(zip(new["x"], new["y"], new["number"], strict=True))[:_MOST_BUMPS]:
            centre = tuple(round(float(each), digits) for each in (x, y)[: domain.dimension])
            known = before[int(number)] if 0 <= number < len(before) else None
            if known is None or known.centre != centre:
                self._active = name, len(bumps)
            bumps.append(replace(known, centre=centre) if known else self._shaped(name, centre))
        if tuple(bumps) != before:
            self._set(name, bumps)

    def _set(self, name: str, bumps: list[Bump]) -> None:
        base = base_of(getattr(self._problem(), name))
        self._edit(**{name: WithBumps(base, tuple(bumps)) if bumps else base})

    def _selection(self) -> tuple[str, int, list[Bump]] | None:
        problem = self._problem()
        everything = [
            (name, k) for name in SYMBOL_OF for k in range(len(bumps_of(getattr(problem, name))))
        ]
        if not everything:
            return None
        name, number = self._active if self._active in everything else everything[-1]  # type: ignore[misc]
        return name, number, list(bumps_of(getattr(problem, name)))

    def _reshape(self, what: str | None = None, value: float = 0) -> None:
        self._shape |= {what: value} if what else {}
        if (selection := self._selection()) is not None:
            name, number, bumps = selection
            bumps[number] = self._shaped(name, bumps[number].centre)
            self._set(name, bumps)

    def _remove(self) -> None:
        if (selection := self._selection()) is not None:
            name, number, bumps = selection
            self._set(name, bumps[:number] + bumps[number + 1 :])
