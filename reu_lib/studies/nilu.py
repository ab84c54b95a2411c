"""The simulations of Walker and Schneider (2020), Appendix B."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from reu_lib.display import Rows, with_error
from reu_lib.inputs.published import printed_table
from reu_lib.methods.bootstrap import resample_rows
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import orthogonal
from reu_lib.methods.reu import Model, Recipe
from reu_lib.methods.simulation import ErrorModel, log_normal_quantiles
from reu_lib.methods.sums import Sums
from reu_lib.rules import Rules, find_pollutant

ERRORS, NO_ERRORS = ReferenceUncertainty(3, 0.1), ReferenceUncertainty()
QUANTITIES = {"intercept": "Intercept", "slope": "Slope", "sigma_u": "σu", "sigma_v": "σv"}
FORMULAS = {"standard": "nilu", "alternative": "nilu-alternative"}


@dataclass(frozen=True)
class Case:
    """How the data are made, and which reference error the fit assumes (always with λ = 1)."""

    truth: ErrorModel
    assumed: ReferenceUncertainty

    def fit(self, sums: Sums, formula: str = "standard") -> Model:
        return Recipe(FORMULAS[formula], self.assumed).from_sums(sums)

    def estimates(self, sums: Sums) -> dict[str, Any]:
        """σu is that of Eq. A.6, except without measurement error, where the paper prints that of section 5."""
        model = self.fit(sums)
        return estimates(model) | ({"sigma_u": np.sqrt(model.equation_variance)} if self.assumed == NO_ERRORS else {})

    def replicate(self, truth: Array, count: int, rng: np.random.Generator) -> Sums:
        """The sums of `count` independent simulations, made one at a time to bound the memory."""
        each = [vars(Sums.of(*self.truth.measure(truth, rng))).values() for _ in range(count)]
        return Sums(*map(np.array, zip(*each, strict=True)))


def estimates(model: Model) -> dict[str, Any]:
    line = model.line
    values = (line.intercept, line.slope, np.sqrt(line.first_step_equation_variance), np.sqrt(line.residual_variance))
    return dict(zip(QUANTITIES, values, strict=True))


def cases() -> dict[str, Case]:
    """Keyed as the claims are: table/row."""
    found = {}
    for table, line in (("B.1", (5, 0.7)), ("B.2", (2, 0.9))):
        for number, (sd, errors) in enumerate([(0, NO_ERRORS), (0, ERRORS), (8, NO_ERRORS), (8, ERRORS)], 1):
            found[f"{table}/{number}"] = Case(ErrorModel(*line, sd, errors), errors)
    full = found["B.2/4"].truth
    found |= {f"B.3/{ratio}": Case(replace(full, ratio=ratio), ERRORS) for ratio in (2, 3, 5)}
    return found | {
        f"B.4/{share:.2f}": Case(replace(full, reference=ReferenceUncertainty(3, share)), ERRORS)
        for share in (0.05, 0.1, 0.15)
    }


def printed() -> pd.DataFrame:
    return pd.concat(
        [printed_table("nilu", table).rename(index=f"{table}/{{}}".format) for table in ("B.1", "B.2", "B.3", "B.4")]
    )


def printed_cells(row: pd.Series) -> dict[str, str]:
    return {label: with_error(row[key], row[f"{key}_sd"], 3) for key, label in QUANTITIES.items()}


def bootstrap_cells(estimate: Any, x: Array, y: Array, resamples: int, rng: np.random.Generator) -> dict[str, str]:
    """`estimate` of the data's sums, each value with its sd over row resamples, as in the paper's tables."""
    point, spread = estimate(Sums.of(x, y)), estimate(resample_rows(x, y, resamples=resamples, rng=rng))
    return {label: with_error(point[key], np.nanstd(spread[key], ddof=1), 3) for key, label in QUANTITIES.items()}


def table_rows(
    table: str, heading: str, data: Mapping[str, tuple[Array, Array]], resamples: int, rng: np.random.Generator
) -> Rows:
    rows, paper = [], printed()
    for key, case in cases().items():
        if key.startswith(table):
            head = {heading: key.split("/")[1]}
            rows.append(head | {"Source": "this run"} | bootstrap_cells(case.estimates, *data[key], resamples, rng))
            rows.append(head | {"Source": "printed"} | printed_cells(paper.loc[key]))
    return rows


def distances(replicates: Mapping[str, Sums]) -> pd.DataFrame:
    """Each printed estimate minus the replicate mean, in printed sd; NaN where that sd is zero."""
    means = pd.DataFrame(
        {key: {q: v.mean() for q, v in case.estimates(replicates[key]).items()} for key, case in cases().items()}
    ).T
    sds = printed()[[f"{key}_sd" for key in QUANTITIES]].set_axis(list(QUANTITIES), axis=1)
    return ((printed()[list(QUANTITIES)] - means) / sds.where(sds > 0)).rename(columns=QUANTITIES)


def claims(replicates: Mapping[str, Sums], rng: np.random.Generator) -> dict[str, Any]:
    every, values = cases(), dict[str, Any]()
    for key, case in every.items():
        for quantity, draws in case.estimates(replicates[key]).items():
            values |= {f"{key}/{quantity}": draws.mean(), f"{key}/{quantity}_sd": draws.std(ddof=1)}

    def reu(key: str, level: float, formula: str = "standard") -> float:
        return float(every[key].fit(replicates[key], formula).budget(level).reu.mean())

    def biased(slopes: Array, truth: float) -> bool:
        return bool(abs(slopes.mean() - truth) > 3 * slopes.std(ddof=1) / np.sqrt(len(slopes)))

    case = every["B.1/4"]
    weak = case.replicate(log_normal_quantiles(8760, 22.5, 8), 100, rng)
    sums, constant = replicates["B.1/4"], Case(case.truth, ReferenceUncertainty(3))
    before, after = (
        constant.estimates(sums),
        constant.estimates(replace(sums, mean_x=sums.mean_x + 2, mean_y=sums.mean_y + 5)),
    )
    values |= {
        f"1/{key}/indicative": Rules().limit(find_pollutant(key)).objectives["indicative"]
        for key in ("no2", "benzene", "pm10", "o3")
    }
    values |= {f"inflated-{ratio}": values[f"B.3/{ratio}/sigma_u"] for ratio in (2, 3, 5)}
    return values | {
        "max-reu": max(reu("B.2/1", level) for level in np.geomspace(1, 1000, 30)),
        "high-reu": reu("B.2/1", 1000),
        "identical": all(
            np.isclose(reu(key, 25), reu(key, 25, "alternative")) for key in ("B.1/1", "B.1/3", "B.2/1", "B.2/3")
        ),
        "b1-fails": all(reu(f"B.1/{number}", 150, formula) > 50 for number in range(1, 5) for formula in FORMULAS),
        "b2-standard": all(reu(f"B.2/{number}", 150) <= 25 for number in range(1, 5)),
        "b2-alternative": all(reu(f"B.2/{number}", 150, "alternative") > 25 for number in (2, 4)),
        "b3-reu": reu("B.2/4", 25) < reu("B.3/2", 25) < reu("B.3/3", 25) < reu("B.3/5", 25),
        "b4-reu": reu("B.4/0.05", 25) > reu("B.4/0.10", 25) > reu("B.4/0.15", 25),
        "unbiased": not biased(case.fit(weak).line.slope, case.truth.slope),
        "orthogonal-biased": biased(orthogonal(sums).slope, case.truth.slope),
        "constant-bias": all(np.allclose(before[key], after[key]) for key in ("slope", "sigma_u", "sigma_v")),
    }
