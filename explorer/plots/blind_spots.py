"""Marks on a recovered field the object that could hide in it, or the one that shows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from explorer.assessment.verdicts import Verdict
from explorer.fem.discrete import DiscreteField
from explorer.plots.spec import ORANGE, Chart, Plot, Series

_OBJECT, _BLIND_SPOT = MARKS = ("object", "blind spot")


def with_blind_spot(
    plot: Plot, name: str, found: DiscreteField, verdicts: Mapping[str, Verdict] | None
) -> Plot:
    """A plot never waits for the `verdicts`, so the mark is empty until they are known.

    It is there all the same, so that the app need not build the plot anew.
    """
    if verdicts is None:
        return plot
    findings = verdicts[name].get("findings", ()) if name in verdicts else ()
    spot = next((each for each in findings if "size" in each), None)
    x = y = np.empty(0)
    if spot and isinstance(plot, Chart):
        x = spot.at[0] + spot.size * np.linspace(-0.5, 0.5, 25)
        y = replace(found, region=None)(x[:, None])
    elif spot and len(spot.at) == 2:  # a cut through a solid would seldom meet it
        angles = np.linspace(0, 2 * np.pi, 49)
        x = spot.at[0] + spot.size / 2 * np.cos(angles)
        y = spot.at[1] + spot.size / 2 * np.sin(angles)
    label = (_OBJECT if spot and spot.kind == "object" else _BLIND_SPOT) * bool(len(x))
    marks = [Series(label, x, y, "thick", ORANGE)]
    if not isinstance(plot, Chart):  # two colours, so that one shows on any background
        marks = [Series("", x, y, "line", "#FFFFFF"), Series(label, x, y, "dashed", ORANGE)]
    return replace(plot, series=(*plot.series, *marks))
