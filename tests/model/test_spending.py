"""The spending recursion, against printed boundaries and SciPy's multivariate normal."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from monitor.model import spending
from monitor.model.spending import HIGHEST_Z, Spending, with_next_test
from monitor.protocol.vocabulary import Shape

PLAN = Spending(Shape.OBRIEN_FLEMING, 0.025, 100)


def held(plan, counts, earlier=()):
    for patients in counts:
        earlier = with_next_test(plan, earlier, patients, last=False)
    return earlier


def crossed(tests):
    """Under the null the z-scores have correlation sqrt(n_i / n_j)."""
    counts = np.array([test.patients for test in tests])
    correlation = np.sqrt(np.minimum.outer(counts, counts) / np.maximum.outer(counts, counts))
    normal = multivariate_normal(cov=correlation, seed=1, abseps=1e-6, releps=1e-6)
    return 1 - normal.cdf([test.z for test in tests])


@pytest.mark.parametrize("shape", list(Shape))
@pytest.mark.parametrize("level", [0.005, 0.025, 0.2])
@pytest.mark.parametrize("counts", [(50, 100), (10, 35, 80, 120), (60, 61, 99)])
def test_each_boundary_spends_what_the_function_allows(shape, level, counts):
    plan = Spending(shape, level, 100)
    tests = held(plan, counts)
    for number, patients in enumerate(counts, 1):
        assert crossed(tests[:number]) == pytest.approx(plan.spent_by(patients), abs=1e-5)


def test_a_short_last_test_spends_the_rest_after_boundaries_of_another_plan():
    tests = with_next_test(PLAN, (spending.Test(20, 2.6), spending.Test(45, 2.5)), 70, last=True)
    assert crossed(tests) == pytest.approx(0.025, abs=1e-5)


def test_nothing_is_added_without_new_patients_or_after_the_last():
    assert held(PLAN, (0, 50, 50, 40)) == held(PLAN, (50,))
    assert held(PLAN, (50, 100, 130)) == held(PLAN, (50, 100))


def test_a_level_that_is_already_spent_gives_the_highest_boundary():
    assert held(PLAN, (100,), (spending.Test(50, 1.5),))[-1].z == HIGHEST_Z
