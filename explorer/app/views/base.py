"""What views share: their base class, and a slider that plays frames."""

from collections.abc import Callable
from typing import Any

from explorer.app.kit import Kit, Slider
from explorer.app.state import TabState
from explorer.pipeline.plan import Source

_SECONDS_PER_FRAME = 0.6
_SECONDS_PER_FILM = 12  # at most; a longer one skips frames
OF_THE_PLOTS = ("result", "solving", "cut", "dark", "large")  # what a view with plots watches


class View:
    """One page of the app, whose `layout` shows a part of the state.

    `refresh` runs when the view is opened, and while it is open whenever one of the state's
    `watched` parameters changes.
    """

    watched: tuple[str, ...] = ()
    layout: Any

    def __init__(self, state: TabState, kit: Kit) -> None:
        self.state = state
        self.kit = kit

    def refresh(self) -> None:
        """Brings the view up to date with the state."""

    def leave(self) -> None:
        """Stops whatever only this view needs."""

    def open(self, source: Source) -> None:
        """Opens that source on the first screen."""
        self.state.open(source)
        self.state.view = "recovery"


class Player:
    """A button and a slider that play a film. `draw` is called whenever the `position` moves."""

    def __init__(self, state: TabState, kit: Kit, draw: Callable[[], None]) -> None:
        self._lane = state.new_lane()
        self._draw = draw
        self.position = 0
        self._count = 0
        self._first = 0
        self._is_playing = False
        self._subject: object = None
        self._button = kit.button("Play", self._toggle, primary=True)
        self._slider = Slider(kit, "Frame", "linear", (0, 1), self._scrub)
        self.layout = kit.row("ce-bar ce-grow", self._button, self._slider.layout)
        self.layout.visible = False

    def load(
        self, subject: object, label: str = "", count: int = 0, position: int = 0, first: int = 0
    ) -> None:
        """Takes a film of `count` frames, of which the slider calls the first `first`.

        It keeps its position for as long as the subject stays.
        """
        self.layout.visible = count > 1
        if (subject, count) == (self._subject, self._count):
            return
        self.stop()
        self._subject = subject
        self._count = count
        self._first = first
        self.position = position
        if count > 1:
            self._slider.widget.label = label
            self._slider.show(first + position, (first, first + count - 1))

    def stop(self) -> None:
        self._lane.cancel()
        self._is_playing = False
        self._button.label = "Play"

    def _toggle(self) -> None:
        if not self._is_playing:
            self._is_playing = True
            self._button.label = "Pause"
            self._advance()
        else:
            self.stop()

    def _advance(self) -> None:
        """Shows the next frame, and asks to be called again. A long film skips frames."""
        step = int(self._count * _SECONDS_PER_FRAME / _SECONDS_PER_FILM / 3) + 1
        self._go_to(self.position + step if self.position + step < self._count else 0)
        delay = min(_SECONDS_PER_FRAME, _SECONDS_PER_FILM * step / self._count)
        self._lane.wait(delay, self._advance)

    def _scrub(self, position: float) -> None:
        self.stop()
        self._go_to(int(position) - self._first)

    def _go_to(self, position: int) -> None:
        self.position = position
        self._slider.show(self._first + position)
        self._draw()
