"""The folder that reports go to. It replaces only files that it wrote itself and that nobody has changed since."""

import contextlib
import hashlib
import json
import os
import re
import shutil
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import PUBLISHED, WORKBOOK, sha256
from reu_lib.common.constants import checksum
from reu_lib.common.drafts import draft_beside, write_whole
from reu_lib.errors import InputError

FILE = re.compile(r"\w[\w.-]{0,200}(/\w[\w.-]{0,200})?", re.ASCII)


class Folder:
    """Each report has a record in `.reu/`: what it was built from, what it found, and its files' hashes."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Choose a folder for the reports.")
        self.path, self.state = path, path / ".reu"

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
        path = self.path / file
        inside = path.resolve() == self.path.resolve() / file and ".." not in path.relative_to(self.path).parts
        return inside and path.is_file() and sha256(path) in record.get("files", {}).get(file, [])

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

    def require_free(self, name: str, files: list[str]) -> None:
        record = self.record(name)
        for file in files:
            if os.path.lexists(self.path / file) and not self._is_own(file, record):
                raise InputError(
                    f"{self.path / file} was not written by this tool, or it was changed afterwards, so it will not be "
                    "overwritten. Move it somewhere else, or choose another folder."
                )

    def publish(self, name: str, files: dict[str, bytes], record: dict[str, Any]) -> None:
        """Write everything aside, then move it into place. The record is completed last."""
        self.require_free(name, list(files))
        old = self.record(name)
        earlier = old.get("files", {})
        hashes = {file: [hashlib.sha256(content).hexdigest()] for file, content in files.items()}
        # If the moves are cut short, either version of a file must still be known as ours.
        either = {file: earlier.get(file, []) + hashes.get(file, []) for file in earlier | hashes}
        if either:
            self._save(name, old | {"fingerprint": None, "files": either})
        try:
            self._replace(files)
        except InputError:
            self._save(name, old)
            raise
        for file in (file for file in earlier if file not in files):
            try:
                self._remove(file, old)
            except PermissionError:  # it is open, and goes next time
                hashes[file] = earlier[file]
        self._save(name, record | {"files": hashes})

    def _replace(self, files: dict[str, bytes]) -> None:
        """All or none. On Windows, a file that is open in another program cannot be replaced: mostly the PDF."""
        targets = {self.path / file: files[file] for file in sorted(files, key=lambda file: not file.endswith(".pdf"))}
        with contextlib.ExitStack() as stack:
            drafts = {target: stack.enter_context(draft_beside(target)) for target in targets}
            backups = {target: stack.enter_context(draft_beside(target)) for target in targets}
            replaced: list[Path] = []
            try:
                for target, content in targets.items():
                    target.parent.mkdir(exist_ok=True)
                    drafts[target].write_bytes(content)
                    if target.exists():
                        shutil.copy2(target, backups[target])
                for target in targets:
                    os.replace(drafts[target], target)
                    replaced.append(target)
            except OSError as error:
                for path in replaced:
                    if backups[path].exists():
                        os.replace(backups[path], path)
                    else:
                        path.unlink()
                raise InputError(
                    f"Cannot write {target} ({error.strerror}), so any earlier report is kept. If the file is open in"
                    " another program, close it and try again."
                ) from None

    def _save(self, name: str, record: dict[str, Any]) -> None:
        write_whole(self.state / f"{name}.json", json.dumps(record | {"checksum": checksum(json.dumps(record))}))

    def _remove(self, file: str, record: dict[str, Any]) -> None:
        if self._is_own(file, record):
            path = self.path / file
            path.unlink()
            if path.parent != self.path and not any(path.parent.iterdir()):
                path.parent.rmdir()

    def clean(self) -> None:
        for path in self.state.glob("*.json"):
            record = self.record(path.stem)
            for file in record.get("files", {}):
                self._remove(file, record)
        shutil.rmtree(self.state, ignore_errors=True)


def copy_workbook(target: Path) -> None:
    """The notebooks, the plan and their data. Nothing is written if any of these would replace a different file."""
    sources = [*sorted((WORKBOOK / "notebooks").glob("*.ipynb")), *sorted(PUBLISHED.iterdir())]
    sources += sorted((WORKBOOK / "data" / "examples").glob("*.csv"))
    sources += [WORKBOOK / name for name in ("reports/plan.toml", "reports/README.md", "data/README.md")]
    copies = {target / source.relative_to(WORKBOOK): source for source in sources}
    for copy, source in copies.items():
        if os.path.lexists(copy) and not (copy.is_file() and copy.read_bytes() == source.read_bytes()):
            raise InputError(f"{copy} already exists, and differs from the workbook's file. Choose an empty folder.")
    for copy, source in copies.items():
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
