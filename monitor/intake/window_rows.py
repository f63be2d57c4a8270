"""Sorting a field's rows by where their visits fall: in its window, just outside it, or on no known day."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from monitor.protocol.sources import Window

# Of the window's width. Much more would take in the scheduled visit before it, and so every pending patient.
_JUST_OUTSIDE = 0.25


@dataclass(frozen=True)
class WindowRows:
    """`days` are those of the rows `inside`."""

    inside: list[int]
    days: list[float]
    just_outside: list[int]
    undated: list[int]


def sorted_by_window(window: Window, rows: Sequence[int], days: Sequence[Any]) -> WindowRows:
    """A day is None where it is missing, and something other than a number where it could not be read."""
    distinct = set(days)
    margin = _JUST_OUTSIDE * (window.last - window.first)
    near = {day for day in distinct if type(day) is float and window.first - margin <= day <= window.last + margin}
    held = set(filter(window.holds, near))

    def on(wanted: set[Any]) -> list[int]:
        return list(compress(rows, map(wanted.__contains__, days))) if wanted else []

    return WindowRows(on(held), list(filter(held.__contains__, days)), on(near - held), on(distinct & {None}))
