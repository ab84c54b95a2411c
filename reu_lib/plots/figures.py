"""Whole figures from plain tables and arrays, a panel for each key. These are what the notebooks draw with."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from reu_lib.methods.level import Level
from reu_lib.methods.observed import MIN_NEAR
from reu_lib.methods.pairs import Array
from reu_lib.plots.charts import plot_curves, plot_scatter
from reu_lib.plots.reu import plot_reu
from reu_lib.plots.target import plot_target
from reu_lib.plots.theme import BLUE, COLOURS, GREEN, GREY, INK, RED, VERDICT_COLOURS, dots, legend_above, name, panels

Curve = Callable[[Array], Array]
PointsByPanel = Mapping[str, tuple[Array, Array]]  # x and y
LabelledLevels = Sequence[tuple[str, Level]]
MARKERS = "ox^sD+v"  # one more than there are colours, so that 42 columns all look different


def _titled(keys: Sequence[str], height: float, columns: int | None = None, **options: Any) -> Any:
    columns = columns or (2 if len(keys) == 4 else min(len(keys), 3))
    axes = panels(len(keys), columns, height, **options)
    for ax, key in zip(axes, keys, strict=True):
        ax.set_title(name(key, 90 // columns))
    return axes


def scatter(
    pairs: PointsByPanel,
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
    points: PointsByPanel | None = None,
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
            ax.plot(
                table[column],
                range(len(table)),
                MARKERS[number % len(MARKERS)],
                color=COLOURS[number % len(COLOURS)],
                mfc="none",
                mew=1.2,
                ms=6,
                label=column,
                clip_on=False,
            )
        for text, value in (upright or {}).items():
            ax.axvline(value, color=INK, ls="--", lw=1, label=text)
        ax.set_yticks(range(len(table)), [name(row, 38) for row in table.index])
        ax.set(xlabel=label, ylim=(len(table) - 0.4, -0.6), xlim=(min(0, 1.08 * table.min().min()), None))
    legend_above(axes, 6)
    return axes


def reu_clouds(
    clouds: PointsByPanel,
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


def verdicts(groups: Mapping[str, LabelledLevels], noun: str = "REU") -> Any:
    """A row for each labelled level: the figure, its interval, the observed figure and the verdict.

    Many rows are ranked, and go in two columns. Of more than 60, the highest are drawn.
    """
    is_long = max(map(len, groups.values())) > 14
    columns = list(groups.items())
    if is_long:
        columns = [column for title, group in groups.items() for column in _ranked_halves(title, group)]
    rows = max(len(group) for _, group in columns)
    height = 0.95 + (0.125 if is_long else 0.22) * rows
    axes = _titled([title for title, _ in columns], height, min(2, len(columns)), sharex=True)
    every = [level for _, group in columns for _, level in group]
    figures = [[level.reu, level.observed if level.near >= MIN_NEAR else 0, level.objective] for level in every]
    extents = np.nan_to_num(figures).max(axis=1)
    largest = extents.max()
    if is_long:  # one very bad instrument must not squeeze all the others
        largest = min(largest, max(2 * every[0].objective, np.quantile(extents, 0.9)))
    highs = np.nan_to_num([level.high for level in every], posinf=0)
    top = 1.08 * np.clip(highs.max(), largest, 1.6 * largest)
    for ax, (_, group) in zip(axes, columns, strict=True):
        _verdict_rows(ax, group, noun, top, 7 if is_long else 8)
        ax.set(xlim=(0, top), ylim=((rows if is_long else len(group)) - 0.4, -0.6))
    axes[0].figure.get_layout_engine().set(wspace=0.08)
    legend_above(axes, 6)
    return axes


def _ranked_halves(title: str, group: LabelledLevels) -> list[tuple[str, LabelledLevels]]:
    ranked = sorted(group, key=lambda item: -np.nan_to_num(item[1].reu))[:60]
    half = (len(ranked) + 1) // 2
    return [(title, ranked[:half]), ("", ranked[half:])]


def _verdict_rows(ax: Axes, group: LabelledLevels, noun: str, top: float, size: float) -> None:
    for row, (_, level) in enumerate(group):
        ax.plot([level.low, level.high], [row, row], color=BLUE, lw=1.6, alpha=0.55, label="95 % interval")
        ax.plot(level.reu, row, "o", color=BLUE, ms=0.6 * size, label=f"{noun} by the formula")
        if top < level.high:
            ax.plot(top, row, ">", color=BLUE, ms=0.5 * size, alpha=0.55, clip_on=False)
        beyond_the_frame = f" ({level.reu:.0f} %)" if level.reu > top else ""
        if level.near >= MIN_NEAR:
            ax.plot(level.observed, row, "D", color=RED, ms=0.45 * size, label="observed")
        ax.text(
            1.035,
            row,
            level.outcome + "*" * level.looks_like_a_pass + beyond_the_frame,
            transform=ax.get_yaxis_transform(),
            size=size,
            color=VERDICT_COLOURS[level.verdict],
            weight="bold",
            va="center",
        )
    objective = group[0][1].objective
    ax.axvline(objective, color=INK, ls="--", lw=1, label=f"allowed: {objective:.3g} %")
    ax.set_yticks(range(len(group)), [name(label, 30) for label, _ in group], size=size)
    ax.set(xlabel=f"{noun}, %")
