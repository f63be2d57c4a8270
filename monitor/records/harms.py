"""Who has come to harm, in a data cut. Patients are counted, not events, and None means "not supplied"."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from monitor.common.labels import label_key
from monitor.protocol.comparisons import compared_arms
from monitor.protocol.plan import EventFilter, Protocol
from monitor.protocol.vocabulary import DIED_ON, Arm
from monitor.records.data_cut import ADVERSE_EVENTS, AdverseEvent, DataCut, data_cut
from monitor.records.facts import Facts

Patients = frozenset[str]


@dataclass(frozen=True)
class ArmPatients:
    """`name` is "treatment" or a dose, "control", or the code of an `other` arm."""

    name: str
    arm: Arm
    patients: Patients


def patients_with(events: Iterable[AdverseEvent]) -> Patients:
    return frozenset(event.patient for event in events)


class Harms:
    def __init__(self, protocol: Protocol, cut: DataCut) -> None:
        self._protocol = protocol
        self._cut = cut
        self.events = cut.adverse_events
        self.events_supplied = ADVERSE_EVENTS in cut.supplied

    @cached_property
    def arms(self) -> list[ArmPatients]:
        """Everyone enrolled in an arm, with an outcome or not. An `other` code that nobody has is left out."""
        arms = [
            ArmPatients(str(arm), arm, frozenset(one.id for one in self._cut.patients if one.arm is arm))
            for arm in compared_arms(self._protocol)
        ]
        if doses := self._protocol.arms.doses:
            treated = [one for one in self._cut.patients if one.arm is Arm.TREATMENT]
            arms[:1] = [
                ArmPatients(dose, Arm.TREATMENT, frozenset(one.id for one in treated if one.dose == dose))
                for dose in doses
            ]
        for code in self._protocol.arms.other:
            if patients := frozenset(patient for patient, own in self._cut.other_arms.items() if own == code):
                arms.append(ArmPatients(code, Arm.OTHER, patients))
        return arms

    @cached_property
    def in_an_arm(self) -> Patients:
        return frozenset().union(*(arm.patients for arm in self.arms))

    @cached_property
    def without_arm(self) -> Patients:
        """Those whom counts by arm leave out: the enrolled, and anyone else who has died or had a serious event."""
        enrolled = frozenset(patient.id for patient in self._cut.patients if patient.enrolled)
        return enrolled.union(self.dead or (), self.serious or ()) - self.in_an_arm

    @cached_property
    def by_subtrial(self) -> dict[str, Patients]:
        members: dict[str | None, list[str]] = {}
        for patient in self._cut.patients:
            members.setdefault(patient.subtrial, []).append(patient.id)
        return {name: frozenset(members.get(name, ())) for name in self._protocol.ids}

    @cached_property
    def dead(self) -> Patients | None:
        """By a date of death, or by a fatal event: either is enough."""
        dated = frozenset(patient for patient, conduct in self._cut.conduct.items() if conduct.died_on)
        dead = dated | patients_with(event for event in self.events if event.fatal)
        mapping = self._protocol.adverse_events
        supplied = DIED_ON in self._cut.supplied or (self.events_supplied and mapping and mapping.fatal)
        return dead if supplied or dead else None

    @cached_property
    def fatality_supplied(self) -> bool:
        """Whether an adverse event could be seen to be fatal."""
        mapping = self._protocol.adverse_events
        return bool(self.events_supplied and mapping and (mapping.fatal or mapping.outcome))

    @cached_property
    def related(self) -> list[AdverseEvent]:
        mapping = self._protocol.adverse_events
        codes = set(map(label_key, mapping.related_codes if mapping else ()))
        return [event for event in self.events if event.relatedness and label_key(event.relatedness) in codes]

    @cached_property
    def ungraded(self) -> list[AdverseEvent]:
        return [event for event in self.events if event.flagged_serious is None and not event.fatal]

    @cached_property
    def serious(self) -> Patients | None:
        """Every death counts, whatever its event's flag says, and even if it has no event."""
        mapping = self._protocol.adverse_events
        all_blank = bool(self.events) and all(event.flagged_serious is None for event in self.events)
        if not (self.events_supplied and mapping and mapping.serious) or all_blank:
            return None
        return patients_with(event for event in self.events if event.serious) | (self.dead or frozenset())

    @cached_property
    def with_any_event(self) -> Patients | None:
        return patients_with(self.events) | (self.dead or frozenset()) if self.events_supplied else None

    @cached_property
    def withdrawn(self) -> Patients | None:
        if "withdrawn_on" not in self._cut.supplied:
            return None
        return frozenset(patient.id for patient in self._cut.patients if patient.withdrawn_on)

    def matching(self, events: str | EventFilter) -> Patients | None:
        """The patients whom a safety rule counts."""
        if isinstance(events, str):
            return {"fatal": self.dead, "serious": self.serious, "any": self.with_any_event}[events]
        if not self.events_supplied:
            return None
        found = self.of_terms(events)
        if events.min_severity:
            least = self.grade(events.min_severity) or 0
            found = [event for event in found if event.fatal or (self.grade(event.severity) or 0) >= least]
        return patients_with(found)

    def of_terms(self, events: EventFilter) -> list[AdverseEvent]:
        terms = set(map(label_key, events.terms))
        return [event for event in self.events if not terms or label_key(event.term) in terms]

    def grade(self, severity: str | None) -> int | None:
        """From 1, the mildest. None where it is blank, or not in the protocol's order."""
        return self._grades.get(label_key(severity)) if severity else None

    @cached_property
    def _grades(self) -> dict[str, int]:
        order = self._protocol.adverse_events.severity_order if self._protocol.adverse_events else ()
        return {label_key(severity): grade for grade, severity in enumerate(order, 1)}

    def pooled(self) -> dict[str, int]:
        """What safety triggers count. It takes no notice of arms, so a look's coming says nothing of them."""
        dead = self.dead or frozenset()
        serious = patients_with(event for event in self.events if event.serious) | dead
        return {"deaths": len(dead), "serious": len(serious)}


def has_safety_looks(protocol: Protocol) -> bool:
    return any(look.deaths or look.serious for look in protocol.looks)


def pooled_harms(protocol: Protocol, facts: Facts, today: date | None) -> dict[str, int]:
    """`Harms.pooled` for everything on record; empty where no look waits on it."""
    if not has_safety_looks(protocol):
        return {}
    return Harms(protocol, data_cut(protocol, facts, today=today)).pooled()
