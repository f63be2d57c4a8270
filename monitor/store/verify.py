"""Proving that the chain is whole, and that every stored row is one that it recorded."""

import json
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table, select

from monitor.common.errors import Problem
from monitor.common.labels import quoted
from monitor.store import tables
from monitor.store.chain import GENESIS, event_hash, row_checksum, rows_digest

_REFUSAL = "'trial records are append-only'"
# pg_trigger.tgtype: 2 for BEFORE, plus the action's bit.
_TRIGGER_TYPES = {"update": 2 + 16, "delete": 2 + 8, "truncate": 2 + 32}
# A trigger fires (A)lways, on a (R)eplica only, or by default everywhere else (O). A WHEN or a column list narrows it.
_FIRING_TRIGGERS = """
    SELECT tgname, relname, tgtype, prosrc
    FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE pg_table_is_visible(tgrelid) AND tgqual IS NULL AND tgattr = ''
    AND (tgenabled = 'A' OR (tgenabled = 'O' AND current_setting('session_replication_role') <> 'replica'))
"""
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
    problems = []
    recorded_digests = dict[str, dict[int, str]]()
    expected = 1
    previous = GENESIS
    anchored = anchor is None
    for event in connection.execute(select(tables.events).order_by(tables.events.c.id)):
        place = f"event {event.id}"
        if event.id != expected:
            problems.append(Problem(f"event {expected}", f"is missing: the trail goes on at {event.id}."))
        elif event.previous != previous:
            problems.append(Problem(place, "does not link to the event before it."))
        try:
            intact = event_hash(*event[:-1]) == event.hash
            for table, digest in json.loads(event.closed)["rows"].items():
                recorded_digests.setdefault(table, {})[event.id] = digest
        except (ValueError, TypeError, KeyError, AttributeError):
            intact = False
        if not intact:
            problems.append(Problem(place, "was altered: it no longer matches its hash."))
        if not anchored:
            anchored = str(event.hash).startswith(str(anchor))
        expected = event.id + 1
        previous = event.hash
    if expected == 1:
        problems.append(Problem("event 1", "is missing: the trail is empty."))
    if not anchored:
        message = f"is not in the trail, which ends at event {expected - 1}: it was cut short or rewritten."
        problems.append(Problem(f"anchor {anchor}", message))
    for table in tables.CHECKSUMMED:
        problems += _row_problems(connection, table, recorded_digests.get(table.name, {}))
    return problems


def _row_problems(connection: Connection, table: Table, digests: dict[int, str]) -> Iterator[Problem]:
    rows = connection.execute(select(table).order_by(table.c.id).execution_options(yield_per=5000))
    # In every such table the second column is the event, and the last is the checksum.
    for event, group in groupby(rows, key=itemgetter(1)):
        checksums = []
        named = False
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
    """The triggers against change that are gone, switched off, or no longer as the migrations made them."""
    check = _missing_sqlite_guards if connection.dialect.name == "sqlite" else _missing_postgresql_guards
    return sorted(check(connection))


def _missing_postgresql_guards(connection: Connection) -> Iterator[str]:
    firing = {
        (trigger.tgname, trigger.relname, trigger.tgtype)
        for trigger in connection.exec_driver_sql(_FIRING_TRIGGERS)
        if trigger.prosrc.strip() == f"BEGIN RAISE EXCEPTION {_REFUSAL}; END"
    }
    for table in (one.name for one in tables.APPEND_ONLY):
        for action, trigger_type in _TRIGGER_TYPES.items():
            guard = f"{table}_no_{action}"
            if (guard, table, trigger_type) not in firing:
                yield guard


def _missing_sqlite_guards(connection: Connection) -> Iterator[str]:
    stored = set(connection.exec_driver_sql("SELECT sql FROM sqlite_master WHERE type = 'trigger'").scalars())
    for table in tables.APPEND_ONLY:
        name = table.name
        keys = [column.name for column in table.columns if column.primary_key or column.unique]
        collides = " OR ".join(f'EXISTS (SELECT 1 FROM {name} WHERE "{key}" = NEW."{key}")' for key in keys)
        occasions = {
            "update": f"update ON {name}",
            "delete": f"delete ON {name}",
            "replace": f"INSERT ON {name} WHEN {collides}",
        }
        for action, occasion in occasions.items():
            guard = f"{name}_no_{action}"
            if f"CREATE TRIGGER {guard} BEFORE {occasion} BEGIN SELECT RAISE(ABORT, {_REFUSAL}); END" not in stored:
                yield guard
