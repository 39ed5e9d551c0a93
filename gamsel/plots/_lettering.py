"""Fits a panel's title, labels, legend and names of levels to the room that it has."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from gamsel.core._arrays import Array
from gamsel.plots._panels import Panel
from gamsel.plots._series import COLOURS
from gamsel.plots._text import TEXT, width_of, wrapped

_LINE = 1.2  # the height of a line, in font sizes
_NARROWEST = 50.0  # points; in less, a title would be a column of syllables
_PAD = 6.0  # points below a title
# The parts of a legend, in font sizes.
_HANDLE, _DASHED_HANDLE, _AFTER_HANDLE, _BETWEEN_COLUMNS, _BETWEEN_ROWS = 1.2, 3.0, 0.5, 1.0, 0.3
_SLANT, _MOST_SLANTED = 30, 8  # degrees, and names
_LONGEST_NAME = 110.0  # points, of a level's name that is turned


class Lettering:
    """The texts around one drawn panel. `handles` has the legend's artists by name."""

    def __init__(self, panel: Panel, ax: Axes, handles: Mapping[str, Any]) -> None:
        self._ax, self._handles = ax, handles if any(handles) else {}
        self._across = {text: text.get_text() for text in (ax.title, ax.xaxis.label)}
        bars = [inset.yaxis.label for inset in ax.child_axes]  # type: ignore[attr-defined]
        self._upright = {text: text.get_text() for text in (ax.yaxis.label, *bars)}
        self._names = [text.get_text() for text in ax.get_xticklabels()] if panel.names_on_x else []
        self._legend_height = self._names_height = 0.0

    @property
    def room(self) -> Array:
        """The panel's width and height in points, before an equal aspect narrows it."""
        box = self._ax.get_position(original=True).transformed(self._ax.figure.transSubfigure)
        return np.maximum(np.array([box.width, box.height]) * 72 / self._ax.figure.dpi, _NARROWEST)

    @property
    def heights(self) -> tuple[float, float]:
        """The points that the texts take above the axes, and below."""
        above, below = map(_height_of, self._across)
        return above + self._legend_height, below + self._names_height

    def fit(self, width: float, height: float) -> tuple[Any, ...]:
        """Returns what a layout depends on, to tell whether another fit has changed that."""
        for texts, room in ((self._across, width), (self._upright, height)):
            for text, whole in texts.items():
                text.set_text(wrapped(whole, text.get_fontproperties(), room))
        if self._handles:
            self._fit_legend(width)
        if self._names:
            self._fit_names(width)
        return self.heights, [text.get_text() for text in (*self._across, *self._upright)]

    def keep_within_figure(self) -> None:
        """Where no layout engine makes room for the texts, the axes give up some of theirs."""
        ax, box, whole = self._ax, self._ax.get_position(original=True), self._ax.figure.bbox
        above = box.y1 + (self.heights[0] + _PAD) * ax.figure.dpi / 72 / whole.height - 1
        beside = ax.yaxis.get_tightbbox()
        left = 0.0 if beside is None else (whole.x0 - beside.x0) / whole.width
        above, left = np.clip([above, left], 0, [box.height / 2, box.width / 2])
        if above or left:
            in_layout = ax.get_in_layout()
            ax.set_position((box.x0 + left, box.y0, box.width - left, box.height - above))
            ax.set_in_layout(in_layout)  # so that a later tight_layout() still places it

    def _fit_legend(self, width: float) -> None:
        """Between the title and the axes, where it covers nothing."""
        is_dashed = any(line.is_dashed() for line in self._handles.values())
        handle = _DASHED_HANDLE if is_dashed else _HANDLE
        size = 8.0 if len(self._handles) <= len(COLOURS) else 6.5
        ax, font, beside = self._ax, FontProperties(size=size), (handle + _AFTER_HANDLE) * size
        names = [wrapped(name, font, width - beside) for name in self._handles]
        entries = [beside + width_of(name, font) for name in names]
        columns = _columns_within(width, entries, _BETWEEN_COLUMNS * size)
        legend = ax.legend(
            list(self._handles.values()),
            [" "] * len(names),
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=columns,
            frameon=False,
            prop=font,
            borderpad=0,
            borderaxespad=0.3,
            handlelength=handle,
            handletextpad=_AFTER_HANDLE,
            columnspacing=_BETWEEN_COLUMNS,
            labelspacing=_BETWEEN_ROWS,
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **TEXT)  # set late, or a leading underscore would hide the entry
        rows = [_height_of(text) + _BETWEEN_ROWS * size for text in legend.get_texts()]
        self._legend_height = max(map(sum, np.array_split(rows, columns)))
        pad = _PAD + self._legend_height
        ax.set_title(
            ax.get_title(), loc="center", pad=pad, fontsize=ax.title.get_fontsize(), **TEXT
        )

    def _fit_names(self, width: float) -> None:
        """No level's name can be left out, so names that would collide are turned."""
        ax, names = self._ax, self._names
        step = width / np.ptp(ax.get_xlim())
        font = ax.get_xticklabels()[0].get_fontproperties()
        size, angle = font.get_size_in_points(), 0
        if max(width_of(name, font) for name in names) + size / 2 > step:
            names = [wrapped(name, font, _LONGEST_NAME) for name in names]
            thickness = _LINE * size * max(name.count("\n") + 1 for name in names)
            can_slant = thickness <= step * math.sin(math.radians(_SLANT))
            angle = _SLANT if can_slant and len(names) <= _MOST_SLANTED else 90
            names = names if thickness <= step else self._names
        side = "right" if angle == _SLANT else "center"
        ax.set_xticks(range(len(names)), names, rotation=angle, ha=side, **TEXT)
        longest = max(width_of(name, font) for name in names)
        self._names_height = longest * math.sin(math.radians(angle))


def _columns_within(width: float, entries: Sequence[float], gap: float) -> int:
    """The fewest columns that give a legend as few rows as `width` allows."""
    for rows in range(1, len(entries)):
        columns = np.array_split(entries, math.ceil(len(entries) / rows))
        if sum(max(column) + gap for column in columns) - gap <= width:
            return len(columns)
    return 1


def _height_of(text: Text) -> float:
    lines = text.get_text().count("\n") + 1
    return _LINE * lines * text.get_fontproperties().get_size_in_points()
