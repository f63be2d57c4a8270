"""Everything that a closed report is written from, as it stood at the look."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from monitor.common.labels import name_for_all
from monitor.endpoints.course import Course
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import OutcomesByArm, Wording
from monitor.endpoints.kinds import wording_of
from monitor.protocol.comparisons import compared_arms
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm, Method
from monitor.records.data_cut import DataCut
from monitor.records.facts import Record
from monitor.records.harms import Harms
from monitor.records.patients import Patient
from monitor.reports import wording
from monitor.result_types.analysis import Analysis, SubtrialResult
from monitor.result_types.looks import CompletedLook
from monitor.result_types.trail import Amendment, AuditEvent, Decision


@dataclass(frozen=True)
class AdverseEventLoad:
    """The latest file of adverse events. `patients_since` enrolled, or were first recorded, on a later day."""

    day: date
    since_last_look: bool
    patients_since: int


@dataclass(frozen=True)
class UnblindedLook:
    """`events` and `corrections` are those since the last look, as are the keys of `superseded` looks."""

    protocol: Protocol
    completed: CompletedLook
    earlier: list[CompletedLook]
    cut: DataCut
    adverse_event_load: AdverseEventLoad | None
    decisions: list[Decision]
    amendments: list[Amendment]
    corrections: list[tuple[AuditEvent, Record]]
    events: list[AuditEvent]
    superseded: list[str]
    forgone: list[str]  # the triggers of planned looks that an early final look left unreached
    cut_before: DataCut | None  # the last look's, where there is harm to compare with it
    queries: list[str]

    @property
    def analysis(self) -> Analysis:
        return self.completed.analysis

    @property
    def evaluable(self) -> list[SubtrialResult]:
        return [result for result in self.analysis.subtrials if result.methods]

    @property
    def borrows(self) -> bool:
        return self.analysis.method is not Method.NONE and len(self.evaluable) > 1

    @cached_property
    def endpoint(self) -> Wording:
        """How to speak of the endpoint."""
        return wording_of(self.protocol, self.analysis)

    @cached_property
    def course(self) -> Course | None:
        return self.endpoint.course(dict(self.groupings()), self.cut_off)

    @cached_property
    def harms(self) -> Harms:
        return Harms(self.protocol, self.cut)

    @cached_property
    def harms_before(self) -> Harms | None:
        return Harms(self.protocol, self.cut_before) if self.cut_before else None

    @cached_property
    def by_id(self) -> dict[str, Patient]:
        return {patient.id: patient for patient in self.cut.patients}

    @property
    def cut_off(self) -> date:
        return wording.cut_off(self.completed.look, self.protocol)

    @property
    def effects(self) -> EffectFormat:
        return self.endpoint.effects

    @cached_property
    def _groups(self) -> dict[tuple[str | None, Arm | None], list[Patient]]:
        groups = defaultdict(list)
        for patient in self.cut.patients:
            groups[patient.subtrial, patient.arm].append(patient)
        return groups

    def patients(self, subtrial: str | None, arm: Arm | None) -> list[Patient]:
        """Of one subtrial, or with None of all of them."""
        subtrials = self.protocol.ids if subtrial is None else (subtrial,)
        return [patient for one in subtrials for patient in self._groups.get((one, arm), ())]

    def outcomes(self, subtrial: str) -> OutcomesByArm:
        by_arm = (self.patients(subtrial, arm) for arm in compared_arms(self.protocol))
        return [[patient.outcome for patient in arm if patient.outcome is not None] for arm in by_arm]

    @property
    def arms(self) -> tuple[Arm, ...]:
        return compared_arms(self.protocol)

    def groupings(self) -> Iterator[tuple[str, list[list[Patient]]]]:
        """Each subtrial's name with its patients by arm; then, if there are several, all together."""
        subtrials: list[str | None] = list(self.protocol.ids)
        if len(subtrials) > 1:
            subtrials.append(None)
        for subtrial in subtrials:
            yield subtrial or name_for_all(self.protocol.ids), [self.patients(subtrial, arm) for arm in self.arms]

    def earlier_final(self, subtrial: str) -> CompletedLook | None:
        """The latest look before this one that gave the subtrial a final verdict."""
        for completed in reversed(self.earlier):
            result = result_in(completed, subtrial)
            if result and result.judged and result.thresholds.final:
                return completed
        return None

    def repeated_for(self, result: SubtrialResult) -> CompletedLook | None:
        """The final look that this one takes again for the subtrial, if it does."""
        return self.earlier_final(result.id) if result.judged and result.thresholds.final else None


def result_in(completed: CompletedLook, subtrial: str) -> SubtrialResult | None:
    return next((result for result in completed.analysis.subtrials if result.id == subtrial), None)
