"""Kernels that build the commensurate prior's characteristic function, E[exp(i t theta)], on panels of t.

The slab puts a sharp feature at t = 0.01 while narrow lenders reach to t = 1000, so the panels grow geometrically.
Real and imaginary parts are kept apart, which lets the loops vectorise.
"""

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.compiled import exp_or_zero, fast_cos_sin, fast_exp, in_whole_blocks, inlined, kernel
from monitor.model.numerics.panels import NODES, ORDER

NEGLIGIBLE = 1e-12  # A characteristic function below this has died away.
_DEPTH = 30.0  # nats below one at which a component stops counting
_SMALL_ANGLE = 0.25  # Up to here, short series for the sine and cosine are exact to rounding.
_GROUP = 4  # components in one pass over the nodes, which then goes to memory less often
# Turns a panel's values at the nodes into the coefficients of a polynomial.
_TO_POWERS = floats(np.linalg.inv(np.vander(NODES, increasing=True)))


@kernel
def geometric_edges(log_weight: Array, variance: Array, slab_lower: float, ratio: float) -> Array:
    """Zero, then `first * ratio ** arange(n)`: from the sharpest feature to where every lender has died away."""
    first = slab_lower
    last = 0.0
    for k in range(log_weight.shape[0]):
        for j in range(log_weight.shape[1]):
            if log_weight[k, j] > -_DEPTH:
                first = min(first, 1 / np.sqrt(variance[k, j]))
                last = max(last, np.sqrt(2 * (_DEPTH + log_weight[k, j]) / variance[k, j]))
    first *= 3.0 * (ratio - 1)
    # An average of K lenders may be K times narrower than the narrowest.
    edges = np.zeros(3 + int(np.log(max(1.0, last * log_weight.shape[0] / first)) / np.log(ratio)))
    for p in range(1, edges.size):
        edges[p] = first * ratio ** (p - 1)
    return edges


@kernel
def _count_below(nodes: Array, limit: float) -> int:
    """`(nodes < limit).sum()`."""
    count = 0
    for i in range(nodes.size):
        count += nodes[i] < limit
    return count


@inlined
def _add_component(
    real: Array, imaginary: Array, nodes: Array, log_weight: float, offset: float, variance: float
) -> None:
    """Add `exp(log_weight + 1j * offset * t - variance * t**2 / 2)`, one normal's part, at the nodes t."""
    reach = np.sqrt(2 * (_DEPTH + log_weight) / variance)
    live = _count_below(nodes, reach)
    slow = abs(offset) * reach < _SMALL_ANGLE  # Usual for a regression, whose components differ mostly in variance.
    for i in range(min(in_whole_blocks(live), nodes.size)):
        size = fast_exp(log_weight - 0.5 * variance * nodes[i] ** 2) if i < live else 0.0
        angle = offset * nodes[i]
        if slow:
            x = angle * angle
            cosine = 1 - x * (1 / 2 - x * (1 / 24 - x * (1 / 720 - x * (1 / 40320 - x / 3628800))))
            sine = angle * (1 - x * (1 / 6 - x * (1 / 120 - x * (1 / 5040 - x / 362880))))
        else:
            cosine, sine = fast_cos_sin(angle)
        real[i] += size * cosine
        imaginary[i] += size * sine


