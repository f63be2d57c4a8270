"""The first stage as a PyMC model, fitted by NUTS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.model.twin.backend import running_pymc
from monitor.model.twin.rows import Array, Rows, is_binary
from monitor.protocol.plan import Protocol

CHAINS = 4
TUNING = 1000
KEPT = 1000


@dataclass(frozen=True)
class Draws:
    """Posterior draws by variable, chain after chain, and their diagnostics."""

    values: dict[str, Array]
    r_hat: float
    effective_sample_size: float
    divergences: int


def fit_by_nuts(protocol: Protocol, rows: Rows) -> Draws:
    """Raises `Unavailable` where this machine is at fault, and not the model or the data."""
    with running_pymc() as compile_options:
        import arviz
        import pymc

        with pymc.Model():
            _declare(pymc, protocol, rows)
            trace = pymc.sample(
                draws=KEPT,
                tune=TUNING,
                chains=CHAINS,
                cores=1,
                random_seed=protocol.model.seed,
                # The shared coefficients' hierarchy needs smaller steps than PyMC's default.
                target_accept=0.95 if protocol.model.coefficients == "shared" else 0.8,
                progressbar=False,
                compute_convergence_checks=False,
                compile_kwargs=compile_options,
            )
        judged = [name for name in ("effect", "precision", "eps") if name in trace.posterior]
        r_hat = arviz.rhat(trace, var_names=judged)
        effective = arviz.ess(trace, var_names=judged)
    return Draws(
        values={name: np.concatenate(variable.values) for name, variable in trace.posterior.items()},
        r_hat=max(float(r_hat[name].max()) for name in judged),
        effective_sample_size=min(float(effective[name].min()) for name in judged),
        divergences=int(trace.sample_stats.diverging.sum()),
    )


def _declare(pm: Any, protocol: Protocol, rows: Rows) -> None:
    """Equation 1, E(y) = z'gamma_k + T theta_k, whose posterior of theta_k is equation 2.

    A continuous outcome is normal about it, as in equation 12. For a binary one it is the log odds.
    """
    count = len(rows.ids)
    model = protocol.model
    effect = pm.Normal("effect", 0, protocol.effect_sd, shape=count)
    if is_binary(protocol):
        pm.Bernoulli("outcome", logit_p=_separate_predictor(pm, protocol, rows, effect), observed=rows.outcome)
        return
    precision = pm.Gamma("precision", model.precision_shape, model.precision_rate, shape=count, initval=np.ones(count))
    if model.coefficients == "shared":
        _shared_likelihood(pm, protocol, rows, effect, precision)
    else:
        predictor = _separate_predictor(pm, protocol, rows, effect)
        pm.Normal("outcome", predictor, tau=precision[rows.subtrial], observed=rows.outcome)


def _separate_predictor(pm: Any, protocol: Protocol, rows: Rows, effect: Any) -> Any:
    """z'gamma_k + T theta_k (equation 1), with independent normal priors on each subtrial's gamma_k.

    The intercept is sampled as the predictor at the subtrial's means: the same prior, but NUTS mixes far better.
    """
    count = len(rows.ids)
    k = rows.subtrial
    treated_share = np.array([rows.treated[k == one].mean() for one in range(count)])
    offset = effect * treated_share
    predictor = effect[k] * (rows.treated - treated_share[k])
    if rows.covariates.shape[1]:
        centres = np.array([rows.covariates[k == one].mean(axis=0) for one in range(count)])
        slopes = pm.Normal("slopes", 0, protocol.coefficient_sd, shape=centres.shape)
        offset += (slopes * centres).sum(axis=1)
        predictor += (slopes[k] * (rows.covariates - centres[k])).sum(axis=1)
    return predictor + pm.Normal("level", offset, protocol.coefficient_sd, shape=count)[k]


def _shared_likelihood(pm: Any, protocol: Protocol, rows: Rows, effect: Any, precision: Any) -> None:
    """The likelihood of equation 12, where gamma_jk ~ N(chi_j, eps_j^2).

    Each subtrial's own coefficients are summed out one by one, or NUTS diverges as eps nears zero. With information I
    and score s, summing out coefficient j adds g s_j^2 - log(1 + eps_j^2 I_jj) to twice the log likelihood, where
    g = eps_j^2 / (1 + eps_j^2 I_jj). I and s are then updated by the Sherman-Morrison formula.
    """
    slopes = rows.covariates.shape[1]
    centre = rows.covariates.mean(axis=0)
    chi_slopes = pm.Normal("chi_slopes", 0, protocol.coefficient_sd, shape=slopes) if slopes else np.empty(0)
    offset = (chi_slopes * centre).sum()
    intercept = pm.Normal("level", offset, protocol.coefficient_sd) - offset
    chi = pm.Deterministic("chi", pm.math.concatenate([intercept[None], chi_slopes]))
    eps = pm.HalfNormal("eps", protocol.model.coefficient_spread, shape=1 + slopes)

    design = np.column_stack((np.ones(len(rows.outcome)), rows.covariates))
    membership = (rows.subtrial == np.arange(len(rows.ids))[:, None]).astype(float)
    residual = rows.outcome - (design * chi).sum(axis=1) - effect[rows.subtrial] * rows.treated
    information = precision[:, None, None] * np.einsum("ki,ia,ib->kab", membership, design, design)
    score = precision[:, None] * (np.einsum("ki,ia->kai", membership, design) * residual).sum(axis=2)
    twice_log = membership.sum(axis=1) * pm.math.log(precision) - precision * (membership * residual**2).sum(axis=1)
    for j in range(1 + slopes):
        column = information[:, j]
        inflation = 1 + eps[j] ** 2 * information[:, j, j]
        gain = eps[j] ** 2 / inflation
        twice_log += gain * score[:, j] ** 2 - pm.math.log(inflation)
        score = score - (gain * score[:, j])[:, None] * column
        information = information - gain[:, None, None] * column[:, :, None] * column[:, None, :]
    pm.Potential("outcome", twice_log / 2)
