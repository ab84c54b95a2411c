"""Where the notebooks and data files are: beside the package in a checkout, inside it in a wheel."""

import hashlib
import re
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from reu_lib.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]
INSTALLED = (PACKAGE / "workbook").is_dir()
WORKBOOK = PACKAGE / "workbook" if INSTALLED else PACKAGE.parent
PUBLISHED = WORKBOOK / "data" / "published"
TEMPLATES = PACKAGE / "publish" / "templates"
FORMAT = 1  # of plans, rule files and result JSON
NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,119}")
PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "matplotlib",
    "statsmodels",
    "papermill",
    "nbconvert",
    "pypandoc-binary",
    "typst",
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None


def read_toml(path: Path, content_as_read: bytes | None = None) -> dict[str, Any]:
    text = read_bytes(path) if content_as_read is None else content_as_read
    try:
        content = tomllib.loads(text.decode("utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if (found := content.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{path} has format {found!r}, and this version reads format {FORMAT}. Upgrade the workbook.")
    return content


@cache
def bundled(name: str) -> dict[str, Any]:
    """One of the TOML files in data/."""
    return read_toml(WORKBOOK / "data" / f"{name}.toml")


def published_folder(*near: Path) -> Path:
    """The papers' printed values: the copy that `reu init` put beside one of these folders, or else the workbook's."""
    copies = [root / "data" / "published" for folder in near for root in (folder.resolve().parent, folder)]
    own = [copy for copy in copies if copy != PUBLISHED and any(copy.glob("claims-*.csv"))]
    return own[0] if own else PUBLISHED


@cache
def versions() -> dict[str, str]:
    return {"Python": sys.version.split()[0]} | {name: metadata.version(name) for name in PACKAGES}


def safe_name(text: str) -> str:
    """A file name for any text. One that had to be changed gets a hash, so that two never collide."""
    if NAME.fullmatch(text) and len(text) <= 50 and "." not in text:
        return text
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:40]
    return f"{plain}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")


def file_state(path: Path) -> tuple[int, int]:
    """It changes when the file does, and is much quicker to find than a hash."""
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@cache
def library_hash() -> str:
    """It changes with the library's code, templates and data."""
    code = [*PACKAGE.rglob("*.py"), *filter(Path.is_file, TEMPLATES.iterdir())]
    code = [path for path in code if not path.is_relative_to(PACKAGE / "workbook")]  # which only a wheel has
    data = [*WORKBOOK.glob("data/*.toml"), *PUBLISHED.iterdir()]
    return hashlib.sha256("".join(sorted(map(sha256, code + data))).encode()).hexdigest()


@cache
def commit() -> str | None:
    """That of a checkout of the workbook. An installed one has none."""
    if not (WORKBOOK / ".git").exists() or not shutil.which("git"):
        return None
    answer = subprocess.run(["git", "rev-parse", "HEAD"], cwd=WORKBOOK, capture_output=True, text=True, check=False)
    return None if answer.returncode else answer.stdout.strip()
