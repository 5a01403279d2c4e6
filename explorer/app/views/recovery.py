"""The first screen: the truth, the measurements, the recovery, and how it went."""

import functools
import re
from dataclasses import replace
from html import escape

import numpy as np

from explorer.app.figures import PlotGrid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import Partial, TabState
from explorer.app.views.base import OF_THE_PLOTS, Player, View
from explorer.app.views.tools import Handles, Tools
from explorer.export.pages import table
from explorer.pipeline.plan import sought_fields
from explorer.pipeline.result import Result
from explorer.plots import surveys
from explorer.plots.canvas import Canvas, with_region
from explorer.plots.set_up import set_up_of, set_up_plot
from explorer.plots.spec import Plot, blanked, labelled
from explorer.plots.standard import overview, survey_plots
from explorer.plots.surveys import is_film
from explorer.plots.tables import constant_table, interval_text
from explorer.plots.topics import TOPICS
from explorer.support.arrays import Array
from explorer.support.formatting import percent, plus_minus, short
from explorer.survey.survey import SYMBOL_OF, Survey

Tile = tuple[str, str, str]  # a label, a value and a remark

_WAYS_ON = {
    "experiments": "All experiments",
    "by-hand": "Fit by hand",
    "what-else": "What else would fit?",
    "prediction": "Predict",
    "next-sensor": "Where to measure next?",
}
_NUMBER = re.compile(r"\S+e-\d+|\S+ %")
_MOST_FURTHER_TILES = 2
_PHONE_ORDER = (0, 4, 1, 6, 2, 5, 3, 7)  # puts each recovery after its truth


class RecoveryView(View):
    """The plots of the current result, under tiles with its main figures.

    The paper's method shows its eight plots, which follow a long solve as it goes. A joint fit
    shows its coefficients, and one experiment's readings with their fit.
    """

    watched = (*OF_THE_PLOTS, "verdicts", "partial", "experiment", "tour", "tool")

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        self._handles = Handles(state, kit)
        self._tools = Tools(state, kit)
        self._player: Player | None = None  # made for the first film
        self._grid = PlotGrid(state, kit, self._use_the_tool, self._handles.attach)
        self._words = kit.div("ce-card ce-words")
        self._scores = kit.html("", "ce-fit")
        self._drawn: object = None
        self._experiments = kit.select("Readings", {"": 0}, False, hidden=True)
        kit.watch(self._experiments, lambda number: state.param.update(experiment=number))
        self._chooser = kit.row("ce-bar experiment-choice", self._experiments)
        self._chooser.visible = False
        parts = self._scores, self._chooser, self._tools.layout, self._grid.pane
        self.layout = kit.column("ce-fill ce-stack", *parts)

    def _use_the_tool(self, number: int, kind: str, path: Array) -> None:
        if number < len(self._grid.plots) and self._grid.plots[number].takes:
            self._tools.use(self._grid.plots[number], kind, path)

    def leave(self) -> None:
        if self._player is not None:
            self._player.stop()

    def refresh(self) -> None:
        """Draws again, but only if something on show has changed."""
        state = self.state
        result = state.result
        partial = state.partial
        # An iterate brings fields only, so all else must be of the same data.
        if result is None or result.survey or not state.shows_the_source:
            partial = None
        wanted = (
            result or (state.scene, state.awaited),
            state.origin,
            partial,
            bool(result and result.known_verdicts),
            state.experiment,
            state.cut,
            state.dark,
            state.large,
            state.tour,
            state.tool,
        )
        self._tools.refresh()
        if wanted == self._drawn:
            return
        self._drawn = wanted
        self.kit.stamp(self._scores, result and state.origin_of())
        survey = result and result.survey
        self._chooser.visible = survey is not None
        self._scores.visible = survey is not None or bool(result and result.by_region)
        if result is None:
            self._show_the_set_up()
        elif survey is not None:
            self._show_survey(result, survey)
        else:
            self._show_pair(result, partial)

    def _show_the_set_up(self) -> None:
        """Draws the set-up of a user's survey, which is all that is known while its first fit
        runs.
        """
        survey = self.state.source
        if self.state.repertoire.has_a_set_up and not self.state.awaited:
            self._grid.show([labelled(set_up_plot(set_up_of(survey, 0), 4), survey.labels)], 4)
        else:
            self._grid.show([], 4)

    def _show_pair(self, result: Result, partial: Partial | None) -> None:
        """Draws the paper's method at work: its result, or else the `partial` one on its way."""
        state = self.state
        canvas = state.canvas(result.domain)
        origin = state.origin_of()
        if partial is None:
            plots = overview(canvas, result, result.fields, result.history_rows)
        else:
            origin = replace(origin, settings=state.settings, is_unfinished=True)
            # What has no new value yet goes blank, so that nothing old passes for new.
            blank = replace(result.D, weights=result.D.weights * np.nan)
            shown = dict.fromkeys(result.fields, blank) | dict(partial.fields)
            plots = overview(canvas, result, shown, partial.rows)
            plots = [blanked(plot) if plot.role == "positivity" else plot for plot in plots]

        if result.by_region:
            self._scores.object = _tiles(_parts(result))
            plots = [p if p.role == "truth" else _with_region(p, result) for p in plots]
        columns = 4
        if state.challenge is not None:  # beside its card there is room only for what it is about
            plots = [each for number, each in enumerate(plots) if number % 4 in (1, 2)]
            columns = 2
        order = _PHONE_ORDER if result.problem else [int(p.role != "recovery") for p in plots]
        # Each stop of the tour is about the column with its number.
        self._grid.show(self._tools.offered(plots), columns, origin, order=order, lit=state.tour)
        self._handles.refresh()

    def _show_survey(self, result: Result, survey: Survey) -> None:
        """Draws a joint fit with the chosen experiment, and offers the topics that lead on."""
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
            self._player = Player(self.state, self.kit, self._redraw)
            self._ways = {
                view: self.kit.button(label, functools.partial(self.state.param.update, view=view))
                for view, label in _WAYS_ON.items()
            }
            self._chooser.extend([*self._ways.values(), self._player.layout])
        for view, button in self._ways.items():
            is_of_use = view != "experiments" or count > 1
            button.visible = is_of_use and not TOPICS[view].obstacle(result)
        assert self._player is not None
        frames = len(survey.experiments[number].readings.frames[0]) * is_film(survey, number)
        self._player.load((result, number), "Frame", frames, frames - 1, first=1)
        canvas = self.state.canvas(result.domain)
        plots = survey_plots(result, canvas, number, self._player.position)
        if result.by_region:
            plots = [_with_region(each, result) for each in plots]
        # A table would take a whole row from the plots, so a few further constants get tiles too.
        further = [name for name in result.constants if name not in SYMBOL_OF]
        is_listed = len(further) > _MOST_FURTHER_TILES or bool(survey.zones)
        tiles = _scores(result, survey, canvas)
        tiles[-1:-1] = [] if is_listed else _further_tiles(result)
        self._scores.object = _tiles(tiles + _parts(result))
        self._words.text = escape(_constants(result)) if is_listed else ""
        is_row_full = sum(each.width * each.height for each in plots) % 4 == 0
        self._words.styles = {"--ce-span": "4" if is_row_full else "2"}
        extras = [self._words] if is_listed else []
        self._grid.show(self._tools.offered(plots), 4, self.state.origin_of(), extras)
        self._handles.refresh()

    def _redraw(self) -> None:
        self._drawn = None
        self.refresh()


