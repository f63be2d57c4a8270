"""A table's cells as the values of fields, with every unreadable one listed by row and column."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

from monitor.common.errors import Problem
from monitor.common.labels import label_key, loose_key, quoted
from monitor.endpoints.interface import CellReaders
from monitor.endpoints.kinds import kind_of
from monitor.intake import column_checks, percentages
from monitor.intake.cells import BadCell, MissingCodes, text_of
from monitor.intake.closed import ClosedProblem, closed_codes, closed_field, who_may_see
from monitor.intake.codes import LABEL_ADVICE, CodeReader, composite_id, missing_ids, read_id, read_label
from monitor.intake.column_checks import PickedColumn
from monitor.intake.dates import DateReader
from monitor.intake.doubts import Doubt
from monitor.intake.formats.sheet import Cell, Unreadable
from monitor.intake.labelled_codes import labelled_codes
from monitor.intake.long_files import fitted_to
from monitor.intake.near_misses import NO, YES
from monitor.intake.numbers import NumberReader, spells_another_number
from monitor.intake.rows import pick_rows
from monitor.intake.table import Table
from monitor.intake.window_rows import WindowRows, sorted_by_window
from monitor.protocol.plan import Protocol, Secondary
from monitor.protocol.sources import Column, Window
from monitor.protocol.views import of_endpoint, owner_of
from monitor.protocol.vocabulary import DATE_FIELDS, DIED_ON, FOLLOW_UP, SITE, TREATMENT_ENDED_ON
from monitor.records.visits import visit_name, visit_of

_Reader = Callable[[Cell], Any]
_SERIOUS = {word: word in YES for word in YES + NO}
_ENDPOINT_KEY = re.compile(r"\bendpoint\.(?=[a-z])")
_SHORT_CODE = 3  # characters
UNREAD = object()  # stands for a cell that was refused, so that it raises no second problem


class FieldValues(NamedTuple):
    """The rows that give a field, and its value in each; None where it is missing. A window's rows have `days`."""

    rows: Sequence[int]
    values: list[Any]
    days: list[float] | None = None


