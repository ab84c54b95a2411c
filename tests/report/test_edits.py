"""A reader may change whatever is in view. This is a sample; `make test-edits` changes everything in turn."""

import builtins
import keyword

import edits
import nbformat
import pytest

from reu_lib.report import history

STUDIES = pytest.mark.parametrize("path", edits.STUDIES, ids=lambda path: path.stem)
BY_HAND = [(path, edit) for path in edits.STUDIES for edit in edits.table_of(path).get("edit", []) if "shows" in edit]


def cells_of(path):
    return nbformat.read(path, 4).cells


@pytest.mark.parametrize(("path", "edit"), BY_HAND, ids=[f"{path.name[:2]} {edit['new']}" for path, edit in BY_HAND])
def test_an_edit_takes_effect_and_is_marked(path, edit):
    outcome = edits.run(path, [(edit["old"], edit["new"])], **edits.table_of(path).get("quick", {}))
    assert outcome.error is None
    assert edits.faults(path, outcome, marked=edit.get("marked", True)) == []
    assert [text for text in edit["shows"] if text not in outcome.text()] == []
    assert [text for text in edit.get("first_page", []) if text not in " ".join(outcome.first_page)] == []
    assert [text for text in edit.get("never", []) if text in outcome.text()] == []


@STUDIES
def test_the_defaults_give_no_notice_and_an_exercise_may_use_any_name(path):
    quick = edits.table_of(path).get("quick", {})  # the sweep also runs the full numbers of resamples and replicates
    plain = edits.run(path, **quick)
    assert plain.error is None
    assert plain.notices == []
    assert edits.faults(path, plain, marked=False) == []

    names = [name for name in (*plain.names, *vars(builtins)) if name[0] != "_" and not keyword.iskeyword(name)]
    names = [name for name in names if name not in ("In", "Out", "get_ipython")]
    exercises = {number: cell for number, cell in enumerate(cells_of(path)) if "exercise" in edits.tags(cell)}
    answers = [(cell.source, f"{cell.source}\n{' = '.join(names)} = 7", number) for number, cell in exercises.items()]
    spoilt = edits.run(path, answers, **quick)
    assert spoilt.error is None
    assert spoilt.text() == plain.text()


@STUDIES
def test_every_visible_cell_is_checked_and_no_cell_asserts(path):
    code = [cell for cell in cells_of(path) if cell.cell_type == "code"]
    everything = "\n".join(cell.source for cell in code)
    assert "assert " not in everything
    for cell in code:
        if "method" in edits.tags(cell) and "solution" not in edits.tags(cell):
            assert history.fingerprint(cell.source) in everything, cell.source


@STUDIES
def test_the_sweep_changes_every_parameter(path):
    (cell,) = [cell for cell in cells_of(path) if "parameters" in edits.tags(cell)]
    names = {line.partition(" = ")[0] for line in cell.source.splitlines() if line and not line.startswith("#")}
    table = edits.table_of(path)
    assert names == {*table["parameters"], *table.get("for_files", [])}
