"""One way in for every kind of dataset."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import DAY, HOUR, OWN, PUBLIC, SYNTHETIC, UNAVERAGED, WEATHER, as_names
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant, Rules, find_pollutant
from reu_lib.display import listing, option
from reu_lib.errors import InputError, with_short_errors
from reu_lib.inputs.frames import collocate, from_memory
from reu_lib.inputs.loaded import LoadedData
from reu_lib.inputs.registry import Dataset, resolve
from reu_lib.inputs.standins import stand_in
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.calibration_file import Saved, read_saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.corrected_readings import correct
from reu_lib.reader.header import Table, read_table
from reu_lib.reader.instrument import OtherPollutant, SeveralSeries
from reu_lib.reader.labels import bare, pollutants_in
from reu_lib.reader.options import DataChoice, Source
from reu_lib.reader.pipeline import columns_of, read_files

Names = str | Sequence[str] | None
STAND_IN_OPTIONS = {"reference", "sensors", "pollutant", "period", *vars(DataChoice())}
NAME_THE_COLUMNS = "Name the column of the reference and of at least one sensor (`reference` and `sensors`)."


@with_short_errors
def load(
    dataset: Any,
    *,
    reference_file: str | Path | None = None,
    reference: Names = None,
    sensors: Names = None,
    pollutant: str | None = None,
    period: str | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Names = None,
    completeness: float | None = None,
    weather_file: str | Path | None = None,
    humidity: str | None = None,
    temperature: str | None = None,
    covariates: Names = None,
    site: str | None = None,
    campaign: str | None = None,
    timezone: str | None = None,
    reference_timezone: str | None = None,
    stamp: str | None = None,
    reference_stamp: str | None = None,
    weather_stamp: str | None = None,
    shift: str | None = None,
    reference_shift: str | None = None,
    where: dict[str, str] | None = None,
    reference_where: dict[str, str] | None = None,
    sensor_unit: str | None = None,
    reference_unit: str | None = None,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Names = None,
    sheet: str | None = None,
    procedure: str | None = None,
    rules: str | None = None,
    seed: int = 0,
    calibration: str | None = None,
    **options: Any,
) -> Collocation:
    """Read files into one aligned table, ready for `evaluate`, `check_equivalence` or `calibrate`.

    dataset: a file, a folder, a pattern such as "logs/*.csv", or a list of them with one for each instrument. It can
        also be the name of a public dataset or a stand-in, or a dict of these options with the key "files".
    reference_file: the reference's file, if it is a separate one.
    reference, sensors: the names of their columns. pollutant: "pm25", "pm10", "no2", "o3", "so2", "co" or "benzene".

    The other options are needed only if a message asks for them, or to choose a part of the data.

    period: "1h", "8h" or "24h", to average first. completeness: the percentage of its period that a mean needs.
    start, end: the first and last date or time to use. exclude: times to leave out, each as "FROM/TO".
    weather_file: a file with the temperature and humidity for all sensors.
    humidity, temperature: their columns, if they are not found. covariates: more columns for a calibration.
    site, campaign: the columns that name them, in a long table.
    timezone, reference_timezone: such as "Europe/Oslo" or "+01:00", for time stamps without an offset.
    stamp, reference_stamp, weather_stamp: "begin" or "end", the end of its period that a time stamp marks.
    shift, reference_shift: a time to add to the stamps, such as "1h" or "-15min".
    where, reference_where: keep only some rows, as in {"parameter": "pm25"}.
    sensor_unit, reference_unit: "ug/m3", "mg/m3", "ppb", "ppm" or "raw", if the file does not say.
    time: the column of time stamps, or "none" if the rows are already paired. date_order: "dmy", "mdy" or "ymd".
    decimal: "." or ",". missing: more codes for a missing value. sheet: of an Excel workbook.
    procedure: make daily means by the rules of this equivalence procedure. rules: a rule file of your own.
    calibration: a saved calibration's file, to correct the readings with. seed: for a stand-in.
    """
    options |= {name: value for name, value in locals().items() if name in vars(Source())}
    if isinstance(dataset, pd.DataFrame):
        raise InputError("`load` reads files. Give a data frame directly to evaluate, check_equivalence or calibrate.")
    found = resolve(dataset, **options)
    source = found.source
    if found.kind != SYNTHETIC and not found.stack_as and not _has_roles(source, calibration):
        raise InputError(f"{NAME_THE_COLUMNS} {columns_of(source)}")
    if calibration is None:
        data = _load(found, procedure, rules, seed)
    else:
        data = _corrected(found, read_saved(calibration), seed)
        data = data.averaged(_averaging(source.period, data.pollutant, procedure, rules))
    used = {"name": found.name or None} | source.options()
    used |= {"procedure": procedure, "rules": rules, "calibration": calibration}
    used |= {"seed": seed} if found.kind == SYNTHETIC else {}
    data.log.reading_options = data.log.note_settings(used, data.paths)
    return LoadedData.of(data)


def _corrected(found: Dataset, saved: Saved, seed: int) -> Collocation:
    data = readings_for(saved, found, found.source, seed)
    if data.source and data.step == DAY and saved.period == "1h":
        return _corrected_by_the_hour(data, saved)
    return correct(data, saved)[0]


def _has_roles(source: Source, calibration: str | None) -> bool:
    """A calibration knows the sensors' columns."""
    return bool(source.reference and (source.sensors or calibration))


