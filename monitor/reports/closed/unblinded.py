"""Everything that a closed report is written from, as it stood at the look."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

from monitor.common.labels import name_for_all
from monitor.endpoints.course import Course
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import OutcomesByArm, Wording
from monitor.endpoints.kinds import wording_of
from monitor.protocol import views
from monitor.protocol.comparisons import compared_arms
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm, Method
from monitor.records.data_cut import DataCut
from monitor.records.facts import Record
from monitor.records.harms import Harms
from monitor.records.patients import Patient
from monitor.reports import wording
from monitor.reports.closed.compared_harms import ComparedHarms
from monitor.result_types.analysis import Analysis, SecondaryResult, SubtrialResult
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
    """`events` and `corrections` are those since the last look, as are the keys of `superseded` looks.

    `not_concurrent` has, by dose, the patients who enrolled while it was not open. In one dose's view, `dose` names it.
    """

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
    not_concurrent: Mapping[str, Collection[str]] = field(default_factory=dict)
    dose: str | None = None

    @cached_property
    def by_dose(self) -> dict[str | None, "UnblindedLook"]:
        """Each dose as a two-arm trial, for efficacy. Harm and calibration are read from the whole trial."""
        return {dose: self._view_of(dose) if dose else self for dose in self.protocol.doses}

    def of_dose(self, dose: str | None) -> "UnblindedLook":
        return self if dose == self.dose else self.by_dose[dose]

    def _view_of(self, dose: str) -> "UnblindedLook":
        def own(completed: CompletedLook) -> CompletedLook:
            return replace(completed, analysis=completed.analysis.of_dose(dose))

        return replace(
            self,
            protocol=views.of_dose(self.protocol, dose),
            completed=own(self.completed),
            earlier=list(map(own, self.earlier)),
            cut=self.cut.of_dose(dose, self.not_concurrent.get(dose, ())),
            cut_before=None,
            decisions=[replace(one, dose=None) for one in self.decisions if one.dose == dose],
            dose=dose,
        )

    def of_endpoint(self, result: SecondaryResult) -> "UnblindedLook":
        """As if that endpoint were the primary, at this look alone."""
        secondary = next(one for one in self.protocol.secondary if one.id == result.id)
        return replace(
            self,
            protocol=views.of_endpoint(self.protocol, secondary),
            completed=replace(self.completed, analysis=self.analysis.of_endpoint(result)),
            earlier=[],
            cut=replace(self.cut, patients=self.cut.secondary[result.id], secondary={}),
        )

    def late_controls(self, subtrial: str) -> int:
        """In a dose's view, the controls that are left out because they enrolled while it was not open."""
        late = self.not_concurrent.get(self.dose or "", ())
        return sum(
            one.id in late and one.dose is None and one.id not in self.cut.other_arms
            for one in self.patients(subtrial, Arm.OTHER)
        )

    def plotted(self, result: SubtrialResult) -> tuple[float, float, float] | None:
        """The deciding estimate and its interval, on a chart's axis."""
        estimate = result.methods.get(self.analysis.method) or result.methods.get(Method.NONE)
        return self.endpoint.plotted_estimate(estimate) if estimate else None

    @property
    def margin_name(self) -> str:
        return "Rate to beat" if self.effects.rates else "Margin"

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
    def harms(self) -> ComparedHarms:
        return ComparedHarms(self.protocol, self.cut, self.not_concurrent)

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

    def lost(self, subtrial: str) -> list[str]:
        """Those in the compared arms who withdrew with no outcome."""
        return [one.id for arm in self.arms for one in self.patients(subtrial, arm) if one.lost]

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
            yield subtrial or name_for_all(self.protocol.ids), self._by_arm(subtrial)

    def _by_arm(self, subtrial: str | None) -> list[list[Patient]]:
        treated, *controls = (self.patients(subtrial, arm) for arm in self.arms)
        doses = self.protocol.arms.doses
        by_dose = [[one for one in treated if one.dose == dose] for dose in doses] or [treated]
        return [*by_dose, *controls]

    def passes_over(self, result: SubtrialResult) -> bool:
        """Whether this look is for other subtrials."""
        return not (result.judged or self.completed.look.for_whole_trial)

    def earlier_final(self, subtrial: str) -> CompletedLook | None:
        """The latest look before this one that gave the subtrial a final verdict."""
        for completed in reversed(self.earlier):
            result = result_in(completed, subtrial)
            if result and result.judged and result.thresholds.final:
                return completed
        return None

    def repeated_for(self, result: SubtrialResult) -> CompletedLook | None:
        """The final look that this one takes again for the subtrial, if it does."""
        if result.judged and result.thresholds.final:
            return self.of_dose(result.dose).earlier_final(result.id)
        return None


def result_in(completed: CompletedLook, subtrial: str) -> SubtrialResult | None:
    return next((result for result in completed.analysis.subtrials if result.id == subtrial), None)
