"""The hierarchical model and EXNEX (Neuenschwander et al., 2016), by quadrature over (mu, tau).

Every sum has positive terms only, so tails keep their relative accuracy however far subtrials conflict.
"""

import math

import numpy as np

from monitor.model.compiled import Array, kernel
from monitor.model.curves import Curves, inaccurate, tabulate
from monitor.model.mixtures import LOG_SQRT_2PI, FirstStage
from monitor.protocol.plan import Model

_EDGE_TOLERANCE = 1e-4
_MOST_CELLS = 25_000_000
_DEEPEST = 680.0


def shrink(stage: FirstStage, model: Model, exchangeable: float) -> Curves:
    """Posteriors where each effect is exchangeable with this prior probability; 1 is the hierarchical model."""
    evidence, own, alone = stage.evidence, stage.evidence.outline, stage.operational.outline
    conflict, depth, taus, tau_weights, steps = _plan(own.centre, own.width, model.tau_scale, model.mu_sd)
    if not conflict < _DEEPEST - 80:
        raise inaccurate("the hierarchical posterior")
    low, high = (alone.centre - 8 * alone.width).min(), (alone.centre + 8 * alone.width).max()
    while True:
        firsts = low - 4 * taus
        starts = np.concatenate(([0], np.cumsum((high + 4 * taus - firsts) // steps + 2))).astype(np.int64)
        if starts[-1] * len(evidence) > _MOST_CELLS:
            raise inaccurate("the hierarchical posterior")
        grid = (taus, firsts, steps, starts)
        cells = _marginal_likelihoods(evidence.log_weight, evidence.mean, evidence.variance, *grid, depth)
        apart = (1 - exchangeable) * _under_normal(evidence.log_weight, evidence.mean, evidence.variance, model.nex_sd)
        alone_share, others_share, at_edges = _leave_one_out(
            cells, apart, exchangeable, tau_weights, *grid, model.mu_sd
        )
        if at_edges < _EDGE_TOLERANCE:
            break
        low, high = low - (high - low) / 2, high + (high - low) / 2

    def density_at(at: Array) -> Array:
        prior = exchangeable * _convolve(cells, *grid, at, depth)
        if exchangeable < 1:
            lone = _normal_density(at, np.hypot(taus, model.mu_sd)[:, None]).T @ tau_weights
            prior += np.outer(exchangeable * alone_share, lone)
            prior += np.outer((1 - exchangeable) * (alone_share + others_share), _normal_density(at, model.nex_sd))
        return np.multiply(prior, evidence.density(at, depth))

    # Pooled posteriors are narrower than any subtrial's own, and lie where the precise subtrials do.
    precision = own.width**-2
    pooled_centre, pooled_width = precision @ own.centre / precision.sum(), precision.sum() ** -0.5
    return tabulate(
        density_at,
        centres=np.append(own.centre, pooled_centre),
        widths=np.append(own.width, pooled_width),
        low=min(low, alone.low.min() if exchangeable < 1 else low),
        high=max(high, alone.high.max() if exchangeable < 1 else high),
    )


def _normal_density(at: Array, sd: Array | float) -> Array:
    return np.divide(np.exp(-0.5 * (at / sd) ** 2 - LOG_SQRT_2PI), sd)


@kernel
def _plan(centres: Array, widths: Array, tau_scale: float, mu_sd: float) -> tuple[float, float, Array, Array, Array]:
    """The conflict among subtrials in nats, the depth to which tails then matter, and the grid's taus and mu steps."""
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
    depth = 18 + conflict
    for k in range(count):
        depth += 0.5 * np.log(1 + tension * tau_scale**2 / widths[k] ** 2)
    # The midpoint rule in asinh(tau): even steps near zero, geometric ones beyond.
    step = 1.2 / np.sqrt(4 + 2 * count + 2 * min(tension, _DEEPEST))
    bend = 0.6 * min(precision**-0.5, tau_scale) / step
    nodes = 1 + int(math.asinh(tau_scale * np.sqrt(2 * (16 + min(tension, _DEEPEST) + count / 2)) / bend) / step)
    taus, weights, mu_steps = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    for t in range(nodes):
        taus[t] = bend * math.sinh((t + 0.5) * step)
        prior = 2 * np.exp(-0.5 * (taus[t] / tau_scale) ** 2 - LOG_SQRT_2PI) / tau_scale
        weights[t] = prior * bend * math.cosh((t + 0.5) * step) * step
        sharpness = taus[t] ** -2 + mu_sd**-2
        for k in range(count):
            sharpness += 1 / (0.7 * widths[k] ** 2 + taus[t] ** 2)
        mu_steps[t] = 1.1 / np.sqrt(sharpness)
    return conflict, min(depth, _DEEPEST), taus, weights, mu_steps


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
        ratio, decay = np.exp(-curvature * (2 * (first - centre) + 1)), np.exp(-2 * curvature)
        part = row[first:beyond]
        for i in range(part.size):
            part[i] += value
            value *= ratio
            ratio *= decay
    return first, beyond


@kernel
def _marginal_likelihoods(
    log_weight: Array,
    mean: Array,
    variance: Array,
    taus: Array,
    firsts: Array,
    steps: Array,
    starts: Array,
    depth: float,
) -> Array:
    """Each subtrial's likelihood of every (tau, mu) cell."""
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
def _under_normal(log_weight: Array, mean: Array, variance: Array, sd: float) -> Array:
    """Each subtrial's marginal likelihood under a N(0, sd^2) prior."""
    likelihood = np.zeros(log_weight.shape[0])
    for k in range(log_weight.shape[0]):
        for j in range(log_weight.shape[1]):
            total = variance[k, j] + sd**2
            likelihood[k] += np.exp(log_weight[k, j] - 0.5 * mean[k, j] ** 2 / total - LOG_SQRT_2PI) / np.sqrt(total)
    return likelihood


@kernel
def _leave_one_out(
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
    """Turn `cells`, in place, into each cell's weight given the other subtrials.

    The case that no other subtrial is exchangeable is left out of the grid, since mu then keeps its whole prior.
    Returns that case's weight, the grid's total weight, and the share of the posterior near the grid's ends.
    """
    count = cells.shape[0]
    log_prior, log_joint = np.empty(cells.shape[1]), np.empty(cells.shape[1])
    log_all_apart = 0.0
    for k in range(count):
        log_all_apart += np.log(apart[k])
    top = log_all_apart
    for t in range(taus.size):
        log_cell = np.log(tau_weights[t] * steps[t] / mu_sd) - LOG_SQRT_2PI
        for i in range(starts[t], starts[t + 1]):
            log_prior[i] = log_cell - 0.5 * ((firsts[t] + (i - starts[t]) * steps[t]) / mu_sd) ** 2
            product, log_part = 1.0, 0.0
            for k in range(count):
                cells[k, i] = apart[k] + exchangeable * cells[k, i]
                if 1e-100 < cells[k, i] < 1e100 and 1e-100 < product < 1e100:
                    product *= cells[k, i]
                else:
                    log_part += np.log(cells[k, i])
            log_joint[i] = log_prior[i] + log_part + np.log(product)
            top = max(top, log_joint[i])
    alone, others = np.zeros(count), np.zeros(count)
    all_apart = np.exp(log_all_apart - top)
    total, at_edges = all_apart, 0.0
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
def _convolve(cells: Array, taus: Array, firsts: Array, steps: Array, starts: Array, at: Array, depth: float) -> Array:
    """The density at `at` of N(mu, tau^2), mixed over each subtrial's cell weights."""
    density = np.zeros((cells.shape[0], at.size))
    for t in range(taus.size):
        bell = np.zeros(starts[t + 1] - starts[t])
        log_height, curvature = -np.log(taus[t]) - LOG_SQRT_2PI, 0.5 * (steps[t] / taus[t]) ** 2
        for point in range(at.size):
            first, beyond = _add_bell(bell, log_height, (at[point] - firsts[t]) / steps[t], curvature, depth)
            if first < beyond:
                part = bell[first:beyond]
                for k in range(cells.shape[0]):
                    weights, total = cells[k, starts[t] + first : starts[t] + beyond], 0.0
                    for i in range(part.size):
                        total += part[i] * weights[i]
                    density[k, point] += total
                part[:] = 0.0
    return density
