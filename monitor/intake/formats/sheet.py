"""What every reader yields."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

Cell = Any  # text, a number, a date, None, or an Unreadable
Row = tuple[int, Sequence[Cell]]


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds no value but must not pass for a blank."""

    description: str

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True)
class Sheet:
    """Rows, each with the number under which a user would find it."""

    rows: Iterable[Row]
    length: int | None = None
    name: str | None = None
    delimiter: str | None = None
    encoding_guessed: bool = False
    serial_origin: date | None = None
    value_labels: Mapping[str, Mapping[Cell, str]] = field(default_factory=dict)


class Percent(float):
    """A number as it is stored, 0.564, in a cell that shows it as a percentage, 56.4%."""


_NESTED = Unreadable("a list or object")


def plain_cells(values: Iterable[Any]) -> list[Cell]:
    """A row of JSON values."""
    return [_NESTED if isinstance(value, list | dict) else value for value in values]
