"""Values that come from a window of visits.

Every visit in the window is stored, as `outcome@84`, and the choice is made on reading. So the order of files cannot
matter, and a dated look gets the visit that it would have had on its day.
"""

import re
from datetime import date
from functools import lru_cache
from typing import Any

from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Window
from monitor.protocol.views import every_endpoint, stored_as

_VISIT = re.compile(r"(.+)@(-?[0-9]+(?:\.[0-9]+)?(?:e[+-][0-9]+)?)")


def visit_name(field: str, day: float) -> str:
    return f"{field}@{day:.12g}"


@lru_cache(maxsize=20_000)
def visit_of(name: str) -> tuple[str, float | None]:
    """The field of a stored name, and the day of its visit if it has one."""
    found = _VISIT.fullmatch(name)
    return (found[1], float(found[2])) if found else (name, None)


def field_of(name: str) -> str:
    return visit_of(name)[0]


def windows_of(protocol: Protocol) -> dict[str, Window]:
    """By field. The outcome's date has none of its own: it is that of the outcome's visit."""
    dates = {stored_as(secondary, "outcome_on") for secondary in every_endpoint(protocol)}
    columns = protocol.columns | protocol.secondary_columns
    return {field: one.window for field, one in columns.items() if one.window and field not in dates}


def with_visits_chosen(values: dict[str, Any], windows: dict[str, Window], cut_off: date | None) -> dict[str, Any]:
    """A patient's values, with each windowed field's taken from the visit nearest its target, or the later of two."""
    chosen = dict(values)
    last_date = cut_off.isoformat() if cut_off else None
    nearest: dict[str, tuple[float, float]] = {}
    for name, value in values.items():
        field, day = visit_of(name)
        if day is None or value is None or field not in windows or not windows[field].holds(day):
            continue
        dated = values.get(visit_name("outcome_on", day)) if field == "outcome" else None
        if dated and last_date and dated > last_date:
            continue
        # Rounded, so that 11.7 and 12.3 weeks are equally near to 12.
        rank = (round(abs(day - windows[field].target), 9), -day)
        if field not in nearest or rank < nearest[field]:
            nearest[field] = rank
            chosen[field] = value
            if field == "outcome":
                chosen["outcome_on"] = dated or values.get("outcome_on")
    return chosen
