"""Importance-sampling proposals, one table a dimension, fitted to a density's own conditionals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.proposal_tables import TABLE_NODES, blended_density, draw_from_tables, reframe
from monitor.model.numerics.quasi_random import sobol_points

# Heavier tails than the target's keep the weights bounded. Dimensions with a floor lean on each other, and need more.
_TEMPERING = 0.95
_TEMPERING_WITH_FLOOR = 0.75
_MOST_ROUNDS = 40
_PILOT_POINTS = 256
_STATES = 4  # over which a proposal's conditionals are averaged
_PARTS = 16  # of a blend, at typical states
_NEGLECTED = 4  # further parts at each refit, where the weights were largest
_AVERAGE_SHARE = 0.3  # Each part keeps a share of the average, for the states that none was fitted to.


@dataclass(frozen=True)
class Proposal:
    """Independent densities, each log-linear between even nodes from `low` to `high`."""

    low: Array
    high: Array
    log_heights: Array

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """Points by inversion, one a column, and their log densities."""
        return draw_from_tables(self.low, self.high, self.log_heights, uniforms)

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
        points = np.empty_like(uniforms[:-1])
        chosen = (uniforms[-1] * len(self.log_heights)).astype(int)
        for part, log_heights in enumerate(self.log_heights):
            own = chosen == part
            points[:, own], _ = draw_from_tables(self.low, self.high, log_heights, floats(uniforms[:-1, own]))
        return points, blended_density(self.low, self.high, floats(self.log_heights.transpose(1, 2, 0)), points)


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
        return self.log_density(along_axes(states, np.linspace(low, high, TABLE_NODES, axis=1))).reshape(
            len(low), -1, TABLE_NODES
        )


def fit_proposal(target: Target, start: Array, low: Array, high: Array) -> Proposal:
    """Move and zoom each table until it frames its conditional; then average that over typical states."""
    states = start[:, None]
    for _ in range(_MOST_ROUNDS):
        log_heights, new_low, new_high, framed = reframe(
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
        low = new_low
        high = new_high
    raise inaccurate("the posterior of the shared coefficients")


def fit_blend(target: Target, earlier: Proposal | Blend, points: Array, log_weight: Array) -> Blend:
    """One part for the conditionals at each of some states: typical ones, and those that earlier proposals neglected.

    The second kind finds a minor mode, as when one small subtrial's own regression fits its patients very well.
    """
    neglected = points[:, log_weight.argsort()[-_NEGLECTED:]]
    low = earlier.low
    high = earlier.high
    if isinstance(earlier, Blend):
        neglected = np.concatenate((earlier.neglected, neglected), axis=1)
    states = np.concatenate((_typical_states(points, log_weight, _PARTS), neglected), axis=1)
    for _ in range(_MOST_ROUNDS):
        values = target.conditionals(states, low, high)
        average, new_low, new_high, framed = reframe(values, low, high, target.floor)
        if not np.isfinite(average).all():
            break
        if framed:
            own = np.exp(values - values.max(axis=2, keepdims=True)).transpose(1, 0, 2)
            heights = (1 - _AVERAGE_SHARE) * own / own.sum(axis=2, keepdims=True) + _AVERAGE_SHARE * np.exp(average)
            return Blend(low, high, floats(target.tempering * np.log(heights)), neglected)
        low = new_low
        high = new_high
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
