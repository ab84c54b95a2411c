"""What an ordinary code cell puts out, as blocks of a report. Of HTML, only text, tables and pictures are kept."""

import base64
import io
import re
from itertools import product
from typing import Any
from xml.etree import ElementTree

from bs4 import BeautifulSoup
from PIL import Image

from reu_lib.common.constants import BLOCK
from reu_lib.publish.markup import as_commonmark

Block = dict[str, Any]
PICTURES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif", "image/webp")
PAGE_PIXELS = 680  # the width of a report's text
NO_TAG = re.compile(r"<(?!!|/?[a-z][\w:-]*(?:\s[^<>]*)?/?>)", re.I)
TERMINAL_CODES = re.compile(r"\x1b(?:\[[0-9;?]*[ -/]*[@-~]|\].*?(?:\x07|\x1b\\))")


def lost(what: str, *, shown: bool = True) -> Block:
    """Stands for something that the report leaves out. The build warns of each; the report names those `shown`."""
    return {"kind": "lost", "what": what, "shown": shown}


def markdown(source: str) -> Block:
    return {"kind": "prose", "format": "markdown", "source": as_commonmark(source)}


def output_blocks(output: Any) -> list[Block]:
    if output.output_type == "error":
        if output.ename == "SystemExit":
            return [lost("the results of all later cells, because this cell ended the notebook")]
        return _plain(f"{output.ename}: {output.evalue}")
    if output.output_type == "stream":
        return _plain(output.text) if output.name == "stdout" else _standard_error(output.text)
    data = output.get("data", {})
    if BLOCK in data:
        return _page_blocks(data)
    if output.get("metadata", {}).get("is_printed"):  # by a solution
        return _plain(data["text/plain"])
    for mime in PICTURES:
        if mime in data:
            content = data[mime].encode() if mime == "image/svg+xml" else base64.b64decode(data[mime])
            found = picture(content, output.get("metadata", {}).get(mime, {}).get("width"))
            return [{"kind": "figure", "number": "", "caption": ""} | found if found else lost("a damaged picture")]
    return _text_blocks(data)


def _standard_error(text: str) -> list[Block]:
    """Apart from the library's warnings, this is about the machine (paths, caches) and not about the result."""
    if ours := re.findall(r"ReuWarning: .*", text):
        return _plain("\n".join(ours))
    lines = _as_shown(text).strip().splitlines()
    return [lost(f"a message that was printed to standard error ({lines[0][-120:]})", shown=False)] if lines else []


def _page_blocks(data: dict[str, Any]) -> list[Block]:
    """What `Page` wrote. A table that shows no rows is only for a CSV file."""
    block = data[BLOCK]
    if "image/png" in data:
        return [block | {"mime": "image/png", "base64": data["image/png"], "width": 1}]
    return [block] if block["kind"] != "nothing" and block.get("most", 1) else []


def _text_blocks(data: dict[str, Any]) -> list[Block]:
    """Of the forms in which Jupyter holds one output, take the one that a report shows best."""
    if "application/vnd.jupyter.widget-view+json" in data:
        return [lost("a widget", shown=False)]
    has_table = "<table" in data.get("text/html", "")
    if "text/markdown" in data and not has_table:
        return [markdown(data["text/markdown"])]
    is_equation = data.get("text/latex", "").lstrip().startswith("$")
    if "text/html" in data and (has_table or not is_equation):
        return _html_blocks(data["text/html"])
    if "text/latex" in data:
        return [markdown(data["text/latex"])]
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
    rows = [row for row in table.find_all("tr") if row.find_parent("table") is table]
    heads = sum(row.find_parent("thead") is not None for row in rows)
    if not heads and len(rows) > 1 and not rows[0].find("td"):
        heads = 1
    cells = _grid(rows, heads)
    if not any(cells):
        return []
    width = len(cells[0])
    labels = len(rows[heads].find_all("th", recursive=False)) if len(rows) > heads else 0
    block = {
        "kind": "table",
        "header": [" / ".join(filter(None, column[:heads])) for column in zip(*cells, strict=True)],
        "rows": cells[heads:] or [[""] * width],
        "most": len(cells) + 1,
        "number": "",
        "caption": table.caption.get_text() if table.caption else "",
        "banded": False,
        "labels": min(labels, 3, width - 1),
    }
    return [block, lost("the pictures in a table")] if table.find(["img", "svg"]) else [block]


def _grid(rows: list[Any], heads: int) -> list[list[str]]:
    """A cell that spans several is written in the first, but in the top `heads` rows over each of its columns."""
    texts: dict[tuple[int, int], str] = {}
    for number, row in enumerate(rows):
        column = 0
        for cell in row.find_all(["th", "td"], recursive=False):
            while (number, column) in texts:
                column += 1
            text = _cell_text(cell)
            down, across = (min(int(_pixels(cell.get(span)) or 1), 1000) for span in ("rowspan", "colspan"))
            for below, right in product(range(down), range(across)):
                is_written = below == 0 and (number < heads or right == 0)
                texts[number + below, column + right] = text if is_written else ""
    width = 1 + max((column for _, column in texts), default=-1)
    return [[texts.get((number, column), "") for column in range(width)] for number in range(len(rows))]
