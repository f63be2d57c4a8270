"""The true density of the commensurate prior, sum_k p_k (theta_k + e_k / nu_k), from its characteristic function.

The slab puts a sharp feature at t = 0.01 while narrow lenders reach to t = 1000, so the function is held on
geometric panels. Each panel's series is inverted exactly (Filon's method), so no distance is too oscillatory.
"""

import math

import numpy as np

from monitor.model.compiled import Array, decay, floats, kernel
from monitor.model.curves import NODES, ORDER, TO_SERIES, panel_nodes
from monitor.model.mixtures import Mixtures
from monitor.protocol.plan import Model

_TO_POWERS = floats(np.linalg.inv(np.vander(NODES, increasing=True)))
_NEGLIGIBLE = 1e-12
_DEPTH = 30.0
# Panels with t * x up to this are summed together, by a Taylor series of this many terms.
_TAYLOR_REACH, _TAYLOR_TERMS = 4.0, 32


class CommensuratePriors:
    """Every subtrial's prior from the others. `error` bounds the absolute error of each one's density."""

    def __init__(self, lenders: Mixtures, distances: Array, weights: Array, model: Model, panels_per_octave: int):
        centres = lenders.outline.centre
        edges = _geometric_edges(lenders.log_weight, lenders.variance, model.slab_lower, 2 ** (1 / panels_per_octave))
        self._edges, (self._nodes, self._weights) = edges, panel_nodes(edges)
        spike, slab = _noise_transforms(self._nodes, model.slab_lower, model.slab_upper, model.spike)
        tables, table_panels = _lender_tables(
            lenders.log_weight, lenders.mean - centres[:, None], lenders.variance, self._nodes, spike, slab
        )
        self._values, self._panels = _products(edges, self._nodes, tables, table_panels, distances, weights)
        self._series, self._moments, self.error = _prepare_inversion(
            edges, self._nodes, self._weights, self._values, self._panels
        )
        self.centre = weights @ centres
        self.width = np.sqrt(weights**2 @ (lenders.outline.width**2 + model.spike**-2))

    def times(self, evidence: Array, at: Array) -> Array:
        """Each row of `evidence`, given at the points `at`, times that subtrial's prior density there."""
        return _invert(
            self._edges, self._nodes, self._weights, self._values, self._series, self._moments, self._panels,
            self.centre, at, evidence,
        )  # fmt: skip


@kernel
def _geometric_edges(log_weight: Array, variance: Array, slab_lower: float, ratio: float) -> Array:
    first, last = slab_lower, 0.0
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
def _noise_transforms(nodes: Array, lower: float, upper: float, spike: float) -> tuple[Array, Array]:
    """The characteristic function of e / nu, where nu is the spike and where it is uniform on the slab."""
    at_spike, on_slab = np.empty(nodes.size), np.zeros(nodes.size)
    for i in range(nodes.size):
        a = nodes[i] / np.sqrt(2.0)
        at_spike[i] = np.exp(-((a / spike) ** 2))
        if a < 6 * upper:
            ends = upper * np.exp(-((a / upper) ** 2)) - lower * np.exp(-((a / lower) ** 2))
            on_slab[i] = (ends + a * np.sqrt(np.pi) * (math.erfc(a / lower) - math.erfc(a / upper))) / (upper - lower)
    return at_spike, on_slab


@kernel
def _add_component(
    real: Array, imaginary: Array, nodes: Array, log_weight: float, offset: float, variance: float
) -> None:
    """Add one normal's transform wherever it matters. Its phase is mostly small enough for a series."""
    reach, live, slow = np.sqrt(2 * (_DEPTH + log_weight) / variance), 0, 0
    for i in range(nodes.size):
        live += nodes[i] < reach
        slow += nodes[i] < min(reach, 0.25 / abs(offset))
    for i in range(slow):
        size, angle = decay(log_weight - 0.5 * variance * nodes[i] ** 2), offset * nodes[i]
        x = angle * angle
        real[i] += size * (1 - x * (1 / 2 - x * (1 / 24 - x * (1 / 720 - x * (1 / 40320 - x / 3628800)))))
        imaginary[i] += size * angle * (1 - x * (1 / 6 - x * (1 / 120 - x * (1 / 5040 - x / 362880))))
    for i in range(slow, live):
        size = np.exp(log_weight - 0.5 * variance * nodes[i] ** 2)
        real[i] += size * np.cos(offset * nodes[i])
        imaginary[i] += size * np.sin(offset * nodes[i])


