"""The rest of a trial, drawn from the model, for predictive probabilities."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from monitor.endpoints.interface import Nuisance
from monitor.model.arrays import Array
from monitor.model.sample import Sample
from monitor.model.working_scale import WorkingData
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.records.patients import Patient

# From an effect for each evaluable comparison, on the working scale, to every patient as at the final look.
Completion = Callable[[Array, np.random.Generator], Sample]


@dataclass(frozen=True)
class TrialSoFar:
    """`to_come` has, by comparison, whether each outstanding patient is treated. `closed` subtrials enrol no more."""

    patients: Sequence[Patient]
    sample: Sample
    data: WorkingData
    to_come: dict[int, Array]
    closed: Collection[str]
    dropout: float
    today: date | None

    def like(self, comparison: int, rng: np.random.Generator) -> int:
        """Its place among the evaluable. One with no posterior yet will still lend; it takes after a random other."""
        evaluable = self.data.evaluable.tolist()
        return evaluable.index(comparison) if comparison in evaluable else int(rng.integers(len(evaluable)))

    def rows_like(self, position: int, count: int, rng: np.random.Generator) -> Array:
        """Patients to come take the covariates of analysed ones, drawn with replacement."""
        return rng.integers(self.data.starts[position], self.data.starts[position + 1], count)


def one_outcome_each(
    protocol: Protocol,
    so_far: TrialSoFar,
    nuisance_of: Callable[[Array], Nuisance],
    draw_outcomes: Callable[[Array, float, np.random.Generator], Array],
) -> Completion:
    """Where an outcome, once known, is final. Each patient still to come is lost with the chance of dropout."""
    data = so_far.data
    nuisances = [nuisance_of(data.block(position)) for position in range(len(data.evaluable))]
    offsets = [comparison.offset for comparison in comparisons_of(protocol)]

    def complete(effects: Array, rng: np.random.Generator) -> Sample:
        parts = [so_far.sample]
        for k, arms in so_far.to_come.items():
            treated = arms[rng.random(arms.size) >= so_far.dropout] if so_far.dropout else arms
            like = so_far.like(k, rng)
            coefficients, sd = nuisances[like].draw(effects[like], rng)
            rows = so_far.rows_like(like, treated.size, rng)
            predictor = data.table[rows, :-2] @ coefficients + effects[like] * treated + offsets[k]
            outcome = data.origin + data.unit * draw_outcomes(predictor, sd, rng)
            parts.append(Sample(np.full(treated.size, k), treated, outcome, so_far.sample.covariates[data.rows[rows]]))
        return Sample.joined(parts)

    return complete
