"""The page's address as a view of the state: a link or a reload brings the same settings back."""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any
from urllib.parse import parse_qsl, urlencode

import panel as pn
from bokeh.models import CustomJS, Spacer
from param.parameterized import batch_call_watchers

from explorer.app.keeping import Own
from explorer.app.kit import Kit
from explorer.app.sources import changed_options
from explorer.app.state import OPENING_EXAMPLE, SEEDS, USUAL_SEEDS, TabState
from explorer.app.teaching.lessons import Lesson
from explorer.fem.fields.base import AXES
from explorer.pipeline.examples import find_example
from explorer.pipeline.plan import Source, settings_for
from explorer.pipeline.problem import Problem, problem_from_dict, problem_to_dict
from explorer.pipeline.settings import OPTIONS, parse_option
from explorer.plots.canvas import Cut
from explorer.plots.topics import TOPICS
from explorer.support import limits
from explorer.support.errors import InputError

PAGES = ("problem", "survey", "data", "export", "learn", "examples")
_LONGEST_PROBLEM = 3000  # characters; proxies refuse much longer addresses
_EXPERIMENTS = tuple(str(number + 1) for number in range(limits.EXPERIMENTS))
_ANSWER = "ask-"
_READ_APART = ("lesson", "step", "challenge", "upload")
_SWITCHES = {"theme": ("dark", "dark", "light"), "type": ("large", "large", "normal")}


# One gesture is one step of the history, however it pauses. So are changes in quick succession.
_WRITE = """
const search = cb_obj.tags[0] && "?" + cb_obj.tags[0], now = performance.now();
if (search == location.search) return;
const gesture = window.gesture ?? {};
const goesOn = gesture.wrote && now - (gesture.end ?? now) < 2000;
const isNew = cb_obj.tags[1] && !goesOn && now - (window.lastWritten ?? 0) > 600;
history[isNew ? "pushState" : "replaceState"](null, "", location.pathname + search);
window.lastWritten = now;
gesture.wrote = window.gesture && (gesture.wrote || !gesture.end);
"""
_LISTEN = """
window.onpopstate = () => {
  window.lastWritten = 0;
  window.gesture = null;
  back.tags = [location.search.slice(1), performance.now()];
};
addEventListener("pointerdown", () => window.gesture = {}, true);
addEventListener("keydown", () => window.gesture = null, true);
for (const end of ["pointerup", "pointercancel"]) {
  addEventListener(end, () => window.gesture && (window.gesture.end = performance.now()), true);
}
"""


class Address:
    """Keeps the address up to date, and lets Back and Forward undo and redo."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._is_going_back = False
        self._was_waiting = False
        self._model, back = (Spacer(width=0, height=0, visible=False) for _ in range(2))
        self._model.js_on_change("tags", CustomJS(args={"back": back}, code=_WRITE))
        pn.state.curdoc.js_on_event("document_ready", CustomJS(args={"back": back}, code=_LISTEN))
        back.on_change("tags", lambda attr, old, new: kit.act(partial(self._go_to, new)))
        self.pane = pn.pane.Bokeh(self._model, margin=0)

    def write(self) -> None:
        """Puts the state in the address bar, mostly as a new step of the browser's history."""
        state = self._state
        if state.is_dragging:  # its problems are coarse previews
            return
        if (query := query_of(state)) != (self._model.tags or [None])[0]:
            self._model.tags = [query, not (self._is_going_back or self._was_waiting)]
        self._was_waiting = bool(state.awaited)

    def _go_to(self, tags: list[Any]) -> None:
        self._is_going_back = True
        try:
            with batch_call_watchers(self._state):
                apply_query(self._state, dict(parse_qsl(str(tags[0]), keep_blank_values=True)))
        finally:
            self._is_going_back = False


def query_of(state: TabState) -> str:
    """Returns the query that describes the state, with only what differs from the defaults."""
    if state.awaited:
        return state.awaited
    values: dict[str, str] = {}
    if state.challenge is not None:
        values["challenge"] = state.challenge.name
    elif isinstance(state.source, str):
        values |= {} if state.source == OPENING_EXAMPLE else {"example": state.source}
    elif not (state.step and state.step.source is state.source):
        values |= _own_source(state)
    values |= changed_options(state.source, state.settings)
    if state.challenge is not None:  # it brings its own
        values.pop("method", None)
    if state.experiment:
        values["experiment"] = str(state.experiment + 1)
    if state.view != _usual_view(state):
        values["view"] = state.view
    if state.domain.dimension == 3 and state.cut != Cut():
        values["slice"] = f"{AXES[state.cut.axis]},{state.cut.position:g}"
    if state.seeds != USUAL_SEEDS:
        values["seeds"] = str(state.seeds)
    values |= {f"{_ANSWER}{key}": text for key, text in state.answers.items() if text}
    for name, lesson in (state.host.lessons | state.own_lessons).items():
        if lesson is state.lesson:
            values |= {"lesson": name, "step": str(state.lesson_step + 1)}
    values |= {key: on for key, (name, on, _) in _SWITCHES.items() if getattr(state, name)}
    return urlencode(values, safe="/,")


def _usual_view(state: TabState) -> str:
    return state.step.view if state.step else "recovery"


