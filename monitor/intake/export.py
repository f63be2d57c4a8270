"""One export, read: what each of its sheets says about patients and adverse events."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from monitor.common.errors import Problem, Refused
from monitor.common.labels import label_key, loose_key, quoted
from monitor.common.progress import Progress, no_progress
from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.doubts import Doubt
from monitor.intake.fields import UNREAD, FieldReader, FieldValues
from monitor.intake.formats.detect import read_sheets
from monitor.intake.header import names_in_protocol
from monitor.intake.mapping import adverse_event_columns, patient_columns
from monitor.intake.past_files import EVENTS
from monitor.intake.row_filter import Answer, filtered
from monitor.intake.sources import Source
from monitor.intake.table import Table, choose_headers, read_table
from monitor.protocol.plan import Protocol
from monitor.records.visits import visit_name

_Fields = dict[str, FieldValues]
_Column = tuple[
    str, str, Sequence[int], list[Any]
]  # a field, the name that it is stored under, its rows and its values


@dataclass(frozen=True)
class FileSummary:
    """How a file's rows and columns were used."""

    file: str
    rows_read: int
    rows_used: int
    rows_ignored: dict[str, int]
    columns: dict[str, str]


@dataclass(frozen=True)
class Statements:
    """What one column says: a value of one field for each key, which is a patient id or (patient id, event key).

    `name` is what the values are stored as: the field, or the field at one visit.
    """

    table: Table
    column: str
    field: str
    name: str
    adverse: bool
    keys: list[Any]
    rows: Sequence[int]
    values: list[Any]

    def place(self, index: int) -> str:
        return self.table.place(self.rows[index], self.column)


@dataclass(frozen=True)
class Export:
    """`listed` are the patients who have a row, and `left_out` those whose every row `files.where` took away.

    `named` are both, and those with a row among adverse events.

    `unknown` has, by stored name, the patients with a cell but no value: True for a declared code, False for a blank.
    """

    name: str
    sha256: str
    summary: FileSummary
    statements: list[Statements]
    has_adverse_events: bool
    supplied: set[str]  # the patients' fields that it has a column for, even an empty one
    layout: set[str]  # those, and the fields or adverse events whose `where` picks none of its rows
    notices: list[str]
    doubts: list[Doubt]
    named: set[str]
    listed: set[str]
    left_out: set[str]
    unknown: dict[str, dict[str, bool]]
    whole: bool
    filters: list[str]  # the columns of `files.where` that it has
    sheets: set[str]  # the names in `files.sheet` that it goes by
    answers: dict[str, dict[str, Answer]]  # by patient, to those that are about patients and not about rows


def read_exports(
    protocol: Protocol, sources: Iterable[Source], progress: Progress = no_progress
) -> tuple[list[Export], list[Problem]]:
    """Whatever can be read, and every problem met, so that one refusal can list them all."""
    exports: list[Export] = []
    problems: list[Problem] = []
    for source in sources:
        try:
            content = source.fetch()
            digest = hashlib.sha256(content).hexdigest()
            headers, unread = choose_headers(read_sheets(content, source.place, protocol), source.place, protocol)
            for header in headers:
                table = replace(read_table(header, protocol, progress), name_row=source.name_row)
                table = _with_implied_columns(table, protocol)
                exports.append(_interpret(table, protocol, source, digest, problems))
            exports[-1].notices.extend(unread)
            _compare_sheets(exports[-len(headers) :])
        except Refused as refused:
            problems += refused.problems
    return exports, list(dict.fromkeys(problems))


def _compare_sheets(sheets: Sequence[Export]) -> None:
    """Sheets of different patients should have the same columns."""
    for sheet in sheets:
        if not sheet.listed:
            continue
        alike = (other.supplied for other in sheets if other.listed.isdisjoint(sheet.listed))
        for field in sorted(set[str]().union(*alike) - sheet.supplied):
            # No patient is named: a sheet may be one arm's.
            found = f"one sheet has no column for {field}, though the sheets of other patients have."
            sheet.doubts.append(Doubt("sheets differ", f"{found} Check its header."))


def _with_implied_columns(table: Table, protocol: Protocol) -> Table:
    """A constant, or the sheet's name, is read as if it stood in every row."""
    for mapped in patient_columns(protocol).values():
        if value := table.header.sheet.name if mapped.sheet_name else mapped.constant:
            table.columns[mapped.name] = [value] * len(table.numbers)
            table.titles[mapped.name] = mapped.name
    return table


