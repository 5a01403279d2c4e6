"""The numbers that a lesson may put above its plots."""

from collections.abc import Callable

from explorer.model.survey import SYMBOL_OF
from explorer.pipeline.result import Result
from explorer.support.formatting import percent, plus_minus, short
from explorer.topics.base import Frame

Headline = Callable[[Result, Frame], str]


def _errors(*names: str, flat: bool = False) -> Headline:
    def write(result: Result, _: Frame) -> str:
        parts = [
            f"Error in {SYMBOL_OF[n]}: {percent(getattr(result, f'error_{n}'))}" for n in names
        ]
        return " · ".join(
            parts + [f"a constant's: {percent(result.constant_error(names[0]))}"] * flat
        )

    return write


def _fact(label: str, *keys: str, form: Callable[[float], str] = percent) -> Headline:
    def write(_: Result, frame: Frame) -> str:
        return label.format(*(form(frame.facts[k]) if k in frame.facts else "…" for k in keys))

    return write


def _constants(result: Result, _: Frame) -> str:
    found = {symbol: result.constants.get(name) for name, symbol in SYMBOL_OF.items()}
    return " · ".join(
        f"{symbol} = {plus_minus(each.value, each.std)}" for symbol, each in found.items() if each
    )


def _positivity(result: Result, frame: Frame) -> str:
    outcome = {True: "holds", False: "fails", None: "does not apply"}[result.positivity.holds]
    return f"Positivity {outcome} · {_errors('D')(result, frame)}"


def _parts(result: Result, frame: Frame) -> str:
    said = [
        f"{part} {percent(each.get('error_D'))} (uncertainty {percent(each.get('uncertainty_D'))})"
        for part, each in result.by_region.items()
        if each
    ]
    return f"Error in D: {', '.join(said)}" if said else _errors("D")(result, frame)


def _uncertainty(result: Result, frame: Frame) -> str:
    known = (frame.facts.get(f"uncertainty_{key}") for key in ("before_D", "D"))
    change = " → ".join(percent(each) for each in known if each is not None)
    return f"Uncertainty of D: {change or '…'} · {_errors('D')(result, frame)}"


HEADLINES: dict[str, Headline] = {
    "error_D": _errors("D"),
    "error_sigma": _errors("sigma", flat=True),
    "errors": _errors("D", "sigma"),
    "constants": _constants,
    "rms": lambda result, _: f"RMS residual: {short(result.rms, 2)}",
    "positivity": _positivity,
    "division_error": _fact("Median error of D by division: {}", "division_error"),
    "least_error_D": _fact(
        "Error in D: {} at best, {} at the end", "least_error_D", "last_error_D"
    ),
    "rate_D": _fact("Fitted rate of the error in D: {}", "rate_D", form="{:.2f}".format),
    "twin_gap": _fact("Largest difference in u: {}", "twin_gap", form=lambda gap: short(gap, 1)),
    "region": _parts,
    "uncertainty": _uncertainty,
    "step_two": _fact(
        "Error in σ: {} from ζ, {} from the flattest state",
        "error_sigma_difference",
        "error_sigma_state",
    ),
    "methods": _fact(
        "Error in D: two-step {}, coupled {}, joint {}",
        *(f"error_D_{method}" for method in ("two_step", "coupled", "joint")),
    ),
}


def headline_for(name: str, result: Result) -> Headline:
    return HEADLINES[name or ("constants" if "D" in result.constants else "errors")]
