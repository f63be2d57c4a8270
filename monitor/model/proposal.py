"""Importance-sampling proposals, one table a dimension, fitted to a density's own conditionals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.model.compiled import Array, floats, kernel
from monitor.model.curves import inaccurate
from monitor.model.quasi_random import sobol_points

NODES = 20
# Heavier tails than the target's keep the weights bounded. Dimensions with a floor lean on each other, and need more.
_TEMPERING, _TEMPERING_WITH_FLOOR = 0.95, 0.75
_LEAST_DEPTH, _AIMED_DEPTH = 10.0, 14.0
_MOST_ROUNDS = 40
_PILOT_POINTS, _STATES = 256, 4
_PARTS, _NEGLECTED = 16, 4
_AVERAGE_SHARE = 0.3  # Each part keeps a share of the average, for the states that none was fitted to.


@dataclass(frozen=True)
class Proposal:
    """Independent densities, each log-linear between even nodes from `low` to `high`."""

    low: Array
    high: Array
    log_heights: Array

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """Points by inversion, one a column, and their log densities."""
        return _draw(self.low, self.high, self.log_heights, uniforms)

    @property
    def median(self) -> Array:
        return self.draw(np.full((len(self.low), 1), 0.5))[0]


@dataclass(frozen=True)
class Blend:
    """An even mixture of proposals on one set of nodes, for a target whose dimensions lean on each other."""

    low: Array
    high: Array
    log_heights: Array  # (parts, dimensions, nodes)
    neglected: Array  # states that keep their parts in a refit

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """The last row of `uniforms` picks each point's part."""
        points, chosen = np.empty_like(uniforms[:-1]), (uniforms[-1] * len(self.log_heights)).astype(int)
        for part, log_heights in enumerate(self.log_heights):
            points[:, chosen == part] = _draw(self.low, self.high, log_heights, floats(uniforms[:-1, chosen == part]))[
                0
            ]
        return points, _blended_density(self.low, self.high, floats(self.log_heights.transpose(1, 2, 0)), points)


@dataclass(frozen=True)
class Target:
    """A log density of points, one a column, and the lowest value of each dimension."""

    log_density: Callable[[Array], Array]
    floor: Array

    @property
    def tempering(self) -> Array:
        return np.where(np.isfinite(self.floor), _TEMPERING_WITH_FLOOR, _TEMPERING)[:, None]

    def conditionals(self, states: Array, low: Array, high: Array) -> Array:
        """Log densities by dimension, state and node."""
        return self.log_density(along_axes(states, np.linspace(low, high, NODES, axis=1))).reshape(len(low), -1, NODES)


def fit_proposal(target: Target, start: Array, low: Array, high: Array) -> Proposal:
    """Move and zoom each table until it frames its conditional; then average that over typical states."""
    states = start[:, None]
    for _ in range(_MOST_ROUNDS):
        log_heights, new_low, new_high, framed = _reframe(
            target.conditionals(states, low, high), low, high, target.floor
        )
        proposal = Proposal(low, high, target.tempering * log_heights)
        if not np.isfinite(log_heights).all():
            break
        if framed and states.shape[1] > 1:
            return proposal
        if framed:
            points, log_proposal = proposal.draw(sobol_points(len(low), _PILOT_POINTS, 0))
            states = _typical_states(points, target.log_density(points) - log_proposal, _STATES)
        elif states.shape[1] == 1:
            states = proposal.median
        low, high = new_low, new_high
    raise inaccurate("the posterior of the shared coefficients")


def fit_blend(target: Target, earlier: Proposal | Blend, points: Array, log_weight: Array) -> Blend:
    """One part for the conditionals at each of some states: typical ones, and those that earlier proposals neglected.

    The second kind finds a minor mode, as when one small subtrial's own regression fits its patients very well.
    """
    neglected, low, high = points[:, log_weight.argsort()[-_NEGLECTED:]], earlier.low, earlier.high
    if isinstance(earlier, Blend):
        neglected = np.concatenate((earlier.neglected, neglected), axis=1)
    states = np.concatenate((_typical_states(points, log_weight, _PARTS), neglected), axis=1)
    for _ in range(_MOST_ROUNDS):
        values = target.conditionals(states, low, high)
        average, new_low, new_high, framed = _reframe(values, low, high, target.floor)
        if not np.isfinite(average).all():
            break
        if framed:
            own = np.exp(values - values.max(axis=2, keepdims=True)).transpose(1, 0, 2)
            heights = (1 - _AVERAGE_SHARE) * own / own.sum(axis=2, keepdims=True) + _AVERAGE_SHARE * np.exp(average)
            return Blend(low, high, floats(target.tempering * np.log(heights)), neglected)
        low, high = new_low, new_high
    raise inaccurate("the posterior of the shared coefficients")


