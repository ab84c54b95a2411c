"""A report can be checked: from its inputs, from its pairs alone, and after any one change."""

import copy
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pypdf
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from pytest import approx

import reu_lib
from reu_lib.common.bundled_files import sha256
from reu_lib.jobs import verify as verifying
from reu_lib.publish import build

pytestmark = pytest.mark.usefixtures("in_a_folder")
PAIR = "--reference ref --sensor a --pollutant pm25"
PM10 = "--reference ref --candidate a --pollutant pm10"
SHORT_NOTEBOOK = """
import reu_lib
from reu_lib.report import Page
page = Page(locals())
result = reu_lib.evaluate(reu_lib.load("s.csv", reference="ref", sensors="a", pollutant="pm25"))
page.conclude(result.finding(), result=result)
"""


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    """Sixty synthetic days in work/, across the change to summer time, with gaps and one wild value."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-02-15", periods=1440, freq="h", tz="Europe/Oslo", name="time")
    x = rng.uniform(8, 60, 60).repeat(24) * rng.lognormal(0, 0.2, 1440)
    humidity = rng.uniform(30, 98, 1440)
    table = pd.DataFrame({"ref": x, "ref2": x + rng.normal(0, 1, 1440), "humidity": humidity, "stuck": 7.0}, times)
    table["a"] = x * (1 + 0.02 * humidity / (100 - humidity)) + rng.normal(0, 2, 1440)
    table["=b"] = 2 + 1.3 * x + rng.normal(0, 3, 1440)
    table.iloc[100:140, -1] = table.iloc[500:510, 0] = np.nan
    table.iloc[700, -2] = 900
    table.to_csv("t.csv")
    table.tz_localize(None).to_csv("local.csv")
    table[["ref", "a"]].reset_index(drop=True).to_csv("untimed.csv", index=False)
    table.humidity.to_csv("weather.csv")
    sites = [table.assign(place="01"), table.assign(place="-north", a=1.2 * table.a)[200:]]
    pd.concat(sites).to_csv("long.csv")
    pd.concat(sites)[["a", "place"]].dropna().query("a > 15").to_csv("long-sensors.csv")
    pd.concat([sites[0], sites[1].assign(ref=sites[1].ref + 20)]).to_csv("apart.csv")
    fine = {"ref_pm25": table.ref / 2, "a_pm25": table.a / 2}
    table.rename(columns={"ref": "ref_pm10", "a": "a_pm10"}).assign(**fine).to_csv("coarse.csv")
    Path("rules.toml").write_text('[directives."2008/50/EC".limits.pm25.24h]\nobjectives.indicative = 30')
    return table


@pytest.fixture
def written(reu, short_reports):
    def write(command):
        status, _, err = reu(*command.split(), "--report", "out")
        assert status == 0, err
        return next(Path("out").glob("*.json"))

    return write


def alone(report):
    """Copy a report away from its inputs and our records, and go there."""
    away = Path.cwd().parent / "reviewer"
    shutil.copytree(report.parent, away, ignore=shutil.ignore_patterns(".*"))
    os.chdir(away)
    return Path(report.name)


@pytest.mark.parametrize(
    ("command", "beyond"),
    [
        (f"evaluate t.csv {PAIR} --sensor =b --sensor stuck --criteria cen --criteria epa --at 10 --u-ref 3%", ""),
        (f"evaluate local.csv {PAIR} --timezone Europe/Oslo --from 2024-03-01 --exclude 2024-03-10", ""),
        (f"evaluate t.csv {PAIR} --weather-file weather.csv --criteria cen --rules rules.toml --completeness 50", ""),
        (f"evaluate t.csv {PAIR} --sensor =b --u-sensors measured --residuals gam --seed 3", ""),
        ("evaluate t.csv --reference ref --sensor a --pollutant o3", ""),
        ("evaluate t.csv --reference ref --sensor a --pollutant no2 --period 24h", "a, under 2008/50/EC (1h)"),
        (f"evaluate t.csv {PAIR} --period 8h --criteria epa", "a, under 2008/50/EC (24h)"),
        (f"evaluate t.csv {PAIR} --period 24h --criteria cen", "humidity_factor"),
        ("evaluate coarse.csv --reference ref_pm10 --sensor a_pm10 --pollutant pm10 --criteria cen", "coarse_slope"),
        (f"evaluate untimed.csv {PAIR} --period 24h --criteria epa", ""),
        (f"evaluate long.csv {PAIR} --site place --criteria cen", ""),
        (f"evaluate apart.csv {PAIR} --site place --criteria cen", ""),
        (f"equivalence t.csv {PM10} --reference ref2 --candidate =b --procedure en16450 --remove-outliers", ""),
        (f"equivalence apart.csv {PM10} --site place --procedure rivm --calibration slope", ""),
        (f"equivalence apart.csv {PM10} --site place --ongoing --network-size 9", ""),
        (f"equivalence untimed.csv {PM10}", ""),
        (f"calibrate t.csv {PAIR} --sensor =b --sensor stuck --exclude 2024-03-15 --test-from 2024-04-01", ""),
        (f"calibrate long.csv {PAIR} --site place --model humidity --weather-file weather.csv", ""),
        (f"calibrate t.csv {PAIR} --sensor-unit raw --covariate =b --model multilinear --period 24h", ""),
    ],
)
def test_a_report_agrees_with_its_inputs_and_with_its_pairs_alone(written, command, beyond):
    report = written(command)
    check = reu_lib.verify(report)
    assert (check.differences, check.used, check.not_checked) == ([], "inputs", [])
    check = reu_lib.verify(alone(report))
    assert (check.differences, check.used) == ([], "pairs")
    assert "not found" in check.not_checked[0]
    assert "how the pairs were made" in check.not_checked[1]
    assert [beyond in text for text in check.not_checked[2:]] == ([True] if beyond else [])


@pytest.mark.usefixtures("short_reports")
def test_results_from_python_agree_too(in_a_folder):
    table, columns = in_a_folder, {"reference": "ref", "sensors": "a", "pollutant": "pm25"}
    reu_lib.calibrate(table, **columns, model="line").save("c.json")
    edited, pooled = reu_lib.load("t.csv", **columns), {"reference_file": "t.csv", "site": "place"}
    edited.frame.loc[:, "a"] *= 0.9
    minutes = table[:100].resample("10min").interpolate()
    results = [
        ("pairs", reu_lib.evaluate(table, **columns, at=np.array([10.0, 20.0]), start=pd.Timestamp("2024-03-01"))),
        ("pairs", reu_lib.evaluate(minutes, **columns)),
        ("pairs", reu_lib.evaluate(edited)),
        ("pairs", reu_lib.evaluate(reu_lib.evaluate(reu_lib.load("t.csv", **columns), end="2024-04-01").data)),
        ("pairs", reu_lib.evaluate(reu_lib.calibrate(table, **columns, model="line").held_out_data())),
        ("inputs", reu_lib.evaluate(reu_lib.load(Path("t.csv"), **columns), calibration=Path("c.json"), period="24h")),
        ("inputs", reu_lib.evaluate(reu_lib.load("t.csv", **columns, exclude="2024-03-02"), exclude="2024-03-05")),
        ("inputs", reu_lib.evaluate(reu_lib.load("long-sensors.csv", **columns, **pooled, completeness=10))),
        ("inputs", reu_lib.check_equivalence(reu_lib.load("rivm-stand-in", seed=2))),
    ]
    for number, (used, result) in enumerate(results):
        report = reu_lib.write_report(result, f"../{number}").with_suffix(".json")
        check = reu_lib.verify(report)
        assert (check.differences, check.used) == ([], used), number
    os.chdir("..")
    for report in Path().glob("[0-9]/*.json"):
        assert reu_lib.verify(report).differences == [], report


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def with_value(content, path, value):
    changed = holder = copy.deepcopy(content)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    return changed


@pytest.mark.parametrize("source", ["inputs", "pairs"])
@pytest.mark.parametrize(
    "command",
    [
        f"evaluate t.csv {PAIR} --criteria cen --limit 70",
        f"equivalence t.csv {PM10} --reference ref2 --calibration full",
        f"calibrate t.csv {PAIR} --model line",
    ],
)
def test_each_changed_number_and_verdict_is_named(written, command, source, monkeypatch):
    """The report's record is changed alike, so only computing again can find the change."""
    report = alone(written(command)) if source == "pairs" else written(command)
    stored = json.loads(report.read_text())
    record_file = Path(f"{report.with_suffix('')}_tables/record.json")
    record = json.loads(record_file.read_text())
    again = getattr(verifying, f"_from_{source}")(stored["provenance"], verifying.ReportCheck(report))

    def computed_once(provenance, check):
        check.used = source
        return again

    monkeypatch.setattr(verifying, "_from_inputs", computed_once)
    tried = 0
    for path, value in leaves(stored):
        if path[0] in ("provenance", "format") or not (isinstance(value, int | float) or path[-1] == "verdict"):
            continue
        other = not value if isinstance(value, bool) else "other" if path[-1] == "verdict" else 1.001 * value + 1e-3
        changed = with_value(stored, path, other)
        is_of_reading = source == "pairs" and path[0] in ("steps", "suspect", "calibrated")
        report.write_text(json.dumps(changed))
        record_file.write_text(json.dumps(record if is_of_reading else record | {"result": changed}))
        found = reu_lib.verify(report).differences
        named = [text for text in found if "and is now" in text or text.endswith("has changed.")]
        is_a_label = path[-1] == "calibrated" and path[0] == "comparisons"  # so it becomes another comparison
        assert len(named) == 1 or (is_a_label and any("after calibration" in text for text in found)), path
        tried += 1
    assert tried > 100


