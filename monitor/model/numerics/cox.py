"""Kernels for a Bayesian Cox regression, with Efron's rule for ties (Efron 1977, JASA 72:557).

`rows` has a row for each patient, the latest time first: the predictors with treatment last, then `event` (0 or 1),
then `ties`. At one time the censored come before the events, and the last of these d events has ties = d; every other
row has 0. So a risk set is all the rows so far, and one pass serves them all.

Sums of hazards are kept relative to the largest hazard so far, so that no predictor can overflow or empty them.
"""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import exp_or_zero, in_whole_blocks, inlined, kernel

_PATH_DEPTH = 50.0  # nats below the peak at which the path ends
_MOST_STEPS = 400  # on each side of the mode
_MOST_NEWTON_STEPS = 200
_LEAST_GAIN = 1e-13  # relative to the height; with less to gain, the mode is reached
_SHORTEST_STEP = 1e-14  # as a share of Newton's
_BATCH = 256  # points that are worked on side by side: few enough to stay in the processor's nearest cache
_MOST_FACTORS = 32  # in a product of factors between 1 / patients and patients, which then cannot overflow


@kernel
def risk_rows(block: Array, time: Array, order: Array) -> Array:
    """`rows`, from a block of working data and an order that puts the latest first, and at one time the censored.

    Predictors are centred, which changes no partial likelihood. Those who left before the first event are dropped.
    """
    size = block.shape[1] - 2
    count = order.size
    while count and not block[order[count - 1], size + 1]:
        count -= 1
    rows = np.zeros((count, size + 2))
    for j in range(size):
        total = 0.0
        for i in range(count):
            total += block[order[i], j + 1]
        for i in range(count):
            rows[i, j] = block[order[i], j + 1] - total / count
    ties = 0.0
    for i in range(count):
        rows[i, size] = block[order[i], size + 1]
        ties += rows[i, size]
        if i == count - 1 or time[order[i + 1]] != time[order[i]]:
            rows[i, size + 1] = ties
            ties = 0.0
    return rows


@kernel
def derivatives(rows: Array, point: Array, precisions: Array, gradient: Array, curvature: Array) -> float:
    """The log posterior up to a constant. Fills in its gradient, and the lower triangle of its negative Hessian.

        sum over events of eta - sum over times and l = 1..d of log(R + T l / d) - sum(precisions * point^2) / 2

    T is the sum of exp(eta) over the d events at that time, and R the sum over the others at risk.
    """
    size = point.size
    height = 0.0
    curvature[:] = 0.0
    for j in range(size):
        height -= 0.5 * precisions[j] * point[j] ** 2
        gradient[j] = -precisions[j] * point[j]
        curvature[j, j] = precisions[j]
    # Sums of hazard * z z', where z is the predictors and then 1: [0] for R and [1] for T.
    sums = np.zeros((2, size + 1, size + 1))
    top = -np.inf
    product = 1.0
    factors = 0
    for i in range(rows.shape[0]):
        eta = 0.0
        for j in range(size):
            eta += rows[i, j] * point[j]
        hazard = exp_or_zero(-abs(eta - top))
        if eta > top:
            for j in range(size + 1):
                for other in range(j + 1):
                    sums[0, j, other] *= hazard
                    sums[1, j, other] *= hazard
            top = eta
            hazard = 1.0
        event = int(rows[i, size])
        height += event * eta
        sums[event, size, size] += hazard
        for j in range(size):
            gradient[j] += event * rows[i, j]
            weighted = hazard * rows[i, j]
            sums[event, size, j] += weighted
            for other in range(j + 1):
                sums[event, j, other] += weighted * rows[i, other]
        ties = int(rows[i, size + 1])
        if not ties:
            continue
        height -= ties * top
        # Sums over l of the shares that R and T have in each denominator, and of their products.
        rest = tied = rest_rest = rest_tied = tied_tied = 0.0
        for remaining in range(1, ties + 1):
            share = remaining / ties
            inverse = 1 / (sums[0, size, size] + share * sums[1, size, size])
            rest += inverse
            tied += share * inverse
            rest_rest += inverse**2
            rest_tied += share * inverse**2
            tied_tied += (share * inverse) ** 2
            product *= inverse
            factors += 1
            if factors == _MOST_FACTORS:  # One logarithm serves many events.
                height += np.log(product)
                product = 1.0
                factors = 0
        for j in range(size):
            gradient[j] -= rest * sums[0, size, j] + tied * sums[1, size, j]
            with_rest = rest_rest * sums[0, size, j] + rest_tied * sums[1, size, j]
            with_tied = rest_tied * sums[0, size, j] + tied_tied * sums[1, size, j]
            for other in range(j + 1):
                squares = rest * sums[0, j, other] + tied * sums[1, j, other]
                curvature[j, other] += squares - with_rest * sums[0, size, other] - with_tied * sums[1, size, other]
        for j in range(size + 1):  # At every earlier time, these patients are merely at risk.
            for other in range(j + 1):
                sums[0, j, other] += sums[1, j, other]
                sums[1, j, other] = 0.0
    return float(height + np.log(product))


