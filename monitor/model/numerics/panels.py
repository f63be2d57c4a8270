"""Kernels for densities held as Legendre series on panels. Panel p runs from `edges[p]` to `edges[p + 1]`."""

import numpy as np
from numpy.polynomial import legendre

from monitor.model.arrays import Array, floats
from monitor.model.numerics.compiled import kernel

ORDER = 12  # nodes in a panel, and terms in its series
NODES, WEIGHTS = (floats(values) for values in legendre.leggauss(ORDER))
# Turns a panel's values at the nodes into the terms of its series.
TO_SERIES = floats(legendre.legvander(NODES, ORDER - 1).T * WEIGHTS * (np.arange(ORDER) + 0.5)[:, None])
MOST_PANELS = 20_000

_PANEL_TOLERANCE = 5e-5  # on a series' last two terms; the error of its integral is about 100 times smaller
_TAIL_TOLERANCE = 1e-4  # on the share of the variance that may lie beyond the last panel
_LEAST_MASS = 1e-290  # Below this, a density has lost its digits to underflow.
_CENTRAL_WIDTHS = 2.25  # the length of a panel at a centre; at 3, most densities need a second round
_GROWTH = 1.2  # a panel's length, over the distance from its nearer end to the centre
_MOST_NEWTON_STEPS = 60
_QUANTILE_TOLERANCE = 1e-13  # in probability


@kernel
def panel_nodes(edges: Array) -> tuple[Array, Array]:
    """The Gauss-Legendre rule on every panel: `weights @ f(nodes)` is the integral of f over them all."""
    nodes = np.empty((edges.size - 1) * ORDER)
    weights = np.empty((edges.size - 1) * ORDER)
    for p in range(edges.size - 1):
        half = 0.5 * (edges[p + 1] - edges[p])
        for i in range(ORDER):
            nodes[p * ORDER + i] = edges[p] + half * (1 + NODES[i])
            weights[p * ORDER + i] = half * WEIGHTS[i]
    return nodes, weights


@kernel
def graded_edges(centres: Array, widths: Array, low: float, high: float) -> Array:
    """Panels a few widths long at each centre, growing geometrically away from it."""
    edges = np.empty(MOST_PANELS)
    edges[0] = low
    count = 1
    while edges[count - 1] < high and count < MOST_PANELS:
        step = np.inf
        for k in range(centres.size):
            gap = edges[count - 1] - centres[k]
            step = min(step, max(_CENTRAL_WIDTHS * widths[k], _GROWTH * gap, -gap * _GROWTH / (1 + _GROWTH)))
        edges[count] = edges[count - 1] + step
        count += 1
    return edges[:count].copy()


@kernel
def expand(edges: Array, nodes: Array, weights: Array, density: Array) -> tuple[Array, Array, Array]:
    """Normalise `density` in place. Returns its series, its moments, and the edges it needs (none if it is broken).

    A panel's series is `legendre.legfit(NODES, its values, ORDER - 1)`. The moments are the mass, `density @ weights`,
    and the mean and SD. A panel is halved if its series has not converged, and one is added where a tail is cut off.
    """
    rows = density.shape[0]
    panels = edges.size - 1
    series = np.empty((rows, panels, ORDER))
    moments = np.empty((3, rows))
    split = np.zeros(panels, np.bool_)
    extend_low = extend_high = False
    for k in range(rows):
        mass = mean = variance = 0.0
        for i in range(nodes.size):
            mass += weights[i] * density[k, i]
        for i in range(nodes.size):
            density[k, i] /= mass
            mean += weights[i] * density[k, i] * nodes[i]
        for i in range(nodes.size):
            variance += weights[i] * density[k, i] * (nodes[i] - mean) ** 2
        if not (_LEAST_MASS < mass < np.inf and 0 < variance < np.inf):
            return series, moments, np.empty(0)
        moments[0, k] = mass
        moments[1, k] = mean
        moments[2, k] = np.sqrt(variance)
        for p in range(panels):
            for n in range(ORDER):
                term = 0.0
                for i in range(ORDER):
                    term += TO_SERIES[n, i] * density[k, p * ORDER + i]
                series[k, p, n] = term
            last_terms = abs(series[k, p, ORDER - 1]) + abs(series[k, p, ORDER - 2])
            split[p] |= last_terms * (edges[p + 1] - edges[p]) > _PANEL_TOLERANCE
        extend_low |= density[k, 0] * (mean - nodes[0]) ** 3 > _TAIL_TOLERANCE * variance
        extend_high |= density[k, nodes.size - 1] * (nodes[nodes.size - 1] - mean) ** 3 > _TAIL_TOLERANCE * variance
    better = np.empty(2 * panels + 3)
    count = 0
    span = edges[panels] - edges[0]
    if extend_low:
        better[0] = edges[0] - span
        count = 1
    for p in range(panels + 1):
        better[count] = edges[p]
        count += 1
        if p < panels and split[p]:
            better[count] = 0.5 * (edges[p] + edges[p + 1])
            count += 1
    if extend_high:
        better[count] = edges[panels] + span
        count += 1
    return series, moments, better[:count].copy()


