"""Analysed patients as arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.common.errors import NotComputable
from monitor.common.limits import FACTOR_LEVELS
from monitor.model.arrays import Array
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm
from monitor.records.patients import Patient


@dataclass(frozen=True)
class Sample:
    """One row a patient. `comparison` indexes the protocol's comparisons, and a missing covariate is NaN.

    Where there is a `time`, `outcome` is 1 for an event at it, and 0 for a censoring.
    """

    comparison: Array
    treated: Array
    outcome: Array
    covariates: Array
    names: tuple[str, ...] = ()
    time: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        columns = zip(*((part.comparison, part.treated, part.outcome, part.covariates) for part in parts), strict=True)
        comparison, treated, outcome, covariates = map(np.concatenate, columns)
        times = [part.time for part in parts if part.time is not None]
        return cls(comparison, treated, outcome, covariates, parts[0].names, np.concatenate(times) if times else None)

    def rows(self, chosen: Array) -> "Sample":
        columns = (self.comparison, self.treated, self.outcome, self.covariates)
        comparison, treated, outcome, covariates = (column[chosen] for column in columns)
        time = None if self.time is None else self.time[chosen]
        return Sample(comparison, treated, outcome, covariates, self.names, time)

    def information(self, comparisons: int) -> list[int]:
        """For each comparison, what a spending function counts: its events where there are times, else its patients."""
        counted = self.comparison if self.time is None else self.comparison[self.outcome > 0]
        return list(np.bincount(counted, minlength=comparisons).tolist())

    def as_known(self, entered: Array, now: float) -> "Sample":
        """Of times to an event: those who have `entered` by `now`, censored then. Both are in the unit of `time`."""
        assert self.time is not None
        over = entered + self.time <= now
        time = np.where(over, self.time, now - entered)
        return replace(self, outcome=self.outcome * over, time=time).rows(entered <= now)


def sample_of(protocol: Protocol, patients: Iterable[Patient]) -> Sample:
    # By subtrial and arm: the comparison that such a patient is in, and whether as one of its treated.
    roles: dict[tuple[str | None, Arm | None], tuple[int, bool]] = {
        (comparison.subtrial, arm): (position, arm is comparison.arm)
        for position, comparison in enumerate(comparisons_of(protocol))
        for arm in comparison.arms
    }
    analysed = [patient for patient in patients if patient.analysed]
    own_roles = [roles[patient.subtrial, patient.arm] for patient in analysed]
    columns = [
        (name, np.array([patient.baseline[name] for patient in analysed], dtype=float))
        for name in protocol.endpoint.covariates
    ]
    for name in protocol.endpoint.factors:
        columns += _indicators(name, [patient.baseline[name] for patient in analysed])
    return Sample(
        comparison=np.array([position for position, _ in own_roles], dtype=np.int64),
        treated=np.array([treated for _, treated in own_roles], dtype=bool),
        outcome=np.array([patient.outcome for patient in analysed], dtype=float),
        covariates=np.column_stack([np.empty((len(analysed), 0)), *(values for _, values in columns)]),
        names=tuple(name for name, _ in columns),
        time=np.array([one.follow_up for one in analysed], dtype=float) if protocol.endpoint.follows_up else None,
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
