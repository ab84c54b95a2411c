"""How often the 95 % interval holds the truth, and how often the verdict is right. Run by `make coverage`.

It prints the two tables of docs/verdicts.md. With the public data it also rewrites data/coverage.toml, which the
reports quote.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

import reu_lib
from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.inputs.registry import DataAbsent
from reu_lib.methods.intervals import ReuInterval, percentiles
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.reu import Recipe
from reu_lib.methods.simulation import autoregressive, log_normal
from reu_lib.methods.verdict import assess

CAMPAIGNS, LEVEL, SD = 2000, 25.0, 3.0
BAD, GOOD = 1.1, 0.7  # the true REU of a bad and of a good instrument, as a share of the objective


@dataclass(frozen=True)
class Case:
    """A synthetic campaign. Every kind of error has the sd SD at LEVEL."""

    days: int
    errors: str = "normal"
    hourly: bool = True
    rho: float = 0.0
    biased: bool = False  # the line is 1 + 1.1 x
    gaps: int = 0
    residuals: str = "constant"

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        n = self.days * (24 if self.hourly else 1)
        x = log_normal(autoregressive(n, 0.95 if self.hourly else 0.5, rng), 18, 10)
        noise = autoregressive(n, self.rho, rng)
        if self.errors == "t3":
            noise = rng.standard_t(3, n) / np.sqrt(3)
        elif self.errors == "outliers":  # one value in fifty has five times the sd
            noise *= np.where(rng.random(n) < 0.02, 5, 1) / np.sqrt(0.98 + 0.02 * 25)
        elif self.errors == "growing":
            noise *= x / LEVEL
        y = (1 + 1.1 * x if self.biased else x) + SD * noise
        kept = np.ones(n, dtype=bool)
        for start in rng.integers(n, size=self.gaps):
            kept[start : start + 48] = False
        return x[kept], y[kept], np.flatnonzero(kept)

    @property
    def truth(self) -> float:
        return 200 * np.hypot(SD, 1 + 0.1 * LEVEL if self.biased else 0) / LEVEL


CASES = {
    "Normal; 60 daily means": Case(60, hourly=False),
    "Normal; 60 daily means, biased": Case(60, hourly=False, biased=True),
    "Normal; 90 days of hours": Case(90),
    "Normal, autocorrelation 0.8; 90 days of hours": Case(90, rho=0.8),
    "The same, biased": Case(90, rho=0.8, biased=True),
    "The same, with twelve gaps of two days": Case(90, rho=0.8, biased=True, gaps=12),
    "Normal, autocorrelation 0.8; 14 days of hours": Case(14, rho=0.8, biased=True),
    "Normal, autocorrelation 0.95; 90 days of hours": Case(90, rho=0.95, biased=True),
    "Student t₃; 60 daily means": Case(60, "t3", hourly=False),
    "Student t₃; 60 days of hours": Case(60, "t3"),
    "2 % outliers; 60 daily means": Case(60, "outliers", hourly=False),
    "2 % outliers; 60 days of hours": Case(60, "outliers"),
    "Growing scatter; 90 days of hours": Case(90, "growing"),
    "The same, with a fitted scatter": Case(90, "growing", residuals="gam"),
}


def percentile_interval_holds(fit: ReuInterval, level: float, truth: float) -> bool:
    """The plain percentile interval, for comparison."""
    sums, terms = fit.terms()
    totals = fit.resamples.totals(fit.resamples.blocks.totals(terms))
    with np.errstate(all="ignore"):
        low, high = percentiles(fit.refitted(sums, totals, np.array([level])).reu, fit.resamples.tail)
    return bool(low[0] <= truth <= high[0])


def simulated(case: Case) -> pd.Series:
    """Each campaign is judged twice: against an objective that its instrument misses, and one that it meets."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(CAMPAIGNS):
        x, y, steps = case.draw(rng)
        fit = ReuInterval.of(Recipe(residuals=case.residuals).fit(x, y), x, y, steps, rng=rng)
        bad, good = assess(fit, [LEVEL, LEVEL], [case.truth / BAD, case.truth / GOOD])
        rows.append(
            {
                "Covered": bad.low <= case.truth <= bad.high,
                "By percentiles alone": percentile_interval_holds(fit, LEVEL, case.truth),
                "Bad one meets": bad.meets_objective,
                "Bad one passes": bad.verdict == "pass",
                "Good one passes": good.verdict == "pass",
                "Good one fails": good.verdict == "fail",
            }
        )
    return 100 * pd.DataFrame(rows).mean()


