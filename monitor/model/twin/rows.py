"""The twin's own route from patients to regression rows."""

from collections.abc import Sequence

import numpy as np

from monitor.model.twin.likelihoods.interface import Array, Rows
from monitor.model.twin.likelihoods.kinds import likelihood_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm
from monitor.records.patients import Patient


def regression_rows(protocol: Protocol, patients: Sequence[Patient]) -> Rows | None:
    """The y, z and T of equation 1, for each patient. None where no subtrial is evaluable."""
    likelihood = likelihood_of(protocol)
    analysed = [patient for patient in patients if patient.analysed]
    timed = protocol.endpoint.follows_up

    def evaluable(subtrial: str) -> bool:
        own = [patient for patient in analysed if patient.subtrial == subtrial]
        if timed and sum(patient.outcome == 1 for patient in own) < protocol.decision.min_events:
            return False
        arms = [patient.arm for patient in own]
        return min(map(arms.count, likelihood.arms)) >= protocol.decision.min_per_arm

    ids = list(filter(evaluable, protocol.ids))
    if not ids:
        return None
    used = [patient for patient in analysed if patient.subtrial in ids]
    subtrial = np.array([ids.index(str(patient.subtrial)) for patient in used])
    covariates = _covariates(protocol, analysed, used, subtrial)
    outcome = np.array([patient.outcome for patient in used], dtype=float)
    unit = 1.0
    if protocol.model.scale == "standardised":
        covariates = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0, ddof=1)
        outcome, unit = likelihood.standardised(outcome)
    treated = np.array([patient.arm is Arm.TREATMENT for patient in used], dtype=float)
    time = np.array([patient.follow_up for patient in used], dtype=float) if timed else None
    return Rows(ids, subtrial, treated, covariates, outcome, unit, time)


def _covariates(protocol: Protocol, analysed: list[Patient], used: list[Patient], subtrial: Array) -> Array:
    """A column for each covariate, and for each level of a factor but its first. Constant ones are left out."""
    columns = [[patient.baseline[name] for patient in used] for name in protocol.endpoint.covariates]
    for name in protocol.endpoint.factors:
        values = [patient.baseline[name] for patient in used]
        levels = sorted({patient.baseline[name] for patient in analysed} - {None})
        for level in levels[1:]:
            columns.append([None if value is None else value == level for value in values])
    varying = [np.array(column, dtype=float) for column in columns if len(set(column) - {None}) > 1]
    filled = np.array([_filled(column, subtrial) for column in varying])
    return filled.reshape(len(varying), len(used)).T


def _filled(column: Array, subtrial: Array) -> Array:
    """A missing value becomes its subtrial's mean, or the trial's where the subtrial has no value at all."""
    filled = column.copy()
    known = ~np.isnan(column)
    for k in np.unique(subtrial):
        own = known & (subtrial == k)
        filled[~known & (subtrial == k)] = column[own if own.any() else known].mean()
    return filled
