"""One sentence for each coefficient on how far to trust it. docs/verdicts.md gives the rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.diagnostics.opinion import Opinion
from explorer.fem.discrete import DiscreteField
from explorer.formatting import percent, short
from explorer.model.survey import SYMBOL_OF
from explorer.records import Record

GOOD, ROUGH, UNRELIABLE = LEVELS = ("good", "rough", "unreliable")
_PROMISE = 0.10
_MARGIN = 1.4  # on the check's own uncertainty
_MOST_ROUGH = 0.35
_LINEAR = 0.2  # beyond it, the linearised problem understates errors
_LIKE_A_CONSTANT = 0.6  # of the best constant's error
_WORTH_SAYING = 0.03
_LEAST_ESTIMATE = 1e-3  # no mesh or model is checked more finely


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
    name: str, found: DiscreteField, opinion: Opinion, remedy: Remedy, trial: Trial | None = None
) -> Verdict:
    symbol = SYMBOL_OF[name]
    if fault := opinion.faults.get(name):
        return _verdict(UNRELIABLE, fault)
    check, deviations, norm = opinion.values[name], opinion.deviations[name], opinion.norm
    differences = found(opinion.points) - check
    size = max(norm(check), 1e-300)
    gap, band = norm(differences) / size, norm(deviations) / size
    estimate = float(np.clip(np.hypot(gap, band), _LEAST_ESTIMATE, 1e3))
    if name == "sigma" and band > _MOST_ROUGH and (most := size * (1 + 2 * band)) < opinion.faint:
        text = f"σ is too small to measure here: on average it lies between 0 and {short(most, 2)}"
        if gap * size < most:
            return _verdict(ROUGH, f"{text}; a longer or larger experiment would show it.")
        return _verdict(UNRELIABLE, f"{text}, which is less than shown.", None, remedy)

    error, is_field = f"about {_roughly(estimate)}", name in opinion.fields
    # A change helps if it is expected to halve the mean square error.
    helps = bool(remedy.words) and gap > band
    advice = f"{remedy.words} may bring that to {_roughly(band)}" if helps else opinion.advice
    if helps and trial is not None:
        expected = float(np.hypot(norm(trial.found(opinion.points) - check) / size, band))
        if expected**2 < estimate**2 / 2:
            advice = f"{trial.remedy.words} may bring that to {_roughly(expected)}"
            if band**2 < expected**2 / 2:
                advice += f", {remedy.words} to {_roughly(band)}"
            remedy = trial.remedy
    offered = remedy if helps else None
    if estimate > _MOST_ROUGH:
        if band < _MOST_ROUGH and helps:
            text = f"{symbol} is off by {'over 100 %' if estimate > 1 else error}; {advice}."
            return _verdict(UNRELIABLE, text, estimate, remedy)
        text = f"The data do not determine {symbol}{opinion.blind_spot * is_field}; "
        return _verdict(UNRELIABLE, f"{text}{opinion.reservation or opinion.advice}.", estimate)
    flat = norm(check - opinion.weights @ check) / size
    if is_field and helps and gap > max(_LIKE_A_CONSTANT * flat, _WORTH_SAYING):
        text = f"{symbol} is about as far off as a constant would be, by {error}; {advice}."
        return _verdict(ROUGH, text, estimate, remedy)
    if is_field and opinion.blind_spot:
        text = f"{symbol} is a guess{opinion.blind_spot}, and off by {error} or more overall; "
        return _verdict(ROUGH, f"{text}{opinion.advice}.", estimate, offered)
    if opinion.reservation:
        text = f"{symbol} has the right size, to {error} at best, but {opinion.reservation}."
        return _verdict(ROUGH, text, estimate)
    if gap + _MARGIN * band < _PROMISE:
        better = helps and gap > _WORTH_SAYING
        text = f"{symbol} can be trusted, with an estimated error of {_roughly(estimate)}"
        if better:
            text += f"; {advice}"
        elif is_field and _WORTH_SAYING < band > flat:
            text += ", but the data do not show its shape"
        return _verdict(GOOD, f"{text}.", estimate, remedy if better else None)
    if not is_field or flat < band:
        text = f"{symbol} has the right size, to {error}" + ", but no clear shape" * is_field
    else:
        place = opinion.place(int(np.hypot(differences, deviations).argmax()))
        error += " or more" * (estimate > _LINEAR)
        text = f"{symbol} has the right broad shape, but is off by {error}, most near {place}"
    return _verdict(ROUGH, f"{text}; {advice}.", estimate, offered)


def _roughly(share: float) -> str:
    """An estimate of an error deserves no more digits."""
    share = max(share, _LEAST_ESTIMATE)
    return f"{100 * share:.1g} %" if share < 0.095 else percent(max(share, 0.1))