def test_differences_are_in_words_with_verdicts_first_and_noise_is_none(written, reu):
    report = written(f"evaluate t.csv {PAIR} --exclude 2024-03-15 --objective 90")
    stored = json.loads(report.read_text())
    noisy = stored
    for path, value in leaves(stored["sensors"], ("sensors",)):
        noisy = with_value(noisy, path, value * (1 + 1e-9)) if isinstance(value, float) else noisy
    report.write_text(json.dumps(noisy, sort_keys=True))
    assert reu("verify", report)[0] == 0

    sensor = stored["sensors"][0]
    true_reu, sensor["limit"]["reu"], sensor["verdict"] = sensor["limit"]["reu"], 80.2, "fail"
    stored["answer"]["finding"] = "Sensor a fails."
    report.write_text(json.dumps(stored))
    first, file, second, sentence = reu_lib.verify(report).differences
    assert first == "a: the verdict was “fail”, and is now “pass”."
    assert second == f"a: the REU was 80.2 %, and is now {true_reu:.1f} %."
    assert "has changed since the PDF and the HTML were made" in file
    assert "“Sensor a passes.”" in sentence
    assert reu("verify", report)[0] == 1


@pytest.mark.parametrize(
    "file", ["t.csv", "rules.toml", "c.json", ".pdf", ".html", "_tables/pairs.csv", "_tables/provenance.csv"]
)
def test_a_changed_file_is_named(written, reu, file):
    reu(*f"calibrate t.csv {PAIR} --model line --to 2024-03-01 --save c.json".split())
    report = written(f"evaluate t.csv {PAIR} --rules rules.toml --calibration c.json")
    path = Path(file if file[0].isalpha() else f"out/t-evaluation{file}")
    path.write_bytes(path.read_bytes() + b"\n")
    check = reu_lib.verify(report)
    (difference,) = check.differences
    assert f"{path.name} has changed" in difference
    assert check.used == ("pairs" if file[0].isalpha() else "inputs")
    path.unlink()
    assert reu_lib.verify(report).agrees == file[0].isalpha()


