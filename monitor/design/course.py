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
from monitor.model.sample import Sample
from monitor.model.spending import Spending, Tests, level_reached, with_next_test
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import Thresholds
from monitor.protocol.views import of_dose
from monitor.protocol.vocabulary import Method, Recommendation, Shape

_ENDS_A_SUBTRIAL = (Recommendation.GO, Recommendation.NO_GO)
_ROUNDING = 1e-10  # days


@dataclass(frozen=True)
class Course:
    """What happened. Arrays by comparison describe the look that ended it, and are NaN or -1 without one."""

    ended_at: Array  # the look's place in the plan
    go: Array
    estimate: Array  # (comparisons, 3): mean, lower, upper
    size: Array
    highest: (
        Array  # (planned looks and the final one, comparisons): the highest `strength` of each that is not followed
    )
    analysed: Array  # likewise: the information at each look's first occurrence, or NaN where it never came
    failed_fits: Array  # a count, in an array so that courses stack
    days: Array  # likewise: from the start of accrual to the last look

    @classmethod
    def blank(cls, protocol: Protocol, trials: int) -> "Course":
        """The courses of trials that have yet to begin, along a first axis."""
        comparisons = len(protocol.subtrials) * len(protocol.doses)
        by_comparison = (trials, comparisons)
        by_look = (trials, len(protocol.looks) + 1, comparisons)
        return cls(
            ended_at=np.full(by_comparison, -1),
            go=np.zeros(by_comparison, bool),
            estimate=np.full((*by_comparison, 3), np.nan),
            size=np.zeros(by_comparison),
            highest=np.zeros(by_look),
            analysed=np.full(by_look, np.nan),
            failed_fits=np.zeros(trials, int),
            days=np.zeros(trials),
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
            self.days[trial, ...],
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
        sitting, analysed = timeline.advance()
        self.day = timeline.day
        self.enrolled = timeline.enrolled
        self._doses = len(protocol.doses)
        self.compared = [timeline.compared_with(dose) for dose in range(self._doses)]
        self.analysed = [analysed & rows for rows in self.compared]
        self.keys = [(rows.tobytes(), self.day if protocol.endpoint.follows_up else 0.0) for rows in self.analysed]
        self.information = timeline.information(self.analysed)
        self._is_last = sitting.identity.final
        # For each comparison that it judges: the place in the plan of the look that does so, and its thresholds.
        self.judged: dict[int, tuple[int, Thresholds]] = {}
        rule = sitting.rule
        places = {look.subtrial: look.index for look in sitting.looks}
        for k, name in enumerate(name for name in protocol.ids for _ in range(self._doses)):
            if rule.judges(name) and k not in timeline.stopped_on:
                self.judged[k] = (places[name if name in places else None], rule.thresholds_for(name))
        self._tests = list(tests)
        self._spending: dict[int, Spending] = {}
        if protocol.decision.spending:
            self._spend(protocol.decision.spending)
        self.needs_a_fit = any(thresholds.apply for _, thresholds in self.judged.values())

    def _spend(self, shape: Shape) -> None:
        """Give each judged comparison the threshold that its information calls for."""
        finished = self._timeline.finished()
        planned = of_dose(self._protocol, self._protocol.doses[0]).planned_information
        for k, (place, thresholds) in self.judged.items():
            if thresholds.spends and self.information[k]:
                spending = Spending(shape, self._protocol.decision.nominal_alpha, planned[k // self._doses])
                last = thresholds.final or finished[k // self._doses]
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
    return SimulatedLook(protocol, Timeline(protocol, cohort), [()] * len(protocol.ids) * len(protocol.doses))


class TrialRun:
    """One cohort, which may be monitored under several methods. They share a fit wherever their data are the same.

    `fitters` has one for the primary endpoint, then one for each that is required. Each serves every dose.
    """

    def __init__(self, protocol: Protocol, cohort: Cohort, first: SimulatedLook, fitters: Sequence[Fitter]) -> None:
        self._protocol = protocol
        self._cohort = cohort
        self._first = first
        self._fitters = fitters
        self._doses = len(protocol.doses)
        self._fits: dict[tuple[bytes, float], ByMethod] = {}

    def monitor(self, method: Method, followed: Sequence[bool], blank: Course | None = None) -> Course:
        """The committee stops a comparison on a Go or No-go where `followed` says so, and lets it run on elsewhere.

        The course is noted in `blank`, if that is given.
        """
        course = blank or Course.blank(self._protocol, 1).of_trial(0)
        look: SimulatedLook | Array = self._first
        while isinstance(look, SimulatedLook):
            for k, (place, _) in look.judged.items():
                if math.isnan(course.analysed[place, k]):  # A repeating look keeps the count of its first occurrence.
                    course.analysed[place, k] = look.information[k]
            stops: list[int] = []
            if look.needs_a_fit:
                for dose in {k % self._doses for k in look.judged}:
                    try:
                        stops += self._judge(look, dose, method, followed, course)
                    except NotComputable:
                        course.failed_fits[...] += 1
            course.days[...] = look.day
            look = look.then(tuple(sorted(stops)))
        course.size[:] = look
        return course

    def _estimates(self, look: SimulatedLook, dose: int, method: Method) -> Estimates:
        key = look.keys[dose]
        if key not in self._fits:
            self._fits[key] = _fit(self._fitters[0], self._cohort.sample, look.analysed[dose], look)
        return self._fits[key](method)

    def _meeting_the_required(self, look: SimulatedLook, dose: int, method: Method) -> set[int]:
        """The subtrials in which every required endpoint allows this dose a Go. One not drawn is taken as met."""
        meeting = set(range(len(self._protocol.ids)))
        endpoints = zip(self._protocol.required, self._cohort.required, self._fitters[1:], strict=False)
        for secondary, measured, fitter in endpoints:
            known = look.compared[dose] & ~measured.lost & (look.enrolled + measured.delay <= look.day + _ROUNDING)
            found = _fit(fitter, measured.sample, known, look)(method)
            rule = Thresholds(secondary.go)
            meeting &= {
                k
                for k, probability, varied in zip(found.evaluable, found.probability, found.varied, strict=True)
                if rule.recommend(probability, varied=varied) is Recommendation.GO
            }
        return meeting

    def _judge(
        self, look: SimulatedLook, dose: int, method: Method, followed: Sequence[bool], course: Course
    ) -> list[int]:
        """Note one dose's recommendations in `course`. Returns the comparisons that they stop."""
        estimates = self._estimates(look, dose, method)
        meeting = None
        endings = []
        for position, subtrial in enumerate(estimates.evaluable):
            k = subtrial * self._doses + dose
            if k not in look.judged:
                continue
            place, thresholds = look.judged[k]
            probability = estimates.probability[position]
            varied = estimates.varied[position]
            if not followed[k]:
                if varied:
                    course.highest[place, k] = max(course.highest[place, k], look.strength(k, probability))
                continue
            advice = thresholds.recommend(probability, varied=varied)
            if advice is Recommendation.GO and self._cohort.required:
                meeting = self._meeting_the_required(look, dose, method) if meeting is None else meeting
                advice = advice if subtrial in meeting else thresholds.when_withheld
            if advice in _ENDS_A_SUBTRIAL:
                endings.append((k, place, advice, estimates.summary[position]))
        # Only now, since a fit that fails must leave this dose with no recommendation at all.
        for k, place, advice, summary in endings:
            course.ended_at[k] = place
            course.go[k] = advice is Recommendation.GO
            course.estimate[k] = summary
        return [k for k, *_ in endings]


def _fit(fitter: Fitter, sample: Sample, rows: Array, look: SimulatedLook) -> ByMethod:
    """Times are in days, which changes no rank, and so no estimate."""
    if sample.time is None:
        return fitter.fit(sample, rows)
    return fitter.fit(sample.rows(rows).as_known(look.enrolled[rows], look.day))
