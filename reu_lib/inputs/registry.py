"""The named datasets, and fetching the public ones."""

import fnmatch
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import INSTALLED, WORKBOOK, bundled, sha256
from reu_lib.common.constants import OWN, PUBLIC, SYNTHETIC, as_names
from reu_lib.common.constants import PRINTED as PRINTED  # which is released under this module too
from reu_lib.display import say
from reu_lib.errors import InputError, suggest
from reu_lib.reader.options import Source

STAND_INS = ("hackair-stand-in", "rivm-stand-in", "polish-stand-in", "sensors-stand-in")
FETCH = "run `reu data`" if INSTALLED or os.name == "nt" else "run `make data`"
RETRY_WAITS = (1, 2, 4)  # seconds


class DataAbsent(InputError):
    """A public dataset has not been downloaded."""


@dataclass(frozen=True)
class Dataset:
    """What a `dataset` parameter stands for."""

    kind: str
    source: Source
    name: str = ""
    title: str = ""
    short_title: str = ""
    stack_as: tuple[str, ...] = ()  # if every column is a site: what to call the reference and the candidate
    seed: int = 0  # of a stand-in
    typed: dict[str, Any] = field(default_factory=dict)  # the name or the files, and the options, as they were given


def data_dir() -> Path:
    if folder := os.environ.get("REU_DATA_DIR"):
        return Path(folder).expanduser().resolve()
    if INSTALLED:
        import platformdirs

        return platformdirs.user_cache_path("reu-workbook")
    return WORKBOOK / "data" / "downloads"


def resolve(dataset: Any, **options: Any) -> Dataset:
    """From a dataset's name, a path or several, or a table of reading options (whose `name` may name a dataset)."""
    names = [*STAND_INS, *bundled("datasets")["datasets"]]
    if isinstance(dataset, Mapping):
        given = dict(dataset)
    elif isinstance(dataset, str) and dataset in names:
        given = {"name": dataset}
    else:
        given = {"files": dataset}
    given |= {key: value for key, value in options.items() if value is not None}
    name = given.pop("name", None)
    source = Source.of(given)
    typed = {"name": name} | source.options()
    if name in STAND_INS:
        return Dataset(SYNTHETIC, source, name, typed=typed)
    if name in names:
        return replace(_public(name, given), typed=typed)
    if name is not None:
        raise InputError(f"Unknown dataset {name!r}. {suggest(name, names)}")
    if not as_names(given.get("files") or ()):
        raise InputError("The dataset names no files. Give `files`, or the `name` of a dataset.")
    if isinstance(dataset, str) and not set(dataset) & set("./\\*") and not os.path.exists(dataset):
        raise InputError(f"{dataset!r} is neither a file nor a named dataset. {suggest(dataset, names)}")
    return Dataset(OWN, source, typed=typed)


def _public(name: str, given: dict[str, Any]) -> Dataset:
    """An entry of data/datasets.toml, with the paths of its downloaded files."""
    entry = bundled("datasets")["datasets"][name]
    download = bundled("datasets")["downloads"][entry["download"]]
    folder = data_dir() / entry["download"]
    source = Source.of(entry["read"] | given)
    for spec in source.specs():
        if not all((folder / file).is_file() for file in fnmatch.filter(download["sha256"], spec)):
            raise DataAbsent(f"The public dataset {name} is not on this computer: {FETCH}.")
    source = replace(source, files=tuple(str(folder / file) for file in source.files))
    if source.reference_file:
        source = replace(source, reference_file=str(folder / source.reference_file))
    if source.weather_file in download["sha256"]:
        source = replace(source, choice=source.choice | {"weather_file": str(folder / str(source.weather_file))})
    title = f"{entry['title']}. Credit: {download['credit']}"
    return Dataset(PUBLIC, source, name, title, entry["short"], tuple(entry.get("stack_as", ())))


def fetch() -> None:
    """Download the files that are absent and check each one's SHA-256. REU_DATA_SERVER names a mirror."""
    registry = bundled("datasets")
    server = os.environ.get("REU_DATA_SERVER", registry["server"]).rstrip("/")
    for folder, download in registry["downloads"].items():
        for name, digest in download["sha256"].items():
            path, url = data_dir() / folder / name, f"{server}/{download['path']}/{name}"
            if path.exists():
                if sha256(path) != digest:
                    raise InputError(f"{path} differs from the published file. Move or delete it, then {FETCH} again.")
                continue
            _download(url, digest, path)
            say(f"fetched {folder}/{name}")
    say(f"The public datasets are in {data_dir()}")


def _download(url: str, digest: str, path: Path) -> None:
    import pooch
    import requests

    pooch.get_logger().setLevel("ERROR")
    for wait in (*RETRY_WAITS, None):
        try:
            pooch.retrieve(url, digest, path.name, path.parent, downloader=pooch.HTTPDownloader(timeout=(5, 30)))
            break
        except requests.HTTPError as error:
            assert error.response is not None
            status = error.response.status_code
            cause = f"the server answered {status} {error.response.reason}"
            may_pass = status in (408, 429) or status >= 500
        except requests.RequestException as error:
            cause = f"the connection failed: {type(error).__name__}"
            may_pass = not isinstance(error, ValueError)
        except ValueError:
            raise InputError(f"{url} does not have the expected SHA-256, so it was not kept.") from None
        if wait is None or not may_pass:
            raise InputError(
                f"Could not download {url} ({cause}). Check the network, or set REU_DATA_DIR to a folder that holds the"
                " data. The other reports can be built without it."
            )
        say(f"{path.name}: {cause}; trying again in {wait:g} s")
        time.sleep(wait)
    mask = os.umask(0o022)  # it can only be read by setting it
    os.umask(mask)
    path.chmod(0o666 & ~mask)  # as any other new file; pooch's are private
