"""Kernels for a Bayesian logistic regression.

`groups` has a column for patients who are alike: the predictors with treatment last, the patients, and the events.
"""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import exp_or_zero, in_whole_blocks, inlined, kernel

_PATH_DEPTH = 50.0  # nats below the peak at which the path ends
_MOST_STEPS = 400  # on each side of the mode
_MOST_NEWTON_STEPS = 200
_LEAST_GAIN = 1e-12  # relative to the height; with less to gain, the mode is reached
_SHORTEST_STEP = 1e-12  # as a share of Newton's
_LARGEST_PRODUCT = 1e290
_BATCH = 256  # nodes that are worked on side by side: few enough to stay in the processor's nearest cache
_MOST_FACTORS = 900  # in a product of factors of at most two, which then cannot overflow
_LARGEST_POWER = 16  # Up to here, multiplying is cheaper than a logarithm.


@kernel
def _log_joint(groups: Array, point: Array, coefficient_sd: float, effect_sd: float) -> float:
    """The log posterior of the coefficients, with the effect last, up to a constant:

    sum(events * log_odds - patients * logaddexp(0, log_odds)) - sum((point / prior SDs) ** 2) / 2
    """
    last = point.size - 1
    total = 0.0
    product = 1.0
    for j in range(point.size):
        total -= 0.5 * (point[j] / (effect_sd if j == last else coefficient_sd)) ** 2
    for i in range(groups.shape[1]):
        log_odds = 0.0
        for j in range(point.size):
            log_odds += groups[j, i] * point[j]
        patients = groups[last + 1, i]
        total += groups[last + 2, i] * log_odds - patients * max(0.0, log_odds)
        if patients == 1 and product < _LARGEST_PRODUCT:  # One logarithm serves many patients.
            product *= 1 + np.exp(-abs(log_odds))
        else:
            total -= patients * np.log(1 + np.exp(-abs(log_odds)))
    return float(total - np.log(product))


@kernel
def climb(groups: Array, point: Array, free: int, coefficient_sd: float, effect_sd: float) -> tuple[float, Array]:
    """Move the first `free` coefficients of `point` to their mode, as `scipy.optimize.minimize` would.

    Returns the log posterior there (NaN on failure), and `np.linalg.cholesky` of its negative Hessian.
    """
    size = point.size
    root = np.zeros((size, size))
    height = _log_joint(groups, point, coefficient_sd, effect_sd)
    for _ in range(_MOST_NEWTON_STEPS):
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
        # `step` is the gradient and `root` the negative Hessian. Factor that in place, and substitute forwards.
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
        if gain < _LEAST_GAIN * (1 + abs(height)):
            return height, root
        for j in range(free - 1, -1, -1):  # Substitute backwards.
            for later in range(j + 1, free):
                step[j] -= root[later, j] * step[later]
            step[j] /= root[j, j]
        length = 1.0
        before = height
        while length > _SHORTEST_STEP:  # Newton's step, halved until it climbs
            # Take the whole step at first; after that, go back by half of what is left of it.
            for j in range(free):
                point[j] += step[j] * (1.0 if length == 1 else -length)
            height = _log_joint(groups, point, coefficient_sd, effect_sd)
            if height >= before:
                break
            length /= 2
    return np.nan, root


@kernel
def laplace_path(groups: Array, coefficient_sd: float, effect_sd: float) -> tuple[Array, Array, Array, Array, Array]:
    """Effects from the mode out into both tails, each with its conditional mode, Cholesky, Laplace height and SD.

    The Laplace height is `climb`'s less `log(diag(Cholesky)).sum()`. There are no effects if the path fails.
    """
    q = groups.shape[0] - 3
    room = 2 * _MOST_STEPS + 1
    effects = np.empty(room)
    laplace = np.empty(room)
    local_sd = np.empty(room)
    modes = np.empty((room, q))
    roots = np.empty((room, q, q))
    summit = np.zeros(q + 1)
    climb(groups, summit, q + 1, coefficient_sd, effect_sd)
    ends = np.zeros(2, np.int64)
    top = -np.inf
    for side in range(2):
        point = summit.copy()
        direction = 2 * side - 1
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
            effects[at] = point[q]
            laplace[at] = height
            local_sd[at] = 1 / root[q, q]
            top = max(top, height)
            if top - height > _PATH_DEPTH:
                ends[side] = at
                break
            # The logistic curve bends on a scale of one, whatever the local curvature says.
            point[q] += direction * min(0.8 * local_sd[at], 0.6) * (1 + (top - height) / 10)
    first = ends[0]
    beyond = ends[1] + 1
    return (
        effects[first:beyond],
        modes[first:beyond],
        roots[first:beyond],
        laplace[first:beyond],
        local_sd[first:beyond],
    )


