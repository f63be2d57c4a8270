"""Whether one hazard ratio describes two arms throughout. Like the curves, it takes no account of covariates."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitor.endpoints.time_to_event.kaplan_meier import Observation

# Each subtrial is tested at every look, so the usual 5% would cry wolf.
LEVEL = 0.01
# A large trial can detect a drift too small to change what anyone would decide.
LEAST_FACTOR = 1.5
# With fewer, the statistic is far from chi-squared.
LEAST_EVENTS = 15
_PRIOR_PRECISION = 1 / 2.5**2  # keeps a period's estimate finite where one arm has no event in it
_NEWTON_STEPS = 60
_CONVERGED = 1e-9


class Drift(NamedTuple):
    """The test's p-value; and the log hazard ratio up to the time `split`, and after it."""

    p_value: float
    split: float
    early: float
    late: float

    @property
    def matters(self) -> bool:
        return self.p_value < LEVEL and abs(self.early - self.late) >= math.log(LEAST_FACTOR)


class _Event(NamedTuple):
    """One term of the partial likelihood. With ties, the numbers at risk and `was_treated` are fractions."""

    time: float
    elapsed: float  # 1 - S(t-), of both arms together
    was_treated: float
    treated: float
    controls: float

    def chance(self, effect: float) -> float:
        """That it falls to a treated patient."""
        weight = self.treated * math.exp(effect)
        return weight / (weight + self.controls)


def drift(treated: Sequence[Observation], controls: Sequence[Observation]) -> Drift | None:
    """None where there is too little to test."""
    events = list(_events(treated, controls))
    times = sorted({event.time for event in events})
    # With all the events in one arm, the estimate is infinite and leaves no residual.
    in_one_arm = {event.was_treated for event in events} in ({0}, {1})
    if len(events) < LEAST_EVENTS or len(times) < 2 or in_one_arm:
        return None
    split = min(events[(len(events) - 1) // 2].time, times[-2])
    early = _estimate([event for event in events if event.time <= split], _PRIOR_PRECISION)
    late = _estimate([event for event in events if event.time > split], _PRIOR_PRECISION)
    return Drift(math.erfc(math.sqrt(_score_statistic(events) / 2)), split, early, late)


def _score_statistic(events: Sequence[_Event]) -> float:
    """The score test of b = 0 in the log hazard ratio a + b g(t), where g is `elapsed`: chi-squared on one degree.

    (sum of (g - m) r)^2 / sum of (g - m)^2 v, for Schoenfeld's residuals r, their variances v, and m the mean of g
    weighted by v (Grambsch and Therneau 1994, Biometrika 81:515).
    """
    effect = _estimate(events, 0)
    terms = [(event, event.chance(effect)) for event in events]
    centre = sum(event.elapsed * p * (1 - p) for event, p in terms) / sum(p * (1 - p) for _, p in terms)
    score = sum((event.elapsed - centre) * (event.was_treated - p) for event, p in terms)
    variance = sum((event.elapsed - centre) ** 2 * p * (1 - p) for event, p in terms)
    return score**2 / variance


def _estimate(events: Sequence[_Event], precision: float) -> float:
    """The root of sum of r - precision * effect, Cox's score (1972, JRSS B 34:187) under a normal prior."""
    effect = 0.0
    observed = sum(event.was_treated for event in events)
    for _ in range(_NEWTON_STEPS):
        chances = [event.chance(effect) for event in events]
        step = (observed - sum(chances) - precision * effect) / (sum(p * (1 - p) for p in chances) + precision)
        if abs(step) < _CONVERGED:
            break
        effect += max(-1, min(1, step))  # A full step can overshoot where the arms are very unequal.
    return effect


def _events(treated: Sequence[Observation], controls: Sequence[Observation]) -> Iterator[_Event]:
    """Those with both arms at risk. At the j-th of d ties, j / d of each is gone (Efron 1977, JASA 72:557)."""
    arms = (treated, controls)
    leaving = [Counter(time for time, _ in arm) for arm in arms]
    events = [Counter(time for time, event in arm if event) for arm in arms]
    at_risk = [len(arm) for arm in arms]
    survival = 1.0
    for time in sorted(leaving[0] | leaving[1]):
        if not all(at_risk):
            return
        counts = [arm[time] for arm in events]
        tied = sum(counts)
        for gone in range(tied):
            left = [size - count * gone / tied for size, count in zip(at_risk, counts, strict=True)]
            yield _Event(time, 1 - survival, counts[0] / tied, left[0], left[1])
        survival *= 1 - tied / sum(at_risk)
        at_risk = [size - arm[time] for size, arm in zip(at_risk, leaving, strict=True)]
