"""Lays panels out as one figure, without touching matplotlib's settings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamsel.core._errors import GamselError
from gamsel.plots._draw import TEXT, draw_panel
from gamsel.plots._panels import Panel


def draw(panels: Sequence[Panel], note: str, ax: Any) -> Figure:
    if not panels:
        raise GamselError("There is nothing to plot: the list of terms is empty.")
    axes = _new_axes(len(panels), note) if ax is None else list(np.ravel(ax))
    if len(axes) < len(panels) or not all(isinstance(one, Axes) for one in axes):
        raise GamselError(
            f"This plot has {len(panels)} panels, and ax must give matplotlib Axes for each. "
            "Name one term, as in plot('age', ax=ax)."
        )
    for panel, one in zip(panels, axes, strict=False):
        one.set_title(panel.title, loc="center", fontsize=9, **TEXT)
        one.set_xlabel(panel.xlabel, fontsize=9, **TEXT)
        one.set_ylabel(panel.ylabel, fontsize=9, **TEXT)
        one.tick_params(labelsize=8)
        one.spines[["top", "right"]].set_visible(False)
        draw_panel(panel, one)
    comparable = [
        (p, a) for p, a in zip(panels, axes, strict=False) if getattr(p, "comparable", False)
    ]
    for scale in {panel.ylabel for panel, _ in comparable}:
        _even_out([(panel, one) for panel, one in comparable if panel.ylabel == scale])
    return axes[0].figure.figure


def _new_axes(number: int, note: str) -> list[Axes]:
    from matplotlib import pyplot

    choices = (number,) if number < 4 else (2,) if number == 4 else (3,) if number < 7 else (4, 3)
    columns = 5 if 12 < number < 16 else min(choices, key=lambda n: -number % n)
    rows = math.ceil(number / columns)
    size = (3.3 * columns, 2.9 * rows) if number > 1 else (5.0, 3.8)
    figure = pyplot.figure(figsize=size, layout="constrained")
    if note:
        figure.suptitle(note, fontsize=10)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(number)]


def _even_out(drawn: Sequence[tuple[Panel, Axes]]) -> None:
    """Keep a negligible effect from filling its panel, and one wide band from flattening all."""
    reach = max((np.ptp(panel.frame["mean"]) for panel, _ in drawn), default=0.0) / 3
    for _, ax in drawn:
        ax.update_datalim([(0, -reach), (0, reach)], updatex=False)
        ax.autoscale_view(scalex=False)
