"""What a notebook writes its report with. All text given to it is plain text, so a user's names need no escaping."""

import base64
import html
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display

from reu_lib import __version__
from reu_lib.common.bundled_files import safe_name, sha256, versions
from reu_lib.common.constants import BLOCK, IN_A_BUILD, NOTHING, PRINTED, SIMULATED, SYNTHETIC, checksum
from reu_lib.common.data_log import FILE_PARAMETERS
from reu_lib.display import Banded, Rows, fixed, html_table, in_words, listing, printable
from reu_lib.errors import in_legacy
from reu_lib.inputs.published import edited_copies
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.pairs_file import pairs_csv
from reu_lib.plots import theme
from reu_lib.report import history, ledger
from reu_lib.report.watcher import WATCHER

Output = dict[str, Any]  # what Jupyter displays: the same thing by media type
FIRST_PICTURE = "first-page"
MOST_FIRST_ROWS = 6  # of the table on the first page. More are left to the picture.
MOST_FIRST_WARNINGS = 3
MOST_FIRST_NOTICES = 4
EDITED = "This run was edited, and its explanations describe the original values."
WAITING = NOTHING | {"text/plain": "The result appears here once the last cell has run."}
WATCHER.watch(get_ipython())  # already now, because the cell of parameters runs before the page is made


