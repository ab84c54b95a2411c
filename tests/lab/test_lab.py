"""JupyterLab in a real browser, used as a new user would. `make test-lab` runs this; screenshots go to out/lab.

It works on a copy that `reu init` makes, with the Python that runs the tests. CHROMIUM can name the browser.
"""

import contextlib
import io
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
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

    def finish(self):
        """Wait until the kernel has run all that was sent to it, and its outputs have arrived."""
        self.page.evaluate(
            """async () => {
                const kernel = window.jupyterapp.shell.currentWidget.sessionContext.session.kernel;
                await new Promise(resolve => setTimeout(resolve, 300));
                await kernel.requestExecute({code: "", silent: true}).done;
            }"""
        )

    def run_all(self, fails=False):
        self.menu("Run", "Run All Cells")
        self.finish()
        assert bool(self.errors()) == fails, self.errors()

    def step(self, text, to_the_end=False):
        """Press Shift+Enter in the cell that has this text, and perhaps in each one below it."""
        self.show(text)
        self.page.evaluate("window.jupyterapp.shell.currentWidget.content.activeCell.node.focus()")
        last = max(number for number, cell in enumerate(self.cells()) if cell["cell_type"] == "code")
        for cell in self.cells()[self.number(text) : last + 1 if to_the_end else self.number(text) + 1]:
            self.page.keyboard.press("Shift+Enter")
            if cell["cell_type"] == "code":
                self.finish()

    def errors(self):
        outputs = [output for cell in self.cells() for output in cell.get("outputs", [])]
        return ["\n".join(output["traceback"]) for output in outputs if "traceback" in output]

    def results(self, start=""):
        """All outputs but the errors, from the cell with this text on."""
        texts = []
        for cell in self.cells()[self.number(start) :]:
            for output in cell.get("outputs", []):
                data = output.get("data", {})
                picture = "(a picture)" if "image/png" in data else ""
                texts.append(output.get("text") or picture or data.get("text/html") or data.get("text/plain", ""))
        return "\n".join(filter(None, texts))

    def answer(self):
        """The text at the top of the report."""
        return re.match(r"<div.*?</div>", self.results())[0]

    def number(self, text):
        return next(number for number, cell in enumerate(self.cells()) if text in cell["source"])

    def show(self, text):
        """Scroll to the first cell whose source has this text."""
        number = self.number(text)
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
        """Replace a text in the first cell of code that has it."""
        code = [cell["source"] for cell in self.cells() if cell["cell_type"] == "code"]
        self.show(next(source for source in code if old in source))
        self.page.evaluate(
            """([old, replacement]) => {
                const cell = window.jupyterapp.shell.currentWidget.content.activeCell.model.sharedModel;
                cell.setSource(cell.getSource().replace(old, replacement));
            }""",
            [old, new],
        )
        if run:
            self.menu("Run", "Run Selected Cell")
            self.finish()

    def use_two_files(self, sensor="../data/examples/sensor.csv", station="../data/examples/station.csv"):
        dataset = re.search(r'^dataset = "[^"]*"', "\n".join(cell["source"] for cell in self.cells()), re.M)[0]
        self.edit(dataset, f'dataset = "{sensor}"')
        self.edit("reference_file = None", f'reference_file = "{station}"')
        for name in ("reference", "sensors", "pollutant"):
            self.edit(f"\n{name} = None", f'\n{name} = "pm25"')

    def export_is_refused(self, picture=None):
        with self.page.expect_popup() as popup:
            self.menu("File", "Save and Export Notebook As", "PDF")
        expect(popup.value.locator("body")).to_contain_text("The report was not exported")
        if picture:
            popup.value.screenshot(path=PICTURES / f"{picture}.png")
        popup.value.close()

    def export_pdf(self, keep_as=None):
        with self.page.expect_download() as download:
            self.menu("File", "Save and Export Notebook As", "PDF")
        if keep_as:
            download.value.save_as(PICTURES / f"{keep_as}.pdf")
        return text_of(download.value.path())

    def picture(self, name):
        self.page.wait_for_timeout(700)
        self.page.screenshot(path=PICTURES / f"{name}.png")


def text_of(pdf):
    pages = pypdf.PdfReader(io.BytesIO(Path(pdf).read_bytes())).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


@contextlib.contextmanager
def chromium():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "Install Chromium, or set CHROMIUM to its program."
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=BROWSER_FLAGS) as browser,
    ):
        yield browser


@pytest.fixture
def lab(server, book):
    """An export saves the notebook, so each test gets the notebooks back as they were, and a new kernel."""
    originals = {path: path.read_bytes() for path in book.glob("notebooks/*.ipynb")}
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 1100})
        page.set_default_timeout(PATIENCE * 1000)
        yield Lab(page, server)
        page.evaluate("window.jupyterapp.shell.currentWidget.sessionContext?.shutdown()")
    for path, content in originals.items():
        path.write_bytes(content)


