"""Topics that set several recoveries side by side."""

from explorer.paper.checks import NoPairError
from explorer.pipeline.methods import METHODS
from explorer.pipeline.result import Result
from explorer.pipeline.settings import Settings
from explorer.pipeline.studies.experiments import compare_schemes
from explorer.plots.canvas import Canvas
from explorer.plots.curves import race_charts
from explorer.plots.fields import LABELS, side_by_side
from explorer.plots.topics.base import Context, Frame, Frames, Topic
from explorer.plots.topics.second_step import with_step_two
from explorer.support.errors import InputError, SolverError
from explorer.support.formatting import percent
from explorer.tikhonov.recovery import silently


def _frame(context: Context, results: dict[str, Result], text: str = "", done: float = 1) -> Frame:
    columns = len(results) + (context.result.world is not None)
    facts = {
        f"{name}_{label}".replace("-", "_").replace(" ", "_"): error
        for label, result in results.items()
        for name in ("error_D", "error_sigma")
        if (error := getattr(result, name)) is not None
    }
    return Frame(side_by_side(context.canvas, results), columns, text, done, facts=facts)


def _contenders(current: Settings) -> dict[str, Settings]:
    """By label. One method's weights mean nothing to another, so the others get their defaults."""
    defaults = current.changed(
        alpha1=None, alpha2=None, h=None, H=None, penalty=None, optimizer=None, step_two=None
    )
    contenders = {}
    for method in METHODS:
        settings = current if method == current.method else defaults.changed(method=method)
        if method == "two-step":
            contenders[method] = with_step_two(settings, "difference")
            contenders[LABELS["state"]] = with_step_two(settings, "state")
        else:
            contenders[method] = settings
    return contenders


def _methods(context: Context) -> Frames:
    results, remarks = {}, []
    contenders = _contenders(context.result.settings)
    for count, (label, settings) in enumerate(contenders.items(), start=1):
        try:
            results[label] = yield from context.solve(settings)
            unfinished = "" if results[label].converged else ", not converged"
            spent = f"{results[label].seconds:.2g} s"
            if label == LABELS["state"]:
                spent = "the same step one"  # which it does not repeat, so its time would mislead
            remarks.append(f"{label}: {spent}{unfinished}.")
        except NoPairError:
            remarks.append(f"{label} needs the paper's pair.")
        except (InputError, SolverError) as error:
            remarks.append(f"{label} failed: {error}")
        if results:
            yield _frame(context, results, " ".join(remarks), count / len(contenders))


def _pinned(context: Context) -> Frames:
    text = (
        "" if context.pinned else "Nothing is pinned yet. Pin this result, then change a control."
    )
    yield _frame(context, {**context.pinned, "now": context.result}, text)


def _paper(context: Context) -> Frames:
    results = yield from silently(compare_schemes(context.session, context.result.settings.seed))
    fields = side_by_side(Canvas(results["coupled"].domain), results)
    races = race_charts(results)
    text = " ".join(
        f"{name}: {percent(each.error_D)} in D and {percent(each.error_sigma)} in σ after "
        f"{sum(step.iterates[-1].solves for step in each.steps)} PDE solves."
        for name, each in results.items()
    )
    yield Frame([*fields[1:3], *races[:2], *fields[4:], *races[2:]], 4, text)


TOPICS = {
    "methods": Topic(
        "The methods",
        "The same data by each method, and by two-step with either second step. The current method "
        "keeps your settings; the others use their defaults. The figures are relative errors.",
        _methods,
    ),
    "pinned": Topic(
        "Pinned results",
        "Each is named by the settings that differ from the defaults, and stays until the problem "
        "changes.",
        _pinned,
    ),
    "paper-comparison": Topic(
        "The paper's race: two-step against coupled",
        "Example 5.2 at δ = 2 % and h = 1/50, by conjugate gradients. Both schemes get their best "
        "weights on one grid.",
        _paper,
        on_demand=True,
        depends_on=lambda result: result.settings.seed,
    ),
}
