"""Recording the looks that have fallen due, in the transaction that made them so."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime

from monitor.protocol.labels import printable
from monitor.protocol.patients import Patient, absent_fields, accrual_of, patients_of
from monitor.protocol.plan import Protocol
from monitor.protocol.results import Look
from monitor.protocol.rule import Thresholds
from monitor.protocol.schedule import FINAL_KEY, Due, due_by_date, due_looks, spent_triggers
from monitor.store.reader import Reader
from monitor.store.writer import Writer


def looks_now_due(log: Reader, patients: Sequence[Patient], now: datetime) -> list[Due]:
    protocol = log.protocol()
    # A data cut is frozen, so a look taken before a needed file has arrived could never be the planned analysis.
    if absent_fields(protocol, patients):
        return []
    return due_looks(protocol, accrual_of(protocol, patients, log.stopped()), spent_triggers(log.look_keys()), now)


def record_due_look(log: Writer, patients: Sequence[Patient] | None = None, *, dated: bool = True) -> Look | None:
    """`patients` are the present ones, where the caller has them already.

    Without `dated`, a look that comes by its date is left to the runner, so that it takes the files that follow too.
    """
    due = looks_now_due(log, patients_of(log.protocol(), log.facts()) if patients is None else patients, log.now)
    if not due or (due[-1].at and not dated):
        return None
    *superseded, last = due
    look = record_look(log, last.key, last.trigger, last.thresholds, due_at=last.at, day=last.day)
    supersede(log, (other.key for other in superseded), by=last.key)
    return look


def supersede(log: Writer, keys: Iterable[str], by: str) -> None:
    for key in dict.fromkeys(keys):
        if key != by:
            log.supersede(key, by=by)


def pass_over_past_looks(log: Writer, old: Protocol, patients: Sequence[Patient]) -> list[str]:
    """Supersede what an amendment puts behind the last look, and repeats from before it was made. Returns warnings."""
    new, spent = log.protocol(), spent_triggers(log.look_keys())
    due = due_looks(new, accrual_of(new, patients, log.stopped()), spent, log.now)
    past = {one.key for one in due if one.repeat and one.day != log.now.astimezone(new.zone).date()}
    if due and (last := log.latest_planned_look()):
        then = accrual_of(new, patients_of(new, log.facts(last.position), last.day), log.stopped(last.position))
        past |= {one.key for one in due_looks(new, then, spent, last.cut_at)}
    past -= {FINAL_KEY, *(one.key for one in due_by_date(old, spent, log.now))}  # Those were only being held.
    passed = [one for one in due if one.key in past]
    supersede(log, (one.key for one in passed), by=f"protocol version {log.protocol_version()}")
    return [
        f"The look for {one.trigger} is already past, and will not run. `basket-monitor look` gives one now."
        for one in passed
    ]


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
