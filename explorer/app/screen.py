"""The whole page: its header, its five places, the controls and the open view."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from explorer.app.address import Address
from explorer.app.banners import Guide, Status, Verdicts, story, tour
from explorer.app.controls import Controls
from explorer.app.kit import Kit, Slider
from explorer.app.overlays import HOLD_STILL
from explorer.app.state import IN_A_CHALLENGE, TabState
from explorer.app.views.base import View
from explorer.app.views.data import DataView
from explorer.app.views.export import ExportView
from explorer.app.views.gallery import GalleryView
from explorer.app.views.learn import LearnView
from explorer.app.views.problem import ProblemView
from explorer.app.views.recovery import RecoveryView
from explorer.app.views.topics import TopicsView
from explorer.plots.canvas import Cut
from explorer.plots.topics import TOPICS
from explorer.support.panel_internals import STOP_ECHOES

Builder = Callable[[TabState, Kit], View]

_RANKS = {name: topic.inside for name, topic in TOPICS.items() if topic.inside}
_INSIDE = tuple(sorted(_RANKS, key=_RANKS.__getitem__))
_STUDIES = tuple(name for name in TOPICS if name not in ("recovery", *_INSIDE))
PLACES: dict[str, dict[str, Builder]] = {
    "Recover": {"recovery": RecoveryView, "examples": GalleryView},
    "Inside": dict.fromkeys(_INSIDE, partial(TopicsView, names=_INSIDE)),
    "Studies": dict.fromkeys(_STUDIES, partial(TopicsView, names=_STUDIES)),
    "Your data": {
        "survey": DataView,
        "data": DataView,
        "problem": ProblemView,
        "export": ExportView,
    },
    "Learn": {"learn": LearnView},
}
PLACE_OF = {view: place for place, views in PLACES.items() for view in views}
LESSON: Builder = partial(TopicsView, names=())
SECTIONS = {"Measurements": "survey", "Your own problem": "problem", "Export": "export"}


_WITHOUT_CONTROLS = ("survey", "data", "learn")
_ARRANGED_BY = {
    *("view", "source", "settings", "dark", "large", "lesson", "lesson_step", "challenge"),
    *("attempt", "experiment", "cut", "seeds", "answers", "awaited"),
}


class Screen(pn.viewable.Viewer):
    """The app as one Panel component, which a server or a notebook shows.

    It watches all of the state, arranges the page, and refreshes the view that is open.
    """

    def __init__(self, state: TabState) -> None:
        super().__init__()
        self._state = state
        self._kit = Kit(state.host, state.is_stale)
        kit = self._kit
        status = Status(state, kit)
        self._views: dict[Builder, tuple[View, Any]] = {}
        self._last_view = {place: next(iter(views)) for place, views in PLACES.items()}
        self._open: Builder | None = None
        self._tabs = kit.tabs(list(PLACES), "ce-nav ce-places")
        kit.watch(self._tabs, lambda place: state.param.update(view=self._last_view[place]))
        self._sections = kit.tabs(SECTIONS, "ce-nav ce-fit")
        kit.watch(self._sections, lambda view: state.param.update(view=view))
        self._switches = {
            name: kit.watch(
                pn.widgets.Toggle(label=label, **kit.styled("", False)),
                lambda on, name=name: state.param.update({name: on}),  # type: ignore[misc]
            )
            for label, name in (("Large type", "large"), ("Dark", "dark"))
        }
        head = kit.row(
            "ce-head",
            kit.html("<h1>Coefficient Explorer</h1>", "ce-name", stretch=False),
            self._tabs,
            status.activity,
            kit.button("Tour", self._start_tour),
            *self._switches.values(),
        )
        self._tour_slot = kit.column("ce-fit")
        self._slicer = kit.row("ce-card ce-bar")
        self._guide_slot = kit.column("ce-fit")
        self._content = kit.column("ce-fill")
        self._tour_slot.visible = False
        parts = self._tour_slot, Verdicts(state, kit).layout, status.alerts, self._sections
        self._main = kit.column("ce-main", *parts, self._slicer, self._content)
        self._side = kit.column("ce-side", self._guide_slot, *Controls(state, kit).parts)
        self._fold = pn.widgets.Toggle(label="Controls", **kit.styled("ce-fold"))
        kit.watch(self._fold, lambda _: self._arrange())
        self._address = Address(state, kit) if state.host.served else None
        head.append(self._address.pane if self._address else kit.html(STOP_ECHOES, "ce-hidden"))
        head.append(kit.html(HOLD_STILL, "ce-hidden"))
        if state.host.vault.pane is not None:
            head.append(state.host.vault.pane)
        self._story = story(state, kit)
        self._root = kit.column("", head, self._story, self._side, self._main, self._fold)
        # Last of all watchers, so that what has just been drawn anew is never dimmed in passing.
        state.param.watch(self._changed, list(state.param), precedence=1)
        self._arrange()

    def __panel__(self) -> Any:
        return self._root

    def _start_tour(self) -> None:
        if not len(self._tour_slot):
            self._tour_slot.objects = [tour(self._state, self._kit)]
        self._state.start_tour()

    def _changed(self, *events: Any) -> None:
        """Rearranges the page if need be, and refreshes the open view if it watches the change."""
        changed = {event.name for event in events}
        before = self._open
        self._tour_slot.visible = self._state.tour is not None
        if changed & _ARRANGED_BY:
            self._arrange()
        if before is not None and self._open is before:
            view = self._views[before][0]
            if changed.intersection(view.watched):
                view.refresh()
        self._kit.dim_the_stale()

    def _arrange(self) -> None:
        """Shows the place, strips and view that the state asks for, and writes the address."""
        state = self._state
        place = PLACE_OF[state.view]
        if state.challenge and state.view not in IN_A_CHALLENGE:
            state.view = next((v for v in PLACES[place] if v in IN_A_CHALLENGE), "recovery")
            return
        if state.view != "recovery":
            state.tour = None
        self._last_view[place] = "recovery" if place == "Recover" else state.view
        offered = [each for each in PLACES if not (state.challenge and each == "Your data")]
        with self._kit.showing():
            self._tabs.param.update(options=offered, value=place)
            self._sections.visible = place == "Your data"
            self._sections.value = state.view if state.view in SECTIONS.values() else "survey"
            for name, switch in self._switches.items():
                switch.value = getattr(state, name)
        in_lesson = state.step is not None and state.view == state.step.view
        self._set_classes(in_lesson)
        if (state.lesson or state.challenge) and not len(self._guide_slot):
            self._guide_slot.objects = [Guide(state, self._kit).layout]
        self._guide_slot.visible = bool(len(self._guide_slot))
        self._slicer.visible = state.domain.dimension == 3 and place in ("Recover", "Inside")
        if self._slicer.visible:
            self._show_the_slice()
        if self._address is not None:
            self._address.write()
        if (builder := LESSON if in_lesson else PLACES[place][state.view]) is not self._open:
            self._switch_to(builder)

    def _set_classes(self, in_lesson: bool) -> None:
        """Sets the CSS classes by which the style sheet lays the page out."""
        state = self._state
        is_guided = bool(state.lesson or state.challenge or state.attempt)
        is_bare = state.view in _WITHOUT_CONTROLS and not is_guided
        wanted = {
            self._story: {"ce-story": True, "ce-hidden": is_bare},
            self._root: {
                "ce-bare": is_bare,
                "ce-root": True,
                "ce-dark": state.dark,
                "ce-large": state.large,
                "ce-guided": is_guided,
                "ce-cell-sized": not state.host.served,
            },
            self._main: {"ce-main": True, "ce-pinned": in_lesson},
            self._side: {
                "ce-side": True,
                "ce-inline": bool(state.lesson),
                "ce-open": self._fold.value or bool(state.challenge or state.attempt),
                "ce-docked": is_guided,
                "ce-hidden": is_bare,
            },
            self._fold: {"ce-fold": True, "ce-hidden": is_guided or is_bare},
        }
        for component, classes in wanted.items():
            component.css_classes = [name for name, is_on in classes.items() if is_on]

    def _switch_to(self, builder: Builder) -> None:
        """Opens a view, and builds it the first time.

        Views stay on the page while hidden, so that they keep their zoom and their uploads.
        """
        if self._open is not None:
            view, holder = self._views[self._open]
            view.leave()
            holder.visible = False
        self._open = builder
        view, holder = self._views.get(builder) or (builder(self._state, self._kit), None)
        self._views[builder] = view, holder
        view.refresh()
        if holder is None:
            self._views[builder] = view, (holder := self._kit.column("ce-fill", view.layout))
            self._content.append(holder)
        holder.visible = True

    def _show_the_slice(self) -> None:
        """Shows the controls of the plane on which a 3-D field is drawn."""
        state = self._state
        kit = self._kit
        if not len(self._slicer):
            planes = {"x-y plane, across z": 2, "x-z plane, across y": 1, "y-z plane, across x": 0}
            self._axis = kit.watch(
                kit.select("Slice", planes, False, hidden=True),
                lambda k: state.param.update(cut=Cut(k, state.cut.position)),
            )
            self._position = Slider(
                kit,
                "Position, as a fraction of the side",
                "linear",
                (0, 1),
                lambda at: state.param.update(cut=Cut(state.cut.axis, at)),
                0.02,
            )
            layout = self._position.layout
            layout.css_classes = [*layout.css_classes, "slice-position"]
            self._slicer.objects = [self._axis, layout]
        with kit.showing():
            self._axis.value = state.cut.axis
        self._position.show(state.cut.position)
