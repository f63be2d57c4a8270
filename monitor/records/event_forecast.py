"""When events will have reached a count. Arms are pooled throughout, so the forecast can be shown to anyone.

Each subtrial has a constant hazard: its events over its time at risk. A patient last seen s days before a date has had
the event by then with the chance 1 - exp(-hazard s), and the date sought is the one at which those chances add up
(Bagiella and Heitjan 2001, Statistics in Medicine 20:2055). Withdrawal competes with the event in the same way.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import date, timedelta

from monitor.protocol.accrual import Accrual, closed_if_complete
from monitor.protocol.plan import Protocol, Subtrial
from monitor.protocol.upcoming import Upcoming
from monitor.records.pace import PACE_DAYS, pace_if_it_fills, planned_pace, recent_pace
from monitor.records.patients import Patient

_FURTHEST_DAYS = 18_000
_PRIOR_EVENTS = 1.0  # A subtrial with few events leans on the hazard of them all by this much.


def _pace(
    subtrial: Subtrial, accrual: Accrual, patients: Sequence[Patient], today: date, opened: date, fills: bool
) -> float | None:
    """New patients a day. The plan stands in only until the subtrial has had time to show a pace of its own."""
    enrolled = [one.enrolled_on for one in patients if one.enrolled_on]
    if fills:
        return pace_if_it_fills(subtrial, enrolled, today)
    never_began = not patients and (today - opened).days > PACE_DAYS
    if accrual.paused or never_began:
        return 0.0
    recent = recent_pace(enrolled, today)
    return planned_pace(subtrial) if recent is None else recent


class _Course:
    """One subtrial's expected future. Days count from today."""

    def __init__(
        self,
        protocol: Protocol,
        accrual: Accrual,
        patients: Sequence[Patient],
        today: date,
        overall: float,
        pace: float | None,
    ) -> None:
        unit = protocol.endpoint.days_per_unit
        self.accrual = accrual
        self._longest = (protocol.endpoint.max_follow_up or math.inf) * unit
        exposure = _days_at_risk(protocol, patients) + _PRIOR_EVENTS / overall
        self._hazard = ((accrual.events or 0) + _PRIOR_EVENTS) / exposure
        self._leaving = sum(patient.left_early for patient in patients) / exposure
        # By the day on which their unseen time begins, and the days of follow-up that they have left.
        self._at_risk = Counter[tuple[int, float]]()
        for one in patients:
            if one.followed or not (one.analysed or one.lost):
                seen = one.outcome_on or one.enrolled_on or today
                self._at_risk[(seen - today).days, self._longest - (one.follow_up or 0) * unit] += 1
        to_come = accrual.outstanding - accrual.pending
        self._fills = bool(pace) or not to_come
        self._at_risk.update((round((k + 1) / pace), self._longest) for k in range(to_come) if pace)

    def events_by(self, day: int) -> float:
        """Those still to come."""
        either = self._hazard + self._leaving
        spans = ((min(day - start, left), count) for (start, left), count in self._at_risk.items() if day > start)
        return self._hazard / either * sum(-count * math.expm1(-either * span) for span, count in spans)

    def is_complete_by(self, day: int) -> bool:
        """At its planned events, or when under half a patient is expected to be left."""
        if self.accrual.finished:
            return True
        if (
            self.accrual.planned_events
            and self.events_by(day) >= self.accrual.planned_events - self.accrual.information
        ):
            return True
        either = self._hazard + self._leaving
        spans = ((max(0, day - start), left, count) for (start, left), count in self._at_risk.items())
        return self._fills and sum(count * math.exp(-either * span) for span, left, count in spans if span < left) < 0.5


def _days_at_risk(protocol: Protocol, patients: Sequence[Patient]) -> float:
    return protocol.endpoint.days_per_unit * sum(patient.follow_up or 0 for patient in patients)


class EventForecast:
    """Until the first event, the hazard is that of `endpoint.control_median`; without one there is no forecast.

    A paused or stalled subtrial enrols nobody, unless it is supposed that each `fills`.
    """

    def __init__(
        self,
        protocol: Protocol,
        accrual: Sequence[Accrual],
        patients: Sequence[Patient],
        today: date,
        *,
        fills: bool = False,
    ) -> None:
        self._today = today
        endpoint = protocol.endpoint
        enrolled = [patient for patient in patients if patient.enrolled]
        events = sum(subtrial.information for subtrial in accrual)
        exposure = _days_at_risk(protocol, enrolled)
        overall = events / exposure if exposure else 0.0
        if not overall and endpoint.control_median:
            overall = math.log(2) / (endpoint.control_median * endpoint.days_per_unit)
        opened = min((one.enrolled_on for one in enrolled if one.enrolled_on), default=protocol.trial.start or today)
        self._courses = []
        if not overall:
            return
        for one in accrual:
            own = [patient for patient in enrolled if patient.subtrial == one.id]
            pace = _pace(protocol.subtrials[protocol.ids.index(one.id)], one, own, today, opened, fills)
            self._courses.append(_Course(protocol, one, own, today, overall, pace))

    def of_events(self, needed: int) -> date | None:
        return self._first_day(lambda day: sum(course.events_by(day) for course in self._courses) >= needed)

    def of_the_end(self, subtrial: str | None = None) -> date | None:
        """Of one subtrial, or of them all."""
        awaited = [one for one in self._courses if subtrial in (None, one.accrual.id) and not one.accrual.stopped]
        return self._first_day(lambda day: all(course.is_complete_by(day) for course in awaited))

    def _first_day(self, reached: Callable[[int], bool]) -> date | None:
        if not (self._courses and reached(_FURTHEST_DAYS)):
            return None
        return self._today + timedelta(bisect_left(range(_FURTHEST_DAYS), True, key=reached))


def with_forecasts(
    protocol: Protocol,
    looks: Sequence[Upcoming],
    accrual: Sequence[Accrual],
    complete: Collection[str],
    patients: Sequence[Patient],
    today: date,
) -> list[Upcoming]:
    if not protocol.endpoint.follows_up:
        return list(looks)
    forecast = EventForecast(protocol, closed_if_complete(accrual, complete), patients, today)

    def expected(look: Upcoming) -> date | None:
        if look.final:
            return forecast.of_the_end(look.subtrial)
        return forecast.of_events(look.needs["events"]) if "events" in look.needs else None

    return [replace(look, expected=expected(look)) for look in looks]
