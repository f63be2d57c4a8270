"""The borrowing step by plain Monte Carlo on a block of draws. Each method yields weighted draws of each effect."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import halfnorm, norm

from monitor.model.twin.densities import operational_density
from monitor.model.twin.rows import Array, Rows, is_binary
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method

_PRIOR_DRAWS = 100_000
_POPULATION_DRAWS = 3000
_EFFECTS_EACH = 100
_TINY = 1e-300  # keeps a density that has underflowed from being divided by, or its logarithm taken

Weighted = tuple[Array, Array]


class Borrowing:
    """Effects here are on the scale of the borrowing constants; times `unit` they are in the user's units."""

    def __init__(self, protocol: Protocol, rows: Rows, draws: dict[str, Array], rng: np.random.Generator) -> None:
        self.protocol = protocol
        self.model = protocol.model
        self.rng = rng
        shrunk = self.model.log_odds_unit if is_binary(protocol) else 1.0
        self.unit = rows.unit * shrunk
        self.effects = draws["effect"].T / shrunk
        densities = [operational_density(protocol, rows, draws, k) for k in range(len(rows.ids))]
        self.densities = [(grid / shrunk, heights * shrunk) for grid, heights in densities]
        self.distances = np.array([[_hellinger(one, other) for other in self.densities] for one in self.densities])

    def posteriors(self, method: Method) -> Iterator[Weighted]:
        if method is Method.NONE or len(self.effects) == 1:
            return ((effects, np.ones(len(effects))) for effects in self.effects)
        if method is Method.DISCREPANCY:
            return map(self._commensurate, range(len(self.effects)))
        return self._exchangeable(self.model.exchangeable if method is Method.EXNEX else 1.0)

    def _first_prior(self, effects: Array) -> Array:
        """The prior that the first stage used and borrowing replaces. A binary endpoint keeps its own."""
        if is_binary(self.protocol):
            return np.ones_like(effects)
        return np.asarray(np.maximum(norm.pdf(effects, scale=self.protocol.effect_sd), _TINY))

    def _evidence(self, k: int, effects: Array) -> Array:
        """Subtrial k's likelihood, up to a constant: by equation 2, its operational posterior over the first prior."""
        grid, heights = self.densities[k]
        return np.asarray(np.interp(effects, grid, heights / self._first_prior(grid), left=0, right=0))

    def _commensurate(self, target: int) -> Weighted:
        """Draws from the target's combined prior, weighted by its own likelihood (equation 10).

        Weights: p_k = exp(-d_k / s0) / their sum (equation 11).
        Spike and slab: nu is uniform on the slab with probability d_k, and otherwise at the spike (equation 5).
        Subtrial k predicts N(theta_k, 1 / nu^2) (equations 3 and 4); drawing nu integrates it out (equation 7).
        The prior is the sum of p_k times these predictions (equation 8), without the normal form of equation 9.
        """
        lenders = np.delete(np.arange(len(self.effects)), target)
        distances = self.distances[target, lenders]
        # Measured from the least distance, which cancels, so that a small s0 cannot make every term zero.
        closeness = np.exp((distances.min() - distances) / self.model.s0)
        total = np.zeros(_PRIOR_DRAWS)
        for lender, distance, weight in zip(lenders, distances, closeness / closeness.sum(), strict=True):
            slab = self.rng.uniform(self.model.slab_lower, self.model.slab_upper, _PRIOR_DRAWS)
            nu = np.where(self.rng.random(_PRIOR_DRAWS) < distance, slab, self.model.spike)
            total += weight * self.rng.normal(self.rng.choice(self.effects[lender], _PRIOR_DRAWS), 1 / nu)
        return total, self._evidence(target, total)

    def _population(self) -> tuple[Array, Array, Array]:
        """Draws of (mu, tau) from around the subtrials, with the log of prior over proposal (importance sampling).

        The prior is mu ~ N(0, mu_sd^2) and tau ~ half-normal(tau_scale).
        """
        means = self.effects.mean(axis=1)
        sds = self.effects.std(axis=1)
        count = _POPULATION_DRAWS
        scales = np.array([self.model.tau_scale, self.model.tau_scale + means.std()])
        tau = abs(self.rng.normal(0, self.rng.choice(scales, count)))
        centres = np.append(means, [means.mean(), 0])[:, None]
        widths = np.hypot(np.append(sds, [means.std() + sds.min(), self.model.mu_sd])[:, None], tau)
        chosen = self.rng.integers(len(centres), size=count)
        mu = self.rng.normal(centres[chosen, 0], widths[chosen, np.arange(count)])
        proposal = halfnorm.pdf(tau, scale=scales[:, None]).mean(axis=0) * norm.pdf(mu, centres, widths).mean(axis=0)
        prior = halfnorm.logpdf(tau, scale=self.model.tau_scale) + norm.logpdf(mu, scale=self.model.mu_sd)
        return mu, tau, prior - np.log(proposal)

    def _exchangeable(self, chance: float) -> Iterator[Weighted]:
        """EXNEX (Neuenschwander et al. 2016): theta_k ~ chance N(mu, tau^2) + (1 - chance) N(0, nex_sd^2).

        With a chance of 1 it is the standard hierarchical model.
        """
        mu, tau, log_weight = self._population()
        # One draw from each equal slice of probability, which varies less than independent draws.
        strata = (np.arange(_EFFECTS_EACH) + self.rng.random((len(mu), _EFFECTS_EACH))) / _EFFECTS_EACH
        joined = mu[:, None] + tau[:, None] * norm.ppf(strata)
        apart = (1 - chance) * norm.pdf(self.effects, scale=self.model.nex_sd) / self._first_prior(self.effects)
        likelihoods = [
            chance * self._evidence(k, joined).mean(axis=1) + apart[k].mean() + _TINY for k in range(len(self.effects))
        ]
        log_weight = log_weight + np.log(likelihoods).sum(axis=0)
        for k, own in enumerate(likelihoods):
            from_others = np.exp(log_weight - log_weight.max()) / own
            joined_weight = chance * from_others[:, None] * self._evidence(k, joined) / _EFFECTS_EACH
            apart_weight = from_others.sum() * apart[k] / len(apart[k])
            yield np.append(joined, self.effects[k]), np.append(joined_weight, apart_weight)


def _hellinger(one: tuple[Array, Array], other: tuple[Array, Array]) -> float:
    """d = sqrt(1/2 * integral of (sqrt(f) - sqrt(g))^2) (equation 6), by the trapezoid rule."""
    grid = np.union1d(one[0], other[0])
    first, second = (np.sqrt(np.interp(grid, *density, left=0, right=0)) for density in (one, other))
    return min(1.0, float(np.sqrt(np.trapezoid((first - second) ** 2, grid) / 2)))
