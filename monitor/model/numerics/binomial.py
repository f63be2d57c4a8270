"""Kernels that tabulate a binomial likelihood in the log odds, times a normal prior, on an even grid.

    log f(theta) = r x - n log(1 + exp(x)) - precision theta^2 / 2,        x = offset + theta

It is concave, so it has one peak, and falls steadily on each side.
"""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import exp_or_zero, kernel

_DEPTH = 50.0  # nats below the peak at which the grid ends
_CORE_DEPTH = 10.0  # The grid resolves the sharpest bend within this many nats of the peak,
_POINTS_PER_SD = 2.6  # with this many points to its SD.
_LONGEST_STEP = 0.3  # The logistic curve bends on a scale of one, whatever the local curvature says.
_HALVINGS = 14


@kernel
def _log_height(theta: float, patients: float, events: float, offset: float, precision: float) -> float:
    x = offset + theta
    softplus = max(x, 0.0) + np.log(1 + np.exp(-abs(x)))  # Faster than log1p, and only absolute error matters.
    return float(events * x - patients * softplus - 0.5 * precision * theta**2)


@kernel
def _peak(patients: float, events: float, offset: float, precision: float, reach: float) -> float:
    """Where the slope, r - n expit(x) - precision theta, is zero; or the end of the reach if it never is."""
    low = -reach
    high = reach
    while high - low > 0.01 / np.sqrt(patients + precision):
        middle = 0.5 * (low + high)
        if events - patients / (1 + np.exp(-offset - middle)) - precision * middle > 0:
            low = middle
        else:
            high = middle
    return 0.5 * (low + high)


@kernel
def _fallen_to(
    level: float, peak: float, end: float, patients: float, events: float, offset: float, precision: float
) -> float:
    """Where log f has fallen to `level` between the peak and `end`; or `end`, if it has not by then."""
    # Double the distance first, so that a narrow peak is found as finely as a wide one.
    near = 0.0
    far = 1 / np.sqrt(patients + precision)
    direction = 1.0 if end > peak else -1.0
    while _log_height(peak + direction * far, patients, events, offset, precision) > level:
        near = far
        far *= 2
        if near >= abs(end - peak):
            return end
    for _ in range(_HALVINGS):
        middle = 0.5 * (near + far)
        if _log_height(peak + direction * middle, patients, events, offset, precision) > level:
            near = middle
        else:
            far = middle
    return peak + direction * min(far, abs(end - peak))


@kernel
def binomial_grids(
    patients: Array, events: Array, offsets: Array, precision: float, reach: float
) -> tuple[Array, Array, Array, Array]:
    """For each row: its first theta, its step, its number of points, and f at each, scaled to a peak of one."""
    rows = patients.size
    firsts = np.empty(rows)
    steps = np.empty(rows)
    tops = np.empty(rows)
    counts = np.empty(rows, np.int64)
    for k in range(rows):
        data = (patients[k], events[k], offsets[k], precision)
        peak = _peak(*data, reach)
        tops[k] = _log_height(peak, *data)
        # The curvature, n p (1 - p) + precision, is greatest where the core comes nearest to p = 1/2.
        core_low = _fallen_to(tops[k] - _CORE_DEPTH, peak, -reach, *data)
        core_high = _fallen_to(tops[k] - _CORE_DEPTH, peak, reach, *data)
        rate = 1 / (1 + np.exp(-offsets[k] - min(max(-offsets[k], core_low), core_high)))
        sharpest_sd = 1 / np.sqrt(patients[k] * rate * (1 - rate) + precision)
        steps[k] = min(sharpest_sd / _POINTS_PER_SD, _LONGEST_STEP)
        firsts[k] = _fallen_to(tops[k] - _DEPTH, peak, -reach, *data)
        counts[k] = 2 + int((_fallen_to(tops[k] - _DEPTH, peak, reach, *data) - firsts[k]) / steps[k])
    heights = np.zeros((rows, counts.max()))
    for k in range(rows):
        for i in range(counts[k]):
            theta = firsts[k] + i * steps[k]
            heights[k, i] = _log_height(theta, patients[k], events[k], offsets[k], precision) - tops[k]
        for i in range(counts[k]):  # A loop of its own, which vectorises.
            heights[k, i] = exp_or_zero(heights[k, i])
    return firsts, steps, counts, heights
