"""The first stage of a continuous endpoint with separate coefficients: quadrature over log sigma."""

from monitor.model.arrays import Array
from monitor.model.mixtures import FirstStage, Mixtures
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.least_squares import least_squares_sds, rotate, triangular_factors
from monitor.model.numerics.sigma_quadrature import likelihood_components
from monitor.model.operational import operational_posteriors
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol


def fit_separate(protocol: Protocol, data: WorkingData) -> FirstStage:
    """The regression of equation (1) in each subtrial, and its operational posterior, equation (2).

        y ~ N(z'gamma_k + T theta_k, sigma_k^2)      gamma_jk ~ N(0, coefficient_sd^2)      1 / sigma_k^2 ~ Gamma

    Given sigma_k all is Gaussian, so theta_k's likelihood is a mixture with one normal for each node in log sigma_k.
    """
    factors = triangular_factors(data.table, data.starts)
    patients = data.starts[1:] - data.starts[:-1]
    rotated, squared_lengths = rotate(factors)
    prior_variance = squared_lengths * protocol.coefficient_sd**2
    model = protocol.model
    log_weight, mean, variance = likelihood_components(
        factors, rotated, prior_variance, patients, protocol.effect_sd, model.precision_shape, model.precision_rate
    )
    if not log_weight.size:
        raise inaccurate("the residual SD's posterior")
    likelihood = Mixtures.weighted(log_weight, mean, variance)
    operational = operational_posteriors(likelihood, protocol.effect_sd)
    return FirstStage(operational, likelihood, data.unit, residual_sds(factors, data))


def residual_sds(factors: Array, data: WorkingData) -> Array:
    """Least-squares residual SDs in the user's units; NaN where no degree of freedom is left."""
    return least_squares_sds(factors, data.starts) * data.unit
