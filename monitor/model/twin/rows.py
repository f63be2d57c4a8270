"""The twin's own route from patients to regression rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.common.errors import refusal
from monitor.common.labels import quoted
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


def is_binary(protocol: Protocol) -> bool:
    """False for a continuous endpoint. Any other kind is an error, since the twin has no model for it."""
    if protocol.kind not in ("continuous", "binary"):
        raise refusal("endpoint.type", f"found {quoted(protocol.kind)}, for which the cross-check has no model.")
    return protocol.kind == "binary"


def regression_rows(protocol: Protocol, patients: Sequence[Patient]) -> Rows | None:
    """The y, z and T of equation 1, for each patient. None where no subtrial is evaluable."""
    binary = is_binary(protocol)
    analysed = [patient for patient in patients if patient.analysed]

    def evaluable(subtrial: str) -> bool:
        arms = [patient.arm for patient in analysed if patient.subtrial == subtrial]
        return min(arms.count(Arm.TREATMENT), arms.count(Arm.CONTROL)) >= protocol.decision.min_per_arm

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
        if not binary:
            unit = protocol.endpoint.planning_sd / protocol.model.working_sd
            outcome = (outcome - outcome.mean()) / unit
    treated = np.array([patient.arm is Arm.TREATMENT for patient in used], dtype=float)
    return Rows(ids, subtrial, treated, covariates, outcome, unit)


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
