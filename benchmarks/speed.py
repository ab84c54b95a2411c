"""Each target of docs/performance.md, measured side by side with its baseline. Run by `make bench`.

Times are the best of several turns. Memory is the peak that tracemalloc sees, in a separate turn.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import matplotlib
import nbformat
import numpy as np
import pandas as pd
from scipy import stats

import reu_lib
from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.methods.bootstrap import resample_rows
from reu_lib.methods.calibration_models import LeastSquares
from reu_lib.methods.model_choice import time_blocks
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import two_step
from reu_lib.methods.simulation import ErrorModel, autoregressive, log_normal
from reu_lib.methods.sums import Sums
from reu_lib.plots.charts import plot_residuals, plot_scatter, plot_series
from reu_lib.plots.reu import plot_reu_band
from reu_lib.plots.theme import panels, png

YEAR, RESAMPLES, ERRORS = 8760, 1000, ReferenceUncertainty(1, 0.1)


def race(*works, turns=5):
    """The best time of each. They take turns, so that a slow spell of the machine hits all alike."""

    def once(work):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return np.min([[once(work) for work in works] for _ in range(turns)], axis=0)


def seconds(work, turns=5):
    return race(work, turns=turns)[0]


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(work, measured, target, met):
    print(f"| {work} | {measured} | {target} | {'yes' if met else 'no'} |", flush=True)


def synthetic(rows, sensors=1, freq="h"):
    rng = np.random.default_rng(0)
    truth = log_normal(autoregressive(rows, 0.95, rng), 15, 10)
    pairs = [ErrorModel(1, 1.1, 3, ERRORS, rho=0.8).measure(truth, rng) for _ in range(sensors)]
    columns = {"ref": pairs[0][0]} | {f"s{i}": y for i, (_, y) in enumerate(pairs)}
    return pd.DataFrame(columns, pd.date_range("2015", periods=rows, freq=freq, name="time")).round(2)


def reu(*arguments):
    subprocess.run([sys.executable, "-m", "reu_lib", *arguments], check=True, capture_output=True)


def bootstraps():
    frame, rng = synthetic(YEAR), np.random.default_rng(0)
    x, y = frame.ref.to_numpy(), frame.s0.to_numpy()

    def ours():
        return np.percentile(two_step(resample_rows(x, y, resamples=RESAMPLES, rng=rng), ERRORS).slope, [2.5, 97.5])

    def slope(x, y, axis):
        return two_step(Sums.of(x, y), ERRORS).slope

    def scipy(batch):
        options = {"paired": True, "vectorized": True, "method": "percentile", "n_resamples": RESAMPLES}
        return lambda: stats.bootstrap((x, y), slope, batch=batch, rng=rng, **options)

    def evaluate():
        result = reu_lib.evaluate(frame, "ref", "s0", "pm25")
        return result.text(), result.warnings

    batch = min((2, 5, 10, 20, 50, 200, 1000), key=lambda batch: seconds(scipy(batch), 3))
    own, theirs, evaluating = race(ours, scipy(batch), evaluate, turns=15)
    memory = megabytes(ours)
    row(
        "Row bootstrap against SciPy",
        f"{own * 1e3:.0f} against {theirs * 1e3:.0f} ms (batch {batch}): {theirs / own:.1f} times faster,"
        f" {memory:.1f} MB",
        "2 times faster, under 50 MB",
        theirs / own >= 2 and memory < 50,
    )
    row(
        "`evaluate` of a sensor-year with its sentences, against that SciPy bootstrap",
        f"{evaluating * 1e3:.0f} against {theirs * 1e3:.0f} ms: {theirs / evaluating:.1f} times faster",
        "3 times faster",
        theirs / evaluating >= 3,
    )


def reading():
    synthetic(60 * YEAR, freq="min").to_csv("minutes.csv")
    own, theirs = race(
        lambda: reu_lib.evaluate(reu_lib.load("minutes.csv", reference="ref", sensors="s0", pollutant="pm25")),
        lambda: pd.read_csv("minutes.csv", parse_dates=["time"]),
        turns=15,
    )
    row(
        "A minute-resolution year against `pandas.read_csv`",
        f"{own:.2f} against {theirs:.2f} s: {own / theirs:.1f} times as long",
        "at most 3",
        own / theirs <= 3,
    )


BARE = "import pandas as pd; pd.read_csv('years.csv', parse_dates=['time'], index_col='time').resample('h').mean()"
PEAK = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
PEAK += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"


def whole_command():
    synthetic(5 * 60 * YEAR, freq="min").to_csv("years.csv")
    ours = ["-m", "reu_lib", "evaluate", "years.csv", "--reference", "ref", "--sensor", "s0", "--pollutant", "pm25"]
    commands = [[sys.executable, *ours], [sys.executable, "-c", BARE]]
    own, bare = race(*(partial(subprocess.run, command, check=True, capture_output=True) for command in commands))
    peak, bare_peak = (
        int(subprocess.check_output([sys.executable, "-c", PEAK, *command])) / 1e3 for command in commands
    )
    row(
        "`reu evaluate` on five years of minutes, against a pandas script that reads and resamples",
        f"{own:.1f} against {bare:.1f} s: {own / bare:.2f} times; {peak:.0f} against {bare_peak:.0f} MB:"
        f" {peak / bare_peak:.2f} times",
        "2 times the time, 1.75 times the memory",
        own <= 2 * bare and peak <= 1.75 * bare_peak,
    )


def scaling():
    def work(frame):
        result = reu_lib.evaluate(frame, "ref", list(frame.columns[1:]), "pm25", residuals="gam")
        for sensor in result.sensors:
            x, y, axes = sensor.pairs.x, sensor.pairs.y, panels(4, 2)
            plot_series(frame[["ref", sensor.name]], 3600, result.unit, axes[0])
            plot_scatter(x, y, {"line": sensor.model.line}, result.unit, axes[1])
            plot_residuals(x, y - sensor.model.line(x), "", result.unit, axes[2])
            plot_reu_band(sensor.interval, x, 50, 25, result.unit, axes[3])
            png(axes[0].figure), png(reu_lib.plot_target(result, sensor.name).figure)

    base = partial(work, synthetic(YEAR))
    for name, frame in (("rows", synthetic(10 * YEAR)), ("sensors", synthetic(YEAR, 10))):
        small, large = race(base, partial(work, frame), turns=3)
        slower, larger = large / small, megabytes(partial(work, frame)) / megabytes(base)
        row(
            f"Ten times the {name}, with fitted variance and plots",
            f"{slower:.1f} times the time, {larger:.1f} times the memory",
            "at most 12",
            max(slower, larger) <= 12,
        )


def held_out():
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import KFold, cross_val_predict

    def contestants(rows):
        frame, rng = synthetic(rows), np.random.default_rng(1)
        inputs = {"reading": frame.s0.to_numpy(), "humidity": rng.uniform(30, 95, rows)}
        inputs["temperature"] = rng.normal(10, 6, rows)
        x, table, form = (
            frame.ref.to_numpy(),
            np.column_stack(list(inputs.values())),
            LeastSquares("multilinear", tuple(inputs)),
        )
        ours = lambda: form.held_out(inputs, x, time_blocks(np.arange(rows), 10))  # noqa: E731
        theirs = partial(cross_val_predict, LinearRegression(), table, x, cv=KFold(10))
        assert np.allclose(ours(), theirs())
        return ours, theirs

    own, theirs, tenfold = race(*contestants(YEAR), contestants(10 * YEAR)[0], turns=25)
    row(
        "Held-out multilinear readings of a sensor-year, in 10 blocks, against scikit-learn's `cross_val_predict`",
        f"{1e3 * own:.1f} against {1e3 * theirs:.0f} ms: {theirs / own:.0f} times faster",
        "3 times faster",
        theirs / own >= 3,
    )
    row(
        "Those readings for ten times the rows",
        f"{tenfold / own:.1f} times the time",
        "at most 12",
        tenfold / own <= 12,
    )


def shared_calibration():
    def work(units):
        frame, rng = synthetic(YEAR, units), np.random.default_rng(1)
        sensors = list(frame.columns[1:])
        frame = frame.assign(humidity=rng.uniform(30, 95, YEAR), temperature=rng.normal(10, 6, YEAR))
        return lambda: reu_lib.calibrate(frame, "ref", sensors, "pm25").text()

    few, many = race(work(3), work(30), turns=3)
    row(
        "A shared calibration of 30 sensor-years against one of 3, with all models",
        f"{many:.1f} against {few:.2f} s: {many / few:.1f} times as long",
        "at most 12",
        many / few <= 12,
    )


def network():
    frame = synthetic(YEAR, 200)
    Path("network").mkdir()
    frame.ref.to_csv("station.csv")
    for name in frame.columns[1:]:
        frame[name].rename("pm").to_csv(f"network/{name}.csv")
    Path("network.toml").write_text(
        '[[run]]\nnotebook = "07_evaluate_sensors"\neach.file = "network"\nsummary_only = true\n'
        'dataset = { reference_file = "station.csv", reference = "ref", sensors = "pm", pollutant = "pm25" }'
    )
    one, two = race(*(partial(reu, "build", "--plan", "network.toml", "--force", "-j", jobs) for jobs in "12"), turns=3)
    row(
        "200 sensor-years, summary only, on two workers against one",
        f"{two:.1f} against {one:.1f} s: {one / two:.2f} times faster",
        "1.7 times faster",
        one / two >= 1.7,
    )
    rate = 200 * 60 / two
    row("Sensor-years a minute in that build, on two workers", f"{rate:,.0f}", "1,000", rate >= 1000)


ONE_PLOT = "import pandas as pd\npd.read_csv('year.csv', parse_dates=['time'], index_col='time').plot();"


def report():
    synthetic(YEAR).to_csv("year.csv")
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(ONE_PLOT)]), "plot.ipynb")
    columns = ["--reference", "ref", "--sensor", "s0", "--pollutant", "pm25"]
    jupyter = [sys.executable, "-m", "jupyter", "nbconvert", "--execute", "--to", "html", "plot.ipynb"]
    own, theirs = race(
        partial(reu, "evaluate", "year.csv", *columns, "--report", "year"),
        partial(subprocess.run, jupyter, check=True, capture_output=True),
    )
    row(
        "`reu evaluate --report` on a sensor-year, against `jupyter nbconvert --execute --to html` on one plot",
        f"{own:.1f} against {theirs:.1f} s: {own / theirs:.2f} times as long",
        "at most 1.5",
        own / theirs <= 1.5,
    )


def checking():
    synthetic(YEAR).to_csv("checked.csv")
    job = ("evaluate", "checked.csv", "--reference", "ref", "--sensor", "s0", "--pollutant", "pm25")
    reu(*job, "--report", "checked")
    own, theirs = race(partial(reu, "verify", "checked/checked-evaluation.json"), partial(reu, *job))
    row(
        "`reu verify` of a sensor-year, against `reu evaluate` without a report",
        f"{own:.2f} against {theirs:.2f} s: {own / theirs:.2f} times as long",
        "at most 1.25",
        own <= 1.25 * theirs,
    )


def commands():
    Path("plan.toml").write_bytes((WORKBOOK / "reports" / "plan.toml").read_bytes())
    full, again = (seconds(lambda: reu("build", "-j", "2"), turns) for turns in (1, 3))
    row(f"A full build of {len(list(Path().glob('*.pdf')))} reports", f"{full:.0f} s", "about 120 s", full <= 130)
    row("A rebuild with no change", f"{again:.2f} s", "about 2 s", again <= 2.2)
    row("`reu --help`", f"{(took := seconds(lambda: reu('--help'))):.2f} s", "a fraction of a second", took < 0.5)
    synthetic(10 * YEAR, 6).assign(humidity=np.arange(10 * YEAR) % 97, temperature=np.arange(10 * YEAR) % 31).to_csv(
        "long.csv"
    )
    reu(
        "evaluate",
        "long.csv",
        "--reference",
        "ref",
        *(f"--sensor=s{i}" for i in range(6)),
        "--pollutant",
        "pm25",
        "--report",
        "long",
    )
    size = Path("long/long-evaluation.html").stat().st_size / 1e6
    row("HTML report of six sensors over ten years", f"{size:.1f} MB", "under 5 MB", size < 5)


if __name__ == "__main__":
    matplotlib.use("Agg")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command would compile the library, but not pandas
    if "REU_DATA_DIR" in os.environ:
        os.environ["REU_DATA_DIR"] = os.path.abspath(os.environ["REU_DATA_DIR"])
    print("| Work | Measured | Target | Reached |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        benches = (bootstraps, reading, whole_command, scaling, held_out, shared_calibration, network, report)
        for bench in (*benches, checking, commands):
            if bench.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                bench()
