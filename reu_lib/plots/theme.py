"""One look for every figure, on the screen and as a report's PNG and SVG pictures."""

import io
import textwrap
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from PIL import Image

from reu_lib.display import printable

# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
BLUE, ORANGE, GREEN, RED = COLOURS[:4]
GREY, INK = "#6b6b6b", "#1c1c1c"
VERDICT_COLOURS = {"pass": "#00694d", "inconclusive": "#7a5c00", "fail": "#b34700"}
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (2, 1)))
WIDTH = 7.2  # inches: the text width of a report
STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "text.parse_math": False,  # a $ in a column's name stays a $
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "agg.path.chunksize": 5000,
}
DPI = 190
SVG_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "reu"}  # text stays text; the same ids each time
themed = mpl.rc_context(STYLE)


def panels(count: int = 1, columns: int | None = None, height: float = 2.7, **options: Any) -> Any:
    """A figure as wide as a report, and its axes as a flat array. `height` is that of one row."""
    columns = columns or min(count, 3)
    rows = -(-count // columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(WIDTH, rows * height), layout="constrained", squeeze=False, **options
    )
    for spare in axes.flat[count:]:
        figure.delaxes(spare)
    return axes.ravel()[:count]


def axes_or_new(ax: Axes | None) -> Axes:
    return panels(height=3.4)[0] if ax is None else ax


def name(text: object, most: int = 36) -> str:
    """A user's name as a label: shortened, and not hidden by the underscore that matplotlib takes for 'no legend'."""
    label = " ".join(printable(str(text)).split())
    return ("\u200b" if label.startswith("_") else "") + (label if len(label) <= most else label[: most - 1] + "…")


def wrap(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.splitlines())


def legend_above(axes: Any, columns: int = 5) -> None:
    """One legend for a whole figure, where it cannot cover data."""
    entries: dict[str, Any] = {}
    for ax in np.ravel(axes):
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return
    fit = max(1, 100 // (max(map(len, entries)) + 7))
    columns = len(entries) if sum(len(label) + 8 for label in entries) < 112 else min(columns, fit)
    np.ravel(axes)[0].figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def dots(ax: Axes, x: Any, y: Any, colour: str = BLUE, label: str | None = None) -> None:
    """A cloud of points, fainter and finer the more there are."""
    many = max(len(x), 100)
    size, alpha = np.clip(12 / many**0.2, 1.5, 4), np.clip(12 / many**0.45, 0.08, 0.8)
    ax.plot(x, y, "o", ms=size, mew=0, alpha=alpha, color=colour, rasterized=len(x) > 400)
    if label:
        ax.plot([], [], "o", ms=4, mew=0, alpha=0.7, color=colour, label=label)


def label_as_synthetic(figure: Any) -> None:
    """In the picture itself, since pictures get copied out of reports."""
    figure.text(1, 0, "synthetic data", ha="right", va="top", size=7, color=GREY, style="italic")


def png(figure: Any, box: Any = "tight") -> bytes:
    """Close a figure and return it with a palette of 256 colours, which is a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, format="tiff", dpi=DPI, bbox_inches=box, pad_inches=0.04)
    plt.close(figure)
    return _few_colours(Image.open(full))


def lay_out(figure: Any) -> None:
    """Put the axes in their final places, which is quicker than drawing the figure."""
    if figure.get_layout_engine():
        figure.get_layout_engine().execute(figure)
    for ax in figure.axes:
        ax.apply_aspect()


def png_and_svg(figure: Any) -> tuple[bytes, str]:
    """The layout is worked out once for both. In the SVG, only clouds of points and dense lines are bitmaps."""
    lay_out(figure)
    tight = figure.get_tightbbox().padded(0.04)
    # Never narrower than the figure, so that type has one size in every picture.
    box = Bbox([[min(tight.x0, 0), tight.y0], [max(tight.x1, figure.get_figwidth()), tight.y1]])
    figure.set_layout_engine(None)
    drawing = io.StringIO()
    with plt.rc_context(SVG_STYLE):
        figure.savefig(drawing, format="svg", dpi=240, bbox_inches=box, metadata={"Date": None, "Creator": None})
    return png(figure, box), drawing.getvalue()


def thumbnail(picture: bytes) -> bytes:
    image = Image.open(io.BytesIO(picture)).convert("RGB")
    image.thumbnail((900, 900))
    return _few_colours(image)


def _few_colours(picture: Image.Image) -> bytes:
    image = picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    palette = image.getpalette() or []
    white = 3 * int(image.getpixel((0, 0)))  # type: ignore[arg-type]
    palette[white : white + 3] = [255, 255, 255]  # averaging leaves the background slightly grey
    image.putpalette(palette)
    small = io.BytesIO()
    image.save(small, "PNG")
    return small.getvalue()
