"""Topics that set the readings beside a model: a well test's, one tuned by hand, or a draw."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from math import gcd
from weakref import WeakKeyDictionary

import numpy as np

from explorer.pipeline.plan import sought_fields
from explorer.pipeline.questions import Draw, trial_at, trial_with
from explorer.pipeline.result import Result
from explorer.plots import posterior
from explorer.plots.spec import ORANGE, Chart, Map, Plot, Series, Ticks, log_ticks
from explorer.plots.standard import measurement_plot
from explorer.plots.surveys import (
    MOST_EXPERIMENTS,
    drawdown_chart,
    fit_charts,
    glance_plots,
    is_a_well_test,
    marked,
)
from explorer.plots.topics.base import Choice, Context, Film, Frame, Frames, Knob, Offer, Question
from explorer.plots.topics.posterior import joint_topic, needs_a_posterior
from explorer.support.arrays import Array
from explorer.support.formatting import short

_HAND = "hand-"  # begins the key of a constant's knob
_PAIR = "valley"
_MOST_KNOBS = 6
_CELLS = 21  # of the map, each way
_FIRST_STRIDE = 4
_DRAWS = 20
# For each result, the last map and what it was of. A slider along its axes leaves it as it is.
_MAPS = WeakKeyDictionary[Result, tuple[object, Array]]()


def _well_tests(result: Result) -> list[int]:
    return [k for k, each in enumerate(result.observed.experiments) if is_a_well_test(each)]


def _needs_a_well_test(result: Result) -> str | None:
    return None if _well_tests(result) else "This needs a well, read over time."


def _facts(chart: Chart) -> dict[str, float]:
    """The first slope of the first sensor's fitted drawdown, and the values of its derivative."""
    times, change = chart.series[1].x, chart.series[1].y
    derivative = chart.series[3].y
    slopes = np.diff(np.log(change)) / np.diff(np.log(times))
    return {
        "first_slope": float(slopes[np.isfinite(slopes)][0]),
        "last_derivative": float(np.nan_to_num(derivative[-1])),
        "largest_derivative": float(np.nanmax(derivative)),
        "deepest_dip": float(np.nanmin(derivative[len(derivative) // 4 :], initial=np.inf)),
    }


def _drawdown(context: Context) -> Frames:
    """The diagnostic plot of each well test."""
    result = context.result
    charts = [drawdown_chart(result, k) for k in _well_tests(result)[:MOST_EXPERIMENTS]]
    has_a_curve = charts[0].series and np.isfinite(charts[0].series[1].y).sum() > 2
    facts = _facts(charts[0]) if has_a_curve else {}
    yield Frame(charts, 2 if len(charts) == 1 else 4, facts=facts)


def _knobs(result: Result) -> dict[str, Knob]:
    """A slider for each constant.

    They start well off the fit, and their ends do not give it away.
    """
    knobs = {}
    for number, (name, each) in enumerate([*result.constants.items()][:_MOST_KNOBS]):
        label = result.observed.labels.with_unit(result.observed.label_of(name), name, "()")
        way = (-1) ** number
        if each.interval[0] >= 0 and each.value > 0:
            decade = 10.0 ** round(np.log10(each.value))
            start = float(f"{each.value * 2.5**way:.1g}")
            knobs[name] = Knob(label, (decade / 30, decade * 30), start, is_logarithmic=True)
        else:
            reach = float(f"{max(abs(each.value), 10 * each.std):.1g}") or 1.0
            middle = round(each.value / reach) * reach
            low = 0.0 if each.interval[0] == 0 else middle - 2 * reach
            knobs[name] = Knob(label, (low, middle + 2 * reach), max(middle + way * reach, low))
    return knobs


def _questions(result: Result) -> dict[str, Question]:
    """A slider for each constant, and the choice of the two that the map is over."""
    knobs = _knobs(result)
    pairs = {
        f"{result.observed.label_of(a)} and {result.observed.label_of(b)}": f"{a},{b}"
        for a, b in combinations(knobs, 2)
    }
    questions: dict[str, Question] = {_HAND + name: each for name, each in knobs.items()}
    return questions | ({_PAIR: Choice("Map over", pairs)} if len(pairs) > 1 else {})


def _answers(values: Mapping[str, float]) -> dict[str, str]:
    return {_HAND + name: f"{value:.5g}" for name, value in values.items()}


def _ticks(knob: Knob) -> Ticks:
    values = log_ticks(*knob.ends) if knob.is_logarithmic else np.linspace(*knob.ends, 5).tolist()
    return tuple((knob.share_of(each), f"{each:.3g}") for each in values)


def _valley(knobs: list[Knob], image: Array, now: list[float]) -> Map:
    """The misfit over two constants, with a ring at the values that are set `now`."""
    x, y = (np.array([knob.share_of(each)]) for knob, each in zip(knobs, now, strict=True))
    known = image[image > 0]
    least, largest = np.quantile(known, [0, 0.9]).tolist() if known.size else (1.0, 1.0)
    return Map(
        "Misfit",
        image,
        (0, 1, 0, 1),
        (least, max(largest, 1.5 * least)),
        "magma",
        knobs[0].label,
        knobs[1].label,
        (Series("yours", x, y, "rings", ORANGE),),
        spatial=False,
        log_colours=True,
        ticks=(_ticks(knobs[0]), _ticks(knobs[1])),
        width=2,
        takes="taps",
    )


def _coarse_to_fine() -> list[tuple[int, int]]:
    """The map's cells, in an order that shows its valleys long before the last is known."""
    cells = product(range(_CELLS), range(_CELLS))
    return sorted(cells, key=lambda cell: -gcd(*cell, _FIRST_STRIDE))


def _filled(image: Array) -> Array:
    """The image in which each cell that is still unknown takes the nearest known value."""
    from scipy.ndimage import distance_transform_edt

    is_unknown = np.isnan(image)
    if is_unknown.all():
        return image.copy()
    return image[tuple(distance_transform_edt(is_unknown, return_indices=True)[1])]


def _by_hand(context: Context) -> Frames:
    """The readings under the model with the sliders' constants, and a map of the misfit."""
    result = context.result
    fit = result.approximation
    knobs = _knobs(result)
    values = {name: knob.read(context.answers.get(_HAND + name)) for name, knob in knobs.items()}
    trial = trial_with(fit, values)
    chart, residuals = fit_charts(result, context.experiment, 2, trial.fitted, "your model")
    misfits = (
        result.observed.labels.with_unit(short(e.rms, 3), "residual") for e in (trial, result)
    )
    best = _answers({name: result.constants[name].value for name in knobs})
    frame = Frame(
        [chart, residuals],
        4,
        "Your misfit (RMS) is {}. The least is {}.".format(*misfits),
        facts={"misfit": trial.rms},
        offers={0: Offer("Let the fit take over", lambda: best)},
    )
    names = context.answers.get(_PAIR, "").split(",")
    names = names if len({*names} & knobs.keys()) == len(names) == 2 else [*knobs][:2]
    if len(names) < 2:
        yield frame
        return

    def values_at(place: Iterable[float]) -> dict[str, float]:
        return {name: knobs[name].value_at(at) for name, at in zip(names, place, strict=True)}

    def clicked(plot: Plot, *place: float) -> dict[str, str]:
        return _answers(values_at(place))

    def with_map(image: Array, done: float) -> Frame:
        valley = _valley([knobs[k] for k in names], _filled(image), [values[k] for k in names])
        return replace(frame, plots=[chart, valley], done=done, on_click=clicked)

    key = names, {name: value for name, value in values.items() if name not in names}
    if _MAPS.get(result, [None])[0] != key:
        _MAPS[result] = key, np.full((_CELLS, _CELLS), np.nan, np.float32)
    image = _MAPS[result][1]
    for number, (row, column) in enumerate(_coarse_to_fine()):
        if np.isnan(image[row, column]):
            yield with_map(image, number / image.size)
            own = values_at((np.array([column, row]) + 0.5) / _CELLS)
            image[row, column] = np.nan_to_num(trial_with(fit, values | own).rms, nan=1e30)
    yield with_map(image, 1)


def _needs_constants_alone(result: Result) -> str | None:
    if result.survey is None or sought_fields(result.survey) or not result.constants:
        return "This needs a survey in which only constants are sought."
    return needs_a_posterior(result)


def _what_else(context: Context) -> Frames:
    """A film of draws from the posterior, each beside the readings that it would give."""
    result = context.result
    canvas = context.canvas
    fit = result.approximation
    parameters = fit.state.parameters
    vectors = fit.draws(_DRAWS, 0, {k: result.fields[f"{k}_std"] for k in parameters.fields})
    draws = [Draw(fit.survey, parameters, each) for each in vectors]
    trials = []
    for vector in vectors:
        trials.append(trial_at(fit, vector))
        yield None
    names = [name for name in result.observed.unknown if name not in result.constants]
    clouds = [] if names else posterior.constant_draws(result.sample(300), result, 1)

    @cache
    def plots(number: int) -> list[Plot]:
        shown = [posterior.one_draw(name, draws, number, result, canvas) for name in names]
        shown += [posterior.with_a_draw(each, draws[number]) for each in clouds]
        trial = trials[number]
        note = f"misfit {short(trial.rms, 3)}; the fit's is {short(fit.state.residuals.rms, 3)}"
        if result.survey is None:
            readings = measurement_plot(canvas, result, 2)
        else:
            shown = [marked(each, result.survey) for each in shown]
            readings = fit_charts(result, context.experiment, 2, trial.fitted, "this draw")[0]
        return [replace(each, width=1) for each in (*shown, replace(readings, note=note))]

    yield Frame(plots(0), len(plots(0)), film=Film("Draw", _DRAWS, plots, 0, counts_from=1))


def _experiments(context: Context) -> Frames:
    yield Frame(glance_plots(context.result), 4)


TOPICS = {
    "drawdown": joint_topic(
        "Drawdown on logarithmic axes",
        "Crosses are the derivative by ln t. It levels off at rate/4πT, where T is D on the plane, "
        "and D times the thickness in r and z. A slope of one at the start is the well's storage, "
        "a dip a second store, a late fall leakage or a river, and a doubling a barrier.",
        _drawdown,
        obstacle=_needs_a_well_test,
        example="unconfined-aquifer",
        of_surveys=True,
        inside=10,
    ),
    "by-hand": joint_topic(
        "Fit by hand",
        "Move the sliders, or click the map, until the curves meet the readings. Along a dark "
        "valley, one constant makes up for the other.",
        _by_hand,
        obstacle=_needs_constants_alone,
        of_surveys=True,
        questions=_questions,
        inside=11,
    ),
    "what-else": joint_topic(
        "What else would fit?",
        "Draws from the posterior. What they all share, the readings have decided. They come from "
        "a linear approximation, so where the uncertainty is large they fit less well.",
        _what_else,
        example="few-boreholes",
        inside=14,
    ),
    "experiments": joint_topic(
        "All experiments",
        "The readings of each, with the fit.",
        _experiments,
        obstacle=lambda result: None if result.survey else "This is about a survey.",
        example="aquifer",
        of_surveys=True,
        inside=9,
    ),
}
