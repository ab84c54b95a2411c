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
        with contextlib.suppress(OSError):  # mostly it has taken its target's place
            draft.unlink()


def write_all(files: dict[Path, bytes], moved_first: dict[Path, Path] | None = None) -> None:
    """All of them or none. Once all drafts are complete, they take their places from the last to the first.

    Before that, the files in `moved_first` go to their new places.
    """
    aside = moved_first or {}
    drafts, backups, done = {}, {}, []
    with contextlib.ExitStack() as stack:
        try:
            for target, content in files.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                drafts[target] = stack.enter_context(draft_beside(target))
                drafts[target].write_bytes(content)
                if target.exists() and target not in aside:
                    backups[target] = shutil.copy2(target, stack.enter_context(draft_beside(target)))
            for target, place in aside.items():
                place.parent.mkdir(parents=True, exist_ok=True)
                os.replace(target, place)
                done.append((target, place))
            for target in reversed(files):
                os.replace(drafts[target], target)
                done.append((drafts[target], target))
        except (OSError, KeyboardInterrupt) as error:
            for source, destination in reversed(done):
                os.replace(destination, source)
                if destination in backups:
                    os.replace(backups[destination], destination)
            if not isinstance(error, OSError):
                raise
            advice = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
            raise InputError(f"Cannot write {target}: {error.strerror}. No file was changed.{advice}") from None
