"""Topics that put questions to a joint fit's posterior: profiles, draws and predictions."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.pipeline.plan import sought_fields
from explorer.pipeline.result import Result
from explorer.pipeline.studies.models import compared
from explorer.plots import posterior
from explorer.plots.set_up import SetUp, set_up_of, set_up_plot
from explorer.plots.spec import CYCLE, Plot, Series, labelled, thinned
from explorer.plots.surveys import experiment_title, state_plot
from explorer.plots.tables import alternative_rows, alternative_table
from explorer.plots.topics.asking import typed_experiment, typed_places, typed_times
from explorer.plots.topics.base import Context, Frame, Frames, Knob, Question, TextBox, Topic
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.support.formatting import short
from explorer.support.tables import headers_with_units, rows_as_csv
from explorer.support.typed import prefixing
from explorer.survey.experiment import Experiment
from explorer.survey.probes import never_run
from explorer.survey.readings import Flow, Readings
from explorer.survey.survey import SYMBOL_OF, Survey
from explorer.survey.wells import Well
from explorer.tikhonov.recovery import silently

if TYPE_CHECKING:
    import pandas as pd


_MOST_PROFILES = 5
_MOST_CORRELATED = 12
_DRAWS = 400
_MOST_ROWS = 12
_UNTIL = Knob("Stretch time by", (1, 10), 1)


def _csv(table: "pd.DataFrame") -> bytes:
    return rows_as_csv(table.set_axis(headers_with_units(table), axis=1).to_dict("records"))


def _shown(table: "pd.DataFrame") -> list[list[str]]:
    """The header and the first rows of a table, as text."""

    def text(cell: Any) -> str:
        return cell if isinstance(cell, str) else "" if np.isnan(cell) else short(cell, 4)

    header = [SYMBOL_OF.get(name, name) for name in headers_with_units(table)]
    return [header, *([*map(text, row)] for row in table.head(_MOST_ROWS).to_numpy())]


def needs_a_posterior(result: Result) -> str | None:
    """The obstacle to a topic that needs a joint fit's posterior, if there is one."""
    if result.settings.method != "joint":
        return "This needs the joint fit."
    return None if result.converged else "The fit did not converge, so it has no posterior."


def _needs_constants(result: Result) -> str | None:
    return needs_a_posterior(result) if result.constants else "No constant is fitted here."


def _constants(context: Context) -> Frames:
    """The correlations of the constants, and then the profile of each in turn."""
    result = context.result
    correlation = result.correlation
    first = correlation.iloc[:_MOST_CORRELATED, :_MOST_CORRELATED]
    plots: list[Plot] = [posterior.correlation_map(first)] if len(first) > 1 else []
    table = _csv(correlation.reset_index(names="constant"))
    names = list(result.constants)[:_MOST_PROFILES]
    for count, name in enumerate(names, start=1):
        chart = posterior.profile_chart(name, result.profile(name))
        plots.append(labelled(chart, result.observed.labels))
        yield Frame([*plots], 2 if len(names) < 4 else 3, done=count / len(names), table=table)


def _draws(context: Context) -> Frames:
    """Draws of each field and clouds of the constants, from the posterior."""
    import pandas as pd

    result = context.result
    draws = result.sample(_DRAWS if result.constants else 12)
    yield None
    fields = sought_fields(result.observed)
    plots = [p for k in fields for p in posterior.field_draws(k, draws, result, context.canvas)]
    plots += posterior.constant_draws(draws, result, 4 if fields else 6)
    plots = [labelled(each, result.observed.labels) for each in plots]
    table = _csv(pd.DataFrame([each.constants for each in draws])) if result.constants else b""
    yield Frame(plots, 4 if fields else min(max(len(plots), 2), 3), table=table)


