"""A figure as the two pictures that a report needs: PNG for screens, and SVG for the PDF."""

import io
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.transforms import Bbox
from PIL import Image

DPI = 190
SVG_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "reu"}  # text stays text; the same ids each time


def png(figure: Any, box: Any = "tight") -> bytes:
    """Close a figure and return it with a palette of 256 colours, which is a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, format="tiff", dpi=DPI, bbox_inches=box, pad_inches=0.04)
    plt.close(figure)
    return _few_colours(Image.open(full))


def png_and_svg(figure: Any) -> tuple[bytes, str]:
    """The layout is worked out once for both. In the SVG, only clouds of points and dense lines are bitmaps."""
    figure.draw_without_rendering()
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