def _typical_states(points: Array, log_weight: Array, count: int) -> Array:
    """Resampled so as to span the target's range."""
    order = points.sum(axis=0).argsort()
    running = np.cumsum(np.exp(log_weight - log_weight.max())[order])
    return points[:, order[np.searchsorted(running, running[-1] * (np.arange(count) + 0.5) / count)]]


def along_axes(states: Array, nodes: Array) -> Array:
    """Each state with one of the last len(nodes) dimensions moved along its row of nodes; by axis, state and node."""
    axes = np.arange(len(nodes))
    points = np.empty((len(states), len(nodes), states.shape[1], nodes.shape[1]))
    points[:] = states[:, None, :, None]
    points[axes + len(states) - len(nodes), axes] = nodes[:, None, :]
    return floats(points.reshape(len(states), -1))


@kernel
def _reframe(values: Array, low: Array, high: Array, floor: Array) -> tuple[Array, Array, Array, bool]:
    log_heights, new_low, new_high, framed = np.empty((low.size, NODES)), low.copy(), high.copy(), True
    for d in range(low.size):
        heights = np.zeros(NODES)
        for conditional in values[d]:
            top, total = -np.inf, 0.0
            for value in conditional:
                top = max(top, value)
            for value in conditional:
                total += np.exp(value - top)
            for i in range(NODES):
                heights[i] += np.exp(conditional[i] - top) / total / values.shape[1]
        first, last = NODES, 0
        for i in range(NODES):
            log_heights[d, i] = np.log(heights[i] + 1e-300)
            if log_heights[d, i] > -_AIMED_DEPTH:
                first, last = min(first, i), i
        span, step = high[d] - low[d], (high[d] - low[d]) / (NODES - 1)
        cut_below = log_heights[d, 0] > -_LEAST_DEPTH and low[d] > floor[d]
        cut_above = log_heights[d, NODES - 1] > -_LEAST_DEPTH
        new_low[d] = max(floor[d], low[d] - span / 2 if cut_below else low[d] + (first - 1) * step)
        new_high[d] = high[d] + span / 2 if cut_above else low[d] + (last + 1) * step
        framed &= not cut_below and not cut_above and last - first >= NODES // 3
    return log_heights, new_low, new_high, framed


@kernel
def _draw(low: Array, high: Array, log_heights: Array, uniforms: Array) -> tuple[Array, Array]:
    points, log_density = np.empty_like(uniforms), np.zeros(uniforms.shape[1])
    areas, slopes, growth = np.zeros(NODES), np.empty(NODES), np.empty(NODES)
    for d in range(low.size):
        step = (high[d] - low[d]) / (NODES - 1)
        for i in range(NODES - 1):
            slope = log_heights[d, i + 1] - log_heights[d, i]
            slopes[i] = slope if abs(slope) > 1e-6 else 1e-6
            growth[i] = np.expm1(slopes[i])
            areas[i + 1] = areas[i] + np.exp(log_heights[d, i]) * growth[i] / slopes[i]
        log_total = np.log(areas[NODES - 1] * step)
        cells = np.zeros(uniforms.shape[1], np.int64)
        for node in range(1, NODES - 1):
            passed = areas[node] / areas[NODES - 1]
            for n in range(cells.size):
                cells[n] += passed <= uniforms[d, n]
        for n in range(cells.size):
            area, i = uniforms[d, n] * areas[NODES - 1], cells[n]
            rise = np.log(1 + growth[i] * (area - areas[i]) / (areas[i + 1] - areas[i]))
            points[d, n] = low[d] + step * (i + rise / slopes[i])
            log_density[n] += log_heights[d, i] + rise - log_total
    return points, log_density


@kernel
def _blended_density(low: Array, high: Array, log_heights: Array, points: Array) -> Array:
    """`log_heights` is by dimension, node and part."""
    parts = log_heights.shape[2]
    logs, log_density = np.zeros((points.shape[1], parts)), np.empty(points.shape[1])
    log_totals = np.zeros(parts)
    for d in range(low.size):
        step = (high[d] - low[d]) / (NODES - 1)
        slopes = log_heights[d, 1:] - log_heights[d, :-1]
        for part in range(parts):
            area = 0.0
            for i in range(NODES - 1):
                slope = slopes[i, part] if abs(slopes[i, part]) > 1e-6 else 1e-6
                area += np.exp(log_heights[d, i, part]) * np.expm1(slope) / slope
            log_totals[part] += np.log(area * step)
        for n in range(points.shape[1]):
            place = (points[d, n] - low[d]) / step
            i = max(0, min(NODES - 2, int(place)))
            for part in range(parts):
                logs[n, part] += log_heights[d, i, part] + (place - i) * slopes[i, part]
    for n in range(points.shape[1]):
        top, total = -np.inf, 0.0
        for part in range(parts):
            top = max(top, logs[n, part] - log_totals[part])
        for part in range(parts):
            total += np.exp(logs[n, part] - log_totals[part] - top)
        log_density[n] = top + np.log(total / parts)
    return log_density
