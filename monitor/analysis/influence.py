"""Whether a recommendation rests on one patient who is far from the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.analysis.fitting import fit_model
from monitor.common.errors import NotComputable
from monitor.common.labels import counted
from monitor.endpoints.kinds import kind_of
from monitor.model.arrays import Array
from monitor.model.outliers import covariate_distances, residual_distances
from monitor.model.sample import Sample
from monitor.protocol.plan import Protocol
from monitor.records.patients import Patient
from monitor.result_types.analysis import FAR, Influence, SubtrialResult

_MOST_REFITS = 20
_LEAST_SHARE_OF_SD = 1 / 3  # Outcomes that happen to be nearly alike must not make an ordinary one seem far.


class _FarPatient(NamedTuple):
    row: int  # of the sample
    covariate: str | None  # None where it is the outcome that is far
    distance: float
    rank: int  # among those far in the same way in the same subtrial


def with_influence(
    protocol: Protocol, sample: Sample, patients: Sequence[Patient], results: list[SubtrialResult], notes: list[str]
) -> list[SubtrialResult]:
    """`results` are those of the evaluable subtrials. What could not be checked is added to `notes`."""
    at_stake = [result for result in results if result.judged and result.thresholds.apply]
    if not at_stake:
        return results
    analysed = [patient for patient in patients if patient.analysed]  # the sample's rows
    far = [one for result in results for one in _far_patients(protocol, sample, protocol.ids.index(result.id))]
    # Each subtrial's furthest come first, so that one skewed covariate cannot use up the refits.
    far.sort(key=lambda one: (one.rank, -one.distance))
    unchecked = len(far[_MOST_REFITS:])
    found: dict[str, list[Influence]] = {result.id: [] for result in at_stake}
    for one in far[:_MOST_REFITS]:
        try:
            without = _probabilities_without(protocol, sample, one.row)
        except NotComputable:
            unchecked += 1
            continue
        patient = analysed[one.row]
        subtrial = protocol.ids[sample.comparison[one.row]]
        for result in at_stake:
            probability, varied = without.get(result.id, (None, False))
            advice = result.thresholds.recommend(probability, varied=varied)
            if advice is not result.recommendation:
                found[result.id].append(
                    Influence(patient.id, subtrial, one.covariate, one.distance, probability, advice)
                )
    if unchecked:
        notes.append(
            f"Influence was not checked for {counted(unchecked, 'patient')} of the {len(far):,} far from the rest: "
            f"the analysis is repeated for at most {_MOST_REFITS}, and only where it can be computed accurately."
        )
    return [replace(result, influence=tuple(found[result.id])) if result.id in found else result for result in results]


def _far_patients(protocol: Protocol, sample: Sample, position: int) -> Iterator[_FarPatient]:
    """Of one comparison, each once: by a numeric covariate, or else by the outcome given arm and covariates."""
    rows = np.flatnonzero(sample.comparison == position)
    own = sample.rows(rows)
    ordinary = np.ones(rows.size, dtype=bool)

    def beyond(distances: Array, covariate: str | None) -> Iterator[_FarPatient]:
        far = np.flatnonzero(ordinary & (distances > FAR))
        for rank, k in enumerate(far[np.argsort(-distances[far], kind="stable")]):
            yield _FarPatient(int(rows[k]), covariate, float(distances[k]), rank)

    for name in protocol.endpoint.covariates:
        distances = covariate_distances(own.covariates[:, own.names.index(name)])
        yield from beyond(distances, name)
        ordinary &= distances <= FAR
    if sd := kind_of(protocol).outlier_sd():
        predictors = np.column_stack((own.treated, own.covariates))
        yield from beyond(residual_distances(predictors, own.outcome, ordinary, _LEAST_SHARE_OF_SD * sd), None)


def _probabilities_without(protocol: Protocol, sample: Sample, row: int) -> dict[str, tuple[float, bool]]:
    """For each subtrial that is still evaluable: its probability, and whether its outcomes still vary."""
    data, fit = fit_model(protocol, sample.rows(np.arange(sample.outcome.size) != row))
    if fit is None:
        return {}
    probabilities = fit.posteriors(protocol.model.method).probability
    return {
        protocol.ids[position]: (float(probabilities[k]), bool(data.varied[k]))
        for k, position in enumerate(data.evaluable.tolist())
    }
