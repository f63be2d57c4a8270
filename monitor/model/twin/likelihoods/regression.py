"""The linear predictor that randomised designs share."""

from typing import Any

import numpy as np

from monitor.model.twin.likelihoods.interface import Rows
from monitor.protocol.plan import Protocol


def separate_predictor(pm: Any, protocol: Protocol, rows: Rows, effect: Any) -> Any:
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
