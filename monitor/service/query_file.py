"""Open queries as a table to send to sites."""

import re
from collections.abc import Iterable
from pathlib import Path

from monitor.common.errors import refusal
from monitor.common.files import require_writable, write_whole
from monitor.common.spreadsheet import EXCEL_MARK, safe_csv
from monitor.protocol.vocabulary import SITE
from monitor.records.facts import Facts
from monitor.service.queries import Query

_HEAD = ("site", "subtrial", "patient", "kind", "query")
_COUNT = re.compile(r"^[0-9,]+ patients? ")


def write_query_file(path: Path, queries: Iterable[Query], facts: Facts) -> None:
    """A row for each query and patient, by site. Those about no one patient come first."""
    require_writable(path)
    heading = (EXCEL_MARK + safe_csv([_HEAD])).encode()
    if path.exists() and not _is_replaceable(path, heading):
        raise refusal(path, "exists, and is not a list of queries as this command writes it. Choose another name.")
    rows = []
    for query in queries:
        message = _COUNT.sub("Patient ", query.message)
        for patient in query.patients or [""]:
            values = facts.values_of(patient)
            rows.append((values.get(SITE) or "", values.get("subtrial") or "", patient, query.kind, message))
    write_whole(path, EXCEL_MARK + safe_csv([_HEAD, *sorted(rows)]))


def _is_replaceable(path: Path, heading: bytes) -> bool:
    """A slip of the keyboard must not overwrite an export, or the trial's database."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(heading)) in (heading, b"")
