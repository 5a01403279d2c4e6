"""One recovered coefficient: beside its truth, with its error, and with its uncertainty."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.plots.canvas import Canvas, coefficient_span, least_span, span
from explorer.plots.marks import with_blind_spot, with_outliers
from explorer.plots.spec import COLOUR_OF, GREY, INK, Map, Palette, Plot, Series
from explorer.support.arrays import Array
from explorer.survey.problem import Problem
from explorer.survey.readings import Outlier
from explorer.survey.survey import SYMBOL_OF
from explorer.verdicts.levels import Verdict

PALETTE_OF: dict[str, Palette] = {"D": "viridis", "sigma": "magma", "c": "viridis"}
_HIGH_CONTRAST = 5
NUMBER_OF = {"D": 1, "sigma": 2}  # of its weight, and of the residual that is shown beside it


def coefficient_plots(
    name: str,
    canvas: Canvas,
    fields: Mapping[str, DiscreteField],
    problem: Problem | None,
    outliers: Sequence[Outlier] = (),
    verdicts: Mapping[str, Verdict] | None = None,
) -> list[Plot]:
    """Truth, recovery and error. With no truth: recovery, uncertainty if known, and residual.

    The recovery shows the blind spot of any `verdicts`.
    """
    symbol, colour, found = SYMBOL_OF[name], COLOUR_OF[name], canvas.sample(fields[name])
    true = canvas.sample(getattr(problem, name)) if problem else None
    deviation = canvas.sample(fields[f"{name}_std"]) if f"{name}_std" in fields else None
    if true is not None:
        size = float(np.sqrt(np.nanmean(true**2)))  # so that its RMS is the relative L² error
        errors = (found - true) / (size or 1)
        plot = canvas.plot(f"Error in {symbol}", errors, "diverging", None, colour, "error")
        check = [replace(plot, percent=size > 0)]
    elif f"residual{NUMBER_OF.get(name)}" in fields:
        check = [residual_plot(NUMBER_OF[name], canvas, fields)]
    else:
        check = []
    check = [with_outliers(plot, outliers) for plot in check]
    if canvas.is_line:
        series = [Series("recovered", canvas.x, found, "line", colour)]
        if true is not None:
            series.insert(0, Series("true", canvas.x, true, "dashed", INK))
        if deviation is not None:
            low, high = np.maximum(found - 1.96 * deviation, 0), found + 1.96 * deviation
            series.insert(0, Series("95 % band", canvas.x, low, "band", colour, high))
        chart = canvas.chart(f"Recovered {symbol}", symbol, *series, width=2)
        least = least_span(found if true is None else true)
        chart = replace(chart, role="recovery", quantity=name, least_span=least)
        return [with_blind_spot(chart, name, fields[name], verdicts), *check]
    plain = coefficient_map(f"Recovered {symbol}", name, found, canvas, true)
    plain = replace(plain, role="recovery", quantity=name)
    recovered = with_blind_spot(plain, name, fields[name], verdicts)
    if true is not None:
        return [replace(plain, title=f"True {symbol}", role="truth", image=true), recovered, *check]
    if deviation is None:
        return [replace(recovered, width=2), *check]
    return [recovered, canvas.plot(f"Standard deviation of {symbol}", deviation, "cividis"), *check]


def coefficient_map(
    title: str, name: str, values: Array, canvas: Canvas, guide: Array | None = None
) -> Map:
    """Its colours follow the `guide`, if there is one. They are logarithmic for a high contrast."""
    low, high = span(values if guide is None else guide)
    is_logarithmic = name != "sigma" and 0 < _HIGH_CONTRAST * low <= high
    scale: Callable[[Array], Array] = np.log if is_logarithmic else np.asarray
    with np.errstate(divide="ignore", invalid="ignore"):
        limits = span(scale(values)) if is_logarithmic else coefficient_span(values)
        limits = limits if guide is None else _shared_limits(scale(guide), scale(values))
    limits = (float(np.exp(limits[0])), float(np.exp(limits[1]))) if is_logarithmic else limits
    plot = canvas.plot(title, values, PALETTE_OF[name], limits)
    assert isinstance(plot, Map)
    return replace(plot, log_colours=is_logarithmic)


def _shared_limits(true: Array, found: Array) -> tuple[float, float]:
    """The truth's range, widened in coarse steps and only so far, to hold most of the recovery."""
    low, high = coefficient_span(true, 0.08)
    sample, quarter = found[np.isfinite(found)][::7], (high - low) / 4
    least, most = np.quantile(sample, [0.1, 0.9]) if sample.size else (low, high)
    below, above = np.clip(np.ceil(np.array([low - least, most - high]) / quarter), 0, 6)
    return float(low - below * quarter), float(high + above * quarter)


def residual_plot(number: int, canvas: Canvas, fields: Mapping[str, DiscreteField]) -> Plot:
    # Only the two-step method has a measured w beside the model's.
    subject = f"step {('one', 'two')[number - 1]}" if "w" in fields else f"u{number}"
    values = canvas.sample(fields[f"residual{number}"])
    return canvas.plot(f"Residual of {subject}", values, "diverging", None, GREY, "data − fit")


def spread_plots(name: str, canvas: Canvas, fields: Mapping[str, DiscreteField]) -> list[Plot]:
    symbol, colour = SYMBOL_OF[name], COLOUR_OF[name]
    deviation, share = (canvas.sample(fields[f"{name}_{k}"]) for k in ("std", "data_share"))
    return [
        canvas.plot(
            f"Standard deviation of {symbol}", deviation, "cividis", None, colour, "deviation"
        ),
        canvas.plot(
            f"Data's share in deciding {symbol}", share, "viridis", (0, 1), colour, "share"
        ),
    ]
