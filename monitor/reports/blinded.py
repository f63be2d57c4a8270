"""All that the open report may know. It has no arm and no outcome value, so it cannot leak either.

Of a time to an event it knows how many have had it, and who is still followed, since looks wait for those.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Protocol
from monitor.protocol.upcoming import Upcoming
from monitor.records.patients import Patient
from monitor.result_types.looks import Look
from monitor.result_types.trail import Amendment


class BlindedPatient(NamedTuple):
    subtrial: str | None
    randomised: bool
    has_outcome: bool
    withdrawn: bool
    enrolled_on: date | None
    outcome_on: date | None
    first_recorded: date
    outcome_recorded: date | None
    baseline: Mapping[str, Any]
    followed: bool = False
    censored_by_withdrawal: bool = False


@dataclass(frozen=True)
class BlindedLook:
    protocol: Protocol
    number: int
    look: Look
    head: str
    accrual: tuple[Accrual, ...]
    patients: list[BlindedPatient]
    upcoming: list[Upcoming]
    amendments: list[Amendment]
    withdrawals_supplied: bool
    export_doubts: list[str]  # with no patient named
    measured: Mapping[str, Mapping[str, int]]  # by required endpoint, then subtrial: how many have that outcome


def count_measured(protocol: Protocol, secondary: Mapping[str, Iterable[Patient]]) -> dict[str, Counter[str]]:
    """Of a randomised trial's required endpoints. Another may be recorded only for responders, and so count them."""
    counts = {}
    if protocol.randomised:
        for required in protocol.required:
            measured = (one for one in secondary[required.id] if one.enrolled and one.outcome is not None)
            counts[required.id] = Counter(str(one.subtrial) for one in measured)
    return counts


def blind(
    patients: Iterable[Patient], first_recorded: Mapping[str, date], outcome_recorded: Mapping[str, date]
) -> list[BlindedPatient]:
    return [
        BlindedPatient(
            subtrial=patient.subtrial,
            randomised=patient.arm is not None,
            has_outcome=patient.outcome is not None,
            withdrawn=patient.withdrawn_on is not None,
            enrolled_on=patient.enrolled_on,
            outcome_on=patient.outcome_on,
            first_recorded=first_recorded[patient.id],
            outcome_recorded=None if patient.outcome is None else outcome_recorded[patient.id],
            baseline=patient.baseline,
            followed=patient.analysed and patient.followed,
            censored_by_withdrawal=patient.analysed and patient.left_early,
        )
        for patient in patients
        if patient.enrolled
    ]
