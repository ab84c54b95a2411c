"""The second job: is a candidate method equivalent to the reference? One engine; the procedures are data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from reu_lib.common.bundled_files import bundled
from reu_lib.common.constants import procedure_for
from reu_lib.common.data_log import Log
from reu_lib.common.data_options import DataOptions
from reu_lib.common.rules import OLD_DIRECTIVE, Limit, Procedure, Rules
from reu_lib.display import option, plural
from reu_lib.errors import InputError, require_choice, require_number
from reu_lib.inputs.preparing import prepare, refuse_signals
from reu_lib.jobs.comparisons import EquivalenceRun
from reu_lib.jobs.every_job import public_job
from reu_lib.measurements.collocation import Collocation
from reu_lib.methods.calibration import CALIBRATIONS
from reu_lib.methods.pairs import MIN_PAIRS, Array, correlation, pair
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.methods.samplers import between_sampler
from reu_lib.methods.verdict import with_doubt
from reu_lib.reader.options import Source
from reu_lib.results.base import NotJudged, judged_fit, set_aside_unfit
from reu_lib.results.candidate import Candidate, Comparison
from reu_lib.results.equivalence import BetweenSamplers, DataDemand, Equivalence, LegalBasis
from reu_lib.results.verification import Verification

MIN_DAYS_BETWEEN = 10  # to judge two samplers' agreement on the high or the low data


@public_job
def check_equivalence(
    frame: Any,
    reference: str | Sequence[str] | None = None,
    candidates: str | Sequence[str] | None = None,
    pollutant: str | None = None,
    procedure: str | None = None,
    u_ref: float | str | None = None,
    *,
    site: str | None = None,
    campaign: str | None = None,
    calibration: str = "auto",
    remove_outliers: bool | None = None,
    coverage_factor: str | None = None,
    correction_variance: float = 0.0,
    period: str | None = None,
    limit: float | None = None,
    objective: float | None = None,
    rules: str | Rules | None = None,
    seed: int = 0,
    directive: str | None = None,
    ongoing: bool = False,
    network_size: int | None = None,
    **choice: Unpack[DataOptions],
) -> Equivalence:
    """The equivalence test of one or more candidates against one or two reference samplers.

    frame: a DataFrame or the result of `load`. Time-stamped rows are averaged to days (or `period`) first.
    procedure: "guide", "rivm", "owczarek", "en16450", or one from your `rules` file. None is the first, or with
        `ongoing` EN 16450.
    u_ref: the reference's standard uncertainty, or "u_bs" for its two samplers' between-sampler uncertainty, as in
        the Guide's Annex F. None is u_bs/√2 with two samplers, and √0.67 with one.
    site, campaign: columns whose values split the data into subsets.
    calibration: "auto" (what is significant), "none", "slope", "intercept" or "full".
    remove_outliers, coverage_factor ("2" or "t"), limit, objective: None follows the procedure.
    correction_variance: term E of the budget. seed: for the bootstrap.
    directive: such as "2024/2881", whose daily limit value and objective then replace the procedure's.
    ongoing: verify each site and year of a network as reported. network_size: its monitors; None counts the sites here.
    """
    book = Rules(rules, directive)
    procedure = procedure_for(procedure, ongoing)
    roles = {"reference": reference, "sensors": candidates, "pollutant": pollutant, "site": site, "campaign": campaign}
    data = prepare(frame, Source.of({**roles, **choice, "period": period}), procedure=procedure, rules=book)
    refuse_signals(data)
    _check_options(data, calibration, objective, ongoing, network_size)
    rule = book.procedure(procedure, data.pollutant)
    law, other_laws = _directives(book, data)
    usual = bundled("rules")["procedures"]["guide"]  # what the user set, here or in a rule file, stays as it is
    if limit is None and rule.limit != usual["limit"].get(data.pollutant.key):
        limit = rule.limit
    if objective is None and rule.objective != usual["objective"]:
        objective = rule.objective
    if law.directive != OLD_DIRECTIVE:
        rule = replace(rule, limit=law.value, objective=law.objectives["fixed"])
    rule = _amended(rule, remove_outliers, coverage_factor, limit, objective)
    basis = LegalBasis(law, is_own=limit is not None or objective is not None)

    period = data.treatment.averaging.period
    if period != "24h":
        data.log.warn(f"The equivalence test is defined on daily means, and these are {period} values.")
    if ongoing:
        data = _last_years(data, book.content["ongoing"])
        rule = replace(rule, group_min_pairs=book.content["ongoing"]["pairs"], calibrate_each_subset=False)
    data, not_judged = set_aside_unfit(data)
    uncertainty = _reference_uncertainty(data, book, rule, u_ref)
    correction = require_number("correction_variance", correction_variance, zero=True)
    seed = int(require_number("The seed", seed, zero=True))
    test = EquivalenceRun(rule, uncertainty.variance(rule.limit), correction, seed)
    if ongoing:
        return _verify(data, not_judged, replace(test, high_subset=False), uncertainty, basis, book, network_size)

    results = _candidates(data, test, calibration)
    between = list(_between_samplers(data, rule, results))
    suitability = list(_suitability(data, rule, results))
    basis = replace(basis, others=other_laws, under=partial(_test_under, data, test, uncertainty, calibration))
    return Equivalence(data, not_judged, rule, uncertainty, results, between, suitability, basis)


def _check_options(
    data: Collocation, calibration: str, objective: float | None, ongoing: bool, network_size: int | None
) -> None:
    require_choice("calibration", calibration, CALIBRATIONS)
    if network_size is not None and not ongoing:
        raise InputError(f"The size of the network is for an ongoing verification. Add {option(ongoing=True)}")
    if ongoing and (calibration not in ("auto", "none") or objective is not None):
        raise InputError("An ongoing verification takes the readings as reported, and its own table as objective.")
    if len(data.references) > 2:
        raise InputError(f"The test takes one or two reference samplers, not {len(data.references)}.")


def _directives(book: Rules, data: Collocation) -> tuple[Limit, list[Limit]]:
    """The daily limit value that the test is under, and those of the later directives that are shown beside it."""
    laws = [law for law in book.limits(data.pollutant) if law.period == "24h" and "fixed" in law.objectives]
    if not laws:
        raise InputError(
            f"The equivalence test needs a daily limit value with an objective for fixed measurements, but"
            f" {data.pollutant.label} has none. Add one to your rule file, or use evaluate with the guide method."
        )
    return laws[0], [law for law in laws[1:] if law.directive != OLD_DIRECTIVE]


def _test_under(
    data: Collocation, test: EquivalenceRun, uncertainty: ReferenceUncertainty, kind: str, law: Limit
) -> list[Candidate]:
    """The same test at the limit value and the objective of another directive."""
    rule = replace(test.rule, limit=law.value, objective=law.objectives["fixed"])
    again = replace(test, rule=rule, reference_variance=uncertainty.variance(law.value))
    return _candidates(replace(data, log=Log()), again, kind)


def _amended(
    rule: Procedure, remove: bool | None, k: str | None, limit: float | None, objective: float | None
) -> Procedure:
    if k is not None:
        require_choice("coverage factor", str(k), ("2", "t"))
    return replace(
        rule,
        remove_outliers=rule.remove_outliers if remove is None else remove,
        student=rule.student if k is None else k == "t",
        limit=require_number("The limit value", rule.limit if limit is None else limit),
        objective=require_number("The objective, in percent,", rule.objective if objective is None else objective),
    )


def _reference_uncertainty(
    data: Collocation, book: Rules, rule: Procedure, given: float | str | None
) -> ReferenceUncertainty:
    between, days = between_sampler(data.frame[list(data.references)])
    if given == "u_bs":
        if not days:
            raise InputError("u_ref 'u_bs' needs two reference samplers that ran on the same days.")
        return ReferenceUncertainty(between, source="the two samplers' u_bs, as in the Guide's Annex F")
    if given is None and days:
        return ReferenceUncertainty(between / np.sqrt(2), source="u_bs/√2, for the mean of two samplers")
    if given is None and rule.one_sampler_uncertainty:
        return ReferenceUncertainty(
            rule.one_sampler_uncertainty, source=f"the default of {rule.source} for one sampler"
        )
    return book.reference_uncertainty("guide", data.pollutant, given)


def _groups(data: Collocation, name: str, paired: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Which pairs each site and each campaign holds, and each campaign at each site."""
    by_role = []
    for role, column in data.labels.items():
        labels = data.frame[column].to_numpy()[paired]
        measured = data.frame[name].notna() | np.isfinite(data.reference)
        values = sorted(data.frame[column][measured].dropna().unique())
        prefix = "" if all(value.lower().startswith(role) for value in values) else f"{role} "
        by_role.append({prefix + value: labels == value for value in values})
    single = {label: rows for groups in by_role for label, rows in groups.items()}
    crossed = {}
    if len(by_role) == 2:
        for (first, first_rows), (second, second_rows) in product(*(groups.items() for groups in by_role)):
            rows = first_rows & second_rows
            is_new = 0 < rows.sum() < min(first_rows.sum(), second_rows.sum())
            if is_new:
                crossed[f"{second} at {first}"] = rows
    return single, crossed


