from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reu_lib
from reu_lib import plots
from reu_lib.plots.charts import plot_residuals, plot_series
from reu_lib.plots.theme import png
from reu_lib.studies import primer
from reu_lib.studies.yatkin import situation

SENSORS = {
    "good": (0.3, 1, (0.8, 0)),
    "biased": (3, 1.5, (1.5, 0)),
    "low": (0, 0.6, (1, 0)),
    "noisy": (0, 1, (11, 0)),
    "hopeless": (25, 0.1, (25, 0)),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_value_between_two_gaps_is_drawn_in_a_long_series():
    frame = pd.DataFrame({"reference": 10.0}, pd.date_range("2024-01-01", periods=1000, freq="h"))
    frame.iloc[499:502, 0] = [np.nan, 55, np.nan]
    ax = plot_series(frame, 3600, "µg/m³", plt.subplots()[1])
    assert [list(line.get_ydata()) for line in ax.lines if line.get_marker() == "."] == [[55]]


def test_plot_reu_draws_the_points_a_smooth_line_the_objective_and_the_limit():
    x = np.linspace(5, 60, 300)
    ax = reu_lib.plot_reu(x, 100 - x, dqo=30, limit_value=40, ylim=(0, 120))
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert lines["LOESS"][:, 1] == approx(100 - x)
    assert lines["objective 30 %"][0, 1] == 30
    assert lines["limit value 40"][0, 0] == 40
    assert ax.get_ylim() == (0, 120)


@pytest.mark.parametrize("name", SENSORS)
def test_target_diagram_marks_the_legal_levels_and_no_labels_collide(name):
    result = situation(name, *SENSORS[name], 0)
    ax, level = reu_lib.plot_target(result), result.sensors[0].limit
    stars = next(line for line in ax.lines if line.get_marker() == "*").get_xydata()
    assert stars[-1] == approx([-level.rr if name == "low" else level.rr, level.rb])
    assert np.abs(stars).max() < ax.get_xlim()[1] == ax.get_ylim()[1]
    assert {"LV 25", "UAT 17", "LAT 12", "50 %"} <= {text.get_text() for text in ax.texts}
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in ax.texts], 2))


def test_moving_a_slider_redraws():
    *controls, finding, image = primer.sliders(png, {"slope": 1, "offset": 0, "noise": 2, "u_ref": 1}).children
    before = bytes(image.value)
    assert "pass" in finding.value
    controls[0].value = 1.6
    assert "fail" in finding.value
    assert bytes(image.value) != before


@pytest.mark.parametrize("columns", [7, 15])
def test_compare_gives_each_of_many_columns_its_own_look(columns):
    table = pd.DataFrame({f"method {number}": [number, number + 1] for number in range(columns)}, index=["a", "b"])
    (ax,) = plots.compare({"all": table}, "REU, %")
    assert [list(line.get_xdata()) for line in ax.lines] == table.T.to_numpy().tolist()
    assert len({(line.get_marker(), line.get_color()) for line in ax.lines}) == columns


def test_the_running_mean_of_residuals_does_not_cross_a_long_gap_in_time():
    days = pd.date_range("2024-01-01", periods=200)
    measured = days[:40].append(days[140:])
    ax = plot_residuals(measured, np.repeat([-3.0, 2.0], [40, 60]), "Time", "µg/m³", plt.gca())
    (curve,) = [line for line in ax.lines if line.get_linewidth() == 2]
    is_drawn = np.isfinite(curve.get_ydata())
    is_joined = is_drawn[:-1] & is_drawn[1:]
    assert np.diff(curve.get_xdata())[is_joined].max() == np.timedelta64(1, "D")
    assert curve.get_ydata()[[0, -1]] == approx([-3, 2])
