"""Kernels for the commensurate and hierarchical priors, against plain sums and SciPy's quadrature."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from benchmarks.paper_design import paper_protocol
from monitor.model.commensurate import CommensuratePriors, prior_characteristic
from monitor.model.hierarchy import ExchangeablePriors
from monitor.model.numerics.characteristic import _add_component, _add_even_components
from monitor.model.spike_and_slab import slab_characteristic
from monitor.protocol.parse import parse_protocol
from tests.model.test_kernels_densities import MEAN, MIXTURES, SD, WEIGHT

MODEL = parse_protocol(paper_protocol()).model
DISTANCES = np.array([[0, 0.3, 0.6], [0.3, 0, 0.8], [0.6, 0.8, 0]])
SHARES = np.array([[0, 0.7, 0.3], [0.9, 0, 0.1], [0.55, 0.45, 0]])


def plain_slab(t):
    return integrate.quad_vec(lambda nu: np.exp(-0.5 * (t / nu) ** 2), 0.01, 1, epsabs=1e-13, epsrel=0)[0] / 0.99


def test_the_slabs_characteristic_function_is_its_integral():
    t = np.geomspace(1e-4, 100, 60)
    assert_allclose(slab_characteristic(t, 0.01, 1.0), plain_slab(t), atol=1e-11, rtol=0)


@pytest.mark.parametrize("offset", [0.0, -0.0095, 0.01, 30.0])  # The sine's short series ends between the middle two.
def test_a_component_adds_its_normals_characteristic_function(offset):
    t = np.geomspace(1e-3, 200, 75)
    real = np.ones(t.size)
    imaginary = np.zeros(t.size)
    _add_component(real, imaginary, t, -0.5, offset, 0.3**2)
    expected = 1 + np.exp(-0.5 + 1j * offset * t - 0.5 * (0.3 * t) ** 2)
    assert_allclose(real + 1j * imaginary, expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("count", [1, 2, 4, 5, 43])
def test_even_components_sum_to_their_normals_characteristic_functions(count):
    t = np.geomspace(1e-3, 200, 75)
    # The ends are too faint to count, or are padding.
    log_weight = np.concatenate(([-80], np.log(np.random.default_rng(1).dirichlet(np.ones(count))), [-np.inf]))
    offsets = -2 + 0.1 * np.arange(log_weight.size)
    real = np.zeros(t.size)
    imaginary = np.zeros(t.size)
    _add_even_components(real, imaginary, t, log_weight, offsets[0], 0.12**2, 0.1)
    expected = np.exp(log_weight + 1j * np.outer(t, offsets) - 0.5 * (0.12 * t[:, None]) ** 2).sum(axis=1)
    assert_allclose(real + 1j * imaginary, expected, atol=1e-12, rtol=0)


def test_the_priors_characteristic_function_is_the_product_of_the_lenders():
    found = prior_characteristic(MIXTURES, DISTANCES, SHARES, MODEL, 4)
    expected = np.ones(found.nodes.size, complex)
    for k in (1, 2):
        u = SHARES[0, k] * found.nodes
        offsets = MEAN[k] - MIXTURES.outline.centre[k]
        lender = np.exp(1j * np.outer(u, offsets) - 0.5 * np.outer(u, SD[k]) ** 2) @ WEIGHT[k]
        expected *= lender * ((1 - DISTANCES[0, k]) * np.exp(-0.5 * (u / 100) ** 2) + DISTANCES[0, k] * plain_slab(u))
    assert_allclose(found.values[0, 0] + 1j * found.values[0, 1], expected, atol=1e-8, rtol=0)


def test_inversion_gives_the_density_that_enumerating_components_and_nus_does():
    at = np.array([-40, -3, -0.2, 0.3, 0.8, 2, 15])
    # The slab by Gauss-Legendre in log nu, and then the spike.
    nodes, weights = np.polynomial.legendre.leggauss(80)
    slab = 0.1 * 10**nodes
    nus = np.append(slab, 100)
    chances = [np.append(d * weights * np.log(10) * slab / 0.99, 1 - d) for d in DISTANCES[0, 1:]]
    _, p, q = SHARES[0]
    expected = np.zeros(at.size)
    for i, j in itertools.product(range(2), repeat=2):
        variance = np.add.outer(p**2 * (SD[1, i] ** 2 + nus**-2), q**2 * (SD[2, j] ** 2 + nus**-2))
        heights = stats.norm.pdf(at[:, None, None], p * MEAN[1, i] + q * MEAN[2, j], np.sqrt(variance))
        expected += WEIGHT[1, i] * WEIGHT[2, j] * (heights @ chances[1] @ chances[0])
    priors = CommensuratePriors(MIXTURES, DISTANCES, SHARES, MODEL, 2)
    assert_allclose(priors.times(np.full((3, at.size), 2.0), at)[0], 2 * expected, rtol=1e-4)


@pytest.mark.parametrize("exchangeable", [1.0, 0.5])
def test_the_hierarchical_grid_gives_the_prior_that_a_dense_one_does(exchangeable):
    model = MODEL.model_copy(update={"mu_sd": 1.0, "nex_sd": 2.0})
    at = np.linspace(-0.8, 1.2, 9)
    # Midpoints in tau, and mu in steps no longer than the smallest tau.
    tau = np.arange(0.01, 0.9, 0.02)[:, None]
    mu = np.arange(-6, 6, 0.008)
    cells = stats.halfnorm.pdf(tau, scale=0.125) * stats.norm.pdf(mu)
    for k in (1, 2):
        together = stats.norm.pdf(mu[:, None], MEAN[k], np.hypot(SD[k], tau[..., None])) @ WEIGHT[k]
        apart = stats.norm.pdf(0, MEAN[k], np.hypot(SD[k], 2)) @ WEIGHT[k]
        cells *= exchangeable * together + (1 - exchangeable) * apart
    own = [exchangeable * stats.norm.pdf(x, mu, tau) + (1 - exchangeable) * stats.norm.pdf(x, 0, 2) for x in at]
    expected = (cells * own).sum(axis=(1, 2))
    found = ExchangeablePriors(MIXTURES, MIXTURES.outline, MIXTURES.outline, model, exchangeable).density(at)[0]
    assert_allclose(found / found.sum(), expected / expected.sum(), rtol=2e-3)
