"""Kernels that build the commensurate prior's characteristic function, E[exp(i t theta)], on panels of t.

The slab puts a sharp feature at t = 0.01 while narrow lenders reach to t = 1000, so the panels grow geometrically.
Real and imaginary parts are kept apart, which lets the loops vectorise.
"""

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.compiled import fast_exp, kernel
from monitor.model.numerics.panels import NODES, ORDER

NEGLIGIBLE = 1e-12  # A characteristic function below this has died away.
_DEPTH = 30.0  # nats below one at which a component stops counting
_SMALL_ANGLE = 0.25  # Up to here, the series for the sine and cosine are exact to rounding.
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
def _add_component(
    real: Array, imaginary: Array, nodes: Array, log_weight: float, offset: float, variance: float
) -> None:
    """Add `exp(log_weight + 1j * offset * t - variance * t**2 / 2)`, one normal's part, at the nodes t."""
    reach = np.sqrt(2 * (_DEPTH + log_weight) / variance)
    live = 0
    slow = 0
    for i in range(nodes.size):
        live += nodes[i] < reach
        slow += nodes[i] < min(reach, _SMALL_ANGLE / abs(offset))
    for i in range(slow):
        size = fast_exp(log_weight - 0.5 * variance * nodes[i] ** 2)
        angle = offset * nodes[i]
        # Taylor series of the cosine and sine, which vectorise where the C library's do not.
        x = angle * angle
        real[i] += size * (1 - x * (1 / 2 - x * (1 / 24 - x * (1 / 720 - x * (1 / 40320 - x / 3628800)))))
        imaginary[i] += size * angle * (1 - x * (1 / 6 - x * (1 / 120 - x * (1 / 5040 - x / 362880))))
    for i in range(slow, live):
        size = np.exp(log_weight - 0.5 * variance * nodes[i] ** 2)
        real[i] += size * np.cos(offset * nodes[i])
        imaginary[i] += size * np.sin(offset * nodes[i])


@kernel
def _add_even_components(
    real: Array, imaginary: Array, nodes: Array, log_weight: Array, offset: Array, variance: Array
) -> bool:
    """The sum of `_add_component` over normals of one variance, evenly spaced; or False, if they are not such.

    That sum is a polynomial in exp(1j * spacing * t), which needs no sine or cosine for each component.
    """
    first = 0
    last = log_weight.size - 1
    while first < last and not log_weight[first] > -_DEPTH:
        first += 1
    while last > first and not log_weight[last] > -_DEPTH:
        last -= 1
    if first == last:
        return False
    spacing = (offset[last] - offset[first]) / (last - first)
    for j in range(first, last + 1):
        if variance[j] != variance[first] or abs(offset[j] - offset[first] - (j - first) * spacing) > 1e-9 * spacing:
            return False
    live = 0
    while live < nodes.size and nodes[live] ** 2 * variance[first] < 2 * _DEPTH:
        live += 1
    cosines = np.cos(spacing * nodes[:live])
    sines = np.sin(spacing * nodes[:live])
    for j in range(last, first - 1, -1):  # Horner's rule
        weight = np.exp(log_weight[j])
        for i in range(live):
            turned = real[i] * sines[i] + imaginary[i] * cosines[i]
            real[i] = real[i] * cosines[i] - imaginary[i] * sines[i] + weight
            imaginary[i] = turned
    for i in range(live):
        size = np.exp(-0.5 * variance[first] * nodes[i] ** 2)
        cosine = size * np.cos(offset[first] * nodes[i])
        sine = size * np.sin(offset[first] * nodes[i])
        real[i], imaginary[i] = real[i] * cosine - imaginary[i] * sine, real[i] * sine + imaginary[i] * cosine
    return True


@kernel
def lender_tables(
    log_weight: Array, offset: Array, variance: Array, nodes: Array, spike: Array, slab: Array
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
        if not _add_even_components(real, imaginary, nodes, log_weight[k], offset[k], variance[k]):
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
    for s in range(targets):
        live = nodes.size
        for i in range(live):
            values[s, 0, i] = 1.0
        for k in range(targets):
            if weights[s, k] == 0:
                continue
            i = 0
            d = distances[s, k]
            for p in range(table_panels[k]):
                if i == live:
                    break
                for n in range(ORDER):
                    terms[0, n] = (1 - d) * tables[k, p, 0, n] + d * tables[k, p, 2, n]
                    terms[1, n] = (1 - d) * tables[k, p, 1, n] + d * tables[k, p, 3, n]
                stretch = 2 / (edges[p + 1] - edges[p])
                while i < live and weights[s, k] * nodes[i] < edges[p + 1]:
                    x = (weights[s, k] * nodes[i] - edges[p]) * stretch - 1
                    real = imaginary = 0.0
                    for n in range(ORDER - 1, -1, -1):  # Horner's rule
                        real = real * x + terms[0, n]
                        imaginary = imaginary * x + terms[1, n]
                    a = values[s, 0, i]
                    b = values[s, 1, i]
                    values[s, 0, i] = a * real - b * imaginary
                    values[s, 1, i] = a * imaginary + b * real
                    i += 1
            # Later lenders can only shrink the product, so they skip the nodes where it has died away.
            while i > 0 and abs(values[s, 0, i - 1]) + abs(values[s, 1, i - 1]) < 0.01 * NEGLIGIBLE:
                i -= 1
            for beyond in range(i, live):
                values[s, 0, beyond] = values[s, 1, beyond] = 0.0
            live = i
        used[s] = (live + ORDER - 1) // ORDER
    return values, used
