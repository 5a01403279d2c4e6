"""Topics that show why a step works: its spectrum, its resolution, and its bias and variance.

All three are linearised at the answer whose α the rule or the data chose. So a move of α needs no
new decomposition, and the filter factors slide over singular values that stand still.
"""

from collections.abc import Generator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.pipeline.result import Result
from explorer.pipeline.spectra import Spectrum, no_steps
from explorer.plots.canvas import coefficient_span, span
from explorer.plots.spec import (
    COLOUR_OF,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PAIR_SYMBOLS,
    Chart,
    Plot,
    Series,
    with_series,
)
from explorer.plots.topics.base import Choice, Context, Frame, Frames, Question, TextBox, Topic
from explorer.readers.typed import list_of
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.formatting import percent, short

_LINEARISED = "This is linearised: it holds for small changes of the answer."
_WEIGHT_OF = {"D": "alpha1", "sigma": "alpha2"}
_DATA_OF = {"D": "w", "sigma": "ζ"}
_STEP = Choice("Step", {"One, for D": "D", "Two, for σ": "sigma"})
_FIRST_MODE = 3
_SHOWN_SIZE = 0.1  # of a singular function, as a share of the coefficient
_POWERS = np.arange(3, -2.1, -0.5)  # of ten, around the α of the linearisation
_SHEAF = 8  # draws that are drawn; on a line, five times as many go into the variance
_BALL = {1: 1, 2: np.pi / 4, 3: np.pi / 6}  # the volume at a diameter of 1
_ALONG = 200  # points of the line along which a map's sheaf is drawn


def _unknown(context: Context) -> str:
    return "sigma" if context.answers.get("step") == "sigma" else "D"


def _spectrum_of(context: Context, name: str) -> Generator[None, None, Spectrum]:
    """Returns that step's linearisation, which the session keeps for as long as only α moves."""
    result = context.result
    usual = context.frozen.changed(alpha1=None, alpha2=None)
    key = context.source, usual, name
    if (known := context.session.kept.find(key)) is None:
        is_usual = result.settings.alpha1 is None and result.settings.alpha2 is None
        known = Spectrum(result if is_usual else (yield from context.solve(usual)), name)
        context.session.kept.put(key, known)
    return known


def _mark(x: float, y: float, label: str = "") -> Series:
    return Series(label, np.array([x], float), np.array([y], float), "star", INK)


def _against_the_index(title: str, label: str, *series: Series, log_y: bool = True) -> Chart:
    return Chart(title, "number", label, series, log_x=True, log_y=log_y, takes="taps")


def _mode_number(text: str | None, count: int) -> int:
    """Reads the number of a singular value, from 1. One beyond the last stands for that."""
    if text and not (text.strip().isdecimal() and int(text[:9]) > 0):
        raise InputError(f"The singular value's number is {text[:40]!r}. Give 1 to {count}.")
    return min(int(text[:9]) if text else _FIRST_MODE, count)


