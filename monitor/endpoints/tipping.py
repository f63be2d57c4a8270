"""What each kind's search for a tipping point starts from."""

from collections.abc import Callable
from dataclasses import dataclass

from monitor.model.arrays import Array

_SCAN_STEPS = 10
_HALVINGS = 9


@dataclass(frozen=True)
class MissingOutcomes:
    """One comparison's outcomes lost to withdrawal. Pairs are (treated, controls).

    `crosses` refits with the missing outcomes filled in, and says whether the probability has crossed `threshold`.
    It would be moved across by outcomes that go in `directions` (+1 is higher) from their arm's `means`, which is in
    the treatment's favour where `favour` is +1.
    """

    counts: tuple[int, int]
    means: Array
    directions: Array
    favour: int
    residual_sd: float | None
    threshold: float
    crosses: Callable[[Array], bool]


def first_crossing(tips: Callable[[float], bool]) -> float | None:
    """From 0 to 1. Borrowing and a growing SD can make the probability turn back, so it scans before it bisects."""
    step = next((step for step in range(_SCAN_STEPS + 1) if tips(step / _SCAN_STEPS)), None)
    if not step:
        return step
    holds = (step - 1) / _SCAN_STEPS
    tipped = step / _SCAN_STEPS
    for _ in range(_HALVINGS):
        middle = (holds + tipped) / 2
        if tips(middle):
            tipped = middle
        else:
            holds = middle
    return tipped
