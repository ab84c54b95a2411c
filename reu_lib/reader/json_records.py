"""JSON that holds a list of records, as many portals deliver it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from reu_lib.display import printable
from reu_lib.errors import InputError


def is_json(file: str, data: bytes) -> bool:
    """A table may begin with a bracket too, as in [time],[value]."""
    if ".json" in file.lower():
        return bool(re.search(rb'^\s*[\[{]|\{\s*"', data[:1000]))
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{]|\[[-\d\s.,]*,)', data))


def read_records(file: str, text: str) -> tuple[list[str], list[dict[str, str]]]:
    """The names of the columns, and the longest list of records. A file may also have one record on each line."""
    joined = re.sub(r"\}\s*\n\s*\{", "},{", text)
    try:  # numbers stay text, as in any other table
        content = json.loads(f"[{joined}]", parse_float=str, parse_int=str)
        lists = _lists_of_records(content if len(content) > 1 else content[0])
        records = [_flat(record) for record in max(lists, key=len, default=[])]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON: {error}. It may be incomplete. Export it again.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise InputError(f'{file} is JSON, but holds no list of records such as [{{"time": ..., "value": ...}}, ...].')
    return names, records


def _lists_of_records(content: Any) -> Iterator[list[Any]]:
    if isinstance(content, dict):
        for value in content.values():
            yield from _lists_of_records(value)
    elif isinstance(content, list) and all(isinstance(item, dict) for item in content):
        yield content
        if len(content) == 1:  # such as one station with its measurements
            yield from _lists_of_records(content[0])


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
