"""Limit values, objectives and procedures, from data/rules.toml and a user's own file."""

import difflib
import math
import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import bundled, read_bytes, read_toml
from reu_lib.common.constants import PERIODS, YEAR
from reu_lib.errors import InputError, require_choice, require_number, suggest
from reu_lib.methods.reference import ReferenceUncertainty

OLD_DIRECTIVE = "2008/50/EC"  # which the equivalence procedures and CEN/TS 17660 rest on
OBJECTIVE_NAMES = {"fixed": "fixed measurement", "estimation": "objective estimation", "class3": "class 3"}
SPELLINGS = {"nitrogendioxide": "no2", "ozone": "o3", "sulphurdioxide": "so2", "sulfurdioxide": "so2"}
SPELLINGS |= {"carbonmonoxide": "co", "c6h6": "benzene"}


def source_note(basis: str) -> str:
    """A sentence, with a space before it, if a rule's values were not read in its own text."""
    notes = {
        "second-hand": " We did not have that text; its values are from secondary sources.",
        "second-hand, from one source": " We did not have that text; its values are from one secondary source.",
    }
    return notes.get(basis, "")


@dataclass(frozen=True)
class Pollutant:
    key: str
    label: str
    unit: str
    per_ppb: float | None = None


def find_pollutant(name: object) -> Pollutant:
    known = bundled("rules")["pollutants"]
    if name is None:
        raise InputError(f"Name the pollutant, which sets the limit value. Choose from: {', '.join(known)}.")
    key = re.sub(r"[\s._,-]", "", str(name).lower().translate(str.maketrans("₀₁₂₃₅₆", "012356")))
    key = SPELLINGS.get(key, key)
    if key not in known:
        raise InputError(f"Unknown pollutant {name!r}. {suggest(name, known)}")
    return Pollutant(key, **known[key])


@dataclass(frozen=True)
class Limit:
    """One directive's limit value at one averaging period, with its objectives in percent."""

    directive: str
    basis: str
    period: str
    value: float
    objectives: dict[str, float]
    levels: dict[str, float]
    note: str  # on whether the directive is in force
    coverage: dict[str, float]  # percent of the year, by objective

    @property
    def judged_on(self) -> str:
        """The period of the means that the limit value is judged on."""
        return "24h" if self.period == YEAR else self.period

    @property
    def title(self) -> str:
        return f"Directive {self.directive}" if self.directive[:1].isdigit() else self.directive

    def legal_note(self, is_changed: bool) -> str:
        """What a report says of the directive behind its verdict."""
        text = f"The verdict is under {self.title}."
        if is_changed:
            text = f"Your own limit value or objective replaces the one in {self.title}."
        return f"{text} {self.note}".strip()

    @property
    def legal_levels(self) -> dict[str, float]:
        return dict(sorted((self.levels | {"LV": self.value}).items(), key=lambda item: item[1]))


@dataclass(frozen=True)
class Procedure:
    """An equivalence procedure for one pollutant. data/rules.toml explains the fields."""

    name: str
    basis: str
    source: str
    objective: float
    limit: float
    high: float
    high_min_pairs: int
    group_min_pairs: int
    min_hours: int
    reject_below: float
    student: bool
    through_origin: bool
    calibrate_each_subset: bool
    outlier_test: str
    remove_outliers: bool
    max_outlier_percent: float
    reference_between_limit: float
    candidate_between_limit: float
    suitable_comparisons: int
    suitable_pairs: int
    suitable_percent: float
    suitable_above: float
    suitable_count: int
    one_sampler_uncertainty: float
    slope_tolerance: float
    intercept_tolerance: float
    shared_calibration: bool


