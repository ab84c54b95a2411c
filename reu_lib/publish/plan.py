"""Read and check a plan: which notebook runs on which dataset with which parameters."""

import ast
import glob
import hashlib
import json
import os
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from reu_lib.common.bundled_files import (
    NAME,
    WORKBOOK,
    file_state,
    library_hash,
    published_folder,
    read_toml,
    safe_name,
    sha256,
    versions,
)
from reu_lib.common.constants import as_names
from reu_lib.common.folder import Folder
from reu_lib.errors import InputError, require_choice, require_number, suggest
from reu_lib.inputs.registry import resolve
from reu_lib.jobs.registry import JOBS
from reu_lib.reader.options import Source, expand, stem

KEYS = {
    "name": str,
    "notebook": str,
    "dataset": (str, dict),
    "parameters": dict,
    "each": dict,
    "summary_only": bool,
    "inputs": (str, list),
    "timeout": (int, float),
}
TIMEOUT = 3600  # seconds
PICTURE = re.compile(r"\.(?:png|jpe?g|svg|gif|webp)", re.I)


@dataclass(frozen=True)
class Run:
    """One report, or with `each` a network of them. Paths in it are relative to `base`."""

    name: str
    notebook: Path
    parameters: dict[str, Any]
    base: Path
    each: tuple[str, Any] | None = None
    summary_only: bool = False
    member: str = ""  # of a network: the file, site or column
    inputs: tuple[str, ...] = ()
    timeout: float = TIMEOUT
    links: dict[str, str] = field(default_factory=dict)  # from its report to the pages that list it

    @property
    def executed_name(self) -> str:
        """The executed copy never takes the place of its source."""
        taken = self.base / f"{self.name}.ipynb"
        return f"{self.name}.executed.ipynb" if taken.exists() and taken.samefile(self.notebook) else taken.name

    @property
    def record_name(self) -> str:
        """A summary is recorded apart, so that it does not displace a full report of the same member."""
        return f"{self.name}+summary" if self.summary_only else self.name

    def fingerprint(self) -> str:
        """A hash of all that the result depends on. Raises DataAbsent if a public dataset is not there."""
        files = [self.notebook, *(path for spec in self.inputs for path in _inputs(spec, self.base))]
        if not self.summary_only:
            files += self._beside()
        for key, value in self.parameters.items():
            if key == "dataset" and value is not None:
                try:
                    files += resolve(value).source.paths(self.base)
                except InputError:
                    if _takes_datasets(self.notebook):
                        raise
            elif isinstance(value, str) and os.path.isfile(self.base / value):
                files.append(self.base / value)
        hashes = [(file.name, _file_hash(file, file_state(file))) for file in files]
        content = [library_hash(), versions(), self.summary_only, self.parameters, self.links, hashes]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def _beside(self) -> list[Path]:
        """The helpers and pictures that the notebook may use, and the papers' printed values."""
        folder = self.notebook.parent
        cells = _cells(self.notebook)
        prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
        # However a picture is named in Markdown or HTML, its path is some stretch of text that ends in its suffix.
        endings = [
            prose[max(0, found.end() - length) : found.end()]
            for found in PICTURE.finditer(prose)
            for length in range(5, 200)
        ]
        pictures = [folder / unquote(name) for name in dict.fromkeys(endings) if os.path.isfile(folder / unquote(name))]
        helpers = sorted(folder.glob("*.py"))
        code = "\n".join(["".join(cell["source"]) for cell in cells] + [path.read_text("latin-1") for path in helpers])
        imported = re.findall(r"\w+", " ".join(re.findall(r"^\s*(?:from|import) (.*)", code, re.M)))
        helpers += [path for name in sorted(set(imported)) for path in sorted((folder / name).rglob("*.py"))]
        return [*helpers, *pictures, *sorted(published_folder(folder, self.base).glob("*.csv"))]

    def members(self) -> list["Run"]:
        """A run for each file, site or column of a network."""
        if self.each is None:
            return [self]
        dataset = self.parameters["dataset"]
        if isinstance(dataset, str):
            dataset = {"name": dataset}
        changes = self._changes(dataset, *self.each)
        if not changes:
            raise InputError(f"Run {self.name}: `each` matches no file, site or column.")
        folded = [label.casefold() for label in changes]
        links = {"Network summary": f"{self.name}.html"} | self.links
        runs = []
        for number, (label, change) in enumerate(sorted(changes.items())):
            own = dataset | change
            if "reference_file" in own:
                own["reference_file"] = own["reference_file"].replace("{name}", label)
            suffix = f"-{number}" if folded.count(label.casefold()) > 1 else ""  # some file systems ignore case
            name = f"{self.name}-{safe_name(label)}{suffix}"
            parameters = self.parameters | {"dataset": own}
            runs.append(replace(self, name=name, parameters=parameters, each=None, member=label, links=links))
        return runs

    def _changes(self, dataset: dict[str, Any], kind: str, value: Any) -> dict[str, dict[str, Any]]:
        """The reading options in which each member differs from the network's dataset, by the member's label."""
        if kind == "file":
            return {label: {"files": [file]} for label, file in self._files(dataset, value).items()}
        if kind == "site":
            return {site: {"where": dataset.get("where", {}) | {value: site}} for site in self._sites(dataset, value)}
        if "reference" in dataset or "name" in dataset:
            return {column: {"sensors": [column]} for column in as_names(value)}
        return {column: {"sensors": [column], "reference": [column]} for column in as_names(value)}

    def _files(self, dataset: dict[str, Any], specs: Any) -> dict[str, str]:
        """Each file under its stem, or under its path if another file has the same stem."""
        reference = self.base / dataset.get("reference_file", "")
        paths = [path for spec in as_names(specs) for path in expand(spec, self.base) if path != reference]
        files = [os.path.relpath(path, self.base) for path in dict.fromkeys(paths)]
        stems = Counter(map(stem, files))
        return {stem(file) if stems[stem(file)] == 1 else file: file for file in files}

    def _sites(self, dataset: dict[str, Any], column: str) -> list[str]:
        from reu_lib.reader.pipeline import site_names

        source = resolve(dataset).source
        return site_names(replace(source, files=tuple(str(self.base / file) for file in source.files)), column)


