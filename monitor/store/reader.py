"""Reading a trial, as it stands or as it stood at a position in the log."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Select, Table, case, func, select

from monitor.common.errors import VerificationFailed, refusal
from monitor.common.phrasing import command
from monitor.protocol.parse import parse_protocol
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Act, Verdict
from monitor.records.facts import Facts, Origin, Record
from monitor.result_types.analysis import Analysis
from monitor.result_types.as_json import from_json
from monitor.result_types.looks import CompletedLook, Look, LookSummary
from monitor.result_types.trail import Amendment, AuditEvent, Decision, in_force, in_force_for_all, unbroken_stops
from monitor.store.chain import GENESIS, event_hash, row_checksum, sha256
from monitor.store.tables import decisions, events, looks, protocols, records, reports, results, supersessions

_parsed = lru_cache(maxsize=16)(parse_protocol)


@dataclass(frozen=True)
class IssuedPage:
    id: int
    subject: str
    path: str
    sha256: str


def altered(what: str) -> VerificationFailed:
    return VerificationFailed(f"{what} is not as it was recorded. Run {command('audit verify')}.")


def _up_to(query: Select[Any], table: Table, position: int | None) -> Select[Any]:
    if position is not None:
        query = query.where(table.c.event <= position)
    return query.order_by(table.c.id)


def _brought_up_to_date(analysis: dict[str, Any], look: Look, protocol: Protocol) -> dict[str, Any]:
    """A result stored without a rule for each subtrial had the same one for all. The stored text is never changed."""
    sizes = dict(zip(protocol.ids, protocol.sizes, strict=True))
    for result in analysis["subtrials"]:
        result.setdefault("judged", look.fills_plan and result["recommendation"] != "stopped")
        result.setdefault("thresholds", analysis["thresholds"])
        result.setdefault("margin", analysis["margin"])
        result.setdefault("threshold", result["thresholds"]["go"] if result["judged"] else None)
        result.setdefault("information", (result["n_treatment"] + result["n_control"]) / sizes[result["id"]])
    return analysis


class Reader:
    """A read transaction. `position` is an event's number; None is the present."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def head(self) -> tuple[int, str]:
        last = self.connection.execute(select(events.c.id, events.c.hash).order_by(events.c.id.desc()).limit(1)).first()
        return (last.id, last.hash) if last else (0, GENESIS)

    def events(
        self, *kinds: Act, after: int = 0, position: int | None = None, closed: bool = False
    ) -> list[AuditEvent]:
        query = select(events).where(events.c.id > after).order_by(events.c.id)
        if kinds:
            query = query.where(events.c.kind.in_(list(map(str, kinds))))
        if position is not None:
            query = query.where(events.c.id <= position)
        return [
            AuditEvent(
                row.id,
                row.at,
                row.actor,
                row.kind,
                row.reason,
                row.content,
                sha256(row.closed),
                row.previous,
                row.hash,
                row.closed if closed else None,
            )
            for row in self.connection.execute(query)
        ]

    def intact_events(self, kind: Act, *, closed: bool = False) -> list[AuditEvent]:
        """For those that grant something: one that no longer matches its hash grants nothing."""
        found = self.events(kind, closed=True)
        for one in found:
            hashed = (one.number, one.at, one.actor, one.kind, one.reason, one.content, one.closed or "", one.previous)
            if event_hash(*hashed) != one.hash:
                raise altered(f"Event {one.number}")
        return found if closed else [replace(one, closed=None) for one in found]

    def protocol_version(self) -> int:
        return self.connection.scalar(select(func.max(protocols.c.id))) or 0

    def protocol_text(self, version: int | None = None) -> str:
        version = version or self.protocol_version()
        return str(self._checked_row(protocols, version, f"Protocol version {version}").body)

    def protocol(self, version: int | None = None) -> Protocol:
        return _parsed(self.protocol_text(version))

    def amendments(self, position: int | None = None) -> list[Amendment]:
        recorded = self.events(Act.PROTOCOL, position=position)[1:]
        return [from_json(Amendment, {**event.details, "at": event.at, "reason": event.reason}) for event in recorded]

    def facts(self, position: int | None = None) -> Facts:
        facts = Facts()
        query = _up_to(select(records.c.patient, records.c.item, records.c.body), records, position)
        for batch in self.connection.execute(query.execution_options(yield_per=20_000)).partitions():
            patients, items, bodies = zip(*batch, strict=True)
            try:
                # One parse of many rows is several times faster than many parses of one.
                # `items` also stands in for each record's source, which facts do not keep.
                facts.apply(zip(patients, items, items, json.loads(f"[{','.join(bodies)}]"), strict=True))
            except (ValueError, TypeError):
                raise altered("A patient record") from None
        for load in self.events(Act.LOAD, position=position):
            said = load.details
            facts.note_load(said.get("columns", ()), adverse_events=said["adverse_events_supplied"])
        return facts

    def origins(self) -> list[Origin]:
        """Of every record, oldest first. A correction counts under its load, which is the event before it."""
        load = case((events.c.kind == str(Act.CORRECTION), records.c.event - 1), else_=records.c.event)
        query = select(records.c.patient, records.c.item, load, records.c.source, records.c.body).join(events)
        return list(map(Origin._make, self.connection.execute(query.order_by(records.c.id))))

    def reconciliations(self, position: int | None = None) -> list[tuple[AuditEvent, dict[str, Any]]]:
        """Each load, with what it found of its sources. That names patients, so it is not in the event's open part."""
        loads = self.events(Act.LOAD, position=position, closed=True)
        return [(load, json.loads(load.closed or "").get("reconciliation", {})) for load in loads]

    def records_of(self, patient: str) -> Iterator[tuple[int, Record]]:
        yield from self._records(records.c.patient == patient)

    def corrected_records(self, after: int, position: int) -> Iterator[tuple[int, Record]]:
        acts = select(events.c.id).where(events.c.kind.in_([str(Act.CORRECTION), str(Act.RETRACTION)]))
        yield from self._records(records.c.event.in_(acts.where(events.c.id > after, events.c.id <= position)))

    def _records(self, condition: Any) -> Iterator[tuple[int, Record]]:
        for row in self.connection.execute(select(records).where(condition).order_by(records.c.id)).all():
            yield row.event, Record(row.patient, row.item, row.source, json.loads(row.body))

    def first_events(self, position: int | None = None, *, field: str | None = None, after: int = 0) -> dict[str, int]:
        """By patient, the event that first recorded them, or a value of their `field`, where that is past `after`."""
        first = func.min(records.c.event)
        query = select(records.c.patient, first).where(records.c.item == "").group_by(records.c.patient)
        if field:
            at_a_visit = records.c.body.contains(f'"{field}@', autoescape=True)
            query = query.where(records.c.body.contains(f'"{field}":', autoescape=True) | at_a_visit)
        if position is not None:
            query = query.where(records.c.event <= position)
        return dict(map(tuple, self.connection.execute(query.having(first > after)).all()))

    def records_changed(self, after: int) -> bool:
        """Whether any event past `after` added, corrected or retracted a value."""
        latest = self.connection.scalar(select(records.c.event).order_by(records.c.id.desc()).limit(1))
        return (latest or 0) > after

    def patients_changed(self, after: int) -> set[str]:
        """Those with a value of their own recorded past event `after`. Changes of arm alone are closed: left out."""
        query = select(records.c.patient, records.c.body).where(records.c.event > after, records.c.item == "")
        return {patient for patient, body in self.connection.execute(query) if list(json.loads(body)) != ["arm"]}

    def withdrawals_dated_ahead(self) -> list[str]:
        """The dates of those that had not come, in some time zone, when they were recorded."""
        query = select(records.c.body, events.c.at).join(events)
        query = query.where(records.c.body.contains('"withdrawn_on":"', autoescape=True))
        dated = ((json.loads(body).get("withdrawn_on") or "", at) for body, at in self.connection.execute(query))
        return [day for day, recorded_at in dated if day >= recorded_at[:10]]

    def look_keys(self, position: int | None = None) -> list[str]:
        """Of every look that has fallen due, whatever became of it."""
        queries = (_up_to(select(table.c.key), table, position) for table in (looks, supersessions))
        return [key for query in queries for key in self.connection.scalars(query)]

    def keys_superseded_by(self, look: Look) -> list[str]:
        superseded = [event.details for event in self.events(Act.SUPERSEDED, after=look.position)]
        return [one["look"] for one in superseded if one["by"] == look.key]

    def superseded_keys(self, position: int | None = None) -> list[str]:
        return list(self.connection.scalars(_up_to(select(supersessions.c.key), supersessions, position)))

    def waiting_looks(self) -> list[Look]:
        """Due, and neither completed nor superseded; oldest first."""
        query = select(looks.c.id).order_by(looks.c.id)
        for settled in (results, supersessions):
            query = query.where(looks.c.key.not_in(select(settled.c.key)))
        return [self._look(look_id) for look_id in self.connection.scalars(query).all()]

    def latest_planned_look(self) -> Look | None:
        """Whatever became of it. One asked for in place of a planned look counts."""
        newest_first = map(self._look, self.connection.scalars(select(looks.c.id).order_by(looks.c.id.desc())).all())
        return next((look for look in newest_first if look.fills_plan), None)

    def look_summaries(self) -> list[LookSummary]:
        summaries = []
        for event in self.events(Act.ANALYSIS):
            said = event.details
            summary = LookSummary(
                look=said["number"],
                final=said["final"],
                outcomes=said["outcomes"],
                trigger=said["trigger"],
                at=event.time,
                repeats=said.get("repeats"),
                subtrials=tuple(said.get("subtrials", ())),
            )
            summaries.append(summary)
        return summaries

    def completed_look(self, number: int | None = None) -> CompletedLook:
        """By default the latest."""
        latest = self.connection.scalar(select(func.max(results.c.id))) or 0
        if not latest:
            raise refusal("look", f"none has been completed yet. {command('status')} shows when the next is due.")
        number = latest if number is None else number
        if not 1 <= number <= latest:
            raise refusal(f"look {number}", f"does not exist. Choose from 1 to {latest}.")
        row = self._checked_row(results, number, f"The result of look {number}")
        recorded = self.events(after=row.event - 1, position=row.event)
        body = json.loads(row.body)
        if not recorded:
            raise altered(f"The event of look {number}")
        look = self._look(self.connection.scalar(select(looks.c.id).where(looks.c.key == row.key)))
        analysis = _brought_up_to_date(body["analysis"], look, self.protocol(look.protocol_version))
        return CompletedLook(
            number=number,
            look=look,
            analysis=from_json(Analysis, analysis),
            software=body["software"],
            completed_at=recorded[0].time,
            event=row.event,
            head=recorded[0].hash,
        )

    def looks_before(self, look: Look) -> list[CompletedLook]:
        """Those both cut and completed before this one, in the order of their cuts.

        For a look that is itself completed, no later event changes the answer.
        """
        own_number = self.connection.scalar(select(results.c.id).where(results.c.key == look.key))
        numbers = range(1, own_number or len(self.look_summaries()) + 1)
        before = [one for one in map(self.completed_look, numbers) if one.look.position <= look.position]
        return sorted(before, key=lambda one: one.look.position)

    def _look(self, look_id: int | None) -> Look:
        return from_json(Look, json.loads(self._checked_row(looks, look_id, "A look's data cut").body))

    def decisions(self, position: int | None = None) -> list[Decision]:
        query = select(decisions, events.c.actor, events.c.at, events.c.content, events.c.closed).join(events)
        return [
            Decision(
                subtrial=row.subtrial,
                decision=Verdict(row.decision),
                look=row.look,
                reason=json.loads(row.closed)["reason"],
                actor=row.actor,
                at=datetime.fromisoformat(row.at),
                event=row.event,
                met_on=date.fromisoformat(day) if (day := json.loads(row.content).get("met_on")) else None,
                advice=json.loads(row.closed).get("advice", ""),
                dose=json.loads(row.content).get("dose"),
                withdraws_modify=json.loads(row.closed).get("withdraws_modify", False),
            )
            for row in self.connection.execute(_up_to(query, decisions, position))
        ]

    def in_force(self, position: int | None = None, dose: str | None = None) -> dict[str, Decision]:
        """By subtrial, the decision that says whether it enrols in that dose, or by default in any."""
        decisions = self.decisions(position)
        if dose or not any(one.dose for one in decisions):
            return in_force(decisions, dose)
        versions = _up_to(select(protocols.c.id), protocols, position)
        return in_force_for_all(decisions, self.protocol(max(self.connection.scalars(versions))).doses)

    def stopped(self, position: int | None = None, dose: str | None = None) -> dict[str, Decision]:
        return {name: decision for name, decision in self.in_force(position, dose).items() if decision.stops}

    def paused(self, position: int | None = None, dose: str | None = None) -> dict[str, Decision]:
        return {name: decision for name, decision in self.in_force(position, dose).items() if decision.pauses}

    def dropped_for(self, look: Look, dose: str) -> dict[str, Decision]:
        """The subtrials in which a look takes a dose as stopped. A repeat judges one stopped after its final look."""
        earlier = [one.look for one in self.looks_before(look)]

        def judged_again(name: str, stop: Decision) -> bool:
            return look.is_final_for(name) and any(
                one.is_final_for(name) and one.position < stop.event for one in earlier
            )

        stops = unbroken_stops(self.decisions(look.position), dose)
        return {name: own[-1] for name, own in stops.items() if not judged_again(name, own[0])}

    def stopped_for(self, look: Look) -> dict[str, Decision]:
        """The subtrials that a look takes as stopped. A repeat judges one that was stopped after its final look."""
        stopped = self.stopped(look.position)
        judged_again = set(look.own_thresholds)
        if look.repeats:
            first = self.completed_look(look.repeats).look
            judged_again.update(first.complete, stopped.keys() - self.stopped(first.position).keys())
        return {name: decision for name, decision in stopped.items() if name not in judged_again}

    def issued_pages(self) -> list[IssuedPage]:
        """Oldest first. Where an index page was replaced, only its latest version."""
        query = select(reports.c.id, reports.c.subject, reports.c.path, reports.c.sha256).order_by(reports.c.id)
        return list({row.path: IssuedPage(*row) for row in self.connection.execute(query)}.values())

    def page_text(self, page: IssuedPage) -> str:
        return str(self._checked_row(reports, page.id, f"The stored copy of {page.path}").body)

    def _checked_row(self, table: Table, row_id: int | None, what: str) -> Any:
        row = self.connection.execute(select(table).where(table.c.id == row_id)).first()
        if row is None or row_checksum(row[:-1]) != row.checksum:
            raise altered(what)
        return row
