"""The tipping point as counts of events among the missing patients."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from monitor.endpoints.tipping import MissingOutcomes, first_crossing
from monitor.model.arrays import Array


class _Course(NamedTuple):
    """One arm's missing events, from the count nearest its own rate to all or none; and how far each moves it."""

    events: Array
    moves: Array  # in log odds, positive towards the threshold


def least_extreme_events(missing: MissingOutcomes) -> tuple[int, int] | None:
    """The counts that cross with the fewest outcomes changed from what each arm's own rate would give."""
    treated = _course(missing.observed[0], missing.counts[0], missing.direction)
    controls = _course(missing.observed[1], missing.counts[1], -missing.direction)

    def furthest(changes: int) -> tuple[float, tuple[int, int]]:
        """Of the ways to share so many changes between the arms, the one that moves the estimate most."""
        in_treated = np.arange(max(0, changes - controls.events.size + 1), min(changes + 1, treated.events.size))
        in_controls = changes - in_treated
        moves = treated.moves[in_treated] + controls.moves[in_controls]
        best = moves.argmax()
        return float(moves[best]), (int(treated.events[in_treated[best]]), int(controls.events[in_controls[best]]))

    def tips(changes: int) -> bool:
        move, _ = furthest(changes)
        return missing.crosses(missing.direction * move)

    changes = first_crossing(tips, treated.events.size + controls.events.size - 2)
    return None if changes is None else furthest(changes)[1]


def _course(observed: Array, lost: int, direction: int) -> _Course:
    """With r events in n observed, x in m missing move the log odds by logit((r + x) / (n + m)) - logit(r / n)."""
    if not lost:
        return _Course(np.zeros(1, dtype=int), np.zeros(1))
    rate = observed.mean()
    expected = round(lost * rate)
    events = np.arange(expected, lost + 1) if direction > 0 else np.arange(expected, -1, -1)
    patients = observed.size + lost

    def log_odds(rates: Array) -> Array:
        # None or all would be infinite, so they are taken as half a patient from it.
        return np.asarray(logit(np.clip(rates, 0.5 / patients, 1 - 0.5 / patients)))

    return _Course(events, direction * (log_odds((observed.sum() + events) / patients) - log_odds(rate)))