@kernel
def climb(rows: Array, point: Array, free: int, precisions: Array) -> tuple[float, Array]:
    """Move the first `free` coefficients of `point` to their mode, as `scipy.optimize.minimize` would.

    Returns the log posterior there (NaN on failure), and `np.linalg.cholesky` of its negative Hessian.
    """
    size = point.size
    root = np.empty((size, size))
    gradient = np.empty(size)
    step = np.zeros(size)
    height = derivatives(rows, point, precisions, gradient, root)
    for _ in range(_MOST_NEWTON_STEPS):
        gain = 0.0
        for j in range(size):  # Factor the negative Hessian in place, and substitute forwards.
            for other in range(j + 1):
                for earlier in range(other):
                    root[j, other] -= root[j, earlier] * root[other, earlier]
                root[j, other] = np.sqrt(root[j, j]) if other == j else root[j, other] / root[other, other]
            for earlier in range(j):
                gradient[j] -= root[j, earlier] * step[earlier]
            step[j] = gradient[j] / root[j, j] if j < free else 0.0
            gain += step[j] ** 2
        if not root[size - 1, size - 1] > 0:  # Rounding has swallowed the curvature.
            break
        if gain < _LEAST_GAIN * (1 + abs(height) + rows.shape[0]):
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
            height = derivatives(rows, point, precisions, gradient, root)
            if height >= before:
                break
            length /= 2
    return np.nan, root


