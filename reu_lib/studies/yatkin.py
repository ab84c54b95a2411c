"""Fig. 1 of Yatkin et al. (2022) from its printed values, and simulated sensors for the situations of Figs. 2 to 6."""

from typing import Any

import numpy as np
import pandas as pd

from reu_lib.evaluation import evaluate
from reu_lib.inputs.published import claims as printed_claims
from reu_lib.inputs.published import printed_table
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line
from reu_lib.methods.reu import Model, Recipe
from reu_lib.methods.simulation import log_normal
from reu_lib.methods.target import Target, Trace, target
from reu_lib.results.evaluation import Evaluation
from reu_lib.rules import Rules, find_pollutant


def figure_1() -> tuple[Model, Target]:
    """The line and scatter follow from RR and the two parts of the bias at the lowest concentration."""
    row, law = printed_table("yatkin", "fig1").iloc[0], Rules().limit(find_pollutant("pm10"))
    intercept, random = (percent / 200 * row.level for percent in (row.from_intercept, row.rr))
    line = Line(1 + row.from_slope / 200, intercept, np.nan, np.nan, random**2 + row.u_ref**2)
    model = Model(Recipe(reference=ReferenceUncertainty(row.u_ref)), line)
    title, objectives = "Fig. 1 of Yatkin et al. (2022), PM10", (50.0, 100.0, 200.0)
    return model, target(
        model,
        (row.level, row.top),
        less_sensitive=False,
        legal_levels=law.legal_levels,
        objectives=objectives,
        unit="µg/m³",
        title=title,
    )


def situation(
    title: str, intercept: float, slope: float, noise: tuple[float, float], seed: int, **options: Any
) -> Evaluation:
    """Evaluate a synthetic PM2.5 sensor whose noise has the sd noise[0] + noise[1]·x."""
    rng = np.random.default_rng(seed)
    x = log_normal(rng.standard_normal(2000), 16, 10)
    y = intercept + slope * x + (noise[0] + noise[1] * x) * rng.standard_normal(len(x))
    return evaluate(pd.DataFrame({"reference": x, title: y}), "reference", [title], "pm25", **options)


def claims() -> dict[str, Any]:
    model, _ = figure_1()
    cancel = model.line.intercept / (1 - model.line.slope)
    at = Trace.of(model, np.array([10, 50, cancel]))
    values = {
        "rb-10": at.rb[0],
        "u-10": at.u[0],
        "u-50": at.u[1],
        "rr-50": at.rr[1],
        "rb-50": abs(at.rb[1]),
        "cancel": cancel,
        "cancel-size": at.from_intercept[2],
        "class-1": at.u[1] <= 50,
        "noise": at.rr[1] > 0.8 * at.u[1],
        "eq6": 200 * np.sqrt(model.budget(50).random / 50),
    }
    for key in printed_claims("yatkin").filter(regex="^1/", axis=0).index:
        pollutant, period, column = key.replace("/", " ").split()[1:]
        law = Rules().limit(find_pollutant(pollutant), period)
        known = law.legal_levels | law.objectives
        values[key] = known.get(f"{period} {column}", known[column])
    return values