@kernel
def _lender_tables(
    log_weight: Array, offset: Array, variance: Array, nodes: Array, spike: Array, slab: Array
) -> tuple[Array, Array]:
    """Each lender's centred transform as power series by panel: real and imaginary, times the spike and the slab."""
    lenders, panels = log_weight.shape[0], nodes.size // ORDER
    tables, used = np.zeros((lenders, panels, 4, ORDER)), np.zeros(lenders, np.int64)
    parts = np.empty((4, ORDER))
    for k in range(lenders):
        real, imaginary = np.zeros(nodes.size), np.zeros(nodes.size)
        for j in range(log_weight.shape[1]):
            if log_weight[k, j] > -_DEPTH:
                _add_component(real, imaginary, nodes, log_weight[k, j], offset[k, j], variance[k, j])
        for p in range(panels):
            largest = 0.0
            for i in range(ORDER):
                node = p * ORDER + i
                parts[0, i], parts[1, i] = real[node] * spike[node], imaginary[node] * spike[node]
                parts[2, i], parts[3, i] = real[node] * slab[node], imaginary[node] * slab[node]
                largest = max(largest, (abs(real[node]) + abs(imaginary[node])) * max(spike[node], slab[node]))
            for part in range(4):
                for n in range(ORDER):
                    term = 0.0
                    for i in range(ORDER):
                        term += _TO_POWERS[n, i] * parts[part, i]
                    tables[k, p, part, n] = term
            if largest < _NEGLIGIBLE:
                break
            used[k] = p + 1
    return tables, used


@kernel
def _products(
    edges: Array, nodes: Array, tables: Array, table_panels: Array, distances: Array, weights: Array
) -> tuple[Array, Array]:
    """Each target's characteristic function at the nodes, and how many panels it takes to die away."""
    targets = weights.shape[0]
    values, used = np.zeros((targets, 2, nodes.size)), np.zeros(targets, np.int64)
    terms = np.empty((2, ORDER))
    for s in range(targets):
        live = nodes.size
        for i in range(live):
            values[s, 0, i] = 1.0
        for k in range(targets):
            if weights[s, k] == 0:
                continue
            i, d = 0, distances[s, k]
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
                    for n in range(ORDER - 1, -1, -1):
                        real, imaginary = real * x + terms[0, n], imaginary * x + terms[1, n]
                    a, b = values[s, 0, i], values[s, 1, i]
                    values[s, 0, i], values[s, 1, i] = a * real - b * imaginary, a * imaginary + b * real
                    i += 1
            while i > 0 and abs(values[s, 0, i - 1]) + abs(values[s, 1, i - 1]) < 0.01 * _NEGLIGIBLE:
                i -= 1
            for beyond in range(i, live):
                values[s, 0, beyond] = values[s, 1, beyond] = 0.0
            live = i
        used[s] = (live + ORDER - 1) // ORDER
    return values, used


@kernel
def _prepare_inversion(
    edges: Array, nodes: Array, weights: Array, values: Array, used: Array
) -> tuple[Array, Array, Array]:
    """Legendre terms times (-i)^n, running Taylor terms of the integral from t = 0, and an estimate of the error."""
    targets, panels = values.shape[0], edges.size - 1
    series, moments = np.zeros((targets, panels, 2, ORDER)), np.zeros((targets, panels + 1, _TAYLOR_TERMS))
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
                for _ in range(n % 4):
                    real, imaginary = imaginary, -real
                series[s, p, 0, n], series[s, p, 1, n] = real * length, imaginary * length
            last_term = abs(series[s, p, 0, ORDER - 1]) + abs(series[s, p, 1, ORDER - 1])
            error[s] += (last_term + length * _NEGLIGIBLE) / np.pi
            for m in range(_TAYLOR_TERMS):
                term = 0.0
                for i in range(ORDER):
                    term += powers[p, m, i] * values[s, m % 2, p * ORDER + i]
                moments[s, p + 1, m] = moments[s, p, m] + (term if m % 4 < 2 else -term)
    return series, moments, error


@kernel
def _invert(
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
    product = np.zeros_like(evidence)
    for s in range(evidence.shape[0]):
        for point in range(at.size):
            if evidence[s, point] == 0:
                continue
            x, slow = at[point] - centre[s], used[s]
            while slow > 0 and edges[slow] * abs(x) > _TAYLOR_REACH:
                slow -= 1
            even = odd = 0.0
            for m in range(_TAYLOR_TERMS - 2, -1, -2):
                even, odd = even * x * x + moments[s, slow, m], odd * x * x + moments[s, slow, m + 1]
            total = even + odd * x
            for p in range(slow, used[s]):
                z = 0.5 * (edges[p + 1] - edges[p]) * x
                if abs(z) < 1:  # Too slow a wave for the Bessel recurrence, and slow enough for the nodes.
                    for i in range(p * ORDER, (p + 1) * ORDER):
                        wave = values[s, 0, i] * np.cos(nodes[i] * x) + values[s, 1, i] * np.sin(nodes[i] * x)
                        total += weights[i] * wave
                    continue
                inverse = 1 / z
                previous, bessel = np.cos(z) * inverse, np.sin(z) * inverse
                real = imaginary = 0.0
                for n in range(ORDER):
                    real += series[s, p, 0, n] * bessel
                    imaginary += series[s, p, 1, n] * bessel
                    previous, bessel = bessel, (2 * n + 1) * inverse * bessel - previous
                phase = 0.5 * (edges[p + 1] + edges[p]) * x
                total += real * np.cos(phase) + imaginary * np.sin(phase)
            product[s, point] = 0.0 if total < 0 else evidence[s, point] * total / np.pi
    return product
