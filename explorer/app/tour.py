"""Five sentences that lead across the first screen."""

from explorer.app.kit import Kit, paragraph
from explorer.app.state import State

# Each with the column of plots that it is about, if any.
STOPS = (
    (
        0,
        "These are the true D and σ, which in real life nobody sees. Drag a bump, or paint.",
    ),
    (1, "Two experiments with different sources give two noisy pictures of u. That is all we get."),
    (
        2,
        "From those alone, the method recovers D and then σ. The verdicts say how far to trust it.",
    ),
    (
        3,
        "The errors fall as it iterates. Below is the hypothesis under which it is proven to work.",
    ),
    (None, "Now raise the noise δ. Then lower α1 until D fits the noise. Learn has the lessons."),
)


class Tour:
    def __init__(self, state: State, kit: Kit) -> None:
        self._state, self._text = state, kit.html("", "ce-grow tour-text")
        self._next = kit.button("Next", self._advance, primary=True)
        close = kit.button("Close", lambda: state.param.update(tour=None))
        self.layout = kit.row("ce-card ce-lesson ce-bar", self._text, self._next, close)
        state.param.watch(lambda *_: self._refresh(), "tour")
        self._refresh()

    def _advance(self) -> None:
        state = self._state
        state.tour = None if state.tour in (None, len(STOPS) - 1) else state.tour + 1

    def _refresh(self) -> None:
        self.layout.visible = (stop := self._state.tour) is not None
        if stop is not None:
            self._text.object = paragraph(f"{stop + 1} of {len(STOPS)}. {STOPS[stop][1]}")
            self._next.label = "Finish" if stop == len(STOPS) - 1 else "Next"
