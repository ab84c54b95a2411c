"""An executed notebook as a list of blocks, from which both the HTML and the PDF are made."""

import json
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reu_lib.resources import PACKAGE
from reu_lib.vocabulary import BLOCK

Block = dict[str, Any]


@dataclass(frozen=True)
class Document:
    title: str
    blocks: list[Block]
    author: str = ""

    @property
    def data(self) -> str:
        return next((block["record"]["data"] for block in self.blocks if block["kind"] == "summary"), "")


def payloads(notebook: Any) -> Iterator[Block]:
    """What `Page` wrote."""
    for cell in notebook.cells:
        yield from (output.data[BLOCK] for output in cell.get("outputs", []) if BLOCK in output.get("data", {}))


def read_document(notebook: Any) -> Document:
    record: Block = next((block["record"] for block in payloads(notebook) if block["kind"] == "summary"), {})
    left_out = set(record.get("left_out", []))
    if "paper" in record:
        left_out.add("own" if record["paper"] else "paper")
    blocks: list[Block] = []
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        own = [] if left_out & set(tags) else _cell_blocks(cell, printed=bool({"method", "exercise"} & set(tags)))
        if own and "solution" in tags:
            if blocks and blocks[-1]["kind"] == "end":  # one solution in several cells
                blocks.pop()
            else:
                blocks.append({"kind": "solution"})
            own.append({"kind": "end"})
        blocks += own
    prose = [block for block in blocks if block["kind"] == "prose"]
    for block, converted in zip(prose, _pandoc(prose), strict=True):
        block.update(converted)
    title = record.get("title") or next((block["title"] for block in prose if block["title"]), "Report")
    return Document(title, blocks, record.get("author", ""))


def _cell_blocks(cell: Any, *, printed: bool) -> list[Block]:
    """Code that is not `printed` is folded in the HTML, and left out of the PDF."""
    # JupyterLab shows the first line of a folded cell, so a solution starts with one that gives nothing away.
    source = cell.source.removeprefix("# Solution\n" if cell.cell_type == "code" else "<!-- Solution -->\n")
    if cell.cell_type == "markdown":
        return [{"kind": "prose", "format": "markdown", "source": source}]
    if cell.cell_type != "code" or not cell.source.strip():
        return []
    outputs = [block for output in cell.outputs if (block := _output(output))]
    return [{"kind": "method" if printed else "code", "text": source}, *outputs]


def _output(output: Any) -> Block | None:
    if output.output_type == "stream":
        # Other text on standard error is about the machine (paths, caches), not about the result.
        text = output.text if output.name == "stdout" else "\n".join(re.findall(r"ReuWarning: .*", output.text))
        return {"kind": "plain", "text": text.rstrip()} if text.strip() else None
    data = output.get("data", {})
    if "image/png" in data:
        return {"kind": "figure", "number": "", "caption": ""} | data.get(BLOCK, {}) | {"png": data["image/png"]}
    if BLOCK in data:
        return dict(data[BLOCK]) if data[BLOCK]["kind"] != "nothing" and data[BLOCK].get("most", 1) else None
    if "application/vnd.jupyter.widget-view+json" in data:
        return None
    for mime, form in (("text/markdown", "markdown"), ("text/latex", "markdown"), ("text/html", "html")):
        if mime in data:
            return {"kind": "prose", "format": form, "source": data[mime]}
    return {"kind": "plain", "text": data["text/plain"]} if "text/plain" in data else None


def _pandoc(pieces: list[Block]) -> list[Block]:
    """Each piece is parsed on its own, by the pandoc that came in the wheel, in one process."""
    import pypandoc

    command = [
        str(Path(pypandoc.__file__).parent / "files" / "pandoc"),
        "lua",
        str(PACKAGE / "publish/templates/convert.lua"),
    ]
    done = subprocess.run(command, input=json.dumps(pieces), capture_output=True, encoding="utf-8", check=False)
    if done.returncode:
        raise RuntimeError(f"pandoc failed: {done.stderr.strip()}")
    return json.loads(done.stdout) or []