class Rules:
    """The bundled rules, with the values of the file at `path` laid over them."""

    def __init__(
        self, path: "str | Path | Rules | None" = None, directive: str | None = None, *, text: bytes | None = None
    ) -> None:
        """Rules that were read before can take the place of their file, and so can the file's `text`."""
        self.content: dict[str, Any] = path.content if isinstance(path, Rules) else bundled("rules")
        self.text: bytes | None = path.text if isinstance(path, Rules) else text
        if not isinstance(path, Rules | None):
            file = Path(os.path.expanduser(str(path)))
            self.text = read_bytes(file) if text is None else text
            self.content = _merge(self.content, _migrated(read_toml(file, self.text)), self.content, file.name, ())
        if directive is not None:
            known = self.content["directives"]
            starting = [name for name in known if name.startswith(str(directive))]
            chosen = starting[0] if len(starting) == 1 else directive
            require_choice("directive", chosen, known)
            self.content = self.content | {"default_directive": chosen}
        require_choice("default directive", self.content["default_directive"], self.content["directives"])

    def likely_typos(self, used: list[Any]) -> list[str]:
        """A warning for each new name that is not `used` and resembles a known one. New names are allowed."""
        warnings = []
        known = _free_names(bundled("rules"))
        for kind, names in _free_names(self.content).items():
            spellings = {name.casefold(): name for name in known[kind]}
            for name in sorted(names - known[kind] - {*map(str, used), self.content["default_directive"]}):
                for similar in difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=0.8):
                    warnings.append(
                        f"The rule file has a new {kind} {name!r}, which this verdict does not use. If you meant"
                        f" {spellings[similar]!r}, correct its spelling."
                    )
        return warnings

    def limits(self, pollutant: Pollutant, *, annual: bool = False) -> list[Limit]:
        """Every directive's limits, those of the default directive first. Those of annual means are asked for apart."""
        found = []
        for name, directive in self.content["directives"].items():
            for period, entry in directive.get("limits", {}).get(pollutant.key, {}).items():
                if (period == YEAR) != annual:
                    continue
                place = f"{name}, {pollutant.key}, {period}"
                value = require_number(f"The limit in {place}", entry.get("limit"))
                objectives = {key: float(percent) for key, percent in entry.get("objectives", {}).items()}
                for key, absolute in entry.get("absolute", {}).items():
                    objectives[key] = max(objectives.get(key, 0), round(100 * absolute / value, 10))
                if not objectives:
                    raise InputError(f"The rules for {place} give no objectives.")
                basis = directive.get("basis", "own")
                coverage = directive.get("annual_coverage" if annual else "coverage", {})
                levels, note = entry.get("levels", {}), directive.get("note", "")
                found.append(Limit(name, basis, period, value, objectives, levels, note, coverage))
        return sorted(found, key=lambda limit: limit.directive != self.content["default_directive"])

    def limit(self, pollutant: Pollutant, period: str | None = None) -> Limit:
        """The default directive's limit: the one for `period`, where it has several."""
        limits = self.limits(pollutant)
        return next((own for own in limits if (own.directive, own.period) == (limits[0].directive, period)), limits[0])

    def reference_uncertainty(self, method: str, pollutant: Pollutant, given: Any = None) -> ReferenceUncertainty:
        if given is not None:
            return ReferenceUncertainty.parse(given)
        entry = self.content["reference_uncertainty"].get(method.split("-")[0])
        if entry is None or pollutant.key not in entry["pollutants"]:
            return ReferenceUncertainty(source="none given; zero is the cautious choice")
        return ReferenceUncertainty(math.sqrt(entry["variance"]), entry["relative"], entry["source"])

    def procedure(self, name: str, pollutant: Pollutant) -> Procedure:
        procedures = self.content["procedures"]
        require_choice("procedure", name, procedures)
        entry = procedures["guide"] | {"source": f"procedure {name}", "basis": "own"} | procedures[name]
        values = {"name": name}
        for key in (item.name for item in fields(Procedure)[1:]):
            value = procedures["guide"][key] | entry[key] if isinstance(entry[key], dict) else entry[key]
            if isinstance(value, dict) and pollutant.key not in value:
                raise InputError(
                    f"The equivalence test is defined for {' and '.join(value)}, not {pollutant.key}. "
                    "Use evaluate with the guide method instead."
                )
            values[key] = value[pollutant.key] if isinstance(value, dict) else value
        require_choice("outlier test", values["outlier_test"], ("grubbs", "band"))
        return Procedure(**values)  # type: ignore[arg-type]


def _free_names(content: dict[str, Any]) -> dict[str, set[str]]:
    """The names that a rule file may choose freely, by their kind."""
    directives = content["directives"].values()
    limits = [limit for one in directives for periods in one.get("limits", {}).values() for limit in periods.values()]
    by_objective = [table.get(key, {}) for table in limits for key in ("objectives", "absolute")]
    by_objective += [table.get(key, {}) for table in directives for key in ("coverage", "annual_coverage")]
    objectives = {name for table in by_objective for name in table}
    return {"directive": set(content["directives"]), "procedure": set(content["procedures"]), "objective": objectives}


