"""Kernels for quadrature over the hierarchical model's (mu, tau).

Row t of the grid has tau = `taus[t]` and the cells `starts[t]` to `starts[t + 1]`, whose mu runs from `firsts[t]` by
`steps[t]`. Every sum has positive terms only, so tails keep their relative accuracy however far subtrials conflict.
"""

import math

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel
from monitor.model.numerics.normal_mixtures import LOG_SQRT_2PI

DEEPEST = 680.0  # nats: nearly as far below one as a double reaches
_LEAST_DEPTH = 18.0  # nats to which tails matter where nothing conflicts
_SAFE_FACTOR = 1e100  # Two numbers within this factor of one can be multiplied safely.


@kernel
def plan_grid(
    centres: Array, widths: Array, tau_scale: float, mu_sd: float
) -> tuple[float, float, Array, Array, Array]:
    """The conflict among subtrials in nats, the depth to which tails then matter, and the grid's taus and mu steps.

    `weights @ f(taus)` stands for the integral of `f(tau) * halfnorm.pdf(tau, scale=tau_scale)`.
    """
    count = centres.size
    precision = middle = squares = 0.0
    for k in range(count):
        precision += widths[k] ** -2
        middle += centres[k] * widths[k] ** -2
    middle /= precision
    for k in range(count):
        squares += (centres[k] - middle) ** 2
    # Reconciling the subtrials by tau alone costs at most this, so no costlier explanation can matter.
    tension = np.sqrt(squares) / tau_scale
    conflict = tension + 0.5 * middle**2 / (mu_sd**2 + 1 / precision)
    depth = _LEAST_DEPTH + conflict
    for k in range(count):
        depth += 0.5 * np.log(1 + tension * tau_scale**2 / widths[k] ** 2)
    # Tau may also have to reconcile the subtrials with mu's prior, where that is cheaper than moving mu.
    strain = min(conflict, np.sqrt(squares + count * middle**2) / tau_scale, DEEPEST)
    # The midpoint rule in asinh(tau): even steps near zero, geometric ones beyond.
    step = 1.2 / np.sqrt(4 + 2 * count + 2 * strain)
    bend = 0.6 * min(precision**-0.5, tau_scale) / step
    nodes = 1 + int(math.asinh(tau_scale * np.sqrt(2 * (16 + strain + count / 2)) / bend) / step)
    taus = np.empty(nodes)
    weights = np.empty(nodes)
    mu_steps = np.empty(nodes)
    for t in range(nodes):
        taus[t] = bend * math.sinh((t + 0.5) * step)
        prior = 2 * np.exp(-0.5 * (taus[t] / tau_scale) ** 2 - LOG_SQRT_2PI) / tau_scale
        weights[t] = prior * bend * math.cosh((t + 0.5) * step) * step
        sharpness = taus[t] ** -2 + mu_sd**-2
        for k in range(count):
            sharpness += 1 / (0.7 * widths[k] ** 2 + taus[t] ** 2)
        mu_steps[t] = 1.1 / np.sqrt(sharpness)
    return conflict, min(depth, DEEPEST), taus, weights, mu_steps


@kernel
def _add_bell(row: Array, log_height: float, centre: float, curvature: float, depth: float) -> tuple[int, int]:
    """Add exp(log_height - curvature * (i - centre)^2) to row[i] where the bell is within `depth` of its top.

    On an even grid a Gaussian needs two products a point, not an exponential. Returns the range touched.
    """
    reach = np.sqrt(depth / curvature)
    first = int(min(float(row.size), max(0.0, np.ceil(centre - reach))))
    beyond = int(max(0.0, min(float(row.size), np.floor(centre + reach) + 1)))
    if first < beyond:
        value = np.exp(log_height - curvature * (first - centre) ** 2)
        ratio = np.exp(-curvature * (2 * (first - centre) + 1))
        shrinkage = np.exp(-2 * curvature)
        part = row[first:beyond]
        for i in range(part.size):
            part[i] += value
            value *= ratio
            ratio *= shrinkage
    return first, beyond


