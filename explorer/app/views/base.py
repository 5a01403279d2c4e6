"""What views share: their base class, and a slider that plays frames."""

from collections.abc import Callable
from typing import Any

from explorer.app.kit import Kit
from explorer.app.scheduler import Work
from explorer.app.sliders import Slider
from explorer.app.state import TabState


class View:
    """`refresh` runs when the view is opened, and while it is open when `watched` state changes."""

    watched: tuple[str, ...] = ()
    layout: Any

    def __init__(self, state: TabState, kit: Kit) -> None:
        self.state, self.kit = state, kit

    def refresh(self) -> None:
        """Brings the view up to date with the state."""

    def leave(self) -> None:
        """Stops whatever only this view needs."""


_SECONDS_PER_FRAME = 0.6
_SECONDS_PER_FILM = 12  # at most; a longer one skips frames


class Player:
    def __init__(self, state: TabState, kit: Kit, draw: Callable[[], None]) -> None:
        """`draw` is called whenever the `position` has moved."""
        self._lane = state.new_lane()
        self._draw = draw
        self.position = 0
        self._count = 0
        self._subject: object = None
        self._button = kit.button("Play", self._toggle, primary=True)
        self._slider = Slider(kit, "Frame", "linear", (0, 1), self._scrub)
        self.layout = kit.row("ce-bar ce-grow", self._button, self._slider.layout)
        self.layout.visible = False

    def load(self, subject: object, label: str = "", count: int = 0, position: int = 0) -> None:
        """It stays where it is, for as long as its subject does."""
        self.layout.visible = count > 1
        if (subject, count) == (self._subject, self._count):
            return
        self.stop()
        self._subject = subject
        self._count = count
        self.position = position
        if count > 1:
            self._slider.widget.label = label
            self._slider.show(position, (0, count - 1))

    def stop(self) -> None:
        self._lane.cancel()
        self._button.label = "Play"

    def _toggle(self) -> None:
        if self._button.label == "Play":
            self._button.label = "Pause"
            self._advance()
        else:
            self.stop()

    def _advance(self, _: object = None) -> None:
        def timer() -> Work:
            yield True

        step = int(self._count * _SECONDS_PER_FRAME / _SECONDS_PER_FILM / 3) + 1
        self._go_to(self.position + step if self.position + step < self._count else 0)
        delay = min(_SECONDS_PER_FRAME, _SECONDS_PER_FILM * step / self._count)
        self._lane.submit(timer(), self._advance, self._advance, delay=delay)

    def _scrub(self, position: float) -> None:
        self.stop()
        self._go_to(int(position))

    def _go_to(self, position: int) -> None:
        self.position = position
        self._slider.show(position)
        self._draw()
