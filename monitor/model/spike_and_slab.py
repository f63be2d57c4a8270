"""The spike-and-slab prior on nu, equation (5), and the noise that it adds to a lender's effect.

By equation (3), a target's effect is the lender's plus e / nu, with e ~ N(0, 1). With probability d_ks (the paper's
w_kk*), nu is uniform on the slab and little is borrowed; otherwise it is the spike. Given nu, the noise has the
characteristic function exp(-t^2 / (2 nu^2)).
"""

import math

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.elementary import integral_over_scale


def spike_characteristic(t: Array, spike: float) -> Array:
    """E[exp(i t e / nu)] for the noise of equation (3), where nu is the spike: the paper's S in equation (5)."""
    return floats(np.exp(-0.5 / spike**2 * t**2))


def slab_characteristic(t: Array, lower: float, upper: float) -> Array:
    """E[exp(i t e / nu)] where nu is uniform between the paper's B1 and B2 in equation (5).

    That is the mean over nu of exp(-a^2 / nu^2), with a = t / sqrt(2).
    """
    return integral_over_scale(t / math.sqrt(2), lower, upper) / (upper - lower)
