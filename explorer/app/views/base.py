"""What all views share."""

from typing import Any

from explorer.app.kit import Kit
from explorer.app.state import State


class View:
    """`refresh` runs when the view is opened, and while it is open when `watched` state changes."""

    watched: tuple[str, ...] = ()
    layout: Any

    def __init__(self, state: State, kit: Kit) -> None:
        self.state, self.kit = state, kit

    def refresh(self) -> None:
        """Brings the view up to date with the state."""

    def leave(self) -> None:
        """Stops whatever only this view needs."""
