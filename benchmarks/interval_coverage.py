"""How often the 95 % interval holds the truth, and how often the verdict is right. Run by `make coverage`.

Every figure comes from `evaluate` or `check_equivalence` with its defaults. The script prints the tables of
docs/verdicts.md and whether each target is reached. With the public data it also rewrites data/coverage.toml, which the
reports quote. Name some of `ordinary`, `synthetic`, `campaigns` and `real` as arguments to run only those.
"""

import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import reu_lib
from reu_lib.common.bundled_files import WORKBOOK
from reu_lib.inputs.registry import DataAbsent
from reu_lib.methods.simulation import autoregressive, log_normal

BAD, GOOD = 1.2, 0.6  # the true REU of a bad and of a good instrument, as a share of the objective
SAMPLER_SD = np.sqrt(0.67)  # the error of the reference in an equivalence test, as the Guide assumes it


def air(days: int, hourly: bool, mean: float, sd: float, rng: np.random.Generator) -> pd.Series:
    """True concentrations: log-normal, and persistent from one value to the next."""
    times = pd.date_range("2023-01-01", periods=days * (24 if hourly else 1), freq="h" if hourly else "D")
    return pd.Series(log_normal(autoregressive(len(times), 0.95 if hourly else 0.5, rng), mean, sd), times)


def show(table: pd.DataFrame, heading: str) -> None:
    print(f"\n| {heading} | {' | '.join(table.columns)} |\n{'|---' * (1 + len(table.columns))}|")
    for label, row in table.astype(object).iterrows():
        cells = ["–" if pd.isna(value) else f"{value:.1f}" if isinstance(value, float) else str(value) for value in row]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def target(text: str, measured: float, is_reached: bool) -> None:
    print(f"Target: {text}. Measured: {measured:.4g}. {'Reached' if is_reached else 'NOT REACHED'}.", flush=True)


@dataclass(frozen=True)
class OrdinaryAir:
    pollutant: str
    hourly: bool
    mean: float
    sd: float
    noise: float  # the sd of an excellent sensor's error


ORDINARY = {
    "PM10, daily, mean 19": OrdinaryAir("pm10", False, 19, 10, 1.5),
    "PM2.5, daily, mean 10": OrdinaryAir("pm25", False, 10, 6.5, 0.8),
    "NO₂, hourly, mean 28": OrdinaryAir("no2", True, 28, 16, 2),
    "SO₂, hourly, mean 3": OrdinaryAir("so2", True, 3, 3, 0.5),
    "CO, hourly, mean 0.3": OrdinaryAir("co", True, 0.3, 0.15, 0.02),
    "O₃, hourly, mean 55": OrdinaryAir("o3", True, 55, 28, 2),
}