def _corrected_by_the_hour(data: Collocation, saved: Saved) -> Collocation:
    """Beside a daily reference, the sensors' files are read again, so that hours are corrected and not days."""
    sensors_only = replace(data.source, reference=(), reference_file=None, reference_where={})
    hours = read_files(replace(sensors_only, start=None, end=None, exclude=()), Averaging())
    if hours.step != HOUR or len(hours.sensors) != len(data.sensors):
        return correct(data, saved)[0]
    times = hours.frame.index
    if data.day_zone is not None:
        times = (times.tz_localize("UTC") if times.tz is None else times).tz_convert(data.day_zone)
    frame = hours.frame.set_axis(times - pd.Timedelta(seconds=data.day_start))
    frame = frame[frame.index.tz_localize(None).floor("D").isin(data.frame.index)]
    days = correct(replace(hours, frame=frame, log=data.log), saved)[0].averaged(Averaging("24h"))
    keys = list(data.labels.values())
    means = days.frame.set_index(keys, append=True) if keys else days.frame
    means = means.reindex(data.frame.set_index(keys, append=True).index if keys else data.frame.index)
    columns = {name: means[own].to_numpy() for name, own in zip(data.sensors, days.sensors, strict=True)}
    return replace(data, frame=data.frame.assign(**columns), log=days.log, signals={}, calibration=saved)


def _averaging(period: str | None, pollutant: Pollutant, procedure: str | None, rules: str | None) -> Averaging:
    if procedure is None:
        return Averaging(period)
    rule = Rules(rules).procedure(procedure, pollutant)
    return Averaging(period or "24h", rule.min_hours, rule.reject_below)


def readings_for(saved: Saved, given: Any, source: Source, seed: int = 0) -> Collocation:
    """The readings that a saved calibration is to correct: of a `Dataset`, a data frame, or data that were loaded."""
    if isinstance(given, pd.DataFrame):
        data = _frame_for(saved, given.rename(columns=str), source)
    elif isinstance(given, Dataset):
        completed = source if given.kind == SYNTHETIC else _as_calibrated(source, saved, [])
        period = UNAVERAGED if source.period == UNAVERAGED else None  # longer means are made after the correction
        try:
            data = _load(replace(given, source=replace(completed, period=period)), None, None, seed)
        except OtherPollutant as error:
            raise InputError(f"The calibration is for {saved.pollutant}. {error}") from None
    else:
        data = from_memory(given, source)
    present = data.source.sensors if data.source else data.sensors
    absent = [name for name in saved.columns if name not in present]
    if absent and not source.sensors and not isinstance(given, Collocation):
        data.log.warn(f"The calibration also covers {listing(absent)}, but the data have no such column.")
    return replace(data, asked_period=source.period or data.asked_period)


def _frame_for(saved: Saved, frame: pd.DataFrame, source: Source) -> Collocation:
    """The saved unit is not assumed, since a data frame is often converted already."""
    completed = _as_calibrated(source, saved, list(frame.columns))
    data = from_memory(frame, completed, saved.signal)
    for name in data.sensors:
        if (named := pollutants_in(name)) and saved.pollutant not in named and name not in saved.columns:
            raise InputError(f"The calibration is for {saved.pollutant}, but the column is called {name}.")
    for role in WEATHER:
        name = getattr(completed, role)
        if not getattr(source, role) and role in frame and name in frame and not frame[name].equals(frame[role]):
            data.log.warn(f"The {role} was read from the column {name}, as in the fit, not from the column {role}.")
    return data


