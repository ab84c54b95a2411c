"""The papers' printed tables and claims, from data/published."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from reu_lib.common.bundled_files import PUBLISHED, published_folder
from reu_lib.errors import InputError


def _copy(name: str) -> Path:
    """A file as the user has it, who may have edited what `reu init` copied."""
    copy = Path(os.environ.get("REU_PUBLISHED") or published_folder(Path.cwd())) / f"{name}.csv"
    return copy if copy.is_file() else PUBLISHED / copy.name


def edited_copies(paper: str) -> list[Path]:
    """The user's files on a paper whose values are not the workbook's."""
    edited = [] if claims(paper).equals(_read_claims(PUBLISHED / f"claims-{paper}.csv")) else [_copy(f"claims-{paper}")]
    tables = sorted(PUBLISHED.glob(f"{paper}-table-*.csv"))
    return edited + [_copy(path.stem) for path in tables if not printed_data(path.stem).equals(_read_data(path))]


def printed_data(name: str) -> pd.DataFrame:
    """A table of measurements or sums that a paper prints."""
    return _read_data(_copy(name))


def claims(paper: str) -> pd.DataFrame:
    """A paper's claims as text, so that the printed digits are kept."""
    ours, copy = (_read_claims(path) for path in (PUBLISHED / f"claims-{paper}.csv", _copy(f"claims-{paper}")))
    # A copy from an earlier version has that version's words and checks, so only the numbers are taken from it.
    has_same_rows = set(ours.index) == set(copy.index)
    ours.update(copy.filter(["printed", "tolerance"] if has_same_rows else ["printed"]))
    return ours


def _read_data(path: Path) -> pd.DataFrame:
    return _read(path, comment="#", index_col=0)


def _read_claims(path: Path) -> pd.DataFrame:
    return _read(path, index_col="id", dtype="str", keep_default_na=False)


def _read(path: Path, **options: Any) -> pd.DataFrame:
    try:
        return pd.read_csv(path, **options)
    except ValueError as error:
        raise InputError(f"Cannot read {path} ({error}). Save it as UTF-8, with commas and decimal points.") from None


def printed_table(paper: str, table: str) -> pd.DataFrame:
    """A table of results, put together from the claims whose id is `table/row/column`."""
    rows: dict[str, dict[str, float]] = {}
    for key, printed in claims(paper).printed.items():
        if key.startswith(f"{table}/") and printed not in ("yes", "no"):
            _, row, column = key.split("/")
            rows.setdefault(row, {})[column] = float(printed)
    return pd.DataFrame(rows).T
