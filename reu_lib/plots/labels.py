"""Place labels near their points without letting them collide."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from reu_lib.methods.pairs import Array
from reu_lib.plots.theme import GREY

DIRECTIONS = np.radians([0, 180, 30, -30, 150, -150, 60, -60, 120, -120, 90, -90])
BACKING = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}


class Labeller:
    """Each label takes the nearest spot that is inside the axes and clear of other labels and of `avoid`."""

    def __init__(self, ax: Axes, avoid: Array) -> None:
        self.ax, self.points = ax, ax.transData.transform(avoid[np.isfinite(avoid).all(axis=1)])
        self.taken = [text.get_window_extent() for text in ax.texts]

    def place(
        self,
        text: str,
        point: tuple[float, float],
        *,
        gap: float = 4,
        reach: float = 90,
        rivals: Array | None = None,
        **style: Any,
    ) -> bool:
        """From `gap` to `reach` typographic points away (0: on the point). False if there is no room.

        If it can, the label keeps nearer to its own point than to any of the `rivals`, whose label it might seem.
        """
        ax, scale = self.ax, self.ax.figure.dpi / 72
        probe = Text(0, 0, text, **style)
        probe.set_figure(ax.figure)
        half, anchor = np.array(probe.get_window_extent().size) / 2 + 2 * scale, ax.transData.transform(point)
        for distance in np.arange(gap, reach + 1, 6) * scale:
            for angle in DIRECTIONS:
                way = np.array([np.cos(angle), np.sin(angle)])
                centre = anchor + way * distance + (half * way / np.abs(way).max() if distance else 0)
                box = Bbox([centre - half, centre + half])
                leader = np.linspace(anchor, anchor + way * distance, 12)
                if not all(ax.bbox.contains(*corner) for corner in box.get_points()) or box.count_contains(self.points):
                    continue
                if box.count_overlaps(self.taken) or any(other.count_contains(leader[2:]) for other in self.taken):
                    continue
                if (
                    rivals is not None
                    and _nearest(ax.transData.transform(rivals), centre) < _nearest(anchor, centre) - 1
                ):
                    continue
                to_data = ax.transData.inverted().transform
                if distance > 6 * scale:
                    ax.plot(
                        *to_data(leader[[0, -1]]).T,
                        color=style.get("color", GREY),
                        lw=0.6,
                        zorder=3,
                        scalex=False,
                        scaley=False,
                    )
                    self.points = np.vstack([self.points, leader])
                x, y = to_data(centre)
                ax.text(x, y, text, ha="center", va="center", bbox=BACKING, zorder=7, in_layout=False, **style)
                self.taken.append(box)
                return True
        return rivals is not None and self.place(text, point, gap=gap, reach=reach, **style)


def _nearest(points: Array, spot: Array) -> float:
    return float(np.linalg.norm(points - spot, axis=-1).min())
