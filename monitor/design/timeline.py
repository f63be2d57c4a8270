"""A simulated trial's calendar: who has arrived by when, and which look comes next."""

from bisect import bisect_left, bisect_right
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from monitor.design.population import Cohort
from monitor.model.arrays import Array
from monitor.protocol.accrual import Accrual, final_is_due, trigger_met
from monitor.protocol.calendar import in_utc
from monitor.protocol.look_identity import PastLooks
from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import Due, awaits_count, due_looks, final_look, next_date

_DAY = timedelta(days=1)
_LONGEST_DAYS = 365_000.0
_BEFORE_ANY_DATE, _UNDATED_START = datetime(1800, 1, 1, tzinfo=UTC), datetime(2000, 1, 1, tzinfo=UTC)


class Timeline:
    """`coming` marks the patients who arrive before their subtrial stops. Days count from the start of accrual."""

    def __init__(self, protocol: Protocol, cohort: Cohort) -> None:
        self._protocol, self._cohort = protocol, cohort
        self._start = in_utc(protocol.trial.start, protocol.zone) if protocol.trial.start else _UNDATED_START
        self._day, self._now, self._past = -1.0, _BEFORE_ANY_DATE, PastLooks()
        self.coming, self.stopped = np.ones(cohort.lost.size, bool), [False] * len(protocol.subtrials)

    def advance(self) -> tuple[Due, Array]:
        """Move to the next look. Returns it, and the patients that it analyses."""
        if not self._protocol.looks:
            return final_look(self._protocol), ~self._cohort.lost
        self._move_to_next_trigger()
        due = due_looks(self._protocol, self._accrual(self._day), self._past, self._now)
        self._past.add(look.identity for look in due)
        return due[-1], self.coming & ~self._cohort.lost & (self._cohort.settled <= self._day)

    def stop(self, k: int) -> None:
        """Enrolment ends. Those already enrolled are still followed up."""
        self.stopped[k] = True
        self.coming &= (self._cohort.enrolled <= self._day) | (self._cohort.sample.comparison != k)
        self._days[k] = self._days_of(k)

    def _move_to_next_trigger(self) -> None:
        protocol, cohort = self._protocol, self._cohort
        by_count = [look for look in protocol.looks if awaits_count(protocol, look, self._past, self._now)]

        def something_due(day: float) -> bool:
            accrual = self._accrual(day)
            return final_is_due(accrual) or any(trigger_met(look, accrual) for look in by_count)

        changes = np.concatenate(([self._day], cohort.enrolled[self.coming], cohort.settled[self.coming]))
        days = np.sort(changes[changes >= self._day]).tolist()
        self._day = days[bisect_left(days, True, key=something_due)]
        dates = [at for look in protocol.looks if look.on and (at := next_date(protocol, look, self._past, self._now))]
        self._now = max(self._now, self._start + min(self._day, _LONGEST_DAYS) * _DAY)
        if dates and min(dates) <= self._now:
            self._now = max(min(dates), self._start)
            self._day = (self._now - self._start) / _DAY

    @cached_property
    def _days(self) -> list[list[list[float]]]:
        return [self._days_of(k) for k in range(len(self.stopped))]

    def _days_of(self, k: int) -> list[list[float]]:
        """In order, the days on which a subtrial's patients enrol, are settled, and are analysed."""
        cohort, own = self._cohort, self.coming & (self._cohort.sample.comparison == k)
        kinds = (cohort.enrolled[own], cohort.settled[own], cohort.settled[own & ~cohort.lost])
        return [sorted(days.tolist()) for days in kinds]

    def _accrual(self, day: float) -> list[Accrual]:
        accrual = []
        for subtrial, days, stopped in zip(self._protocol.subtrials, self._days, self.stopped, strict=True):
            enrolled, settled, analysed = [bisect_right(kind, day) for kind in days]
            accrual.append(Accrual(subtrial.id, subtrial.size, enrolled, analysed, enrolled - settled, stopped))
        return accrual
