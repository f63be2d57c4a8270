"""What each kind's search for a tipping point starts from."""

from collections.abc import Callable
from dataclasses import dataclass

from monitor.model.arrays import Array
from monitor.result_types.analysis import TippingPoint

_SCANS = 20


@dataclass(frozen=True)
class MissingOutcomes:
    """One comparison's outcomes lost to withdrawal, and those observed. Pairs are (treated, controls).

    `crosses` moves the estimate of the effect by an amount, and says whether the probability has crossed `threshold`.
    To cross it the effect must go in `direction` (+1 is higher), which is in the treatment's favour if `favour` is +1.
    """

    counts: tuple[int, int]
    observed: tuple[Array, Array]
    direction: int
    favour: int
    threshold: float
    crosses: Callable[[float], bool]

    def point(self, *, shift: float | None = None, events: tuple[int, int] | None = None) -> TippingPoint:
        return TippingPoint(*self.counts, self.threshold, shift, events, adds_information=False)


def first_crossing(tips: Callable[[int], bool], last: int) -> int | None:
    """The first step from 0 to `last` that tips.

    Borrowing can make the probability turn back, so it scans before it bisects.
    """
    holds = -1
    for tipped in sorted({last * scan // _SCANS for scan in range(_SCANS + 1)}):
        if tips(tipped):
            break
        holds = tipped
    else:
        return None
    while tipped - holds > 1:
        middle = (holds + tipped) // 2
        if tips(middle):
            tipped = middle
        else:
            holds = middle
    return tipped
