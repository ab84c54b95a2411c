"""The result of an ongoing verification: an equivalence test of each site and year, on the readings as reported."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from reu_lib.common.rules import source_note
from reu_lib.display import Rows, attributes, fixed, listing, plural, strict
from reu_lib.methods.level import VERDICTS
from reu_lib.results import answer
from reu_lib.results.candidate import Comparison
from reu_lib.results.equivalence import Equivalence


@dataclass(frozen=True, repr=False)
class Verification(Equivalence):
    places: dict[str, tuple[str, int | None]]  # each subset's site and year
    network_size: int
    table: dict[str, Any]  # from the rules

    @property
    def w(self) -> float:
        """Of all data; of several candidates, the highest."""
        return max(candidate.whole.w for candidate in self.candidates)

    @property
    def site_years(self) -> list[Comparison]:
        return [c for c in self.comparisons if c.subset in self.places]

    @property
    def has_enough(self) -> bool:
        return all(candidate.whole.n >= self.table["pairs"] for candidate in self.candidates)

    @property
    def corrective_action(self) -> bool:
        return round(self.w, 10) > self.table["w_up_to"][-1]

    @property
    def sites_next_year(self) -> int | None:
        """None if W calls for corrective action instead, or rests on too few pairs."""
        table = self.table
        if not self.has_enough:
            return None
        for most, percent, sites in zip(table["w_up_to"], table["percent"], table["sites"], strict=True):
            if round(self.w, 10) <= most:
                return max(table["least_sites"], min(sites, math.ceil(percent * self.network_size / 100)))
        return None

    @property
    def action(self) -> list[str]:
        """The sites whose latest judged year exceeds the objective, the highest W first."""
        latest = {(c.candidate, self.places[c.subset][0]): c for c in self.site_years if c.passed is not None}
        failing = sorted((c for c in latest.values() if not c.passed), key=lambda c: -c.w)
        return list(dict.fromkeys(self.places[c.subset][0] for c in failing))

    @property
    def too_short(self) -> list[str]:
        return list(dict.fromkeys(c.subset for c in self.site_years if c.n < self.table["pairs"] and not c.stuck))

    def to_dict(self) -> dict[str, Any]:
        content = super().to_dict()
        for row in content["comparisons"]:
            row["site"], row["year"] = self.places.get(row["subset"], (None, None))
        own = attributes(self, "w", "network_size", "sites_next_year", "corrective_action", "action", "too_short")
        return content | {"ongoing": strict(own | {"basis": self.table["basis"]})}

    @property
    def listed(self) -> list[Comparison]:
        return self.comparisons

    def subset_name(self, comparison: Comparison) -> str:
        """Without the year, if there is only one."""
        site, year = self.places.get(comparison.subset, ("", None))
        if site and "site" in self.data.labels and all(other == year for _, other in self.places.values()):
            return site
        return super().subset_name(comparison)

    def finding(self) -> str:
        sites = {site for site, _ in self.places.values()}
        outcome = answer.OUTCOMES[self.verdict][0] + (" in" if self.verdict == "inconclusive" else "")
        action = "No site that could be judged needs action."
        if self.action:
            action = f"Action is needed at {len(self.action)} of {plural(len(sites), 'site')}."
        elif len(self.too_short) == len(self.places):
            action = "No site has enough pairs in a year to be judged."
        return self._with_reservations(f"The network {outcome} the verification. {action}")

    def reasons(self, most: int = 2) -> list[str]:
        latest = [c for c in self.deciding if c.subset in self.places]
        failing = sorted((c for c in latest if not c.passed), key=lambda c: -c.w)
        texts = self._disagreement()
        if len(failing) > most:
            faults = {self.places[c.subset][0]: _fault(c) for c in failing}
            texts += [*answer.by_kind(faults, "site", 20), self.certainty()]
        else:
            texts += [self._why(c) for c in failing]
        if self.verdict != "pass" and not failing and latest:
            texts += [self._why(one.weakest) for one in self.candidates if one.verdict != "pass"]
        if self.corrective_action and self.has_enough:
            texts.append(f"W of all data is {fixed(self.w)} %, for which the standard asks for corrective action.")
        if self.too_short:
            texts.append(f"Not judged, with fewer than {self.table['pairs']} pairs: {_some(self.too_short)}.")
        return texts

    def _why(self, comparison: Comparison) -> str:
        text = comparison.why(with_place=True)
        return text if len(self.candidates) == 1 else f"Candidate {comparison.candidate}: {text}"

    def _steps_for_this_result(self) -> list[str]:
        steps = []
        failing = [c for c in self.deciding if not c.passed]
        if self.action and all(c.extrapolated and c.verdict == "inconclusive" for c in failing):
            return ["W is too high only by extrapolation. Repeat the comparison where the air reaches the limit value."]
        if self.action:
            steps.append(f"Find and correct the cause at {'that site' if len(self.action) == 1 else 'those sites'}.")
        if len(self.too_short) == len(self.places) or not self.has_enough:
            steps.append(f"Measure until each site has {self.table['pairs']} pairs in a year.")
        elif self.verdict == "inconclusive" and not self.action:
            steps += [one.weakest.next_step().text for one in self.candidates if one.verdict != "pass"]
        if self.sites_next_year:
            sites = f"{self.sites_next_year} sites of your network of {self.network_size}"
            steps.append(f"Next year, compare {sites} with the reference, because W of all data is {fixed(self.w)} %.")
        elif self.has_enough:
            steps.append("Take corrective action in the network as a whole.")
        return steps

    def certainty(self) -> str:
        counts = Counter(c.verdict for c in self.deciding if c.subset in self.places)
        found = [kind for kind in reversed(VERDICTS) if counts[kind]]
        tally = [f"{plural(counts[kind], 'site')} {answer.OUTCOMES[kind][counts[kind] > 1]}" for kind in found]
        text = f"The standard asks for action wherever W of the latest year is above {self.procedure.objective:g} %."
        if tally:
            text += f" By the 95 % intervals, {listing(tally)}. The network gets the worst result."
        if removed := self.outliers_removed:
            text += f" With {plural(removed, 'outlier')} removed, these are not quite the readings as reported."
        return text

    def settings(self) -> str:
        return (
            f"The test follows {self.table['source']}, with no calibration.{source_note(self.table['basis'])} W is"
            f" taken at {self.procedure.limit:g} {self.unit}. The reference uncertainty is"
            f" {self.u_ref.describe(self.unit)} ({self.u_ref.source})."
        )

    def site_table(self) -> Rows:
        table = self.table
        return [
            {"W of all data, up to": f"{most:g} %", "Share of the network": f"{percent:g} %", "Sites": sites}
            for most, percent, sites in zip(table["w_up_to"], table["percent"], table["sites"], strict=True)
        ]

    def details(self) -> list[str | Rows]:
        notes = [self.key(), self.certainty(), self.settings(), self.legal_note()]
        return [self.verdict_rows(), self.between_rows(), "\n".join(notes)]


def _fault(site: Comparison) -> answer.Remark:
    if site.stuck or site.judgement is None:
        return answer.Remark("stuck", "")
    return answer.why(site.judgement) if site.extrapolated else answer.fault(site.judgement)


def _some(subsets: list[str]) -> str:
    """The names hold commas themselves."""
    return "; ".join(subsets[:3]) + (f"; and {len(subsets) - 3} more" if len(subsets) > 3 else "")
