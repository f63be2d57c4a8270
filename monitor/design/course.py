"""The course of one simulated trial, under the protocol's own schedule, model and decision rule."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from monitor.design.population import Cohort
from monitor.model.compiled import Array
from monitor.model.fit import Fit, fit_model
from monitor.model.working_scale import WorkingData
from monitor.protocol.accrual import Accrual, final_is_due, trigger_met
from monitor.protocol.calendar import in_utc
from monitor.protocol.errors import NotComputable
from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import Due, awaits_count, due_looks, next_date, spent_triggers
from monitor.protocol.vocabulary import Method, Recommendation

_DAY = timedelta(days=1)
_LONGEST_DAYS = 365_000.0


@dataclass(frozen=True)
class Course:
    """What happened. Per-subtrial arrays describe the look that ended the subtrial, and are NaN or -1 without one."""

    ended_at: Array  # the look's place in the plan
    go: Array
    estimate: Array  # (subtrials, 3): mean, lower, upper
    size: Array
    highest: Array  # (planned looks and the final one, subtrials): the highest probability that could give a Go
    analysed: Array  # patients at each look's first occurrence
    failed_fits: Array  # a count, in an array so that courses stack


class TrialRun:
    """One cohort, which may be monitored under several methods. They share a fit wherever their data are the same."""

    def __init__(self, protocol: Protocol, cohort: Cohort) -> None:
        self._protocol, self._cohort = protocol, cohort
        self._start = (
            in_utc(protocol.trial.start, protocol.zone) if protocol.trial.start else datetime(2000, 1, 1, tzinfo=UTC)
        )
        self._fits: dict[bytes, tuple[WorkingData, Fit | None]] = {}

    def monitor(self, method: Method, followed: Sequence[bool]) -> Course:
        """The committee stops a subtrial on a Go or No-go where `followed` says so, and lets it run on elsewhere."""
        protocol, cohort, count = self._protocol, self._cohort, len(followed)
        course = Course(
            ended_at=np.full(count, -1),
            go=np.zeros(count, bool),
            estimate=np.full((count, 3), np.nan),
            size=np.zeros(count),
            highest=np.zeros((len(protocol.looks) + 1, count)),
            analysed=np.zeros(len(protocol.looks) + 1),
            failed_fits=np.zeros((), int),
        )
        coming, stopped = np.ones(cohort.lost.size, bool), [False] * count
        spent, day, now = set[str](), -1.0, self._start - 400 * 365 * _DAY
        while not all(stopped):
            day, now, due = self._next_looks(coming, stopped, spent, day, now)
            spent |= spent_triggers(look.key for look in due)
            try:
                self._look(due[-1], coming & ~cohort.lost & (cohort.settled <= day), method, followed, course)
            except NotComputable:
                course.failed_fits[...] += 1
            if due[-1].thresholds.final:
                break
            stopped = (course.ended_at >= 0).tolist()
            coming &= (cohort.enrolled <= day) | (course.ended_at < 0)[cohort.sample.subtrial]
        course.size[:] = np.bincount(cohort.sample.subtrial[coming], minlength=count)
        return course

    def _next_looks(
        self, coming: Array, stopped: list[bool], spent: set[str], day: float, now: datetime
    ) -> tuple[float, datetime, list[Due]]:
        protocol, cohort = self._protocol, self._cohort
        by_count = [look for look in protocol.looks if awaits_count(protocol, look, spent, now)]
        days = np.concatenate(([day], cohort.enrolled[coming], cohort.settled[coming]))
        days = np.sort(days[days >= day])

        def something_due(candidate: float) -> bool:
            accrual = self._accrual(coming, stopped, candidate)
            return final_is_due(accrual) or any(trigger_met(look, accrual) for look in by_count)

        day = days[bisect_left(days, True, key=something_due) if by_count or any(stopped) else -1]
        moment = max(now, self._start + min(day, _LONGEST_DAYS) * _DAY)
        dates = [at for look in protocol.looks if look.on and (at := next_date(protocol, look, spent, now))]
        if dates and min(dates) <= moment:
            moment = max(min(dates), self._start)
            day = (moment - self._start) / _DAY
        return day, moment, due_looks(protocol, self._accrual(coming, stopped, day), spent, moment)

    def _accrual(self, coming: Array, stopped: list[bool], day: float) -> list[Accrual]:
        cohort = self._cohort
        # 0 still to come, 1 pending, 2 analysed, 3 lost
        state = coming * (cohort.enrolled <= day) * (1 + (cohort.settled <= day) * (1 + cohort.lost))
        counts = np.bincount(4 * cohort.sample.subtrial + state, minlength=4 * len(stopped)).reshape(-1, 4).tolist()
        return [
            Accrual(subtrial.id, subtrial.size, pending + analysed + lost, analysed, pending, halted)
            for subtrial, (_, pending, analysed, lost), halted in zip(
                self._protocol.subtrials, counts, stopped, strict=True
            )
        ]

    def _look(self, look: Due, analysed: Array, method: Method, followed: Sequence[bool], course: Course) -> None:
        course.analysed[look.index] = course.analysed[look.index] or analysed.sum()
        if look.thresholds.go is None and look.thresholds.no_go is None:
            return
        key = analysed.tobytes()
        if key not in self._fits:
            self._fits[key] = fit_model(self._protocol, self._cohort.sample.rows(analysed))
        data, fit = self._fits[key]
        if fit is None:
            return
        posteriors = fit.posteriors(method)
        rows = zip(data.evaluable.tolist(), posteriors.probability.tolist(), data.varied.tolist(), strict=True)
        estimates = None
        for position, (k, probability, varied) in enumerate(rows):
            advice = look.thresholds.recommend(probability, varied=varied, stopped=course.ended_at[k] >= 0)
            if varied and advice is not Recommendation.STOPPED:
                course.highest[look.index, k] = max(course.highest[look.index, k], probability)
            if advice in (Recommendation.GO, Recommendation.NO_GO) and followed[k]:
                estimates = np.column_stack((posteriors.mean, posteriors.interval)) if estimates is None else estimates
                course.ended_at[k], course.go[k] = look.index, advice is Recommendation.GO
                course.estimate[k] = estimates[position]
