"""Any mix of the documented forms reads back the same, and no damaged or lying file gives a traceback."""

import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import InputError

UNITS = {"µg/m³": 1, "ug/m3": 1, "mg/m3": 1e3, "ppb": 1.913, "ppm": 1913}
ZONES = ["UTC", "+01:00", "-05:00", "+05:00", "Europe/Oslo", "America/Denver"]
FORMATS = ["csv", "tsv", "csv.gz", "zip", "xlsx", "parquet", "json"]
COLUMNS = {"reference": "ref", "sensors": "no2", "pollutant": "no2"}


def truth(rng):
    """Five days in UTC, some of them across a change of summer time."""
    start = rng.choice(["2024-03-08", "2024-03-29", "2024-07-13", "2024-10-25", "2024-11-01"])
    times = pd.date_range(start, periods=120, freq="h", tz="UTC")
    x = rng.gamma(4, 10, 120).round(2)
    return pd.DataFrame({"ref": x, "no2": 3 + 1.2 * x, "temperature": rng.uniform(-5, 30, 120).round(1)}, times)


def as_bytes(table, form):
    stream = io.BytesIO()
    if form == "json":
        return json.dumps({"results": table.to_dict("records")}).encode()
    if form in ("xlsx", "parquet"):
        table.to_excel(stream, index=False) if form == "xlsx" else table.to_parquet(stream)
        return stream.getvalue()
    text = table.to_csv(index=False, sep="\t" if form == "tsv" else ",").encode()
    if form == "zip":
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_BZIP2) as archive:
            archive.writestr("part.csv", text)
        return stream.getvalue()
    return gzip.compress(text) if form == "csv.gz" else text


def written(frame, column, rng, folder):
    """One instrument's file in forms that are drawn at random, and the options that it needs."""
    prefix, options = "reference_" if column == "ref" else "", {}
    step = pd.Timedelta(rng.choice(["1h", "30min", "10min"]))
    each = pd.Timedelta("1h") // step
    frame = frame.loc[frame.index.repeat(each)].set_axis(pd.date_range(frame.index[0], periods=120 * each, freq=step))
    zone, times, time_name = str(rng.choice(ZONES)), frame.index, "time"
    if (stamp := rng.choice(["begin", "end by option", "end by name"])) != "begin":
        times, time_name = times + step, "end time" if stamp == "end by name" else "time"
        options |= {f"{prefix}stamp": "end"} if stamp == "end by option" else {}
    if rng.random() < 0.3:
        times, options[f"{prefix}shift"] = times + pd.Timedelta(hours=2), "-2h"
    if rng.random() < 0.5:
        table = pd.DataFrame({time_name: [time.isoformat() for time in times.tz_convert(zone)]})
    else:
        table = pd.DataFrame({time_name: times.tz_convert(zone).strftime("%Y-%m-%d %H:%M")})
        options[f"{prefix}timezone"] = zone
    unit, place = str(rng.choice(list(UNITS))), rng.choice(["header", "column", "option"])
    table[f"{column} ({unit})" if place == "header" else column] = frame[column].to_numpy() / UNITS[unit]
    if place == "column":
        table["unit"] = unit
    elif place == "option":
        options["reference_unit" if prefix else "sensor_unit"] = unit
    if not prefix:
        name, factor, offset = [("T (°C)", 1, 0), ("temp_f", 1.8, 32), ("Temperatura (K)", 1, 273.15)][rng.integers(3)]
        table[name] = (factor * frame.temperature.to_numpy() + offset).round(4)
    if rng.random() < 0.3:  # a long table, with another station in it
        table = pd.concat([table.assign(**{f"{column}_site": name}) for name in ("here", "there")])
        options[f"{prefix}where"] = {f"{column}_site": "here"}
    path = folder / f"{column}.{rng.choice(FORMATS)}"
    path.write_bytes(as_bytes(table, path.name.partition(".")[2]))
    return path, options


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_layouts_units_zones_and_stamps_reads_back_the_same(tmp_path, seed):
    rng = np.random.default_rng(seed)
    frame = truth(rng)
    sensor, options = written(frame, "no2", rng, tmp_path)
    reference, more = written(frame, "ref", rng, tmp_path)
    data = reu_lib.load(sensor, reference_file=reference, **COLUMNS, **options, **more)
    assert list(data.frame.index) == list(frame.index)
    ours = [data.reference, data.column(data.sensors[0]), data.own(data.sensors[0], "temperature")]
    assert np.column_stack(ours) == approx(frame.to_numpy(), abs=1e-6)
    assert data.log.warnings == []


