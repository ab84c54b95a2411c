"""What follows from Table 7.1 of Walker and Schneider (2020)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.display import Rows
from reu_lib.errors import in_legacy
from reu_lib.inputs.published import printed_table
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import Line
from reu_lib.methods.reu import Model, Recipe
from reu_lib.methods.sums import Sums
from reu_lib.results.evaluation import Evaluation
from reu_lib.studies.nilu import FORMULAS, bootstrap_cells, estimates, printed_cells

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


def printed_rows() -> Rows:
    table = printed_table("hackair", "7.1")
    return [{"Sensor": sensor, "Pairs": int(row.n)} | printed_cells(row) for sensor, row in table.iterrows()]


def curves(models: Mapping[str, Mapping[str, Model]]) -> dict[str, pd.DataFrame]:
    """Each sensor's REU at the fitted reading, by each formula."""
    grid = pd.Index(np.linspace(*SPAN, 200), name="Reference, µg/m³")
    return {
        sensor: pd.DataFrame({formula: model.budget(grid.to_numpy()).reu for formula, model in own.items()}, grid)
        for sensor, own in models.items()
    }


def estimate_rows(result: Evaluation, resamples: int, rng: np.random.Generator) -> Rows:
    """Table 7.1 for a dataset. σu is that about the final line, which is the one that is a part of σv."""

    def estimate(sums: Sums) -> dict[str, Any]:
        model = result.recipe.from_sums(sums)
        return estimates(model) | {"sigma_u": np.sqrt(model.equation_variance)}

    return [
        {"Sensor": s.name, "Pairs": s.n} | bootstrap_cells(estimate, s.pairs.x, s.pairs.y, resamples, rng)
        for s in result.sensors
    ]


def claims() -> dict[str, Any]:
    models = printed_models()
    values: dict[str, Any] = {}
    for formula in FORMULAS:
        for sensor in ("ID-1", "ID-2"):
            values[f"{sensor}-{formula}"] = models[sensor][formula].ranges_meeting(50, 25, 100) == [(25, 100)]
        values[f"ID-3-{formula}"] = not models["ID-3"][formula].ranges_meeting(50, *SPAN)
    higher = all(own["alternative"].budget(25).reu > own["standard"].budget(25).reu for own in models.values())
    ranges = [models[sensor]["standard"].ranges_meeting(50, *SPAN) for sensor in ("ID-1", "ID-2")]
    return values | {"conservative": higher, "curve-crossing": all(own and 20 <= own[0][0] <= 25 for own in ranges)}


__getattr__ = in_legacy(__name__, "plot_hours")
