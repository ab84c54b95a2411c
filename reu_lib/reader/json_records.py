"""JSON that holds a list of records, as many portals deliver it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from reu_lib.display import printable
from reu_lib.errors import InputError


def is_json(file: str, data: bytes) -> bool:
    """A table may begin with a bracket too, as in [time],[value], or have one line of JSON as its title."""
    if ".json" in file.lower():
        return bool(re.search(rb'^\s*[\[{]|\{\s*"', data[:1000]))
    is_title = re.match(rb'\{[^\r\n]*\}\s*[\r\n]"?\w', data)
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{]|\[[-\d\s.,]*,)', data) and not is_title)


def read_records(file: str, text: str) -> tuple[list[str], list[dict[str, str]]]:
    """The names of the columns, and the records of the longest list. A file may also have one record on each line.

    Other lists with the same fields are read too. The column `variable` holds the name of each record's list.
    """
    joined = re.sub(r"\}\s*\n\s*\{", "},{", text)
    try:  # numbers stay text, as in any other table
        content = json.loads(f"[{joined}]", parse_float=str, parse_int=str)
        lists = dict(_lists_of_records(content if len(content) > 1 else content[0], ""))
        longest: list[Any] = max(lists.values(), key=len, default=[{}])
        alike = {name: own for name, own in lists.items() if own[0].keys() == longest[0].keys()}
        records = [_flat({"variable": name} | record if name else record) for name in alike for record in alike[name]]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON: {error}. It may be incomplete. Export it again.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise InputError(f'{file} is JSON, but holds no list of records such as [{{"time": ..., "value": ...}}, ...].')
    return names, records


def _lists_of_records(content: Any, name: str) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _lists_of_records(value, f"{name}.{key}" if name else key)
    elif content and isinstance(content, list) and all(isinstance(item, dict) for item in content):
        yield name, content
        if len(content) == 1:  # such as one station with its measurements
            yield from _lists_of_records(content[0], name)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """The values of a record within a record get names such as period.start."""
    cells: dict[str, str] = {}
    for key, value in record.items():
        name = printable(prefix + key)
        if isinstance(value, dict):
            cells |= _flat(value, f"{name}.")
        else:
            cells[name] = "" if value is None else printable(str(value))
    return cells
