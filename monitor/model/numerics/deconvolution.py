"""Writing a tabulated density as a mixture of normals."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel

_OVERLAP = 1.2  # a component's SD in steps: wide enough that the sum has no ripple
_STENCIL = 6  # points in each interpolation
_TAPS = 11  # Components this many steps away add nothing.
_ROUNDS = 12


@kernel
def as_mixture(effects: Array, log_density: Array, step: float) -> tuple[Array, Array, Array]:
    """Evenly spaced narrow normals, as (log weight, mean, variance), whose sum is proportional to exp(log_density).

    Each round multiplies the weights by `target / np.convolve(weights, a normal's heights, "same")`.
    """
    count = 1 + int((effects[effects.size - 1] - effects[0]) / step)
    stencil = min(_STENCIL, effects.size)
    mean = np.empty(count)
    target = np.empty(count)
    node = 0
    for i in range(count):
        mean[i] = effects[0] + i * step
        log_target = 0.0
        while node < effects.size - 2 and effects[node + 1] < mean[i]:
            node += 1
        first = min(max(0, node - 2), effects.size - stencil)
        for a in range(first, first + stencil):  # Lagrange's interpolation through the nearest nodes
            term = log_density[a]
            for b in range(first, first + stencil):
                term *= (mean[i] - effects[b]) / (effects[a] - effects[b]) if b != a else 1.0
            log_target += term
        target[i] = np.exp(log_target)
    taps = np.empty(_TAPS)
    weight = target.copy()
    fitted = np.empty(count)
    for gap in range(taps.size):
        taps[gap] = np.exp(-0.5 * (gap / _OVERLAP) ** 2)
    for _ in range(_ROUNDS):
        for i in range(count):
            fitted[i] = 0.0
            for j in range(max(0, i - taps.size + 1), min(count, i + taps.size)):
                fitted[i] += weight[j] * taps[abs(i - j)]
        for i in range(count):
            weight[i] *= target[i] / fitted[i]
    return np.log(weight), mean, np.full(count, (_OVERLAP * step) ** 2)
