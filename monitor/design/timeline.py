"""A simulated trial's calendar: who has arrived by when, and which look comes next."""

import copy
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from monitor.design.population import Cohort
from monitor.model.arrays import Array
from monitor.protocol.accrual import Accrual, final_is_due, trigger_met
from monitor.protocol.calendar import in_utc
from monitor.protocol.look_identity import PastLooks
from monitor.protocol.plan import Protocol, Secondary
from monitor.protocol.schedule import (
    Sitting,
    awaited_own_looks,
    awaits_count,
    due_looks,
    final_look,
    has_reached,
    next_date,
    sittings_for,
)

_DAY = timedelta(days=1)
_LONGEST_DAYS = 365_000.0
_BEFORE_ANY_DATE = datetime(1800, 1, 1, tzinfo=UTC)
_UNDATED_START = datetime(2000, 1, 1, tzinfo=UTC)


class Timeline:
    """`coming` marks the patients who arrive before their subtrial, or dose, stops. Days count from the start.

    `stopped` is by subtrial. `stopped_on` has the day of each comparison that is.
    """

    def __init__(self, protocol: Protocol, cohort: Cohort) -> None:
        self._protocol = protocol
        self._cohort = cohort
        self._start = in_utc(protocol.trial.start, protocol.zone) if protocol.trial.start else _UNDATED_START
        self._day = -1.0
        self._now = _BEFORE_ANY_DATE
        self._past = PastLooks()
        self.coming = np.ones(cohort.lost.size, bool)
        self.stopped = [False] * len(protocol.subtrials)
        self.stopped_on: dict[int, float] = {}
        self._doses = len(protocol.doses)
        self._shrunk: dict[int, int] = {}  # the sizes of subtrials that go on without a dose
        primary_delay = protocol.simulation.outcome_delay_days
        self._late = [one for one in protocol.required if (one.outcome_delay_days or 0) > primary_delay]

    def advance(self) -> tuple[Sitting, Array]:
        """Move to the next look. Returns it, and the patients that it analyses."""
        follows_up = self._protocol.endpoint.follows_up
        needs_days = follows_up or self._protocol.required
        if not self._protocol.looks and self._protocol.decision.final == "together" and not needs_days:
            self._day = float(self._cohort.settled.max())
            return Sitting((final_look(self._protocol),), (), frozenset()), ~self._cohort.lost
        self._move_to_next_trigger()
        due = due_looks(self._protocol, self._accrual(self._day), self._past, self._now, None, self._waiting(self._day))
        sitting = sittings_for(due, self._past)[0]  # A second is still due at the next call.
        self._past.add(look.identity for look in (*sitting.looks, *sitting.superseded))
        return sitting, self._analysed(self._day)

    def _analysed(self, day: float) -> Array:
        cohort = self._cohort
        since = cohort.enrolled if self._protocol.endpoint.follows_up else cohort.settled
        return np.asarray(self.coming & ~cohort.lost & (since <= day))

    def _measured_on(self, secondary: Secondary) -> Array:
        return np.asarray(self._cohort.enrolled + (secondary.outcome_delay_days or 0))

    def _waiting(self, day: float) -> set[str]:
        """The subtrials whose final look would be held for a required endpoint that comes after the primary."""
        waiting = set()
        for secondary in self._late:
            analysed = self._analysed(day)
            lacking = analysed & (self._measured_on(secondary) > day)
            for k, name in enumerate(self._protocol.ids):
                own = self._cohort.sample.comparison == k
                if secondary.is_awaited(int(lacking[own].sum()), int(analysed[own].sum())):
                    waiting.add(name)
        return waiting

    @property
    def day(self) -> float:
        return self._day

    @property
    def enrolled(self) -> Array:
        return self._cohort.enrolled

    def compared_with(self, dose: int) -> Array:
        """The patients on a dose, and the controls who enrolled while it was open."""
        cohort = self._cohort
        if cohort.dose is None:
            return self.coming
        closed = np.array([self.stopped_on.get(k * self._doses + dose, np.inf) for k in range(len(self.stopped))])
        concurrent = cohort.enrolled <= closed[cohort.sample.comparison]
        return np.asarray(self.coming & ((cohort.dose == dose) | (~cohort.sample.treated & concurrent)))

    def information(self, rows_by_dose: Sequence[Array]) -> list[int]:
        """By comparison, from the patients that each dose's analysis has."""
        cohort = self._cohort
        if cohort.sample.time is not None:
            rows_by_dose = [rows & (cohort.sample.outcome > 0) & (cohort.settled <= self._day) for rows in rows_by_dose]
        counts = [np.bincount(cohort.sample.comparison[rows], minlength=len(self.stopped)) for rows in rows_by_dose]
        return list((counts[0] if len(counts) == 1 else np.column_stack(counts).ravel()).tolist())

    def sizes(self) -> Array:
        """By comparison, how many its subtrial has enrolled, if the trial ends now. Events can end one unfilled."""
        enrolled = self.coming
        if self._cohort.sample.time is not None:
            enrolled = enrolled & (self._cohort.enrolled <= self._day)
        return np.bincount(self._cohort.sample.comparison[enrolled], minlength=len(self.stopped)).repeat(self._doses)

    def finished(self) -> list[bool]:
        return [subtrial.finished for subtrial in self._accrual(self._day)]

    def after_stopping(self, comparisons: tuple[int, ...]) -> "Timeline":
        """A copy in which their enrolment ends now. Those already enrolled are still followed up."""
        later = copy.copy(self)
        later._past = self._past.copy()
        later.stopped = list(self.stopped)
        later.stopped_on = self.stopped_on | dict.fromkeys(comparisons, self._day)
        later._shrunk = dict(self._shrunk)
        later._days = list(self._days)
        for k in {comparison // self._doses for comparison in comparisons}:
            later._close_places(k)
            later._days[k] = later._days_of(k)
        return later

    def _close_places(self, k: int) -> None:
        cohort = self._cohort
        dropped = [dose for dose in range(self._doses) if k * self._doses + dose in self.stopped_on]
        own = cohort.sample.comparison == k
        lapsed = self.coming & own & (cohort.enrolled > self._day)
        self.stopped[k] = len(dropped) == self._doses
        if cohort.dose is not None and not self.stopped[k]:
            lapsed &= np.isin(cohort.dose, dropped)
            self._cohort = cohort.without_places(lapsed | (own & ~self.coming), self._day)
            self._shrunk[k] = int((self.coming & own & ~lapsed).sum())
        self.coming = self.coming & ~lapsed

    def _move_to_next_trigger(self) -> None:
        protocol = self._protocol
        cohort = self._cohort
        by_count = [look for look in protocol.looks if awaits_count(protocol, look, self._past, self._now)]
        awaited = awaited_own_looks(protocol, self._accrual(self._day), self._past)
        own_looks = [(protocol.ids.index(subtrial.id), own) for subtrial, _, own in awaited]
        complete = self._past.complete

        def something_due(day: float) -> bool:
            accrual = self._accrual(day)
            waiting = self._waiting(day)
            return (
                final_is_due(accrual, complete, waiting)
                or any(trigger_met(look, accrual) for look in by_count)
                or any(has_reached(accrual[k], own, waiting) for k, own in own_looks)
            )

        by_patient = (cohort.enrolled, cohort.settled, *map(self._measured_on, self._late))
        changes = np.concatenate([[self._day], *(days[self.coming] for days in by_patient)])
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
        """In order, the days on which a subtrial's patients enrol, are settled, and are analysed or have the event."""
        cohort = self._cohort
        own = self.coming & (cohort.sample.comparison == k)
        counted = ~cohort.lost if cohort.sample.time is None else cohort.sample.outcome > 0
        kinds = (cohort.enrolled[own], cohort.settled[own], cohort.settled[own & counted])
        return [sorted(days.tolist()) for days in kinds]

    def _accrual(self, day: float) -> list[Accrual]:
        accrual = []
        for subtrial, days, stopped in zip(self._protocol.subtrials, self._days, self.stopped, strict=True):
            enrolled, settled, counted = [bisect_right(kind, day) for kind in days]
            if self._cohort.sample.time is None:
                accrual.append(Accrual(subtrial.id, subtrial.size, enrolled, counted, enrolled - settled, stopped))
            else:
                followed = enrolled - settled
                accrual.append(
                    Accrual(
                        subtrial.id,
                        subtrial.size,
                        enrolled,
                        enrolled,
                        0,
                        stopped,
                        events=counted,
                        planned_events=subtrial.events,
                        followed=followed,
                    )
                )
        for k, size in self._shrunk.items():
            accrual[k] = accrual[k].resized(size)
        return accrual
