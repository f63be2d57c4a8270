"""A first stage, and the posteriors that each method makes of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.model.arrays import Array
from monitor.model.discrepancy import borrow
from monitor.model.go_probability import go_probability
from monitor.model.hellinger import hellinger_distances
from monitor.model.hierarchy import shrink
from monitor.model.mixtures import FirstStage
from monitor.model.numerics.curves import Curves
from monitor.model.numerics.panels import panel_nodes
from monitor.model.operational import operational_curves
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method

_INTERVAL = np.array([0.025, 0.975])


@dataclass(frozen=True)
class Posteriors:
    """The effects of the evaluable subtrials, in the user's units."""

    curves: Curves
    unit: float
    sign: float  # Benefit is the effect times this.
    margins: Array

    @property
    def mean(self) -> Array:
        return self.curves.mean * self.unit

    @property
    def sd(self) -> Array:
        return self.curves.sd * self.unit

    @cached_property
    def summary(self) -> Array:
        """One row a subtrial: the mean, and the ends of the 95% interval."""
        return np.concatenate((self.mean[:, None], self.quantiles(_INTERVAL)), axis=1)

    @property
    def probability(self) -> Array:
        """P(benefit > margin)."""
        return go_probability(self.curves, self.margins / self.unit, self.sign)

    def expectation(self, function: Callable[[Array], Array]) -> Array:
        """E[function(effect)] for each subtrial. `function` may give a row of values for each."""
        effects, weights = panel_nodes(self.curves.edges)
        return np.asarray((function(effects * self.unit) * self.curves.density) @ weights)

    def quantiles(self, probabilities: Array) -> Array:
        shape = (len(self.curves.mean), probabilities.shape[-1])
        return self.curves.quantiles(np.zeros(shape) + probabilities) * self.unit


@dataclass(frozen=True)
class Fit:
    """A first stage, ready to be borrowed across by any method."""

    protocol: Protocol
    stage: FirstStage
    margins: Array  # of the evaluable comparisons

    @cached_property
    def _operational(self) -> Curves:
        return operational_curves(self.stage.operational)

    @cached_property
    def distances(self) -> Array:
        return hellinger_distances(self._operational)

    def posteriors(self, method: Method) -> Posteriors:
        model = self.protocol.model
        if method is Method.NONE or len(self.stage.operational) == 1:
            curves = self._operational
        elif method is Method.DISCREPANCY:
            curves = borrow(self.stage, self.distances, model)
        else:
            exchangeable = model.exchangeable if method is Method.EXNEX else 1.0
            curves = shrink(*self.stage.to_pool(), self.stage.operational.outline, model, exchangeable)
        return Posteriors(curves, self.stage.unit, self.protocol.endpoint.sign, self.margins)

    def with_s0(self, s0: float) -> "Fit":
        model = self.protocol.model.model_copy(update={"s0": s0})
        return Fit(self.protocol.model_copy(update={"model": model}), self.stage, self.margins)

    def without(self, position: int) -> "Fit":
        """The same first stage, with one subtrial no longer lending."""
        kept = np.delete(np.arange(len(self.stage.operational)), position)
        return Fit(self.protocol, self.stage.rows(kept), self.margins[kept])
