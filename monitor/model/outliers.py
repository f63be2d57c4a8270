"""How far values are from the rest, by measures that the far ones cannot mask.

A robust fit only names suspects. Each is then measured against least squares on the others, since the median absolute
deviation of a dozen patients is too noisy a yardstick.
"""

import numpy as np

from monitor.model.arrays import Array

_SUSPECT = 3.0  # robust SDs
_MAD_TO_SD = 1.4826  # as for a normal
_MEAN_DEVIATION_TO_SD = 1.2533
_REWEIGHTINGS = 30
_FEWEST_FREEDOM = 2  # degrees of freedom to measure an SD with


def covariate_distances(values: Array) -> Array:
    """Each suspect's distance from the other values, in their SDs; zero for the others and for missing values."""
    known = ~np.isnan(values)
    distances = np.zeros(values.size)
    if np.unique(values[known]).size <= 2:  # In a yes-or-no covariate the rarer answer is no outlier.
        return distances
    gaps = abs(values[known] - np.median(values[known]))
    # Where most values are the same, the rest are not far for that alone.
    least_sd = _MAD_TO_SD * np.median(gaps) / _SUSPECT or _MEAN_DEVIATION_TO_SD * gaps.mean()
    everyone = np.ones(gaps.size, dtype=bool)
    distances[known] = residual_distances(np.empty((gaps.size, 0)), values[known], everyone, float(least_sd))
    return distances


def residual_distances(predictors: Array, values: Array, usable: Array, least_sd: float) -> Array:
    """|y - x'b| / (s sqrt(1 + x'(X'X)^-1 x)) for each suspect, where b, s and X are the others'; zero for the others.

    Only `usable` rows are fitted or suspected: one with far predictors would pull even a robust fit through itself.
    """
    distances = np.zeros(values.size)
    rows = np.flatnonzero(usable)
    if rows.size <= _FEWEST_FREEDOM:
        return distances
    design = _design(predictors[rows])
    centred = values[rows] - np.median(values[rows])
    suspect = _suspects(design, centred, least_sd)
    others = design[~suspect]
    freedom = len(others) - np.linalg.matrix_rank(others)
    if freedom < _FEWEST_FREEDOM:
        return distances
    residuals = centred - design @ np.linalg.lstsq(others, centred[~suspect])[0]
    sd = max(least_sd, np.sqrt((residuals[~suspect] ** 2).sum() / freedom))
    distances[rows[suspect]] = abs(residuals[suspect]) / (sd * np.sqrt(1 + _leverages(design[suspect], others)))
    return distances


def _design(predictors: Array) -> Array:
    """An intercept, and the predictors centred and scaled. A missing one takes the mean."""
    centred = np.ma.masked_invalid(predictors).anom(axis=0).filled(0.0)
    sizes = abs(centred).max(axis=0)
    return np.column_stack((np.ones(len(centred)), centred[:, sizes > 0] / sizes[sizes > 0]))


def _leverages(rows: Array, design: Array) -> Array:
    """x'(X'X)^-1 x for each row x."""
    return np.asarray((rows @ np.linalg.pinv(design.T @ design, 1e-12) * rows).sum(axis=1))


def _suspects(design: Array, values: Array, least_sd: float) -> Array:
    """Those far from a least-absolute-deviations fit, and the one whose loss would improve least squares most."""
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    worst = np.argmax(residuals**2 / np.maximum(1 - _leverages(design, design), 1e-6))
    for _ in range(_REWEIGHTINGS):
        roots = np.maximum(abs(residuals), least_sd / 100) ** -0.5
        residuals = values - design @ np.linalg.lstsq(design * roots[:, None], values * roots)[0]
    # The fit passes through as many points as it has coefficients, and those say nothing of the spread.
    gaps = np.sort(abs(residuals))[np.linalg.matrix_rank(design) - 1 :]
    suspect = np.asarray(abs(residuals) > _SUSPECT * max(least_sd, _MAD_TO_SD * np.median(gaps)))
    suspect[worst] = True
    return suspect
