"""What follows from Table 7.1 of Walker and Schneider (2020)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from reu_lib.inputs.published import printed_table
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line, two_step
from reu_lib.methods.reu import Model, Recipe
from reu_lib.methods.sums import Sums
from reu_lib.studies.nilu import FORMULAS

TEOM = ReferenceUncertainty(1, 0.1)
SPAN = (1.0, 100.0)  # µg/m³ over which the printed curves are judged


def printed_models() -> dict[str, dict[str, Model]]:
    """For each sensor, the model under each formula."""
    return {
        str(sensor): {
            formula: Model(
                Recipe(method, TEOM),
                Line(row.slope, row.intercept, row.slope_sd, row.intercept_sd, row.sigma_v**2),
                row.sigma_u**2,
            )
            for formula, method in FORMULAS.items()
        }
        for sensor, row in printed_table("hackair", "7.1").iterrows()
    }


def implied_sigma_u(row: pd.Series, mean: float = 9.1, sd: float = 7.4) -> float:
    """Eq. A.6 for the sums that give the printed line and σv, if the reference had this mean and sd."""
    sxx, rss = row.n * sd**2, (row.n - 2) * row.sigma_v**2

    def fit(sxy: float) -> Line:
        syy = rss + 2 * row.slope * sxy - row.slope**2 * sxx
        return two_step(Sums(row.n, mean, row.intercept + row.slope * mean, sxx, syy, sxy), TEOM)

    sxy = optimize.brentq(lambda sxy: fit(sxy).slope - row.slope, 0.8 * row.slope * sxx, 1.1 * row.slope * sxx)
    return float(np.sqrt(fit(sxy).first_step_equation_variance))


def claims() -> dict[str, Any]:
    models = printed_models()
    values: dict[str, Any] = {
        f"7.1/{sensor}/sigma_u": implied_sigma_u(row) for sensor, row in printed_table("hackair", "7.1").iterrows()
    }
    for formula in FORMULAS:
        values |= {
            f"{sensor}-{formula}": models[sensor][formula].ranges_meeting(50, 25, 100) == [(25, 100)]
            for sensor in ("ID-1", "ID-2")
        }
        values[f"ID-3-{formula}"] = not models["ID-3"][formula].ranges_meeting(50, *SPAN)
    higher = all(own["alternative"].budget(25).reu > own["standard"].budget(25).reu for own in models.values())
    return values | {"conservative": higher}
