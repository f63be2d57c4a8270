"""Kernels for mixtures and panels, and the steps of the paper built on them, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist

from monitor.model.go_probability import go_probability
from monitor.model.hellinger import hellinger_distances
from monitor.model.mixtures import Mixtures
from monitor.model.numerics import elementary, normal_mixtures, panels
from monitor.model.numerics.compiled import fast_exp
from monitor.model.numerics.curves import tabulate
from monitor.model.numerics.deconvolution import as_mixture
from monitor.model.operational import operational_curves, operational_posteriors
from monitor.model.weights import borrowing_weights

WEIGHT = np.array([[0.7, 0.3], [0.4, 0.6], [0.9, 0.1]])
MEAN = np.array([[0.1, 0.3], [0.6, 0.5], [-0.4, 0.2]])
SD = np.array([[0.2, 0.4], [0.3, 0.25], [0.15, 0.5]])
MIXTURES = Mixtures(np.log(WEIGHT), MEAN, SD**2)


def plain_density(at):
    return (WEIGHT[..., None] * stats.norm.pdf(at, MEAN[..., None], SD[..., None])).sum(axis=1)


def normals(means, sds):
    return operational_curves(Mixtures(np.zeros((len(means), 1)), np.c_[means], np.c_[sds] ** 2))


def test_the_vectorised_exponential_is_accurate():
    at = np.linspace(-100, 100, 401)
    assert_allclose([fast_exp(x) for x in at], np.exp(at), rtol=1e-12)
    assert_allclose(fast_exp(-700.0), np.exp(-700), rtol=1e-5)


def test_erfc_and_squared_gaps_are_scipys():
    rows = np.random.default_rng(1).normal(0, 3, (4, 30))
    assert_allclose(elementary.erfc(rows[0]), special.erfc(rows[0]), rtol=1e-12)
    assert_allclose(elementary.squared_gaps(rows), cdist(rows, rows, "sqeuclidean"), rtol=1e-12)


def test_normalising_is_log_softmax_even_where_exp_overflows():
    logs = np.array([[1000, 998, -np.inf], [-2000, -2001, -2700]])
    assert_allclose(normal_mixtures.normalised(logs), special.log_softmax(logs, axis=1), atol=1e-12)


def test_a_mixtures_density_is_the_sum_of_its_normals():
    at = np.linspace(-4, 4, 101)
    assert_allclose(MIXTURES.density(at), plain_density(at), atol=1e-9, rtol=0)


def test_an_outline_centres_on_the_precise_components_and_holds_the_tails():
    centre, width, low, high = MIXTURES.outline
    assert_allclose(centre, np.average(MEAN, weights=WEIGHT / SD**2, axis=1))
    assert_allclose(stats.norm.pdf(0, 0, width), plain_density(centre).diagonal())
    outside = stats.norm.cdf(low[:, None], MEAN, SD) + stats.norm.sf(high[:, None], MEAN, SD)
    assert (WEIGHT * outside).sum(axis=1).max() < 1e-6


def test_a_panels_series_is_the_legendre_fit():
    edges = np.array([-6.0, 0.0, 6.0])
    nodes, weights = panels.panel_nodes(edges)
    assert weights @ nodes**4 == pytest.approx(2 * 6**5 / 5)
    density = stats.norm.pdf(nodes)[None]
    series, _, _ = panels.expand(edges, nodes, weights, density)
    assert_allclose(series[0, 1], legendre.legfit(nodes[12:] / 3 - 1, density[0, 12:], 11), atol=1e-12)


def test_tabulating_from_poor_first_panels_gives_scipys_distribution():
    exact = stats.skewnorm(6, loc=1, scale=0.5)
    curves = tabulate(lambda at: 3 * exact.pdf(at)[None], np.array([1.0]), np.array([0.3]), 0.9, 1.5)
    assert_allclose([curves.mass[0], curves.mean[0], curves.sd[0]], [3, exact.mean(), exact.std()], rtol=1e-4)
    assert_allclose(curves.above(np.array([1.3])), exact.sf(1.3), atol=1e-5)
    levels = np.array([[0.025, 0.5, 0.975]])
    assert_allclose(curves.quantiles(levels), exact.ppf(levels), atol=1e-4)


def test_deconvolution_reproduces_a_skewed_density():
    effects = np.linspace(-12, 3, 80)
    log_weight, mean, variance = as_mixture(effects, stats.loggamma.logpdf(effects, 3), 0.08)
    at = np.linspace(-2, 2, 30)
    density = stats.norm.pdf(at[:, None], mean, np.sqrt(variance)) @ special.softmax(log_weight)
    assert_allclose(density, stats.loggamma.pdf(at, 3), atol=1e-4)


def test_the_operational_posterior_is_likelihood_times_prior():
    at = np.linspace(-4, 4, 801)
    product = plain_density(at) * stats.norm.pdf(at, 0, 0.7)
    expected = product / np.trapezoid(product, at)[:, None]
    assert_allclose(operational_posteriors(MIXTURES, 0.7).density(at), expected, atol=1e-8)


def test_the_hellinger_distance_of_normals_has_its_closed_form():
    total = 0.2**2 + 0.3**2
    overlap = np.sqrt(2 * 0.2 * 0.3 / total) * np.exp(-(0.5**2) / (4 * total))
    expected = np.sqrt(1 - overlap) * (1 - np.eye(2))
    assert_allclose(hellinger_distances(normals([0.0, 0.5], [0.2, 0.3])), expected, atol=1e-5)


@pytest.mark.parametrize("s0", [0.15, 1e-5])
def test_weights_are_a_softmax_over_the_other_subtrials(s0):
    distances = np.array([[0, 0.1, 0.7], [0.1, 0, 0.5], [0.7, 0.5, 0]])
    expected = special.softmax(-(distances + np.diag([np.inf] * 3)) / s0, axis=1)
    assert_allclose(borrowing_weights(distances, s0), expected, atol=1e-14)


def test_a_lone_subtrial_gives_no_weight():
    assert borrowing_weights(np.zeros((1, 1)), 0.15).tolist() == [[0.0]]


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_go_probability_is_the_tail_of_the_benefit(sign):
    probability = go_probability(normals([0.1], [0.3]), np.array([0.25]), sign)
    assert_allclose(probability, stats.norm.sf(0.25, sign * 0.1, 0.3), atol=1e-6)