def test_a_changed_pair_changes_the_numbers_and_damaged_pairs_confirm_nothing(written):
    report = alone(written(f"evaluate t.csv {PAIR}"))
    pairs = Path("t-evaluation_tables/pairs.csv")
    table = pd.read_csv(pairs)
    table.assign(a=table.a.clip(upper=50)).to_csv(pairs, index=False)
    found = "\n".join(reu_lib.verify(report).differences)
    assert "pairs.csv has changed" in found
    assert "a: the slope was" in found
    for damaged in ("", "\0\xff", table.drop(columns="a").to_csv(index=False), table.to_csv(sep=";")):
        pairs.write_text(damaged)
        check = reu_lib.verify(report)
        assert (check.agrees, check.used) == (False, "")
        assert "the numbers and verdicts" in check.not_checked[-1]
    pairs.unlink()
    with pytest.raises(reu_lib.InputError, match=r"cannot be checked.*pairs\.csv"):
        reu_lib.verify(report)


def test_many_changed_verdicts_hide_no_changed_file(written, monkeypatch):
    report = alone(written(f"evaluate t.csv {PAIR} --exclude 2024-03-15 --objective 90"))
    pairs = Path("t-evaluation_tables/pairs.csv")
    table = pd.read_csv(pairs)
    table.assign(a=2 * table.a).to_csv(pairs, index=False)
    monkeypatch.setattr(verifying, "MOST_SHOWN", 1)
    printed = " ".join(repr(reu_lib.verify(report)).split())
    assert printed.index("the verdict was") < printed.index("pairs.csv has changed") < printed.index("leaves out")


