"""A lesson as one HTML file, which needs neither a server nor a network.

Every combination of a step's sliders is computed beforehand. The page holds those plots as data,
and `static/homework.js` draws them and keeps the student's answers.
"""

import base64
import hashlib
import io
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import product
from math import prod
from typing import Any

import numpy as np

from explorer.app.kit import STATIC_FOLDER
from explorer.app.sources import MEANING, repertoire_of
from explorer.app.teaching.challenge import make_challenge
from explorer.app.teaching.checking import compute
from explorer.app.teaching.collecting import FORMAT
from explorer.app.teaching.lessons import ANSWER, Lesson, LessonStep, headline_for
from explorer.app.teaching.mathematics import as_html
from explorer.export.pages import element, formula, page
from explorer.pipeline.plan import make_plan
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.settings import OPTIONS, format_option
from explorer.plots import surveys
from explorer.plots.canvas import Canvas
from explorer.plots.fields import coefficient_plots
from explorer.plots.spec import INK, Chart, Plot, labelled, log_axes, thinned, with_the_crime_named
from explorer.plots.standard import measurement_plot, set_up_in
from explorer.plots.static import colours_of
from explorer.plots.topics import TOPICS
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.support.formatting import short
from explorer.support.typed import prefixing
from explorer.tikhonov.recovery import finish

_PIXELS, _PIXELS_OF_A_CHALLENGE = 96, 64
_MOST_STATES = 300  # of a step; beyond that its sliders move one at a time
_MOST_FRAMES = 16  # of a film
_SHADES = 127  # of a map; one more is transparent
_WEIGHTS = [float(f"{10**power:.1g}") for power in np.arange(-11, -2.9, 0.5)]  # of a challenge
_CHALLENGE = (
    "The truth is hidden, and is not in this page. Choose α1 and then α2, so that the residuals "
    "look like noise and D and σ look plausible. The positions of the two sliders go into your "
    "answers, and are scored against the best."
)
State = dict[str, Any]  # what a step shows at one position of its sliders


@dataclass(frozen=True)
class _Slider:
    name: str
    label: str
    values: Sequence[Any]
    texts: Sequence[str]
    start: int