class Page:
    """Make it with `Page(locals())` right after the parameters. It keeps the top of the report for `conclude`.

    With `picture`, the picture that `conclude` puts there is Figure 1, and the table of a paper's findings is Table 1.
    """

    def __init__(self, namespace: Mapping[str, Any], *, picture: bool = False) -> None:
        self.parameters, self._first_cell = history.parameters_in(namespace)
        self._namespace = namespace
        self._notices: dict[str, str] = {}  # what the first page says of each check that has failed
        if namespace:  # which is empty for the report of a result that is at hand
            WATCHER.watch(get_ipython() if history.cells_run(namespace) else None)
            WATCHER.start_run(namespace, list(self.parameters), self._clear_top)
        self.sources: dict[str, str] = {}
        self.paths: list[Path] = []
        self._files: dict[Path, tuple[Path, str]] = {}
        self.label = ""
        self._numbers: dict[str, dict[str, int]] = {"Figure": {FIRST_PICTURE: 1} if picture else {}, "Table": {}}
        self._record: dict[str, Any] = {}
        self._outcomes: Rows = []
        plt.style.use(theme.STYLE)
        self._empty_top = [WAITING if picture else NOTHING, NOTHING, NOTHING, NOTHING]
        self._top = [self._place_for(output) for output in self._empty_top]

    def _clear_top(self) -> None:
        for place, output in zip(self._top, self._empty_top, strict=True):
            self._fill(place, output)

    def title(self, title: str | None, author: str | None = None) -> None:
        """In place of the notebook's first heading. None leaves that."""
        self._record |= {key: printable(str(text)) for key, text in (("title", title), ("author", author)) if text}

    def leave_out(self, *tags: str) -> None:
        """The exported report omits the cells that have one of these tags."""
        self._record["left_out"] = [*self._record.get("left_out", []), *tags]

    def for_paper(self, wanted: bool, other_title: str) -> "Page":
        """The page for what concerns the paper alone. On other data it shows nothing, and the title changes.

        The exported report then leaves out the cells tagged `paper`, and otherwise those tagged `own`.
        """
        self._record["paper"] = wanted
        self.title(None if wanted else other_title)
        if wanted and FIRST_PICTURE in self._numbers["Figure"]:
            self._numbers["Table"].setdefault("outcomes", 1)
        return self if wanted else _Silent(self)

    @property
    def edited(self) -> bool:
        """Whether a check by `expect` or `expect_code` has failed."""
        return bool(self._notices)

    def expect(self, condition: Any, sentence: str) -> bool:
        """Check a typed sentence. If it is false, say so here and on the first page. This never stops the run.

        `condition` is a truth value, an array of them, or a function that gives one. An error in it counts as false.
        """
        try:
            holds = bool(np.all(condition() if callable(condition) else condition))
        except Exception:  # an edit can change anything that the condition relies on
            holds = False
        lead = "Written for the original values, and not true of this run:"
        return self._check(holds, lead, f"“{sentence}”", f"This sentence no longer holds: “{sentence}”")

    def expect_code(self, what: str, *fingerprints: str) -> bool:
        """Check that the cells above, which hold `what`, are as they were written. docs/notebooks.md explains this."""
        cells = self._cells_run()
        holds = not cells or history.are_as_written(fingerprints, cells)
        text = "The explanations in this notebook were written for the original, and may not be true of this run."
        changed = f"The code for {what} was changed."
        return self._check(holds, changed, text, changed)

    def _check(self, holds: bool, lead: str, text: str, on_first_page: str) -> bool:
        if holds:
            self._notices.pop(lead + text, None)
        else:
            self._notices[lead + text] = on_first_page
            self._notice(lead, text)
        return holds

    def _notice(self, lead: str, text: str) -> None:
        self._show(_notice({"kind": "text", "notice": True}, lead, text))

    def _cells_run(self) -> list[str]:
        return history.cells_run(self._namespace)[self._first_cell :]

    def before_exercises(self) -> None:
        """Keep the notebook's names as they are now, for the solutions and for `after_exercises`."""
        if self.edited:
            self._notice("This run was edited.", "The exercises and their explanations describe the original values.")
        WATCHER.keep_names()

    @staticmethod
    def after_exercises() -> None:
        """Give the notebook's names their values back, whatever the exercises have done with them."""
        WATCHER.restore_names()
        WATCHER.in_exercises = False

    def show(self, result: Any) -> None:
        """Show data, a result or `Markdown` as Jupyter does, until a new run begins or fails."""
        if isinstance(result, Markdown):
            self._show({"text/markdown": result.data, "text/plain": result.data})
        else:
            self._show({"text/html": result._repr_html_(), "text/plain": repr(result)})
        self._sign()

    def _sign(self) -> None:
        """Leave a record of the cells that were run, by which the export can tell that all are of one run."""
        cells_run = [checksum(cell) for cell in history.cells_run(self._namespace)]
        self._show(NOTHING | {BLOCK: {"kind": "nothing", "cells_run": cells_run}})

    def use(self, data: Collocation | str, title: str = "") -> None:
        """Say which data the next figures and tables show: a dataset, PRINTED or SIMULATED."""
        if isinstance(data, str):
            kind = data
        else:
            kind, title = data.kind_in_words, data.title
            self.paths += data.log.files or data.paths
            self._files |= data.log.files
        self.sources[kind] = title or self.sources.get(kind, "")
        self.label = kind if kind in (SYNTHETIC, SIMULATED) else ""

    def say(self, *paragraphs: str, lead: str = "") -> None:
        for text in map(_true_minus, filter(None, paragraphs)):
            markup = f"<p><b>{html.escape(lead)}</b> {html.escape(text)}</p>"
            self._show(_output({"kind": "text", "lead": lead, "text": text}, markup, text))
            lead = ""

    def items(self, texts: list[str], lead: str) -> None:
        if texts:
            entries = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
            markup = f"<p><b>{html.escape(lead)}</b></p><ul>{entries}</ul>"
            self._show(_output({"kind": "list", "lead": lead, "texts": texts}, markup, "\n".join(texts)))

    def table(
        self, rows: Rows | pd.DataFrame, name: str, caption: str, digits: int | Mapping[str, int] = 1, most: int = 60
    ) -> str:
        """`name` names the CSV file, which holds all rows; the page shows `most`. `digits` can go by column.

        It returns the words to cite the table by, such as "Table 2".
        """
        if not len(rows):
            return _Citation()
        if len(rows) > most:
            caption += f" These are the first {most} of {len(rows)} rows. The CSV file has all of them."
        words = self._caption("Table", name, caption) if most else {}
        self._show(self._table(rows, name, words, digits, most))
        return _Citation(words.get("number", "").rstrip("."))

    def figure(self, drawn: Any, caption: str, name: str = "") -> str:
        """`drawn` is a figure or any of its axes. It returns the words to cite the figure by, such as "Figure 2"."""
        words = self._caption("Figure", name or caption, caption)
        for output in self._figure(drawn, words):
            self._show(output)
        return _Citation(words["number"].rstrip("."))

    def account(self, data: Collocation) -> None:
        """Every assumption, and how many rows went at each step and why."""
        record = data.log.to_dict()
        self.items(record["assumptions"], "Assumptions")
        if not record["assumptions"]:
            self.say("Nothing had to be assumed.")
        steps = [
            {"File or column": step["source"], "Step": step["step"], "Count": step["count"]} for step in record["steps"]
        ]
        self.table(steps, "steps", "", most=0)
        self.items(data.log.losses(), "What was left out")
        cells = [{key.capitalize(): value for key, value in cell.items()} for cell in record["unreadable"]]
        self.table(cells, "unreadable", "Cells that could not be read (at most 100 for each column).", most=20)

    def claims(self, paper: str, computed: Mapping[str, Any] | None) -> str:
        """Show the ledger and return its tally. `conclude` puts a short form of it on the first page."""
        self.use(PRINTED)
        if computed is None or self.edited:
            self._outcomes = []
            self.say("This run was edited, so the paper's claims are not checked.")
            return ""
        rows = ledger.check(paper, computed)
        self._outcomes = ledger.outcomes(rows)
        self.say(
            f"The ledger holds {len(rows)} values and statements from the paper: {ledger.tally(rows)}. The first page"
            " groups them into findings, and the CSV file lists every row."
        )
        if edited := edited_copies(paper):
            self.paths += edited
            self.sources[PRINTED] = f"as edited in {listing(path.name for path in edited)}"
            self._record["edited"] = True
            rows = [row | {"Paper": f"{row['Paper']}, as edited"} for row in rows]
        caption = "The statements in the paper's text that can be checked, and any other row with the status “differs”."
        self.table(ledger.highlights(rows), "claims-shown", caption)
        self.table([{key: row[key] for key in ledger.COLUMNS} for row in rows], "claims", "", most=0)
        self._show(_output({"kind": "nothing", "record": {"claims": rows}}, "", ""))
        return ledger.tally(rows)

    def conclude(
        self,
        finding: str,
        *more: str,
        result: Any = None,
        picture: tuple[Any, str] | None = None,
        alone: bool = False,
    ) -> None:
        """Put the finding, a picture with its caption and the ledger's outcome at the top, and the provenance here.

        If the top is to be read `alone`, it also holds the result's scope, warnings, next steps and main figures.
        In a run on a paper's data, `finding` is the verdict on the paper, and an edited run leaves it out.
        """
        if result and result.data.kind == SYNTHETIC and not self._record.get("paper"):
            finding = f"On a {SYNTHETIC}: {finding}"
        if self._record.get("edited"):
            finding = f"With the paper's values as you edited them: {finding}"
        texts = [_true_minus(text) for text in (finding, *more) if text]
        if self.edited:
            notices = list(self._notices.values())
            if len(notices) > MOST_FIRST_NOTICES:
                notices[MOST_FIRST_NOTICES:] = ["The report marks each further case where it occurs."]
            is_on_paper = self._record.get("paper")
            texts = [EDITED, " ".join(notices), *texts[bool(is_on_paper) :]]
            if is_on_paper:
                self._outcomes = [{"Outcome": "Not judged", "Why": "An edited run says nothing about the paper."}]
        record = self._record | {"finding": texts[0], "data": "; ".join(self.sources)}
        if result:
            record |= {"result": result.to_dict()} | result.summary()
            if self._has_folder_of_tables():  # so that a notebook which a user saves does not hold the measurements
                record["pairs"] = pairs_csv(result.data)
        shown = [NOTHING, NOTHING]
        if picture is not None:
            shown = self._figure(picture[0], self._top_caption("Figure", FIRST_PICTURE, picture[1]))
            record["picture"] = _text(theme.thumbnail(base64.b64decode(shown[0]["image/png"])))
        rows = result.brief_rows() if alone else []
        is_shortened = not all(row["Result"] for row in rows)
        if 0 < len(rows) <= MOST_FIRST_ROWS and not is_shortened:
            shown.append(self._table(rows, "answer", {"number": "", "caption": ""}, 1, MOST_FIRST_ROWS))
        label, self.label = self.label, ""
        if self._outcomes:
            caption = (
                "The paper's findings and our assumptions, counted by their outcome. The appendix lists the main"
                " checks."
            )
            caption = "The outcome for the paper." if self.edited else caption
            shown.append(
                self._table(self._outcomes, "outcomes", self._top_caption("Table", "outcomes", caption), 0, 10)
            )

        unread = history.unread(list(self.parameters), self._cells_run())
        ignored = [f"No cell reads the parameter {name}, so it had no effect." for name in unread]
        if alone:
            summary = self._summary(texts, record, _for_reading_alone(result, ignored))
        else:
            summary = self._summary([*texts, *(f"Warning: {text}" for text in ignored)], record, None)
        for place, output in zip(self._top, [summary, *shown, NOTHING], strict=False):
            self._fill(place, output)
        used = {"Parameters": {name: value for name, value in self.parameters.items() if name not in unread}}
        if alone:
            used = {"Reading options": result.data.log.reading_options, "Parameters": result.data.log.arguments}
        self.table(self._provenance(used), "provenance", "What this report was made with.", most=20)
        self._sign()
        WATCHER.has_answer = True
        self.label = label  # for a cell that is run again

    def _has_folder_of_tables(self) -> bool:
        return IN_A_BUILD in os.environ

    def _summary(self, texts: list[str], record: dict[str, Any], alone: dict[str, Any] | None) -> Output:
        sources = [f"{kind} ({title})" if title else kind for kind, title in self.sources.items()]
        block = {"kind": "summary", "texts": texts, "data": f"Data: {'; '.join(sources)}.", "record": record}
        paragraphs = [*texts, block["data"]]
        if alone is not None:
            block["alone"] = alone
            warnings = [f"Warning: {text}" for text in alone["warnings"]]
            steps = [f"What to do: {text}" for text in alone["steps"]]
            paragraphs = [alone["scope"], texts[0], *warnings, *texts[1:], *steps, block["data"]]
        heading = f"<h2>{html.escape(record['title'])}</h2>" if "title" in record else ""
        markup = heading + "".join(f"<p>{html.escape(str(text))}</p>" for text in paragraphs)
        colour = theme.RED if self.edited else theme.BLUE
        return _output(block, f'<div style="border-left:4px solid {colour};padding-left:1em">{markup}</div>', texts[0])

    def _provenance(self, used: dict[str, dict[str, Any]]) -> Rows:
        software = [f"{name} {version}" for name, version in ({"REU workbook": __version__} | versions()).items()]
        rows = [{"Item": "Software", "Value": ", ".join(software)}]
        for item, settings in used.items():
            if texts := [f"{name} = {_brief(value)}" for name, value in settings.items() if value is not None]:
                rows.append({"Item": item, "Value": "; ".join(texts)})
        own = [Path(str(self.parameters[name])) for name in FILE_PARAMETERS if self.parameters.get(name)]
        for path in dict.fromkeys([*self.paths, *filter(Path.is_file, own)]):
            digest = self._files[path][1] if path in self._files else sha256(path)
            rows.append({"Item": f"SHA-256 of {path.name}", "Value": digest})
        return rows

    def _table(
        self, rows: Rows | pd.DataFrame, name: str, words: dict[str, str], digits: int | Mapping[str, int], most: int
    ) -> Output:
        records = rows.reset_index().to_dict("records") if isinstance(rows, pd.DataFrame) else rows

        def written(heading: str, cell: Any) -> Any:
            if isinstance(cell, float):
                return fixed(cell, digits if isinstance(digits, int) else digits.get(heading, 1))
            return cell

        lines = [list(records[0]), *([written(heading, cell) for heading, cell in row.items()] for row in records)]
        columns = [[printable(in_words(cell)) for cell in column] for column in zip(*lines, strict=True)]
        filled = [column for number, column in enumerate(columns) if number == 0 or any(column[1:])]
        header, *cells = map(list, zip(*filled, strict=True))
        banded = isinstance(rows, Banded)
        block = {
            "kind": "table",
            "name": safe_name(name),
            "header": header,
            "rows": cells,
            "most": most,
            "codes": [[printable(str(cell)) for cell in line] for line in lines],  # for the CSV file
            "label": self.label,
            "banded": banded,
            **words,
        }
        if not most:
            return _output(block, "", "")
        return _output(block, _caption_html(words) + html_table(header, cells[:most], banded), words["caption"])

    def _figure(self, drawn: Any, words: dict[str, str]) -> list[Output]:
        figure = _figure_of(drawn)
        if self.label:
            theme.label_as_synthetic(figure)
        bitmap, drawing = theme.png_and_svg(figure)
        image = {"image/png": _text(bitmap), BLOCK: {"kind": "figure", "svg": drawing} | words}
        return [image, NOTHING | {"text/html": _caption_html(words)}]

    def _caption(self, kind: str, key: str, text: str) -> dict[str, str]:
        numbers = self._numbers[kind]  # by key, so that running a cell again keeps its number
        number = numbers.setdefault(key + self.label, len(numbers) + 1)
        return {"number": f"{kind} {number}.", "caption": self._labelled(text), "anchor": key}

    def _top_caption(self, kind: str, key: str, text: str) -> dict[str, str]:
        number = f"{kind} 1." if key in self._numbers[kind] else ""
        return {"number": number, "caption": self._labelled(text), "anchor": key}

    def _labelled(self, caption: str) -> str:
        return _true_minus(f"{caption} Data: {self.label}." if self.label else caption)

    def _show(self, output: Output) -> None:
        self._place_for(output)

    def _place_for(self, output: Output) -> Any:
        """Show an output that `_fill` can replace later."""
        place = display(output, raw=True, metadata=_SIZE, display_id=True)
        if place is not None:  # outside Jupyter there is none
            WATCHER.cell.places.append(place)
        return place

    def _fill(self, place: Any, output: Output) -> None:
        if place is not None:
            place.update(output, raw=True, metadata=_SIZE)