@kernel
def _old_places(edges: Array, new_edges: Array) -> Array:
    """Each new panel's place among the old ones, or -1 if it is not one of them."""
    places = np.empty(new_edges.size - 1, np.int64)
    old = 0
    for p in range(places.size):
        while old < edges.size - 2 and edges[old] < new_edges[p]:
            old += 1
        kept = edges[old] == new_edges[p] and edges[old + 1] == new_edges[p + 1]
        places[p] = old if kept else -1
    return places


@kernel
def added_nodes(edges: Array, new_edges: Array) -> Array:
    """`np.setdiff1d(panel_nodes(new_edges)[0], panel_nodes(edges)[0])`: the nodes of the panels that are new."""
    places = _old_places(edges, new_edges)
    nodes = panel_nodes(new_edges)[0]
    count = 0
    for node in range(nodes.size):
        if places[node // ORDER] < 0:
            nodes[count] = nodes[node]
            count += 1
    return nodes[:count]


@kernel
def carried_over(edges: Array, values: Array, new_edges: Array, added_values: Array) -> Array:
    """Values at the nodes of `new_edges`: the old where a panel stays as it was, and else those at `added_nodes`."""
    places = _old_places(edges, new_edges)
    carried = np.empty((values.shape[0], places.size * ORDER))
    for k in range(values.shape[0]):
        added = 0
        for p in range(places.size):
            for i in range(ORDER):
                if places[p] < 0:
                    carried[k, p * ORDER + i] = added_values[k, added + i]
                else:
                    carried[k, p * ORDER + i] = values[k, places[p] * ORDER + i]
            added += ORDER * (places[p] < 0)
    return carried


@kernel
def _height_and_area(terms: Array, x: float) -> tuple[float, float]:
    """`legval(x, terms)` and `legval(x, legint(terms, lbnd=-1))`: a series at x, and its integral up to x."""
    height = terms[0]
    area = terms[0] * (x + 1)
    previous = 1.0
    current = x
    for n in range(1, ORDER):
        # Bonnet's recurrence for the Legendre polynomials
        following = ((2 * n + 1) * x * current - n * previous) / (n + 1)
        height += terms[n] * current
        area += terms[n] * (following - previous) / (2 * n + 1)
        previous = current
        current = following
    return height, area


@kernel
def mass_above(edges: Array, series: Array, points: Array) -> Array:
    """Row k's integral from `points[k]` upwards: a distribution's `sf`."""
    above = np.zeros(series.shape[0])
    for k in range(series.shape[0]):
        point = points[k]
        for p in range(edges.size - 1):
            half = 0.5 * (edges[p + 1] - edges[p])
            if edges[p + 1] > point:
                above[k] += 2 * half * series[k, p, 0]
                if edges[p] < point:
                    above[k] -= half * _height_and_area(series[k, p], (point - edges[p]) / half - 1)[1]
        above[k] = min(1.0, max(0.0, above[k]))
    return above


@kernel
def series_quantiles(edges: Array, series: Array, probabilities: Array) -> Array:
    """Where row k's integral from below reaches each of `probabilities[k]`: a distribution's `ppf`."""
    quantiles = np.empty_like(probabilities)
    for k in range(probabilities.shape[0]):
        for i in range(probabilities.shape[1]):
            p = 0
            remaining = probabilities[k, i]
            while p < edges.size - 2 and remaining > (edges[p + 1] - edges[p]) * series[k, p, 0]:
                remaining -= (edges[p + 1] - edges[p]) * series[k, p, 0]
                p += 1
            half = 0.5 * (edges[p + 1] - edges[p])
            low = -1.0
            high = 1.0
            x = 0.0
            for _ in range(_MOST_NEWTON_STEPS):  # Newton's method, held inside a shrinking bracket
                height, area = _height_and_area(series[k, p], x)
                excess = area - remaining / half
                if abs(excess) * half < _QUANTILE_TOLERANCE:
                    break
                if excess > 0:
                    high = x
                else:
                    low = x
                x -= excess / height
                if not low < x < high:
                    x = 0.5 * (low + high)
            quantiles[k, i] = edges[p] + half * (x + 1)
    return quantiles
