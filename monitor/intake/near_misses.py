"""Values that a `where` passes over, though they look meant for it."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

from monitor.common.labels import label_key

YES = ("y", "yes", "1", "true", "serious")
NO = ("n", "no", "0", "false", "not serious", "non-serious")
_NUMBER = re.compile(r"(?:(?<![\w])-)?[0-9]+(?:\.[0-9]+)?")
_NEGATIONS = ("not", "non", "un", "in", "no")
_ALIKE = 0.8  # as difflib measures it: one slip in five letters


def nearly_matches(text: str, wanted: Iterable[str]) -> bool:
    """As "Week12", "Wk 12" and "12" do "Week 12", and "Yes" does "Y". "Week 24" and "Not done" are something else."""
    return any(_is_near(label_key(text), label_key(one)) for one in wanted)


def _is_near(found: str, wanted: str) -> bool:
    if not (found and wanted):
        return False
    if any(found in words and wanted in words for words in (YES, NO)):
        return True
    numbers = _numbers(wanted)
    if _numbers(found) != numbers:
        return False
    short, long = sorted((_letters(found), _letters(wanted)), key=len)
    if any(long == negation + short for negation in _NEGATIONS):
        return False
    if numbers and _abbreviates(short, long):
        return True
    return bool(short) and SequenceMatcher(None, short, long).ratio() >= _ALIKE


def _numbers(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, text))


def _abbreviates(short: str, long: str) -> bool:
    remaining = iter(long)
    return long.startswith(short[:1]) and all(letter in remaining for letter in short)
