import csv
import functools
import hashlib
import http.server
import socket
import subprocess
import sys
import threading

import pypdf
import pytest

from reu_lib.inputs import registry

COLUMNS = ["--reference", "ref", "--sensor", "sensor", "--pollutant", "pm25"]


@pytest.fixture
def table(hourly, tmp_path):
    hourly.to_csv(tmp_path / "table.csv")
    return tmp_path / "table.csv"


def test_a_failing_sensor_exits_0_with_a_short_table(reu, table):
    status, out, err = reu("evaluate", table, *COLUMNS, "--objective", 10)
    assert status == 0
    assert "\nThe sensor fails.\n" in out
    assert err == ""
    assert len(out.splitlines()) <= 25


def test_json_has_the_promised_keys(reu_json, table):
    result = reu_json("evaluate", table, *COLUMNS, "--at", 10, "--at", 500, "--u-ref", "3%", "--residuals", "gam")
    assert result["format"] == 1
    assert result["u_ref"]["percent"] == 3
    assert result["residuals"] == "gam"
    assert {"name", "n", "slope", "intercept", "verdict", "levels"} <= set(result["sensors"][0])
    assert [
        (level["level"], level["extrapolated"], level["low"] <= level["reu"] <= level["high"])
        for level in result["sensors"][0]["levels"]
    ] == [(10, False, True), (500, True, True)]
    result = reu_json("equivalence", table, "--reference", "ref", "--candidate", "sensor", "--pollutant", "pm10")
    assert {"format", "passed", "comparisons", "warnings"} <= set(result)
    assert {"candidate", "subset", "calibrated", "n", "slope", "intercept", "w", "passed"} <= set(
        result["comparisons"][0]
    )


def test_several_files_are_named_after_themselves(reu_json, hourly, tmp_path):
    for name, column in (("one", "sensor"), ("two", "sensor"), ("station", "ref")):
        hourly[column].to_csv(tmp_path / f"{name}.csv")
    assert [sensor["name"] for sensor in reu_json("evaluate", *sorted(tmp_path.iterdir()), *COLUMNS)["sensors"]] == [
        "one",
        "two",
    ]


@pytest.mark.parametrize(
    "extra",
    [
        ["--sensor", "sensr"],
        ["--u-ref", "x"],
        ["--at", "nan"],
        ["--where", "a"],
        ["--period", "2h"],
        ["--reference-file", "absent.csv"],
        ["--rules", "absent.toml"],
        ["--seed", "-1"],
    ],
    ids=" ".join,
)
def test_bad_input_exits_2_with_one_line_and_no_report(reu, table, tmp_path, extra):
    status, out, err = reu("evaluate", table, *COLUMNS, *extra, "--report", tmp_path / "out")
    assert status == 2
    assert out == ""
    assert len(err.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_help_has_examples_and_loads_no_heavy_library():
    code = (
        "import sys, reu_lib.cli, reu_lib.publish.build; print('numpy' in sys.modules); reu_lib.cli.main(['evaluate',"
        " '--help'])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert out.startswith("False")
    assert "examples:" in out


NAMES = ["<script>alert(1)</script>", '=SUM(A1) #read("report.typ") $x^$ *b*', "_../{x}\\ NO"]


@pytest.mark.parametrize(("command", "flag"), [("evaluate", "--sensor"), ("equivalence", "--candidate")])
def test_names_stay_text_in_every_output(reu, hourly, tmp_path, command, flag):
    frame = hourly.assign(**{name: hourly.sensor + i for i, name in enumerate(NAMES)}, site=NAMES[1])
    frame.to_csv(path := tmp_path / "<i>$a$ {b}.csv")
    options = [*(f"{flag}={name}" for name in NAMES), *(["--site", "site"] if command == "equivalence" else [])]
    status, _, err = reu(
        command, path, "--reference", "ref", "--pollutant", "pm25", *options, "--report", tmp_path / "out"
    )
    assert status == 0, err
    (page,), (pdf,) = (tmp_path / "out").glob("*.html"), (tmp_path / "out").glob("*.pdf")
    html, first = page.read_text(), pypdf.PdfReader(pdf).pages[0].extract_text()
    assert "<script" not in html
    assert "<i>" not in html
    assert "&lt;script&gt;" in html
    assert all("".join(name.split()) in "".join(first.split()) for name in NAMES)
    cells = [
        cell
        for file in (tmp_path / "out").glob("*/*.csv")
        for row in csv.reader(file.read_text("utf-8-sig").splitlines())
        for cell in row
    ]
    assert f"'{NAMES[1]}" in cells
    assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
    assert sorted(tmp_path.iterdir()) == [path, tmp_path / "out"]


def test_data_is_fetched_from_a_server_and_checked(reu, tmp_path, monkeypatch):
    (served := tmp_path / "served" / "owner").mkdir(parents=True)
    downloads = {"set": {"path": "owner", "sha256": {"a.csv": hashlib.sha256(b"right").hexdigest()}}}
    monkeypatch.setattr(registry, "bundled", lambda name: {"server": "", "downloads": downloads})
    monkeypatch.setenv("REU_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setattr(registry, "RETRY_WAITS", ())
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler, target = (
        functools.partial(http.server.SimpleHTTPRequestHandler, directory=served.parent),
        tmp_path / "data/set/a.csv",
    )
    with socket.socket() as closed:  # bound, but not listening: as offline
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("REU_DATA_SERVER", f"http://127.0.0.1:{closed.getsockname()[1]}")
        status, _, err = reu("data")
        assert status == 2
        assert "Check the network" in err
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("REU_DATA_SERVER", f"http://127.0.0.1:{server.server_port}")
        try:
            (served / "a.csv").write_text("wrong")
            status, _, err = reu("data")
            assert status == 2
            assert "SHA-256" in err
            assert not target.exists()
            (served / "a.csv").write_text("right")
            assert reu("data")[0] == 0
            assert target.read_text() == "right"
        finally:
            server.shutdown()
    assert reu("data")[0] == 0