def _candidates(data: Collocation, test: EquivalenceRun, kind: str) -> list[Candidate]:
    if test.rule.shared_calibration and len(data.sensors) > 1 and kind != "none":
        test = _with_shared_calibration(data, test, kind)
    results = [_candidate(data, name, test, kind) for name in data.sensors]
    if all(demand.met for demand in _suitability(data, test.rule, results)):
        return results
    return [_without_calibrated_passes(result) for result in results]


def _without_calibrated_passes(result: Candidate) -> Candidate:
    """A calibration always looks good on its own days. Only a suitable data set shows that it holds beyond them."""

    def doubted(comparison: Comparison) -> Comparison:
        if comparison.calibration is None or comparison.level is None:
            return comparison
        return replace(comparison, level=with_doubt(replace(comparison.level, highest_checked=None), "calibrated"))

    return result.changed(doubted)


def _with_shared_calibration(data: Collocation, test: EquivalenceRun, kind: str) -> EquivalenceRun:
    """Instruments of one type get one calibration, from their mean. If one needs it, all are judged with it."""
    trial = replace(test, seed=None)
    measured = [_candidate(replace(data, log=Log()), name, trial, "none") for name in data.sensors]
    readings = np.full((len(data.frame), len(measured)), np.nan)
    for column, one in enumerate(measured):
        readings[one.rows[one.kept], column] = one.y[one.kept]
    try:
        together = pair(data.reference, readings.mean(axis=1))
    except InputError:
        raise InputError(
            f"By {test.rule.source}, the candidates share one calibration, so they must have run on the same days."
        ) from None
    data.log.assume("The candidates are taken to be of one type, and share the calibration that their mean gives.")
    return replace(
        test, shared=(test.calibration(together.x, together.y, kind), not all(one.passed for one in measured))
    )


