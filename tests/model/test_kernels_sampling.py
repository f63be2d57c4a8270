"""Kernels for importance sampling, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from monitor.model.numerics import components, proposal_tables

LOW = np.array([-1.0, 0.0])
HIGH = np.array([2.0, 5.0])
LOG_HEIGHTS = np.random.default_rng(1).normal(size=(3, 2, proposal_tables.TABLE_NODES))  # part, dimension, node


def table(part, dimension):
    """A dense grid, with the table's log density and distribution function on it."""
    grid = np.linspace(LOW[dimension], HIGH[dimension], 40_001)
    nodes = np.linspace(LOW[dimension], HIGH[dimension], proposal_tables.TABLE_NODES)
    logs = np.interp(grid, nodes, LOG_HEIGHTS[part, dimension])
    area = integrate.cumulative_trapezoid(np.exp(logs), grid, initial=0)
    return grid, logs - np.log(area[-1]), area / area[-1]


def log_density(part, points):
    return sum(np.interp(points[d], *table(part, d)[:2]) for d in range(2))


@pytest.fixture
def drawn():
    rng = np.random.default_rng(2)
    return np.stack((rng.uniform(size=(2, 800)), rng.normal(0.5, 0.2, (2, 800)), rng.uniform(0.05, 0.4, (2, 800))))


def test_reframing_averages_softmaxes_and_widens_a_table_that_is_cut_off():
    values = LOG_HEIGHTS.transpose(1, 0, 2) + 1000
    log_heights, low, high, framed = proposal_tables.reframe(values.copy(), LOW, HIGH, np.array([-np.inf, 0]))
    assert_allclose(np.exp(log_heights), special.softmax(values, axis=2).mean(axis=1))
    assert (low.tolist(), high.tolist(), framed) == ([-2.5, 0], [3.5, 7.5], False)


def test_drawing_inverts_each_tables_distribution_function():
    uniforms = np.random.default_rng(3).uniform(size=(2, 20))
    points, found = proposal_tables.draw_from_tables(LOW, HIGH, LOG_HEIGHTS[0], uniforms)
    for d in range(2):
        grid, _, distribution = table(0, d)
        assert_allclose(np.interp(points[d], grid, distribution), uniforms[d], atol=1e-6)
    assert_allclose(found, log_density(0, points), atol=1e-5)


def test_a_blends_density_is_the_log_sum_exp_of_its_parts():
    points = np.random.default_rng(4).uniform(LOW, HIGH, (20, 2)).T.copy()
    found = proposal_tables.blended_density(LOW, HIGH, LOG_HEIGHTS.transpose(1, 2, 0).copy(), points)
    expected = special.logsumexp([log_density(part, points) for part in range(3)], axis=0, b=1 / 3)
    assert_allclose(found, expected, atol=1e-5)


def test_removing_the_prior_divides_the_density_by_it(drawn):
    at = np.linspace(-1, 2, 7)

    def density(weight, mean, variance):
        return stats.norm.pdf(at[:, None], mean, np.sqrt(variance)) @ weight

    found = density(*components.without_prior(drawn, 1.5, drawn)[:, 1])
    expected = density(*drawn[:, 1]) / stats.norm.pdf(at, 0, 1.5)
    assert_allclose(found / found.sum(), expected / expected.sum())


def test_standard_errors_come_from_the_spread_of_eight_blocks(drawn):
    weight, mean, variance = drawn.reshape(3, 2, 8, 100)
    centres = np.average(mean, weights=weight / np.sqrt(variance), axis=2)
    widths = 1 / np.average(variance**-0.5, weights=weight, axis=2)
    spread = np.sqrt(0.16 * stats.sem(centres, axis=1) ** 2 + 0.06 * stats.sem(widths, axis=1) ** 2)
    assert_allclose(components.standard_errors(drawn), spread / widths.mean(axis=1))


def test_merging_keeps_the_mass_and_two_moments_in_fewer_components(drawn):
    def moments(weight, mean, variance):
        return np.sum([weight, weight * mean, weight * (variance + mean**2)], axis=2)

    log_weight, mean, variance = components.merged(drawn)
    assert log_weight.shape[1] < 100
    assert_allclose(moments(np.exp(log_weight), mean, variance), moments(*drawn))
