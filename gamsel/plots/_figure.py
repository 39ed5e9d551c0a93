"""Lays panels out as one figure, without touching matplotlib's settings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamsel.core._errors import GamselError
from gamsel.plots._draw import draw_panel
from gamsel.plots._panels import Panel
from gamsel.plots._text import TEXT
from gamsel.plots._ticks import keep_labels_apart, ratio_ticks

_MARGIN = 0.2  # of a curve's panel, taken by the labels at its side
_SPARE = 0.7  # a shorter row is stretched, unless it lacks this much


def draw(panels: Sequence[Panel], note: str, ax: Any) -> Figure:
    if not panels:
        raise GamselError("There is nothing to plot: the list of terms is empty.")
    axes = _new_axes([panel.width for panel in panels], note) if ax is None else list(np.ravel(ax))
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
        if not panel.names_on_x:
            keep_labels_apart(one)
    comparable = [
        (p, a) for p, a in zip(panels, axes, strict=False) if getattr(p, "comparable", False)
    ]
    for scale in {panel.ylabel for panel, _ in comparable}:
        _even_out([(panel, one) for panel, one in comparable if panel.ylabel == scale])
    return axes[0].figure.figure


def _new_axes(widths: Sequence[float], note: str) -> list[Axes]:
    from matplotlib import pyplot

    rows = _in_rows(widths)
    full = max(map(sum, rows))
    size = (3.3 * full, 2.9 * len(rows)) if len(widths) > 1 else (5.0 * max(full, 0.75), 3.8)
    figure = pyplot.figure(figsize=size, layout="constrained")
    if note:
        figure.suptitle(note, fontsize=10)
    grid, axes = figure.add_gridspec(len(rows), 1), []
    for i, row in enumerate(rows):
        spare = [full - sum(row)] if full - sum(row) > _SPARE else []
        ratios = [width - _MARGIN for width in row] + spare
        cells = grid[i].subgridspec(1, len(ratios), width_ratios=ratios)
        axes += [figure.add_subplot(cells[j]) for j in range(len(row))]
    return axes


def _in_rows(widths: Sequence[float]) -> list[list[float]]:
    """In order, in rows of about equal length."""
    total = sum(widths)
    number = math.ceil(total / (3.5 if total <= 10 else 4.6))
    places = (np.cumsum(widths) - np.array(widths) / 2) * number // total
    return [
        [w for w, place in zip(widths, places, strict=True) if place == i]
        for i in np.unique(places)
    ]


def _even_out(drawn: Sequence[tuple[Any, Axes]]) -> None:
    """Keep a negligible effect from filling its panel, and one wide band from flattening all."""
    logarithmic = drawn[0][0].logarithmic
    means = (np.log(p.frame["mean"]) if logarithmic else p.frame["mean"] for p, _ in drawn)
    ends = np.array([-1, 1]) * max(np.ptp(values) for values in means) / 3
    for _, ax in drawn:
        ax.update_datalim(
            [(0, end) for end in (np.exp(ends) if logarithmic else ends)], updatex=False
        )
        ax.autoscale_view(scalex=False)
        if logarithmic:
            ratio_ticks(ax.yaxis, *ax.get_ylim())
