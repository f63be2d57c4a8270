"""The course of one simulated trial, under the protocol's own schedule, model and decision rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.analysis.fitting import fit_model
from monitor.common.errors import NotComputable
from monitor.design.population import Cohort
from monitor.design.timeline import Timeline
from monitor.model.arrays import Array
from monitor.model.fit import Fit
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import Due
from monitor.protocol.vocabulary import Method, Recommendation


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
        self._protocol = protocol
        self._cohort = cohort
        self._fits: dict[bytes, tuple[WorkingData, Fit | None]] = {}

    def monitor(self, method: Method, followed: Sequence[bool]) -> Course:
        """The committee stops a subtrial on a Go or No-go where `followed` says so, and lets it run on elsewhere."""
        protocol = self._protocol
        cohort = self._cohort
        count = len(followed)
        course = Course(
            ended_at=np.full(count, -1),
            go=np.zeros(count, bool),
            estimate=np.full((count, 3), np.nan),
            size=np.zeros(count),
            highest=np.zeros((len(protocol.looks) + 1, count)),
            analysed=np.zeros(len(protocol.looks) + 1),
            failed_fits=np.zeros((), int),
        )
        timeline = Timeline(protocol, cohort)
        while not all(timeline.stopped):
            look, analysed = timeline.advance()
            try:
                self._look(look, analysed, method, followed, course)
            except NotComputable:
                course.failed_fits[...] += 1
            if look.thresholds.final:
                break
            for k in np.flatnonzero(course.ended_at == look.index).tolist():
                if not timeline.stopped[k]:
                    timeline.stop(k)
        course.size[:] = np.bincount(cohort.sample.comparison[timeline.coming], minlength=count)
        return course

    def _look(self, look: Due, analysed: Array, method: Method, followed: Sequence[bool], course: Course) -> None:
        if not course.analysed[look.index]:  # A repeating look keeps the count of its first occurrence.
            course.analysed[look.index] = analysed.sum()
        if not look.thresholds.apply:
            return
        key = analysed.tobytes()
        if key not in self._fits:
            self._fits[key] = fit_model(self._protocol, self._cohort.sample.rows(analysed))
        data, fit = self._fits[key]
        if fit is None:
            return
        posteriors = fit.posteriors(method)
        rows = zip(data.evaluable.tolist(), posteriors.probability.tolist(), data.varied.tolist(), strict=True)
        ended = course.ended_at.tolist()
        for position, (k, probability, varied) in enumerate(rows):
            advice = look.thresholds.recommend(probability, varied=varied, stopped=ended[k] >= 0)
            if varied and advice is not Recommendation.STOPPED:
                course.highest[look.index, k] = max(course.highest[look.index, k], probability)
            if advice in (Recommendation.GO, Recommendation.NO_GO) and followed[k]:
                course.ended_at[k] = look.index
                course.go[k] = advice is Recommendation.GO
                course.estimate[k] = posteriors.summary[position]