def _as_calibrated(source: Source, saved: Saved, frame_columns: list[str]) -> Source:
    """With the columns and the unit that a calibration was made from, where the options name no others."""
    tables = [read_table(spec, source, Log()) for spec in source.files]
    weather = [read_table(str(source.weather_file), source, Log())] if source.weather_file else []

    def is_in(name: str, files: list[Table]) -> bool:
        return name in frame_columns or any(table.find(name) is not None for table in files)

    usual_unit = saved.signal or saved.reading.get("sensor_unit")
    remembered: dict[str, Any] = {"pollutant": saved.pollutant, "usual_unit": usual_unit}
    for role in (*WEATHER, "site"):
        if role in saved.reading and is_in(saved.reading[role], tables + weather):
            remembered[role] = saved.reading[role]
    remembered["sensors"] = tuple(name for name in saved.columns if is_in(name, tables))
    source = replace(source, **{key: value for key, value in remembered.items() if not getattr(source, key)})
    if not source.sensors:
        columns = frame_columns or [name for table in tables for name in table.columns if name]
        raise InputError(
            f"The calibration was made for the column {' or '.join(saved.columns[:8])}, which is missing. The columns"
            f" are: {listing(columns, 40)}. Name the sensor's column with {option('sensors')}."
        )
    if find_pollutant(source.pollutant).key != saved.pollutant:
        raise InputError(f"The calibration is for {saved.pollutant}, not {source.pollutant}.")
    return replace(source, covariates=tuple(dict.fromkeys([*source.covariates, *saved.extra_columns()])))


def _load(found: Dataset, procedure: str | None, rules: str | None, seed: int) -> Collocation:
    source = found.source
    data = None
    if found.kind == SYNTHETIC:
        if extra := set(source.options()) - STAND_IN_OPTIONS:
            raise InputError(f"A synthetic dataset has no file, so it does not accept {listing(sorted(extra))}.")
        data = from_memory(stand_in(found.name, seed), source)
    how = _averaging(source.period, data.pollutant if data else find_pollutant(source.pollutant), procedure, rules)
    try:
        data = data.averaged(how) if data else read_files(source, how, stack_as=found.stack_as)
    except SeveralSeries as error:
        if source.site or not error.column:
            raise
        each = "site" if procedure else "sensor"
        raise InputError(f"{error} or take each as a {each}, with {option(site=str(error.column))}") from None
    title = found.title or data.title
    short_title = found.short_title or (f"a {SYNTHETIC}" if found.kind == SYNTHETIC else listing(title.split(", "), 3))
    kind = SYNTHETIC if any(map(_says_it_is_synthetic, data.paths)) else found.kind
    return replace(data, kind=kind, title=title, short_title=short_title, asked_period=source.period)


