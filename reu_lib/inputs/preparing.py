"""What `load` and every job do first: read the data if need be, add their options to the treatment, and derive."""

from dataclasses import replace
from typing import Any

import pandas as pd

from reu_lib.common.constants import HOUR, describe_step
from reu_lib.common.rules import Rules, find_pollutant
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.inputs.frames import require_columns
from reu_lib.inputs.loaded import LoadedData
from reu_lib.inputs.reading import read
from reu_lib.inputs.registry import Dataset
from reu_lib.measurements.averaging import Averaging, read_completeness
from reu_lib.measurements.calibration_file import Saved, read_saved
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.derive import derive
from reu_lib.measurements.raw import Correction, Part, RawData, Treatment
from reu_lib.measurements.time_window import Selection
from reu_lib.reader.options import Source

NAME_THE_COLUMNS = "Name the column of the reference and of at least one sensor (`reference` and `sensors`)."


def prepare(
    given: Any,
    source: Source,
    *,
    correction: Any = None,
    procedure: str | None = None,
    rules: Rules | str | None = None,
    sites_as_sensors: bool = False,
) -> Collocation:
    """`given` is a `Dataset`, a data frame, or data that were derived before. `correction` is a calibration's file.

    With an equivalence `procedure`, the means are daily ones, and follow its rules.
    """
    if isinstance(given, Collocation) and given.treatment and given.treatment.drop_suspects:
        return given  # a job is being repeated, so its options have been applied
    if isinstance(given, pd.DataFrame) and not has_roles(source, correction):
        raise InputError(f"{NAME_THE_COLUMNS} In an equivalence test, the sensors are called `candidates`.")
    saved = None if correction is None else read_saved(correction)
    raw, treatment = raw_data_of(given, source, saved)
    how = treatment.averaging
    if procedure is not None:
        rule = Rules(rules).procedure(procedure, raw.about.pollutant)
        period = source.period or raw.about.asked_period or "24h"
        how = replace(how, period=period, min_hours=rule.min_hours, reject_below=rule.reject_below)
    if saved or treatment.correction:
        asked = treatment.averaging.period or raw.about.asked_period
        sensors = raw.about.sensors
        if treatment.correction:
            sensors = (*treatment.correction.sensors, *(name for name in sensors if name not in given.references))
        correction_now = Correction(saved or given.calibration, tuple(dict.fromkeys(sensors)), asked)
        treatment = replace(treatment, correction=correction_now)
    treatment = replace(treatment, averaging=how, sites_as_sensors=treatment.sites_as_sensors or sites_as_sensors)
    data = checked(derive(raw, treatment), given)
    chosen = {**source.choice, "period": source.period, "calibration": correction}
    data.log.chosen = {name: value for name, value in chosen.items() if value}
    return data


def has_roles(source: Source, correction: object) -> bool:
    """A calibration knows the sensors' columns."""
    return bool(source.reference and (source.sensors or correction))


def raw_data_of(given: Any, source: Source, saved: Saved | None) -> tuple[RawData, Treatment]:
    """The raw data, and the treatment that they have had so far with the choices and the period of `source`."""
    Selection.of(source.choice)  # so that a wrong date is found before any file is read
    completeness = read_completeness(source.choice.get("completeness"))
    if isinstance(given, Collocation):
        raw, treatment = _raw_data_behind(given, source, saved)
    else:
        raw, treatment = read(given, source, saved), Treatment()
        if isinstance(given, Dataset) and not raw.from_files:  # a stand-in has all its columns
            raw = _with_roles(raw, source)
    how = replace(treatment.averaging, period=source.period or treatment.averaging.period)
    if completeness is not None:
        how = replace(how, completeness=completeness)
    choices = (*treatment.choices, source.choice) if source.choice else treatment.choices
    return raw, replace(treatment, choices=choices, averaging=how)


