"""Topics that rerun the recovery over a range of settings."""

from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.result import Result
from explorer.pipeline.settings import Settings
from explorer.pipeline.studies.sweep import Row, fitted_rate, quartiles, row_of
from explorer.plots import sweeps
from explorer.plots.spec import Chart, Plot
from explorer.plots.topics.base import (
    Context,
    Frame,
    Frames,
    Pick,
    Topic,
    all_but,
    needs_pair,
    needs_truth,
)
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.support.formatting import counted, short
from explorer.tikhonov.method import CHOSEN_PARAMETERS

_FINEST_CELLS = {1: 256, 2: 64, 3: 16}
_MOST_WEIGHTS = 24
_ACCEPTABLE = 5.0  # within this factor of the automatic α, the error hardly changes

Finished = list[tuple[Settings, Row]]


def fill(
    context: Context,
    cases: Sequence[Settings],
    draw: Callable[[Finished], Frame],
    further: Callable[[Finished], Sequence[Settings]] = lambda finished: (),
) -> Frames:
    """Runs the cases and offers a frame after each. A failed run is counted and passed over.

    Then it runs whatever `further` asks for, for as long as it does.
    """
    if len(cases) > context.most_runs:
        raise InputError(
            f"This study has {len(cases)} runs, and this server allows {context.most_runs}. "
            "Use fewer seeds."
        )
    finished: Finished = []
    failures, cases = list[str](), list(cases)
    for count, settings in enumerate(cases, start=1):
        try:
            finished.append((settings, row_of((yield from context.solve(settings)))))
        except (InputError, SolverError) as error:
            failures.append(str(error))
        if count == len(cases) < context.most_runs:
            cases += [each for each in further(finished) if each not in cases]
        frame = draw(finished)
        notes = [frame.text]
        if failures:
            notes.append(f"{counted(len(failures), 'run')} failed: {failures[0]}")
        if unfinished := sum(not row["converged"] for _, row in finished):
            notes.append(f"{counted(unfinished, 'run')} did not converge.")
        text = " ".join(filter(None, notes))
        yield replace(frame, text=text, done=count / len(cases))


def seeded(context: Context, cases: Sequence[Settings]) -> list[Settings]:
    """Seed by seed, so that the whole curve appears first and its band after."""
    first = context.result.settings.seed
    return [case.changed(seed=(first + k) % 2**32) for k in range(context.seeds) for case in cases]


def _rows(finished: Finished) -> list[Row]:
    return [row for _, row in finished]


def picks_of(finished: Finished, x: str, y: str) -> list[Pick]:
    """The first seed's run at each x, placed on the median."""
    values, _, medians, _ = quartiles(_rows(finished), x, y)
    first = {row[x]: settings for settings, row in reversed(finished)}
    return [
        Pick(value, median, first[value]) for value, median in zip(values, medians, strict=True)
    ]


def _error_frame(
    charts: Sequence[Chart], finished: Finished, x: str, prefix: str = "error"
) -> Frame:
    picks = {k: picks_of(finished, x, f"{prefix}_{name}") for k, name in enumerate(("D", "sigma"))}
    values, _, errors, _ = quartiles(_rows(finished), x, "error_D")
    rate = fitted_rate(values, errors)
    return Frame(charts, picks=picks, facts={} if rate is None else {"rate_D": rate})


