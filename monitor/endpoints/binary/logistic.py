"""The first stage of a binary endpoint: the log odds ratio's posterior, skew and all, without sampling.

Along a path of effects the other coefficients are integrated by a fixed rule centred on their conditional mode.
"""

import itertools
from functools import lru_cache

import numpy as np
from numpy.polynomial import hermite_e

from monitor.model.compiled import Array, floats, kernel
from monitor.model.curves import inaccurate
from monitor.model.mixtures import FirstStage, Mixtures
from monitor.model.quasi_random import sobol_points
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol

_PATH_DEPTH, _CORE_DEPTH = 50.0, 10.0
_MOST_STEPS = 400
_HERMITE_ORDERS, _MOST_HERMITE_NODES = (2, 3, 5, 8, 12, 18, 28), 8000
_SOBOL_COUNTS = (512, 2048, 8192, 32768, 131072)
# Changes in the density, relative to its peak, from one rule to the next.
_AIMED_ERROR, _WORST_ERROR = 1e-3, 5e-3


def fit_logistic(protocol: Protocol, data: WorkingData) -> FirstStage:
    unit, rows = protocol.model.log_odds_unit, []
    for position in range(len(data.evaluable)):
        effects, log_density, sharpest = _log_posterior(protocol, data.block(position))
        log_weight, mean, variance = _as_mixture(effects, log_density, sharpest / 3.5)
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
    groups, priors = grouped(block), (protocol.coefficient_sd, protocol.effect_sd)
    effects, modes, roots, laplace, local_sd = _path(groups, *priors)
    if not effects.size:
        raise inaccurate("the posterior of a log odds ratio")
    depth = laplace.max() - laplace
    inner = np.flatnonzero(depth < 3)
    probes = np.array([inner[0], depth.argmin(), inner[-1]])
    previous, error = np.full(3, np.inf), np.inf
    for level in itertools.count():
        if not (finer := _rule(modes.shape[1], level)):
            break
        rule = finer
        probed = _integrate(groups, effects[probes], modes[probes], roots[probes], *rule, *priors)
        current = np.exp(probed - probed[1])
        error, previous = abs(current - previous).max(), current
        if error < _AIMED_ERROR:
            break
    if not error < _WORST_ERROR:
        raise inaccurate("the posterior of a log odds ratio")
    log_density = _integrate(groups, effects, modes, roots, *rule, *priors)
    return effects, log_density - log_density.max(), local_sd[depth < _CORE_DEPTH].min()