def _migrated(own: dict) -> dict:
    """`field_criteria` is the earlier name of `criteria.cen`."""
    if "field_criteria" in own and isinstance(criteria := own.setdefault("criteria", {}), dict):
        if "cen" in criteria:
            raise InputError("The rule file has both field_criteria and criteria.cen, which are one table. Keep one.")
        criteria["cen"] = own.pop("field_criteria")
    return own


def _merge(base: dict, own: dict, pattern: dict, file: str, place: tuple[str, ...]) -> dict:
    """Lay `own` over `base`, checking each key and type against `pattern`, a bundled table of the same kind."""
    merged = dict(base)
    for key, value in own.items():
        where = f"{'.'.join((*place, key))} in {file}"
        expected = _pattern(pattern, key, place, where)
        number = isinstance(expected, int | float) and not isinstance(expected, bool)
        if type(value) not in ((int, float) if number else (type(expected),)):
            raise InputError(
                f"{where} must be of type {'number' if number else type(expected).__name__}, not {value!r}."
            )
        if number and key != "reject_below":
            require_number(where, value, zero="limit" not in (key, *place[-1:]))
        if place[:1] in (("criteria",), ("ongoing",)):
            _check_setting(key, value, base.get(key, expected), where)
        is_table = isinstance(value, dict)
        merged[key] = _merge(base.get(key, {}), value, expected, file, (*place, key)) if is_table else value
    if place == ("ongoing",) or (len(place) == 2 and place[0] in ("directives", "procedures", "criteria")):
        merged["basis"] = own.get("basis", "own")  # changed values no longer rest on the bundled source
        merged["source"] = own.get("source", f"{base.get('source', place[-1])}, as set in {file}")
    is_changed = any(merged.get(key) != base.get(key) for key in ("variance", "relative"))
    if place[:1] == ("reference_uncertainty",) and is_changed and merged["source"] == base["source"]:
        merged["source"] = f"as set in {file}"
    if place == ("ongoing",) and len({len(merged[key]) for key in ("w_up_to", "percent", "sites")}) > 1:
        raise InputError(f"In {file}, the lists w_up_to, percent and sites of [ongoing] must have the same length.")
    return merged


def _check_setting(key: str, value: Any, bundled_value: Any, where: str) -> None:
    if key in ("classes", "unit") and (value != bundled_value or type(value) is not type(bundled_value)):
        raise InputError(f"{where} is part of the scheme, and cannot be changed.")
    if key in ("damp", "dry", "w_up_to", "percent", "sites"):
        numbers = [require_number(where, item, zero=True) for item in value if type(item) in (int, float)]
        if not value or len(numbers) != len(value) or (key in ("damp", "dry") and len(value) != 2):
            raise InputError(f"{where} must be a list of numbers such as {bundled_value}, not {value!r}.")


def _pattern(pattern: dict, key: str, place: tuple[str, ...], where: str) -> Any:
    """An example of what may stand at `key`. Some tables take names of the user's choosing."""
    rules = bundled("rules")
    if place == ("directives",):
        return next(iter(pattern.values())) | {"coverage": {}, "annual_coverage": {}}
    if place == ("procedures",):
        return next(iter(pattern.values()))
    if place[-1:] in (("levels",), ("objectives",), ("absolute",), ("coverage",), ("annual_coverage",)):
        return 0
    if place[:1] == ("directives",) and len(place) == 4:
        entry = {"limit": 0, "levels": {}, "objectives": {}, "absolute": {}}
        pattern = dict.fromkeys((*PERIODS, YEAR), entry)
    elif place[:1] == ("procedures",) and len(place) == 3:
        pattern = dict.fromkeys(rules["pollutants"], 0)
    elif place[:1] == ("criteria",) and len(place) == 4:  # any setting of the scheme, for one pollutant
        scheme = rules["criteria"][place[1]]
        pattern = {name: value for entry in (scheme, *scheme["pollutants"].values()) for name, value in entry.items()}
    elif not place:
        pattern = {name: value for name, value in rules.items() if name != "pollutants"}
    if key not in pattern:
        raise InputError(f"Unknown key {where}. {suggest(key, pattern)}")
    return pattern[key]