def _spectrum(context: Context) -> Frames:
    """The singular values and filter factors of both steps, and one step's in detail."""
    name, result, canvas = _unknown(context), context.result, context.canvas
    spectra = {}
    for each in PAIR_SYMBOLS:
        spectra[each] = yield from _spectrum_of(context, each)
        spectra[each].linear.decomposition  # noqa: B018 - computed here, between two pauses
        yield None
    values, factors, facts = list[Series](), list[Series](), dict[str, float]()
    for each, spectrum in spectra.items():
        found, functional = spectrum.linear.decomposition, spectrum.step.functional
        numbers = np.arange(1.0, len(found.values) + 1)
        # In shares of the data and of the coefficient, so that the two steps compare.
        unit = np.sqrt(functional.typical_roughness) / spectrum.space.norm(functional.data[0])
        kept = found.filter_factors(result.parameters[_WEIGHT_OF[each]])
        line = partial(Series, PAIR_SYMBOLS[each], style="line", colour=COLOUR_OF[each])
        values.append(line(numbers[1:], unit * found.values[1:]))  # the first is not penalised
        factors.append(line(numbers, kept))
        facts[f"kept_{each}"] = float((kept > 0.5).sum())
        facts[f"decay_{each}"] = float(found.values[1] / found.values[min(19, len(kept) - 1)])
    own = spectra[name]
    count = len(own.linear.decomposition.values)
    number = _mode_number(context.answers.get("mode"), count)
    which = [*spectra].index(name)
    now_value, now_factor = (np.interp(number, e[which].x, e[which].y) for e in (values, factors))
    function, effect = own.mode_and_effect(number - 1)
    size = _SHOWN_SIZE * float(np.abs(result.recovery.fields[name].weights).mean())
    change = size * own.space.norm(effect.weights)
    facts |= {"effect_over_noise": change / own.noise_floor, "filter_factor": float(now_factor)}
    facts["above_noise"] = float((own.data_coefficients > 3 * own.noise_floor).sum())
    symbol, colour, data = PAIR_SYMBOLS[name], COLOUR_OF[name], _DATA_OF[name]
    data = "z" if name == "sigma" and result.settings.step_two == "state" else data
    shown = [replace(each, weights=size * each.weights) for each in (function, effect)]
    draw = partial(canvas.plot, palette="diverging", colour=colour)
    chosen = _mark(number, now_value, "the one drawn below")
    plots = [
        _against_the_index("Singular values", "relative size", *values, chosen),
        _picard_chart(own, symbol, number),
        _against_the_index(
            "Filter factors", "share kept", *factors, _mark(number, now_factor), log_y=False
        ),
        draw("Singular function", shown[0], label=f"change of {symbol}", note=f"number {number}"),
        draw("Its change in the data", shown[1], label=f"change of {data}"),
    ]
    at_least = {
        k: "at least " * (facts[f"kept_{k}"] == len(e.y))
        for k, e in zip(spectra, factors, strict=True)
    }
    text = (
        f"Filter factors over ½: {at_least['D']}{facts['kept_D']:.0f} of D, "
        f"and {at_least['sigma']}{facts['kept_sigma']:.0f} of σ. A change of {symbol} by a "
        f"tenth, in the shape of number {number}, moves the data by "
        f"{short(facts['effect_over_noise'], 2)} times the noise in that shape."
    )

    def clicked(plot: Plot, x: float, y: float) -> Mapping[str, str]:
        return {"mode": str(int(np.clip(round(x), 1, count)))}

    yield Frame(plots, 3, text, facts=facts, on_click=clicked, is_pointed_at=True)


def _picard_chart(spectrum: Spectrum, symbol: str, number: int) -> Chart:
    """The data's coefficients beside the singular values. They fall until they meet the noise."""
    values, sizes = spectrum.linear.decomposition.values, spectrum.data_coefficients
    numbers = np.arange(1.0, len(values) + 1)
    floor = np.full(2, spectrum.noise_floor)
    return _against_the_index(
        f"Picard plot of {symbol}",
        "size",
        Series("singular value", numbers[1:], values[1:], "line", COLOUR_OF[spectrum.of]),
        Series("data", numbers, sizes, "points" if len(sizes) < 130 else "dots", GREEN),
        Series("noise", numbers[[0, -1]], floor, "dashed", GREY),
        _mark(number, sizes[number - 1]),
    )


def _place(context: Context) -> Array:
    """Reads where the spike stands. By default that is off the middle, where w is often flat."""
    domain = context.result.domain
    if not (text := context.answers.get("spike", "").strip()):
        points = domain.mesh(1 / 8).centres
        usual = domain.lower + 0.3 * domain.sides
        if domain.dimension == 3:
            return context.canvas.place_at(*usual[:2])
        is_inside = domain.contains(usual[None])[0]
        return usual if is_inside else points[domain.distance(points).argmax()]
    with suppress(TypeError, ValueError):
        return np.array(list_of(text), float).reshape(domain.dimension)
    raise InputError(f"The place is {text[:40]!r}. Give {', '.join('xyz'[: domain.dimension])}.")