def _last_years(data: Collocation, table: dict[str, Any]) -> Collocation:
    if data.step is None:
        data.log.assume("The rows have no time stamps, and are taken to be from one year.")
        return data
    paired = data.paired
    if not paired.any():
        return data
    sites = data.frame[data.labels["site"]][paired].nunique() if "site" in data.labels else 1
    years, _ = _years_of(data.frame.index, paired, sites * table["pairs"])
    most = table["years"]
    kept = years > years[paired].max() - most
    if (paired & ~kept).any():
        first = data.frame.index[paired & kept].min()
        data.log.warn(
            f"The verification takes the last {most} years, so the pairs before {first:%Y-%m-%d} were left out."
        )
    return replace(data, frame=data.frame[kept])


def _years_of(times: pd.DatetimeIndex, counted: Array, needed: int) -> tuple[Array, bool]:
    """The year of each row, and whether these are calendar years.

    If the last calendar year has fewer `counted` rows than `needed`, and fewer periods of twelve months hold them all,
    as from July to June, those periods are the years. They end on the day of the last row, which gives their number.
    """
    calendar = times.year.to_numpy()
    last = times[counted].max()
    twelve_months = calendar + (100 * times.month + times.day > 100 * last.month + last.day)
    is_too_short = np.count_nonzero(counted & (calendar == last.year)) < needed
    if is_too_short and np.ptp(twelve_months[counted]) < np.ptp(calendar[counted]):
        return twelve_months, False
    return calendar, True


def _site_years(data: Collocation, needed: int) -> tuple[dict[str, tuple[str, int | None]], dict[str, Array]]:
    """By the name of each subset: its site and year, and its rows."""
    column = data.labels.get("site")
    sites = data.frame[column].to_numpy() if column else np.full(len(data.frame), "")
    measured = np.isfinite(data.reference)
    paired = data.paired
    prefix = "" if all(site.lower().startswith("site") or not site for site in set(sites)) else "site "
    places, rows = {}, {}
    for site in sorted(set(sites[measured].tolist())):
        here = sites == site
        years, is_calendar = np.zeros(len(sites), dtype=int), True
        if data.step:
            counted = here & (paired if (here & paired).any() else measured)
            years, is_calendar = _years_of(data.frame.index, counted, needed)
        for year in np.unique(years[here & measured]).tolist():
            year_name = str(year or "") if is_calendar else f"{year - 1}/{year}"
            label = ", ".join(filter(None, [prefix + site, year_name])) or "the site"
            places[label] = (site or "the one site", year or None)
            rows[label] = here & (years == year)
    return places, rows


def _by_latest_years(result: Candidate, places: dict[str, tuple[str, int | None]]) -> Candidate:
    """Each site counts with the latest of its years that could be judged, so that a repair is not held against it."""
    whole, *site_years = result.deciding
    latest = {places[c.subset][0]: c for c in site_years if c.verdict is not None}
    return replace(result, deciding=[whole, *latest.values()], is_complete=bool(latest))