def _own_source(state: TabState) -> dict[str, str]:
    """Returns a small problem written out in full, and else the name under which it is kept."""
    source = state.source
    fields = [getattr(source, name, None) for name in ("D", "sigma")]
    bulky = any(hasattr(getattr(each, "base", each), "values") for each in fields)
    if isinstance(source, Problem) and not bulky and not hasattr(source.domain, "cells"):
        text = json.dumps(problem_to_dict(source), separators=(",", ":"))
        if len(text) <= _LONGEST_PROBLEM:
            return {"problem": text}
    return {"upload": next((name for name, each in state.own.items() if each is source), "0")}


def apply_query(state: TabState, query: Mapping[str, str]) -> None:
    """Brings the state to what an address describes.

    What it names of the visitor's own is first fetched from the browser, if the tab lacks it.
    """
    missing = [name for name in [query.get("upload")] if name and name not in state.own]
    lesson = query.get("lesson", "")
    missing += [lesson] * (lesson.startswith("own-") and lesson not in state.own_lessons)
    awaited = urlencode(query, safe="/,")

    def fetched(name: str, own: Own | None) -> None:
        if isinstance(own, Lesson):
            state.own_lessons[name] = own
        elif own is not None:
            state.own = state.own | {name: own}
        if state.awaited != awaited:  # the visitor has gone on
            return
        if missing:
            state.keeper.fetch(name := missing.pop()[:40], partial(fetched, name))
            return
        with batch_call_watchers(state):
            _apply(state, query)

    if missing:
        state.await_data(awaited)
        fetched("", None)
    else:
        _apply(state, query)


def _apply(state: TabState, query: Mapping[str, str]) -> None:
    """Applies every good value, and names each bad one in `state.notice`."""
    complaints: list[str] = []
    options: dict[str, Any] = {}
    upload = query.get("upload")
    brought = state.own.get(upload)
    source: Source = brought or OPENING_EXAMPLE
    shown: dict[str, Any] = {"experiment": 0, "cut": Cut(), "seeds": USUAL_SEEDS, "answers": {}}
    state.param.update(lesson=None, challenge=None, **{k: False for k, *_ in _SWITCHES.values()})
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
                shown[key] = int(_one_of(key, text, _EXPERIMENTS)) - 1
            elif key == "seeds":
                shown[key] = int(_one_of(key, text, tuple(map(str, SEEDS))))
            elif key == "slice":
                shown["cut"] = _cut(text)
            elif key.startswith(_ANSWER):
                shown["answers"][key.removeprefix(_ANSWER)] = text
            elif key == "view":
                _one_of(key, text, (*PAGES, *TOPICS))
            elif key not in _READ_APART and not key.startswith("bokeh-"):
                options[key] = None if text == "" and key in OPTIONS else parse_option(key, text)
        except InputError as error:
            complaints.append(str(error))
    if upload is not None and brought is None:
        options = {}
        complaints.append("It refers to a file that is not kept here. Upload it again.")
    try:
        started = _start_teaching(state, query, options)
    except InputError as error:
        complaints.append(str(error))
        started = False
    is_named = bool(query.keys() & {"example", "problem", "upload"})
    if started and state.step and not is_named and not isinstance(state.step.source, str):
        source = state.step.source
    if not started or (state.lesson and (options or is_named)):
        options["method"] = settings_for(source, options).method
        state.load(source, settings_for(source, {}).changed(**options))
    state.param.update(shown)
    state.view = query["view"] if query.get("view") in (*PAGES, *TOPICS) else _usual_view(state)
    if complaints:
        state.notice = f"Part of the address was ignored. {' '.join(complaints[:5])}"


def _start_teaching(state: TabState, query: Mapping[str, str], options: Mapping[str, Any]) -> bool:
    """Starts the challenge or the lesson that the address names, and says whether it names one."""
    if "challenge" in query:
        state.start_challenge(query["challenge"], options)
    elif "lesson" in query:
        lessons = state.host.lessons | state.own_lessons
        lesson = lessons[_one_of("lesson", query["lesson"], tuple(lessons))]
        steps = tuple(str(number + 1) for number in range(len(lesson.steps)))
        state.go_to_step(lesson, int(_one_of("step", query.get("step", "1"), steps)) - 1)
    return "challenge" in query or "lesson" in query


def _one_of(key: str, text: str, choices: tuple[str, ...]) -> str:
    """Returns the text if it is one of the choices, and else refuses it."""
    if text not in choices:
        listed = ", ".join(choices[:8]) + ", …" * (len(choices) > 8)
        raise InputError(f"{key} is {text[:40]!r}. Give one of {listed}.")
    return text


def _cut(text: str) -> Cut:
    """Reads the plane on which a 3-D field is drawn, as in z,0.5."""
    if not (found := re.fullmatch(r"([xyz]),(0|1|0\.\d{1,9})", text)):
        raise InputError(f"slice is {text[:40]!r}. Give an axis and a fraction, such as z,0.5.")
    return Cut(AXES.index(found[1]), float(found[2]))


def _problem(text: str) -> Problem:
    """Reads a problem that is written out in an address."""
    try:
        stored = json.loads(text) if len(text) <= _LONGEST_PROBLEM else None
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict):
        raise InputError("problem is damaged or cut short. Copy the whole link.")
    return problem_from_dict(stored)
