"""The first stage of a continuous endpoint with separate coefficients: quadrature over log sigma."""

import numpy as np

from monitor.model.compiled import Array, kernel
from monitor.model.curves import inaccurate
from monitor.model.mixtures import FirstStage, Mixtures
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol

_DEEPEST = 700.0  # nats: as far below the peak as a double reaches
_MOST_NODES = 200_000


def fit_separate(protocol: Protocol, data: WorkingData) -> FirstStage:
    factors = triangular_factors(data.table, data.starts)
    patients = data.starts[1:] - data.starts[:-1]
    rotated, squared_lengths = _rotate(factors)
    model = protocol.model
    log_weight, mean, variance = _likelihoods(
        factors,
        rotated,
        squared_lengths * protocol.coefficient_sd**2,
        patients,
        protocol.effect_sd,
        model.precision_shape,
        model.precision_rate,
    )
    if not log_weight.size:
        raise inaccurate("the residual SD's posterior")
    likelihood = Mixtures.weighted(log_weight, mean, variance)
    return FirstStage(likelihood.times_normal(protocol.effect_sd), likelihood, data.unit, residual_sds(factors, data))


def residual_sds(factors: Array, data: WorkingData) -> Array:
    """Least-squares residual SDs in the user's units; NaN where no degree of freedom is left."""
    return _residual_sds(factors, data.starts) * data.unit


@kernel
def _residual_sds(factors: Array, starts: Array) -> Array:
    sds, last = np.empty(factors.shape[0]), factors.shape[1] - 1
    for k in range(sds.size):
        freedom = starts[k + 1] - starts[k]
        for j in range(last):
            freedom -= factors[k, j, j] > 0
        sds[k] = factors[k, last, last] / np.sqrt(freedom) if freedom > 0 else np.nan
    return sds


@kernel
def triangular_factors(table: Array, starts: Array) -> Array:
    """Each block's R of a QR decomposition: its sufficient statistics, without the cancellation of raw squares."""
    columns = table.shape[1]
    factors = np.zeros((starts.size - 1, columns, columns))
    for k in range(starts.size - 1):
        patients = starts[k + 1] - starts[k]
        block, lengths = np.empty((columns, patients)), np.zeros(columns)
        for j in range(columns):
            for i in range(patients):
                block[j, i] = table[starts[k] + i, j]
                lengths[j] += block[j, i] ** 2
        for j in range(columns):  # modified Gram-Schmidt
            length = 0.0
            for i in range(patients):
                length += block[j, i] ** 2
            if length <= 1e-26 * lengths[j]:  # collinear with earlier columns
                continue
            factors[k, j, j] = np.sqrt(length)
            for later in range(j + 1, columns):
                overlap = 0.0
                for i in range(patients):
                    overlap += block[j, i] * block[later, i]
                factors[k, j, later] = overlap / factors[k, j, j]
                for i in range(patients):
                    block[later, i] -= overlap / length * block[j, i]
    return factors


@kernel
def _rotate(factors: Array) -> tuple[Array, Array]:
    """Rotate the nuisance rows until they are orthogonal (Jacobi), which makes the covariance given sigma diagonal.

    Returns their treatment and outcome entries, and their squared lengths. LAPACK's overhead would be most of a fit.
    """
    q = factors.shape[1] - 2
    rows, squared_lengths = factors[:, :q].copy(), np.zeros((factors.shape[0], q))
    for k in range(factors.shape[0]):
        for _ in range(60):
            settled = True
            for a in range(q):
                for b in range(a):
                    first = second = overlap = 0.0
                    for j in range(q):
                        first += rows[k, a, j] ** 2
                        second += rows[k, b, j] ** 2
                        overlap += rows[k, a, j] * rows[k, b, j]
                    if overlap**2 > 1e-28 * first * second:
                        settled, angle = False, 0.5 * np.arctan(2 * overlap / (first - second))
                        cosine, sine = np.cos(angle), np.sin(angle)
                        for j in range(q + 2):
                            x, y = rows[k, a, j], rows[k, b, j]
                            rows[k, a, j], rows[k, b, j] = cosine * x + sine * y, cosine * y - sine * x
            if settled:
                break
        for a in range(q):
            for j in range(q):
                squared_lengths[k, a] += rows[k, a, j] ** 2
    return rows[:, :, q:].copy(), squared_lengths


