"""Cells that show 56.4% and hold 0.564."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from statistics import stdev

from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.formats.sheet import Cell, Percent

ADVICE = 'Set files.percent to "points" to read 56.4% as 56.4, or to "fraction" to read it as 0.564.'
_FEWEST_VALUES = 5  # to judge a spread by
_FAR = 10  # halfway, as a ratio, between fractions and points


def in_units(cells: Sequence[Cell], unit: str | None, missing: MissingCodes) -> list[Cell]:
    """The cells, with each percentage as a plain number; or blank, if it shows or holds a code for a missing value."""

    def plain(cell: Percent) -> float | None:
        points = _shifted(cell, 2)
        if points in missing.numbers or cell in missing.numbers:
            return None
        return points if unit == "points" else float(cell)

    return [plain(cell) if type(cell) is Percent else cell for cell in cells]


def with_written_percentages(number: Callable[[Cell], float | None], unit: str) -> Callable[[Cell], float | None]:
    """Also read the text "56.4%", as a workbook saved as CSV has it."""

    def read(cell: Cell) -> float | None:
        if not (type(cell) is str and text_of(cell).endswith("%") and len(text_of(cell)) > 1):
            return number(cell)
        points = number(text_of(cell)[:-1].strip())
        return points if points is None or unit == "points" else _shifted(points, -2)

    return read


def _shifted(number: float, places: int) -> float:
    """In decimals, since 0.564 * 100 is not quite 56.4."""
    return float(Decimal(f"{number:.15g}").scaleb(places))


def mixes_formats(cells: Sequence[Cell], unit: str | None, missing: MissingCodes) -> bool:
    """Whether plain numbers stand among percentages, and may be on the other scale."""
    plain = [abs(cell) for cell in cells if type(cell) in (int, float) and cell and cell not in missing.numbers]
    if unit is None:
        return bool(plain)
    return any((number <= 1) == (unit == "points") for number in plain)


def far_from_the_plan(cells: Sequence[Cell], planning_sd: float) -> bool:
    """Whether the protocol's SD is evidently in points."""
    fractions = [float(cell) for cell in cells if type(cell) is Percent]
    if len(fractions) >= _FEWEST_VALUES and len(set(fractions)) > 1:
        return planning_sd > _FAR * stdev(fractions)
    return planning_sd > max(0.5, *map(abs, fractions))  # Fractions from 0 to 1 cannot have a larger SD than 0.5.
