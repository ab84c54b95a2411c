"""Every notebook runs, on its defaults and on a user's bare file, and gives a whole report."""

import io
import re
import subprocess
import sys

import edits
import nbformat
import pypdf
import pytest

from reu_lib.common.bundled_files import WORKBOOK, bundled
from reu_lib.publish.document import CITATION, payloads
from reu_lib.publish.plan import defaults, read_plan

NOTEBOOKS = sorted((WORKBOOK / "notebooks").glob("0*.ipynb"))
PRINTED_TAGS = {"parameters", "injected-parameters", "method", "exercise"}
HEADLINES = {  # by hand, or recomputed independently from the papers' printed numbers
    "00": ["40 %", "34 %"],
    "01": ["0.689", "22 %"],
    "02": ["28.6", "39.9", "28.0", "39.5", "77.4", "85.8", "14.5", "15.5"],
    "03": ["17.7", "21.2"],
    "04": ["4.4", "61.4 %"],
    "05": ["45.7 %", "54 %"],
    "06": ["52"],
}


@pytest.fixture
def small(small):
    """Without the parameters that define a paper's case, because a run with other values counts as edited."""

    def unmarked(notebook):
        marked = edits.table_of(notebook).get("marked", []) if notebook.name < "07" else []
        return {name: value for name, value in small(notebook).items() if name not in marked}

    return unmarked


def bitmap_widths(pdf):
    """Read from the description of each bitmap, which is much quicker than decoding it."""
    objects = [pdf.get_object(number) for number in pdf.xref[0]]
    return [one["/Width"] for one in objects if isinstance(one, dict) and one.get("/Subtype") == "/Image"]


def check_citations(outcome):
    """JupyterLab shows all Markdown as it was typed, so every typed number must be that of this run."""
    executed = nbformat.reads(outcome.files["r.ipynb"].decode(), 4)
    captioned = [block for block in reversed(list(payloads(executed))) if "anchor" in block]
    numbers = {(block["kind"], block["anchor"]): block["number"].rstrip(".") for block in captioned}
    markdown = "\n".join(cell.source for cell in executed.cells if cell.cell_type == "markdown")
    wrong = []
    for citation in CITATION.finditer(markdown):
        typed = re.search(r"(Figure|Table) \d+", " ".join(citation[0].split()).title())
        if typed and typed[0] != numbers.get((citation["kind"].lower(), citation["name"])):
            wrong.append(citation[0])
    assert wrong == []
    assert outcome.record["warnings"] == []  # of which one is for a citation of something that the report lacks


def check_links(outcome):
    """Every link has its target, and the report links to all its tables. It returns the figures that nothing cites."""
    html = outcome.files["r.html"].decode()
    places = [f"#{name}" for name in re.findall(r' id="([^"]*)"', html)]
    links = set(re.findall(r'<a href="([^"]*)"', html))
    assert len(places) == len(set(places))
    assert links - set(places) == {name for name in outcome.files if name.endswith((".pdf", ".csv"))}
    assert not re.search(r'src="(?!data:)|<script', html)
    figures = [place for place in places if place.startswith("#figure-")]
    assert figures == [f"#figure-{number}" for number in range(1, len(figures) + 1)]
    return [figure for figure in figures[1:] if figure not in links]


