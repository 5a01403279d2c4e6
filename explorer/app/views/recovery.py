"""The first screen: the truth, the measurements, the recovery, and how it went."""

from dataclasses import replace
from html import escape

import numpy as np

from explorer.app.grid import Grid
from explorer.app.kit import Kit, heading, mark_stale, paragraph
from explorer.app.state import Partial, State
from explorer.app.tour import STOPS
from explorer.app.views.base import View
from explorer.app.views.bumps import Handles
from explorer.io.export.constants import constant_table
from explorer.io.export.pages import table
from explorer.model.survey import SYMBOL_OF, Survey
from explorer.pipeline.plan import sought_fields
from explorer.pipeline.result import Result
from explorer.plots import surveys
from explorer.plots.canvas import Canvas
from explorer.plots.overview import overview
from explorer.plots.regions import with_region
from explorer.plots.spec import Plot, blanked
from explorer.support.formatting import percent, short

Tile = tuple[str, str, str]  # a label, a value and a remark

# Of the columns' widths. Maps lose a fixed border, so truth and recovery come out equally large.
_SHARES = {True: (292, 222, 331, 233), False: (260, 331, 260, 227)}
_PHONE_ORDER = (0, 4, 1, 6, 2, 5, 3, 7)  # puts truth and recovery side by side


class RecoveryView(View):
    watched = (
        "result",
        "current",
        "keeps_up",
        "partial",
        "experiment",
        "cut",
        "dark",
        "large",
        "tour",
    )

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        self._handles = Handles(state, kit, state.drag, may_add=False)
        self._grid = Grid(state, kit, decorate=self._handles.attach)
        self._words, self._scores = kit.div("ce-card ce-words"), kit.html("", "ce-fit")
        self._drawn: object = None
        self._experiments = kit.watch(
            kit.select("Readings", {"": 0}, False, hidden=True),
            lambda number: state.param.update(experiment=number),
        )
        self._chooser = kit.row("ce-bar experiment-choice", self._experiments)
        self._chooser.visible = False
        self.layout = kit.column("ce-fill ce-stack", self._scores, self._chooser, self._grid.pane)

    def refresh(self) -> None:
        state, result, partial = self.state, self.state.result, self.state.partial
        # An iterate brings fields only, so all else must be of the same data.
        if result is None or result.survey or not state.shows_the_source:
            partial = None
        self._grid.mark_stale(state.is_stale and partial is None)
        mark_stale(self._scores, state.is_stale)
        wanted = result, partial, state.experiment, state.cut, state.dark, state.large, state.tour
        if wanted == self._drawn:
            return
        self._drawn, survey = wanted, result and result.survey
        self._chooser.visible = survey is not None
        self._scores.visible = survey is not None or bool(result and result.by_region)
        if result is None:
            self._grid.show([], 4)
        elif survey is not None:
            self._show_survey(result, survey)
        else:
            self._show_pair(result, partial)

    def _show_pair(self, result: Result, partial: Partial | None) -> None:
        state, canvas = self.state, self.state.canvas(result.domain)
        if partial is None:
            plots = overview(canvas, result, result.fields, result.history_rows)
        else:
            # What has no new value yet goes blank, so that nothing old passes for new.
            blank = replace(result.D, weights=result.D.weights * np.nan)
            shown = dict.fromkeys(result.fields, blank) | dict(partial.fields)
            plots = overview(canvas, result, shown, partial.rows)
            plots = [blanked(plot) if plot.title == "Positivity" else plot for plot in plots]
        has_truth = result.problem is not None
        if result.by_region:
            self._scores.object = _tiles(_parts(result))
            plots = [p if p.title.startswith("True") else _with_region(p, result) for p in plots]
        self._grid.show(
            plots,
            4 if canvas.is_line else _SHARES[has_truth],
            order=_PHONE_ORDER if has_truth else (),
            lit=None if state.tour is None else STOPS[state.tour][0],
        )
        self._handles.refresh()

    def _show_survey(self, result: Result, survey: Survey) -> None:
        count = len(survey.experiments)
        number = min(self.state.experiment, count - 1)
        titles = [surveys.experiment_title(survey, k) for k in range(count)]
        options = {
            f"Readings: {title}" + f" ({k + 1})" * (titles.count(title) > 1): k
            for k, title in enumerate(titles)
        }
        with self.kit.showing():
            self._experiments.param.update(options=options, value=number, visible=count > 1)
        if len(self._chooser) == 1:
            go = self.kit.button(
                "Where to measure next?", lambda: self.state.param.update(view="next-sensor")
            )
            self._chooser.append(go)
        canvas = self.state.canvas(result.domain)
        fit, residuals = surveys.fit_plots(result, number, canvas)
        maps = surveys.field_plots(result, canvas)
        start = surveys.start_plots(result, number, canvas)
        maps = [_with_region(each, result) for each in maps] if result.by_region else maps
        self._scores.object = _tiles(_scores(result, survey, canvas) + _parts(result))
        # With fields, the scores say enough unless there are further constants.
        listed = not maps or result.constants.keys() - SYMBOL_OF.keys()
        self._words.text = escape(_constants(result)) if listed else ""
        self._words.styles = {"--ce-span": "4" if maps and not start else "2"}
        plots = [fit if maps or start else replace(fit, width=4), residuals, *maps, *start]
        self._grid.show(plots, 4, [self._words] if listed else [])


