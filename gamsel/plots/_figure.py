"""Lays panels out as one figure, without touching matplotlib's settings."""

import math
from collections.abc import Callable, Sequence, Sized
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

from gamsel.core._errors import GamselError
from gamsel.plots._draw import draw_panel
from gamsel.plots._lettering import Lettering
from gamsel.plots._panels import Panel
from gamsel.plots._series import split
from gamsel.plots._text import TEXT
from gamsel.plots._ticks import keep_labels_apart, ratio_ticks

_MARGIN = 0.2  # of a curve's panel, taken by the labels at its side
_SPARE = 0.7  # a shorter row is stretched, unless it lacks this much
_USUAL_TEXT = 48  # points above and below a panel, for which a row's usual height has room
_MOST_TURNS = 4


def draw(panels: Sequence[Panel], note: str, ax: Any) -> Figure:
    if not panels:
        raise GamselError("There is nothing to plot: the list of terms is empty.")
    if ax is not None:
        return _on_given_axes(panels, list(np.ravel(ax)))
    parts = [split(panel) for panel in panels]
    panels = [part for some in parts for part in some]
    rows = _in_rows([panel.width for panel in panels])
    figure, grid, axes = _new_figure(rows, note)
    letterings = _draw_each(panels, axes)
    for some in _grouped(axes, parts):
        _share_range(some)
    _lay_out(figure, grid, _grouped(letterings, rows))
    return figure


def _on_given_axes(panels: Sequence[Panel], axes: list[Axes]) -> Figure:
    if len(axes) < len(panels) or not all(isinstance(one, Axes) for one in axes):
        raise GamselError(
            f"This plot has {len(panels)} panels, and ax must give matplotlib Axes for each. "
            "Name one term, as in plot('age', ax=ax)."
        )
    figure, letterings = axes[0].figure.figure, _draw_each(panels, axes)
    _fit(letterings, figure)
    return figure


def _draw_each(panels: Sequence[Panel], axes: Sequence[Axes]) -> list[Lettering]:
    letterings = []
    for panel, one in zip(panels, axes, strict=False):
        one.set_title(panel.title, loc="center", fontsize=9, **TEXT)
        one.set_xlabel(panel.xlabel, fontsize=9, **TEXT)
        one.set_ylabel(panel.ylabel, fontsize=9, **TEXT)
        one.tick_params(labelsize=8)
        one.spines[["top", "right"]].set_visible(False)
        letterings.append(Lettering(panel, one, draw_panel(panel, one) or {}))
        if not panel.names_on_x:
            keep_labels_apart(one)
    comparable = [
        (p, a) for p, a in zip(panels, axes, strict=False) if getattr(p, "comparable", False)
    ]
    for scale in {panel.ylabel for panel, _ in comparable}:
        _even_out([(panel, one) for panel, one in comparable if panel.ylabel == scale])
    return letterings


def _new_figure(rows: list[list[float]], note: str) -> tuple[Figure, GridSpec, list[Axes]]:
    from matplotlib import pyplot

    full, is_single = max(map(sum, rows)), sum(map(len, rows)) == 1
    size = (5.0 * max(full, 0.75), 3.8) if is_single else (3.3 * full, 2.9 * len(rows))
    figure = pyplot.figure(figsize=size, layout="constrained")
    if note:
        figure.suptitle(note, fontsize=10)
    grid, axes = figure.add_gridspec(len(rows), 1), []
    for i, row in enumerate(rows):
        spare = [full - sum(row)] if full - sum(row) > _SPARE else []
        ratios = [width - _MARGIN for width in row] + spare
        cells = grid[i].subgridspec(1, len(ratios), width_ratios=ratios)
        axes += [figure.add_subplot(cells[j]) for j in range(len(row))]
    return figure, grid, axes


def _lay_out(figure: Figure, grid: GridSpec, rows: list[list[Lettering]]) -> None:
    """Fit the texts to the panels, and make a row taller where they need many lines."""
    usual = 72 * figure.get_figheight() / len(rows)

    def make_room() -> None:
        texts = [np.max([one.heights for one in row], axis=0).sum() for row in rows]
        heights = usual + np.maximum(np.array(texts) - _USUAL_TEXT, 0)
        grid.set_height_ratios(heights)
        figure.set_figheight(heights.sum() / 72)

    _fit([one for row in rows for one in row], figure, make_room)


def _fit(
    letterings: Sequence[Lettering], figure: Figure, make_room: Callable[[], None] = lambda: None
) -> None:
    """A layout engine sizes the panels by their texts, so the two take turns until both rest."""
    engine, rooms, before = figure.get_layout_engine(), [one.room for one in letterings], None
    for turn in range(_MOST_TURNS):
        fitted = [one.fit(*room) for one, room in zip(letterings, rooms, strict=True)]
        if fitted == before:
            return
        before = fitted
        make_room()
        if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine):
            engine.execute(figure)
        else:
            for one in letterings:
                one.keep_within_figure()
        found = [one.room for one in letterings]
        # The first rooms were a guess. Later ones only shrink, or a text could wrap back and forth.
        rooms = list(np.minimum(rooms, found)) if turn > 0 else found


def _grouped(items: Sequence[Any], like: Sequence[Sized]) -> list[list[Any]]:
    """Cut into runs as long as the members of `like`."""
    remaining = iter(items)
    return [list(islice(remaining, len(group))) for group in like]


def _share_range(axes: Sequence[Axes]) -> None:
    """The parts of one panel are to be compared."""
    if len(axes) == 1:
        return
    ends = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set_ylim(ends.min(), ends.max())
        if ax.get_yscale() == "log":
            ratio_ticks(ax.yaxis, *ax.get_ylim())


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
