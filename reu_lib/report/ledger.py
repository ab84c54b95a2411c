"""The claims ledger: each printed result of the papers beside the value computed now, and the status that follows."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from reu_lib.display import DASH, fixed

PAPERS = {
    "nilu": "Walker and Schneider (2020)",
    "hackair": "Walker and Schneider (2020)",
    "rivm": "Beijk et al. (2008)",
    "owczarek": "Owczarek, Rogulski and Czechowski",
    "yatkin": "Yatkin et al. (2022)",
}
STATUSES = {
    "recomputed": "from data printed in the paper, to the stated tolerance",
    "replicated": "by simulation, within sampling error",
    "consistent": "follows from other printed numbers",
    "differs": "does not agree; the note says by how much, and why where known",
    "needs raw data": "the paper's measurements are not public",
}
COLUMNS = ("Paper", "Place", "Claim", "Printed", "Computed", "Tolerance", "Status", "Note")


def check(paper: str, computed: Mapping[str, Any]) -> list[dict[str, str]]:
    """`computed` holds a value for exactly those claims that can be checked without raw data."""
    from reu_lib.inputs.published import claims

    table = claims(paper)
    if mismatch := set(table.index[table.basis != "needs raw data"]) ^ set(computed):
        raise KeyError(f"The claims of {paper} and their computed values do not match: {sorted(mismatch)}")
    rows = []
    for key, claim in table.iterrows():
        shown, tolerance, gap = DASH, DASH, ""
        if key not in computed:
            agrees = True
        elif claim.printed in ("yes", "no"):
            shown = "yes" if computed[key] else "no"
            agrees = shown == claim.printed
        else:
            digits = -int(Decimal(claim.printed).as_tuple().exponent)
            allowed = float(claim.tolerance or 0.5 * 10**-digits)  # by default, the printed precision
            difference = computed[key] - float(claim.printed)
            agrees = abs(difference) <= allowed * (1 + 1e-9)
            shown, tolerance = fixed(computed[key], digits + 1), f"{allowed:.8f}".rstrip("0").rstrip(".")
            gap = "" if agrees else f"Off by {fixed(difference, digits + 1)}. "
        status, note = claim.basis if agrees else "differs", (gap + claim.note).strip()
        cells = (PAPERS[paper], claim.place, claim.claim, claim.printed, shown, tolerance, status, note)
        rows.append({"id": f"{paper}:{key}"} | dict(zip(COLUMNS, cells, strict=True)))
    return rows
