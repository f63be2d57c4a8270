"""Mixtures of normals: the form in which every first stage hands its results to the borrowing methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.model.compiled import Array, decay, floats, kernel

LOG_SQRT_2PI = 0.9189385332046727
# A density this many nats below its peak changes no digit that is reported, unless subtrials conflict.
USUAL_DEPTH = 25.0


class Outline(NamedTuple):
    """Where each mixture is: its centre, the SD of a normal as high as it is there, and the ends of its tails."""

    centre: Array
    width: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Mixtures:
    """One mixture a row. Weights sum to one and are kept as logs, since far tails decide conflicts."""

    log_weight: Array
    mean: Array
    variance: Array

    @classmethod
    def stacked(cls, rows: Sequence[tuple[Array, Array, Array]]) -> "Mixtures":
        shape = (len(rows), max(len(log_weight) for log_weight, _, _ in rows))
        log_weight, mean, variance = np.full(shape, -np.inf), np.zeros(shape), np.ones(shape)
        for k, row in enumerate(rows):
            for padded, values in zip((log_weight, mean, variance), row, strict=True):
                padded[k, : len(values)] = values
        return cls(_normalised(log_weight), mean, variance)

    @classmethod
    def weighted(cls, log_weight: Array, mean: Array, variance: Array) -> "Mixtures":
        return cls(_normalised(floats(log_weight)), floats(mean), floats(variance))

    def __len__(self) -> int:
        return len(self.mean)

    def rows(self, chosen: Array) -> "Mixtures":
        return Mixtures(self.log_weight[chosen], self.mean[chosen], self.variance[chosen])

    def times_normal(self, sd: float) -> "Mixtures":
        """The posterior that these likelihoods give under a N(0, sd^2) prior."""
        total = self.variance + sd * sd
        shrinkage = sd * sd / total
        log_weight = self.log_weight - 0.5 * (np.log(total) + self.mean**2 / total)
        return Mixtures(_normalised(log_weight), self.mean * shrinkage, self.variance * shrinkage)

    def density(self, at: Array, depth: float = USUAL_DEPTH) -> Array:
        return _density(self.log_weight, self.mean, self.variance, at, depth)

    @cached_property
    def outline(self) -> Outline:
        return Outline(*_outline(self.log_weight, self.mean, self.variance))


@dataclass(frozen=True)
class FirstStage:
    """Each evaluable subtrial on its own. An effect in the user's units is `unit` times one here.

    `evidence` is what borrowing multiplies by its own prior: the likelihood of a continuous endpoint's effect, and
    the operational posterior itself for a binary one.
    """

    operational: Mixtures
    evidence: Mixtures
    unit: float
    residual_sd: Array | None = None
    numerical_error: Array | None = None


@kernel
def _normalised(log_weight: Array) -> Array:
    result = np.empty_like(log_weight)
    for k in range(log_weight.shape[0]):
        top, total = -np.inf, 0.0
        for value in log_weight[k]:
            top = max(top, value)
        for value in log_weight[k]:
            total += np.exp(value - top)
        shift = top + np.log(total)
        for j in range(log_weight.shape[1]):
            result[k, j] = log_weight[k, j] - shift
    return result


@kernel
def _position(ascending: Array, value: float) -> int:
    first, size = 0, ascending.size
    while size > 0:
        half = size // 2
        first += (size - half) * (ascending[first + half] < value)
        size = half
    return first


@kernel
def _density(log_weight: Array, mean: Array, variance: Array, at: Array, depth: float) -> Array:
    """`at` is in ascending order, so each component visits only the points within its reach."""
    density = np.zeros((log_weight.shape[0], at.size))
    for k in range(log_weight.shape[0]):
        for j in range(log_weight.shape[1]):
            if log_weight[k, j] > -depth:
                centre, half_precision = mean[k, j], 0.5 / variance[k, j]
                reach = np.sqrt((depth + log_weight[k, j]) / half_precision)
                height = np.exp(log_weight[k, j] - LOG_SQRT_2PI) / np.sqrt(variance[k, j])
                first, beyond = _position(at, centre - reach), _position(at, centre + reach)
                points, row = at[first:beyond], density[k, first:beyond]
                for i in range(points.size):
                    row[i] += height * decay(-half_precision * (points[i] - centre) ** 2)
    return density


@kernel
def _outline(log_weight: Array, mean: Array, variance: Array) -> Array:
    outline = np.empty((4, log_weight.shape[0]))
    for k in range(log_weight.shape[0]):
        precision, centre = 0.0, 0.0
        for j in range(log_weight.shape[1]):
            share = np.exp(log_weight[k, j]) / variance[k, j]
            precision += share
            centre += share * mean[k, j]
        centre /= precision
        height, spread = 0.0, 0.0
        for j in range(log_weight.shape[1]):
            gap = (mean[k, j] - centre) ** 2
            height += np.exp(log_weight[k, j] - 0.5 * gap / variance[k, j]) / np.sqrt(variance[k, j])
            spread += np.exp(log_weight[k, j]) * (gap + variance[k, j])
        width = min(np.sqrt(spread), 1 / height)
        low, high = centre - width, centre + width
        for j in range(log_weight.shape[1]):
            # A wide component counts for more than its weight, as it does in the variance.
            depth = 15.0 + log_weight[k, j] + np.log(1 + variance[k, j] / spread)
            if depth > 0:
                reach = np.sqrt(2 * depth * variance[k, j])
                low, high = min(low, mean[k, j] - reach), max(high, mean[k, j] + reach)
        outline[0, k], outline[1, k], outline[2, k], outline[3, k] = centre, width, low, high
    return outline
