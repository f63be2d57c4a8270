"""A time to an event, as it stood on some day."""

import math
from collections.abc import Collection
from datetime import date, timedelta
from typing import NamedTuple

from monitor.protocol.plan import Endpoint

STALE_DAYS = 90  # since a last contact
_LONGEST_DAYS = 100_000  # A slip of the keyboard must not run off the calendar.


class FollowUp(NamedTuple):
    """`time` is in the endpoint's unit, and `ended_on` is the day of the event or of the last contact."""

    event: float
    time: float
    ended_on: date | None


def time_between(endpoint: Endpoint, enrolled_on: date, day: date) -> float:
    """The day of enrolment is day 1, as in ADaM."""
    return ((day - enrolled_on).days + 1) / endpoint.days_per_unit


def follow_up_of(
    endpoint: Endpoint, event: float | None, time: float | None, enrolled_on: date | None, ended_on: date | None
) -> FollowUp | None:
    """The time and the date each stand in for the other. None where there is no status, or no time to be had."""
    if time is None and enrolled_on and ended_on:
        time = time_between(endpoint, enrolled_on, ended_on)
    if event is None or time is None:
        return None
    if ended_on is None and enrolled_on:
        days = min(time * endpoint.days_per_unit, _LONGEST_DAYS)
        # Part of a day is in that day. A time in longer units has been rounded, up or down.
        days = math.ceil(round(days, 1)) if endpoint.time_unit == "days" else round(days)
        ended_on = enrolled_on + timedelta(max(0, days - 1))
    return FollowUp(event, time, ended_on)


def rounding_days(endpoint: Endpoint, times: Collection[float]) -> int:
    """How far out a date worked from one of these times may be: half a unit of the last decimal place that any has."""
    decimals = next((places for places in range(3) if all(round(time, places) == time for time in times)), 3)
    return 0 if endpoint.time_unit == "days" else math.ceil(endpoint.days_per_unit * 0.5 / 10**decimals)


def censored_at(endpoint: Endpoint, known: FollowUp, enrolled_on: date | None, day: date | None) -> FollowUp | None:
    """Without whatever came after `day`. It is never made longer: nobody knows what followed the last contact."""
    if day is None or known.ended_on is None or known.ended_on <= day:
        return known
    if enrolled_on:
        time = min(known.time, time_between(endpoint, enrolled_on, day))
    else:
        time = known.time - (known.ended_on - day).days / endpoint.days_per_unit
    return FollowUp(0.0, time, day) if time > 0 else None


def disagrees_with_dates(endpoint: Endpoint, time: float, enrolled_on: date, ended_on: date) -> bool:
    """By more than rounding to whole units, leaving out day 1, or a month of 30 days can explain."""
    allowed = 1 if endpoint.time_unit == "days" else 1 + 0.02 * time
    return abs(time - time_between(endpoint, enrolled_on, ended_on)) > allowed
