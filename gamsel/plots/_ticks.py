"""Where ticks go, and how they are written. Locators decide when the figure is drawn."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from gamsel.core._arrays import Array
from gamsel.plots._text import width_of

_LEAST_STEP = 0.1  # between two round ticks, as a share of the axis
_STRETCHES = 60  # overlapping parts of the axis, each of which offers its roundest number
_GAP = 0.5  # between two labels, in font sizes
_GROUPED_FROM = 10_000  # so that a year has no comma


def ratio_ticks(axis: Any, lower: float, upper: float) -> None:
    """Plain numbers on a logarithmic axis, however narrow its range."""
    decades = np.log10(upper / lower)
    steps = (1.0,) if decades > 2.5 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if decades > 0.8 else ticker.AutoLocator())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def round_ticks(axis: Any, required: Sequence[float] = ()) -> None:
    """Round numbers in the data's units, spread over an axis of any scale."""
    axis.set_major_locator(_RoundNumbers(required))
    axis.set_major_formatter(_PlainNumbers())
    axis.set_minor_locator(ticker.NullLocator())


def keep_labels_apart(ax: Axes) -> None:
    """From now on, the x axis leaves out ticks whose labels would collide."""
    locator, formatter = ax.xaxis.get_major_locator(), ax.xaxis.get_major_formatter()
    # A fixed formatter labels ticks by their order, so it would mislabel those that remain.
    if not isinstance(locator, _Thinned) and not isinstance(formatter, ticker.FixedFormatter):
        ax.xaxis.set_major_locator(_Thinned(locator))


def roundest(lower: float, upper: float) -> float:
    """The lowest number between these that is a multiple of the largest 1, 2 or 5 times 10^k."""
    if lower <= 0 <= upper:
        return 0.0
    if upper < 0:
        return -roundest(-upper, -lower)
    top = math.floor(math.log10(upper))
    for power in range(top, top - 15, -1):
        for step in (10, 5, 2):
            number = float(f"{math.ceil(lower / (step * 10.0**power)) * step}e{power}")
            if number <= upper:
                return number
    return lower


def _awkwardness(number: float) -> tuple[int, int]:
    """Orders numbers as 0, 10, 50, 20, 30, 15, 12."""
    digits = f"{abs(number):.14e}".partition("e")[0].replace(".", "").rstrip("0")
    return len(digits), {"1": 0, "2": 2}.get(digits, 1 if digits.endswith("5") else 3)


class _RoundNumbers(ticker.Locator):
    """The `required` ticks, and then the roundest numbers for which there is still room."""

    axis: Any

    def __init__(self, required: Sequence[float]) -> None:
        self._required = tuple(required)

    def __call__(self) -> Any:
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        scale, (lower, upper) = self.axis.get_transform(), sorted((vmin, vmax))
        first, last = scale.transform(np.array([lower, upper]))
        step = _LEAST_STEP * (last - first)
        centres = np.linspace(first, last, _STRETCHES)
        starts, ends = (
            scale.inverted().transform(centres + side * step / 2).clip(lower, upper)
            for side in (-1, 1)
        )
        offered = sorted(sorted(set(map(roundest, starts, ends))), key=_awkwardness)
        ticks = [tick for tick in self._required if lower <= tick <= upper]
        for number in offered:
            places = scale.transform(np.array([number, *ticks]))
            if (np.abs(places[1:] - places[0]) >= step).all():
                ticks.append(number)
        return np.sort(ticks)


class _PlainNumbers(ticker.Formatter):
    """With all their digits, where "g" would give 1e+06."""

    _has_commas = False

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x:,.12g}" if self._has_commas else f"{x:.12g}")

    def set_locs(self, locs: Any) -> None:
        self._has_commas = bool(np.abs(locs).max(initial=0) >= _GROUPED_FROM)


class _Thinned(ticker.Locator):
    """Another locator's ticks on an x axis, less those whose labels have no room."""

    axis: Any

    def __init__(self, whole: ticker.Locator) -> None:
        self._whole = whole

    def __call__(self) -> Any:
        ticks, axes = np.asarray(self._whole()), self.axis.axes
        pixels = axes.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
        shown = (pixels > axes.bbox.x0 - 0.5) & (pixels < axes.bbox.x1 + 0.5)
        if shown.sum() < 2:
            return ticks
        places, rooms = pixels[shown] * 72 / axes.figure.dpi, self._rooms(ticks)[shown]
        kept = _with_room(places, rooms, ticks[shown])
        return ticks if len(kept) == len(places) else ticks[shown][kept]

    def _rooms(self, ticks: Array) -> Array:
        """The length of the axis that each label takes, in points."""
        style = self.axis.get_major_ticks(1)[0].label1
        font, angle = style.get_fontproperties(), math.radians(style.get_rotation())
        labels = self.axis.get_major_formatter().format_ticks(ticks)
        widths = np.array([width_of(label, font, label.count("$") > 1) for label in labels])
        size = font.get_size_in_points()
        # Slanted labels clear one another once they are a line apart.
        return np.minimum(widths, size / max(abs(math.sin(angle)), 1e-9)) + _GAP * size

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return self._whole.tick_values(vmin, vmax)

    def set_params(self, **options: Any) -> None:
        self._whole.set_params(**options)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._whole.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self._whole.view_limits(vmin, vmax)


def _with_room(places: Array, rooms: Array, values: Array) -> Array:
    """Which labels to keep. Evenly spaced ones stay so; of others, the roundest come first."""

    def are_apart(some: Array) -> bool:
        needed = (rooms[some][1:] + rooms[some][:-1]) / 2
        return bool((np.abs(np.diff(places[some])) >= needed).all())

    every = np.arange(len(places))
    by_roundness = sorted(range(len(places)), key=lambda i: _awkwardness(float(values[i])))
    if np.allclose(np.diff(places), places[1] - places[0], rtol=0.1):  # months differ a little
        for stride in every + 1:
            choices = (every[i % stride :: stride] for i in by_roundness)
            for some in choices:
                if len(some) > 1 and are_apart(some):
                    return some
    kept = every[:0]
    for i in by_roundness:
        if are_apart(more := np.union1d(kept, [i])):
            kept = more
    return kept
