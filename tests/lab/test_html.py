"""The HTML pages in a real browser without scripts, and the export from a Jupyter server. `make test-lab` runs this.

REPORTS can name a folder of built reports, such as `reports`, whose pages are then measured too.
"""

import csv
import io
import os
import secrets
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import ProxyHandler, build_opener, url2pathname

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from playwright.sync_api import expect
from test_lab import PICTURES, answers, chromium, wait_for

from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.publish.exporters import HtmlExporter

WORD = "Unbreakable" * 12
SUM = " + ".join(f"x_{{{number}}}^2" for number in range(40))
WIDE = f"""# {WORD}

## {WORD}

See [the table below](#wide). {WORD} `{WORD}` ${SUM}$, ${"W" * 10}$ and $a$.

$${SUM}$$

- A list
  > with a quotation of ${SUM}$

| {WORD} | b |
|---|---|
| 1 | 2 |

```
{WORD}
```
"""
CODE = f"""from reu_lib.report import Page
page = Page(locals())
print("{WORD}")
page.expect(False, "{WORD}")
page.table([{{"{WORD}": "5 µg/m³ #1, 100 %"}}], "wide", "{WORD}")
page.conclude("{WORD}")
"""
PLAN = f"""
[[run]]
notebook = "wide"

[[run]]
name = "net"
notebook = "07_evaluate_sensors"
each.file = "in/*.csv"
dataset = {{ reference_file = "station.csv", reference = "pm25", sensors = "pm25", pollutant = "pm25" }}

[[run]]
name = "{WORD[:100]}"
notebook = "wide"
"""
# An equation that scrolls must begin within its box, because nobody can scroll to the left of that.
CUT_OFF = """[...document.querySelectorAll("math[display=block], span.long")]
    .filter(box => box.querySelector("mrow")?.getBoundingClientRect().left < box.getBoundingClientRect().left - 1)
    .map(box => box.textContent)"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A build of a notebook in which everything is too wide, and of a network whose member has an odd name."""
    folder = tmp_path_factory.mktemp("odd #1 %20 é")
    (folder / "in").mkdir()
    shutil.copy(WORKBOOK / "data/examples/sensor.csv", folder / "in" / "roof #2 %41 & ü.csv")
    shutil.copy(WORKBOOK / "data/examples/station.csv", folder)
    nbformat.write(new_notebook(cells=[new_markdown_cell(WIDE), new_code_cell(CODE)]), folder / "wide.ipynb")
    (folder / "plan.toml").write_text(PLAN)
    subprocess.run([sys.executable, "-m", "reu_lib", "build", "--plan", folder / "plan.toml", "-j", "1"], check=True)
    return folder


@pytest.fixture(scope="module")
def pages(built):
    others = Path(os.environ["REPORTS"]).resolve().glob("*.html") if "REPORTS" in os.environ else []
    found = sorted(built.glob("*.html"))
    assert len(found) == 5
    return [*found, *sorted(others)]


@pytest.fixture
def page():
    with chromium() as browser:
        yield browser.new_page(viewport={"width": 390, "height": 844}, java_script_enabled=False, offline=True)


@pytest.mark.parametrize("width", [390, 1200])
def test_nothing_overflows_or_is_fetched(page, pages, width):
    page.set_viewport_size({"width": width, "height": 844})
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    for path in pages:
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path.name
        assert page.evaluate(CUT_OFF) == [], path.name
        page.screenshot(path=PICTURES / f"html-{path.stem[:40]}-{width}.png")
    assert len([address for address in asked if not address.startswith("data:")]) == len(pages)


def test_every_link_leads_somewhere(page, pages):
    for path in pages:
        page.goto(path.as_uri())
        links = [urlsplit(link) for link in page.evaluate("[...document.links].map(link => link.href)")]
        names = page.evaluate("[...document.querySelectorAll('[id]')].map(element => element.id)")
        assert links, path.name
        for link in (link for link in links if link.scheme == "file"):
            assert Path(url2pathname(link.path)).is_file(), link
            assert not link.fragment or names.count(unquote(link.fragment)) == 1, link


