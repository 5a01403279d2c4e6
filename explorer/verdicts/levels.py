"""How far to trust each coefficient, as a record of findings. docs/verdicts.md gives the rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.fem.domains import Plane
from explorer.fem.functions import DiscreteField
from explorer.joint.thresholds import FAINT_SHARE, STRONG_EVIDENCE
from explorer.support.arrays import Array
from explorer.support.records import Record
from explorer.survey.survey import Survey
from explorer.verdicts import thresholds
from explorer.verdicts.alternatives import Alternative
from explorer.verdicts.examination import has_a_storativity
from explorer.verdicts.objects import Scan
from explorer.verdicts.sentences import Finding, Wording
from explorer.verdicts.yardstick import Yardstick

GOOD, ROUGH, UNRELIABLE = LEVELS = ("good", "rough", "unreliable")
_OF_MEMORY = ("store", "layer")


class Verdict(Record):
    """How far one coefficient can be trusted.

    It has a `level`, its `findings` and the `text` that they make; the `estimate` of the relative
    L² error, or None; a field's `blind_spot`, or None; and the settings to `try`.
    """


@dataclass(frozen=True)
class Remedy:
    """The `settings` that would turn a recovery into the one that checks it, and their `words`."""

    words: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    keeps_edges_already: bool = False  # of the recovery as it is


# A smaller change than the yardstick's own remedy, and the coefficient that it gave.
TriedChange = tuple[Remedy, DiscreteField]


def verdict_on(
    wording: Wording,
    level: str,
    findings: Sequence[Finding],
    estimate: float | None = None,
    settings: Mapping[str, Any] | None = None,
    scan: Scan | None = None,
) -> Verdict:
    """Puts a verdict together, with the text that its findings make."""
    text = wording.sentences(findings)
    return Verdict(
        {"level": level, "text": text, "estimate": estimate, "try": dict(settings or {})},
        blind_spot=scan and scan.blind_spot,
        findings=list(findings),
    )


def judge(
    wording: Wording,
    found: DiscreteField,
    yardstick: Yardstick,
    remedy: Remedy,
    trial: TriedChange | None,
) -> Verdict:
    """Holds a recovered coefficient against the yardstick. The first rule that applies decides."""
    if fault := yardstick.faults.get(wording.name):
        scan = yardstick.scans.get(wording.name)
        return verdict_on(wording, UNRELIABLE, [Finding(fault)], scan=scan)
    case = _Case(wording, found, yardstick, remedy, trial)
    if yardstick.is_refuted:
        return case.unfit()
    rules = case.impossible, case.too_small, case.unreliable, case.ambiguous, case.good
    return next(filter(None, (rule() for rule in rules)), None) or case.rough()


class _Case:
    """One coefficient against the yardstick. Each public method is a rule, and None if it fails.

    All figures are relative L² norms. The gap is the distance from the yardstick's value, the band
    its standard deviation, the move what the worst rival would do, and `flat` the error of the best
    constant.
    """

    def __init__(
        self,
        wording: Wording,
        found: DiscreteField,
        yardstick: Yardstick,
        remedy: Remedy,
        trial: TriedChange | None,
    ) -> None:
        self._wording = wording
        self._name = name = wording.name
        self._data = wording.data
        self._yardstick = yardstick
        self._check = yardstick.values[name]
        self._size = max(yardstick.norm(self._check), 1e-300)
        self._differences = found(yardstick.points) - self._check
        self._gap = self._relative(self._differences)
        self._band = self._relative(yardstick.deviations[name])
        self._flat = self._relative(self._check - yardstick.weights @ self._check)
        self._is_field = name in yardstick.fields
        self._scan = yardstick.scans.get(name)
        self._rivals = yardstick.rivals
        self._move = max(map(self._moved_by, self._rivals), default=0.0)
        # The deviation of a constant holds its rivals already, as far as they are linear.
        own = np.hypot(self._band, self._move) if self._is_field else max(self._band, self._move)
        self._estimate = float(np.clip(np.hypot(self._gap, own), FAINT_SHARE, 1e3))
        self._remedy, self._offer = self._offered(remedy, trial)
        self._keeps_edges = remedy.keeps_edges_already or bool(yardstick.penalty)
        self._lacks_its_penalty = bool(yardstick.penalty) and "penalty" in remedy.settings
        self._is_unexplained = yardstick.lacks_fit or bool(
            yardstick.unexplained and not self._is_field
        )

    def _relative(self, values: Array) -> float:
        return self._yardstick.norm(values) / self._size

    def _moved_by(self, rival: Alternative) -> float:
        return self._relative(rival.fields[self._name] - self._check)

    def _doubt_from(self, evidence: float) -> Alternative | None:
        """Finds the likeliest alternative above that log Bayes factor which would forbid good.

        It finds none if the readings favour some description, which then speaks for itself.
        """
        if self._rivals:
            return None
        likelier = (e for e in self._yardstick.alternatives if e.log_bayes_factor > evidence)
        return next((e for e in likelier if self._moved_by(e) > thresholds.GOOD_ERROR), None)

    def _offered(self, remedy: Remedy, trial: TriedChange | None) -> tuple[Remedy, list[Finding]]:
        """Offers a change of settings if that is expected to halve the mean square error."""
        if not (remedy.settings and self._gap > self._band):
            return Remedy(), []
        if trial is not None:
            smaller, found = trial
            gap = self._relative(found(self._yardstick.points) - self._check)
            if (expected := float(np.hypot(gap, self._band))) ** 2 < self._estimate**2 / 2:
                offers = [Finding(kind="offer", words=smaller.words, error=expected)]
                if self._band**2 < expected**2 / 2:
                    offers += [Finding(kind="further offer", words=remedy.words, error=self._band)]
                return smaller, offers
        return remedy, [Finding(kind="offer", words=remedy.words, error=self._band)]

    def _naming(self, kind: str, rival: Alternative) -> list[Finding]:
        """Names another description, and says what it would do to this coefficient."""
        effect = Finding(kind="would move", error=self._moved_by(rival))
        if self._name in rival.constants:
            effect = Finding(kind="would give", value=rival.constants[self._name].value)
        return [Finding(kind=kind, text=rival.text, suspect=rival.suspect), effect]

    @property
    def _suspicion(self) -> list[Finding]:
        """The findings on the likeliest other description, and on one that comes near it."""
        first, *others = self._yardstick.favoured
        findings = self._naming("better fit", first)
        if self._yardstick.unexplained and self._move < self._band / 3 and not self._is_field:
            return [*findings, Finding(kind="unexplained rest")]
        least = thresholds.NEARLY_AS_MUCH * first.explains
        if first.suspect in _OF_MEMORY:  # it can mimic a simpler flaw, such as a barrier
            others = [
                e for e in others if e.suspect not in _OF_MEMORY and e.explains > least
            ] or others
        for second in others[:1]:
            if len(self._rivals) > 1 or second.explains > least > 0:
                findings += self._naming("or", second)
        return findings

    @property
    def _cause(self) -> list[Finding]:
        """The findings on why it is no better.

        More of the same readings do not mend a wrong model.
        """
        yardstick = self._yardstick
        if self._offer:
            return self._offer
        if self._rivals:
            return self._suspicion
        if doubt := self._doubt_from(thresholds.WORTH_WEIGHING):
            return self._naming("some evidence", doubt)
        if self._is_unexplained:
            return [Finding(kind="unexplained", share=yardstick.unexplained)]
        if self._lacks_its_penalty:
            return [Finding(kind="edges")]
        return [Finding(kind="advice", text=yardstick.advice)]

    def _open_doubts(self, findings: list[Finding]) -> list[Finding]:
        """Lists what the readings can neither show nor exclude. That does not set the level."""
        if self._is_field or any("suspect" in each for each in findings):
            return []
        doubts = []
        if doubt := self._doubt_from(0):
            decider = Finding(kind="decided by", text=_decider(doubt, self._data))
            doubts += [*self._naming("open doubt", doubt), decider]
        if self._name == "D" and _has_one_borehole(self._data) and not self._seeks_a_layer:
            doubts += [Finding(kind="one borehole")]
        return doubts

    @property
    def _on_the_thickness(self) -> list[Finding]:
        """The findings on Jacob's correction, whose lack or direction seldom leaves a pattern.

        It changes D by about the mean drawdown over the thickness.
        """
        data = self._data
        if self._name != "D" or self._is_field or not _is_a_pumping_test(data):
            return []
        changes = (e.readings.values - e.rest_of(e.readings.sensor) for e in data.sites())
        change = np.mean([each.mean() for each in changes])
        if data.thickness:
            return [Finding(kind="rising")] * bool(change > 0)
        c = self._yardstick.values.get("c", np.ones(1)).mean()
        if not thresholds.LEAST_YIELD <= c < 1 or data.has_functionals:
            return []
        return [Finding(kind="water table", thickness=float(abs(change) / thresholds.GOOD_ERROR))]

    def _verdict(self, level: str, *findings: Finding, is_estimated: bool = True) -> Verdict:
        every = [*findings]
        every += self._open_doubts(every) if level != UNRELIABLE else []
        every += self._on_the_thickness
        kinds = {each.kind for each in findings}
        settings = self._remedy.settings if kinds & {"offer", "fainter than shown"} else {}
        settings = {"penalty": self._yardstick.penalty} if "edges" in kinds else settings
        estimate = self._estimate if is_estimated else None
        return verdict_on(self._wording, level, every, estimate, settings, self._scan)

    def unfit(self) -> Verdict:
        """Gives the verdict where the model does not fit at all."""
        yardstick = self._yardstick
        findings = [Finding(kind="misfit", share=yardstick.unexplained)]
        findings += [Finding(kind="check the set-up")]
        if not (self._keeps_edges and yardstick.fields):
            findings += [Finding(kind="or edges" if yardstick.fields else "or a field")]
        if self._rivals:
            findings = [Finding(kind="misdescribed"), *self._suspicion]
        return self._verdict(UNRELIABLE, *findings, is_estimated=False)

    def impossible(self) -> Verdict | None:
        """Applies where an aquifer would release more water than the volume that its head
        sweeps."""
        labels = self._data.labels
        least = self._check - 2 * self._yardstick.deviations[self._name]
        if not (self._name == "c" and has_a_storativity(labels) and least.max() > 1):
            return None
        finding = Finding(kind="impossible", word=labels.word("c"), value=float(self._check.max()))
        return self._verdict(UNRELIABLE, finding, is_estimated=False)

    def too_small(self) -> Verdict | None:
        """Applies to a σ that is too faint to change the readings, and so has only an upper
        bound."""
        most = self._size * (1 + 2 * max(self._band, self._move))
        is_faint = self._band > thresholds.MOST_ROUGH and most < self._yardstick.faint
        others = (each.constants.get(self._name) for each in self._rivals)
        shows_otherwise = any(o and o.std < thresholds.MOST_ROUGH * o.value for o in others)
        if self._name != "sigma" or not is_faint or shows_otherwise:
            return None
        if self._gap * self._size >= most:
            finding = Finding(kind="fainter than shown", most=most)
            return self._verdict(UNRELIABLE, finding, is_estimated=False)
        advice = [Finding(kind="advice", text="a longer or larger experiment would show it")]
        findings = [
            Finding(kind="faint", most=most),
            *(self._suspicion if self._rivals else advice),
        ]
        return verdict_on(self._wording, ROUGH, findings, scan=self._scan)

    def unreliable(self) -> Verdict | None:
        """Applies where the estimated error is too large even for a rough answer."""
        if self._estimate <= thresholds.MOST_ROUGH:
            return None
        if self._offer and self._band < thresholds.MOST_ROUGH:
            return self._verdict(
                UNRELIABLE, Finding(kind="far off", error=self._estimate), *self._offer
            )
        self._offer = []
        headline = Finding(kind="misdescribed" if self._rivals else "undetermined")
        if self._is_field and self._yardstick.unsensed and not self._rivals:
            headline = Finding(kind="undetermined there", at=self._yardstick.unsensed)
        return self._verdict(UNRELIABLE, headline, *self._cause)

    @property
    def _seeks_a_layer(self) -> bool:
        return bool(self._data.memory and "layer" in self._data.memory.unknowns)

    def ambiguous(self) -> Verdict | None:
        """Applies to a layer that is fitted to one borehole, where two minima fit equally well."""
        if not (self._seeks_a_layer and _has_one_borehole(self._data)):
            return None
        return self._verdict(ROUGH, Finding(kind="layer or not"), is_estimated=False)

    @property
    def _is_like_a_constant(self) -> bool:
        """Whether a field is about as far from the yardstick as the best constant is."""
        least = max(thresholds.LIKE_A_CONSTANT * self._flat, thresholds.WORTH_SAYING)
        return self._is_field and bool(self._offer) and self._gap > least

    @property
    def _is_accurate(self) -> bool:
        """Whether it is accurate, as far as its band, its rivals and the sensors' places tell."""
        yardstick = self._yardstick
        margin = yardstick.half_widths.get(self._name, thresholds.BAND_MARGIN * self._band)
        margin = margin + self._move if self._is_field else max(margin, self._move)
        return not (
            self._gap + margin >= thresholds.GOOD_ERROR
            or yardstick.lacks_fit
            or (self._is_field and yardstick.unsensed)
            or self._is_like_a_constant
            or self._doubt_from(thresholds.WORTH_WEIGHING)
        )

    def good(self) -> Verdict | None:
        """Applies to an accurate coefficient. A map in which a large object could hide is rough."""
        scan = self._scan
        if not self._is_accurate or (scan and scan.found):
            return None
        findings = [Finding(kind="trusted", error=self._estimate)]
        if scan:
            if scan.blind_spot.size > thresholds.WIDEST_BLIND_SPOT * self._data.domain.extent:
                blind = Finding(kind="blind", error=self._estimate, **scan.blind_spot)
                return self._verdict(ROUGH, blind, *self._cause)
            findings = [Finding(kind="trusted map", error=self._estimate, **scan.blind_spot)]
        if self._offer and self._gap > thresholds.WORTH_SAYING:
            findings += self._offer
        elif self._rivals:
            rival = self._rivals[0]
            findings += [Finding(kind="allows for", text=rival.text, suspect=rival.suspect)]
        elif self._is_field and thresholds.WORTH_SAYING < self._band > self._flat:
            findings += [Finding(kind="shapeless")]
        return self._verdict(GOOD, *findings)

    def rough(self) -> Verdict:
        """Applies to all that is left, and picks the headline that says best why."""
        yardstick = self._yardstick
        error = self._estimate
        if self._is_like_a_constant:
            is_worse = self._gap > np.hypot(self._flat, self._band) / thresholds.LIKE_A_CONSTANT
            kind = "worse than a constant" if is_worse else "like a constant"
            headline = Finding(kind=kind, error=error)
        elif self._is_field and yardstick.unsensed:
            guess = Finding(kind="guess", error=error, at=yardstick.unsensed)
            return self._verdict(ROUGH, guess, Finding(kind="advice", text=yardstick.advice))
        elif self._scan and self._scan.found and not (self._rivals or self._offer):
            # The fit has missed it, so its deviations say nothing of the error.
            advice = Finding(kind="advice", text="more readings near it would show its shape")
            cause = Finding(kind="edges") if self._lacks_its_penalty else advice
            found = Finding(kind="object", **self._scan.found)
            return self._verdict(ROUGH, found, cause, is_estimated=False)
        elif self._is_unexplained and not self._is_field and not self._has_a_sure_cause:
            # Whatever is really wrong has not been tried, so nothing measures what it does.
            unknown = Finding(kind="may be far off")
            return self._verdict(ROUGH, unknown, *self._cause, is_estimated=False)
        elif self._rivals or self._is_unexplained:
            headline = Finding(kind="may be off", error=error)
        elif doubt := self._doubt_from(thresholds.WORTH_WEIGHING):
            self._estimate = max(error, self._moved_by(doubt))
            headline = Finding(kind="may be off", error=self._estimate)
        elif not self._is_field or self._flat < self._band:
            headline = Finding(kind="no shape" if self._is_field else "right size", error=error)
        else:
            worst = np.hypot(self._differences, yardstick.deviations[self._name]).argmax()
            headline = Finding(kind="broad shape", error=error, at=yardstick.points[worst].tolist())
        return self._verdict(ROUGH, headline, *self._cause)

    @property
    def _has_a_sure_cause(self) -> bool:
        return any(each.log_bayes_factor > STRONG_EVIDENCE for each in self._rivals)


def _is_a_pumping_test(data: Survey) -> bool:
    """Tells whether an endless aquifer is pumped, and read over time."""
    is_endless = data.geometry.dimension == 2 and not data.domain.bounded
    is_pumped = any(well.rate is not None for e in data.experiments for well in e.all_wells)
    return is_endless and is_pumped and not data.steady and data.subject in (None, "groundwater")


def _has_one_borehole(data: Survey) -> bool:
    """Tells whether a pumping test is read in one place only.

    There, a leaky layer's storage halves the slope of the drawdown, just as twice the D does.
    """
    return _is_a_pumping_test(data) and len(data.points) == 1


def _decider(doubt: Alternative, data: Survey) -> str:
    """Names the measurement that would show or exclude that alternative."""
    if doubt.suspect in ("offsets", "gains", "lag", "drift", "position"):
        return "a check of the sensors"
    if doubt.suspect in ("start", "ambient"):
        return "readings from before the start"
    if len(data.points) == 1:
        return "a second borehole" if isinstance(data.domain, Plane) else "a second sensor"
    return "a longer record or another experiment"
