"""Go thresholds that follow a subtrial's information (Lan and DeMets 1983, Biometrika 70:659)."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from monitor.model.arrays import Array
from monitor.protocol.vocabulary import Shape

HIGHEST_Z = 8.0  # Phi(8) is about the last probability that a float can tell from 1.
_NORMAL = NormalDist()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL_SDS = 3.0  # a panel's length, in SDs of the smaller step to or from its look
_LEAST_GROWTH = 1e-4  # A smaller share of new patients moves no threshold, and would need too fine a grid.
_Z_TOLERANCE = 1e-8
_MOST_KEPT = 20_000
# On the z scale of a plan's level.
_EXACT_WITHIN = 0.5
_LEVEL_STEP = 0.1
_INTERPOLATION_ERROR = 0.001  # Added, so that a count of responders is never taken to fall short when it would not.


class Test(NamedTuple):
    """A look at which a subtrial could have had a Go. After the `last` there is nothing left to spend."""

    patients: int
    z: float
    last: bool = False

    @property
    def threshold(self) -> float:
        return _NORMAL.cdf(self.z)


Tests = tuple[Test, ...]


class Spending(NamedTuple):
    """One subtrial's plan: the function, its level, and the patients at full information."""

    shape: Shape
    level: float
    size: int

    def spent_by(self, patients: int) -> float:
        """a(t) = 2 - 2 Phi(z_{a/2} / sqrt t) for O'Brien-Fleming, and a log(1 + (e - 1) t) for Pocock."""
        information = min(1.0, patients / self.size)
        if self.shape is Shape.POCOCK:
            return self.level * math.log(1 + (math.e - 1) * information)
        return 2 * float(ndtr(_NORMAL.inv_cdf(self.level / 2) / math.sqrt(information)))


@lru_cache(_MOST_KEPT)
def with_next_test(spending: Spending, earlier: Tests, patients: int, *, last: bool) -> Tests:
    """`earlier`, and after them the test at a look with this many patients. The one at the end is the one in force.

    A look with no new information adds none, and neither does one after the last. With `last`, or at full information,
    it spends all that is left. The earlier boundaries are taken as they were, whatever plan gave them.
    """
    if not patients or (earlier and (earlier[-1].last or patients <= earlier[-1].patients * (1 + _LEAST_GROWTH))):
        return earlier
    last = last or patients >= spending.size
    allowed = spending.level if last else spending.spent_by(patients)
    return (*earlier, Test(patients, _boundary(earlier, patients, allowed - _spent(earlier)), last))


def _boundary(earlier: Tests, patients: int, to_spend: float) -> float:
    """The z at which P(first crossing here) = `to_spend` under the null."""
    if to_spend <= _crossing(earlier, patients, HIGHEST_Z):
        return HIGHEST_Z
    alone = -_NORMAL.inv_cdf(to_spend)
    if not earlier:
        return alone
    from scipy.optimize import brentq

    def surplus(z: float) -> float:
        return _crossing(earlier, patients, z) / to_spend - 1

    # Earlier crossings can only take paths away, and no more of them than was spent.
    lowest = -_NORMAL.inv_cdf(to_spend + _spent(earlier))
    return float(brentq(surplus, lowest - 0.1, alone + 0.1, xtol=_Z_TOLERANCE))


@lru_cache(_MOST_KEPT)
def _spent(tests: Tests) -> float:
    """P(some test is crossed) under the null."""
    if not tests:
        return 0.0
    return _spent(tests[:-1]) + _crossing(tests[:-1], tests[-1].patients, tests[-1].z)


def _crossing(earlier: Tests, patients: int, z: float) -> float:
    """P(S_n > z sqrt n, and no earlier test is crossed), where the score S is a Brownian motion in patients."""
    scores, masses = _uncrossed(earlier, patients)
    step_sd = math.sqrt(patients - (earlier[-1].patients if earlier else 0))
    return float(masses @ ndtr((scores - z * math.sqrt(patients)) / step_sd))


@lru_cache(_MOST_KEPT)
def _uncrossed(tests: Tests, next_patients: int) -> tuple[Array, Array]:
    """The score at the last of these tests, on paths that crossed none: Gauss-Legendre nodes, and the mass at each.

    f_j(s) = integral of f_{j-1}(u) phi((s - u) / d) / d du, below the boundary, with d^2 the patients added
    (Armitage, McPherson and Rowe 1969, JRSS A 132:235).
    """
    if not tests:
        return np.zeros(1), np.ones(1)
    *before, test = tests
    previous, masses = _uncrossed(tuple(before), test.patients)
    step_sd = math.sqrt(test.patients - (before[-1].patients if before else 0))
    finest = min(step_sd, math.sqrt(next_patients - test.patients))
    sd = math.sqrt(test.patients)
    low = min(-7.0, test.z - 1) * sd
    panels = math.ceil((test.z * sd - low) / (_PANEL_SDS * finest))
    half = (test.z * sd - low) / (2 * panels)
    scores = (low + half * (1 + 2 * np.arange(panels)[:, None] + _NODES)).ravel()
    steps = (scores[:, None] - previous) / step_sd
    density = np.exp(-0.5 * steps**2) @ masses / (step_sd * math.sqrt(2 * math.pi))
    return scores, density * np.tile(half * _WEIGHTS, panels)


def level_reached(spending: Spending, tests: Tests, probability: float) -> float:
    """1 - a, for the level a at which the last of these tests would just give a Go: a repeated p-value's complement.

    (Jennison and Turnbull 2000, Group Sequential Methods, section 9.4.) It is exact near the plan's own level, where
    calibration needs it, and a linear guess further off.
    """
    test = tests[-1]
    z = _NORMAL.inv_cdf(min(max(probability, 1e-15), 1 - 1e-15))
    planned = -_NORMAL.inv_cdf(spending.level)
    steep = spending.shape is Shape.OBRIEN_FLEMING and not test.last
    level = planned + (z - test.z) * (math.sqrt(test.patients / spending.size) if steep else 1)
    if abs(level - planned) > _EXACT_WITHIN:
        return _NORMAL.cdf(level)
    # Between levels on a fixed grid, whose boundaries recur from trial to trial.
    for _ in range(3):
        cell = math.floor(level / _LEVEL_STEP)
        low, high = (_boundary_at(spending, tests, _LEVEL_STEP * end) for end in (cell, cell + 1))
        if high <= low:
            break
        share = (z - low) / (high - low)
        level = _LEVEL_STEP * (cell + min(max(share, -3), 4))
        if 0 <= share <= 1:
            break
    return _NORMAL.cdf(level + _INTERPOLATION_ERROR)


def _boundary_at(spending: Spending, tests: Tests, level: float) -> float:
    """The last z of the same looks, were the plan's level Phi(-level)."""
    other = spending._replace(level=_NORMAL.cdf(-level))
    again: Tests = ()
    for test in tests:
        again = with_next_test(other, again, test.patients, last=test.last)
    return again[-1].z
