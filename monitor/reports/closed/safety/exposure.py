"""Time on treatment, and leaving the trial. An arm that many leave early has had less time in which to show harm."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import date
from statistics import median
from typing import NamedTuple

from monitor.common.labels import counted
from monitor.common.numbers import NOTHING, number
from monitor.common.tables import Table
from monitor.protocol.vocabulary import TREATMENT_ENDED_ON, WITHDRAWAL_REASON
from monitor.records.harms import ArmPatients
from monitor.records.patients import Patient
from monitor.reports.blocks import Block, Figures, Paragraph
from monitor.reports.charts.withdrawal import withdrawal_chart
from monitor.reports.closed.safety import by_arm
from monitor.reports.closed.unblinded import UnblindedLook

_DAYS_PER_YEAR = 365.25
_FEWEST_ENROLLED = 5  # With fewer, one withdrawal would move a curve by over a fifth.


def _days_until(patient: Patient, last_day: date) -> int | None:
    """Both the first day and the last count."""
    return max(0, (last_day - patient.enrolled_on).days + 1) if patient.enrolled_on else None


def days_on_treatment(unblinded: UnblindedLook, patient: Patient) -> int | None:
    """With no end to treatment on record, it goes on until death, withdrawal or the cut-off."""
    conduct = unblinded.cut.conduct_of(patient.id)
    ends = (conduct.died_on, patient.withdrawn_on, unblinded.cut_off)
    return _days_until(patient, min(conduct.treatment_ended_on or min(filter(None, ends)), unblinded.cut_off))


def exposure(unblinded: UnblindedLook) -> Block:
    if TREATMENT_ENDED_ON not in unblinded.cut.supplied:
        return Paragraph(
            "The end of treatment was not supplied, so exposure and rates by time on treatment are not known."
        )
    harms = unblinded.harms
    days = {one.id: found for one in unblinded.cut.patients if (found := days_on_treatment(unblinded, one)) is not None}
    by_arms = [[days[patient] for patient in arm.patients if patient in days] for arm in harms.arms]
    years = [sum(own) / _DAYS_PER_YEAR for own in by_arms]

    def rate_row(label: str, counts: Counter[str] | None) -> list[str]:
        """Events per 100 patient-years = 100 * events / years on treatment, among the patients who have both."""
        cells = []
        for arm, exposed in zip(harms.arms, years, strict=True):
            events = sum(counts[patient] for patient in arm.patients if patient in days) if counts else 0
            rate = f"{number(100 * events / exposed, 1)} ({events:,})" if exposed else NOTHING
            cells.append(by_arm.NOT_SUPPLIED if counts is None else rate)
        return [f"{label} per 100 patient-years (number)", *cells]

    serious = Counter(event.patient for event in harms.events if event.serious)
    every_event = Counter(event.patient for event in harms.events)
    rows = [
        [
            "Days on treatment, median (range)",
            *(f"{median(own):g} ({min(own)} to {max(own)})" if own else NOTHING for own in by_arms),
        ],
        ["Patient-years on treatment", *(number(exposed, 1) for exposed in years)],
        rate_row("Deaths", None if harms.dead is None else Counter(harms.dead)),
        rate_row("Serious events", None if harms.serious is None else serious | Counter(harms.serious)),
        rate_row("Adverse events", every_event if harms.events_supplied else None),
    ]
    note = "From enrolment. These rates count every reported event, repeats and those after treatment included."
    if undated := len(harms.in_an_arm - days.keys()):
        note += f" Left out: {counted(undated, 'patient')} with no date of enrolment."
    return Table("Exposure, and rates by time on treatment", by_arm.head(harms, "Measure"), rows, note)


def withdrawals(unblinded: UnblindedLook) -> Iterator[Block]:
    harms = unblinded.harms
    if harms.withdrawn is None:
        yield Paragraph("Withdrawals were not supplied. That does not mean that nobody has left.")
        return
    if not harms.withdrawn:
        yield Paragraph("No withdrawal has been reported.")
        return
    if WITHDRAWAL_REASON in unblinded.cut.supplied:
        reasons = (
            (unblinded.cut.conduct_of(patient).withdrawal_reason or "No reason given", patient)
            for patient in sorted(harms.withdrawn)
        )
        rows = [by_arm.row(harms, *pair) for pair in (*by_arm.grouped(reasons), ("Any reason", harms.withdrawn))]
        yield Table("Reasons for withdrawal", by_arm.head(harms, "Reason"), rows)
    else:
        yield Paragraph("Reasons for withdrawal were not supplied.")
    yield _time_to_withdrawal(unblinded)


def _time_to_withdrawal(unblinded: UnblindedLook) -> Block:
    harms = unblinded.harms
    stays = {by_arm.title_of(arm): own for arm in harms.arms if (own := list(_stays(unblinded, arm)))}
    if not any(stay.withdrew for own in stays.values() for stay in own):
        return Paragraph("Time to withdrawal is not shown: it needs dates of enrolment.")
    longest = max(stay.days for own in stays.values() for stay in own)
    curves = {}
    later = []
    for name, own in stays.items():
        last_day = min(longest, _last_day_with_enough(own))
        curves[name] = share_withdrawn([stay.as_of(last_day) for stay in own])
        if beyond := sum(stay.withdrew and stay.days > last_day for stay in own):
            later.append(f"{counted(beyond, 'later withdrawal')} in {name}")
    description = "; ".join(
        f"{name}: {curve[-1][1]:.0%} withdrawn by day {curve[-1][0]}" for name, curve in curves.items()
    )
    note = (
        "The estimated share of all enrolled, allowing for those who enrolled of late. A patient who has finished or "
        "died counts as not withdrawn. A curve ends where too few have been enrolled for that long."
    )
    if later:
        note += f" Not shown: {', '.join(later)}."
    if undated := len(harms.in_an_arm) - sum(map(len, stays.values())):
        note += f" Left out: {counted(undated, 'patient')} with no date of enrolment."
    return Figures("Time to withdrawal", [("", withdrawal_chart(curves, description))], note, "wide")


class _Stay(NamedTuple):
    """Days from enrolment: to withdrawal or the last thing on record, and to the cut-off."""

    days: int
    withdrew: bool
    days_to_cut_off: int

    def as_of(self, last_day: int) -> tuple[int, bool]:
        """Only the cut-off censors, which makes the curve a cumulative incidence (Fine and Gray 1999, JASA 94:496).

        Were patients censored at an outcome, a last contact or death, one who withdrew after them all would be 100%.
        """
        days = self.days if self.withdrew else self.days_to_cut_off
        return min(days, last_day), self.withdrew and days <= last_day


def _stays(unblinded: UnblindedLook, arm: ArmPatients) -> Iterator[_Stay]:
    for patient in map(unblinded.by_id.__getitem__, arm.patients):
        conduct = unblinded.cut.conduct_of(patient.id)
        finished = [day for day in (patient.outcome_on, conduct.treatment_ended_on) if day]
        last_day = patient.withdrawn_on or conduct.died_on or max(finished, default=unblinded.cut_off)
        days = _days_until(patient, last_day)
        to_cut_off = _days_until(patient, unblinded.cut_off)
        if days is not None and to_cut_off is not None:
            yield _Stay(min(days, to_cut_off), patient.withdrawn_on is not None, to_cut_off)


def _last_day_with_enough(stays: list[_Stay]) -> int:
    """The longest time for which a few patients have been enrolled; in a very small arm, half of them."""
    enough = min(_FEWEST_ENROLLED, math.ceil(len(stays) / 2))
    return sorted(stay.days_to_cut_off for stay in stays)[-enough]


def share_withdrawn(times: list[tuple[int, bool]]) -> list[tuple[int, float]]:
    """One less Kaplan and Meier's product, prod (1 - withdrawals / patients at risk), at each day that it changes."""
    leaving = Counter(day for day, _ in times)
    withdrawing = Counter(day for day, withdrew in times if withdrew)
    at_risk = len(times)
    remaining = 1.0
    curve = [(0, 0.0)]
    for day in sorted(leaving):
        remaining *= 1 - withdrawing[day] / at_risk
        at_risk -= leaving[day]
        if withdrawing[day] or not at_risk:
            curve.append((day, 1 - remaining))
    return curve
