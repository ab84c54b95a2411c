"""Write the synthetic example files beside this script. The sensor reads too high, most of all in humid air.

sensor.csv and station.csv are a collocation. sensor-field.csv is the same sensor afterwards, without a reference.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

rng = np.random.default_rng(0)


def weather(memory: float, hours: int) -> np.ndarray:
    """A series with a standard deviation of 1, in which each hour keeps this share of the hour before."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=hours))


def campaign(first_day: str, days: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What the station and the sensor read."""
    hours = 24 * days
    times = pd.date_range(first_day, periods=hours, freq="h", tz="UTC", name="time")
    daytime = -np.cos(2 * np.pi * (times.hour.to_numpy() - 3) / 24)
    true_pm25 = 17 * np.exp(0.55 * weather(0.95, hours))
    temperature = 7 + 3 * daytime + 3 * weather(0.98, hours)
    humidity = np.clip(70 - 10 * daytime + 9 * weather(0.95, hours), 30, 94)
    swelling = 1 + 0.12 / (100 / humidity - 1)

    station = pd.DataFrame({"pm25": true_pm25 + rng.normal(0, 0.5, hours)}, times)
    reading = 1 + 1.1 * swelling * true_pm25 + 2 * weather(0.6, hours)
    sensor = pd.DataFrame({"pm25": reading.clip(0), "humidity": humidity, "temperature": temperature}, times)
    return station, sensor


def write(file: str, instrument: str, table: pd.DataFrame) -> None:
    label = f"# Synthetic data: an invented {instrument} for trying the REU workbook. Nothing here was measured.\n"
    text = table.round(1).to_csv(date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n")
    Path(__file__).with_name(file).write_text(label + text, encoding="utf-8", newline="\n")


station, sensor = campaign("2024-02-01", days=60)
_, in_the_field = campaign("2024-04-02", days=7)
write("station.csv", "station", station)
write("sensor.csv", "sensor", sensor)
write("sensor-field.csv", "sensor", in_the_field)