def _width(spectrum: Spectrum, kernel: DiscreteField) -> float:
    """The full width at half maximum: the diameter of a ball as large as the kernel's top half."""
    space = spectrum.space
    corners = kernel.weights[space.cells] - kernel.weights.max() / 2
    shares = corners.clip(0).sum(axis=1) / np.maximum(np.abs(corners).sum(axis=1), 1e-300)
    volume = space.volumes @ shares / _BALL[space.dimension]
    return float(volume ** (1 / space.dimension))


def _resolution(context: Context) -> Frames:
    """What a spike would come back as, beside the recovery."""
    name, result, canvas = _unknown(context), context.result, context.canvas
    spectrum = yield from _spectrum_of(context, name)
    place = _place(context)
    kernel = spectrum.kernel(place, result.parameters[_WEIGHT_OF[name]])
    width, symbol = _width(spectrum, kernel), PAIR_SYMBOLS[name]
    draw = partial(canvas.plot, colour=COLOUR_OF[name], takes="drags")
    found = canvas.sample(result.fields[name])
    blur = canvas.sample(kernel)
    reach = max(float(np.nanmax(np.abs(blur))), 1e-300)
    plots = [
        draw(
            "A spike comes back as", blur, "diverging", (-reach, reach), label=f"change of {symbol}"
        ),
        draw(f"Recovered {symbol}", found, limits=coefficient_span(found), label=symbol),
    ]

    def marked(plot: Plot) -> Plot:
        if isinstance(plot, Chart):
            heights = np.array(span(plot.series[0].y))
            return with_series(plot, Series("the spike", place.repeat(2), heights, "dotted", INK))
        x, y = (place[["xyz".index(axis)]] for axis in canvas.labels)
        return with_series(plot, Series("", x, y, "crosses", plot.contrast))

    def pointed_at(plot: Plot, x: float, y: float) -> Mapping[str, str]:
        at = np.array([x]) if canvas.is_line else canvas.place_at(x, y)
        digits = 3 - int(np.floor(np.log10(result.domain.extent)))
        is_inside = result.domain.contains(at.round(digits)[None])[0]
        return {"spike": ", ".join(f"{e:.12g}" for e in at.round(digits))} if is_inside else {}

    text = f"The blur is about {short(width, 2)} wide at half its height. Finer detail is smeared."
    facts = {"blur_width": width, "blur_height": float(kernel.weights.max())}
    yield Frame(
        [*map(marked, plots)], 2, text, facts=facts, on_click=pointed_at, is_pointed_at=True
    )


def _parts_of_the_error(
    context: Context, spectrum: Spectrum, alpha: float
) -> Generator[None, None, tuple[Result, float, list[DiscreteField]]]:
    """Returns the recovery without noise at that α, the relative scatter, and draws of that."""
    result, name = context.result, spectrum.of
    weights = {each: spectrum.parameters[each] for each in _WEIGHT_OF.values()}
    settings = context.frozen.changed(noise=0, **weights | {_WEIGHT_OF[name]: alpha})
    clean = yield from context.solve(settings)
    draws = []
    for number in range(_SHEAF * (5 if result.domain.dimension == 1 else 1)):
        draws.append(spectrum.scatter(number, alpha))
        yield None
    space = spectrum.space
    size = space.norm(getattr(result.problem, name)(space.points)) or np.nan
    return clean, np.sqrt(np.mean([space.norm(e.weights) ** 2 for e in draws])) / size, draws


