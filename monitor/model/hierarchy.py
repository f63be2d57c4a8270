"""The paper's comparators (section 4.1): the hierarchical model, and EXNEX (Neuenschwander et al., 2016).

    theta_k ~ N(mu, tau^2) with probability `exchangeable`, and otherwise N(0, nex_sd^2)
    mu ~ N(0, mu_sd^2)        tau ~ HalfNormal(tau_scale)

The hierarchical model is the case `exchangeable = 1`. Both are computed by quadrature over (mu, tau).
"""

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.mixtures import Mixtures, Outline
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.curves import Curves, tabulate
from monitor.model.numerics.hierarchy_grid import DEEPEST, cell_likelihoods, convolve, leave_one_out, plan_grid
from monitor.model.numerics.normal_mixtures import LOG_SQRT_2PI
from monitor.protocol.plan import Model

_EDGE_TOLERANCE = 1e-4  # on the share of the posterior near the ends of the grid
_MOST_CELLS = 25_000_000
_MOST_CONFLICT = DEEPEST - 80  # nats; the rest is room for the tails
_REACH_IN_WIDTHS = 8  # The first grid for mu reaches this far beyond every subtrial,
_REACH_IN_TAUS = 4  # and each of its rows this much further.


def shrink(evidence: Mixtures, own: Outline, alone: Outline, model: Model, exchangeable: float) -> Curves:
    """posterior(theta_s) ∝ subtrial s's own evidence * p(theta_s | the other subtrials' evidence).

    `own` outlines the evidence, and `alone` the operational posteriors. They serve only to place the grids.
    """
    priors = ExchangeablePriors(evidence, own, alone, model, exchangeable)
    # Pooled posteriors are narrower than any subtrial's own, and lie where the precise subtrials do.
    precision = own.width**-2
    pooled_centre = precision @ own.centre / precision.sum()
    pooled_width = precision.sum() ** -0.5
    low = priors.low
    high = priors.high
    if exchangeable < 1:  # A subtrial that stands apart keeps its own tails.
        low = min(low, alone.low.min())
        high = max(high, alone.high.max())
    return tabulate(
        lambda at: priors.density(at) * evidence.density(at, priors.depth),
        centres=np.append(own.centre, pooled_centre),
        widths=np.append(own.width, pooled_width),
        low=low,
        high=high,
    )


class ExchangeablePriors:
    """p(theta_s | the other subtrials' evidence) for every subtrial s, each up to a constant."""

    def __init__(self, evidence: Mixtures, own: Outline, alone: Outline, model: Model, exchangeable: float) -> None:
        self._model = model
        self._exchangeable = exchangeable
        conflict, self.depth, self._taus, self._tau_weights, self._steps = plan_grid(
            own.centre, own.width, model.tau_scale, model.mu_sd
        )
        if not conflict < _MOST_CONFLICT:
            raise inaccurate("the hierarchical posterior")
        self.low: float = (alone.centre - _REACH_IN_WIDTHS * alone.width).min()
        self.high: float = (alone.centre + _REACH_IN_WIDTHS * alone.width).max()
        while not self._weigh_cells(evidence) < _EDGE_TOLERANCE:
            widening = (self.high - self.low) / 2
            self.low -= widening
            self.high += widening

    def _weigh_cells(self, evidence: Mixtures) -> float:
        """Find p(mu, tau | the others) on a grid from `low` to `high`. Returns the share near the grid's ends."""
        firsts = self.low - _REACH_IN_TAUS * self._taus
        lasts = self.high + _REACH_IN_TAUS * self._taus
        row_sizes = (lasts - firsts) // self._steps + 2
        starts = np.concatenate(([0], np.cumsum(row_sizes))).astype(np.int64)
        if starts[-1] * len(evidence) > _MOST_CELLS:
            raise inaccurate("the hierarchical posterior")
        self._grid = (self._taus, firsts, self._steps, starts)
        self._cells = cell_likelihoods(evidence.log_weight, evidence.mean, evidence.variance, *self._grid, self.depth)
        apart = (1 - self._exchangeable) * likelihood_apart(evidence, self._model.nex_sd)
        self._others_apart, self._others_exchangeable, at_edges = leave_one_out(
            self._cells, apart, self._exchangeable, self._tau_weights, *self._grid, self._model.mu_sd
        )
        return at_edges

    def density(self, at: Array) -> Array:
        """The sum of three cases, one row a subtrial."""
        exchangeable = self._exchangeable
        # It is exchangeable with at least one other: N(mu, tau^2), over what they say of (mu, tau).
        prior = exchangeable * convolve(self._cells, *self._grid, at, self.depth)
        if exchangeable < 1:
            # It is the only exchangeable one, so mu and tau keep their priors.
            lone = _normal_density(at, np.hypot(self._taus, self._model.mu_sd)[:, None]).T @ self._tau_weights
            prior += np.outer(exchangeable * self._others_apart, lone)
            # It stands apart, whatever the others do.
            either_way = self._others_apart + self._others_exchangeable
            prior += np.outer((1 - exchangeable) * either_way, _normal_density(at, self._model.nex_sd))
        return prior


def likelihood_apart(evidence: Mixtures, nex_sd: float) -> Array:
    """The integral of each subtrial's evidence times N(0, nex_sd^2): sum_j w_j N(m_j; 0, v_j + nex_sd^2)."""
    heights = _normal_density(evidence.mean, np.sqrt(evidence.variance + nex_sd**2))
    return floats((np.exp(evidence.log_weight) * heights).sum(axis=1))


def _normal_density(at: Array, sd: Array | float) -> Array:
    return np.divide(np.exp(-0.5 * (at / sd) ** 2 - LOG_SQRT_2PI), sd)
