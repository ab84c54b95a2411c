"""What an ordinary code cell puts out, as blocks of a report. Of HTML, only text, tables and pictures are kept."""

import base64
import io
import re
from typing import Any
from xml.etree import ElementTree

from bs4 import BeautifulSoup
from PIL import Image

from reu_lib.common.constants import BLOCK
from reu_lib.publish.jupyter_markdown import as_commonmark

Block = dict[str, Any]
PICTURES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif", "image/webp")
PAGE_PIXELS = 680  # the width of a report's text
NO_TAG = re.compile(r"<(?!!|/?[a-z][\w:-]*(?:\s[^<>]*)?/?>)", re.I)
TERMINAL_CODES = re.compile(r"\x1b(?:\[[0-9;?]*[ -/]*[@-~]|\].*?(?:\x07|\x1b\\))")


def lost(what: str, *, shown: bool = True) -> Block:
    """Stands for something that the report leaves out. The build warns of each; the report names those `shown`."""
    return {"kind": "lost", "what": what, "shown": shown}


def output_blocks(output: Any) -> list[Block]:
    if output.output_type == "error" and output.ename == "SystemExit":
        return [lost("the results of all later cells, since this one ended the notebook")]
    if output.output_type == "error":
        return _plain(f"{output.ename}: {output.evalue}")
    if output.output_type == "stream" and output.name == "stdout":
        return _plain(output.text)
    if output.output_type == "stream":  # mostly about the machine (paths, caches), not about the result
        if ours := re.findall(r"ReuWarning: .*", output.text):
            return _plain("\n".join(ours))
        text = _as_shown(output.text).strip()
        return [lost(f"text on standard error ({text.splitlines()[0][-120:]})", shown=False)] if text else []
    data = output.get("data", {})
    if BLOCK in data and "image/png" in data:
        return [data[BLOCK] | {"mime": "image/png", "base64": data["image/png"], "width": 1}]
    if BLOCK in data:
        return [dict(data[BLOCK])] if data[BLOCK]["kind"] != "nothing" and data[BLOCK].get("most", 1) else []
    for mime in (mime for mime in PICTURES if mime in data):
        content = data[mime].encode() if mime == "image/svg+xml" else base64.b64decode(data[mime])
        width = output.get("metadata", {}).get(mime, {}).get("width")
        found = picture(content, width)
        return [{"kind": "figure", "number": "", "caption": ""} | found if found else lost("a damaged picture")]
    if "application/vnd.jupyter.widget-view+json" in data:
        return [lost("a widget", shown=False)]
    is_equation = data.get("text/latex", "").lstrip().startswith("$") or "text/html" not in data
    for mime in ("text/markdown", *(["text/latex"] if is_equation else [])):
        if mime in data and "<table" not in data.get("text/html", ""):
            return [{"kind": "prose", "format": "markdown", "source": as_commonmark(data[mime])}]
    if "text/html" in data:
        return _html_blocks(data["text/html"])
    others = [mime for mime in data if mime != "text/plain"]
    return [lost(f"output of the type {others[0]}")] if others else _plain(data.get("text/plain", ""))


def _as_shown(text: str) -> str:
    """Without a terminal's colour codes, and without what a carriage return writes over."""
    lines = TERMINAL_CODES.sub("", text).replace("\r\n", "\n").split("\n")
    return re.sub(r"[\x00-\x08\x0b-\x1f]", "", "\n".join(line.rstrip("\r").rpartition("\r")[2] for line in lines))


def _plain(text: str) -> list[Block]:
    shown = _as_shown(text).rstrip()
    lines = shown.expandtabs().splitlines()
    has_columns = len(lines) > 1 and all("  " in line for line in lines if len(line) > 100)  # which must not wrap
    return [{"kind": "plain", "text": shown, "letters": max(map(len, lines)) if has_columns else 0}] if shown else []


