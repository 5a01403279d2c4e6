"""The page's address as a view of the state: a link or a reload brings the same settings back."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from explorer import limits
from explorer.app.state import OPENING_EXAMPLE, State
from explorer.errors import InputError
from explorer.io.serial import problem_from_dict, problem_to_dict
from explorer.pipeline.plan import Source, settings_for
from explorer.settings import OPTIONS, format_option, parse_option
from explorer.synthetic.examples import find_example
from explorer.synthetic.problem import Problem
from explorer.topics import TOPICS

PAGES = ("problem", "survey", "data", "export", "learn", "functionals")
_LONGEST_PROBLEM = 3000  # characters; proxies refuse much longer addresses
_EXPERIMENTS = tuple(str(number + 1) for number in range(limits.EXPERIMENTS))
_SWITCHES = {"theme": ("dark", "dark", "light"), "type": ("large", "large", "normal")}


def query_of(state: State) -> str:
    """Only what differs from the defaults."""
    values: dict[str, str] = {}
    if state.challenge is not None:
        values["challenge"] = state.challenge.name
    elif isinstance(state.source, str):
        values |= {} if state.source == OPENING_EXAMPLE else {"example": state.source}
    else:
        values |= _own_source(state.source)
    defaults = settings_for(state.source, {})
    for name in OPTIONS:
        if (value := getattr(state.settings, name)) != getattr(defaults, name):
            values[name] = "" if value is None else format_option(name, value)
    if state.experiment and "upload" not in values:
        values["experiment"] = str(state.experiment + 1)
    if state.view != "recovery":
        values["view"] = state.view
    for name, lesson in state.host.lessons.items():
        if lesson is state.lesson:
            values |= {"lesson": name, "step": str(state.lesson_step + 1)}
    values |= {key: on for key, (name, on, _) in _SWITCHES.items() if getattr(state, name)}
    return urlencode(values, safe="/")


def _own_source(source: Source) -> dict[str, str]:
    fields = [getattr(source, name, None) for name in ("D", "sigma")]
    bulky = any(hasattr(getattr(each, "base", each), "values") for each in fields)
    if isinstance(source, Problem) and not bulky and not hasattr(source.domain, "cells"):
        text = json.dumps(problem_to_dict(source), separators=(",", ":"))
        if len(text) <= _LONGEST_PROBLEM:
            return {"problem": text}
    return {"upload": "1"}


def apply_query(state: State, query: Mapping[str, str]) -> None:
    """Applies every good value, and names each bad one in `state.notice`."""
    complaints: list[str] = []
    source: Source = OPENING_EXAMPLE
    options: dict[str, Any] = {}
    experiment = 0
    for key, text in query.items():
        try:
            if key == "example":
                source = find_example(text).problem.name
            elif key == "problem":
                source = _problem(text)
            elif key in _SWITCHES:
                name, on, off = _SWITCHES[key]
                setattr(state, name, _one_of(key, text, (on, off)) == on)
            elif key == "experiment":
                experiment = int(_one_of(key, text, _EXPERIMENTS)) - 1
            elif key == "view":
                _one_of(key, text, (*PAGES, *TOPICS))
            elif key not in ("lesson", "step", "challenge", "upload") and not key.startswith(
                "bokeh-"
            ):
                options[key] = None if text == "" and key in OPTIONS else parse_option(key, text)
        except InputError as error:
            complaints.append(str(error))
    if "upload" in query:
        options = {}
        complaints.append(
            "It refers to an uploaded file, which a link cannot carry. Upload it again."
        )
    try:
        started = _start_teaching(state, query, options)
    except InputError as error:
        complaints.append(str(error))
        started = False
    if not started or (state.lesson and (options or "example" in query or "problem" in query)):
        state.load(source, settings_for(source, {}).changed(**options))
    state.experiment = experiment
    if query.get("view") in (*PAGES, *TOPICS):
        state.view = query["view"]
    if complaints:
        state.notice = f"Part of the address was ignored. {' '.join(complaints[:5])}"


def _start_teaching(state: State, query: Mapping[str, str], options: Mapping[str, Any]) -> bool:
    if "challenge" in query:
        state.start_challenge(query["challenge"], options)
    elif "lesson" in query:
        lesson = state.host.lessons[_one_of("lesson", query["lesson"], tuple(state.host.lessons))]
        steps = tuple(str(number + 1) for number in range(len(lesson.steps)))
        state.go_to_step(lesson, int(_one_of("step", query.get("step", "1"), steps)) - 1)
    return "challenge" in query or "lesson" in query


def _one_of(key: str, text: str, choices: tuple[str, ...]) -> str:
    if text not in choices:
        listed = ", ".join(choices[:8]) + ", …" * (len(choices) > 8)
        raise InputError(f"{key} is {text[:40]!r}. Give one of {listed}.")
    return text


def _problem(text: str) -> Problem:
    try:
        stored = json.loads(text) if len(text) <= _LONGEST_PROBLEM else None
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict):
        raise InputError("problem is damaged or cut short. Copy the whole link.")
    return problem_from_dict(stored)
