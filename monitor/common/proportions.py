"""The difference between two proportions, by Newcombe's score interval, which holds with few or no events."""

import math
from collections.abc import Sequence

from monitor.common.numbers import NOTHING, number

_Z = 1.959964  # the normal quantile for a two-sided 95% interval
Counts = tuple[int, int]  # events, patients


def event_counts(outcomes: Sequence[float]) -> Counts:
    return int(sum(outcomes)), len(outcomes)


def _wilson(events: int, patients: int) -> tuple[float, float, float]:
    """The proportion, and the ends of its score interval (Wilson 1927)."""
    centre = (events + _Z**2 / 2) / (patients + _Z**2)
    half = _Z * math.sqrt(events * (patients - events) / patients + _Z**2 / 4) / (patients + _Z**2)
    return events / patients, centre - half, centre + half


def exact_interval(counts: Counts, chance: float) -> tuple[float, float]:
    """It misses the true proportion with at most this chance, half on each side (Clopper and Pearson 1934)."""
    from scipy.special import betaincinv

    events, patients = counts
    lower = betaincinv(events, patients - events + 1, chance / 2) if events else 0.0
    upper = betaincinv(events + 1, patients - events, 1 - chance / 2) if events < patients else 1.0
    return float(lower), float(upper)


def risk_difference(treated: Counts, controls: Counts) -> tuple[float, float, float] | None:
    """In percentage points, with its 95% interval; None where an arm is empty."""
    if not (treated[1] and controls[1]):
        return None
    one, one_low, one_high = _wilson(*treated)
    other, other_low, other_high = _wilson(*controls)
    below = math.hypot(one - one_low, other_high - other)
    above = math.hypot(one_high - one, other - other_low)
    return 100 * (one - other), 100 * (one - other - below), 100 * (one - other + above)


def describe_difference(treated: Counts, controls: Counts) -> str:
    interval = risk_difference(treated, controls)
    return "{} ({} to {})".format(*(number(value, 1) for value in interval)) if interval else NOTHING


def rate_error(rate: float, trials: int) -> float:
    """The binomial standard error of a simulated rate: sqrt(p (1 - p) / n)."""
    return math.sqrt(rate * (1 - rate) / trials)
