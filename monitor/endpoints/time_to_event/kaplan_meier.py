"""One group's times to an event, described with no model. Plain Python, since wording must import quickly."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

Observation = tuple[float, bool]  # a time, and whether it ended in the event

_Z = NormalDist().inv_cdf(0.975)
_ROUNDING = 1e-9  # A product of fractions that should be one half is seldom exactly so.


class Step(NamedTuple):
    """The curve from an event's `time` on. `greenwood` is the variance of the logarithm of `survival`."""

    time: float
    survival: float
    greenwood: float


class Median(NamedTuple):
    """With its 95% interval. Each is None where its curve does not fall below one half."""

    time: float | None
    lower: float | None
    upper: float | None


def kaplan_meier(observations: Sequence[Observation]) -> list[Step]:
    """S(t) = product of (1 - d / n) over events up to t (Kaplan and Meier 1958, JASA 53:457).

    Var log S = sum of d / (n (n - d)) (Greenwood 1926). One censored at the time of an event is at risk of it.
    """
    leaving = Counter(time for time, _ in observations)
    events = Counter(time for time, event in observations if event)
    at_risk = len(observations)
    survival = 1.0
    greenwood = 0.0
    steps = []
    for time in sorted(leaving):
        if count := events[time]:
            survival *= 1 - count / at_risk
            greenwood += count / (at_risk * (at_risk - count)) if count < at_risk else math.inf
            steps.append(Step(time, survival, greenwood))
        at_risk -= leaving[time]
    return steps


def limits(step: Step) -> tuple[float, float]:
    """S ^ exp(±z sqrt(greenwood) / log S), the 95% log-log interval (Kalbfleisch and Prentice 2002, section 1.4)."""
    power = math.exp(_Z * math.sqrt(step.greenwood) / -math.log(step.survival))
    return step.survival**power, step.survival ** (1 / power)


def median(observations: Sequence[Observation]) -> Median:
    """Where the curve, and each of its limits, falls to one half (Brookmeyer and Crowley 1982, Biometrics 38:29)."""
    steps = kaplan_meier(observations)
    # A curve that has reached zero has no limits.
    bands = [(step.time, limits(step)) for step in steps if step.survival > 0]
    return Median(
        _half_way((step.time, step.survival) for step in steps),
        _half_way((time, lower) for time, (lower, _) in bands),
        _half_way((time, upper) for time, (_, upper) in bands),
    )


def median_follow_up(observations: Sequence[Observation]) -> float | None:
    """The median with events and censorings exchanged (Schemper and Smith 1996, Control Clin Trials 17:343)."""
    return median([(time, not event) for time, event in observations]).time


def _half_way(curve: Iterable[tuple[float, float]]) -> float | None:
    """Where a curve rests at exactly one half, the middle of that stretch, as for an ordinary median.

    If it is still resting there at its end, the median could be any later time, and there is none.
    """
    reached = None
    for time, height in curve:
        if height < 0.5 - _ROUNDING:
            return time if reached is None else (reached + time) / 2
        if reached is None and height <= 0.5 + _ROUNDING:
            reached = time
    return None