def _values(context: Context, parameter: str) -> Array:
    result = context.result
    if parameter == "noise":
        paper = EXAMPLES[result.example].paper if result.example else None
        return np.array(list(paper.errors)) if paper else np.array([1e-2, 3e-3, 1e-3, 3e-4, 1e-4])
    if parameter == "tau":
        times = result.pair.first.times
        assert times is not None
        longest = max((len(times) - 1) // result.settings.order, 1)
        return np.unique(np.geomspace(1, longest, 7).round()) * float(np.diff(times).mean())
    if parameter in ("h", "H"):
        finest = result.domain.finest_h(_FINEST_CELLS[result.domain.dimension], context.most_nodes)
        return 1 / np.unique(np.geomspace(4, 1 / finest, 7).round())
    centre = round(2 * np.log10(result.parameters[parameter])) / 2
    return np.array([float(f"{10**power:.2g}") for power in centre + np.arange(3, -2.1, -0.5)])


def cases_for(context: Context, parameter: str) -> list[Settings]:
    """δ takes the rules along with it; any other parameter moves alone."""
    base = context.frozen
    if parameter == "noise":
        base = context.result.settings.changed(alpha1=None, alpha2=None, h=None, H=None, tau=None)
    return [base.changed(**{parameter: float(value)}) for value in _values(context, parameter)]


def _against(parameter: str, context: Context) -> Frames:
    result = context.result

    def draw(finished: Finished) -> Frame:
        if parameter != "noise":
            return _error_frame(
                sweeps.sweep_charts(_rows(finished), parameter), finished, parameter
            )
        paper = EXAMPLES[result.example].paper if result.example else None
        order = None if result.observed.steady else result.settings.order
        charts = sweeps.convergence_charts(_rows(finished), paper, order)
        by_rule = result.origins.get("alpha1") == "rule"
        frame = _error_frame(charts, finished, "noise")
        return replace(frame, text=paper.departure) if paper and by_rule else frame

    return fill(context, seeded(context, cases_for(context, parameter)), draw)


def _bounds(parameter: str, context: Context) -> Frames:
    proven = context.result.settings.method_used.proven

    def draw(finished: Finished) -> Frame:
        charts = sweeps.bound_charts(_rows(finished), parameter, proven)
        return _error_frame(charts, finished, parameter, "weighted_error")

    return fill(context, cases_for(context, parameter), draw)


def _weight_frame(finished: Finished, number: int, marks: dict[str, Row], text: str = "") -> Frame:
    alpha, error = f"alpha{number}", ("error_D", "error_sigma")[number - 1]
    charts = sweeps.weight_charts(_rows(finished), number, marks)
    first = {row[alpha]: (settings, row) for settings, row in reversed(finished)}
    on_curve = [
        Pick(row[f"residual{number}"], row[f"roughness{number}"], s) for s, row in first.values()
    ]
    picks = {0: picks_of(finished, alpha, error)} | {len(charts) - 1: on_curve}
    return Frame(charts, len(charts), text, picks=picks)


def _beyond_the_edge(context: Context, number: int, finished: Finished) -> list[Settings]:
    """The next weight on the side where the least error is not yet bracketed."""
    alpha, error = f"alpha{number}", ("error_D", "error_sigma")[number - 1]
    values, _, errors, _ = quartiles(_rows(finished), alpha, error)
    if not 3 <= len(values) < _MOST_WEIGHTS:
        return []
    for edge, factor in ((0, 10**-0.5), (-1, 10**0.5)):
        # On a plateau, as where σ has become a constant, nothing more is to be found.
        if (
            errors[edge] < 1.1 * errors.min()
            and np.ptp(errors[:: edge or 1][:3]) > errors[edge] / 200
        ):
            return [context.frozen.changed(**{alpha: float(f"{values[edge] * factor:.2g}")})]
    return []


def _weight_study(number: int, context: Context) -> Frames:
    alpha = f"alpha{number}"
    weights = _weights(context, alpha, (yield from automatic(context, number)))
    cases = [context.frozen.changed(**{alpha: float(each)}) for each in weights]
    yield from fill(
        context,
        seeded(context, cases),
        lambda finished: _weight_frame(finished, number, {}),
        lambda finished: seeded(context, _beyond_the_edge(context, number, finished)),
    )


def _weights(context: Context, alpha: str, chosen: Result) -> Array:
    """Falling, by half decades. They bracket the automatic weight, and reach to the current one."""
    centre, now = (np.log10(each.parameters[alpha]) for each in (chosen, context.result))
    # In a challenge, whole decades hide where the automatic weight lies.
    centre = round(2 * centre) / 2 if context.hints else round(centre)
    top, bottom = np.clip(now - centre, 3, 6), -2 if context.result.world else -3
    powers = centre + np.arange(round(top), bottom - 0.1, -0.5)
    return np.array([float(f"{10**power:.2g}") for power in powers])


def automatic(context: Context, number: int) -> Generator[None, None, Result]:
    """The recovery with this one weight left to the data."""
    return context.solve(context.frozen.changed(**{f"alpha{number}": "auto"}))


def judge_weight(number: int, used: float, chosen: float, leniency: float = 1) -> str | None:
    """A warning of over- or underfitting, from the data alone."""
    if used < chosen / (_ACCEPTABLE * leniency):
        return f"Overfitting: α{number} is {short(chosen / used, 2)}× below what the data suggest."
    if used > chosen * _ACCEPTABLE * leniency:
        return f"Underfitting: α{number} is {short(used / chosen, 2)}× above what the data suggest."
    return None


def _choose(number: int, context: Context) -> Frames:
    alpha, marks, text = f"alpha{number}", {"now": row_of(context.result)}, ""
    around = yield from automatic(context, number)
    if context.hints:
        marks = {"automatic": row_of(around), **marks}
        chosen = around.parameters[alpha]
        text = f"The data suggest α{number} = {chosen:.2g}. " + (
            judge_weight(number, context.result.parameters[alpha], chosen)
            or "The current one is near it."
        )
    cases = [context.frozen.changed(**{alpha: float(v)}) for v in _weights(context, alpha, around)]
    yield from fill(
        context,
        cases,
        lambda finished: _weight_frame(finished, number, marks, text),
        partial(_beyond_the_edge, context, number),
    )


def _map(number: int, context: Context) -> Frames:
    alpha, mesh = f"alpha{number}", "hH"[number - 1]
    chosen = (yield from automatic(context, number)).parameters[alpha]
    powers = round(np.log10(chosen)) + np.arange(-2.5, 2, 0.5) + 0.5 * (number == 1)
    alphas, sizes = np.array([float(f"{10**p:.2g}") for p in powers]), _values(context, mesh)
    cases = [
        context.frozen.changed(**{alpha: float(weight), mesh: float(size)})
        for size in sizes
        for weight in alphas[::-1]
    ]

    def draw(finished: Finished) -> Frame:
        rows = _rows(finished)

        def marking(now: Result) -> list[Plot]:
            return [sweeps.error_map(rows, alphas, sizes, number, now.parameters)]

        picks = [
            Pick(sweeps.nearest(alphas, row[alpha]), sweeps.nearest(sizes, row[mesh]), settings)
            for settings, row in finished
        ]
        return Frame(marking(context.result), 1, picks={0: picks}, marking=marking)

    yield from fill(context, cases, draw)


def _needs(parameter: str, result: Result) -> str | None:
    settings = result.settings
    if parameter == "tau" and result.observed.steady:
        return "τ plays no part here."
    if parameter != "noise" and parameter not in settings.method_used.parameters:
        label = sweeps.LABEL_OF[parameter]
        return f"This study of {label} is not for the {settings.method} method."
    return _needs_weight(parameter, result) or needs_truth(result)


def _needs_weight(parameter: str, result: Result) -> str | None:
    if parameter.startswith("alpha") and "method" in result.settings.own_code:
        return "This needs the penalty and the automatic α of a built-in method."
    if parameter.startswith("alpha") and parameter not in result.parameters:
        return f"{sweeps.LABEL_OF[parameter]} smooths a field, and this one is not sought as such."
    return None


def _needs_theorem(parameter: str, result: Result) -> str | None:
    proven = result.settings.method_used.proven
    if not proven:
        return "The theorems are about the two-step method."
    if parameter in ("H", "alpha2") and "sigma" not in proven:
        return "No theorem covers σ from the flattest state."
    return needs_pair(result)


def varying(*names: str) -> Callable[[Result], Hashable]:
    """δ takes all weights and meshes along."""
    return all_but(*names, *(CHOSEN_PARAMETERS if "noise" in names else ()))


_VARIED = {"map-h": ("alpha1", "h"), "map-H": ("alpha2", "H")}
TOPICS = {
    f"choose-alpha{number}": Topic(
        f"Choose α{number}, for {symbol}",
        "Less misfit is not always better: past the corner of the L-curve the fit only gains "
        "roughness. Click a point to load it.",
        partial(_choose, number),
        partial(_needs_weight, f"alpha{number}"),
    )
    for number, symbol in ((1, "D"), (2, "σ"))
}
_BANDS = "Bands span the quartiles over seeds."
_STUDIES: dict[str, tuple[str, str, Callable[[Context], Frames]]] = {
    "noise": (
        "Error against δ",
        f"The other parameters follow δ. {_BANDS}",
        partial(_against, "noise"),
    ),
    "alpha1": ("Error against α1, and the L-curve", "", partial(_weight_study, 1)),
    "alpha2": ("Error against α2, and the L-curve", "", partial(_weight_study, 2)),
    "h": ("Error against h", "", partial(_against, "h")),
    "H": ("Error against H", "", partial(_against, "H")),
    "tau": ("Error against τ", "", partial(_against, "tau")),
    "map-h": ("Map of the error over α1 and h", "One seed.", partial(_map, 1)),
    "map-H": ("Map of the error over α2 and H", "One seed.", partial(_map, 2)),
}
TOPICS |= {
    f"study-{name}": Topic(
        title,
        f"{remark or 'All else stays as it is. ' + _BANDS} Click a point to load its settings.",
        frames,
        partial(_needs, name.removeprefix("map-")),
        "parabolic-1d" if name == "tau" else "elliptic-1d",
        "two-step",
        on_demand=True,
        seeded=name not in _VARIED,
        depends_on=varying(*_VARIED.get(name, [name])),
    )
    for name, (title, remark, frames) in _STUDIES.items()
}
TOPICS |= {
    f"bounds-{name}": Topic(
        f"Error bounds against {sweeps.LABEL_OF[name]}",
        "The theorems bound weighted errors up to an unknown constant, which is chosen here so "
        "that the bound just holds.",
        partial(_bounds, name),
        partial(_needs_theorem, name),
        method="two-step",
        on_demand=True,
        depends_on=varying(name),
    )
    for name in ("noise", "h", "H", "alpha1", "alpha2")
}
