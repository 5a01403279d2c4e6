"""One sentence for each coefficient on how far to trust it. docs/verdicts.md gives the rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.assessment import thresholds
from explorer.assessment.alternatives import Alternative
from explorer.assessment.reference_fit import ReferenceFit
from explorer.fem.discrete import DiscreteField
from explorer.model.survey import SYMBOL_OF
from explorer.support.arrays import Array
from explorer.support.formatting import percent, short
from explorer.support.records import Record

GOOD, ROUGH, UNRELIABLE = LEVELS = ("good", "rough", "unreliable")
_FOR_EDGES = "it seems to have sharp edges, so try the total-variation penalty"


class Verdict(Record):
    """`level` and `text`; the `estimate` of the relative L² error, or None; settings to `try`."""


@dataclass(frozen=True)
class Remedy:
    """What would turn the recovery into the one that checks it."""

    words: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    keeps_edges_already: bool = False  # of the recovery as it is


@dataclass(frozen=True)
class Trial:
    """A smaller change than the check's own remedy, and the coefficient that it gave."""

    remedy: Remedy
    found: DiscreteField


def _verdict(
    level: str, text: str, estimate: float | None = None, remedy: Remedy | None = None
) -> Verdict:
    settings = dict(remedy.settings) if remedy else {}
    return Verdict({"level": level, "text": text, "estimate": estimate, "try": settings})


def unfinished(name: str, advice: str, remedy: Remedy) -> Verdict:
    advice += f", or use {remedy.words}" * bool(remedy.words)
    text = f"The fit did not converge, so do not rely on {SYMBOL_OF[name]}; {advice}."
    return _verdict(UNRELIABLE, text, None, remedy)


def judge(
    name: str,
    found: DiscreteField,
    reference: ReferenceFit,
    remedy: Remedy,
    trial: Trial | None = None,
) -> Verdict:
    if name not in reference.values:
        return _verdict(UNRELIABLE, reference.faults[name])
    case = _Case(name, found, reference, remedy, trial)
    if fault := reference.faults.get(name):
        return _verdict(UNRELIABLE, fault)
    if reference.does_not_fit:
        return case.unfit()
    return case.too_small() or case.unreliable() or case.good() or case.rough()


