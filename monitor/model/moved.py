"""A fit in which one subtrial's estimate is elsewhere, and no more or less certain."""

from dataclasses import replace

import numpy as np

from monitor.model.arrays import Array
from monitor.model.fit import Fit
from monitor.model.mixtures import Likelihoods, Mixtures


def moved(fit: Fit, position: int, by: float) -> Fit:
    """f(theta) becomes f(theta - by) for all that the first stage says of one subtrial. `by` is in the user's units."""
    stage = fit.stage
    steps = np.zeros(len(stage.operational))
    steps[position] = by / stage.unit

    def likelihoods() -> Likelihoods:
        mixtures, outline = stage.to_pool()
        outline = outline._replace(centre=outline.centre + steps, low=outline.low + steps, high=outline.high + steps)
        return Likelihoods(_translated(mixtures, steps), outline)

    operational = _translated(stage.operational, steps)
    evidence = _translated(stage.evidence, steps)
    return replace(fit, stage=replace(stage, operational=operational, evidence=evidence, likelihoods=likelihoods))


def _translated(mixtures: Mixtures, steps: Array) -> Mixtures:
    return replace(mixtures, mean=mixtures.mean + steps[:, None])
