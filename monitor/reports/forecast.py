"""When the looks still to come are likely to fall, from the recent pace of accrual."""

from collections.abc import Sequence
from datetime import date, timedelta

from monitor.protocol.upcoming import Upcoming
from monitor.protocol.vocabulary import SAFETY_TRIGGERS
from monitor.records.pace import PACE_DAYS, recent_pace
from monitor.reports.blinded import BlindedLook, BlindedPatient

WINDOW_DAYS = PACE_DAYS
_FURTHEST_DAYS = 36500
# These come at the hazard's pace and not at accrual's, so the look brings its own forecast.
_BY_HAZARD = ("events", "followed")


def enrolment_day(patient: BlindedPatient) -> date:
    return patient.enrolled_on or patient.first_recorded


def outcome_day(patient: BlindedPatient) -> date | None:
    return (patient.outcome_on or patient.outcome_recorded) if patient.has_outcome else None


def forecast(blinded: BlindedLook, look: Upcoming, today: date) -> date | None:
    """The first of the look's triggers to be met at that pace; None where there is no pace to go by, as for deaths."""
    by_pace = [trigger for trigger in look.needs if trigger not in (*SAFETY_TRIGGERS, *_BY_HAZARD)]
    days = [_days_until(blinded, look, trigger, today) for trigger in by_pace]
    expected = [today + timedelta(round(wait)) for wait in days if wait < _FURTHEST_DAYS]
    if look.expected:
        expected.append(look.expected)
    if look.on:
        expected.append(look.on.date())
    return min(expected, default=None)


def waits_for_events(look: Upcoming) -> bool:
    return any(trigger in _BY_HAZARD for trigger in look.needs)


def _days_until(blinded: BlindedLook, look: Upcoming, trigger: str, today: date) -> float:
    # Follow-up starts at enrolment. Its date is the last contact, which says nothing of when it was first known.
    when = enrolment_day if trigger == "enrolled" or blinded.protocol.endpoint.follows_up else outcome_day
    running = {subtrial.id: subtrial for subtrial in blinded.accrual if not subtrial.finished}
    dated = [(patient.subtrial, day) for patient in blinded.patients if (day := when(patient))]

    def wait(needed: int, subtrials: Sequence[str]) -> float:
        if needed <= 0:
            return 0
        pace = recent_pace([day for subtrial, day in dated if subtrial in subtrials], today)
        return needed / pace if pace else _FURTHEST_DAYS

    if look.subtrial:
        return wait(look.needs[trigger], [look.subtrial])
    # These wait for the slowest subtrial, not for the total.
    if look.final:
        return max((wait(one.outstanding, [name]) for name, one in running.items()), default=0)
    if trigger == "outcomes_each":
        return max((wait(look.outcomes_each - one.outcomes, [name]) for name, one in running.items()), default=0)
    return wait(look.needs[trigger], list(running))
