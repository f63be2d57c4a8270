"""Keeping only the mapped columns below a header."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from operator import itemgetter

from monitor.common import limits
from monitor.common.errors import Problem, refusal
from monitor.common.labels import counted, label_key, quoted, tidy
from monitor.common.progress import Progress
from monitor.intake.alignment import TrailingSeparators, closed_if_unblinding, misaligned, shifted
from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.checkboxes import form_status_positions, is_checkbox
from monitor.intake.closed import closed_field
from monitor.intake.doubts import Doubt
from monitor.intake.formats.sheet import Cell, Row
from monitor.intake.header import Header, choose_headers
from monitor.intake.label_row import RowUnderHeader
from monitor.intake.mapping import wanted_columns
from monitor.intake.redcap.layout import layout_positions
from monitor.protocol.plan import Protocol

__all__ = ["Header", "Table", "choose_headers", "read_table"]

_CHUNK_ROWS = 10_000
_MOST_SHARED_TEXTS = 50_000
# Sharing equal texts takes time, which a smaller table does not repay in memory.
_SHARED_FROM_CELLS = 2_000_000


@dataclass(frozen=True)
class Table:
    """The mapped columns that a sheet has, under the protocol's spelling of their names."""

    header: Header
    numbers: Sequence[int]
    columns: dict[str, Sequence[Cell]]
    titles: dict[str, str]
    ignored: Counter[str]
    problems: list[Problem]
    notices: list[str]
    doubts: list[Doubt] = field(default_factory=list)
    name_row: Callable[[int], str] = "row {}".format

    def row(self, index: int) -> str:
        return f"{self.header.source}, {self.name_row(self.numbers[index])}"

    def place(self, index: int, *columns: str) -> str:
        titles = " + ".join(self.titles[column] for column in columns)
        return f"{self.row(index)}, column {titles}"


class _Columns:
    """Rows turned into columns a chunk at a time, so that a large file is never held both ways."""

    def __init__(self, count: int, shares_texts: bool) -> None:
        self.cells: list[list[Cell]] = [[] for _ in range(count)]
        self._texts: list[dict[str, str]] = [{} for _ in range(count)]
        self._shares_texts = shares_texts

    def take(self, rows: list[tuple[Cell, ...]]) -> None:
        for index, (column, texts) in enumerate(zip(self.cells, self._texts, strict=True)):
            chunk = list(map(itemgetter(index), rows))
            if len(texts) > _MOST_SHARED_TEXTS:  # Where few repeat, remembering them costs more than it saves.
                texts.clear()
            column.extend(map(texts.setdefault, chunk, chunk) if self._shares_texts else chunk)
        rows.clear()


def read_table(header: Header, protocol: Protocol, progress: Progress) -> Table:
    positions = {name: at for name in wanted_columns(protocol) if (at := _position(header, name)) is not None}
    positions |= _redcap_positions(header, positions, protocol)
    pick = itemgetter(*positions.values())
    width = len(header.names)
    named_width = max(index for index, name in enumerate(header.names) if name) + 1
    delimited = header.sheet.delimiter
    numbers = array("I")
    picked: list[tuple[Cell, ...]] = []
    # Only text is shared: 1, 1.0, True and 100% are equal, but do not mean the same.
    is_large = (header.sheet.length or limits.ROWS) * len(positions) > _SHARED_FROM_CELLS
    kept = _Columns(len(positions), shares_texts=bool(delimited) and is_large)
    trailing = TrailingSeparators(header, protocol)
    misfit_widths = []
    closed_at = positions.get(protocol.column_of(closed_field(protocol)).name)
    codes_of_shifted_rows = set[Cell]()
    unread_arm_at = _unread_arm_position(header, protocol)
    unread_arms = set[Cell]()
    ignored = Counter({"above the header": header.rows_above})
    rows, label_problems, doubts = _past_labels(header, protocol, ignored)
    for count, (number, cells) in enumerate(rows, 1):
        if count % _CHUNK_ROWS == 0:
            kept.take(picked)
            progress(f"Reading {header.source}", count, header.sheet.length)
        if count > limits.ROWS:
            raise refusal(header.source, f"has more than the limit of {limits.ROWS:,} rows. Split it.")
        plainly_filled = delimited and cells and cells[0].isalnum()  # Nearly all are, and this test is quick.
        if not (plainly_filled or any(map(text_of, cells))):
            ignored["empty"] += 1
            continue
        irregular = delimited and (len(cells) != width or named_width < width)
        if irregular and shifted(header, cells, named_width) and not trailing.take(len(numbers), cells, named_width):
            misfit_widths.append((number, len(cells)))
            if closed_at is not None and closed_at < len(cells):
                codes_of_shifted_rows.add(cells[closed_at])
            continue
        numbers.append(number)
        if len(cells) < named_width:  # A workbook leaves out the blanks at the end of a row.
            cells = [*cells, *[None] * named_width]
        picked.append(pick(cells))
        if unread_arm_at is not None:
            unread_arms.add(cells[unread_arm_at])
    kept.take(picked)
    columns: dict[str, Sequence[Cell]] = dict(zip(positions, kept.cells, strict=True))
    if trailing.indexes and not trailing.are_the_files_habit(len(numbers)):
        misfit_widths += zip(map(numbers.__getitem__, trailing.indexes), trailing.widths, strict=True)
        if closed := columns.get(protocol.column_of(closed_field(protocol)).name):
            codes_of_shifted_rows.update(map(closed.__getitem__, trailing.indexes))
        numbers, columns = _without(set(trailing.indexes), numbers, columns)
    titles = {name: header.names[position] for name, position in positions.items()}
    misfits = [misaligned(header, number, cells) for number, cells in sorted(misfit_widths)]
    misfits = closed_if_unblinding(misfits, codes_of_shifted_rows, header, protocol)
    ignored = +ignored  # A Counter's plus drops the counts of zero.
    doubts += _hidden(header, numbers) + _unsure_zeros(header, positions.values())
    notices = _pooled(header, unread_arms, protocol)
    return Table(header, numbers, columns, titles, ignored, label_problems + misfits, notices, doubts)


