"""Whole figures from plain tables and arrays, a panel for each key. These are what the notebooks draw with."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from reu_lib.methods.level import Level
from reu_lib.methods.pairs import Array
from reu_lib.plots.charts import plot_curves, plot_scatter
from reu_lib.plots.reu import plot_reu
from reu_lib.plots.target import plot_target
from reu_lib.plots.theme import BLUE, COLOURS, GREEN, GREY, INK, RED, VERDICT_COLOURS, dots, legend_above, name, panels

Curve = Callable[[Array], Array]
MARKERS = "ox^sD+v"  # one more than there are colours, so that 42 columns all look different


def _titled(keys: Sequence[str], height: float, columns: int | None = None, **options: Any) -> Any:
    columns = columns or (2 if len(keys) == 4 else min(len(keys), 3))
    axes = panels(len(keys), columns, height, **options)
    for ax, key in zip(axes, keys, strict=True):
        ax.set_title(name(key, 90 // columns))
    return axes


def scatter(
    pairs: Mapping[str, tuple[Array, Array]],
    lines: Mapping[str, Mapping[str, Curve]] | None = None,
    *,
    unit: str = "µg/m³",
    labels: tuple[str, str] = ("Reference", "Reading"),
    height: float = 2.4,
) -> Any:
    """y against x with the ideal line. `lines` holds each panel's fitted lines by their label."""
    axes = _titled(list(pairs), height)
    for ax, (key, (x, y)) in zip(axes, pairs.items(), strict=True):
        plot_scatter(np.asarray(x), np.asarray(y), (lines or {}).get(key, {}), unit, ax)
        ax.set(xlabel=f"{labels[0]}, {unit}", ylabel=f"{labels[1]}, {unit}")
    if len(axes) == 1:
        axes[0].set_box_aspect(0.62)
    legend_above(axes)
    return axes


def curves(
    tables: Mapping[str, pd.DataFrame],
    ylabel: str | Sequence[str],
    *,
    marker: str = "",
    across: Mapping[str, float] | None = None,
    upright: Mapping[str, float] | None = None,
    ylim: tuple[float | None, float | None] = (None, None),
    points: Mapping[str, tuple[Array, Array]] | None = None,
    log_x: bool = False,
    height: float = 2.3,
) -> Any:
    """Each column against its table's index. `across` and `upright` are labelled guide lines; `points` lie behind."""
    shared = isinstance(ylabel, str)
    axes = _titled(list(tables), height, sharey=shared)
    labels = [ylabel] * len(axes) if isinstance(ylabel, str) else ylabel
    for ax, (key, table), label in zip(axes, tables.items(), labels, strict=True):
        if points and key in points:
            dots(ax, *points[key], GREY)
            ax.set_xlim(table.index.min(), table.index.max())
        plot_curves(table, label if not shared or ax.get_subplotspec().is_first_col() else "", ax, marker)
        for (text, value), dash in zip((across or {}).items(), cycle(("--", ":", "-."))):
            ax.axhline(value, color=INK, ls=dash, lw=0.9, label=text)
        for text, value in (upright or {}).items():
            ax.axvline(value, color=GREY, ls=":", lw=1.2, label=text)
        if log_x:
            ax.set_xscale("log")
            ax.set_xticks(table.index, [f"{value:g}" for value in table.index])
            ax.minorticks_off()
    unrelated = len(axes) > 1 and not set.intersection(*(set(table) for table in tables.values()))
    for ax in axes:
        ax.set_ylim(*ylim)
        if unrelated:  # one colour means different things in different panels
            ax.legend(fontsize=7)
    if not unrelated:
        legend_above(axes, 6)
    return axes


def compare(
    tables: Mapping[str, pd.DataFrame], xlabel: str | Sequence[str], *, upright: Mapping[str, float] | None = None
) -> Any:
    """A row for each row of a table, with a mark for each of its columns."""
    axes = _titled(list(tables), 0.95 + 0.17 * max(map(len, tables.values())))
    labels = [xlabel] * len(axes) if isinstance(xlabel, str) else xlabel
    series = list(dict.fromkeys(column for table in tables.values() for column in table))
    for ax, table, label in zip(axes, tables.values(), labels, strict=True):
        for column in table:
            number = series.index(column)
            look: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "mfc": "none", "mew": 1.2, "ms": 6}
            marker = MARKERS[number % len(MARKERS)]
            ax.plot(table[column], range(len(table)), marker, label=column, clip_on=False, **look)
        for text, value in (upright or {}).items():
            ax.axvline(value, color=INK, ls="--", lw=1, label=text)
        ax.set_yticks(range(len(table)), [name(row, 38) for row in table.index])
        ax.set(xlabel=label, ylim=(len(table) - 0.4, -0.6), xlim=(min(0, 1.08 * table.min().min()), None))
    legend_above(axes, 6)
    return axes


