"""A trial's records, as one endpoint or one dose sees them. `protocol/views.py` has the protocols that go with them."""

from collections.abc import Collection, Iterable

from monitor.protocol.plan import Protocol, Secondary
from monitor.protocol.vocabulary import OUTCOME_FIELDS, Arm
from monitor.records.facts import Facts, Values
from monitor.records.patients import Patient
from monitor.records.visits import field_of


def values_for(values: Values, secondary: Secondary | None) -> Values:
    """With that endpoint's outcome under the names of the primary's."""
    if secondary is None:
        return values
    renamed = {name: value for name, value in values.items() if field_of(name) not in OUTCOME_FIELDS}
    prefix = secondary.stored_name("")
    return renamed | {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


def facts_for(facts: Facts, secondary: Secondary | None) -> Facts:
    if secondary is None:
        return facts
    patients = {patient: values_for(values, secondary) for patient, values in facts.patients.items()}
    return Facts(patients, columns_seen=set(values_for(dict.fromkeys(facts.columns_seen), secondary)))


def patients_for(
    patients: Iterable[Patient], dose: str | None, not_concurrent: Collection[str] = ()
) -> tuple[Patient, ...]:
    """Other doses count as `other` arms, and so do the controls who are `not_concurrent` with this one."""

    def outside(patient: Patient) -> bool:
        return patient.dose not in (None, dose) or (patient.arm is Arm.CONTROL and patient.id in not_concurrent)

    return tuple(patient._replace(arm=Arm.OTHER) if dose and outside(patient) else patient for patient in patients)


def unmet_needs(protocol: Protocol, facts: Facts) -> list[str]:
    """What a required endpoint needs and no patient has, because its file has evidently not arrived."""
    if not protocol.required or not facts.has_any("outcome"):
        return []
    needed = (name for one in protocol.required for name in (one.stored_name("outcome"), *one.baseline_fields))
    return [name for name in dict.fromkeys(needed) if not facts.has_any(name)]
