"""Widgets that each edit one key of a draft."""

from collections.abc import Callable
from typing import Any

from explorer.app.form.typed import FROM_FILE, put, text_of, value_of
from explorer.app.kit import Kit


class Boxes:
    def __init__(self, kit: Kit, edited: Callable[[], None], reshaped: Callable[[], None]) -> None:
        """`edited` follows every change, and `reshaped` one that changes which boxes there are."""
        self.kit = kit
        self.edited = edited
        self.reshaped = reshaped

    def entry(self, label: str, text: str, placeholder: str, write: Callable[[str], Any]) -> Any:
        def typed(text: str) -> None:
            if text != FROM_FILE:
                write(text)
            self.edited()

        return self.kit.watch(self.kit.text_input(label, text, placeholder), typed)

    def text(
        self,
        label: str,
        table: dict[str, Any],
        key: str,
        placeholder: str = "",
        parse: Callable[[str], Any] = value_of,
    ) -> Any:
        return self.entry(
            label, text_of(table.get(key)), placeholder, lambda text: put(table, key, parse(text))
        )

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
        return self.choice(
            label, options, table.get(key, usual), lambda new: put(table, key, new or None)
        )

    def folded(self, label: str, is_open: bool, *children: Any) -> tuple[Any, Any]:
        """A button, and what it shows or hides."""
        inside = self.kit.column("ce-fit ce-form", *children)
        inside.visible = is_open

        def toggle() -> None:
            inside.visible = not inside.visible

        return self.kit.button(label, toggle), inside