def _bias_and_variance(context: Context) -> Frames:
    """The error's two parts over α, and recoveries from other noise at the present α."""
    name, result = _unknown(context), context.result
    spectrum = yield from _spectrum_of(context, name)
    symbol, colour, weight = PAIR_SYMBOLS[name], COLOUR_OF[name], _WEIGHT_OF[name]
    now = result.parameters[weight]
    clean, scatter, draws = yield from _parts_of_the_error(context, spectrum, now)
    bias = getattr(clean, f"error_{name}")
    sheaf = _sheaf(context, name, clean, draws[:_SHEAF])
    text = (
        f"At this α, {symbol} has a bias of {percent(bias)}, and the noise scatters it by "
        f"{percent(scatter)}. This recovery is {percent(getattr(result, f'error_{name}'))} off."
    )
    facts = {"bias": bias, "scatter": scatter}
    alphas = [float(f"{spectrum.alpha * 10**power:.2g}") for power in _POWERS]
    known: dict[float, tuple[float, float]] = context.session.kept.get((spectrum, "parts"), dict)
    label = "α1" if name == "D" else "α2"
    for alpha in alphas:
        if alpha not in known:
            other, spread, _ = yield from _parts_of_the_error(context, spectrum, alpha)
            known[alpha] = getattr(other, f"error_{name}"), spread
        elif alpha != alphas[-1]:
            continue
        x, (biases, spreads) = np.array([*known]), np.array([*known.values()], float).T
        series = (
            Series("bias", x, biases, "line", ORANGE),
            Series("scatter", x, spreads, "line", GREEN),
            Series("both", x, np.hypot(biases, spreads), "path", colour),
            _mark(now, float(np.hypot(bias or 0, scatter)), "now"),
        )
        chart = Chart("Bias and variance", label, "error", series, True, True, percent=True)
        yield Frame([chart, sheaf], 2, text, done=len(known) / len(alphas), facts=facts)


def _sheaf(context: Context, name: str, clean: Result, draws: list[DiscreteField]) -> Chart:
    """Recoveries from other noise around the one from none. Of a map, a line through the middle."""
    domain = context.result.domain
    points = np.tile(domain.lower + 0.3 * domain.sides, (_ALONG, 1))
    points[:, 0] = np.linspace(domain.lower[0], domain.upper[0], _ALONG)
    points = points[domain.contains(points)]
    x, middle = points[:, 0], clean.fields[name](points)
    series = [
        Series("other noise" * (k == 0), x, middle + each(points), "faint", GREEN)
        for k, each in enumerate(draws)
    ]
    series += [
        Series("no noise", x, middle, "line", ORANGE),
        Series("true", x, getattr(context.result.problem, name)(points), "dashed", INK),
    ]
    note = ", ".join(f"{axis} = {at:.3g}" for axis, at in zip("yz", points[0, 1:], strict=False))
    symbol = PAIR_SYMBOLS[name]
    return Chart(
        "Recoveries from other noise", "x", symbol, tuple(series), note=note and f"at {note}"
    )


def _needs_an_error(result: Result) -> str | None:
    if result.error_D is None or result.error_sigma is None:
        return no_steps(result) or "This needs true coefficients that are not zero."
    return no_steps(result)


def _questions(key: str, label: str, usual: str, result: Result) -> dict[str, Question]:
    return {"step": _STEP} | ({key: TextBox(label, usual)} if key else {})


TOPICS = {
    "spectrum": Topic(
        "Singular values and filter factors",
        "The problem is ill-posed because its singular values fall to zero: fine patterns of a "
        "coefficient hardly change the data. The filter factors say how much of each the fit "
        f"keeps. Move α, or click a point. {_LINEARISED}",
        _spectrum,
        no_steps,
        method="two-step",
        inside=19,
        questions=partial(_questions, "mode", "Singular value", f"{_FIRST_MODE}, or click one"),
    ),
    "resolution": Topic(
        "Resolution",
        f"Click or drag on a plot to put a spike there, and see how it is blurred. {_LINEARISED}",
        _resolution,
        no_steps,
        method="two-step",
        inside=20,
        questions=partial(_questions, "spike", "Place of the spike", "Or click a plot"),
    ),
    "bias-variance": Topic(
        "Bias and variance",
        "A large α errs even without noise, which is bias. A small one lets the noise scatter the "
        "answer, and the square of that scatter is the variance. The scatter is linearised.",
        _bias_and_variance,
        _needs_an_error,
        method="two-step",
        inside=21,
        questions=partial(_questions, "", "", ""),
    ),
}
