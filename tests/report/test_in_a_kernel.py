"""A notebook that is run cell by cell, as in JupyterLab: edits, cells run again, solutions, and the export."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from reu_lib import InputError
from reu_lib.publish.exporters import HtmlExporter
from reu_lib.publish.kernel import kernel_for
from reu_lib.publish.plan import Run

PARAMETERS, PAGE, TABLE, SOLUTION, LAST = 1, 2, 3, 5, 6


@pytest.fixture
def notebook():
    return new_notebook(
        cells=[
            new_code_cell("import matplotlib.pyplot as plt\nfrom reu_lib.report import Page"),
            new_code_cell("level = 1\nunit = 'ppb'", metadata={"tags": ["parameters"]}),
            new_code_cell("page = Page(locals(), picture=True)"),
            new_code_cell("page.table([{'Level': level}], 'levels', unit)\npage.figure(plt.gca(), 'Empty.', 'empty')"),
            new_markdown_cell("See [Figure 7](#empty), [Table 7](#levels) and [Figure 7](#first-page)."),
            new_code_cell("# Solution\nprint(6 * 7, '<b>')", metadata={"tags": ["solution"]}),
            new_code_cell("page.conclude(f'It is {level}.', picture=(plt.gca(), 'On top.'))"),
        ]
    )


@pytest.fixture
def run(notebook, tmp_path):
    """Run the cells with these numbers, or all, in one kernel."""
    with kernel_for(Run("r", tmp_path / "r.ipynb", {}, tmp_path)) as kernel:
        client = NotebookClient(notebook, km=kernel, allow_errors=True)
        client.reset_execution_trackers()
        with client.setup_kernel():

            def run_cells(*numbers):
                for number in numbers or range(len(notebook.cells)):
                    client.clear_display_id_mapping(number)
                    client.execute_cell(notebook.cells[number], number)

            yield run_cells


def export(notebook):
    return HtmlExporter().from_notebook_node(nbformat.from_dict(notebook))[0]


def test_only_a_whole_run_is_exported(notebook, run):
    with pytest.raises(InputError, match="have not been run"):
        export(notebook)
    run()
    assert "It is 1." in export(notebook)
    notebook.cells[PARAMETERS].source = "level = 2\nunit = 'ppb'"
    with pytest.raises(InputError, match="changed after it was run"):
        export(notebook)
    for cells in ([PARAMETERS], [PAGE, LAST]):
        run(*cells)
        with pytest.raises(InputError, match="not run once each"):
            export(notebook)
    run(*range(PARAMETERS, LAST + 1))
    notebook.cells.append(new_code_cell("level = 3  # page.conclude() is above"))
    assert "It is 2." in export(notebook)
    run(LAST + 1, LAST)
    notebook.cells.pop()
    with pytest.raises(InputError, match="not run once each"):
        export(notebook)


def test_what_a_page_shows_in_jupyter_and_in_the_export(notebook, run):
    run()
    html = export(notebook)
    assert "See Figure\xa02, Table\xa01 and Figure\xa01." in re.sub(r"</?a\b[^>]*>", "", html)
    assert "execute_result" not in [output.output_type for output in notebook.cells[TABLE].outputs]
    (folded,) = notebook.cells[SOLUTION].outputs
    assert folded.data["text/html"].startswith("<details><summary>")
    assert "42 &lt;b&gt;" in html
    assert "No cell reads" not in html

    notebook.cells[PARAMETERS].source += "\nperiod = '24h'\nCodes = (1,)"
    notebook.cells[0].source += "\nif False: period"  # stands for an earlier look at it, which is no use of it
    run()
    assert "No cell reads the parameter Codes" in export(notebook)
    assert "No cell reads the parameter period" in export(notebook)
    assert "level = 1; unit = ppb<" in export(notebook)
    notebook.cells[PARAMETERS].source = "level = 1\nunit = 'ppb'"
    run()
    assert "parameter period" not in export(notebook)


def test_a_typing_mistake_gets_a_plain_message_and_leaves_no_answer(notebook, run):
    def errors():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return ["\n".join(output.traceback) for output in outputs if output.output_type == "error"]

    notebook.cells[PARAMETERS].source += "\nsite = 'roof'"
    notebook.cells[PAGE].source += "\nwhere = site"
    right = notebook.cells[PARAMETERS].source
    for old, new, message in (
        ("'ppb'", "'ppb", "InputError: Python cannot read line 2 of this cell: unit = 'ppb\n"),
        ("'ppb'", "ppb", "InputError: The name ppb is not known."),
        ("site", "sight", "InputError: The parameter site is missing."),
    ):
        notebook.cells[PARAMETERS].source = right
        run(0, PARAMETERS, PAGE, LAST)
        assert errors() == []
        assert "It is 1." in str(notebook.cells[PAGE].outputs)
        notebook.cells[PARAMETERS].source = right.replace(old, new)
        run(PARAMETERS)
        assert "It is 1." not in str(notebook.cells[PAGE].outputs)
        run(PAGE, LAST)
        first, *later = errors()
        assert first.startswith(message)
        assert {error.partition(",")[0] for error in later} == {"This cell was not run"}


def test_a_cell_that_sets_the_parameters_again_within_a_run_takes_nothing_away(notebook, run):
    notebook.cells.insert(LAST, new_code_cell("level, unit = 5, 'ppm'"))
    run()
    html = export(notebook)
    assert "It is 5." in html
    assert "Empty." in html


def test_a_parameter_that_is_replaced_before_it_is_read_gets_a_warning(notebook, run):
    notebook.cells[PARAMETERS].source += "\ndata = 'mine.csv'\nlimit = 25\nname = 'A'"
    notebook.cells[PAGE].source += "\ndata = [name for name in 'xy']\nlimit = limit or 50\nprint(data)"
    notebook.cells[TABLE].source += "\nif level > 1:\n    name = 'B'\nprint(name)"
    run()
    html = export(notebook)
    assert html.count("No cell reads") == 1
    assert "No cell reads the parameter data" in html
    assert "level = 1; unit = ppb; limit = 25; name = A<" in html
