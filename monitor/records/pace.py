"""How fast patients, or their outcomes, are coming."""

from collections.abc import Collection
from datetime import date

from monitor.protocol.plan import Subtrial
from monitor.protocol.vocabulary import DAYS_PER_MONTH

PACE_DAYS = 180
_SHORTEST_DAYS = 14


def recent_pace(days: Collection[date], today: date) -> float | None:
    """How many a day, of late. It is 0 where they have stopped coming, and None where it is too soon to tell."""
    window = min(PACE_DAYS, (today - min(days, default=today)).days)
    if window < _SHORTEST_DAYS:
        return None
    return sum(0 <= (today - day).days <= window for day in days) / window


def planned_pace(subtrial: Subtrial) -> float | None:
    return subtrial.per_month / DAYS_PER_MONTH if subtrial.per_month else None


def pace_if_it_fills(subtrial: Subtrial, enrolled: Collection[date], today: date) -> float | None:
    """For predictions, which suppose that it runs to its end: if it has stalled, it resumes as planned."""
    return recent_pace(enrolled, today) or planned_pace(subtrial)
