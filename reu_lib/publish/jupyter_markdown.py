"""Jupyter finds equations before it reads Markdown, and CommonMark after. This writes the one as the other."""

import re

ENVIRONMENT = r"\\begin\{(?P<name>(?:equation|align|gather|eqnarray|multline)\*?)\}.*?\\end\{(?P=name)\}"
PIECES = re.compile(
    r"(?P<code>```.*?```|`[^`]*`|\\\$|<!--.*?-->)"
    rf"|\$\$(?P<display>.+?)\$\$|(?P<bare>{ENVIRONMENT})"
    r"|\$(?P<inline>[^$\n]+)\$(?!\d)"
    r"|(?P<option>(?<!\S)--(?=[a-z]))"
    r"|(?P<table>(?<=[^\n|]\n)(?=[^\n]*\|[^\n]*\n[ |:]*-[-| :]*\|[-| :]*$))",
    re.S | re.M,
)


def as_commonmark(source: str) -> str:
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
