"""The claims ledger: each printed result of the papers beside the value computed now, and the status that follows."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral
from typing import Any

from reu_lib.display import DASH, Banded, Rows, capital, coded, fixed

PAPERS = {
    "nilu": "Walker and Schneider (2020)",
    "hackair": "Walker and Schneider (2020)",
    "rivm": "Beijk et al. (2008)",
    "owczarek": "Owczarek, Rogulski and Czechowski",
    "yatkin": "Yatkin et al. (2022)",
}
STATUSES = {
    "recomputed": "We computed it from data printed in the paper, and it agrees to the printed precision.",
    "replicated": "We simulated it, and it agrees within the sampling error.",
    "consistent": "It follows from other numbers printed in the paper.",
    "differs": "It does not agree. The note says by how much, and gives the reason if we know it.",
    "unresolved": "It does not agree, but the cause may be our synthetic data or the rounding of the printed inputs.",
    "needs raw data": "It cannot be checked, because the paper's measurements are not public.",
    "transcribed": "We took it from the paper or fitted it to the paper, so it does not count as a check.",
}
OUTCOMES = {  # of a whole finding, on the first page
    "recomputed": "Reproduced",
    "replicated": "Reproduced",
    "consistent": "Consistent with itself",
    "partly": "Partly reproduced",
    "differs": "Differs",
    "unresolved": "Unresolved",
    "transcribed": "Assumed or fitted, so no check",
    "needs raw data": "Needs the raw data",
}
AGREES = ("recomputed", "replicated", "consistent")
NO_CHECK = ("needs raw data", "transcribed")
COLUMNS = ("Paper", "Place", "Claim", "Printed", "Computed", "Tolerance", "Status", "Note")
Row = dict[str, str]


def check(paper: str, computed: Mapping[str, Any]) -> list[Row]:
    """`computed` holds a value for exactly those claims that can be checked."""
    from reu_lib.inputs.published import claims

    table = claims(paper)
    if mismatch := set(table.index[~table.basis.isin(NO_CHECK)]) ^ set(computed):
        raise KeyError(f"The claims of {paper} and their computed values do not match: {sorted(mismatch)}")
    rows = []
    for key, claim in table.iterrows():
        row = {
            "id": f"{paper}:{key}",
            "topic": claim.topic,
            "Paper": PAPERS[paper],
            "Place": claim.place,
            "Claim": claim.claim,
            "Printed": claim.printed,
            "Computed": DASH,
            "Tolerance": DASH,
            "Status": claim.basis,
            "Note": claim.note,
        }
        if key in computed:
            row |= _compare(claim, computed[key])
        rows.append(row)
    return rows


def _compare(claim: Any, value: Any) -> Row:
    if claim.printed in ("yes", "no"):
        cells = {"Computed": "yes" if value else "no"}
        agrees = cells["Computed"] == claim.printed
    else:
        digits = -int(Decimal(claim.printed).as_tuple().exponent)
        allowed = float(claim.tolerance or 0.5 * 10**-digits)  # by default, the printed precision
        difference = value - float(claim.printed)
        agrees = abs(difference) <= allowed * (1 + 1e-9)
        if not isinstance(value, Integral):  # a count gets no decimal
            digits += 1  # one more than the paper prints
        if not agrees and abs(value) < 10:
            digits = max(digits, 2)
        cells = {"Computed": fixed(value, digits), "Tolerance": f"{allowed:.8f}".rstrip("0").rstrip(".")}
        if not agrees and not claim.otherwise:
            cells["Note"] = f"The difference is {fixed(difference, digits)}. {claim.note}".strip()
    return cells if agrees else cells | {"Status": claim.otherwise or "differs"}


def tally(rows: list[Row]) -> str:
    counts = Counter(row["Status"] for row in rows)
    return ", ".join(f"{status} ({counts[status]})" for status in STATUSES if counts[status])


def outcomes(rows: list[Row]) -> Rows:
    """The paper's findings by their outcome. A finding is all the claims that have one topic."""
    statuses = defaultdict(list)
    for row in rows:
        if row["topic"]:
            statuses[row["topic"]].append(row["Status"])
    findings: dict[str, list[str]] = {outcome: [] for outcome in OUTCOMES.values()}
    for topic, own in statuses.items():
        checked = [status for status in own if status not in NO_CHECK]
        agreeing = sum(status in AGREES for status in checked)
        if 0 < agreeing < len(checked):
            findings[OUTCOMES["partly"]].append(f"{topic} ({agreeing} of {len(checked)} checks)")
        else:
            first = next(status for status in STATUSES if status in own)
            findings[OUTCOMES[first]].append(topic)
    return [
        {"Outcome": outcome, "Count": len(topics), "What": capital("; ".join(topics))}
        for outcome, topics in findings.items()
        if topics
    ]


def highlights(rows: list[Row]) -> Banded:
    """Every claim that differs, and those from the text that can be checked. Table cells have a / in their id."""
    shown = Banded()
    for status in ("differs", "unresolved", *AGREES):
        for row in rows:
            if row["Status"] == status and (status == "differs" or "/" not in row["id"]):
                shown.append(
                    {
                        "Status": coded(capital(status), f"{capital(status)}. {STATUSES[status]}"),
                        "Place": row["Place"],
                        "Claim": f"{row['Claim']}. {row['Note']}".strip(),
                        "Printed": row["Printed"],
                        "Computed": row["Computed"],
                    }
                )
    return shown
