"""Leave out what cannot be a measurement, before any means are made. The limits are in data/portals.toml."""

import numpy as np

from reu_lib.common.bundled_files import bundled
from reu_lib.common.data_log import Log
from reu_lib.common.rules import Pollutant
from reu_lib.display import listing, option, plural, short
from reu_lib.errors import InputError
from reu_lib.methods.pairs import Array

WEATHER_UNITS = {"humidity": "%", "temperature": "°C"}


def possible_range(pollutant: Pollutant | None) -> tuple[float, float]:
    """A raw signal or a covariate has no pollutant, and no limits."""
    return bundled("portals")["readings"]["possible"][pollutant.key] if pollutant else (-np.inf, np.inf)


def without_impossible(values: Array, name: str, pollutant: Pollutant | None, factor: float, log: Log) -> Array:
    """With NaN for overflow codes and for values that air cannot hold. `factor` converted the file's own values.

    Values beyond a limit stay if the series itself runs up to that limit, or lies mostly beyond it. They are then the
    errors of a poor sensor, or in another unit, and leaving them out would hide that.
    """
    codes = np.array(bundled("portals")["readings"]["overflow"]) * factor
    gone = np.isin(values, codes)
    if gone.any() and pollutant is None:  # in a count or a pressure, such a number is real unless it stands apart
        gone &= values > 2 * np.nanmax(np.abs(values[~gone]), initial=0)
    for limit in possible_range(pollutant) if pollutant else ():
        beyond = (values > limit if limit > 0 else values < limit) & ~gone
        if not beyond.any():
            continue
        shares = np.where(gone, np.nan, values / limit)
        runs_up_to_it = len(np.unique(shares[(shares > 0.5) & ~beyond])) >= 3
        lies_beyond = len(np.unique(shares[beyond])) > len(np.unique(shares[shares <= 1]))
        if not (runs_up_to_it or lies_beyond):
            gone |= beyond
    if not gone.any():
        return values
    count = plural(int(gone.sum()), "reading")
    shown = listing((f"{value / factor:.7g}" for value in np.unique(values[gone])), 4)
    log.count(name, "values that cannot be measurements", gone.sum())
    log.impossible.append(f"Left out {count} of {name} that no air can give ({shown}).")
    log.assume(log.impossible[-1], briefly=f"{name} has {plural(int(gone.sum()), 'impossible value')} (left out)")
    if len(np.unique(values[gone])) > 5:
        log.fault(f"{log.impossible[-1]} They are too varied to be a code, so the instrument may be faulty.")
    return np.where(gone, np.nan, values)


def possible_weather(values: Array, role: str, column: str, log: Log) -> Array:
    """A humidity in % or a temperature in °C, with NaN for error codes. A column that cannot be one is refused."""
    readings = bundled("portals")["readings"]
    present = values[np.isfinite(values)]
    if not len(present):
        return values
    above_zero = present[present > 0]
    is_fraction = role == "humidity" and len(above_zero) > len(present) / 2 and np.mean(above_zero <= 1.1) > 0.5
    if is_fraction:
        log.warn(f"{column} hardly exceeds 1, so it was read as a fraction, not as percent.")
        values, present = 100 * values, 100 * present
    low, high = readings["possible"][role]
    impossible = (values < low) | (values > high)
    # One code may fill most of a column. What remains must look like weather.
    is_one_code = len(np.unique(values[impossible])) <= 3 and impossible.sum() < len(present)
    typical = np.median(present[(present >= low) & (present <= high)] if is_one_code else present)
    least, most = readings["typical"][role]
    if not least <= typical <= most and len(np.unique(present)) > 2:
        raise InputError(
            f"{column} cannot be a {role} in {WEATHER_UNITS[role]}, because its typical value is {short(typical)}."
            f" State its unit in its name, or name the right column with {option(role)}."
        )
    if role == "humidity" and not present.any():
        log.warn(f"{column} is always 0, which no humidity is. Check it, or name another with {option(role)}.")
    if impossible.any():
        log.warn(
            f"{column} is outside {low} to {high} {WEATHER_UNITS[role]} in {plural(int(impossible.sum()), 'row')}"
            f" (first: {values[impossible][0] / (100 if is_fraction else 1):g}). These count as missing."
        )
    return np.where(impossible, np.nan, values)
