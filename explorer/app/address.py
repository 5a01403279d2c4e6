"""The page's address as a view of the state: a link or a reload brings the same settings back."""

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
from explorer.app.links import edited, link_to, written_out
from explorer.app.origin import Origin, as_text, changed_options
from explorer.app.state import OPENING_EXAMPLE, SEEDS, USUAL_SEEDS, TabState
from explorer.app.teaching.challenge import TUNED, Attempt, make_challenge
from explorer.app.teaching.lessons import ANSWER, MERGED, Lesson
from explorer.fem.fields.base import AXES
from explorer.pipeline.examples import find_example
from explorer.pipeline.plan import Source, settings_for
from explorer.pipeline.problem import Problem
from explorer.pipeline.settings import OPTIONS, parse_option
from explorer.plots.canvas import Cut
from explorer.plots.topics import TOPICS
from explorer.support import limits
from explorer.support.errors import InputError

PAGES = ("problem", "survey", "data", "export", "learn", "examples")
_EXPERIMENTS = tuple(str(number + 1) for number in range(limits.EXPERIMENTS))
_READ_APART = ("lesson", "step", "challenge", "upload", "example", "problem", "edit")
_NO_LINK = (
    "A link cannot hold this problem, so this address opens it in this browser only. To pass it "
    "on, download its problem file under Your data, Export."
)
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
        self._unlinked: Source | None = None  # the last problem that no link could hold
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
        source = state.source
        is_unlinked = isinstance(source, Problem) and "upload" in dict(parse_qsl(query))
        if is_unlinked and source is not self._unlinked:
            self._unlinked = source
            state.notice = _NO_LINK
        elif not is_unlinked and state.notice == _NO_LINK:
            self._unlinked = None
            state.notice = ""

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
    values |= as_text(changed_options(state.source, state.settings))
    if state.challenge is not None:  # it brings its own
        values.pop("method", None)
    if state.experiment:
        values["experiment"] = str(state.experiment + 1)
    if state.view != _usual_view(state):
        values["view"] = state.view
    if state.domain.dimension == 3 and state.cut != Cut():
        values["slice"] = str(state.cut)
    if (attempt := state.attempt) is not None:
        handed_in = as_text({name: getattr(attempt.settings, name) for name in TUNED})
        values["score"] = ",".join([attempt.challenge.name, *handed_in.values()])
    if state.seeds != USUAL_SEEDS:
        values["seeds"] = str(state.seeds)
    values |= {f"{ANSWER}{key}": text for key, text in state.answers.items() if text}
    for name, lesson in (state.host.lessons | state.belongings.lessons).items():
        if lesson is state.lesson:
            values |= {"lesson": name, "step": str(state.lesson_step + 1)}
    values |= {key: on for key, (name, on, _) in _SWITCHES.items() if getattr(state, name)}
    return urlencode(values, safe="/,")


def _usual_view(state: TabState) -> str:
    return state.step.view if state.step else "recovery"


def _own_source(state: TabState) -> dict[str, str]:
    """Returns the keys that hold a problem, or else the name under which the source is kept."""
    source = state.source
    own = state.belongings
    link = link_to(source, own.root_of(source)) if isinstance(source, Problem) else {}
    names = (name for name, each in own.sources.items() if each is source)
    return link or {"upload": next(names, "0")}