class _Case:
    """One coefficient against the reference fit. All figures are relative L² norms."""

    def __init__(
        self,
        name: str,
        found: DiscreteField,
        reference: ReferenceFit,
        remedy: Remedy,
        trial: Trial | None,
    ) -> None:
        self.symbol = SYMBOL_OF[name]
        self._name = name
        self._reference = reference
        self._check = reference.values[name]
        self._size = max(reference.norm(self._check), 1e-300)
        self._differences = found(reference.points) - self._check
        self._gap = self._relative(self._differences)
        self._band = self._relative(reference.deviations[name])
        self._flat = self._relative(self._check - reference.weights @ self._check)
        self._is_field = name in reference.fields
        self._rivals = reference.rivals or self._not_ruled_out()
        self._move = max(map(self._moved_by, self._rivals), default=0.0)
        # The deviation of a constant holds its rivals already, as far as they are linear.
        own = np.hypot(self._band, self._move) if self._is_field else max(self._band, self._move)
        self._estimate = float(np.clip(np.hypot(self._gap, own), thresholds.LEAST_ESTIMATE, 1e3))
        self._error = "over 100 %" if self._estimate > 1 else f"about {_roughly(self._estimate)}"
        self._remedy, self._offer = self._offered(remedy, trial)
        self._keeps_edges = remedy.keeps_edges_already or bool(reference.penalty)
        self._lacks_its_penalty = bool(reference.penalty) and "penalty" in remedy.settings

    def _relative(self, values: Array) -> float:
        return self._reference.norm(values) / self._size

    def _moved_by(self, rival: Alternative) -> float:
        return self._relative(rival.fields[self._name] - self._check)

    def _not_ruled_out(self) -> list[Alternative]:
        """Any evidence will do for one that breaks the promise, or thinning would hide it."""
        likelier = (each for each in self._reference.alternatives if each.log_bayes_factor > 0)
        return [each for each in likelier if self._moved_by(each) > thresholds.GOOD_ERROR][:1]

    def _offered(self, remedy: Remedy, trial: Trial | None) -> tuple[Remedy | None, str]:
        """A change is offered if it is expected to halve the mean square error."""
        if not (remedy.words and self._gap > self._band):
            return None, ""
        if trial is not None:
            gap = self._relative(trial.found(self._reference.points) - self._check)
            if (expected := float(np.hypot(gap, self._band))) ** 2 < self._estimate**2 / 2:
                words = f"{trial.remedy.words} may bring that to {_roughly(expected)}"
                if self._band**2 < expected**2 / 2:
                    words += f", {remedy.words} to {_roughly(self._band)}"
                return trial.remedy, words
        return remedy, f"{remedy.words} may bring that to {_roughly(self._band)}"

    @property
    def _suspicion(self) -> str:
        """The likeliest other description and what it does, and one that comes near it."""
        if not self._reference.favoured:
            (doubt,) = self._rivals
            return f"the readings do not rule out {doubt.text}, which {self._effect(doubt)}"
        first, *others = self._reference.favoured
        text = f"the readings fit better with {first.text}, which {self._effect(first)}"
        if self._reference.misfit and self._move < self._band / 3 and not self._is_field:
            return f"{text}, but what that leaves unexplained could move it further"
        for second in others[:1]:
            if (
                second in self._rivals
                or second.explains > thresholds.NEARLY_AS_MUCH * first.explains > 0
            ):
                text += f", or with {second.text}, which {self._effect(second)}"
        return text

    def _effect(self, rival: Alternative) -> str:
        if self._name in rival.constants:
            other = rival.constants[self._name]
            return f"would give {short(other.value, 3)} {other.unit or ''}".strip()
        return f"would move it by {_roughly(self._moved_by(rival))}"

    @property
    def _cause(self) -> str:
        """Why it is no better. More of the same readings do not mend a wrong model."""
        reference = self._reference
        if self._offer:
            return self._offer
        if self._rivals:
            return self._suspicion
        if reference.forbids_a_promise or (reference.misfit and not self._is_field):
            return f"{reference.misfit}, so check the sensors, the sources and the conditions"
        if self._lacks_its_penalty:
            return _FOR_EDGES
        return reference.advice

    def _verdict(self, level: str, text: str) -> Verdict:
        remedy = self._remedy
        if text.endswith(_FOR_EDGES):
            remedy = Remedy(settings={"penalty": self._reference.penalty})
        return _verdict(level, f"{text}.", self._estimate, remedy)

    def unfit(self) -> Verdict:
        if self._rivals:
            return _verdict(UNRELIABLE, f"Do not rely on {self.symbol}: {self._suspicion}.")
        last = "allow for sharp edges" if self._reference.fields else "seek a field"
        advice = "check the sources and the boundary"
        if not (self._keeps_edges and self._reference.fields):
            advice += f", or {last}"
        return _verdict(
            UNRELIABLE, f"Do not rely on {self.symbol}, since {self._reference.misfit}; {advice}."
        )

    def too_small(self) -> Verdict | None:
        most = self._size * (1 + 2 * max(self._band, self._move))
        is_faint = self._band > thresholds.MOST_ROUGH and most < self._reference.faint
        others = (each.constants.get(self._name) for each in self._rivals)
        shows_otherwise = any(o and o.std < thresholds.MOST_ROUGH * o.value for o in others)
        if self._name != "sigma" or not is_faint or shows_otherwise:
            return None
        text = f"σ is too small to measure here: on average it lies between 0 and {short(most, 2)}"
        if self._gap * self._size >= most:
            return _verdict(UNRELIABLE, f"{text}, which is less than shown.", None, self._remedy)
        advice = self._suspicion if self._rivals else "a longer or larger experiment would show it"
        return _verdict(ROUGH, f"{text}{self._reference.setting}; {advice}.")

    def unreliable(self) -> Verdict | None:
        if self._estimate <= thresholds.MOST_ROUGH:
            return None
        if self._offer and self._band < thresholds.MOST_ROUGH:
            return self._verdict(
                UNRELIABLE, f"{self.symbol} is off by {self._error}; {self._offer}"
            )
        self._remedy, self._offer = None, ""
        if self._rivals:
            return self._verdict(UNRELIABLE, f"Do not rely on {self.symbol}: {self._suspicion}")
        where = self._reference.blind_spot if self._is_field else ""
        text = f"The data do not determine {self.symbol}{where}{self._reference.setting}"
        return self._verdict(UNRELIABLE, f"{text}; {self._cause}")

    @property
    def _is_like_a_constant(self) -> bool:
        least = max(thresholds.LIKE_A_CONSTANT * self._flat, thresholds.WORTH_SAYING)
        return self._is_field and bool(self._offer) and self._gap > least

    def good(self) -> Verdict | None:
        reference = self._reference
        margin = reference.half_widths.get(self._name, thresholds.BAND_MARGIN * self._band)
        margin = margin + self._move if self._is_field else max(margin, self._move)
        is_blind = self._is_field and reference.blind_spot
        if self._gap + margin >= thresholds.GOOD_ERROR or reference.forbids_a_promise:
            return None
        if is_blind or self._is_like_a_constant:
            return None
        error = _roughly(self._estimate)
        text = (
            f"{self.symbol} can be trusted{reference.setting}, with an estimated error of {error}"
        )
        if self._offer and self._gap > thresholds.WORTH_SAYING:
            return self._verdict(GOOD, f"{text}; {self._offer}")
        self._remedy = None
        if self._rivals:
            text += f"; that allows for {self._rivals[0].text}"
        elif self._is_field and thresholds.WORTH_SAYING < self._band > self._flat:
            text += ", but the data do not show its shape"
        return self._verdict(GOOD, text)

    def rough(self) -> Verdict:
        reference = self._reference
        symbol = self.symbol
        error = self._error
        if self._is_like_a_constant:
            text = f"{symbol} is about as far off as a constant would be, by {error}"
        elif self._is_field and reference.blind_spot:
            text = f"{symbol} is a guess{reference.blind_spot}, and off by {error} or more overall"
            return self._verdict(ROUGH, f"{text}{reference.setting}; {reference.advice}")
        elif (
            self._rivals or reference.forbids_a_promise or (reference.misfit and not self._is_field)
        ):
            return self._verdict(
                ROUGH,
                f"{symbol} may be off by {error} or more as the set-up is described; {self._cause}",
            )
        elif not self._is_field or self._flat < self._band:
            shape = ", but no clear shape" if self._is_field else ""
            text = f"{symbol} has the right size, to {error}{shape}"
        else:
            deviations = reference.deviations[self._name]
            place = reference.place(int(np.hypot(self._differences, deviations).argmax()))
            error += " or more" if self._estimate > thresholds.LINEAR_UP_TO else ""
            text = f"{symbol} has the right broad shape, but is off by {error}, most near {place}"
        return self._verdict(
            ROUGH, f"{text}{reference.setting and ','}{reference.setting}; {self._cause}"
        )


def _roughly(share: float) -> str:
    """An estimate of an error deserves no more digits."""
    share = max(share, thresholds.LEAST_ESTIMATE)
    return f"{100 * share:.1g} %" if share < 0.095 else percent(max(share, 0.1))
