"""The Go threshold that a subtrial's final look would have, as far as the looks before it can be foreseen."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from monitor.analysis.thresholds import spending_of
from monitor.model.spending import Tests, with_next_test
from monitor.protocol.accrual import Accrual, trigger_met
from monitor.protocol.calendar import dates_passed, due_at
from monitor.protocol.plan import PlannedLook, Protocol
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import DAYS_PER_MONTH

_STEPS = 1_000_000  # into which the rest of the trial is cut, to find when a count is reached
_MOST_DATES = 20  # of one repeating look. More would hardly move the final threshold, and each costs an integration.


class FinalThresholds:
    """`tests` are each subtrial's so far. Without `now`, no look by date is foreseen.

    `days_left` is how long a time-to-event trial is forecast to go on.
    """

    def __init__(
        self,
        protocol: Protocol,
        accrual: Sequence[Accrual],
        tests: Mapping[str, Tests],
        now: datetime | None,
        days_left: float | None = None,
    ) -> None:
        self._protocol = protocol
        self._tests = tests
        self._planned = Thresholds.at_final(protocol)
        self._to_come = (
            _Forecast(protocol, accrual, now, days_left).information_at_looks() if self._planned.spends else []
        )

    def of(self, k: int, patients: int) -> Thresholds:
        """For the subtrial at place `k`, were it to end with this many analysed patients, or events."""
        if not self._planned.spends:
            return self._planned
        subtrial = self._protocol.subtrials[k]
        spending = spending_of(self._protocol, self._protocol.planned_information[k])
        tests = self._tests.get(subtrial.id, ())
        for outcomes in self._to_come[k]:
            if outcomes < patients:
                tests = with_next_test(spending, tests, outcomes, last=False)
        return replace(self._planned, go=with_next_test(spending, tests, patients, last=True)[-1].threshold)


class _Forecast:
    """The rest of the trial if nothing stops: each subtrial at its `per_month`, or else all ending together.

    Time is the share of the way from now to the last outcome. Looks that harm brings on cannot be foreseen.
    """

    def __init__(
        self, protocol: Protocol, accrual: Sequence[Accrual], now: datetime | None, days_left: float | None
    ) -> None:
        self._protocol = protocol
        self._accrual = accrual
        self._now = now
        daily = [one.per_month / DAYS_PER_MONTH for one in protocol.subtrials if one.per_month]
        self._days = 0.0
        self._paces = [float(one.outstanding) for one in accrual]
        if daily:
            self._days = max(one.outstanding / pace for one, pace in zip(accrual, daily, strict=True))
            self._days = self._days if days_left is None else days_left
            self._paces = [pace * self._days for pace in daily]
        elif days_left:
            self._days = days_left

    def information_at_looks(self) -> list[list[int]]:
        """For each subtrial, in order, its information at the interim looks that spend and find it unfinished."""
        looks = [look for look in self._protocol.looks if Thresholds.at(self._protocol, look).spends]
        shared = [self._at(time) for look in looks for time in self._times_of(look) if 0 < time < 1]
        foreseen = []
        for k, subtrial in enumerate(self._accrual):
            counts = {then[k].information for then in shared if not then[k].finished}
            own = (look.count_for(subtrial.id) or 0 for look in looks)
            counts.update(self._information_at(k, count) for count in own if count > subtrial.outcomes)
            foreseen.append(sorted(counts))
        return foreseen

    def _information_at(self, k: int, outcomes: int) -> int:
        if self._accrual[k].events is None:
            return outcomes
        step = bisect_left(range(_STEPS), True, key=lambda step: self._at(step / _STEPS)[k].outcomes >= outcomes)
        return self._at(step / _STEPS)[k].information

    def _at(self, time: float) -> list[Accrual]:
        followed_up = 1 - self._protocol.simulation.dropout
        then = []
        for one, pace in zip(self._accrual, self._paces, strict=True):
            settled = min(one.outstanding, round(pace * time))
            arrived = min(settled, one.outstanding - one.pending)
            outcomes = one.outcomes + round(followed_up * settled)
            pending = one.pending + arrived - settled
            later = replace(one, enrolled=one.enrolled + arrived, outcomes=outcomes, pending=pending)
            if one.events is not None:  # They come evenly, up to the planned number.
                events = one.events + round(time * one.needs_to_finish[1])
                later = replace(later, events=events, followed=max(0, later.enrolled - events))
            then.append(later)
        return then

    def _times_of(self, look: PlannedLook) -> Iterator[float]:
        """First at its count or its date, whichever is sooner; then at its repeats. What is past is at 0 or before."""
        step = bisect_left(range(_STEPS), True, key=lambda step: bool(trigger_met(look, self._at(step / _STEPS))))
        yield min(step / _STEPS, self._time_of_date(look, 0))
        if look.every and self._now and self._days:
            zone = self._protocol.zone
            first = max(1, dates_passed(look, self._now, zone))
            beyond = dates_passed(look, self._now + timedelta(days=min(self._days, 36_500)), zone)
            for repeat in range(first, beyond, max(1, math.ceil((beyond - first) / _MOST_DATES))):
                yield self._time_of_date(look, repeat)

    def _time_of_date(self, look: PlannedLook, repeat: int) -> float:
        at = due_at(look, repeat, self._protocol.zone)
        if at is None or self._now is None:
            return math.inf
        if at <= self._now:
            return 0.0
        return (at - self._now) / timedelta(days=1) / self._days if self._days else math.inf
