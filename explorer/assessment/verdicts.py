"""One sentence for each coefficient on how far to trust it. docs/verdicts.md gives the rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.assessment import thresholds
from explorer.assessment.reference_fit import ReferenceFit
from explorer.fem.discrete import DiscreteField
from explorer.model.survey import SYMBOL_OF
from explorer.support.formatting import percent, short
from explorer.support.records import Record

GOOD, ROUGH, UNRELIABLE = LEVELS = ("good", "rough", "unreliable")


class Verdict(Record):
    """`level` and `text`; the `estimate` of the relative L² error, or None; settings to `try`."""


@dataclass(frozen=True)
class Remedy:
    """What would turn the recovery into the one that checks it."""

    words: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)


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
    symbol = SYMBOL_OF[name]
    if fault := reference.faults.get(name):
        return _verdict(UNRELIABLE, fault)
    check, deviations, norm = reference.values[name], reference.deviations[name], reference.norm
    differences = found(reference.points) - check
    size = max(norm(check), 1e-300)
    gap, band = norm(differences) / size, norm(deviations) / size
    estimate = float(np.clip(np.hypot(gap, band), thresholds.LEAST_ESTIMATE, 1e3))
    if (
        name == "sigma"
        and band > thresholds.MOST_ROUGH
        and (most := size * (1 + 2 * band)) < reference.faint
    ):
        text = f"σ is too small to measure here: on average it lies between 0 and {short(most, 2)}"
        if gap * size < most:
            return _verdict(ROUGH, f"{text}; a longer or larger experiment would show it.")
        return _verdict(UNRELIABLE, f"{text}, which is less than shown.", None, remedy)

    error, is_field = f"about {_roughly(estimate)}", name in reference.fields
    # A change helps if it is expected to halve the mean square error.
    helps = bool(remedy.words) and gap > band
    advice = f"{remedy.words} may bring that to {_roughly(band)}" if helps else reference.advice
    if helps and trial is not None:
        expected = float(np.hypot(norm(trial.found(reference.points) - check) / size, band))
        if expected**2 < estimate**2 / 2:
            advice = f"{trial.remedy.words} may bring that to {_roughly(expected)}"
            if band**2 < expected**2 / 2:
                advice += f", {remedy.words} to {_roughly(band)}"
            remedy = trial.remedy
    offered = remedy if helps else None
    if estimate > thresholds.MOST_ROUGH:
        if band < thresholds.MOST_ROUGH and helps:
            text = f"{symbol} is off by {'over 100 %' if estimate > 1 else error}; {advice}."
            return _verdict(UNRELIABLE, text, estimate, remedy)
        text = f"The data do not determine {symbol}{reference.blind_spot * is_field}; "
        return _verdict(UNRELIABLE, f"{text}{reference.reservation or reference.advice}.", estimate)
    flat = norm(check - reference.weights @ check) / size
    if is_field and helps and gap > max(thresholds.LIKE_A_CONSTANT * flat, thresholds.WORTH_SAYING):
        text = f"{symbol} is about as far off as a constant would be, by {error}; {advice}."
        return _verdict(ROUGH, text, estimate, remedy)
    if is_field and reference.blind_spot:
        text = f"{symbol} is a guess{reference.blind_spot}, and off by {error} or more overall; "
        return _verdict(ROUGH, f"{text}{reference.advice}.", estimate, offered)
    if reference.reservation:
        text = f"{symbol} has the right size, to {error} at best, but {reference.reservation}."
        return _verdict(ROUGH, text, estimate)
    if gap + thresholds.BAND_MARGIN * band < thresholds.GOOD_ERROR:
        better = helps and gap > thresholds.WORTH_SAYING
        text = f"{symbol} can be trusted, with an estimated error of {_roughly(estimate)}"
        if better:
            text += f"; {advice}"
        elif is_field and thresholds.WORTH_SAYING < band > flat:
            text += ", but the data do not show its shape"
        return _verdict(GOOD, f"{text}.", estimate, remedy if better else None)
    if not is_field or flat < band:
        text = f"{symbol} has the right size, to {error}" + ", but no clear shape" * is_field
    else:
        place = reference.place(int(np.hypot(differences, deviations).argmax()))
        error += " or more" * (estimate > thresholds.LINEAR_UP_TO)
        text = f"{symbol} has the right broad shape, but is off by {error}, most near {place}"
    return _verdict(ROUGH, f"{text}; {advice}.", estimate, offered)


def _roughly(share: float) -> str:
    """An estimate of an error deserves no more digits."""
    share = max(share, thresholds.LEAST_ESTIMATE)
    return f"{100 * share:.1g} %" if share < 0.095 else percent(max(share, 0.1))