def _interpret(table: Table, protocol: Protocol, source: Source, digest: str, problems: list[Problem]) -> Export:
    has_rows = bool(table.numbers)
    chosen = filtered(table, protocol)
    table = chosen.kept
    problems += table.problems
    doubts = list(table.doubts)
    listed: set[str] = set()
    unknown = {}
    statements: list[Statements] = []
    columns: dict[str, str] = {}
    has_events = False
    supplied: set[str] = set()
    layout: set[str] = set()
    with_events: set[str] = set()
    picked: set[int] = set()
    used: set[int] = set()
    readers = _readers(table, protocol, problems)
    events_alone = [adverse for _, adverse in readers] == [True]
    notices = _unread_patient_columns(table, protocol) if events_alone else []
    notices += table.notices
    for reader, adverse in readers:
        ids = reader.ids
        fields = {field: reader.values(field) for field in reader.mapping if field != "patient"}
        columns_read = list(_by_stored_name(fields))
        # A `where` that picks no row may be misspelled, so it must not pass for a report of no events.
        if adverse and (fields["term"].rows or not has_rows):
            has_events = True
        if adverse:
            layout.add(EVENTS)
            with_events = {patient for patient in set(ids) if type(patient) is str}
        else:
            layout |= fields.keys()
            supplied |= fields.keys() - reader.doubtful
            listed.update(patient for patient in set(ids) if type(patient) is str)
            unknown = {name: _unknown(reader, field, rows, values) for field, name, rows, values in columns_read}
        picked.update(*(read.rows for read in fields.values()))
        nameless = {row for row, patient in enumerate(ids) if type(patient) is not str}
        keys = _event_keys(ids, fields, reader) if adverse else ids
        found, stated = _statements(reader, adverse, keys, columns_read, nameless)
        statements += found
        used |= stated
        problems += reader.problems
        problems += _blank_ids(reader, ids, stated & nameless)
        notices += reader.notices
        doubts += reader.doubts
        columns.update(_column_titles(reader, adverse))
    return Export(
        name=source.name,
        sha256=digest,
        summary=_summary(table, picked, used, columns),
        statements=statements,
        has_adverse_events=has_events,
        supplied=supplied,
        layout=layout,
        notices=notices,
        doubts=doubts,
        named=listed | with_events | chosen.dropped if with_events or chosen.dropped else listed,
        listed=listed,
        left_out=chosen.dropped - listed if supplied else set(),
        unknown=unknown,
        whole=source.whole,
        filters=[name for name in protocol.files.where if name in table.columns],
        sheets=names_in_protocol(table.header.sheet, protocol),
        answers=chosen.answers if supplied else {},
    )


def _unknown(reader: FieldReader, field: str, rows: Sequence[int], values: list[Any]) -> dict[str, bool]:
    if None not in values:
        return {}
    cells = reader.table.columns[reader.mapping[field].name]
    rows = [row for row, value in zip(rows, values, strict=True) if value is None]
    blank = MissingCodes(())  # NA and the like are how some programs write any blank.
    declared = {cell for cell in {cells[row] for row in rows} if text_of(cell) not in blank}
    return {reader.ids[row]: cells[row] in declared for row in sorted(rows, key=lambda row: cells[row] in declared)}


def _statements(
    reader: FieldReader, adverse: bool, keys: list[Any], columns: list[_Column], nameless: set[int]
) -> tuple[list[Statements], set[int]]:
    """What each column says, and the rows that hold any value, even one that cannot be used."""
    statements = []
    stated: set[int] = set()
    for field, name, rows, values in columns:
        if None in values:
            rows, values = _where([value is not None for value in values], rows, values)
        stated.update(rows)
        if nameless or UNREAD in values:
            usable = [row not in nameless and value is not UNREAD for row, value in zip(rows, values, strict=True)]
            rows, values = _where(usable, rows, values)
        if not (adverse and field == "id"):  # An event's id is already in its key.
            column = reader.mapping[field].name
            own_keys = list(map(keys.__getitem__, rows))
            statements.append(Statements(reader.table, column, field, name, adverse, own_keys, rows, values))
    return statements, stated


def _by_stored_name(fields: _Fields) -> Iterator[_Column]:
    """Each visit of a window has a name of its own."""
    for field, read in fields.items():
        if read.days is None:
            yield field, field, read.rows, read.values
            continue
        visits = defaultdict(list)
        for index, day in enumerate(read.days):
            visits[day].append(index)
        for day, at in sorted(visits.items()):
            yield field, visit_name(field, day), [read.rows[i] for i in at], [read.values[i] for i in at]


