"""How each subtrial stands, given the committee's decisions: stopped, paused, or smaller for a dropped dose."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Protocol
from monitor.protocol.views import share_of_dose
from monitor.protocol.vocabulary import Verdict
from monitor.records.patients import Patient, accrual_of, is_after
from monitor.result_types.looks import Look
from monitor.result_types.trail import Decision, in_force, unbroken_stops
from monitor.store.reader import Reader


def accrual_at(
    log: Reader, protocol: Protocol, patients: Sequence[Patient], position: int | None = None
) -> tuple[Accrual, ...]:
    accrual = accrual_of(protocol, patients, log.stopped(position), log.paused(position))
    if not protocol.arms.doses:
        return accrual
    decisions = log.decisions(position)
    standing = {dose: in_force(decisions, dose) for dose in protocol.arms.doses}
    stopped = {dose: unbroken_stops(decisions, dose) for dose in protocol.arms.doses}
    with_doses = []
    for subtrial in accrual:
        stops = {dose: _earliest(protocol, own[subtrial.id]) for dose, own in stopped.items() if subtrial.id in own}
        paused = tuple(dose for dose, own in standing.items() if subtrial.id in own and own[subtrial.id].pauses)
        if stops and not subtrial.stopped:
            own = [patient for patient in patients if patient.enrolled and patient.subtrial == subtrial.id]
            subtrial = subtrial.resized(_size_left(log, protocol, subtrial.size, own, list(stops.values())))
        with_doses.append(replace(subtrial, dropped_doses=tuple(stops), paused_doses=paused))
    return tuple(with_doses)


def _day_of(protocol: Protocol, decision: Decision) -> date:
    return decision.met_on or protocol.day_of(decision.at)


def _earliest(protocol: Protocol, decisions: Sequence[Decision]) -> Decision:
    return min(decisions, key=lambda one: (_day_of(protocol, one), one.event))


def _size_left(log: Reader, protocol: Protocol, size: int, patients: Sequence[Patient], stops: list[Decision]) -> int:
    """At each stop, the dose's share of the places then unfilled lapses.

    It is the share by the plan, and not what the dose itself lacked: the size is open, and counts by dose are not.
    """
    for dropped, stop in enumerate(sorted(stops, key=lambda one: one.event)):
        unfilled = max(0, size - len(patients) + len(enrolled_after(log, protocol, stop, patients)))
        size -= round(unfilled * share_of_dose(protocol, len(protocol.doses) - dropped, with_control=False))
    return size


def enrolled_after(log: Reader, protocol: Protocol, decision: Decision, patients: Sequence[Patient]) -> set[str]:
    """The subtrial's patients who came after the meeting that took a decision.

    Exports lag, so the date of enrolment decides. The order of the records does where there is no date, or where it
    is the very day.
    """
    day = _day_of(protocol, decision)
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


class WhileHalted(NamedTuple):
    """Those who `enrolled` while a dose was paused or stopped. It does without the controls among `not_concurrent`."""

    enrolled: set[str]
    not_concurrent: set[str]


def while_halted(log: Reader, protocol: Protocol, dose: str, look: Look, patients: Sequence[Patient]) -> WhileHalted:
    """Each pause or stop of the dose halts it until the next decision on it, and its comparison loses those controls.

    But sites may give the dose all the same, and its patients are then analysed. So that they have controls of their
    own time, those up to the last such patient are kept. A stop that still stands keeps none, whatever sites did.
    """
    found = WhileHalted(set(), set())
    dropped = log.dropped_for(look, dose)
    decisions = [one for one in log.decisions(look.position) if one.dose == dose and one.decision is not Verdict.MODIFY]
    recorded = log.first_events(look.position) if decisions else {}

    def turn(patient: Patient) -> tuple[date, int]:
        return (patient.enrolled_on, 0) if patient.enrolled_on else (date.max, recorded.get(patient.id, 0))

    for place, decision in enumerate(decisions):
        if not (decision.stops or decision.pauses):
            continue
        later = [one for one in decisions[place + 1 :] if one.subtrial == decision.subtrial]
        ids = enrolled_between(log, protocol, decision, later[0] if later else None, patients)
        during = [patient for patient in patients if patient.id in ids]
        for_good = decision.subtrial in dropped and all(one.stops for one in (decision, *later))
        last_dosed = None if for_good else max((turn(one) for one in during if one.dose == dose), default=None)
        found.enrolled.update(ids)
        found.not_concurrent.update(one.id for one in during if last_dosed is None or turn(one) > last_dosed)
    return found


def enrolled_between(
    log: Reader, protocol: Protocol, first: Decision, last: Decision | None, patients: Sequence[Patient]
) -> set[str]:
    since = enrolled_after(log, protocol, first, patients)
    return since - enrolled_after(log, protocol, last, patients) if last else since
