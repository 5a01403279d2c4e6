"""σu, the absorbed energy that photoacoustics sees."""

from explorer.model.observables.base import Observable

OBSERVABLE = Observable(
    predict=lambda at: at["sigma"] * at["u"],
    partials=lambda at: {"u": at["sigma"], "sigma": at["u"]},
    coefficients=("sigma",),
)