def _blank_ids(reader: FieldReader, ids: list[Any], rows: set[int]) -> Iterator[Problem]:
    for row in sorted(rows):
        if ids[row] is None:  # An id that could not be read has its problem already.
            place = reader.table.place(row, *reader.mapping["patient"].column)
            yield Problem(place, "is blank or NA in a row with data. Give the id.")


def _column_titles(reader: FieldReader, adverse: bool) -> Iterator[tuple[str, str]]:
    for field, mapped in reader.mapping.items():
        label = f"adverse event {field}" if adverse else field
        yield label, " + ".join(reader.table.titles[name] for name in mapped.column or [mapped.name])


def _summary(table: Table, picked: set[int], used: set[int], columns: dict[str, str]) -> FileSummary:
    ignored = table.ignored + Counter(
        {"picked by no `where`": len(table.numbers) - len(picked), "no value in a mapped column": len(picked - used)}
    )
    return FileSummary(table.header.source, len(used) + ignored.total(), len(used), dict(ignored), columns)


def _where(wanted: list[bool], rows: Sequence[int], values: list[Any]) -> tuple[list[int], list[Any]]:
    return list(compress(rows, wanted)), list(compress(values, wanted))


def _readers(table: Table, protocol: Protocol, problems: list[Problem]) -> list[tuple[FieldReader, bool]]:
    """An adverse-event file repeats patient columns that may differ in meaning, so it is read for events alone.

    The exception is an export of everything. A column for the outcome is no proof of one: events have outcomes too.
    """
    events = adverse_event_columns(protocol)
    patients = patient_columns(protocol)
    lists_events = bool(events) and events["term"].name in table.columns
    mappings = [(events, True)] if lists_events else []
    has_outcome = patients["outcome"].name in table.columns
    has_subtrial = bool(patients["subtrial"].column) and patients["subtrial"].name in table.columns
    if not lists_events or (has_outcome and (has_subtrial or patients["outcome"].where or patients["outcome"].window)):
        mappings.append((patients, False))
    readers = []
    for mapping, adverse in mappings:
        # Every mapped column is needed of an event file: a missing one would pass for "not serious".
        needed = [name for field, column in mapping.items() for name in column.column if adverse or field == "patient"]
        absent = [name for name in needed if name not in table.columns]
        problems += [
            Problem(table.header.source, f"has no column {quoted(name)}. Export it as well.") for name in absent
        ]
        if absent:
            continue
        reader = FieldReader(table, mapping, protocol, adverse)
        if len(reader.mapping) == 1:
            message = "has patient ids but no mapped field's column. Map its columns under [columns]."
            problems.append(Problem(table.header.source, message))
        else:
            readers.append((reader, adverse))
    return readers


def _unread_patient_columns(table: Table, protocol: Protocol) -> list[str]:
    names = (name for field in protocol.fields if (name := protocol.column_of(field).name) in table.columns)
    unread = ", ".join(dict.fromkeys(map(table.titles.__getitem__, names)))
    return [f"{table.header.source}: read for adverse events alone. Not read: {unread}."] if unread else []


def _event_keys(ids: list[Any], fields: _Fields, reader: FieldReader) -> list[Any]:
    """An event is known by its id; failing that by its term, its onset and its rank among events alike in both."""
    rows = fields["term"].rows
    events = [{field: read.values[index] for field, read in fields.items()} for index in range(len(rows))]
    keys: list[Any] = [None] * len(ids)
    seen = Counter[tuple[Any, str]]()
    # Ranked by content, so that an export in another order gives each event the same key.
    for row, event in sorted(zip(rows, events, strict=True), key=lambda pair: str(pair[1])):
        if all(value is None for value in event.values()):
            continue
        reader.problems += _blank_event_fields(event, row, reader)
        described = f"{label_key(str(event['term']))}|{event.get('onset_on') or ''}"
        name = loose_key(str(event["id"])) if "id" in event else described
        seen[ids[row], name] += 1
        keys[row] = (ids[row], name if "id" in event else f"{name}|{seen[ids[row], name]}")
    return keys


def _blank_event_fields(event: dict[str, Any], row: int, reader: FieldReader) -> Iterator[Problem]:
    for field in ("id", "term"):
        if field in event and event[field] is None:
            place = reader.table.place(row, *reader.mapping[field].column)
            yield Problem(place, f"is blank in a row with an adverse event. Fill in its {field}.")
