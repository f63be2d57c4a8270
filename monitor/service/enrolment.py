"""How each subtrial stands, given the committee's decisions: stopped, paused, or smaller for a dropped dose."""

from collections.abc import Sequence
from dataclasses import replace

from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Protocol
from monitor.protocol.views import share_of_arms
from monitor.protocol.vocabulary import Verdict
from monitor.records.patients import Patient, accrual_of, is_after
from monitor.result_types.looks import Look
from monitor.result_types.trail import Decision
from monitor.store.reader import Reader


def accrual_at(
    log: Reader, protocol: Protocol, patients: Sequence[Patient], position: int | None = None
) -> tuple[Accrual, ...]:
    accrual = accrual_of(protocol, patients, log.stopped(position), log.paused(position))
    if not protocol.arms.doses:
        return accrual
    in_force = {dose: log.in_force(position, dose) for dose in protocol.arms.doses}
    with_doses = []
    for subtrial in accrual:
        decisions = {dose: own[subtrial.id] for dose, own in in_force.items() if subtrial.id in own}
        stops = {dose: one for dose, one in decisions.items() if one.stops}
        paused = tuple(dose for dose, one in decisions.items() if one.pauses)
        if stops and not subtrial.stopped:
            own = [patient for patient in patients if patient.enrolled and patient.subtrial == subtrial.id]
            subtrial = subtrial.resized(_size_left(log, protocol, subtrial.size, own, list(stops.values())))
        with_doses.append(replace(subtrial, dropped_doses=tuple(stops), paused_doses=paused))
    return tuple(with_doses)


def _size_left(log: Reader, protocol: Protocol, size: int, patients: Sequence[Patient], stops: list[Decision]) -> int:
    """At each stop, the dose's share of the places then unfilled lapses.

    It is the share by the plan, and not what the dose itself lacked: the size is open, and counts by dose are not.
    """
    for dropped, stop in enumerate(sorted(stops, key=lambda one: one.event)):
        unfilled = max(0, size - len(patients) + len(enrolled_after(log, protocol, stop, patients)))
        size -= round(unfilled * share_of_arms(protocol, 1, of=len(protocol.doses) - dropped, control=False))
    return size


def enrolled_after(log: Reader, protocol: Protocol, decision: Decision, patients: Sequence[Patient]) -> set[str]:
    """The subtrial's patients who came after the meeting that took a decision.

    Exports lag, so the date of enrolment decides. The order of the records does where there is no date, or where it
    is the very day.
    """
    day = decision.met_on or protocol.day_of(decision.at)
    recorded_before = log.first_events(decision.event)
    return {
        patient.id
        for patient in patients
        if patient.subtrial == decision.subtrial
        and (
            patient.id not in recorded_before
            if patient.enrolled_on in (None, day)
            else is_after(patient.enrolled_on, day)
        )
    }


def enrolled_while_closed(
    log: Reader, protocol: Protocol, dose: str, look: Look, patients: Sequence[Patient]
) -> tuple[set[str], set[str]]:
    """Those who enrolled while a dose was paused or stopped: the ones to leave out of its comparisons, and them all.

    Where patients were given the dose all the same during a pause, the controls beside them are concurrent, and stay.
    """
    on_dose = {patient.id for patient in patients if patient.dose == dose}
    dropped = log.dropped_for(look, dose)
    left_out: set[str] = set()
    everyone: set[str] = set()
    decisions = [one for one in log.decisions(look.position) if one.dose == dose and one.decision is not Verdict.MODIFY]
    for place, decision in enumerate(decisions):
        if not (decision.stops or decision.pauses):
            continue
        during = enrolled_after(log, protocol, decision, patients)
        if following := next((one for one in decisions[place + 1 :] if one.subtrial == decision.subtrial), None):
            during -= enrolled_after(log, protocol, following, patients)
        everyone |= during
        if decision == dropped.get(decision.subtrial) or during.isdisjoint(on_dose):
            left_out |= during
    return left_out, everyone
