"""nbconvert exporters: `--to reu_html` and `--to reu_pdf`. Both work offline, and the PDF is the same byte for byte."""

import base64
import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib
import pygments
import typst
from markupsafe import Markup, escape
from nbconvert.exporters import Exporter
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from reu_lib.common.bundled_files import TEMPLATES
from reu_lib.display import bands, html_table, is_numeric
from reu_lib.publish.document import Document, read_document
from reu_lib.publish.index import template
from reu_lib.publish.one_run import require_one_run
from reu_lib.publish.outputs import Block

PAGE_LETTERS = 108  # of a table, across the page
BEYOND_FONTS = re.compile("[\u0900-\u0dff\u2e80-\ud7ff\U0001f300-\U0001faff]")  # Indian and East Asian scripts, emoji


class _DocumentExporter(Exporter):
    render: Any

    def from_notebook_node(self, nb: Any, resources: Any = None, **kw: Any) -> tuple[Any, dict[str, Any]]:
        resources = self._init_resources(resources)
        if "document" not in resources:
            nb, resources = super().from_notebook_node(nb, resources, **kw)  # which carries out --execute
            require_one_run(nb)
            about = resources["metadata"]
            resources["document"] = read_document(nb, Path(about.get("path") or "."), about.get("name") or "Report")
        return self.render(resources["document"]), resources


class HtmlExporter(_DocumentExporter):
    output_mimetype = "text/html"

    def _file_extension_default(self) -> str:
        return ".html"

    def render(self, document: Any, name: str = "", links: Mapping[str, str] = {}) -> str:
        """`name` is that of the report's other files. Without it there are none, and the page carries its tables."""
        targets = {block["cited_as"]: block["id"] for block in document.blocks if "id" in block}

        def link(cited: re.Match[str]) -> str:
            return f'<a href="#{targets[cited[0]]}">{cited[0]}</a>' if cited[0] in targets else cited[0]

        return template("report.html").render(
            vars(document),
            links={"PDF": f"{name}.pdf", **links} if name else {},
            csv={
                file: quote(f"{name}_tables/{file}") if name else f"data:text/csv,{quote(content)}"
                for file, content in document.tables.items()
            },
            contents=[heading for block in document.blocks for heading in block.get("headings") or []],
            font=base64.b64encode((TEMPLATES / "math.woff2").read_bytes()).decode(),
            html_table=html_table,
            highlight=lambda code: pygments.highlight(code, PythonLexer(), HtmlFormatter(nowrap=True)),
            linked=lambda text: Markup(re.sub(r"\b(?:Figure|Table)\u00a0\d+\b(?!\.\d)", link, escape(text))),
        )


class PdfExporter(_DocumentExporter):
    output_mimetype = "application/pdf"

    def _file_extension_default(self) -> str:
        return ".pdf"

    def render(self, document: Any) -> bytes:
        try:
            return _compile(document, document.blocks)
        except typst.TypstError:
            return _compile(document, [_settable(block, document) for block in document.blocks])


def _compile(document: Document, blocks: list[Block]) -> bytes:
    """Text reaches Typst as JSON strings, and its root is an empty folder, so no text can run or read a file."""
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        printed = [part for block in _for_print(blocks) for part in _within_page(block)]
        about = {key: document.record.get(key, "") for key in ("author", "data")}
        content = _breakable({"title": document.title, "is_edited": document.is_edited, **about})
        content["blocks"] = [_for_typst(block, root / str(i)) for i, block in enumerate(printed)]
        content["tables"] = {name: table.decode() for name, table in document.tables.items()}
        text = json.dumps(content, ensure_ascii=False)
        (root / "document.json").write_text(text, encoding="utf-8", errors="replace")
        (root / "report.typ").write_bytes((TEMPLATES / "report.typ").read_bytes())
        fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
        warning = "some letters or symbols are missing from the PDF's fonts, so only the HTML report shows them"
        if BEYOND_FONTS.search(text) and warning not in document.warnings:
            document.warnings.append(warning)
        return typst.compile(
            str(root / "report.typ"), root=str(root), font_paths=[str(fonts)], ignore_system_fonts=True
        )


def _settable(block: Block, document: Document) -> Block:
    """The block, or its source as plain text if Typst cannot set it, so that one equation does not cost the report."""
    if block["kind"] not in ("prose", "figure"):
        return block
    try:
        _compile(document, [block])
    except typst.TypstError as error:
        reason = str(error).splitlines()[0]
        document.warnings.append(f"cell {block['cell']}: the PDF cannot show this cell correctly ({reason})")
        return {"kind": "plain", "text": block.get("source", "Left out: a picture.")}
    return block