def _verify(
    data: Collocation,
    not_judged: list[NotJudged],
    test: EquivalenceRun,
    uncertainty: ReferenceUncertainty,
    basis: LegalBasis,
    book: Rules,
    size: int | None,
) -> Verification:
    """The test of all data and of each site in each year, with no calibration."""
    places, rows = _site_years(data, test.rule.group_min_pairs)
    results = [_by_latest_years(_candidate(data, name, test, "none", rows), places) for name in data.sensors]

    count = len({site for site, _ in places.values()})
    if size is None:
        size = count
        data.log.warn(
            f"The network is taken to be the {plural(count, 'site')} here. If it has more monitors, give their number"
            f" as {option('network_size')}."
        )
    elif require_number("The size of the network", size) < count or float(size) % 1:
        raise InputError(f"The size of the network must be a whole number, and at least its {count} sites here.")
    judged = min(sum(c.passed is not None for c in one.comparisons[1:]) for one in results)
    enough = [DataDemand(f"sites and years with {test.rule.group_min_pairs} pairs", judged, len(places))]
    between = [check for check in _between_samplers(data, test.rule, results) if check.role == "reference"]
    table = book.content["ongoing"]
    return Verification(
        data, not_judged, test.rule, uncertainty, results, between, enough, basis, places, int(size), table
    )


def _candidate(
    data: Collocation, name: str, test: EquivalenceRun, kind: str, groups: dict[str, Array] | None = None
) -> Candidate:
    pairs = data.pairs(name)
    if groups is None:
        single, crossed = _groups(data, name, pairs.kept)
    else:
        single, crossed = {label: rows[pairs.kept] for label, rows in groups.items()}, {}
    if len(data.sensors) > 1 and kind in ("slope", "full") and correlation(pairs.x, pairs.y) < 0:
        data.log.warn(f"{name} falls as the reference rises, so it has no calibration and was judged as measured.")
        kind = "none"
    result = test.run(name, pairs.x, pairs.y, data.steps[pairs.kept], single | crossed, kind)
    removed = int((~result.kept).sum())
    data.log.count(name, "values without a reference value", data.frame[name].count() - len(pairs.x))
    data.log.count(name, "outliers removed", removed)
    data.log.count_kept(name, "pairs used", len(pairs.x) - removed)
    if test.rule.remove_outliers and removed < len(result.outliers):
        data.log.warn(
            f"{len(result.outliers)} outliers were found, but at most {test.rule.max_outlier_percent:g} % of"
            f" the pairs may go, so {removed} were removed.",
            about=name,
        )
    rows = np.flatnonzero(pairs.kept)

    def placed(c: Comparison) -> Comparison:
        return replace(c, judged=judged_fit(c.fit, data, name, rows[result.subsets[c.subset]], "W")) if c.fit else c

    return replace(result.changed(placed), rows=rows, crossed=frozenset(crossed))


def _between_samplers(data: Collocation, rule: Procedure, results: list[Candidate]) -> Iterator[BetweenSamplers]:
    candidates = data.frame[list(data.sensors)].to_numpy(copy=True)
    for column, result in enumerate(results):
        candidates[result.rows[~result.kept], column] = np.nan
    x = data.reference
    ranges = {"all": np.ones(len(x), dtype=bool), "high": x >= rule.high, "low": x < rule.high}
    for role, readings, limit in (
        ("reference", data.frame[list(data.references)].to_numpy(), rule.reference_between_limit),
        ("candidate", candidates, rule.candidate_between_limit),
    ):
        for subset, rows in ranges.items() if readings.shape[1] > 1 else ():
            u, days = between_sampler(readings[rows])
            judged = days >= (MIN_PAIRS if subset == "all" else MIN_DAYS_BETWEEN)
            yield BetweenSamplers(role, subset, days, u, limit, u <= limit if judged else None)


def _suitability(data: Collocation, rule: Procedure, results: list[Candidate]) -> Iterator[DataDemand]:
    def comparisons(result: Candidate) -> int:
        rows = data.frame.iloc[result.rows[result.kept]]
        sizes = rows.groupby(list(data.labels.values())).size() if data.labels else np.array([len(rows)])
        return int((sizes >= rule.suitable_pairs).sum())

    found = min(map(comparisons, results))
    yield DataDemand(f"sites or campaigns with {rule.suitable_pairs} pairs", found, rule.suitable_comparisons)
    are_high = [result.x[result.kept] > rule.suitable_above for result in results]
    share = 100 * min(map(np.mean, are_high))
    count = int(min(map(np.sum, are_high)))
    above = f"results above {rule.suitable_above:g} {data.pollutant.unit}"
    if share < rule.suitable_percent and rule.suitable_count:
        yield DataDemand(above, count, rule.suitable_count)
    else:
        yield DataDemand(f"percent of {above}", float(share), rule.suitable_percent)
    yield DataDemand("candidate instruments", len(results), 2)
