"""Tables as CSV in which numbers are numbers, and text stays text in a spreadsheet."""

import csv
import io
import re
from collections.abc import Sequence

from reu_lib.display import DASH, NUMBER, inert

COMPOUND = {  # a cell that holds several things, and the headings of the columns it is split into
    rf"({NUMBER})(?: ± ({NUMBER}))?": ("{}", "{}, ±"),
    rf"({NUMBER}) to ({NUMBER}|∞)": ("{}, from", "{}, to"),
    rf"({NUMBER}) ?(\*|†|\* †)?": ("{}", "{}, mark"),
    rf"({NUMBER})(?: \(({NUMBER}) to ({NUMBER}|∞)\))?": ("{}", "{}, from", "{}, to"),
}


def table_csv(header: Sequence[str], rows: Sequence[Sequence[str]], label: str = "") -> bytes:
    """`label` marks synthetic data, in a column of its own. The BOM lets Excel read µ."""
    columns = []
    for heading, *cells in zip(header, *rows, strict=True):
        plain = ["" if cell == DASH else cell.replace("−", "-") for cell in cells]
        for pattern, headings in COMPOUND.items():
            found = [re.fullmatch(pattern, cell) for cell in plain]
            if any(match and match[2] for match in found) and all(
                match or not cell for match, cell in zip(found, plain, strict=True)
            ):
                columns += [
                    [form.format(heading), *((match and match[i]) or "" for match in found)]
                    for i, form in enumerate(headings, 1)
                ]
                break
        else:
            columns.append([heading, *plain])
    if label:
        columns.append(["Data", *[label] * len(rows)])
    text = io.StringIO()
    csv.writer(text).writerows([inert(cell) for cell in line] for line in zip(*columns, strict=True))
    return text.getvalue().encode("utf-8-sig", errors="replace")
