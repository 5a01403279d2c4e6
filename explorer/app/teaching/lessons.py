"""Lesson files: steps that set the controls, explain, ask, and claim what the numbers will show."""

import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from explorer.app.teaching.challenge import make_challenge
from explorer.app.teaching.mathematics import as_html, as_words
from explorer.pipeline.plan import Source, settings_for
from explorer.pipeline.problem import problem_from_dict
from explorer.pipeline.result import Result
from explorer.pipeline.settings import OPTIONS, Settings, parse_option
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import Frame
from explorer.readers.text import plain_utf8
from explorer.support.errors import InputError, check_keys
from explorer.support.files import PathLike, Upload, read_file
from explorer.support.formatting import percent, plus_minus, short
from explorer.support.typed import as_list, checked_table, checked_text, prefixing
from explorer.survey.survey import SYMBOL_OF

Headline = Callable[[Result, Frame], str]
# 2 adds plots, controls and headline; 3 the setting step_two; 4 several sliders, and a claim's at;
# 5 formulas, a challenge, in_the_app and asked.
VERSION = 5
BUILT_IN = Path(__file__).parent / "lesson_files"
TRACKS = {
    "Ill-posedness and regularisation": (
        *("division", "spectrum", "regularisation", "resolution", "choosing", "mesh"),
    ),
    "The paper": (
        *("elimination", "positivity", "sigma", "methods", "time", "subdomain", "photoacoustics"),
    ),
    "Real experiments": ("rod", "pumping", "aquifer", "design"),
}
# Names and numbers that lead into another lesson, with the steps that come before theirs.
MERGED = {"snapshots": ("time", 3), "boundary": ("subdomain", 2)}
_MERGED_NUMBERS = {"12": "snapshots", "14": "boundary"}
ANSWER = "ask-"  # before the key of a topic's question, where it stands among settings
_MOST_STEPS, _MOST_SLIDER_VALUES = 40, 15
_STEP_KEYS = (
    "text",
    "question",
    "answer",
    "example",
    "problem",
    "view",
    "settings",
    "slider",
    "claims",
    "plots",
    "controls",
    "headline",
    "in_the_app",
    "asked",
)
CONTROLS = (*OPTIONS, "follow", "auto", "exact", "choice")


def _errors(*names: str, flat: bool = False) -> Headline:
    """Returns a headline with these coefficients' errors, and if `flat` that of the best
    constant.
    """

    def write(result: Result, _: Frame) -> str:
        errors = {SYMBOL_OF[name]: getattr(result, f"error_{name}") for name in names}
        parts = [f"Error in {symbol}: {percent(error)}" for symbol, error in errors.items()]
        if flat:
            parts.append(f"a constant's: {percent(result.constant_error(names[0]))}")
        return " · ".join(parts)

    return write


def _fact(label: str, *keys: str, form: Callable[[float], str] = percent) -> Headline:
    """Returns a headline that fills the label with these facts of the frame, once they are
    known.
    """

    def write(_: Result, frame: Frame) -> str:
        return label.format(*(form(frame.facts[k]) if k in frame.facts else "…" for k in keys))

    return write


def _constants(result: Result, _: Frame) -> str:
    found = {symbol: result.constants.get(name) for name, symbol in SYMBOL_OF.items()}
    return " · ".join(
        f"{symbol} = {plus_minus(each.value, each.std)}" for symbol, each in found.items() if each
    )


def _positivity(result: Result, frame: Frame) -> str:
    outcome = {True: "holds", False: "fails", None: "does not apply"}[result.positivity.holds]
    return f"Positivity {outcome} · {_errors('D')(result, frame)}"


def _parts(result: Result, frame: Frame) -> str:
    """Writes the error of D inside and outside the observed region."""
    said = [
        f"{part} {percent(each.get('error_D'))} (uncertainty {percent(each.get('uncertainty_D'))})"
        for part, each in result.by_region.items()
        if each
    ]
    return f"Error in D: {', '.join(said)}" if said else _errors("D")(result, frame)


def _uncertainty(result: Result, frame: Frame) -> str:
    """Writes the uncertainty of D, before and after any added sensors, and its error."""
    known = (frame.facts.get(f"uncertainty_{key}") for key in ("before_D", "D"))
    change = " → ".join(percent(each) for each in known if each is not None)
    return f"Uncertainty of D: {change or '…'} · {_errors('D')(result, frame)}"


