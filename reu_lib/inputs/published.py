"""The papers' printed tables and claims, from data/published."""

import pandas as pd

from reu_lib.resources import WORKBOOK

FOLDER = WORKBOOK / "data" / "published"


def printed_data(name: str) -> pd.DataFrame:
    """A table of measurements or sums that a paper prints."""
    return pd.read_csv(FOLDER / f"{name}.csv", comment="#", index_col=0)


def claims(paper: str) -> pd.DataFrame:
    """A paper's claims as text, so that the printed digits are kept."""
    return pd.read_csv(FOLDER / f"claims-{paper}.csv", index_col="id", dtype="str", keep_default_na=False)


def printed_table(paper: str, table: str) -> pd.DataFrame:
    """A table of results, put together from the claims whose id is `table/row/column`."""
    rows: dict[str, dict[str, float]] = {}
    for key, printed in claims(paper).printed.items():
        if key.startswith(f"{table}/") and printed not in ("yes", "no"):
            _, row, column = key.split("/")
            rows.setdefault(row, {})[column] = float(printed)
    return pd.DataFrame(rows).T
