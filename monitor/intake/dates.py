"""Dates. The order of day and month is settled by the whole file, or not at all."""

import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from datetime import MAXYEAR, MINYEAR, UTC, date, datetime, time, timedelta, timezone
from functools import partial

from monitor.intake.cells import BadCell, MissingCodes, text_of
from monitor.intake.formats.sheet import Cell
from monitor.protocol.plan import Protocol

_MONTH_NAMES = "january february march april may june july august september october november december"
# "sep", "sept" and "september": no name is longer than nine letters.
_MONTHS = {name[:length]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
# A time of day after the date: " 14:30", "t14:30:05.2", ", 2:30 pm", or SAS's ":14:30:05".
_CLOCK = re.compile(r"(?:,? |t|:)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)? ?(?:am|pm)?$")
# A time of day and its zone: " 14:30 +01:00", "t14:30:05z", " 2:30 pm gmt-5" or " 14:30 cet".
_ZONED = re.compile(
    r"(?:,? |t|:)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,][0-9]+)?)? ?(?P<half>[ap]m)? ?"
    r"(?:(?:utc|gmt)?(?P<sign>[+-])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?|(?P<zone>z|(?![ap]m)[a-z]{3,4}))$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
# Three numbers with the same separator twice: 31/01/2026, 2026-1-31 or "31. 1. 26."
_NUMERIC = re.compile(r"([0-9]{1,4})([-/. ]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?")
# 20260131, perhaps written as a float or followed by a time.
_COMPACT = re.compile(r"((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])(?:[.,]0+|t[0-9]{4,6})?")
_DAY = r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH = r"(?P<m>[a-z]{3,9})"
_YEAR = r"(?P<y>[0-9]{4}|[0-9]{2})"
# 31jan2026, "january 31st, 2026" and 2026-jan-31.
_WORDED = [
    re.compile(rf"{_DAY}[-/. ]*{_MONTH}[-/., ]*{_YEAR}"),
    re.compile(rf"{_MONTH}[-/. ]*{_DAY}[-/., ]+{_YEAR}"),
    re.compile(rf"(?P<y>[0-9]{{4}})[-/. ]*{_MONTH}[-/. ]*{_DAY}"),
]
_YEAR_AT_EITHER_END = re.compile(rf"[0-9]{{2}}[-/. ]+{_MONTH}[-/. ]+[0-9]{{2}}")
# A count of days since an origin. Its fraction is the time of day.
_SERIAL = re.compile(r"([0-9]{1,5})(?:[.,][0-9]+)?")
_ORIGINS = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1)}
# No day count falls in these years from both origins, so the count itself tells which it is.
_SERIAL_YEARS = range(1990, 2050)
_YEARS = range(1971, 2069)  # which leaves out the usual stand-ins for no date: 1900, 1960, 1970, 2079 and 2099
_ORDERS = ("dmy", "mdy", "ymd")


