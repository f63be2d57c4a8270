"""The first stage as a PyMC model, fitted by NUTS."""

from dataclasses import dataclass

import numpy as np

from monitor.model.twin.backend import running_pymc
from monitor.model.twin.likelihoods.interface import Array, Rows
from monitor.model.twin.likelihoods.kinds import likelihood_of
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
    """The operational posteriors (equation 2).

    Raises `Unavailable` where this machine is at fault, and not the model or the data.
    """
    with running_pymc() as compile_options:
        import arviz
        import pymc

        with pymc.Model():
            effect = pymc.Normal("effect", 0, protocol.effect_sd, shape=len(rows.ids))
            likelihood_of(protocol).declare(pymc, rows, effect)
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
