"""The search for the worst null scenario, and for the thresholds that hold an error rate there.

Many scenarios are screened on few trials, and the trials go to those that may be worst. Null subtrials run to the end,
so one simulation shows whether they would cross any threshold. The others stop on a Go, which changes what they lend;
so each stage runs under the thresholds that the one before it found.

Required endpoints are taken as met. They can only withhold a Go, and a treatment may well move one of them alone.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from monitor.design.batches import Job, Workers
from monitor.design.boundaries import Boundary, Limits, looks_with_go, with_limits, without_no_go
from monitor.design.goal import Goal, Stream
from monitor.design.scenarios import NullScenarios, Scenario
from monitor.model.arrays import Array
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Control, ErrorRate

_SCREEN_SHARE = 25
_SHORTLIST_SHARE = 5
_SHORTLISTED = 5
_FINALISTS = 3
_MOST_CLIMBS = 3
_MOST_TUNINGS = 3
# On the z scale of the boundary's level.
_WORTH_A_STEP = 0.01
_MAY_BE_WORST = 0.04
_STILL_RISING = 0.02
_SETTLED = 0.4


@dataclass(frozen=True)
class Tuned:
    """`worst` are the scenarios that may be worst, the likeliest first. Alpha is held in those that are `held`."""

    limits: Limits
    worst: list[Scenario]
    held: list[Scenario]
    still_rising: bool


class Search:
    def __init__(self, workers: Workers, protocol: Protocol, goal: Goal) -> None:
        self._workers = workers
        self._protocol = without_no_go(protocol)
        self._goal = goal
        self._tested = looks_with_go(protocol)
        self._screen_trials = goal.share_of_trials(_SCREEN_SHARE)
        self.failed_fits = 0  # Each is counted as a wrong Go.
        self.tried: set[Scenario] = set()
        self.space = NullScenarios(
            protocol, [goal.null] * len(goal.targets), goal.max_benefit - goal.null, goal.covered
        )
        self._limits: Limits = (1 - goal.alpha,) * len(self._tested)
        # Under the global null nothing stops, so this is the plan as written.
        paths, analysed = self._run(self.space.global_nulls()[:1], Stream.SCREEN, self._screen_trials)
        self.boundary = Boundary(protocol, goal.shape, analysed)
        self._limits = self.boundary.lowest_safe(paths, goal.alpha)

    def tune(self) -> Tuned:
        goal = self._goal
        given = [
            Scenario(benefits, tuple(benefit <= goal.null for benefit in benefits), assumed)
            for benefits in goal.given
            for assumed in goal.covered or [None]
        ]
        if goal.control is Control.GLOBAL:
            held = list(dict.fromkeys([*self.space.global_nulls(), *given]))
            self.hold_in(held)
            worst, still_rising = self._worst()
        else:
            worst, still_rising = self._worst()
            held = list(dict.fromkeys([*worst, *given]))
            self.hold_in(held)
        return Tuned(self._limits, worst, held, still_rising)

    def hold_in(self, scenarios: Sequence[Scenario]) -> Limits:
        for _ in range(_MOST_TUNINGS):
            before = self._limits[-1]
            paths, _ = self._run(scenarios, Stream.TUNE, self._goal.trials)
            self._limits = self.boundary.lowest_safe(paths, self._goal.alpha)
            if abs(NormalDist().inv_cdf(before) - NormalDist().inv_cdf(self._limits[-1])) < _SETTLED:
                break
        return self._limits

    def worst_of(self, scenarios: Sequence[Scenario]) -> Scenario:
        """By a screening alone, under the thresholds found."""
        if len(scenarios) == 1:
            return scenarios[0]
        return _ranked(self._severities(scenarios, Stream.SCREEN, self._screen_trials))[0]

    def _worst(self) -> tuple[list[Scenario], bool]:
        space = self.space
        grid = space.grid()
        if len(grid) == 1:
            return grid, False
        screened = self._climb(self._severities(grid, Stream.SCREEN, self._screen_trials))
        top = _ranked(screened)[0]
        still_rising = False
        if space.borrows:
            lower = space.below_the_limit(top)
            self._screen([lower], screened)
            still_rising = screened[top] > screened[lower] + _STILL_RISING
        shortlist = _varied(_ranked(screened))[:_SHORTLISTED]
        paths, _ = self._run(shortlist, Stream.SHORTLIST, self._goal.share_of_trials(_SHORTLIST_SHARE))
        if self._goal.control is Control.WORST:
            self._limits = self.boundary.lowest_safe(paths, self._goal.alpha)
        severities = dict(zip(shortlist, map(self._severity, paths), strict=True))
        close = [one for one in _ranked(severities) if severities[one] > max(severities.values()) - _MAY_BE_WORST]
        # Without borrowing the scenarios hardly differ, so one for each assumption will do.
        finalists = close if space.borrows else list({one.assumed: one for one in reversed(close)}.values())[::-1]
        return finalists[:_FINALISTS], still_rising

    def _climb(self, screened: dict[Scenario, float]) -> dict[Scenario, float]:
        """From the grid's worst, move one subtrial at a time while that makes it worse."""
        for _ in range(_MOST_CLIMBS if self.space.borrows else 0):
            top = _ranked(screened)[0]
            self._screen(self.space.neighbours(top), screened)
            if max(screened.values()) < screened[top] + _WORTH_A_STEP:
                break
        return screened

    def _screen(self, scenarios: Sequence[Scenario], screened: dict[Scenario, float]) -> None:
        new = [one for one in dict.fromkeys(scenarios) if one not in screened]
        screened |= self._severities(new, Stream.SCREEN, self._screen_trials) if new else {}

    def _severities(self, scenarios: Sequence[Scenario], stream: Stream, trials: int) -> dict[Scenario, float]:
        paths, _ = self._run(scenarios, stream, trials)
        return dict(zip(scenarios, map(self._severity, paths), strict=True))

    def _severity(self, path: Array) -> float:
        """The mean of the highest levels reached, in the worst null subtrial.

        Over a tail of 2.5 alpha, that mean is near the quantile at alpha, and far steadier in few trials.
        """
        levels = np.sort(self.boundary.levels_reached(path), axis=0)
        tail = max(1, round(min(0.5, 2.5 * self._goal.alpha) * len(levels)))
        return float(levels[-tail:].mean(axis=0).max())

    def _run(self, scenarios: Sequence[Scenario], stream: Stream, trials: int) -> tuple[list[Array], Array]:
        """Each scenario's highest strengths by trial, look and null subtrial; and the first one's patients."""
        goal = self._goal
        design = with_limits(self._protocol, self._limits)
        methods = (design.model.method,)
        jobs = [
            Job(design, one.benefits, methods, _others(one), goal.seed, stream, range(trials), one.assumed)
            for one in scenarios
        ]
        self.tried.update(scenarios)
        batches: list[list[Array]] = [[] for _ in jobs]
        analysed = []
        for index, (courses,) in self._workers.run(f"{stream.name.capitalize()} ({methods[0]})", jobs):
            highest = _of_null_subtrials(courses.highest[:, self._tested], scenarios[index], len(design.ids))
            highest[courses.failed_fits > 0] = 1.0
            if goal.error is ErrorRate.FAMILY:
                highest = highest.max(axis=2, keepdims=True)
            batches[index].append(highest)
            self.failed_fits += int(courses.failed_fits.sum())
            if index == 0:
                analysed.append(courses.analysed[:, self._tested])
        return [np.concatenate(parts) for parts in batches], np.concatenate(analysed)


def _of_null_subtrials(highest: Array, scenario: Scenario, subtrials: int) -> Array:
    """By subtrial, the highest over its null doses, since a wrong Go for any of them is the subtrial's."""
    nulls = np.array(scenario.nulls).reshape(subtrials, -1)
    by_dose = highest.reshape(*highest.shape[:2], subtrials, -1)
    return np.asarray((by_dose * nulls).max(axis=3)[:, :, nulls.any(axis=1)])


def _others(scenario: Scenario) -> tuple[bool, ...]:
    return tuple(not null for null in scenario.nulls)


def _ranked(severities: dict[Scenario, float]) -> list[Scenario]:
    return sorted(severities, key=severities.__getitem__, reverse=True)


def _varied(ranked: Sequence[Scenario]) -> list[Scenario]:
    """At most two with the same null subtrials and assumption: such ones share their luck in a screening."""
    seen: Counter[object] = Counter()
    kept = []
    for scenario in ranked:
        seen[scenario.nulls, scenario.assumed] += 1
        if seen[scenario.nulls, scenario.assumed] <= 2:
            kept.append(scenario)
    return kept
