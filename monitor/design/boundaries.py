"""A design's Go thresholds as a family with one level, and the lowest level that holds an error rate."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from monitor.common.errors import refusal
from monitor.common.phrasing import option
from monitor.model.arrays import Array
from monitor.model.spending import Spending, Tests, with_next_test
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import Thresholds
from monitor.protocol.views import of_dose
from monitor.protocol.vocabulary import Shape

_DECIMALS = 6  # Probabilities are accurate to about here, so no threshold asks for more.
_NORMAL = NormalDist()
_NOTIONAL_SIZE = 10_000

# One for each look that may give a Go, the final look last. Under spending each is 1 less the nominal alpha.
Limits = tuple[float, ...]


def looks_with_go(protocol: Protocol) -> list[int]:
    rules = [Thresholds.at(protocol, look) for look in protocol.looks]
    return [*(index for index, rule in enumerate(rules) if rule.go or rule.spends), len(rules)]


def with_limits(protocol: Protocol, limits: Limits) -> Protocol:
    if protocol.decision.spending:
        decision = protocol.decision.model_copy(update={"nominal_alpha": round(1 - limits[-1], _DECIMALS)})
        return protocol.model_copy(update={"decision": decision})
    interim = iter(limits[:-1])
    looks = tuple(look.model_copy(update={"go": next(interim)}) if look.go else look for look in protocol.looks)
    decision = protocol.decision.model_copy(update={"go": limits[-1]})
    return protocol.model_copy(update={"looks": looks, "decision": decision})


def without_no_go(protocol: Protocol) -> Protocol:
    """No-go rules do not bind, so no error rate may count on them."""
    looks = tuple(look.model_copy(update={"no_go": None}) for look in protocol.looks)
    return protocol.model_copy(update={"looks": looks})


class Boundary:
    """From `analysed`, the patients by trial, tested look and subtrial when nothing stops; NaN at a look not held."""

    def __init__(self, protocol: Protocol, shape: Shape, analysed: Array) -> None:
        self._shape = shape
        self._spends = protocol.decision.spending is not None
        held = (analysed >= 0).sum(axis=0)
        mean_analysed = np.nansum(analysed, axis=0) / np.maximum(held, 1)
        self.held = held.any(axis=1)
        # Over the subtrials that have the look. One that was never held has none, and so counts as the final look does.
        planned = np.repeat(of_dose(protocol, protocol.doses[0]).planned_information, len(protocol.doses))
        full = np.where(held > 0, planned if self._spends else mean_analysed[-1], 0).sum(axis=1)
        self._information = np.maximum(mean_analysed.sum(axis=1), 1) / np.maximum(full, 1)
        # Each look's z as a multiple of the final one's: 1 / sqrt(t) (O'Brien and Fleming 1979, Biometrics 35:549), or
        # 1 throughout (Pocock 1977, Biometrika 64:191). Under spending, the simulator has allowed for the shape.
        steep = shape is Shape.OBRIEN_FLEMING and not self._spends
        self._factors = self._information**-0.5 if steep else np.ones(len(held))

    def limits(self, level: float) -> Limits:
        # Below zero the shape would make the earliest look the most lenient, so there the boundary is level.
        steps = np.ceil([_NORMAL.cdf(max(level, level * factor)) * 10**_DECIMALS for factor in self._factors])
        return tuple((np.clip(steps, 1, 10**_DECIMALS - 1) / 10**_DECIMALS).tolist())

    def levels_reached(self, highest: Array) -> Array:
        """By trial and null subtrial, the level below which it has a Go. `highest` also has an axis of looks."""
        from scipy.special import ndtri

        z = ndtri(np.clip(highest, 1e-12, 1 - 1e-12))
        return np.asarray(np.minimum(z, z / self._factors[:, None]).max(axis=1))

    def lowest_safe(self, paths: Sequence[Array], alpha: float) -> Limits:
        """The limits at the lowest level that holds alpha in every scenario, by bisection.

        `paths` has an array for each scenario: the highest strengths by trial, look and null subtrial.
        """

        def holds(level: float) -> bool:
            limits = np.array(self.limits(level))[:, None]
            return all((path > limits).any(axis=1).mean(axis=0).max() <= alpha for path in paths)

        low = -6.0
        high = 6.0
        if not holds(high):
            message = (
                f"no threshold holds it. Check that {option('null')} is not above the margin, and that the fits "
                f"succeed. If this model borrows too much, choose another, or lower {option('max_benefit')}."
            )
            raise refusal(option("alpha"), message)
        for _ in range(30):
            middle = (low + high) / 2
            if holds(middle):
                high = middle
            else:
                low = middle
        return self.limits(high)

    def thresholds(self, limits: Limits) -> tuple[float, ...]:
        """The Go thresholds. Under spending, those of a subtrial with the mean information at each look."""
        if not self._spends:
            return limits
        spending = Spending(self._shape, 1 - limits[-1], _NOTIONAL_SIZE)
        tests: Tests = ()
        thresholds = {}
        for look in np.argsort(self._information, kind="stable").tolist():
            patients = max(1, round(self._information[look] * _NOTIONAL_SIZE))
            if self.held[look]:
                tests = with_next_test(spending, tests, patients, last=look == len(limits) - 1)
                thresholds[look] = tests[-1].threshold
        return tuple(thresholds[look] for look in sorted(thresholds))
