"""The first stage of a binary endpoint: the log odds ratio's posterior, skew and all, without sampling.

Along a path of effects the other coefficients are integrated by a fixed rule centred on their conditional mode; or,
where they are many, on the normal that is nearest to their conditional posterior.
"""

import itertools

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.mixtures import FirstStage, Mixtures
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.deconvolution import as_mixture
from monitor.model.numerics.integration_rules import integration_rule
from monitor.model.numerics.logistic import climb, integrate_coefficients, laplace_path
from monitor.model.numerics.variational import nearest_normals
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol

__all__ = ["climb", "fit_logistic", "grouped"]

_MANY_COEFFICIENTS = 4  # With fewer, a finer rule costs less than a better centre.
_PROBE_DEPTH = 3.0  # Rules are compared at the peak, and this many nats down each side.
_CORE_DEPTH = 10.0  # The mixture resolves the sharpest bend within this many nats of the peak,
_COMPONENTS_PER_SD = 3.5  # with this many components to its SD.
# Changes in the density, relative to its peak, from one rule to the next.
_AIMED_ERROR = 1e-3
_WORST_ERROR = 5e-3


def fit_logistic(protocol: Protocol, data: WorkingData) -> FirstStage:
    """Equation (2) for a logistic regression in each subtrial, as the paper's discussion proposes.

        logit P(event) = z'gamma_k + T theta_k      gamma_jk ~ N(0, coefficient_sd^2)      theta_k ~ N(0, effect_sd^2)

    The effect's prior stays in the evidence, since the likelihood of an arm with no events has no finite integral.
    """
    unit = protocol.model.log_odds_unit
    rows = []
    for position in range(len(data.evaluable)):
        effects, log_density, sharpest = _log_posterior(protocol, data.block(position))
        log_weight, mean, variance = as_mixture(effects, log_density, sharpest / _COMPONENTS_PER_SD)
        rows.append((log_weight, mean / unit, variance / unit**2))
    operational = Mixtures.stacked(rows)
    return FirstStage(operational, operational, unit)


def grouped(block: Array) -> Array:
    """Columns of patients alike in covariates and arm: the predictors, then their patients, then their events."""
    ordered = block[np.lexsort(block[:, :-1].T)]
    firsts = np.flatnonzero(np.append(True, (ordered[1:, :-1] != ordered[:-1, :-1]).any(axis=1)))
    patients = np.diff(np.append(firsts, len(ordered)))
    return floats(np.vstack((ordered[firsts, :-1].T, patients, np.add.reduceat(ordered[:, -1], firsts))))


def _log_posterior(protocol: Protocol, block: Array) -> tuple[Array, Array, float]:
    """Effects along the path, the log posterior at each with its peak at zero, and the smallest local SD."""
    groups = grouped(block)
    priors = (protocol.coefficient_sd, protocol.effect_sd)
    effects, centres, roots, laplace, local_sd = laplace_path(groups, *priors)
    if not effects.size:
        raise inaccurate("the posterior of a log odds ratio")
    if centres.shape[1] >= _MANY_COEFFICIENTS:
        centres, roots = nearest_normals(groups, effects, centres, roots, protocol.coefficient_sd)
    depth = laplace.max() - laplace
    inner = np.flatnonzero(depth < _PROBE_DEPTH)
    probes = np.array([inner[0], depth.argmin(), inner[-1]])
    previous = np.full(3, np.inf)
    error = np.inf
    # Take the coarsest rule that agrees with the one before it, trying each at the probes alone.
    for level in itertools.count():
        if not (finer := integration_rule(centres.shape[1], level)):
            break
        rule = finer
        probed = integrate_coefficients(groups, effects[probes], centres[probes], roots[probes], *rule, *priors)
        current = np.exp(probed - probed[1])
        error = abs(current - previous).max()
        previous = current
        if error < _AIMED_ERROR:
            break
    if not error < _WORST_ERROR:
        raise inaccurate("the posterior of a log odds ratio")
    log_density = integrate_coefficients(groups, effects, centres, roots, *rule, *priors)
    return effects, log_density - log_density.max(), local_sd[depth < _CORE_DEPTH].min()