def _inputs(spec: str, base: Path) -> list[Path]:
    """The files of a path, a glob or a whole folder, of any type."""
    path = base / os.path.expanduser(spec)
    matches = [path]
    if not path.exists():
        matches = [base / name for name in glob.glob(os.path.expanduser(spec), root_dir=base, recursive=True)]
    if not matches:
        raise InputError(f"{spec}, which the plan lists under `inputs`, was not found.")
    found = [item for match in matches for item in (match, *match.rglob("*"))]
    return sorted(item for item in found if item.is_file() and "__pycache__" not in item.parts)


@cache
def _file_hash(path: Path, _state: tuple[int, int]) -> str:
    return sha256(path)


def find_notebook(name: str, base: Path) -> Path:
    """A path from the plan's folder, or a name: looked up in ../notebooks, the installed workbook and there."""
    folders = [base.parent / "notebooks", WORKBOOK / "notebooks"]
    by_name = [folder / f"{name.removesuffix('.ipynb')}.ipynb" for folder in (*folders, base)]
    for path in [base / name, base.parent / name, *by_name]:
        is_report = path.parent == base and path.name in Folder(base).record(path.stem).get("files", {})
        if path.suffix == ".ipynb" and path.is_file() and not is_report:
            return path.resolve()
    known = sorted({path.stem for folder in folders for path in folder.glob("*.ipynb")})
    raise InputError(f"Unknown notebook {name!r}. {suggest(name, known)}")


def _cells(notebook: Path) -> list[dict[str, Any]]:
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


def _takes_datasets(notebook: Path) -> bool:
    """In a notebook that does not use the library, `dataset` is a parameter like any other."""
    return "reu_lib" in notebook.read_text(encoding="utf-8")


