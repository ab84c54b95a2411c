"""`load`, and its two forms for notebooks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import OWN, PUBLIC, SYNTHETIC
from reu_lib.common.data_options import with_data_options
from reu_lib.common.rules import Rules
from reu_lib.display import option
from reu_lib.errors import InputError, with_short_errors
from reu_lib.inputs.loaded import LoadedData
from reu_lib.inputs.preparing import NAME_THE_COLUMNS, checked, has_roles, prepare, refuse_signals
from reu_lib.inputs.registry import resolve
from reu_lib.measurements.collocation import Collocation
from reu_lib.reader.instrument import SeveralSeries
from reu_lib.reader.labels import pollutants_in
from reu_lib.reader.options import READING_OPTIONS
from reu_lib.reader.pipeline import columns_of

Names = str | Sequence[str] | None


@with_short_errors
@with_data_options
def load(
    dataset: Any,
    *,
    reference_file: str | Path | None = None,
    reference: Names = None,
    sensors: Names = None,
    pollutant: str | None = None,
    period: str | None = None,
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

    The other options are needed only if a message asks for them.

    period: "1h", "8h" or "24h", to average first.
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
    options |= {name: value for name, value in locals().items() if name in READING_OPTIONS}
    if isinstance(dataset, pd.DataFrame):
        raise InputError("`load` reads files. Give a data frame directly to evaluate, check_equivalence or calibrate.")
    found = replace(resolve(dataset, **options), seed=seed)
    source = found.source
    if found.kind != SYNTHETIC and not found.stack_as and not has_roles(source, calibration):
        raise InputError(f"{NAME_THE_COLUMNS} {columns_of(source)}")
    try:
        data = prepare(found, source, correction=calibration, procedure=procedure, rules=rules)
    except SeveralSeries as error:
        if source.site or not error.column:
            raise
        each = "site" if procedure else "sensor"
        raise InputError(f"{error} or take each as a {each}, with {option(site=str(error.column))}") from None
    used: dict[str, Any] = {"pollutant": data.pollutant.key} if source.usual_pollutant and not source.pollutant else {}
    used |= {"procedure": procedure, "rules": rules, "calibration": calibration}
    used |= {"seed": seed} if found.kind == SYNTHETIC else {}
    data.log.reading_options = data.log.note_settings({"name": found.name or None} | source.options() | used)
    data.log.dataset = found.typed | used
    return LoadedData.of(data)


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
        defaults |= {"sensors": "sensor", "usual_pollutant": usual_pollutant}
    absent: dict[str, Any] = {key: value for key, value in defaults.items() if not getattr(found.source, key)}
    data = load(dataset, **(options | absent))
    if not signals:
        refuse_signals(data)
    if readable_names and found.kind == PUBLIC:
        entry = bundled("datasets")["datasets"][found.name]
        named = data.again(names=entry.get("names", {}), site_names=entry.get("sites", {}))
        named = checked(named, data)
        named.log.dataset = data.log.dataset | {"readable_names": True}
        return named
    return data


def load_series(dataset: Any, column: str | None, seed: int) -> Collocation:
    """A dataset of which only the reference is needed, so a file may hold that one column alone."""
    found = resolve(dataset, reference=column)
    source = found.source
    if found.kind != OWN or source.sensors:
        return load_for_study(dataset, "pm10", reference=column, seed=seed)
    source = replace(source, reference=source.reference or ("reference",))
    named = pollutants_in(" ".join([*source.reference, *source.where.values()])) & set(Rules().content["pollutants"])
    return prepare(found, replace(source, usual_pollutant=min(named, default="pm10")))  # any pollutant will do
