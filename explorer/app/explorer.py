"""The whole page: header, controls, status and the open view."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
from bokeh.models import CustomJS, Spacer

from explorer.app.address import query_of
from explorer.app.controls import Controls
from explorer.app.guide import Guide
from explorer.app.kit import Kit
from explorer.app.sliders import Slider
from explorer.app.state import State
from explorer.app.status import Status
from explorer.app.views.base import View
from explorer.app.views.data import DataView
from explorer.app.views.export import ExportView
from explorer.app.views.learn import LearnView
from explorer.app.views.problem import ProblemView
from explorer.app.views.recovery import RecoveryView
from explorer.app.views.topics import TopicsView
from explorer.pipeline.result import Result
from explorer.plots.canvas import Cut
from explorer.topics import TOPICS

Page = tuple[tuple[str, ...], Callable[[State, Kit], View]]


def _topics(*names: str) -> Page:
    return names, partial(TopicsView, names=names)


def _starting(prefix: str) -> list[str]:
    return [name for name in TOPICS if name.startswith(prefix)]


PAGES: dict[str, Page] = {
    "Recovery": (("recovery",), RecoveryView),
    "Steps": _topics("intermediates", "iterates", "time"),
    "Functionals": _topics("functionals"),
    "Choose α": _topics(*_starting("choose-")),
    "Uncertainty": _topics("uncertainty"),
    "Compare": _topics("methods", "pinned", "paper-comparison"),
    "Studies": _topics(*_starting("study-")),
    "Theory": _topics("stability", *_starting("bounds-"), "non-uniqueness", "division"),
    "Problem": (("problem",), ProblemView),
    "Data": (("survey", "data"), DataView),
    "Export": (("export",), ExportView),
    "Learn": (("learn",), LearnView),
}
_IN_A_CHALLENGE = ["Recovery", "Steps", "Functionals", "Choose α", "Learn"]
_WRITE_ADDRESS = (
    'history.replaceState(null, "", location.pathname + (cb_obj.tags[0] && "?" + cb_obj.tags[0]))'
)


class Explorer(pn.viewable.Viewer):
    def __init__(self, state: State) -> None:
        super().__init__()
        self._state, self._kit = state, Kit(state.host)
        kit = self._kit
        self._views: dict[str, View] = {}
        self._last_view = {page: names[0] for page, (names, _) in PAGES.items()}
        self._holders: dict[View, Any] = {}
        self._open: View | None = None
        self._tabs = pn.widgets.RadioButtonGroup(
            options=list(PAGES), **kit.styled("ce-nav ce-grow")
        )
        kit.watch(self._tabs, lambda page: state.param.update(view=self._last_view[page]))
        head = kit.row(
            "ce-head",
            kit.html("<h1>Coefficient Explorer</h1>", stretch=False),
            self._tabs,
            self._switch("Large type", "large"),
            self._switch("Dark", "dark"),
        )
        self._guide_slot, self._slicer = kit.column("ce-fit"), kit.row("ce-card ce-bar")
        self._content = kit.column("ce-fill")
        main = kit.column(
            "ce-main", self._guide_slot, *Status(state, kit).parts, self._slicer, self._content
        )
        self._address = Spacer(width=0, height=0, visible=False)
        if state.host.served:
            self._address.js_on_change("tags", CustomJS(code=_WRITE_ADDRESS))
            head.append(pn.pane.Bokeh(self._address))
        self._root = kit.column("", head, Controls(state, kit).layout, main)
        state.param.watch(self._changed, list(state.param))
        self._arrange()

    @property
    def result(self) -> Result | None:
        """The recovery for the current controls; None while it is being computed."""
        return self._state.result if self._state.current else None

    def __panel__(self) -> Any:
        return self._root

    def _switch(self, label: str, name: str) -> Any:
        toggle = pn.widgets.Toggle(
            label=label, value=getattr(self._state, name), **self._kit.styled("", False)
        )
        return self._kit.watch(toggle, lambda on: self._state.param.update({name: on}))

    def _changed(self, *events: Any) -> None:
        changed = {event.name for event in events}
        before = self._open
        if changed & {
            "view",
            "source",
            "settings",
            "dark",
            "large",
            "lesson",
            "lesson_step",
            "challenge",
        }:
            self._arrange()
        if (
            self._open is not None
            and self._open is before
            and changed.intersection(self._open.watched)
        ):
            self._open.refresh()

    def _arrange(self) -> None:
        state = self._state
        page = next(page for page, (names, _) in PAGES.items() if state.view in names)
        offered = _IN_A_CHALLENGE if state.challenge else list(PAGES)
        if page not in offered:
            state.view = "recovery"
            return
        self._last_view[page] = state.view
        if (self._tabs.options, self._tabs.value) != (offered, page):
            with self._kit.showing():
                self._tabs.param.update(options=offered, value=page)
        classes = {
            "ce-root": True,
            "ce-dark": state.dark,
            "ce-large": state.large,
            "ce-cell-sized": not state.host.served,
        }
        self._root.css_classes = [name for name, wanted in classes.items() if wanted]
        if (state.lesson or state.challenge) and not len(self._guide_slot):
            self._guide_slot.objects = [Guide(state, self._kit).layout]
        self._guide_slot.visible = bool(len(self._guide_slot))
        self._slicer.visible = state.domain.dimension == 3
        if self._slicer.visible and not len(self._slicer):
            self._slicer.objects = self._slice_controls()
        if state.host.served:
            self._address.tags = [query_of(state)]
        if page not in self._views:
            self._views[page] = PAGES[page][1](state, self._kit)
        if (view := self._views[page]) is not self._open:
            self._switch_to(view)

    def _switch_to(self, view: View) -> None:
        """Views stay on the page while hidden, so that they keep their zoom and their uploads."""
        if self._open is not None:
            self._open.leave()
            self._holders[self._open].visible = False
        self._open = view
        view.refresh()
        if view not in self._holders:
            self._holders[view] = self._kit.column("ce-fill", view.layout)
            self._content.append(self._holders[view])
        self._holders[view].visible = True

    def _slice_controls(self) -> list[Any]:
        state, kit = self._state, self._kit
        planes = {"x-y plane, across z": 2, "x-z plane, across y": 1, "y-z plane, across x": 0}
        axis = kit.watch(
            kit.select("", planes, False),
            lambda k: state.param.update(cut=Cut(k, state.cut.position)),
        )
        position = Slider(
            kit,
            "Position of the slice, as a fraction of the side",
            "linear",
            (0, 1),
            lambda at: state.param.update(cut=Cut(state.cut.axis, at)),
            0.02,
        )
        position.show(state.cut.position)
        position.widget.css_classes = ["ce-grow", "slice-position"]
        return [axis, position.widget]
