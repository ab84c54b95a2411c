"""A folder that we write to, and the one rule for every file: what stood there is regenerated, or else it is kept."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import safe_name, sha256
from reu_lib.common.constants import checksum
from reu_lib.common.data_log import Log
from reu_lib.common.drafts import DRAFTS, draft_beside, write_all
from reu_lib.display import plural, say
from reu_lib.errors import InputError

FILE = re.compile(r"\w[\w.-]{0,200}(/\w[\w.-]{0,200})?", re.ASCII)
INTERRUPTED = [0, ""]  # the mark of files that may come from either of two requests


@dataclass(frozen=True)
class Request:
    """A job with its input paths and options. A table in memory has no path, so it is known by its rows."""

    settings: list[Any]
    rows: bytes = b""  # a hash of each

    def mark(self, size: int) -> list[Any]:
        """What a record keeps of it, with this many bytes of the rows."""
        settings = json.dumps(self.settings, sort_keys=True, default=str).encode()
        return [size, hashlib.sha256(settings + self.rows[:size]).hexdigest()]

    def repeats(self, record: dict[str, Any]) -> bool:
        """A table may have gained rows since then, as a file may."""
        mark = record.get("request", INTERRUPTED)
        return mark == self.mark(mark[0])


class Folder:
    """Files that belong together have a record in `.reu/`: what they came from, what they say, and their hashes."""

    def __init__(self, path: Path, plan: str = "") -> None:
        """`plan` is the name of the plan whose reports these are."""
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, so nothing can be written into it. Choose a folder.")
        self.path, self.state, self.plan = path, path / ".reu", plan

    @contextlib.contextmanager
    def lock(self, name: str = "writing") -> Iterator[None]:
        """It is the operating system's lock on a file, so it ends with the process, however that ends."""
        from filelock import FileLock, Timeout  # only here, because it is slow to load

        lock = FileLock(self.state / f"{name}.lock")
        try:
            lock.acquire(timeout=2)
        except Timeout:
            say(f"Another process is writing to {self.path}. This one waits until that has finished.")
            lock.acquire()
        except OSError as error:
            raise InputError(f"Cannot write to {self.path}: {error.strerror}. Choose another folder.") from None
        try:
            yield
        finally:
            lock.release()

    def record(self, name: str) -> dict[str, Any]:
        """A damaged record counts as absent. If its list of files is sound, those are still known as ours."""
        try:
            record = json.loads((self.state / f"{name}.json").read_text(encoding="utf-8"))
            if record.pop("checksum", None) == checksum(json.dumps(record)):
                return record
            return {"files": {file: [*hashes] for file, hashes in record["files"].items() if FILE.fullmatch(file)}}
        except (OSError, ValueError, AttributeError, KeyError, TypeError, RecursionError):
            return {}

    def is_current(self, name: str, fingerprint: str) -> bool:
        record = self.record(name)
        return record.get("fingerprint") == fingerprint and all(
            (self.path / file).is_file() for file in record.get("files", {})
        )

    def _is_own(self, file: str, record: dict[str, Any]) -> bool:
        """Whether we wrote it, and nobody has changed it since."""
        return self._is_inside(file) and hash_of(self.path / file) in record.get("files", {}).get(file, [])

    def _is_inside(self, file: str) -> bool:
        return (self.path / file).resolve() == self.path.resolve() / file and not os.path.isabs(file)

    def require_writable(self) -> None:
        """Without making anything: the folder, or where it will be made, and the records in it."""
        existing = next(path for path in (self.path, *self.path.resolve().parents) if path.exists())
        for folder in (existing, *filter(Path.exists, [self.state])):
            try:
                with draft_beside(folder / "report") as probe:
                    probe.touch()
            except OSError as error:
                raise InputError(
                    f"Cannot write reports to {self.path}: {error.strerror}. Choose another folder."
                ) from None

    def require_free(self, name: str, files: Iterable[str]) -> None:
        record = self.record(name)
        for file in files:
            if os.path.lexists(self.path / file) and not self._is_own(file, record):
                raise InputError(
                    f"{self.path / file} was not written by this tool, or it was changed afterwards, so it will not be "
                    "overwritten. Move it somewhere else, or choose another folder."
                )

    def publish(
        self, name: str, files: dict[str, bytes], record: dict[str, Any], request: Request | None = None
    ) -> None:
        """Write files that belong together, and their record last. Without a `request`, they are a plan's.

        A plan names its runs, so it replaces their files whatever their inputs were, but refuses a changed file.
        """
        hashes = {file: [hashlib.sha256(content).hexdigest()] for file, content in files.items()}
        with self.lock():
            self._remove_drafts(files)
            old = self.record(name)
            recorded = old.get("files", {})
            if request is None:
                self.require_free(name, files)
            is_of_this_plan = "request" not in old and (name == "index" or old.get("plan", self.plan) == self.plan)
            is_repeated = request.repeats(old) if request else is_of_this_plan
            concerned = dict.fromkeys([*files, *filter(self._is_inside, recorded)])
            standing = [file for file in concerned if os.path.lexists(self.path / file)]
            differing = [file for file in standing if [hash_of(self.path / file)] != hashes.get(file)]
            is_changed = request is not None and not all(self._is_own(file, old) for file in differing)
            moves = self._to_earlier(standing) if differing and (is_changed or not is_repeated) else {}

            # If the writing is cut short, either version of a file must still be known as ours.
            either = {file: recorded.get(file, []) + hashes.get(file, []) for file in recorded | hashes}
            meanwhile = {"fingerprint": None, "files": either} | ({} if is_repeated else {"request": INTERRUPTED})
            targets = {self.path / file: content for file, content in files.items()}
            if either:
                write_all(targets | self._as_file(name, old | meanwhile), moves)
            if moves:
                first, *others = moves
                together = f", together with {plural(len(others), 'other file')}" if others else ""
                say(f"The file that stood at {first} was moved to {moves[first]}{together}.")
            for file in (file for file in recorded if file not in files):
                try:
                    self._remove(file, old)
                except PermissionError:  # it is open, and goes next time
                    hashes[file] = recorded[file]
            made_by = {"request": request.mark(len(request.rows))} if request else {"plan": self.plan}
            write_all(self._as_file(name, record | made_by | {"files": hashes}))

    def _remove_drafts(self, files: Iterable[str]) -> None:
        """Those that a killed process has left where these files go."""
        for folder in {self.state, *((self.path / file).parent for file in files)}:
            for draft in folder.glob(DRAFTS):
                draft.unlink(missing_ok=True)

    def _to_earlier(self, files: list[str]) -> dict[Path, Path]:
        """Where these go, with all tables beside theirs. They keep their names, so that the links between them hold."""
        tables = {Path(file).parent for file in filter(self._is_inside, files)} - {Path()}
        beside = [folder / path.name for folder in tables for path in (self.path / folder).iterdir()]
        together = list(dict.fromkeys([*map(Path, files), *beside]))
        for number in count(1):
            place = self.path / "earlier" / (str(number) if number > 1 else "")
            is_free = not any(os.path.lexists(place / file.parts[0]) for file in together)
            if is_free or all(_is_copy(place / file, self.path / file) for file in together):
                break
        return {self.path / file: place / file for file in together}

    def _as_file(self, name: str, record: dict[str, Any]) -> dict[Path, bytes]:
        text = json.dumps(record | {"checksum": checksum(json.dumps(record))})
        return {self.state / f"{name}.json": text.encode()}

    def _remove(self, file: str, record: dict[str, Any]) -> None:
        if self._is_own(file, record):
            path = self.path / file
            path.unlink()
            if path.parent != self.path and not any(path.parent.iterdir()):
                path.parent.rmdir()

    def names(self) -> list[str]:
        """Those of all records."""
        return sorted(path.stem for path in self.state.glob("*.json"))

    def clean(self, names: Iterable[str]) -> None:
        """Remove the unchanged files of these records."""
        with self.lock():
            for name in names:
                record = self.record(name)
                for file in record.get("files", {}):
                    self._remove(file, record)
                (self.state / f"{name}.json").unlink(missing_ok=True)


def write_file(path: Path, content: bytes, request: Request, log: Log, metadata: bytes = b"") -> None:
    """One file by the same rule, and its metadata beside it. The `log` knows the inputs."""
    if path.exists() and any(place.exists() and place.samefile(path) for place, _ in log.files.values()):
        raise InputError(f"{path} is an input file, and input files are never overwritten. Give another name.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and (not path.is_file() or path.parent == Path("/dev")):  # such as the terminal
        path.write_bytes(content)
        return
    files = {path.name: content} | ({f"{path.name}-metadata.json": metadata} if metadata else {})
    Folder(path.parent).publish(f"{safe_name(path.name)}+file", files, {}, request)


def _is_copy(copy: Path, path: Path) -> bool:
    return copy.is_file() and hash_of(copy) == hash_of(path)


def hash_of(path: Path) -> str:
    """Empty if there is no such file."""
    return sha256(path) if os.path.isfile(path) else ""
