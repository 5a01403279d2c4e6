"""One recovery as HTML: a self-contained report with its set-up, and a notebook's card."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np

from explorer.export.pages import account_table, element, figure, formula, page, table
from explorer.export.snippet import python_snippet
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula
from explorer.pipeline.plan import sought_fields
from explorer.pipeline.result import Result
from explorer.pipeline.settings import OPTIONS, format_option
from explorer.pipeline.synthetic.truth import parts_in_words
from explorer.plots import curves, fields, surveys
from explorer.plots.canvas import Canvas
from explorer.plots.equations import equation_of
from explorer.plots.set_up import SIDES, kind_of
from explorer.plots.spec import thinned
from explorer.plots.standard import result_plots, set_up_in
from explorer.plots.tables import alternative_table, constant_table, outlier_rows
from explorer.support.errors import InputError
from explorer.support.formatting import percent
from explorer.support.tables import headers_with_units
from explorer.survey.experiment import Experiment
from explorer.survey.readings import place_of
from explorer.survey.sources import Distributed
from explorer.survey.survey import SYMBOL_OF, Survey
from explorer.survey.units import Labels
from explorer.survey.unknowns import FIT, stored_amount
from explorer.survey.wells import OF_A_BODY, Well

_MOST_ROWS = 64
_MOST_READINGS = 300
_MOST_CORRELATED = 12
_COLOURS = {"good": "#009E73", "rough": "#E69F00", "unreliable": "#D55E00"}


def _text(amount: Any, name: str, labels: Labels) -> str:
    """An amount of the survey in words, with the unit of the quantity of that `name`."""
    stored = stored_amount(
        amount, lambda each: each.text if isinstance(each, Formula) else str(each)
    )
    if isinstance(stored, Mapping):
        return ", ".join(f"{key} {_text(each, '', labels)}" for key, each in stored.items())
    if not isinstance(amount, Field | float | int):
        return "fitted" if stored == FIT else str(stored)
    return labels.with_unit(f"{amount:.8g}" if isinstance(amount, float) else str(stored), name)


def medium_table(survey: Survey) -> str:
    """The table of the domain, the coefficients and all else that the experiments share."""
    labels = survey.labels
    domain = survey.domain
    ends = np.where(domain.is_open, [-np.inf, np.inf], np.transpose([domain.lower, domain.upper]))
    spans = " × ".join(f"[{low:.8g}, {high:.8g}]" for low, high in ends)
    shape = labels.with_unit(f"{type(domain).__name__}: {spans}", "x")
    rows = [("Domain", "without bounds" if domain.is_open.all() else shape)]
    for name, symbol in SYMBOL_OF.items():
        if name != "c" or not survey.steady:
            how = "sought: " if name in survey.unknown else "given: "
            amount = _text(getattr(survey, name), name, labels)
            rows.append((f"{labels.word(name)} {symbol}", how + amount))
    rows.append(("Ambient level", _text(survey.ambient, "ambient", labels)))
    further = {
        "Symmetry": survey.symmetry,
        "Anisotropy": survey.anisotropy and survey.anisotropy.stored(),
        "Memory": survey.memory and survey.memory.stored(),
        "Thickness": survey.thickness and survey.thickness.stored(),
        "Sensors' lag": survey.lag,
        "Sensors' offsets": survey.offsets and FIT,
        "Sensors' gains": survey.gains and FIT,
        "Baseline": survey.has_baseline and "subtracted",
    }
    rows += [(label, _text(each, "", labels)) for label, each in further.items() if each]
    return table(["The medium", ""], rows)


def _of_well(well: Well, labels: Labels) -> str:
    """A well in words: its place, its rate, when it runs, and how it is built."""
    said = {key: getattr(well, key) for key in ("rate", *OF_A_BODY)}
    parts = [f"at {labels.with_unit(place_of(well.at), 'x')}"]
    parts += [f"{key} {_text(each, key, labels)}" for key, each in said.items() if each is not None]
    for word, key in (("from", "start"), ("until", "stop")):
        if np.isfinite(time := float(getattr(well, key))):
            parts.append(f"{word} t = {_text(dict(well.switches).get(key, time), 't', labels)}")
    if well.wall and well.wall.size:
        parts.append(f"radius {_text(well.wall.size, 'x', labels)}")
    parts += [f"screen {place_of(well.screen)}"] if well.screen else []
    return "; ".join(parts)


def _what_was_done(survey: Survey, experiment: Experiment) -> Iterator[tuple[str, str]]:
    """The rows that describe an experiment's start, sides, source and wells."""
    labels = survey.labels
    if not experiment.steady:
        yield "Start", _text(experiment.initial, "initial", labels)
    for side, condition in experiment.conditions_on(survey.geometry).items():
        kind = kind_of(condition)
        amounts = (_text(each, kind, labels) for each in vars(condition).values())
        yield f"Side {side}", " ".join([SIDES.get(kind, [kind])[0], *amounts])
    if isinstance(source := experiment.sources.get("f"), Distributed):
        yield "Source f", _text(source.field, "f", labels)
    for number, well in enumerate(experiment.all_wells[:_MOST_ROWS], start=1):
        yield well.name or f"Well {number}", _of_well(well, labels)


