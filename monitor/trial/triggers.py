"""Recording the looks that have fallen due, in the transaction that made them so."""

from collections.abc import Sequence
from datetime import date, datetime

from monitor.protocol.labels import printable
from monitor.protocol.patients import Patient, absent_covariates, accrual_of, patients_of
from monitor.protocol.results import Look
from monitor.protocol.rule import Thresholds
from monitor.protocol.schedule import FINAL_KEY, due_by_date, due_looks, spent_triggers
from monitor.store.reader import Reader
from monitor.store.writer import Writer


def record_due_look(log: Writer, patients: Sequence[Patient] | None = None) -> Look | None:
    """`patients` are the present ones, where the caller has them already."""
    protocol = log.protocol()
    patients = patients_of(protocol, log.facts()) if patients is None else patients
    # A data cut is frozen, so a look taken before a covariate's file has arrived could never be the planned analysis.
    if absent_covariates(protocol, patients):
        return None
    spent = spent_triggers(log.look_keys())
    due = due_looks(protocol, accrual_of(protocol, patients, log.stopped()), spent, log.now)
    if not due:
        return None
    *superseded, last = due
    look = record_look(log, last.key, last.trigger, last.thresholds, due_at=last.at, day=last.day)
    for key in dict.fromkeys(other.key for other in superseded if other.key != last.key):
        log.supersede(key, by=last.key)
    return look


def record_look(
    log: Writer,
    key: str,
    trigger: str,
    thresholds: Thresholds,
    *,
    reason: str = "",
    due_at: datetime | None = None,
    day: date | None = None,
) -> Look:
    """Freeze a data cut here."""
    look = Look(
        key=key,
        trigger=trigger,
        thresholds=thresholds,
        reason=printable(reason),
        position=log.head()[0],
        protocol_version=log.protocol_version(),
        cut_at=log.now,
        due_at=due_at or log.now,
        day=day,
    )
    log.add_look(look)
    return look


def a_date_has_come(log: Reader, now: datetime) -> bool:
    """Cheap enough to ask every few seconds. Counts need no watching: they change only in a transaction."""
    return bool(due_by_date(log.protocol(), spent_triggers(log.look_keys()), now))


def final_has_fallen_due(log: Reader) -> bool:
    return FINAL_KEY in log.look_keys()