def firm_statements(case: OrdinaryAir) -> pd.Series:
    """The statement is the verdict at the limit value or, if that is inconclusive, at the highest checked level."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(300):
        x = air(90, case.hourly, case.mean, case.sd, rng)
        noise = case.noise * autoregressive((2, len(x)), 0.8 if case.hourly else 0.3, rng)
        frame = pd.DataFrame({"x": x, "excellent": x + noise[0], "half": x / 2 + noise[1]})
        result = reu_lib.evaluate(frame, "x", ["excellent", "half"], case.pollutant)
        statements = {}
        for sensor in result.sensors:
            highest = sensor.limit.highest_checked
            statements[sensor.name] = (
                highest.verdict if highest and sensor.verdict == "inconclusive" else sensor.verdict
            )
        rows.append(
            {
                "Excellent: passes at the limit value": result["excellent"].verdict == "pass",
                "Excellent: said to be within": statements["excellent"] == "pass",
                "Reads half: said to be above": statements["half"] == "fail",
                "A wrong statement": statements["excellent"] == "fail" or statements["half"] == "pass",
            }
        )
    return 100 * pd.DataFrame(rows).mean()


def ordinary(pool: Executor) -> None:
    table = pd.DataFrame(pool.map(firm_statements, ORDINARY.values()), index=list(ORDINARY))
    show(table, "90 days of")
    worst = table[["Excellent: said to be within", "Reads half: said to be above"]].min(axis=None)
    target("a firm, right statement for 95 % of the sensors", worst, worst >= 95)


@dataclass(frozen=True)
class Case:
    """A synthetic campaign. Every kind of error has an sd of 12 % at the limit value."""

    days: int
    errors: str = "normal"
    hourly: bool = False
    rho: float = 0.0
    biased: bool = False  # the line is 1 + 1.1 x
    gaps: int = 0
    mean: float = 18
    sd: float = 10
    monitor: bool = False  # PM10 in an equivalence test, in place of a PM2.5 sensor

    @property
    def limit(self) -> float:
        return 50 if self.monitor else 25

    @property
    def truth(self) -> float:
        return 200 * np.hypot(0.12, 1 / self.limit + 0.1 if self.biased else 0)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        x = air(self.days, self.hourly, self.mean, self.sd, rng)
        n = len(x)
        noise = autoregressive(n, self.rho, rng)
        if self.errors == "t3":
            noise = rng.standard_t(3, n) / np.sqrt(3)
        elif self.errors == "outliers":  # one value in fifty has five times the sd
            noise *= np.where(rng.random(n) < 0.02, 5, 1) / np.sqrt(0.98 + 0.02 * 25)
        elif self.errors == "growing":
            noise *= x.to_numpy() / self.limit
        y = (1 + 1.1 * x if self.biased else x) + 0.12 * self.limit * noise
        for start in rng.integers(n, size=self.gaps):
            y.iloc[start : start + 48] = np.nan
        return pd.DataFrame({"x": x + rng.normal(0, SAMPLER_SD, n) if self.monitor else x, "y": y})

    def judge(self, frame: pd.DataFrame, objective: float) -> tuple[str, object]:
        """The verdict, and the figures of all data."""
        if self.monitor:
            result = reu_lib.check_equivalence(frame, "x", "y", "pm10", objective=objective)
            return result.verdict, result.comparisons[0].level
        sensor = reu_lib.evaluate(frame, "x", "y", "pm25", objective=objective)["y"]
        return sensor.verdict, sensor.limit


CLEAN = {"mean": 10, "sd": 6.5}
PM10 = {"mean": 30, "sd": 18, "monitor": True}
CASES = {
    "Normal; 60 days": Case(60),
    "Normal, biased; 60 days": Case(60, biased=True),
    "Student t₃; 60 days": Case(60, "t3"),
    "2 % outliers; 60 days": Case(60, "outliers"),
    "Growing scatter; 60 days": Case(60, "growing"),
    "Growing scatter; 90 days": Case(90, "growing"),
    "Normal; a year of cleaner air": Case(365, **CLEAN),
    "Growing scatter; a year of cleaner air": Case(365, "growing", **CLEAN),
    "Normal; 90 days of hours": Case(90, hourly=True),
    "Autocorrelation 0.8, biased, with gaps; 90 days of hours": Case(90, hourly=True, rho=0.8, biased=True, gaps=12),
    "Autocorrelation 0.8, biased; 14 days of hours": Case(14, hourly=True, rho=0.8, biased=True),
    "Autocorrelation 0.95, biased; 90 days of hours": Case(90, hourly=True, rho=0.95, biased=True),
    "Student t₃; 60 days of hours": Case(60, "t3", hourly=True),
    "2 % outliers; 60 days of hours": Case(60, "outliers", hourly=True),
    "Growing scatter; 90 days of hours": Case(90, "growing", hourly=True),
    "Equivalence: normal; 90 days": Case(90, **PM10),
    "Equivalence: growing scatter; 90 days": Case(90, "growing", **PM10),
    "Equivalence: normal; a year": Case(365, **PM10),
    "Equivalence: growing scatter; a year": Case(365, "growing", **PM10),
}


def simulated(case: Case) -> pd.Series:
    """Each campaign is judged twice: against an objective that its instrument misses, and one that it meets."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(400 if case.hourly else 1000):
        frame = case.draw(rng)
        bad, figures = case.judge(frame, case.truth / BAD)
        good, _ = case.judge(frame, case.truth / GOOD)
        rows.append(
            {
                "Covered": figures.low <= case.truth <= figures.high,
                "Bad one is within by the formula": figures.meets_objective,
                "Bad one passes": bad == "pass",
                "Good one passes": good == "pass",
                "Good one fails": good == "fail",
            }
        )
    return 100 * pd.DataFrame(rows).mean()


def synthetic(pool: Executor) -> None:
    table = pd.DataFrame(pool.map(simulated, CASES.values()), index=list(CASES))
    show(table, "Errors and campaign")
    worst = table["Bad one passes"].max()
    target("a bad instrument passes at most 5 % of the time, in every row", worst, worst <= 5)
    worst = table["Good one passes"][[case.days == 365 for case in CASES.values()]].min()
    target("a good instrument passes in 85 % of years", worst, worst >= 85)