def experiment_tables(survey: Survey, experiment: Experiment) -> list[str]:
    """The table of what was done in an experiment, and that of its sensors unless they are many."""
    labels = survey.labels
    readings = experiment.readings
    tables = [table(["What was done", ""], _what_was_done(survey, experiment))]
    if len(readings.points) > _MOST_ROWS:
        return tables
    wells = experiment.wells
    header = ["Sensor", labels.with_unit("Position", "x", "()"), "Readings"]
    header += [labels.with_unit("Distance from the nearest well", "x", "()")] * bool(len(wells))
    counts = np.bincount(readings.sensor)
    rows = []
    for number, point in enumerate(readings.points):
        wire = readings.wiring[number].terminals if readings.wiring else []
        place = " minus ".join(each.in_words for each in wire) or place_of(point)
        distances = [f"{np.linalg.norm(wells - point, axis=1).min():.5g}"] if len(wells) else []
        name = readings.names[number] if readings.names else number + 1
        rows.append([name, place, f"{counts[number]:,}", *distances])
    return [*tables, table(header, rows)]


def as_report(result: Result) -> bytes:
    """The report as one HTML file: equation, verdicts, set-up, readings, settings and a script."""
    canvas = Canvas(result.domain, pixels=240)
    parts = [
        element("p", f"Written on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC. The equation is"),
        formula(equation_of(result.observed)),
    ]
    parts += [element("p", f"{v.level.capitalize()}: {v.text}") for v in result.verdicts.values()]
    parts += [element("p", f"Warning: {each}") for each in result.warnings]
    parts += [element("p", each) for each in parts_in_words(result.by_region)]
    if result.constants:
        parts += [table(*constant_table(result)), *_correlations(result)]
    parts.append(figure(*result_plots(result, canvas)))
    history = [curves.objective_chart(result.history_rows)]
    errors = [
        (symbol, percent(getattr(result, f"error_{name}")), percent(result.constant_error(name)))
        for name, symbol in SYMBOL_OF.items()
        if result.problem is not None and result.problem.seeks(name)
    ]
    if errors:
        history.append(curves.error_chart(result.history_rows))
        parts.append(table(["Coefficient", "Relative L² error", "Of the best constant"], errors))
    parts += _of_pair(result, canvas) if result.survey is None else _of_survey(result, canvas)
    if result.plain_alternatives:
        parts.append(element("h2", "Other descriptions that were tried"))
        parts.append(table(*alternative_table(result)))
    if result.outliers:
        parts += [element("h2", "Readings set aside"), table(*outlier_rows(result.outliers, 5000))]
    parts += [
        element("h2", "The fit"),
        *(element("p", f"{e.name}: {e.iterations} iterations; {e.reason}.") for e in result.steps),
        figure(history, 2),
        table(["Setting", "Value"], _settings(result)),
        element("p", f"Chosen: {result.origins_in_words}."),
        element("h2", "To reproduce it"),
        element("p", f"Made by Coefficient Explorer {version('coefficient-explorer')}."),
    ]
    try:
        parts.append(element("pre", python_snippet(result)))
    except InputError as error:
        parts.append(element("p", str(error)))
    symbols = [SYMBOL_OF[name] for name in result.observed.unknown] or ["the constants"]
    sought = " and ".join(filter(None, [", ".join(symbols[:-1]), symbols[-1]]))
    return page(f"Recovery of {sought}: {result.observed.name}", parts)


def _settings(result: Result) -> Iterator[tuple[str, str]]:
    """The label and the value of each option that played a part."""
    idle = {*result.settings.method_used.ignores}
    idle |= {"outliers"} if result.problem else {"seed", "noise", "points"}
    if result.observed.steady or result.survey is not None:
        idle |= {"order", "tau"}
    idle |= set() if result.settings.inverse_crime else {"inverse_crime"}
    if not sought_fields(result.observed):
        idle |= {"penalty", "H"}
    for name, option in OPTIONS.items():
        value = result.parameters.get(name, getattr(result.settings, name))
        if value is not None and name not in idle:
            text = (
                f"{value:.3g}"
                if isinstance(value, float) and "alpha" in name
                else format_option(name, value)
            )
            rule = (result.settings.rules | result.settings.classical_rules).get(name)
            yield option.label, text + f", by the rule {rule}" * bool(rule)
    for name, value in {**result.settings.method_used.options, **result.settings.own}.items():
        yield name, str(value)


