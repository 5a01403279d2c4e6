"""The one place where a verdict's findings become its sentences."""

from collections.abc import Mapping, Sequence
from string import Formatter
from typing import Any

import numpy as np

from explorer.joint.thresholds import FAINT_SHARE
from explorer.support.formatting import percent, short
from explorer.support.records import Record
from explorer.survey.survey import SYMBOL_OF, Survey
from explorer.verdicts import thresholds

# What a verdict opens with.
_HEADLINES = {
    "unconverged": "The fit did not converge, so do not rely on {symbol}",
    "unchecked": "{symbol} cannot be checked, since {why}",
    "conflict": "Do not rely on {symbol}: {text}",
    "hollow": "{symbol} cannot be told apart from {other} around {at:place}, where these steady "
    "data have no sensor; add some, record time series, or give {other}",
    "confounded": "{symbol} cannot be told apart from {other} in these data; {remedy}",
    "open scale": "The scale of {symbol} is unknown, since {why}",
    "partner": "{name} and {partner} cannot be told apart; give one of them, or add a sensor in "
    "another place",
    "boundary": "Do not rely on {symbol}, since the readings contradict the boundary values; "
    "check g, or use a survey to give each side its own condition",
    "wrong ambient": "{symbol} is misled by the ambient level, which the data put near {level:u}; "
    'subtract it from u, or use a survey with ambient = "fit"',
    "open ambient": "{symbol} rests on an ambient level of 0, though one near {level:u} fits as "
    "well; subtract the true level from u, or give it in a survey",
    "impossible": "Do not rely on {symbol}: a {word} of {value:own} is impossible, since it cannot "
    "exceed 1; check the units, the rate and the distance or the radius",
    "misfit": "Do not rely on {symbol}, since the model leaves {share:percent} of the signal "
    "unexplained",
    "misdescribed": "Do not rely on {symbol}",
    "faint": "σ is too small to measure here: on average it lies between 0 and {most:bound}"
    "{setting}",
    "fainter than shown": "σ is too small to measure here: on average it lies between 0 and "
    "{most:bound}, which is less than shown",
    "far off": "{symbol} is off by {error:about}",
    "undetermined": "The data do not determine {symbol}{setting}",
    "undetermined there": "The data do not determine {symbol} around {at:place}, where there is "
    "no sensor{setting}",
    "trusted": "{symbol} can be trusted{setting}, with an estimated error of {error:roughly}",
    "trusted map": "{symbol} can be trusted to about {error:roughly} for features over "
    "{size:length}{ring}{set_off}",
    "like a constant": "{symbol} is about as far off as a constant would be, by {error:about}"
    "{set_off}",
    "worse than a constant": "{symbol} is further off than a constant would be, by {error:about}"
    "{set_off}",
    "guess": "{symbol} is a guess around {at:place}, where there is no sensor, and off by "
    "{error:about} or more overall{setting}",
    "object": "The residuals look as if {symbol} had an object near {at:place}, about "
    "{size:length} across{ring}",
    "blind": "{symbol} has the right broad shape{setting}, to about {error:roughly}, but an object "
    "up to {size:length} across could hide near {at:place}{ring}",
    "may be off": "{symbol} may be off by {error:about} or more as the set-up is described",
    "may be far off": "{symbol} may be far off as the set-up is described",
    "layer or not": "{symbol} may be far off, since one borehole cannot tell a layer's storage "
    "from twice the D; a second borehole would decide that",
    "right size": "{symbol} has the right size, to {error:about}{set_off}",
    "no shape": "{symbol} has the right size, to {error:about}, but no clear shape{set_off}",
    "broad shape": "{symbol} has the right broad shape, but is off by {error:at least}, most near "
    "{at:place}{set_off}",
}
# What goes on from there, each with its own punctuation.
_CLAUSES = {
    "advice": "; {text}",
    "offer": "; {words} may bring that to {error:roughly}",
    "further offer": ", {words} to {error:roughly}",
    "or use": ", or use {words}",
    "better fit": "{pause} the readings fit better with {text}",
    "some evidence": "; the readings point to {text}",
    "or": ", or with {text}",
    "would give": ", which would give {value:own}",
    "would move": ", which would move it by {error:roughly}",
    "unexplained rest": ", but what that leaves unexplained could move it further",
    "unexplained": "; the model leaves {share:percent} of the signal unexplained, so check the "
    "sensors, the sources and the conditions",
    "check the set-up": "; check the sources and the boundary",
    "or edges": ", or allow for sharp edges",
    "or a field": ", or seek a field",
    "edges": "; it seems to have sharp edges, so try the total-variation penalty",
    "allows for": "; that allows for {text}",
    "shapeless": "; the data do not show its shape",
    "outliers": ". Had {count:outliers} not been set aside, it would be {level}",
    "open doubt": ". The readings can neither show nor exclude {text}",
    "decided by": "; {text} would decide that",
    "one borehole": ". One borehole cannot rule out a layer with storage above or below, which "
    "would halve D; a second borehole would decide that",
    "water table": ". So large a c means a water table; give the aquifer's thickness, since one "
    "under about {thickness:change} would move D by over 10 %",
    "rising": ". The readings are taken for a rise of the water table; drawdowns need factor = -1 "
    "and a negative rate",
}


