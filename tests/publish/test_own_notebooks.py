"""An ordinary notebook in a plan comes out right, or the build says what was left out."""

import base64
import io
from pathlib import Path

import nbformat
import pypdf
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output, new_raw_cell
from PIL import Image

from reu_lib.inputs import published
from reu_lib.publish.exporters import HtmlExporter, PdfExporter
from reu_lib.publish.folder import copy_workbook
from reu_lib.publish.plan import read_plan

SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="200" height="40"><text x="5" y="25">drawn in SVG</text></svg>'
PROSE = r"""# My own study

NO<sub>2</sub> in µg/m<sup>3</sup>, <b>bold</b> with $a_1 < b^2$ and `<sub>` as code. <!-- a private remark -->

<div class="alert">

A *boxed* remark

</div>

![from a file](figures/my%20map.png) ![pasted](attachment:p.png) <img src="figures/my map.png" width="30">

\begin{align}
x &= 1 \\ y &= 2
\end{align}

---

![remote](https://example.invalid/a.png) ![absent](gone.png)
"""
CODE = r"""
import pandas as pd
from IPython.display import SVG, Image, Javascript
import helper

wide = pd.DataFrame({f"column_number_{i}": [1000.25 + i, -2.5] for i in range(18)}, index=["first", "second"])
display(wide)
display(pd.DataFrame({"<b>name</b>": ["<script>alert(1)</script>", '#read("report.typ") $x$ ![a](photo.jpg)']}))
long = pd.DataFrame({"site": list("aab"), "year": [1, 2, 1], "v": [1, 2, 3]})
display(long.groupby(["site", "year"]).agg(["min", "max"]))
display(pd.DataFrame({"styled": [0.5]}).style.format("{:.0%}").set_caption("A caption"), pd.DataFrame())
display(SVG(helper.DRAWING), Image("photo.jpg"), Javascript("1"))
print("\x1b[31mred\x1b[0m", "\n10 %\r100 %")
"""


def bitmap(kind):
    Image.new("RGB", (120, 50), {"PNG": "teal", "JPEG": "orange"}[kind]).save(content := io.BytesIO(), kind)
    return content.getvalue()


def ordinary_notebook(folder):
    (folder / "figures").mkdir()
    (folder / "figures/my map.png").write_bytes(bitmap("PNG"))
    (folder / "photo.jpg").write_bytes(bitmap("JPEG"))
    (folder / "helper.py").write_text(f"DRAWING = {SVG!r}")
    (folder / "numpy.py").write_text("raise SystemExit('a stray file must hide no package')")
    (folder / "extra.dat").write_text("1")
    pasted = {"p.png": {"image/png": base64.b64encode(bitmap("PNG")).decode()}}
    cells = [new_markdown_cell(PROSE, attachments=pasted), new_code_cell(CODE), new_raw_cell("raw")]
    nbformat.write(new_notebook(cells=cells), folder / "mine.ipynb")
    (folder / "plan.toml").write_text('[[run]]\nnotebook = "mine"\ninputs = ["*.dat"]')


@pytest.mark.usefixtures("in_this_process")
def test_an_ordinary_notebook_beside_its_plan(reu, tmp_path):
    ordinary_notebook(tmp_path)
    source = (tmp_path / "mine.ipynb").read_bytes()
    status, _, messages = reu("build", "--plan", tmp_path / "plan.toml")
    assert status == 0, messages
    assert (tmp_path / "mine.ipynb").read_bytes() == source, messages
    assert 'href="mine.executed.ipynb"' in (tmp_path / "index.html").read_text("utf-8")
    warnings = [line for line in messages.splitlines() if line.startswith("warning")]
    for words in ("example.invalid", "gone.png", "javascript", "raw cell"):
        assert sum(words in line for line in warnings) == 1
    assert len(warnings) == 4

    html = (tmp_path / "mine.html").read_text("utf-8")
    assert all(
        part in html for part in ("<sub>2</sub>", "<strong>bold</strong>", "<em>boxed</em>", "<mtable", "&lt;sub&gt;")
    )
    assert html.count("<img") == 5
    assert "<script" not in html
    assert "private" not in html
    assert "vertical-align: middle;\n" not in html
    pages = pypdf.PdfReader(tmp_path / "mine.pdf").pages
    text = " ".join(page.extract_text() for page in pages)
    for part in (
        "drawn in SVG",
        "<b>name</b>",
        '#read("report.typ")',
        "1017.25",
        "A caption",
        "50%",
        "100 %",
        "v / min",
    ):
        assert part in text.replace("\u00a0", " ")
    assert not any(part in text for part in ("dataframe", "[31m", "10 %", "<!--", "begin{"))
    assert text.count("second") == text.count("Continued.") + 1 > 2  # each part of the wide table names its rows
    assert len({image.data for page in pages for image in page.images}) == 2


def test_helpers_pictures_and_listed_inputs_rebuild_a_run(tmp_path):
    ordinary_notebook(tmp_path)
    (run,) = read_plan(tmp_path / "plan.toml", tmp_path)
    seen = [run.fingerprint()]
    for name in ("helper.py", "figures/my map.png", "extra.dat", "unrelated.txt"):
        with (tmp_path / name).open("ab") as file:
            file.write(b" ")
        seen.append(run.fingerprint())
    assert len(set(seen)) == 4
    assert seen[-1] == seen[-2]


