"""What the residuals of a survey's fit say: how far it may be off, and what would fit better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from explorer.joint.state import FitState
from explorer.joint.thresholds import MODEST_UNKNOWNS
from explorer.joint.uncertainty import LEVEL, square_root
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.verdicts import thresholds
from explorer.verdicts.averaging import Averaging, Candidate, ErrorDistribution, noise_grid
from explorer.verdicts.examination import Examination
from explorer.verdicts.regression import Regression, log_mean
from explorer.verdicts.suspects import SUSPECTS
from explorer.verdicts.suspects.base import Description, Flaw, is_within

_Z = ndtri((1 + LEVEL) / 2)


@dataclass(frozen=True, eq=False)
class Suspicion:
    """One suspect at its likeliest, as far as the linearised problem shows it."""

    suspect: str
    description: Description
    occam: float  # what its further unknowns cost in log evidence, in white noise
    unknowns: int
    log_bayes_factor: float = 0.0
    shift: Array | None = None  # of the unknowns; None if only a fit can tell
    deviations: Array | None = None  # of each, if it holds
    explains: float = 0.0  # this share of the squared residuals
    is_possible: bool = True  # at the size of its linear estimate


def can_be_examined(state: FitState) -> bool:
    """Tells whether an analysis of the residuals is affordable. Each unknown takes a solve."""
    unknowns = state.model.coarse.size
    solves = sum(each.changes.size for each in state.prediction.states)
    is_quick = unknowns * solves <= thresholds.WORK_OF_AN_EXAMINATION
    return unknowns <= thresholds.MOST_SENSORS or (is_quick and unknowns <= MODEST_UNKNOWNS)


class ResidualAnalysis:
    """Tries every suspect and every kind of noise on a fit's residuals.

    The average over those hypotheses gives the covariance of the constants, as `root`. The suspects
    one by one give the `suspicions`. All vectors are in the fit's coarse space.
    """

    def __init__(self, state: FitState, mesh_error: list[Array] | None) -> None:
        self._state = state
        examination = Examination(state)
        self.errors = [*filter(None, [mesh_error]), *examination.errors_of_ends]
        self._regression = regression = Regression(examination, self.errors)
        self._basis = regression.basis
        self._leads = {name: list(each(examination)) for name, each in SUSPECTS.items()}
        # Below that, the residuals are those of the mesh.
        self.is_noisy = np.linalg.norm(regression.y) > thresholds.NOISY_FROM * regression.signal
        flaws = {
            name: [each for each in leads if isinstance(each, Flaw) and self.is_noisy]
            for name, leads in self._leads.items()
        }
        self._averaging = Averaging(self._regression, flaws)
        chances = self._averaging.mixture().items()
        self._mixture = {each: (chance, self._averaging.error(each)) for each, chance in chances}

    @lazy
    def has_pattern(self) -> bool:
        """Whether the residuals clearly hold more than white noise."""
        chances = (own[0] for each, own in self._mixture.items() if each.flaws or each.noise)
        return bool(self.is_noisy and sum(chances) > LEVEL)

    @property
    def unexplained_share(self) -> float:
        """The size of that pattern, as a share of the signal."""
        if not self.has_pattern:
            return 0.0
        white = sum(chance * error.variance for chance, error in self._mixture.values())
        beyond = max(self._averaging.squares - white * self._regression.freedom, 0)
        return float(min(np.sqrt(beyond) / self._regression.signal, 1))

    @lazy
    def _of_priors(self) -> Array:
        """The part of the covariance that does not come from the readings' noise."""
        jacobian = self._regression.jacobian
        informed = np.diag(1 - self._regression.prior_precision)
        if self._regression.size < self._state.model.counts.sum():  # and what the runs have lost
            informed = jacobian.T @ jacobian
        return self._state.laplace.covariance - self._basis @ informed @ self._basis.T

    def _deviations(
        self, mixture: Sequence[tuple[float, ErrorDistribution]], around: Array | float
    ) -> Array:
        """Returns the standard deviation of a normal distribution with the mixture's 95 % interval.

        That interval lies symmetrically `around` the given error, and is found by bisection.
        """
        chances = np.array([chance for chance, _ in mixture])
        freedom = np.array([[error.freedom] for _, error in mixture])
        means = np.array([self._basis @ (error.mean - around) for _, error in mixture])
        scales = np.sqrt([np.vecdot(self._basis @ e.covariance, self._basis) for _, e in mixture])
        scales = np.maximum(scales, 1e-300)
        widths = np.abs(means) + scales * stdtrit(freedom, (1 + LEVEL) / 2)
        high = widths.max(axis=0)
        low = high if len(mixture) == 1 and not means.any() else widths.min(axis=0) / 2
        while (high > 1.001 * low).any():
            middle = np.sqrt(low) * np.sqrt(high)
            below, above = (stdtr(freedom, (end - means) / scales) for end in (-middle, middle))
            is_enough = chances @ (above - below) > LEVEL
            high = np.where(is_enough, middle, high)
            low = np.where(is_enough, low, middle)
        return np.sqrt((high / _Z) ** 2 + np.maximum(np.diagonal(self._of_priors), 0))

    @lazy
    def root(self) -> Array:
        """A matrix L such that LLᵀ has the error's correlations, and the deviations of its
        intervals."""
        moments = sum(
            chance * (error.covariance + np.outer(error.mean, error.mean))
            for chance, error in self._mixture.values()
        )
        covariance = self._basis @ moments @ self._basis.T + self._of_priors
        sizes = np.sqrt(np.diagonal(covariance))
        deviations = self._deviations([*self._mixture.values()], 0.0)
        return deviations[:, None] * square_root(covariance / sizes / sizes[:, None])

    def suspicions(self) -> list[Suspicion]:
        """Lists each suspect that could show in these readings, at its likeliest."""
        found = [
            Suspicion(name, each, thresholds.COST_OF_AN_UNKNOWN * each.unknowns, each.unknowns)
            for name, leads in self._leads.items()
            for each in leads
            if isinstance(each, Description)
        ]
        described = {each.suspect for each in found}
        by_suspect: dict[str, list[Candidate]] = {}
        for each in filter(self._averaging.could_show, self._averaging.candidates):
            if each.suspect not in described:
                by_suspect.setdefault(each.suspect, []).append(each)
        linear = [self._in_white_noise(each) for each in by_suspect.values()]
        gains, inflations = self._gains([error.left for _, error, _ in linear])
        for (best, error, if_white), gain, inflation in zip(linear, gains, inflations, strict=True):
            widened = replace(error, covariance=inflation * error.covariance)
            suspicion = Suspicion(
                suspect=best.suspect,
                description=best.flaw.describe(np.clip(error.flaws[best], *best.flaw.limits)),
                is_possible=is_within(best.flaw.limits, error.flaws[best]),
                shift=-self._basis @ (error.mean + self._regression.known_bias),
                deviations=self._deviations([(1.0, widened)], error.mean),
                occam=gain - if_white,
                unknowns=len(error.flaws[best]),
            )
            found.append(self._scored(suspicion, gain, inflation))
        return found

    def _in_white_noise(
        self, candidates: Sequence[Candidate]
    ) -> tuple[Candidate, ErrorDistribution, float]:
        """Returns the best of one suspect's flaws, its error, and the log Bayes factor of them
        all."""
        hypotheses, logs = zip(*map(self._averaging.alone, candidates), strict=True)
        best = int(np.argmax(logs))
        error = self._averaging.error(hypotheses[best])
        return candidates[best], error, float(log_mean(np.array(logs)))

    def _gains(self, lefts: Sequence[Array]) -> tuple[Array, Array]:
        """Scores fits that leave these residuals y, against the present one.

        It returns each one's gain in log likelihood if the noise were white; and the variance
        inflation of what it leaves, in the direction of its change.
        """
        regression = self._regression
        jacobian = regression.white_jacobian
        every = np.column_stack([regression.y, *lefts])
        every -= jacobian @ np.linalg.solve(regression.precision, jacobian.T @ every)
        likelihoods = regression.log_likelihood((every**2).sum(axis=0))
        inflations = np.ones(len(lefts))
        if lefts:
            noises, logs = noise_grid(regression, every[:, 1:])
            for number, own in enumerate(logs):
                if np.logaddexp.reduce(own) > own[0] + np.log(2):
                    noise = noises[1 + int(own[1:].argmax())]
                    assert noise is not None
                    change = every[:, [0]] - every[:, [number + 1]]
                    along = 1 + noise.added(change)[0, 0] / max(np.vdot(change, change), 1e-300)
                    inflations[number] = along * regression.freedom / regression.left_of(noise)
        return likelihoods[1:] - likelihoods[0], np.maximum(inflations, 1)

    def weighed(self, suspicion: Suspicion, residuals: Sequence[Array]) -> Suspicion:
        """Scores a suspicion by the residuals of a fit that allows for it."""
        regression = self._regression
        left = regression.left_by(residuals)
        (gain,), (inflation,) = self._gains([left])
        # A fit that has given up leaves the signal itself, which our Jacobian would take up.
        theirs, ours = regression.log_likelihood(np.sum([left**2, regression.y**2], axis=1))
        if theirs < ours:
            gain = min(gain, theirs - ours)
        return self._scored(suspicion, gain, inflation)

    def _scored(self, suspicion: Suspicion, gain: float, inflation: float) -> Suspicion:
        """Gives a suspicion its log Bayes factor: the gain over κ, less Occam's factor.

        n readings count as n/κ, which lightens Occam's factor too.
        """
        freedom = self._regression.freedom
        inflation = max(freedom / (freedom / inflation + thresholds.FREEDOM_OF_A_PATTERN), 1)
        lighter = suspicion.occam - suspicion.unknowns * np.log(inflation) / 2
        return replace(
            suspicion,
            log_bayes_factor=float(gain / inflation - max(lighter, min(suspicion.occam, 1.0))),
            explains=float(-np.expm1(-2 * max(gain, 0) / freedom)),
        )
