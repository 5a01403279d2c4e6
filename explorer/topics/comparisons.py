"""Topics that set several recoveries side by side."""

from explorer.errors import InputError, SolverError
from explorer.formatting import percent
from explorer.methods import METHODS
from explorer.methods.recovery import silently
from explorer.model.pairs import NoPairError
from explorer.pipeline.result import Result
from explorer.plots.canvas import Canvas
from explorer.plots.curves import race_charts
from explorer.plots.fields import side_by_side
from explorer.studies.comparison import compare_schemes
from explorer.topics.base import Context, Frame, Frames, Topic


def _frame(context: Context, results: dict[str, Result], text: str = "", done: float = 1) -> Frame:
    columns = len(results) + (context.result.world is not None)
    facts = {
        f"{name}_{label}".replace("-", "_"): error
        for label, result in results.items()
        for name in ("error_D", "error_sigma")
        if (error := getattr(result, name)) is not None
    }
    return Frame(side_by_side(context.canvas, results), columns, text, done, facts=facts)


def _methods(context: Context) -> Frames:
    results, remarks = {}, []
    current = context.result.settings
    # One method's weights mean nothing to another, so the others start from their defaults.
    defaults = current.changed(
        alpha1=None, alpha2=None, h=None, H=None, penalty=None, optimizer=None
    )
    for count, method in enumerate(METHODS, start=1):
        try:
            settings = current if method == current.method else defaults.changed(method=method)
            results[method] = yield from context.solve(settings)
            unfinished = "" if results[method].converged else ", not converged"
            remarks.append(f"{method}: {results[method].seconds:.2g} s{unfinished}.")
        except NoPairError:
            remarks.append(f"{method} needs the paper's pair.")
        except (InputError, SolverError) as error:
            remarks.append(f"{method} failed: {error}")
        if results:
            yield _frame(context, results, " ".join(remarks), count / len(METHODS))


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
        "The three methods",
        "The same data by each method, with its relative error. The current method keeps your "
        "settings; the others use their defaults.",
        _methods,
    ),
    "pinned": Topic("Pinned results", "Pinned results stay until the problem changes.", _pinned),
    "paper-comparison": Topic(
        "The paper's race: two-step against coupled",
        "Example 5.2 at δ = 2 % and h = 1/50, by conjugate gradients. Both schemes get their best "
        "weights on one grid.",
        _paper,
        on_demand=True,
        depends_on=lambda result: None,
    ),
}
