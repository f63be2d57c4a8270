"""Recording the looks that have fallen due, in the transaction that made them so."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime

from monitor.common.labels import printable
from monitor.protocol.look_identity import LookIdentity, PastLooks, identity_of
from monitor.protocol.rule import Thresholds
from monitor.protocol.schedule import Due, due_by_date, due_looks
from monitor.records.patients import Patient, absent_fields, accrual_of, patients_of
from monitor.result_types.looks import Look
from monitor.store.reader import Reader
from monitor.store.writer import Writer


def past_looks(log: Reader) -> PastLooks:
    return PastLooks(map(identity_of, log.look_keys()))


def present_patients(log: Reader, now: datetime) -> list[Patient]:
    protocol = log.protocol()
    return patients_of(protocol, log.facts(), today=protocol.day_of(now))


def looks_now_due(log: Reader, patients: Sequence[Patient], now: datetime, past: PastLooks | None = None) -> list[Due]:
    """`past` are the looks to count as having come; by default, all that have."""
    protocol = log.protocol()
    # A data cut is frozen, so a look taken before a needed file has arrived could never be the planned analysis.
    if absent_fields(protocol, patients):
        return []
    return due_looks(protocol, accrual_of(protocol, patients, log.stopped()), past or past_looks(log), now)


def record_due_look(log: Writer, patients: Sequence[Patient] | None = None) -> None:
    """`patients` are the present ones, where the caller has them already."""
    if patients is None:
        patients = present_patients(log, log.now)
    if due := looks_now_due(log, patients, log.now):
        record_last_of(log, due)


def record_last_of(log: Writer, due: Sequence[Due]) -> None:
    *superseded, last = due
    record_look(log, last.identity, last.trigger, last.thresholds, due_at=last.at, day=last.day)
    supersede(log, (other.identity for other in superseded), by=last.identity.key)


def supersede(log: Writer, identities: Iterable[LookIdentity], by: str) -> None:
    """`by` is a look's key, or names the amendment that did it."""
    for identity in dict.fromkeys(identities):
        if identity.key != by:
            log.supersede(identity.key, by=by)


def record_look(
    log: Writer,
    identity: LookIdentity,
    trigger: str,
    thresholds: Thresholds,
    *,
    reason: str = "",
    due_at: datetime | None = None,
    day: date | None = None,
    repeats: int | None = None,
) -> None:
    """Freeze a data cut here."""
    look = Look(
        key=identity.key,
        trigger=trigger,
        thresholds=thresholds,
        reason=printable(reason),
        position=log.head()[0],
        protocol_version=log.protocol_version(),
        cut_at=log.now,
        due_at=due_at or log.now,
        day=day,
        today=log.protocol().day_of(log.now),
        repeats=repeats,
    )
    log.add_look(look)


def a_date_has_come(log: Reader, now: datetime) -> bool:
    """Cheap enough to ask every few seconds. Counts change only in a transaction, or as a withdrawal's day comes."""
    protocol = log.protocol()
    past = past_looks(log)
    if past.final:
        return False
    if due_by_date(protocol, past, now):
        return True
    today = protocol.day_of(now).isoformat()
    if any(day <= today for day in log.withdrawals_dated_ahead()):
        return bool(looks_now_due(log, present_patients(log, now), now))
    return False
