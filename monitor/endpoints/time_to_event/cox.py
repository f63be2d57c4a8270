"""The first stage of a time-to-event endpoint."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.mixtures import FirstStage
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol


def fit_cox(protocol: Protocol, data: WorkingData) -> FirstStage:
    raise NotImplementedError


class Slopes:
    """Laplace's approximation to one comparison's slopes: normal about their mode given the effect."""

    def __init__(self, protocol: Protocol, block: Array, time: Array) -> None:
        raise NotImplementedError

    def draw(self, effect: float, rng: np.random.Generator) -> Array:
        """One for each covariate, `block[:, 1:-2]`."""
        raise NotImplementedError