@kernel
def _given_sigma(
    log_sigma: float, factor: Array, rotated: Array, prior_variance: Array, exponent: float, rate: float
) -> tuple[float, float, float]:
    """The log weight of one sigma under a flat prior on the effect, and the effect's mean and variance given it."""
    last, noise = factor.shape[0] - 1, np.exp(2 * log_sigma)
    treatment, outcome = factor[last - 1, last - 1], factor[last - 1, last]
    precision, pull, log_determinant = treatment**2 / noise, treatment * outcome / noise, 0.0
    for j in range(prior_variance.size):
        precision += rotated[j, 0] ** 2 / (noise + prior_variance[j])
        pull += rotated[j, 0] * rotated[j, 1] / (noise + prior_variance[j])
        log_determinant += np.log(noise + prior_variance[j])
    mean = pull / precision
    squares = (factor[last, last] ** 2 + (outcome - mean * treatment) ** 2 + 2 * rate) / noise
    for j in range(prior_variance.size):
        squares += (rotated[j, 1] - mean * rotated[j, 0]) ** 2 / (noise + prior_variance[j])
    return -exponent * log_sigma - 0.5 * (log_determinant + np.log(precision) + squares), mean, 1 / precision


@kernel
def _likelihoods(
    factors: Array, rotated: Array, prior_variance: Array, patients: Array, effect_sd: float, shape: float, rate: float
) -> Array:
    """Trapezoid nodes in log sigma, from below the lowest possible mode to far above the highest.

    The far end is kept because in a conflict a subtrial may explain its disagreement by a large sigma.
    """
    subtrials, last = factors.shape[0], factors.shape[1] - 1
    nodes, used = np.empty((3, subtrials, 64)), np.zeros(subtrials, np.int64)
    for k in range(subtrials):
        freedom = patients[k] + 2 * shape
        exponent = freedom - prior_variance.shape[1]
        step = 1 / np.sqrt(1.4 * freedom + 12)
        total = 2 * rate
        for j in range(last + 1):
            total += factors[k, j, last] ** 2
        log_sigma = 0.5 * np.log((factors[k, last, last] ** 2 + 2 * rate) / freedom) - 8 * step
        past_every_mode = 0.5 * np.log(total / max(1.0, exponent - 1))
        peak = posterior_peak = -np.inf
        narrowest = np.inf
        for _ in range(_MOST_NODES):
            weight, mean, variance = _given_sigma(log_sigma, factors[k], rotated[k], prior_variance[k], exponent, rate)
            posterior_weight = weight - 0.5 * mean**2 / (variance + effect_sd**2)
            peak, posterior_peak = max(peak, weight), max(posterior_peak, posterior_weight)
            narrowest = min(narrowest, variance)
            depth = min(peak - weight, posterior_peak - posterior_weight)
            if depth < _DEEPEST:
                if used[k] == nodes.shape[2]:
                    nodes = np.concatenate((nodes, nodes), axis=2)
                nodes[0, k, used[k]], nodes[1, k, used[k]], nodes[2, k, used[k]] = weight, mean, variance
                used[k] += 1
            flat = variance > 1e7 * max(1.0, narrowest)
            if log_sigma > past_every_mode and (depth > _DEEPEST or (depth > 30 and flat)):
                break
            log_sigma += step
        else:
            return np.empty((3, 0, 0))
    longest = 0
    for k in range(subtrials):
        longest = max(longest, used[k])
        for j in range(used[k], nodes.shape[2]):
            nodes[0, k, j], nodes[1, k, j], nodes[2, k, j] = -np.inf, 0.0, 1.0
    return nodes[:, :, :longest].copy()
