"""The borrowing step by plain Monte Carlo on a block of draws. Each method yields weighted draws of each effect."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import halfnorm, norm

from monitor.model.twin.densities import operational_density
from monitor.model.twin.likelihoods.interface import TINY, Array, Density, Rows, height_at
from monitor.model.twin.likelihoods.kinds import likelihood_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method

_PRIOR_DRAWS = 100_000
_POPULATION_DRAWS = 3000
_EFFECTS_EACH = 100

Weighted = tuple[Array, Array]


class Borrowing:
    """Effects here are on the scale of the borrowing constants; times `unit` they are in the user's units."""

    def __init__(self, protocol: Protocol, rows: Rows, draws: dict[str, Array], rng: np.random.Generator) -> None:
        self.model = protocol.model
        self.likelihood = likelihood_of(protocol)
        self.rows = rows
        self.rng = rng
        self._shrunk = self.likelihood.borrowing_unit()
        self.unit = rows.unit * self._shrunk
        self.effects = draws["effect"].T / self._shrunk
        # These stay on the scale of the rows. A distance is the same on any.
        self._densities = [operational_density(self.likelihood, rows, draws, k) for k in range(len(rows.ids))]
        self.distances = np.array([[_hellinger(one, other) for other in self._densities] for one in self._densities])

    def posteriors(self, method: Method) -> Iterator[Weighted]:
        if method is Method.NONE or len(self.effects) == 1:
            return ((effects, np.ones(len(effects))) for effects in self.effects)
        if method is Method.DISCREPANCY:
            return map(self._commensurate, range(len(self.effects)))
        return self._exchangeable(self.model.exchangeable if method is Method.EXNEX else 1.0)

    def _pooled_evidence(self, k: int, effects: Array) -> Array:
        return self.likelihood.pooled_evidence(self.rows, k, self._densities[k], effects * self._shrunk)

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
        return total, self.likelihood.evidence(self._densities[target], total * self._shrunk)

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
        evidence = [self._pooled_evidence(k, joined) for k in range(len(self.effects))]
        apart = [self._apart(k) for k in range(len(self.effects))]
        likelihoods = [
            chance * own.mean(axis=1) + (1 - chance) * weights.sum() + TINY
            for own, (_, weights) in zip(evidence, apart, strict=True)
        ]
        log_weight = log_weight + np.log(likelihoods).sum(axis=0)
        for k, (effects, weights) in enumerate(apart):
            from_others = np.exp(log_weight - log_weight.max()) / likelihoods[k]
            joined_weight = chance * from_others[:, None] * evidence[k] / _EFFECTS_EACH
            apart_weight = (1 - chance) * from_others.sum() * weights
            yield np.append(joined, effects), np.append(joined_weight, apart_weight)

    def _apart(self, k: int) -> Weighted:
        """Draws of an effect that stands apart. Their weights sum to the integral of evidence * N(0, nex_sd^2).

        Half are from that prior, since evidence that is flat on one side reaches further than the NUTS draws do.
        Each weight is evidence * prior / (the mean of the two densities drawn from), over the number of draws.
        """
        count = len(self.effects[k])
        strata = (np.arange(count) + self.rng.random(count)) / count
        effects = np.append(self.effects[k], self.model.nex_sd * norm.ppf(strata))
        prior = norm.pdf(effects, scale=self.model.nex_sd)
        operational = self._shrunk * height_at(self._densities[k], effects * self._shrunk)
        return effects, self._pooled_evidence(k, effects) * prior / (count * (prior + operational))


def _hellinger(one: Density, other: Density) -> float:
    """d = sqrt(1/2 * integral of (sqrt(f) - sqrt(g))^2) (equation 6), by the trapezoid rule."""
    grid = np.union1d(one[0], other[0])
    first, second = (np.sqrt(height_at(density, grid)) for density in (one, other))
    return min(1.0, float(np.sqrt(np.trapezoid((first - second) ** 2, grid) / 2)))
