"""Imports point one way, from each package to those below it, and few modules lie outside the packages."""

import ast
from importlib.util import resolve_name

import pytest

import reu_lib
from reu_lib.common.bundled_files import PACKAGE

LAYERS = [
    "errors display",
    "methods",
    "common",
    "measurements",
    "plots",
    "reader",
    "inputs",
    "results",
    "jobs",
    "studies",
    "report",
    "publish legacy",  # `errors.in_legacy` is the one way up: it loads a name that only old notebooks use
    "cli",
    "__init__ __main__",
]
RANK = {name: number for number, layer in enumerate(LAYERS) for name in layer.split()}


def imported_names(source, package):
    """The full name of everything that a source text imports, at any depth and in any form."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            yield from (resolve_name(name.value, package) for name in node.args[:1] if isinstance(name, ast.Constant))


def layer_of(name):
    """The layer that an imported name of the library comes from."""
    if name in ("reu_lib", "reu_lib.*"):  # which give every public function
        return "jobs"
    first = name.split(".")[1]
    if first in reu_lib.__all__:
        return layer_of(getattr(reu_lib, first).__module__)
    return "errors" if first == "__version__" else first


def upward_imports(source, path):
    """What the module at this path, such as methods/sums.py, imports from a layer above its own."""
    parts = path.removesuffix(".py").split("/")
    package = ".".join(["reu_lib", *parts[:-1]])
    own = [name for name in imported_names(source, package) if name.split(".")[0] == "reu_lib"]
    return [name for name in own if RANK[layer_of(name)] > RANK[parts[0]]]


def test_imports_point_one_way():
    for file in PACKAGE.rglob("*.py"):
        path = file.relative_to(PACKAGE).as_posix()
        assert upward_imports(file.read_text("utf-8"), path) == [], path


@pytest.mark.parametrize(
    "source",
    [
        "from reu_lib.cli import main",
        "from reu_lib import cli",
        "from reu_lib import errors, cli as command",
        "from reu_lib import evaluate",
        "from reu_lib import *",
        "import reu_lib",
        "import reu_lib.publish.build",
        "import os, reu_lib.cli as command",
        "from .. import cli",
        "from ..publish.build import build",
        "def late():\n    from reu_lib import cli",
        "importlib.import_module('reu_lib.cli')",
    ],
)
def test_every_form_of_an_upward_import_is_seen(source):
    assert len(upward_imports(source, "methods/sums.py")) == 1


@pytest.mark.parametrize("source", ["from . import reu", "from reu_lib import InputError, __version__", "import numpy"])
def test_other_imports_are_allowed(source):
    assert upward_imports(source, "methods/sums.py") == []


def test_at_most_six_modules_lie_at_the_top():
    modules = sorted(path.name for path in PACKAGE.glob("*.py"))
    assert len(modules) <= 6, modules
