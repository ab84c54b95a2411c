"""The result of an ongoing verification: an equivalence test of each site and year, on the readings as reported."""

import math
from dataclasses import dataclass
from typing import Any

from reu_lib.display import Rows, capital, fixed, listing, plural, strict
from reu_lib.methods.level import VERDICTS
from reu_lib.results.equivalence import Comparison, Equivalence
from reu_lib.results.explanation import explain


@dataclass(frozen=True, repr=False)
class Verification(Equivalence):
    places: dict[str, tuple[str, int | None]]  # each subset's site and year
    network_size: int
    table: dict[str, Any]  # from the rules

    @property
    def w(self) -> float:
        """Of all data; of several candidates, the highest."""
        return max(candidate.deciding[0].w for candidate in self.candidates)

    @property
    def site_years(self) -> list[Comparison]:
        return [c for c in self.comparisons if c.subset in self.places]

    @property
    def has_enough(self) -> bool:
        return all(candidate.deciding[0].n >= self.table["pairs"] for candidate in self.candidates)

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
        own = {
            key: getattr(self, key)
            for key in ("w", "network_size", "sites_next_year", "corrective_action", "action", "too_short")
        }
        return content | {"ongoing": strict(own | {"basis": self.table["basis"]})}

    def finding(self) -> str:
        sites = {site for site, _ in self.places.values()}
        text = f"Ongoing verification of {self.data.pollutant.label}: W of all data is {fixed(self.w)} %"
        if not self.has_enough:
            text += ", from too few pairs to set next year's number of sites."
        elif self.corrective_action:
            text += ", which by the standard's table calls for corrective action."
        else:
            text += f", so {self.sites_next_year} sites of a network of {self.network_size} must be compared next year."
        if self.action:
            text += f" Action is needed at {len(self.action)} of {plural(len(sites), 'site')}."
        elif len(self.too_short) == len(self.places):
            text += " No site has enough pairs in a year to be judged."
        else:
            text += " No site that could be judged needs action."
        if not self.samplers_agree:
            text += " But the two reference samplers differ by more than is allowed, which bars a pass."
        return text + self._reservations()

    def reasons(self, most: int = 4) -> list[str]:
        texts = self._about_all_data()
        removed = sum(outlier.removed for candidate in self.candidates for outlier in candidate.outliers)
        if removed:
            texts.append(f"{plural(removed, 'outlier')} went first, which departs from the readings as reported.")
        if self.action:
            objective = self.procedure.objective
            stuck = ", or the monitor is stuck," if any(c.stuck for c in self.site_years) else ""
            texts.append(f"W exceeds {objective:g} %{stuck} at {listing(self.action, 20)}.")
        verdicts = [c.verdict for c in self.site_years if c.verdict]
        if verdicts:
            tally = [f"{kind} for {verdicts.count(kind)}" for kind in VERDICTS if kind in verdicts]
            texts.append(
                "The standard goes by W alone. With the intervals and doubts, the verdict on the sites and years is"
                f" {listing(tally)}."
            )
        if self.too_short:
            texts.append(f"Fewer than {self.table['pairs']} pairs, and so not judged: {listing(self.too_short, 6)}.")
        return texts

    def _about_all_data(self) -> list[str]:
        whole = self.candidates[0].deciding[0]
        if whole.level is None:
            return []
        text = f"On all data, {explain(whole.level, 'W')}"
        if few := whole.level.influence:
            text += f" Without {len(few.positions)} of the {whole.n:,} pairs it would be {fixed(few.reu)} %."
        clamped = self._sentences(whole).get("clamped")
        return [text, capital(clamped)] if clamped else [text]

    def settings(self) -> str:
        rule = self.procedure
        return (
            f"This follows {self.table['source']} ({self.table['basis']}), with no calibration. W is taken at"
            f" {rule.limit:g} {self.unit}. Reference uncertainty: {self.u_ref.describe(self.unit)}"
            f" ({self.u_ref.source})."
        )

    def site_table(self) -> Rows:
        table = self.table
        return [
            {"W of all data, up to": f"{most:g} %", "Share of the network": f"{percent:g} %", "Sites": sites}
            for most, percent, sites in zip(table["w_up_to"], table["percent"], table["sites"], strict=True)
        ]

    def parts(self) -> list[str | Rows]:
        summary = [self.finding(), "\n".join(self.reasons()), self.legal_note()]
        return [*summary, self.verdict_rows(), self.between_rows(), f"{self.key()} {self.settings()}"]
