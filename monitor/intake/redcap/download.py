"""One pull's requests, and the checks that their replies are whole and from the right project."""

import json
import re
from collections.abc import Callable, Collection, Sequence

from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.labels import label_key, quoted
from monitor.common.progress import Progress
from monitor.intake.redcap.client import Client, connect
from monitor.intake.redcap.dictionary import ACCESS_GROUP, ADDED_COLUMNS, Dictionary
from monitor.intake.redcap.layout import EVENT, INSTANCE, INSTRUMENT, ROW_COLUMNS
from monitor.intake.redcap.selection import Selection, select_columns
from monitor.intake.sources import Source
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Redcap

BATCH_RECORDS = 100  # A large export exhausts the server's memory.
_HASHED_ID = re.compile(r"[0-9a-f]{32,}")
_RAW_AND_FLAT = {
    "type": "flat",
    "rawOrLabel": "raw",
    "rawOrLabelHeaders": "raw",
    "exportBlankForGrayFormStatus": "true",
}
_FULL_RIGHTS = "Give the token's user the export right Full Data Set"

_Row = dict[str, object]


def download(
    protocol: Protocol,
    settings: Redcap,
    pulled_before: Collection[str],
    progress: Progress,
    checkpoint: Callable[[], None],
) -> list[Source]:
    """Every record, since REDCap's filter by date cannot show a deletion. No error quotes the server."""
    progress(f"Asking {settings.name}", 0, None)
    with connect(settings, checkpoint) as client:
        _check_project(client, settings)
        dictionary = _dictionary(client)
        selection = select_columns(protocol, settings, dictionary, pulled_before)
        ids = _record_ids(client, settings, dictionary)
        parameters = _parameters(protocol, dictionary, selection)
        rows: list[_Row] = []
        for start in range(0, len(ids), BATCH_RECORDS):
            progress(f"Pulling {settings.name}", start, len(ids))
            batch = ids[start : start + BATCH_RECORDS]
            found = _records(client, parameters | _numbered("records", batch))
            _check_columns(found, {dictionary.record_id, *selection.columns}, settings)
            if {str(row[dictionary.record_id]) for row in found} != set(batch):
                raise client.bad_reply("record", "does not hold exactly the records that were asked for")
            rows += found
    return _sources(protocol, settings, dictionary, selection, rows)


def _check_project(client: Client, settings: Redcap) -> None:
    project = client.ask("project")
    found = str(project.get("project_id")) if isinstance(project, dict) else ""
    if not re.fullmatch(r"[0-9]{1,9}", found):
        raise client.bad_reply("project", "has no project id")
    if int(found) != settings.project_id:
        message = f"is {settings.project_id}, but the token belongs to project {found}. Use this trial's token."
        raise refusal("redcap.project_id", message)


def _dictionary(client: Client) -> Dictionary:
    metadata = client.ask("metadata")
    if not (isinstance(metadata, list) and metadata and all(map(_describes_a_field, metadata))):
        raise client.bad_reply("metadata", "is not a list of fields")
    return Dictionary(metadata)


def _describes_a_field(entry: object) -> bool:
    names = [entry.get("field_name"), entry.get("form_name")] if isinstance(entry, dict) else [None]
    return all(isinstance(name, str) and re.fullmatch(r"\w+", name, re.ASCII) for name in names)


def _record_ids(client: Client, settings: Redcap, dictionary: Dictionary) -> list[str]:
    rows = _records(client, _numbered("fields", [dictionary.record_id]))
    if not rows:
        raise refusal(settings.name, "has no records that the token may see. Check its user's data access group.")
    _check_columns(rows, {dictionary.record_id}, settings)
    ids = list(dict.fromkeys(str(row[dictionary.record_id]) for row in rows))
    # Each patient would be enrolled a second time, under the hash.
    if all(map(_HASHED_ID.fullmatch, ids)):
        raise refusal(settings.name, f"sent hashed record ids, as it does to a restricted token. {_FULL_RIGHTS}.")
    return ids


def _parameters(protocol: Protocol, dictionary: Dictionary, selection: Selection) -> dict[str, str]:
    parameters = _numbered("fields", dictionary.fields_for(selection.columns))
    # Intake reads the reply by the protocol's rules for files, so the marks must agree.
    parameters["decimalCharacter"] = protocol.files.decimal or "."
    if ACCESS_GROUP in selection.columns:
        parameters["exportDataAccessGroups"] = "true"
    return parameters


def _numbered(name: str, values: Sequence[str]) -> dict[str, str]:
    return {f"{name}[{index}]": value for index, value in enumerate(values)}


def _records(client: Client, parameters: dict[str, str]) -> list[_Row]:
    rows = client.ask("record", _RAW_AND_FLAT | parameters)
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        raise client.bad_reply("record", "is not a list of records")
    return rows


def _check_columns(rows: list[_Row], columns: set[str], settings: Redcap) -> None:
    """REDCap leaves out, without a word, what the token has no right to."""
    lost = {column for row in rows for column in columns - row.keys()}
    refuse_any(
        Problem(settings.name, f"left {quoted(column)} out of its reply. {_advice_on_lost(column)}")
        for column in sorted(lost)
    )


def _advice_on_lost(column: str) -> str:
    if column in ADDED_COLUMNS:
        return "Check that the project has such events, repeats or groups, and that the token's user is in no group."
    return f"{_FULL_RIGHTS} on its form, or correct the mapping."


def _sources(
    protocol: Protocol, settings: Redcap, dictionary: Dictionary, selection: Selection, rows: list[_Row]
) -> list[Source]:
    """Intake reads a table with adverse events for those alone unless it has outcomes and subtrials too.

    Either of them may come by file, so patients and events go in as two tables wherever they can be told apart.
    """
    # Without these, a blank in a column of `files.where` could not be told from a row that has no such field.
    layout = {name for name in ROW_COLUMNS if protocol.files.where and all(name in row for row in rows)}

    def name_row(number: int) -> str:
        row = rows[number - 1]
        parts = {"record": dictionary.record_id, "event": EVENT, "instrument": INSTRUMENT, "instance": INSTANCE}
        return ", ".join(f"{what} {quoted(str(row[column]))}" for what, column in parts.items() if row.get(column))

    def source(name: str, columns: frozenset[str]) -> Source:
        ordered = dictionary.in_order(columns | layout)
        content = json.dumps([{column: row[column] for column in ordered} for row in rows]).encode()
        return Source(name, name, lambda: content, whole=True, name_row=name_row)

    events = protocol.adverse_events
    if events is None or not selection.adverse_events or label_key(events.term) in selection.patients:
        return [source(settings.name, selection.columns)]
    return [
        source(settings.name, selection.patients),
        source(f"{settings.name} (adverse events)", selection.adverse_events),
    ]
