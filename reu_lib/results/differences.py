"""Compare two results as JSON, and say in words how they differ. data/result-words.toml has the words."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from reu_lib.common.bundled_files import bundled
from reu_lib.display import capital, fixed

Place = tuple[tuple[str, str], ...]  # the keys that lead to a value, each with the label of its entry if it has a list
NOISE = 1e-6  # the relative difference that another computer's rounding can make
WORDS = bundled("result-words")


@dataclass(frozen=True)
class Difference:
    place: Place
    then: Any
    now: Any

    @property
    def is_verdict(self) -> bool:
        return self.place[-1][0] in WORDS["verdicts"]

    @property
    def is_headline(self) -> bool:
        return ".".join(key for key, _ in self.place) in WORDS["headlines"]

    def __str__(self) -> str:
        *way, (key, label) = self.place
        if label:
            return f"{in_words(self.place)} {'is new' if self.then is None else 'is no longer there'}."
        noun = WORDS["percentages"].get(key) or WORDS["nouns"].get(key, f"the value of {key}")
        for digits in range(1, 12):
            then, now = (_shown(value, digits, key in WORDS["percentages"]) for value in (self.then, self.now))
            if then != now:
                break
        text = f"{noun} was {then}, and is now {now}." if len(then + now) < 200 else f"{noun} has changed."
        return f"{subject}: {text}" if (subject := in_words(tuple(way))) else capital(text)


def in_words(place: Place) -> str:
    parts = [WORDS["parts"].get(key, f"{key.replace('_', ' ')} {{}}").format(label) for key, label in place]
    return ", ".join(filter(None, map(str.strip, parts)))


def _shown(value: Any, digits: int, is_percentage: bool) -> str:
    if isinstance(value, dict):
        return "given"
    if isinstance(value, list):
        return f"[{', '.join(_shown(item, digits, False) for item in value)}]"
    if is_percentage and value is not None:
        return f"{fixed(value, digits) if isinstance(value, float) else value} %"
    if isinstance(value, float):
        return f"{value:.{digits + 2}g}"
    return f"“{value}”" if isinstance(value, str) else "undefined" if value is None else str(value).lower()


def differences(then: dict[str, Any], now: dict[str, Any], place: Place = ()) -> Iterator[Difference]:
    """A key that only `now` has is no difference, because later versions may add keys."""
    for key, old in then.items():
        new: Any = now.get(key)
        here = (*place, (key, ""))
        if isinstance(old, dict) and isinstance(new, dict):
            yield from differences(old, new, here)
        elif _are_entries(old) and _are_entries(new):
            old, new = by_label(old), by_label(new)
            for label in old | new:
                if label in old and label in new:
                    yield from differences(old[label], new[label], (*place, (key, label)))
                else:
                    yield Difference((*place, (key, label)), old.get(label), new.get(label))
        elif not _is_same(old, new, 0 if key == "p_value" else 1e-9):
            yield Difference(here, old, new)


def _are_entries(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def by_label(entries: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """So that entries are compared by what they are about, whatever their order."""
    labelled: dict[str, dict[str, Any]] = {}
    for number, entry in enumerate(entries, 1):
        named = [key for key in WORDS["labels"] if isinstance(entry.get(key), str)]
        label = " ".join(WORDS["labels"][key].format(entry[key]) for key in named)
        if "subset" in entry and entry.get("calibrated"):
            label += " after calibration"
        labelled[label if label and label not in labelled else f"{label} number {number}".strip()] = entry
    return labelled


def _is_same(old: Any, new: Any, nearly_zero: float) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_is_same(*pair, nearly_zero) for pair in zip(old, new, strict=True))
    if {type(old), type(new)} in ({float}, {float, int}):
        return math.isclose(old, new, rel_tol=NOISE, abs_tol=nearly_zero)
    return type(old) is type(new) and old == new


def by_importance(found: Iterable[Difference]) -> list[Difference]:
    return sorted(found, key=lambda one: (not one.is_verdict, not one.is_headline, len(one.place)))
