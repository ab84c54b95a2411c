"""What a notebook writes its report with. All text given to it is plain text, so a user's names need no escaping."""

import base64
import html
import io
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display
from PIL import Image

from reu_lib import __version__
from reu_lib.collocation import Collocation
from reu_lib.display import Banded, Rows, fixed, html_table, listing, printable
from reu_lib.plots.theme import GREY, STYLE
from reu_lib.report import ledger
from reu_lib.resources import safe_name, sha256, versions
from reu_lib.vocabulary import BLOCK, PRINTED, SIMULATED, SYNTHETIC

DPI = 190


class Page:
    """Make it with `Page(locals())` right after the parameters. It keeps the top of the report for `conclude`."""

    def __init__(self, namespace: Mapping[str, Any]) -> None:
        plain = (str, int, float, list, dict, type(None))
        self.parameters = {
            name: value for name, value in namespace.items() if name[0].islower() and isinstance(value, plain)
        }
        self.sources: dict[str, str] = {}
        self.paths: list[Path] = []
        self.label = ""
        self._numbers: dict[str, dict[str, int]] = {"Figure": {}, "Table": {}}
        plt.style.use(STYLE)
        self._top = display(
            {"text/plain": "The result appears here once the last cell has run."}, raw=True, display_id=True
        )

    def use(self, data: Collocation | str, title: str = "") -> None:
        """Say which data the next figures and tables show: a dataset, PRINTED or SIMULATED."""
        kind, title = (data.kind, data.title) if isinstance(data, Collocation) else (data, title)
        self.sources[kind] = title or self.sources.get(kind, "")
        self.label = kind if kind in (SYNTHETIC, SIMULATED) else ""
        self.paths += data.paths if isinstance(data, Collocation) else ()

    def say(self, *paragraphs: str, lead: str = "") -> None:
        for number, text in enumerate(filter(None, paragraphs)):
            bold = "" if number else lead
            _show(
                {"kind": "text", "lead": bold, "text": text},
                f"<p><b>{html.escape(bold)}</b> {html.escape(text)}</p>",
                text,
            )

    def items(self, texts: list[str], lead: str) -> None:
        if texts:
            entries = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
            markup = f"<p><b>{html.escape(lead)}</b></p><ul>{entries}</ul>"
            _show({"kind": "list", "lead": lead, "texts": texts}, markup, "\n".join(texts))

    def table(self, rows: Rows | pd.DataFrame, name: str, caption: str, digits: int = 1, most: int = 60) -> None:
        """`name` names the CSV file, which holds all rows; the page shows the first `most`."""
        records = rows.reset_index().to_dict("records") if isinstance(rows, pd.DataFrame) else rows
        if not records:
            return
        header = [printable(str(heading)) for heading in records[0]]
        cells = [
            [fixed(cell, digits) if isinstance(cell, float) else printable(str(cell)) for cell in row.values()]
            for row in records
        ]
        if len(cells) > most:
            caption += f" The first {most} of {len(cells)} rows; the CSV file has all."
        payload = {
            "kind": "table",
            "name": safe_name(name),
            "header": header,
            "rows": cells,
            "most": most,
            "label": self.label,
            "banded": isinstance(rows, Banded),
        }
        if not most:
            return _show(payload, "", "")
        payload |= self._caption("Table", name, caption)
        _show(payload, _caption_html(payload) + html_table(header, cells[:most], isinstance(rows, Banded)), caption)

    def figure(self, drawn: Any, caption: str) -> None:
        """`drawn` is a figure or any of its axes."""
        figure = getattr(drawn, "flat", [drawn])[0].figure
        if self.label:  # in the picture too, since pictures get copied out of reports
            figure.text(1, 0, "synthetic data", ha="right", va="top", size=7, color=GREY, style="italic")
        image = base64.b64encode(png(figure)).decode()
        payload = {"kind": "figure"} | self._caption("Figure", caption, caption)
        display({"image/png": image, BLOCK: payload}, raw=True, metadata={"image/png": {"width": 720}})
        display({"text/html": _caption_html(payload), BLOCK: {"kind": "nothing"}}, raw=True)

    def _caption(self, kind: str, key: str, text: str) -> dict[str, str]:
        numbers = self._numbers[kind]  # by key, so that running a cell again keeps its number
        number = numbers.setdefault(key + self.label, len(numbers) + 1)
        return {"number": f"{kind} {number}.", "caption": text + (f" Data: {self.label}." if self.label else "")}

    def account(self, data: Collocation) -> None:
        """Every assumption, and how many rows went at each step and why."""
        record = data.log.to_dict()
        self.items(record["assumptions"], "Assumptions")
        steps = [
            {"File or column": step["source"], "Step": step["step"], "Count": step["count"]} for step in record["steps"]
        ]
        self.table(steps, "steps", "From rows to pairs: what was read, what went and why, and what was used.")
        cells = [{key.capitalize(): value for key, value in cell.items()} for cell in record["unreadable"]]
        self.table(cells, "unreadable", "Cells that could not be read (at most 100 for each column).", most=20)

    def claims(self, paper: str, computed: Mapping[str, Any]) -> str:
        """Show the ledger and return its tally. Table cells that agree, or need raw data, are in the CSV file."""
        self.use(PRINTED)
        rows = ledger.check(paper, computed)
        counts = Counter(row["Status"] for row in rows)
        tally = ", ".join(f"{status} ({counts[status]})" for status in ledger.STATUSES if counts[status])
        self.say(
            f"The ledger holds {len(rows)} claims from this part of the paper. By status: {tally}. The index page and"
            " the CSV file list them all."
        )
        shown = [
            row
            for row in rows
            if row["Status"] == "differs" or ("/" not in row["id"] and row["Status"] != "needs raw data")
        ]
        brief = [
            {"Place": row["Place"], "Claim": f"{row['Claim']}. {row['Note']}".strip()}
            | {key: row[key] for key in ("Printed", "Computed", "Status")}
            for row in sorted(shown, key=lambda row: row["Status"] != "differs")
        ]
        self.table(
            brief,
            "claims-shown",
            "Every claim that differs, then the other statements in the paper's text that can be checked.",
        )
        self.table([{key: row[key] for key in ledger.COLUMNS} for row in rows], "claims", "", most=0)
        _show({"kind": "nothing", "record": {"claims": rows}}, "", "")
        return tally

    def conclude(self, finding: str, *more: str, result: Any = None) -> None:
        """Put the finding at the top of the report, and the provenance here."""
        if result and result.data.kind == SYNTHETIC:
            finding = f"On a {SYNTHETIC}: {finding[0].lower()}{finding[1:]}"
        sources = [f"{kind}: {title}" if title else kind for kind, title in self.sources.items()]
        data = f"Data: {'; '.join(sources)}."
        record = {"finding": finding, "data": "; ".join(self.sources)} | (
            {"result": result.to_dict()} if result else {}
        )
        texts = [finding, *filter(None, more)]
        markup = "".join(f"<p>{html.escape(text)}</p>" for text in (*texts, data))
        payload = {"kind": "summary", "texts": texts, "data": data, "record": record}
        if self._top is not None:
            box = f'<div style="border-left:4px solid #0072b2;padding-left:1em">{markup}</div>'
            self._top.update({BLOCK: payload, "text/html": box, "text/plain": finding}, raw=True)
        software = ", ".join(
            f"{name} {version}" for name, version in ({"REU workbook": __version__} | versions()).items()
        )
        settings = "; ".join(
            f"{name} = {_brief(value)}" for name, value in self.parameters.items() if value is not None
        )
        rows = [{"Item": "Software", "Value": software}, {"Item": "Parameters", "Value": settings}]
        own = [
            Path(str(value)) for name, value in self.parameters.items() if name in ("rules", "filter_labels") and value
        ]
        rows += [
            {"Item": f"SHA-256 of {path.name}", "Value": sha256(path)} for path in dict.fromkeys([*self.paths, *own])
        ]
        self.label = ""
        self.table(rows, "provenance", "What this report was made with.", most=20)


def png(figure: Any) -> bytes:
    """Close a figure and return it with a palette of 256 colours, which is a third of the size."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="tiff", dpi=DPI, bbox_inches="tight", pad_inches=0.04)
    plt.close(figure)
    image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    palette = image.getpalette() or []
    white = 3 * int(image.getpixel((0, 0)))  # type: ignore[arg-type]
    palette[white : white + 3] = [255, 255, 255]  # averaging leaves the background slightly grey
    image.putpalette(palette)
    image.save(small, "PNG")
    return small.getvalue()


def _brief(value: Any) -> str:
    """A parameter as text, without the folders of a path: they differ between computers and can be private."""
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key}: {_brief(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list):
        return f"[{listing(map(_brief, value), 12)}]"
    return Path(value).name if isinstance(value, str) and Path(value).is_absolute() else str(value)


def _caption_html(payload: dict[str, Any]) -> str:
    return f"<p><b>{payload['number']}</b> {html.escape(payload['caption'])}</p>"


def _show(payload: dict[str, Any], markup: str, text: str) -> None:
    display({BLOCK: payload, "text/html": markup, "text/plain": text}, raw=True)
