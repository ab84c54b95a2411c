"""Write files whole or not at all: first as drafts beside their targets, which then take the targets' places."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from reu_lib.errors import InputError

DRAFTS = ".reu-*.draft"


@contextlib.contextmanager
def draft_beside(target: Path) -> Iterator[Path]:
    """A free name in the target's folder. A file there gets the folder's usual rights, unlike a temporary file."""
    draft = target.with_name(DRAFTS.replace("*", uuid.uuid4().hex[:12]))
    try:
        yield draft
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def write_all(files: dict[Path, bytes], moved_first: dict[Path, Path] = {}) -> None:  # noqa: B006 (it is only read)
    """All of them or none. The files in `moved_first` go to their new places once all drafts are complete."""
    moves, backups, done = dict(moved_first), {}, []
    with contextlib.ExitStack() as stack:
        try:
            for target, content in files.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                draft = stack.enter_context(draft_beside(target))
                draft.write_bytes(content)
                moves[draft] = target
                if target.exists() and target not in moved_first:
                    backups[target] = shutil.copy2(target, stack.enter_context(draft_beside(target)))
            for source, destination in moves.items():
                target = source if source in moved_first else destination
                destination.parent.mkdir(parents=True, exist_ok=True)
                os.replace(source, destination)
                done.append(source)
        except OSError as error:
            for source in reversed(done):
                os.replace(moves[source], source)
                if moves[source] in backups:
                    os.replace(backups[moves[source]], moves[source])
            advice = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
            raise InputError(f"Cannot write {target}: {error.strerror}. No file was changed.{advice}") from None
