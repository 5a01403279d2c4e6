"""Topics that rerun the recovery over a range of settings."""

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.result import Result, fitted_pair
from explorer.pipeline.settings import Settings
from explorer.pipeline.studies.rates import fitted_rate
from explorer.pipeline.studies.sweep import Row, quartiles, row_of
from explorer.plots import curves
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
from explorer.tikhonov.classical_rules import CLASSICAL_RULES
from explorer.tikhonov.method import CHOSEN_PARAMETERS

_FINEST_CELLS = {1: 256, 2: 64, 3: 16}
_MOST_WEIGHTS = 24
_ACCEPTABLE = 5.0  # within this factor of the automatic α, the error hardly changes

ERRORS = ("error_D", "error_sigma")  # columns of a study's rows

Runs = dict[Settings, Row]  # those of a study that have finished, in their order
_VARIED = {"map-h": ("alpha1", "h"), "map-H": ("alpha2", "H")}
_NAME_OF = {"discrepancy": "discrepancy", "gcv": "GCV", "l-curve": "corner"}
_BANDS = " Bands span the quartiles over seeds."


def fill(
    context: Context,
    cases: Sequence[Settings],
    draw: Callable[[Runs], Frame],
    further: Callable[[Runs], Sequence[Settings]] = lambda runs: (),
) -> Frames:
    """Runs the cases of a study, and yields a frame after each, so that its plots fill in.

    A failed run is counted and passed over. After the last case it runs whatever `further` asks
    for, for as long as it asks.
    """
    if len(cases) > context.most_runs:
        raise InputError(
            f"This study has {len(cases)} runs, and this server allows {context.most_runs}. "
            "Use fewer seeds."
        )
    runs: Runs = {}
    failures, cases = list[str](), list(cases)
    for count, settings in enumerate(cases, start=1):
        try:
            runs[settings] = row_of((yield from context.solve(settings)))
        except (InputError, SolverError) as error:
            failures.append(str(error))
        if count == len(cases) < context.most_runs:
            cases += [each for each in further(runs) if each not in cases]
        frame = draw(runs)
        notes = [frame.text]
        if failures:
            notes.append(f"{counted(len(failures), 'run')} failed: {failures[0]}")
        if unfinished := sum(not row["converged"] for row in runs.values()):
            notes.append(f"{counted(unfinished, 'run')} did not converge.")
        yield replace(frame, text=" ".join(filter(None, notes)), done=count / len(cases))


def _picks(runs: Runs, x: str, y: str) -> list[Pick]:
    """A point on the median of `y` at each `x`, which stands for the first seed's run there."""
    values, _, medians, _ = quartiles([*runs.values()], x, y)
    first = {row[x]: settings for settings, row in reversed(runs.items())}
    return [Pick(at, median, first[at]) for at, median in zip(values, medians, strict=True)]


def grouped_frame(
    runs: Runs, x: str, label_of: Callable[[Settings], str], cases: Sequence[Settings]
) -> Frame:
    """The errors in D and σ against `x`, with a curve for each label that the `cases` have."""
    groups = {label_of(case): Runs() for case in cases}
    for settings, row in runs.items():
        groups[label_of(settings)][settings] = row
    picks = {
        k: [pick for own in groups.values() for pick in _picks(own, x, error)]
        for k, error in enumerate(ERRORS)
    }
    rows = {label: [*own.values()] for label, own in groups.items()}
    return Frame(curves.grouped_charts(rows, x), picks=picks)


def _powers_of_ten(powers: Array) -> Array:
    """Rounds each 10^p to two digits, so that a value loaded by a click looks as if typed."""
    return np.array([float(f"{10**power:.2g}") for power in powers])


def seeded(context: Context, cases: Sequence[Settings]) -> list[Settings]:
    """The cases repeated seed by seed, so that the whole curve appears before its band."""
    first = context.result.settings.seed
    return [case.changed(seed=(first + k) % 2**32) for k in range(context.seeds) for case in cases]


