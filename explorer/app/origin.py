"""What a picture, a table or a download was made from, and how it is named after that."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from explorer.pipeline.plan import Source, settings_for
from explorer.pipeline.settings import Settings, format_option

_SYMBOLS = {"noise": "δ", "alpha1": "α1", "alpha2": "α2", "tau": "τ"}
_LONGEST_FILE_NAME = 120


@dataclass(frozen=True)
class Origin:
    """The source and the settings that made something, and for a topic also its questions.

    All that the app shows or sends carries one. Its caption and its file's name come from here, and
    `TabState.is_stale` holds it against the controls.
    """

    source: Source
    settings: Settings
    topic: str = ""
    asked: tuple[tuple[str, str], ...] = ()  # a topic's answers, the seeds, the slice and the like
    basis: Hashable = None  # all that a topic's frames depend on, where not on every setting
    about: str = ""  # what a topic computed, if that is not the source
    is_unfinished: bool = False  # an iterate of a solve under way

    def agrees_with(self, other: "Origin") -> bool:
        """Whether both would give the same picture."""
        ours, theirs = (
            (each.source, each.topic, each.asked, each.basis if each.topic else each.settings)
            for each in (self, other)
        )
        return ours == theirs

    @property
    def is_a_crime(self) -> bool:
        return bool(self.settings.inverse_crime and not self.about)

    @property
    def name(self) -> str:
        return self.about or (
            self.source if isinstance(self.source, str) else self.source.name[:40]
        )

    @property
    def facts(self) -> dict[str, str]:
        """The settings that differ from the defaults, with four digits, and what was asked."""
        if self.about:
            return {}
        changed = changed_options(self.source, self.settings)
        rounded = {
            name: format_option(name, float(f"{value:.4g}"))
            for name, value in changed.items()
            if isinstance(value, float) and name not in ("h", "H")
        }
        return as_text(changed) | rounded | dict(self.asked)

    @property
    def differences(self) -> str:
        """Lists the facts, as in "δ = 0.01, h = 1/16"."""
        facts = self.facts.items()
        return ", ".join(f"{_SYMBOLS.get(name, name)} = {text or 'unset'}" for name, text in facts)

    @property
    def caption(self) -> str:
        """The line under a plot that leaves the page."""
        line = self.about or f"{self.name}: {self.differences or 'default settings'}"
        return line + ", unfinished" * self.is_unfinished

    def file_name(self, suffix: str) -> str:
        """Returns a safe name for a download."""
        facts = (f"{key}={text}" for key, text in self.facts.items())
        words = "_".join([self.topic or "recovery", self.name, *facts])
        stem = re.sub(r"[^\w.,=+-]+", "-", words.replace("=1/", "=1over"))
        return stem[:_LONGEST_FILE_NAME] + suffix


def changed_options(source: Source, settings: Settings) -> dict[str, Any]:
    """Returns the settings that differ from the source's defaults.

    The method is among them too if the others, left alone, would bring another.
    """
    defaults = vars(settings_for(source, {}))
    changed = {name: value for name, value in vars(settings).items() if value != defaults.get(name)}
    if settings_for(source, changed).method != settings.method:
        return {"method": settings.method} | changed
    return changed


def as_text(options: dict[str, Any]) -> dict[str, str]:
    """Writes settings so that they read back exactly. One that is unset becomes empty text."""
    return {
        name: "" if value is None else format_option(name, value) for name, value in options.items()
    }
