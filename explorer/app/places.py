"""The five places of the navigation, and the views in each."""

from collections.abc import Callable
from functools import partial

from explorer.app.kit import Kit
from explorer.app.state import State
from explorer.app.views.base import View
from explorer.app.views.data import DataView
from explorer.app.views.export import ExportView
from explorer.app.views.gallery import GalleryView
from explorer.app.views.learn import LearnView
from explorer.app.views.problem import ProblemView
from explorer.app.views.recovery import RecoveryView
from explorer.app.views.topics import TopicsView
from explorer.topics import TOPICS

Builder = Callable[[State, Kit], View]

_INSIDE = (
    "errors",
    "intermediates",
    "step-two",
    "iterates",
    "positivity",
    "time",
    "functionals",
    "uncertainty",
    "experiments",
    "drawdown",
    "by-hand",
    "constants",
    "draws",
    "what-else",
    "prediction",
    "suspects",
    "models",
    "region",
    "next-sensor",
    "next-source",
)
_STUDIES = tuple(name for name in TOPICS if name not in ("recovery", *_INSIDE))
PLACES: dict[str, dict[str, Builder]] = {
    "Recover": {"recovery": RecoveryView, "examples": GalleryView},
    "Inside": dict.fromkeys(_INSIDE, partial(TopicsView, names=_INSIDE)),
    "Studies": dict.fromkeys(_STUDIES, partial(TopicsView, names=_STUDIES)),
    "Your data": {
        "survey": DataView,
        "data": DataView,
        "problem": ProblemView,
        "export": ExportView,
    },
    "Learn": {"learn": LearnView},
}
PLACE_OF = {view: place for place, views in PLACES.items() for view in views}
LESSON: Builder = partial(TopicsView, names=())
SECTIONS = {"Measurements": "survey", "Your own problem": "problem", "Export": "export"}
