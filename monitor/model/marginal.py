"""What logistic and Cox regressions share: from a path of effects to the effect's marginal posterior."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from monitor.model.arrays import Array
from monitor.model.mixtures import FirstStage, Mixtures
from monitor.model.numerics.deconvolution import as_mixture
from monitor.model.numerics.integration_rules import integration_rule

# Effects along a path, the log posterior at each with its peak at zero, and the smallest local SD.
Marginal = tuple[Array, Array, float]
# The log of the integral over the other coefficients, given effects, centres, Choleskys, nodes and log weights.
Integral = Callable[[Array, Array, Array, Array, Array], Array]

MANY_COEFFICIENTS = 4  # With fewer, a finer rule costs less than a better centre.
_PROBE_DEPTH = 3.0  # Rules are compared at the peak, and this many nats down each side.
_CORE_DEPTH = 10.0  # The mixture resolves the sharpest bend within this many nats of the peak,
_COMPONENTS_PER_SD = 3.5  # with this many components to its SD.
# Changes in the density, relative to its peak, from one rule to the next.
_AIMED_ERROR = 1e-3
_WORST_ERROR = 5e-3


def as_first_stage(marginals: Iterable[Marginal], unit: float) -> FirstStage:
    """Each posterior as a mixture of normals in effect / unit. The effect's prior stays in the evidence."""
    rows = []
    for effects, log_density, sharpest in marginals:
        log_weight, mean, variance = as_mixture(effects, log_density, sharpest / _COMPONENTS_PER_SD)
        rows.append((log_weight, mean / unit, variance / unit**2))
    operational = Mixtures.stacked(rows)
    return FirstStage(operational, operational, unit)


def sharpest_bend(laplace: Array, local_sd: Array) -> float:
    return float(local_sd[laplace.max() - laplace < _CORE_DEPTH].min())


def integrated(integral: Integral, effects: Array, centres: Array, roots: Array, laplace: Array) -> Array | None:
    """log of the integral of p(effect, others | data) over the others, less its peak. None if no two rules agree."""
    depth = laplace.max() - laplace
    inner = np.flatnonzero(depth < _PROBE_DEPTH)
    probes = np.array([inner[0], depth.argmin(), inner[-1]])
    frames = (effects[probes], centres[probes], roots[probes])
    previous = np.full(3, np.inf)
    error = np.inf
    # Take the coarsest rule that agrees with the one before it, trying each at the probes alone.
    for level in itertools.count():
        if not (finer := integration_rule(centres.shape[1], level)):
            break
        rule = finer
        probed = integral(*frames, *rule)
        current = np.exp(probed - probed[1])
        error = abs(current - previous).max()
        previous = current
        if error < _AIMED_ERROR:
            break
    if not error < _WORST_ERROR:
        return None
    log_density = integral(effects, centres, roots, *rule)
    return np.asarray(log_density - log_density.max())