class _Citation(str):
    """Text that Jupyter does not show as the value of a cell's last line."""

    def _ipython_display_(self) -> None:
        return None

    def __format__(self, specification: str) -> str:
        """In a sentence, the no-break space tells our own Table 2, which becomes a link, from a paper's."""
        return self.replace(" ", "\u00a0").__format__(specification)


class _Silent(Page):
    """For what concerns only the paper, in a run on other data. In Jupyter it says what is missing, and why."""

    def __init__(self, page: Page) -> None:
        self.sources, self.paths, self.label, self._notices = {}, [], "", {}
        self._namespace, self._first_cell = page._namespace, page._first_cell

    def table(self, rows: Any, name: str, caption: str, digits: Any = 1, most: int = 60) -> str:
        return self._left_out("table", name) if most else _Citation()

    def figure(self, drawn: Any, caption: str, name: str = "") -> str:
        plt.close(_figure_of(drawn))
        return self._left_out("figure", name)

    def claims(self, paper: str, computed: Mapping[str, Any] | None) -> str:
        return self._left_out("table", "claims-shown")

    def _left_out(self, kind: str, name: str) -> str:
        text = f"This {kind} concerns only the paper. It is shown when the notebook runs on its default dataset."
        self._place_for(_output({"kind": "nothing"}, f'<p id="{html.escape(name)}"><i>{text}</i></p>', text))
        return _Citation()

    def _notice(self, lead: str, text: str) -> None:
        self._place_for(_notice({"kind": "nothing"}, lead, text))

    def _show(self, output: Output) -> None:
        return None


