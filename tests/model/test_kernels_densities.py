"""Kernels for mixtures and panels, and the steps of the paper built on them, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

from monitor.model.go_probability import go_probability
from monitor.model.hellinger import hellinger_distances
from monitor.model.mixtures import Mixtures
from monitor.model.numerics import elementary, normal_mixtures, panels
from monitor.model.numerics.binomial import binomial_grids
from monitor.model.numerics.compiled import exp_or_zero, fast_cos_sin, fast_exp
from monitor.model.numerics.curves import tabulate
from monitor.model.numerics.deconvolution import as_mixture, grids_as_mixtures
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
    at = np.linspace(-700, 700, 2801)
    assert_allclose([fast_exp(x) for x in at], np.exp(at), rtol=2e-13)
    assert fast_exp(-800.0) == fast_exp(-1e9) == 0


def test_the_exponential_for_any_argument_underflows_to_zero_and_keeps_nan():
    at = np.array([-np.inf, -1e9, -800, -30, 0, np.nan])
    assert_allclose([exp_or_zero(x) for x in at], np.exp(at), rtol=1e-12)


@pytest.mark.parametrize("reach", [1e-6, 4, 1e3, 1e9])
def test_the_vectorised_cosine_and_sine_err_as_rounding_the_angle_does(reach):
    angles = np.linspace(-reach, reach, 1001)
    found = [fast_cos_sin(angle) for angle in angles]
    assert_allclose(found, np.c_[np.cos(angles), np.sin(angles)], atol=5e-16 * (1 + reach), rtol=0)


def test_the_integral_over_scale_is_scipys():
    a = np.append(0, np.geomspace(1e-5, 50, 40))
    expected = integrate.quad_vec(lambda nu: np.exp(-((a / nu) ** 2)), 0.002, 0.2, epsabs=1e-14, epsrel=0)[0]
    assert_allclose(elementary.integral_over_scale(a, 0.002, 0.2), expected, atol=1e-13, rtol=0)


def test_squared_gaps_are_scipys():
    rows = np.random.default_rng(1).normal(0, 3, (4, 30))
    assert_allclose(elementary.squared_gaps(rows), cdist(rows, rows, "sqeuclidean"), rtol=1e-12)


def test_normalising_is_log_softmax_even_where_exp_overflows():
    logs = np.array([[1000, 998, -np.inf], [-2000, -2001, -2700]])
    assert_allclose(normal_mixtures.normalised(logs), special.log_softmax(logs, axis=1), atol=1e-12)


def test_a_mixtures_density_is_the_sum_of_its_normals():
    at = np.linspace(-4, 4, 101)
    assert_allclose(MIXTURES.density(at), plain_density(at), atol=1e-9, rtol=0)


def test_only_like_components_in_close_and_equal_steps_are_even():
    steps = np.arange(4.0)
    mixtures = Mixtures.stacked(
        [
            (np.zeros(4), 0.8 * steps, np.ones(4)),
            (np.zeros(3), 0.6 * steps[:3], np.ones(3)),  # padded
            (np.zeros(4), 3.0 * steps, np.ones(4)),  # too far apart
            (np.zeros(4), np.array([0, 0.8, 1.7, 2.4]), np.ones(4)),
            (np.zeros(4), 0.8 * steps, np.array([1, 1, 1.1, 1])),
            (np.zeros(1), np.zeros(1), np.ones(1)),
        ]
    )
    assert_allclose(mixtures.spacings, [0.8, 0.6, 0, 0, 0, 0])


@pytest.mark.parametrize("depth", [25.0, 200.0])
def test_an_even_mixtures_density_is_the_sum_of_its_normals_to_the_depth_asked(depth):
    means = 0.1 * np.arange(90) - 3
    log_weight = special.log_softmax(stats.loggamma.logpdf(means, 3))
    mixtures = Mixtures(log_weight[None], means[None], np.full((1, 90), 0.12**2))
    assert mixtures.spacings.all()
    at = np.concatenate(([-1e30], np.linspace(-9, 9, 301), [1e30]))
    expected = stats.norm.pdf(at[:, None], means, 0.12) @ np.exp(log_weight)
    assert_allclose(mixtures.density(at, depth)[0], expected, rtol=1e-9, atol=10 * np.exp(-depth))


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


def test_refined_panels_keep_the_values_that_they_had():
    edges = np.array([0.0, 1, 2, 4])
    new_edges = np.array([-4.0, 0, 1, 1.5, 2, 4, 8])
    nodes = panels.panel_nodes(edges)[0]
    new_nodes = panels.panel_nodes(new_edges)[0]
    added = panels.added_nodes(edges, new_edges)
    assert_allclose(added, np.setdiff1d(new_nodes, nodes))
    carried = panels.carried_over(edges, np.outer([1, 2], nodes), new_edges, np.outer([1, 2], added))
    assert_allclose(carried, np.outer([1, 2], new_nodes))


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


def test_densities_on_even_grids_of_unequal_length_become_mixtures():
    exact = [stats.loggamma(3), stats.norm(1, 0.3)]
    firsts = np.array([-12.0, -1.5])
    steps = np.array([0.08, 0.1])
    counts = np.array([190, 51])
    heights = np.array([one.pdf(firsts[k] + steps[k] * np.arange(190)) for k, one in enumerate(exact)])
    log_weight, mean, variance = grids_as_mixtures(firsts, steps, counts, heights)
    assert np.isfinite(log_weight).sum(axis=1).tolist() == counts.tolist()
    at = np.linspace(-2, 2, 41)
    for k, one in enumerate(exact):
        density = stats.norm.pdf(at[:, None], mean[k], np.sqrt(variance[k])) @ special.softmax(log_weight[k])
        assert_allclose(density, one.pdf(at), atol=1e-4)


@pytest.mark.parametrize("precision", [0.16, 0.0])
def test_binomial_grids_hold_the_likelihood_times_the_prior_until_it_has_died_away(precision):
    patients = np.array([20.0, 7, 14, 5000])
    events = np.array([3.0, 0, 14, 900])
    offsets = special.logit([0.15, 0.15, 0.6, 0.2])
    reach = 50.0
    firsts, steps, counts, heights = binomial_grids(patients, events, offsets, precision, reach)
    for k, count in enumerate(counts):
        theta = firsts[k] + steps[k] * np.arange(count)
        x = offsets[k] + theta
        logs = events[k] * special.log_expit(x) + (patients[k] - events[k]) * special.log_expit(-x)
        logs -= 0.5 * precision * theta**2
        row = heights[k, :count]
        assert_allclose(row / row.max(), np.exp(logs - logs.max()), rtol=1e-9)
        assert row.max() == pytest.approx(1, abs=0.02)
        assert not heights[k, count:].any()
        for end in (0, -1):  # Only a likelihood that is flat on one side runs to the end of the reach.
            assert row[end] < 1e-21 or abs(theta[end]) >= reach
        # The steps resolve the bend at the peak.
        assert np.diff(logs, 2)[np.clip(logs.argmax() - 1, 0, count - 3)] > -0.15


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
