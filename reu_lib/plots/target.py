"""The Modified Target Diagram (Yatkin et al. 2022), with concentrations along the curve and a table beside it."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from reu_lib.display import DASH, fixed
from reu_lib.methods.pairs import Array
from reu_lib.methods.target import Target
from reu_lib.plots.theme import BLUE, GREY, INK, RED, WIDTH, lay_out, name, themed, wrap

SCALE = LinearSegmentedColormap.from_list("concentration", plt.get_cmap("viridis")(np.linspace(0.9, 0, 32)))
ROUND = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 3, 5, 7]).ravel()
ANGLES = np.radians(np.arange(360))
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])  # the unit circle, with a row for each degree
DIRECTIONS = RING[[0, 180, 30, -30, 150, -150, 60, -60, 120, -120, 90, -90, 45, -45, 135, -135, 75, -75]]
BACKING = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}
LEVEL_NAMES = {"LV": "LV: limit value", "UAT": "UAT, LAT: assessment thresholds", "AT": "AT: alert threshold"}
STAR: dict[str, Any] = {"ls": "", "marker": "*", "ms": 10, "color": "white", "mec": INK, "mew": 0.8}
DOT: dict[str, Any] = STAR | {"marker": "o", "ms": 3.2, "mew": 0.6}

DIAMOND: dict[str, Any] = STAR | {"marker": "D", "ms": 6, "mfc": "none", "mec": RED, "mew": 1.4}  # a star shows through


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
    whole = ax is None
    if ax is None:
        ax = plt.figure(figsize=(WIDTH, 3.5)).add_axes((0.11, 0.11, 0.39, 0.39 * WIDTH / 3.5))
    else:  # a small diagram has room for the limit value alone
        target = target.limit_only()
    curve = target.curve
    measured = (target.legal.level >= curve.level[0]) & (target.legal.level <= curve.level[-1])
    reach = reach or _reach(target, measured)

    # Each of these has a row for each point of the plane.
    bold = np.column_stack([target.side * curve.rr, curve.rb])
    traces = [np.column_stack([part, curve.rb]) for part in (curve.from_slope, curve.from_intercept)]
    stars = np.column_stack([target.side * target.legal.rr, target.legal.rb])[measured]
    observed = np.reshape(target.observed or [], (-1, 2)) * [target.side, 1]

    _frame(ax, target, reach, whole)
    for trace in traces:
        _coloured(ax, trace, curve.level, 1.1)
    bar = ax.figure.colorbar(_coloured(ax, bold, curve.level, 4), cax=ax.inset_axes((1.03, 0, 0.03, 1)))
    bar.set_label(f"Reference, {target.unit}", labelpad=2)
    ax.plot(*stars.T, zorder=6, **STAR)
    if target.observed:
        ax.plot(*observed.T, zorder=6, **DIAMOND)
    if whole:
        _side_panel(ax, target, measured, reach, bold)

    # The labels that matter most are placed first, and get the best spots.
    outlines = [marker + RING[::20] * reach / 22 for marker in (*stars, *observed)]
    axis = np.linspace([-reach, 0], [reach, 0], 100)
    guides = np.vstack([axis, axis[:, ::-1], *(radius * RING for radius in target.objectives)])
    labeller = Labeller(ax, np.vstack([_dense(bold), *map(_dense, traces), *outlines]), guides)
    _label_stars(labeller, target, measured, stars, reach)
    for text, spot in (notes or {}).items():
        labeller.place(text, spot, gap=13, size=9, weight="bold", color=RED)
    _label_levels(labeller, target, bold, stars, reach)
    _label_traces(labeller, traces, bold, reach)
    _label_circles(labeller, target, reach)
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
    subtitle = wrap(target.subtitle, 80) if whole else target.subtitle.partition("\n")[0]
    ax.set_title(subtitle, size=7.5 if whole else 6.5, color=GREY, pad=4)
    rise = 8 + (9 if whole else 8) * len(subtitle.splitlines())
    title = name(target.title, 60 if whole else 36)
    ax.annotate(title, (0, 1), (0, rise), xycoords="axes fraction", textcoords="offset points", weight="bold")


def _circles(ax: Axes, target: Target, width: float) -> None:
    for number, objective in enumerate(target.objectives):
        fill = "#e9f4ef" if number == 0 else "none"
        ax.add_patch(Circle((0, 0), objective, fc=fill, ec=INK, lw=width * 0.9, zorder=0.5))


def _coloured(ax: Axes, points: Array, levels: Array, width: float) -> LineCollection:
    norm = PowerNorm(0.5, levels[0], levels[-1])
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    lines = LineCollection(
        list(pieces), array=levels[1:], cmap=SCALE, norm=norm, lw=width, capstyle="round", zorder=2 + width / 2
    )
    ax.add_collection(lines, autolim=False)
    return lines


def _dense(points: Array) -> Array:
    return np.linspace(points[:-1], points[1:], 4).reshape(-1, 2)


class Labeller:
    """Each label takes the nearest spot that is inside the axes and clear of other labels and of `avoid`."""

    def __init__(self, ax: Axes, avoid: Array, guides: Array) -> None:
        lay_out(ax.get_figure(root=True))  # labels are placed in the final layout
        ax.set_autoscale_on(False)
        self.ax = ax
        self.points = ax.transData.transform(avoid[np.isfinite(avoid).all(axis=1)])
        self.guides = ax.transData.transform(guides)  # the axes and circles, which a label covers only if it must
        self.taken = [text.get_window_extent() for text in ax.texts]

    def place(
        self, text: str, point: Any, *, gap: float = 4, reach: float = 90, rivals: Array | None = None, **style: Any
    ) -> bool:
        """From `gap` to `reach` typographic points away (0: on the point). False if there is no room.

        If it can, the label covers no guide, its leader crosses no curve, and it keeps nearer to its own point than to
        any of the `rivals`, whose label it might seem.
        """
        ax = self.ax
        scale = ax.figure.dpi / 72
        to_pixels = ax.transData.transform
        to_data = ax.transData.inverted().transform
        probe = Text(0, 0, text, figure=ax.figure, **style)
        half = np.array(probe.get_window_extent().size) / 2 + 2 * scale
        anchor = to_pixels(point)
        others = anchor if rivals is None else to_pixels(rivals)
        for care, distance, way in product((2, 1, 0), np.arange(gap, reach + 1, 6) * scale, DIRECTIONS):
            centre = anchor + way * distance + (half * way / np.abs(way).max() if distance else 0)
            box = Bbox([centre - half, centre + half])
            leader = np.linspace(anchor, anchor + way * distance, 12)
            if care == 2 and distance and (distance > 36 * scale or box.count_contains(self.guides)):
                continue
            if not self._is_free(box, leader):
                continue
            if care and _nearest(others, centre) < _nearest(anchor, centre) - 1:
                continue
            beyond_marker = leader[np.linspace(0, distance, 12) > 8 * scale]
            if care and any(_nearest(self.points, spot) < 1.5 * scale for spot in beyond_marker):
                continue
            if distance > 6 * scale:
                ax.plot(*to_data(leader[[0, -1]]).T, color=style["color"], lw=0.6, zorder=3)
                self.points = np.vstack([self.points, leader])
            x, y = to_data(centre)
            ax.text(x, y, text, ha="center", va="center", bbox=BACKING, zorder=7, in_layout=False, **style)
            self.taken.append(box)
            return True
        return False

    def _is_free(self, box: Bbox, leader: Array) -> bool:
        inside = all(self.ax.bbox.contains(*corner) for corner in box.get_points())
        if not inside or box.count_contains(self.points) or box.count_overlaps(self.taken):
            return False
        return not any(other.count_contains(leader[2:]) for other in self.taken)


def _nearest(points: Array, spot: Array) -> float:
    return float(np.linalg.norm(points - spot, axis=-1).min())


def _label_stars(labeller: Labeller, target: Target, measured: Array, stars: Array, reach: float) -> None:
    names = np.array(target.legal_names)[measured]
    for label, level, star in zip(names, target.legal.level[measured], stars, strict=True):
        if np.abs(star).max() < reach and label not in ("annual UAT", "annual LAT"):  # those would crowd the curve
            labeller.place(f"{label} {level:g}", star, gap=10, rivals=stars, size=7.5, weight="bold", color=INK)


def _label_levels(labeller: Labeller, target: Target, bold: Array, stars: Array, reach: float) -> None:
    """Round concentrations, wherever the curve has moved far enough since the last label."""
    levels = target.curve.level
    round_levels = ROUND[(levels[0] <= ROUND) & (levels[-1] >= ROUND)]
    shown = list(stars)
    for level in [levels[-1], *round_levels[::-1], levels[0]]:
        point = np.array([np.interp(level, levels, column) for column in bold.T])
        visible = np.abs(point).max() < 0.97 * reach
        apart = all(np.hypot(*(point - other)) > reach / 6 for other in shown)
        if visible and apart and labeller.place(f"{float(f'{level:.3g}'):g}", point, reach=22, size=7.5, color=BLUE):
            labeller.ax.plot(*point, zorder=5, **DOT)
            shown.append(point)


def _label_traces(labeller: Labeller, traces: list[Array], bold: Array, reach: float) -> None:
    """Far from the bold curve, where its labels leave room."""
    for text, trace in zip(("slope", "intercept"), traces, strict=True):
        visible = trace[np.abs(trace).max(axis=1) < 0.9 * reach]
        for point in sorted(visible[::12], key=lambda spot: -_nearest(bold, spot)):
            if labeller.place(text, point, reach=22, size=7, style="italic", color=GREY):
                break


def _label_circles(labeller: Labeller, target: Target, reach: float) -> None:
    """On the circle if there is room, and otherwise beside it."""
    directions = RING[[45, -45, 60, -60, 30, -30, 135, -135, 80, -80]] * [-target.side, 1]
    for radius in target.objectives:
        visible = [spot for spot in radius * directions if np.abs(spot).max() < 0.97 * reach]
        for (near, far), spot in product([(0, 0), (4, 40)], visible):
            if labeller.place(f"{radius:g} %", spot, gap=near, reach=far, size=7.5, color=INK):
                break


def _side_panel(ax: Axes, target: Target, measured: Array, reach: float, bold: Array) -> None:
    legal = target.legal
    panel = ax.figure.add_axes((0.66, 0.11, 0.3, 0.8))
    panel.set_axis_off()
    rows = [("Level", "REU", "RR", "RB"), (target.unit, "%", "%", "%")]
    for i, label in reversed(list(enumerate(target.legal_names))):
        figures = [fixed(values[i], 0) if measured[i] else DASH for values in (legal.u, legal.rr, legal.rb)]
        rows.append((f"{label.replace('annual', 'yr')} {legal.level[i]:g}", *figures))  # type: ignore[arg-type]
    for number, row in enumerate(rows):
        for x, side, cell in zip((0, 0.58, 0.78, 1), ("left", "right", "right", "right"), row, strict=True):
            panel.text(x, 0.97 - 0.048 * number, cell, ha=side, size=7, weight="normal" if number else "bold")
    panel.axhline(0.91, color=GREY, lw=0.6)
    notes = [text for key, text in LEVEL_NAMES.items() if key in target.legal_names]
    if not measured.all():
        notes.append(f"{DASH} outside the measured range")
    panel.text(0, 0.99 - 0.048 * len(rows), "\n".join(notes), va="top", size=6.5, color=GREY)
    keys = {
        "REU: distance from 0": Line2D([], [], color=SCALE(0.6), lw=4),
        "parts of the bias": Line2D([], [], color=SCALE(0.6), lw=1.1),
        "legal level": Line2D([], [], **STAR),
        "concentration": Line2D([], [], **DOT),
        "objective": Line2D([], [], color=INK, lw=0.9),
    }
    if target.observed:
        keys["observed near the LV"] = Line2D([], [], **DIAMOND)
    panel.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(-0.04, 0), fontsize=7)
    if reach < target.objectives[-1]:  # the outer circles are out of the frame: show where the frame lies
        overview = panel.inset_axes((0.68, 0.0, 0.4, 0.3))
        size = 1.1 * target.objectives[-1]
        _circles(overview, target, 0.6)
        _coloured(overview, bold, target.curve.level, 2)
        overview.add_patch(Rectangle((-reach, -reach), 2 * reach, 2 * reach, fill=False, ec=RED, lw=0.7, ls="--"))
        overview.set(xlim=(-size, size), ylim=(-size, size), aspect="equal")
        overview.set_axis_off()
        overview.set_title("All circles", size=6.5, color=GREY, pad=2)
