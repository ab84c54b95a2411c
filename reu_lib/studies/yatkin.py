"""Fig. 1 of Yatkin et al. (2022) from its printed values, and simulated sensors for the situations of Figs. 2 to 6."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.common.rules import Rules, find_pollutant
from reu_lib.display import DASH, Rows
from reu_lib.inputs.published import claims as printed_claims
from reu_lib.inputs.published import printed_table
from reu_lib.jobs.evaluate import evaluate
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line
from reu_lib.methods.reu import Model, Recipe
from reu_lib.methods.simulation import log_normal
from reu_lib.methods.target import Target, Trace, target
from reu_lib.methods.variance import MIN_PAIRS_FOR_CURVE
from reu_lib.plots import curves
from reu_lib.results.evaluation import Evaluation
from reu_lib.results.sensor import SensorResult

LEVELS = ("LAT", "UAT", "LV", "AT")


def figure_1() -> tuple[Model, Target]:
    """The line and scatter follow from RR and the two parts of the bias at the lowest concentration."""
    row = printed_table("yatkin", "fig1").iloc[0]
    law = Rules().limit(find_pollutant("pm10"))
    intercept, random = (percent / 200 * row.level for percent in (row.from_intercept, row.rr))
    line = Line(1 + row.from_slope / 200, intercept, np.nan, np.nan, random**2 + row.u_ref**2)
    model = Model(Recipe(reference=ReferenceUncertainty(row.u_ref)), line)
    return model, target(
        model,
        (row.level, row.top),
        less_sensitive=False,
        legal_levels=law.legal_levels,
        objectives=(50.0, 100.0, 200.0),
        unit="µg/m³",
        title="Fig. 1 of Yatkin et al. (2022), PM10",
    )


def table_1() -> Rows:
    """The legal levels and objectives in the workbook's rules, which follow most of the paper's Table 1."""
    rules, rows = Rules(), []
    for key in rules.content["pollutants"]:
        pollutant = find_pollutant(key)
        for law in rules.limits(pollutant):
            if law.directive == "2008/50/EC" and "class3" in law.objectives:
                levels = {name: f"{law.legal_levels[name]:g}" if name in law.legal_levels else DASH for name in LEVELS}
                circles = " / ".join(f"{law.objectives[kind]:g}" for kind in ("indicative", "estimation", "class3"))
                head = {"Pollutant": pollutant.label, "Mean over": law.period, "Unit": pollutant.unit}
                rows.append(head | levels | {"Objectives, %": circles})
    return rows


def printed_reu() -> float:
    """That of Fig. 1 at the limit value."""
    return float(printed_claims("yatkin").printed["u-50"])


def letters(model: Model) -> dict[str, tuple[float, float]]:
    """Where the letters of the reading guide go in Fig. 1."""
    at = Trace.of(model, np.array([10, 18, 28, 50.0]))
    return {
        "A": (at.rr[1], at.rb[1]),
        "B": (at.rr[3], at.rb[3]),
        "C": (at.rr[2], 0),
        "D": (at.from_slope[1], at.rb[1]),
        "E": (at.from_intercept[0], at.rb[0]),
    }


def situation(
    title: str,
    intercept: float,
    slope: float,
    noise: tuple[float, float],
    seed: int,
    *,
    pollutant: str = "pm25",
    air: tuple[float, float] = (16, 10),
    **options: Any,
) -> Evaluation:
    """Evaluate a synthetic sensor whose noise has the sd noise[0] + noise[1]·x, in `air` of that mean and sd."""
    rng = np.random.default_rng(seed)
    x = log_normal(rng.standard_normal(2000), *air)
    y = intercept + slope * x + (noise[0] + noise[1] * x) * rng.standard_normal(len(x))
    return evaluate(pd.DataFrame({"reference": x, title: y}), "reference", [title], pollutant, **options)


def plot_scatter_fits(sensor: SensorResult, unit: str) -> tuple[Any, dict[str, float]]:
    """Fig. 5's upper panels in one: the size of each residual and the scatter three ways, with the REU of each."""
    x, y = sensor.pairs.x, sensor.pairs.y
    kinds = {"constant": "constant", "gam": "fitted to the squares", "gam-absolute": "fitted as in JRC's code"}
    models = {
        label: replace(sensor.model.recipe, residuals=kind).fit(x, y)
        for kind, label in kinds.items()
        if kind == "constant" or len(x) >= MIN_PAIRS_FOR_CURVE
    }
    grid = pd.Index(np.linspace(max(x.min(), x.max() / 500), np.quantile(x, 0.995), 100), name=f"Reference, {unit}")
    table = pd.DataFrame({label: np.sqrt(model.scatter(grid.to_numpy())) for label, model in models.items()}, grid)
    points = {"": (x, np.abs(sensor.residuals))}
    top = 2.5 * table.max().max() + 1e-9
    axes = curves({"": table}, f"Size of residual, {unit}", points=points, ylim=(0, top), height=2.1)
    return axes, {label: float(model.budget(sensor.limit.level).reu) for label, model in models.items()}


def claims() -> dict[str, Any]:
    model, _ = figure_1()
    cancel = model.line.intercept / (1 - model.line.slope)
    at = Trace.of(model, np.array([10.0, 50.0]))
    calibrated = model.line.residual_variance / model.line.slope**2 - model.recipe.reference.variance(50)
    values = {
        "u-10": at.u[0],
        "u-50": at.u[1],
        "rr-50": at.rr[1],
        "rb-50": abs(at.rb[1]),
        "cancel": cancel,
        "class-1": at.u[1] <= 50,
        "noise": at.rr[1] > abs(at.rb[1]),
        "calibration": 200 * np.sqrt(calibrated) / 50 > 0.9 * at.u[1],
        "eq6": 200 * np.sqrt(model.budget(50).random / 50),
    }
    thresholds = Rules().limit(find_pollutant("pm25")).levels
    return values | {f"1/pm25 24h/{name}": level for name, level in thresholds.items()}
