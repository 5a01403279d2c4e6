"""Where to measure next: the best few places for a sensor or a source, and a map of all."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from explorer.fem.fields.base import AXES
from explorer.joint.design import (
    BOUNDARY,
    KINDS,
    SENSOR,
    Candidates,
    MovableSource,
    Selection,
    Within,
    candidates_for,
    choose,
)
from explorer.pipeline.plan import OF_THE_PAIR
from explorer.pipeline.problem import Problem
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.synthetic.variants import as_observed, with_experiment, with_sensors
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.formatting import percent
from explorer.support.typed import OptionKind, choice_of, parse_value, whole_number
from explorer.survey.readings import place_of
from explorer.survey.regions import REGION_FORM, Region
from explorer.survey.survey import SYMBOL_OF
from explorer.tikhonov.method import CHOSEN_PARAMETERS
from explorer.tikhonov.recovery import silently

if TYPE_CHECKING:
    import pandas as pd

BOTH = "both"
_WITHIN = OptionKind(
    f"boundary, or a box {REGION_FORM}",
    lambda value: BOUNDARY if str(value).strip().lower() == BOUNDARY else Region.parse(value),
)
_OF_THE_TWO_STEPS = ("step_two", *CHOSEN_PARAMETERS, "penalty", "optimizer", "max_iterations")
# A survey has its own sensors and times.
_BAKED_IN = (*OF_THE_PAIR, "region", "tau", "order", "optimizer", "tolerance")


@dataclass(frozen=True)
class Wish:
    """What a user asks of `suggest`: how many of what, where, and for which coefficient."""

    what: str
    target: str
    count: int
    within: Within

    @classmethod
    def parse(cls, what: Any, target: Any, count: Any, within: Any) -> "Wish":
        """Checks the arguments as the user typed them."""
        names = {"d": "D", "σ": "sigma"}
        target = names.get(str(target).strip().lower(), target)
        if target not in (targets := (*SYMBOL_OF, BOTH)):
            raise InputError(f"target is {str(target)[:40]!r}. Give one of {', '.join(targets)}.")
        return cls(
            parse_value("what", choice_of(KINDS), "source" if what == "well" else what),
            target,
            parse_value("count", whole_number(1, limits.SUGGESTIONS), count),
            None if within is None else parse_value("within", _WITHIN, within),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Suggestions:
    """What `suggest` returns.

    A reduction is the share by which the root mean square of a coefficient's standard deviation
    is expected to fall.

    Attributes:
        points: The suggested places, one per row, the best first.
        table: A DataFrame with a row for each: `rank`, its place, and `reduction_D`,
            `reduction_sigma` and so on, by it and all before it together. A source has the
            number of the experiment to repeat, as `like_experiment`. Unless it is that
            experiment's first well, it is f = `peak`·exp(-r²/`width`²).
        map: A DataFrame of every place that was tried, with the `reduction` by it alone.
        problem: For a problem with a truth: that `Problem` with all suggestions added.
        warnings: Sentences on what casts doubt on the suggestions.
    """

    result: Result  # the joint fit that they rest on
    targets: tuple[str, ...]
    tried: Array
    choice: Selection
    pattern: MovableSource | None

    @property
    def points(self) -> Array:
        return self.tried[self.choice.chosen]

    @property
    def noun(self) -> str:
        return SENSOR if self.pattern is None else "well" if self.pattern.well else "source"

    @property
    def rows(self) -> list[dict[str, Any]]:
        source: dict[str, Any] = {}
        if (pattern := self.pattern) is not None:
            source = {"like_experiment": pattern.experiment + 1}
            source |= {} if pattern.well else {"peak": pattern.peak, "width": pattern.width}
        return [
            {"rank": k + 1, **dict(zip(AXES, point, strict=False)), **source}
            | {f"reduction_{name}": float(each[k]) for name, each in self.choice.reductions.items()}
            for k, point in enumerate(self.points.tolist())
        ]

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows)

    @property
    def map(self) -> "pd.DataFrame":
        import pandas as pd

        columns = dict(zip(AXES, self.tried.T, strict=False))
        return pd.DataFrame(columns | {"reduction": self.choice.alone})

    @property
    def warnings(self) -> tuple[str, ...]:
        found = () if self.result.converged else ("The fit behind these did not converge.",)
        return (*found, *self.result.recovery.warnings)

    @property
    def obstacle(self) -> str | None:
        """Why nothing can be added to the problem, or None if something can."""
        if (problem := self.result.problem) is None:
            return "Measured data have no truth from which to simulate more. Measure there."
        if problem.f is not None:
            return "Windows in time take no further sensor or source. Set window to 0."
        return None

    @property
    def problem(self) -> Problem:
        return self.added(self.points)

    def added(self, points: Array) -> Problem:
        """Returns the problem with a sensor or a source at each of these. It keeps the settings."""
        result = self.result
        if self.obstacle or result.problem is None:
            raise InputError(self.obstacle)
        problem = as_observed(result.problem, result.observed, result.settings.region_used)
        if (source := self.pattern) is None:
            problem = with_sensors(problem, points)
        else:
            for point in points:
                problem = with_experiment(problem, source.experiment, source.sources_at(point))
        return replace(
            problem, settings=result.settings.changed(**dict.fromkeys(_BAKED_IN)).chosen()
        )

    def in_words(self) -> list[str]:
        """Returns one numbered sentence for each suggestion."""
        lines = []
        for k, point in enumerate(self.points):
            falls = " and ".join(
                f"of {SYMBOL_OF[name]} by {percent(each[k])}"
                for name, each in self.choice.reductions.items()
            )
            verb = f"with {'those' if k > 1 else 'that'} above lowers" if k else "lowers"
            lines.append(
                f"{k + 1}. A {self.noun} at {place_of(point)} {verb} the uncertainty {falls}."
            )
        return lines

    @property
    def recipe(self) -> list[str]:
        """A sentence on what a source is, or on what a sensor is read against."""
        if (pattern := self.pattern) is None:
            readings = self.result.observed.experiments[0].readings
            if not (readings.wiring and readings.is_difference.all()):
                return []
            first = readings.wiring[0].at
            return [f"Each is read against {first.body or place_of(first.place)}."]
        source = f"f = {pattern.peak:g}·exp(−r²/{pattern.width:g}²) around that place"
        source = "its first well moved there" if pattern.well else source
        if pattern.sink is not None:
            source += f", and {pattern.sink.in_words} as the sink"
        return [f"Each repeats experiment {pattern.experiment + 1}, with only {source}."]

    def __repr__(self) -> str:
        return "\n".join([*self.in_words(), *self.recipe])


def looking_ahead(
    result: Result, what: str, within: Within, session: Session
) -> Generator[None, None, tuple[Result, Candidates]]:
    """Works out what each candidate would see, and returns that with the joint fit it rests on.

    That fit is `result` itself, unless this is of another method or was reopened.
    """
    if result.recovery.fit is None:
        settings = result.settings
        if settings.method != "joint":
            settings = settings.changed(method="joint", **dict.fromkeys(_OF_THE_TWO_STEPS))
        source = result.problem or result.observed
        result = yield from silently(session.run(source, settings))
    return result, (yield from candidates_for(result.recovery.fit.quick, what, within))


def best_of(
    result: Result, seen: Candidates, target: str, count: int
) -> Generator[None, None, Suggestions]:
    """Chooses the `count` candidates that together lower the target's uncertainty the most."""
    targets = [name for name in seen.roots if name == target or (target == BOTH and name != "c")]
    if not (targets := targets or [*seen.roots] * (target == BOTH)):
        sought = ", ".join(seen.roots) or "no coefficient"
        raise InputError(
            f"target is {target}, but the survey seeks {sought}. Aim at what it seeks."
        )
    if count > len(seen.points):
        raise InputError(f"count is {count}, and {len(seen.points)} places qualify. Ask for fewer.")
    choice = yield from choose(seen.rows, seen.roots, targets, count, seen.points)
    return Suggestions(result, tuple(targets), seen.points, choice, seen.pattern)


def suggesting(result: Result, wish: Wish, session: Session) -> Generator[None, None, Suggestions]:
    """Answers a wish from start to end, with pauses."""
    result, seen = yield from looking_ahead(result, wish.what, wish.within, session)
    return (yield from best_of(result, seen, wish.target, wish.count))
