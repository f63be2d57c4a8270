"""Kernels for proposal densities that are log-linear between even nodes from `low` to `high`, one table a dimension."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel

TABLE_NODES = 20
# Nats below the peak: a table's ends must be beyond the first, and are moved towards the second.
_LEAST_DEPTH = 10.0
_AIMED_DEPTH = 14.0
_LEAST_SLOPE = 1e-6  # A level cell is tilted this much, so that one formula serves all.


@kernel
def reframe(values: Array, low: Array, high: Array, floor: Array) -> tuple[Array, Array, Array, bool]:
    """`log(softmax(values, axis=2).mean(axis=1))`, better ends for each table, and whether the present ones will do.

    `values` holds log densities by dimension, state and node.
    """
    log_heights = np.empty((low.size, TABLE_NODES))
    new_low = low.copy()
    new_high = high.copy()
    framed = True
    for d in range(low.size):
        heights = np.zeros(TABLE_NODES)
        for conditional in values[d]:
            top = -np.inf
            total = 0.0
            for value in conditional:
                top = max(top, value)
            for value in conditional:
                total += np.exp(value - top)
            for i in range(TABLE_NODES):
                heights[i] += np.exp(conditional[i] - top) / total / values.shape[1]
        first = TABLE_NODES
        last = 0
        for i in range(TABLE_NODES):
            log_heights[d, i] = np.log(heights[i] + 1e-300)
            if log_heights[d, i] > -_AIMED_DEPTH:
                first = min(first, i)
                last = i
        span = high[d] - low[d]
        step = (high[d] - low[d]) / (TABLE_NODES - 1)
        cut_below = log_heights[d, 0] > -_LEAST_DEPTH and low[d] > floor[d]
        cut_above = log_heights[d, TABLE_NODES - 1] > -_LEAST_DEPTH
        new_low[d] = max(floor[d], low[d] - span / 2 if cut_below else low[d] + (first - 1) * step)
        new_high[d] = high[d] + span / 2 if cut_above else low[d] + (last + 1) * step
        framed &= not cut_below and not cut_above and last - first >= TABLE_NODES // 3
    return log_heights, new_low, new_high, framed


@kernel
def draw_from_tables(low: Array, high: Array, log_heights: Array, uniforms: Array) -> tuple[Array, Array]:
    """Each table's `ppf` at its row of `uniforms`, and the sum over tables of `logpdf` at those points."""
    points = np.empty_like(uniforms)
    log_density = np.zeros(uniforms.shape[1])
    areas = np.zeros(TABLE_NODES)
    slopes = np.empty(TABLE_NODES)
    growth = np.empty(TABLE_NODES)
    for d in range(low.size):
        step = (high[d] - low[d]) / (TABLE_NODES - 1)
        for i in range(TABLE_NODES - 1):
            slope = log_heights[d, i + 1] - log_heights[d, i]
            slopes[i] = slope if abs(slope) > _LEAST_SLOPE else _LEAST_SLOPE
            growth[i] = np.expm1(slopes[i])
            areas[i + 1] = areas[i] + np.exp(log_heights[d, i]) * growth[i] / slopes[i]
        log_total = np.log(areas[TABLE_NODES - 1] * step)
        cells = np.zeros(uniforms.shape[1], np.int64)
        for node in range(1, TABLE_NODES - 1):
            passed = areas[node] / areas[TABLE_NODES - 1]
            for n in range(cells.size):
                cells[n] += passed <= uniforms[d, n]
        for n in range(cells.size):
            area = uniforms[d, n] * areas[TABLE_NODES - 1]
            i = cells[n]
            rise = np.log(1 + growth[i] * (area - areas[i]) / (areas[i + 1] - areas[i]))
            points[d, n] = low[d] + step * (i + rise / slopes[i])
            log_density[n] += log_heights[d, i] + rise - log_total
    return points, log_density


@kernel
def blended_density(low: Array, high: Array, log_heights: Array, points: Array) -> Array:
    """`logsumexp(each part's logpdf(points)) - log(parts)`. `log_heights` is by dimension, node and part."""
    parts = log_heights.shape[2]
    logs = np.zeros((points.shape[1], parts))
    log_density = np.empty(points.shape[1])
    log_totals = np.zeros(parts)
    for d in range(low.size):
        step = (high[d] - low[d]) / (TABLE_NODES - 1)
        slopes = log_heights[d, 1:] - log_heights[d, :-1]
        for part in range(parts):
            area = 0.0
            for i in range(TABLE_NODES - 1):
                slope = slopes[i, part] if abs(slopes[i, part]) > _LEAST_SLOPE else _LEAST_SLOPE
                area += np.exp(log_heights[d, i, part]) * np.expm1(slope) / slope
            log_totals[part] += np.log(area * step)
        for n in range(points.shape[1]):
            place = (points[d, n] - low[d]) / step
            i = max(0, min(TABLE_NODES - 2, int(place)))
            for part in range(parts):
                logs[n, part] += log_heights[d, i, part] + (place - i) * slopes[i, part]
    for n in range(points.shape[1]):
        top = -np.inf
        total = 0.0
        for part in range(parts):
            top = max(top, logs[n, part] - log_totals[part])
        for part in range(parts):
            total += np.exp(logs[n, part] - log_totals[part] - top)
        log_density[n] = top + np.log(total / parts)
    return log_density
