"""Which subtrials are evaluable, and their patients on the scale that the priors were made for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.model.arrays import Array, floats
from monitor.model.numerics.patient_rows import blocks_vary, complete_covariates, group_rows, regression_table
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
    time: Array | None = None  # of each row's event or censoring

    def block(self, position: int) -> Array:
        return self.table[self.starts[position] : self.starts[position + 1]]

    def times(self, position: int) -> Array:
        assert self.time is not None
        return self.time[self.starts[position] : self.starts[position + 1]]


def to_working_scale(
    protocol: Protocol,
    comparisons: Sequence[Comparison],
    sample: Sample,
    origin_and_unit: Callable[[Array], tuple[float, float]],
) -> WorkingData:
    """The columns of the regression E(y) = z'gamma + T theta, equation (1), for the evaluable subtrials.

        y' = (y - origin) / unit        z' = (z - mean z) / sd z

    The paper does not rescale, and its priors suit only a residual SD near 0.4. `origin_and_unit` is the endpoint's
    own rule for rescaling its outcomes.
    """
    standardised = protocol.model.scale == "standardised"
    min_treated = protocol.decision.min_per_arm
    min_controls = min_treated if comparisons[0].control else 0
    counts, evaluable, starts, rows = group_rows(
        sample.comparison, sample.treated, len(comparisons), min_treated, min_controls
    )
    time = None
    if sample.time is not None:
        events = np.bincount(sample.comparison, weights=sample.outcome, minlength=len(comparisons))
        enough = events[evaluable] >= protocol.decision.min_events
        sizes = np.diff(starts)
        evaluable = evaluable[enough]
        rows = rows[np.repeat(enough, sizes)]
        starts = np.append(0, np.cumsum(sizes[enough]))
        time = floats(sample.time[rows])
    covariates, kept = complete_covariates(floats(sample.covariates.take(rows, axis=0)), starts, standardised)
    outcome = floats(sample.outcome[rows])
    origin, unit = origin_and_unit(outcome) if rows.size else (0.0, 1.0)
    table = regression_table(covariates, kept, sample.treated[rows], (outcome - origin) / unit)
    varied = blocks_vary(outcome, starts)  # Whether each subtrial's outcomes differ at all.
    return WorkingData(counts, evaluable, starts, table, rows, kept, varied, origin, unit, time)
