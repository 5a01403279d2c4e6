"""The error and the uncertainty inside and outside the region that was observed."""

from collections.abc import Iterable, Mapping

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.fem.domains import Domain
from explorer.model.regions import Region
from explorer.model.survey import SYMBOL_OF
from explorer.support.formatting import percent
from explorer.synthetic.problem import Problem

_CELLS = {1: 800, 2: 60, 3: 12}

Parts = dict[str, dict[str, float]]


def by_part(
    region: Region,
    domain: Domain,
    fields: Mapping[str, DiscreteField],
    names: Iterable[str],
    problem: Problem | None,
) -> Parts:
    """Each figure is a relative L² norm over its own part. An empty part has none."""
    space, parts = domain.mesh(1 / _CELLS[domain.dimension]), Parts(inside={}, outside={})
    inside = region.contains(space.centres)
    for name in names:
        found, ratios = fields[name](space.centres), {}
        if problem is not None:
            true = getattr(problem, name)(space.centres)
            ratios["error"] = found - true, true
        if f"{name}_std" in fields:
            ratios["uncertainty"] = fields[f"{name}_std"](space.centres), found
        for kind, (values, sizes) in ratios.items():
            for part, mask in (("inside", inside), ("outside", ~inside)):
                if size := (weights := space.volumes * mask) @ sizes**2:
                    parts[part][f"{kind}_{name}"] = float(np.sqrt(weights @ values**2 / size))
    return parts


def parts_in_words(parts: Parts) -> list[str]:
    sentences = []
    for part, figures in parts.items():
        said = [
            f"{key.partition('_')[0]} in {SYMBOL_OF[key.partition('_')[2]]} {percent(value)}"
            for key, value in figures.items()
        ]
        sentences += [f"{part.capitalize()} the region: {', '.join(said)}."] * bool(said)
    return sentences
