"""Analysed patients as arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.model.compiled import Array
from monitor.protocol.errors import NotComputable
from monitor.protocol.limits import FACTOR_LEVELS
from monitor.protocol.patients import Patient
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm


@dataclass(frozen=True)
class Sample:
    """One row a patient. `subtrial` indexes the protocol's list, and a missing covariate is NaN."""

    subtrial: Array
    treated: Array
    outcome: Array
    covariates: Array
    names: tuple[str, ...] = ()

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        columns = zip(*((part.subtrial, part.treated, part.outcome, part.covariates) for part in parts), strict=True)
        subtrial, treated, outcome, covariates = map(np.concatenate, columns)
        return cls(subtrial, treated, outcome, covariates, parts[0].names)

    def rows(self, chosen: Array) -> "Sample":
        columns = (self.subtrial, self.treated, self.outcome, self.covariates)
        subtrial, treated, outcome, covariates = (column[chosen] for column in columns)
        return Sample(subtrial, treated, outcome, covariates, self.names)


def sample_of(protocol: Protocol, patients: Iterable[Patient]) -> Sample:
    analysed = [patient for patient in patients if patient.analysed]
    index = {subtrial: position for position, subtrial in enumerate(protocol.ids)}
    columns = [
        (name, np.array([patient.baseline[name] for patient in analysed], dtype=float))
        for name in protocol.endpoint.covariates
    ]
    for name in protocol.endpoint.factors:
        columns += _indicators(name, [patient.baseline[name] for patient in analysed])
    return Sample(
        subtrial=np.array([index[str(patient.subtrial)] for patient in analysed], dtype=np.int64),
        treated=np.array([patient.arm is Arm.TREATMENT for patient in analysed], dtype=bool),
        outcome=np.array([patient.outcome for patient in analysed], dtype=float),
        covariates=np.column_stack([np.empty((len(analysed), 0)), *(values for _, values in columns)]),
        names=tuple(name for name, _ in columns),
    )


def _indicators(name: str, values: list[str | None]) -> list[tuple[str, Array]]:
    levels = sorted({value for value in values if value is not None})
    if len(levels) > FACTOR_LEVELS:
        raise NotComputable(f"The factor {name} has {len(levels)} levels; the limit is {FACTOR_LEVELS}. Group them.")
    # The first level is the reference. A lone level stays, to be dropped as constant with a note.
    return [
        (f"{name} = {level}", np.array([np.nan if value is None else value == level for value in values], dtype=float))
        for level in levels[1:] or levels
    ]
