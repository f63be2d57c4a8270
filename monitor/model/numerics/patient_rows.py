"""Kernels that sort patients by subtrial and complete their covariates."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.compiled import kernel


@kernel
def group_rows(
    subtrial: Array, treated: Array, subtrials: int, min_treated: int, min_controls: int
) -> tuple[Array, Array, Array, Array]:
    """Patients by subtrial and arm, the evaluable subtrials, where each one's rows start, and those rows.

    evaluable = flatnonzero((counts >= [min_controls, min_treated]).all(axis=1))
    rows = concatenate([flatnonzero(subtrial == k) for k in evaluable])
    """
    counts = np.zeros((subtrials, 2), np.int64)
    for i in range(subtrial.size):
        counts[subtrial[i], int(treated[i])] += 1
    evaluable = np.empty(subtrials, np.int64)
    starts = np.zeros(subtrials + 1, np.int64)
    next_row = np.empty(subtrials, np.int64)
    found = 0
    for k in range(subtrials):
        next_row[k] = -1
        if counts[k, 0] >= min_controls and counts[k, 1] >= min_treated:
            evaluable[found] = k
            next_row[k] = starts[found]
            starts[found + 1] = starts[found] + counts[k, 0] + counts[k, 1]
            found += 1
    rows = np.empty(starts[found], np.int64)
    for i in range(subtrial.size):
        if next_row[subtrial[i]] >= 0:
            rows[next_row[subtrial[i]]] = i
            next_row[subtrial[i]] += 1
    return counts, evaluable[:found], starts[: found + 1], rows


@kernel
def _known_mean(values: Array, otherwise: float) -> float:
    """`np.nanmean(values)`, or `otherwise` if all are missing."""
    total = 0.0
    known = 0
    for value in values:
        if not np.isnan(value):
            total += value
            known += 1
    return total / known if known else otherwise


@kernel
def complete_covariates(covariates: Array, starts: Array, standardised: bool) -> tuple[Array, Array]:
    """Fill each gap with its subtrial's `nanmean`, take `zscore(ddof=1)` in place, and list the columns that vary.

    A subtrial with no known value takes the overall mean.
    """
    patients, columns = covariates.shape
    kept = np.empty(columns, np.int64)
    found = 0
    for j in range(columns):
        column = covariates[:, j]
        low = np.inf
        high = -np.inf
        for value in column:
            if not np.isnan(value):
                low = min(low, value)
                high = max(high, value)
        if not low < high:
            continue
        kept[found] = j
        found += 1
        overall = _known_mean(column, 0.0)
        for k in range(starts.size - 1):
            mean = _known_mean(column[starts[k] : starts[k + 1]], overall)
            for i in range(starts[k], starts[k + 1]):
                if np.isnan(column[i]):
                    column[i] = mean
        if standardised:
            mean = _known_mean(column, 0.0)
            squares = 0.0
            for value in column:
                squares += (value - mean) ** 2
            sd = np.sqrt(squares / (patients - 1))
            for i in range(patients):
                column[i] = (column[i] - mean) / sd
    return covariates, kept[:found]


@kernel
def regression_table(covariates: Array, kept: Array, treated: Array, outcome: Array) -> Array:
    """`np.column_stack((ones, covariates[:, kept], treated, outcome))`."""
    table = np.empty((outcome.size, kept.size + 3))
    for i in range(outcome.size):
        table[i, 0] = 1.0
        for j in range(kept.size):
            table[i, 1 + j] = covariates[i, kept[j]]
        table[i, -2] = treated[i]
        table[i, -1] = outcome[i]
    return table


@kernel
def blocks_vary(values: Array, starts: Array) -> Array:
    """`[np.ptp(block) > 0 for block in np.split(values, starts[1:-1])]`."""
    varied = np.zeros(starts.size - 1, np.bool_)
    for k in range(varied.size):
        for i in range(starts[k] + 1, starts[k + 1]):
            varied[k] |= values[i] != values[starts[k]]
    return varied
