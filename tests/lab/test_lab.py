"""JupyterLab in a real browser, used as a new user would. `make test-lab` runs this; screenshots go to out/lab.

It works on a copy that `reu init` makes, with the Python that runs the tests. CHROMIUM can name the browser.
"""

import io
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pypdf
import pytest
from playwright.sync_api import expect, sync_playwright

PICTURES = Path(__file__).parents[2] / "out" / "lab"
PATIENCE = 180  # seconds
BROWSER_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    subprocess.run([sys.executable, "-m", "reu_lib", "init", folder], check=True, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def server(book, tmp_path_factory):
    """The address of a notebook, on a server that uses none of the user's settings and asks the internet nothing."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    home, token = tmp_path_factory.mktemp("jupyter"), secrets.token_hex()
    environment = {f"JUPYTER_{kind}_DIR": str(home / kind) for kind in ("CONFIG", "DATA", "RUNTIME")}
    no_news = home / "CONFIG/lab/user-settings/@jupyterlab/apputils-extension/notification.jupyterlab-settings"
    no_news.parent.mkdir(parents=True)
    no_news.write_text('{"fetchNews": "false"}')
    environment |= {"JUPYTER_TOKEN": token, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly", "--ServerApp.port_retries=0"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate", "--expose-app-in-browser"]
    with subprocess.Popen(command, cwd=book, env=os.environ | environment) as process:
        try:
            wait_for(lambda: answers(port) or process.poll() is not None)
            yield lambda name: f"http://127.0.0.1:{port}/lab/tree/notebooks/{name}.ipynb?reset&token={token}"
        finally:
            process.terminate()


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "This did not happen in time."
        time.sleep(0.2)


class Lab:
    def __init__(self, page, address):
        self.page, self.address = page, address

    def open(self, name):
        self.page.goto(self.address(name))
        expect(self.page.locator("#jp-main-statusbar")).to_contain_text("Idle")

    def cells(self):
        """From JupyterLab's model, because it draws only the cells that are in view."""
        return self.page.evaluate("window.jupyterapp.shell.currentWidget.model.toJSON().cells")

    def menu(self, *labels):
        self.page.get_by_role("menuitem", name=labels[0], exact=True).click()
        for label in labels[1:]:
            self.page.locator(".lm-Menu-itemLabel").get_by_text(label, exact=True).click()

    def run_all(self):
        def counts():
            return [cell["execution_count"] or 0 for cell in self.cells() if cell["cell_type"] == "code"]

        before = max(counts())
        self.menu("Run", "Run All Cells")
        wait_for(lambda: min(counts()) > before or self.errors())
        assert self.errors() == []

    def errors(self):
        return [output for cell in self.cells() for output in cell.get("outputs", []) if "traceback" in output]

    def show(self, text):
        """Scroll to the first cell whose source has this text."""
        number = next(number for number, cell in enumerate(self.cells()) if text in cell["source"])
        self.page.evaluate(
            """async number => {
                const notebook = window.jupyterapp.shell.currentWidget.content;
                notebook.activeCellIndex = number;
                await notebook.scrollToItem(number, 'start');
            }""",
            number,
        )
        return self.page.locator(f'.jp-Cell[data-windowed-list-index="{number}"]')

    def edit(self, old, new, run=False):
        self.show(old)
        self.page.evaluate(
            """([old, replacement]) => {
                const cell = window.jupyterapp.shell.currentWidget.content.activeCell.model.sharedModel;
                cell.setSource(cell.getSource().replace(old, replacement));
            }""",
            [old, new],
        )
        if run:
            self.menu("Run", "Run Selected Cell")

    def export_pdf(self):
        with self.page.expect_download() as download:
            self.menu("File", "Save and Export Notebook As", "PDF")
        return text_of(download.value.path())

    def picture(self, name):
        self.page.wait_for_timeout(700)
        self.page.screenshot(path=PICTURES / f"{name}.png")


def text_of(pdf):
    pages = pypdf.PdfReader(io.BytesIO(Path(pdf).read_bytes())).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


@pytest.fixture
def lab(server):
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "Install Chromium, or set CHROMIUM to its program."
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=BROWSER_FLAGS) as browser,
    ):
        page = browser.new_page(viewport={"width": 1400, "height": 1100})
        page.set_default_timeout(PATIENCE * 1000)
        yield Lab(page, server)


