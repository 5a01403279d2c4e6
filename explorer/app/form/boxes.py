"""Widgets that each edit one key of a draft, and can be marked when that key is to blame."""

from collections.abc import Callable
from functools import partial
from typing import Any

from explorer.app.form.typed import FROM_FILE, put, text_of, value_of
from explorer.app.kit import Kit
from explorer.errors import Place


class Boxes:
    def __init__(
        self,
        kit: Kit,
        typing: Callable[[], None],
        edited: Callable[[], None],
        reshaped: Callable[[], None],
    ) -> None:
        """`typing` follows every keystroke, `edited` a finished change, and `reshaped` one that
        changes which boxes there are."""
        self.kit = kit
        self._typing = typing
        self.edited = edited
        self.reshaped = reshaped
        self._by_place: dict[Place, Any] = {}
        self._marked: Any = None

    def entry(
        self, label: str, text: str, hint: str, write: Callable[[str], Any], place: Place
    ) -> Any:
        def typed(then: Callable[[], None], text: str) -> None:
            if text != FROM_FILE:
                write(text)
            then()

        box = self._by_place[place] = self.kit.text_input(label, text, hint)
        box.param.watch(
            lambda event: self.kit.act(partial(typed, self._typing, event.new)), "value_input"
        )
        return self.kit.watch(box, partial(typed, self.edited))

    def text(
        self,
        label: str,
        table: dict[str, Any],
        key: str,
        hint: str = "",
        parse: Callable[[str], Any] = value_of,
    ) -> Any:
        def write(text: str) -> None:
            put(table, key, parse(text))

        return self.entry(label, text_of(table.get(key)), hint, write, (key,))

    def choice(
        self, label: str, options: dict[str, Any], value: Any, act: Callable[[Any], Any]
    ) -> Any:
        def chosen(new: Any) -> None:
            act(new)
            self.reshaped()

        options = options if value in options.values() else options | {str(value): value}
        return self.kit.watch(self.kit.select(label, options, value=value), chosen)

    def option(self, label: str, options: dict[str, str], table: dict[str, Any], key: str) -> Any:
        """The first of the `options` is the default."""
        usual = next(iter(options.values()))
        select = self._by_place[key,] = self.choice(
            label, options, table.get(key, usual), lambda new: put(table, key, new or None)
        )
        return select

    def folded(self, label: str, is_open: bool, *children: Any) -> tuple[Any, Any]:
        """A button, and what it shows or hides."""
        inside = self.kit.column("ce-fit ce-form", *children)
        inside.visible = is_open

        def toggle() -> None:
            inside.visible = not inside.visible

        return self.kit.button(label, toggle), inside

    def mark(self, place: Place = ()) -> Any:
        """Gives the box at that place, or the first one within it; or None."""
        if self._marked is not None:
            self._marked.css_classes = [e for e in self._marked.css_classes if e != "ce-wrong"]
        within = (
            box
            for depth in range(len(place), 0, -1)
            for own, box in self._by_place.items()
            if own[:depth] == place[:depth] and box.visible and (depth > 1 or len(own) < 3)
        )
        self._marked = next(within, None)
        if self._marked is not None:
            self._marked.css_classes = [*self._marked.css_classes, "ce-wrong"]
        return self._marked
