"""What an automatic joint fit says about some data: the yardstick of every verdict on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from explorer.fem.bases import FIELD
from explorer.fem.domains import Domain
from explorer.fem.fields.formulas import Zones
from explorer.fem.functions import DiscreteField
from explorer.forward.parameters import LOGARITHMIC, Estimate
from explorer.joint.uncertainty import Constant
from explorer.support.arrays import Array
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey
from explorer.verdicts import thresholds
from explorer.verdicts.alternatives import Alternative, FailedAssumption, favoured
from explorer.verdicts.diagnostics import FitDiagnostics, has_known_source
from explorer.verdicts.objects import Scan, Spot
from explorer.verdicts.sentences import Finding

_PROBE_CELLS = {1: 400, 2: 36, 3: 8}
_GIVE_D_BOUNDARY = "give D on the boundary, as the setting D_boundary"


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceFit:
    points: Array
    weights: Array  # they sum to one
    values: Mapping[str, Array]
    deviations: Mapping[str, Array]
    fields: frozenset[str]  # the other unknowns are constants
    faults: Mapping[str, Finding]  # for the coefficients that they spoil
    half_widths: Mapping[str, float] = field(default_factory=dict)  # of constants, and relative
    alternatives: Sequence[Alternative] = ()
    unexplained: float = 0.0  # the share of the signal, if the residuals are more than noise
    penalty: str | None = None  # that it has chosen, if that is not the usual one
    advice: str = ""  # on how to narrow the deviations
    does_not_fit: bool = False  # the misfit spoils every coefficient
    forbids_a_promise: bool = False  # the misfit does
    unsensed: Sequence[float] = ()  # the middle of a large part that is far from every sensor
    scans: Mapping[str, Scan] = field(default_factory=dict)  # of the fields
    faint: float = 0.0  # D/L² + c/T; a smaller σ changes u by a few per cent at most

    @property
    def favoured(self) -> list[Alternative]:
        return favoured(self.alternatives, bool(self.unexplained))

    @property
    def rivals(self) -> list[Alternative]:
        """Those of them that the likeliest does not rule out."""
        every = self.favoured
        least = every[0].log_bayes_factor - thresholds.STRONG_EVIDENCE if every else 0
        return [each for each in every if each.log_bayes_factor > least]

    def norm(self, values: Array) -> float:
        return float(np.sqrt(self.weights @ values**2))

    @property
    def widest_band(self) -> float:
        sizes = {name: max(self.norm(values), 1e-300) for name, values in self.values.items()}
        return max((self.norm(self.deviations[k]) / size for k, size in sizes.items()), default=0)

    def blind_spot_of(self, name: str) -> Spot | None:
        return self.scans[name].blind_spot if name in self.scans else None


def no_reference(data: Survey, why: str) -> ReferenceFit:
    faults = dict.fromkeys(data.unknown, Finding(kind="unchecked", why=why))
    nothing = np.zeros(0)
    return ReferenceFit(
        points=nothing, weights=nothing, values={}, deviations={}, fields=frozenset(), faults=faults
    )


def reference_from(
    data: Survey,
    fitted: Mapping[str, DiscreteField],
    constants: Mapping[str, Constant],
    diagnostics: FitDiagnostics,
) -> ReferenceFit:
    unknown = data.unknown
    domain = data.domain
    typical = diagnostics.end.typical
    space = domain.mesh(1 / _PROBE_CELLS[domain.dimension])
    stride = slice(None, None, len(space.cells) // 4000 | 1)
    points, weights = space.centres[stride], space.volumes[stride] / space.volumes[stride].sum()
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
    elif diagnostics.is_rough:
        advice = "it is rougher than the fit resolves"
    share = diagnostics.unexplained_share
    # A slow error is mostly taken up by a field, so even a small remainder tells of it.
    is_slow = diagnostics.pattern > thresholds.SLOW_PATTERN
    least = thresholds.FAINT_SHARE if is_slow else thresholds.NOTABLE_SHARE
    has_pattern = diagnostics.sees_space and diagnostics.pattern > thresholds.STRONG_PATTERN
    return ReferenceFit(
        points=points,
        weights=weights,
        values=values,
        deviations=deviations,
        fields=fields,
        faults=_faults(diagnostics, unknown, _hollow(data, points, weights)),
        advice=advice,
        half_widths=half_widths,
        unexplained=share,
        does_not_fit=share > (thresholds.FAINT_SHARE if has_pattern else thresholds.LARGE_SHARE),
        forbids_a_promise=share > least and not diagnostics.is_examined,
        unsensed=unsensed,
        faint=typical.diffusion_rate * domain.bounded + typical.storage_rate,
    )


def _half_width(constant: Constant) -> float:
    return float(np.abs(np.divide(constant.interval, constant.value or 1e-300) - 1).max())


def _faults(
    diagnostics: FitDiagnostics, unknown: Mapping[str, str], hollow: list[float]
) -> dict[str, Finding]:
    faults = {}
    for conflict in diagnostics.conflicts[:1]:
        faults = dict.fromkeys(unknown, Finding(kind="conflict", text=conflict))
    known, free = diagnostics.beside_sigma
    survey = diagnostics.end.survey
    # Then σu and u on the boundary tell σ there already, and no further illumination tells D.
    is_only_lit = survey.observed != "u" and "sigma" in unknown and not has_known_source(survey)
    lacks_D = is_only_lit and unknown.get("D") == FIELD and not diagnostics.is_D_pinned
    for name, other in (("D", "σ"), ("sigma", "D")):
        if hollow:
            faults[name] = Finding(kind="hollow", other=other, at=hollow)
        elif free > max(thresholds.CONFOUNDED, thresholds.CONFOUNDED_RATIO * known):
            remedy = f"add an experiment whose u has another shape, or give {other}"
            remedy = _GIVE_D_BOUNDARY if lacks_D else remedy
            faults[name] = Finding(kind="confounded", other=other, remedy=remedy)
    if scaled := [
        name for name, log in diagnostics.level_deviations.items() if log > thresholds.OPEN_SCALE
    ]:
        why = "other sizes fit as well; give one coefficient, or add an experiment"
        if not has_known_source(survey):
            why = why.replace("give one", "give a source, a flux or one")
        if is_only_lit:
            why = "without a source inside, other sizes of D give the same σu; "
            why += _GIVE_D_BOUNDARY if lacks_D else "give D, or add such a source"
        elif survey.observed != "u" and "sigma" in unknown:
            why = "scaling D and σ together leaves σu as it is; give σ on the boundary, or hold u "
            why += "there at a known value other than 0"
        for name in scaled + ["sigma"] * ("D" in scaled and "sigma" in unknown):
            if diagnostics.unexplained_share <= thresholds.LARGE_SHARE:  # else it has given up
                faults[name] = Finding(kind="open scale", why=why)
            if partner := diagnostics.partners.get(name):
                faults[name] = Finding(kind="partner", partner=partner)
    return faults


def _unsensed(domain: Domain, sensors: Array, points: Array, weights: Array) -> list[float]:
    from scipy.spatial import cKDTree

    tree = cKDTree(sensors[:: len(sensors) // 50_000 + 1])
    spacing = np.median(tree.query(tree.data[:: tree.n // 500 + 1], k=[min(2, tree.n)])[0])
    distances = tree.query(points)[0]
    blind = distances > max(
        thresholds.FAR_FROM_SENSORS * domain.extent, thresholds.FAR_IN_SPACINGS * spacing
    )
    if weights @ blind < thresholds.BLIND_SHARE:
        return []
    return _middle(points, blind * distances)


def _middle(points: Array, weights: Array) -> list[float]:
    gaps = np.linalg.norm(points - np.average(points, axis=0, weights=weights), axis=1)
    return points[np.where(weights > 0, gaps, np.inf).argmin()].tolist()


def _hollow(data: Survey, points: Array, weights: Array) -> list[float]:
    """The middle of a large part with neither sensor nor source, if the data are steady.

    For any t > 0 that is 1 outside it, D·t² and σt² - t∇·(D∇t) give u/t, and so the same readings.
    The fit cannot show that, since its splines are too few to hold such pairs.
    """
    from scipy.spatial import cKDTree

    if data.is_pair or not (data.steady and data.seeks_both_fields):
        return []
    busy = np.vstack([data.points, *(each.wells for each in data.experiments)])
    distances = cKDTree(busy).query(points)[0]
    distances[distances < thresholds.FAR_FROM_SENSORS * data.domain.extent] = 0
    for source in (source for each in data.experiments for source in each.sources.values()):
        if isinstance(source, Distributed):
            sizes = np.abs(source.field(points))
            distances[sizes > thresholds.FAINT_SOURCE * sizes.max()] = 0
    return _middle(points, distances) if weights @ (distances > 0) > thresholds.HOLLOW_SHARE else []


def with_failed_assumption(
    reference: ReferenceFit, alternative: FailedAssumption, before: Estimate
) -> ReferenceFit:
    """Adds a fault for each coefficient that the other assumption moves out of its band."""
    faults = dict(reference.faults)
    for name, values in reference.values.items():
        earlier, size = before[name], reference.norm(values)
        assert callable(earlier)
        moved = reference.norm(
            alternative.fields[name](reference.points) - earlier(reference.points)
        )
        allowed = max(reference.norm(reference.deviations[name]), thresholds.MATERIAL_MOVE * size)
        if alternative.assumption == "open ambient":
            moved += alternative.mean_deviations[name] * (1 if name == "sigma" else size)
            allowed = max(allowed, reference.faint * (name == "sigma"))
        else:  # the wrong assumption may itself have widened the band
            allowed = min(allowed, thresholds.LARGE_MOVE * size)
        if (
            name in faults
            or reference.does_not_fit
            or moved > max(allowed, thresholds.MATERIAL_MOVE * reference.faint * (name == "sigma"))
        ):
            faults[name] = Finding(kind=alternative.assumption)
            if alternative.assumption != "boundary":
                faults[name]["level"] = alternative.ambient
    return replace(reference, faults=faults)
