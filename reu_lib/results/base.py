"""What the results of both jobs share: their data, their warnings, and showing themselves."""

import html
import shutil
import textwrap
from dataclasses import dataclass
from typing import Any

from reu_lib.display import Rows, fixed, html_table, printable, strict, text_table
from reu_lib.inputs.collocation import Collocation
from reu_lib.methods.intervals import Level
from reu_lib.methods.reference import ReferenceUncertainty
from reu_lib.resources import FORMAT

EXTRAPOLATED = "* Outside the measured range: extrapolated, so compliance there is not demonstrated."
CLAMPED = "† Too low to trust: u(ref) is too large for these data, and a negative variance was set to zero."


def marked(level: Level) -> str:
    """An REU with the marks that `footnotes` explains."""
    return fixed(level.reu) + "*" * level.extrapolated + " †" * level.clamped


def footnotes(*tables: Rows) -> list[str]:
    cells = "".join(row["REU, %"] for table in tables for row in table)
    return [note for note in (EXTRAPOLATED, CLAMPED) if note[0] in cells]


@dataclass(frozen=True, repr=False)
class Result:
    data: Collocation

    @property
    def warnings(self) -> list[str]:
        return self.data.log.warnings

    @property
    def unit(self) -> str:
        return self.data.pollutant.unit

    def parts(self) -> list[str | Rows]:
        """The paragraphs and tables to show."""
        raise NotImplementedError

    def _as_json(self, own: dict[str, Any], u_ref: ReferenceUncertainty) -> dict[str, Any]:
        shared = {
            "warnings": self.warnings,
            "pollutant": self.data.pollutant.key,
            "unit": self.unit,
            "data": self.data.kind,
            "u_ref": {"absolute": u_ref.absolute, "percent": 100 * u_ref.relative, "source": u_ref.source},
        }
        return strict({"format": FORMAT} | own | shared | self.data.log.to_dict())

    def text(self) -> str:
        width = min(110, shutil.get_terminal_size().columns)
        return printable(
            "\n\n".join(
                textwrap.fill(part, width) if isinstance(part, str) else text_table(part) for part in self.parts()
            )
        )

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(printable(f"Warning: {warning}") for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else html_table(list(part[0]), [[str(cell) for cell in row.values()] for row in part])
            for part in [*self.parts(), *(f"Warning: {warning}" for warning in self.warnings)]
        )
