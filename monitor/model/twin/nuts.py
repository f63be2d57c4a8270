"""The first stage as a PyMC model, fitted by NUTS."""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.model.twin.rows import Array, Rows
from monitor.protocol.plan import Protocol

CHAINS, TUNING, KEPT = 4, 1000, 1000


@dataclass(frozen=True)
class Draws:
    """Posterior draws by variable, chain after chain, and their diagnostics."""

    values: dict[str, Array]
    r_hat: float
    effective_sample_size: float
    divergences: int


def fit_by_nuts(protocol: Protocol, rows: Rows) -> Draws:
    # The diagnostics are reported with the verdict, so the libraries' own chatter adds nothing.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
        import pymc
        import pytensor

        logging.getLogger("pymc").setLevel(logging.CRITICAL)
        with pymc.Model():
            _declare(pymc, protocol, rows)
            trace = pymc.sample(
                draws=KEPT,
                tune=TUNING,
                chains=CHAINS,
                cores=1,
                random_seed=protocol.model.seed,
                target_accept=0.9 if protocol.model.coefficients == "shared" else 0.8,
                progressbar=False,
                compute_convergence_checks=False,
                compile_kwargs=None if pytensor.config.cxx else {"mode": "NUMBA"},
            )
        judged = [name for name in ("effect", "precision", "eps") if name in trace.posterior]
        r_hat, effective = arviz.rhat(trace, var_names=judged), arviz.ess(trace, var_names=judged)
    return Draws(
        values={name: np.concatenate(variable.values) for name, variable in trace.posterior.items()},
        r_hat=max(float(r_hat[name].max()) for name in judged),
        effective_sample_size=min(float(effective[name].min()) for name in judged),
        divergences=int(trace.sample_stats.diverging.sum()),
    )


def _declare(pm: Any, protocol: Protocol, rows: Rows) -> None:
    count, model = len(rows.ids), protocol.model
    effect = pm.Normal("effect", 0, protocol.effect_sd, shape=count)
    if protocol.endpoint.binary:
        pm.Bernoulli("outcome", logit_p=_separate_predictor(pm, protocol, rows, effect), observed=rows.outcome)
        return
    precision = pm.Gamma("precision", model.precision_shape, model.precision_rate, shape=count, initval=np.ones(count))
    if model.coefficients == "shared":
        _shared_likelihood(pm, protocol, rows, effect, precision)
    else:
        predictor = _separate_predictor(pm, protocol, rows, effect)
        pm.Normal("outcome", predictor, tau=precision[rows.subtrial], observed=rows.outcome)


def _separate_predictor(pm: Any, protocol: Protocol, rows: Rows, effect: Any) -> Any:
    """The intercept is sampled as the predictor at the subtrial's means: the same prior, but NUTS mixes far better."""
    count, k = len(rows.ids), rows.subtrial
    treated_share = np.array([rows.treated[k == one].mean() for one in range(count)])
    offset, predictor = effect * treated_share, effect[k] * (rows.treated - treated_share[k])
    if rows.covariates.shape[1]:
        centres = np.array([rows.covariates[k == one].mean(axis=0) for one in range(count)])
        slopes = pm.Normal("slopes", 0, protocol.coefficient_sd, shape=centres.shape)
        offset += (slopes * centres).sum(axis=1)
        predictor += (slopes[k] * (rows.covariates - centres[k])).sum(axis=1)
    return predictor + pm.Normal("level", offset, protocol.coefficient_sd, shape=count)[k]


def _shared_likelihood(pm: Any, protocol: Protocol, rows: Rows, effect: Any, precision: Any) -> None:
    """Slopes are non-centred, and each subtrial's own intercept is summed out, or NUTS diverges as eps nears zero."""
    count, k, slopes = len(rows.ids), rows.subtrial, rows.covariates.shape[1]
    membership = (k == np.arange(count)[:, None]).astype(float)
    patients, centre = membership.sum(axis=1), rows.covariates.mean(axis=0)
    eps = pm.HalfNormal("eps", protocol.model.coefficient_spread, shape=1 + slopes)
    residual = rows.outcome - effect[k] * rows.treated
    offset, chi_slopes = 0.0, np.empty(0)
    if slopes:
        chi_slopes = pm.Normal("chi_slopes", 0, protocol.coefficient_sd, shape=slopes)
        own_slopes = chi_slopes + eps[1:] * pm.Normal("slope_scores", 0, 1, shape=(count, slopes))
        residual -= (own_slopes[k] * rows.covariates).sum(axis=1)
        offset = (chi_slopes * centre).sum()
    intercept = pm.Normal("level", offset, protocol.coefficient_sd) - offset
    pm.Deterministic("chi", pm.math.concatenate([intercept[None], chi_slopes]))
    mean = (membership * residual).sum(axis=1) / patients
    within = (membership * (residual - mean[k]) ** 2).sum(axis=1)
    between = pm.Normal.dist(intercept, pm.math.sqrt(eps[0] ** 2 + 1 / (patients * precision)))
    pm.Potential("outcome", pm.logp(between, mean) + ((patients - 1) * pm.math.log(precision) - precision * within) / 2)
