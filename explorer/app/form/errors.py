"""An error about a survey's keys: which box is to blame, and its message in the form's words.

The readers write their messages for someone who edits a survey file: "Write factor = -1". The form
has boxes in place of keys, so it says: Set “Multiply by” to -1.

An error's `place` alone selects the box. The message is read only to reword it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from explorer.readers.typed import has_a_unit
from explorer.support.errors import Place

# A column that gives a well's rate is read within that well, but these keys of it are elsewhere.
_OF_ANY_COLUMN = ("file_units", "units", "decimal")
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"  # a header, a name or what was typed
_UNTOUCHED = re.compile(rf"{_QUOTED}|“[^”]*”")
_VALUE = r'\{[^{}]*\}|\[[^\[\]]*\]|"[^"]*"|-?\d(?:[\d.]*\d)?|true|false'
_SETTING = re.compile(
    rf"(?P<lead>,? as in|, in \S+, as|\b(?:[Ww]rite|[Gg]ive|[Aa]dd|with|that is)) "
    rf"(?P<key>\w+) = (?P<value>{_VALUE})(?: beside column)?"
    r'(?: or "(?P<other>[^"]*)")?'
)
# A key that is also a word counts only where a sentence points at it.
_POINTERS = "[Gg]ive|[Gg]ive a|[Rr]emove|[Ww]iden|narrow|[Mm]ove|[Tt]he key|has|has a"
_POINTED_AT = "|".join(rf"(?<=\b{each} )" for each in _POINTERS.split("|"))
_POINTED_AT += r"|(?:(?<=\bwith )|(?<=\bto )|(?<=\bas ))(?=\w+(?:[,.;]| the ))"
_NAMED_KEY = re.compile(
    rf"(?:^|(?<=\w: )|{_POINTED_AT})(\w+)(?:, (from|to|x|y|z|time|space|ratio|angle)\b)?"
    r"|\b(\w+_\w+|nodata)\b"
)
_ONLY_A_WORD = ("name", "data", "sensors", "wells", "bodies", "columns", "boundary", "at")
_OF_A_MEMBER = re.compile(rf"^(?:well \d+|boundary, side {_QUOTED}|the body {_QUOTED}):? ")
_OF_A_FILE = re.compile(
    r'\{|\[\[|\[\w+, |\w+ = ["\[]|in quotes|\bkeys?\b|\btables?\b.*\bgive\b|write "field"'
)
_A_COLUMN = re.compile(r"(.*?), column '([^']*)'")
_NUMBERS_IN_BRACKETS = re.compile(r"(?<!= )\[((?:-?[\d.]+|inf)(?:, (?:-?[\d.]+|inf))+)\]")
_NO_NUMBER = re.compile(r"formula .* the name '\w+' is unknown|Give a finite number")
_OF_LEVELS = "in initial and boundary too"
_PHRASES = {
    "boundary says": "Step 3 says",
    _OF_LEVELS: "under step 3 too",
    "has initial": "has a first level",
    "has no at": "has no place",
    " in a survey": "",
    "the survey units": "units",
    "is empty, or its positions": "The positions",
}
_VERBS = {"Give": "Fill in", "give": "fill in", "Remove": "Clear", "remove": "clear"}


@dataclass
class Complaint:
    """An error or a warning at a `place`, beside the boxes that are `shown` by their places."""

    message: str
    place: Place = ()
    shown: Mapping[Place, Any] = field(default_factory=dict)
    are_levels_as_read: bool = False  # in a well test, so advice on their sign does not apply

    def __post_init__(self) -> None:
        self.message = re.sub(r"^Experiment \d+: ", "", self.message).replace("\0", "")

    # The box to blame

    @property
    def box(self) -> Any:
        """The box at the error's place, or None."""
        place = self.place
        if place not in self.shown:
            tails = (place[k:] for k, key in enumerate(place) if key in _OF_ANY_COLUMN)
            place = next((each for each in tails if each in self.shown), place)
        return self._box_at(place)

    def _box_at(self, place: Place) -> Any:
        """Returns the box that edits most of that place; else the first within it, or beside it."""

        def leads_there(own: Place) -> bool:
            keys = iter(place)
            return own[:1] == place[:1] and all(key in keys for key in own)

        if leading := [own for own in self.shown if leads_there(own)]:
            return self.shown[max(leading, key=lambda own: (len(own), own == place[: len(own)]))]
        beside = (e for k in _heads(place) for own, e in self.shown.items() if own[: len(k)] == k)
        return next(beside, None)

    # The boxes that the message names, whose labels replace their keys

    def _box_nearby(self, *keys: str) -> Any:
        """Returns the box of these keys, and looks around the error's place first.

        A well's start, for example, is not the experiment's.
        """
        around = ((*head, *keys) for head in _heads(self.place))
        if own := next((each for each in around if each in self.shown), None):
            return self.shown[own]
        return None if keys[0] in _ONLY_A_WORD and not keys[1:] else self._box_at(keys)

    def _box_of_a_column(self) -> Any:
        """Returns a column's own box for its unit, where the message asks for it by the role."""
        column = _A_COLUMN.match(self.message)
        role = re.search(r"file_units = \{ (u|rate|flux|value|f) =", self.message)
        if not (column and role):
            return None
        for place, box in self.shown.items():
            if place[0] == "file_units" and str(place[1])[:40] in (column[1][:40], column[2]):
                return box if box.value or role[1] != "u" else None
        return None

    def _box_of_a_setting(self, setting: re.Match[str]) -> Any:
        """Returns the box for advice of the form "Write key = value"."""
        if setting.string[: setting.start()].endswith(" units") and setting["key"] != "units":
            return None  # it is one of their entries
        own = self._box_of_a_column() if setting["key"] == "file_units" else None
        inner = re.findall(r'^\{ *"?(.*?)"? =', setting["value"])
        return own or self._box_nearby(setting["key"], *inner)

    def _box_of_a_key(self, named: re.Match[str]) -> Any:
        """Returns the box for a key that a sentence names."""
        if named[0] == "file_units" and (setting := _SETTING.search(self.message)):
            return self._box_of_a_setting(setting)
        if named[0] == "file_units" and (column := _A_COLUMN.match(self.message)):
            chosen = (
                k[1] for k, e in self.shown.items() if k[0] == "columns" and e.value == column[2]
            )
            return self._box_at(("file_units", next(chosen, "u")))
        return self._box_nearby(*filter(None, named.groups()))

    # The words

    def in_words(self, box: Any = None) -> str:
        """Rewords the message for the form, after the label of the `box` to blame.

        Advice on how to write a table in a file is dropped, unless that box takes such tables.
        """
        hint = getattr(box, "placeholder", "")
        cause, *remedies = _sentences(self.message)
        remedies = [_NUMBERS_IN_BRACKETS.sub(r"\1", each) for each in remedies]
        if box is not None:
            cause = self._without_its_name(cause)
        cause, *remedies = map(self._with_labels, (cause, *remedies))
        kept = [e for e in remedies if "{" in hint or not _OF_A_FILE.search(_UNTOUCHED.sub("", e))]
        if self.are_levels_as_read:
            kept = [each for each in kept if _PHRASES[_OF_LEVELS] not in each]
        if box is None:
            return " ".join([cause, *kept])
        typed = str(box.value).strip()
        if has_a_unit(typed) and "[" not in typed and _NO_NUMBER.search(self.message):
            cause = f"{typed[:40]!r} is no number, and has no usual unit that this box takes."
            kept = ["Check the spelling, or put a rare unit in square brackets, as in 5 [yard]."]
        cause = cause.removeprefix(f"“{box.label}”").lstrip(",: ")
        if cause.startswith(("is ", "has ", "depends ", "lies ", "needs ", "says ")):
            cause = f"It {cause}"
        kept = [each.replace(f" under “{box.label}”", "") for each in kept]
        if not kept:
            example = hint.partition("e.g. ")[2]
            kept = [f"Type for example: {example}." if example else "Correct the marked box."]
        return " ".join([f"{box.label}: {cause}", *kept])

    def _without_its_name(self, cause: str) -> str:
        """Drops the keys from the start of the sentence, since the box's label replaces them."""
        keys = "|".join(re.escape(str(key)) for key in self.place)
        cause = _OF_A_MEMBER.sub("", cause)
        return (
            re.sub(rf"^(?:(?:{keys})(?:, |: | (?=is |has |needs |holds )))+", "", cause)
            if keys
            else cause
        )

    def _with_labels(self, sentence: str) -> str:
        """Replaces each key in the sentence by its box's label, but not within quotes."""

        def label(named: re.Match[str]) -> str:
            box = self._box_of_a_key(named)
            is_a_word = len(named[0]) == 1 or named.string[: named.start()].endswith(
                ("has ", "has a ")
            )
            return named[0] if box is None or is_a_word else f"“{box.label}”"

        sentence = _SETTING.sub(self._setting_in_words, sentence)
        untouched = iter(_UNTOUCHED.findall(sentence))
        worded = _UNTOUCHED.sub("\0", sentence)
        for phrase, words in _PHRASES.items():
            worded = worded.replace(phrase, words)
        worded = _NAMED_KEY.sub(label, worded)
        worded = re.sub(r"\b[Tt]he key (?=“)", "", worded)
        worded = re.sub(rf"\b({'|'.join(_VERBS)})(?: an?)?(?= “)", lambda m: _VERBS[m[1]], worded)
        return re.sub("\0", lambda _: next(untouched), worded)

    def _setting_in_words(self, setting: re.Match[str]) -> str:
        """Turns "Write key = value" into an instruction about the box."""
        lead = setting["lead"]
        is_an_example = lead.endswith(("as in", "as"))
        value = re.sub(r'^\{[^=]*= *| *\}$|^\[|\]$|"', "", setting["value"]) or "none"
        value = re.sub(r"\w+ = ", "", value)
        if (box := self._box_of_a_setting(setting)) is None:
            is_plain = is_an_example and setting["value"].startswith('"')
            return f", such as {value}" if is_plain else setting[0]
        options = {own: f"“{words}”" for words, own in getattr(box, "options", {}).items()}
        value = " or ".join(options.get(e, e) for e in filter(None, (value, setting["other"])))
        if is_an_example:
            unit = lead.removesuffix(", as") if lead.startswith(", in") else ""
            return f"{unit} under “{box.label}”, such as {value}"
        if lead == "that is":
            return f"type {value}"
        verb = "by setting" if lead == "with" else "Set" if lead[0].isupper() else "set"
        return f"{verb} “{box.label}” to {value}"


def _heads(place: Place) -> list[Place]:
    """Returns all beginnings of the place, from the whole of it to its first key."""
    return [place[:count] for count in range(len(place), 0, -1)]


def _sentences(message: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z])", message)