_WHOLE, _TWO_DIGITS = "{:.0f}".format, partial(short, digits=2)
HEADLINES: dict[str, Headline] = {
    "error_D": _errors("D"),
    "error_sigma": _errors("sigma", flat=True),
    "errors": _errors("D", "sigma"),
    "constants": _constants,
    "rms": lambda result, _: f"RMS residual: {short(result.rms, 2)}",
    "positivity": _positivity,
    "division_error": _fact("Median error of D by division: {}", "division_error"),
    "least_error_D": _fact(
        "Error in D: {} at best, {} at the end", "least_error_D", "last_error_D"
    ),
    "rate_D": _fact("Fitted rate of the error in D: {}", "rate_D", form="{:.2f}".format),
    "twin_gap": _fact("Largest difference in u: {}", "twin_gap", form=lambda gap: short(gap, 1)),
    "region": _parts,
    "uncertainty": _uncertainty,
    "step_two": _fact(
        "Error in σ: {} from ζ, {} from the flattest state",
        "error_sigma_difference",
        "error_sigma_state",
    ),
    "effect": _fact(
        "It moves the data by {} times the noise", "effect_over_noise", form=_TWO_DIGITS
    ),
    "above_noise": _fact("Coefficients well above the noise: {}", "above_noise", form=_WHOLE),
    "kept": _fact("Filter factors over ½: {} of D, {} of σ", "kept_D", "kept_sigma", form=_WHOLE),
    "blur": _fact("Width of the blur: {}", "blur_width", form=_TWO_DIGITS),
    "bias": _fact("Bias {} · scatter {}", "bias", "scatter"),
    "rules": _fact(
        "Best {} · automatic {} · discrepancy {} · GCV {} · corner {}",
        *(f"error_{rule}" for rule in ("best", "auto", "discrepancy", "gcv", "l_curve")),
    ),
    "methods": _fact(
        "Error in D: two-step {}, coupled {}, joint {}",
        *(f"error_D_{method}" for method in ("two_step", "coupled", "joint")),
    ),
}


def headline_for(name: str, result: Result) -> Headline:
    """Returns the headline of that name, or for no name the one that suits the result."""
    return HEADLINES[name or ("constants" if "D" in result.constants else "errors")]


@dataclass(frozen=True)
class Claim:
    """A statement about a step's numbers, which `lesson NAME` checks.

    `quantity` lies above or below a number, or that multiple of the quantity `times` in the step
    `in_step`. `at` changes the settings under which it is taken, as a student would.
    """

    quantity: str
    above: float | None = None
    below: float | None = None
    times: str | None = None
    in_step: int | None = None
    at: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class LessonStep:
    """One screen of a lesson: its words, what it solves, and which plots and controls it shows."""

    text: str
    question: str
    answer: str
    source: Source
    settings: Settings
    view: str
    sliders: Mapping[str, tuple[Any, ...]]  # the values of each option, for the offline page
    claims: tuple[Claim, ...]
    plots: tuple[str, ...] | None  # how their titles begin; None for all of the view's
    controls: tuple[str, ...] | None
    headline: str  # a quantity, or empty
    in_the_app: str  # what only the app can follow, such as a click
    asked: Mapping[str, str]  # the first answers to its view's questions

    def missing_from(self, frame: Frame) -> str:
        """Names a plot that the step asks for and its view lacks, if there is one."""
        titles = [each.title for each in frame.plots]
        for name in self.plots or ():
            if frame.done == 1 and not any(each.startswith(name) for each in titles):
                return f"There is no plot {name[:40]!r}. Use {'; '.join(titles)}."
        return ""

    def shown(self, frame: Frame) -> Frame:
        """Returns the frame with only this step's plots, which a lesson file names by their
        titles.
        """
        numbers = [
            number
            for name in self.plots or ()
            for number in [k for k, p in enumerate(frame.plots) if p.title.startswith(name)][:1]
        ]
        if not numbers:
            return frame
        plots = [replace(frame.plots[k], width=1) for k in numbers]
        picks = {new: frame.picks[k] for new, k in enumerate(numbers) if k in frame.picks}
        offered = [frame.offers[k] for k in numbers if k in frame.offers]
        offers = dict(enumerate(offered[:1])) or frame.offers
        return replace(frame, plots=plots, columns=min(len(plots), 3), picks=picks, offers=offers)


@dataclass(frozen=True, eq=False)
class Lesson:
    """A lesson file, read and checked."""

    title: str
    steps: tuple[LessonStep, ...]
    content: bytes  # the file itself, for copying
    challenge: str = ""  # with which it ends


@cache
def _files() -> dict[str, Path]:
    """Returns the built-in lessons' files by their names."""
    return {path.stem.partition("-")[2]: path for path in BUILT_IN.glob("*.toml")}


def number_of(name: str) -> str:
    """Returns a built-in lesson's number, which stays the same in every release."""
    return _files()[name].stem.partition("-")[0]


@cache
def built_in_lessons() -> dict[str, Lesson]:
    """Returns the lessons that come with the package by their names, track by track."""
    return {name: _read(read_file(_files()[name])) for own in TRACKS.values() for name in own}


def find_lesson(name: str) -> Lesson:
    """Returns the built-in lesson with that name or number, or else reads that file."""
    lessons = built_in_lessons()
    named = (_MERGED_NUMBERS | {number_of(each): each for each in lessons}).get(name, name)
    if lesson := lessons.get(MERGED[named][0] if named in MERGED else named):
        return lesson
    if not name.lower().endswith(".toml"):
        raise InputError(
            f"There is no lesson {name!r}. Give a .toml file, or one of {', '.join(lessons)}."
        )
    return load_lesson(name)


