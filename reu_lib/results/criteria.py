"""A criterion is a metric, a period and a bound. A scheme is a list of them, with classes or without."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from reu_lib.common.rules import source_note
from reu_lib.display import DASH, Rows, attributes, coded, fixed, listing, period_words
from reu_lib.errors import InputError

MOST_COLUMNS = 4  # units that get a column of their own
METRICS = {  # each one's name, its unit, and how its bound reads
    "slope": ("Slope", "", "between"),
    "intercept": ("Intercept", "{unit}", "within"),
    "r_squared": ("R²", "", "at least"),
    "capture": ("Data capture", "%", "at least"),
    "reu": ("REU", "%", "at most"),
    "between_sensors": ("Between sensors", "{unit}", "at most"),
    "humidity_factor": ("Humidity factor", "", "under"),
    "coarse_slope": ("Coarse PM: slope", "", "between"),
    "coarse_r_squared": ("Coarse PM: R²", "", "above"),
    "rmse": ("RMSE", "{unit}", "at most"),
    "nrmse": ("NRMSE", "%", "at most"),
    "sd": ("SD between units", "{unit}", "at most"),
    "cv": ("CV between units", "%", "at most"),
}
COARSE = ("coarse_slope", "coarse_r_squared")
EITHER = {  # US EPA's targets that either of two metrics can meet
    "rmse": "error",
    "nrmse": "error",
    "sd": "precision",
    "cv": "precision",
}
SIGNS = {"between": "", "within": "±", "at least": "≥ ", "at most": "≤ ", "under": "< ", "above": "> "}


@dataclass(frozen=True)
class Criterion:
    """`bounds` has one for each class, from the best. A class beyond them has none."""

    metric: str
    period: str
    bounds: list[Any]
    one_source: bool
    classes: int  # of its scheme

    @classmethod
    def of(cls, metric: str, settings: dict[str, Any]) -> "Criterion":
        bounds, shape = settings[metric], (2,) if METRICS[metric][2] == "between" else ()
        for bound in bounds or [None]:
            if np.shape(bound) != shape or np.asarray(bound).dtype.kind not in "if":
                form = "pairs of numbers" if shape else "numbers"
                raise InputError(f"In the rules, the bounds of {metric} must be a list of {form}, not {bounds!r}.")
        period = "1h" if metric == "humidity_factor" else settings["period"]
        return cls(metric, period, bounds, metric in settings.get("one_source", []), settings["classes"])

    def meets(self, value: float, grade: int) -> bool:
        if grade > len(self.bounds):
            return True
        kind, bound, value = METRICS[self.metric][2], self.bounds[grade - 1], round(value, 10)
        if kind == "between":
            return bool(bound[0] <= value <= bound[1])
        tests = {
            "within": abs(value) <= bound,
            "at least": value >= bound,
            "at most": value <= bound,
            "under": value < bound,
            "above": value > bound,
        }
        return bool(tests[kind])

    def bound_text(self) -> str:
        kind = METRICS[self.metric][2]
        each = [f"{bound[0]:g}–{bound[1]:g}" if kind == "between" else f"{bound:g}" for bound in self.bounds]
        return SIGNS[kind] + " / ".join(each)


@dataclass(frozen=True)
class Check:
    """One criterion on one unit, or on all together if `sensor` is None."""

    criterion: Criterion
    sensor: str | None
    value: float
    value_for_class_1: float  # whose days need more hours
    note: str  # what is missing
    observed: float  # of the REU: what the pairs near the level show

    @property
    def metric(self) -> str:
        return self.criterion.metric

    @property
    def grade(self) -> int | None:
        """The best class that it allows, which is one more than there are if it meets none. None if it is untested."""
        if np.isnan(self.value):
            return None
        for grade in range(1, self.criterion.classes + 1):
            values = (self.value, self.value_for_class_1) if grade == 1 else (self.value,)
            if all(self.criterion.meets(value, grade) for value in values):
                return grade
        return self.criterion.classes + 1

    @property
    def fuller_days_decided(self) -> bool:
        return self.criterion.meets(self.value, 1) and self.grade not in (1, None)


@dataclass(frozen=True)
class Scheme:
    name: str
    source: str
    basis: str
    classes: int  # with one, there are only targets, and no overall result
    unit: str
    period: str | None = None
    level: float | None = None  # of the REU
    checks: list[Check] = field(default_factory=list)
    reservations: list[str] = field(default_factory=list)
    stuck: list[str] = field(default_factory=list)
    missing: str = ""  # why nothing could be checked

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(check.sensor for check in self.checks if check.sensor is not None))

    def _of(self, sensor: str | None) -> list[Check]:
        return [check for check in self.checks if sensor is None or check.sensor in (None, sensor)]

    def best_class(self, sensor: str | None = None) -> int | None:
        """The worst over the criteria and, for None, over the units. Beyond `classes` is none; None is not known."""
        if sensor is None and self.stuck:
            return self.classes + 1
        if any(check.metric == "slope" and np.isnan(check.value) for check in self._of(sensor)):
            return None
        return max(filter(None, (check.grade for check in self._of(sensor))), default=None)

    def observed_class(self, sensor: str | None = None) -> int | None:
        """The class if the observed REU stands in for the formula's, wherever it is the worse of the two."""
        best = self.best_class(sensor)
        seen = [replace(check, value=check.observed).grade for check in self._of(sensor)]
        return best and max([best, *filter(None, seen)])

    def is_target_met(self, check: Check) -> bool | None:
        """In a scheme without classes. None if the target could not be tested."""
        target = EITHER.get(check.metric)
        same = [other for other in self.checks if EITHER.get(other.metric) == target] if target else [check]
        grades = {other.grade for other in same} - {None}
        return 1 in grades if grades else None

    def limited_by(self, sensor: str | None = None) -> list[str]:
        best = self.best_class(sensor)
        found = [check.metric for check in self._of(sensor) if check.grade == best]
        return [] if best in (1, None) else list(dict.fromkeys(found))

    def lacking(self, sensor: str | None = None) -> list[str]:
        """What keeps a class provisional, or a target untested."""
        units = defaultdict(list)
        for check in self._of(sensor):
            if check.note:
                label = "Coarse PM" if check.metric in COARSE else METRICS[check.metric][0]
                units[f"{label}: {check.note}"].append(check.sensor or "")
        notes = []
        for text, names in units.items():
            some = 0 < len(set(names) - {""}) < len(self.sensors) and sensor is None
            notes.append(f"{text} ({listing(dict.fromkeys(names), 4)})" if some else text)
        return [*notes, *self.reservations]

    def _label(self, metric: str) -> str:
        name, unit, _ = METRICS[metric]
        return f"{name}, {unit.format(unit=self.unit)}" if unit else name

    def _class_words(self, grade: int | None) -> str:
        return DASH if grade is None else f"class {grade}" if grade <= self.classes else "no class"

    def finding(self) -> str:
        if self.missing:
            return f"{self.source} could not be checked. {self.missing}"
        return self._targets_met() if self.classes == 1 else self._class_reached()

    def _targets_met(self) -> str:
        outcomes = {}
        for check in self.checks:
            target = EITHER.get(check.metric, METRICS[check.metric][0])
            outcomes[target, check.sensor] = self.is_target_met(check)
        missed = Counter(target for (target, _), is_met in outcomes.items() if is_met is False)
        tested = [is_met for is_met in outcomes.values() if is_met is not None]
        if not tested:
            return f"There are too few data for {self.source}."
        text = f"Of {len(tested)} checks against {self.source}, {sum(tested)} are met."
        if missed:
            names = [f"{target} ({count} times)" if count > 1 else target for target, count in missed.items()]
            text += f" Not met: {listing(names)}."
        return " ".join([text, *(f"{name} is stuck, and is not counted." for name in self.stuck)])

    def _class_reached(self) -> str:
        best, observed = self.best_class(), self.observed_class()
        if best is None:
            return f"There are too few data for a class of {self.source}."
        text = f"By the field criteria of {self.source} that are checked here, the"
        if observed != best:
            allowed = "no class" if observed and observed > self.classes else f"only {self._class_words(observed)}"
            text += f" formula gives {self._class_words(best)}, but the observed errors allow {allowed}."
        else:
            text += f" result is {self._class_words(best)}, where class 1 is the best."
        limits = []
        for metric in self.limited_by():
            worst = [name for name in self.sensors if self.best_class(name) == best and metric in self.limited_by(name)]
            whose = f" (of {listing(worst, 3)})" if 0 < len(worst) < len(self.sensors) else ""
            limits.append(METRICS[metric][0] + whose)
        limits += [f"{name} is stuck" for name in self.stuck]
        if limits:
            text += f" What prevents a better class: {listing(limits)}."
        if any(check.fuller_days_decided for check in self.checks) and best == 2:
            text += " Class 1 is missed only on the more complete days that it asks for."
        return text + (" This is provisional, because a test is missing or not confirmed." if self.lacking() else "")

    def rows(self) -> Rows:
        """A row for each criterion, with a column for each of a few units, and one for all: pooled, or the worst."""
        names = self.sensors if 1 < len(self.sensors) <= MOST_COLUMNS else []
        last = self.sensors[0] if len(self.sensors) == 1 else "All units"
        by_metric = defaultdict(list)
        for check in self.checks:
            by_metric[check.metric].append(check)
        rows = []
        for metric, checks in by_metric.items():
            criterion, own = checks[0].criterion, {check.sensor: self._cell(check) for check in checks}
            worst = max(checks, key=lambda check: check.grade or 0)
            head = {"Criterion": self._label(metric) + (" ‡" if criterion.one_source else "")}
            head["Class 1 / 2 / 3" if self.classes > 1 else "Target"] = criterion.bound_text()
            overall = "" if names and None not in own else self._cell(worst)
            rows.append(head | {f"{name} ": own.get(name, "") for name in names} | {f"{last} ": overall})
        if rows and self.classes > 1:
            grades = [self._class_words(self.best_class(name)) for name in (*names, None)]
            rows.append(dict(zip(rows[0], ["Criteria met", "", *grades], strict=True)))
        return rows

    def _cell(self, check: Check) -> str:
        grade, value = check.grade, check.value
        if grade is None:
            return DASH
        digits = 1 if abs(value) >= 10 else 2 if abs(value) >= 0.1 else 3
        meets, grades = check.criterion.meets, range(1, self.classes + 1)
        while any(meets(round(value, digits), each) != meets(value, each) for each in grades):
            digits += 1  # rounding must not carry the value across a bound
        number = fixed(value, digits)
        number += " §" if check.fuller_days_decided else ""
        if self.classes != 1:
            return f"{number} ({self._number(grade) or 'none'})"
        if grade != 1 and self.is_target_met(check):
            return coded(f"{number} (missed)", f"{number} (not needed)")
        return f"{number} ({'met' if grade == 1 else 'missed'})"

    def caption(self) -> str:
        text = f"{self.source}, by least squares on {period_words(self.period)}.{source_note(self.basis)}"
        if self.classes > 1:
            text += (
                f" The REU is that of the formula at {self.level:g} {self.unit}. The brackets hold the best class that"
                " a value allows. We take the units to be of one model. This is no certification, which also needs"
                " laboratory tests."
            )
        else:
            text += (
                " The root mean square error (RMSE) and the standard deviation (SD) between the units are pooled over"
                " the periods in which all report. NRMSE and CV are these divided by the mean. The target for the error"
                " is met by the RMSE or the NRMSE, and that for the precision by the SD or the CV. There is no overall"
                " verdict."
            )
        if any(check.fuller_days_decided for check in self.checks):
            text += " § This is not met on the more complete days that class 1 asks for."
        if len(self.sensors) > MOST_COLUMNS:
            text += " What is not pooled is shown for a unit with the worst result."
        return text + (
            " ‡ We know this from one source only." if any(c.criterion.one_source for c in self.checks) else ""
        )

    def to_dicts(self) -> list[dict[str, Any]]:
        head: dict[str, Any] = {"scheme": self.name, "basis": self.basis, "unit": self.unit}
        entries = []
        for check in self.checks:
            entry = {
                **attributes(check, "sensor", "metric", "value"),
                "met": None if check.grade is None else check.grade == 1,
                **attributes(check.criterion, "period", "bounds"),
                "note": check.note,
            }
            if self.classes > 1:
                entry["class"] = self._number(check.grade)
                entry["value_for_class_1"] = check.value_for_class_1
            else:
                entry["target"] = EITHER.get(check.metric, check.metric)
                entry["target_met"] = self.is_target_met(check)
            entries.append(head | entry)
        if not self.checks:
            return [head | {"sensor": None, "metric": None, "value": None, "met": None, "note": self.missing}]
        for sensor in (*self.sensors, None) if self.classes > 1 else ():
            best, lacking = self.best_class(sensor), self.lacking(sensor)
            entry = {
                "sensor": sensor,
                "metric": "class",
                "value": self._number(best),
                "met": best and best == 1,
                "limited_by": self.limited_by(sensor),
                "provisional": bool(lacking),
                "note": "; ".join(lacking),
                "observed_class": self._number(self.observed_class(sensor)),
            }
            entries.append(head | entry)
        return entries

    def _number(self, grade: int | None) -> int | None:
        return grade if grade and grade <= self.classes else None
