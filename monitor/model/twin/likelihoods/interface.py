"""What the twin must be told about a kind of endpoint."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm

Array = NDArray[Any]
Density = tuple[Array, Array]  # a grid of effects, and the heights on it
TINY = 1e-300  # keeps a density that has underflowed from being divided by, or its logarithm taken


@dataclass(frozen=True)
class Rows:
    """The patients of the evaluable subtrials. `subtrial` holds positions in `ids`."""

    ids: list[str]
    subtrial: Array
    treated: Array
    covariates: Array
    outcome: Array
    unit: float
    time: Array | None = None  # of the event where `outcome` is 1, and of the censoring where it is 0


class Likelihood(ABC):
    """Effects here are on the scale of the rows."""

    arms: tuple[Arm, ...] = (Arm.TREATMENT, Arm.CONTROL)  # An evaluable subtrial has `min_per_arm` in each.

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol

    @abstractmethod
    def declare(self, pm: Any, rows: Rows, effect: Any) -> None:
        """Add the outcomes, and every parameter but the effects, to the PyMC model."""

    @abstractmethod
    def log_conditional(self, rows: Rows, draws: dict[str, Array], k: int, grid: Array) -> Array:
        """log p(theta_k | data, a draw's other parameters) on the grid, up to a constant. One row a draw."""

    @abstractmethod
    def borrowing_unit(self) -> float:
        """The effect that the borrowing constants call 1."""

    def standardised(self, outcome: Array) -> tuple[Array, float]:
        """The outcomes on the working scale, and its unit."""
        return outcome, 1.0

    def evidence(self, operational: Density, effects: Array) -> Array:
        """What a commensurate prior is multiplied by (equation 10). By default the first prior stays in it."""
        return height_at(operational, effects)

    def pooled_evidence(self, rows: Rows, k: int, operational: Density, effects: Array) -> Array:
        """The same, for the hierarchical model and EXNEX."""
        return self.evidence(operational, effects)

    def rates(self, rows: Rows, k: int, effects: Array) -> Array | None:
        """The rates of events that effects stand for, where results give a rate."""
        return None


def height_at(density: Density, effects: Array) -> Array:
    return np.asarray(np.interp(effects, *density, left=0, right=0))