def _error_frame(charts: Sequence[Chart], runs: Runs, x: str, prefix: str = "") -> Frame:
    """Charts of the errors in D and σ, with their points to click and the rate of the first."""
    picks = {k: _picks(runs, x, prefix + error) for k, error in enumerate(ERRORS)}
    values, _, errors, _ = quartiles([*runs.values()], x, "error_D")
    rate = fitted_rate(values, errors)
    return Frame(charts, picks=picks, facts={} if rate is None else {"rate_D": rate})


def _values(context: Context, parameter: str) -> Array:
    """The values that a study of this parameter tries."""
    result = context.result
    if parameter == "noise":
        paper = EXAMPLES[result.example].paper if result.example else None
        return np.array(list(paper.errors)) if paper else np.array([1e-2, 3e-3, 1e-3, 3e-4, 1e-4])
    if parameter == "tau":
        times = fitted_pair(result).first.times
        assert times is not None
        longest = max((len(times) - 1) // result.settings.order, 1)
        return np.unique(np.geomspace(1, longest, 7).round()) * float(np.diff(times).mean())
    if parameter in ("h", "H"):
        finest = result.domain.finest_h(_FINEST_CELLS[result.domain.dimension], context.most_nodes)
        return 1 / np.unique(np.geomspace(4, 1 / finest, 7).round())
    centre = round(2 * np.log10(result.parameters[parameter])) / 2
    return _powers_of_ten(centre + np.arange(3, -2.1, -0.5))


def cases_for(context: Context, parameter: str) -> list[Settings]:
    """The settings of a study.

    The rules follow the noise δ, and any other parameter moves alone.
    """
    base = context.frozen
    if parameter == "noise":
        base = context.result.settings.changed(alpha1=None, alpha2=None, h=None, H=None, tau=None)
    return [base.changed(**{parameter: float(value)}) for value in _values(context, parameter)]


def _against(parameter: str, context: Context) -> Frames:
    """The errors against one parameter. Against the noise they stand beside the paper's."""
    result = context.result
    paper = EXAMPLES[result.example].paper if result.example else None

    def draw(runs: Runs) -> Frame:
        if parameter != "noise":
            return _error_frame(curves.sweep_charts([*runs.values()], parameter), runs, parameter)
        order = None if result.observed.steady else result.settings.order
        frame = _error_frame(
            curves.convergence_charts([*runs.values()], paper, order), runs, "noise"
        )
        by_rule = result.origins.get("alpha1") == "rule"
        return replace(frame, text=paper.departure) if paper and by_rule else frame

    return fill(context, seeded(context, cases_for(context, parameter)), draw)


def _over_alpha(number: int, is_a_study: bool, context: Context) -> Frames:
    """The error and the L-curve over the regularisation parameter α1 or α2.

    A study repeats each run with several seeds. Otherwise there is one seed, and the current and
    the automatic α are marked. The range grows until it brackets the least error.
    """
    alpha, error, result = f"alpha{number}", ERRORS[number - 1], context.result
    around = yield from automatic(context, number)
    chosen, used = around.parameters[alpha], result.parameters[alpha]
    marks, text = {} if is_a_study else {"now": row_of(result)}, ""
    if context.hints and not is_a_study:
        marks = {"automatic": row_of(around), **marks}
        remark = judge_weight(number, used, chosen) or "The current one is near it."
        text = f"The data suggest α{number} = {chosen:.2g}. {remark}"

    def cases_at(values: Iterable[float]) -> list[Settings]:
        cases = [context.frozen.changed(**{alpha: float(each)}) for each in values]
        return seeded(context, cases) if is_a_study else cases

    finished = Runs()
    failures = list[str]()
    facts = {"alpha_auto": chosen, "error_auto": getattr(around, error) or 0.0}

    def draw(runs: Runs) -> Frame:
        finished.update(runs)
        facts["error_best"] = min(
            (e[error] or 0.0 for e in (*runs.values(), *marks.values())), default=0
        )
        charts = curves.weight_charts([*runs.values()], number, marks)
        on_curve = {
            row[alpha]: Pick(row[f"residual{number}"], row[f"roughness{number}"], settings)
            for settings, row in reversed(runs.items())
        }
        picks = {0: _picks(runs, alpha, error)} | {len(charts) - 1: [*on_curve.values()]}
        return Frame(charts, len(charts), text, picks=picks, facts=dict(facts))

    cases = cases_at(_first_alphas(context, chosen, used))
    is_compared = context.hints and not is_a_study and result.method == "two-step"
    rules = CLASSICAL_RULES if is_compared else {}
    for frame in fill(context, cases, draw, lambda runs: cases_at(_next_alpha(runs, alpha, error))):
        yield frame and replace(frame, done=frame.done / (1 + bool(rules)))
    for count, rule in enumerate(rules, start=1):
        other = yield from context.solve(context.frozen.changed(**{alpha: rule}))
        marks[_NAME_OF[rule]] = row_of(other)
        facts[f"alpha_{rule.replace('-', '_')}"] = other.parameters[alpha]
        facts[f"error_{rule.replace('-', '_')}"] = getattr(other, error) or 0.0
        failures += [each for each in other.warnings if each.startswith(f"The rule {rule}")]
        assert frame is not None
        last = draw(finished)
        said = " ".join([frame.text, *failures])
        yield replace(last, text=said, done=(1 + count / len(rules)) / 2)


def _first_alphas(context: Context, chosen: float, used: float) -> Array:
    """Values that fall by half decades, bracket the automatic α and reach to the current one."""
    centre = np.log10(chosen)
    # In a challenge, whole decades hide where the automatic α lies.
    centre = round(2 * centre) / 2 if context.hints else round(centre)
    top, bottom = np.clip(np.log10(used) - centre, 3, 6), -2 if context.result.world else -3
    return _powers_of_ten(centre + np.arange(round(top), bottom - 0.1, -0.5))


def _next_alpha(runs: Runs, alpha: str, error: str) -> list[float]:
    """One more α on the side where the least error is not yet bracketed, or none."""
    values, _, errors, _ = quartiles([*runs.values()], alpha, error)
    if not 3 <= len(values) < _MOST_WEIGHTS:
        return []
    for edge, factor in ((0, 10**-0.5), (-1, 10**0.5)):
        # On a plateau, as where σ has become a constant, nothing more is to be found.
        is_sloping = np.ptp(errors[:: edge or 1][:3]) > errors[edge] / 200
        if errors[edge] < 1.1 * errors.min() and is_sloping:
            return [float(f"{values[edge] * factor:.2g}")]
    return []


def _bounds(parameter: str, context: Context) -> Frames:
    """The weighted errors against one parameter, under the bounds of the theorems."""
    proven = context.result.settings.method_used.proven

    def draw(runs: Runs) -> Frame:
        charts = curves.bound_charts([*runs.values()], parameter, proven)
        return _error_frame(charts, runs, parameter, "weighted_")

    return fill(context, cases_for(context, parameter), draw)


def automatic(context: Context, number: int) -> Generator[None, None, Result]:
    """Repeats the recovery with α1 or α2 left to the data, and all else as it is."""
    return context.solve(context.frozen.changed(**{f"alpha{number}": "auto"}))


def judge_weight(number: int, used: float, chosen: float, leniency: float = 1) -> str | None:
    """A warning of over- or underfitting, if the α in use is far from the data's choice."""
    if used < chosen / (_ACCEPTABLE * leniency):
        return f"Overfitting: α{number} is {short(chosen / used, 2)}× below what the data suggest."
    if used > chosen * _ACCEPTABLE * leniency:
        return f"Underfitting: α{number} is {short(used / chosen, 2)}× above what the data suggest."
    return None


def _map(number: int, context: Context) -> Frames:
    """The error over a grid of α and mesh size, for step one or step two."""
    alpha, mesh = f"alpha{number}", "hH"[number - 1]
    chosen = (yield from automatic(context, number)).parameters[alpha]
    powers = round(np.log10(chosen)) + np.arange(-2.5, 2, 0.5) + 0.5 * (number == 1)
    alphas, sizes = _powers_of_ten(powers), _values(context, mesh)
    cases = [
        context.frozen.changed(**{alpha: float(weight), mesh: float(size)})
        for size in sizes
        for weight in alphas[::-1]
    ]

    def draw(runs: Runs) -> Frame:
        rows = [*runs.values()]

        def marking(now: Result) -> list[Plot]:
            return [curves.error_map(rows, alphas, sizes, number, now.parameters)]

        picks = [
            Pick(curves.nearest(alphas, row[alpha]), curves.nearest(sizes, row[mesh]), settings)
            for settings, row in runs.items()
        ]
        return Frame(marking(context.result), 1, picks={0: picks}, marking=marking)

    yield from fill(context, cases, draw)


def _needs(parameter: str, result: Result) -> str | None:
    """The obstacle to a study of this parameter, if there is one."""
    settings = result.settings
    if parameter == "tau" and result.observed.steady:
        return "τ plays no part here."
    if parameter != "noise" and parameter not in settings.method_used.parameters:
        label = curves.LABEL_OF[parameter]
        return f"This study of {label} is not for the {settings.method} method."
    return _needs_weight(parameter, result) or needs_truth(result)


def _needs_weight(parameter: str, result: Result) -> str | None:
    """The obstacle to varying an α: the method must have one, and know how to choose it."""
    if parameter.startswith("alpha") and "method" in result.settings.own_code:
        return "This needs the penalty and the automatic α of a built-in method."
    if parameter.startswith("alpha") and parameter not in result.parameters:
        return f"{curves.LABEL_OF[parameter]} smooths a field, and this one is not sought as such."
    return None


def _needs_theorem(parameter: str, result: Result) -> str | None:
    """The obstacle to a study of the error bounds: a theorem must cover the parameter."""
    proven = result.settings.method_used.proven
    if not proven:
        return "The theorems are about the two-step method."
    if parameter in ("H", "alpha2") and "sigma" not in proven:
        return "No theorem covers σ from the flattest state."
    return needs_pair(result)


def varying(*names: str) -> Callable[[Result], Hashable]:
    """What a study of those options depends on. A study of δ also sets each α and each mesh."""
    return all_but(*names, *(CHOSEN_PARAMETERS if "noise" in names else ()))


TOPICS = {
    f"choose-alpha{number}": Topic(
        f"Choose α{number}, for {symbol}",
        "Less misfit is not always better: past the corner of the L-curve the fit only gains "
        "roughness. The marks are the choices of the rules for α. Click a point to load it.",
        partial(_over_alpha, number, False),
        partial(_needs_weight, f"alpha{number}"),
    )
    for number, symbol in ((1, "D"), (2, "σ"))
}
_STUDIES: dict[str, tuple[str, str, Callable[[Context], Frames]]] = {
    "noise": ("Error against δ", "The other parameters follow δ.", partial(_against, "noise")),
    "alpha1": ("Error against α1, and the L-curve", "", partial(_over_alpha, 1, True)),
    "alpha2": ("Error against α2, and the L-curve", "", partial(_over_alpha, 2, True)),
    "h": ("Error against h", "", partial(_against, "h")),
    "H": ("Error against H", "", partial(_against, "H")),
    "tau": ("Error against τ", "", partial(_against, "tau")),
    "map-h": ("Map of the error over α1 and h", "One seed.", partial(_map, 1)),
    "map-H": ("Map of the error over α2 and H", "One seed.", partial(_map, 2)),
}
TOPICS |= {
    f"study-{name}": Topic(
        title,
        f"{remark or 'All else stays as it is.'}{_BANDS * (name not in _VARIED)} "
        "Click a point to load its settings.",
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
        f"Error bounds against {curves.LABEL_OF[name]}",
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
