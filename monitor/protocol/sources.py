"""The tables of a protocol that say where its data come from, and how they are to be read."""

import ipaddress
import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from monitor.protocol import values as v
from monitor.protocol.section import Section


class Window(Section):
    """The visits that may give a value: those whose day, in `column`, is from `first` to `last`."""

    model_config = ConfigDict(serialize_by_alias=True)

    column: v.Label
    first: v.Number = Field(alias="from")
    last: v.Number = Field(alias="to")
    target: v.Number

    def holds(self, day: float) -> bool:
        return self.first <= day <= self.last


class Column(Section):
    """Where a field comes from: a column, or else the name of the sheet, or a constant."""

    column: v.Labels = ()
    where: v.Where = Field(default_factory=v.FrozenDict)
    missing: v.Cells = ()
    window: Window | None = None
    sheet_name: v.Switch = False
    constant: v.Label | None = None

    @property
    def name(self) -> str:
        """Of its first column. A field that has none gets a name that no header could have."""
        if self.column:
            return self.column[0]
        return "(the sheet's name)" if self.sheet_name else f"(the constant {self.constant})"

    @property
    def columns_read(self) -> tuple[str, ...]:
        """Every column that a file needs in order to supply the field."""
        return (*self.column, *self.where, *([self.window.column] if self.window else []))


def _column_table(value: object) -> object:
    return value if isinstance(value, dict | Column) else {"column": value}


Mapped = Annotated[Column, BeforeValidator(_column_table)]


class Files(Section):
    missing: v.Cells = ()
    encoding: v.Encoding | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], BeforeValidator(lambda x: str(x).lower())] | None = None
    date_origin: Literal["excel", "sas"] | None = None
    sheet: v.Labels = ()
    not_missing: v.Labels = ()
    percent: Literal["points", "fraction"] | None = None
    header_rows: Annotated[v.Count, Field(le=10)] = 1
    where: v.Where = Field(default_factory=v.FrozenDict)
    corrections: Literal["refuse", "accept"] = "refuse"


class Redcap(Section):
    """`elsewhere` names what comes by file, and is never asked of REDCap."""

    url: v.Label
    project_id: v.Count
    every: v.Interval | None = None
    elsewhere: v.Labels = ()

    @property
    def name(self) -> str:
        """How the trail and messages know the project."""
        return f"REDCap project {self.project_id}"

    @property
    def on_loopback(self) -> bool:
        return is_loopback(urlsplit(self.url).hostname or "")

    @field_validator("url")
    @classmethod
    def _safe_for_a_token(cls, url: str) -> str:
        if re.search(r"[@?#]|[0-9A-Fa-f]{32}", url):
            # A plain ValueError would have the address quoted, secret and all.
            advice = ValueError("give the address alone, with no login, query or token")
            raise ValidationError.from_exception_data(
                cls.__name__, [{"type": "value_error", "input": "(not shown)", "ctx": {"error": advice}}]
            )
        try:
            parts = urlsplit(url)
            well_formed = parts.hostname and parts.port != 0 and not re.search(r"[\s\\]", url)
        except ValueError:
            well_formed = False
        if not well_formed:
            raise ValueError('write an address such as "https://redcap.example.org/api/"')
        if parts.scheme != "https" and not (parts.scheme == "http" and is_loopback(parts.hostname or "")):
            raise ValueError("use https, since the token and patients' data travel over it")
        return url

    @field_validator("every")
    @classmethod
    def _not_too_often(cls, every: str | None) -> str | None:
        if every is not None:
            count, unit = v.interval_parts(every)
            if unit == "minutes" and count < 15:
                raise ValueError('give "15 minutes" or more, since each pull exports every record')
        return every


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
