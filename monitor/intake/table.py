"""Finding the header in a sheet, and keeping only the mapped columns below it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

from monitor.common import limits
from monitor.common.errors import Problem, refusal
from monitor.common.labels import counted, label_key, quoted, suggestion, tidy
from monitor.common.progress import Progress
from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.checkboxes import form_status_positions
from monitor.intake.closed import ClosedProblem, closed_codes, closed_field, who_may_see
from monitor.intake.doubts import Doubt
from monitor.intake.formats.sheet import Cell, Row, Sheet
from monitor.intake.mapping import HEADER_SEARCH_ROWS, adverse_event_columns, patient_columns, wanted_columns
from monitor.protocol.plan import Protocol

_PROGRESS_ROWS = 10_000
# Two whole numbers in neighbouring cells, which may be one number cut at its decimal comma.
_SPLIT_NUMBER = re.compile(r"(?:^|,)[+-]?[0-9]+,[0-9]+(?:,|$)")


@dataclass(frozen=True)
class Header:
    """A sheet's header row, with the rows that are still to be read below it."""

    sheet: Sheet
    source: str
    number: int
    names: list[str]
    rows_above: int
    below: Iterator[Row]


@dataclass(frozen=True)
class Table:
    """The mapped columns that a sheet has, under the protocol's spelling of their names."""

    header: Header
    numbers: list[int]
    columns: dict[str, Sequence[Cell]]
    titles: dict[str, str]
    ignored: Counter[str]
    problems: list[Problem]
    notices: list[str]
    doubts: list[Doubt] = field(default_factory=list)

    def place(self, index: int, *columns: str) -> str:
        titles = " + ".join(self.titles[column] for column in columns)
        return f"{self.header.source}, row {self.numbers[index]}, column {titles}"


def choose_headers(sheets: list[Sheet], source: str, protocol: Protocol) -> tuple[list[Header], list[str]]:
    """The sheets to read: the only one that fits the protocol, or those of `files.sheet`. And notices of the rest."""
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    named = set(map(label_key, protocol.files.sheet)) if len(names) > 1 else set()
    if named:
        sheets = [sheet for sheet in sheets if label_key(str(sheet.name)) in named]
        if not sheets:
            raise refusal(source, f"has no sheet named in files.sheet. {suggestion(protocol.files.sheet[0], names)}")
    searched = [_find_header(sheet, source, protocol) for sheet in sheets]
    headers = [header for header in searched if isinstance(header, Header)]
    if not headers or (named and len(headers) < len(searched)):
        problem = next((found for found in searched if isinstance(found, Problem)), Problem(source, "has no sheets."))
        raise refusal(problem.where, problem.message)
    if len(headers) > 1 and not named:
        fitting = " and ".join(quoted(header.sheet.name) for header in headers)
        raise refusal(source, f"the sheets {fitting} each fit the protocol. Name what to read in files.sheet.")
    unread = [quoted(name) for name in names if all(name != header.sheet.name for header in headers)]
    why = "not being in files.sheet" if named else "having no header with the id and a mapped column"
    return headers, [f"{source}: sheets not read, {why}: {', '.join(unread)}."] if unread else []


def _find_header(sheet: Sheet, source: str, protocol: Protocol) -> Header | Problem:
    source = source if sheet.name is None else f"{source}, sheet {sheet.name}"
    wanted = set(map(label_key, wanted_columns(protocol)))
    ids = [
        columns["patient"].column for columns in (patient_columns(protocol), adverse_event_columns(protocol)) if columns
    ]
    rows = iter(sheet.rows)
    nearest = list[str]()
    most = 0
    for above, (number, cells) in enumerate(islice(rows, HEADER_SEARCH_ROWS)):
        if len(cells) > limits.COLUMNS and any(cells[limits.COLUMNS :]):
            raise refusal(source, f"has more than the limit of {limits.COLUMNS:,} columns. Export fewer.")
        names = [text_of(cell) for cell in cells]
        found = wanted.intersection(map(label_key, names))
        # A header has every column of the id, and at least one more that is mapped.
        if any(found > set(map(label_key, columns)) for columns in ids):
            return Header(sheet, source, number, names, above, rows)
        if len(found) > most:
            nearest = [name for name in names if name]
            most = len(found)
    absent = [name for name in ids[0] if label_key(name) not in map(label_key, nearest)]
    if not absent:
        others = ", ".join(wanted_columns(protocol)[len(ids[0]) :])
        return Problem(source, f"has patient ids but none of the other columns ({others}). Map them under [columns].")
    # Only a row that is plainly the header is quoted: any other would be a patient's data.
    hint = suggestion(absent[0], nearest) if most > 1 else "Check that the file has a header row."
    return Problem(source, f"has no column {quoted(absent[0])} for the patient id (columns.patient). {hint}")