def _own_places(readings: Readings, wells: Collection[Well]) -> list[Any]:
    """The places of three sensors. One in a well or a body goes by its name, if that is there."""
    names = {each.name for each in wells if each.name}
    some = thinned(np.arange(len(readings.points)), 3)
    ends = [readings.wiring[k].at if readings.wiring else None for k in some]
    bodies = [each.through if isinstance(each, Flow) else each and each.body for each in ends]
    pairs = zip(bodies, readings.points[some].tolist(), strict=True)
    return [body if body in names else point for body, point in pairs]


def _what_to_predict(result: Result) -> dict[str, Question]:
    place = ", ".join("xyz"[: result.domain.dimension])
    with_unit = partial(result.observed.labels.with_unit, brackets="()")
    questions: dict[str, Question] = {
        "places": TextBox(with_unit("Places", "x"), f"{place}; {place}. Or click the set-up"),
        "times": TextBox(with_unit("Times", "t"), "0:10:101. Default: as measured"),
        "experiment": TextBox("Experiment", "As shown. Or 1, or initial = 0, f = 2, boundary = 0"),
    }
    in_time = result.survey is not None and not result.survey.steady
    return questions | ({"until": _UNTIL} if in_time else {})


def _stretched(experiment: Experiment, factor: float) -> Array | None:
    """Times over a record that is so many times as long. None stands for those of the readings."""
    if factor == 1 or experiment.steady:
        return None
    start = experiment.start
    return np.linspace(start, start + factor * (experiment.end - start), 300)


def _asked_at(set_up: SetUp, table: "pd.DataFrame") -> Plot:
    """The set-up, with the places in the colours of their curves."""
    plot = set_up_plot(set_up)
    places = table[[axis for axis in "xy" if axis in table]].drop_duplicates().to_numpy()
    marks = (
        Series("", place[:1], place[1:] if len(place) > 1 else np.zeros(1), "rings", colour)
        for place, colour in zip(places, CYCLE, strict=False)
    )
    sketch = (replace(each, label="") for each in plot.series)
    return replace(plot, series=(*sketch, *marks), takes="taps", note="click a place")


def _prediction(context: Context) -> Frames:
    """The predicted u with its band: as a chart in time, or place by place for a few times."""
    result = context.result
    answers = context.answers
    domain = result.domain
    values = {name: result.constants[name].value for name in result.observed.parameters}
    survey = result.approximation.survey.at(values)
    asked = typed_experiment(answers.get("experiment", ""), survey, context.experiment)
    times = typed_times(answers.get("times", ""), survey)
    if isinstance(asked, int):
        sensors = survey.experiments[asked - 1].readings
        drawn = replace(survey, experiments=(survey.experiments[asked - 1],))
        name = experiment_title(survey, asked - 1) * (len(survey.experiments) > 1)
        if times is None:
            times = _stretched(drawn.experiments[0], _UNTIL.read(answers.get("until")))
    else:
        sensors = survey.experiments[context.experiment].readings
        with prefixing("Experiment"):
            drawn = never_run(result.approximation.survey, asked, times, values)
        name = "the new experiment"
    wells = drawn.experiments[0].all_wells
    typed = answers.get("places", "").strip()
    places = typed_places(typed, survey, wells) or _own_places(sensors, wells)
    table = result.predict(places, times, asked)
    said = [f"This is u in {name}."] * bool(name)
    if result.observed.steady and times is not None:
        said.append("Steady readings say nothing of c, so the survey's is taken.")

    def clicked(plot: Plot, *place: float) -> dict[str, str]:
        digits = 2 - int(np.floor(np.log10(domain.extent)))
        own = ", ".join(f"{round(each, digits):.12g}" for each in place[: domain.dimension])
        return {"places": "; ".join([*filter(None, typed.split("; ")), own][-len(CYCLE) :])}

    is_in_time = table["t"].nunique() > 2
    chart = posterior.prediction_chart(table) if is_in_time else posterior.interval_chart(table)
    plots: list[Plot] = [replace(chart, note=name)]
    if result.survey and domain.dimension < 3:
        set_up = set_up_of(drawn, 0)
        if not isinstance(asked, int):  # it has no sensors
            set_up = replace(set_up, sensors=set_up.sensors[:0], names=())
        plots.append(_asked_at(set_up, table))
    plots = [labelled(each, result.observed.labels) for each in plots]
    if result.survey and isinstance(asked, int) and drawn.steady:
        plots.append(state_plot(result, context.canvas, asked - 1))
    yield Frame(
        plots,
        sum(each.width for each in plots),
        " ".join(said),
        table=_csv(table),
        rows=() if is_in_time else _shown(table.dropna(axis=1)),
        on_click=clicked if any(each.takes for each in plots) else None,
    )


