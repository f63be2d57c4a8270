"""Appending to the trail. Every row of every table is written here, together with the event that records it."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, Table, func, select

from monitor.common.labels import printable
from monitor.protocol.vocabulary import Act, Verdict
from monitor.records.facts import Record
from monitor.result_types.analysis import Analysis
from monitor.result_types.as_json import as_json
from monitor.result_types.looks import Look
from monitor.store import tables
from monitor.store.chain import FORMAT, canonical, event_hash, row_checksum, rows_digest, sha256
from monitor.store.reader import Reader
from monitor.store.seals import seal_on_commit

Content = Mapping[str, Any]


class Writer(Reader):
    """A write transaction. An event's `content` is shown to blinded people; its `closed` part is not."""

    def __init__(self, connection: Connection, actor: str, now: datetime, key: Path | None) -> None:
        super().__init__(connection)
        self._actor = actor
        self._key = key
        self._may_append = False
        self.now = now

    def require_key(self) -> None:
        """Refuse now what `append` would refuse, for a caller that changes a file before it records that."""
        if not self._may_append:
            seal_on_commit(self.connection, self._key)
            self._may_append = True

    def append(
        self,
        kind: Act,
        content: Content,
        *,
        reason: str = "",
        closed: Content | None = None,
        table: Table | None = None,
        rows: Iterable[Sequence[Any]] = (),
    ) -> int:
        self.require_key()
        last, previous = self.head()
        number = last + 1
        stored = list[tuple[Any, ...]]()
        if table is not None:
            first = (self.connection.scalar(select(func.max(table.c.id))) or 0) + 1
            numbered = ((row_id, number, *row) for row_id, row in enumerate(rows, first))
            stored = [(*row, row_checksum(row)) for row in numbered]
        digests = {}
        if table is not None and stored:
            digests[table.name] = rows_digest(row[-1] for row in stored)
        event = (
            number,
            self.now.isoformat(timespec="microseconds"),
            printable(self._actor),
            str(kind),
            printable(reason),
            canonical({"format": FORMAT, **content}),
            canonical({**(closed or {}), "rows": digests, "salt": secrets.token_hex(16)}),
            previous,
        )
        self._insert(tables.events, [(*event, event_hash(*event))])
        if table is not None and stored:
            self._insert(table, stored)
        return number

    def _insert(self, table: Table, rows: list[tuple[Any, ...]]) -> None:
        # Plain tuples straight to the driver: binding 100,000 dictionaries would take longer than storing them.
        placeholder = "?" if self.connection.dialect.name == "sqlite" else "%s"
        marks = ", ".join([placeholder] * len(table.columns))
        names = ", ".join(f'"{column.name}"' for column in table.columns)
        self.connection.exec_driver_sql(f"INSERT INTO {table.name} ({names}) VALUES ({marks})", rows)

    def add_protocol(self, text: str, content: Content, reason: str = "") -> None:
        self.append(Act.PROTOCOL, content, reason=reason, table=tables.protocols, rows=[(text,)])

    def add_records(
        self, kind: Act, records: Iterable[Record], content: Content, reason: str, closed: Content | None = None
    ) -> None:
        rows = ((patient, item, source, to_json(values).decode()) for patient, item, source, values in records)
        self.append(kind, content, reason=reason, closed=closed, table=tables.records, rows=rows)

    def add_look(self, look: Look) -> None:
        content = {"look": look.key, "trigger": look.trigger, "cut": look.position, "protocol": look.protocol_version}
        self.append(
            Act.TRIGGER, content, reason=look.reason, table=tables.looks, rows=[(look.key, canonical(as_json(look)))]
        )

    def supersede(self, key: str, by: str) -> None:
        self.append(Act.SUPERSEDED, {"look": key, "by": by}, table=tables.supersessions, rows=[(key,)])

    def add_results(self, look: Look, analysis: Analysis, outcomes: int, software: Mapping[str, str]) -> int:
        """Returns the look's number."""
        number = len(self.look_summaries()) + 1
        content = {
            "look": look.key,
            "number": number,
            "final": look.thresholds.final,
            "outcomes": outcomes,
            "trigger": look.trigger,
            "seconds_late": round((self.now - look.due_at).total_seconds()),
        }
        if look.own_thresholds:
            content["subtrials"] = list(look.own_thresholds)
        if look.repeats:
            content["repeats"] = look.repeats
        body = canonical({"analysis": as_json(analysis), "software": software})
        self.append(Act.ANALYSIS, content, table=tables.results, rows=[(look.key, body)])
        return number

    def add_decision(
        self,
        look: int,
        subtrial: str,
        decision: Verdict,
        reason: str,
        *,
        met_on: date | None = None,
        advice: str = "",
        dose: str | None = None,
        withdraws_modify: bool = False,
    ) -> None:
        # The open part says only how enrolment stands afterwards, which sites must know anyway.
        content: dict[str, object] = {"subtrial": subtrial, "look": look, "stops": decision.stops}
        modifies = decision is Verdict.MODIFY
        if modifies and subtrial in self.stopped(dose=dose):
            content["stops"] = True
        if decision is Verdict.PAUSE or (modifies and subtrial in self.paused(dose=dose)):
            content["pauses"] = True
        if dose:
            content["dose"] = dose
        if met_on:
            content["met_on"] = met_on.isoformat()
        # A committee's reason usually speaks of results, so it is closed, like the decision itself.
        closed: dict[str, object] = {"decision": decision, "reason": printable(reason)}
        if advice:
            closed["advice"] = printable(advice)
        if withdraws_modify:
            closed["withdraws_modify"] = True
        self.append(
            Act.DECISION,
            content,
            closed=closed,
            table=tables.decisions,
            rows=[(look, subtrial, str(decision))],
        )

    def add_reports(self, pages: Sequence[tuple[str, str, str]], content: Content) -> None:
        """`pages` are (subject, path, HTML). The text is kept, so a backup is one file and a lost page returns."""
        rows = [(subject, path, sha256(html), html) for subject, path, html in pages]
        self.append(Act.REPORT, {**content, "files": [path for _, path, _ in pages]}, table=tables.reports, rows=rows)
