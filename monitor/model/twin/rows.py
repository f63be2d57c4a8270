"""The twin's own route from patients to regression rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm
from monitor.records.patients import Patient

Array = NDArray[Any]


@dataclass(frozen=True)
class Rows:
    ids: list[str]
    subtrial: Array
    treated: Array
    covariates: Array
    outcome: Array
    unit: float


def regression_rows(protocol: Protocol, patients: Sequence[Patient]) -> Rows | None:
    """None where no subtrial is evaluable."""
    analysed = [patient for patient in patients if patient.analysed]

    def evaluable(subtrial: str) -> bool:
        arms = [patient.arm for patient in analysed if patient.subtrial == subtrial]
        return min(arms.count(Arm.TREATMENT), arms.count(Arm.CONTROL)) >= protocol.decision.min_per_arm

    ids = list(filter(evaluable, protocol.ids))
    if not ids:
        return None
    used = [patient for patient in analysed if patient.subtrial in ids]
    subtrial = np.array([ids.index(str(patient.subtrial)) for patient in used])
    columns = [[patient.baseline[name] for patient in used] for name in protocol.endpoint.covariates]
    for name in protocol.endpoint.factors:
        values = [patient.baseline[name] for patient in used]
        levels = sorted({patient.baseline[name] for patient in analysed} - {None})
        columns += [[None if value is None else value == level for value in values] for level in levels[1:]]
    varying = [np.array(column, dtype=float) for column in columns if len(set(column) - {None}) > 1]
    covariates = np.array([_filled(column, subtrial) for column in varying]).reshape(len(varying), len(used)).T
    outcome, unit = np.array([patient.outcome for patient in used], dtype=float), 1.0
    if protocol.model.scale == "standardised":
        covariates = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0, ddof=1)
        if not protocol.endpoint.binary:
            unit = protocol.endpoint.planning_sd / protocol.model.working_sd
            outcome = (outcome - outcome.mean()) / unit
    treated = np.array([patient.arm is Arm.TREATMENT for patient in used], dtype=float)
    return Rows(ids, subtrial, treated, covariates, outcome, unit)


def _filled(column: Array, subtrial: Array) -> Array:
    filled, known = column.copy(), ~np.isnan(column)
    for k in np.unique(subtrial):
        own = known & (subtrial == k)
        filled[~known & (subtrial == k)] = column[own if own.any() else known].mean()
    return filled
