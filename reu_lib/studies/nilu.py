"""The simulations of Walker and Schneider (2020), Appendix B."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from reu_lib.display import Rows, with_error
from reu_lib.errors import in_legacy
from reu_lib.inputs.datasets import load_series
from reu_lib.inputs.published import printed_table
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.bootstrap import resample_rows
from reu_lib.methods.boxcox import search_gamma, transformed_residuals
from reu_lib.methods.pairs import Array
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.regression import orthogonal
from reu_lib.methods.reu import Model, Recipe
from reu_lib.methods.simulation import ErrorModel, log_normal_quantiles
from reu_lib.methods.sums import Sums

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

    def hourly_reu(self, x: Array, y: Array, formula: str) -> Array:
        return self.fit(Sums.of(x, y), formula).budget(x, y).reu

    def resampled(self, x: Array, y: Array, resamples: int, rng: np.random.Generator) -> dict[str, str]:
        """One data set's estimates, each with its sd over row resamples, as the paper made its tables."""
        return bootstrap_cells(self.estimates, x, y, resamples, rng)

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
    names = ("B.1", "B.2", "B.3", "B.4")
    return pd.concat([printed_table("nilu", name).add_prefix(f"{name}/", axis="index") for name in names])


def printed_cells(row: pd.Series) -> dict[str, str]:
    return {label: with_error(row[key], row[f"{key}_sd"], 3) for key, label in QUANTITIES.items()}


def bootstrap_cells(estimate: Any, x: Array, y: Array, resamples: int, rng: np.random.Generator) -> dict[str, str]:
    """`estimate` of the data's sums, each value with its sd over row resamples, as in the paper's tables."""
    point = estimate(Sums.of(x, y))
    spread = estimate(resample_rows(x, y, resamples=resamples, rng=rng))
    return {label: with_error(point[key], np.nanstd(spread[key], ddof=1), 3) for key, label in QUANTITIES.items()}


def true_series(
    dataset: Any, column: str | None, n: int, mean: float, sd: float, seed: int
) -> tuple[Array, Collocation | None, str]:
    """The true concentrations, the dataset that they come from if there is one, and a title for that case."""
    if dataset is None:
        return log_normal_quantiles(n, mean, sd), None, ""
    data = load_series(dataset, column, seed)
    return data.reference[np.isfinite(data.reference)], data, f"NILU's simulations on other data: {data.short_title}"


def as_cases(table: pd.DataFrame) -> dict[str, Case]:
    """From a notebook's table of settings. The fit assumes the true σa, and the σr in the last column."""
    found = {}
    for key, row in table.astype(float).iterrows():
        truth = ErrorModel(row.a, row.b, row.sigma_u, ReferenceUncertainty(row.sigma_a, row.sigma_r), row.ratio)
        found[str(key)] = Case(truth, ReferenceUncertainty(row.sigma_a, row.assumed_r))
    return found


def as_printed(own: Mapping[str, Case]) -> dict[str, Case]:
    """Those of the cases that are the paper's, unchanged."""
    papers = cases()
    return {key: case for key, case in own.items() if papers.get(key) == case}


def comparison(own: Mapping[str, Case], replicates: Mapping[str, Sums], keys: Sequence[str]) -> Rows:
    """Each estimate's mean and sd over the replicates, above the printed row if the case is the paper's."""
    paper = printed()
    unchanged = as_printed(own)
    rows = []
    for key in keys:
        draws = own[key].estimates(replicates[key])
        cells = {label: with_error(draws[q].mean(), draws[q].std(ddof=1), 3) for q, label in QUANTITIES.items()}
        rows.append({"Case": key, "Source": "simulated"} | cells)
        if key in unchanged:
            rows.append({"Case": "", "Source": "printed"} | printed_cells(paper.loc[key]))
    return rows


def distances(replicates: Mapping[str, Sums], own: Mapping[str, Case] | None = None) -> pd.DataFrame:
    """Each printed estimate minus the replicate mean, in printed sd; NaN where that sd is zero."""
    paper, rows = printed(), {}
    for key, case in as_printed(cases() if own is None else own).items():
        rows[key] = dict[str, float]()
        for quantity, draws in case.estimates(replicates[key]).items():
            sd = paper.loc[key, f"{quantity}_sd"]
            rows[key][QUANTITIES[quantity]] = (paper.loc[key, quantity] - draws.mean()) / sd if sd > 0 else np.nan
    return pd.DataFrame(rows, index=list(QUANTITIES.values())).T


