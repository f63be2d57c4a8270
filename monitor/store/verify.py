"""Proving that the chain is whole, and that every stored row is one that it recorded."""

import json
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table, select

from monitor.protocol.errors import Problem
from monitor.protocol.labels import quoted
from monitor.store import tables
from monitor.store.chain import GENESIS, event_hash, row_checksum, rows_digest

_GUARDED = {"sqlite": ("update", "delete", "replace"), "postgresql": ("update", "delete", "truncate")}
_ROW_NAMES = {
    "protocols": "protocol version {id}",
    "records": "record {id}, of patient {patient}",
    "looks": "the data cut of the look {key}",
    "supersessions": "the superseded look {key}",
    "results": "the result of look {id}",
    "decisions": "decision {id}",
    "reports": "the stored copy of {path}",
}


def trail_problems(connection: Connection, anchor: str | None = None) -> list[Problem]:
    """`anchor` is a hash, or its start, that must still be in the chain."""
    problems, vouched = [], dict[str, dict[int, str]]()
    expected, previous, anchored = 1, GENESIS, anchor is None
    for event in connection.execute(select(tables.events).order_by(tables.events.c.id)):
        place = f"event {event.id}"
        if event.id != expected:
            problems.append(Problem(f"event {expected}", f"is missing: the trail goes on at {event.id}."))
        elif event.previous != previous:
            problems.append(Problem(place, "does not link to the event before it."))
        try:
            intact = event_hash(*event[:-1]) == event.hash
            for table, digest in json.loads(event.closed)["rows"].items():
                vouched.setdefault(table, {})[event.id] = digest
        except (ValueError, TypeError, KeyError, AttributeError):
            intact = False
        if not intact:
            problems.append(Problem(place, "was altered: it no longer matches its hash."))
        anchored = anchored or str(event.hash).startswith(str(anchor))
        expected, previous = event.id + 1, event.hash
    if expected == 1:
        problems.append(Problem("event 1", "is missing: the trail is empty."))
    if not anchored:
        message = f"is not in the trail, which ends at event {expected - 1}: it was cut short or rewritten."
        problems.append(Problem(f"anchor {anchor}", message))
    for table in tables.VOUCHED:
        problems += _row_problems(connection, table, vouched.get(table.name, {}))
    return problems


def _row_problems(connection: Connection, table: Table, digests: dict[int, str]) -> Iterator[Problem]:
    rows = connection.execute(select(table).order_by(table.c.id).execution_options(yield_per=5000))
    for event, group in groupby(rows, key=itemgetter(1)):
        checksums, named = [], False
        for row in group:
            checksums.append(row_checksum(row[:-1]))
            if checksums[-1] != row[-1]:
                named = True
                yield Problem(f"{_row_name(table, row)} (table {table.name}, event {event})", "was altered.")
        if digests.pop(event, None) != rows_digest(checksums) and not named:
            yield Problem(
                f"table {table.name}, event {event}", "has rows that this event did not record, or lacks some."
            )
    for event in digests:
        yield Problem(f"table {table.name}, event {event}", "has lost the rows that this event recorded.")


def _row_name(table: Table, row: Any) -> str:
    shown = {name: value if name == "id" else quoted(value) for name, value in row._mapping.items()}
    return _ROW_NAMES[table.name].format(**shown)


def missing_guards(connection: Connection) -> list[str]:
    """The triggers against change that are gone or switched off."""
    dialect = connection.dialect.name
    query = (
        "SELECT name FROM sqlite_master WHERE type = 'trigger'"
        if dialect == "sqlite"
        else "SELECT tgname FROM pg_trigger WHERE tgenabled <> 'D' AND pg_table_is_visible(tgrelid)"
    )
    needed = {f"{table}_no_{action}" for table in tables.metadata.tables for action in _GUARDED[dialect]}
    return sorted(needed - set(connection.exec_driver_sql(query).scalars()))
