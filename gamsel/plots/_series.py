"""How the several series of a panel are told apart: by colour, and beyond that by panel or dash."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.plots._panels import Curves, Levels, Panel, Survival

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)), (0, (1, 1, 1, 3)))
_MARKERS = ("o", "s", "^", "x", "D")
MOST_SERIES = len(COLOURS) * len(_DASHES)


class Series(NamedTuple):
    name: str
    frame: pd.DataFrame
    colour: str
    dash: Any
    marker: str


def series_of(panel: Curves | Levels) -> Iterator[Series]:
    """Each with a look of its own, up to `MOST_SERIES`."""
    groups = (
        [("", panel.frame)]
        if panel.series is None
        else panel.frame.groupby(panel.series, sort=False)
    )
    for i, (name, frame) in enumerate(groups):
        turn, colour = divmod(i, len(COLOURS))
        yield Series(name, frame, COLOURS[colour], _DASHES[turn], _MARKERS[turn])


def split(panel: Panel) -> list[Panel]:
    """As few panels as let colour alone tell the series apart. Risks are compared in one."""
    if (
        not isinstance(panel, Curves | Levels)
        or isinstance(panel, Survival)
        or panel.series is None
    ):
        return [panel]
    names = np.array(panel.series.unique(), dtype=object)
    number = math.ceil(len(names) / len(COLOURS))
    if number == 1:
        return [panel]
    parts: list[Panel] = []
    for i, some in enumerate(np.array_split(names, number), 1):
        rows, title = panel.series.isin(some), f"{panel.title}\n(panel {i} of {number})"
        parts.append(
            replace(panel, title=title, frame=panel.frame[rows], series=panel.series[rows])
        )
    return parts
