"""The folder `released` holds what the releases gave, and these tests compare today's library with it.

To freeze a new release, see that these tests pass on it, and then run them with REU_FREEZE=1 in one process. Never do
so to make a failing test pass.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


class Released:
    folder = Path(__file__).parent / "released"
    freezing = os.environ.get("REU_FREEZE") == "1"

    def value(self, file, key, today, grows=False):
        """What was released under this key. Freezing adds new keys, and renews those whose value `grows`."""
        path = self.folder / f"{file}.json"
        content = json.loads(path.read_text("utf-8")) if path.exists() else {}
        if self.freezing and (grows or key not in content):
            content[key] = today
            lines = [f"  {json.dumps(name)}: {json.dumps(content[name], ensure_ascii=False)}" for name in content]
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
        return content[key]

    def lost(self, file, key, today):
        """The names that the release had under this key, and that are not among today's."""
        return [name for name in self.value(file, key, sorted(today), grows=True) if name not in today]


@pytest.fixture
def released():
    return Released()


def hours_of_three_sensors():
    """Ninety days. Sensor a swells in damp air, b reads more from day 50 on, and c is stuck."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-01", periods=90 * 24, freq="h", name="time")
    n = len(times)
    truth = np.repeat(rng.gamma(4, 6, 90), 24) * rng.uniform(0.7, 1.3, n)
    humidity = rng.uniform(30, 90, n)
    growth = 1 + 0.25 / (100 / humidity - 1)
    step = np.where(np.arange(n) < 50 * 24, 1, 1.5)
    columns = {
        "ref": truth,
        "a": 2 + 1.1 * truth * growth + rng.normal(0, 1, n),
        "b": 1 + truth * growth * step + rng.normal(0, 1, n),
        "c": 7.0,
        "humidity": humidity,
        "temperature": rng.uniform(0, 25, n),
    }
    return pd.DataFrame(columns, times).round(2)


def days_at_two_sites():
    """Two samplers and two candidates that need a calibration, with one wild day."""
    rng = np.random.default_rng(0)
    n = 200
    truth = rng.uniform(8, 70, n)
    columns = {
        "ref": truth + rng.normal(0, 0.7, n),
        "ref2": truth + rng.normal(0, 0.7, n),
        "a": 3 + 1.2 * truth + rng.normal(0, 1.5, n),
        "b": 3 + 1.2 * truth + rng.normal(0, 1.5, n),
        "c": 7.0,
        "place": np.repeat(["north", "south"], n // 2),
        "season": np.resize(np.repeat(["first", "second"], n // 4), n),
    }
    frame = pd.DataFrame(columns, pd.date_range("2024-01-01", periods=n, name="time")).round(2)
    frame.loc["2024-02-01", "a"] += 150
    return frame


@pytest.fixture
def measurements(tmp_path, monkeypatch):
    """Work in a folder with the files of these tests. faulty.csv has the faults that the reader reports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("REU_DATA_DIR", str(tmp_path))
    hours = hours_of_three_sensors()
    hours.to_csv("hours.csv")
    days = days_at_two_sites()
    days.to_csv("days.csv")
    days.assign(d=days.b + 1, e=days.b + 2, f=days.b + 3).to_csv("five.csv")
    faulty = hours.astype({"b": object})
    faulty.loc["2024-03-10":"2024-03-11", "a"] = 12.34
    faulty.loc["2024-03-20 05:00", "a"] = 1999.9  # a code that air could hold, and so is kept
    faulty.loc["2024-03-21 05:00", "b"] = "1.2.3"
    faulty.to_csv("faulty.csv")
    return tmp_path
