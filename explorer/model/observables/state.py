"""u itself: a temperature, a head, a concentration."""

from explorer.model.observables.base import Observable

OBSERVABLE = Observable(predict=lambda at: at["u"], partials=lambda at: {})
