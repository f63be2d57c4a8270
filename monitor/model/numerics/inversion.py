"""Kernels that turn a characteristic function on panels back into a density.

Each panel's series is integrated against the wave exactly (Filon's method), so no distance is too oscillatory.
"""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.characteristic import NEGLIGIBLE
from monitor.model.numerics.compiled import kernel
from monitor.model.numerics.panels import ORDER, TO_SERIES

# Panels with t * x up to the reach are summed together, by a Taylor series of this many terms.
_TAYLOR_REACH = 4.0
_TAYLOR_TERMS = 32


@kernel
def prepare_inversion(
    edges: Array, nodes: Array, weights: Array, values: Array, used: Array
) -> tuple[Array, Array, Array]:
    """The parts of `invert`'s integral that do not depend on x, and an estimate of the density's error.

    They are each panel's Legendre terms times (-i)^n and its length, and the Taylor terms in x of the integral from
    t = 0 to each edge: the real part of the integral of phi(t) (-i t)^m / m!.
    """
    targets = values.shape[0]
    panels = edges.size - 1
    series = np.zeros((targets, panels, 2, ORDER))
    moments = np.zeros((targets, panels + 1, _TAYLOR_TERMS))
    error = np.zeros(targets)
    powers = np.empty((panels, _TAYLOR_TERMS, ORDER))
    for p in range(panels):
        for i in range(ORDER):
            powers[p, 0, i] = weights[p * ORDER + i]
        for m in range(1, _TAYLOR_TERMS):
            for i in range(ORDER):
                powers[p, m, i] = powers[p, m - 1, i] * nodes[p * ORDER + i] / m
    for s in range(targets):
        for p in range(used[s]):
            length = edges[p + 1] - edges[p]
            for n in range(ORDER):
                real = imaginary = 0.0
                for i in range(ORDER):
                    real += TO_SERIES[n, i] * values[s, 0, p * ORDER + i]
                    imaginary += TO_SERIES[n, i] * values[s, 1, p * ORDER + i]
                for _ in range(n % 4):  # times -i
                    real, imaginary = imaginary, -real
                series[s, p, 0, n] = real * length
                series[s, p, 1, n] = imaginary * length
            last_term = abs(series[s, p, 0, ORDER - 1]) + abs(series[s, p, 1, ORDER - 1])
            error[s] += (last_term + length * NEGLIGIBLE) / np.pi
            for m in range(_TAYLOR_TERMS):
                term = 0.0
                for i in range(ORDER):
                    term += powers[p, m, i] * values[s, m % 2, p * ORDER + i]
                moments[s, p + 1, m] = moments[s, p, m] + (term if m % 4 < 2 else -term)
    return series, moments, error


@kernel
def invert(
    edges: Array,
    nodes: Array,
    weights: Array,
    values: Array,
    series: Array,
    moments: Array,
    used: Array,
    centre: Array,
    at: Array,
    evidence: Array,
) -> Array:
    """`evidence` times the density whose centred characteristic function phi has these `values` at the nodes.

    density = the integral over t > 0 of real(phi(t) * exp(-1j * t * x)) / pi,   x = at - centre
    """
    product = np.zeros_like(evidence)
    for s in range(evidence.shape[0]):
        for point in range(at.size):
            if evidence[s, point] == 0:
                continue
            x = at[point] - centre[s]
            slow = used[s]
            while slow > 0 and edges[slow] * abs(x) > _TAYLOR_REACH:
                slow -= 1
            even = odd = 0.0
            for m in range(_TAYLOR_TERMS - 2, -1, -2):
                even = even * x * x + moments[s, slow, m]
                odd = odd * x * x + moments[s, slow, m + 1]
            total = even + odd * x
            for p in range(slow, used[s]):
                z = 0.5 * (edges[p + 1] - edges[p]) * x
                if abs(z) < 1:  # Too slow a wave for the Bessel recurrence, and slow enough for the nodes.
                    for i in range(p * ORDER, (p + 1) * ORDER):
                        wave = values[s, 0, i] * np.cos(nodes[i] * x) + values[s, 1, i] * np.sin(nodes[i] * x)
                        total += weights[i] * wave
                    continue
                # A Legendre polynomial's Fourier transform is a spherical Bessel function.
                inverse = 1 / z
                previous = np.cos(z) * inverse
                bessel = np.sin(z) * inverse
                real = imaginary = 0.0
                for n in range(ORDER):
                    real += series[s, p, 0, n] * bessel
                    imaginary += series[s, p, 1, n] * bessel
                    previous, bessel = bessel, (2 * n + 1) * inverse * bessel - previous
                phase = 0.5 * (edges[p + 1] + edges[p]) * x
                total += real * np.cos(phase) + imaginary * np.sin(phase)
            product[s, point] = 0.0 if total < 0 else evidence[s, point] * total / np.pi
    return product
