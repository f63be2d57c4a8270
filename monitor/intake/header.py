"""Choosing the sheets to read, and finding the header in each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import PurePosixPath

from monitor.common import limits
from monitor.common.errors import Problem, Refused, refusal
from monitor.common.labels import label_key, quoted, suggestion
from monitor.intake.cells import text_of
from monitor.intake.formats.archive import is_named_as_data
from monitor.intake.formats.sheet import Merge, Row, Sheet
from monitor.intake.header_names import joined_names
from monitor.intake.label_row import RowUnderHeader
from monitor.intake.mapping import HEADER_SEARCH_ROWS, adverse_event_columns, patient_columns, wanted_columns
from monitor.protocol.plan import Protocol


@dataclass(frozen=True)
class Header:
    """A sheet's header row, with the rows that are still to be read below it."""

    sheet: Sheet
    source: str
    number: int
    names: list[str]
    rows_above: int
    below: Iterator[Row]


def choose_headers(sheets: list[Sheet], source: str, protocol: Protocol) -> tuple[list[Header], list[str]]:
    """The sheets to read, and notices of the rest. The files of an archive are read as if loaded together."""
    members: dict[str, list[Sheet]] = {}
    for sheet in sheets:
        if sheet.member is not None:
            members.setdefault(sheet.member, []).append(sheet)
    if members:
        return _choose_in_archive(members, source, protocol)
    chosen = _choose_in_file(sheets, source, protocol)
    if isinstance(chosen, Problem):
        raise refusal(chosen.where, chosen.message)
    return chosen


def _choose_in_archive(
    members: dict[str, list[Sheet]], source: str, protocol: Protocol
) -> tuple[list[Header], list[str]]:
    named = set(map(label_key, protocol.files.sheet))
    picked = [member for member in members if named & _spellings(member)]
    headers: list[Header] = []
    notices: list[str] = []
    unfit: dict[str, Problem] = {}
    for member in picked or members:
        try:
            chosen = _choose_in_file(members[member], f"{source}, file {member}", protocol)
        except Refused as refused:
            if is_named_as_data(member):
                raise
            chosen = refused.problems[0]
        if isinstance(chosen, Problem):
            unfit[member] = chosen
        else:
            headers += chosen[0]
            notices += chosen[1]
    if not headers or (picked and unfit):
        raise Refused([problem for member, problem in unfit.items() if is_named_as_data(member)] or [*unfit.values()])
    unread = [member for member in members if member not in picked] if picked else list(unfit)
    if unread:
        notices.append(f"{source}: files not read, {_why_unread(bool(picked))}: {', '.join(map(quoted, unread))}.")
    return headers, notices


def names_in_protocol(sheet: Sheet, protocol: Protocol) -> set[str]:
    """The keys of those names in `files.sheet` that mean this sheet, or its file within an archive."""
    own = _spellings(sheet.member) if sheet.member else set()
    if sheet.name is not None:
        own.add(label_key(sheet.name))
    return own.intersection(map(label_key, protocol.files.sheet))


def _spellings(member: str) -> set[str]:
    path = PurePosixPath(member)
    return set(map(label_key, (member, path.name, path.stem)))


def _why_unread(named: bool) -> str:
    return "not being in files.sheet" if named else "having no header with the id and a mapped column"


def _choose_in_file(sheets: list[Sheet], source: str, protocol: Protocol) -> tuple[list[Header], list[str]] | Problem:
    """The only sheet that fits the protocol, or those of `files.sheet`."""
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    named = set(map(label_key, protocol.files.sheet)) if len(names) > 1 else set()
    if named:
        sheets = [sheet for sheet in sheets if label_key(str(sheet.name)) in named]
        if not sheets:
            return Problem(source, f"has no sheet named in files.sheet. {suggestion(protocol.files.sheet[0], names)}")
    searched = [_find_header(sheet, source, protocol) for sheet in sheets]
    headers = [header for header in searched if isinstance(header, Header)]
    if not headers or (named and len(headers) < len(searched)):
        problem = next((found for found in searched if isinstance(found, Problem)), Problem(source, "has no sheets."))
        if headers:
            raise refusal(problem.where, problem.message)
        return problem
    if len(headers) > 1 and not named:
        fitting = " and ".join(quoted(header.sheet.name) for header in headers)
        raise refusal(source, f"the sheets {fitting} each fit the protocol. Name what to read in files.sheet.")
    unread = [quoted(name) for name in names if all(name != header.sheet.name for header in headers)]
    why = _why_unread(bool(named))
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
    height = protocol.files.header_rows
    merges = sheet.merges() if height > 1 else []
    stack: list[Row] = []
    for above, (number, cells) in enumerate(islice(rows, HEADER_SEARCH_ROWS)):
        if len(cells) > limits.COLUMNS and any(cells[limits.COLUMNS :]):
            raise refusal(source, f"has more than the limit of {limits.COLUMNS:,} columns. Export fewer.")
        stack = [*stack, (number, cells)][-height:]
        names = joined_names(stack, merges, wanted) if len(stack) > 1 else [text_of(cell) for cell in cells]
        found = wanted.intersection(map(label_key, names))
        # A header has every column of the id, and at least one more that is mapped.
        if any(found > set(map(label_key, columns)) for columns in ids):
            header = Header(sheet, source, number, names, above + 1 - len(stack), rows)
            return _with_lower_rows(header, stack, merges, protocol) if height > 1 and sheet.is_grid else header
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


def _with_lower_rows(header: Header, stack: list[Row], merges: list[Merge], protocol: Protocol) -> Header:
    """The id may be named in an upper row. But a trial's other files may have one header row, and lose no patient."""
    height = protocol.files.header_rows
    wanted = set(map(label_key, wanted_columns(protocol)))
    rows = header.below
    for _ in range(height - 1):
        row = next(rows, None)
        if row is None:
            break
        number, cells = row
        lowered = [*stack, row][-height:]
        names = joined_names(lowered, merges, wanted)
        loses_a_column = wanted.intersection(map(label_key, header.names)) - set(map(label_key, names))
        is_empty = not any(map(text_of, cells))
        if is_empty or loses_a_column or RowUnderHeader(header.names, cells, protocol).may_be_a_patient():
            rows = chain([row], rows)
            break
        above = header.rows_above + len(stack) + 1 - len(lowered)
        header = Header(header.sheet, header.source, number, names, above, rows)
        stack = lowered
    return replace(header, below=rows)
