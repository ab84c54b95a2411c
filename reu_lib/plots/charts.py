"""The everyday charts: series, scatter, residuals, curves and budgets."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from reu_lib.methods.level import Level
from reu_lib.methods.observed import is_near, near_range
from reu_lib.methods.pairs import Array
from reu_lib.methods.variance import loess
from reu_lib.plots.theme import BLUE, COLOURS, DASHES, GREEN, GREY, INK, ORANGE, RED, dots, name

MAX_STROKES = 3000


def plot_series(frame: pd.DataFrame, step: float | None, unit: str, ax: Axes) -> Axes:
    """Columns against time, the first (the reference) in black. Lines break at gaps."""
    times = frame.index.tz_localize(None).to_numpy() if step else frame.index.to_numpy() + 1
    gaps = np.flatnonzero(np.diff(times) > np.timedelta64(int(1.5 * step), "s")) + 1 if step else np.empty(0, dtype=int)
    for column, colour in zip(frame, chain([INK], cycle(COLOURS)), strict=False):
        x, y = np.insert(times, gaps, times[gaps]), np.insert(frame[column].to_numpy(), gaps, np.nan)
        if len(x) > 4 * MAX_STROKES:  # more points than pixels: the lowest and highest of each stretch look the same
            starts = np.arange(0, len(x), len(x) // MAX_STROKES)
            x = np.repeat(x[starts], 2)
            y = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]).ravel()
        few = len(x) < 500
        ax.plot(
            x,
            y,
            color=colour,
            lw=1 if few else 0.5,
            marker="." if few else "",
            ms=2,
            alpha=1 if colour == INK else 0.75,  # so that the reference shows through
            label=name(column),
            rasterized=len(x) > 2000,
        )
        missing = np.isnan(np.r_[np.nan, y, np.nan])
        alone = missing[:-2] & ~missing[1:-1] & missing[2:]  # a line cannot show a value between two gaps
        if alone.any() and not few:
            ax.plot(x[alone], y[alone], ".", color=colour, ms=1)
    ax.set(ylabel=unit, xlabel="" if step else "Row")
    if step:
        date_ticks(ax, 10)
    return ax


def mark_suspect(ax: Axes, spans: Sequence[tuple[Any, Any]], step: float | None) -> None:
    """Shade stretches of a time series. The edge keeps a single reading visible."""
    limits = ax.get_xlim()
    for span in spans:
        first, last = (end.tz_localize(None) if step else end + 1 for end in span)
        ax.axvspan(first, last, color=RED, alpha=0.3, lw=0.8, zorder=1, label="suspect readings")
    ax.set_xlim(limits)


def date_ticks(ax: Axes, most: int) -> None:
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=most // 3 + 1, maxticks=most + 2))
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    ax.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator, formats=formats, zero_formats=["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"], show_offset=False
        )
    )


def plot_scatter(
    x: Array, y: Array, lines: Mapping[str, Callable[[Array], Array]], unit: str, ax: Axes, band: float | None = None
) -> Axes:
    """Pairs with the ideal line and fitted ones. `band` is the half width of a 99 % band about the first."""
    dots(ax, x, y)
    ends = np.array([min(0, x.min()), x.max()])
    ax.plot(ends, ends, color=GREY, lw=1, ls=":", label="y = x")
    for (label, line), colour, dash in zip(lines.items(), cycle((RED, GREEN, INK, ORANGE)), cycle(DASHES)):
        ax.plot(ends, line(ends), color=colour, ls=dash, lw=1.2, label=label)
    if band is not None:
        middle = next(iter(lines.values()))(ends)
        ax.fill_between(ends, middle - band, middle + band, color=RED, alpha=0.12, lw=0, label="99 % band")
    ax.set(xlabel=f"Reference, {unit}", ylabel=f"Reading, {unit}")
    return ax


def plot_allowed(x: Array, y: Array, level: Level, limit: float, unit: str, ax: Axes) -> Axes:
    """The pairs, with the area in which about 95 % of those near a level must lie."""
    near, ends = is_near(x, level.level), np.array(near_range(level.level))
    allowed = level.objective / 100 * level.level
    ax.fill_between(ends, ends - allowed, ends + allowed, color=GREEN, alpha=0.25, lw=0, label="allowed")
    ax.fill_between(ends, ends - allowed, ends + allowed, facecolor="none", edgecolor=GREEN, lw=1.2, zorder=3)
    dots(ax, x[~near], y[~near], GREY, "other readings")
    dots(ax, x[near], y[near], BLUE, "judged readings")
    right = 1.05 * max(ends[1], min(np.quantile(x, 0.995), 2.5 * level.level))
    top = 1.05 * max(ends[1] + allowed, np.quantile(y[x <= right], 0.995) if (x <= right).any() else 0)
    top = max(top, 1.05 * y[near].max(initial=0))
    ax.axline((0, 0), slope=1, color=INK, lw=1, ls=":", label="equal to the reference")
    if limit < right:
        ax.axvline(limit, color=INK, lw=0.8, ls="--", label="limit value")
    ax.set(xlabel=f"Reference, {unit}", ylabel=f"Reading, {unit}")
    ax.set(xlim=(0, right), ylim=(min(np.quantile(y, 0.005), y[near].min(initial=0)), top))
    return ax


def plot_residuals(against: Any, residuals: Array, label: str, unit: str, ax: Axes) -> Axes:
    """Residuals with a LOESS line. The line stops at a long gap in time, where it would look like drift."""
    timed = isinstance(against, pd.DatetimeIndex)
    x = against.tz_localize(None).as_unit("s").asi8.astype(float) if timed else np.asarray(against, dtype=float)
    smooth_x, smooth_y = loess(x, residuals)
    if timed and len(smooth_x):
        before_a_gap = np.flatnonzero(np.diff(smooth_x) > 0.1 * np.ptp(smooth_x))
        smooth_y[before_a_gap] = np.nan
    dots(ax, x.astype("datetime64[s]") if timed else x, residuals)
    ax.plot(smooth_x.astype("datetime64[s]") if timed else smooth_x, smooth_y, color=ORANGE, lw=2)
    ax.axhline(0, color=INK, lw=0.8)
    if timed:
        date_ticks(ax, 5)
    ax.set(xlabel=label, ylabel=f"Residual, {unit}")
    return ax


def plot_curves(table: pd.DataFrame, ylabel: str, ax: Axes, marker: str = "") -> Axes:
    """Each column against the index, told apart by dash as well as colour."""
    for column, colour, dash in zip(table, cycle(COLOURS), cycle(DASHES)):
        ax.plot(table.index, table[column], color=colour, ls=dash, marker=marker, label=name(column))
    ax.set(xlabel=table.index.name, ylabel=ylabel)
    return ax


def plot_terms(table: pd.DataFrame, allowed: float, unit: str, ax: Axes) -> Axes:
    """A stacked bar of variance terms for each row, against the variance that the objective allows."""
    left = np.zeros(len(table))
    for term, colour in zip(table, cycle(COLOURS)):
        if table[term].any():
            ax.barh(range(len(table)), table[term], 0.6, left=left, color=colour, label=term)
        left = left + table[term].to_numpy()
    ax.axvline(allowed, color=INK, ls="--", lw=1, label="allowed")
    ax.set_yticks(range(len(table)), [name(label, 44) for label in table.index])
    ax.set(
        xlabel=f"Variance at the limit value, ({unit})²",
        xlim=(0, 1.08 * max(allowed, left.max())),
        ylim=(len(table) - 0.5, -0.5),
    )
    return ax