def _correlations(result: Result) -> list[str]:
    """The table of the constants' correlations, if there is a posterior and they are few."""
    has_a_posterior = result.converged and result.settings.method == "joint"
    if not (1 < len(result.constants) <= _MOST_CORRELATED and has_a_posterior):
        return []
    matrix = result.correlation.rename(index=SYMBOL_OF, columns=SYMBOL_OF)
    rows = ([name, *(f"{each:.2f}" for each in row)] for name, row in matrix.iterrows())
    return [table(["Correlations", *matrix.columns], rows)]


def _set_up(result: Result) -> list[str]:
    """The section on the medium and on each experiment. A table of sensors is not repeated."""
    survey = result.observed
    parts = [element("h2", "The set-up"), medium_table(survey)]
    for number, experiment in enumerate(survey.experiments):
        if len(survey.experiments) > 1:
            parts.append(element("h3", surveys.experiment_title(survey, number)))
        if 0 < number < surveys.MOST_EXPERIMENTS:  # the first is in the main figure
            parts.append(figure([set_up_in(result, number)], 1))
        done, *sensors = experiment_tables(survey, experiment)
        parts += [done, *(each for each in sensors if each not in parts)]
    return parts


def _of_pair(result: Result, canvas: Canvas) -> list[str]:
    """The sections that only the paper's pair has."""
    positivity = result.positivity
    points, read, fitted = result.last_frames()
    observations = zip(read, fitted, ("u1", "u2"), strict=True)
    fits = [plot for each in observations for plot in surveys.pair_fit_plots(points, *each, canvas)]
    parts = [element("h2", "The readings and their fit")]
    parts += [] if result.observed.steady else [element("p", "Each window's last frame is shown.")]
    parts.append(figure(fits, 3))
    if "D_std" in result.fields:
        parts += [element("h2", "Uncertainty"), figure(fields.uncertainty_plots(canvas, result), 3)]
    if plots := fields.positivity_plots(canvas, positivity, result.true_positivity):
        parts += [element("h2", "The positivity condition"), element("p", positivity.verdict)]
        parts.append(figure(plots, 2))
    parts.append(element("h2", "Observations and intermediate fields"))
    return [*parts, figure(*fields.intermediate_plots(canvas, result))]


def _of_survey(result: Result, canvas: Canvas) -> list[str]:
    """The sections that only a survey has."""
    survey, rows = result.observed, []
    with_unit = survey.labels.with_unit
    for number, each in enumerate(survey.experiments):
        fitted = result.recovery.fitted[number]
        residuals = (each.readings.values - fitted)[np.isfinite(fitted)]
        title = surveys.experiment_title(survey, number)
        times = "steady" if each.steady else with_unit(f"{each.start:.6g} to {each.end:.6g}", "t")
        count = f"{len(residuals):,} of {len(fitted):,}"
        rms = with_unit(f"{np.sqrt(np.mean(residuals**2)):.3g}", "residual")
        rows.append((title, times, len(each.readings.points), count, rms))
    return [
        *_set_up(result),
        *([element("h2", "How the files were read")] if survey.how_read else []),
        *(account_table(each) for each in survey.how_read),
        element("h2", "The experiments"),
        table(["", "Times", "Sensors", "Readings fitted", "RMS residual"], rows),
        figure(surveys.state_plots(result, canvas), min(len(rows), 3)),
        element("h2", "The readings and their fit"),
        figure(surveys.all_fit_charts(result), 4),
        *_readings_table(result),
    ]


def _readings_table(result: Result) -> list[str]:
    """Each reading beside its fit. Of many it lists some, and says so."""
    every = result.readings
    some = every.iloc[thinned(np.arange(len(every)), _MOST_READINGS)]
    if len(result.observed.experiments) == 1:
        some = some.drop(columns="experiment")

    def text(cell: Any) -> Any:
        return cell if not isinstance(cell, float) else "" if np.isnan(cell) else f"{cell:.8g}"

    parts = [table(headers_with_units(some), ([*map(text, row)] for row in some.to_numpy(object)))]
    if len(some) < len(every):
        parts.insert(0, element("p", f"These are {len(some)} of the {len(every):,} readings."))
    return parts


def as_card(result: Result) -> str:
    """A short summary for a notebook: the verdicts, the warnings and the standard figure."""
    method = result.settings.method_in_words
    parts = [element("b", f"{result.observed.name}, by the {method} method")]
    parts += [
        f'<div style="border-left:5px solid {_COLOURS[each.level]};padding:0 .6em;margin:.3em 0">'
        f"<b>{each.level.capitalize()}</b> {escape(each.text)}</div>"
        for each in result.verdicts.values()
    ]
    parts += [element("div", f"Warning: {each}") for each in result.warnings]
    parts.append(element("div", f"Chosen: {result.origins_in_words}."))
    picture = figure(*result_plots(result)).replace("<img", '<img style="max-width:100%"', 1)
    frame = "border:1px solid #8A929E;border-radius:6px;padding:.7em;max-width:52em"
    return f'<div style="{frame}">{"".join(parts)}{picture}</div>'
