"""A table's cells as the values of fields, with every unreadable one listed by row and column."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from monitor.common.errors import Problem
from monitor.common.labels import label_key, loose_key, quoted
from monitor.endpoints.interface import CellReaders
from monitor.endpoints.kinds import kind_of
from monitor.intake.cells import BadCell, MissingCodes, text_of
from monitor.intake.closed import ClosedProblem, closed_codes, closed_field, who_may_see
from monitor.intake.codes import LABEL_ADVICE, CodeReader, composite_id, confusable, read_id, read_label
from monitor.intake.dates import DateReader
from monitor.intake.formats.sheet import Cell, Unreadable
from monitor.intake.numbers import NumberReader, spells_another_number
from monitor.intake.table import Table
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Column
from monitor.protocol.vocabulary import DATE_FIELDS, DIED_ON, TREATMENT_ENDED_ON

_Reader = Callable[[Cell], Any]
_YES = ("y", "yes", "1", "true", "serious")
_NO = ("n", "no", "0", "false", "not serious", "non-serious")
_SERIOUS = {word: word in _YES for word in _YES + _NO}
_BLANK = MissingCodes(())
_SHORT_CODE = 3  # characters
UNREAD = object()  # stands for a cell that was refused, so that it raises no second problem


class FieldReader:
    """Reads the fields of `mapping`, of patients or of adverse events, from one table."""

    def __init__(self, table: Table, mapping: Mapping[str, Column], protocol: Protocol, adverse: bool) -> None:
        self.table = table
        self._protocol = protocol
        self._adverse = adverse
        self.mapping = {field: column for field, column in mapping.items() if column.name in table.columns}
        self.problems: list[Problem] = []
        self.notices: list[str] = []
        self._numbers: dict[str, NumberReader] = {}
        self._missing = MissingCodes(protocol.files.missing)
        self._sheet = table.header.sheet
        self._conduct = () if adverse else tuple(protocol.conduct.by_field)
        conduct_dates = tuple(field for field in self._conduct if field in (DIED_ON, TREATMENT_ENDED_ON))
        self._date_fields = ("onset_on", "ended_on") if adverse else DATE_FIELDS + conduct_dates
        self.doubtful: set[str] = set()  # fields whose `where` picks no row, and looks misspelled
        dated = [table.columns[self.mapping[field].name] for field in self._date_fields if field in self.mapping]
        self._dates = DateReader(set().union(*dated), protocol, self._missing, self._sheet.serial_origin)

    def ids(self) -> list[Any]:
        names = self.mapping["patient"].column
        every_row = range(len(self.table.numbers))
        whole = len(names) == 1
        mark = "." if self._sheet.delimiter == ";" else ","

        def read(cell: Cell) -> str | None:
            return read_id(cell, self._sheet.encoding_guessed, whole=whole, thousands_mark=mark)

        parts = [self._convert(name, every_row, read) for name in names]
        if whole:
            return parts[0]
        return [_joined_id(row) for row in zip(*parts, strict=True)]

    def values(self, field: str) -> tuple[Sequence[int], list[Any]]:
        """The rows that the field's `where` picks, and its value in each; None where it is missing."""
        name = self.mapping[field].name
        rows = self._picked(field)
        values = self._convert(name, rows, self._reader(field, name, rows), field)
        self._note_assumptions(field, name)
        return rows, values

    def _note_assumptions(self, field: str, name: str) -> None:
        if (number := self._numbers.pop(field, None)) and number.grouping_assumed:
            self.notices.append(
                f"{self.table.header.source}: following files.decimal, a mark in {self.table.titles[name]} "
                "was read as a thousands separator."
            )
        while self._dates.serial_kinds:
            kind = "Excel" if self._dates.serial_kinds.pop() == "excel" else "SAS or Stata"
            self.notices.append(
                f"{self.table.header.source}: numbers in {self.table.titles[name]} were read as {kind} day counts. "
                "Set files.date_origin to confirm it."
            )

    def _picked(self, field: str) -> Sequence[int]:
        rows: Sequence[int] = range(len(self.table.numbers))
        where = self.mapping[field].where
        source = self.table.header.source
        for name, wanted in where.items():
            if name not in self.table.columns:
                message = f"has no column {quoted(name)}, which picks the rows of {field}. Export it as well."
                self.problems.append(Problem(source, message))
                return []
            cells = self.table.columns[name]
            keys = set(map(loose_key, wanted))
            labels = self._value_labels(name)
            if confusable(wanted, labels):
                self.problems.append(Problem(f"{source}, column {self.table.titles[name]}", LABEL_ADVICE))
                return []
            # A broken cell might have been a match, so its row must not be passed over in silence.
            self._convert(name, rows, lambda cell: read_label(cell, _BLANK, False))
            matching = {
                cell
                for cell in set(cells)
                for text in (text_of(cell), labels.get(cell, text_of(cell)))
                if loose_key(text) in keys or ("" in keys and text in _BLANK)
            }
            rows = [row for row in rows if cells[row] in matching]
            if not matching and _nearly_matches(keys, cells):
                self.doubtful.add(field)
        if where and not rows:
            self.notices.append(f"{source}: no row matches the `where` of {field} (on {', '.join(where)}).")
        return rows

    def _value_labels(self, name: str) -> Mapping[Cell, str]:
        return self._sheet.value_labels.get(self.table.titles[name], {})

    def _reader(self, field: str, name: str, rows: Sequence[int]) -> _Reader:
        protocol = self._protocol
        labels = self._value_labels(name)

        def coded(codes: Mapping[str, object], advice: str, secret: bool = False) -> CodeReader:
            return CodeReader(codes, self._missing, labels, BadCell(advice, secret=secret))

        def label(cell: Cell) -> str | None:
            if text_of(cell) in self._missing:
                return None
            return read_label(labels.get(cell, cell), self._missing, self._sheet.encoding_guessed)

        if field in self._date_fields:
            return self._dates
        if self._adverse and field in ("serious", "fatal"):
            # The label comes first: where 1 is labelled No, it does not mean yes.
            flag = CodeReader(_SERIOUS, self._missing, {}, BadCell("Write Y or N."))
            words = {value: word for value, word in labels.items() if label_key(word) in _SERIOUS}
            return lambda cell: (code := flag(words.get(cell, cell))) and _SERIOUS[code]
        if self._adverse or field in self._conduct:
            return label
        if field in protocol.endpoint.factors:
            # Levels are open. Short codes are let pass, since 1 and 2, or Y and N, are any factor's levels.
            levels = set(self.table.columns[name])
            if self._are_the_closed_codes(levels) and any(len(text_of(level)) > _SHORT_CODE for level in levels):
                return _refuse_as_an_arm
            return lambda cell: (level := label(cell)) and loose_key(level)
        if field == "subtrial":
            advice = "It is no subtrial of the protocol. Correct it, or amend the protocol."
            return coded({one: one for one in protocol.ids}, advice)
        if field == "arm":
            return coded(protocol.arms.by_code, "It is no code under [arms]. Correct it, or list it there.", True)

        def numbers(within: tuple[float, float] | None) -> _Reader:
            cells = self.table.columns[name]
            commas_likely = self._sheet.delimiter == ";"
            number = NumberReader([cells[row] for row in rows], self._missing, protocol.files.decimal, commas_likely)
            self._numbers[field] = number
            read = _as_labelled(number, labels) if labels else number
            return _within(read, *within) if within else read

        if field == "outcome":
            return kind_of(protocol).outcome_reader(CellReaders(codes=coded, numbers=numbers))
        return numbers(None)

    def _convert(self, name: str, rows: Sequence[int], read: _Reader, field: str | None = None) -> list[Any]:
        column = self.table.columns[name]
        # TRUE equals 1 as a key, so flags become text before cells are looked up by value.
        cells = list(map(column.__getitem__, rows))
        if not self._sheet.delimiter:
            cells = [str(cell) if type(cell) is bool else cell for cell in cells]
        values = {}
        refused = {}
        for cell in set(cells):
            try:
                values[cell] = read(cell)
            except BadCell as error:
                values[cell] = UNREAD
                refused[cell] = f"found {self._shown(cell, error)}. {error}"
        if refused:
            problems = [
                Problem(self.table.place(row, name), refused[cell])
                for row, cell in zip(rows, cells, strict=True)
                if cell in refused
            ]
            if stand_in := self._stand_in(name, field, refused, values):
                problems = [ClosedProblem(problem.where, problem.message, stand_in) for problem in problems]
            self.problems += problems
        return list(map(values.__getitem__, cells))

    def _stand_in(
        self, name: str, field: str | None, refused: Iterable[Cell], distinct: Iterable[Cell]
    ) -> Problem | None:
        """What a blinded person is told where a column's refused rows may be one arm's, or the responders'."""
        closed = closed_field(self._protocol)
        if closed == "arm" and name == self._protocol.column_of("arm").name:
            found = "holds what cannot be read as a code under [arms]. Correct it, or list it there."
        elif field == closed and not self._adverse:
            found = (
                "holds what cannot be read as a code in endpoint.event or endpoint.no_event. Correct it, or add it to "
                "one of them. A code in files.missing leaves the patient out of the rate."
            )
        elif any(map(self._names_a_closed_code, refused)) or self._are_the_closed_codes(distinct):
            found = f"holds what cannot be read, and some of it names an {closed}. Check that it is the right column."
        else:
            return None
        return Problem(f"{self.table.header.source}, column {self.table.titles[name]}", f"{found} {who_may_see()}")

    def _shown(self, cell: Cell, error: BadCell) -> str:
        if isinstance(cell, Unreadable):
            return str(cell)
        # An arm is never quoted. An outcome is, but only in a problem that has a stand-in.
        if error.secret or (self._protocol.randomised and self._names_a_closed_code(cell)):
            return "a value that is not shown, to keep the blind"
        return quoted(text_of(cell))

    def _are_the_closed_codes(self, cells: Iterable[Cell]) -> bool:
        """Whether a column holds closed codes of several meanings and nothing else, as when columns are swapped."""
        meanings = {label_key(code): meaning for code, meaning in closed_codes(self._protocol).items()}
        found = {meanings.get(label_key(text)) for text in map(text_of, cells) if text not in self._missing}
        return None not in found and len(found) > 1

    def _names_a_closed_code(self, cell: Cell) -> bool:
        words = [label_key(code) for code in closed_codes(self._protocol) if not code.isdigit()]
        # A short code is found only as a word of its own, since A and B are in nearly any text.
        patterns = (
            re.escape(word) if len(word) > _SHORT_CODE else rf"(?<![a-z]){re.escape(word)}(?![a-z])" for word in words
        )
        return any(re.search(pattern, label_key(text_of(cell))) for pattern in patterns)