def check_printed_cells(executed, first_page, headline, folder):
    """In a fresh Python, the printed cells alone print what they do in the report, which is the headline."""
    cells = [
        cell
        for cell in executed.cells
        if cell.cell_type == "code" and PRINTED_TAGS & set(cell.metadata.get("tags", []))
    ]
    code = "\n".join(cell.source for cell in cells)
    assert "reu_lib" not in code
    (folder / "printed.py").write_text(code, encoding="utf-8")
    command = [sys.executable, "-X", "utf8", folder / "printed.py"]
    alone = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    in_report = [output.get("text") or output.data["text/plain"] for cell in cells for output in cell.outputs]
    assert alone == "".join(in_report)
    for value in headline:
        assert value in alone
        assert value in first_page


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_gives_a_whole_report(notebook, tmp_path, report):
    outcome = report(notebook, tmp_path)
    html = outcome.files["r.html"].decode()
    pdf = pypdf.PdfReader(io.BytesIO(outcome.files["r.pdf"]))
    pages = [page.extract_text() for page in pdf.pages]
    text = " ".join(pages)
    assert "".join(outcome.record["finding"].split()) in "".join(pages[0].split())
    assert [round(float(side)) for side in pdf.pages[0].mediabox[2:]] == [595, 842]
    assert not re.search(r"(?<!np\.)\bnan\b|\\frac|page\.\w|np\.float", text)
    assert not re.search(r"\bNone\b(?! was)", re.sub(r"<code>.*?</code>|base64,[\w+/]*", "", html, flags=re.S))
    assert all(part in html for part in ("<nav", "<math", '<details class="code">', "provenance", "References"))
    assert len(html) < 5e6
    assert "picture" in outcome.record
    assert all(width < 1650 for width in bitmap_widths(pdf)), "a whole figure is a bitmap"
    if notebook.name < "07":
        assert "Solutions to the exercises" in text
        assert 'class="method"' in html
    if "01" < notebook.name < "06":
        assert outcome.record["finding"].startswith("Does the")
        assert "counted by their outcome" in pages[0]
    assert ' notice"' not in html
    assert "synthetic" in outcome.record["data"]
    assert "r_tables/provenance.csv" in outcome.files
    errors = [
        output.text
        for cell in nbformat.reads(outcome.files["r.ipynb"].decode(), 4).cells
        for output in cell.get("outputs", [])
        if output.get("name") == "stderr"
    ]
    assert [text for text in errors if "Warning" in text] == []
    assert "cell reads the parameter" not in html
    executed = nbformat.reads(outcome.files["r.ipynb"].decode(), 4)
    check_citations(outcome)
    assert check_links(outcome) == []
    if notebook.name < "07":
        check_printed_cells(executed, " ".join(pages[0].split()), HEADLINES[notebook.name[:2]], tmp_path)


@pytest.mark.parametrize("notebook", NOTEBOOKS[1:], ids=lambda path: path.stem)
def test_notebook_takes_a_small_file_without_time(notebook, hourly, tmp_path, report):
    hourly[:25].rename(columns={"ref": "reference"}).to_csv(tmp_path / "mine.csv", index=False)
    outcome = report(notebook, tmp_path, dataset="mine.csv")
    assert "your file" in outcome.record["data"]
    html = outcome.files["r.html"].decode()
    assert "SHA-256 of mine.csv" in html
    assert "mine.csv" in outcome.record["title"]
    assert "claims" not in outcome.record
    assert "Does the" not in outcome.record["finding"]
    assert "stand-in</strong>" not in html
    assert ' notice"' not in html
    check_citations(outcome)
    check_links(outcome)