@pytest.fixture
def own_files(book):
    """The example files without their label, as a user's own would be. The second sensor reads half as much."""
    for name, example in (("roof", "sensor"), ("official", "station"), ("roof-april", "sensor-field")):
        table = pd.read_csv(book / f"data/examples/{example}.csv", comment="#")
        table.to_csv(book / f"notebooks/{name}.csv", index=False)
        if name == "roof":
            table.assign(pm25=table.pm25 / 2).to_csv(book / "notebooks/garden.csv", index=False)


def assert_one_plain_message(lab, text):
    """Each later cell may say that it was not run. Nothing else is left on the screen."""
    first, *later = lab.errors()
    assert text in " ".join(first.split())  # a long message is wrapped
    assert "Traceback" not in first
    assert [error for error in later if not error.startswith("This cell was not run")] == []
    assert lab.results() == ""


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
    assert "These data are synthetic." in lab.export_pdf("start")
    links = lab.show("reu_lib.apply_calibration(saved")
    lab.picture("start-5-field")
    assert "They are synthetic." in lab.results("field_file = ")
    links.get_by_role("link", name="synthetic-sensor-pm25-corrected-sensor-field.csv").click()
    expect(lab.page.locator(".lm-TabBar-tab.jp-mod-current")).to_contain_text("corrected-sensor-field.csv")
    lab.picture("start-6-csv")
    lab.page.locator(".lm-DockPanel-tabBar").get_by_text("start_here.ipynb").click()
    links = lab.show("reu_lib.write_report")
    lab.picture("start-4-reports")
    links.get_by_role("link", name="sensor-pm25-evaluation.pdf").click()
    expect(lab.page.locator(".lm-TabBar-tab.jp-mod-current")).to_contain_text("sensor-pm25-evaluation.pdf")


@pytest.mark.usefixtures("own_files")
def test_the_start_notebook_on_own_files_with_mistakes(lab, book):
    lab.open("start_here")
    lab.run_all()
    lab.edit('"../data/examples/sensor.csv"', '"rof.csv"')
    lab.edit('"../data/examples/station.csv"', '"official.csv"')
    lab.step("reu_lib.load(")
    assert_one_plain_message(lab, "rof.csv was not found")
    lab.picture("start-7-mistake")
    lab.step("## 2. Look", to_the_end=True)
    assert_one_plain_message(lab, "rof.csv was not found")
    lab.export_is_refused()

    lab.edit('"rof.csv"', '"roof.csv"')
    lab.run_all()
    assert "still names our example" in lab.results()
    assert "synthetic" not in lab.export_pdf()
    assert list(book.glob("out/roof*.csv")) == []
    lab.show("## 6. Correct")
    lab.picture("start-8-no-field-file")
    lab.edit('field_file = "../data/examples/sensor-field.csv"', 'field_file = "roof-april.csv"', run=True)
    assert len(pd.read_csv(book / "out/roof-pm25-corrected-roof-april.csv")) == 7 * 24

    lab.edit('"roof.csv"', '"garden.csv"', run=True)
    assert lab.results() == ""
    lab.step("reu_lib.write_report")
    assert lab.errors()[0].startswith("This cell was not run")
    lab.export_is_refused()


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
    lab.run_all()
    assert "sensor C" in lab.results()
    lab.use_two_files()
    lab.edit("period = None", 'period = "24h"')
    lab.edit("seed = 0", 'colour = "red"\nseed = 0')
    lab.run_all()
    assert "sensor C" not in lab.results()
    answer = lab.show("page = Page(")
    expect(answer.locator(".cm-content")).to_be_hidden()
    expect(answer.get_by_text("The sensor fails.").first).to_be_in_viewport()
    lab.picture("own-2-answer")
    text = lab.export_pdf()
    assert "The sensor fails." in text
    assert "period = 24h" in text
    assert "No cell reads the parameter colour" in text

    lab.edit("u_ref = None", "u_ref = 3", run=True)
    assert lab.results().startswith("<i>The earlier results were removed.")
    assert lab.results("page = Page(") == ""
    lab.step("page.conclude(")
    assert lab.errors()[0].startswith("This cell was not run")
    lab.show("page = Page(")
    lab.picture("own-3-parameter-changed")
    lab.export_is_refused("own-4-refused")


MISTAKES = [
    ("examples/sensor.csv", "examples/senzor.csv", "senzor.csv was not found"),
    ('sensors = "pm25"', 'sensors = "pm52"', "pm52"),
    ('sensors = "pm25"', 'sensor = "pm25"', "The parameter sensors is missing"),
    ('pollutant = "pm25"', "pollutant = pm25", "put text in quotes"),
    ('pollutant = "pm25"', 'pollutant = "pm25  ', "Python cannot read line"),
]