class _Album:
    """The plots of a page as plain data, in which each array and picture stands only once."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    @property
    def entries(self) -> list[Any]:
        return [*map(json.loads, self._numbers)]

    def _entered(self, entry: Any) -> int:
        return self._numbers.setdefault(json.dumps(entry), len(self._numbers))

    def _array(self, values: Array) -> int:
        """Keeps as many digits as a plot can show."""
        values = np.asarray(values, float)
        known = values[np.isfinite(values)]
        level = np.abs(known).max() / np.ptp(known) if known.size and np.ptp(known) else 1
        digits = 4 + int(min(np.log10(level + 1), 8))
        return self._entered([float(f"{e:.{digits}g}") if np.isfinite(e) else None for e in values])

    def _picture(self, shares: Array, palette: str) -> int:
        from PIL import Image

        shades = np.nan_to_num(np.rint(shares.clip(0, 1) * (_SHADES - 1)), nan=_SHADES)
        picture = Image.fromarray(shades[::-1].astype(np.uint8))
        picture.putpalette([*colours_of(palette, _SHADES).ravel(), 0, 0, 0])
        picture.save(buffer := io.BytesIO(), "png", transparency=_SHADES, optimize=True)
        return self._entered(
            f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        )

    def add(self, plot: Plot) -> int:
        """Enters a plot, and returns its number."""
        series = [
            {
                "label": each.label,
                "style": each.style,
                "x": self._array(each.x),
                "y": self._array(each.y),
            }
            | {"colour": "#222" if each.colour == INK else each.colour}
            | ({} if each.top is None else {"top": self._array(each.top)})
            for each in plot.series
        ]
        entry: dict[str, Any] = {"title": plot.title, "series": series, "percent": plot.percent}
        entry |= {"note": "" if plot.takes and "click" in plot.note else plot.note}
        entry |= {"axes": [plot.x_label, plot.y_label], "logs": log_axes(plot)}
        if isinstance(plot, Chart):
            return self._entered(entry | {"leastSpan": float(plot.least_span)})
        scale: Callable[..., Any] = np.log if plot.log_colours else np.asarray
        low, high = scale(plot.limits)
        with np.errstate(all="ignore"):
            entry["image"] = self._picture((scale(plot.image) - low) / (high - low), plot.palette)
        if plot.palette != "pale":
            entry["bar"] = self._picture(np.linspace(0, 1, 64)[:, None], plot.palette)
        entry |= {"limits": [*map(float, plot.limits)], "logColours": plot.log_colours}
        entry |= {"extent": [*map(float, plot.extent)], "isSpatial": plot.spatial}
        return self._entered(entry)


def _data_plots(result: Result, canvas: Canvas) -> list[Plot]:
    """What was measured, without any fit."""
    if result.survey is None:
        return [measurement_plot(canvas, result, number) for number in (1, 2)]
    if surveys.is_film(result.observed, 0):
        readings = surveys.frame_plots(result, 0, canvas, 0)[0]
    else:
        readings = surveys.fit_charts(result, 0)[0]
    return [labelled(readings, result.observed.labels), set_up_in(result, 0)]


def _slider(step: LessonStep, name: str, result: Result) -> _Slider:
    """A slider that opens where the app does. If its values lack that one, it is put in."""
    values = [*step.sliders[name]]
    if name.startswith(ANSWER):
        key = name.removeprefix(ANSWER)
        first = step.asked.get(key, values[0])
        values = values if first in values else [first, *values]
        question = TOPICS[step.view].questions(result).get(key)
        return _Slider(
            name, question.label if question else key, values, values, values.index(first)
        )
    texts = [format_option(name, each) for each in values]
    first = getattr(step.settings, name)
    if first not in values:
        used = result.parameters.get(name, getattr(result.problem, name, first))
        is_number = isinstance(used, float) and all(isinstance(e, float) for e in values)
        text = format_option(name, float(f"{used:.2g}") if is_number and name not in "hH" else used)
        is_falling = is_number and values[0] > values[-1]
        place = sum((e > used) if is_falling else (e < used) for e in values) if is_number else 0
        if is_number and used in values:
            values[place] = first
        else:
            values.insert(place, first)
            texts.insert(place, f"{text}, at first" if used is not None else "at first")
    return _Slider(name, OPTIONS[name].label, values, texts, values.index(first))


def _positions(sliders: Sequence[_Slider]) -> Iterator[tuple[int, ...]]:
    """Yields all positions of the sliders, or if those are too many, of each slider alone."""
    if prod(len(each.values) for each in sliders) <= _MOST_STATES:
        yield from product(*(range(len(each.values)) for each in sliders))
        return
    start = [each.start for each in sliders]
    for k, each in enumerate(sliders):
        yield from ((*start[:k], at, *start[k + 1 :]) for at in range(len(each.values)))


def _key(position: Sequence[int]) -> str:
    return ",".join(map(str, position))


def _of_a_step(step: LessonStep, album: _Album) -> tuple[list[_Slider], dict[str, State]]:
    """Computes what a step shows, at each position of its sliders and of any film."""
    session = Session(warm=False)
    result, first = compute(session, step, {}, _PIXELS)
    if missing := step.missing_from(first):
        raise InputError(missing)
    canvas = Canvas(result.domain, pixels=_PIXELS)
    sliders = [_slider(step, name, result) for name in step.sliders]
    positions = [*_positions(sliders)]
    states: dict[str, State] = {}
    shots: list[int] = []
    if (film := first.film) is not None and not sliders:
        spread = np.geomspace(1, film.count, _MOST_FRAMES).round().astype(int) - 1
        shots = sorted({*thinned(spread, _MOST_FRAMES).tolist(), film.first})
        texts = [str(each + film.counts_from) for each in shots]
        sliders = [_Slider("film", film.label, shots, texts, shots.index(film.first))]
    for position in positions:
        changes = {each.name: each.values[at] for each, at in zip(sliders, position, strict=False)}
        try:
            result, frame = compute(session, step, changes, _PIXELS)
        except (InputError, SolverError) as error:
            states[_key(position)] = {
                "headline": "This fails.",
                "text": str(error),
                "plots": [],
                "data": [],
            }
            continue
        is_a_crime = result.settings.inverse_crime
        state: State = {"headline": headline_for(step.headline, result)(result, frame)}
        state["text"] = "" if result.converged else "The fit did not converge."
        data = with_the_crime_named(_data_plots(result, canvas), is_a_crime)
        frames = {position: frame}
        if shots and frame.film is not None:
            frames = {(k,): replace(frame, plots=frame.film.plots(e)) for k, e in enumerate(shots)}
        for place, each in frames.items():
            plots = with_the_crime_named(step.shown(each).plots, is_a_crime)
            states[_key(place)] = state | {
                "plots": [*map(album.add, plots)],
                "data": [*map(album.add, data)],
            }
    return sliders, states


def _of_a_challenge(name: str, album: _Album) -> tuple[list[_Slider], dict[str, State]]:
    """Solves a challenge's bare measurements for each pair of weights."""
    challenge = make_challenge(name)
    session = Session(warm=False)
    survey = make_plan(challenge.problem, challenge.start, session.store_for("")).data.survey
    canvas = Canvas(survey.domain, pixels=_PIXELS_OF_A_CHALLENGE)
    texts = [f"{each:g}" for each in _WEIGHTS]
    sliders = [
        _Slider(k, OPTIONS[k].label, _WEIGHTS, texts, _WEIGHTS.index(getattr(challenge.start, k)))
        for k in ("alpha1", "alpha2")
    ]
    states = {}
    for position in _positions(sliders):
        weights = {each.name: each.values[at] for each, at in zip(sliders, position, strict=True)}
        result = finish(
            session.run(survey, challenge.start.changed(noise=None, seed=None, **weights))
        )
        rows = [coefficient_plots(each, canvas, result.fields, None) for each in ("D", "sigma")]
        sizes = (short(np.sqrt(2 * each.iterates[-1].misfit), 3) for each in result.steps)
        states[_key(position)] = {
            "headline": "Residuals: {} in step one, {} in step two".format(*sizes),
            "text": "" if result.converged else "The fit did not converge.",
            "plots": [album.add(each) for row in rows for each in row],
            "data": [*map(album.add, _data_plots(result, canvas))],
        }
    return sliders, states