def load_lesson(file: PathLike | Upload) -> Lesson:
    """Reads a lesson file. An error names the file and the step."""
    upload = read_file(file)
    lesson = _read(upload)
    for number, step in enumerate(lesson.steps, start=1):
        with prefixing(f"{upload.name}, step {number}"):
            for text in (step.text, step.in_the_app, step.question, step.answer):
                as_html(text)
    return lesson


def _read(upload: Upload) -> Lesson:
    """Reads a lesson without typesetting its formulas, which takes a while."""
    place = upload.name
    try:
        stored = tomllib.loads(plain_utf8(upload).decode())
        check_keys(stored, ("version", "title", "challenge", "step"))
        if stored.get("version", VERSION) not in range(1, VERSION + 1):
            raise InputError(
                f"It has version {stored['version']!r}, and this program reads up to {VERSION}."
            )
        tables = stored.get("step")
        if not isinstance(tables, list) or not 1 <= len(tables) <= _MOST_STEPS:
            raise InputError(f"A lesson needs 1 to {_MOST_STEPS} tables [[step]].")
        title = _text(stored, "title") or Path(upload.name).stem
        if challenge := _text(stored, "challenge"):
            make_challenge(challenge)
        words = as_words if stored.get("version", VERSION) < 5 else str
        steps = list[LessonStep]()
        for number, table in enumerate(tables, start=1):
            place = f"{upload.name}, step {number}"
            source = steps[-1].source if steps else None
            steps.append(_step(_table(table, "step", _STEP_KEYS), source, number, words))
        return Lesson(title, tuple(steps), upload.content, challenge)
    except (InputError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{place}: {error}") from error


def _text(table: Mapping[str, Any], key: str) -> str:
    """Returns the text at that key, on one line."""
    return " ".join(checked_text(table.get(key, ""), key).split())


def _names(table: Mapping[str, Any], key: str) -> tuple[str, ...] | None:
    names = table.get(key)
    if names is not None and not (isinstance(names, list) and all(type(n) is str for n in names)):
        raise InputError(f'{key} is not a list of names. Write it as ["one", "another"].')
    return None if names is None else tuple(names)


def _table(value: Any, name: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    return checked_table(value, name, "{ key = value }", keys)


def _step(
    table: Mapping[str, Any], source: Source | None, number: int, words: Callable[[str], str]
) -> LessonStep:
    """Reads one [[step]]. Unless it names its own, it keeps the `source` of the step before."""
    if "problem" in table:
        source = problem_from_dict(_table(table["problem"], "problem"))
    source = _text(table, "example") or source
    if source is None:
        raise InputError("The first step needs an example or a problem.")
    view = _text(table, "view") or "recovery"
    if view not in TOPICS:
        raise InputError(f"There is no view {view!r}. Use one of {', '.join(TOPICS)}.")
    sliders = {}
    for name, values in _table(table.get("slider", {}), "slider").items():
        if not isinstance(values, list) or not 2 <= len(values) <= _MOST_SLIDER_VALUES:
            raise InputError(f"A slider is a setting with 2 to {_MOST_SLIDER_VALUES} values.")
        sliders[name] = tuple(_value(name, value) for value in values)

    controls = _names(table, "controls")
    for name in (name for name in controls or () if name not in CONTROLS):
        raise InputError(f"There is no control {name[:40]!r}. Use one of {', '.join(CONTROLS)}.")
    if (headline := _text(table, "headline")) and headline not in HEADLINES:
        raise InputError(f"There is no headline {headline[:40]!r}. Use {', '.join(HEADLINES)}.")
    return LessonStep(
        words(_text(table, "text")),
        words(_text(table, "question")),
        words(_text(table, "answer")),
        source,
        settings_for(source, dict(_table(table.get("settings", {}), "settings"))),
        view,
        sliders,
        tuple(_claim(each, number) for each in as_list(table.get("claims", []))),
        _names(table, "plots"),
        controls,
        headline,
        _text(table, "in_the_app"),
        {key: str(text) for key, text in _table(table.get("asked", {}), "asked").items()},
    )


def _value(name: str, value: Any) -> Any:
    """Reads the value of a setting, or the answer to a question of the view."""
    return str(value) if name.startswith(ANSWER) else parse_option(name, value)


def _claim(value: Any, number: int) -> Claim:
    """Reads one claim of the step with that number."""
    table = _table(value, "A claim", ("quantity", "above", "below", "times", "in_step", "at"))
    bounds = [table[key] for key in ("above", "below") if key in table]
    are_numbers = all(isinstance(each, int | float) for each in bounds)
    if not (_text(table, "quantity") and bounds and are_numbers):
        raise InputError("A claim needs a quantity, and a number for above or below.")
    if table.get("in_step", number) not in range(1, number + 1):
        raise InputError(f"in_step must be a step from 1 to {number}.")
    _text(table, "times")
    at = {k: _value(k, each) for k, each in _table(table.get("at", {}), "at").items()}
    return Claim(**{**table, "at": at})