def test_a_file_that_a_pattern_now_finds_is_named(written, in_a_folder):
    Path("logs").mkdir()
    in_a_folder[:700].to_csv("logs/1.csv")
    report = written(f"evaluate logs {PAIR}")
    in_a_folder[700:].to_csv("logs/2.csv")
    assert reu_lib.verify(report).differences == ["The inputs have changed: they now also include logs/2.csv."]
    Path("logs/2.csv").write_text("hello")
    check = reu_lib.verify(report)
    assert (check.used, ["no longer give a result" in text for text in check.differences]) == ("pairs", [True])


def test_a_reviewers_own_file_with_the_name_of_an_input_is_no_change(written):
    report = alone(written(f"evaluate t.csv {PAIR} --weather-file weather.csv"))
    Path("../t.csv").write_text("the reviewer's own")
    assert reu_lib.verify(report).agrees


def test_a_json_file_alone_needs_its_inputs(reu):
    Path("r.json").write_text(reu(*f"evaluate t.csv {PAIR} --json".split())[1])
    provenance = json.loads(Path("r.json").read_text())["provenance"]
    assert provenance["inputs"] == [{"file": "t.csv", "sha256": sha256(Path("t.csv"))}]
    status, out, _ = reu("verify", "r.json")
    assert (status, "Not checked: the text, the PDF" in out) == (0, True)
    Path("t.csv").unlink()
    status, _, err = reu("verify", "r.json")
    assert (status, "needs either the unchanged input files or" in err) == (2, True)


def test_what_is_no_report_gets_a_clear_error_and_is_never_run(written, reu):
    report = written(f"calibrate t.csv {PAIR} --model line --save c.json")
    stored = json.loads(report.read_text())
    planted = "__import__('pathlib').Path('ran').touch()"
    cases = [
        (json.dumps({key: stored[key] for key in stored if key != "provenance"}), "has no provenance"),
        (json.dumps(stored | {"format": 2}), "has format 2"),
        (Path("c.json").read_text("utf-8"), "is a saved calibration"),
        (json.dumps(with_value(stored, ("provenance", "job"), planted)), "is damaged"),
        (json.dumps(with_value(stored, ("provenance", "options", "save"), "ran")), "is damaged"),
        *((json.dumps(stored | {"provenance": value}), "is damaged") for value in (None, [], {}, "text")),
        *((text, "is not a result") for text in ("", "[]", "{}", "[" * 100_000, planted, json.dumps(stored)[:-9])),
    ]
    for text, words in cases:
        Path("r.json").write_text(text, "utf-8")
        status, _, err = reu("verify", "r.json")
        assert (status, words in err) == (2, True), err
    assert reu("verify", "absent.json")[0] == reu("verify", "out")[0] == 2
    assert not Path("ran").exists()


def test_equal_inputs_give_equal_bytes(written):
    first = written(f"evaluate t.csv {PAIR}").parent.resolve()
    shutil.copytree(".", "../again", ignore=shutil.ignore_patterns("out"))
    os.chdir("../again")
    written(f"evaluate t.csv {PAIR}")
    for path in first.glob("t-*/*"), first.glob("t-*.*"):
        assert all(one.read_bytes() == Path("out", one.relative_to(first)).read_bytes() for one in path)