def _constants(result: Result) -> str:
    remark = "The deviation allows for what the residuals show. The formal one assumes white noise."
    return (
        heading("The constants")
        + f'<div class="constants">{table(*constant_table(result))}</div>'
        + paragraph(remark, "help")
    )


def _with_region(plot: Plot, result: Result) -> Plot:
    return with_region(plot, result.settings.region_used, result.domain)


def _parts(result: Result) -> list[Tile]:
    """The error if there is a truth, with the uncertainty under it."""
    tiles = []
    for name in sought_fields(result.observed) if result.by_region else ():
        for part, figures in result.by_region.items():
            error, spread = (figures.get(f"{kind}_{name}") for kind in ("error", "uncertainty"))
            label, remark = f"{SYMBOL_OF[name]} {part}", f"uncertainty {percent(spread)}"
            if error is not None:
                tiles.append((f"Error in {label}", percent(error), remark * (spread is not None)))
            elif spread is not None:
                tiles.append((label, f"± {percent(spread)}", "one standard deviation"))
    return tiles


def _scores(result: Result, survey: Survey, canvas: Canvas) -> list[Tile]:
    labels = survey.labels
    tiles = []
    for name in survey.unknown:
        symbol = f"{labels.word(name).capitalize()} {SYMBOL_OF[name]}".strip()
        error = getattr(result, f"error_{name}")
        if name in result.constants:
            value, std = result.constants[name].value, result.constants[name].std
            remark = f"± {short(std, 2)}" + ("" if error is None else f", error {percent(error)}")
            tiles.append((f"{symbol} =", labels.with_unit(short(value, 4), name), remark))
        elif error is not None:
            remark = f"best constant {percent(result.constant_error(name))}"
            tiles.append((f"Error in {symbol}", percent(error), remark))
        else:
            values = canvas.sample(result.fields[name])
            remark = "over the map"
            if (deviation := result.fields.get(f"{name}_std")) is not None:
                remark = f"± {short(np.nanmedian(canvas.sample(deviation)), 2)} in the median"
            ends = f"{short(np.nanmin(values), 2)} to {short(np.nanmax(values), 2)}"
            tiles.append((symbol, labels.with_unit(ends, name), remark))
    count = sum(np.isfinite(each).sum() for each in result.recovery.fitted)
    tiles.append(
        (
            "Residual",
            labels.with_unit(short(result.rms, 2), "residual"),
            f"RMS of {count:,} readings",
        )
    )
    return tiles


def _tiles(tiles: list[Tile]) -> str:
    markup = "".join(
        f'<div class="score">{label} <b>{escape(value)}</b>'
        f'<div class="help">{escape(remark)}</div></div>'
        for label, value, remark in tiles
    )
    return f'<div class="scores">{markup}</div>'
