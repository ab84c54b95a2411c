"""One way in for every kind of dataset."""

from dataclasses import replace
from typing import Any

import pandas as pd

from reu_lib.common.constants import DAY, HOUR, OWN, SYNTHETIC
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant, Rules, find_pollutant
from reu_lib.display import listing, option
from reu_lib.errors import InputError
from reu_lib.inputs.registry import Dataset, resolve
from reu_lib.inputs.standins import stand_in
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.calibration_file import Saved, read_saved
from reu_lib.measurements.collocation import Collocation, collocate
from reu_lib.measurements.corrected_readings import at_fitted_period, correct
from reu_lib.measurements.time_window import Selection
from reu_lib.reader.header import read_table
from reu_lib.reader.instrument import OtherPollutant, SeveralSeries
from reu_lib.reader.labels import pollutants_in
from reu_lib.reader.options import DataChoice, Source
from reu_lib.reader.pipeline import columns_of, read_files, with_weather


def load(
    dataset: Any,
    *,
    procedure: str | None = None,
    rules: str | None = None,
    seed: int = 0,
    calibration: str | None = None,
    **options: Any,
) -> Collocation:
    """Read a dataset into one aligned table, ready for `evaluate` or `check_equivalence`.

    `dataset` is the name of a public dataset or a stand-in, a path (or several), or a dict of reading options.
    `options` are the reading options of docs/own-data.md, such as `reference`, `sensors` and `pollutant`.
    With `procedure`, daily means are made by that equivalence procedure's rules. `seed` is for stand-ins.
    With `calibration`, a saved calibration's file, the readings are corrected before any longer means are made.
    """
    found = resolve(dataset, **options)
    if calibration is None:
        return _load(found, procedure, rules, seed)
    saved, period = read_saved(calibration), found.source.period
    source = found.source if found.kind == SYNTHETIC else _as_calibrated(found.source, saved)
    data = _load(replace(found, source=replace(source, period=None)), None, None, seed)
    if data.paths and data.step == DAY and saved.period == "1h":
        data = _corrected_by_the_hour(data, saved)
    else:
        data = correct(at_fitted_period(data, saved, period), saved)[0]
    note_absent_units(data, saved, bool(found.source.sensors))
    return replace(data.averaged(_averaging(period, data.pollutant, procedure, rules)), asked_period=period)


def _corrected_by_the_hour(data: Collocation, saved: Saved) -> Collocation:
    """Beside a daily reference, the sensors' files are read again, so that hours are corrected and not days."""
    whole = replace(
        data.source, reference=(), reference_file=None, reference_where={}, start=None, end=None, exclude=()
    )
    hours = read_files(whole, Averaging())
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


def _as_calibrated(source: Source, saved: Saved) -> Source:
    """With the columns and the unit that a calibration was made from, where the options name no others."""
    tables = [read_table(spec, source, Log()) for spec in (*source.files, *filter(None, [source.weather_file]))]
    columns = [name for table in tables[: len(source.files)] for name in table.columns]
    remembered: dict[str, Any] = {"pollutant": saved.pollutant, "usual_unit": saved.reading.get("sensor_unit")}
    for role in ("humidity", "temperature", "site"):
        if (name := saved.reading.get(role)) and any(table.find(name) is not None for table in tables):
            remembered[role] = name
    found = [
        name for name in saved.columns if any(table.find(name) is not None for table in tables[: len(source.files)])
    ]
    remembered["sensors"] = source.sensors or tuple(found) or saved.columns_among(columns)
    source = replace(source, **{key: value for key, value in remembered.items() if not getattr(source, key)})
    if find_pollutant(source.pollutant).key != saved.pollutant:
        raise InputError(f"The calibration is for {saved.pollutant}, not {source.pollutant}.")
    return replace(source, covariates=tuple(dict.fromkeys([*source.covariates, *saved.extra_columns()])))


def load_sensors(dataset: Any, saved: Saved, options: dict[str, Any]) -> Collocation:
    """The readings that a calibration is to correct. There is no reference."""
    found = resolve(dataset, **options)
    if found.kind == SYNTHETIC:
        return replace(_load(found, None, None, 0), references=())
    source = _as_calibrated(replace(found.source, reference=(), reference_file=None), saved)
    try:
        data = replace(read_files(source, Averaging()), asked_period=source.period)
    except OtherPollutant as error:
        raise InputError(f"The calibration is for {saved.pollutant}. {error}") from None
    note_absent_units(data, saved, bool(found.source.sensors))
    return data