def _says_it_is_synthetic(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(30).lower().lstrip(b'\xef\xbb\xbf"').startswith(b"# synthetic")


def prepare(
    frame: Any,
    reference: Any,
    sensors: Any,
    pollutant: str | None,
    choice: DataChoice,
    *,
    covariates: tuple[str, ...] = (),
    signals: bool = False,
    site: str | None = None,
    campaign: str | None = None,
    calibration: str | None = None,
    period: str | None = None,
) -> Collocation:
    """What a job works on: a data frame or a loaded dataset, with the options in `choice` applied.

    With a saved `calibration`, the readings are corrected, at its own period or at a shorter `period`.
    """
    columns = {"reference": reference, "sensors": sensors, "covariates": covariates, "site": site, "campaign": campaign}
    source = replace(Source.of(columns), pollutant=pollutant, period=period, **vars(choice))
    if isinstance(frame, pd.DataFrame) and not _has_roles(source, calibration):
        raise InputError(f"{NAME_THE_COLUMNS} In an equivalence test, the sensors are called `candidates`.")
    if calibration is not None:
        saved = read_saved(calibration)
        return correct(readings_for(saved, frame, source), saved)[0]
    data = from_memory(frame, source)
    if not signals:
        refuse_signals(data)
    return data


def refuse_signals(data: Collocation) -> None:
    for name in (name for name in data.sensors if name in data.signals):
        raise InputError(
            f"{name} is in {data.signals[name]}, which is not a unit of {data.pollutant.label}. Check the column, or"
            " calibrate the signal, which converts it to a concentration."
        )


def load_for_study(
    dataset: Any, usual_pollutant: str, *, signals: bool = False, readable_names: bool = False, **options: Any
) -> Collocation:
    """`load` for a notebook, where a bare path stands for a file with the columns `reference` and `sensor`.

    Raw signals, such as millivolts, are refused without `signals`. With `readable_names`, the instruments and
    stations of a public dataset get the names in data/datasets.toml.
    """
    found = resolve(dataset, **{key: options.get(key) for key in ("reference", "sensors", "pollutant")})
    defaults = {"reference": "reference"} if found.kind == OWN else {}
    if found.kind == OWN and not options.get("calibration"):  # which would know these two
        defaults |= {"sensors": "sensor", "pollutant": usual_pollutant}
    absent: dict[str, Any] = {key: value for key, value in defaults.items() if not getattr(found.source, key)}
    try:
        data = load(dataset, **(options | absent))
    except OtherPollutant as error:
        if "pollutant" not in absent:
            raise
        absent["pollutant"] = error.key
        data = load(dataset, **(options | absent))
    if "pollutant" in absent:
        data.log.warn(f"No pollutant was named, so {data.pollutant.label} was assumed.")
    if not signals:
        refuse_signals(data)
    if readable_names and found.kind == PUBLIC:
        entry = bundled("datasets")["datasets"][found.name]
        data = data.renamed(entry.get("names", {}), entry.get("sites", {}))
    return data


def load_series(dataset: Any, column: str | None, seed: int) -> Collocation:
    """A dataset of which only the reference is needed, so a file may hold that one column alone."""
    found = resolve(dataset, reference=column)
    source = found.source
    if found.kind != OWN or source.sensors:
        return load_for_study(dataset, "pm10", reference=column, seed=seed)
    source = replace(source, reference=source.reference or ("reference",))
    named = pollutants_in(" ".join([*source.reference, *source.where.values()])) & set(Rules().content["pollutants"])
    likely = source.pollutant or min(named, default="pm10")  # any will do, so the file's word is taken for it
    try:
        data = read_files(replace(source, pollutant=likely), Averaging(source.period))
    except OtherPollutant as error:
        if source.pollutant:
            raise
        data = read_files(replace(source, pollutant=error.key), Averaging(source.period))
    return replace(data, short_title=data.title)


def load_fine(given: Any, data: Collocation, columns: Any) -> Collocation | None:
    """The PM2.5 of instruments whose PM10 is judged, for the test of coarse particles.

    `given` is what `data` came from. `columns` are the reference's, then each sensor's; None goes by their names.
    """
    if data.pollutant.key != "pm10" or data.calibration is not None:
        if columns:
            raise InputError(
                f"The test of coarse particles needs uncorrected PM10 readings. Leave out {option('fine')}."
            )
        return None
    source = data.source
    own = [*source.reference, *source.sensors] if source else [*data.references, *data.sensors]
    names = list(as_names(columns)) if columns else [_fine_name(name) for name in own]
    if len(names) != len(own):
        raise InputError(f"Name {len(own)} PM2.5 columns: first for the reference, then for each sensor.")
    try:
        return _fine_in_files(data, names) if source else _fine_in_frame(given, data, names, own)
    except InputError:
        if columns:
            raise
        return None


def _fine_in_files(data: Collocation, names: list[str]) -> Collocation:
    source = data.source
    count = len(source.reference)
    where = {column: _fine_name(value) for column, value in source.where.items()}
    reference_where = {column: _fine_name(value) for column, value in source.reference_where.items()}
    changed = replace(source, reference=tuple(names[:count]), sensors=tuple(names[count:]), pollutant="pm25")
    fine = read_files(replace(changed, where=where, reference_where=reference_where), Averaging(source.period))
    if len(fine.references + fine.sensors) != len(data.origins) or not set(data.sensors) <= set(data.origins):
        raise InputError(f"Each PM10 instrument needs exactly one PM2.5 column. Check {option('fine')}.")
    twins = dict(zip(data.origins, fine.origins, strict=True))
    for name, twin in twins.items():
        is_same_column = name in data.frame and data.origins[name] == fine.origins[twin]
        if is_same_column and data.frame[name].dropna().equals(fine.frame[twin].dropna()):
            raise InputError(f"The PM2.5 column of {name} is the same as its PM10 column. Check {option('fine')}.")
    return replace(fine, sensors=tuple(twins[name] for name in data.sensors))


def _fine_in_frame(given: Any, data: Collocation, names: list[str], own: list[str]) -> Collocation:
    frame = given if isinstance(given, pd.DataFrame) else data.frame
    spelled = {bare(str(column)): str(column) for column in frame}
    names = [name if name in frame else spelled.get(bare(name), name) for name in names]
    if set(names) & set(own):
        raise InputError("A PM2.5 column cannot be one of the PM10 columns.")
    count = len(data.references)
    return collocate(frame, names[:count], names[count:], "pm25", data.labels.get("site"))


def _fine_name(name: str) -> str:
    return "P2" if name == "P1" else re.sub(r"(?i)(pm[ _.-]?)10(?:[._]0)?(?!\d)", r"\g<1>2.5", name)
