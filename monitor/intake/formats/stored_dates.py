"""Dates in SAS, Stata and SPSS files: plain counts, which only a column's format marks as dates."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from monitor.intake.formats.sheet import Cell, Unreadable

_DAY = 86_400
_1960 = datetime.fromisoformat("1960-01-01")
_1582 = datetime.fromisoformat("1582-10-14")
_OUT_OF_RANGE = Unreadable("a date outside the calendar")


@dataclass(frozen=True)
class _Count:
    origin: datetime
    seconds_each: float
    gives: Literal["date", "datetime", "time"]


# A SAS format that shows only the day of a timestamp, such as DTDATE, still counts seconds.
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|([BE]|IS|ND)8601(D[NTXZ]|LX)|NLDATM[A-Z]*"
    r"|[A-Z]{3}DFDT|JDATE?TM[A-Z]*": _Count(_1960, 1, "datetime"),
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|([BE]|IS|ND)8601DA|NLDATE[A-Z]*|DOWNAME|JULDAY|JULIAN"
    r"|MONNAME|MONTH|MONYY|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|YYQZ|PDJUL[GI]"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|HDATE|HEBDATE|JDATE[A-Z]+|JNENGOW?": _Count(
        _1960, _DAY, "date"
    ),
    r"TIME|TIMEAMPM|HHMM|TOD|([BE]|IS|ND)8601(T[MXZ]|LZ)|NLTIM(E|AP)": _Count(_1960, 1, "time"),
}
_STATA = {
    r"%-?tc(HH:MM|HH:MM:SS)": _Count(_1960, 0.001, "time"),
    r"%-?t[cC].*": _Count(_1960, 0.001, "datetime"),
    r"%-?t?d.*": _Count(_1960, _DAY, "date"),
}
_SPSS = {
    r"DATETIME|YMDHMS": _Count(_1582, 1, "datetime"),
    r"[AEJS]?DATE": _Count(_1582, 1, "date"),
    r"D?TIME": _Count(_1582, 1, "time"),
}
_FORMATS = {"xport": _SAS, "sas7bdat": _SAS, "dta": _STATA, "sav": _SPSS}


def with_dates(values: list[Cell], kind: str, column_format: str | None) -> Iterable[Cell]:
    """Cell by cell, so that an impossible date matters only where its column is mapped."""
    name = column_format or ""
    if kind != "dta":
        name = name.upper().rstrip("0123456789. ")  # the width and decimals
    for pattern, count in _FORMATS[kind].items():
        if re.fullmatch(pattern, name):
            return (_moment(value, count) for value in values)
    return values


def _moment(value: Cell, count: _Count) -> Cell:
    if type(value) not in (int, float) or value != value:
        return value
    try:
        moment = count.origin + timedelta(seconds=value * count.seconds_each)
    except OverflowError:
        return _OUT_OF_RANGE
    if count.gives == "datetime":
        return moment
    return moment.date() if count.gives == "date" else moment.time()
