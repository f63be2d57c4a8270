"""What an amendment does to the schedule of looks."""

from collections.abc import Iterator, Sequence

from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import (
    FINAL_KEY,
    Due,
    awaits_count,
    due_by_date,
    due_looks,
    has_fallen_due,
    spent_triggers,
)
from monitor.records.patients import Patient, accrual_of, patients_of
from monitor.service.final_look import after_final_look
from monitor.service.triggers import record_due_look, supersede
from monitor.store.writer import Writer


def reschedule(log: Writer, old: Protocol, patients: Sequence[Patient]) -> list[str]:
    """Bring the looks in step with the version just recorded. Returns warnings."""
    past = _past_looks(log, old, patients)
    supersede(log, (one.key for one in past), by=f"protocol version {log.protocol_version()}")
    warnings = [
        *(f"The look for {one.trigger} is already past, and will not run. `look` gives one now." for one in past),
        *_surprises(log, old),
        *(query.message for query in after_final_look(log, patients)),
    ]
    record_due_look(log, patients)
    return warnings


def _past_looks(log: Writer, old: Protocol, patients: Sequence[Patient]) -> list[Due]:
    """Those that the last planned look would have superseded, and repeats from before the amendment."""
    new, spent = log.protocol(), spent_triggers(log.look_keys())
    due = due_looks(new, accrual_of(new, patients, log.stopped()), spent, log.now)
    past = {one.key for one in due if one.repeat and one.day != log.now.astimezone(new.zone).date()}
    if due and (last := log.latest_planned_look()):
        then = accrual_of(
            new, patients_of(new, log.facts(last.position), last.day, today=last.today), log.stopped(last.position)
        )
        past |= {one.key for one in due_looks(new, then, spent, last.due_at)}
    held = {one.key for one in due_by_date(old, spent, log.now)}
    return [one for one in due if one.key in past - held - {FINAL_KEY}]


def _surprises(log: Writer, old: Protocol) -> Iterator[str]:
    new, spent = log.protocol(), spent_triggers(log.look_keys())
    if FINAL_KEY in spent:
        if old.looks != new.looks:
            yield "The final look has come, so no planned look will."
        return
    ran = {look.on for look in old.looks if look.on and has_fallen_due(old, look, spent)}
    for number, look in enumerate(new.looks, 1):
        if look.on in ran and awaits_count(new, look, spent, log.now):
            yield f"looks[{number}] has the date of a look that has run, but other counts, so it will run again."
