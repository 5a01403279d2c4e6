"""What an automatic joint fit says about some data: the yardstick of every verdict on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from explorer.fem.bases import FIELD
from explorer.fem.domains import Domain
from explorer.fem.fields.formulas import Zones
from explorer.forward.parameters import LOGARITHMIC, Estimate
from explorer.joint.fit import Fit
from explorer.joint.thresholds import FAINT_SHARE, STRONG_EVIDENCE, STRONG_PATTERN
from explorer.support.arrays import Array
from explorer.support.records import Record
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey
from explorer.tikhonov.recovery import Recovery
from explorer.verdicts import thresholds
from explorer.verdicts.alternatives import MOST_OF_THEM, Alternative, FailedAssumption
from explorer.verdicts.objects import Scan
from explorer.verdicts.sentences import Finding

_PROBE_CELLS = {1: 400, 2: 36, 3: 8}


@dataclass(frozen=True, eq=False, kw_only=True)
class Yardstick:
    """An automatic joint fit at a set of probes, with all that further checks have found.

    It holds neither the fit nor the data, so it can be kept for as long as those data live.
    """

    faults: Mapping[str, Record]  # by the coefficient that they spoil
    points: Array = field(default_factory=partial(np.zeros, 0))  # probes all over the domain
    weights: Array = field(default_factory=partial(np.zeros, 0))  # their volumes; they sum to one
    values: Mapping[str, Array] = field(default_factory=dict)
    deviations: Mapping[str, Array] = field(default_factory=dict)
    fields: frozenset[str] = frozenset()  # the other unknowns are constants
    half_widths: Mapping[str, float] = field(default_factory=dict)  # of constants, and relative
    alternatives: Sequence[Alternative] = ()
    unexplained: float = 0.0  # the share of the signal, if the residuals are more than noise
    penalty: str | None = None  # that it has chosen, if that is not the usual one
    advice: str = ""  # on how to narrow the deviations
    is_refuted: bool = False  # the misfit spoils every coefficient
    lacks_fit: bool = False  # the misfit forbids the level good
    unsensed: Sequence[float] = ()  # the middle of a large part that is far from every sensor
    scans: Mapping[str, Scan] = field(default_factory=dict)  # of the fields
    faint: float = 0.0  # D/L² + c/T; a smaller σ changes u by a few per cent at most

    @property
    def favoured(self) -> list[Alternative]:
        """The alternatives that the readings prefer. With a pattern to explain, less will do."""

        def needed(alternative: Alternative) -> float:
            if not self.unexplained:
                return STRONG_EVIDENCE
            return 0 if alternative.explains > MOST_OF_THEM else thresholds.WORTH_WEIGHING

        return [each for each in self.alternatives if each.log_bayes_factor > needed(each)]

    @property
    def rivals(self) -> list[Alternative]:
        """Those of the favoured alternatives that the likeliest does not rule out."""
        every = self.favoured
        least = every[0].log_bayes_factor - STRONG_EVIDENCE if every else 0
        return [each for each in every if each.log_bayes_factor > least]

    def norm(self, values: Array) -> float:
        """Returns the root mean square over the domain, of values at the probes."""
        return float(np.sqrt(self.weights @ values**2))

    @property
    def widest_band(self) -> float:
        """The largest relative standard deviation among the coefficients."""
        sizes = {name: max(self.norm(values), 1e-300) for name, values in self.values.items()}
        return max((self.norm(self.deviations[k]) / size for k, size in sizes.items()), default=0)


def unchecked(data: Survey, why: str) -> dict[str, Finding]:
    """Returns the faults of coefficients for which no yardstick can be had."""
    return dict.fromkeys(data.unknown, Finding(kind="unchecked", why=why))


def yardstick_from(data: Survey, recovery: Recovery, may_have_gaps: bool) -> Yardstick:
    """Evaluates a joint fit at the probes, and weighs what it leaves unexplained.

    With `may_have_gaps`, it also looks for a region that the layout of the sensors cannot identify.
    """
    fit: Fit = recovery.fit
    fitted = recovery.fields
    constants = recovery.constants
    unknown = data.unknown
    domain = data.domain
    space = domain.mesh(1 / _PROBE_CELLS[domain.dimension])
    stride = slice(None, None, len(space.cells) // 4000 | 1)
    points = space.centres[stride]
    weights = space.volumes[stride] / space.volumes[stride].sum()
    values = {name: fitted[name](points) for name in unknown}
    deviations = {name: fitted[f"{name}_std"](points) for name in unknown}
    half_widths = {}
    for name in unknown:
        own = [constants[name]] if name in constants else []
        zones = fitted[name].basis
        if isinstance(zones, Zones) and name in LOGARITHMIC:  # a small value counts as a large one
            own = [constants[f"{name}_{zone}"] for zone in zones.names]
            deviations[name] = values[name] * max(each.std / each.value for each in own)
        if own:
            half_widths[name] = max(map(_half_width, own))
    fields = frozenset(name for name, kind in unknown.items() if kind == FIELD)
    unsensed = _unsensed(domain, data.points, points, weights) if fields else []
    advice = "more readings, less noise or another experiment would help"
    if unsensed:
        advice = "add sensors there"
    elif fit.is_rough:
        advice = "it is rougher than the fit resolves"
    share = fit.unexplained_share
    # A slow error is mostly taken up by a field, so even a small remainder tells of it.
    is_slow = fit.root_inflation > STRONG_PATTERN
    least = FAINT_SHARE if is_slow else thresholds.NOTABLE_SHARE
    has_pattern = fit.sees_space and fit.root_inflation > STRONG_PATTERN
    faults = dict(fit.faults)
    if may_have_gaps and (middle := _non_identifiable_region(data, points, weights)):
        for name, other in (("D", "σ"), ("sigma", "D")):
            if name not in faults or faults[name].kind not in ("open scale", "partner"):
                faults[name] = Finding(kind="hollow", other=other, at=middle)
    return Yardstick(
        points=points,
        weights=weights,
        values=values,
        deviations=deviations,
        fields=fields,
        faults=faults,
        advice=advice,
        half_widths=half_widths,
        unexplained=share,
        is_refuted=share > (FAINT_SHARE if has_pattern else thresholds.LARGE_SHARE),
        lacks_fit=share > least and fit.corrected_root is None,
        unsensed=unsensed,
        faint=fit.typical.diffusion_rate * domain.bounded + fit.typical.storage_rate,
    )


def _half_width(constant: Record) -> float:
    """Returns the longer arm of a constant's interval, as a share of its value."""
    return float(np.abs(np.divide(constant.interval, constant.value or 1e-300) - 1).max())


