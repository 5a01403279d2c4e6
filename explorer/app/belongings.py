"""What a visitor has brought to one tab, and the edits that led from one problem to the next."""

import secrets
from dataclasses import dataclass

from explorer.app.keeping import Keeper
from explorer.app.origin import Origin
from explorer.app.teaching.lessons import Lesson
from explorer.pipeline.plan import Source
from explorer.pipeline.problem import Problem
from explorer.pipeline.settings import Settings
from explorer.survey.survey import Survey

_MOST_OWN = 20
_MOST_EDITS = 50


@dataclass(frozen=True)
class Edit:
    """How an edited problem came about."""

    before: Origin
    settings: Settings  # just after it
    root: Source  # from which the first edit began


class Belongings:
    """A visitor's sources and lessons, by the names that an address gives them.

    It also knows what each edited problem was before. That serves Undo, and makes all edits of one
    source share what its topics were asked.
    """

    def __init__(self, keeper: Keeper) -> None:
        self._keeper = keeper
        self.sources: dict[str, Problem | Survey] = {}
        self.lessons: dict[str, Lesson] = {}
        self.edits: dict[Source, Edit] = {}
        self.answers: dict[Source, dict[str, str]] = {}  # of the sources that are not open, by root

    def adopt(self, source: Source) -> None:
        """Gives a source a name, unless it has one, and has the browser keep it."""
        if isinstance(source, str) or source in self.sources.values():
            return
        own = self.sources | {(name := secrets.token_hex(4)): source}
        self._keeper.keep(name, source)
        latest = {each.name: name for name, each in own.items()}.values()
        # Earlier versions are there for Back, and go first.
        spare = sorted(own, key=lambda name: name in latest)[:-_MOST_OWN]
        self.sources = {name: each for name, each in own.items() if name not in spare}
        for name in spare:
            self.answers.pop(own[name], None)

    def adopt_lesson(self, lesson: Lesson) -> None:
        """Gives a dropped lesson a name, and has the browser keep it."""
        self.lessons[name := f"own-{secrets.token_hex(4)}"] = lesson
        self._keeper.keep(name, lesson)

    def root_of(self, source: Source) -> Source:
        """Returns the source from which edits led to this one, or else this one."""
        return self.edits[source].root if source in self.edits else source

    def note_edit(self, before: Origin, problem: Problem, settings: Settings) -> None:
        """Notes that an edit has led from `before` to that problem and these settings."""
        self.edits[problem] = Edit(before, settings, self.root_of(before.source))
        if len(self.edits) > _MOST_EDITS:
            del self.edits[next(iter(self.edits))]

    def undone(self, problem: Source, settings: Settings) -> tuple[Source, Settings]:
        """Returns what an edited problem was before. Settings that were changed since then stay."""
        edit = self.edits[problem]
        after = vars(edit.settings)
        since = {name: value for name, value in vars(settings).items() if value != after.get(name)}
        return edit.before.source, edit.before.settings.changed(**since)