def orthogonal_slopes(sums: Sums) -> Array:
    """The slope of plain orthogonal regression in each replicate."""
    return orthogonal(sums).slope


def box_cox_search(x: Array, y: Array) -> tuple[float, dict[str, pd.DataFrame]]:
    """The best γ, and tables to plot: the search, and the residuals against normal ones before and after."""
    search = search_gamma(x, y)
    tables = {"The search": pd.DataFrame({"residuals": search.skewness}, pd.Index(search.gammas, name="γ"))}
    shares = np.linspace(0.002, 0.998, 250)
    normal = pd.Index(special.ndtri(shares), name="A normal error, in sd")
    for gamma, title in ((1.0, "As measured (γ = 1)"), (search.best, f"Transformed (γ = {search.best:g})")):
        residuals = transformed_residuals(x[search.kept], y[search.kept], gamma)
        found = np.quantile(residuals / residuals.std(), shares)
        tables[title] = pd.DataFrame({"residuals": found, "if normal": normal}, normal)
    return search.best, tables


def claims(replicates: Mapping[str, Sums], rng: np.random.Generator) -> dict[str, Any]:
    every, values, without_errors = cases(), dict[str, Any](), ("B.1/1", "B.1/3", "B.2/1", "B.2/3")
    for key, case in every.items():
        for quantity, draws in case.estimates(replicates[key]).items():
            values |= {f"{key}/{quantity}": draws.mean(), f"{key}/{quantity}_sd": draws.std(ddof=1)}

    def reu(key: str, level: float, formula: str = "standard") -> float:
        return float(every[key].fit(replicates[key], formula).budget(level).reu.mean())

    def biased(slopes: Array, truth: float) -> bool:
        return bool(abs(slopes.mean() - truth) > 3 * slopes.std(ddof=1) / np.sqrt(len(slopes)))

    case, sums = every["B.1/4"], replicates["B.1/4"]
    weak = case.replicate(log_normal_quantiles(8760, 22.5, 8), 100, rng)
    skewed = log_normal_quantiles(8760, 50, 15)  # the readings of 50 µg/m³ by a sensor without bias
    constant = Case(case.truth, ReferenceUncertainty(3))
    before = constant.estimates(sums)
    after = constant.estimates(replace(sums, mean_x=sums.mean_x + 2, mean_y=sums.mean_y + 5))
    values |= {f"inflated-{ratio}": values[f"B.3/{ratio}/sigma_u"] for ratio in (2, 3, 5)}
    return values | {
        "max-reu": max(reu("B.2/1", level) for level in np.geomspace(1, 1000, 30)),
        "high-reu": reu("B.2/1", 1000),
        "identical": all(np.isclose(reu(key, 25), reu(key, 25, "alternative")) for key in without_errors),
        "b1-fails": all(reu(f"B.1/{number}", 150, formula) > 50 for number in range(1, 5) for formula in FORMULAS),
        "b2-standard": all(reu(f"B.2/{number}", 150) <= 25 for number in range(1, 5)),
        "b2-alternative": all(reu(f"B.2/{number}", 150, "alternative") > 25 for number in (2, 4)),
        "b3-reu": reu("B.2/4", 25) < reu("B.3/2", 25) < reu("B.3/3", 25) < reu("B.3/5", 25),
        "b4-reu": reu("B.4/0.05", 25) > reu("B.4/0.10", 25) > reu("B.4/0.15", 25),
        "unbiased": not biased(case.fit(weak).line.slope, case.truth.slope),
        "orthogonal-biased": biased(orthogonal(sums).slope, case.truth.slope),
        "constant-bias": all(np.allclose(before[key], after[key]) for key in ("slope", "sigma_u", "sigma_v")),
        "upper-bound": reu("B.2/2", 150) >= 200 * np.sqrt(ERRORS.variance(150)) / (2 + 0.9 * 150),
        "box-cox": len({200 * z.std() / z.mean() <= 50 for z in (skewed, np.log(skewed))}) == 1,  # the same verdict
    }


__getattr__ = in_legacy(__name__, "plot_distances table_rows")
