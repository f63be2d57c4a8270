"""Importance sampling of the shared-coefficient model's scales, by seeded quasi-Monte Carlo."""

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.components import standard_errors, without_prior
from monitor.model.numerics.proposal import Blend, Proposal, Target, along_axes, fit_blend, fit_proposal
from monitor.model.numerics.proposal_tables import TABLE_NODES
from monitor.model.numerics.quasi_random import sobol_points
from monitor.model.numerics.scale_posterior import ScalePosterior

_FIRST_POINTS = 2048
_MOST_VALUES = 4_000_000  # points times dimensions, which bounds the memory
_WORTH_REFITTING = 16_384  # Where more points would be needed, a better proposal is cheaper.
_MOST_REFITS = 4
# Standard errors of a probability: sampling goes on to the first, and beyond the second there is no result.
_AIMED_ERROR = 0.002
_WORST_ERROR = 0.003
_TAIL_NODES = 30


class Draws:
    """Weighted points from one proposal, and the (weight, mean, variance) components that they give each effect.

    `components` make up the operational posterior, and `flat` the same with the effect's prior divided out.
    """

    def __init__(self, posterior: ScalePosterior, proposal: Proposal | Blend) -> None:
        self._posterior = posterior
        self.proposal = proposal
        self.points = np.empty((len(proposal.low), 0))
        self.log_weight = np.empty(0)
        self.components = np.empty((3, len(posterior.factors), 0))
        self._extend(_FIRST_POINTS)

    def reach_aim(self, worthwhile: int | None) -> bool:
        """Double the points until the error is small, unless that looks like taking more than are `worthwhile`."""
        while not (error := self.error.max()) < _AIMED_ERROR:
            count = self.log_weight.size
            hopeless = worthwhile is not None and not count * (error / _AIMED_ERROR) ** 2 <= worthwhile
            if hopeless or 2 * self.points.size > _MOST_VALUES:
                return False
            self._extend(2 * count)
        return True

    def _extend(self, count: int) -> None:
        protocol = self._posterior.protocol
        have = self.log_weight.size
        dimensions = len(self.points)
        if isinstance(self.proposal, Blend):
            dimensions += 1  # to pick each point's part
        uniforms = sobol_points(dimensions, count, protocol.model.seed)
        points, log_proposal = self.proposal.draw(floats(uniforms[:, have:]))
        log_density, mean, variance = self._posterior(points)
        self.points = np.concatenate((self.points, points), axis=1)
        self.log_weight = np.append(self.log_weight, log_density - log_proposal)
        weight = np.exp(self.log_weight - self.log_weight.max())
        drawn = np.empty((3, len(mean), count))
        drawn[1:, :, :have] = self.components[1:]
        drawn[0] = weight / weight.sum()
        drawn[1, :, have:] = mean
        drawn[2, :, have:] = variance
        self.components = drawn
        self.flat = without_prior(drawn, protocol.effect_sd, drawn)
        self.error = np.maximum(standard_errors(drawn), standard_errors(self.flat))


def sample_scales(posterior: ScalePosterior) -> tuple[Draws, Array]:
    """Enough draws for an accurate probability, and the components of the tails that lie beyond them."""
    target = Target(lambda points: posterior(points)[0], posterior.floor)
    first = fit_proposal(target, posterior.start, posterior.low, posterior.high)
    draws = Draws(posterior, first)
    for _ in range(_MOST_REFITS):
        if draws.reach_aim(_WORTH_REFITTING):
            break
        draws = Draws(posterior, fit_blend(target, draws.proposal, draws.points, draws.log_weight))
    else:
        draws.reach_aim(None)
    if not draws.error.max() < _WORST_ERROR:
        raise inaccurate("the posterior of the shared coefficients")
    return draws, _large_sigma_tails(posterior, first.median, draws.proposal)


def _large_sigma_tails(posterior: ScalePosterior, median: Array, proposal: Proposal | Blend) -> Array:
    """Components for sigmas beyond any draw, which decide conflicts; the other scales stay at their medians."""
    low = proposal.low[posterior.q :]
    high = proposal.high[posterior.q :]
    nodes = low[:, None] + ((high - low) / TABLE_NODES)[:, None] * (np.arange(TABLE_NODES + _TAIL_NODES) + 0.5)
    log_density, mean, variance = posterior(along_axes(median, nodes))
    log_density = log_density.reshape(nodes.shape)
    own = np.arange(len(nodes))
    weight = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    moments = (values.reshape(len(nodes), *nodes.shape)[own, own] for values in (mean, variance))
    return floats(np.stack((weight / weight.sum(axis=1, keepdims=True), *moments))[:, :, TABLE_NODES:])
