"""Where to measure next: maps of the gain, on which a click adds a sensor or a source."""

from functools import partial

import numpy as np

from explorer.io.export.tables import rows_as_csv
from explorer.model.readings import place_of
from explorer.model.survey import SYMBOL_OF
from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.suggestions import BOTH, Suggestions, best_of, looking_ahead
from explorer.plots.spec import Plot
from explorer.plots.suggestions import suggestion_plot
from explorer.support.arrays import Array
from explorer.support.formatting import counted, percent
from explorer.topics.base import Context, Frame, Frames, Move, Offer, Topic

_COUNT = 3
_SNAP = 0.06  # of the longest side: a click so near a suggestion means it


def _adding(found: Suggestions, points: Array) -> Move:
    problem = found.added(points)
    return problem, settings_for(problem, {})


def _clicked(by_title: dict[str, Suggestions], plot: Plot, x: float, y: float) -> Move:
    """A suggestion, or else the nearest place that was tried."""
    found = by_title[plot.title]
    at = np.array([x, y])[: found.tried.shape[1]]
    is_near = np.linalg.norm(found.points - at, axis=1) < _SNAP * found.result.domain.extent
    points = found.points if is_near.any() else found.tried
    return _adding(found, points[[np.linalg.norm(points - at, axis=1).argmin()]])


def _now(result: Result, names: tuple[str, ...]) -> str:
    count = len(result.observed.experiments)
    said = f"Now: {len(result.observed.points):,} sensors in {counted(count, 'experiment')}"
    errors = {SYMBOL_OF[name]: getattr(result, f"error_{name}") for name in names}
    return said + "".join(f", error in {k} {percent(v)}" for k, v in errors.items() if v) + "."


def _design(what: str, context: Context) -> Frames:
    result, seen = yield from looking_ahead(context.result, what, None, context.session)
    targets = [name for name in ("D", "sigma") if name in seen.roots]
    by_target = {}
    for target in [*targets, BOTH] if len(targets) == 2 else [BOTH]:
        by_target[target] = yield from best_of(result, seen, target, min(_COUNT, len(seen.points)))
    plots = [suggestion_plot(each, context.canvas) for each in by_target.values()]
    best, rows = by_target[BOTH], []
    for each in by_target.values():
        rows += [{"target": " and ".join(each.targets), **row} for row in each.rows]
    can_click = best.obstacle is None and result.domain.dimension < 3
    said = [_now(result, best.targets), *best.recipe, best.obstacle]
    said += ["Click a ring, or any place, to add it."] * can_click
    by_title = {plot.title: each for plot, each in zip(plots, by_target.values(), strict=True)}
    label = f"Add the {best.noun} at {place_of(best.points[0])}"
    yield Frame(
        plots,
        max(len(plots), 2),
        " ".join(filter(None, said)),
        facts={f"reduction_{k}": float(each[-1]) for k, each in best.choice.reductions.items()},
        offer=None if best.obstacle else Offer(label, partial(_adding, best, best.points[:1])),
        on_click=partial(_clicked, by_title) if can_click else None,
        table=rows_as_csv(rows),
    )


TOPICS = {
    f"next-{what}": Topic(
        f"Where next: {title}",
        f"How far the uncertainty would fall with {addition}, by the fit alone and without the "
        "truth. Each ring counts those before it.",
        partial(_design, what),
        lambda result: None if "D_std" in result.fields else "This needs the joint fit.",
        "few-boreholes",
        "joint",
    )
    for what, title, addition in (
        ("sensor", "a further sensor", "one more sensor, read in every experiment"),
        ("source", "a further source or well", "one more experiment"),
    )
}
