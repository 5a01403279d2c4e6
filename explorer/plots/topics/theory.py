"""Topics on the problem itself, before any method."""

from explorer.pipeline.result import Result
from explorer.pipeline.studies import experiments
from explorer.plots.sweeps import naive_charts, non_uniqueness_charts, stability_charts
from explorer.plots.topics.base import Context, Frame, Frames, Topic, needs_pair
from explorer.support.formatting import percent


def _stability(context: Context) -> Frames:
    assert context.result.world is not None
    yield Frame(stability_charts((yield from experiments.stability(context.result.world))))


def _non_uniqueness(context: Context) -> Frames:
    twins = experiments.non_uniqueness()
    yield Frame(non_uniqueness_charts(twins), facts={"twin_gap": float(twins.gaps.max())})


def _division(context: Context) -> Frames:
    result = context.result
    assert result.world is not None
    naive = experiments.naive_division(result.pair, result.world)
    text = f"Median error of D by division: {percent(naive.error)}."
    yield Frame(naive_charts(naive), 3, text, facts={"division_error": naive.error})


def _needs_line(result: Result) -> str | None:
    if result.domain.dimension > 1 or not result.observed.steady:
        return "Division works only for a steady problem in 1-D."
    if not needs_pair(result) and result.world is not None and "w_fit" not in result.world.fields:
        return "Division needs a positive u1."
    return needs_pair(result)


TOPICS = {
    "stability": Topic(
        "Conditional stability",
        "Each point is a wave added to a true coefficient. The theorems promise that none rises "
        "above a line of the Hölder slope.",
        _stability,
        needs_pair,
        depends_on=lambda result: result.world,
    ),
    "non-uniqueness": Topic(
        "Non-uniqueness",
        "With f = 0, g = 0 and u0 = sin(πx), u decays at the rate Dπ² + σ, whatever its two parts.",
        _non_uniqueness,
        depends_on=lambda result: None,
    ),
    "division": Topic(
        "Dividing by a derivative",
        "In 1-D, q = (c − ∫F)/w′ exactly. But w′ must come from noisy data.",
        _division,
        _needs_line,
    ),
}