def test_two_builds_in_different_folders_give_the_same_pdf(hourly, tmp_path, report):
    files = []
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        hourly.to_csv(folder / "mine.csv")
        files.append(
            report(NOTEBOOKS[7], folder, dataset=str(folder / "mine.csv"), reference="ref", pollutant="no2").files
        )
    assert {name for name in files[0] if files[0][name] != files[1][name]} <= {
        "r.ipynb",
        "r.html",
        "r.json",
        "r_tables/record.json",
    }  # these show the path


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_committed_clean_with_commented_parameters(notebook):
    cells = nbformat.read(notebook, 4).cells
    (parameters,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    assert all("  # " in line for line in parameters.source.splitlines() if line and not line.startswith("# "))
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert len(re.findall(r"^(?:from|import) reu_lib", "\n".join(cell.source for cell in code), re.M)) <= 4
    printed = [cell.source for cell in code if {"method", "exercise"} & set(cell.metadata.get("tags", []))]
    assert [line for source in printed for line in source.splitlines() if len(line) > 104] == []  # a PDF's width
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_solutions_are_folded(notebook):
    for cell in nbformat.read(notebook, 4).cells:
        if "solution" in cell.metadata.get("tags", []) and cell.cell_type == "code":
            assert cell.source.startswith("# Solution\n")
            assert cell.metadata.jupyter.source_hidden
        elif "solution" in cell.metadata.get("tags", []):
            assert cell.source.startswith("<details><summary>")


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_reader_sees_only_the_subject_and_each_heading_once(notebook):
    cells = nbformat.read(notebook, 4).cells
    for cell in cells:
        if cell.cell_type == "code" and not PRINTED_TAGS & set(cell.metadata.get("tags", [])):
            assert cell.metadata.get("jupyter", {}).get("source_hidden"), cell.source
            assert cell.source.startswith("# "), cell.source
    headings = re.findall(r"^#+ (.*)", "\n".join(cell.source for cell in cells if cell.cell_type == "markdown"), re.M)
    assert [heading for heading in headings if headings.count(heading) > 1] == []


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_with_solutions_can_leave_them_out(notebook):
    cells = nbformat.read(notebook, 4).cells
    has_solutions = any("solution" in cell.metadata.get("tags", []) for cell in cells)
    assert defaults(notebook).get("solutions", False) == has_solutions
    assert any('leave_out("solution")' in cell.source for cell in cells) == has_solutions


def test_typed_coverage_is_the_measured_one():
    typed = []
    for notebook in NOTEBOOKS:
        for cell in nbformat.read(notebook, 4).cells:
            if "consecutive" in cell.source:
                for low, high in re.findall(r"[Oo]nly (\d+) to (\d+) %", cell.source):
                    typed.append((notebook.stem, [int(low), int(high)]))
    assert typed == [("06_method_review", bundled("coverage")["window"])]


def test_the_plan_runs_every_notebook():
    runs = read_plan(WORKBOOK / "reports" / "plan.toml", WORKBOOK / "reports")
    assert sorted({run.notebook for run in runs}) == NOTEBOOKS


def test_a_clamped_reu_is_marked_among_the_methods(hourly, tmp_path, report):
    hourly.assign(sensor=(hourly.sensor - 1) / 1.1).to_csv(tmp_path / "mine.csv")
    files = report(NOTEBOOKS[7], tmp_path, dataset="mine.csv", reference="ref").files
    assert [line.split(",")[1] for line in files["r_tables/methods.csv"].decode().splitlines() if "†" in line] == [
        "nilu"
    ]


def test_an_edited_case_reaches_the_tables_and_is_not_taken_for_the_papers(tmp_path, report):
    edited = tmp_path / "01_edited.ipynb"
    edited.write_text(
        NOTEBOOKS[1].read_text("utf-8").replace("(5, 0.7, 0, 0, 0, 1, 0)", "(1, 0.5, 0, 0, 0, 1, 0)"), "utf-8"
    )
    outcome = report(edited, tmp_path)
    first, second = outcome.files["r_tables/tables-b1-b2.csv"].decode().splitlines()[1:3]
    assert first.startswith("B.1/1,simulated,1.000,0.000,0.500")
    assert second.startswith("B.1/2")
    assert "claims" not in outcome.record


def test_a_report_takes_a_title_and_an_author_and_states_each_assumption_once(reu, hourly, tmp_path):
    for name, column in (("a", "sensor"), ("b", "sensor"), ("station", "ref")):
        hourly[column].rename("pm").to_csv(tmp_path / f"{name}.csv")
    files = [tmp_path / "a.csv", tmp_path / "b.csv", "--reference-file", tmp_path / "station.csv"]
    options = [
        "--reference",
        "pm",
        "--sensor",
        "pm",
        "--pollutant",
        "pm25",
        "--title",
        "Roof #1",
        "--author",
        "Lab <B>",
    ]
    assert reu("evaluate", *files, *options)[0] == 2
    assert reu("evaluate", *files, *options, "--report", tmp_path / "out")[0] == 0
    pdf = pypdf.PdfReader(tmp_path / "out/a-evaluation.pdf")
    assert pdf.metadata.title == "Roof #1"
    assert pdf.metadata.author == "Lab <B>"
    assert (tmp_path / "out/a-evaluation.html").read_text("utf-8").count("mark the start of each") == 1
