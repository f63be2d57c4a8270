"""The first stage of a binary endpoint: the log odds ratio's posterior, skew and all, without sampling.

Along a path of effects the other coefficients are integrated by a fixed rule centred on their conditional mode; or,
where they are many, on the normal that is nearest to their conditional posterior.
"""

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.marginal import MANY_COEFFICIENTS, Marginal, as_first_stage, integrated, sharpest_bend
from monitor.model.mixtures import FirstStage
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.logistic import climb, integrate_coefficients, laplace_path
from monitor.model.numerics.variational import nearest_normals
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol

__all__ = ["climb", "fit_logistic", "grouped"]


def fit_logistic(protocol: Protocol, data: WorkingData) -> FirstStage:
    """Equation (2) for a logistic regression in each subtrial, as the paper's discussion proposes.

        logit P(event) = z'gamma_k + T theta_k      gamma_jk ~ N(0, coefficient_sd^2)      theta_k ~ N(0, effect_sd^2)

    The effect's prior stays in the evidence, since the likelihood of an arm with no events has no finite integral.
    """
    marginals = (_log_posterior(protocol, data.block(k)) for k in range(len(data.evaluable)))
    return as_first_stage(marginals, protocol.model.log_odds_unit)


def grouped(block: Array) -> Array:
    """Columns of patients alike in covariates and arm: the predictors, then their patients, then their events."""
    ordered = block[np.lexsort(block[:, :-1].T)]
    firsts = np.flatnonzero(np.append(True, (ordered[1:, :-1] != ordered[:-1, :-1]).any(axis=1)))
    patients = np.diff(np.append(firsts, len(ordered)))
    return floats(np.vstack((ordered[firsts, :-1].T, patients, np.add.reduceat(ordered[:, -1], firsts))))


def _log_posterior(protocol: Protocol, block: Array) -> Marginal:
    groups = grouped(block)
    priors = (protocol.coefficient_sd, protocol.effect_sd)
    effects, centres, roots, laplace, local_sd = laplace_path(groups, *priors)
    if not effects.size:
        raise inaccurate("the posterior of a log odds ratio")
    if centres.shape[1] >= MANY_COEFFICIENTS:
        centres, roots = nearest_normals(groups, effects, centres, roots, protocol.coefficient_sd)

    def integral(effects: Array, centres: Array, roots: Array, nodes: Array, log_weights: Array) -> Array:
        return integrate_coefficients(groups, effects, centres, roots, nodes, log_weights, *priors)

    log_density = integrated(integral, effects, centres, roots, laplace)
    if log_density is None:
        raise inaccurate("the posterior of a log odds ratio")
    return effects, log_density, sharpest_bend(laplace, local_sd)
