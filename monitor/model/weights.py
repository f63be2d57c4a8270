"""How a subtrial shares its borrowing among the others."""

import numpy as np

from monitor.model.arrays import Array, floats


def borrowing_weights(distances: Array, s0: float) -> Array:
    """Equation (11): p_ks = exp(-d_ks / s0) / sum_k exp(-d_ks / s0), over k != s.

    Row s holds the weight that subtrial s gives to each other one.
    """
    if len(distances) <= 1:
        return np.zeros_like(distances)
    to_others = distances.copy()
    np.fill_diagonal(to_others, np.inf)  # A subtrial does not lend to itself.
    # Measuring from the nearest lender changes no ratio, and keeps a small s0 from giving 0 / 0.
    nearest = to_others.min(axis=1, keepdims=True)
    closeness = np.exp((nearest - to_others) / s0)
    return floats(closeness / closeness.sum(axis=1, keepdims=True))
