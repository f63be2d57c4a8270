"""How far apart the subtrials' operational posteriors are."""

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.curves import Curves
from monitor.model.numerics.elementary import squared_gaps


def hellinger_distances(operational: Curves) -> Array:
    """Equation (6), for every pair: d_ks = sqrt(1/2 * integral of (sqrt(posterior_k) - sqrt(posterior_s))^2)."""
    # With the quadrature weights under the root, the integral is a plain sum of squares.
    roots = np.sqrt(operational.density * operational.weights)
    distances = np.sqrt(0.5 * squared_gaps(roots))
    return floats(np.minimum(distances, 1.0))  # Rounding can pass the bound.