def note_absent_units(data: Collocation, saved: Saved, were_named: bool) -> None:
    present = data.source.sensors if data.source else data.sensors
    if not were_named and (absent := [name for name in saved.columns if name not in present]):
        data.log.warn(f"The calibration also holds {listing(absent)}, for which the data have no column.")


def _load(found: Dataset, procedure: str | None, rules: str | None, seed: int) -> Collocation:
    source, data = found.source, None
    if found.kind == SYNTHETIC:
        if extra := set(source.options()) - {
            "reference",
            "sensors",
            "pollutant",
            "period",
            "start",
            "end",
            "exclude",
            "completeness",
        }:
            raise InputError(f"A stand-in is not read from a file, so it takes no {', '.join(sorted(extra))}.")
        data, title = stand_in(found.name, seed)
        data = replace(collocate(data, source.reference, source.sensors, source.pollutant), title=title)
        data = data.chosen(Selection.of(source.start, source.end, source.exclude), source.completeness)
    elif not (found.stack_as or (source.reference and source.sensors)):
        raise InputError(
            f"Name the reference's column and at least one sensor's (`reference` and `sensors`). {columns_of(source)}"
        )
    how = _averaging(source.period, data.pollutant if data else find_pollutant(source.pollutant), procedure, rules)
    try:
        data = data.averaged(how) if data else read_files(source, how, stack_as=found.stack_as)
    except SeveralSeries as error:
        if procedure is None or source.site:
            raise
        raise InputError(f"{error} or judge each as a site, with {option('--site', str(error.column))}") from None
    title = found.title or data.title
    short_title = found.short_title or (f"a {SYNTHETIC}" if found.kind == SYNTHETIC else listing(title.split(", "), 3))
    return replace(data, kind=found.kind, title=title, short_title=short_title, asked_period=source.period)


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
    if calibration is not None:
        saved = read_saved(calibration)
        given = prepare(frame, reference, sensors, pollutant, choice, covariates=saved.extra_columns(), signals=True)
        return correct(at_fitted_period(given, saved, period or given.asked_period), saved)[0]
    selection = Selection.of(choice.start, choice.end, choice.exclude)
    data = collocate(
        frame,
        reference,
        sensors,
        pollutant,
        site,
        campaign,
        selection=selection,
        completeness=choice.completeness,
        covariates=covariates,
    )
    if not signals:
        refuse_signals(data)
    return with_weather(data, str(choice.weather_file)) if choice.weather_file else data


def refuse_signals(data: Collocation) -> None:
    for name in (name for name in data.sensors if name in data.signals):
        raise InputError(
            f"{name} is in {data.signals[name]}, which is no unit of {data.pollutant.label}. Check the column, or turn"
            " the signal into a concentration with `reu calibrate`."
        )


def load_for_study(dataset: Any, usual_pollutant: str, *, signals: bool = False, **options: Any) -> Collocation:
    """`load` for a notebook, where a bare path stands for a file with the columns `reference` and `sensor`.

    Raw signals, such as millivolts, are refused without `signals`.
    """
    found = resolve(dataset, **{key: options.get(key) for key in ("reference", "sensors", "pollutant")})
    defaults = {"reference": "reference", "sensors": "sensor", "pollutant": usual_pollutant}
    if options.get("calibration"):  # which knows the other two
        defaults = {"reference": "reference"}
    absent: dict[str, Any] = {
        key: value for key, value in defaults.items() if found.kind == OWN and not getattr(found.source, key)
    }
    try:
        data = load(dataset, **(options | absent))
    except OtherPollutant as error:
        if "pollutant" not in absent:
            raise
        absent["pollutant"] = error.key
        data = load(dataset, **(options | absent))
    if "pollutant" in absent:
        data.log.warn(f"No pollutant was named, so the file is taken to hold {data.pollutant.label}.")
    if not signals:
        refuse_signals(data)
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
