"""Write a file whole or not at all: first as a draft beside its target, which then takes the target's place."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def draft_beside(target: Path) -> Iterator[Path]:
    """A free name in the target's folder. A file there gets the folder's usual rights, unlike a temporary file."""
    draft = target.with_name(f".reu-{uuid.uuid4().hex[:12]}.draft")
    try:
        yield draft
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def write_whole(path: Path, text: str) -> Path:
    """So that an interruption cannot leave half a file."""
    try:
        if path.exists() and not path.is_file():  # such as the terminal
            path.write_text(text, encoding="utf-8")
            return path
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_beside(path) as draft:
            draft.write_text(text, encoding="utf-8", newline="\n")
            os.replace(draft, path)
    except OSError as error:  # which names the draft, or no file at all
        error.filename = str(path)
        raise
    return path