def defaults(notebook: Path) -> dict[str, Any]:
    """The assignments in the cell tagged `parameters`; None for a default that is not a literal."""
    try:
        tagged = [cell for cell in _cells(notebook) if "parameters" in cell["metadata"].get("tags", [])]
        sources = [re.sub(r"(?m)^[%!].*", "", "".join(cell["source"])) for cell in tagged]  # without IPython's magics
        statements = [node for source in sources for node in ast.parse(source).body]
    except (ValueError, KeyError, SyntaxError) as error:
        raise InputError(f"The parameters of {notebook.name} cannot be read: {error}.") from None
    found = {}
    for node in statements:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            try:
                found[name] = ast.literal_eval(node.value)
            except ValueError:
                found[name] = None
    return found


def check_parameters(notebook: Path, parameters: dict[str, Any]) -> None:
    """papermill only warns of an unknown parameter, and takes any type."""
    known = defaults(notebook)
    for key, value in parameters.items():
        require_choice(f"parameter of {notebook.stem}", key, known)
        kind = type(known[key])
        fits = type(value) is kind or (kind, type(value)) in ((float, int), (tuple, list))
        takes_any = known[key] is None or key in ("dataset", "objective")  # the library checks these two
        if not fits and not takes_any:
            raise InputError(f"Parameter {key} of {notebook.stem} must be of type {kind.__name__}, not {value!r}.")
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"Parameter {key} of {notebook.stem} cannot be {value!r}. Write dates in quotes."
            ) from None


def run_behind(report: str, runs: list[Run]) -> str | None:
    """The name of the run that a report or a record of this name belongs to."""
    names = [run.name for run in runs if report == run.name or (run.each and report.startswith(f"{run.name}-"))]
    return max(names, key=len, default=None)


def read_plan(path: Path, base: Path) -> list[Run]:
    content = read_toml(path)
    for key in content:
        require_choice(f"key in {path.name}", key, ("format", "run", "timeout"))
    entries = content.get("run")
    if not entries or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{path} lists no runs. Begin each run with the line [[run]].")
    runs: list[Run] = []
    for number, entry in enumerate(entries, 1):
        try:
            run = _run({"timeout": content.get("timeout", TIMEOUT)} | entry, base)
            if run.name.casefold() in ("index", *(other.name.casefold() for other in runs)):
                raise InputError(f"The name {run.name} is already in use. Give the run another `name`.")
        except InputError as error:
            raise InputError(f"{path.name}, run {entry.get('name', number)}: {error}") from None
        runs.append(run)
    return runs


def _run(entry: dict[str, Any], base: Path) -> Run:
    for key, value in entry.items():
        require_choice("key", key, KEYS)
        if not isinstance(value, KEYS[key]):  # type: ignore[arg-type]
            raise InputError(f"`{key}` cannot be {value!r}, which is the wrong type of value.")
    notebook = find_notebook(entry.get("notebook", ""), base)
    name = entry.get("name", notebook.stem if NAME.fullmatch(notebook.stem) else safe_name(notebook.stem))
    if not NAME.fullmatch(name):
        raise InputError("A name may contain only letters, digits, '.', '_' and '-', because it is used in file names.")
    parameters = entry.get("parameters", {}) | ({"dataset": entry["dataset"]} if "dataset" in entry else {})
    check_parameters(notebook, parameters)
    if isinstance(dataset := parameters.get("dataset"), dict) and _takes_datasets(notebook):
        Source.of({key: value for key, value in dataset.items() if key != "name"})
    each = None
    if "each" in entry:
        if len(entry["each"]) != 1 or dataset is None:
            raise InputError("A network needs a `dataset`, and its `each` needs exactly one key: file, site or column.")
        (each,) = entry["each"].items()
        require_choice("kind of `each`", each[0], ("file", "site", "column"))
        require_choice("notebook for a network", notebook.stem, [job.notebook for job in JOBS.values() if job.networks])
    elif entry.get("summary_only"):
        raise InputError("`summary_only` works only for a network, but this run has no `each`.")
    timeout = require_number("`timeout`, in seconds,", entry["timeout"])
    run = Run(
        name, notebook, parameters, base, each, entry.get("summary_only", False), links={"All reports": "index.html"}
    )
    return replace(run, inputs=as_names(entry.get("inputs", ())), timeout=timeout)