def test_a_reader_gets_from_the_index_to_a_members_figure_and_back(page, built):
    page.goto((built / "index.html").as_uri())
    page.get_by_role("link", name="Network summary: net").click()
    page.get_by_role("link", name="roof #2 %41 & ü").click()
    page.get_by_role("link", name="Figure 2").first.click()
    expect(page.get_by_text("Figure 2.", exact=True)).to_be_in_viewport()
    page.get_by_role("link", name="Network summary").click()
    page.go_back()
    page.get_by_role("link", name="All reports").click()
    assert page.title() == "REU workbook"


def test_an_export_carries_its_tables(page, built, tmp_path):
    notebook = nbformat.read(built / "wide.executed.ipynb", 4)
    (tmp_path / "alone.html").write_text(HtmlExporter().from_notebook_node(notebook)[0], "utf-8")
    page.goto((tmp_path / "alone.html").as_uri())
    with page.expect_download() as download:
        page.locator("#table-1").get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename == "wide.csv"
    content = Path(download.value.path()).read_bytes()
    assert content == (built / "wide_tables/wide.csv").read_bytes()
    assert list(csv.reader(io.StringIO(content.decode("utf-8-sig")))) == [[WORD], ["5 µg/m³ #1, 100 %"]]


SETTINGS = """
from jupyter_server.auth import Authorizer

class Gate(Authorizer):
    def is_authorized(self, handler, user, action, resource):
        return handler.get_argument("deny", "no") == "no"

c.ServerApp.authorizer_class = Gate
"""


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    """Ask a server for a notebook's export, and get the status and the content. It denies a request if told to."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    home, token = tmp_path_factory.mktemp("server"), secrets.token_hex()
    (home / "settings.py").write_text(SETTINGS)
    environment = {f"JUPYTER_{kind}_DIR": str(home / kind) for kind in ("CONFIG", "DATA", "RUNTIME")}
    command = [sys.executable, "-m", "jupyter_server", "--allow-root", "--ip=127.0.0.1", f"--port={port}"]
    command += ["--ServerApp.port_retries=0", f"--config={home / 'settings.py'}"]

    def get(format, cells, deny="no"):
        if cells:
            nbformat.write(new_notebook(cells=cells), home / "n.ipynb")
        name = "n" if cells else "missing"
        address = f"http://127.0.0.1:{port}/nbconvert/{format}/{name}.ipynb?token={token}&deny={deny}"
        try:
            with build_opener(ProxyHandler({})).open(address) as answer:
                return answer.status, answer.read()
        except HTTPError as error:
            return error.code, error.read()

    with subprocess.Popen(command, cwd=home, env=os.environ | environment | {"JUPYTER_TOKEN": token}) as process:
        try:
            wait_for(lambda: answers(port) or process.poll() is not None)
            yield get
        finally:
            process.terminate()


@pytest.mark.parametrize(
    ("format", "cell", "is_ours"),
    [
        ("pdf", new_markdown_cell("I do not use reu_lib here.\n\nimport reu_lib"), False),
        ("pdf", new_code_cell("# import reu_lib\nimport reu_library\nprint('reu_lib')"), False),
        ("pdf", new_code_cell("%matplotlib inline\nimport numpy as np, reu_lib"), True),
        ("pdf", new_code_cell("from reu_lib import evaluate"), True),
        ("html", new_markdown_cell("from reu_lib.report import Page"), False),
        ("html", new_code_cell("from reu_lib import write_report"), False),
        ("html", new_code_cell("from reu_lib.report import Page"), True),
        ("html", new_code_cell("from reu_lib import plots, report"), True),
    ],
)
def test_only_a_notebook_that_imports_the_library_gets_our_export(export, format, cell, is_ours):
    """Jupyter's own PDF needs LaTeX. Without that, it fails with a message that names it."""
    status, content = export(format, [cell])
    assert status == 200 or b"latex" in content.lower() or b"pandoc" in content.lower()
    assert ({"pdf": b"Typst", "html": b"Report Math"}[format] in content) == is_ours


def test_a_denied_user_does_not_learn_which_notebooks_exist(export):
    assert export("pdf", [new_code_cell("import reu_lib")], deny="yes")[0] == 403
    assert export("pdf", [], deny="yes")[0] == 403
    assert export("pdf", [])[0] == 404
