"""The form's widgets, each of which edits one key of a draft.

Every box is registered under its place, the path of keys that leads to its value in a survey file,
such as ("wells", 0, "rate"). An error carries the same path, and so its box can be marked.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import has_a_box
from explorer.app.form.typed import FROM_FILE, put, put_at, text_of, value_at
from explorer.app.kit import Kit, set_class
from explorer.readers.typed import value_of
from explorer.support.errors import InputError, Place

Hint = str | Callable[[], str]  # what an empty box means, or "e.g." and an example
Action = Callable[[], None]


class Boxes:
    """Makes the widgets of one form, and knows which of them are on show.

    It reports three kinds of change. `typing` follows every keystroke, `edited` a finished change,
    and `reshaped` a choice that changes which boxes there are.
    """

    def __init__(self, kit: Kit, typing: Action, edited: Action, reshaped: Action) -> None:
        self.kit = kit
        self.draft = SurveyDraft()
        self.layout: Any = None  # that holds them all
        self.edited = edited
        self._typing = typing
        self._reshaped = reshaped
        self._places: dict[Any, Place] = {}
        self._followers: dict[Any, Action] = {}
        self._folds: set[Any] = set()
        self._marked: Any = None

    # Making them

    def at(self, place: Place, widget: Any) -> Any:
        """Registers the widget under its place, and returns it."""
        self._places[widget] = place
        return widget

    def following(self, part: Any, renew: Action) -> Any:
        """Returns the part, which `renew` is to bring up to date after each finished change."""
        self._followers[part] = renew
        return part

    def shown_if(self, part: Any, condition: Callable[[], bool]) -> Any:
        """Returns the part, which is to be visible only while the condition holds."""
        return self.following(part, lambda: setattr(part, "visible", condition()))

    def renewed(self, classes: str, key: Callable[[], object], make: Callable[[], list]) -> Any:
        """Returns a column that `make` fills anew whenever `key` gives another value.

        A new box would lose what is being typed, so each key names as little as it can.
        """
        column = self.kit.column(classes)
        made_for: object = column  # which no key equals

        def renew() -> None:
            nonlocal made_for
            if (wanted := key()) != made_for:
                column.objects = make()
                column.visible = bool(column.objects)
                made_for = wanted

        return self.following(column, renew)

    def entry(
        self, label: str, text: str, hint: Hint, write: Callable[[str], Any], place: Place
    ) -> Any:
        """Returns a text box that hands `write` its text at every keystroke."""

        def typed(then: Action, text: str) -> None:
            if text != FROM_FILE:
                write(text)
            then()

        box = self.at(place, self.kit.text_input(label, text, "" if callable(hint) else hint))
        if callable(hint):
            self.following(box, lambda: setattr(box, "placeholder", hint()))
        self.kit.watch(box, partial(typed, self._typing), "value_input")
        return self.kit.watch(box, partial(typed, self.edited))

    def texts(
        self, table: dict[str, Any], within: Place = (), then: Action = lambda: None
    ) -> Callable[..., Any]:
        """Returns a maker of text boxes for the keys of the `table`, whose place is `within`.

        A box's key may be a pair such as ("use", "from"), for a key of an inner table. `parse`
        leads from its text to the value, and `show` back. `then` is called after each write.
        """

        def box(
            label: str,
            key: str | tuple[str, str],
            hint: Hint = "",
            parse: Callable[[str], Any] = value_of,
            show: Callable[[Any], str] = text_of,
        ) -> Any:
            def write(text: str) -> None:
                put_at(table, keys, parse(text))
                then()

            keys = (key,) if isinstance(key, str) else key
            return self.entry(label, show(value_at(table, keys)), hint, write, (*within, *keys))

        return box

    def select(
        self, label: str, options: dict[str, Any], value: Any, act: Callable[[Any], Any]
    ) -> Any:
        """Returns a drop-down list whose choice goes to `act`, and counts as a finished change."""

        def chosen(new: Any) -> None:
            act(new)
            self.edited()

        return self.kit.watch(self.kit.select(label, options, value=value), chosen)

    def choice(
        self, label: str, options: dict[str, Any], value: Any, act: Callable[[Any], Any]
    ) -> Any:
        """Returns a drop-down list whose choice goes to `act`, and may change the other boxes."""

        def chosen(new: Any) -> None:
            act(new)
            self._reshaped()

        options = options if value in options.values() else options | {str(value): value}
        return self.kit.watch(self.kit.select(label, options, value=value), chosen)

    def option(self, label: str, options: dict[str, str], table: dict[str, Any], key: str) -> Any:
        """Returns a `choice` for one key of the table. The first option is the default."""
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
        """Returns a drop-down list that may stay unanswered.

        Its first option has the value "", and says in the words of `default` what holds until then.
        """

        def renew() -> None:
            if (words := default()) not in select.options:
                select.options = {words: "", **answers}

        select = self.select(label, {"choose …": "", **answers}, value, act)
        return self.following(select, renew)

    def those_that_apply(self, *parts: Any) -> list[Any]:
        """Leaves out the boxes whose keys mean nothing for the experiment on show."""
        experiment = self.draft.experiment
        return [each for each in parts if has_a_box(experiment, self._places.get(each, ()))]

    def row(self, *parts: Any) -> Any:
        """Returns a row of those parts that apply, which is hidden if none does."""
        row = self.kit.pair(*self.those_that_apply(*parts))
        row.visible = bool(row.objects)
        return row

    def folded(self, label: str, is_open: bool, *children: Any) -> tuple[Any, Any]:
        """Returns a button, and the column of children that it shows or hides."""
        inside = self.kit.column("ce-fit ce-form", *children)
        inside.visible = is_open
        self._folds.add(inside)
        button = self.kit.button(label, lambda: setattr(inside, "visible", not inside.visible))
        return button, inside

    # Those that are there now

    def _walk(self, part: Any, around: tuple = ()) -> Iterator[tuple[Any, tuple]]:
        """Yields the part and all within it, each with the layouts around it."""
        yield part, around
        for child in getattr(part, "objects", ()):
            yield from self._walk(child, (*around, part))

    def renew(self) -> None:
        """Brings every follower up to date, and forgets the boxes that have left the layout."""
        present = set()
        with self.kit.showing():
            # The walk is lazy, so it also meets the boxes that a follower has just made.
            for part, _ in self._walk(self.layout):
                present.add(part)
                if part in self._followers:
                    with suppress(InputError):  # which is said when the survey is made
                        self._followers[part]()
        self._places = {box: place for box, place in self._places.items() if box in present}
        self._followers = {part: e for part, e in self._followers.items() if part in present}
        self._folds &= present

    def on_show(self) -> dict[Place, Any]:
        """Returns the visible boxes by their places. A box behind a fold counts as visible."""
        return {
            self._places[part]: part
            for part, around in self._walk(self.layout)
            if part in self._places and all(e.visible or e in self._folds for e in (*around, part))
        }

    def mark(self, box: Any = None) -> None:
        """Marks that box as wrong, in place of the last one, and opens any fold around it."""
        if self._marked is not None:
            set_class(self._marked, "ce-wrong", False)
        self._marked = box
        if box is not None:
            set_class(box, "ce-wrong", True)
            around = next(around for part, around in self._walk(self.layout) if part is box)
            for fold in self._folds.intersection(around):
                fold.visible = True