class FieldReader:
    """Reads the fields of `mapping`, of patients or of adverse events, from one table."""

    def __init__(self, table: Table, mapping: Mapping[str, Column], protocol: Protocol, adverse: bool) -> None:
        self.table = table
        self._protocol = protocol
        self._adverse = adverse
        self.mapping = {field: column for field, column in mapping.items() if column.name in table.columns}
        if not adverse:
            self.mapping = fitted_to(table, self.mapping, protocol)
        self.problems: list[Problem] = []
        self.notices: list[str] = []
        self.doubts: list[Doubt] = []
        self._numbers: dict[str, NumberReader] = {}
        self._missing = MissingCodes(protocol.files.missing)
        self._sheet = table.header.sheet
        self._conduct = () if adverse else tuple(protocol.conduct.by_field)
        conduct_dates = tuple(field for field in self._conduct if field in (DIED_ON, TREATMENT_ENDED_ON))
        self._date_fields = ("onset_on", "ended_on") if adverse else DATE_FIELDS + conduct_dates
        self.doubtful: set[str] = set()  # fields whose `where` picks no row, and looks misspelled
        dated = [self.mapping[field] for field in self._date_fields if field in self.mapping]
        cells = set().union(*(table.columns[column.name] for column in dated))
        no_date = MissingCodes(chain(protocol.files.missing, *(column.missing for column in dated)))
        self._dates = DateReader(cells, protocol, no_date, self._sheet.serial_origin)

    @cached_property
    def ids(self) -> list[Any]:
        names = self.mapping["patient"].column
        whole = len(names) == 1
        parts = []
        for name in names:
            cells = self.table.columns[name]
            read = partial(
                read_id,
                missing=missing_ids(cells, self._protocol.files.not_missing, whole=whole),
                encoding_guessed=self._sheet.encoding_guessed,
                whole=whole,
                thousands_mark="." if self._sheet.delimiter == ";" else ",",
            )
            parts.append(self._convert(name, range(len(cells)), cells, read))
        if whole:
            return parts[0]
        return list(map(cache(_joined_id), zip(*parts, strict=True)))

    def values(self, field: str) -> FieldValues:
        secondary, own_name = owner_of(self._protocol, field)
        if secondary and not self._adverse:
            return self._of_secondary(secondary, own_name, field)
        mapped = self.mapping[field]
        rows = self._picked(field)
        days = None
        if mapped.window:
            rows, days = self._in_window(field, rows, mapped.window)
        files = self._protocol.files
        is_text = field in self._protocol.endpoint.factors or self._adverse or field in self._conduct
        not_missing = files.not_missing if is_text and field not in self._date_fields else ()
        missing = MissingCodes((*files.missing, *mapped.missing), not_missing)
        column = PickedColumn(self.table, self._protocol, field, mapped, rows, missing)
        read = self._reader(column)
        cells = column.cells
        if field in self._numbers and column.has_percentages:
            cells = percentages.in_units(cells, files.percent, missing)
        values = self._convert(mapped.name, rows, cells, read, field)
        self._heed(column_checks.missing_code_signs(column))
        if not self._adverse:
            self._heed(column_checks.checkbox_signs(column))
        self._note_assumptions(field, mapped.name)
        return FieldValues(rows, values, days)

    def _of_secondary(self, secondary: Secondary, own_name: str, field: str) -> FieldValues:
        """It is read as it would be were its endpoint the primary."""
        view = of_endpoint(self._protocol, secondary)
        mapping = {name: view.column_of(name) for name in ("patient", *secondary.columns, own_name)}
        reader = FieldReader(self.table, mapping, view, adverse=False)
        reader.ids = self.ids
        values = reader.values(own_name)
        section = f"secondary[{self._protocol.secondary.index(secondary) + 1}]"
        self.problems += (_under(section, problem) for problem in reader.problems)
        self.notices += (f"{secondary.id}: {notice}" for notice in reader.notices)
        for doubt in reader.doubts:
            _, day = visit_of(doubt.field)
            name = doubt.field and (field if day is None else visit_name(field, day))
            self.doubts.append(replace(doubt, message=f"{secondary.id}: {doubt.message}", field=name))
        if reader.doubtful:
            self.doubtful.add(field)
        return values

    def _heed(self, signs: Iterable[column_checks.Sign]) -> None:
        for sign in signs:
            if isinstance(sign, Doubt):
                self.doubts.append(sign)
            else:
                self.problems.append(sign)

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
        mapped = self.mapping[field]
        source = self.table.header.source
        if absent := [name for name in mapped.columns_read if name not in self.table.columns]:
            message = f"has no column {quoted(absent[0])}, which picks the rows of {field}. Export it as well."
            self.problems.append(Problem(source, message))
            return []
        picked = pick_rows(self.table, mapped.where, self._protocol)
        self.problems += picked.problems
        if picked.near:
            found = f"rows in which {picked.misses}"
            rows = self._maybe_in_window(picked.near, mapped.window) if mapped.window else picked.near
            self._doubt_rows(field, rows, "near miss", found, "Correct the export, or add that to its `where`.")
        if mapped.where and not picked.rows:
            if not self._shares_its_where(field):
                whose = "adverse events" if self._adverse else field
                self.notices.append(f"{source}: no row matches the `where` of {whose} (on {', '.join(mapped.where)}).")
            if picked.near or any(self._starts_alike(name, wanted) for name, wanted in mapped.where.items()):
                self.doubtful.add(field)
        return picked.rows

    def _shares_its_where(self, field: str) -> bool:
        """With an event's term, or with the outcome, which then speaks for it."""
        if self._adverse:
            return field != "term"
        outcome = self.mapping.get("outcome")
        return field in ("outcome_on", FOLLOW_UP) and outcome is not None and outcome.where == self.mapping[field].where

    def _starts_alike(self, name: str, wanted: Sequence[str]) -> bool:
        """As "Died" does "D". Until someone dies, a filter on deaths rightly matches nothing."""
        found = {loose_key(text_of(cell)) for cell in set(self.table.columns[name])} - {""}
        keys = set(map(loose_key, wanted)) - {""}
        return keys.isdisjoint(found) and any(
            one.startswith(key) or key.startswith(one) for key in keys for one in found
        )

    def _doubt_rows(self, field: str, rows: Iterable[int], kind: str, which: str, advice: str) -> None:
        """Of rows that were passed over, those that would have given a value."""
        if self._adverse:
            if field == "term":
                self.doubts.append(Doubt(kind, f"adverse events were not read from {which}. {advice}"))
            return
        # With a window, a row that was passed over may be nearer the target than any visit but the target's own.
        window = self.mapping[field].window
        wanting = visit_name(field, window.target) if window else field
        if patients := self._with_a_value(field, rows):
            self.doubts.append(
                Doubt(kind, f"{field} was not read from {which}. {advice}", wanting, tuple(sorted(patients)))
            )

    def _with_a_value(self, field: str, rows: Iterable[int]) -> set[str]:
        """The patients of those rows. A visit's date is left to the doubt about its outcome."""
        if field == "outcome_on":
            return set()
        mapped = self.mapping[field]
        cells = self.table.columns[mapped.name]
        missing = MissingCodes((*self._protocol.files.missing, *mapped.missing))
        filled = cache(lambda cell: text_of(cell) not in missing)
        named = {self.ids[row] for row in rows if filled(cells[row])}
        return {one for one in named if type(one) is str}

    def _day_reader(self, cells: Sequence[Cell]) -> NumberReader:
        return NumberReader(set(cells), self._missing, self._protocol.files.decimal, self._sheet.delimiter == ";")

    def _maybe_in_window(self, rows: Sequence[int], window: Window) -> list[int]:
        """These rows are not read, so a day that cannot be read refuses nothing."""
        cells = self.table.columns[window.column]
        read = self._day_reader([cells[row] for row in rows])

        @cache
        def may_hold(cell: Cell) -> bool:
            try:
                return (day := read(cell)) is None or window.holds(day)
            except BadCell:
                return True

        return [row for row in rows if may_hold(cells[row])]

    def _in_window(self, field: str, rows: Sequence[int], window: Window) -> tuple[list[int], list[float]]:
        if not rows:
            return [], []
        cells = list(map(self.table.columns[window.column].__getitem__, rows))
        found = sorted_by_window(window, rows, self._convert(window.column, rows, cells, self._day_reader(cells)))
        title = self.table.titles[window.column]
        if found.undated:
            self._doubt_rows(field, found.undated, "no visit day", f"rows with no {title}", "Fill it in.")
        if found.just_outside:
            self._doubt_missed_window(field, found, title)
        return found.inside, found.days

    def _doubt_missed_window(self, field: str, found: WindowRows, title: str) -> None:
        seen = self._with_a_value(field, found.inside)
        if patients := self._with_a_value(field, found.just_outside) - seen:
            which = "visits just outside its window, for patients with none inside it"
            message = f"{field} was not read from {which}. Check their {title}."
            self.doubts.append(Doubt("window missed", message, field, tuple(sorted(patients))))

    def _reader(self, column: PickedColumn) -> _Reader:
        protocol = self._protocol
        field = column.field
        missing = column.missing
        labels = self._sheet.value_labels.get(column.title, {})

        def coded(codes: Mapping[str, object], advice: str, secret: bool = False) -> CodeReader:
            return CodeReader(codes, missing, labels, BadCell(advice, secret=secret))

        def label(cell: Cell) -> str | None:
            if text_of(cell) in missing:
                return None
            return read_label(labels.get(cell, cell), missing, self._sheet.encoding_guessed)

        if field in self._date_fields:
            return self._date_reader(column)
        if self._adverse and field in ("serious", "fatal"):
            # The label comes first: where 1 is labelled No, it does not mean yes.
            flag = CodeReader(_SERIOUS, self._missing, {}, BadCell("Write Y or N."))
            words = {value: word for value, word in labels.items() if label_key(word) in _SERIOUS}
            return lambda cell: (code := flag(words.get(cell, cell))) and _SERIOUS[code]
        if self._adverse or field in self._conduct:
            if field == SITE:
                self._heed(column_checks.label_signs(column))
            return label
        if field in protocol.endpoint.factors:
            # Levels are open. Short codes are let pass, since 1 and 2, or Y and N, are any factor's levels.
            levels = set(self.table.columns[column.mapped.name])
            if self._are_the_closed_codes(levels) and any(len(text_of(level)) > _SHORT_CODE for level in levels):
                return _refuse_as_an_arm
            self._heed(column_checks.label_signs(column))
            return lambda cell: (level := label(cell)) and loose_key(level)
        if field == "subtrial":
            subtrials = protocol.subtrial_by_code
            code_of = coded(subtrials, "It is no subtrial of the protocol. Correct it, or amend the protocol.")
            return lambda cell: (code := code_of(cell)) and subtrials[code]
        if field == "arm":
            return coded(protocol.arms.by_code, "It is no code under [arms]. Correct it, or list it there.", True)
        numbers = partial(self._number_reader, column, labels)
        if field == "outcome":
            return kind_of(protocol).outcome_reader(CellReaders(codes=coded, numbers=numbers))
        return _not_negative(numbers(None)) if field == FOLLOW_UP and protocol.endpoint.follows_up else numbers(None)

    def _date_reader(self, column: PickedColumn) -> _Reader:
        self._heed(column_checks.date_signs(column))
        read, midnight_utc = self._dates.of_column(column.distinct, column.missing)
        if midnight_utc:
            found = f"every time in {column.title} is midnight UTC, so each was read as a plain date"
            advice = "Export dates with no time to confirm it."
            self.doubts.append(Doubt("dates", f"{found}, and not moved to the trial's zone. {advice}"))
        return read

    def _number_reader(
        self, column: PickedColumn, labels: Mapping[Cell, str], within: tuple[float, float] | None
    ) -> _Reader:
        files = self._protocol.files
        self._heed(column_checks.number_signs(column))
        number = NumberReader(column.cells, column.missing, files.decimal, self._sheet.delimiter == ";")
        self._numbers[column.field] = number
        read: _Reader = percentages.with_written_percentages(number, files.percent) if files.percent else number
        if labels:
            least_sd = kind_of(self._protocol).outlier_sd() if column.field == "outcome" else None
            stored = [cell for cell in column.cells if type(cell) in (int, float) and math.isfinite(cell)]
            measured = [float(cell) for cell in stored if cell not in column.missing.numbers]
            read = _as_labelled(read, labels, labelled_codes(measured, labels, least_sd or 0))
        return _within(read, *within) if within else read

    def _convert(
        self, name: str, rows: Sequence[int], cells: Sequence[Cell], read: _Reader, field: str | None = None
    ) -> list[Any]:
        # TRUE equals 1 as a key, so flags become text before cells are looked up by value.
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