_SIZE = {"image/png": {"width": 720}}


def _for_reading_alone(result: Any, ignored: list[str]) -> dict[str, Any]:
    warnings = result.shown_first
    if len(warnings) > MOST_FIRST_WARNINGS:
        rest = len(warnings) - MOST_FIRST_WARNINGS + 1
        warnings = [*warnings[:-rest], f"There are {rest} more warnings. They stand under the table of verdicts."]
    return {"scope": result.scope(), "warnings": [*ignored, *warnings], "steps": result.next_steps()}


def _figure_of(drawn: Any) -> Any:
    return getattr(drawn, "flat", [drawn])[0].figure


def _text(picture: bytes) -> str:
    return base64.b64encode(picture).decode()


def _true_minus(text: str) -> str:
    """So that a notebook can write a number with a plain format."""
    return re.sub(r"(?<=[ (])-(?=\d)", "−", re.sub(r"(?<= )[+-]?nan\b", "(no value)", text))


def _brief(value: Any) -> str:
    """A parameter as text, without the folders of a path: they differ between computers and can be private."""
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key}: {_brief(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list):
        more = f" and {len(value) - 12} more" if len(value) > 12 else ""
        return f"[{', '.join(map(_brief, value[:12]))}{more}]"
    return Path(value).name if isinstance(value, str | Path) and Path(value).is_absolute() else str(value)


def _caption_html(words: dict[str, str]) -> str:
    anchor = html.escape(words.get("anchor", ""))
    return f'<p id="{anchor}"><b>{words["number"]}</b> {html.escape(words["caption"])}</p>'


def _notice(block: dict[str, Any], lead: str, text: str) -> Output:
    style = "border-left:4px solid #d55e00;padding:0.4em 1em;background:#d55e0018"
    markup = f'<p style="{style}"><b>{html.escape(lead)}</b> {html.escape(text)}</p>'
    return _output(block | {"lead": lead, "text": text}, markup, f"{lead} {text}")


def _output(block: dict[str, Any], markup: str, text: str) -> Output:
    return {BLOCK: block, "text/html": markup, "text/plain": text}


__getattr__ = in_legacy(__name__, "png")