def picture(content: bytes, width: object = None) -> Block | None:
    """A picture's type, content and share of the page's width. None for what is no picture."""
    try:
        image = Image.open(io.BytesIO(content))
        image.load()
        mime, pixels = Image.MIME.get(image.format or ""), float(image.width)
        if mime not in ("image/png", "image/jpeg"):
            image.convert("RGBA").save(converted := io.BytesIO(), "PNG")
            mime, content = "image/png", converted.getvalue()
    except (OSError, ValueError, Image.DecompressionBombError):
        try:
            root = ElementTree.fromstring(content)
        except (ElementTree.ParseError, ValueError):
            return None
        if root.tag == "svg":  # a browser shows nothing without the namespace
            root.set("xmlns", "http://www.w3.org/2000/svg")
            content = ElementTree.tostring(root)
        elif not root.tag.endswith("}svg"):
            return None
        mime, pixels = "image/svg+xml", _pixels(root.get("width")) or PAGE_PIXELS
    share = min(1.0, (_pixels(width) or pixels) / PAGE_PIXELS)
    return {"mime": mime, "base64": base64.b64encode(content).decode(), "width": share}


def _pixels(length: object) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(px|pt|%|mm|cm|in|)", str(length))
    scale = {"pt": 96 / 72, "%": PAGE_PIXELS / 100, "mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96}
    return float(found[1]) * scale.get(found[2], 1) if found else 0


def _html_blocks(markup: str) -> list[Block]:
    """Tables, such as a data frame's, become the report's own. What stands between them goes to pandoc."""
    if "<table" in markup and "<svg" not in markup and "<math" not in markup:
        markup = NO_TAG.sub("&lt;", markup)  # pandas' Styler leaves a value such as <LOD as it is
    soup = BeautifulSoup(markup.replace("\0", ""), "html.parser")
    for style in soup.find_all("style"):
        style.decompose()
    tables = []
    for table in [table for table in soup.find_all("table") if table.find_parent("table") is None]:
        tables.append(_table(table))
        table.replace_with("\0")
    blocks: list[Block] = []
    for number, between in enumerate(str(soup).split("\0")):
        if re.sub(r"</?div[^>]*>", "", between).strip():
            blocks.append({"kind": "prose", "format": "html", "source": between})
        blocks += tables[number] if number < len(tables) else []
    return blocks


def _cell_text(cell: Any) -> str:
    """Such that 10<sup>3</sup> and 1<br>2 do not become 103 and 12."""
    for tag in cell.find_all(["sup", "sub"]):
        signs, mark = ("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻", "^") if tag.name == "sup" else ("₀₁₂₃₄₅₆₇₈₉₊₋₋", "_")
        text = tag.get_text()
        small = text.translate(str.maketrans("0123456789+-−", signs))
        tag.string = small if set(small) <= set(signs) else f"{mark}({text})"
    for tag in cell.find_all(["br", "p", "div", "li", "td", "th"]):
        tag.insert_before(" ")
        tag.insert_after(" ")
    return " ".join(cell.get_text().split())


def _table(table: Any) -> list[Block]:
    """A cell that spans several is written in the first, but a heading over each of its columns."""
    rows = [row for row in table.find_all("tr") if row.find_parent("table") is table]
    heads = sum(row.find_parent("thead") is not None for row in rows)
    if not heads and len(rows) > 1 and not rows[0].find("td"):
        heads = 1
    grid: dict[tuple[int, int], str] = {}
    for number, row in enumerate(rows):
        column = 0
        for cell in row.find_all(["th", "td"], recursive=False):
            while (number, column) in grid:
                column += 1
            text = _cell_text(cell)
            down, across = (min(int(_pixels(cell.get(span)) or 1), 1000) for span in ("rowspan", "colspan"))
            for place in ((number + i, column + j) for i in range(down) for j in range(across)):
                is_written = place[0] == number and (number < heads or place[1] == column)
                grid[place] = text if is_written else ""
    width = 1 + max((column for _, column in grid), default=-1)
    cells = [[grid.get((number, column), "") for column in range(width)] for number in range(len(rows))]
    header = [" / ".join(filter(None, (row[column] for row in cells[:heads]))) for column in range(width)]
    if not width:
        return []
    labels = len(rows[heads].find_all("th", recursive=False)) if len(rows) > heads else 0
    caption = table.caption.get_text() if table.caption else ""
    block = {"kind": "table", "header": header, "rows": cells[heads:] or [[""] * width], "most": len(cells) + 1}
    block |= {"number": "", "caption": caption, "banded": False, "labels": min(labels, 3, width - 1)}
    return [block, *([lost("the pictures in a table")] if table.find(["img", "svg"]) else [])]
