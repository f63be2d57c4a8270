"""Borrowing by distributional discrepancy: the posterior that the paper's section 3 arrives at."""

import numpy as np

from monitor.common.errors import NotComputable
from monitor.model.arrays import Array
from monitor.model.commensurate import CommensuratePriors
from monitor.model.mixtures import FirstStage
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.curves import Curves, tabulate
from monitor.model.weights import borrowing_weights
from monitor.protocol.plan import Model

__all__ = ["borrow", "borrowed_posteriors", "borrowing_weights"]

_RELATIVE_ERROR = 2e-4
_PANELS_PER_OCTAVE = (1, 2, 4, 8)  # ever finer grids for the prior


def borrow(stage: FirstStage, distances: Array, model: Model) -> Curves:
    """From distances to weights (11), priors (8) and posteriors (10), on the first grid that is accurate."""
    weights = borrowing_weights(distances, model.s0)
    for panels_per_octave in _PANELS_PER_OCTAVE:
        priors = CommensuratePriors(stage.operational, distances, weights, model, panels_per_octave)
        try:
            posterior = borrowed_posteriors(stage, priors)
        except NotComputable:
            continue
        # The evidence integrates to one, so the prior's absolute error bounds the error of the product's mass.
        if (priors.error < _RELATIVE_ERROR * posterior.mass).all():
            return posterior
    raise inaccurate("the borrowed posterior")


def borrowed_posteriors(stage: FirstStage, priors: CommensuratePriors) -> Curves:
    """Equation (10): posterior(theta_s) ∝ subtrial s's own evidence * the prior that the others give it.

    The evidence is its likelihood; or for a binary endpoint its operational posterior, which keeps the first prior.
    """
    own = stage.evidence.outline
    reached = [*stage.operational.outline.span, *own.centre.tolist()]
    return tabulate(
        lambda at: priors.times(stage.evidence.density(at), at),
        # The product can peak where either factor does.
        centres=np.concatenate((own.centre, priors.centre)),
        widths=np.concatenate((own.width, priors.width)),
        low=min(reached),
        high=max(reached),
    )
