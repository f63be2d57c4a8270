"""What an Excel number format makes of the number in its cell."""

import re
from typing import Literal

Shown = Literal["number", "percent", "date", "duration"]

# Quoted text, an escaped character, a space as wide as a character, or a character repeated as filling.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
# A colour, a condition, or a currency and locale.
_BRACKETED = re.compile(r"\[[^\]]*\]")
_ELAPSED = re.compile(r"\[(?:h+|m+|s+)\]", re.IGNORECASE)
# Formats that a workbook names by number alone. Those from 27 to 36 and 50 to 58 are East Asian.
_BUILT_IN_DATES = {*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)}
_BUILT_IN: dict[int, Shown] = {9: "percent", 10: "percent", 46: "duration"}


def shown_as(number: int, code: str | None) -> Shown:
    if code is None:
        return "date" if number in _BUILT_IN_DATES else _BUILT_IN.get(number, "number")
    sections = _LITERAL.sub("", code)
    first = sections.partition(";")[0]
    if _ELAPSED.search(first):
        return "duration"
    if re.search("[dmhys]", _BRACKETED.sub("", first), re.IGNORECASE):
        return "date"
    return "percent" if "%" in _BRACKETED.sub("", sections) else "number"
