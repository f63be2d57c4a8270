"""An importance-sampling proposal, one table a dimension, fitted to a density's own conditionals."""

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


def fit_proposal(
    log_density: Callable[[Array], Array], start: Array, low: Array, high: Array, floor: Array
) -> Proposal:
    """Move and zoom each table until it frames its conditional; then average that over typical states."""
    states, tempering = start[:, None], np.where(np.isfinite(floor), _TEMPERING_WITH_FLOOR, _TEMPERING)[:, None]
    for _ in range(_MOST_ROUNDS):
        values = log_density(along_axes(states, np.linspace(low, high, NODES, axis=1)))
        log_heights, new_low, new_high, framed = _reframe(values.reshape(len(low), -1, NODES), low, high, floor)
        proposal = Proposal(low, high, tempering * log_heights)
        if not np.isfinite(log_heights).all():
            break
        if framed and states.shape[1] > 1:
            return proposal
        if framed:
            states = _typical_states(log_density, proposal)
        elif states.shape[1] == 1:
            states = proposal.median
        low, high = new_low, new_high
    raise inaccurate("the posterior of the shared coefficients")


def _typical_states(log_density: Callable[[Array], Array], proposal: Proposal) -> Array:
    """A few states of the target, resampled from a pilot so as to span its range."""
    points, log_proposal = proposal.draw(sobol_points(len(proposal.low), _PILOT_POINTS, 0))
    log_weight, order = log_density(points) - log_proposal, points.sum(axis=0).argsort()
    running = np.cumsum(np.exp(log_weight - log_weight.max())[order])
    return points[:, order[np.searchsorted(running, running[-1] * (np.arange(_STATES) + 0.5) / _STATES)]]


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
