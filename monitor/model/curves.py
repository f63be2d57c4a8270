"""Densities held as piecewise Legendre series, on panels that are refined until the series have converged."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from monitor.common.errors import NotComputable
from monitor.model.compiled import Array, floats, kernel

ORDER = 12
NODES, WEIGHTS = (floats(values) for values in legendre.leggauss(ORDER))
TO_SERIES = floats(legendre.legvander(NODES, ORDER - 1).T * WEIGHTS * (np.arange(ORDER) + 0.5)[:, None])

_PANEL_TOLERANCE = 5e-5  # on a series' last two terms; the error of its integral is about 100 times smaller
_TAIL_TOLERANCE = 1e-4  # on the share of the variance that may lie beyond the last panel
_MOST_ROUNDS = 25
_MOST_PANELS = 20_000


@dataclass(frozen=True)
class Curves:
    """One density a row, at the Gauss-Legendre nodes of shared panels. `mass` is what each integrated to at first."""

    edges: Array
    weights: Array
    density: Array
    series: Array
    mass: Array
    mean: Array
    sd: Array

    def above(self, points: Array) -> Array:
        """Row k's mass above point k."""
        return _above(self.edges, self.series, points)

    def quantiles(self, probabilities: Array) -> Array:
        """Row k's quantiles at row k of `probabilities`."""
        return _quantiles(self.edges, self.series, floats(probabilities))

    def heights(self, row: int, at: Array) -> Array:
        panel = np.clip(np.searchsorted(self.edges, at) - 1, 0, len(self.edges) - 2)
        local = 2 * (at - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        return floats(np.maximum(0, legendre.legval(local, self.series[row, panel].T, tensor=False)))


def tabulate(density_at: Callable[[Array], Array], centres: Array, widths: Array, low: float, high: float) -> Curves:
    """Tabulate unnormalised densities, starting from panels that are finest around `centres`."""
    edges = _graded_edges(centres, widths, low, high)
    nodes, weights = panel_nodes(edges)
    values = density_at(nodes)
    for _ in range(_MOST_ROUNDS):
        density = values.copy()
        series, moments, better_edges = _expand(edges, nodes, weights, density)
        if better_edges.size == edges.size:
            return Curves(edges, weights, density, series, *moments)
        if not 0 < better_edges.size <= _MOST_PANELS:
            break
        values, unknown = _carried_over(edges, values, better_edges)
        edges, (nodes, weights) = better_edges, panel_nodes(better_edges)
        values[:, unknown] = density_at(nodes[unknown])
    raise inaccurate("a posterior density")


def inaccurate(what: str) -> NotComputable:
    return NotComputable(
        f"No result is given, because {what} cannot be computed accurately. This happens when the data lie far outside "
        "what the priors allow. Check the outcomes for errors, endpoint.sd against their spread, and model.scale."
    )


@kernel
def panel_nodes(edges: Array) -> tuple[Array, Array]:
    nodes, weights = np.empty((edges.size - 1) * ORDER), np.empty((edges.size - 1) * ORDER)
    for p in range(edges.size - 1):
        half = 0.5 * (edges[p + 1] - edges[p])
        for i in range(ORDER):
            nodes[p * ORDER + i] = edges[p] + half * (1 + NODES[i])
            weights[p * ORDER + i] = half * WEIGHTS[i]
    return nodes, weights


@kernel
def _graded_edges(centres: Array, widths: Array, low: float, high: float) -> Array:
    """Panels a few widths long at each centre, growing geometrically away from it."""
    edges = np.empty(_MOST_PANELS)
    edges[0], count = low, 1
    while edges[count - 1] < high and count < _MOST_PANELS:
        step = np.inf
        for k in range(centres.size):
            gap = edges[count - 1] - centres[k]
            step = min(step, max(3.0 * widths[k], 1.2 * gap, -gap * 1.2 / 2.2))
        edges[count] = edges[count - 1] + step
        count += 1
    return edges[:count].copy()


@kernel
def _expand(edges: Array, nodes: Array, weights: Array, density: Array) -> tuple[Array, Array, Array]:
    """Normalise `density` in place. Returns its series, its moments, and the edges it needs (none if it is broken)."""
    rows, panels = density.shape[0], edges.size - 1
    series, moments = np.empty((rows, panels, ORDER)), np.empty((3, rows))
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
        if not (1e-290 < mass < np.inf and 0 < variance < np.inf):
            return series, moments, np.empty(0)
        moments[0, k], moments[1, k], moments[2, k] = mass, mean, np.sqrt(variance)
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
    better, count, span = np.empty(2 * panels + 3), 0, edges[panels] - edges[0]
    if extend_low:
        better[0], count = edges[0] - span, 1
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
def _carried_over(edges: Array, values: Array, new_edges: Array) -> tuple[Array, Array]:
    """The values of the panels that stay as they were, in their new places, and which nodes still lack one."""
    carried = np.empty((values.shape[0], (new_edges.size - 1) * ORDER))
    unknown, old = np.ones(carried.shape[1], np.bool_), 0
    for p in range(new_edges.size - 1):
        while old < edges.size - 2 and edges[old] < new_edges[p]:
            old += 1
        if edges[old] == new_edges[p] and edges[old + 1] == new_edges[p + 1]:
            for i in range(ORDER):
                unknown[p * ORDER + i] = False
                for k in range(values.shape[0]):
                    carried[k, p * ORDER + i] = values[k, old * ORDER + i]
    return carried, unknown


@kernel
def _height_and_area(terms: Array, x: float) -> tuple[float, float]:
    """A Legendre series at x, and its integral from -1 to x."""
    height, area = terms[0], terms[0] * (x + 1)
    previous, current = 1.0, x
    for n in range(1, ORDER):
        following = ((2 * n + 1) * x * current - n * previous) / (n + 1)
        height += terms[n] * current
        area += terms[n] * (following - previous) / (2 * n + 1)
        previous, current = current, following
    return height, area


@kernel
def _above(edges: Array, series: Array, points: Array) -> Array:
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
def _quantiles(edges: Array, series: Array, probabilities: Array) -> Array:
    quantiles = np.empty_like(probabilities)
    for k in range(probabilities.shape[0]):
        for i in range(probabilities.shape[1]):
            p, remaining = 0, probabilities[k, i]
            while p < edges.size - 2 and remaining > (edges[p + 1] - edges[p]) * series[k, p, 0]:
                remaining -= (edges[p + 1] - edges[p]) * series[k, p, 0]
                p += 1
            half = 0.5 * (edges[p + 1] - edges[p])
            low, high, x = -1.0, 1.0, 0.0
            for _ in range(60):  # Newton's method, held inside a shrinking bracket
                height, area = _height_and_area(series[k, p], x)
                excess = area - remaining / half
                if abs(excess) * half < 1e-13:
                    break
                low, high = (low, x) if excess > 0 else (x, high)
                x -= excess / height
                if not low < x < high:
                    x = 0.5 * (low + high)
            quantiles[k, i] = edges[p] + half * (x + 1)
    return quantiles
