"""The Modified Target Diagram (Yatkin et al. 2022), with concentrations along the curve and a table beside it."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle

from reu_lib.display import DASH, fixed
from reu_lib.methods.pairs import Array
from reu_lib.methods.target import Target
from reu_lib.plots.labels import BACKING, Labeller
from reu_lib.plots.theme import BLUE, GREY, INK, RED, WIDTH, name, themed, wrap

SCALE = LinearSegmentedColormap.from_list("concentration", plt.get_cmap("viridis")(np.linspace(0.9, 0, 32)))
ROUND = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 3, 5, 7]).ravel()


@themed
def plot_target(
    result: Any,
    sensor: str | None = None,
    ax: Axes | None = None,
    *,
    reach: float | None = None,
    notes: Mapping[str, tuple[float, float]] | None = None,
) -> Axes:
    """The diagram of one sensor (by default the first) in the result of `evaluate`.

    `reach` is the half width of the axes in percent; by default they frame the legal levels. `notes` are labels for
    points of the plane. The table and legend stand beside the diagram; on an `ax` of your own they are left out,
    and only the limit value is marked.
    """
    target = result if isinstance(result, Target) else result.target(sensor)
    curve, whole = target.curve, ax is None
    if not whole:  # a small diagram has room for the limit value alone
        target = target.limit_only()
    if ax is None:
        ax = plt.figure(figsize=(WIDTH, 3.5)).add_axes((0.11, 0.11, 0.39, 0.39 * WIDTH / 3.5))
    measured = (target.legal.level >= curve.level[0]) & (target.legal.level <= curve.level[-1])
    reach = reach or _reach(target, measured)
    norm = PowerNorm(0.5, curve.level[0], curve.level[-1])
    bold = np.column_stack([target.side * curve.rr, curve.rb])
    traces = [np.column_stack([part, curve.rb]) for part in (curve.from_slope, curve.from_intercept)]
    _frame(ax, target, reach, whole)
    for trace in traces:
        _coloured(ax, trace, curve.level, norm, 1.1)
    bar = ax.inset_axes((1.03, 0, 0.03, 1))
    ax.figure.colorbar(_coloured(ax, bold, curve.level, norm, 4), cax=bar)
    if whole:
        bar.set_ylabel(f"Reference, {target.unit}", labelpad=2)
    else:
        bar.set_title(target.unit, size=7, pad=4)
    marks = np.column_stack([target.side * target.legal.rr, target.legal.rb])
    ax.plot(*marks[measured].T, "*", ms=10, color="white", mec=INK, mew=0.8, zorder=6)
    if target.observed:
        seen = (target.side * target.observed[0], target.observed[1])
        ax.plot(*seen, "D", ms=6, color=RED, mec="white", mew=0.6, zorder=6)
    if whole:
        _side_panel(ax, target, measured, reach, bold, norm)
    if figure := ax.get_figure(root=True):
        figure.draw_without_rendering()  # labels are placed in the final layout
    ax.set_autoscale_on(False)

    labeller = Labeller(ax, np.vstack([_dense(bold), *map(_dense, traces), *([seen] if target.observed else [])]))
    for label, level, point in zip(
        np.array(target.legal_names)[measured], target.legal.level[measured], marks[measured], strict=True
    ):
        if np.abs(point).max() < reach and label not in ("annual UAT", "annual LAT"):  # those would crowd the curve
            labeller.place(
                f"{label} {level:g}", tuple(point), gap=16, rivals=marks[measured], size=7.5, weight="bold", color=INK
            )
    if target.observed and np.abs(seen).max() < reach:
        labeller.place("observed at LV", seen, gap=7, size=7.5, color=RED)
    for text, spot in (notes or {}).items():
        labeller.place(text, spot, gap=13, size=9, weight="bold", color=RED)
    _label_levels(ax, labeller, target, bold, marks[measured], reach)
    for text, trace in zip(("slope", "intercept"), traces, strict=True):
        visible = trace[np.abs(trace).max(axis=1) < 0.9 * reach]
        any(labeller.place(text, tuple(point), reach=22, size=7, style="italic", color=GREY) for point in visible[::12])
    _label_circles(ax, labeller, target, reach)
    return ax


def _reach(target: Target, measured: Array) -> float:
    """Room for the first objective, the legal levels and the upper concentrations; the lowest may leave the frame."""
    curve, legal = target.curve, target.legal
    upper = curve.level >= curve.level[-1] / 3
    parts = (curve.rr, curve.rb, curve.from_slope, curve.from_intercept)
    sizes = [*(np.abs(part[upper]) for part in parts), legal.rr[measured], np.abs(legal.rb[measured])]
    largest = np.nanmax(np.concatenate([*sizes, np.abs(target.observed or [0])]))
    reach = float(max(1.3 * largest, 1.15 * target.objectives[0]))
    return next((1.1 * circle for circle in target.objectives if 0.8 * circle < reach < 1.1 * circle), reach)


def _frame(ax: Axes, target: Target, reach: float, whole: bool) -> None:
    _circles(ax, target, 1)
    ax.axhline(0, color=GREY, lw=0.7)
    ax.axvline(0, color=GREY, lw=0.7)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", ylabel="Relative bias RB, %")
    ax.spines[:].set_visible(True)
    ax.grid(False)
    if whole:
        ax.set_xlabel(
            "Random part RR (its size, on either side), %\nand the bias from the slope, 2(b − 1), and the intercept,"
            " 2a/x"
        )
        for x, side, text in ((0.01, "left", "← varies less"), (0.99, "right", "varies more →")):
            ax.text(x, 0.01, text, transform=ax.transAxes, ha=side, va="bottom", size=7, color=GREY, bbox=BACKING)
    else:
        ax.set_xlabel("RR and the parts of the bias, %")
    subtitle = wrap(target.subtitle, 80 if whole else 38)
    ax.set_title(subtitle, size=7.5 if whole else 6.5, color=GREY, pad=4)
    rise = 8 + (9 if whole else 8) * len(subtitle.splitlines())
    ax.annotate(
        name(target.title, 60 if whole else 36),
        (0, 1),
        (0, rise),
        xycoords="axes fraction",
        textcoords="offset points",
        weight="bold",
    )


def _circles(ax: Axes, target: Target, width: float) -> None:
    for number, objective in enumerate(target.objectives):
        ax.add_patch(
            Circle((0, 0), objective, fc="#e9f4ef" if number == 0 else "none", ec=INK, lw=width * 0.9, zorder=0.5)
        )


def _coloured(ax: Axes, points: Array, levels: Array, norm: PowerNorm, width: float) -> LineCollection:
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    lines = LineCollection(
        list(pieces), array=levels[1:], cmap=SCALE, norm=norm, lw=width, capstyle="round", zorder=2 + width / 2
    )
    ax.add_collection(lines, autolim=False)
    return lines


def _dense(points: Array) -> Array:
    return np.linspace(points[:-1], points[1:], 4).reshape(-1, 2)


def _label_levels(ax: Axes, labeller: Labeller, target: Target, bold: Array, marks: Array, reach: float) -> None:
    """Round concentrations, wherever the curve has moved far enough since the last label."""
    levels, shown = target.curve.level, list(marks)
    for level in [levels[-1], *ROUND[(levels[0] <= ROUND) & (levels[-1] >= ROUND)][::-1], levels[0]]:
        point = np.array([np.interp(level, levels, column) for column in bold.T])
        apart = all(np.hypot(*(point - other)) > reach / 6 for other in shown)
        if (
            np.abs(point).max() < 0.97 * reach
            and apart
            and labeller.place(f"{float(f'{level:.3g}'):g}", tuple(point), reach=22, size=7.5, color=BLUE)
        ):
            ax.plot(*point, "o", ms=3.2, color="white", mec=INK, mew=0.6, zorder=5)
            shown.append(point)


def _label_circles(ax: Axes, labeller: Labeller, target: Target, reach: float) -> None:
    angles = np.radians([45, -45, 60, -60, 30, -30, 135, -135, 80, -80])
    for radius in target.objectives:
        spots = [(-target.side * radius * np.cos(angle), radius * np.sin(angle)) for angle in angles]
        visible = [spot for spot in spots if np.abs(spot).max() < 0.97 * reach]
        any(
            labeller.place(f"{radius:g} %", spot, gap=near, reach=far, size=7.5, color=INK)
            for near, far in ((0, 0), (4, 40))
            for spot in visible
        )


def _side_panel(ax: Axes, target: Target, measured: Array, reach: float, bold: Array, norm: PowerNorm) -> None:
    panel, legal = ax.figure.add_axes((0.66, 0.11, 0.3, 0.8)), target.legal
    panel.set_axis_off()
    rows = [("Level", "REU", "RR", "RB"), (target.unit, "%", "%", "%")]
    for i, label in reversed(list(enumerate(target.legal_names))):
        figures = [fixed(values[i], 0) if measured[i] else DASH for values in (legal.u, legal.rr, legal.rb)]
        rows.append((f"{label.replace('annual', 'yr')} {legal.level[i]:g}", *figures))  # type: ignore[arg-type]
    for number, row in enumerate(rows):
        for x, side, cell in zip((0, 0.58, 0.78, 1), ("left", "right", "right", "right"), row, strict=True):
            panel.text(x, 0.97 - 0.048 * number, cell, ha=side, size=7, weight="normal" if number else "bold")
    panel.axhline(0.91, color=GREY, lw=0.6)
    if not measured.all():
        panel.text(0, 0.97 - 0.048 * len(rows), f"{DASH} outside the measured range", size=6.5, color=GREY)
    keys = {
        "REU: distance from 0": Line2D([], [], color=SCALE(0.6), lw=4),
        "parts of the bias": Line2D([], [], color=SCALE(0.6), lw=1.1),
        "legal level": Line2D([], [], ls="", marker="*", ms=10, color="white", mec=INK, mew=0.8),
        "concentration": Line2D([], [], ls="", marker="o", ms=3.2, color="white", mec=INK, mew=0.6),
        "objective": Line2D([], [], color=INK, lw=0.9),
    }
    if target.observed:
        keys["pairs near the LV"] = Line2D([], [], ls="", marker="D", ms=5, color=RED)
    panel.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(-0.04, 0), fontsize=7)
    if reach < target.objectives[-1]:  # the outer circles are out of the frame: show where the frame lies
        overview, size = panel.inset_axes((0.68, 0.0, 0.4, 0.3)), 1.1 * target.objectives[-1]
        _circles(overview, target, 0.6)
        _coloured(overview, bold, target.curve.level, norm, 2)
        overview.add_patch(Rectangle((-reach, -reach), 2 * reach, 2 * reach, fill=False, ec=RED, lw=0.7, ls="--"))
        overview.set(xlim=(-size, size), ylim=(-size, size), aspect="equal")
        overview.set_axis_off()
        overview.set_title("All circles", size=6.5, color=GREY, pad=2)
