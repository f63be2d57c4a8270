"""Operating characteristics: what a design does, over many simulated trials."""

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from monitor.common.errors import Problem
from monitor.common.limits import MAGNITUDE, TRIALS
from monitor.common.phrasing import option
from monitor.design.batches import Job, Workers
from monitor.design.course import Course
from monitor.design.secondary_effects import Secondaries
from monitor.model.arrays import Array
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import DAYS_PER_MONTH, Method
from monitor.result_types.characteristics import Characteristics, LookRates, SubtrialCharacteristics

_MEASURES = ("go", "no_go", "undecided", "mean_size", "bias", "mse", "interval_width", "coverage")


def look_names(protocol: Protocol) -> list[str]:
    return [*(f"look {number}" for number in range(1, len(protocol.looks) + 1)), "final"]


def run_problems(trials: int, seed: int, numbers: Mapping[str, Sequence[float]]) -> list[Problem]:
    problems = [
        Problem(name, f"found {value}. Give a finite number.")
        for name, values in numbers.items()
        for value in values
        if not abs(value) <= MAGNITUDE
    ]
    if not 1 <= trials <= TRIALS:
        problems.append(Problem(option("trials"), f"found {trials}. Give from 1 to {TRIALS:,}."))
    if not 0 <= seed < 2**63:
        problems.append(Problem(option("seed"), f"found {seed}. Give a whole number from 0 to 2^63 - 1."))
    return problems


class _Mean:
    """A running mean over trials that skips NaN. Summed strictly in trial order, so batching cannot change a digit."""

    def __init__(self) -> None:
        self._sums: Array | None = None

    def add(self, values: Array) -> None:
        known = ~np.isnan(values)
        terms = np.where(known[:, None], np.stack((known, values, values * values), axis=1), 0.0)
        if self._sums is not None:
            terms[0] += self._sums
        self._sums = np.cumsum(terms, axis=0)[-1].copy()

    def at(self, *index: int) -> tuple[float, float]:
        """The mean and its standard error, sqrt((E[x^2] - E[x]^2) / n); NaN where nothing was known."""
        if self._sums is None:
            return math.nan, math.nan
        count, total, squares = (float(sums[index]) for sums in self._sums)
        if not count:
            return math.nan, math.nan
        mean = total / count
        variance = max(0.0, squares / count - mean**2)  # Rounding can take it just below zero.
        return mean, math.sqrt(variance / count)


class Tally:
    """The characteristics of one scenario under one method, in memory that does not grow with the trials."""

    def __init__(
        self,
        protocol: Protocol,
        benefits: Sequence[float],
        method: Method,
        null: float | Sequence[float],
        secondary: Secondaries = (),
    ) -> None:
        self._protocol = protocol
        self._benefits = np.array(benefits)
        self._method = method
        self._null = np.asarray(null)
        self._by_subtrial = _Mean()
        self._by_look = _Mean()
        self._secondary = secondary
        self._wrong = _Mean()
        self._wrong_by_subtrial = _Mean()
        self._days = _Mean()
        self._trials = 0
        self._failed_fits = 0

    def add(self, courses: Course) -> None:
        sign = self._protocol.endpoint.sign
        go = courses.go
        ended = courses.ended_at >= 0
        mean, lower, upper = np.moveaxis(courses.estimate, -1, 0)
        miss = sign * mean - self._benefits
        effects = sign * self._benefits
        covered = np.where(ended, (lower <= effects) & (effects <= upper), np.nan)
        # In the order of _MEASURES. Bias is E[miss] and MSE is E[miss^2], where miss = estimate - truth.
        measures = (go, ended & ~go, ~ended, courses.size, miss, miss**2, upper - lower, covered)
        self._by_subtrial.add(np.stack(measures, axis=-1, dtype=float))
        at_look = courses.ended_at[..., None] == np.arange(len(self._protocol.looks) + 1)
        self._by_look.add(np.stack((at_look & go[..., None], at_look & ~go[..., None]), axis=-1, dtype=float))
        wrong = go & (self._benefits <= self._null)
        self._wrong.add(wrong.any(axis=1).astype(float))
        self._wrong_by_subtrial.add(wrong.reshape(len(go), len(self._protocol.ids), -1).any(axis=2).astype(float))
        self._days.add(courses.days)
        self._trials += len(go)
        self._failed_fits += int(courses.failed_fits.sum())

    def result(self) -> Characteristics:
        wrong, wrong_error = self._wrong.at()
        return Characteristics(
            method=self._method,
            trials=self._trials,
            failed_fits=self._failed_fits,
            any_wrong_go=wrong,
            any_wrong_go_error=wrong_error,
            subtrials=tuple(map(self._subtrial, range(len(self._benefits)))),
            wrong_go={name: self._wrong_by_subtrial.at(k)[0] for k, name in enumerate(self._protocol.ids)},
            secondary_effects={one.id: own for one, own in zip(self._protocol.required, self._secondary, strict=False)},
            mean_months=self._days.at()[0] / DAYS_PER_MONTH if self._protocol.subtrials[0].per_month else None,
        )

    def _subtrial(self, k: int) -> SubtrialCharacteristics:
        values: dict[str, Any] = {}
        for index, name in enumerate(_MEASURES):
            mean, error = self._by_subtrial.at(k, index)
            values[name] = None if math.isnan(mean) else mean
            values[f"{name}_error"] = None if math.isnan(error) else error
        looks = tuple(
            LookRates(name, *self._by_look.at(k, index, 0), *self._by_look.at(k, index, 1))
            for index, name in enumerate(look_names(self._protocol))
        )
        comparison = comparisons_of(self._protocol)[k]
        return SubtrialCharacteristics(
            id=comparison.subtrial, dose=comparison.dose, effect=float(self._benefits[k]), looks=looks, **values
        )


def characterise(
    workers: Workers,
    protocol: Protocol,
    scenarios: Sequence[Sequence[float]],
    methods: Sequence[Method],
    *,
    null: float | Sequence[float],
    trials: int,
    seed: int,
    assumed: Sequence[float | None] = (),
    secondary: Sequence[Secondaries] = (),
    stream: int = 0,
    task: str = "Simulating",
) -> list[Characteristics]:
    """Scenario by scenario, then method by method, with a committee that follows every recommendation.

    `assumed` has each scenario's true SD or control rate, if any is not as planned. `secondary` has each
    scenario's true benefits for the required endpoints; without them, those are taken as met.
    """
    cases = list(zip_longest(scenarios, assumed, secondary))
    jobs = [
        Job(protocol, tuple(one), tuple(methods), (True,) * len(one), seed, stream, range(trials), value, others or ())
        for one, value, others in cases
    ]
    tallies = [[Tally(protocol, job.benefits, method, null, job.secondary) for method in methods] for job in jobs]
    for index, by_method in workers.run(task, jobs):
        for tally, courses in zip(tallies[index], by_method, strict=True):
            tally.add(courses)
    return [tally.result() for by_method in tallies for tally in by_method]