def _section(title: str, equation: str, text: str, sliders: Sequence[_Slider], end: str) -> str:
    """Returns the HTML of a step, with empty places for the script to draw in."""
    controls = "".join(
        f'<label class="slider"><span>{escape(each.label)}: <output></output></span>'
        f'<input type="range" max="{len(each.values) - 1}" value="{each.start}" '
        f'aria-label="{escape(each.label)}" autocomplete="off"></label>'
        for each in sliders
    )
    return (
        f"<section>{element('h2', title)}{equation}<p>{text}</p>"
        '<details class="data" open><summary>The data</summary><div class="plots"></div></details>'
        '<div><h3 aria-live="polite"></h3><p class="remark"></p><div class="plots result"></div>'
        f'<div class="sliders">{controls}</div></div>{end}</section>'
    )


def _question(number: int, step: LessonStep, has_solutions: bool) -> str:
    if not step.question:
        return ""
    box = f'<textarea data-step="{number}" rows="3" aria-label="Your answer {number}"></textarea>'
    solution = f"<details><summary>Answer</summary><p>{as_html(step.answer)}</p></details>"
    return f"<p><b>{as_html(step.question)}</b></p>{box}" + solution * bool(
        step.answer and has_solutions
    )


def homework_page(lesson: Lesson, has_solutions: bool = True, challenge: str = "") -> bytes:
    """Returns the lesson as one HTML file, which ends with that challenge or else the lesson's."""
    challenge = challenge or lesson.challenge
    album = _Album()
    computed = []
    sections = []
    equation = repertoire_of(lesson.steps[0].source).equation
    parts = [formula(equation), MEANING, "<noscript>The plots need JavaScript.</noscript>"]
    for number, step in enumerate(lesson.steps, start=1):
        with prefixing(f"Step {number}"):
            computed.append(_of_a_step(step, album))
        before, equation = equation, repertoire_of(step.source).equation
        changed = formula(equation) * (equation != before)
        end = _question(number, step, has_solutions)
        sections.append(
            _section(f"Step {number}", changed, as_html(step.text), computed[-1][0], end)
        )
    if challenge:
        computed.append(_of_a_challenge(challenge, album))
        sections.append(
            _section(f"Challenge {challenge}", "", escape(_CHALLENGE), computed[-1][0], "")
        )
    questions = [each.question for each in lesson.steps]
    data = {
        "format": FORMAT,
        "lesson": lesson.title,
        "page": hashlib.sha256(
            json.dumps([lesson.title, questions, challenge]).encode()
        ).hexdigest()[:12],
        "challenge": challenge,
        "steps": [
            {"sliders": [{"texts": e.texts, "start": e.start} for e in sliders], "states": states}
            for sliders, states in computed
        ],
        "album": album.entries,
    }
    hand_in = (
        '<section class="hand-in"><label>Your name <input id="student" autocomplete="name"></label>'
        '<button id="download">Download my answers</button>'
        '<p id="kept" role="status"></p></section>'
    )
    style, script = (
        (STATIC_FOLDER / f"homework.{e}").read_text(encoding="utf-8") for e in ("css", "js")
    )
    # A "<" in anyone's text must not end the script.
    stored = json.dumps(data, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    parts += [f"<style>{style}</style>", *sections, hand_in]
    return page(lesson.title, parts, f"const LESSON = {stored};\n{script}")
