"""Which subtrials are evaluable, and their patients on the scale that the priors were made for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.model.compiled import Array, floats, kernel
from monitor.model.sample import Sample
from monitor.protocol.comparisons import Comparison
from monitor.protocol.plan import Protocol


@dataclass(frozen=True)
class WorkingData:
    """Evaluable subtrials, each a block of rows from `starts[k]` to `starts[k + 1]`.

    The columns of `table` are the intercept, the covariates that vary, treatment, and the outcome. An outcome in the
    user's units is `origin + unit * outcome`. `rows` and `kept` index the sample's rows and covariates.
    """

    counts: Array  # (all subtrials, 2): control, treatment
    evaluable: Array
    starts: Array
    table: Array
    rows: Array
    kept: Array
    varied: Array
    origin: float
    unit: float

    def block(self, position: int) -> Array:
        return self.table[self.starts[position] : self.starts[position + 1]]


def to_working_scale(
    protocol: Protocol,
    comparisons: Sequence[Comparison],
    sample: Sample,
    origin_and_unit: Callable[[Array], tuple[float, float]],
) -> WorkingData:
    """`origin_and_unit` is the endpoint's own rule for rescaling its outcomes."""
    standardised = protocol.model.scale == "standardised"
    counts, evaluable, starts, rows = _group(
        sample.comparison, sample.treated, len(comparisons), protocol.decision.min_per_arm
    )
    covariates, kept = _complete_covariates(floats(sample.covariates[rows]), starts, standardised)
    outcome = sample.outcome[rows]
    origin, unit = origin_and_unit(outcome) if rows.size else (0.0, 1.0)
    table = np.ones((rows.size, kept.size + 3))
    table[:, 1:-2] = covariates[:, kept]
    table[:, -2] = sample.treated[rows]
    table[:, -1] = (outcome - origin) / unit
    varied = np.maximum.reduceat(outcome, starts[:-1]) > np.minimum.reduceat(outcome, starts[:-1])
    return WorkingData(counts, evaluable, starts, table, rows, kept, varied, origin, unit)


@kernel
def _group(subtrial: Array, treated: Array, subtrials: int, min_per_arm: int) -> tuple[Array, Array, Array, Array]:
    counts = np.zeros((subtrials, 2), np.int64)
    for i in range(subtrial.size):
        counts[subtrial[i], int(treated[i])] += 1
    evaluable = np.empty(subtrials, np.int64)
    starts = np.zeros(subtrials + 1, np.int64)
    next_row = np.empty(subtrials, np.int64)
    found = 0
    for k in range(subtrials):
        next_row[k] = -1
        if min(counts[k, 0], counts[k, 1]) >= min_per_arm:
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
    total, known = 0.0, 0
    for value in values:
        if not np.isnan(value):
            total += value
            known += 1
    return total / known if known else otherwise


@kernel
def _complete_covariates(covariates: Array, starts: Array, standardised: bool) -> tuple[Array, Array]:
    """Fill each gap with its subtrial's mean, standardise in place, and list the columns that are not constant."""
    patients, columns = covariates.shape
    kept = np.empty(columns, np.int64)
    found = 0
    for j in range(columns):
        column = covariates[:, j]
        low, high = np.inf, -np.inf
        for value in column:
            if not np.isnan(value):
                low, high = min(low, value), max(high, value)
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
            mean, squares = _known_mean(column, 0.0), 0.0
            for value in column:
                squares += (value - mean) ** 2
            sd = np.sqrt(squares / (patients - 1))
            for i in range(patients):
                column[i] = (column[i] - mean) / sd
    return covariates, kept[:found]
