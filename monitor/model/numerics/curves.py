"""Densities held as piecewise Legendre series, on panels that are refined until the series have converged."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from monitor.model.arrays import Array, floats
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.panels import (
    MOST_PANELS,
    added_nodes,
    carried_over,
    expand,
    graded_edges,
    mass_above,
    panel_nodes,
    series_quantiles,
)

_MOST_ROUNDS = 25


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
        return mass_above(self.edges, self.series, points)

    def quantiles(self, probabilities: Array) -> Array:
        """Row k's quantiles at row k of `probabilities`."""
        return series_quantiles(self.edges, self.series, floats(probabilities))

    def heights(self, row: int, at: Array) -> Array:
        """One row's density at any points."""
        panel = np.clip(np.searchsorted(self.edges, at) - 1, 0, len(self.edges) - 2)
        local = 2 * (at - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        return floats(np.maximum(0, legendre.legval(local, self.series[row, panel].T, tensor=False)))


def tabulate(density_at: Callable[[Array], Array], centres: Array, widths: Array, low: float, high: float) -> Curves:
    """Tabulate unnormalised densities, starting from panels that are finest around `centres`."""
    edges = graded_edges(centres, widths, low, high)
    nodes, weights = panel_nodes(edges)
    values = density_at(nodes)
    for _ in range(_MOST_ROUNDS):
        density = values.copy()
        series, moments, better_edges = expand(edges, nodes, weights, density)
        if better_edges.size == edges.size:
            return Curves(edges, weights, density, series, mass=moments[0], mean=moments[1], sd=moments[2])
        if not 0 < better_edges.size <= MOST_PANELS:
            break
        added_values = floats(density_at(added_nodes(edges, better_edges)))
        values = carried_over(edges, values, better_edges, added_values)
        edges = better_edges
        nodes, weights = panel_nodes(better_edges)
    raise inaccurate("a posterior density")