def apply_query(state: TabState, query: Mapping[str, str]) -> None:
    """Brings the state to what an address describes.

    What it names of the visitor's own is first fetched from the browser, if the tab lacks it.
    """
    missing = [
        name for name in [query.get("upload")] if name and name not in state.belongings.sources
    ]
    lesson = query.get("lesson", "")
    missing += [lesson] * (lesson.startswith("own-") and lesson not in state.belongings.lessons)
    awaited = urlencode(query, safe="/,")

    def fetched(name: str, own: Own | None) -> None:
        if isinstance(own, Lesson):
            state.belongings.lessons[name] = own
        elif own is not None:
            state.belongings.sources[name] = own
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
    attempt = None
    shown: dict[str, Any] = {"experiment": 0, "cut": Cut(), "seeds": USUAL_SEEDS, "answers": {}}
    shown |= {name: False for name, *_ in _SWITCHES.values()}
    state.param.update(lesson=None, challenge=None)
    for key, text in query.items():
        try:
            if key in _SWITCHES:
                name, on, off = _SWITCHES[key]
                shown[name] = _one_of(key, text, (on, off)) == on
            elif key == "experiment":
                shown[key] = int(_one_of(key, text, _EXPERIMENTS)) - 1
            elif key == "seeds":
                shown[key] = int(_one_of(key, text, tuple(map(str, SEEDS))))
            elif key == "slice":
                shown["cut"] = _cut(text)
            elif key == "score":
                attempt = _attempt(text)
            elif key.startswith(ANSWER):
                shown["answers"][key.removeprefix(ANSWER)] = text
            elif key == "view":
                _one_of(key, text, (*PAGES, *TOPICS))
            elif key not in _READ_APART and not key.startswith("bokeh-"):
                options[key] = None if text == "" and key in OPTIONS else parse_option(key, text)
        except InputError as error:
            complaints.append(str(error))
    source: Source = OPENING_EXAMPLE
    try:
        source = _source(state, query)
    except InputError as error:
        complaints.append(str(error))
        if "upload" in query:  # its settings would not suit another source
            options = {}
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
        root_of = state.belongings.root_of
        is_edit = root_of(source) == root_of(state.source) and not state.is_dragging
        state.load(source, settings_for(source, {}).changed(**options), is_edit)
    if started and state.step:
        shown["answers"] = {**state.step.asked, **shown["answers"]}
    state.param.update(shown, attempt=None)
    if attempt is not None and not started:
        state.mark(attempt)
    state.view = query["view"] if query.get("view") in (*PAGES, *TOPICS) else _usual_view(state)
    if complaints:
        state.notice = f"Part of the address was ignored. {' '.join(complaints[:5])}"


def _source(state: TabState, query: Mapping[str, str]) -> Source:
    """Returns the source that an address names. One that this tab has had is the same again."""
    own = state.belongings
    if "upload" in query:
        if query["upload"] not in own.sources:
            raise InputError("It refers to a file that is not kept here. Upload it again.")
        return own.sources[query["upload"]]
    link = {key: query[key] for key in ("example", "edit", "problem") if key in query}
    if link.keys() & {"edit", "problem"}:
        for known in reversed([*own.sources.values(), *own.edits]):
            if isinstance(known, Problem) and link_to(known, own.root_of(known)) == link:
                return known
    if "problem" in link:
        return written_out(link["problem"])
    example = find_example(link.get("example", OPENING_EXAMPLE)).problem.name
    if "edit" not in link:
        return example
    problem = edited(example, link["edit"])
    own.note_edit(Origin(example, settings_for(example, {})), problem, settings_for(problem, {}))
    return problem


def _attempt(text: str) -> Attempt:
    """Reads what was handed in for a challenge: its name, and then α1, α2, h and H."""
    name, *values = text.split(",")
    if len(values) != len(TUNED):
        raise InputError("score is damaged or cut short. Copy the whole link.")
    options = {key: value or None for key, value in zip(TUNED, values, strict=True)}
    return Attempt.of(make_challenge(name), options)


def _start_teaching(state: TabState, query: Mapping[str, str], options: Mapping[str, Any]) -> bool:
    """Starts the challenge or the lesson that the address names, and says whether it names one."""
    if "challenge" in query:
        state.start_challenge(query["challenge"], options)
    elif "lesson" in query:
        lessons = state.host.lessons | state.belongings.lessons
        name = query["lesson"]
        name, before = (name, 0) if name in lessons else MERGED.get(name, (name, 0))
        lesson = lessons[_one_of("lesson", name, tuple(lessons))]
        steps = tuple(str(number + 1) for number in range(len(lesson.steps) - before))
        state.go_to_step(lesson, before + int(_one_of("step", query.get("step", "1"), steps)) - 1)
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