@kernel
def laplace_path(rows: Array, precisions: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Effects from the mode out into both tails, each with its conditional mode, Cholesky, Laplace height and SD.

    The Laplace height is `climb`'s less `log(diag(Cholesky)).sum()`. There are no effects if the path fails.
    """
    q = precisions.size - 1
    room = 2 * _MOST_STEPS + 1
    effects = np.empty(room)
    laplace = np.empty(room)
    local_sd = np.empty(room)
    modes = np.empty((room, q))
    roots = np.empty((room, q, q))
    summit = np.zeros(q + 1)
    climb(rows, summit, q + 1, precisions)
    ends = np.zeros(2, np.int64)
    drift = np.empty(q)
    top = -np.inf
    for side in range(2):
        point = summit.copy()
        direction = 2 * side - 1
        for steps in range(_MOST_STEPS + 1):
            at = _MOST_STEPS + direction * steps
            height, root = climb(rows, point, q, precisions)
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
            # A risk set's term bends on a scale of one, whatever the local curvature says. Far from zero it is
            # straight, and longer steps let the path cross the plateau of a vague prior.
            longest = max(0.6, 0.05 * abs(point[q]))
            stride = direction * min(0.8 * local_sd[at], longest) * (1 + (top - height) / 10)
            point[q] += stride
            for j in range(q - 1, -1, -1):  # Following the ridge's tangent saves one of Newton's steps.
                drift[j] = -root[q, j]
                for later in range(j + 1, q):
                    drift[j] -= root[later, j] * drift[later]
                drift[j] /= root[j, j]
                point[j] += stride * drift[j]
    path = slice(ends[0], ends[1] + 1)
    return effects[path], modes[path], roots[path], laplace[path], local_sd[path]


@inlined
def _add_log_likelihoods(totals: Array, count: int, rows: Array, points: Array) -> None:
    """Add the log partial likelihood, as in `derivatives`, at the first `count` columns of `points`.

    Every innermost loop runs over the points, so that it vectorises.
    """
    size = points.shape[0]
    eta = np.empty(count)
    top = np.full(count, -np.inf)
    rest = np.zeros(count)
    tied = np.zeros(count)
    product = np.ones(count)
    factors = 0
    for i in range(rows.shape[0]):
        for n in range(count):
            eta[n] = 0.0
        for j in range(size):
            predictor = rows[i, j]
            for n in range(count):
                eta[n] += predictor * points[j, n]
        event = rows[i, size]
        for n in range(count):
            ratio = exp_or_zero(-abs(eta[n] - top[n]))
            shrink = ratio if eta[n] > top[n] else 1.0
            hazard = 1.0 if eta[n] > top[n] else ratio
            top[n] = max(top[n], eta[n])
            rest[n] = rest[n] * shrink + (1 - event) * hazard
            tied[n] = tied[n] * shrink + event * hazard
            totals[n] += event * eta[n]
        ties = int(rows[i, size + 1])
        for remaining in range(1, ties + 1):
            share = remaining / ties
            for n in range(count):
                product[n] *= rest[n] + share * tied[n]
            factors += 1
            if factors == _MOST_FACTORS:
                factors = 0
                for n in range(count):
                    totals[n] -= np.log(product[n])
                    product[n] = 1.0
        if ties:
            for n in range(count):
                totals[n] -= ties * top[n]
                rest[n] += tied[n]
                tied[n] = 0.0
    for n in range(count):
        totals[n] -= np.log(product[n])


@kernel
def integrate_slopes(
    rows: Array, precisions: Array, effects: Array, centres: Array, roots: Array, nodes: Array, log_weights: Array
) -> Array:
    """At each effect, the log of the posterior's integral over the slopes:

    logsumexp(log_weights + log posterior(centre + solve(root.T, node))) - log(det(root))

    A batch runs on from one effect's nodes to the next's, since with one slope a rule has only a handful.
    """
    q = centres.shape[1]
    pairs = effects.size * log_weights.size
    tops = np.full(effects.size, -np.inf)
    totals = np.zeros(effects.size)  # of exp(term - top), over the nodes so far
    points = np.zeros((q + 1, _BATCH))
    terms = np.zeros(_BATCH)
    for first in range(0, pairs, _BATCH):
        count = min(_BATCH, pairs - first)
        for n in range(count):
            e, node = divmod(first + n, log_weights.size)
            for j in range(q - 1, -1, -1):  # Substitute backwards.
                offset = nodes[node, j]
                for later in range(j + 1, q):
                    offset -= roots[e, later, j] * points[later, n]
                points[j, n] = offset / roots[e, j, j]
            points[q, n] = effects[e]
            terms[n] = log_weights[node] - 0.5 * precisions[q] * effects[e] ** 2
            for j in range(q):
                points[j, n] += centres[e, j]
                terms[n] -= 0.5 * precisions[j] * points[j, n] ** 2
        _add_log_likelihoods(terms, in_whole_blocks(count), rows, points)
        for n in range(count):
            e = (first + n) // log_weights.size
            ratio = exp_or_zero(-abs(terms[n] - tops[e]))
            totals[e] = totals[e] * ratio + 1 if terms[n] > tops[e] else totals[e] + ratio
            tops[e] = max(tops[e], terms[n])
    for e in range(effects.size):
        tops[e] += np.log(totals[e])
        for j in range(q):
            tops[e] -= np.log(roots[e, j, j])
    return tops


@kernel
def mean_derivatives(rows: Array, precisions: Array, effects: Array, slopes: Array) -> tuple[Array, Array]:
    """At each effect e, the gradient and negative Hessian in the slopes, averaged over the rows of `slopes[e]`."""
    _, count, q = slopes.shape
    gradients = np.zeros((effects.size, q))
    curvatures = np.zeros((effects.size, q, q))
    point = np.empty(q + 1)
    gradient = np.empty(q + 1)
    curvature = np.empty((q + 1, q + 1))
    for e in range(effects.size):
        point[q] = effects[e]
        for n in range(count):
            for j in range(q):
                point[j] = slopes[e, n, j]
            derivatives(rows, point, precisions, gradient, curvature)
            for j in range(q):
                gradients[e, j] += gradient[j] / count
                for other in range(q):
                    curvatures[e, j, other] += curvature[max(j, other), min(j, other)] / count
    return gradients, curvatures