def _unsensed(domain: Domain, sensors: Array, points: Array, weights: Array) -> list[float]:
    """Returns the middle of a large part that is far from every sensor. It is empty for none."""
    tree = KDTree(sensors[:: len(sensors) // 50_000 + 1])
    spacing = np.median(tree.query(tree.data[:: tree.n // 500 + 1], k=[min(2, tree.n)])[0])
    distances = tree.query(points)[0]
    blind = distances > max(
        thresholds.FAR_FROM_SENSORS * domain.extent, thresholds.FAR_IN_SPACINGS * spacing
    )
    if weights @ blind < thresholds.NOTABLE_SHARE:
        return []
    return _middle(points, blind * distances)


def _middle(points: Array, weights: Array) -> list[float]:
    """Returns the point with some weight that is nearest to the centre of all weights."""
    gaps = np.linalg.norm(points - np.average(points, axis=0, weights=weights), axis=1)
    return points[np.where(weights > 0, gaps, np.inf).argmin()].tolist()


def _non_identifiable_region(data: Survey, points: Array, weights: Array) -> list[float]:
    """Returns the middle of a large part with neither sensor nor source, if the data are steady.

    For any t > 0 that is 1 outside it, D·t² and σt² - t∇·(D∇t) give u/t, and so the same readings.
    The fit cannot show that, since its splines are too few to hold such pairs.
    """
    if not (data.steady and data.seeks_both_fields):
        return []
    busy = np.vstack([data.points, *(each.wells for each in data.experiments)])
    distances = KDTree(busy).query(points)[0]
    distances[distances < thresholds.FAR_FROM_SENSORS * data.domain.extent] = 0
    for source in (source for each in data.experiments for source in each.sources.values()):
        if isinstance(source, Distributed):
            sizes = np.abs(source.field(points))
            distances[sizes > thresholds.NOTABLE_SHARE * sizes.max()] = 0
    return _middle(points, distances) if weights @ (distances > 0) > thresholds.HOLLOW_SHARE else []


def with_failed_assumption(
    yardstick: Yardstick, alternative: FailedAssumption, before: Estimate
) -> Yardstick:
    """Adds a fault for each coefficient that the other assumption moves out of its band."""
    faults = dict(yardstick.faults)
    for name, values in yardstick.values.items():
        earlier = before[name]
        size = yardstick.norm(values)
        assert callable(earlier)
        moved = yardstick.norm(
            alternative.fields[name](yardstick.points) - earlier(yardstick.points)
        )
        allowed = max(yardstick.norm(yardstick.deviations[name]), thresholds.NOTABLE_SHARE * size)
        if alternative.assumption == "open ambient":
            moved += alternative.mean_deviations[name] * (1 if name == "sigma" else size)
            allowed = max(allowed, yardstick.faint * (name == "sigma"))
        else:  # the wrong assumption may itself have widened the band
            allowed = min(allowed, thresholds.MOST_ROUGH * size)
        if (
            name in faults
            or yardstick.is_refuted
            or moved > max(allowed, thresholds.NOTABLE_SHARE * yardstick.faint * (name == "sigma"))
        ):
            faults[name] = Finding(kind=alternative.assumption)
            if alternative.assumption != "boundary":
                faults[name]["level"] = alternative.ambient
    return replace(yardstick, faults=faults)
