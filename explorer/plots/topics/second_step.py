"""The paper's step two beside ours."""

from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.pipeline.result import Result
from explorer.pipeline.settings import Settings
from explorer.plots.fields import LABELS, second_step_plots
from explorer.plots.sweeps import grouped_charts
from explorer.plots.topics.base import Context, Frame, Frames, Topic, needs_pair
from explorer.plots.topics.sweeps import Finished, cases_for, fill, picks_of, seeded, varying
from explorer.support.formatting import percent


def with_step_two(settings: Settings, step_two: str) -> Settings:
    """Step one stays as it is. One step two's α2 means nothing to the other."""
    if step_two == settings.step_two:
        return settings
    return settings.changed(step_two=step_two, alpha2="auto" if settings.alpha2 == "auto" else None)


def _slope_norm(field: DiscreteField) -> float:
    assert isinstance(field.basis, Space)
    return field.basis.slope_norm(field.weights)


def _side_by_side(context: Context) -> Frames:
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
    def draw(finished: Finished) -> Frame:
        runs = {name: [run for run in finished if run[0].step_two == name] for name in LABELS}
        rows = {LABELS[name]: [row for _, row in own] for name, own in runs.items()}
        picks = [pick for own in runs.values() for pick in picks_of(own, "noise", "error_sigma")]
        return Frame(grouped_charts(rows, "noise")[1:], 1, picks={0: picks})

    cases = [
        case.changed(step_two=name, alpha2="auto")
        for case in cases_for(context, "noise")
        for name in LABELS
    ]
    return fill(context, seeded(context, cases), draw)


def _needs_two_step(result: Result) -> str | None:
    return None if result.settings.method == "two-step" else "This is about the two-step method."


TOPICS = {
    "step-two": Topic(
        "Step two: ζ or the flattest state",
        "σ acts through what it multiplies, and the error of D through the slope. ζ is zero on the "
        "boundary and steep. The mix z1 + λζ is large and flat.",
        _side_by_side,
        _needs_two_step,
        method="two-step",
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
}
