"""The PM2.5 of instruments whose PM10 is judged, for the test of coarse particles."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from reu_lib.common.constants import as_names
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.inputs.frames import read_frame
from reu_lib.measurements.collocation import Collocation
from reu_lib.measurements.derive import derive
from reu_lib.measurements.raw import RawData
from reu_lib.reader.labels import bare
from reu_lib.reader.options import Source
from reu_lib.reader.pipeline import read_files


def fine_particles_of(data: Collocation, columns: Any) -> Collocation | None:
    """Their PM2.5, treated as `data` was. `columns` are the reference's, then each sensor's; None goes by names."""
    if data.pollutant.key != "pm10" or data.calibration is not None:
        if columns:
            raise InputError(
                f"The test of coarse particles needs uncorrected PM10 readings. Leave out {option('fine')}."
            )
        return None
    source = data.source
    own = [*source.reference, *source.sensors] if source else list(data.raw.about.instruments)
    names = list(as_names(columns)) if columns else [_fine_name(name) for name in own]
    roles = data.raw.about.instruments
    if columns and len(names) == len(roles) and set(roles) <= set(own):  # a job may have chosen among those loaded
        names = [names[roles.index(name)] if name in roles else _fine_name(name) for name in own]
    if len(names) != len(own):
        raise InputError(f"Name {len(own)} PM2.5 columns: first for the reference, then for each sensor.")
    try:
        fine = _in_files(data.raw, names) if source else _in_frame(data.raw, names)
        choices = (source.choice, *data.treatment.choices) if source else data.treatment.choices
        return derive(replace(fine, is_screened=True), replace(data.treatment, choices=choices))
    except InputError:
        if columns:
            raise
        return None


def _in_files(raw: RawData, names: list[str]) -> RawData:
    data, source = raw.about, raw.about.source
    count = len(source.reference)
    where = {column: _fine_name(value) for column, value in source.where.items()}
    reference_where = {column: _fine_name(value) for column, value in source.reference_where.items()}
    changed = replace(source, reference=tuple(names[:count]), sensors=tuple(names[count:]), pollutant="pm25")
    fine = read_files(replace(changed, where=where, reference_where=reference_where))
    if len(fine.about.origins) != len(data.origins) or not set(data.instruments) <= set(data.origins):
        raise InputError(f"Each PM10 instrument needs exactly one PM2.5 column. Check {option('fine')}.")
    twins = dict(zip(data.origins, fine.about.origins, strict=True))
    has_same_rows = (where, reference_where) == (source.where, source.reference_where)
    for name, twin in twins.items():
        if has_same_rows and data.origins[name] == fine.about.origins[twin]:
            raise InputError(f"The PM2.5 column of {name} is the same as its PM10 column. Check {option('fine')}.")
    references, sensors = (tuple(twins[name] for name in own) for own in (data.references, data.sensors))
    return replace(fine, about=replace(fine.about, references=references, sensors=sensors))


def _in_frame(raw: RawData, names: list[str]) -> RawData:
    data = raw.about
    frame = raw.given if isinstance(raw.given, pd.DataFrame) else raw.parts[0].values
    spelled = {bare(str(column)): str(column) for column in frame}
    names = [name if name in frame else spelled.get(bare(name), name) for name in names]
    if set(names) & set(data.instruments):
        raise InputError("A PM2.5 column cannot be one of the PM10 columns.")
    count = len(data.references)
    roles = {"reference": names[:count], "sensors": names[count:], "pollutant": "pm25"}
    return read_frame(frame, Source.of(roles | data.labels))


def _fine_name(name: str) -> str:
    return "P2" if name == "P1" else re.sub(r"(?i)(pm[ _.-]?)10(?:[._]0)?(?!\d)", r"\g<1>2.5", name)
