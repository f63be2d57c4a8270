"""Borrowing by distributional discrepancy (Zheng and Wason, Biostatistics 2022)."""

import numpy as np

from monitor.common.errors import NotComputable
from monitor.model.commensurate import CommensuratePriors
from monitor.model.compiled import Array, kernel
from monitor.model.curves import Curves, inaccurate, tabulate
from monitor.model.mixtures import FirstStage
from monitor.protocol.plan import Model

_RELATIVE_ERROR = 2e-4


def hellinger_distances(operational: Curves) -> Array:
    return _distances(np.sqrt(operational.density * operational.weights))


def borrowing_weights(distances: Array, s0: float) -> Array:
    """Row s holds the weight that subtrial s gives to each other one."""
    return _weights(distances, s0)


def borrow(stage: FirstStage, distances: Array, model: Model) -> Curves:
    weights = borrowing_weights(distances, model.s0)
    for panels_per_octave in (1, 2, 4, 8):
        priors = CommensuratePriors(stage.operational, distances, weights, model, panels_per_octave)
        try:
            posterior = _posterior(stage, priors)
        except NotComputable:
            continue
        # The evidence integrates to one, so the prior's absolute error bounds the error of the product's mass.
        if (priors.error < _RELATIVE_ERROR * posterior.mass).all():
            return posterior
    raise inaccurate("the borrowed posterior")


def _posterior(stage: FirstStage, priors: CommensuratePriors) -> Curves:
    own, alone = stage.evidence.outline, stage.operational.outline
    return tabulate(
        lambda at: priors.times(stage.evidence.density(at), at),
        centres=np.concatenate((own.centre, priors.centre)),
        widths=np.concatenate((own.width, priors.width)),
        low=min(alone.low.min(), own.centre.min()),
        high=max(alone.high.max(), own.centre.max()),
    )


@kernel
def _distances(roots: Array) -> Array:
    distances = np.zeros((roots.shape[0], roots.shape[0]))
    for k in range(roots.shape[0]):
        for s in range(k):
            squares = 0.0
            for i in range(roots.shape[1]):
                squares += (roots[k, i] - roots[s, i]) ** 2
            distances[k, s] = distances[s, k] = min(1.0, np.sqrt(0.5 * squares))
    return distances


@kernel
def _weights(distances: Array, s0: float) -> Array:
    weights = np.zeros_like(distances)
    for s in range(distances.shape[0]):
        nearest, total = np.inf, 0.0
        for k in range(distances.shape[0]):
            if k != s:
                nearest = min(nearest, distances[s, k])
        for k in range(distances.shape[0]):
            if k != s:
                weights[s, k] = np.exp((nearest - distances[s, k]) / s0)
                total += weights[s, k]
        for k in range(distances.shape[0]):
            if k != s:
                weights[s, k] /= total
    return weights