def read_table(header: Header, protocol: Protocol, progress: Progress) -> Table:
    positions = {name: at for name in wanted_columns(protocol) if (at := _position(header, name)) is not None}
    positions |= form_status_positions(header.names, positions)
    pick = itemgetter(*positions.values())
    width = len(header.names)
    named_width = max(index for index, name in enumerate(header.names) if name) + 1
    numbers = []
    picked = []
    problems = []
    closed_at = positions.get(protocol.column_of(closed_field(protocol)).name)
    codes_of_shifted_rows = set[Cell]()
    unread_arm_at = _unread_arm_position(header, protocol)
    unread_arms = set[Cell]()
    ignored = Counter({"above the header": header.rows_above})
    delimited = header.sheet.delimiter
    for count, (number, cells) in enumerate(header.below, 1):
        if count % _PROGRESS_ROWS == 0:
            progress(f"Reading {header.source}", count, header.sheet.length)
        if count > limits.ROWS:
            raise refusal(header.source, f"has more than the limit of {limits.ROWS:,} rows. Split it.")
        plainly_filled = delimited and cells and cells[0].isalnum()  # Nearly all are, and this test is quick.
        if not (plainly_filled or any(map(text_of, cells))):
            ignored["empty"] += 1
            continue
        if delimited and (len(cells) != width or named_width < width) and _shifted(header, cells, named_width):
            problems.append(_misaligned(header, number, len(cells)))
            if closed_at is not None and closed_at < len(cells):
                codes_of_shifted_rows.add(cells[closed_at])
            continue
        numbers.append(number)
        if len(cells) < named_width:  # A workbook leaves out the blanks at the end of a row.
            cells = [*cells, *[None] * named_width]
        picked.append(pick(cells))
        if unread_arm_at is not None:
            unread_arms.add(cells[unread_arm_at])
    columns = {name: list(map(itemgetter(index), picked)) for index, name in enumerate(positions)}
    titles = {name: header.names[position] for name, position in positions.items()}
    problems = _closed_if_unblinding(problems, codes_of_shifted_rows, header, protocol)
    ignored = +ignored  # A Counter's plus drops the counts of zero.
    return Table(header, numbers, dict(columns), titles, ignored, problems, _pooled(header, unread_arms, protocol))


def _unread_arm_position(header: Header, protocol: Protocol) -> int | None:
    """Where a single-arm trial's file has a column named arm, which the protocol puts to no other use."""
    titles = list(map(label_key, header.names))
    if protocol.randomised or "arm" not in titles or "arm" in map(label_key, wanted_columns(protocol)):
        return None
    return titles.index("arm")


def _pooled(header: Header, unread_arms: set[Cell], protocol: Protocol) -> list[str]:
    missing = MissingCodes(protocol.files.missing)
    arms = {label_key(text) for text in map(text_of, unread_arms) if text not in missing}
    if len(arms) < 2:
        return []
    return [
        f"{header.source}: the column arm holds more than one value, but is not read: in a single-arm trial every "
        "patient counts as treated. If some are controls, leave them out of the file, or check trial.design."
    ]


def _closed_if_unblinding(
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


def _position(header: Header, name: str) -> int | None:
    matches = [index for index, title in enumerate(header.names) if label_key(title) == label_key(name)]
    exact = [index for index in matches if header.names[index] == tidy(name)]
    if len(exact or matches) > 1:
        message = f"has {len(matches)} columns named {quoted(name)}. Remove or rename all but one."
        raise refusal(f"{header.source}, row {header.number}", message)
    return next(iter(exact or matches), None)


def _shifted(header: Header, cells: Sequence[str], named_width: int) -> bool:
    """Whether a row of text may have its cells under the wrong names. Even a blank extra one can be a shifted blank."""
    if not named_width <= len(cells) <= len(header.names):
        return True
    if not any(map(text_of, cells[named_width:])):
        return False
    # Under unnamed columns at the right, a note is told from a shifted cell by the row's width and its numbers.
    split = header.sheet.delimiter == "," and _SPLIT_NUMBER.search(",".join(cell.replace(",", ".") for cell in cells))
    return len(cells) < len(header.names) or bool(split)


def _misaligned(header: Header, number: int, cells: int) -> Problem:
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
