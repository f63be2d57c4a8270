"""The spike-and-slab prior on nu, equation (5), and the noise that it adds to a lender's effect.

By equation (3), a target's effect is the lender's plus e / nu, with e ~ N(0, 1). With probability d_ks (the paper's
w_kk*), nu is uniform on the slab and little is borrowed; otherwise it is the spike. Given nu, the noise has the
characteristic function exp(-t^2 / (2 nu^2)).
"""

import math

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.elementary import erfc

_SLAB_REACH = 6  # With a / upper beyond this, the slab's function is below exp(-36): mere rounding.


def spike_characteristic(t: Array, spike: float) -> Array:
    """E[exp(i t e / nu)] for the noise of equation (3), where nu is the spike: the paper's S in equation (5)."""
    return floats(np.exp(-0.5 / spike**2 * t**2))


def slab_characteristic(t: Array, lower: float, upper: float) -> Array:
    """E[exp(i t e / nu)] where nu is uniform between the paper's B1 and B2 in equation (5). `t` is ascending.

    With a = t / sqrt(2), the integral of exp(-a^2 / nu^2) over nu is nu exp(-a^2 / nu^2) - a sqrt(pi) erfc(a / nu).
    """
    live = t.searchsorted(math.sqrt(2) * _SLAB_REACH * upper)
    a = t[:live] / math.sqrt(2)

    def integral_to(nu: float) -> Array:
        ratio = a / nu
        return floats(nu * np.exp(-(ratio**2)) - math.sqrt(math.pi) * a * erfc(ratio))

    values = np.zeros(t.size)
    values[:live] = (integral_to(upper) - integral_to(lower)) / (upper - lower)
    return values
