"""One function per kind of panel. Users' text is never parsed as mathematics."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path

from gamsel.core._arrays import Array, spaced
from gamsel.plots import _panels as panels
from gamsel.plots import _scales as scales
from gamsel.plots._series import COLOURS, series_of
from gamsel.plots._text import TEXT
from gamsel.plots._ticks import ratio_ticks

_GREY, _PALE, _MOST_NAMES = "#8c8c8c", "#a6c8e0", 25

Handles = dict[str, Any]
"""The artist of each series, by its name."""


@singledispatch
def draw_panel(panel: panels.Panel, ax: Axes) -> Handles | None:
    """Returns what its legend lists, if it has series."""
    raise TypeError(f"{type(panel).__name__} has no drawing.")


def _mark_neutral(panel: panels.Panel, ax: Axes) -> None:
    if panel.neutral is not None:
        ax.axhline(panel.neutral, color=_GREY, linewidth=0.7, linestyle="--", zorder=0)


@draw_panel.register
def _curves(panel: panels.Curves, ax: Axes) -> Handles:
    def position(days: Any) -> Array:
        values = np.asarray(days)
        if panel.epoch is None:
            return values
        return ((values + panel.epoch) * 86_400).astype("datetime64[s]")

    handles, series = {}, list(series_of(panel))
    opacity = 0.2 * min(1, len(COLOURS) / len(series))  # many bands would hide the curves
    for name, frame, colour, dash, _ in series:
        x = position(frame.iloc[:, 0])
        ax.fill_between(
            x, frame["mean_ci_lower"], frame["mean_ci_upper"], color=colour, alpha=opacity, lw=0
        )
        (handles[name],) = ax.plot(x, frame["mean"], color=colour, linewidth=1.6, linestyle=dash)
        if "kaplan_meier" in frame and isinstance(panel, panels.Survival):
            shade = 0.5 * np.array(colors.to_rgb(colour))
            known = frame["kaplan_meier"].notna().to_numpy()
            style = "steps-post" if known.all() else "default"  # join across what is undefined
            ax.plot(x[known], frame["kaplan_meier"][known], ds=style, color=shade, lw=0.8, ls=dash)
    if panel.points is not None:
        x, y = position(panel.points["x"]), panel.points["y"]
        ax.plot(x, y, ".", color=_GREY, markersize=2, alpha=0.4, zorder=0.5)
    if panel.thin is not None:
        shade = min(0.6, 4 / np.sqrt(panel.thin["group"].nunique()))
        thin = panel.thin.assign(x=ax.convert_xunits(position(panel.thin["x"])))
        each = [own[["x", "y"]].to_numpy() for _, own in thin.groupby("group")]
        ax.add_collection(LineCollection(each, colors=_GREY, lw=0.6, alpha=shade, zorder=0.5))
    span = panel.frame.iloc[:, 0].min(), panel.frame.iloc[:, 0].max()
    if panel.shift is not None:
        scales.log_time(ax, panel.shift, *span)
    if panel.xscale is not None:
        scales.log_like(ax, panel.xscale, *span)
    if panel.rug is not None:
        rug = position(panel.rug)
        ax.vlines(
            rug, 0, 0.03, transform=ax.get_xaxis_transform(), color="black", alpha=0.3, lw=0.5
        )
    if panel.logarithmic:
        ax.set_yscale("log")
        ratio_ticks(ax.yaxis, *ax.get_ylim())
    if panel.epoch is not None:
        ax.tick_params(axis="x", labelrotation=30)
    _mark_neutral(panel, ax)
    return handles


@draw_panel.register
def _survival(panel: panels.Survival, ax: Axes) -> Handles:
    handles = _curves(panel, ax)
    ax.set_ylim(0, panel.top)
    if panel.at_risk is not None:
        _numbers_at_risk(panel, ax)
    return handles


def _numbers_at_risk(panel: panels.Survival, ax: Axes) -> None:
    assert panel.at_risk is not None
    zero = 0.0 if panel.epoch is None else dates.date2num(np.datetime64(int(panel.epoch), "D"))
    ax.set_xticks(zero + panel.at_risk.columns.to_numpy())
    if panel.epoch is not None:
        ax.xaxis.set_major_formatter(dates.DateFormatter("%Y-%m-%d"))
        ax.tick_params(axis="x", labelrotation=0, labelsize=7)

    def write(text: str, line: int, time: float | None, **style: Any) -> None:
        """Below the axis label, at a time or else in the left margin."""
        place, system = (
            ((0, 0), ax.transAxes) if time is None else ((time, 0), ax.get_xaxis_transform())
        )
        offset = (-10 if time is None else 0, -42 - 11 * line)
        side = "right" if time is None else "center"
        ax.annotate(
            text,
            place,
            offset,
            xycoords=system,
            textcoords="offset points",
            ha=side,
            fontsize=8,
            annotation_clip=False,
            **style,
            **TEXT,
        )

    named = any(panel.at_risk.index)
    write("at risk", 0, None)
    for i, (name, numbers) in enumerate(panel.at_risk.iterrows()):
        write(name, i + named, None, color=COLOURS[i])
        for time, number in numbers.items():
            write(f"{number:,.0f}", i + named, zero + time, color=COLOURS[i] if named else "black")


@draw_panel.register
def _levels(panel: panels.Levels, ax: Axes) -> Handles:
    groups, handles = list(series_of(panel)), {}
    names = [str(level) for level in groups[0].frame.iloc[:, 0]]
    many = len(names) > _MOST_NAMES
    for i, (name, frame, colour, _, marker) in enumerate(groups):
        frame = frame.sort_values("mean") if many and len(groups) == 1 else frame
        x = np.arange(len(frame)) + 0.5 * ((i + 0.5) / len(groups) - 0.5)
        style: dict[str, Any] = {"alpha": 0.3, "linewidth": 0.8} if many else {"linewidth": 1.6}
        ax.vlines(x, frame["mean_ci_lower"], frame["mean_ci_upper"], color=colour, **style)
        (handles[name],) = ax.plot(x, frame["mean"], marker, color=colour, ms=2 if many else 5)
    _name_levels(panel, ax, names, ", sorted" * (len(groups) == 1))
    if panel.logarithmic:
        ax.set_yscale("log")
        ratio_ticks(ax.yaxis, *ax.get_ylim())
    _mark_neutral(panel, ax)
    return handles


def _name_levels(panel: panels.Panel, ax: Axes, names: Sequence[str], order: str) -> None:
    if len(names) > _MOST_NAMES:
        ax.set_xticks([])
        ax.set_xlabel(f"{panel.xlabel} ({len(names):,} levels{order})", **TEXT)
        return
    ax.set_xticks(range(len(names)), names, **TEXT)
    ax.tick_params(axis="x", labelsize=min(8, 180 / len(names)))
    ax.set_xlim(-0.6, len(names) - 0.4)


def _shading(panel: panels.Panel, values: Array) -> dict[str, Any]:
    """Diverging about no effect, on a scale that the uncertainty keeps from blowing up noise."""
    if panel.neutral is None:
        return {"cmap": "viridis", "norm": colors.Normalize(np.nanmin(values), np.nanmax(values))}
    noise = 2 * panel.frame["mean_se"].median()
    if panel.neutral == 1:
        reach = max(np.nanmax(np.abs(np.log(values))), np.log1p(noise))
        return {"cmap": "RdBu_r", "norm": colors.LogNorm(np.exp(-reach), np.exp(reach))}
    reach = max(np.nanmax(np.abs(values)), noise)
    return {"cmap": "RdBu_r", "norm": colors.Normalize(-reach, reach)}


def _colour_bar(ax: Axes, shaded: Any, label: str) -> None:
    bar = ax.figure.colorbar(shaded, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
    bar.set_label(label, fontsize=9, **TEXT)
    bar.ax.tick_params(labelsize=8)
    if isinstance(shaded.norm, colors.LogNorm):
        ratio_ticks(bar.ax.yaxis, *shaded.get_clim())


@draw_panel.register
def _surface(panel: panels.SurfacePanel, ax: Axes) -> None:
    frame = panel.frame
    x, y = frame.iloc[:, 0].unique(), frame.iloc[:, 1].unique()
    values = frame["mean"].where(frame["supported"]).to_numpy().reshape(len(x), len(y)).T
    mesh = ax.pcolormesh(
        x, y, values, shading="nearest", rasterized=True, **_shading(panel, values)
    )
    if np.nanmax(values) > np.nanmin(values):
        colour = "black" if panel.neutral is not None else "white"
        lines = ax.contour(x, y, values, levels=6, colors=colour, linewidths=0.4, alpha=0.7)
        ax.clabel(lines, fmt="%.3g", fontsize=6, inline_spacing=2)
    # Coordinates in very different units would make a sliver of an equal aspect.
    if panel.equal_aspect and 0.25 < np.ptp(x) / np.ptp(y) < 4:
        ax.set_aspect("equal")
    _colour_bar(ax, mesh, panel.label)


def _outline(rings: list[Array]) -> Path:
    """matplotlib leaves a hole only where a ring runs against the one around it."""
    paths = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings]
    x_y = [ring.T for ring in rings]
    areas = [(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in x_y]
    turned = []
    for ring, area in zip(rings, areas, strict=True):
        probes = ring[spaced(len(ring), 9)]
        larger = (path for path, other in zip(paths, areas, strict=True) if abs(other) > abs(area))
        is_hole = sum(path.contains_points(probes).mean() > 0.5 for path in larger) % 2 == 1
        ring = ring[::-1] if (area > 0) == is_hole else ring
        turned.append(Path(np.vstack([ring, ring[:1]]), closed=True))
    return Path.make_compound_path(*turned)


@draw_panel.register
def _regions(panel: panels.RegionsPanel, ax: Axes) -> None:
    frame = panel.frame[panel.frame.iloc[:, 0].isin(list(panel.outlines))]
    paths = [_outline(panel.outlines[region]) for region in frame.iloc[:, 0]]
    values = frame["mean"].to_numpy()
    shapes = PathCollection(paths, edgecolor="#444444", linewidth=0.4, **_shading(panel, values))
    shapes.set_array(values)
    ax.add_collection(shapes, autolim=False)
    ax.update_datalim(np.vstack([path.vertices for path in paths]))
    ax.autoscale_view()
    ax.set(aspect="equal", xticks=[], yticks=[], ylabel="", frame_on=False)
    _colour_bar(ax, shapes, panel.ylabel)


@draw_panel.register
def _bars(panel: panels.Bars, ax: Axes) -> None:
    names, values = panel.frame.iloc[:, 0], panel.frame.iloc[:, 1]
    fills = [COLOURS[0] if value >= panel.neutral else "#bfbfbf" for value in values]
    ax.barh(range(len(values)), values, color=fills, height=0.7)
    ax.axvline(panel.neutral or 0, color="black", linewidth=0.7, linestyle="--")
    ax.set_yticks(range(len(values)), names, fontsize=min(8, 150 / len(values)), **TEXT)
    ax.set(xlim=(0, 1), ylim=(len(values) - 0.4, -0.6))


@draw_panel.register
def _shares(panel: panels.Shares, ax: Axes) -> Handles:
    frame, places = panel.frame, range(len(panel.frame))
    size, handles = min(8, 150 / len(frame)), {}
    for name, column, colour in [
        ("whole term", "mean", _PALE),
        ("lost by a straight line", "nonlinear", COLOURS[0]),
    ]:
        if frame[column].notna().any():
            ax.barh(places, frame[column].fillna(0), color=colour, height=0.7)
            handles[name] = Line2D([], [], color=colour, linewidth=5, solid_capstyle="butt")
    ax.hlines(places, frame["mean_ci_lower"], frame["mean_ci_upper"], color="black", linewidth=1)
    for place, row in zip(places, frame.itertuples(), strict=True):
        text = f"{row.mean:.1%}" if row.mean >= 0.001 else "< 0.1%"
        text += "" if np.isnan(row.p_matters) else f", P(matters) {row.p_matters:.2f}"
        end = max(row.mean, row.mean_ci_upper), place
        ax.annotate(text, end, (4, 0), textcoords="offset points", va="center", fontsize=size - 1)
    ax.set_yticks(places, frame.iloc[:, 0], fontsize=size, **TEXT)
    ax.set(xlim=(0, 1.6 * frame["mean_ci_upper"].max()), ylim=(len(frame) - 0.4, -0.6))
    ticks = ticker.MaxNLocator(4).tick_values(0, frame["mean_ci_upper"].max())
    ax.xaxis.set(
        major_locator=ticker.FixedLocator(ticks), major_formatter=ticker.PercentFormatter(1)
    )
    return handles


@draw_panel.register
def _trace(panel: panels.TracePanel, ax: Axes) -> None:
    for i, chain in enumerate(panel.frame):
        ax.plot(panel.frame[chain], color=COLOURS[i % len(COLOURS)], linewidth=0.4, alpha=0.6)


@draw_panel.register
def _scatter(panel: panels.Scatter, ax: Axes) -> None:
    ax.plot(panel.frame["x"], panel.frame["y"], ".", color=_GREY, markersize=2, alpha=0.4)
    if panel.levels:
        _name_levels(panel, ax, panel.levels, "")
    binned = panel.binned
    ax.errorbar(binned["x"], binned["mean"], binned["error"], fmt="o", color=COLOURS[1], ms=3, lw=1)
    if not isinstance(panel, panels.OverTime):
        scales.compress_if_flattened(ax, panel.frame["y"].to_numpy())
    _mark_neutral(panel, ax)


@draw_panel.register
def _over_time(panel: panels.OverTime, ax: Axes) -> None:
    _scatter(panel, ax)
    times, binned = panel.frame["x"], panel.binned
    if times.median() < times.max() / 6:  # most events would be crowded at the start
        width = max(times.quantile(0.1), times.max() / 1000)
        scales.log_like(ax, panels.LogLike(0.0, width), 0, times.max())
    shown = [*panel.frame["y"].quantile([0.05, 0.95]), *(binned["mean"] - binned["error"])]
    shown += [*(binned["mean"] + binned["error"])]
    margin = 0.15 * np.ptp(shown)
    if margin > 0:
        ax.set_ylim(min(shown) - margin, max(shown) + margin)


@draw_panel.register
def _diagonal(panel: panels.Diagonal, ax: Axes) -> None:
    ax.axline((0, 0), slope=1, color=_GREY, linewidth=0.7, linestyle="--")
    ax.plot(panel.frame["x"], panel.frame["y"], color=COLOURS[0], linewidth=1.4)


@draw_panel.register
def _calibration(panel: panels.Calibration, ax: Axes) -> Handles:
    curve = panels.Curves("", "", "", panel.frame, None, rug=panel.rug)
    handles = {"smooth, with band": _curves(curve, ax)[""]} if len(panel.frame) else {}
    shown = [panel.frame["x"], panel.frame["mean"]]
    if panel.groups is not None:
        x, mean, lower, upper = panel.groups.to_numpy().T
        ax.vlines(x, lower, upper, color=COLOURS[1], linewidth=1)
        (handles["groups"],) = ax.plot(x, mean, "o", color=COLOURS[1], markersize=3)
        shown += [x, lower, upper]
    values = np.concatenate(shown)
    lowest, highest = np.nanmin(values), np.nanmax(values)
    margin = 0.06 * (highest - lowest) or 0.05
    ends = lowest - margin, highest + margin
    (handles["ideal"],) = ax.plot(ends, ends, color=_GREY, linewidth=0.7, linestyle="--", zorder=0)
    ax.set(xlim=ends, ylim=ends)
    return handles
