"""Kernels for the normal components that sampled scales give: (weight, mean, variance) by subtrial and draw."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel

_BLOCKS = 8  # of draws, whose disagreement measures the error
# At most, a normal probability moves 0.4 per SD of shift and 0.24 per relative change of SD. These are the squares.
_SHIFT_EFFECT = 0.16
_WIDTH_EFFECT = 0.06
_VARIANCE_BINS = 160
_VARIANCE_BIN_WIDTH = 0.2  # in log variance
_MEAN_BINS = 25
_MEAN_BIN_WIDTH = 0.7  # in SDs
_LEAST_WEIGHT = 1e-290  # Below this, sums would underflow.
_LEAST_INFORMATION = 1e-9  # A component with a smaller share of its precision from the data is the prior alone.


@kernel
def without_prior(components: Array, effect_sd: float, reference: Array) -> Array:
    """Components of `weight * norm.pdf(x, mean, sqrt(variance)) / norm.pdf(x, 0, effect_sd)`.

    A subtrial's weights share a constant, set by its first component in `reference`, that keeps them from overflowing.
    """
    flat = np.zeros_like(components)
    for k in range(components.shape[1]):
        offset = 0.5 * reference[1, k, 0] ** 2 / (effect_sd**2 - reference[2, k, 0])
        for n in range(components.shape[2]):
            weight = components[0, k, n]
            mean = components[1, k, n]
            variance = components[2, k, n]
            kept = 1 - variance / effect_sd**2
            flat[2, k, n] = 1.0
            if weight > 0 and kept > _LEAST_INFORMATION:
                flat[0, k, n] = weight * np.exp(0.5 * mean**2 / (effect_sd**2 * kept) - offset) / np.sqrt(kept)
                flat[1, k, n] = mean / kept
                flat[2, k, n] = variance / kept
    return flat


@kernel
def standard_errors(components: Array) -> Array:
    """By subtrial, a probability's standard error, from the centres and widths that blocks of the points give.

        sqrt(_SHIFT_EFFECT * sem(centres) ** 2 + _WIDTH_EFFECT * sem(widths) ** 2) / mean(widths)

    It errs high: a whole Sobol sequence is more even than its blocks taken as independent.
    """
    errors = np.empty(components.shape[1])
    count = components.shape[2] // _BLOCKS
    centres = np.empty(_BLOCKS)
    widths = np.empty(_BLOCKS)
    for k in range(errors.size):
        centre = width = centre_squares = width_squares = 0.0
        for r in range(_BLOCKS):
            total = height = moment = 0.0
            for n in range(r * count, (r + 1) * count):
                if components[0, k, n] > 0:
                    share = components[0, k, n] / np.sqrt(components[2, k, n])
                    total += components[0, k, n]
                    height += share
                    moment += share * components[1, k, n]
            centres[r] = moment / height
            widths[r] = total / height
            centre += centres[r] / _BLOCKS
            width += widths[r] / _BLOCKS
        for r in range(_BLOCKS):
            centre_squares += (centres[r] - centre) ** 2
            width_squares += (widths[r] - width) ** 2
        squares = _SHIFT_EFFECT * centre_squares + _WIDTH_EFFECT * width_squares
        errors[k] = np.sqrt(squares / (_BLOCKS * (_BLOCKS - 1))) / width
    return errors


@kernel
def merged(components: Array) -> Array:
    """(log weight, mean, variance) after merging like components into one with the same first two moments."""
    subtrials = components.shape[1]
    longest = 0
    merged = np.empty((3, subtrials, _VARIANCE_BINS * _MEAN_BINS))
    used = np.zeros(subtrials, np.int64)
    sums = np.zeros((_VARIANCE_BINS * _MEAN_BINS, 3))
    for k in range(subtrials):
        total = centre = 0.0
        narrowest = np.inf
        for n in range(components.shape[2]):
            if components[0, k, n] > 0:
                total += components[0, k, n] / components[2, k, n]
                centre += components[0, k, n] / components[2, k, n] * components[1, k, n]
                narrowest = min(narrowest, components[2, k, n])
        centre /= total
        for n in range(components.shape[2]):
            weight = components[0, k, n]
            gap = components[1, k, n] - centre
            variance = components[2, k, n]
            if weight > _LEAST_WEIGHT:
                row = int(min(_VARIANCE_BINS - 1.0, np.log(variance / narrowest) / _VARIANCE_BIN_WIDTH))
                place = _MEAN_BINS / 2 + gap / np.sqrt(variance) / _MEAN_BIN_WIDTH
                column = int(min(_MEAN_BINS - 1.0, max(0.0, place)))
                cell = row * _MEAN_BINS + column
                sums[cell, 0] += weight
                sums[cell, 1] += weight * gap
                sums[cell, 2] += weight * (variance + gap**2)
        for cell in range(sums.shape[0]):
            if sums[cell, 0] > 0:
                gap = sums[cell, 1] / sums[cell, 0]
                merged[0, k, used[k]] = np.log(sums[cell, 0])
                merged[1, k, used[k]] = centre + gap
                merged[2, k, used[k]] = sums[cell, 2] / sums[cell, 0] - gap**2
                sums[cell, 0] = sums[cell, 1] = sums[cell, 2] = 0.0
                used[k] += 1
        longest = max(longest, used[k])
    for k in range(subtrials):
        for j in range(used[k], longest):
            merged[0, k, j] = -np.inf
            merged[1, k, j] = 0.0
            merged[2, k, j] = 1.0
    return merged[:, :, :longest].copy()