@pytest.mark.parametrize(
    "name", ["07_evaluate_sensors", "08_equivalence_test", "09_calibrate_sensors", "04_polish_pm10"]
)
def test_a_mistake_leaves_one_message_and_no_old_answer(lab, name):
    lab.open(name)
    lab.use_two_files()
    lab.run_all()
    answer = lab.results("page = Page(")
    lab.show("page = Page(")
    lab.picture(f"mistake-{name[:2]}-0-before")
    for number, (old, new, message) in enumerate(MISTAKES, 1):
        lab.edit(old, new)
        lab.step("\nseed = ")
        lab.step("page = Page(", to_the_end=number in (1, len(MISTAKES)))
        assert_one_plain_message(lab, message)
        lab.show("\nseed = ")
        lab.picture(f"mistake-{name[:2]}-{number}")
        lab.run_all(fails=True)
        assert_one_plain_message(lab, message)
        lab.edit(new, old)
        if number >= len(MISTAKES) - 1:  # so that each of the two cells fails just after a good run
            lab.run_all()
            assert lab.results("page = Page(") == answer


def test_a_mistake_in_the_very_first_run_gets_a_plain_message(lab):
    lab.open("03_rivm_calibration")
    lab.edit("pollutant = None", "pollutant = pm25")
    lab.step("from reu_lib.report import", to_the_end=True)
    assert_one_plain_message(lab, "put text in quotes")


def test_a_wrong_answer_to_an_exercise_spoils_nothing_and_a_handout_has_no_solutions(lab):
    lab.open("09_calibrate_sensors")
    lab.run_all()
    whole = lab.results("page = Page(")
    assert "This run was edited" not in whole
    lab.edit("alone = ...", "result = x = locals = len = np = 7\nblocks = my_typo", run=True)
    assert "my_typo" in lab.errors()[0]
    lab.step("# Solution\n")
    assert lab.results("page = Page(") == whole
    lab.show("## Exercises")
    lab.picture("exercise-1-wrong")

    lab.run_all(fails=True)
    assert lab.results("page = Page(") == whole
    assert "Solutions to the exercises" in lab.export_pdf()
    lab.edit("solutions = True", "solutions = False")
    lab.run_all(fails=True)
    handout = lab.export_pdf("handout")
    assert "Which inputs matter?" in handout
    assert "Solution" not in handout


def test_a_changed_constant_is_marked_and_reaches_the_first_page(lab):
    lab.open("03_rivm_calibration")
    lab.edit("resamples = 1000", "resamples = 20")
    lab.picture("study-1-opened")
    lab.run_all()
    assert "This run was edited" not in lab.results()
    expect(lab.show("page = Page(").locator(".cm-content")).to_be_hidden()
    expect(lab.show("U_REF = 1.6").locator(".cm-content")).to_be_visible()

    lab.edit("U_REF = 1.6", "U_REF = 3", run=True)
    assert lab.results().startswith("The result appears here once the last cell has run.")
    assert lab.results("## Exercises") == ""
    lab.picture("study-2-one-cell-run")
    lab.step("U_REF = 3", to_the_end=True)
    assert lab.errors() == []
    stepwise = lab.answer()
    lab.export_is_refused()

    lab.run_all()
    assert lab.answer() == stepwise
    top = lab.show("page = Page(")
    expect(top).to_contain_text("This run was edited")
    expect(top).to_contain_text("13.6 % for I-R urban")  # by hand, 4 √(20.45 − 9 + 0.01 + 0.06)
    lab.picture("study-3-first-page")
    lab.show("U_REF = 3")
    expect(lab.page.get_by_text("not true of this run").first).to_be_visible()
    lab.picture("study-4-notice")
    text = lab.export_pdf()
    assert "This run was edited" in text
    assert "reproduce?" not in text
    assert not re.search(r"\bnan\b", text)


def test_an_exercise_that_reuses_names_leaves_the_primer_as_it_was(lab):
    lab.open("00_method_primer")
    lab.run_all()
    before = lab.results()
    lab.edit("my_bias = ...", "a = b = x = y = reu = slope = offset = noise = days = 7\nmy_bias = ...", run=True)
    lab.step("my_bias = ...", to_the_end=True)
    assert lab.errors() == []
    assert lab.results() == before
    lab.edit("solutions = True", "solutions = False")
    lab.run_all()
    assert before.startswith(lab.answer())
    lab.show("my_bias = ...")
    lab.picture("exercise-2-names")
    assert "Solutions to the exercises" not in lab.export_pdf()
