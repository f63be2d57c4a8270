"""The kinds of value that a protocol key may hold."""

import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Any, NoReturn, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, WrapValidator

from monitor.common import limits
from monitor.common.labels import printable, tidy

_K = TypeVar("_K")
_V = TypeVar("_V")
_INTERVAL = re.compile(r"([1-9][0-9]{0,3})? ?(minute|hour|day|week|month|year)s?")


class FrozenDict(dict[_K, _V]):
    """A table of a protocol. Unlike a mapping proxy it can be sent to worker processes."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a protocol cannot be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def interval_parts(text: str) -> tuple[int, str]:
    found = _INTERVAL.fullmatch(tidy(text).lower())
    if not found:
        raise ValueError('write a count and a unit, such as "3 months", "2 weeks" or "30 days"')
    return int(found[1] or 1), found[2] + "s"


def _interval(text: str) -> str:
    return "{} {}".format(*interval_parts(text))


def plural(unit: object) -> object:
    return unit.strip().lower().removesuffix("s") + "s" if isinstance(unit, str) else unit


def _code_as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _legible(text: str) -> str:
    if not tidy(text):
        raise ValueError("it must not be blank")
    if printable(text) != text:
        raise ValueError("remove the control character in it")
    return text.strip()


def _day(value: object) -> object:
    if isinstance(value, str):
        try:
            value = (date if len(value) <= 10 else datetime).fromisoformat(value)
        except ValueError:
            value = None
    if not isinstance(value, date) or not 1900 <= value.year <= 2200:
        raise ValueError("write a date such as 2027-03-01")
    return value


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('name a time zone such as "Europe/London" or "UTC"') from None
    return name


def _encoding(name: str) -> str:
    try:
        b"test".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError('name a text encoding such as "utf-8" or "cp1252"') from None
    return name


def either(advice: str) -> WrapValidator:
    """For a key with two forms: one message, where pydantic would give one for each."""

    def validate(value: object, as_either_form: Callable[[object], object]) -> object:
        try:
            return as_either_form(value)
        except ValidationError:
            raise ValueError(advice) from None

    return WrapValidator(validate)


def _address(text: str) -> str:
    if not re.fullmatch(r"[\w.+'%=-]+@[\w.-]+", text, re.ASCII):
        raise ValueError("write a plain email address")
    return text


Cell = Annotated[str, BeforeValidator(_code_as_text), Field(max_length=limits.LABEL_CHARACTERS)]
Label = Annotated[Cell, AfterValidator(_legible)]
Cells = Annotated[tuple[Cell, ...], BeforeValidator(_as_list)]
Labels = Annotated[tuple[Label, ...], BeforeValidator(_as_list)]
SomeLabels = Annotated[Labels, Field(min_length=1)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=limits.MAGNITUDE)]
PriorConstant = Annotated[float, Field(strict=True, ge=1e-6, le=1e6)]
Probability = Annotated[float, Field(strict=True, gt=0, lt=1)]
Rate = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, gt=0)]
Counts = Annotated[dict[Label, Count], Field(min_length=1), AfterValidator(FrozenDict)]
CountOrCounts = Annotated[
    Count | Counts, either("write a whole number above 0, or one for each subtrial, as { lung = 10, skin = 7 }")
]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Switch = Annotated[bool, Field(strict=True)]
Day = Annotated[date, BeforeValidator(_day)]
Moment = Annotated[Annotated[datetime, Field(strict=True)] | date, BeforeValidator(_day)]
Interval = Annotated[str, AfterValidator(_interval)]
Zone = Annotated[str, AfterValidator(_zone)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Address = Annotated[str, AfterValidator(_address)]
Addresses = Annotated[tuple[Address, ...], BeforeValidator(_as_list), Field(min_length=1)]
Where = Annotated[dict[Label, Annotated[Cells, Field(min_length=1)]], AfterValidator(FrozenDict)]