@kernel
def cell_likelihoods(
    log_weight: Array,
    mean: Array,
    variance: Array,
    taus: Array,
    firsts: Array,
    steps: Array,
    starts: Array,
    depth: float,
) -> Array:
    """Likelihoods by subtrial and cell: `sum_j weight[j] * norm.pdf(mu, mean[j], sqrt(variance[j] + tau**2))`."""
    cells = np.zeros((log_weight.shape[0], starts[taus.size]))
    for k in range(log_weight.shape[0]):
        for t in range(taus.size):
            row = cells[k, starts[t] : starts[t + 1]]
            for j in range(log_weight.shape[1]):
                if log_weight[k, j] > -depth:
                    total = variance[k, j] + taus[t] ** 2
                    log_height = log_weight[k, j] - 0.5 * np.log(total) - LOG_SQRT_2PI
                    centre = (mean[k, j] - firsts[t]) / steps[t]
                    _add_bell(row, log_height, centre, 0.5 * steps[t] ** 2 / total, depth + log_weight[k, j])
    return cells


@kernel
def leave_one_out(
    cells: Array,
    apart: Array,
    exchangeable: float,
    tau_weights: Array,
    taus: Array,
    firsts: Array,
    steps: Array,
    starts: Array,
    mu_sd: float,
) -> tuple[Array, Array, float]:
    """Turn `cells`, in place, into each cell's weight given the other subtrials. Up to one common factor,

        cells[s] = prior(mu, tau) * (prod_k (apart[k] + exchangeable * cells[k]) - prod_k apart[k]),   over k != s

    The subtracted case, that no other subtrial is exchangeable, leaves mu its whole prior, which no grid would cover.
    Returns that case's weight, the grid's total weight, and the share of the posterior near the grid's ends.
    """
    count = cells.shape[0]
    log_prior = np.empty(cells.shape[1])
    log_joint = np.empty(cells.shape[1])
    log_all_apart = 0.0
    for k in range(count):
        log_all_apart += np.log(apart[k])
    top = log_all_apart
    for t in range(taus.size):
        log_cell = np.log(tau_weights[t] * steps[t] / mu_sd) - LOG_SQRT_2PI
        for i in range(starts[t], starts[t + 1]):
            log_prior[i] = log_cell - 0.5 * ((firsts[t] + (i - starts[t]) * steps[t]) / mu_sd) ** 2
            product = 1.0
            log_part = 0.0
            for k in range(count):
                cells[k, i] = apart[k] + exchangeable * cells[k, i]
                # Multiply while that is safe, since a logarithm is slow.
                if 1 / _SAFE_FACTOR < cells[k, i] < _SAFE_FACTOR and 1 / _SAFE_FACTOR < product < _SAFE_FACTOR:
                    product *= cells[k, i]
                else:
                    log_part += np.log(cells[k, i])
            log_joint[i] = log_prior[i] + log_part + np.log(product)
            top = max(top, log_joint[i])
    alone = np.zeros(count)
    others = np.zeros(count)
    all_apart = np.exp(log_all_apart - top)
    total = all_apart
    at_edges = 0.0
    for t in range(taus.size):
        for i in range(starts[t], starts[t + 1]):
            weight = np.exp(log_joint[i] - top)
            baseline = all_apart * np.exp(log_prior[i]) if all_apart > 0 else 0.0
            total += weight - baseline
            if i in (starts[t], starts[t + 1] - 1):
                at_edges += (weight - baseline) * (starts[t + 1] - starts[t]) / 10
            for k in range(count):
                given_others = weight / cells[k, i] if weight > 0 else 0.0
                cells[k, i] = max(0.0, given_others - baseline / apart[k]) if baseline > 0 else given_others
                others[k] += cells[k, i]
    for k in range(count):
        alone[k] = all_apart / apart[k] if all_apart > 0 else 0.0
    return alone, others, at_edges / total


@kernel
def convolve(cells: Array, taus: Array, firsts: Array, steps: Array, starts: Array, at: Array, depth: float) -> Array:
    """`cells @ norm.pdf(at, mu[:, None], tau[:, None])`: N(mu, tau^2) mixed over each subtrial's cell weights."""
    density = np.zeros((cells.shape[0], at.size))
    for t in range(taus.size):
        bell = np.zeros(starts[t + 1] - starts[t])
        log_height = -np.log(taus[t]) - LOG_SQRT_2PI
        curvature = 0.5 * (steps[t] / taus[t]) ** 2
        for point in range(at.size):
            first, beyond = _add_bell(bell, log_height, (at[point] - firsts[t]) / steps[t], curvature, depth)
            if first < beyond:
                part = bell[first:beyond]
                for k in range(cells.shape[0]):
                    weights = cells[k, starts[t] + first : starts[t] + beyond]
                    total = 0.0
                    for i in range(part.size):
                        total += part[i] * weights[i]
                    density[k, point] += total
                part[:] = 0.0
    return density
