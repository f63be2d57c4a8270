"""Mixtures of normals: the form in which every first stage hands its results to the borrowing methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.normal_mixtures import even_spacings, mixture_density, mixture_outline, normalised

# A density this many nats below its peak changes no digit that is reported, unless subtrials conflict.
USUAL_DEPTH = 25.0


class Outline(NamedTuple):
    """Where each mixture is: its centre, the SD of a normal as high as it is there, and the ends of its tails."""

    centre: Array
    width: Array
    low: Array
    high: Array

    @property
    def span(self) -> tuple[float, float]:
        """From the lowest tail to the highest. For so few values, lists are faster than NumPy's reductions."""
        return min(self.low.tolist()), max(self.high.tolist())


@dataclass(frozen=True)
class Mixtures:
    """One mixture a row. Weights sum to one and are kept as logs, since far tails decide conflicts."""

    log_weight: Array
    mean: Array
    variance: Array

    @classmethod
    def stacked(cls, rows: Sequence[tuple[Array, Array, Array]]) -> "Mixtures":
        """From each row's (log weight, mean, variance). Short rows are padded with components of no weight."""
        shape = (len(rows), max(len(log_weight) for log_weight, _, _ in rows))
        log_weight = np.full(shape, -np.inf)
        mean = np.zeros(shape)
        variance = np.ones(shape)
        for k, row in enumerate(rows):
            for padded, values in zip((log_weight, mean, variance), row, strict=True):
                padded[k, : len(values)] = values
        return cls(normalised(log_weight), mean, variance)

    @classmethod
    def weighted(cls, log_weight: Array, mean: Array, variance: Array) -> "Mixtures":
        """From weights that need not sum to one."""
        return cls(normalised(floats(log_weight)), floats(mean), floats(variance))

    def __len__(self) -> int:
        return len(self.mean)

    def rows(self, chosen: Array) -> "Mixtures":
        return Mixtures(self.log_weight[chosen], self.mean[chosen], self.variance[chosen])

    def density(self, at: Array, depth: float = USUAL_DEPTH) -> Array:
        """Each row's density at points in ascending order."""
        return mixture_density(self.log_weight, self.mean, self.variance, self.spacings, at, depth)

    @cached_property
    def spacings(self) -> Array:
        """The step between a row's means, where its components are alike and evenly spaced; otherwise zero."""
        return even_spacings(self.log_weight, self.mean, self.variance)

    @cached_property
    def outline(self) -> Outline:
        return Outline(*mixture_outline(self.log_weight, self.mean, self.variance))


class Likelihoods(NamedTuple):
    """With an outline of their own, since one that is flat on one side has no centre."""

    mixtures: Mixtures
    outline: Outline


@dataclass(frozen=True)
class FirstStage:
    """Each evaluable subtrial on its own. An effect in the user's units is `unit` times one here.

    `evidence` is what borrowing multiplies by its own prior: the likelihood of a continuous endpoint's effect, and
    the operational posterior itself for a binary one. Where the hierarchical model and EXNEX are to take the
    likelihood in its place, `likelihoods` gives that.
    """

    operational: Mixtures
    evidence: Mixtures
    unit: float
    residual_sd: Array | None = None
    numerical_error: Array | None = None
    likelihoods: Callable[[], Likelihoods] | None = None

    def to_pool(self) -> Likelihoods:
        """What the hierarchical model and EXNEX multiply by their priors."""
        return self.likelihoods() if self.likelihoods else Likelihoods(self.evidence, self.evidence.outline)

    def rows(self, kept: Array) -> "FirstStage":
        def likelihoods() -> Likelihoods:
            mixtures, outline = self.to_pool()
            return Likelihoods(mixtures.rows(kept), Outline(*(part[kept] for part in outline)))

        return FirstStage(self.operational.rows(kept), self.evidence.rows(kept), self.unit, likelihoods=likelihoods)