def test_the_start_notebook_leads_to_a_pdf(lab, book):
    lab.open("start_here")
    lab.picture("start-1-opened")
    lab.run_all()
    lab.show("## 2. Look")
    expect(lab.page.get_by_text("These data are synthetic.")).to_be_visible()
    expect(lab.page.get_by_alt_text("The instruments over time")).to_be_visible()
    lab.picture("start-2-data")
    lab.show("## 4. Calibrate")
    lab.picture("start-3-calibration")
    assert "On a synthetic stand-in: The sensor fails." in text_of(book / "out/sensor-pm25-evaluation.pdf")
    assert "After calibration, the sensor passes." in text_of(book / "out/sensor-pm25-calibration.pdf")
    assert "Start here" in lab.export_pdf()
    links = lab.show("reu_lib.write_report")
    lab.picture("start-4-reports")
    links.get_by_role("link", name="sensor-pm25-evaluation.pdf").click()
    expect(lab.page.locator(".lm-TabBar-tab.jp-mod-current")).to_contain_text("sensor-pm25-evaluation.pdf")


def test_a_slider_redraws_its_picture(lab):
    lab.open("00_method_primer")
    lab.run_all()
    cell = lab.show("primer.explore")
    picture = cell.locator("img").first
    before = picture.get_attribute("src")
    lab.picture("slider-1-before")
    cell.locator(".noUi-base").first.click(position={"x": 5, "y": 2})
    expect(picture).not_to_have_attribute("src", before)
    lab.picture("slider-2-after")


def test_a_solution_stays_hidden_until_it_is_opened(lab):
    lab.open("09_calibrate_sensors")
    lab.run_all()
    explanation = lab.show("Show the explanation")
    expect(explanation.locator("summary")).to_be_visible()
    expect(explanation.locator("details p").first).to_be_hidden()
    solution = lab.show("# Solution\n")
    expect(solution.locator("summary")).to_be_visible()
    expect(solution.locator(".cm-content")).to_be_hidden()
    expect(solution.locator(".jp-OutputArea pre")).to_be_hidden()
    lab.show("## Exercises")
    lab.picture("solution-1-hidden")
    solution.locator("summary").click()
    expect(solution.locator(".jp-OutputArea pre")).to_be_visible()
    solution.locator(".jp-InputPlaceholder .jp-Placeholder-content").click()
    expect(solution.locator(".cm-content")).to_be_visible()
    explanation.locator("summary").click()
    expect(explanation.locator("details p").first).to_be_visible()
    lab.picture("solution-2-opened")


def test_a_report_on_two_files_is_exported_and_a_mixed_one_is_refused(lab):
    lab.open("07_evaluate_sensors")
    lab.picture("own-1-opened")
    lab.edit('"sensors-stand-in"', '"../data/examples/sensor.csv"')
    lab.edit("reference_file = None", 'reference_file = "../data/examples/station.csv"')
    for name in ("reference", "sensors", "pollutant"):
        lab.edit(f"\n{name} = None", f'\n{name} = "pm25"')
    lab.edit("seed = 0", 'period = "24h"\nseed = 0')
    lab.run_all()
    lab.show("page = Page(")
    lab.picture("own-2-answer")
    text = lab.export_pdf()
    assert "The sensor fails." in text
    assert "No cell reads the parameter period" in text
    assert "period = 24h" not in text
    lab.edit("u_ref = None", "u_ref = 3", run=True)
    with lab.page.expect_popup() as popup:
        lab.menu("File", "Save and Export Notebook As", "PDF")
    expect(popup.value.locator("body")).to_contain_text("The report was not exported")
    popup.value.screenshot(path=PICTURES / "own-3-refused.png")