def damaged(content, rng):
    data = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        at, length = rng.integers(len(data) + 1) if rng.random() < 0.5 else rng.integers(200), rng.integers(1, 60)
        harm = rng.integers(4)
        if harm == 0:
            data[at : at + length] = rng.bytes(length)
        elif harm == 1:
            del data[at : at + length * rng.choice([1, 1000])]
        elif harm == 2:
            data[at:at] = rng.choice(['"', ",", "\n", ";;", "-", "e99", "\0", "{", "9" * 30, ":", "nan"]).encode()
        else:
            data[at:at] = data[at : at + length]
    return bytes(data)


@pytest.mark.parametrize("form", FORMATS)
def test_a_damaged_file_is_read_or_gives_an_input_error(tmp_path, form):
    rng = np.random.default_rng(FORMATS.index(form))
    whole = as_bytes(truth(rng).tz_localize(None).rename_axis("time").reset_index().astype({"time": str}), form)
    path, refused = tmp_path / f"table.{form}", 0
    for _ in range(60):
        path.write_bytes(damaged(whole, rng))
        try:
            reu_lib.load(path, **COLUMNS)
        except InputError:
            refused += 1
    assert refused > 0


def understating(method, name, size=2**28, others=None):
    """A zip with a member of about this many zeros, whose headers say that it has a thousand."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method, compresslevel=1) as archive:
        for other, content in (others or {}).items():
            archive.writestr(other, content)
        with archive.open(name, "w") as member:
            for _ in range(size // 2**22):
                member.write(bytes(2**22))
            member.write(bytes(54321))  # so that the four bytes of the size occur nowhere else
    return stream.getvalue().replace(struct.pack("<I", size + 54321), struct.pack("<I", 1000))


def workbook_parts():
    stream, book = io.BytesIO(), openpyxl.Workbook()
    book.active.append(["ref", "no2"])
    book.save(stream)
    with zipfile.ZipFile(stream) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "sharedStrings" not in name}


BOMBS = {
    "bzip2.zip": lambda: understating(zipfile.ZIP_BZIP2, "a.csv"),
    "deflate.zip": lambda: understating(zipfile.ZIP_DEFLATED, "a.csv"),
    "lzma.zip": lambda: understating(zipfile.ZIP_LZMA, "a.csv", 2**26),
    "book.xlsx": lambda: understating(zipfile.ZIP_DEFLATED, "xl/sharedStrings.xml", others=workbook_parts()),
    "table.csv.gz": lambda: gzip.compress(bytes(2**24)) * 300,  # its last bytes claim 16 MiB, and it has 4.7 GiB
}
UNDER_A_CAP = """
import re, resource, sys
import python_calamine, reu_lib.inputs.datasets

used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 150 * 2**20,) * 2)
for name in sys.argv[1:]:
    try:
        reu_lib.load(name, reference="ref", sensors="no2", pollutant="no2")
    except reu_lib.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is set in Linux's way")
def test_a_file_that_understates_its_size_is_refused_in_little_memory(tmp_path):
    for name, make in BOMBS.items():
        (tmp_path / name).write_bytes(make())
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *BOMBS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for name, message in zip(BOMBS, done.stdout.splitlines(), strict=True):
        assert message.startswith(name)
        assert "unpacks to more than" in message
