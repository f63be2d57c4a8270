"""Kernels that turn a characteristic function on panels back into a density.

Each panel's series is integrated against the wave exactly (Filon's method), so no distance is too oscillatory.
"""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.characteristic import NEGLIGIBLE
from monitor.model.numerics.compiled import fast_cos_sin, in_whole_blocks, inlined, kernel
from monitor.model.numerics.panels import ORDER, TO_SERIES

# Panels with t * x up to the reach are summed together, by a Taylor series of this many terms.
_TAYLOR_REACH = 4.0
_TAYLOR_TERMS = 32
_SLOWEST_WAVE = 1.0  # radians in half a panel: any slower, and the Bessel recurrence loses its digits
_TURNS = np.array([np.resize([1.0, 0, -1, 0], ORDER), np.resize([0.0, -1, 0, 1], ORDER)])  # (-i)^n: real, imaginary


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
    powers = np.empty((panels, ORDER, _TAYLOR_TERMS))
    for p in range(panels):
        for i in range(ORDER):
            powers[p, i, 0] = weights[p * ORDER + i]
        for m in range(1, _TAYLOR_TERMS):
            factor = (1 if m % 2 else -1) / m  # The real part's sign turns at every second power of -i.
            for i in range(ORDER):
                powers[p, i, m] = powers[p, i, m - 1] * (nodes[p * ORDER + i] * factor)
    panel = np.empty((2, ORDER))
    terms = np.empty(_TAYLOR_TERMS)
    for s in range(targets):
        for p in range(used[s]):
            length = edges[p + 1] - edges[p]
            for i in range(ORDER):
                panel[0, i] = values[s, 0, p * ORDER + i]
                panel[1, i] = values[s, 1, p * ORDER + i]
            for n in range(ORDER):
                real = imaginary = 0.0
                for i in range(ORDER):
                    real += TO_SERIES[n, i] * panel[0, i]
                    imaginary += TO_SERIES[n, i] * panel[1, i]
                series[s, p, 0, n] = (real * _TURNS[0, n] - imaginary * _TURNS[1, n]) * length
                series[s, p, 1, n] = (real * _TURNS[1, n] + imaginary * _TURNS[0, n]) * length
            last_term = abs(series[s, p, 0, ORDER - 1]) + abs(series[s, p, 1, ORDER - 1])
            error[s] += (last_term + length * NEGLIGIBLE) / np.pi
            for m in range(_TAYLOR_TERMS):
                real = imaginary = 0.0
                for i in range(ORDER):
                    real += powers[p, i, m] * panel[0, i]
                    imaginary += powers[p, i, m] * panel[1, i]
                terms[m] = imaginary if m % 2 else real
            for m in range(_TAYLOR_TERMS):
                moments[s, p + 1, m] = moments[s, p, m] + terms[m]
    return series, moments, error


@inlined
def _add_panel_by_series(totals: Array, x: Array, count: int, series: Array, low: float, high: float) -> None:
    """Add one panel's part of `invert`'s integral at the first `count` of x."""
    for i in range(in_whole_blocks(count)):
        z = 0.5 * (high - low) * x[i]
        # A Legendre polynomial's Fourier transform is a spherical Bessel function.
        inverse = 1 / z
        cosine, sine = fast_cos_sin(z)
        previous = cosine * inverse
        bessel = sine * inverse
        real = imaginary = 0.0
        for n in range(ORDER):
            real += series[0, n] * bessel
            imaginary += series[1, n] * bessel
            previous, bessel = bessel, (2 * n + 1) * inverse * bessel - previous
        cosine, sine = fast_cos_sin(0.5 * (high + low) * x[i])
        totals[i] += real * cosine + imaginary * sine if i < count else 0.0


@kernel
def _order_by_distance(points: Array, at: Array, centre: float, evidence: Array) -> int:
    """Put in `points` the places of ascending `at` that have evidence, furthest from `centre` first, and count them.

    They are those of `np.argsort(-abs(at - centre))`. The furthest of what is left is always at one end.
    """
    low = 0
    high = at.size - 1
    count = 0
    while low <= high:
        take_low = centre - at[low] > at[high] - centre
        point = low if take_low else high
        low += take_low
        high -= not take_low
        points[count] = point
        count += evidence[point] != 0
    return count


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

    `at` is in ascending order.
    """
    product = np.zeros_like(evidence)
    points = np.empty(at.size, np.uintp)
    x = np.zeros(in_whole_blocks(at.size))
    totals = np.zeros(x.size)
    for s in range(evidence.shape[0]):
        # In this order, the points at which a panel is beyond the Taylor series' reach come first.
        count = _order_by_distance(points, at, centre[s], evidence[s])
        for i in range(count):
            x[i] = at[points[i]] - centre[s]
            totals[i] = 0.0
        beyond = 0
        for p in range(used[s] + 1):
            while beyond < count and (p == used[s] or edges[p + 1] * abs(x[beyond]) > _TAYLOR_REACH):
                square = x[beyond] ** 2
                even = odd = 0.0
                for m in range(_TAYLOR_TERMS - 2, -1, -2):  # The panels before this one, all together
                    even = even * square + moments[s, p, m]
                    odd = odd * square + moments[s, p, m + 1]
                totals[beyond] = even + odd * x[beyond]
                beyond += 1
            if p == used[s] or beyond == 0:
                continue
            fast = beyond
            # A wave too slow for the series is slow enough for the nodes.
            while fast > 0 and 0.5 * (edges[p + 1] - edges[p]) * abs(x[fast - 1]) < _SLOWEST_WAVE:
                fast -= 1
                for node in range(p * ORDER, (p + 1) * ORDER):
                    cosine, sine = fast_cos_sin(nodes[node] * x[fast])
                    totals[fast] += weights[node] * (values[s, 0, node] * cosine + values[s, 1, node] * sine)
            _add_panel_by_series(totals, x, fast, series[s, p], edges[p], edges[p + 1])
        for i in range(count):
            product[s, points[i]] = 0.0 if totals[i] < 0 else evidence[s, points[i]] * totals[i] / np.pi
    return product
