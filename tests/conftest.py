import json
import os
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

from reu_lib import check_equivalence, evaluate
from reu_lib.cli import main
from reu_lib.publish.execute import carry_out
from reu_lib.publish.plan import Run, check_parameters

matplotlib.use("Agg")

SMALL = {  # parameters that make the simulations of a notebook short, by its number
    "01": {"n": 400, "resamples": 20, "replicates": 3},
    "02": {"resamples": 20},
    "03": {"resamples": 20},
    "06": {"replicates": 3},
}


@pytest.fixture(scope="session")
def real():
    """A file or folder under REU_DATA_DIR; the test is skipped without it."""
    folder = Path(os.environ.get("REU_DATA_DIR", Path(__file__).parents[1] / "data" / "downloads")).resolve()

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"needs {name} in REU_DATA_DIR")
        return folder / name

    return find


@pytest.fixture
def reu(capsys):
    """Run the command line in this process: (exit status, output, messages)."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def reu_json(reu):
    def run(*arguments):
        status, out, err = reu(*arguments, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def small():
    """The parameters with which a notebook runs quickly."""
    return lambda notebook: SMALL.get(notebook.name[:2], {})


@pytest.fixture
def report(small, monkeypatch):
    """Run a notebook in a kernel and export it, as a build does."""

    def build(notebook, folder, **parameters):
        monkeypatch.setenv("REU_DATA_DIR", "")  # carry_out sets it; this restores it afterwards
        parameters = small(notebook) | parameters
        check_parameters(notebook, parameters)
        outcome = carry_out(Run("r", notebook, parameters, folder), str(folder))
        assert not outcome.error, outcome.error
        return outcome

    return build


@pytest.fixture
def hourly():
    """Twenty synthetic days in which the sensor reads 1 + 1.1 x with noise of sd 2."""
    rng = np.random.default_rng(0)
    x = rng.gamma(3, 7, 480).round(2)
    times = pd.date_range("2024-03-05", periods=480, freq="h", name="time")
    return pd.DataFrame({"ref": x, "sensor": (1 + 1.1 * x + rng.normal(0, 2, 480)).round(2)}, times)


@pytest.fixture
def days():
    """Make a table of daily values, with x as the reference `ref` and y as the sensor `a`."""

    def make(x, y, **columns):
        return pd.DataFrame({"ref": x, "a": y} | columns, pd.date_range("2024-01-01", periods=len(x)))

    return make


@pytest.fixture
def twins(days):
    """Each level twice, `error` above and below the line. That is then the least-squares line, with RSS = n·error²."""

    def make(levels, slope=1.0, intercept=0.0, error=1.0):
        x = np.repeat(np.asarray(levels, dtype=float), 2)
        return days(x, intercept + slope * x + np.resize([error, -error], len(x)))

    return make


@pytest.fixture
def noisy(days):
    """Make n days on which the sensor follows a line, with normal noise."""

    def make(n, slope=1.0, intercept=0.0, sd=2.0):
        rng = np.random.default_rng(0)
        x = rng.uniform(15, 60, n)
        return days(x, intercept + slope * x + rng.normal(0, sd, n))

    return make


@pytest.fixture
def judge():
    """Evaluate a table of `days` as PM2.5."""

    def run(frame, sensors="a", **options):
        return evaluate(frame, "ref", sensors, "pm25", **options)

    return run


@pytest.fixture
def check():
    """Test a table of `days` for equivalence, as PM10."""

    def run(frame, reference="ref", candidates="a", **options):
        return check_equivalence(frame, reference, candidates, "pm10", **options)

    return run
