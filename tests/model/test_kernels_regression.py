"""The first stages' kernels, against NumPy's linear algebra and SciPy's densities on the patients' own rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

from monitor.endpoints.binary.logistic import grouped
from monitor.model.numerics import collapsed, least_squares, logistic, patient_rows, variational
from monitor.model.numerics.sigma_quadrature import likelihood_components

STARTS = np.array([0, 12, 30])
PATIENTS = np.diff(STARTS)
TABLE = np.column_stack((np.ones(30), np.zeros((30, 2)), np.arange(30) % 2, np.zeros(30)))
TABLE[:, [1, 2, 4]] = np.random.default_rng(1).normal(size=(30, 3))
BLOCKS = np.split(TABLE, STARTS[1:-1])
# Intercept, a covariate with ties, treatment, and the event.
EVENTS = np.column_stack((TABLE[:, 0], TABLE[:, 1].round(1), TABLE[:, 3], TABLE[:, 4] > 0))
COEFFICIENT_SD = 2.5
EFFECT_SD = 2.0


@pytest.fixture
def factors():
    return least_squares.triangular_factors(TABLE, STARTS)


def test_rows_are_grouped_by_evaluable_subtrial():
    subtrial = np.array([2, 0, 1, 2, 0, 1, 2])
    treated = np.array([1, 0, 1, 0, 1, 1, 1], bool)
    found = [part.tolist() for part in patient_rows.group_rows(subtrial, treated, 3, 1, 1)]
    assert found == [[[1, 1], [0, 2], [1, 2]], [0, 2], [0, 2, 5], [1, 4, 0, 3, 6]]


def test_covariates_are_filled_and_standardised():
    given = np.array([[1, 3, np.nan, 8, np.nan, 10], [5] * 6, [np.nan, np.nan, np.nan, 1, 2, 6]]).T.copy()
    filled = np.array([[1, 3, 2, 8, 9, 10], [3, 3, 3, 1, 2, 6]]).T
    found, kept = patient_rows.complete_covariates(given, np.array([0, 3, 6]), True)
    assert kept.tolist() == [0, 2]
    assert_allclose(found[:, kept], stats.zscore(filled, ddof=1), atol=1e-12)


def test_the_regression_table_is_its_columns_side_by_side():
    covariates = np.arange(12.0).reshape(4, 3)
    treated = np.array([True, False, False, True])
    outcome = np.array([0.5, -1, 2, 7])
    found = patient_rows.regression_table(covariates, np.array([0, 2]), treated, outcome)
    assert_allclose(found, np.column_stack((np.ones(4), covariates[:, [0, 2]], treated, outcome)))


def test_a_block_varies_where_its_range_is_not_zero():
    values = np.array([1.0, 1, 1, 2, 2, 3, 4, 5, 6, 5])
    starts = np.array([0, 3, 6, 7, 10])
    expected = [np.ptp(block) > 0 for block in np.split(values, starts[1:-1])]
    assert patient_rows.blocks_vary(values, starts).tolist() == expected


def test_gram_schmidt_gives_the_r_of_qr(factors):
    for factor, block in zip(factors, BLOCKS, strict=True):
        r = np.linalg.qr(block, mode="r")
        assert_allclose(factor, np.sign(r.diagonal())[:, None] * r, atol=1e-12)


def test_a_collinear_column_costs_the_residual_sd_no_freedom():
    table = TABLE.copy()
    table[:, 2] = 2 * table[:, 1] + 1
    found = least_squares.least_squares_sds(least_squares.triangular_factors(table, STARTS), STARTS)
    squares = np.linalg.lstsq(table[:12, [0, 1, 3]], table[:12, 4])[1]
    assert_allclose(found[0], np.sqrt(squares[0] / (12 - 3)))


def test_jacobi_rotation_gives_the_singular_value_decomposition(factors):
    rotated, squared_lengths = least_squares.rotate(factors)
    u, singular, _ = np.linalg.svd(factors[0, :3, :3])
    order = np.argsort(-squared_lengths[0])
    assert_allclose(squared_lengths[0, order], singular**2)
    assert_allclose(abs(rotated[0, order]), abs(u.T @ factors[0, :3, 3:]), atol=1e-10)


def test_the_effects_likelihood_is_the_normal_density_integrated_over_sigma(factors):
    rotated, squared_lengths = least_squares.rotate(factors)
    components = likelihood_components(factors, rotated, 25 * squared_lengths, PATIENTS, 10.0, 0.5, 0.005)
    log_weight, mean, variance = components[:, 0]
    effects = np.linspace(-3, 3, 7)
    found = stats.norm.pdf(effects[:, None], mean, np.sqrt(variance)) @ special.softmax(log_weight)
    z = BLOCKS[0][:, :3]
    residuals = BLOCKS[0][:, 4] - np.outer(effects, BLOCKS[0][:, 3])
    expected = np.zeros(effects.size)
    for precision in np.geomspace(1e-4, 1e2, 120):
        likelihood = stats.multivariate_normal.pdf(residuals, cov=np.eye(12) / precision + 25 * z @ z.T)
        expected += likelihood * stats.gamma.pdf(precision, 0.5, scale=1 / 0.005) * precision
    assert_allclose(found / found.sum(), expected / expected.sum(), rtol=1e-4)


def test_batched_cholesky_gives_the_joint_normal_of_shared_coefficients(factors):
    rng = np.random.default_rng(2)
    spreads = rng.uniform(0.1, 2, (3, 130))  # more than one batch
    noises = rng.uniform(0.3, 2, (2, 130))
    log_density, mean, variance = collapsed.given_scales(factors, spreads, noises, 10.0, 5.0)
    treatment = linalg.block_diag(*(block[:, 3:4] for block in BLOCKS))
    for n in (0, 77, 129):
        covariance = linalg.block_diag(*(block[:, :3] * spreads[:, n] @ block[:, :3].T for block in BLOCKS))
        covariance += 25 * TABLE[:, :3] @ TABLE[:, :3].T + 100 * treatment @ treatment.T
        covariance += np.diag(np.repeat(noises[:, n], PATIENTS))
        gain = 100 * np.linalg.solve(covariance, treatment).T
        assert_allclose(mean[:, n], gain @ TABLE[:, 4], rtol=1e-7)
        assert_allclose(variance[:, n], 100 * (1 - (gain @ treatment).diagonal()), rtol=1e-7)
        left_out = -0.5 * (PATIENTS - 3) @ np.log(noises[:, n]) - np.log(10**2 * 5**3 * (2 * np.pi) ** 15)
        assert_allclose(log_density[n] + left_out, stats.multivariate_normal.logpdf(TABLE[:, 4], cov=covariance))


def test_the_scales_prior_is_half_normal_and_gamma_with_their_jacobians():
    points = np.random.default_rng(3).uniform(0.1, 2, (2, 5))
    spreads, noises, log_prior = collapsed.scales_and_prior(points, np.array([0.3]), np.array([2 * 0.5]), 1.5, 0.2)
    eps = 0.3 * np.sinh(points[0])
    precision = np.exp(-2 * points[1])
    assert_allclose([spreads[0], noises[0]], [eps**2, 1 / precision])
    expected = stats.halfnorm.logpdf(eps, scale=1.5) + stats.gamma.logpdf(precision, 0.5, scale=1 / 0.2)
    expected += np.log(np.cosh(points[0]) * precision)
    assert_allclose(log_prior - log_prior[0], expected - expected[0], atol=1e-10)


def log_posterior(point):
    risk = special.expit(EVENTS[:, :3] @ point)
    prior = -0.5 * ((point / [COEFFICIENT_SD, COEFFICIENT_SD, EFFECT_SD]) ** 2).sum()
    return np.log(np.where(EVENTS[:, 3], risk, 1 - risk)).sum() + prior


def hessian(point):
    x = EVENTS[:, :3]
    risk = special.expit(x @ point)
    return x.T * risk * (1 - risk) @ x + np.diag([COEFFICIENT_SD**-2, COEFFICIENT_SD**-2, EFFECT_SD**-2])


def test_climbing_finds_scipys_mode_and_the_hessians_cholesky():
    point = np.array([4.0, -3.0, 5.0])
    height, root = logistic.climb(grouped(EVENTS), point, 3, COEFFICIENT_SD, EFFECT_SD)
    best = optimize.minimize(lambda x: -log_posterior(x), np.zeros(3))
    assert_allclose(point, best.x, atol=1e-4)
    assert_allclose(height, -best.fun)
    assert_allclose(root, np.linalg.cholesky(hessian(point)), atol=1e-10)


def test_the_path_has_laplace_heights_and_the_integral_is_a_log_sum_exp():
    groups = grouped(EVENTS)
    effects, modes, roots, laplace, _ = logistic.laplace_path(groups, COEFFICIENT_SD, EFFECT_SD)
    rng = np.random.default_rng(4)
    nodes = rng.normal(size=(9, 2))
    log_weights = rng.normal(1000, 1, 9)
    found = logistic.integrate_coefficients(
        groups, effects, modes, roots, nodes, log_weights, COEFFICIENT_SD, EFFECT_SD
    )
    for e in (2, len(effects) // 2):
        best = optimize.minimize(lambda x, e=e: -log_posterior(np.append(x, effects[e])), np.zeros(2))
        assert_allclose(modes[e], best.x, atol=1e-4)
        root = np.linalg.cholesky(hessian(np.append(modes[e], effects[e]))[:2, :2])
        log_volume = -np.log(np.linalg.det(root))
        assert_allclose(laplace[e], log_volume - best.fun)
        terms = [log_posterior(np.append(modes[e] + np.linalg.solve(root.T, node), effects[e])) for node in nodes]
        assert_allclose(found[e], special.logsumexp(log_weights + terms) + log_volume, rtol=1e-11)


def test_the_integral_holds_over_several_batches_large_groups_and_many_patients():
    rng = np.random.default_rng(5)
    patients = np.append(rng.integers(1, 17, 300), [17, 2000])
    groups = np.vstack((rng.normal(0, 0.1, (3, 302)), patients, rng.binomial(patients, 0.5)))
    nodes = rng.normal(size=(601, 2))
    log_weights = np.linspace(0, 5, 601)
    found = logistic.integrate_coefficients(
        groups, np.array([0.3]), np.zeros((1, 2)), np.eye(2)[None], nodes, log_weights, COEFFICIENT_SD, EFFECT_SD
    )
    points = np.column_stack((nodes, np.full(601, 0.3)))
    log_odds = points @ groups[:3]
    priors = -0.5 * ((points / [COEFFICIENT_SD, COEFFICIENT_SD, EFFECT_SD]) ** 2).sum(axis=1)
    terms = log_odds @ groups[4] - np.logaddexp(0, log_odds) @ patients + priors
    assert_allclose(found, special.logsumexp(log_weights + terms), rtol=1e-12)


def mean_derivatives(effect, mean, covariance):
    """The gradient and negative Hessian in the first two coefficients, averaged over a normal by a product rule."""
    nodes, weights = special.roots_hermitenorm(30)
    pairs = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    points = np.column_stack((mean + pairs @ np.linalg.cholesky(covariance).T, np.full(len(pairs), effect)))
    chances = np.outer(weights, weights).ravel() / (2 * np.pi)
    gradients = (EVENTS[:, 3] - special.expit(points @ EVENTS[:, :3].T)) @ EVENTS[:, :3] - points / COEFFICIENT_SD**2
    return chances @ gradients[:, :2], np.average([hessian(point)[:2, :2] for point in points], 0, chances)


def test_expected_derivatives_are_averages_over_the_normal():
    mean = np.array([0.4, -0.7])
    covariance = np.array([[0.3, 0.1], [0.1, 0.2]])
    found = variational.expected_derivatives(
        grouped(EVENTS), np.array([0.5]), mean[None], covariance[None], COEFFICIENT_SD
    )
    for ours, expected in zip(found, mean_derivatives(0.5, mean, covariance), strict=True):
        assert_allclose(ours[0], expected, rtol=1e-6)


def test_the_nearest_normal_has_no_mean_gradient_and_the_mean_curvature():
    groups = grouped(EVENTS)
    effects, modes, roots, _, _ = logistic.laplace_path(groups, COEFFICIENT_SD, EFFECT_SD)
    means, roots = variational.nearest_normals(groups, effects, modes, roots, COEFFICIENT_SD)
    for e in (0, len(effects) // 2):
        precision = roots[e] @ roots[e].T
        gradient, curvature = mean_derivatives(effects[e], means[e], np.linalg.inv(precision))
        assert_allclose(gradient, 0, atol=1e-3)
        assert_allclose(precision, curvature, atol=1e-3 * curvature.max())


def test_a_search_that_does_not_settle_leaves_laplaces_normals():
    groups = grouped(EVENTS)
    effects, modes, roots, _, _ = logistic.laplace_path(groups, COEFFICIENT_SD, EFFECT_SD)
    far = modes + 1000
    means, found_roots = variational.nearest_normals(groups, effects, far, roots, COEFFICIENT_SD)
    assert means is far
    assert found_roots is roots
