"""The names, arguments, flags and options that users have written down. More may come, and none may go."""

import contextlib
import inspect
import re
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

import pytest

import reu_lib
from reu_lib.inputs.registry import DataAbsent, resolve
from reu_lib.publish.plan import defaults, find_notebook, read_plan

NAMES = (Path(__file__).parent / "released" / "names.txt").read_text().split()
COMMANDS = "evaluate equivalence calibrate apply build data init"
PAGE_METHODS = "title leave_out for_paper use say items table figure account claims conclude"
NOTEBOOKS = """00_method_primer 01_nilu_simulations 02_hackair_case 03_rivm_calibration 04_polish_pm10 05_target_diagram
    06_method_review 07_evaluate_sensors 08_equivalence_test 09_calibrate_sensors"""
DATASETS = """hackair-stand-in rivm-stand-in polish-stand-in sensors-stand-in hollandse-luchten hollandse-luchten-pair
    quant satvam-no2 satvam-o3 purpleair gios-nowy-sacz gios-gorzow gios"""
READING_OPTIONS = """name reference_file period timezone reference_timezone stamp reference_stamp where reference_where
    sensor_unit reference_unit time date_order decimal missing sheet site campaign temperature humidity covariates
    start end exclude completeness weather_file shift reference_shift weather_stamp"""
PLAN = """
format = 1
timeout = 100

[[run]]
name = "by-file"
notebook = "07_evaluate_sensors"
dataset = { reference = "ref", sensors = "a" }
parameters = { seed = 1 }
each = { file = "h*.csv" }
summary_only = true
inputs = ["days.csv"]
timeout = 50

[[run]]
name = "by-site"
notebook = "08_equivalence_test"
dataset = { files = "days.csv", reference = "ref", sensors = "a" }
each = { site = "place" }

[[run]]
name = "by-column"
notebook = "07_evaluate_sensors"
dataset = { files = "days.csv", reference = "ref" }
each = { column = ["a", "b"] }
"""


def test_every_name_is_there():
    for name in NAMES:
        module, attribute = name.split(":")
        assert hasattr(resolve_name(module), attribute), name


def arguments_of(function):
    """The arguments that can be given by position, all of them, and those that must be given."""
    arguments = inspect.signature(function).parameters.values()
    variable = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return {
        "in order": [one.name for one in arguments if one.kind <= one.POSITIONAL_OR_KEYWORD],
        "all": [variable.get(one.kind, one.name) for one in arguments],
        "required": [one.name for one in arguments if one.default is one.empty and one.kind not in variable],
    }


def test_every_call_that_worked_still_fits_the_signature(released):
    for name in [*NAMES, *(f"reu_lib.report:Page.{method}" for method in PAGE_METHODS.split())]:
        function = resolve_name(name)
        if not callable(function) or function in (reu_lib.InputError, reu_lib.ReuWarning):
            continue
        today = arguments_of(function)
        then = released.value("signatures", name, today, grows=True)
        assert today["in order"][: len(then["in order"])] == then["in order"], name
        assert set(today["all"]) >= set(then["all"]), name
        assert set(today["required"]) <= set(then["required"]), name


@pytest.mark.parametrize("command", ["reu", *(f"reu {name}" for name in COMMANDS.split())])
def test_every_flag_is_there_with_its_choices(command, reu, released, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    status, text, _ = reu(*command.split()[1:], "--help")
    assert status == 0
    flags = set()
    for line in re.findall(r"^  (-\S.*?)(?:  |$)", text, re.M):  # such as "--stamp {begin,end}"
        names = re.findall(r"(?:^| )(-[\w-]+)", line)
        choices = ",".join(re.findall(r"\{(.*?)\}", line)).split(",")
        flags.update(names)
        flags.update(f"{name} {choice}" for name in names for choice in choices if choice)
    assert released.lost("flags", command, flags) == []


def test_nbconvert_finds_both_exporters():
    exporters = entry_points(group="nbconvert.exporters")
    assert exporters["reu_html"].load() is resolve_name("reu_lib.publish.exporters:HtmlExporter")
    assert exporters["reu_pdf"].load() is resolve_name("reu_lib.publish.exporters:PdfExporter")


def test_every_reading_option_is_taken(measurements):
    dataset = {"files": "days.csv", "reference": "ref", "sensors": "a", "pollutant": "pm10"}
    assert len(reu_lib.load(dataset | dict.fromkeys(READING_OPTIONS.split())).frame) == 200


@pytest.mark.parametrize("name", DATASETS.split())
def test_every_dataset_is_known(name, measurements):
    with contextlib.suppress(DataAbsent):  # which is raised only for a known name
        assert resolve(name).source.files == ()


def test_every_key_of_a_plan_is_taken(measurements):
    (measurements / "plan.toml").write_text(PLAN)
    runs = read_plan(measurements / "plan.toml", measurements)
    members = [member.name for run in runs for member in run.members()]
    assert members == ["by-file-hours", "by-site-north", "by-site-south", "by-column-a", "by-column-b"]
    assert [run.timeout for run in runs] == [50, 100, 100]
    assert runs[0].parameters["seed"] == 1
    assert runs[0].inputs == ("days.csv",)
    assert runs[0].summary_only


@pytest.mark.parametrize("name", NOTEBOOKS.split())
def test_every_parameter_of_a_notebook_is_there(name, released, tmp_path):
    assert released.lost("notebook-parameters", name, defaults(find_notebook(name, tmp_path))) == []