def reu_clouds(
    clouds: Mapping[str, tuple[Array, Array]],
    objectives: Sequence[float],
    limit: float | None = None,
    *,
    readings: Mapping[str, Array] | None = None,
    u_ref: Any = 0,
    fitted: Mapping[str, Curve] | None = None,
    unit: str = "µg/m³",
    columns: int | None = None,
) -> Any:
    """The REU of each pair against the reference. `readings` add the observed REU, and `fitted` a curve."""
    axes = _titled(list(clouds), 2.1 if len(clouds) < 4 else 1.65, columns, sharex=True, sharey=True)
    top = max(1.3 * (limit or 0), *(np.nanquantile(x, 0.998) for x, _ in clouds.values()))
    typical = max(np.median(np.nan_to_num(reu[x >= np.quantile(x, 0.8)])) for x, reu in clouds.values())
    for ax, (key, (x, reu)) in zip(axes, clouds.items(), strict=True):
        own = (readings or {}).get(key)
        plot_reu(x, reu, objectives, limit, (0, max(200, 1.8 * typical)), ax, unit=unit, sensor=own, u_ref=u_ref)
        if fitted:
            grid = np.linspace(top / 50, top, 100)
            ax.plot(grid, fitted[key](grid), color=GREEN, lw=1.3, label="at the fitted reading")
        ax.set_xlim(0, top)
        ax.label_outer()
    legend_above(axes, 4)
    return axes


def targets(results: Sequence[Any], reach: float | None = None) -> Any:
    """The target diagrams of several results' first sensors, side by side."""
    axes = panels(len(results), height=3.05)
    for ax, result in zip(axes, results, strict=True):
        plot_target(result, ax=ax, reach=reach)
    return axes


def verdicts(groups: Mapping[str, Sequence[tuple[str, Level]]], noun: str = "REU") -> Any:
    """A row for each labelled level: the figure, its interval, the observed figure and the verdict."""
    rows = max(len(group) for group in groups.values())
    if rows > 14:
        axes = _titled(list(groups), 3.1 if len(groups) == 1 else 2.3, 1)
    else:
        axes = _titled(list(groups), 0.95 + 0.22 * rows, min(2, len(groups)), sharex=True)
    every = [level for group in groups.values() for _, level in group]
    figures = np.nan_to_num([[level.reu, level.observed * (level.near >= 10), level.objective] for level in every])
    highs = np.nan_to_num([level.high for level in every], posinf=0)
    top = 1.08 * np.clip(highs.max(), figures.max(), 1.6 * figures.max())
    for ax, group in zip(axes, groups.values(), strict=True):
        (_verdict_columns if rows > 14 else _verdict_rows)(ax, group, noun, top)
    legend_above(axes, 6)
    return axes


def _verdict_rows(ax: Axes, group: Sequence[tuple[str, Level]], noun: str, top: float) -> None:
    for row, (_, level) in enumerate(group):
        ax.plot([level.low, level.high], [row, row], color=BLUE, lw=1.6, alpha=0.55, label="95 % interval")
        ax.plot(level.reu, row, "o", color=BLUE, ms=5, label=f"{noun} by the formula")
        if level.near >= 10:
            ax.plot(level.observed, row, "D", color=RED, ms=4, label="observed")
        style: dict[str, Any] = {"color": VERDICT_COLOURS[level.verdict], "weight": "bold", "va": "center", "size": 8}
        ax.text(1.02, row, level.verdict, transform=ax.get_yaxis_transform(), **style)
    ax.axvline(group[0][1].objective, color=INK, ls="--", lw=1, label="objective")
    ax.set_yticks(range(len(group)), [name(label, 30) for label, _ in group])
    ax.set(xlabel=f"{noun}, %", xlim=(0, top), ylim=(len(group) - 0.4, -0.6))


def _verdict_columns(ax: Axes, group: Sequence[tuple[str, Level]], noun: str, top: float) -> None:
    """Many rows fit better side by side, ranked, with the verdict as colour and shape."""
    ranked = sorted(group, key=lambda item: -np.nan_to_num(item[1].reu))[:60]
    marks = {"pass": ("o", GREEN), "inconclusive": ("s", COLOURS[1]), "fail": ("^", RED)}
    for column, (_, level) in enumerate(ranked):
        marker, colour = marks[level.verdict]
        ax.plot([column, column], [level.low, level.high], color=colour, lw=1.2, alpha=0.6)
        ax.plot(column, level.reu, marker, color=colour, ms=4.5, label=level.verdict)
    ax.axhline(ranked[0][1].objective, color=INK, ls="--", lw=1, label="objective")
    ax.set_xticks(range(len(ranked)), [name(label, 22) for label, _ in ranked], rotation=90, size=6.5)
    ax.set(ylabel=f"{noun}, %", ylim=(0, top), xlim=(-1, len(ranked)))
    ax.grid(False, axis="x")
