"""What an amendment does to the schedule of looks."""

from collections.abc import Iterator, Sequence

from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import Due, awaits_count, due_by_date, due_looks, planned_identity
from monitor.records.patients import Patient, patients_of
from monitor.result_types.looks import Look
from monitor.service.enrolment import accrual_at
from monitor.service.failed_looks import completed_looks
from monitor.service.final_look import after_final_look
from monitor.service.triggers import past_looks, record_due_look, supersede
from monitor.store.writer import Writer


def reschedule(log: Writer, old: Protocol, patients: Sequence[Patient]) -> list[str]:
    """Bring the looks in step with the version just recorded. Returns warnings."""
    too_late = _put_in_the_past(log, old, patients)
    supersede(log, (one.identity for one in too_late), by=f"protocol version {log.protocol_version()}")
    warnings = [
        *(f"The look for {one.trigger} is already past, and will not run. `look` gives one now." for one in too_late),
        *_surprises(log, old),
        *(query.message for query in after_final_look(log, patients)),
    ]
    record_due_look(log, patients)
    return warnings


def _put_in_the_past(log: Writer, old: Protocol, patients: Sequence[Patient]) -> list[Due]:
    """The looks that the last planned one would have superseded, and repeats from before the amendment."""
    new = log.protocol()
    past = past_looks(log)
    due = due_looks(new, accrual_at(log, new, patients), past, log.now)
    too_late = {one.identity for one in due if one.repeat and one.day != new.day_of(log.now)}
    for subtrial in {one.subtrial for one in due}:
        if last := _last_planned_for(log, subtrial):
            too_late |= {one.identity for one in _due_at(log, last) if one.subtrial == subtrial}
    # One that the old plan owed too is only being held, for want of a file.
    too_late -= {one.identity for one in due_by_date(old, past, log.now)}
    return [one for one in due if one.identity in too_late and not one.thresholds.final]


def _last_planned_for(log: Writer, subtrial: str | None) -> Look | None:
    """A look for other subtrials alone has not tested this one's data. None stands for the whole trial."""
    if subtrial is None:
        return log.latest_planned_look()
    judging = [one for one in (*completed_looks(log), *log.waiting_looks()) if one.rule.judges(subtrial)]
    return max(judging, key=lambda one: one.position, default=None)


def _due_at(log: Writer, look: Look) -> list[Due]:
    """What the present plan would have made due at an earlier look's data cut."""
    protocol = log.protocol()
    patients = patients_of(protocol, log.facts(look.position), look.day, today=look.today)
    accrual = accrual_at(log, protocol, patients, look.position)
    return due_looks(protocol, accrual, past_looks(log), look.due_at)


def _surprises(log: Writer, old: Protocol) -> Iterator[str]:
    new = log.protocol()
    past = past_looks(log)
    if past.final:
        if old.looks != new.looks:
            yield "The final look has come, so no planned look will."
        return
    ran = {look.on for look in old.looks if look.on and planned_identity(old, look) in past}
    for number, look in enumerate(new.looks, 1):
        if look.on in ran and awaits_count(new, look, past, log.now):
            yield f"looks[{number}] has the date of a look that has run, but other counts, so it will run again."
