"""Patients as a data cut holds them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Endpoint, Protocol
from monitor.protocol.vocabulary import FOLLOW_UP, Arm
from monitor.records.facts import Facts
from monitor.records.follow_up import censored_at, follow_up_of, rounding_days
from monitor.records.visits import windows_of, with_visits_chosen

_OTHER = Arm.OTHER  # looked up for every patient, and an enumeration's attributes are slow


class Patient(NamedTuple):
    """For a time to an event, `outcome` is 1 or 0 (censored) at `follow_up`, and `followed` says that it goes on.

    An `uncounted_event` is on record, but came after the withdrawal at which the patient is censored.
    One who was `seen_to_the_end` has reached `max_follow_up`.
    """

    id: str
    subtrial: str | None
    arm: Arm | None
    outcome: float | None
    enrolled_on: date | None
    outcome_on: date | None
    withdrawn_on: date | None
    baseline: Mapping[str, Any]
    follow_up: float | None = None
    followed: bool = False
    dose: str | None = None
    uncounted_event: bool = False
    seen_to_the_end: bool = False

    @property
    def enrolled(self) -> bool:
        return self.subtrial is not None and self.arm is not _OTHER

    @property
    def analysed(self) -> bool:
        return self.outcome is not None and self.arm is not None and self.enrolled

    @property
    def lost(self) -> bool:
        """Withdrawn without an outcome. One who has an outcome is awaited until the arm is known too."""
        return self.withdrawn_on is not None and self.outcome is None

    @property
    def left_early(self) -> bool:
        """Lost, or censored by a withdrawal short of the planned follow-up."""
        if self.withdrawn_on is None or self.seen_to_the_end:
            return False
        return self.lost or (self.follow_up is not None and not self.outcome)


def patients_of(protocol: Protocol, facts: Facts, day: date | None = None, *, today: date | None) -> list[Patient]:
    """A withdrawal dated after `today` has not happened yet. An outcome so dated has: only its date can be wrong."""
    arms = protocol.arms.by_code
    doses = protocol.arms.dose_by_code
    coded_outcomes = protocol.endpoint.outcome_by_code
    adjusted_for = protocol.endpoint.adjusted_for
    only_arm = None if protocol.randomised else Arm.TREATMENT
    follows_up = protocol.endpoint.follows_up
    windows = windows_of(protocol)
    change_from = protocol.endpoint.change_from
    slack = rounding_days(protocol.endpoint, facts.distinct(FOLLOW_UP)) if follows_up else 0
    patients = []
    for patient, values in facts.patients.items():
        get = (with_visits_chosen(values, windows, day) if windows else values).get
        if get("subtrial") is None and all(value is None for value in values.values()):
            continue  # The whole patient has been retracted.
        enrolled_on = stored_date(get("enrolled_on"))
        outcome_on = stored_date(get("outcome_on"))
        withdrawn_on = stored_date(get("withdrawn_on"))
        if withdrawn_on and is_after(withdrawn_on, today):
            withdrawn_on = None
        outcome = coded_outcomes.get(get("outcome", "")) if coded_outcomes else get("outcome")
        if change_from and outcome is not None:
            outcome = _change(outcome, get(change_from))
        if day:
            if is_after(enrolled_on, day):
                continue
            if is_after(outcome_on, day) and not follows_up:
                outcome = outcome_on = None
            if is_after(withdrawn_on, day):
                withdrawn_on = None
        arm = arms.get(get("arm", ""), only_arm)
        baseline = {name: get(name) for name in adjusted_for}
        dates = (enrolled_on, outcome_on, withdrawn_on)
        dose = doses.get(get("arm", "")) if doses else None
        made = Patient(patient, get("subtrial"), arm, outcome, *dates, baseline, dose=dose)
        patients.append(_with_follow_up(protocol.endpoint, made, get(FOLLOW_UP), day, slack) if follows_up else made)
    return patients


def _with_follow_up(endpoint: Endpoint, patient: Patient, time: float | None, day: date | None, slack: int) -> Patient:
    known = follow_up_of(endpoint, patient.outcome, time, patient.enrolled_on, patient.outcome_on)
    left_on = None if patient.outcome_on else patient.withdrawn_on
    # Death on the day of leaving the study is routine, and a rounded time must not put it after that day.
    if known and known.ended_on and left_on and 0 < (known.ended_on - left_on).days <= slack:
        known = known._replace(ended_on=left_on)
    if known:
        had_event = known.event and not is_after(known.ended_on, day)
        known = censored_at(endpoint, known, patient.enrolled_on, patient.withdrawn_on or day)
        if had_event and not (known and known.event):
            patient = patient._replace(uncounted_event=True)
    if known is None:
        return patient._replace(outcome=None, outcome_on=None)
    to_the_end = known.time >= (endpoint.max_follow_up or math.inf)
    return patient._replace(
        outcome=known.event,
        outcome_on=known.ended_on,
        follow_up=known.time,
        followed=not (known.event or patient.withdrawn_on or to_the_end),
        seen_to_the_end=to_the_end,
    )


def _change(value: float, baseline: float | None) -> float | None:
    """In decimals, so that equal changes are equal numbers: 56.4 less 48 is 8.4, and not 8.399999999999999."""
    return None if baseline is None else float(Decimal(repr(value)) - Decimal(repr(baseline)))


def accrual_of(
    protocol: Protocol, patients: Collection[Patient], stopped: Collection[str] = (), paused: Collection[str] = ()
) -> tuple[Accrual, ...]:
    # Patients alike in these four share a state, so only one of each kind need be asked for it.
    kinds = defaultdict(list)
    states = Counter[tuple[str | None, str]]()
    for patient in patients:
        kinds[patient.subtrial, patient.arm, patient.outcome is None, patient.withdrawn_on is None].append(patient)
    for alike in kinds.values():
        one = alike[0]
        if one.enrolled:
            states[one.subtrial, _state_of(one)] += len(alike)
    follows_up = protocol.endpoint.follows_up
    if follows_up:
        for one in patients:
            if one.analysed:
                states[one.subtrial, "events"] += bool(one.outcome)
                states[one.subtrial, "followed"] += one.followed
    return tuple(
        Accrual(
            id=subtrial.id,
            size=subtrial.size,
            enrolled=sum(states[subtrial.id, state] for state in ("analysed", "lost", "pending")),
            outcomes=states[subtrial.id, "analysed"],
            pending=states[subtrial.id, "pending"],
            stopped=subtrial.id in stopped,
            paused=subtrial.id in paused,
            events=states[subtrial.id, "events"] if follows_up else None,
            planned_events=subtrial.events,
            followed=states[subtrial.id, "followed"],
        )
        for subtrial in protocol.subtrials
    )


def _state_of(patient: Patient) -> str:
    if patient.analysed:
        return "analysed"
    return "lost" if patient.lost else "pending"


def absent_fields(protocol: Protocol, patients: Collection[Patient]) -> list[str]:
    """What the model needs and no patient with an outcome has, because its file has evidently not arrived."""
    if not any(patient.analysed for patient in patients):
        return ["arm"] if any(patient.enrolled and patient.outcome is not None for patient in patients) else []
    return [
        name
        for name in protocol.endpoint.adjusted_for
        if not any(patient.baseline[name] is not None and patient.analysed for patient in patients)
    ]


@lru_cache(maxsize=20_000)
def stored_date(stored: str | None) -> date | None:
    return date.fromisoformat(stored) if stored else None


def is_after(dated: date | None, day: date | None) -> bool:
    return dated is not None and day is not None and dated > day