def test_what_code_puts_out_cannot_fetch_a_file_and_a_bad_equation_costs_no_report(tmp_path):
    (tmp_path / "secret.png").write_bytes(bitmap("PNG"))
    outputs = [new_output("display_data", {"text/markdown": "![x](secret.png)"})]
    outputs.append(
        new_output("display_data", {"text/html": '<img src="secret.png" onerror="x()"><iframe src="a"></iframe>'})
    )
    equations = r"$\nosuch{x}$ $$f = \begin{cases} 1 & x > 0 \\ 0 \end{cases} \tag{1}$$ 漢"
    notebook = new_notebook(cells=[new_code_cell("1", outputs=outputs), new_markdown_cell(equations)])
    html, resources = HtmlExporter().from_notebook_node(notebook, {"metadata": {"path": str(tmp_path)}})
    assert PdfExporter().from_notebook_node(notebook, resources)[0].startswith(b"%PDF")
    assert "<img" not in html
    assert "onerror" not in html
    assert "<iframe" not in html
    said = " ".join(resources["document"].warnings)
    assert all(words in said for words in ("secret.png", "<iframe>", "equation", "fonts"))


@pytest.mark.parametrize(
    ("source", "wanted", "unwanted"),
    [
        ("$$\ny = a\n+ b\n- c\n$$", "<mo>−</mo>", "<li>"),
        ("$$\ny\n=\nx \\tag{7}\n$$", "(7)", "<h2"),
        ("Results:\n| a | b |\n|---|---|\n| $P(a|b)$ | 27 |", "<td>27</td>", "|---"),
        ("$ \\alpha $ costs $5 or $6 with --force", "</math> costs $5 or $6 with --force", "alpha $"),
        ("# PM$_{2.5}$ and NO<sub>2</sub>", "<h1>PM2.5 and NO₂</h1>", "_{"),
        ({"text/html": "<table><tr><td>10<sup>-3</sup></td><td>1<br>2</td></tr></table>"}, ">10⁻³</td>", ">12<"),
        ({"text/html": "<table><tr><td><LOD</td><td><5</td></tr></table>"}, "&lt;LOD</td><td", "<LOD"),
        ({"text/latex": "\\begin{equation}a=b\\end{equation}"}, "<mi>b</mi>", "<p>\\begin"),
    ],
)
def test_what_jupyter_shows_keeps_its_meaning(source, wanted, unwanted):
    cell = (
        new_markdown_cell(source)
        if isinstance(source, str)
        else new_code_cell("1", outputs=[new_output("display_data", source)])
    )
    html = HtmlExporter().from_notebook_node(new_notebook(cells=[cell]))[0].partition("<body>")[2]
    assert wanted in html, html
    assert unwanted not in html, html


@pytest.mark.usefixtures("in_this_process")
def test_parameters_packages_figures_and_an_early_exit(reu, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools/more.py").write_text("N = 1")
    first = new_code_cell('%load_ext autoreload\ndataset = "a"\nxs = (1, 2)', metadata={"tags": ["parameters"]})
    drawing = "import tools.more, matplotlib.pyplot as plt\nplt.plot(xs)\nplt.show()"
    cells = [first, new_code_cell(drawing), new_code_cell("raise SystemExit(0)"), new_code_cell("1")]
    nbformat.write(new_notebook(cells=cells), tmp_path / "Site A.ipynb")
    plan = tmp_path / "plan.toml"
    plan.write_text('[[run]]\nnotebook = "Site A"\nparameters = { dataset = "winter", xs = [1, 3] }')
    status, _, messages = reu("build", "--plan", plan)
    assert status == 0, messages
    assert "cell 3: the report leaves out the results of all later cells" in messages, messages
    assert "<img" in next(tmp_path.glob("Site-A*.html")).read_text("utf-8")
    (run,) = read_plan(plan, tmp_path)
    before = run.fingerprint()
    (tmp_path / "tools/more.py").write_text("N = 22")
    assert run.fingerprint() != before


@pytest.mark.parametrize("is_old", [False, True])
def test_edits_to_the_copied_printed_values_count(tmp_path, monkeypatch, is_old):
    copy_workbook(tmp_path)
    monkeypatch.chdir(tmp_path / "notebooks")
    run = next(
        run for run in read_plan(Path("../reports/plan.toml"), tmp_path / "reports") if run.name.startswith("02")
    )
    table = published.claims("hackair")
    before, key = run.fingerprint(), "7.1/ID-1/slope"
    table = table.iloc[:, :5] if is_old else table
    table.to_csv(copy := tmp_path / "data/published/claims-hackair.csv")
    assert published.edited_copies("hackair") == []
    table.loc[key, "printed"] = "9.99"
    table.to_csv(copy)
    assert published.printed_table("hackair", "7.1").slope["ID-1"] == 9.99
    assert published.edited_copies("hackair") == [copy]
    assert run.fingerprint() != before
