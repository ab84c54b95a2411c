"""Markdown and HTML to the report's own HTML and Typst, by whichever pandoc runs on this computer."""

import json
import re
import shutil
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from reu_lib.common.bundled_files import PACKAGE
from reu_lib.errors import InputError

OLDEST = (3, 5)  # that has been tried
ENVIRONMENT = r"\\begin\{(?P<name>(?:equation|align|gather|eqnarray|multline)\*?)\}.*?\\end\{(?P=name)\}"
PIECES = re.compile(
    r"(?P<code>```.*?```|`[^`]*`|\\\$|<!--.*?-->)"
    rf"|\$\$(?P<display>.+?)\$\$|(?P<bare>{ENVIRONMENT})"
    r"|\$(?P<inline>[^$\n]+)\$(?!\d)"
    r"|(?P<option>(?<!\S)--(?=[a-z]))"
    r"|(?P<table>(?<=[^\n|]\n)(?=[^\n]*\|[^\n]*\n[ |:]*-[-| :]*\|[-| :]*$))",
    re.S | re.M,
)


def _candidates() -> list[str]:
    """The wheel's, this environment's, and the system's. The wheel for Apple Silicon holds a program for Intel."""
    wheel = find_spec("pypandoc")
    folders = [Path(wheel.origin).parent / "files"] if wheel and wheel.origin else []
    folders += [Path(sys.prefix, "bin"), Path(sys.prefix, "Library", "bin")]
    found = [shutil.which("pandoc", path=folder) for folder in folders]
    return list(dict.fromkeys(filter(None, [*found, shutil.which("pandoc")])))


@cache
def find_pandoc() -> str:
    faults = []
    for program in _candidates():
        try:
            said = subprocess.run([program, "--version"], capture_output=True, timeout=60, check=True).stdout
        except (OSError, subprocess.SubprocessError) as error:
            faults.append(f"{program} does not run ({getattr(error, 'strerror', None) or type(error).__name__})")
            continue
        version = re.search(rb"(\d+)\.(\d+)", said)
        if version and tuple(map(int, version.groups())) >= OLDEST:
            return program
        faults.append(f"{program} is too old")
    raise InputError(
        f"Reports need pandoc {OLDEST[0]}.{OLDEST[1]} or newer, but {'; '.join(faults) or 'none was found'}. Install"
        " it with `brew install pandoc`, `winget install pandoc` or `conda install -c conda-forge pandoc`, or download"
        " it from pandoc.org."
    )


def convert(pieces: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each piece is parsed on its own, in one process."""
    sources = json.dumps([{key: piece.get(key, []) for key in ("format", "source", "targets")} for piece in pieces])
    # The script goes by its bare name, since on Windows Lua cannot open a path with letters outside the code page.
    done = subprocess.run(
        [find_pandoc(), "lua", "convert.lua"],
        cwd=PACKAGE / "publish" / "templates",
        input=sources,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if done.returncode:
        raise RuntimeError(f"pandoc failed: {done.stderr.strip()}")
    return json.loads(done.stdout) or []


def as_commonmark(source: str) -> str:
    """Jupyter finds equations before it reads Markdown, and CommonMark after. This writes the one as the other."""
    return PIECES.sub(_rewritten, source)


def _rewritten(found: re.Match[str]) -> str:
    if equation := found["display"] or found["bare"]:
        return f"$${_on_one_line(equation)}$$"
    if (equation := found["inline"]) and (equation == equation.strip() or re.search(r"[\\^_]", equation)):
        return f"${_on_one_line(equation)}$"  # but not the prices in "from $5 to $ 6"
    if found["option"]:
        return r"-\-"  # not a dash
    return "\n" if found["table"] is not None else found[0]


def _on_one_line(equation: str) -> str:
    """So that a line which starts with a minus is no list, and a bar ends no cell of a table."""
    text = re.sub(r"(?<!\\)%.*\n", "\n", equation)
    text = re.sub(r"\\tag\*?\{([^{}]*)\}", r"\\qquad\\text{(\1)}", text)
    if "{array}" not in text:
        text = text.replace(r"\|", r"\Vert ").replace("|", r"\vert ")
    return " ".join(text.split())
