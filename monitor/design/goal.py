"""What a calibration is asked to hold."""

import math
from dataclasses import dataclass
from enum import IntEnum

from monitor.endpoints.kinds import kind_of
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.views import comparison_share
from monitor.protocol.vocabulary import Control, ErrorRate, Shape

FEWEST_WRONG_GOS = 10  # expected in the trials of one scenario; with fewer a rate cannot be told from its double


class Stream(IntEnum):
    """Each stage has its own random numbers, so that none is judged on the trials that tuned it.

    Within a stage all scenarios share them, so that their differences are far more exact than they are.
    """

    SCREEN = 1
    TUNE = 2
    CONFIRM = 3
    POWER = 4
    SHORTLIST = 6  # 5 is for predictive probabilities.
    SIZE = 7


@dataclass(frozen=True, kw_only=True)
class Goal:
    """`covered` are the SDs or control rates at which alpha is held, the planned one first; `given` are scenarios."""

    alpha: float
    shape: Shape
    error: ErrorRate
    control: Control
    null: float
    max_benefit: float
    targets: tuple[float, ...]
    trials: int
    seed: int
    covered: tuple[float, ...] = ()
    given: tuple[tuple[float, ...], ...] = ()
    secondary_targets: tuple[float, ...] = ()  # one for each required endpoint

    def share_of_trials(self, parts: int) -> int:
        """Fewer trials, for what needs less precision; but enough to see a few wrong Gos."""
        return min(self.trials, max(self.trials // parts, math.ceil(FEWEST_WRONG_GOS / 2 / self.alpha)))

    @property
    def side_trials(self) -> int:
        """For the figures that are reported, but that nothing is tuned to."""
        return max(self.share_of_trials(4), min(self.trials, 500))


def default_target(protocol: Protocol, null: float) -> float:
    """The benefit that a subtrial of average size would show above the margin four times in five, on its own.

    max(null, margin) + (z_0.975 + z_0.8) SE, the usual sample-size formula solved for the effect; the z's sum to 2.8.
    """
    mean_size = comparison_share(protocol) * sum(protocol.sizes) / len(protocol.sizes)
    standard_error = kind_of(protocol).statistics().standard_error(mean_size)
    detectable = float(f"{2.8 * standard_error:.2g}")  # Two significant digits, since people read it.
    return max(null, *(one.margin for one in comparisons_of(protocol))) + detectable