class Finding(Record):
    """One thing that was found: its `kind`, and its facts as plain numbers and text."""


def as_one(verdicts: Mapping[str, Any]) -> str:
    """Returns one sentence for several constants, if all are good and nothing else is said of
    them."""
    kinds = [[each.kind for each in own.get("findings", ())] for own in verdicts.values()]
    if len(kinds) < 2 or any(each != ["trusted"] for each in kinds):
        return ""
    symbols = _listed([SYMBOL_OF[name] for name in verdicts])
    errors = _listed([roughly(each.estimate) for each in verdicts.values()])
    return (
        f"{symbols} can be trusted if the set-up is as described, with estimated errors of "
        f"{errors}."
    )


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}"


def roughly(share: float) -> str:
    """Writes an estimate of an error as a percentage, with no more digits than it deserves."""
    share = max(share, FAINT_SHARE)
    return f"{100 * share:.1g} %" if share < 0.095 else percent(max(share, 0.1))


class Wording(Formatter):
    """Turns the findings on one coefficient into sentences, with each fact in the data's units.

    A verdict that `is_conditional` holds only if the set-up is as the user has described it.
    """

    def __init__(self, name: str, data: Survey, is_conditional: bool) -> None:
        self.name = name
        self.data = data
        self.is_conditional = is_conditional
        self._labels = data.labels
        # Places get as many digits as the domain's size calls for.
        self._decimals = 1 - int(np.floor(np.log10(1.1 * data.domain.extent) - 0.5))

    def sentences(self, findings: Sequence[Finding]) -> str:
        """Joins the headline of the first finding and the clauses of the others."""
        headline = findings[0]
        setting = " if the set-up is as described" * self.is_conditional
        shared = {
            "name": self.name,
            "symbol": SYMBOL_OF[self.name],
            "setting": setting,
            "set_off": setting and f",{setting}",
            "ring": " (ringed)" * (len(headline.get("at", ())) == 2),  # as the maps mark it
            "pause": ":" if headline.kind == "misdescribed" else ";",  # its reason follows at once
        }
        templates = _HEADLINES | _CLAUSES
        return (
            "".join(self.format(templates[each.kind], **shared, **each) for each in findings) + "."
        )

    def format_field(self, value: Any, format_spec: str) -> str:
        """Writes one fact in the way that its template names after the colon."""
        with_unit = self._labels.with_unit
        match format_spec:
            case "roughly":
                return roughly(value)
            case "about" | "at least" if value > 1:
                return "over 100 %"
            case "about" | "at least":
                is_open = format_spec == "at least" and value > thresholds.LINEAR_UP_TO
                return f"about {roughly(value)}" + " or more" * is_open
            case "percent":
                return percent(value)
            case "own" | "bound":
                return with_unit(short(value, 3 if format_spec == "own" else 2), self.name)
            case "u":
                return with_unit(short(value, 3), "u")
            case "change":
                return with_unit(short(value, 2), "change")
            case "length":
                return with_unit(short(value, 2), "x")
            case "place":
                parts = [f"{round(x, self._decimals) + 0.0:.10g}" for x in value]
                text = f"x = {parts[0]}" if len(parts) == 1 else f"({', '.join(parts)})"
                return with_unit(text, "x")
            case "outliers":
                return "the outlier" if value == 1 else f"the {value:,} outliers"
        return str(value)
