"""Topics that set several recoveries side by side: second steps, methods and pinned results."""

from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.paper.checks import NoPairError
from explorer.pipeline.methods import METHODS, STEP_TWO
from explorer.pipeline.result import Result
from explorer.pipeline.settings import Settings
from explorer.pipeline.studies.experiments import compare_schemes
from explorer.plots.canvas import Canvas
from explorer.plots.curves import race_charts
from explorer.plots.fields import LABELS, second_step_plots, side_by_side
from explorer.plots.topics.base import Context, Frame, Frames, Topic, needs_pair
from explorer.plots.topics.sweeps import Runs, cases_for, fill, grouped_frame, seeded, varying
from explorer.support.errors import InputError, SolverError
from explorer.support.formatting import percent
from explorer.tikhonov.recovery import silently


def with_step_two(settings: Settings, step_two: str) -> Settings:
    """The settings with that kind of step two, and with step one as it is.

    The α2 of one kind means nothing to the other, so it returns to its default.
    """
    if step_two == settings.step_two:
        return settings
    return settings.changed(step_two=step_two, alpha2="auto" if settings.alpha2 == "auto" else None)


def _slope_norm(field: DiscreteField) -> float:
    assert isinstance(field.basis, Space)
    return field.basis.slope_norm(field.weights)


def _side_by_side(context: Context) -> Frames:
    """The paper's step two beside ours, with how steep the field is that each one fits."""
    results = {}
    for name in LABELS:
        results[name] = yield from context.solve(with_step_two(context.result.settings, name))
    ours = results["state"]
    steepness = _slope_norm(ours.fields["state_fit"]) / _slope_norm(ours.fields["zeta_fit"])
    text = (
        f"Here λ = {ours.parameters['mix']:.2g}, and the mix is {percent(steepness)} as steep as ζ."
    )
    facts = {"steepness": steepness}
    for name, result in results.items():
        if result.error_sigma is not None:
            facts[f"error_sigma_{name}"] = result.error_sigma
    yield Frame(second_step_plots(context.canvas, results), 3, text, facts=facts)


def _against_noise(context: Context) -> Frames:
    """The error in σ against the noise, for both kinds of step two."""
    cases = [
        case.changed(step_two=name, alpha2="auto")
        for case in cases_for(context, "noise")
        for name in LABELS
    ]

    def draw(runs: Runs) -> Frame:
        both = grouped_frame(runs, "noise", lambda settings: LABELS[settings.step_two], cases)
        return Frame(both.plots[1:], 1, picks={0: both.picks[1]})

    return fill(context, seeded(context, cases), draw)


def _needs_two_step(result: Result) -> str | None:
    return None if result.settings.method == "two-step" else "This is about the two-step method."


def _frame(context: Context, results: dict[str, Result], text: str = "", done: float = 1) -> Frame:
    """The results side by side, with their errors as facts."""
    columns = len(results) + (context.result.world is not None)
    facts = {
        f"{name}_{label}".replace("-", "_").replace(" ", "_"): error
        for label, result in results.items()
        for name in ("error_D", "error_sigma")
        if (error := getattr(result, name)) is not None
    }
    return Frame(side_by_side(context.canvas, results), columns, text, done, facts=facts)


def _contenders(current: Settings) -> dict[str, Settings]:
    """The settings of each method, by its label.

    One method's regularisation parameters mean nothing to another, so only the current method keeps
    its own.
    """
    defaults = current.changed(
        alpha1=None,
        alpha2=None,
        h=None,
        H=None,
        penalty=None,
        penalty_sigma=None,
        optimizer=None,
        step_two=None,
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
    """Recovers by each method in turn. One that fails is named, and the others go on."""
    results, remarks = {}, []
    contenders = _contenders(context.result.settings)
    for count, (label, settings) in enumerate(contenders.items(), start=1):
        try:
            results[label] = yield from context.solve(settings)
            unfinished = "" if results[label].converged else ", not converged"
            spent = f"{results[label].seconds:.2g} s"
            if settings.method_used is STEP_TWO["state"]:
                spent = "the same step one"  # which it does not repeat, so its time would mislead
            remarks.append(f"{label}: {spent}{unfinished}.")
        except NoPairError:
            remarks.append(f"{label} needs the paper's pair.")
        except (InputError, SolverError) as error:
            remarks.append(f"{label} failed: {error}")
        if results:
            yield _frame(context, results, " ".join(remarks), count / len(contenders))


def _pinned(context: Context) -> Frames:
    hint = "Nothing is pinned yet. Pin this result, then change a control."
    yield _frame(context, {**context.pinned, "now": context.result}, "" if context.pinned else hint)


def _paper(context: Context) -> Frames:
    """The paper's race between its two schemes: their fields, and their errors by effort."""
    results = yield from silently(compare_schemes(context.session, context.result.settings.seed))
    fields = side_by_side(Canvas(results["coupled"].domain), results)
    races = race_charts(results)
    text = " ".join(
        f"{name}: {percent(each.error_D)} in D and {percent(each.error_sigma)} in σ after "
        f"{sum(step.iterates[-1].solves for step in each.steps)} PDE solves."
        for name, each in results.items()
    )
    ran = results["two-step"]
    about = f"{ran.example}: δ = {ran.settings.noise:g}, seed = {ran.settings.seed}"
    yield Frame([*fields[1:3], *races[:2], *fields[4:], *races[2:]], 4, text, about=about)


TOPICS = {
    "step-two": Topic(
        "Step two: ζ or the flattest state",
        "σ acts through what it multiplies, and the error of D through the slope. ζ is zero on the "
        "boundary and steep. The mix z1 + λζ is large and flat.",
        _side_by_side,
        _needs_two_step,
        method="two-step",
        inside=3,
    ),
    "study-step-two": Topic(
        "Error in σ against δ, for both second steps",
        "They share step one, and the data choose α2 for each. Bands span the quartiles over "
        "seeds. Click a point to load its settings.",
        _against_noise,
        lambda result: _needs_two_step(result) or needs_pair(result),
        method="two-step",
        on_demand=True,
        seeded=True,
        depends_on=varying("noise", "step_two"),
    ),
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
