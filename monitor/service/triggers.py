"""Recording the looks that have fallen due, in the transaction that made them so."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime

from monitor.common.labels import printable
from monitor.protocol.look_identity import LookIdentity, PastLooks, identity_of
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.schedule import Sitting, due_by_date, due_looks, sittings_for
from monitor.records.facts import Facts
from monitor.records.harms import has_safety_looks, pooled_harms
from monitor.records.patients import Patient, absent_fields, patients_of
from monitor.result_types.looks import Look
from monitor.service.enrolment import accrual_at
from monitor.service.failed_looks import failed_looks, sound_looks, subtrials_owed
from monitor.service.required_outcomes import subtrials_waiting
from monitor.store.reader import Reader
from monitor.store.writer import Writer


def past_looks(log: Reader) -> PastLooks:
    return PastLooks(map(identity_of, log.look_keys()))


def present_patients(log: Reader, now: datetime) -> list[Patient]:
    protocol = log.protocol()
    return patients_of(protocol, log.facts(), today=protocol.day_of(now))


def sittings_now_due(
    log: Reader, patients: Sequence[Patient], now: datetime, past: PastLooks | None = None, facts: Facts | None = None
) -> list[Sitting]:
    """`past` are the looks to count as having come; by default, all that have. `facts` default to those on record."""
    protocol = log.protocol()
    past = past or past_looks(log)
    harms = None
    if has_safety_looks(protocol):
        harms = pooled_harms(protocol, facts or log.facts(), protocol.day_of(now))
    waiting = subtrials_waiting(protocol, facts or log.facts(), patients) if protocol.required else ()
    due = due_looks(protocol, accrual_at(log, protocol, patients), past, now, harms, waiting)
    # A data cut is frozen, so a look taken before a needed file has arrived could never be the planned analysis.
    # But one that is for safety alone must not wait.
    if absent_fields(protocol, patients):
        due = [look for look in due if look.for_safety and not look.thresholds.apply]
    return sittings_for(due, past)


def record_due_look(log: Writer, patients: Sequence[Patient] | None = None) -> None:
    """`patients` are the present ones, where the caller has them already."""
    if patients is None:
        patients = present_patients(log, log.now)
    for sitting in sittings_now_due(log, patients, log.now):
        record_sitting(log, sitting)


def record_sitting(log: Writer, sitting: Sitting, identity: LookIdentity | None = None, reason: str = "") -> None:
    """With `identity` and `reason` where someone asked for it, in place of one that failed."""
    identity = identity or sitting.identity
    shared = sitting.shared
    rule = sitting.rule
    replaced = [other.identity for other in sitting.superseded]
    if identity.final:
        rule = final_rule(log)
        # Were one of these to succeed when it is retried, its subtrial would have two final verdicts.
        replaced += [one.identity for one in failed_looks(log) if any(map(one.is_final_for, one.own_thresholds))]
    at, day = (shared.at, shared.day) if shared else (None, None)
    record_look(log, identity, sitting.trigger, rule, reason=reason, due_at=at, day=day)
    supersede(log, replaced, by=identity.key)


def final_rule(log: Reader) -> LookRule:
    """The trial's final look judges every subtrial that has not had its own, or whose own has failed."""
    return LookRule(Thresholds.at_final(log.protocol()), complete=past_looks(log).complete - failed_finals(log))


def failed_finals(log: Reader) -> set[str]:
    """The subtrials that are without a verdict because their own final look has failed."""
    names: set[str] = set()
    for look in failed_looks(log):
        names.update(filter(look.is_final_for, subtrials_owed(log, look, sound_looks(log))))
    return names


def supersede(log: Writer, identities: Iterable[LookIdentity], by: str) -> None:
    """`by` is a look's key, or names the amendment that did it."""
    already = {by, *log.superseded_keys()}
    for identity in dict.fromkeys(identities):
        if identity.key not in already:
            log.supersede(identity.key, by=by)


def record_look(
    log: Writer,
    identity: LookIdentity,
    trigger: str,
    rule: LookRule,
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
        thresholds=rule.shared or Thresholds(),
        own_thresholds=dict(rule.own),
        complete=tuple(sorted(rule.complete)),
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
        return bool(sittings_now_due(log, present_patients(log, now), now))
    return False