@lru_cache(maxsize=64)
def _rule(dimensions: int, level: int) -> tuple[Array, Array] | None:
    """Nodes and log weights for an integral over near-standard-normal coordinates; None past the finest rule."""
    orders = [order for order in _HERMITE_ORDERS if order**dimensions <= _MOST_HERMITE_NODES]
    orders = orders if len(orders) > 2 else []
    if level < len(orders):
        nodes, weights = hermite_e.hermegauss(orders[level])
        index = np.array(list(itertools.product(range(orders[level]), repeat=dimensions)))
        return floats(nodes[index]), floats((np.log(weights) + nodes**2 / 2)[index].sum(axis=1))
    counts = _SOBOL_COUNTS[2:] if orders else _SOBOL_COUNTS
    if level - len(orders) >= len(counts):
        return None
    from scipy.special import stdtrit

    # Student's t, because a separated covariate leaves tails as wide as its prior; mirrored, to cancel the skew.
    freedom = 6 + dimensions
    half = stdtrit(freedom, sobol_points(dimensions, counts[level - len(orders)] // 2, 0).T)
    nodes = np.concatenate((half, -half))
    return floats(nodes), floats((freedom + 1) / 2 * np.log1p(nodes**2 / freedom).sum(axis=1))


@kernel
def _log_joint(groups: Array, point: Array, coefficient_sd: float, effect_sd: float) -> float:
    """The log posterior of the coefficients, with the effect last."""
    last, total, product = point.size - 1, 0.0, 1.0
    for j in range(point.size):
        total -= 0.5 * (point[j] / (effect_sd if j == last else coefficient_sd)) ** 2
    for i in range(groups.shape[1]):
        log_odds = 0.0
        for j in range(point.size):
            log_odds += groups[j, i] * point[j]
        patients = groups[last + 1, i]
        total += groups[last + 2, i] * log_odds - patients * max(0.0, log_odds)
        if patients == 1 and product < 1e290:  # One logarithm serves many patients.
            product *= 1 + np.exp(-abs(log_odds))
        else:
            total -= patients * np.log(1 + np.exp(-abs(log_odds)))
    return float(total - np.log(product))


@kernel
def climb(groups: Array, point: Array, free: int, coefficient_sd: float, effect_sd: float) -> tuple[float, Array]:
    """Move the first `free` coefficients of `point` to their mode. Returns the height and the Hessian's Cholesky."""
    size = point.size
    root, height = np.zeros((size, size)), _log_joint(groups, point, coefficient_sd, effect_sd)
    for _ in range(200):
        step = np.zeros(size)
        root[:] = 0.0
        for j in range(size):
            root[j, j] = (effect_sd if j == size - 1 else coefficient_sd) ** -2
            step[j] = -point[j] * root[j, j]
        for i in range(groups.shape[1]):
            log_odds = 0.0
            for j in range(size):
                log_odds += groups[j, i] * point[j]
            risk = 1 / (1 + np.exp(-log_odds))
            for j in range(size):
                step[j] += groups[j, i] * (groups[size + 1, i] - groups[size, i] * risk)
                for other in range(j + 1):
                    root[j, other] += groups[j, i] * groups[other, i] * groups[size, i] * risk * (1 - risk)
        gain = 0.0
        for j in range(size):
            for other in range(j + 1):
                for earlier in range(other):
                    root[j, other] -= root[j, earlier] * root[other, earlier]
                root[j, other] = np.sqrt(root[j, j]) if other == j else root[j, other] / root[other, other]
            for earlier in range(j):
                step[j] -= root[j, earlier] * step[earlier]
            step[j] = step[j] / root[j, j] if j < free else 0.0
            gain += step[j] ** 2
        if gain < 1e-12 * (1 + abs(height)):
            return height, root
        for j in range(free - 1, -1, -1):
            for later in range(j + 1, free):
                step[j] -= root[later, j] * step[later]
            step[j] /= root[j, j]
        length, before = 1.0, height
        while length > 1e-12:  # Newton's step, halved until it climbs
            for j in range(free):
                point[j] += step[j] * (1.0 if length == 1 else -length)
            height = _log_joint(groups, point, coefficient_sd, effect_sd)
            if height >= before:
                break
            length /= 2
    return np.nan, root


@kernel
def _path(groups: Array, coefficient_sd: float, effect_sd: float) -> tuple[Array, Array, Array, Array, Array]:
    """Effects from the mode out into both tails, each with its conditional mode, Cholesky, Laplace height and SD."""
    q, room = groups.shape[0] - 3, 2 * _MOST_STEPS + 1
    effects, laplace, local_sd = np.empty(room), np.empty(room), np.empty(room)
    modes, roots = np.empty((room, q)), np.empty((room, q, q))
    summit = np.zeros(q + 1)
    climb(groups, summit, q + 1, coefficient_sd, effect_sd)
    ends, top = np.zeros(2, np.int64), -np.inf
    for side in range(2):
        point, direction = summit.copy(), 2 * side - 1
        for steps in range(_MOST_STEPS + 1):
            at = _MOST_STEPS + direction * steps
            height, root = climb(groups, point, q, coefficient_sd, effect_sd)
            if np.isnan(height) or steps == _MOST_STEPS:
                return effects[:0], modes, roots, laplace, local_sd
            for j in range(q):
                height -= np.log(root[j, j])
                modes[at, j] = point[j]
                for other in range(q):
                    roots[at, j, other] = root[j, other]
            effects[at], laplace[at], local_sd[at], top = point[q], height, 1 / root[q, q], max(top, height)
            if top - height > _PATH_DEPTH:
                ends[side] = at
                break
            # The logistic curve bends on a scale of one, whatever the local curvature says.
            point[q] += direction * min(0.8 * local_sd[at], 0.6) * (1 + (top - height) / 10)
    first, beyond = ends[0], ends[1] + 1
    return (
        effects[first:beyond],
        modes[first:beyond],
        roots[first:beyond],
        laplace[first:beyond],
        local_sd[first:beyond],
    )


@kernel
def _integrate(
    groups: Array,
    effects: Array,
    modes: Array,
    roots: Array,
    nodes: Array,
    log_weights: Array,
    coefficient_sd: float,
    effect_sd: float,
) -> Array:
    q = modes.shape[1]
    log_density, point, terms = np.empty(effects.size), np.empty(q + 1), np.empty(log_weights.size)
    for e in range(effects.size):
        point[q], top, total = effects[e], -np.inf, 0.0
        for n in range(terms.size):
            for j in range(q - 1, -1, -1):
                offset = nodes[n, j]
                for later in range(j + 1, q):
                    offset -= roots[e, later, j] * (point[later] - modes[e, later])
                point[j] = modes[e, j] + offset / roots[e, j, j]
            terms[n] = log_weights[n] + _log_joint(groups, point, coefficient_sd, effect_sd)
            top = max(top, terms[n])
        for term in terms:
            total += np.exp(term - top)
        log_density[e] = top + np.log(total)
        for j in range(q):
            log_density[e] -= np.log(roots[e, j, j])
    return log_density


@kernel
def _as_mixture(effects: Array, log_density: Array, step: float) -> tuple[Array, Array, Array]:
    """Evenly spaced narrow normals whose sum is the density, found by multiplicative deconvolution."""
    count, overlap, stencil = 1 + int((effects[effects.size - 1] - effects[0]) / step), 1.2, min(6, effects.size)
    mean, target, node = np.empty(count), np.empty(count), 0
    for i in range(count):
        mean[i], log_target = effects[0] + i * step, 0.0
        while node < effects.size - 2 and effects[node + 1] < mean[i]:
            node += 1
        first = min(max(0, node - 2), effects.size - stencil)
        for a in range(first, first + stencil):  # Lagrange's interpolation through the nearest nodes
            term = log_density[a]
            for b in range(first, first + stencil):
                term *= (mean[i] - effects[b]) / (effects[a] - effects[b]) if b != a else 1.0
            log_target += term
        target[i] = np.exp(log_target)
    taps, weight, fitted = np.empty(11), target.copy(), np.empty(count)
    for gap in range(taps.size):
        taps[gap] = np.exp(-0.5 * (gap / overlap) ** 2)
    for _ in range(12):
        for i in range(count):
            fitted[i] = 0.0
            for j in range(max(0, i - taps.size + 1), min(count, i + taps.size)):
                fitted[i] += weight[j] * taps[abs(i - j)]
        for i in range(count):
            weight[i] *= target[i] / fitted[i]
    return np.log(weight), mean, np.full(count, (overlap * step) ** 2)
