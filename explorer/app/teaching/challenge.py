"""A problem with a hidden truth, the same for everyone who has its name."""

import re
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer.fem.domains import Box
from explorer.pipeline.problem import Problem
from explorer.pipeline.result import Result
from explorer.pipeline.session import Progress, Session
from explorer.pipeline.settings import Settings
from explorer.support.errors import InputError

TUNED = ("alpha1", "alpha2", "h", "H")  # by the student


@dataclass(frozen=True, eq=False)
class Challenge:
    """A problem whose truth the student does not see, and the settings to start from."""

    name: str
    problem: Problem
    start: Settings  # includes the noise and the seed


def make_challenge(name: str) -> Challenge:
    """Draws the challenge with that name, such as 1d-7 or 2d-123.

    D is 2 plus three Gaussian bumps, and σ is 5 plus one. The name seeds their places and sizes.
    """
    if not (match := re.fullmatch(r"([12])d-([0-9]{1,6})", name)):
        raise InputError(f"There is no challenge {name[:40]!r}. Its name is like 1d-7 or 2d-123.")
    dimension, number = int(match[1]), int(match[2])
    # The bit generator's raw stream never changes, so a link outlives NumPy upgrades.
    draws = iter(np.random.PCG64([dimension, number]).random_raw(40) / 2.0**64)

    def between(low: float, high: float) -> float:
        return low + (high - low) * next(draws)

    def bump(height: float) -> str:
        squares = " + ".join(f"({axis} - {between(0.2, 0.8):.2f})^2" for axis in "xy"[:dimension])
        return f"{height:+.2f}*exp(-{between(20, 60):.0f}*({squares}))"

    problem = Problem(
        name=f"challenge {name}",
        domain=Box.unit(dimension),
        f1=1,
        f2=20,
        D=f"2 {bump(between(0.8, 1.5))} {bump(-between(0.5, 0.9))} {bump(between(0.3, 0.8))}",
        sigma=f"5 {bump(between(8, 14))}",
    )
    h = 1 / (64 if dimension == 1 else 32)
    noise = float(f"{10 ** between(-3, -2.2):.1g}")
    return Challenge(
        name, problem, Settings(noise=noise, seed=number, h=h, H=h, alpha1=1e-4, alpha2=1e-6)
    )


@dataclass(frozen=True, eq=False)
class Attempt:
    """The settings that a student hands in. `score` adds their result, and those of the rivals."""

    challenge: Challenge
    settings: Settings
    yours: Result | None = None
    rivals: dict[str, Result] = field(default_factory=dict)  # the best and the automatic weights

    @classmethod
    def of(cls, challenge: Challenge, options: Mapping[str, Any]) -> "Attempt":
        """Returns the attempt with those of the options that a student may tune."""
        return cls(challenge, challenge.start.changed(**{name: options[name] for name in TUNED}))

    @property
    def points(self) -> int:
        """50 × (best error / own error) for each of D and σ, so 100 for the best weights."""
        shares = [
            min(getattr(self.rivals["best"], name) / getattr(self.yours, name), 1)
            for name in ("error_D", "error_sigma")
        ]
        return round(50 * sum(shares))


def score(attempt: Attempt, session: Session) -> Generator[Progress, None, Attempt]:
    """Solves with the chosen settings, with automatic weights, and with the best weights.

    The best are the same for everyone. They are sought with the truth on the first meshes, α1 and
    then α2.
    """
    problem = attempt.challenge.problem
    yours = yield from session.run(problem, attempt.settings)
    settings = attempt.challenge.start
    best = automatic = yield from session.run(
        problem, settings.changed(alpha1="auto", alpha2="auto")
    )
    for name, error in (("alpha1", "error_D"), ("alpha2", "error_sigma")):
        base = settings.changed(alpha1=best.parameters["alpha1"], alpha2=best.parameters["alpha2"])
        for factor in 10 ** np.arange(2, -1.6, -0.25):
            weight = float(f"{getattr(base, name) * factor:.2g}")
            trial = yield from session.run(problem, base.changed(**{name: weight}))
            best = min(best, trial, key=lambda result: getattr(result, error))
    return replace(attempt, yours=yours, rivals={"best": best, "automatic": automatic})
