"""The primer's synthetic sensor, its picture, and the sliders that redraw it."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from reu_lib.errors import in_legacy
from reu_lib.jobs.evaluate import evaluate
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.simulation import ErrorModel, log_normal
from reu_lib.plots.charts import plot_scatter
from reu_lib.plots.reu import plot_reu_band
from reu_lib.plots.target import plot_target
from reu_lib.plots.theme import WIDTH, legend_above, png
from reu_lib.results.evaluation import Evaluation

SLIDERS = {  # label, lowest, highest, step
    "slope": ("Slope", 0.4, 1.8, 0.05),
    "offset": ("Offset, µg/m³", -10, 10, 0.5),
    "noise": ("Noise, µg/m³", 0.5, 12, 0.5),
    "u_ref": ("Reference uncertainty, µg/m³", 0, 5, 0.25),
}


def collocation(
    slope: float, offset: float, noise: float, u_ref: float, *, days: int = 90, seed: int = 0
) -> pd.DataFrame:
    """Daily PM2.5: the truth, which nobody sees in practice, and what the two instruments read."""
    rng = np.random.default_rng(seed)
    truth = log_normal(rng.standard_normal(days), 18, 10)
    x, y = ErrorModel(offset, slope, noise, ReferenceUncertainty(u_ref), ratio=0).measure(truth, rng)
    dates = pd.date_range("2024-01-01", periods=days, name="day")
    return pd.DataFrame({"truth": truth, "reference": x, "sensor": y}, dates)


def judge(slope: float, offset: float, noise: float, u_ref: float, *, days: int = 90, seed: int = 0) -> Evaluation:
    frame = collocation(slope, offset, noise, u_ref, days=days, seed=seed)
    return evaluate(frame, "reference", "sensor", "pm25", u_ref=u_ref)


def picture(result: Evaluation) -> Any:
    """Scatter, REU curve and target diagram of one sensor."""
    sensor = result.sensors[0]
    figure, axes = plt.subplot_mosaic("ac;bc", figsize=(WIDTH, 4.2), width_ratios=(1, 1.2), layout="constrained")
    plot_scatter(sensor.pairs.x, sensor.pairs.y, {"fitted": sensor.model.line}, result.unit, axes["a"])
    plot_reu_band(sensor.interval, sensor.pairs.x, result.objective, result.limit, result.unit, axes["b"])
    axes["b"].set_title(f"REU {sensor.limit.reu:.0f} % at the limit value: {sensor.verdict}")
    legend_above([axes["a"], axes["b"]], columns=4)
    plot_target(result, ax=axes["c"])
    return figure


def explore(start: dict[str, float], **fixed: Any) -> Any:
    """Sliders for the four settings in `start`."""
    return sliders(png, start, **fixed)


def sliders(render: Any, start: dict[str, float], **fixed: Any) -> Any:
    """Widgets that redraw `picture`. `render` turns a figure into PNG bytes."""
    import ipywidgets

    look = {"continuous_update": False, "style": {"description_width": "15em"}, "layout": {"width": "36em"}}
    controls = {
        key: ipywidgets.FloatSlider(
            start[key], min=min(low, start[key]), max=max(high, start[key]), step=step, description=label, **look
        )
        for key, (label, low, high, step) in SLIDERS.items()
    }
    image, finding = ipywidgets.Image(format="png", width=720), ipywidgets.Label()

    def redraw(_change: Any = None) -> None:
        result = judge(**{key: control.value for key, control in controls.items()}, **fixed)
        image.value = render(picture(result))
        finding.value = f"A synthetic sensor. Verdict: {result.sensors[0].verdict}."

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*controls.values(), finding, image])


__getattr__ = in_legacy(__name__, "terms_picture")
