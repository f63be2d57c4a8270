"""The operational posterior: what each subtrial says of its effect on its own."""

import numpy as np

from monitor.model.mixtures import Mixtures
from monitor.model.numerics.accuracy import inaccurate
from monitor.model.numerics.curves import Curves, tabulate

_MASS_TOLERANCE = 1e-4


def operational_posteriors(likelihood: Mixtures, effect_sd: float) -> Mixtures:
    """Equation (2): posterior(theta_k) ∝ likelihood(theta_k) * N(theta_k; 0, effect_sd^2).

    The likelihood is a mixture of normals. Each component N(m, v) has the usual conjugate update, and its weight is
    multiplied by N(m; 0, v + effect_sd^2).
    """
    total = likelihood.variance + effect_sd**2
    shrinkage = effect_sd**2 / total
    log_weight = likelihood.log_weight - 0.5 * (np.log(total) + likelihood.mean**2 / total)
    return Mixtures.weighted(log_weight, likelihood.mean * shrinkage, likelihood.variance * shrinkage)


def operational_curves(operational: Mixtures) -> Curves:
    """The densities of equation (2) on one grid, for distances and for estimates without borrowing."""
    outline = operational.outline
    curves = tabulate(operational.density, outline.centre, outline.width, *outline.span)
    # A mixture integrates to one, so any other mass means that the grid missed part of it.
    if any(abs(mass - 1) > _MASS_TOLERANCE for mass in curves.mass.tolist()):
        raise inaccurate("an operational posterior")
    return curves
