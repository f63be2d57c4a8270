"""The moments at which a calendar look falls due."""

from bisect import bisect_right
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta

from monitor.protocol.plan import PlannedLook
from monitor.protocol.values import interval_parts

_CALENDAR_UNITS = {
    "days": relativedelta(days=1),
    "weeks": relativedelta(weeks=1),
    "months": relativedelta(months=1),
    "years": relativedelta(years=1),
}
_NEVER = datetime(9000, 1, 1, tzinfo=UTC)


def in_utc(on: date, zone: ZoneInfo) -> datetime:
    """A date is the start of that local day. A repeated clock time is its first pass; a skipped one moves forward."""
    moment = on if isinstance(on, datetime) else datetime.combine(on, time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)


def due_at(look: PlannedLook, repeat: int, zone: ZoneInfo) -> datetime | None:
    """When a look's date (repeat 0) or a later repeat falls, in UTC; None where the look has no such date."""
    if look.on is None or (repeat and not look.every):
        return None
    if not (repeat and look.every):
        return in_utc(look.on, zone)
    count, unit = interval_parts(look.every)
    first = look.on.astimezone(zone) if isinstance(look.on, datetime) and look.on.tzinfo else look.on
    try:
        if unit not in _CALENDAR_UNITS:
            return in_utc(first, zone) + timedelta(**{unit: count * repeat})
        # Counted from the first date on the local clock, so the 31st returns after a short month.
        return in_utc(first + _CALENDAR_UNITS[unit] * (count * repeat), zone)
    except (OverflowError, ValueError):
        return None


def dates_passed(look: PlannedLook, now: datetime, zone: ZoneInfo) -> int:
    """How many of a look's dates have come by `now`."""

    def moment(repeat: int) -> datetime:
        return due_at(look, repeat, zone) or _NEVER

    beyond = 1
    while moment(beyond) <= now:
        beyond *= 2
    return bisect_right(range(beyond), now, key=moment)