@pytest.mark.usefixtures("in_this_process")
def test_a_rebuild_says_what_changed_and_mends_a_report_of_two_runs(reu, in_a_folder):
    nbformat.write(new_notebook(cells=[new_code_cell(SHORT_NOTEBOOK)]), "n.ipynb")
    Path("plan.toml").write_text(
        '[[run]]\nname = "r"\nnotebook = "n"\ninputs = "s.csv"\n[[run]]\nname = "net"\nnotebook = "07_evaluate_sensors"'
        '\neach.file = "s.csv"\nsummary_only = true\ndataset = { reference = "ref", sensors = "a", pollutant = "pm25" }'
    )
    good = in_a_folder[:600].assign(a=in_a_folder.ref2)
    assert reu("verify")[0] == 2
    good.to_csv("s.csv")
    assert "changed" not in reu("build")[2]
    old_pdf, old_json = Path("r.pdf").read_bytes(), Path("r.json").read_text()
    assert "pairs" not in json.loads(Path(".reu/r.json").read_text())
    assert "2024-02-15 01:00" not in Path("r.ipynb").read_text("utf-8")
    assert "reu verify r.json" in " ".join(pypdf.PdfReader("r.pdf").pages[-1].extract_text().split())

    good.assign(unused=1).to_csv("s.csv")
    assert "changed" not in reu("build")[2]
    good.assign(a=2 * good.a).to_csv("s.csv")
    said = reu("build")[2]
    old, new = (json.loads(text)["sensors"][0]["limit"]["reu"] for text in (old_json, Path("r.json").read_text()))
    assert said.count("a: the verdict was “pass”, and is now “fail”.") == 2
    assert f"a: the REU was {old:.1f} %, and is now {new:.1f} %." in said
    assert "slope" not in said
    assert reu("verify")[0] == 0

    good.to_csv("s.csv")
    killed = "import os, sys, reu_lib.cli\nreplace = os.replace\n"
    killed += (
        "os.replace = lambda a, b: os._exit(9) if b.name == 'r.pdf' else replace(a, b)\nreu_lib.cli.main(['build'])"
    )
    assert subprocess.run([sys.executable, "-c", killed], capture_output=True, check=False).returncode == 9
    status, out, _ = reu("verify", "--plan", "plan.toml")
    assert (status, "r.pdf has changed" in out) == (1, True)
    assert reu("build")[0] == reu("verify")[0] == 0
    assert Path("r.pdf").read_bytes() == old_pdf
    assert list(Path().rglob("*.draft")) == []


def test_a_notebooks_own_table_of_pairs_is_not_replaced(in_a_folder, report):
    in_a_folder.to_csv("s.csv")
    code = SHORT_NOTEBOOK.replace("page.conclude", 'page.table([{"Mine": 1}], "pairs", "Mine.")\npage.conclude')
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), "n.ipynb")
    outcome = report(Path("n.ipynb").resolve(), Path.cwd())
    assert outcome.files["r_tables/pairs.csv"].decode("utf-8-sig").split() == ["Mine", "1"]
    assert "cannot check this report" in outcome.record["warnings"][0]


def test_a_rebuild_gives_the_held_out_figures_of_a_newly_chosen_model(in_a_folder):
    fits = [reu_lib.calibrate(in_a_folder[:600], "ref", "a", "pm25", model) for model in ("line", "humidity")]
    changes = build._changes(*({"result": fit.to_dict()} for fit in fits))
    old, new = (fit["a"].trial.held_out.reu for fit in fits)
    assert "a: the chosen model was “line”, and is now “humidity”." in changes
    assert f"a, on held-out data: the REU was {old:.1f} %, and is now {new:.1f} %." in changes


def test_the_dutch_report_is_confirmed_alone_and_redone_from_its_pairs(real, reu):
    for name in ("HLL_545.csv", "HLL_549.csv", "NL49570.csv"):
        shutil.copy(real(f"hollandse_luchten_2023/{name}"), name)
    columns = "--reference-file NL49570.csv --reference pm25 --sensor pm25 --pollutant pm25"
    assert reu(*f"evaluate HLL_545.csv HLL_549.csv {columns} --report out".split())[0] == 0
    report = alone(Path("out/HLL_545-evaluation.json"))
    code = "import sys, reu_lib; check = reu_lib.verify(sys.argv[1]); print(check.agrees, check.used, *sys.modules)"
    said = subprocess.run([sys.executable, "-c", code, report], capture_output=True, text=True, check=True).stdout
    assert said.startswith("True pairs")
    assert {"jupyter_client", "matplotlib", "nbformat"}.isdisjoint(said.split())

    table = pd.read_csv("HLL_545-evaluation_tables/pairs.csv")
    for column, sensor in enumerate(json.loads(report.read_text())["sensors"], 2):
        x, y = table.iloc[:, [1, column]].dropna().to_numpy().T
        slope, intercept = np.polyfit(x, y, 1)  # the formulas of docs/checking.md
        steyx = np.sqrt(np.sum((y - intercept - slope * x) ** 2) / (len(x) - 2))
        by_hand = 200 / 25 * np.sqrt(steyx**2 + (intercept + (slope - 1) * 25) ** 2)
        assert (slope, by_hand) == approx((sensor["slope"], sensor["limit"]["reu"]), rel=1e-9)