def _description(survey: Survey) -> str:
    """Names what a survey seeks, which tells it from other descriptions of the same readings."""
    sought = [f"{SYMBOL_OF[name]} {kind}" for name, kind in survey.unknown.items()]
    sought += [f"memory ({survey.memory.kind})"] if survey.memory else []
    return ", ".join(
        [*sought, *survey.varied, *(k for k in ("offsets", "gains") if getattr(survey, k))]
    )


def _models(context: Context) -> Frames:
    """Weighs this fit against the earlier ones of the same readings, by their evidence."""
    result = context.result
    fits = {f"now: {_description(result.observed)}": result}
    for number, source in enumerate(context.earlier, start=1):
        if not isinstance(source, Survey) or source.reading_count != result.observed.reading_count:
            continue
        with suppress(InputError, SolverError):  # it is of other readings, or has no evidence
            other = yield from silently(context.session.run(source, result.settings))
            compared([result, other])
            fits[f"{number}: {_description(source)}"] = other
    table = compared(fits).reset_index(names="description")
    text = "Change the survey under Your data and fit it again. Both are then listed here."
    yield Frame([], 2, "" if len(fits) > 1 else text, table=_csv(table), rows=_shown(table))


def _suspects(context: Context) -> Frames:
    """The table of other descriptions of the survey, once the verdicts have tried them all."""
    result = context.result
    yield from result.judging()
    header, rows = alternative_table(result)
    table = rows_as_csv(alternative_rows(result))
    yield Frame([], 2, table=table, rows=[header, *rows[:_MOST_ROWS]])


def _needs_a_survey(result: Result) -> str | None:
    return needs_a_posterior(result) if result.survey else "This is about a survey's joint fit."


# A topic about a joint fit, with the obstacle and the example that most of them have.
joint_topic = partial(Topic, obstacle=needs_a_posterior, example="heated-rod", method="joint")

TOPICS = {
    "constants": joint_topic(
        "Correlations and profiles",
        "A profile holds one constant, and fits all others again. The values under the dashed line "
        "form its 95 % interval. A correlation near ±1 means that two can make up for each other.",
        _constants,
        obstacle=_needs_constants,
        of_surveys=True,
        inside=12,
    ),
    "draws": joint_topic(
        "Draws from the posterior",
        "Each of these media explains the readings about as well as the fit does.",
        _draws,
        example="aquifer",
        inside=13,
    ),
    "prediction": joint_topic(
        "Predict",
        "u at other places and times, or in an experiment that was never run. The bands hold if "
        "the set-up is as described.",
        _prediction,
        questions=_what_to_predict,
        inside=15,
    ),
    "suspects": joint_topic(
        "What would fit better?",
        "The usual suspects, the likeliest first, with what each would make of the constants. A "
        "log Bayes factor over 3 is strong evidence, and one near 0 is none.",
        _suspects,
        obstacle=_needs_a_survey,
        of_surveys=True,
        inside=16,
    ),
    "models": joint_topic(
        "Which description fits best?",
        "Fits of the same readings, weighed by their evidence, which charges for each unknown.",
        _models,
        inside=17,
    ),
}