def four_campaigns(days: int) -> pd.Series:
    """The Guide's design: two candidates with a true W of 4 %, in two winters and two summers."""
    rng, verdicts = np.random.default_rng(0), []
    seasons = {"winter A": (32, 14), "summer A": (18, 7), "winter B": (32, 14), "summer B": (18, 7)}
    for _ in range(300):
        truth = np.concatenate([air(days, False, mean, sd, rng) for mean, sd in seasons.values()])
        errors = {"x": SAMPLER_SD, "a": 1, "b": 1}
        frame = pd.DataFrame({name: truth + rng.normal(0, sd, len(truth)) for name, sd in errors.items()})
        frame = frame.assign(campaign=np.repeat(list(seasons), days))
        frame.index = pd.date_range("2023-01-01", periods=len(frame))
        verdicts.append(reu_lib.check_equivalence(frame, "x", ["a", "b"], "pm10", campaign="campaign").verdict)
    return pd.Series({word.capitalize(): 100 * verdicts.count(word) / 300 for word in ("pass", "inconclusive", "fail")})


def campaigns(pool: Executor) -> None:
    table = pd.DataFrame(pool.map(four_campaigns, (40, 60)), index=["40 days each", "60 days each"])
    show(table, "Four campaigns of")
    target("they pass 90 % of the time", table.Pass.min(), table.Pass.min() >= 90)


@cache
def records(name: str) -> list[pd.DataFrame]:
    """Each sensor's pairs, or each station's if it has 270 days or more."""
    # The sensors were probably indoors before March (see data/README.md).
    data = reu_lib.load(name, procedure="guide") if name == "gios" else reu_lib.load(name, start="2023-03-01")
    tables = [pd.DataFrame({"x": data.reference, "y": data.column(one)}, data.frame.index) for one in data.sensors]
    if name != "gios":
        return [table.dropna() for table in tables]
    stations = [station.dropna() for _, station in tables[0].groupby(data.frame.site.to_numpy())]
    return [station for station in stations if len(station) >= 270]


def parts_of(record: pd.DataFrame, draw: str, days: int, rng: np.random.Generator) -> list[pd.DataFrame]:
    """Windows of consecutive days, or as many sets of random days. One starts every 20 days, or of hours every 2."""
    day = record.index.floor("D")
    every_day = day.unique()
    starts = range(0, len(every_day) - days + 1, 20 if len(every_day) == len(record) else 2)
    if draw == "window":
        return [record[day.isin(every_day[start : start + days])] for start in starts]
    return [record[day.isin(every_day[rng.choice(len(every_day), days, replace=False)])] for _ in starts]


def real_parts(name: str, draw: str, days: int) -> dict[str, float]:
    """The truth is the whole record's value, as measured."""
    case, objective = Case(days, monitor=name == "gios"), 25 if name == "gios" else 50
    rng, rows = np.random.default_rng(0), []
    for record in records(name):
        truth = case.judge(record, objective)[1].reu
        for part in parts_of(record, draw, days, rng):
            verdict, figures = case.judge(part, objective)
            rows.append((figures.low <= truth <= figures.high, verdict == "pass", truth > objective))
    covered, passes, bad = np.array(rows).T
    return {
        "Parts": len(rows),
        "Covered": 100 * covered.mean(),
        "Passes": int(passes.sum()),
        "Wrong passes": int((passes & bad).sum()),
    }


def real(pool: Executor) -> None:
    sets = {"gios": "GIOŚ", "hollandse-luchten": "Hollandse Luchten"}
    draws = {"random": "random", "window": "consecutive"}
    keys = [(name, draw, days) for name in sets for draw in draws for days in (30, 60, 90)]
    try:
        table = pd.DataFrame(list(pool.map(real_parts, *zip(*keys, strict=True))))
    except DataAbsent as error:
        return print(error)
    show(table.set_axis([f"{sets[name]}, {days} {draws[draw]} days" for name, draw, days in keys]), "Record")
    windows = table[[key in (("gios", "window", 60), ("gios", "window", 90)) for key in keys]].sum()
    wrong = 100 * windows["Wrong passes"] / windows.Passes
    target("at most 5 % of the passes on the GIOŚ windows of 60 and 90 days are wrong", wrong, wrong <= 5)
    target("at least 150 of those passes remain", windows.Passes, windows.Passes >= 150)
    lines = [
        "# The lowest and highest percentage of 95 % intervals that held a real record's value.",
        "# `make coverage` writes this file, and the reports quote it.",
    ]
    for draw, covered in table.Covered.groupby(np.array([draw for _, draw, _ in keys])):
        lines.append(f"{draw} = [{covered.min():.0f}, {covered.max():.0f}]")
    (WORKBOOK / "data" / "coverage.toml").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for part in (ordinary, synthetic, campaigns, real):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(workers)
