"""An executed notebook as a list of blocks, from which both the HTML and the PDF are made."""

import base64
import html
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

from reu_lib.common.constants import BLOCK, SOLUTION
from reu_lib.publish.markup import convert
from reu_lib.publish.outputs import Block, lost, markdown, output_blocks, picture
from reu_lib.publish.spreadsheet import table_csv

FOLDED = re.compile(r"<details><summary>.*?</summary>(.*)</details>\s*", re.S)
CITATION = re.compile(r"\[[\w\s]*?\b(?P<kind>[Ff]igure|[Tt]able)\b[\w\s]*\]\(#(?P<name>[\w-]+)\)")


@dataclass(frozen=True)
class Document:
    title: str
    blocks: list[Block]
    warnings: list[str]  # of what is left out
    record: Block  # what the page says about its run
    tables: dict[str, bytes]  # the CSV files, by their names
    is_edited: bool


def payloads(notebook: Any) -> Iterator[Block]:
    """What `Page` wrote."""
    for cell in notebook.cells:
        yield from (output.data[BLOCK] for output in cell.get("outputs", []) if BLOCK in output.get("data", {}))


def read_document(notebook: Any, folder: Path, name: str) -> Document:
    """`folder` has the pictures, and `name` is the title if it has none. A handout's notebook loses its solutions."""
    record = {key: value for block in payloads(notebook) for key, value in block.get("record", {}).items()}
    left_out = {"unprinted", *record.get("left_out", [])}
    if "paper" in record:
        left_out.add("own" if record["paper"] else "paper")
    blocks = _notebook_blocks(notebook, left_out)
    if "solution" in left_out:
        notebook.cells = [cell for cell in notebook.cells if "solution" not in cell.metadata.get("tags", [])]
    written = [block for block in payloads(notebook) if block["kind"] == "table"]
    tables = {f"{one['name']}.csv": table_csv(one["codes"][0], one["codes"][1:], one["label"]) for one in written}
    prose = [block for block in blocks if block["kind"] == "prose"]
    losses = [(block["cell"], block["what"]) for block in blocks if block["kind"] == "lost"]
    unknown = _number_citations(blocks)
    for block, converted in zip(prose, convert(prose), strict=True):
        block.update(converted)
        _place_pictures(block, folder)
        losses += [(block["cell"], what) for what in block["lost"]]
    warnings = list(dict.fromkeys([f"cell {cell}: the report leaves out {what}" for cell, what in losses] + unknown))
    blocks = [shown for block in blocks for shown in _with_losses_named(block)]
    title = record.get("title") or next((block["title"] for block in prose if block["title"]), name)
    is_edited = any(block.get("notice") for block in payloads(notebook))
    return Document(title, blocks, warnings, record, tables, is_edited)


def _notebook_blocks(notebook: Any, left_out: set[str]) -> list[Block]:
    """The blocks of all cells that have no tag in `left_out`, each with the number of its cell."""
    blocks: list[Block] = []
    number = 0
    for cell in notebook.cells:
        tags = set(cell.metadata.get("tags", []))
        if "injected-parameters" not in tags:  # the user's notebook does not have papermill's cell
            number += 1
        if tags & left_out:
            continue
        own = _cell_blocks(cell, printed=bool(tags & {"method", "exercise"}))
        own = [block | {"cell": number} for block in own if block["kind"] != "lost" or "lab-only" not in tags]
        if "new-page" in tags:
            blocks.append({"kind": "break"})
        if own and "solution" in tags:
            if blocks and blocks[-1]["kind"] == "end":  # one solution in several cells
                blocks.pop()
            else:
                blocks.append({"kind": "solution"})
            own.append({"kind": "end"})
        blocks += own
    return blocks


