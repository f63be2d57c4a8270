"""Tables with a column for each arm."""

from collections.abc import Iterable

from monitor.common.numbers import share
from monitor.common.proportions import Counts, describe_difference
from monitor.protocol.vocabulary import Arm
from monitor.records.harms import ArmPatients, Harms, Patients
from monitor.reports.closed.compared_harms import ComparedHarms

NOT_SUPPLIED = "not supplied"


def measures(harms: Harms) -> dict[str, Patients | None]:
    return {
        "Died": harms.dead,
        "Serious event, or death": harms.serious,
        "Any adverse event": harms.with_any_event,
        "Withdrew": harms.withdrawn,
    }


def title_of(arm: ArmPatients) -> str:
    if arm.arm is Arm.OTHER:
        return arm.name
    return arm.name.capitalize() if arm.name == arm.arm else f"Dose {arm.name}"


def arm_title(harms: ComparedHarms, patient: str) -> str:
    return next((title_of(arm) for arm in harms.arms if patient in arm.patients), "arm not known")


def counts_in(arm: ArmPatients, found: Patients, among: Patients | None = None) -> Counts:
    members = arm.patients if among is None else arm.patients & among
    return len(found & members), len(members)


def controls_of(harms: ComparedHarms) -> ArmPatients | None:
    return next((arm for arm in harms.arms if arm.arm is Arm.CONTROL), None)


def against_controls(
    harms: ComparedHarms, arm: ArmPatients, found: Patients, among: Patients | None = None
) -> tuple[Counts, Counts]:
    return counts_in(arm, found, among), counts_in(harms.controls_for(arm), found, among)


def head(harms: ComparedHarms, first: str, *, difference: bool = False) -> list[str]:
    titles = [first, *map(title_of, harms.arms)]
    if difference and controls_of(harms):
        titles += (f"{title_of(arm)} less control" for arm in harms.treated)
    return titles


def row(
    harms: ComparedHarms, label: str, found: Patients | None, among: Patients | None = None, *, difference: bool = False
) -> list[str]:
    if found is None:
        return [label, *[NOT_SUPPLIED] * (len(head(harms, "", difference=difference)) - 1)]
    cells = [share(*counts_in(arm, found, among)) for arm in harms.arms]
    if difference and controls_of(harms):
        cells += (describe_difference(*against_controls(harms, arm, found, among)) for arm in harms.treated)
    return [label, *cells]


def grouped(labelled: Iterable[tuple[str | None, str]]) -> list[tuple[str, Patients]]:
    """From (label, patient) pairs: each label with its patients, the commonest first. Case makes no difference."""
    patients: dict[str, set[str]] = {}
    spellings: dict[str, str] = {}
    for label, patient in labelled:
        if label:
            patients.setdefault(spellings.setdefault(label.casefold(), label), set()).add(patient)
    ranked = sorted(patients.items(), key=lambda pair: (-len(pair[1]), pair[0]))
    return [(label, frozenset(members)) for label, members in ranked]
