"""The probability on which a recommendation rests."""

from monitor.model.arrays import Array
from monitor.model.numerics.curves import Curves


def go_probability(posteriors: Curves, margins: Array, sign: float) -> Array:
    """P(benefit > margin), the P(theta_k > delta_U) of the paper's section 2. Benefit is the effect times `sign`."""
    if sign > 0:
        return posteriors.above(margins)
    return 1 - posteriors.above(-margins)
