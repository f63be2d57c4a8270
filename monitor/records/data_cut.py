"""What a look sees."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

from monitor.common.labels import label_key
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import DIED_ON, SITE, TREATMENT_ENDED_ON, WITHDRAWAL_REASON, Arm
from monitor.records.facts import Facts, Values
from monitor.records.patients import Patient, is_after, patients_of, stored_date
from monitor.records.views import facts_for, patients_for

ADVERSE_EVENTS = "adverse events"
_ONGOING = "ongoing at the cut-off"


class AdverseEvent(NamedTuple):
    """`flagged_serious` is the file's own word. A fatal event is serious whatever that says."""

    patient: str
    key: str
    term: str
    flagged_serious: bool | None
    fatal: bool
    severity: str | None
    body_system: str | None
    onset_on: date | None
    ended_on: date | None
    outcome: str | None
    relatedness: str | None

    @property
    def serious(self) -> bool:
        return self.fatal or bool(self.flagged_serious)


class Conduct(NamedTuple):
    site: str | None = None
    died_on: date | None = None
    withdrawal_reason: str | None = None
    treatment_ended_on: date | None = None


@dataclass(frozen=True)
class DataCut:
    """What a look sees, in order of patient id, so that neither row order nor file order can matter.

    `conduct` and `other_arms`, which has their codes, are by patient. `supplied` names the optional fields, and
    `ADVERSE_EVENTS`, that some file has brought. `secondary` has the same patients again for each further endpoint,
    by its id, with that endpoint's outcomes.
    """

    patients: tuple[Patient, ...]
    adverse_events: tuple[AdverseEvent, ...]
    conduct: Mapping[str, Conduct]
    other_arms: Mapping[str, str]
    supplied: frozenset[str]
    secondary: Mapping[str, tuple[Patient, ...]] = field(default_factory=dict)

    def of_dose(self, dose: str | None, not_concurrent: Collection[str] = ()) -> "DataCut":
        """For one dose's comparisons. `not_concurrent` are the patients who enrolled while it was not open."""
        if dose is None:
            return self
        secondary = {name: patients_for(own, dose, not_concurrent) for name, own in self.secondary.items()}
        return replace(self, patients=patients_for(self.patients, dose, not_concurrent), secondary=secondary)

    def conduct_of(self, patient: str) -> Conduct:
        return self.conduct.get(patient) or Conduct()


def data_cut(protocol: Protocol, facts: Facts, day: date | None = None, *, today: date | None) -> DataCut:
    """The facts read under a protocol, less whatever is dated after `day`."""
    patients = sorted(patients_of(protocol, facts, day, today=today))
    conduct = {}
    if mapped := protocol.conduct.by_field:
        conduct = {
            one.id: _conduct({name: facts.patients[one.id].get(name) for name in mapped}, day) for one in patients
        }
    supplied = {name for name in ("withdrawn_on", *mapped) if facts.was_supplied(name)}
    if facts.adverse_events_loaded:
        supplied.add(ADVERSE_EVENTS)
    return DataCut(
        patients=tuple(patients),
        adverse_events=tuple(_adverse_events(facts, patients, conduct, day)),
        conduct=conduct,
        other_arms={one.id: facts.patients[one.id]["arm"] for one in patients if one.arm is Arm.OTHER},
        supplied=frozenset(supplied),
        secondary={
            one.id: tuple(sorted(patients_of(of_endpoint(protocol, one), facts_for(facts, one), day, today=today)))
            for one in protocol.secondary
        },
    )


def _conduct(values: Values, day: date | None) -> Conduct:
    def by_then(name: str) -> date | None:
        dated = stored_date(values.get(name))
        return None if is_after(dated, day) else dated

    return Conduct(values.get(SITE), by_then(DIED_ON), values.get(WITHDRAWAL_REASON), by_then(TREATMENT_ENDED_ON))


def _adverse_events(
    facts: Facts, patients: list[Patient], conduct: Mapping[str, Conduct], day: date | None
) -> Iterator[AdverseEvent]:
    present = {patient.id for patient in patients} if facts.adverse_events else set()
    for (patient, key), values in sorted(facts.adverse_events.items()):
        # Events of a patient who is on no other record are kept, so that they can be queried and no death is hidden.
        left_out = patient not in present and facts.patients.get(patient)
        onset_on = stored_date(values.get("onset_on"))
        if not values.get("term") or left_out or is_after(onset_on, day):
            continue
        outcome = values.get("outcome")
        ended_on = stored_date(values.get("ended_on"))
        fatal = bool(values.get("fatal")) or label_key(outcome or "") == "fatal"
        died_on = stored_date(facts.patients[patient].get(DIED_ON)) if patient in conduct else None
        # How an event ended was not yet known at an earlier cut-off. The date of death outranks the event's own.
        if is_after((died_on or ended_on) if fatal else ended_on, day):
            fatal = False
            ended_on = None
            outcome = outcome and _ONGOING
        yield AdverseEvent(
            patient=patient,
            key=key,
            term=values["term"],
            flagged_serious=values.get("serious"),
            fatal=fatal,
            severity=values.get("severity"),
            body_system=values.get("body_system"),
            onset_on=onset_on,
            ended_on=ended_on,
            outcome=outcome,
            relatedness=values.get("related"),
        )
