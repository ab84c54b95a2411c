"""Write the two synthetic example files beside this script. The sensor reads too high, most of all in humid air."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

HOURS = 60 * 24
rng = np.random.default_rng(0)


def weather(memory: float) -> np.ndarray:
    """A series with a standard deviation of 1, in which each hour keeps this share of the hour before."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=HOURS))


times = pd.date_range("2024-02-01", periods=HOURS, freq="h", tz="UTC", name="time")
daytime = -np.cos(2 * np.pi * (times.hour.to_numpy() - 3) / 24)
true_pm25 = 17 * np.exp(0.55 * weather(0.95))
temperature = 7 + 3 * daytime + 3 * weather(0.98)
humidity = np.clip(70 - 10 * daytime + 9 * weather(0.95), 30, 94)
swelling = 1 + 0.12 / (100 / humidity - 1)

station = pd.DataFrame({"pm25": true_pm25 + rng.normal(0, 0.5, HOURS)}, times)
reading = 1 + 1.1 * swelling * true_pm25 + 2 * weather(0.6)
sensor = pd.DataFrame({"pm25": reading.clip(0), "humidity": humidity, "temperature": temperature}, times)

for name, table in (("station", station), ("sensor", sensor)):
    label = f"# Synthetic data: an invented {name} for trying the REU workbook. Nothing here was measured.\n"
    text = table.round(1).to_csv(date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n")
    Path(__file__).with_name(f"{name}.csv").write_text(label + text, encoding="utf-8", newline="\n")
