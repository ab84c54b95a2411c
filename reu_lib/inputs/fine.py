"""The PM2.5 of instruments whose PM10 is judged, for the test of coarse particles."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from reu_lib.common.constants import as_names
from reu_lib.errors import InputError
from reu_lib.measurements.averaging import Averaging
from reu_lib.measurements.collocation import Collocation, collocate
from reu_lib.reader.labels import bare
from reu_lib.reader.pipeline import read_files


def _twin(name: str) -> str:
    return "P2" if name == "P1" else re.sub(r"(?i)(pm[ _.-]?)10(?:[._]0)?(?!\d)", r"\g<1>2.5", name)


def load_fine(given: Any, data: Collocation, columns: Any) -> Collocation | None:
    """`given` is what `data` came from. `columns` are the reference's, then each sensor's; None goes by their names."""
    if data.pollutant.key != "pm10" or data.calibration is not None:
        if columns:
            raise InputError("The PM2.5 columns are for the coarse test, which is made on uncorrected PM10.")
        return None
    source = data.source
    own = [*source.reference, *source.sensors] if source else [*data.references, *data.sensors]
    names = list(as_names(columns)) if columns else [_twin(name) for name in own]
    if len(names) != len(own):
        raise InputError(f"Name {len(own)} PM2.5 columns: the reference's, then each sensor's.")
    try:
        fine = _from_files(data, names) if source else _from_frame(given, data, names, own)
    except InputError:
        if columns:
            raise
        return None
    return fine


def _from_files(data: Collocation, names: list[str]) -> Collocation:
    source, count = data.source, len(data.source.reference)
    where, reference_where = (
        {key: _twin(value) for key, value in own.items()} for own in (source.where, source.reference_where)
    )
    changed = replace(source, reference=tuple(names[:count]), sensors=tuple(names[count:]), pollutant="pm25")
    fine = read_files(replace(changed, where=where, reference_where=reference_where), Averaging(source.period))
    everyone = (*fine.references, *fine.sensors)
    if len(everyone) != len(data.origins) or not set(data.sensors) <= set(data.origins):
        raise InputError("The PM2.5 columns do not match the PM10 instruments one to one.")
    twins = dict(zip(data.origins, fine.origins, strict=True))
    for name, twin in twins.items():
        if (
            name in data.frame
            and data.frame[name].dropna().equals(fine.frame[twin].dropna())
            and data.origins[name] == fine.origins[twin]
        ):
            raise InputError(f"The PM2.5 column of {name} is its PM10 column.")
    return replace(fine, sensors=tuple(twins[name] for name in data.sensors))


def _from_frame(given: Any, data: Collocation, names: list[str], own: list[str]) -> Collocation:
    frame = given if isinstance(given, pd.DataFrame) else data.frame
    spelled = {bare(str(column)): str(column) for column in frame}
    names = [name if name in frame else spelled.get(bare(name), name) for name in names]
    if set(names) & set(own):
        raise InputError("A PM2.5 column cannot be one of the PM10 columns.")
    count = len(data.references)
    return collocate(frame, names[:count], names[count:], "pm25", data.labels.get("site"))