def _date(year: str, month: int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    if len(year) == 4:
        century = 0
    elif int(year) < 69:  # The POSIX rule for years of two digits.
        century = 2000
    else:
        century = 1900
    with suppress(ValueError):
        return date(century + int(year), month, int(day))
    return None


def _by_order(text: str) -> dict[str, date]:
    """The date under each order of day, month and year that makes one."""
    found = _NUMERIC.fullmatch(text)
    if not found:
        return {}
    readings = {}
    for order in _ORDERS:
        parts = dict(zip(order, found.group(1, 3, 4), strict=True))
        if len(parts["m"]) <= 2 and (day := _date(parts["y"], int(parts["m"]), parts["d"])):
            readings[order] = day
    return readings


def _day_part(text: str) -> str:
    return _WEEKDAY.sub("", _CLOCK.sub("", _ZONED.sub("", text.casefold())))


def half_swapped(cells: Collection[Cell]) -> bool:
    """Whether Excel, expecting the other order of day and month, made dates of the text that it could.

    It leaves as text every date with a day above 12, and no other; so none of its own dates has such a day.
    """
    made = [cell for cell in cells if isinstance(cell, date)]
    if not any(day.day != day.month for day in made) or any(day.day > 12 for day in made):
        return False
    typed = (_NUMERIC.fullmatch(_day_part(text_of(cell))) for cell in cells if type(cell) is str)
    larger_parts = [max(int(found[1]), int(found[3])) for found in typed if found and len(found[1]) <= 2]
    return bool(larger_parts) and all(12 < part <= 31 for part in larger_parts)


class DateReader:
    """Reads every date column of one sheet, as ISO text. `serial_kinds` collects what day counts were taken to be."""

    def __init__(self, cells: Iterable[Cell], protocol: Protocol, missing: MissingCodes, serial_origin: date | None):
        self._missing = missing
        self._zone = protocol.zone
        self._declared = protocol.files.date_order
        self._origins = _ORIGINS | ({"excel": serial_origin} if serial_origin else {})
        self._declared_origin = protocol.files.date_origin
        self.serial_kinds: set[str] = set()
        self._orders = {self._declared} if self._declared else set(_ORDERS)
        if not self._declared:
            self._rule_out_orders(cells)

    def _rule_out_orders(self, cells: Iterable[Cell]) -> None:
        for text in {text_of(cell) for cell in cells if type(cell) is str}:
            # A date that starts with its full year says nothing about the order of the others.
            if text in self._missing or text[:4].isdigit():
                continue
            if readings := _by_order(_day_part(text)):
                self._orders &= set(readings)

    def of_column(self, cells: Collection[Cell], missing: MissingCodes) -> tuple[Callable[[Cell], str | None], bool]:
        """A reader for one column, and whether it takes midnight UTC for a plain date where that makes a difference."""
        moments = []
        for text in map(text_of, cells):
            with suppress(BadCell):
                if ":" in text and (moment := self._moment(text)) and moment.tzinfo:
                    moments.append(moment)
        # Many systems keep a date as a timestamp. West of Greenwich, converting it would give the day before.
        plain = all(moment.time() == time() and not moment.utcoffset() for moment in moments)
        differs = plain and any(moment.astimezone(self._zone).date() != moment.date() for moment in moments)
        return partial(self._read, missing=missing, convert=not plain), differs

    def _read(self, cell: Cell, missing: MissingCodes, convert: bool) -> str | None:
        text = text_of(cell)
        if text in missing:
            return None
        day: date | None
        if moment := self._moment(text):
            day = (moment.astimezone(self._zone) if convert and moment.tzinfo else moment).date()
        else:
            day = None if _ZONED.search(text.casefold()) else self._written(_day_part(text))
        if day is None:
            raise BadCell("Write a whole, real date such as 2026-01-31; or list it in files.missing if it is unknown.")
        if day.isoformat() in missing:
            return None
        if day.year not in _YEARS:
            raise BadCell("Its year is not plausible. If it stands for an unknown date, list it in files.missing.")
        return day.isoformat()

    def _moment(self, text: str) -> datetime | None:
        """Of an ISO date, or of any date with a time and a zone."""
        moment = None
        with suppress(ValueError):
            # Only YYYY-MM-DD: fromisoformat would also take week dates and bare digits.
            if text[4:5] == text[7:8] == "-" and text[10:11] in ("", "T", " "):
                moment = datetime.fromisoformat(text.replace(" UTC", "Z"))
        clock = None if moment else _ZONED.search(text.casefold())
        if clock and (day := self._written(_day_part(text))):
            with suppress(ValueError):
                moment = self._with_clock(day, clock)
        # At the calendar's very ends a change of zone would overflow, and such a date is only ever a stand-in.
        return moment.replace(tzinfo=None) if moment and moment.year in (MINYEAR, MAXYEAR) else moment

    def _with_clock(self, day: date, clock: re.Match[str]) -> datetime:
        hour = int(clock["hour"])
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
        local = datetime.combine(day, time(hour, int(clock["minute"]), int(clock["second"] or 0)), self._zone)
        if clock["sign"]:
            offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
            return local.replace(tzinfo=timezone(offset if clock["sign"] == "+" else -offset))
        if clock["zone"] in ("z", "utc", "gmt"):
            return local.replace(tzinfo=UTC)
        if clock["zone"] == str(local.tzname()).lower():
            return local
        # CST is in America, China and Cuba.
        raise BadCell("Its zone is not the trial's, and such names are ambiguous. Export an offset, or the date alone.")

    def _written(self, text: str) -> date | None:
        if found := _COMPACT.fullmatch(text):
            return _date(found[1], int(found[2]), found[3])
        if found := _SERIAL.fullmatch(text):
            return self._serial(int(found[1]))
        if self._declared == "ymd" and _YEAR_AT_EITHER_END.fullmatch(text):
            raise BadCell('With files.date_order = "ymd", either end may be its year. Write the year in full.')
        for pattern in _WORDED:
            if found := pattern.fullmatch(text):
                return _date(found["y"], _MONTHS.get(found["m"], 0), found["d"])
        readings = _by_order(text)
        if not readings or text[:4].isdigit():
            return readings.get("ymd")
        days = {day for order, day in readings.items() if order in self._orders}
        if len(days) == 1:
            return days.pop()
        if self._declared:
            raise BadCell(f'It is no date in the order "{self._declared}". Correct it, or files.date_order.')
        why = "Nothing in the file settles" if days else "The file's dates contradict each other about"
        raise BadCell(f'{why} the order of day and month. Set files.date_order to "dmy", "mdy" or "ymd".')

    def _serial(self, days: int) -> date | None:
        for kind, origin in self._origins.items():
            day = origin + timedelta(days)
            if kind == self._declared_origin and day.year >= 1970:
                return day
            if not self._declared_origin and day.year in _SERIAL_YEARS:
                self.serial_kinds.add(kind)
                return day
        return None
