"""Rows of delimited text whose cells may stand under the wrong names."""

import re
from collections.abc import Sequence
from itertools import pairwise

from monitor.common.errors import Problem
from monitor.common.labels import counted, label_key
from monitor.intake.cells import text_of
from monitor.intake.closed import ClosedProblem, closed_codes, closed_field, who_may_see
from monitor.intake.formats.sheet import Cell
from monitor.intake.header import Header
from monitor.protocol.plan import Protocol
from monitor.protocol.views import every_endpoint, stored_as

# Two whole numbers in neighbouring cells, which may be one number cut at its decimal comma.
_SPLIT_NUMBER = re.compile(r"(?:^|,)[+-]?[0-9]+,[0-9]+(?:,|$)")
_POINTED = re.compile(r"[+-]?[0-9]*\.[0-9]+")


class TrailingSeparators:
    """Rows with blank cells past the header. Some programs end every row so, but a shifted row can look the same."""

    def __init__(self, header: Header, protocol: Protocol) -> None:
        self.widths: list[int] = []
        self.indexes: list[int] = []  # among the rows kept
        self._width = len(header.names)
        coded = ["patient", "subtrial", "arm"]
        coded += (stored_as(one, "outcome") for one in every_endpoint(protocol) if (one or protocol.endpoint).event)
        codes = {label_key(name) for field in coded for name in protocol.column_of(field).column}
        self._may_be_decimal = [label_key(name) not in codes for name in header.names]
        self._may_all_be_split = header.sheet.delimiter == ","

    def take(self, index: int, cells: Sequence[str], named_width: int) -> bool:
        if len(cells) <= self._width or any(map(str.strip, cells[named_width:])):
            return False
        self.indexes.append(index)
        self.widths.append(len(cells))
        if self._may_all_be_split:
            self._may_all_be_split = self._may_be_split(cells)
        return True

    def are_the_files_habit(self, rows: int) -> bool:
        """Every row ends alike, and not because each has a decimal comma and a blank last column."""
        return len(self.widths) == rows > 1 and len(set(self.widths)) == 1 and not self._may_all_be_split

    def _may_be_split(self, cells: Sequence[str]) -> bool:
        if any(map(_POINTED.fullmatch, cells)):
            return False
        pairs = zip(self._may_be_decimal, pairwise(cells), strict=False)
        return any(decimal and left.lstrip("+-").isdigit() and right.isdigit() for decimal, (left, right) in pairs)


def closed_if_unblinding(
    problems: list[Problem], codes: set[Cell], header: Header, protocol: Protocol
) -> list[Problem]:
    """Left unquoted, a code such as "Drug, 10 mg" shifts the rows of its own arm and no others. So with outcomes."""
    delimiter = header.sheet.delimiter
    all_of_one_code = len(problems) > 1 and len(codes) == 1
    code_has_delimiter = delimiter and any(delimiter in code for code in closed_codes(protocol))
    if not (all_of_one_code or code_has_delimiter):
        return problems
    advice = f"Look for an unquoted separator, as in an {closed_field(protocol)}'s code."
    stand_in = Problem(header.source, f"has rows whose cells do not fit the header. {advice} {who_may_see()}")
    return [ClosedProblem(problem.where, problem.message, stand_in) for problem in problems]


def shifted(header: Header, cells: Sequence[str], named_width: int) -> bool:
    """Whether a row of text may have its cells under the wrong names. Even a blank extra one can be a shifted blank."""
    if not named_width <= len(cells) <= len(header.names):
        return True
    if not any(map(text_of, cells[named_width:])):
        return False
    # Under unnamed columns at the right, a note is told from a shifted cell by the row's width and its numbers.
    split = header.sheet.delimiter == "," and _SPLIT_NUMBER.search(",".join(cell.replace(",", ".") for cell in cells))
    return len(cells) < len(header.names) or bool(split)


def misaligned(header: Header, number: int, cells: int) -> Problem:
    width = len(header.names)
    found = (
        "a value in a column with no name"
        if cells == width
        else f"{counted(cells, 'cell')} where the header has {width}"
    )
    return Problem(
        f"{header.source}, row {number}",
        f"has {found}, so it cannot be read. Look for an unquoted separator or decimal comma, a column that the header "
        "lacks, a note, or a file that was cut off.",
    )