def _redcap_positions(header: Header, positions: dict[str, int], protocol: Protocol) -> dict[str, int]:
    """The unmapped columns that say what a checkbox's 0, or a blank in a column of `files.where`, means."""
    checkboxes = {name: at for name, at in positions.items() if is_checkbox(name)}
    filters = {name: at for name, at in positions.items() if name in protocol.files.where}
    layout = layout_positions(header.names) if filters else {}
    return {**layout, **form_status_positions(header.names, checkboxes | filters if layout else checkboxes)}


def _without(
    indexes: set[int], numbers: Sequence[int], columns: dict[str, Sequence[Cell]]
) -> tuple["array[int]", dict[str, Sequence[Cell]]]:
    stays = [index not in indexes for index in range(len(numbers))]
    return array("I", compress(numbers, stays)), {name: list(compress(cells, stays)) for name, cells in columns.items()}


def _past_labels(
    header: Header, protocol: Protocol, ignored: Counter[str]
) -> tuple[Iterator[Row], list[Problem], list[Doubt]]:
    """The rows below the header, less a first one that is plainly labels. A doubtful one is kept, and refused."""
    first = next(header.below, None) if header.sheet.is_grid else None
    if first is None:
        return header.below, [], []
    number, cells = first
    row = RowUnderHeader(header.names, cells, protocol)
    setting = f"files.header_rows = {protocol.files.header_rows + 1}"
    if row.is_plainly_labels():
        ignored["labels under the header"] += 1
        message = f"Row {number} holds labels, not a patient, and was skipped. If that is right, set {setting}."
        return header.below, [], [Doubt("label row", message)]
    problems = []
    if row.may_be_labels():
        message = f"has words where values belong, so it may be a second header row. If it is, set {setting}."
        problems.append(Problem(f"{header.source}, row {number}", message))
    return chain([first], header.below), problems, []


def _hidden(header: Header, numbers: Sequence[int]) -> list[Doubt]:
    if not header.sheet.hidden_rows:
        return []
    count = sum(number in header.sheet.hidden_rows for number in numbers)
    # Which rows is left unsaid: a filter on the arm or the outcome would show in the list.
    message = (
        f"{counted(count, 'hidden or filtered row')} {'was' if count == 1 else 'were'} read like any other. "
        "Hiding a row does not leave it out: if it does not belong, delete it and retract what it brought."
    )
    return [Doubt("hidden rows", message)] if count else []


def _unsure_zeros(header: Header, positions: Iterable[int]) -> list[Doubt]:
    titles = ", ".join(header.names[at] for at in positions if at in header.sheet.unsure_columns)
    message = (
        f"The workbook asks to be recalculated, so the saved results of formulas in {titles} may be stand-ins. "
        "Open it and save it again."
    )
    return [Doubt("formulas not recalculated", message)] if titles else []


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


def _position(header: Header, name: str) -> int | None:
    matches = [index for index, title in enumerate(header.names) if label_key(title) == label_key(name)]
    exact = [index for index in matches if header.names[index] == tidy(name)]
    if len(exact or matches) > 1:
        message = f"has {len(matches)} columns named {quoted(name)}. Remove or rename all but one."
        raise refusal(f"{header.source}, row {header.number}", message)
    return next(iter(exact or matches), None)


def has_column(header: Header, name: str) -> bool:
    return _position(header, name) is not None
