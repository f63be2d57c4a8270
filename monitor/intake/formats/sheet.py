"""What every reader yields."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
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


NO_VALUE = Unreadable("a formula with no saved value (open the workbook and save it again)")


@dataclass(frozen=True)
class Merge:
    """A cell that is shown across several columns, which count from 0."""

    row: int
    columns: range


@dataclass(frozen=True)
class Sheet:
    """Rows, each with the number under which a user would find it.

    `hidden_rows` and `unsure_columns` are complete only once the rows have been read.
    """

    rows: Iterable[Row]
    length: int | None = None
    name: str | None = None
    delimiter: str | None = None
    encoding_guessed: bool = False
    serial_origin: date | None = None
    value_labels: Mapping[str, Mapping[Cell, str]] = field(default_factory=dict)
    member: str | None = None  # its file within an archive
    is_grid: bool = True  # False where the format itself says what is a column's name and what is data
    hidden_rows: Collection[int] = ()
    unsure_columns: Collection[int] = ()  # with a formula's 0 that may never have been calculated
    merges: Callable[[], list[Merge]] = list  # asked for only when needed, since it may take a pass over the sheet


class Percent(float):
    """A number as it is stored, 0.564, in a cell that shows it as a percentage, 56.4%."""


_NESTED = Unreadable("a list or object")


def plain_cells(values: Iterable[Any]) -> list[Cell]:
    """A row of JSON values."""
    return [_NESTED if isinstance(value, list | dict) else value for value in values]
