"""The first stage with the paper's shared coefficients: seeded quasi-Monte Carlo over (eps, sigma) alone."""

import numpy as np

from monitor.endpoints.continuous.separate import residual_sds
from monitor.model.arrays import Array, floats
from monitor.model.mixtures import FirstStage, Mixtures
from monitor.model.numerics.components import merged, without_prior
from monitor.model.numerics.importance import sample_scales
from monitor.model.numerics.least_squares import triangular_factors
from monitor.model.numerics.scale_posterior import ScalePosterior
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol


def fit_shared(protocol: Protocol, data: WorkingData) -> FirstStage:
    """Equations (1) and (2), with the coefficients of the paper's section 4.1.

        gamma_jk ~ N(chi_j, eps_j^2)      chi_j ~ N(0, coefficient_sd^2)      eps_j ~ HalfNormal(coefficient_spread)

    Given the scales (eps, sigma) all is Gaussian, so theta_k's posterior is a mixture with one normal for each draw.
    """
    factors = triangular_factors(data.table, data.starts)
    patients = np.diff(data.starts)
    # Subtrials take their quasi-random dimensions in an order set by their data, so their listing cannot matter.
    order = np.lexsort((factors[:, -1, -1], patients))
    as_listed = np.argsort(order)
    draws, tails = sample_scales(ScalePosterior(protocol, floats(factors[order]), patients[order]))
    operational = _mixtures(draws.components, tails)
    likelihood = _mixtures(draws.flat, without_prior(tails, protocol.effect_sd, draws.components))
    return FirstStage(
        operational.rows(as_listed),
        likelihood.rows(as_listed),
        data.unit,
        residual_sds(factors, data),
        draws.error[as_listed],
    )


def _mixtures(drawn: Array, tails: Array) -> Mixtures:
    """Thousands of components would make borrowing slow, so like ones are merged."""
    return Mixtures.weighted(*merged(np.concatenate((drawn, tails), axis=2)))