def _constants(result: Result) -> str:
    """Returns an HTML table of the fitted constants that have no tile."""
    remark = "The deviation allows for what the residuals show. The formal one assumes white noise."
    header, rows = constant_table(result)
    named = zip(result.constants, rows, strict=False)
    further = [row for name, row in named if name not in SYMBOL_OF] + rows[len(result.constants) :]
    return (
        heading("Further constants" if len(further) < len(rows) else "The constants")
        + f'<div class="constants">{table(header, further)}</div>'
        + paragraph(remark, "help")
    )


def _further_tiles(result: Result) -> list[Tile]:
    """Returns a tile for each fitted constant other than D, σ and c."""
    tiles = []
    for name, row in zip(result.constants, constant_table(result)[1], strict=False):
        label, value, interval, _, *true = row
        if name not in SYMBOL_OF:
            remark = "; true ".join([f"95 % interval {interval}", *true])
            tiles.append((f"{escape(label)} =", value, remark))
    return tiles


def _with_region(plot: Plot, result: Result) -> Plot:
    return with_region(plot, result.settings.region_used, result.domain)


def _parts(result: Result) -> list[Tile]:
    """Returns tiles for inside and outside the observed region: the error, or else the
    uncertainty.
    """
    tiles = []
    for name in sought_fields(result.observed) if result.by_region else ():
        for part, figures in result.by_region.items():
            error, spread = (figures.get(f"{kind}_{name}") for kind in ("error", "uncertainty"))
            label = f"{SYMBOL_OF[name]} {part}"
            remark = f"uncertainty {percent(spread)}"
            if error is not None:
                tiles.append((f"Error in {label}", percent(error), remark * (spread is not None)))
            elif spread is not None:
                tiles.append((label, f"± {percent(spread)}", "one standard deviation"))
    return tiles


def _scores(result: Result, survey: Survey, canvas: Canvas) -> list[Tile]:
    """Returns a tile for each sought coefficient, with its value, error or range, and one for the
    residual.
    """
    labels = survey.labels
    tiles = []
    for name in survey.unknown:
        symbol = f"{labels.word(name).capitalize()} {SYMBOL_OF[name]}".strip()
        error = getattr(result, f"error_{name}")
        if (constant := result.constants.get(name)) is not None:
            remark = f"95 % interval {interval_text(constant)}"
            remark += "" if error is None else f"; error {percent(error)}"
            value = labels.with_unit(plus_minus(constant.value, constant.std), name)
            tiles.append((f"{symbol} =", value, remark))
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
    rms = labels.with_unit(short(result.rms, 2), "residual")
    return [*tiles, ("Residual", rms, f"RMS of {count:,} readings")]


def _unbroken(text: str) -> str:
    """Escapes the text so that no line breaks within a number, or before its per cent sign."""
    return _NUMBER.sub(r"<span>\g<0></span>", escape(text))


def _tiles(tiles: list[Tile]) -> str:
    markup = "".join(
        f'<div class="score">{label} <b>{_unbroken(value)}</b>'
        f'<div class="help">{_unbroken(remark)}</div></div>'
        for label, value, remark in tiles
    )
    return f'<div class="scores">{markup}</div>'
