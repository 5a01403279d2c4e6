"""What the residuals of a survey's fit say: how far it may be off, and what would fit better.

This is Bayesian model averaging, over the noise's correlation and over the suspects. Each
hypothesis has an evidence, and says how far least squares has erred if it holds. docs/noise.md has
the formulas.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtri, softmax, stdtr, stdtrit

from explorer.joint.state import FitState
from explorer.joint.thresholds import FAINT_SHARE, MODEST_UNKNOWNS, STRONG_EVIDENCE, TINY_MESH_ERROR
from explorer.joint.uncertainty import LEVEL, square_root
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.verdicts import thresholds
from explorer.verdicts.examination import Description, Examination, Flaw, is_within
from explorer.verdicts.regression import CorrelatedNoise, Evidence, Regression, log_mean
from explorer.verdicts.suspects import SUSPECTS

Noise = CorrelatedNoise | None  # None: white

_Z = ndtri((1 + LEVEL) / 2)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A flaw with its place among all columns, which are scaled to be as large as the signal."""

    suspect: str
    flaw: Flaw
    columns: slice
    unit: float  # of the flaw's own θ
    sizes: Array
    log_share: float  # of its suspect's prior


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One explanation of the residuals: a kind of noise, and any flaws beside it."""

    noise: Noise
    flaws: Mapping[Candidate, float]  # each with its g
    log_evidence: float  # with the noise's prior, and without the flaws'

    @property
    def log_weight(self) -> float:
        """The logarithm of its posterior probability, up to a constant."""
        odds = sum(np.log(thresholds.ODDS_OF_A_FLAW) + each.log_share for each in self.flaws)
        return self.log_evidence + odds


@dataclass(frozen=True, eq=False)
class ErrorDistribution:
    """The error of least squares under one hypothesis, as Student's t around `mean`.

    It is in posterior standard deviations.
    """

    mean: Array
    covariance: Array
    freedom: float
    variance: float  # of the white noise
    flaws: Mapping[Candidate, Array]  # each with its θ
    left: Array  # y without them


def noise_grid(regression: Regression, residuals: Array) -> tuple[list[Noise], Array]:
    """Lists the kinds of noise, with white first, and scores them on each column of residuals.

    A score is the logarithm of the evidence times the prior. Each memory is followed to stronger
    noise only for as long as its evidence holds up.
    """
    columns = np.column_stack([regression.white_jacobian, residuals])
    gram = columns.T @ columns

    def evidence(gram: Array, log_determinant: float) -> Array:
        left, of_unknowns = regression.projected(gram)
        return regression.log_likelihood(np.diagonal(left)) - log_determinant / 2 - of_unknowns

    noises: list[Noise] = [None]
    white = evidence(gram, 0.0)
    logs = [white]
    processes = list(regression.processes())
    for process in processes:
        gathered = process.gather @ columns
        kernels = list(process.kernels())
        share = len(processes) * len(kernels) * thresholds.NOISE_STRENGTHS
        for kernel in kernels:
            best = white
            for noise in kernel.noises():
                found = evidence(gram - noise.lost(gathered), noise.log_determinant)
                noises.append(noise)
                logs.append(found + np.log(thresholds.ODDS_OF_A_FLAW / share))
                if (found < best - 1).all():
                    break
                best = np.maximum(best, found)
    return noises, np.array(logs).T


class Averaging:
    """All hypotheses on one regression's residuals, each with its evidence.

    They are found by forward selection among the flaws: first in white noise, and then in a sample
    of the likely kinds of correlated noise.
    """

    def __init__(self, regression: Regression, flaws: Mapping[str, Sequence[Flaw]]) -> None:
        self.regression = regression
        self.candidates: list[Candidate] = []
        blocks = [np.zeros((regression.size, 0))]
        for suspect, own in flaws.items():
            for flaw in own:
                rows = regression.rows_of(flaw.columns).reshape(regression.size, -1)
                if size := np.linalg.norm(rows):
                    first = sum(each.shape[1] for each in blocks)
                    place = slice(first, first + rows.shape[1])
                    unit = regression.signal / size
                    sizes = min(flaw.largest, flaw.widest_prior / unit) * thresholds.SIZES_OF_A_FLAW
                    log_share = -np.log(len(own))
                    self.candidates.append(Candidate(suspect, flaw, place, unit, sizes, log_share))
                    blocks.append(unit * rows)
        flawed = np.hstack(blocks)
        self._moves = regression.jacobian.T @ flawed
        self._flawed = regression.whitened(flawed)
        self._columns = np.column_stack([regression.white_jacobian, self._flawed, regression.y])
        self._gram = self._columns.T @ self._columns
        self._evidence: dict[Noise, Evidence] = {}
        self.candidates = [each for each in self.candidates if self._is_distinct(each)]
        self.hypotheses = list(self._hypotheses(None, 0.0))
        best = max(self.hypotheses, key=lambda each: each.log_weight)
        for noise, log_prior in self._likely_noises(best):
            self.hypotheses += self._hypotheses(noise, log_prior)

    def _is_distinct(self, flaw: Candidate) -> bool:
        """Tells whether a flaw differs from a change of the unknowns by more than the mesh errs.

        If not, it would fit only noise.
        """
        whole = np.sum(self._flawed[:, flaw.columns] ** 2)
        return bool(self._visible(flaw) > FAINT_SHARE**2 * whole)

    def _visible(self, flaw: Candidate) -> float:
        """Returns the squared size of its columns, beside what the unknowns can take up."""
        return float(np.trace(self._under(None).gram[flaw.columns, flaw.columns]))

    def _under(self, noise: Noise) -> Evidence:
        """Returns the evidence for that noise, without any flaw."""
        if noise not in self._evidence:
            gram = self._gram
            log = 0.0
            if noise is not None:
                gram = gram - noise.lost(noise.kernel.process.gather @ self._columns)
                log = -noise.log_determinant / 2
            left, of_unknowns = self.regression.projected(gram)
            log += float(self.regression.log_likelihood(left[-1, -1])) - of_unknowns
            self._evidence[noise] = Evidence(self.regression, left, log)
        return self._evidence[noise]

    @lazy
    def _batches(self) -> list[tuple[list[Candidate], tuple[Array, Array, Array]]]:
        """The candidates in groups with equally many columns, as `Evidence.tried` takes them."""
        by_width: dict[int, list[Candidate]] = {}
        for each in self.candidates:
            by_width.setdefault(each.columns.stop - each.columns.start, []).append(each)
        batches = []
        for width, own in by_width.items():
            columns = np.add.outer([each.columns.start for each in own], np.arange(width))
            sizes = np.array([each.sizes for each in own])
            batches.append((own, (columns, sizes, np.array([e.flaw.is_positive for e in own]))))
        return batches

    def _tried(self, evidence: Evidence) -> dict[Candidate, tuple[float, float]]:
        """Returns each candidate's log Bayes factor and its likeliest g, as one more flaw."""
        found: dict[Candidate, tuple[float, float]] = {}
        for own, arguments in self._batches:
            gains, ratios = evidence.tried(*arguments)
            found |= zip(own, zip(gains.tolist(), ratios.tolist(), strict=True), strict=True)
        return found

    def _hypotheses(self, noise: Noise, log_prior: float) -> Iterator[Hypothesis]:
        """Yields no flaw; each flaw alone; and by forward selection, each beside the likeliest."""
        evidence = self._under(noise)
        flaws: dict[Candidate, float] = {}
        yield Hypothesis(noise, flaws, evidence.log + log_prior)
        candidates = self.candidates
        for _ in range(thresholds.MOST_FLAWS):
            every = self._tried(evidence)
            found = {each: every[each] for each in candidates}
            for each, (gain, ratio) in found.items():
                if not flaws or gain > thresholds.WORTH_WEIGHING:
                    yield Hypothesis(noise, flaws | {each: ratio}, evidence.log + gain + log_prior)
            best = max(found, key=lambda each: found[each][0] + each.log_share, default=None)
            if best is None or found[best][0] + best.log_share < STRONG_EVIDENCE:
                return
            gain, ratio = found[best]
            flaws = flaws | {best: ratio}
            evidence = evidence.allowing(best.columns, ratio, gain)
            candidates = [each for each in candidates if each.suspect != best.suspect]

    def _likely_noises(self, best: Hypothesis) -> Iterator[tuple[Noise, float]]:
        """Yields an importance sample of the grid, each with the log prior that it stands for."""
        residuals = [self.regression.y, *([self.error(best).left] if best.flaws else [])]
        noises, logs = noise_grid(self.regression, np.column_stack(residuals))
        if len(noises) == 1 or (logsumexp(logs[:, 1:], axis=1) < logs[:, 0]).all():
            return
        chances = softmax(logs[:, 1:], axis=1).mean(axis=0)
        count = thresholds.SAMPLED_NOISES
        drawn = np.searchsorted(chances.cumsum(), (np.arange(count) + 0.5) / count)
        for number, times in zip(*np.unique(drawn, return_counts=True), strict=True):
            noise = noises[number + 1]
            log_prior = logs[0, number + 1] - self._under(noise).log
            yield noise, float(log_prior + np.log(times / count / chances[number]))

    # What follows from them

    @property
    def squares(self) -> float:
        """The sum of the squares of y, beside what the unknowns can take up."""
        return float(self._under(None).gram[-1, -1])

    def could_show(self, flaw: Candidate) -> bool:
        """Tells whether a flaw at its largest would show as one standard deviation.

        If not, the unknowns take all of it up.
        """
        visible = self._visible(flaw) * flaw.sizes[0] ** 2
        return bool(visible > self.squares / self.regression.freedom)

    def alone(self, flaw: Candidate) -> tuple[Hypothesis, float]:
        """Returns the hypothesis of this flaw in white noise, and its log Bayes factor there."""
        hypothesis = self._by_flaws[frozenset([flaw])][0]
        return hypothesis, hypothesis.log_evidence - self._under(None).log

    def log_evidence(self, *flaws: Candidate) -> float:
        """Returns the log evidence for exactly these flaws, summed over the kinds of noise."""
        own = (each.log_evidence for each in self._by_flaws.get(frozenset(flaws), ()))
        return float(np.logaddexp.reduce([-np.inf, *own]))

    @lazy
    def _by_flaws(self) -> dict[frozenset[Candidate], list[Hypothesis]]:
        groups: dict[frozenset[Candidate], list[Hypothesis]] = {}
        for each in self.hypotheses:
            groups.setdefault(frozenset(each.flaws), []).append(each)
        return groups

    def _supported(self, flaws: frozenset[Candidate]) -> list[Hypothesis]:
        """Lists the hypotheses with these flaws.

        Correlation counts only if likelier than white noise.
        """
        group = self._by_flaws[flaws]
        white = [each for each in group if each.noise is None]
        is_white = white and white[0].log_evidence > self.log_evidence(*flaws) - np.log(2)
        return white if is_white else group

    def mixture(self) -> dict[Hypothesis, float]:
        """Gives the likely hypotheses their probabilities.

        A flaw counts only once it is favoured.
        """
        least = self.log_evidence() + thresholds.WORTH_WEIGHING
        sets = [each for each in self._by_flaws if not each or self.log_evidence(*each) > least]
        kept = [hypothesis for each in sets for hypothesis in self._supported(each)]
        chances = softmax([each.log_weight for each in kept])
        likely = {each: chance for each, chance in zip(kept, chances, strict=True) if chance > 2e-3}
        return {each: chance / sum(likely.values()) for each, chance in likely.items()}

    def error(self, hypothesis: Hypothesis) -> ErrorDistribution:
        """Works out how far least squares has erred, if that hypothesis holds."""
        regression = self.regression
        flaws = hypothesis.flaws
        gram = self._under(hypothesis.noise).gram
        blocks = [np.r_[each.columns] for each in flaws]
        chosen = np.concatenate([np.zeros(0, int), *blocks])
        ratios = np.repeat(list(flaws.values()), [len(each) for each in blocks])
        spread = np.linalg.inv(gram[np.ix_(chosen, chosen)] + np.diag(1 / ratios))
        sizes = spread @ gram[chosen, -1]
        squares = gram[-1, -1] - gram[-1, chosen] @ sizes
        variance = max(squares / regression.freedom, regression.least_variance)
        moves = self._moves[:, chosen]
        mean = moves @ sizes
        covariance = variance * moves @ spread @ moves.T
        of_noise, freedom = self._of_noise(hypothesis.noise, variance, chosen, sizes)
        own = np.split(sizes, np.cumsum([len(each) for each in blocks]))
        for block, size in zip(blocks, own, strict=False):
            doubt = thresholds.NONLINEARITY * self._moves[:, block] @ size
            covariance += np.outer(doubt, doubt)
        return ErrorDistribution(
            mean=mean,
            covariance=covariance + of_noise,
            freedom=freedom,
            variance=variance,
            flaws={each: each.unit * size for each, size in zip(flaws, own, strict=False)},
            left=regression.y - self._flawed[:, chosen] @ sizes,
        )

    def _of_noise(
        self, noise: Noise, variance: float, chosen: Array, sizes: Array
    ) -> tuple[Array, float]:
        """Returns the sandwich covariance s²·JᵀΣJ, and the degrees of freedom behind it."""
        regression = self.regression
        sandwich = regression.passing.T @ regression.passing
        if noise is None:
            return variance * sandwich, np.inf if regression.is_calibrated else regression.freedom
        # The likelihood goes by the steps between readings, and so takes a smooth pattern for a
        # small one. Its size in the residuals does not depend on how many show it.
        mixed = np.append(-sizes, 1)
        both = np.append(chosen, -1)
        squares = mixed @ self._under(None).gram[np.ix_(both, both)] @ mixed
        variance = max(variance, squares / regression.left_of(noise))
        freedom = min(noise.sample_size + thresholds.FREEDOM_OF_A_PATTERN, regression.freedom)
        return variance * (sandwich + noise.added(regression.passing)), freedom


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
        self.is_noisy = np.linalg.norm(regression.y) > TINY_MESH_ERROR * regression.signal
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
    def _has_one_flaw(self) -> bool:
        """Whether a single flaw most likely leaves nothing but white noise."""
        pairs = self._mixture.items()
        return sum(own[0] for each, own in pairs if len(each.flaws) == 1 and not each.noise) > 0.5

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
            if isinstance(each, Description) and not (each.is_a_last_resort and self._has_one_flaw)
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
