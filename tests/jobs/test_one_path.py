"""Files and data frames, and notebooks and network summaries, give the same results. The truth is known."""

import json
from pathlib import Path

import pytest
from pytest import approx


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("notebook", "pollutant", "entries"),
    [("07_evaluate_sensors", "pm25", "sensors"), ("08_equivalence_test", "pm10", "comparisons")],
)
def test_a_summary_assumes_the_pollutant_that_its_notebook_assumes(reu, hourly, notebook, pollutant, entries):
    Path("network").mkdir()
    hourly.assign(sensor=2 * hourly.ref).to_csv("network/a.csv")
    Path("plan.toml").write_text(
        f'[[run]]\nname = "net"\nnotebook = "{notebook}"\neach.file = "network"\n'
        'dataset = { reference = "ref", sensors = "sensor" }'
    )
    status, _, messages = reu("build", "--summary-only", "-j", "1")
    assert status == 0, messages
    records = [json.loads(path.read_text(encoding="utf-8")) for path in Path().rglob("*.json")]
    (result,) = [record["result"] for record in records if "result" in record]
    assert result["pollutant"] == pollutant
    assert result[entries][0]["slope"] == approx(2)
    assert any("No pollutant was named" in text for text in result["warnings"])