@inlined
def _fill_points(points: Array, count: int, nodes: Array, mode: Array, root: Array) -> None:
    """`points[:q] = mode[:, None] + solve(root.T, nodes.T)`, in the first `count` columns. Spare ones get the mode."""
    q = mode.size
    for j in range(q - 1, -1, -1):  # Substitute backwards.
        for n in range(count):
            points[j, n] = nodes[n, j] if n < nodes.shape[0] else 0.0
        for later in range(j + 1, q):
            factor = root[later, j]
            for n in range(count):
                points[j, n] -= factor * points[later, n]
        inverse = 1 / root[j, j]
        for n in range(count):
            points[j, n] *= inverse
    for j in range(q):
        centre = mode[j]
        for n in range(count):
            points[j, n] += centre


@inlined
def _add_log_likelihoods(totals: Array, count: int, groups: Array, points: Array) -> None:
    """Add `sum(events * log_odds - patients * logaddexp(0, log_odds))` at the first `count` columns of `points`.

    logaddexp(0, x) = max(0, x) + log(1 + exp(-|x|)), and one logarithm serves the product of many such factors.
    """
    size = points.shape[0]
    log_odds = np.empty(count)
    factor = np.empty(count)
    product = np.ones(count)
    factors = 0.0
    for i in range(groups.shape[1]):
        for n in range(count):
            log_odds[n] = 0.0
        for j in range(size):
            predictor = groups[j, i]
            for n in range(count):
                log_odds[n] += predictor * points[j, n]
        patients = groups[size, i]
        events = groups[size + 1, i]
        for n in range(count):
            totals[n] += events * log_odds[n] - patients * max(0.0, log_odds[n])
            factor[n] = 1 + exp_or_zero(-abs(log_odds[n]))
        if patients > _LARGEST_POWER:
            for n in range(count):
                totals[n] -= patients * np.log(factor[n])
        else:
            factors += patients
            for _ in range(int(patients)):
                for n in range(count):
                    product[n] *= factor[n]
        if factors > _MOST_FACTORS or i == groups.shape[1] - 1:
            factors = 0.0
            for n in range(count):
                totals[n] -= np.log(product[n])
                product[n] = 1.0


@kernel
def integrate_coefficients(
    groups: Array,
    effects: Array,
    modes: Array,
    roots: Array,
    nodes: Array,
    log_weights: Array,
    coefficient_sd: float,
    effect_sd: float,
) -> Array:
    """At each effect, the log of the posterior's integral over the other coefficients:

    logsumexp(log_weights + _log_joint(mode + solve(root.T, node))) - log(det(root))

    Every innermost loop runs over a batch of nodes, so that it vectorises.
    """
    q = modes.shape[1]
    log_density = np.empty(effects.size)
    points = np.empty((q + 1, _BATCH))
    terms = np.empty(_BATCH)
    for e in range(effects.size):
        points[q] = effects[e]
        top = -np.inf
        total = 0.0  # of exp(term - top), over the batches so far
        for first in range(0, log_weights.size, _BATCH):
            batch = log_weights[first : first + _BATCH]
            count = in_whole_blocks(batch.size)
            _fill_points(points, count, nodes[first : first + _BATCH], modes[e], roots[e])
            for n in range(count):
                terms[n] = batch[n] if n < batch.size else -np.inf
            for j in range(q + 1):
                half_precision = 0.5 / (effect_sd if j == q else coefficient_sd) ** 2
                for n in range(count):
                    terms[n] -= half_precision * points[j, n] ** 2
            _add_log_likelihoods(terms, count, groups, points)
            earlier_top = top
            for n in range(count):
                top = max(top, terms[n])
            total *= np.exp(earlier_top - top)
            for n in range(count):
                total += exp_or_zero(terms[n] - top)
        log_density[e] = top + np.log(total)
        for j in range(q):
            log_density[e] -= np.log(roots[e, j, j])
    return log_density
