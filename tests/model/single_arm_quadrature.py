"""The single-arm model by sums over dense grids, straight from its definition. Effects are log odds ratios."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import expit, log_expit, logit, ndtr
from scipy.stats import norm

STEP = 0.01
EVEN = STEP * np.arange(-2000, 2001)  # eight SDs of the first prior
# Cells for the hierarchical models: even where data can place an effect, then ever wider, out to about 1,000.
_OUTER = 8 + np.cumsum(0.02 * 1.05 ** np.arange(1, 160))
EDGES = np.concatenate((-_OUTER[::-1], np.linspace(-8, 8, 801), _OUTER))
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2


@dataclass(frozen=True)
class Priors:
    """The documented defaults."""

    log_odds_unit: float = 1.0
    effect_sd: float = 2.5
    mu_sd: float = 2.5
    tau_scale: float = 1.0
    nex_sd: float = 2.5


def likelihood(events, size, reference, effects):
    """p^r (1 - p)^(n - r), scaled to a peak of one."""
    log_odds = logit(reference) + effects
    logarithm = events * log_expit(log_odds) + (size - events) * log_expit(-log_odds)
    return np.exp(logarithm - logarithm.max())


def alone(events, size, reference, effect_sd=2.5):
    """The operational posterior's masses on EVEN."""
    masses = likelihood(events, size, reference, EVEN) * norm.pdf(EVEN, scale=effect_sd)
    return masses / masses.sum()


def chance_above(events, size, reference):
    """P(theta > 0), with no borrowing."""
    return alone(events, size, reference) @ np.heaviside(EVEN, 0.5)


def posteriors(counts, references, priors):
    """By method: the edges of some cells, and each subtrial's masses in them."""
    data = [(*count, reference) for count, reference in zip(counts, references, strict=True)]
    operational = np.array([alone(*one, priors.effect_sd) for one in data])
    edges = np.append(EVEN, EVEN[-1] + STEP) - STEP / 2
    borrowed = [_discrepancy(operational, target, priors.log_odds_unit) for target in range(len(data))]
    hierarchical, exnex = _exchangeable(np.array([likelihood(*one, CENTRES) for one in data]), priors)
    return {
        "none": (edges, operational),
        "discrepancy": (edges, borrowed),
        "hierarchical": (EDGES, hierarchical),
        "exnex": (EDGES, exnex),
    }


def _discrepancy(operational, target, unit):
    """The prior is that of sum p_k theta_k, plus a normal of variance sum (p_k / nu_k)^2, summed over every nu."""
    lenders = np.delete(operational, target, axis=0)
    distances = np.sqrt(np.maximum(0, 1 - np.sqrt(lenders) @ np.sqrt(operational[target])))
    weights = np.exp(-distances / 0.15) / np.exp(-distances / 0.15).sum()
    scaled = [_scaled(masses, weight) for masses, weight in zip(lenders, weights, strict=True)]
    centre = reduce(lambda one, other: np.convolve(one, other, "same"), scaled)
    nodes, node_weights = np.polynomial.legendre.leggauss(16)
    slab = 0.02 * 10**nodes  # even in the logarithm, from 0.002 to 0.2
    slab_chances = node_weights * slab / (node_weights @ slab)
    variances = np.zeros(1)
    chances = np.ones(1)
    for weight, distance in zip(weights, distances, strict=True):
        variances = np.add.outer(variances, (unit * weight / np.append(slab, 20)) ** 2).ravel()
        chances = np.outer(chances, np.append(distance * slab_chances, 1 - distance)).ravel()
    gaps = STEP * np.arange(1 - len(EVEN), len(EVEN))
    noise = (chances / np.sqrt(variances)) @ np.exp(-0.5 * gaps**2 / variances[:, None])
    return operational[target] * np.convolve(noise, centre, "valid")


def _scaled(masses, factor):
    """The masses of factor * theta, each shared between its two nearest points."""
    places = (factor * EVEN - EVEN[0]) / STEP
    below = np.minimum(places.astype(int), len(EVEN) - 2)
    share = places - below
    return np.bincount(below, masses * (1 - share), len(EVEN)) + np.bincount(below + 1, masses * share, len(EVEN))


def _in_cells(mean, sd):
    """A normal's mass in each cell. Each is taken from its nearer tail, since far tails decide conflicts."""
    scores = (EDGES - mean) / sd
    return np.diff(scores > 0) * 1.0 - np.diff(np.where(scores > 0, 1, -1) * ndtr(-abs(scores)))


def _exchangeable(likelihoods, priors):
    """Sums over (mu, tau), for the hierarchical model and for EXNEX."""
    unit = priors.log_odds_unit
    mu_prior = _in_cells(0, unit * priors.mu_sd)
    apart = _in_cells(0, unit * priors.nex_sd)
    found = np.zeros((2, *likelihoods.shape))
    for node in np.arange(0.05, 6.4, 0.1):
        tau = 0.05 * np.sinh(node)  # in units of its scale, up to 14
        tau_prior = norm.pdf(tau) * np.cosh(node)
        joined = _in_cells(CENTRES[:, None], unit * priors.tau_scale * tau)
        for masses, chance in zip(found, (1.0, 0.5), strict=True):
            given_mu = chance * likelihoods @ joined.T + (1 - chance) * (likelihoods @ apart)[:, None]
            for k, own in enumerate(likelihoods):
                others = tau_prior * mu_prior * np.delete(given_mu, k, axis=0).prod(axis=0)
                masses[k] += own * (chance * others @ joined + (1 - chance) * others.sum() * apart)
    return found


def summary(edges, masses, reference, margin, better):
    masses = masses / masses.sum()
    centres = (edges[1:] + edges[:-1]) / 2
    below = np.append(0, np.cumsum(masses))
    mean = masses @ centres
    lower, upper = np.interp([0.025, 0.975], below, edges)
    return {
        "mean": mean,
        "sd": np.sqrt(masses @ (centres - mean) ** 2),
        "lower": lower,
        "upper": upper,
        "probability": 1 - np.interp(margin, edges, below) if better == "higher" else np.interp(-margin, edges, below),
        "rate": masses @ expit(logit(reference) + centres),
    }
