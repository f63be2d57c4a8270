"""The course of one simulated trial, under the protocol's own schedule, model and decision rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.analysis.repeated_fits import ByMethod, Estimates, Fitter
from monitor.common.errors import NotComputable
from monitor.design.population import Cohort
from monitor.design.timeline import Timeline
from monitor.model.arrays import Array
from monitor.model.spending import Spending, Tests, level_reached, with_next_test
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation, Shape

_ENDS_A_SUBTRIAL = (Recommendation.GO, Recommendation.NO_GO)


@dataclass(frozen=True)
class Course:
    """What happened. Per-subtrial arrays describe the look that ended the subtrial, and are NaN or -1 without one."""

    ended_at: Array  # the look's place in the plan
    go: Array
    estimate: Array  # (subtrials, 3): mean, lower, upper
    size: Array
    highest: Array  # (planned looks and the final one, subtrials): the highest `strength` of each that is not followed
    analysed: Array  # likewise: the information at each look's first occurrence, or NaN where it never came
    failed_fits: Array  # a count, in an array so that courses stack

    @classmethod
    def blank(cls, protocol: Protocol, trials: int) -> "Course":
        """The courses of trials that have yet to begin, along a first axis."""
        by_subtrial = (trials, len(protocol.subtrials))
        by_look = (trials, len(protocol.looks) + 1, len(protocol.subtrials))
        return cls(
            ended_at=np.full(by_subtrial, -1),
            go=np.zeros(by_subtrial, bool),
            estimate=np.full((*by_subtrial, 3), np.nan),
            size=np.zeros(by_subtrial),
            highest=np.zeros(by_look),
            analysed=np.full(by_look, np.nan),
            failed_fits=np.zeros(trials, int),
        )

    def of_trial(self, trial: int) -> "Course":
        """A view of one of several courses: what is noted in it is noted here."""
        return Course(
            self.ended_at[trial],
            self.go[trial],
            self.estimate[trial],
            self.size[trial],
            self.highest[trial],
            self.analysed[trial],
            self.failed_fits[trial, ...],
        )


class SimulatedLook:
    """A look, and the looks that follow from each set of stops at it.

    Which looks come, and when, depends on outcomes only through those stops. So trials whose patients arrive on the
    same days can share these.
    """

    def __init__(self, protocol: Protocol, timeline: Timeline, tests: Sequence[Tests]) -> None:
        self._protocol = protocol
        self._timeline = timeline
        self._following: dict[tuple[int, ...], SimulatedLook | Array] = {}
        sitting, self.analysed = timeline.advance()
        self.day = timeline.day
        self.key = (self.analysed.tobytes(), self.day if protocol.endpoint.follows_up else 0.0)
        self.information = timeline.information(self.analysed)
        self._is_last = sitting.identity.final
        # For each subtrial that it judges: the place in the plan of the look that does so, and its thresholds.
        self.judged: dict[int, tuple[int, Thresholds]] = {}
        rule = sitting.rule
        places = {look.subtrial: look.index for look in sitting.looks}
        for k, name in enumerate(protocol.ids):
            if rule.judges(name) and not timeline.stopped[k]:
                self.judged[k] = (places[name if name in places else None], rule.thresholds_for(name))
        self._tests = list(tests)
        self._spending: dict[int, Spending] = {}
        if protocol.decision.spending:
            self._spend(protocol.decision.spending)
        self.needs_a_fit = any(thresholds.apply for _, thresholds in self.judged.values())

    def _spend(self, shape: Shape) -> None:
        """Give each judged subtrial the threshold that its information calls for."""
        finished = self._timeline.finished()
        for k, (place, thresholds) in self.judged.items():
            if thresholds.spends and self.information[k]:
                spending = Spending(shape, self._protocol.decision.nominal_alpha, self._protocol.planned_information[k])
                last = thresholds.final or finished[k]
                self._spending[k] = spending
                self._tests[k] = with_next_test(spending, self._tests[k], self.information[k], last=last)
                self.judged[k] = (place, replace(thresholds, go=self._tests[k][-1].threshold))

    def strength(self, k: int, probability: float) -> float:
        """What calibration sets a limit to: the probability; or under spending, 1 less the level that it reaches."""
        return level_reached(self._spending[k], self._tests[k], probability) if k in self._spending else probability

    def then(self, stops: tuple[int, ...]) -> "SimulatedLook | Array":
        """The next look; or, where the trial has ended, how many patients each subtrial had."""
        stops = () if self._is_last else stops
        if stops not in self._following:
            timeline = self._timeline if self._is_last else self._timeline.after_stopping(stops)
            if self._is_last or all(timeline.stopped):
                self._following[stops] = timeline.sizes()
            else:
                self._following[stops] = SimulatedLook(self._protocol, timeline, self._tests)
        return self._following[stops]

    def looks_held(self) -> int:
        """How many looks this one keeps in memory, itself included."""
        held = 0
        waiting = [self]
        while waiting:
            held += 1
            waiting += [look for look in waiting.pop()._following.values() if isinstance(look, SimulatedLook)]
        return held


def first_look(protocol: Protocol, cohort: Cohort) -> SimulatedLook:
    return SimulatedLook(protocol, Timeline(protocol, cohort), [()] * len(protocol.ids))


class TrialRun:
    """One cohort, which may be monitored under several methods. They share a fit wherever their data are the same."""

    def __init__(self, protocol: Protocol, cohort: Cohort, first: SimulatedLook, fitter: Fitter) -> None:
        self._protocol = protocol
        self._cohort = cohort
        self._first = first
        self._fitter = fitter
        self._fits: dict[tuple[bytes, float], ByMethod] = {}

    def monitor(self, method: Method, followed: Sequence[bool], blank: Course | None = None) -> Course:
        """The committee stops a subtrial on a Go or No-go where `followed` says so, and lets it run on elsewhere.

        The course is noted in `blank`, if that is given.
        """
        course = blank or Course.blank(self._protocol, 1).of_trial(0)
        look: SimulatedLook | Array = self._first
        while isinstance(look, SimulatedLook):
            for k, (place, _) in look.judged.items():
                if math.isnan(course.analysed[place, k]):  # A repeating look keeps the count of its first occurrence.
                    course.analysed[place, k] = look.information[k]
            stops: tuple[int, ...] = ()
            try:
                if look.needs_a_fit:
                    stops = _judge(look, self._estimates(look, method), followed, course)
            except NotComputable:
                course.failed_fits[...] += 1
            look = look.then(stops)
        course.size[:] = look
        return course

    def _estimates(self, look: SimulatedLook, method: Method) -> Estimates:
        if look.key not in self._fits:
            if self._cohort.sample.time is None:
                self._fits[look.key] = self._fitter.fit(self._cohort.sample, look.analysed)
            else:
                self._fits[look.key] = self._fitter.fit(self._cohort.as_known(look.analysed, look.day))
        return self._fits[look.key](method)


def _judge(look: SimulatedLook, estimates: Estimates, followed: Sequence[bool], course: Course) -> tuple[int, ...]:
    """Note the look's recommendations in `course`. Returns the subtrials that it stops."""
    stops = []
    for position, k in enumerate(estimates.evaluable):
        if k not in look.judged:
            continue
        place, thresholds = look.judged[k]
        probability = estimates.probability[position]
        varied = estimates.varied[position]
        if varied and not followed[k]:
            course.highest[place, k] = max(course.highest[place, k], look.strength(k, probability))
        advice = thresholds.recommend(probability, varied=varied)
        if advice in _ENDS_A_SUBTRIAL and followed[k]:
            course.ended_at[k] = place
            course.go[k] = advice is Recommendation.GO
            course.estimate[k] = estimates.summary[position]
            stops.append(k)
    return tuple(sorted(stops))