def _under(section: str, problem: Problem) -> Problem:
    """A secondary endpoint is read as if it were the primary, but its keys are in a table of its own."""
    problem = replace(problem, message=_ENDPOINT_KEY.sub(f"{section}.", problem.message))
    return replace(problem, blinded=_under(section, problem.blinded)) if isinstance(problem, ClosedProblem) else problem


def _joined_id(parts: tuple[Any, ...]) -> Any:
    if UNREAD in parts:
        return UNREAD
    if None in parts:
        return None
    return composite_id(parts)


def _refuse_as_an_arm(cell: Cell) -> None:
    raise BadCell("This column holds nothing but the arms' codes. Check that it is the right one.", secret=True)


def _as_labelled(number: Callable[[Cell], float | None], labels: Mapping[Cell, str], codes: set[float]) -> _Reader:
    """Stata's `encode` and R's factors store ranks, and keep the measurements in the labels."""

    def read(cell: Cell) -> float | None:
        value = number(cell)
        if value is not None and spells_another_number(labels.get(cell, ""), value):
            raise BadCell(LABEL_ADVICE)
        if value in codes:
            found = f"It is labelled {quoted(labels[value])}, and does not look like a measurement."
            raise BadCell(f"{found} If it means that the value is unknown, list it in the field's `missing`.")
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


def _not_negative(number: Callable[[Cell], float | None]) -> _Reader:
    def read(cell: Cell) -> float | None:
        value = number(cell)
        if value is not None and value < 0:
            raise BadCell("A time cannot be negative. Correct it, or list it in the field's `missing`.")
        return value

    return read
