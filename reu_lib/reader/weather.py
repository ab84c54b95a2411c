"""Find a table's temperature and humidity, and read them in °C and %."""

import re

import numpy as np

from reu_lib.common.data_log import Log
from reu_lib.common.units import units_in
from reu_lib.display import option
from reu_lib.errors import InputError
from reu_lib.measurements.collocation import own_name
from reu_lib.measurements.impossible import WEATHER_UNITS, possible_weather
from reu_lib.methods.pairs import Array
from reu_lib.reader.header import Table
from reu_lib.reader.labels import GENERIC, bare, column_pattern

IN_BRACKETS = {"c": "°C", "f": "°F", "k": "K", "kelvin": "K"}


def weather_columns(table: Table, role: str, instruments: dict[str, int]) -> dict[str, int]:
    """The table's temperature or humidity under `role`, and under `role (unit)` if it is named after one."""
    found = {}
    for unit, column in instruments.items():
        # Both `a_rh` beside `a`, and `rh_a` beside `pm25_a`.
        name = table.bare_names[column]
        tag = re.sub(rf"^({GENERIC.pattern})|({GENERIC.pattern})$", "", name).strip() or name
        for j in table.named_after(tag, role):
            if j not in instruments.values() and _holds_weather(table, j):
                found[own_name(role, unit)] = j
    taken = {*instruments.values(), *found.values()}
    usual = [*table.columns_for(role), *table.columns_for(f"long_{role}")]
    if alias := table.portal.get("aliases", {}).get(role):  # then a usual name may mean something else
        usual = [j for j, name in enumerate(table.columns) if name == alias]
    shared = [j for j in usual if j not in taken and _holds_weather(table, j)]
    return found | ({role: shared[0]} if shared else {})


def _holds_weather(table: Table, column: int) -> bool:
    """A column called `t` may as well be the time."""
    return bool(table.body[column].head(1000).str.contains(r"^\s*-?\d{1,3}(?:[.,]\d+)?\s*$").any())


def likely_humidity(table: Table) -> list[str]:
    return [table.columns[i] for i in table.columns_for("likely_humidity") if _holds_weather(table, i)]


def as_weather(values: Array, role: str, header: str, label: str, is_named: bool, log: Log, usual: str = "") -> Array:
    """In °C or %. A column that cannot be that is an error if it `is_named`, and is otherwise not used.

    `header` is all that the file says of the column, and `usual` the unit that its portal uses.
    """
    unit = _unit(role, header, usual)
    if re.search(r"(?i)[(\[](in )?0[.,]1 ?(°|deg|%|c\b)", f"{header} ({usual})"):
        log.assume(f"{label} is in tenths of a unit, and was divided by 10.")
        values = values / 10
    if role == "temperature" and unit in ("°F", "K"):
        log.assume(f"{label} was converted from {unit} to °C.")
        values, unit = (values - 32) * 5 / 9 if unit == "°F" else values - 273.15, "°C"
    try:
        if unit != WEATHER_UNITS[role]:
            raise InputError(
                f"{label} is in {unit}, so it is not a {role} in {WEATHER_UNITS[role]}. Check {option(role)}."
            )
        return possible_weather(values, role, label, log)
    except InputError as error:
        if is_named:
            raise
        log.warn(f"The {role} was not used. {error}")
        return np.full(len(values), np.nan)


def _unit(role: str, header: str, usual: str) -> str:
    """A stated unit wins. Then comes an f that stands by itself or ends a usual name, and then the portal's unit."""
    stated = units_in([header]) | set(re.findall(r"(?<![a-zµμ])(?:g/m|g/kg|mm)(?![a-z])\S?", header))
    stated |= {IN_BRACKETS[word] for word in re.findall(r"[(\[](\w+)[)\]]", header.lower()) if word in IN_BRACKETS}
    if stated:
        return WEATHER_UNITS[role] if WEATHER_UNITS[role] in stated else min(stated).rstrip(")]")
    header = re.sub(r"(?i)[\W_]*(avg|mean)\W*$", "", header)
    name = bare(header)
    ends_in_f = re.search(r"(?i:[\W_]f)\W*$|[a-z]F\W*$", header) or column_pattern(role).fullmatch(name)
    if role == "temperature" and name.endswith("f") and ends_in_f:
        return "°F"
    return min(units_in([usual]), default=WEATHER_UNITS[role])
