"""Seeded synthetic datasets, shaped like measurements that are not public. They reproduce no paper."""

from dataclasses import replace

import numpy as np
import pandas as pd

from reu_lib.inputs.frames import read_frame
from reu_lib.inputs.published import printed_table
from reu_lib.measurements.raw import RawData
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.simulation import autoregressive, log_normal
from reu_lib.reader.options import Source


def stand_in(name: str, seed: int) -> RawData:
    """Its title is the docstring of the function that makes it."""
    make = {"hackair": _hackair, "rivm": _rivm, "polish": _polish, "sensors": _sensors}[name.removesuffix("-stand-in")]
    raw = make(np.random.default_rng(seed))
    return replace(raw, about=replace(raw.about, title=str(make.__doc__).rstrip(".")))


def _raw(frame: pd.DataFrame, **options: object) -> RawData:
    return read_frame(frame, Source.of({"reference": "reference"} | options))


def _hackair(rng: np.random.Generator) -> RawData:
    """Hourly PM2.5 drawn from the lines and scatter printed for the three HackAIR sensors."""
    times = pd.date_range("2017-12-11", "2018-03-31 23:00", freq="h")
    error = ReferenceUncertainty(1, 0.1)
    truth = log_normal(
        autoregressive(len(times), 0.9, rng), 9.1, np.sqrt(7.4**2 - error.mean_variance(9.1**2 + 7.4**2))
    )
    noise = np.sqrt(error.variance(truth))
    frame = pd.DataFrame({"reference": truth + noise * rng.standard_normal(len(times))}, times)
    table = printed_table("hackair", "7.1").rename(index="mock {}".format)
    for sensor, row in table.iterrows():
        equation_sd = np.sqrt(row.sigma_v**2 - (row.slope**2 + 1) * np.mean(noise**2))
        readings = row.intercept + row.slope * truth + equation_sd * autoregressive(len(times), 0.8, rng)
        frame[sensor] = readings + noise * rng.standard_normal(len(times))
        gap = rng.integers(int(row.n))
        frame.loc[times[gap : gap + len(times) - int(row.n)], sensor] = np.nan
    return _raw(frame, sensors=table.index, pollutant="pm25")


def _rivm(rng: np.random.Generator) -> RawData:
    """Daily PM10 at four sites. Monitor 1 has the line of RIVM's rural sites, and monitor 2 that of its urban ones."""
    printed, parts = printed_table("rivm", "5"), []
    rural, urban = printed.loc["I-R rural"], printed.loc["I-R urban"]
    for number, gain in enumerate((0.98, 0.99, 1.01, 1.02)):
        days = pd.date_range(pd.Timestamp("2005-01-01") + pd.Timedelta(days=120 * number), periods=116)
        truth = log_normal(autoregressive(len(days), 0.5, rng), 32, 13)
        loss = 1.8 * autoregressive(len(days), 0.3, rng)
        columns = {f"sampler {i}": truth + rng.normal(0, 1.6, len(days)) for i in (1, 2)}
        lines = {"monitor 1": (truth - rural.intercept) / rural.factor, "monitor 2": truth / urban.factor}
        columns |= {monitor: gain * line + loss + rng.normal(0, 1.2, len(days)) for monitor, line in lines.items()}
        parts.append(pd.DataFrame(columns, days).assign(site=f"site {'ABCD'[number]}"))
    raw = _raw(
        pd.concat(parts), reference=["sampler 1", "sampler 2"], sensors=list(lines), pollutant="pm10", site="site"
    )
    table = raw.parts[0].values
    table["ammonium nitrate, %"] = log_normal(rng.standard_normal(len(table)), 16, 7)
    return raw


def _weather(times: pd.DatetimeIndex, rng: np.random.Generator) -> tuple[Array, Array]:
    daily = np.cos(2 * np.pi * (times.hour.to_numpy() - 15) / 24)
    season = np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 200) / 365)
    temperature = 9 + 11 * season + 4 * daily + 3 * autoregressive(len(times), 0.98, rng)
    return temperature, np.clip(72 - 14 * daily + 10 * autoregressive(len(times), 0.95, rng), 20, 100)


def _polish(rng: np.random.Generator) -> RawData:
    """Hourly PM10 from two optical sensors that overread in smog. In the clean air of summer, U2 loses track."""
    times = pd.date_range("2018-02-01", "2018-06-30 23:00", freq="h")
    temperature, _ = _weather(times, rng)
    spring = np.clip((times - pd.Timestamp("2018-04-01")).days.to_numpy() / 35, 0, 1)  # from 0 to 1
    truth = (56 - 33 * spring) * np.exp((0.5 - 0.3 * spring) * autoregressive(len(times), 0.97, rng))
    # The summer's days get a set spread, and U2 a set error that is unrelated to them, so every seed shows the event.
    summer = times >= "2018-05-11"
    days = autoregressive((2, summer.sum() // 24), 0.3, rng)
    air, error = np.linalg.qr((days - days.mean(axis=1, keepdims=True)).T)[0].T * np.sqrt(days.shape[1])
    truth[summer] = 23 + 4.5 * air.repeat(24)
    lost = truth.copy()
    lost[summer] = 23 + (0.42 * 4.5 * air + 2.6 * error).repeat(24)
    frame = pd.DataFrame({"reference": truth + rng.normal(0, 2, len(times)), "temperature": temperature}, times)
    shared = (7 - 6 * spring) * autoregressive(len(times), 0.95, rng)
    for unit, sensed in (("U1", truth), ("U2", lost)):
        response = 1.45 * sensed + 0.003 * sensed**2 - 12 - 0.1 * temperature + shared
        frame[unit] = np.maximum(response + 2 * autoregressive(len(times), 0.9, rng), 0)
    fault = 24 * rng.integers(len(times) // 24)
    frame.loc[times[fault : fault + 8], "U2"] += 300  # one faulty morning, for the outlier test to find
    return _raw(frame, sensors=["U1", "U2"], pollutant="pm10")


def _sensors(rng: np.random.Generator) -> RawData:
    """120 days of hourly PM2.5 from three sensors whose error grows with concentration and humidity."""
    times = pd.date_range("2024-01-01", periods=120 * 24, freq="h", tz="UTC")
    temperature, humidity = _weather(times, rng)
    truth = log_normal(autoregressive(len(times), 0.97, rng), 15, 11)
    frame = pd.DataFrame({"reference": truth + rng.normal(0, 0.4, len(times))}, times)
    for name, offset, gain in (("sensor A", 0.5, 0.97), ("sensor B", 2.0, 1.12), ("sensor C", 3.0, 1.3)):
        noise = (1 + 0.1 * truth) * autoregressive(len(times), 0.8, rng)
        frame[name] = offset + gain * truth * (1 + 0.004 * (humidity - 72)) + noise
        gap = rng.integers(len(times))
        frame.loc[times[gap : gap + 100], name] = np.nan
    return _raw(frame.assign(temperature=temperature, humidity=humidity), sensors=frame.columns[1:], pollutant="pm25")
