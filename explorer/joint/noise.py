"""Noise beyond the white: correlated residuals, noise that sensors share, and a baseline's errors.

If errors are correlated, the mean of n readings is only as sure as that of n/κ independent ones. κ
is called the variance inflation. The fit divides each experiment's weight by its κ, which widens
the bands by √κ.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri, stdtrit

from explorer.fem.bases import CONSTANT
from explorer.fem.domains import Domain
from explorer.forward.misfit import Misfit
from explorer.forward.model import ForwardModel, Prediction, misfits_for
from explorer.forward.parameters import Estimate
from explorer.forward.simulation import MANY_EXPERIMENTS, SimulatedState, Simulation
from explorer.joint import thresholds
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.survey.readings import Readings
from explorer.survey.survey import Survey
from explorer.tikhonov.noise_level import FEWEST_FOR_SHARING, NoiseMeter

_LARGEST_LOG = 7.0  # of a part of the variance, over the constant one


class Residuals:
    """The statistics of one prediction's residuals.

    Each is worked out when it is first asked for.
    """

    def __init__(self, prediction: Prediction) -> None:
        self._model = model = prediction.model
        self.prediction = prediction
        self._pairs = list(zip(model.misfits, prediction.residuals, strict=True))

    @lazy
    def rms(self) -> float:
        return rms(self.prediction.residuals)

    @lazy
    def _in_space(self) -> list[tuple[float, float]]:
        return [inflation_in_space(self._model.survey.domain, *pair) for pair in self._pairs]

    @property
    def z_score_in_space(self) -> float:
        """The z-score of the agreement between neighbouring sensors, where that is the largest."""
        return max(z_score for _, z_score in self._in_space)

    @lazy
    def seen_inflation(self) -> Array:
        """The κ of each experiment, as far as it shows in the residuals."""
        found = np.array([inflation_in_time(*pair) for pair in self._pairs])
        found = np.maximum(found, [_if_significant(*each) for each in self._in_space])
        found *= inflation_between(self._pairs)
        if found.max() <= 1:
            return found
        return np.exp(shrunk(np.log(found), 4 * found / self._model.counts))

    @lazy
    def inflation(self) -> Array:
        """The κ of each experiment: the one that is seen, or that of its measured ends if
        larger."""
        pairs = zip(self._model.misfits, self.prediction.states, strict=True)
        return np.maximum(self.seen_inflation, [inflation_from_ends(*pair) for pair in pairs])


def rms(by_experiment: list[Array]) -> float:
    """Returns the root mean square over all experiments together."""
    return float(np.sqrt(np.mean(np.concatenate(by_experiment) ** 2)))


def _standardized(misfit: Misfit, residuals: Array) -> Array:
    """Weighs the residuals by their precisions, and scales them to a mean square of 1."""
    weighted = residuals * np.sqrt(misfit.precision)
    return weighted / max(np.sqrt(np.mean(weighted**2)), 1e-300)


def _if_significant(inflation: float, z_score: float) -> float:
    return inflation if z_score > thresholds.BEYOND_CHANCE else 1.0


def batch_variance(bins: Array, standard: Array) -> tuple[float, float]:
    """Returns κ by the method of batch means: the variance of sums over bins, over that if white.

    It also returns its z-score, since for white noise κ is χ²/ν with a ν of the number of bins.
    """
    counts = np.bincount(bins)
    squares = np.bincount(bins, standard)[counts > 0] ** 2 / counts[counts > 0]
    return float(squares.mean()), float((squares.mean() - 1) * np.sqrt(len(squares) / 2))


def inflation_in_space(domain: Domain, misfit: Misfit, residuals: Array) -> tuple[float, float]:
    """Returns `batch_variance` among neighbouring sensors, at the scale with the larger z-score."""
    points = misfit.assembly.site.experiment.readings.points
    scaled = (points - domain.lower) / domain.extent
    standard = _standardized(misfit, residuals)
    found = []
    for per_bin, most_across in thresholds.SENSORS_PER_BIN.items():
        across = max(int((len(scaled) / per_bin) ** (1 / domain.dimension)), 2)
        across = min(across, most_across[domain.dimension])
        cells = np.clip(scaled * across, 0, across - 1).astype(np.intp)
        bins = cells @ across ** np.arange(domain.dimension)
        found.append(batch_variance(bins[misfit.sensor], standard))
    return max(found, key=lambda each: each[1])


def sharing_sensors(misfits: Sequence[Misfit]) -> list[list[int]]:
    """Finds each group of many steady experiments with the same sensors, and lists their
    numbers."""
    groups = defaultdict[int, list[int]](list)
    for number, misfit in enumerate(misfits):
        if misfit.assembly.site.experiment.steady and misfit.observe.shape[0] > 1:
            groups[id(misfit.observe)].append(number)
    return [each for each in groups.values() if len(each) > MANY_EXPERIMENTS]


def inflation_between(pairs: Sequence[tuple[Misfit, Array]]) -> Array:
    """Returns the κ that comes from steady experiments which repeat each other's errors.

    Where they share their sensors, the model's error follows the sources as the signal does. So
    with the correlations ρ between their residuals, experiment i is counted Σⱼρᵢⱼ² times, less what
    chance gives that sum.
    """
    found = np.ones(len(pairs))
    for members in sharing_sensors([misfit for misfit, _ in pairs]):
        rows = np.array([e.per_sensor(_standardized(e, r)) for e, r in (pairs[k] for k in members)])
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        count, sensors = rows.shape
        excess = np.sum((rows @ rows.T) ** 2, axis=1) - 1 - (count - 1) / sensors
        z_score = excess.sum() * sensors / (2 * np.sqrt(count * (count - 1)))
        if z_score > thresholds.BEYOND_CHANCE:
            found[members] = 1 + max(excess.mean(), 0.0) / (1 - 1 / sensors)
    return found


def autocorrelation_time(series: Array) -> float:
    """Returns the integrated autocorrelation time 1 + 2Σρ, which is the κ of a series.

    The sum runs over Geyer's initial positive sequence. If it may be chance, the result is 1.
    """
    count = len(series)
    if count < thresholds.FEWEST_POINTS or not series.any():
        return 1.0
    length = fft.next_fast_len(2 * count, real=True)
    covariances = fft.irfft(np.abs(fft.rfft(series, length)) ** 2, length)[:count]
    correlations = covariances / covariances[0]
    pairs = correlations[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
    lags = 2 * int(np.argmax(np.append(pairs, -1) <= 0))
    total = correlations[1:lags].sum()
    return float(1 + 2 * total) if total > thresholds.BEYOND_CHANCE * np.sqrt(lags / count) else 1.0


def inflation_in_time(misfit: Misfit, residuals: Array) -> float:
    """Returns the κ of sensors that drift, each on its own or all together."""
    if misfit.assembly.site.experiment.steady:
        return 1.0
    standard = _standardized(misfit, residuals)
    points = misfit.assembly.site.readings.points
    by_place = np.lexsort(points.T).argsort()[misfit.sensor]  # whatever the sensors' order
    alone = autocorrelation_time(standard[np.lexsort((misfit.frame, by_place))])
    together, z_score = batch_variance(misfit.frame, standard)
    if z_score <= thresholds.BEYOND_CHANCE:
        return max(alone, 1.0)
    return max(alone, together * autocorrelation_time(np.bincount(misfit.frame, standard)))


def inflation_from_ends(misfit: Misfit, state: SimulatedState) -> float:
    """Returns the κ of measured ends, which pass their noise on to all sensors at once.

    That does not show in the residuals. It adds at most the sum of the squared gains with which an
    end's changes reach the sensors.
    """
    assembly = misfit.assembly
    total = 1.0
    for number, signal in enumerate(assembly.signals):
        if signal.is_noisy and (own := np.var(signal.values[:, 0]) * len(signal.values)):
            weights = assembly.temporal_basis.of_changes[:, :, number]
            caused = misfit.at_readings((weights @ state.changes[:, number]).real)
            counts = np.maximum(np.bincount(misfit.sensor), 1)
            means = np.bincount(misfit.sensor, caused) / counts
            # A sample that stands for a long stretch of time passes on more of its noise.
            stretches = np.gradient(signal.knots)
            unevenness = np.mean(stretches**2) / np.mean(stretches) ** 2
            total += unevenness * np.sum((caused - means[misfit.sensor]) ** 2) / own
    return float(total)


def white_deviation(misfit: Misfit, residuals: Array) -> float | None:
    """Estimates the noise that is new in each reading, from the steps between a sensor's residuals.

    It returns that standard deviation, or None for too few steps.
    """
    order = np.lexsort((misfit.frame, misfit.sensor))
    steps = np.diff(residuals[order])[np.diff(misfit.sensor[order]) == 0]
    if len(steps) < thresholds.FEWEST_POINTS:
        return None
    return float(np.sqrt(np.mean(steps**2) / 2))


def shrunk(estimates: Array, variances: Array) -> Array:
    """Shrinks estimates towards their common mean, as in a random-effects model.

    The variance between them is estimated from Cochran's Q, less what chance may well give it.
    Otherwise the experiment that happens to fit best would decide for all.
    """
    mean = np.average(estimates, weights=1 / variances)
    freedom = len(estimates) - 1
    heterogeneity = np.sum((estimates - mean) ** 2 / variances)
    excess = max(heterogeneity - freedom - thresholds.BEYOND_CHANCE * np.sqrt(2 * freedom), 0.0)
    between = excess / np.sum(1 / variances)
    return mean + (estimates - mean) * between / (between + variances)


def _likeliest(squares: Array, parts: Array, experiment: Array) -> tuple[Array, float]:
    """Returns the λ of most likelihood, and what they gain. Each experiment keeps its own s²."""
    from scipy.optimize import minimize

    counts = np.bincount(experiment)

    def deviance(shares: Array) -> float:
        variances = 1 + shares @ parts
        levels = np.bincount(experiment, squares / variances) / counts
        return float(counts @ np.log(np.maximum(levels, 1e-300)) + np.log(variances).sum()) / 2

    bounds = [(-_LARGEST_LOG, _LARGEST_LOG)] * len(parts)
    found = minimize(lambda logs: deviance(np.exp(logs)), np.zeros(len(parts)), bounds=bounds)
    return np.exp(found.x), deviance(np.zeros(len(parts))) - found.fun


def weighed_by_baseline(survey: Survey, prediction: Prediction, inflation: Array) -> Survey | None:
    """Gives the readings relative standard deviations, if the residuals clearly call for them.

    A reading z that a baseline corrects by b gets the variance s²·(1 + λ₁b² + λ₂z²): a constant and
    a proportional part, as in Rocke and Lorenzato's model. The λ maximise the residuals'
    likelihood. It returns None if they gain little, or if the readings have a std of their own.
    """
    if any(e.readings.std is not None for e in survey.experiments):
        return None
    misfits = prediction.origin.misfits
    sizes = np.hstack([np.vstack([each.correction, each.values]) for each in misfits])
    parts = sizes**2 / np.maximum(np.mean(sizes**2, axis=1, keepdims=True), 1e-300)
    experiment = np.repeat(np.arange(len(misfits)), prediction.origin.counts)
    squares = np.concatenate(prediction.residuals) ** 2
    shares, gain = _likeliest(squares, parts, experiment)
    if gain / inflation.mean() < thresholds.DECISIVE:
        return None
    deviations = np.sqrt(1 + shares @ parts)
    weighed = []
    for number, (each, misfit) in enumerate(zip(survey.experiments, misfits, strict=True)):
        std = np.ones(each.readings.size)
        std[misfit.assembly.used] = deviations[experiment == number]
        weighed.append(replace(each.readings, std=std, std_is_relative=True))
    return survey.with_readings(weighed)


def weighed_by_kind(survey: Survey, prediction: Prediction | None = None) -> Survey | None:
    """Gives flows a relative standard deviation, where the survey reads levels too.

    The two have other units, and so a variance each. Their ratio comes from the residuals, or
    before any fit from the readings' spreads. An experiment with few readings of a kind takes that
    kind's from the whole survey. It returns None without both kinds.
    """
    if not survey.geometry.gauges:
        return None
    weighed = [each.readings for each in survey.experiments]
    samples = {}
    for number, readings in enumerate(weighed):
        if readings.is_calibrated:
            continue
        values, is_flow = readings.values, readings.is_flow[readings.sensor]
        if prediction is not None:
            misfit = prediction.origin.misfits[number]
            values = prediction.residuals[number] * np.sqrt(misfit.precision)
            is_flow = is_flow[misfit.assembly.used]
        samples[number] = values[is_flow], values[~is_flow]
    pooled = [np.concatenate(kind) for kind in zip(*samples.values(), strict=True)]
    if not (pooled and all(map(len, pooled))):
        return None
    for number, own in samples.items():
        pairs = zip(own, pooled, strict=True)
        kinds = [each if len(each) >= thresholds.FEWEST_POINTS else whole for each, whole in pairs]
        of_flows, of_levels = _spreads(kinds) if prediction is None else _deviations(kinds)
        if len(own[0]) and of_flows and of_levels:
            readings = weighed[number]
            factors = np.where(readings.is_flow[readings.sensor], of_flows / of_levels, 1)
            std = factors * (1 if readings.std is None else readings.std)
            weighed[number] = replace(readings, std=std, std_is_relative=True)
    return survey.with_readings(weighed)


def _spreads(kinds: Sequence[Array]) -> list[float]:
    return [float(each.std() or np.abs(each).max()) for each in kinds]


def _deviations(kinds: Sequence[Array]) -> list[float]:
    """Estimates the noise of each kind from its weighted residuals.

    A few readings may be met by chance, so they can lose weight but not gain any.
    """
    seen = [_cautious_deviation(each) for each in kinds]
    are_few = [len(each) < thresholds.FEWEST_POINTS for each in kinds]
    return np.where(are_few, max(seen), seen).tolist()


def _cautious_deviation(residuals: Array) -> float:
    """Returns the σ whose normal 95 % interval is Student's for these residuals, or 0 for just one.

    The fit is taken to have spent one degree of freedom on them.
    """
    if (freedom := len(residuals) - 1) < 1:
        return 0.0
    widening = stdtrit(freedom, 0.975) / ndtri(0.975)
    return float(widening * np.sqrt(residuals @ residuals / freedom))


def _frame(readings: Readings, number: int) -> Array:
    """Returns one frame in the order of its places, with NaN for a gap. The last frame is -1."""
    times, frame = readings.frames
    own = (frame == len(times) + number) & readings.kept
    values = np.full(len(readings.points), np.nan)
    values[readings.sensor[own]] = readings.values[own]
    return values[np.lexsort(readings.points.T)]


def shared_variances(survey: Survey) -> Array | None:
    """Measures noise that neighbouring sensors share, as the blur of a camera makes it.

    For each experiment, it returns the variance of independent noise that would do as much harm. It
    returns None if no sharing shows, or if the experiments have different sensors.
    """
    every = [each.readings for each in survey.experiments]
    first = every[0]
    (points, *others) = (e.points[np.lexsort(e.points.T)] for e in every)
    if not all(np.array_equal(each, points) for each in others):
        return None
    lasts = [_frame(each, -1) for each in every]
    twin = _frame(first, -2) if len(first.frames[0]) > 1 else lasts[-1]
    seen = np.isfinite([twin, *lasts]).all(axis=0)
    if twin is lasts[0] or seen.sum() < FEWEST_FOR_SHARING:
        return None
    meter = NoiseMeter(points[seen])
    if (sharing := meter.sharing(lasts[0][seen], twin[seen])) == 1:
        return None
    units = [1.0 if each.std is None else np.median(each.std) for each in every]
    return (
        thresholds.MARGIN_ON_SHARED_NOISE
        * sharing
        * (np.array([meter(each[seen]) for each in lasts]) / units) ** 2
    )


def uniform_survey(survey: Survey) -> Survey:
    """Returns the survey whose readings are the baseline, with each unknown as one constant."""
    constants: dict[str, Any] = {}
    for name in survey.unknown:
        sought = survey.sought(name)
        constants[name] = replace(sought, kind=CONSTANT, zones=None) if sought else CONSTANT
    readings = [
        replace(each.readings, values=each.readings.baseline, baseline=None)  # type: ignore[arg-type]
        for each in survey.experiments
    ]
    uniform = replace(survey.with_readings(readings), **constants)
    named = {name for each in uniform.formulas_with_parameters for name, _ in each.parameters}
    return replace(uniform, parameters={k: e for k, e in survey.parameters.items() if k in named})


@dataclass(frozen=True, eq=False)
class BaselineFit:
    """The uniform medium m₀ that best explains a baseline z₀, such as an empty tank's readings.

    The model becomes F(m) + z₀ - F(m₀), which is the approximation error method at its simplest.
    Both F are on one mesh, so most of that mesh's error cancels too.
    """

    uniform: Survey
    estimate: Estimate

    def corrections(self, simulation: Simulation) -> list[Array]:
        """Returns z₀ - F(m₀) at each experiment's fitted readings."""
        model = ForwardModel(self.uniform, simulation, misfits_for(simulation), {}, 3)
        residuals = model.residuals_at(model.parameters.vector(self.estimate))
        return [
            np.asarray(each.assembly.site.readings.baseline)[each.assembly.used]
            - (each.values + own)
            for each, own in zip(model.misfits, residuals, strict=True)
        ]
