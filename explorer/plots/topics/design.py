"""Where to measure next: maps of the gain, on which a click adds a sensor or a source."""

from functools import partial

import numpy as np

from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.suggestions import BOTH, Suggestions, best_of, looking_ahead
from explorer.pipeline.synthetic.variants import without_additions
from explorer.plots.posterior import suggestion_plot
from explorer.plots.set_up import held_boundary
from explorer.plots.spec import Plot
from explorer.plots.topics.base import Context, Frame, Frames, Move, Offer, Topic
from explorer.support.arrays import Array
from explorer.support.formatting import counted, percent
from explorer.support.tables import rows_as_csv
from explorer.survey.readings import place_of
from explorer.survey.survey import SYMBOL_OF
from explorer.tikhonov.recovery import silently

_COUNT = 3
_PROBE_CELLS = {1: 200, 2: 24, 3: 8}
_SNAP = 0.06  # of the longest side: a click so near a suggestion means it


def _adding(found: Suggestions, points: Array) -> Move:
    """The move that loads the problem with a sensor or a source added at each of the points."""
    problem = found.added(points)
    return problem, settings_for(problem, {})


def _clicked(by_quantity: dict[str, Suggestions], plot: Plot, x: float, y: float) -> Move:
    """Adds the suggestion that was clicked, or else the nearest place that was tried."""
    found = by_quantity[plot.quantity]
    at = np.array([x, y])[: found.tried.shape[1]]
    is_near = np.linalg.norm(found.points - at, axis=1) < _SNAP * found.result.domain.extent
    points = found.points if is_near.any() else found.tried
    return _adding(found, points[[np.linalg.norm(points - at, axis=1).argmin()]])


def _uncertainty(result: Result, name: str) -> float:
    """The RMS of a coefficient's standard deviation, divided by that of the coefficient."""
    points = result.domain.mesh(1 / _PROBE_CELLS[result.domain.dimension]).centres
    deviation, size = (np.linalg.norm(result.fields[k](points)) for k in (f"{name}_std", name))
    return float(deviation) / max(float(size), 1e-300)


def _now(result: Result, before: Result | None, names: tuple[str, ...]) -> str:
    """Says how uncertain the coefficients are, and how uncertain they were before any addition."""
    count = len(result.observed.experiments)
    said = [f"{len(result.observed.points):,} sensors in {counted(count, 'experiment')}."]
    for name in names:
        figures = [percent(_uncertainty(each, name)) for each in (before, result) if each]
        error = getattr(result, f"error_{name}")
        change = " before the additions, now ".join(figures)
        said.append(f"Uncertainty of {SYMBOL_OF[name]}: {change}")
        said[-1] += f"; its error is {percent(error)}." if error else "."
    return " ".join(said)


def _gains_at_held_sides(found: Suggestions) -> dict[str, float]:
    """The mean gain beside the sides where u is held, as a share of the largest gain anywhere."""
    points = held_boundary(found.result.observed)
    if not len(points):
        return {}
    gaps = np.linalg.norm(found.tried[:, None] - points, axis=2).min(axis=1)
    gains = found.choice.alone
    near = gains[gaps < _SNAP * found.result.domain.extent]
    return {"gain_at_held_sides": float(near.mean() / gains.max())} if len(near) else {}


def _design(what: str, context: Context) -> Frames:
    """A map of the gain from one more sensor or source, for D, for σ and for both."""
    result, seen = yield from looking_ahead(context.result, what, None, context.session)
    targets = [name for name in ("D", "sigma") if name in seen.roots]
    by_target = {}
    for target in [*targets, BOTH] if len(targets) == 2 else [BOTH]:
        by_target[target] = yield from best_of(result, seen, target, min(_COUNT, len(seen.points)))
    before = None
    if result.problem is not None and (first := without_additions(result.problem)) is not None:
        before = yield from silently(context.session.run(first, result.settings))
    plots = [suggestion_plot(each, context.canvas) for each in by_target.values()]
    best, rows = by_target[BOTH], []
    for each in by_target.values():
        rows += [{"target": " and ".join(each.targets), **row} for row in each.rows]
    can_click = best.obstacle is None and result.domain.dimension < 3
    said = [_now(result, before, best.targets), *best.recipe, best.obstacle]
    said += ["Click a ring, or any place, to add it."] * can_click
    by_quantity = {p.quantity: each for p, each in zip(plots, by_target.values(), strict=True)}
    offers = {
        number: Offer(
            f"Add the {each.noun} at {place_of(each.points[0])}",
            partial(_adding, each, each.points[:1]),
        )
        for number, each in enumerate(by_target.values())
        if not each.obstacle
    }
    yield Frame(
        plots,
        max(len(plots), 2),
        " ".join(filter(None, said)),
        facts={f"uncertainty_{k}": _uncertainty(result, k) for k in best.targets}
        | {f"uncertainty_before_{k}": _uncertainty(before, k) for k in best.targets if before}
        | {f"reduction_{k}": float(each[-1]) for k, each in best.choice.reductions.items()}
        | _gains_at_held_sides(by_target[next(iter(by_target))]),
        offers=offers,
        on_click=partial(_clicked, by_quantity) if can_click else None,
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
        inside=rank,
    )
    for rank, what, title, addition in (
        (19, "sensor", "a further sensor", "one more sensor, read in every experiment"),
        (20, "source", "a further source or well", "one more experiment"),
    )
}