def _raw_data_behind(data: Collocation, source: Source, saved: Saved | None) -> tuple[RawData, Treatment]:
    """Data that are no longer as they were derived, such as an edited table, are their own raw data."""
    if saved and data.calibration:
        raise InputError("These readings were corrected when they were loaded. Give the calibration only once.")
    roles = replace(source, reference=source.reference or data.references, sensors=source.sensors or data.sensors)
    loaded = data.source.labels if data.source else {}  # such a column is called by its role since then
    labels = {role: name for role, name in source.labels.items() if name != loaded.get(role)}
    require_columns(data.frame, [*roles.reference, *roles.sensors], labels)
    labels = data.labels | labels

    raw, treatment = data.raw, data.treatment
    derived = derive(raw, treatment) if raw else None
    if derived and labels == derived.labels and _is_as_derived(data, derived):
        if (roles.reference, roles.sensors) == (derived.references, derived.sensors):
            roles = replace(roles, reference=raw.about.references, sensors=raw.about.sensors)
        if {*roles.reference, *roles.sensors} <= set(raw.about.instruments):
            if saved or source.weather_file:  # which need other columns. The files' content is at hand.
                saved = saved or (treatment.correction and treatment.correction.saved)
                raw = read(raw.given, raw.source.with_options_of(source), saved)
            if added := list(data.frame.select_dtypes("number").columns.difference(derived.frame.columns)):
                own = Part("your columns", data.frame[[*added, *labels.values()]], data.step, dict.fromkeys(added, 1.0))
                raw = replace(raw, parts=(*raw.parts, own))
            return _with_roles(raw, roles), treatment
    table = replace(data, references=roles.reference, sensors=roles.sensors, labels=labels)
    raw = read(table, (data.source or Source()).with_options_of(source, earlier_choice=False))
    if data.paths and read_completeness(source.choice.get("completeness", data.completeness)) != data.completeness:
        raw.about.log.warn("The completeness does not change the means in an edited table. Give it to `load`.")
    return _with_roles(raw, roles), Treatment(averaging=Averaging(completeness=data.completeness))


def _is_as_derived(data: Collocation, derived: Collocation) -> bool:
    """Columns may have been added to a table from files, since its rows can be joined by their time."""
    own = data.frame.filter(derived.frame.columns) if data.raw.from_files and data.step else data.frame
    return own.equals(derived.frame)


def _with_roles(raw: RawData, source: Source) -> RawData:
    """The raw data's own names are the defaults."""
    data = raw.about
    if source.pollutant is not None and find_pollutant(source.pollutant) != data.pollutant:
        raise InputError(f"The dataset holds {data.pollutant.label}, not {source.pollutant}.")
    references, sensors = source.reference or data.references, source.sensors or data.sensors
    if (references, sensors) == (data.references, data.sensors):
        return raw
    require_columns(pd.concat([part.values[:0] for part in raw.parts]), [*references, *sensors], {})
    return replace(raw, about=replace(data, references=references, sensors=sensors))


def checked(data: Collocation, given: Any) -> Collocation:
    """Refuse a table without pairs or without the weather that was asked for, and keep the record of earlier steps."""
    if data.raw.from_files and data.references and data.sensors and not data.paired.any():
        raise InputError(_why_no_pairs(data))
    if weather := data.raw.weather:
        if max(data.step or 0, HOUR) % weather.shortest_mean:
            raise InputError(f"{weather.name} needs time stamps, and a value every {data.period} or more often.")
        if data.frame.filter(weather.values.columns).isna().all(axis=None):
            raise InputError(f"{weather.name} has no values in the period of the other data. Check its dates.")
    if isinstance(given, Collocation):
        data.log.reading_options = given.log.reading_options | given.log.chosen
        data.log.files = given.log.files | data.log.files
        data.log.calls = given.log.calls
        data.log.dataset = given.log.dataset if isinstance(given, LoadedData) and given.is_as_loaded else {}
    if isinstance(given, LoadedData) and given.is_edited:
        data.log.warn("The table was edited after it was loaded, so this result is not of the data as they were read.")
    return LoadedData.of(data) if isinstance(given, LoadedData) else data


def _why_no_pairs(data: Collocation) -> str:
    def span(name: str) -> str:
        times = data.frame[name].dropna().index
        if not len(times):
            return f"{name} has no {describe_step(data.step or 0)} mean with enough data"
        return f"{name} runs from {times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M}"

    if data.step is None:
        return "There are no pairs, because no row has both a reference value and a reading."
    names = [data.references[0], data.sensors[0]]
    advice = "Check the files and their dates."
    if data.frame[names].count().min() == 0:
        advice = f"If an instrument pauses between readings by design, require less data: {option(completeness=10)}"
    return f"There are no pairs, because the series do not overlap in time: {'; '.join(map(span, names))}. {advice}"


def refuse_signals(data: Collocation) -> None:
    for name in (name for name in data.sensors if name in data.signals):
        raise InputError(
            f"{name} is in {data.signals[name]}, which is not a unit of {data.pollutant.label}. Check the column, or"
            " calibrate the signal, which converts it to a concentration."
        )