def _within_page(block: Block) -> list[Block]:
    """A data frame that is too wide for paper goes in several tables, each with the columns that label its rows."""
    if "labels" not in block:
        return [block]
    columns = list(zip(block["header"], *block["rows"], strict=True))
    widths = [min(max(map(len, column)), 32) + 3 for column in columns]
    labels = list(range(block["labels"]))
    parts = [labels.copy()]
    for column in range(len(labels), len(columns)):
        if parts[-1] != labels and sum(widths[i] for i in [*parts[-1], column]) > PAGE_LETTERS:
            parts.append(labels.copy())
        parts[-1].append(column)
    tables = []
    for number, part in enumerate(parts):
        header, *rows = ([row[i] for i in part] for row in (block["header"], *block["rows"]))
        tables.append(block | {"header": header, "rows": rows, "caption": "Continued." if number else block["caption"]})
    return tables


def _write_picture(picture: Block, path: Path) -> Block:
    if "base64" not in picture:
        return picture
    if "svg" in picture:  # the same figure as vector graphics
        kind, content = "svg", picture["svg"].encode()
    else:
        kind, content = picture["mime"].removeprefix("image/").removesuffix("+xml"), base64.b64decode(picture["base64"])
    path.with_suffix(f".{kind}").write_bytes(content)
    return {"file": f"{path.name}.{kind}", "width": picture["width"], "alt": picture.get("alt", "")}


def _for_print(blocks: list[Block]) -> list[Block]:
    """Paper cannot fold: other code is left out, and the solutions go before the references, or else to the end."""
    main: list[Block] = []
    solutions: list[Block] = []
    place, count = main, 0
    for block in blocks:
        if block["kind"] == "solution":
            place, count = solutions, count + 1
            place.append({"kind": "solution", "number": count})
        elif block["kind"] == "end":
            place = main
        elif block["kind"] != "code":
            place.append(block)
    headings = [block.get("source", "").lstrip("# ").partition("\n")[0] for block in main]
    end = headings.index("References") if "References" in headings else len(main)
    return main[:end] + solutions + main[end:]


def _breakable(text: Any) -> Any:
    """Let a very long name break across lines, though not a SHA-256, which fits and may be copied."""
    if isinstance(text, list):
        return [_breakable(item) for item in text]
    if isinstance(text, dict):
        return {key: _breakable(item) for key, item in text.items()}
    if not isinstance(text, str) or re.fullmatch(r"[0-9a-f]{64}", text):
        return text
    # A period to exclude has 33 characters, and must stay as it is so that it can be pasted.
    return re.sub(r"\S{34,}", lambda word: "\u200b".join(re.findall(r".{1,15}", word[0])), text)


def _for_typst(block: Block, image: Path) -> Block:
    if block["kind"] == "prose":
        pictures = [_write_picture(one, Path(f"{image}-{i}")) for i, one in enumerate(block["pictures"])]
        return {"kind": "prose", "typst": block["typst"], "length": len(block["source"]), "pictures": pictures}
    if block["kind"] == "method" or "is_pasted" in block:  # which must get no invisible breaks
        return block | {"text": block["text"].replace("\n\n\n", "\n\n")}
    own = {key: _breakable(value) for key, value in block.items() if key not in ("base64", "svg", "record", "codes")}
    if block["kind"] == "figure":
        own |= _write_picture(block, image)
    if block["kind"] == "table":
        rows, own["bands"] = own["rows"][: own["most"]], {}
        if own.get("banded"):
            own["header"] = own["header"][1:]
            own["bands"], rows = bands(rows)
        columns = [list(column) for column in zip(*rows, strict=True)]
        own["numeric"] = [is_numeric(column) for column in columns]
        # Figures and short labels stay on one line.
        columns = [
            [cell.replace(" ", "\u00a0") if len(cell) <= (24 if numeric else 12) else cell for cell in column]
            for column, numeric in zip(columns, own["numeric"], strict=True)
        ]
        own["rows"] = list(zip(*columns, strict=True))
        own["cells"] = [list(dict.fromkeys(column)) for column in columns]
        own["words"] = [
            sorted(dict.fromkeys(re.split("[ \u200b]", " ".join([heading, *column]))), key=len)[-40:]
            for heading, column in zip(own["header"], columns, strict=True)
        ]
    return own