@inlined
def _add_even_components(
    real: Array, imaginary: Array, nodes: Array, log_weight: Array, first_offset: float, variance: float, spacing: float
) -> None:
    """The sum of `_add_component` over normals of one variance, at `first_offset + spacing * arange(n)`.

    That sum is a polynomial in exp(1j * spacing * t), which needs no sine or cosine for each component.
    """
    first = 0
    last = log_weight.size - 1
    while first < last and not log_weight[first] > -_DEPTH:
        first += 1
    while last > first and not log_weight[last] > -_DEPTH:
        last -= 1
    live = _count_below(nodes, np.sqrt(2 * _DEPTH / variance))
    # Zeros fill the last block of nodes, and the last group of components.
    weights = np.zeros(last - first + _GROUP)
    counted = log_weight[first : last + 1]
    for j in range(counted.size):
        weights[j] = exp_or_zero(counted[j])
    work = np.zeros((4, in_whole_blocks(live)))
    cosines = work[0]
    sines = work[1]
    real_sums = work[2]
    imaginary_sums = work[3]
    for i in range(live):
        cosines[i], sines[i] = fast_cos_sin(spacing * nodes[i])
    for group in range((last - first) // _GROUP, -1, -1):  # Horner's rule
        terms = weights[group * _GROUP :]
        for i in range(cosines.size):
            a = real_sums[i]
            b = imaginary_sums[i]
            for j in range(_GROUP):
                turned = a * sines[i] + b * cosines[i]
                a = a * cosines[i] - b * sines[i] + terms[_GROUP - 1 - j]
                b = turned
            real_sums[i] = a
            imaginary_sums[i] = b
    offset = first_offset + first * spacing
    for i in range(live):
        size = fast_exp(-0.5 * variance * nodes[i] ** 2)
        cosine, sine = fast_cos_sin(offset * nodes[i])
        real[i] += size * (real_sums[i] * cosine - imaginary_sums[i] * sine)
        imaginary[i] += size * (real_sums[i] * sine + imaginary_sums[i] * cosine)


@kernel
def lender_tables(
    log_weight: Array, offset: Array, variance: Array, spacings: Array, nodes: Array, spike: Array, slab: Array
) -> tuple[Array, Array]:
    """`phi_k(t) * spike(t)` and `phi_k(t) * slab(t)` as polynomials, and how many panels they take to die away.

    phi_k is lender k's centred characteristic function. Tables are by lender, panel, part and power; the four parts
    are real and imaginary with the spike, then with the slab. They let each target read phi_k at its own points.
    """
    lenders = log_weight.shape[0]
    panels = nodes.size // ORDER
    tables = np.zeros((lenders, panels, 4, ORDER))
    used = np.zeros(lenders, np.int64)
    parts = np.empty((4, ORDER))
    for k in range(lenders):
        real = np.zeros(nodes.size)
        imaginary = np.zeros(nodes.size)
        if spacings[k]:
            _add_even_components(real, imaginary, nodes, log_weight[k], offset[k, 0], variance[k, 0], spacings[k])
        else:
            for j in range(log_weight.shape[1]):
                if log_weight[k, j] > -_DEPTH:
                    _add_component(real, imaginary, nodes, log_weight[k, j], offset[k, j], variance[k, j])
        for p in range(panels):
            largest = 0.0
            for i in range(ORDER):
                node = p * ORDER + i
                parts[0, i] = real[node] * spike[node]
                parts[1, i] = imaginary[node] * spike[node]
                parts[2, i] = real[node] * slab[node]
                parts[3, i] = imaginary[node] * slab[node]
                largest = max(largest, (abs(real[node]) + abs(imaginary[node])) * max(spike[node], slab[node]))
            for part in range(4):
                for n in range(ORDER):
                    term = 0.0
                    for i in range(ORDER):
                        term += _TO_POWERS[n, i] * parts[part, i]
                    tables[k, p, part, n] = term
            if largest < NEGLIGIBLE:
                break
            used[k] = p + 1
    return tables, used


@kernel
def weighted_products(
    edges: Array, nodes: Array, tables: Array, table_panels: Array, distances: Array, weights: Array
) -> tuple[Array, Array]:
    """Each target's characteristic function at the nodes t, and how many panels it takes to die away.

    values[s] = prod_k phi_k(u) * ((1 - d) * spike(u) + d * slab(u)),   u = weights[s, k] * t,   d = distances[s, k]
    """
    targets = weights.shape[0]
    values = np.zeros((targets, 2, nodes.size))
    used = np.zeros(targets, np.int64)
    terms = np.empty((2, ORDER))
    # With room for a last block to run past the end. What one panel's block spills, the next panel overwrites.
    u = np.zeros(nodes.size + in_whole_blocks(1))
    real = np.empty(u.size)
    imaginary = np.empty(u.size)
    for s in range(targets):
        live = nodes.size
        for i in range(live):
            values[s, 0, i] = 1.0
        for k in range(targets):
            if weights[s, k] == 0:
                continue
            for i in range(live):
                u[i] = weights[s, k] * nodes[i]
            done = 0
            d = distances[s, k]
            for p in range(table_panels[k]):
                first = done
                while done < live and u[done] < edges[p + 1]:
                    done += 1
                if done == first:
                    continue
                for n in range(ORDER):
                    terms[0, n] = (1 - d) * tables[k, p, 0, n] + d * tables[k, p, 2, n]
                    terms[1, n] = (1 - d) * tables[k, p, 1, n] + d * tables[k, p, 3, n]
                start = edges[p]
                stretch = 2 / (edges[p + 1] - start)
                for step in range(in_whole_blocks(done - first)):
                    node = np.uintp(first + step)  # A signed index might count from the end, and not vectorise.
                    x = (u[node] - start) * stretch - 1
                    a = b = 0.0
                    for n in range(ORDER):  # Horner's rule
                        a = a * x + terms[0, ORDER - 1 - n]
                        b = b * x + terms[1, ORDER - 1 - n]
                    real[node] = a
                    imaginary[node] = b
            for i in range(done):
                a = values[s, 0, i]
                b = values[s, 1, i]
                values[s, 0, i] = a * real[i] - b * imaginary[i]
                values[s, 1, i] = a * imaginary[i] + b * real[i]
            # Later lenders can only shrink the product, so they skip the nodes where it has died away.
            while done > 0 and abs(values[s, 0, done - 1]) + abs(values[s, 1, done - 1]) < 0.01 * NEGLIGIBLE:
                done -= 1
            for beyond in range(done, live):
                values[s, 0, beyond] = values[s, 1, beyond] = 0.0
            live = done
        used[s] = (live + ORDER - 1) // ORDER
    return values, used
