"""A table written in any supported form reads back the same; what cannot be read is shown or refused."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from pytest import approx

import reu_lib
from reu_lib import InputError
from reu_lib.reader import text_grid

EPOCH, EXCEL, DAY, HOUR = pd.Timestamp("1970"), pd.Timestamp("1899-12-30"), pd.Timedelta(days=1), pd.Timedelta(hours=1)
TIMES = {
    "iso": lambda t: {"time": t.strftime("%Y-%m-%dT%H:%M:%S")},
    "iso utc": lambda t: {"when": t.strftime("%Y-%m-%dT%H:%M:%S.000Z")},
    "offset": lambda t: {"": (t + 2 * HOUR).strftime("%Y-%m-%d %H:%M:%S +02:00")},
    "zone in header": lambda t: {"Time (UTC+1)": (t + HOUR).strftime("%Y/%m/%d %H:%M")},
    "day first": lambda t: {"Datum": t.strftime("%d.%m.%Y %H:%M")},
    "short year": lambda t: {"date": t.strftime("%d/%m/%y %H:%M")},
    "month first": lambda t: {"x": [f"{s.month}/{s.day}/{s.year} {s.hour % 12 or 12}:00:00 {s:%p}" for s in t]},
    "month name": lambda t: {"date": t.strftime("%a, %d %b %Y %H:%M GMT")},
    "clock first": lambda t: {"date": t.strftime("%H:%M %d-%m-%Y")},
    "two columns": lambda t: {"Time": t.strftime("%I:%M %p"), "Date": t.strftime("%d-%b-%y")},
    "24:00": lambda t: {"Date": t.strftime("%Y-%m-%d"), "Time": [f"{hour + 1:02}:00" for hour in t.hour]},
    "hours 1 to 24": lambda t: {"Date": t.strftime("%Y%m%d"), "Hour": t.hour + 1},
    "parts": lambda t: {"Year": t.year, "Month": t.month, "Day": t.day, "Hour": t.hour},
    "begin and end": lambda t: {"End": (t + HOUR).astype(str), "Start": t.astype(str)},
    "period": lambda t: {"when": t.strftime("%d/%m/%Y %H:%M - ") + (t + HOUR).strftime("%d/%m/%Y %H:%M")},
    "date and period": lambda t: {"Date": t.strftime("%Y-%m-%d"), "Time": [f"{h:02}:00-{h + 1:02}:00" for h in t.hour]},
    "am or pm apart": lambda t: {"Date": t.strftime("%Y-%m-%d"), "Time": t.strftime("%I:%M"), "": t.strftime("%p")},
    "hour alone": lambda t: {"date": t.strftime("%Y-%m-%d %H")},
    "serial": lambda t: {"date": ((t - EXCEL) / DAY).to_numpy().round(6)},
    "epoch": lambda t: {"n": (t - EPOCH) // pd.Timedelta(seconds=1)},
    "epoch ms": lambda t: {"timestamp": (t - EPOCH) // pd.Timedelta(milliseconds=1)},
    "compact": lambda t: {"stamp": t.strftime("%Y%m%d%H%M")},
    "drifting": lambda t: {"time": (t + pd.to_timedelta(np.arange(len(t)) % 9 - 4, "s")).astype(str)},
}


def load(path, **options):
    return reu_lib.load(path, **{"reference": "ref", "sensors": "sensor", "pollutant": "pm25"} | options)


def write(folder, frame, name="a.csv"):
    frame.to_csv(folder / name)
    return folder / name


def assert_same(data, frame):
    ours = data.frame[[*data.references, *data.sensors]].dropna(how="all")
    assert list(ours.index.tz_convert(None) if ours.index.tz else ours.index) == list(frame.index)
    assert ours.to_numpy() == approx(frame.to_numpy(), nan_ok=True)


def write_sheet(path, rows):
    book = xlwt.Workbook() if path.suffix == ".xls" else openpyxl.Workbook()
    sheet = book.add_sheet("data") if path.suffix == ".xls" else book.active
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell) if path.suffix == ".xls" else sheet.cell(i + 1, j + 1, cell)
    book.save(path)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", TIMES)
def test_any_supported_form_reads_back_the_same(hourly, tmp_path, form, seed):
    rng = np.random.default_rng([seed, list(TIMES).index(form)])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    hourly.iloc[rng.choice(480, 12), 1] = np.nan
    hourly.iloc[4, 0] = -1.25
    table = pd.DataFrame({key: list(values) for key, values in TIMES[form](hourly.index).items()})
    names = pick(("ref", "sensor"), (" REF ", "Sensor"), ("Ref (µg/m³)", "sensor [ug/m3]"))
    table[list(names)] = hourly.to_numpy()
    missing = pick("", "No data", "n/a", -999, -9999.0, "NaN", "#N/A", "-")
    body = table.astype(object).where(table.notna(), missing).to_numpy().tolist()
    body = pick(body, body[::-1], [body[i] for i in rng.permutation(480)], body + body[5:9])
    lead = [""] * (table.shape[1] - 2)
    rows = [
        *pick([], [["Station Süd, export"], ["made", "2024-05-01"], []]),
        list(table),
        *pick([], [[*lead, "µg/m³", "µg/m³"]]),
    ]
    rows += [*body[:50], *pick([], [[]]), *body[50:], *pick([], [[], ["Mean", *lead[1:], 20.5, 23.5], ["End"]])]
    if pick(False, True):
        rows = [["", *row, ""] for row in rows]
    path = tmp_path / f"table.{pick('csv', 'csv', 'csv', 'csv.gz', 'xlsx', 'xls')}"
    if "xls" in path.suffix:
        write_sheet(path, rows)
    else:
        delimiter, mark = pick((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ","))
        texts = [
            [str(cell).replace(".", mark) if isinstance(cell, float) else str(cell) for cell in row] for row in rows
        ]
        lines = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in texts]
        content = pick("\n", "\r\n").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
        path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    before, data = path.read_bytes(), load(path)
    assert_same(data, hourly)
    assert data.log.warnings == []
    assert path.read_bytes() == before


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_parquet_and_excel_with_their_own_date_types(hourly, tmp_path, zone):
    (hourly.tz_localize("UTC").tz_convert(zone) if zone else hourly).to_parquet(tmp_path / "a.parquet")
    assert_same(load(tmp_path / "a.parquet"), hourly)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="Info")
        hourly.to_excel(book, sheet_name="Data")
    assert_same(load(tmp_path / "a.xlsx"), hourly)


@pytest.mark.parametrize(("name", "page"), [("Łódź pył", "cp1250"), ("Пыль", "cp1251"), ("545", "ascii")])
def test_names_in_windows_code_pages_or_of_digits(hourly, tmp_path, name, page):
    hourly.rename(columns={"sensor": name}).to_csv(tmp_path / "a.csv", encoding=page)
    assert_same(load(tmp_path / "a.csv", sensors=name), hourly)


def test_unreadable_cells_are_counted_and_shown_with_their_row(hourly, tmp_path):
    lines = hourly.to_csv().splitlines()
    lines[1], lines[9], lines[20], lines[30] = (
        "2024-03-05 00:00:00,<2,5",
        "2024-13-45 08:00:00,1,2",
        lines[20] + ",7",
        "2999-01-01 00:00:00,1,2",
    )
    lines.insert(5, "")
    (tmp_path / "a.csv").write_text("\n".join(lines))
    result = reu_lib.evaluate(load(tmp_path / "a.csv")).to_dict()
    assert sorted((cell["row"], cell["text"][:4]) for cell in result["unreadable"]) == [
        (2, "<2"),
        (11, "2024"),
        (22, "2024"),
        (32, "2999"),
    ]
    counts = {(step["source"], step["step"]): step["count"] for step in result["steps"]}
    lost = sum(
        count for (source, step), count in counts.items() if source != "ref" and step not in ("rows read", "pairs used")
    )
    assert counts["a.csv", "rows read"] - lost == counts["sensor", "pairs used"] == 476


def test_ambiguous_dates_stop_and_the_option_settles_them(hourly, tmp_path):
    week = hourly[:168]
    week.to_csv(tmp_path / "a.csv", date_format="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match='date_order="dmy"'):
        load(tmp_path / "a.csv")
    assert_same(load(tmp_path / "a.csv", date_order="dmy"), week)


def test_a_folder_is_one_instrument_whose_dates_are_read_together(hourly, tmp_path):
    for day, rows in hourly.groupby(hourly.index.day):
        rows[["sensor", "ref"] if day % 2 else ["ref", "sensor"]].to_csv(
            tmp_path / f"{day}.csv", date_format="%d/%m/%Y %H:%M"
        )
    assert_same(load(tmp_path), hourly)
    assert_same(load(str(tmp_path / "*.csv")), hourly)


@pytest.mark.parametrize("start", ["2024-03-20", "2024-10-20"])
@pytest.mark.parametrize("order", [1, -1])
def test_summer_time_and_hour_ending_stamps(hourly, tmp_path, start, order):
    hourly.index = pd.date_range(start, periods=480, freq="h", name="time")
    local = (hourly.index + HOUR).tz_localize("UTC").tz_convert("Europe/Warsaw").tz_localize(None)
    sensor = write(tmp_path, hourly[["sensor"]].set_axis(local)[::order])
    reference = write(tmp_path, hourly[["ref"]].tz_localize("UTC"), "r.csv")
    data = load(sensor, reference_file=reference, timezone="Europe/Warsaw", stamp="end")
    assert_same(data, hourly)
    assert data.log.warnings == []
    assert any("hours earlier" in warning for warning in load(sensor, reference_file=reference).log.warnings)


def test_exactly_three_quarters_counts(hourly, tmp_path):
    minutes = (
        hourly.sensor.resample("min")
        .ffill()
        .reindex(pd.date_range("2024-03-05", periods=480 * 60, freq="min"), method="ffill")
    )
    minutes.iloc[np.r_[45:60, 60 + 44 : 120, 24 * 60 : 30 * 60, 48 * 60 : 55 * 60]] = np.nan
    sensor = write(tmp_path, minutes.dropna())
    hours = load(sensor, reference_file=write(tmp_path, hourly.ref, "r.csv")).frame.sensor
    assert list(hours.iloc[:2]) == approx([hourly.sensor.iloc[0], np.nan], nan_ok=True)
    days = load(sensor, reference_file=write(tmp_path, hourly.ref.resample("D").mean(), "r.csv")).frame.sensor
    assert list(days.iloc[1:3]) == approx([hourly.sensor.iloc[30:48].mean(), np.nan], nan_ok=True)


def test_losing_many_means_is_a_warning(hourly, tmp_path):
    minutes = hourly.resample("min").ffill()
    resting = minutes[(np.arange(len(minutes)) < 7200) | (minutes.index.minute < 10)]
    assert "360 of its 1h means have less than" in load(write(tmp_path, resting)).log.warnings[0]


def test_other_large_numbers_are_not_taken_for_dates(hourly, tmp_path):
    assert (
        load(
            write(tmp_path, hourly.set_index(40000.25 + hourly.ref.round().rename("counts") * 7 + np.arange(480) % 13))
        ).step
        is None
    )


def test_days_follow_the_daily_files_zone_and_hour(hourly, tmp_path):
    sensor = write(tmp_path, hourly.sensor.tz_localize("UTC"))
    for hour, zone, first in ((0, "+01:00", 23), (9, "UTC", 33)):
        days = pd.Series(np.arange(20.0), pd.date_range("2024-03-05", periods=20) + hour * HOUR, name="ref")
        data = load(sensor, reference_file=write(tmp_path, days, "r.csv"), reference_timezone=zone)
        assert data.frame.sensor["2024-03-06"] == approx(hourly.sensor.iloc[first : first + 24].mean())


def test_long_tables_and_sites(hourly, tmp_path):
    path = write(tmp_path, hourly.melt(ignore_index=False, var_name="device"))
    options = {"reference": "value", "sensors": "value", "where": {"device": "sensor"}}
    assert_same(load(path, **options, reference_where={"Device": "REF"}), hourly)
    path = write(tmp_path, pd.concat([hourly.assign(station="a"), (2 * hourly).assign(station="b")]))
    with pytest.raises(InputError, match=r'where={"station": "a"}'):
        load(path)
    days = load(path, site="station", procedure="guide").frame
    assert list(days.sensor.iloc[:2]) == approx([hourly.sensor[:24].mean(), 2 * hourly.sensor[:24].mean()])


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("Validity", 1, -1),
        ("QC Name", "Valid", "Invalid"),
        ("sensor_status", "V ugm-3", "S ugm-3"),
        ("valid", True, False),
        ("quality", "good", "bad"),
    ],
)
def test_validity_flags(hourly, tmp_path, column, good, bad):
    data = load(write(tmp_path, hourly.assign(**{column: [bad] * 5 + [good] * 475})))
    assert list(np.flatnonzero(data.frame.sensor.isna())) == [0, 1, 2, 3, 4]


def test_a_flag_of_unknown_meaning_and_odd_codes_are_kept_with_a_warning(hourly, tmp_path):
    hourly.iloc[0, 1] = 999
    path = write(tmp_path, hourly.assign(flag=[0, 1] * 240))
    data = load(path)
    assert data.frame.sensor.count() == 480
    assert "where=" in data.log.warnings[0]
    assert 'missing="999"' in data.log.warnings[1]
    assert load(path, missing=[999], where={"flag": 0}).frame.sensor.count() == 239


@pytest.mark.parametrize(
    ("pollutant", "header", "told", "factor"),
    [
        ("no2", "sensor (ppb)", None, 1.913),
        ("o3", "sensor", "ppb", 1.996),
        ("co", "sensor_ppm", None, 1.165),
        ("co", "sensor [µg/m3]", None, 0.001),
        ("so2", "sensor", "ppm", 2664),
    ],
)
def test_units_are_converted(hourly, tmp_path, pollutant, header, told, factor):
    path = write(tmp_path, hourly.assign(sensor=hourly.sensor / factor).rename(columns={"sensor": header}))
    assert_same(load(path, pollutant=pollutant, sensor_unit=told), hourly)


def test_rows_without_time_are_paired_and_a_summary_is_not_one(tmp_path):
    (tmp_path / "a.csv").write_text("id;ref;sensor\n1;1.234,5;2\n2;2,5;3-\n3;4;5\nMean;9;9\n")
    assert load(tmp_path / "a.csv").frame[["ref", "sensor"]].to_numpy().tolist() == [[1234.5, 2], [2.5, -3], [4, 5]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("ref,sensor\n", {}, "no rows"),
        ("1,2\n3,4\n", {}, "no row of column names"),
        (bytes(range(256)) * 9, {}, "not a table"),
        (b"\x1f\x8b\x08broken", {}, "cannot be read"),
        (b"PK\x03\x04broken", {}, "cannot be read"),
        (b"PAR1broken", {}, "cannot be read"),
        (b"\xd0\xcf\x11\xe0broken", {}, "not a readable Excel"),
        ("ref,sensors_1\n1,2\n", {}, "Did you mean 'sensors_1'.*ref, sensors_1"),
        ("ref,sensor,sensor\n1,2,3\n", {}, "several columns.*#2.*#3"),
        ("ref,sensor\n1,2\n3,inf\n", {}, "row 3.*infinite"),
        ('ref,sensor\n1,2\n3,"4\n5,6\n7,8\n', {}, "row 3.*quote"),
        ('ref,sensor,note\n1,2,\n"3,4,\n5,6,\n7,8,\n', {}, "row 3.*quote"),
        ("ref,sensor\n1,5,2,5\n3,5,4,5\n", {}, "more cells"),
        ('ref,sensor\n1,2\n3,4\n5,6\n7,"1,234"\n', {}, "row 5.*decimal="),
        ("ref,sensor (ppb)\n1,2\n", {}, "not a unit of PM2.5"),
        ("ref,sensor (ppb)\n1,2\n", {"pollutant": "no2", "sensor_unit": "ppm"}, "in ppb, but you gave ppm"),
        ("ref,sensor\n0.3,300\n0.4,410\n", {"pollutant": "co"}, "units must differ"),
        ("time,ref,sensor\n1981-01-01,1,2\n2090-01-01,3,4\n", {}, "limit of 50 years"),
        ("time,ref,sensor\n2024-01-01,1,2\n2024-01-02,3,4\n", {"period": "1h"}, "1h means cannot be calculated"),
        ("time,ref,sensor\n2024-01-01,1,\n2024-01-02,,4\n", {}, "do not overlap"),
        ("time,ref,sensor\nw1 d2 h3,1,2\n", {}, "seems to hold time stamps"),
        ("ref,sensor\n1,2\n", {"timezone": "Mars"}, "Unknown time zone"),
        ("ref,sensor\n1,2\n", {"timzone": "UTC"}, "Did you mean 'timezone'"),
        ("ref,sensor" + ",c" * 6000 + "\n1,2\n", {}, "limit of 5,000 columns"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_files_are_refused_with_their_cause(tmp_path, content, options, message):
    (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.csv", **options)


def test_size_limits(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "ref", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="cells"):
        load(tmp_path / "far.xlsx")
    monkeypatch.setattr(text_grid, "MAX_BYTES", 10_000)
    text = b"ref,sensor\n" + b"1,2\n" * 10_000
    (tmp_path / "a.csv").write_bytes(text)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", text)
    for name, message in (("a.csv", "is more than"), ("a.gz", "unpacks to"), ("a.xlsx", "unpacks to")):
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


@pytest.mark.parametrize(
    ("asked", "right", "wrong"),
    [
        ("pm10", "PM10.0", "PM1.0"),
        ("pm1", "pm1_0", "PM10"),
        ("pm25", "PM 2,5 (ug/m3)", "pm2"),
        ("unit12", "Unit 12", "Unit 1-2"),
    ],
)
def test_a_loose_name_never_means_another_number(hourly, tmp_path, asked, right, wrong):
    table = hourly.rename(columns={"sensor": right}).assign(**{wrong: 0.4 * hourly.sensor})
    data = load(write(tmp_path, table), sensors=asked)
    assert_same(data, hourly)
    assert f"a.csv: the column {right} was used for {asked}." in data.log.assumptions
    with pytest.raises(InputError, match="has no column"):
        load(write(tmp_path, table.drop(columns=right)), sensors=asked)


def test_every_reference_file_gets_the_reference_options(hourly, tmp_path):
    files = [write(tmp_path, hourly.ref.rename(name), f"{name}.csv") for name in ("r1", "r2")]
    data = load([write(tmp_path, hourly.sensor.shift(1, freq="h")), *files], reference=["r1", "r2"], stamp="end")
    assert_same(data, hourly[["ref", "ref", "sensor"]])
