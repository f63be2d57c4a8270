"""Writing a tabulated density as a mixture of normals."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import inlined, kernel

_OVERLAP = 1.2  # a component's SD in steps: wide enough that the sum has no ripple
_STENCIL = 6  # points in each interpolation
_TAPS = 11  # Components this many steps away add nothing.
_HEIGHTS = np.exp(-0.5 * (np.arange(1 - _TAPS, _TAPS) / _OVERLAP) ** 2)  # of a component, at whole steps
_ROUNDS = 12


@kernel
def as_mixture(effects: Array, log_density: Array, step: float) -> tuple[Array, Array, Array]:
    """Evenly spaced narrow normals, as (log weight, mean, variance), whose sum is proportional to exp(log_density)."""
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
    return np.log(_weights_for(target)), mean, np.full(count, (_OVERLAP * step) ** 2)


@kernel
def grids_as_mixtures(firsts: Array, steps: Array, counts: Array, heights: Array) -> Array:
    """The same for several densities that are already on even grids: (log weight, mean, variance) by row, padded."""
    mixtures = np.zeros((3, *heights.shape))
    for k in range(heights.shape[0]):
        weights = _weights_for(heights[k, : counts[k]])
        for i in range(heights.shape[1]):
            mixtures[0, k, i] = np.log(weights[i]) if i < counts[k] else -np.inf
            mixtures[1, k, i] = firsts[k] + i * steps[k]
            mixtures[2, k, i] = (_OVERLAP * steps[k]) ** 2
    return mixtures


@inlined
def _weights_for(target: Array) -> Array:
    """Each round multiplies the weights by `target / np.convolve(weights, _HEIGHTS, "same")`."""
    count = target.size
    reach = _TAPS - 1
    # Zeros at both ends spare the inner loop any test of its bounds, so that it vectorises.
    padded = np.zeros(count + 2 * reach)
    weights = padded[reach : reach + count]
    for i in range(count):
        weights[i] = target[i]
    fitted = np.empty(count)
    for _ in range(_ROUNDS):
        for i in range(count):
            total = 0.0
            for tap in range(2 * _TAPS - 1):
                total += _HEIGHTS[tap] * padded[i + tap]
            fitted[i] = total
        for i in range(count):
            weights[i] *= target[i] / fitted[i]
    return weights
