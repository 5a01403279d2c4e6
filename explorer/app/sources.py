"""What the app offers for a source, and how it names a source and its settings."""

import re
from dataclasses import dataclass
from typing import Any

from explorer.pipeline.plan import (
    OF_THE_PAIR,
    SETTINGS_OF,
    Source,
    is_survey,
    problem_of,
    settings_for,
    sought_fields,
)
from explorer.pipeline.settings import OPTIONS, Settings, format_option
from explorer.plots.topics import TOPICS

_SYMBOLS = {"noise": "δ", "alpha1": "α1", "alpha2": "α2", "tau": "τ"}
_LONGEST_FILE_NAME = 120
BRUSH, HAND = "brush", "hand"  # the tools: one paints the truth, the other moves sensors
_TRANSPORT = r"\nabla\!\cdot\!(D\nabla u)"
STEADY = rf"-{_TRANSPORT} + \sigma u = f"
_IN_TIME = rf"\partial_t u - {_TRANSPORT} + \sigma u = f"
_WITH_CAPACITY = rf"c\,\partial_t u - {_TRANSPORT} + \sigma (u - u_a) = f"


@dataclass(frozen=True)
class Repertoire:
    """What the app shows and allows for one source, whatever the settings."""

    equation: str  # in LaTeX
    tools: list[str]
    idle_controls: set[str]  # those that would have no effect
    closed_topics: set[str]  # those that no choice of method makes apply
    has_a_set_up: bool  # which can be drawn before anything is fitted


def repertoire_of(source: Source) -> Repertoire:
    """Says what a source offers. Only here do the views tell a survey from the paper's pair."""
    problem = problem_of(source)
    subject = problem or source
    assert not isinstance(subject, str)
    idle = {"outliers"} if problem else {"noise", "seed", "exact", *OF_THE_PAIR}
    if subject.steady:
        idle |= {"T1", "T2", "window", "tau", "order"}
    if is_survey(source):
        fields = sought_fields(subject)
        equation = _WITH_CAPACITY
        closed = set()
        tools = [BRUSH] * bool({"D", "sigma"} & {*fields}) + [HAND]
        idle |= {*OF_THE_PAIR}
        idle |= {each for name, own in SETTINGS_OF.items() if name not in fields for each in own}
        if not fields:
            idle |= {"H", "penalty", "auto"}
        if "sigma" not in fields or not subject.domain.bounded:
            idle |= {"exact", "formula"}
        if not subject.domain.bounded:
            idle.add("D_boundary")
    else:
        equation = _IN_TIME
        closed = {name for name, each in TOPICS.items() if each.of_surveys}
        tools = [BRUSH]
    if problem is None or subject.domain.dimension == 3:
        tools = []
        idle.add("tools")
    has_a_set_up = problem is None and is_survey(source)
    return Repertoire(STEADY if subject.steady else equation, tools, idle, closed, has_a_set_up)


def changed_options(source: Source, settings: Settings) -> dict[str, str]:
    """Returns the settings that differ from the source's defaults, as text; empty if unset.

    The method is among them too if the others, left alone, would bring another.
    """
    defaults = settings_for(source, {})
    values: dict[str, Any] = {name: getattr(settings, name) for name in OPTIONS}
    changed = {name: value for name, value in values.items() if value != getattr(defaults, name)}
    if settings_for(source, changed).method != settings.method:
        changed = {"method": settings.method} | changed
    return {
        name: "" if value is None else format_option(name, value) for name, value in changed.items()
    }


def differences(source: Source, settings: Settings) -> str:
    """Lists the settings that differ from the defaults, as in "δ = 0.01, h = 1/16"."""
    changed = changed_options(source, settings).items()
    return ", ".join(f"{_SYMBOLS.get(name, name)} = {text or 'unset'}" for name, text in changed)


def caption(source: Source, settings: Settings) -> str:
    """Returns the line under a downloaded plot, which names its source and settings."""
    name = source if isinstance(source, str) else source.name[:40]
    return f"{name}: {differences(source, settings) or 'default settings'}"


def file_name(what: str, source: Source, settings: Settings, suffix: str) -> str:
    """Returns a safe name for a download, which tells its source and settings."""
    name = source if isinstance(source, str) else source.name[:30]
    options = (f"{key}={text}" for key, text in changed_options(source, settings).items())
    stem = re.sub(r"[^\w.,=+-]+", "-", "_".join([what, name, *options]).replace("=1/", "=1over"))
    return stem[:_LONGEST_FILE_NAME] + suffix
