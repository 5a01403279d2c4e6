"""A page of related topics: one is chosen, and its plots fill in."""

import time
from typing import Any

import panel as pn

from explorer.app.grid import Grid
from explorer.app.kit import Kit, paragraph
from explorer.app.scheduler import Work
from explorer.app.sliders import Slider
from explorer.app.state import State
from explorer.app.views.base import View
from explorer.app.views.functionals import functionals
from explorer.topics import TOPICS
from explorer.topics.base import Context, Frame, Topic
from explorer.topics.inside import iterate_plots

_SECONDS_BETWEEN_FRAMES = 0.3


class TopicsView(View):
    watched = ("view", "result", "current", "pinned", "cut", "dark", "large")

    def __init__(self, state: State, kit: Kit, names: tuple[str, ...]) -> None:
        super().__init__(state, kit)
        titles = {
            TOPICS[name].title if name in TOPICS else "The functionals": name for name in names
        }
        self._choice = kit.select("", titles, stretch=False, visible=len(names) > 1)
        kit.watch(self._choice, lambda name: state.param.update(view=name))
        self._seeds = kit.select(
            "", {f"{n} seed{'s' * (n > 1)}": n for n in (1, 3, 5, 9)}, False, value=3
        )
        self._run = kit.button("Run", self._start, primary=True)
        self._cancel = kit.button("Cancel", self._stop)
        self._pin = kit.button("Pin this result", self._pin_result)
        self._joint = kit.button(
            "Use the joint fit", lambda: state.change(method="joint"), primary=True
        )
        self._scrubber = Slider(kit, "Iteration", "linear", (0, 1), self._scrub)
        self._scrubber.widget.css_classes = ["ce-grow", "scrubber"]
        self._progress = pn.indicators.Progress(max=100, width=150, **kit.styled("", False))
        self._words, self._grid = kit.html("", "topic-words"), Grid(state, kit, clickable=True)
        self._typeset = kit.html("", "ce-card ce-fit")
        bar = kit.row(
            "ce-bar",
            self._choice,
            self._seeds,
            self._run,
            self._cancel,
            self._progress,
            self._pin,
            self._joint,
            self._scrubber.widget,
        )
        self.layout = kit.column(
            "ce-fill ce-stack",
            kit.column("ce-card ce-fit ce-stack", bar, self._words),
            self._typeset,
            self._grid.pane,
        )
        self._key: Any = None
        self._frame: Frame | None = None
        self._running, self._remark = False, ""

    def refresh(self) -> None:
        state, name = self.state, self.state.view
        with self.kit.showing():
            self._choice.value = name
        topic, result = TOPICS.get(name), state.result
        if topic is None or result is None or (obstacle := topic.obstacle(result)):
            self._forget("" if topic is None or result is None else obstacle or "")
        elif state.current:
            key = (
                name,
                topic.depends_on(result),
                state.cut,
                tuple(state.pinned) if name == "pinned" else (),
            )
            if key != self._key:
                if self._key is None or self._key[0] != name or topic.on_demand:
                    self._forget("")
                self._key = key
                if not topic.on_demand or state.lesson is not None:
                    self._start()
        elif self._key is not None and self._key[0] != name:
            self._forget("")
        elif not topic.on_demand and self._running:
            self._forget("", keep_plots=True)
        if topic is None and result is not None:
            self._typeset.object = functionals(result)
        self._draw()

    def leave(self) -> None:
        if self._running:
            self._stop()
            topic = TOPICS.get(self._choice.value)
            self._key = self._key if topic and topic.on_demand else None

    def _forget(self, remark: str, keep_plots: bool = False) -> None:
        self.state.side_lane.cancel()
        self._running, self._remark = False, remark
        self._key = (self._key[0],) if keep_plots else None
        self._frame = self._frame if keep_plots else None

    def _start(self) -> None:
        state = self.state
        work = _paced(TOPICS[state.view], state.context(self._seeds.value))
        self._running, self._remark = True, ""
        self._progress.value = -1
        state.side_lane.submit(work, self._receive, self._fail, state.policy.study_seconds)
        self._draw_controls()

    def _stop(self) -> None:
        self.state.side_lane.cancel()
        self._fail("Cancelled. Running it again reuses the finished runs.")

    def _fail(self, message: str) -> None:
        self._running, self._remark = False, message
        self._draw_controls()

    def _receive(self, frame: Frame) -> None:
        self._frame, self._running = frame, frame.done < 1
        self._progress.value = int(100 * frame.done)
        if self.state.view == "iterates":
            last = max(1, *(step.iterations for step in self.state.result.steps))
            self._scrubber.show(last, (0, last))
        self._draw()

    def _scrub(self, number: float) -> None:
        self._frame = Frame(iterate_plots(self.state.context(), int(number)), 4)
        self._draw()

    def _pin_result(self) -> None:
        self.state.pin()
        self.state.view = "pinned"

    def _draw(self) -> None:
        frame = self._frame or Frame([])
        self._grid.show(frame.plots, frame.columns, picks=frame.picks)
        self._draw_controls()

    def _draw_controls(self) -> None:
        state, name = self.state, self.state.view
        topic = TOPICS.get(name)
        usable = topic is not None and state.result is not None and not topic.obstacle(state.result)
        on_demand = topic is not None and topic.on_demand
        self._grid.mark_stale(
            not on_demand and (not state.current or (self._running and self._progress.value < 0))
        )
        self._typeset.visible = topic is None
        self._seeds.visible = usable and name.startswith("study-") and "map" not in name
        self._run.param.update(
            visible=usable and on_demand, disabled=self._running or not state.current
        )
        self._cancel.visible = self._running and on_demand
        self._progress.visible = self._running
        self._pin.visible = name in ("methods", "pinned")
        self._joint.visible = (
            name == "uncertainty"
            and not state.settings.method_used.gives_uncertainty
            and state.challenge is None
        )
        self._scrubber.widget.visible = name == "iterates"
        said = " ".join(filter(None, [self._remark, self._frame.text if self._frame else ""]))
        self._words.object = paragraph(
            topic.explanation if topic else "What is minimised, with the current weights.", "help"
        ) + paragraph(said)


def _paced(topic: Topic, context: Context) -> Work:
    """Drops frames that come faster than a browser can draw them, but never the last."""
    due = 0.0
    for frame in topic.frames(context):
        if frame is not None and (frame.done == 1 or time.monotonic() >= due):
            due = time.monotonic() + _SECONDS_BETWEEN_FRAMES
            yield frame
        else:
            yield None
