"""The readings that were set aside, as rows of a table."""

from collections.abc import Sequence

from explorer.model.readings import Outlier, place_of


def outlier_rows(outliers: Sequence[Outlier], most: int) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            str(each.line or "–"),
            each.column[:40],
            str(each.experiment),
            (each.sensor or place_of(each.at))[-40:]
            + ("" if each.t is None else f", t = {each.t:.8g}"),
            f"{each.value:.8g}",
        ]
        for each in outliers[:most]
    ]
    rows += [[f"and {len(outliers) - most:,} more", "", "", "", ""]] * (len(outliers) > most)
    return ["Line", "Column", "Experiment", "Where", "Reading"], rows