def records(name: str) -> tuple[list[pd.DataFrame], Recipe, float, float]:
    """Each station's or sensor's pairs, with the method, the level and the objective that they are judged by."""
    data = reu_lib.load(name, procedure="guide" if name == "gios" else None)
    table = pd.DataFrame({"x": data.reference, "step": data.steps, "day": data.steps * data.step // 86400})
    found = [table.assign(y=data.column(sensor)) for sensor in data.sensors]
    if name != "gios":
        return [record.dropna() for record in found], Recipe(), 25, 50
    stations = [station.dropna() for _, station in found[0].groupby(data.frame.site.to_numpy())]
    years = [station for station in stations if len(station) >= 270]
    return years, Recipe("guide", ReferenceUncertainty(np.sqrt(0.67))), 50, 25


def real(name: str, draw: str, days: int) -> pd.Series:
    """The truth is the whole record's value."""
    found, recipe, level, objective = records(name)
    truths = [recipe.fit(record.x.to_numpy(), record.y.to_numpy()).budget(level).reu for record in found]
    rng, rows = np.random.default_rng(0), []
    for number in range(CAMPAIGNS):
        record, truth = found[number % len(found)], truths[number % len(found)]
        every_day = record.day.unique()
        if draw == "random":
            chosen = rng.choice(every_day, days, replace=False)
        else:
            chosen = every_day[rng.integers(len(every_day) - days + 1) :][:days]
        x, steps, y = (record[record.day.isin(chosen)][column].to_numpy() for column in ("x", "step", "y"))
        fit = ReuInterval.of(recipe.fit(x, y), x, y, steps, rng=rng)
        (own,) = assess(fit, [level], objective)
        covered = own.low <= truth <= own.high
        rows.append((covered, percentile_interval_holds(fit, level, truth), own.meets_objective, own.verdict, truth))
    table = pd.DataFrame(rows, columns=["covered", "percentile", "meets", "verdict", "truth"])
    passes, bad = table.verdict == "pass", table.truth > objective
    return 100 * pd.Series(
        {
            "Covered": table.covered.mean(),
            "By percentiles alone": table.percentile.mean(),
            "Bad one meets": table.meets[bad].mean(),
            "Bad one passes": passes[bad].mean(),
            "Good one passes": passes[~bad].mean(),
            "Passes that are wrong": bad[passes].mean(),
        }
    )


def show(table: pd.DataFrame, heading: str) -> None:
    print(f"| {heading} | {' | '.join(table.columns)} |\n{'|---' * (1 + len(table.columns))}|")
    for label, row in table.iterrows():
        print(f"| {label} | {' | '.join('–' if np.isnan(value) else f'{value:.1f}' for value in row)} |")
    print(flush=True)


def main() -> None:
    with ProcessPoolExecutor() as pool:
        show(pd.DataFrame(pool.map(simulated, CASES.values()), index=list(CASES)), "Errors and campaign")
        sets = {"gios": "GIOŚ", "hollandse-luchten": "Hollandse Luchten"}
        draws = {"random": "random", "window": "consecutive"}
        keys = [(name, draw, days) for name in sets for draw in draws for days in (30, 60, 90)]
        try:
            table = pd.DataFrame(pool.map(real, *zip(*keys, strict=True)))
        except DataAbsent as error:
            return print(error)
    show(table.set_axis([f"{sets[name]}, {days} {draws[draw]} days" for name, draw, days in keys]), "Record")
    lines = [
        "# The lowest and highest percentage of 95 % intervals that held a real record's value.",
        "# `make coverage` writes this file, and the reports quote it.",
    ]
    for draw, covered in table.Covered.groupby(np.array([draw for _, draw, _ in keys])):
        lines.append(f"{draw} = [{covered.min():.0f}, {covered.max():.0f}]")
    (WORKBOOK / "data" / "coverage.toml").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
