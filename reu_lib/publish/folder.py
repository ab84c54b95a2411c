"""Copy the workbook into a user's folder."""

import os
from pathlib import Path

from reu_lib.common.bundled_files import PUBLISHED, WORKBOOK
from reu_lib.common.drafts import write_all
from reu_lib.common.folder import Folder as Folder  # which programs may import from here
from reu_lib.errors import InputError


def copy_workbook(target: Path) -> None:
    """The notebooks, the plan and their data. Nothing is written if any of these would replace a different file."""
    sources = [*sorted((WORKBOOK / "notebooks").glob("*.ipynb")), *sorted(PUBLISHED.iterdir())]
    sources += sorted((WORKBOOK / "data" / "examples").glob("*.csv"))
    sources += [WORKBOOK / name for name in ("reports/plan.toml", "reports/README.md", "data/README.md")]
    copies = {target / source.relative_to(WORKBOOK): source.read_bytes() for source in sources}
    for copy, content in copies.items():
        if os.path.lexists(copy) and not (copy.is_file() and copy.read_bytes() == content):
            raise InputError(f"{copy} already exists, and differs from the workbook's file. Choose an empty folder.")
    write_all({copy: content for copy, content in copies.items() if not copy.exists()})
