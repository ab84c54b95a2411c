"""What a report points to is there: its figures, its tables, its other files. And a handout holds no solution."""

import io
import re

import nbformat
import pypdf
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from reu_lib.inputs.published import claims
from reu_lib.publish.execute import export
from reu_lib.publish.exporters import HtmlExporter, PdfExporter
from reu_lib.report import Page, ledger


class KeptPage(Page):
    """Keeps its outputs, so that a test needs no kernel."""

    def __init__(self):
        self.outputs = []
        super().__init__({})

    def _place_for(self, output):
        self.outputs.append(new_output("display_data", output))
        return self.outputs[-1]

    def _fill(self, place, output):
        place.data = nbformat.from_dict(output)

    def notebook(self, *cells):
        self.conclude("It is done.")
        return new_notebook(cells=[new_code_cell("1", outputs=self.outputs), *cells])


def links(html):
    soup = BeautifulSoup(html, "html.parser")
    return [(link.text, link["href"]) for link in soup.select("main a")]


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(io.BytesIO(pdf)).pages).split())


def test_only_citations_of_our_own_tables_are_links(tmp_path):
    page = KeptPage()
    ours = page.table([{"a": 1}], "first", "A caption.")
    page.say(f"<b>{ours}</b> is ours. The paper has Table 1, and nobody has Table\u00a017 or Figure\u00a01.")
    prose = "See [the table above](#first), not [Table 1](#gone), [this](#figure-1), [that](a.ipynb) or Table 1."
    outcome = export(page.notebook(new_markdown_cell(prose)), "r", tmp_path)
    html = outcome.files["r.html"].decode()
    assert [link for link in links(html) if "CSV" not in link[0] and ".csv" not in link[0]] == [
        ("PDF", "r.pdf"),
        ("Table\u00a01", "#table-1"),
        ("Table\u00a01", "#table-1"),
    ]
    assert html.count('id="table-1"') == 1
    assert "<b>" not in html
    assert "See Table 1, not Table 1, this, that or Table 1." in text_of(outcome.files["r.pdf"])
    assert outcome.record["warnings"] == ["cell 2: the report has no table with the name gone"]


def test_an_export_carries_every_table_and_points_to_nothing_else(tmp_path):
    page = KeptPage()
    page.table([{"µg/m³": number} for number in range(70)], "long", "A caption.")
    page.table([{"a": 1}], "only a file / é", "", most=0)
    rows = claims("hackair")
    page.claims("hackair", dict.fromkeys(rows.index[~rows.basis.isin(ledger.NO_CHECK)], 1.0))
    notebook = page.notebook()
    built = export(notebook, "r", tmp_path).files
    tables = {name.removeprefix("r_tables/"): [content] for name, content in built.items() if name.endswith(".csv")}
    assert len(tables) == 6
    assert len(tables["long.csv"][0].splitlines()) == 71
    pdf, html = (exporter().from_notebook_node(notebook)[0] for exporter in (PdfExporter, HtmlExporter))
    assert dict(pypdf.PdfReader(io.BytesIO(pdf)).attachments) == tables
    assert "The tables are attached to this PDF as CSV files." in text_of(pdf)
    assert pdf == PdfExporter().from_notebook_node(notebook)[0]
    assert {label for label, target in links(html) if target.startswith("data:text/csv")} == {"CSV", *tables}
    assert [target for _, target in links(html) if not target.startswith(("data:", "#"))] == []
    for text in (text_of(pdf), BeautifulSoup(html, "html.parser").main.text):
        assert "index" not in text
        assert ledger.STATUSES["consistent"] in text
    assert {target for _, target in links(built["r.html"]) if target[0] != "#"} == built.keys() - {"r.html"}


@pytest.mark.parametrize("holds", [True, False])
def test_a_notice_and_the_first_page_of_its_run_are_warnings(tmp_path, holds):
    page = KeptPage()
    page.expect(holds, "The slope is one.")
    files = export(page.notebook(), "r", tmp_path).files
    marked = BeautifulSoup(files["r.html"], "html.parser").select(".notice")
    assert [element.name for element in marked] == ([] if holds else ["section", "p"])
    drawing = pypdf.PdfReader(io.BytesIO(files["r.pdf"])).pages[0].get_contents().get_data()
    warning_fill = rb"0\.992\d* 0\.941\d* 0\.890\d* "
    assert len(re.findall(warning_fill, drawing)) == len(marked)


HANDOUT = """from reu_lib.report import Page
page = Page(locals())
if not solutions:
    page.leave_out("solution")
"""


@pytest.mark.usefixtures("in_this_process")
def test_a_handout_holds_no_solution_in_any_file(reu, tmp_path):
    solution = {"metadata": {"tags": ["solution"]}}
    cells = [
        new_code_cell("solutions = True", metadata={"tags": ["parameters"]}),
        new_code_cell(HANDOUT),
        new_markdown_cell("What is the password?"),
        new_code_cell("# Solution\nprint('Swordfish')\npage.table([{'a': 'Swordfish'}], 'key', '')", **solution),
        new_markdown_cell("<details><summary>Show</summary>It is Swordfish.</details>", **solution),
        new_code_cell("page.conclude('It is done.')"),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "lesson.ipynb")
    run = '[[run]]\nname = "{}"\nnotebook = "lesson"\nparameters = {{ solutions = {} }}\n'
    (tmp_path / "plan.toml").write_text(run.format("full", "true") + run.format("handout", "false"))
    assert reu("build", "--plan", tmp_path / "plan.toml")[0] == 0

    def with_solution(name):
        files = [*tmp_path.glob(f"{name}.*"), *tmp_path.glob(f"{name}_tables/*")]
        texts = {
            path: text_of(path.read_bytes()) if path.suffix == ".pdf" else path.read_text("utf-8") for path in files
        }
        assert sum("What is the password?" in text for text in texts.values()) == 3
        return {path.suffix for path, text in texts.items() if re.search("Swordfish|Solution", text)}

    assert with_solution("full") == {".pdf", ".html", ".ipynb", ".csv"}
    assert with_solution("handout") == set()
    assert list(pypdf.PdfReader(tmp_path / "handout.pdf").attachments) == ["provenance.csv"]
    assert ("All reports", "index.html") in links((tmp_path / "handout.html").read_text("utf-8"))