def _nearly_matches(keys: set[str], cells: Iterable[Cell]) -> bool:
    """As "Y" does "Yes" or 1. Until someone dies, a filter on deaths rightly matches nothing."""
    found = {loose_key(text_of(cell)) for cell in set(cells)} - {""}
    if not keys.isdisjoint(_YES) and not found.isdisjoint(_YES):
        return True
    return any(one.startswith(key) or key.startswith(one) for key in keys - {""} for one in found)


def _joined_id(parts: tuple[Any, ...]) -> Any:
    if UNREAD in parts:
        return UNREAD
    if None in parts:
        return None
    return composite_id(parts)


def _refuse_as_an_arm(cell: Cell) -> None:
    raise BadCell("This column holds nothing but the arms' codes. Check that it is the right one.", secret=True)


def _as_labelled(number: NumberReader, labels: Mapping[Cell, str]) -> _Reader:
    """Stata's `encode` and R's factors store ranks, and keep the measurements in the labels."""

    def read(cell: Cell) -> float | None:
        value = number(cell)
        if value is not None and spells_another_number(labels.get(cell, ""), value):
            raise BadCell(LABEL_ADVICE)
        return value

    return read


def _within(number: Callable[[Cell], float | None], low: float, high: float) -> _Reader:
    def read(cell: Cell) -> float | None:
        value = number(cell)
        if value is not None and not low <= value <= high:
            raise BadCell(
                f"It is outside endpoint.range, {low:g} to {high:g}. Correct it, or list it in files.missing."
            )
        return value

    return read
