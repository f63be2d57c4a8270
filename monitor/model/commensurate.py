"""The prior that the other subtrials give each one: equations (3), (4) and (7) to (9).

    theta_s = sum_k p_ks * (theta_k + e_k / nu_ks)

Here theta_k follows its operational posterior, e_k ~ N(0, 1), nu_ks follows the spike and slab, and all are
independent. Equation (9) writes this as a normal, but a normal with the same moments would be as wide as the slab
and borrow nothing. So the true density is used: characteristic functions are multiplied, and inverted once.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.model.arrays import Array
from monitor.model.mixtures import Mixtures
from monitor.model.numerics.characteristic import geometric_edges, lender_tables, weighted_products
from monitor.model.numerics.inversion import invert, prepare_inversion
from monitor.model.numerics.panels import panel_nodes
from monitor.model.spike_and_slab import slab_characteristic, spike_characteristic
from monitor.protocol.plan import Model


class Characteristic(NamedTuple):
    """Characteristic functions at the nodes of shared panels of t. Row s has died away after `panels[s]` of them."""

    edges: Array
    nodes: Array
    node_weights: Array
    values: Array  # by subtrial, real or imaginary part, and node
    panels: Array


def prior_characteristic(
    lenders: Mixtures, distances: Array, weights: Array, model: Model, panels_per_octave: int
) -> Characteristic:
    """The characteristic function of each subtrial's prior, about its centre.

    One lender's prior, equation (4) with nu integrated out as in equation (7), and theta_k too, has

        psi_ks(t) = phi_k(t) * ((1 - d_ks) * spike(t) + d_ks * slab(t))

    where phi_k is that of its operational posterior. The weighted sum of equation (8) has prod_k psi_ks(p_ks * t).
    """
    edges = geometric_edges(lenders.log_weight, lenders.variance, model.slab_lower, 2 ** (1 / panels_per_octave))
    t, node_weights, spike, slab = _noise_at_nodes(edges.tobytes(), model.spike, model.slab_lower, model.slab_upper)
    # About its own centre, a lender's function hardly oscillates.
    offsets = lenders.mean - lenders.outline.centre[:, None]
    tables, table_panels = lender_tables(
        lenders.log_weight, offsets, lenders.variance, lenders.spacings, t, spike, slab
    )
    values, panels = weighted_products(edges, t, tables, table_panels, distances, weights)
    return Characteristic(edges, t, node_weights, values, panels)


@lru_cache(maxsize=64)
def _noise_at_nodes(edges: bytes, spike: float, lower: float, upper: float) -> tuple[Array, Array, Array, Array]:
    """The nodes t, their weights, spike(t) and slab(t). A design's fits share a few grids, so do not modify them."""
    t, node_weights = panel_nodes(np.frombuffer(edges).copy())
    return t, node_weights, spike_characteristic(t, spike), slab_characteristic(t, lower, upper)


class CommensuratePriors:
    """Every subtrial's marginal predictive prior, in place of equation (9). `error` bounds each density's error."""

    def __init__(self, lenders: Mixtures, distances: Array, weights: Array, model: Model, panels_per_octave: int):
        self._characteristic = prior_characteristic(lenders, distances, weights, model, panels_per_octave)
        self._series, self._moments, self.error = prepare_inversion(*self._characteristic)
        # Equation (9) with every nu at the spike: where the prior's peak is, and how narrow it can be.
        self.centre = weights @ lenders.outline.centre
        self.width = np.sqrt(weights**2 @ (lenders.outline.width**2 + model.spike**-2))

    def times(self, evidence: Array, at: Array) -> Array:
        """Each row of `evidence`, given at the ascending points `at`, times that subtrial's prior density there.

        The product is taken here so that no time goes on points where the evidence is zero.
        """
        edges, t, node_weights, values, panels = self._characteristic
        return invert(edges, t, node_weights, values, self._series, self._moments, panels, self.centre, at, evidence)
