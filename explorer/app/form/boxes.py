"""Widgets that each edit one key of a draft, and can be marked when that key is to blame."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from explorer.app.form.typed import FROM_FILE, put, text_of, value_of
from explorer.app.kit import Kit
from explorer.support.errors import InputError, Place

Hint = str | Callable[[], str]  # what an empty box means, or "e.g." and an example


class Boxes:
    def __init__(
        self,
        kit: Kit,
        typing: Callable[[], None],
        edited: Callable[[], None],
        reshaped: Callable[[], None],
        has_a_box: Callable[[Place], bool],
    ) -> None:
        """`typing` follows every keystroke, `edited` a finished change, and `reshaped` one that
        changes which boxes there are."""
        self.kit = kit
        self._typing = typing
        self.edited = edited
        self.reshaped = reshaped
        self._has_a_box = has_a_box
        self.layout: Any = None  # that holds them all
        self._places: dict[Any, Place] = {}
        self._followers: dict[Any, Callable[[], None]] = {}
        self._folds: set[Any] = set()
        self._marked: Any = None

    # Making them

    def at(self, place: Place, widget: Any) -> Any:
        self._places[widget] = place
        return widget

    def following(self, part: Any, renew: Callable[[], None]) -> Any:
        """`renew` brings that part up to date, after each finished change."""
        self._followers[part] = renew
        return part

    def entry(
        self, label: str, text: str, hint: Hint, write: Callable[[str], Any], place: Place
    ) -> Any:
        def typed(then: Callable[[], None], text: str) -> None:
            if text != FROM_FILE:
                write(text)
            then()

        box = self.at(place, self.kit.text_input(label, text, "" if callable(hint) else hint))
        if callable(hint):
            self.following(box, lambda: setattr(box, "placeholder", hint()))
        box.param.watch(
            lambda event: self.kit.act(partial(typed, self._typing, event.new)), "value_input"
        )
        return self.kit.watch(box, partial(typed, self.edited))

    def text(
        self,
        label: str,
        table: dict[str, Any],
        key: str,
        hint: Hint = "",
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
        value = table.get(key, next(iter(options.values())))
        select = self.choice(label, options, value, lambda new: put(table, key, new or None))
        return self.at((key,), select)

    def question(
        self,
        label: str,
        default: Callable[[], str],
        answers: dict[str, Any],
        value: Any,
        act: Callable[[Any], Any],
    ) -> Any:
        """Its first option is "", and says in the words of `default` what holds until then."""

        def chosen(new: Any) -> None:
            act(new)
            self.edited()

        def renew() -> None:
            if (words := default()) not in select.options:
                select.options = {words: "", **answers}

        select = self.kit.select(label, {"choose …": "", **answers}, value=value)
        return self.following(self.kit.watch(select, chosen), renew)

    def those_that_apply(self, *parts: Any) -> list[Any]:
        return [e for e in parts if e not in self._places or self._has_a_box(self._places[e])]

    def row(self, *parts: Any) -> Any:
        row = self.kit.row("ce-pair", *self.those_that_apply(*parts))
        row.visible = bool(row.objects)
        return row

    def folded(self, label: str, is_open: bool, *children: Any) -> tuple[Any, Any]:
        """A button, and what it shows or hides."""
        inside = self.kit.column("ce-fit ce-form", *children)
        inside.visible = is_open
        self._folds.add(inside)

        def toggle() -> None:
            inside.visible = not inside.visible

        return self.kit.button(label, toggle), inside

    # Those that are there now

    def _walk(
        self, part: Any, around: tuple[Any, ...] = ()
    ) -> Iterator[tuple[Any, tuple[Any, ...]]]:
        yield part, around
        for child in getattr(part, "objects", ()):
            yield from self._walk(child, (*around, part))

    def renew(self) -> None:
        """Forgets those that have left the layout, and lets the others follow."""
        present = {part for part, _ in self._walk(self.layout)}
        self._places = {box: place for box, place in self._places.items() if box in present}
        self._followers = {part: e for part, e in self._followers.items() if part in present}
        self._folds &= present
        renewed = set()
        with self.kit.showing():
            while waiting := [part for part in self._followers if part not in renewed]:
                renewed.add(waiting[0])  # it may make others
                with suppress(InputError):  # which is said when the survey is made
                    self._followers[waiting[0]]()

    def on_show(self) -> dict[Place, Any]:
        """By their places. A box behind a fold counts."""
        shown: dict[Place, Any] = {}
        for part, around in self._walk(self.layout):
            if part in self._places and all(e.visible or e in self._folds for e in (*around, part)):
                shown[self._places[part]] = part
        return shown

    def mark(self, box: Any = None) -> None:
        """And opens any fold around it."""
        if self._marked is not None:
            self._marked.css_classes = [e for e in self._marked.css_classes if e != "ce-wrong"]
        self._marked = box
        if box is None:
            return
        box.css_classes = [*box.css_classes, "ce-wrong"]
        around = next(around for part, around in self._walk(self.layout) if part is box)
        for fold in self._folds.intersection(around):
            fold.visible = True