def _number_citations(blocks: list[Block]) -> list[str]:
    """Make each citation such as [the figure below](#name) a link with its number, and warn of unknown names."""
    named = {}
    for block in (block for block in reversed(blocks) if block.get("number")):  # of two with one name, the first counts
        block["cited_as"] = block["number"].rstrip(".").replace(" ", "\u00a0")
        block["id"] = block["cited_as"].lower().replace("\u00a0", "-")
        named[block["kind"], block["anchor"]] = block
    warnings = []
    for block in (block for block in blocks if block.get("format") == "markdown"):
        for citation in CITATION.finditer(block["source"]):
            kind = citation["kind"].lower()
            if cited := named.get((kind, citation["name"])):
                block["source"] = block["source"].replace(citation[0], f"[{cited['cited_as']}](#{cited['id']})")
                block.setdefault("targets", []).append(f"#{cited['id']}")
            elif named:
                warnings.append(f"cell {block['cell']}: the report has no {kind} with the name {citation['name']}")
    return warnings


def _with_losses_named(block: Block) -> list[Block]:
    def note(what: str) -> Block:
        return {"kind": "text", "lead": "Left out:", "text": f"{what}."}

    if block["kind"] == "lost":
        return [note(block["what"])] if block["shown"] else []
    return [block, *map(note, block.get("lost", []))]


def _place_pictures(block: Block, folder: Path) -> None:
    found = []
    block["lost"] = list(block["lost"])
    for number, wanted in enumerate(block["pictures"]):
        own = picture(_picture_content(wanted["source"], block, folder), wanted["width"])
        tag = html.escape(wanted["alt"])
        if own is None:
            is_remote = re.match(r"https?:|//", wanted["source"])
            if is_remote:
                why = "because reports are made without the internet"
            elif "attachments" in block:
                why = "which was not found or is not a picture"
            else:
                why = "because only a Markdown cell can show a picture from a file"
            block["lost"].append(f"the picture {wanted['source'][:80]}, {why}")
        else:
            source = f"data:{own['mime']};base64,{own['base64']}"
            tag = f'<img class="inline" alt="{tag}" style="width:{own["width"]:.0%}" src="{source}">'
        block["html"] = block["html"].replace(f'<img data-picture="{number}">', tag)
        found.append({"alt": wanted["alt"]} | (own or {}))
    block["pictures"] = found


def _picture_content(source: str, block: Block, folder: Path) -> bytes:
    """Only a Markdown cell may name a file. What code puts out may come from data, and must carry its pictures."""
    try:
        if source.startswith("data:"):
            kind, _, content = source.partition(",")
            return base64.b64decode(content) if kind.endswith("base64") else unquote_to_bytes(content)
        if source.startswith("attachment:"):
            (content,) = block["attachments"][unquote(source.removeprefix("attachment:"))].values()
            return content.encode() if content.lstrip().startswith("<") else base64.b64decode(content)
        if "attachments" in block and not re.match(r"\w\w+:|[/\\]{2}", source) and (folder / unquote(source)).is_file():
            return (folder / unquote(source)).read_bytes()
    except (KeyError, ValueError, OSError):
        pass
    return b""


def _cell_blocks(cell: Any, *, printed: bool) -> list[Block]:
    """Code that is not `printed` is folded in the HTML, and left out of the PDF."""
    # JupyterLab shows the first line of a folded cell, so a solution starts with one that gives nothing away.
    source = cell.source.removeprefix(SOLUTION if cell.cell_type == "code" else "<!-- Solution -->\n")
    if "solution" in cell.metadata.get("tags", []) and (folded := FOLDED.fullmatch(source)):
        source = folded[1]  # the report folds the whole solution, or moves it to the end
    if cell.cell_type == "markdown":
        return [markdown(source) | {"attachments": cell.get("attachments", {})}]
    if not cell.source.strip():
        return []
    if cell.cell_type != "code":
        return [lost("a raw cell", shown=False)]
    outputs: list[Any] = []
    for output in cell.outputs:  # one stream comes in pieces
        if outputs and output.output_type == outputs[-1].output_type == "stream" and output.name == outputs[-1].name:
            output = type(output)(output, text=outputs.pop().text + output.text)
        outputs.append(output)
    blocks = [block for output in outputs for block in output_blocks(output)]
    return [{"kind": "method" if printed else "code", "text": source}, *blocks]
