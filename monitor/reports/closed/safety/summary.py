"""Page one's answer to "is anyone being harmed?"."""

from collections.abc import Iterator
from dataclasses import dataclass

from monitor.common.labels import counted, quoted
from monitor.common.numbers import share
from monitor.common.tables import Table
from monitor.protocol.vocabulary import DIED_ON, WITHDRAWAL_REASON
from monitor.records.harms import ArmPatients, Patients
from monitor.reports import wording
from monitor.reports.closed.compared_harms import ComparedHarms
from monitor.reports.closed.safety import by_arm, excesses, rules
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.reports.harm import harm_in

NO_EVENT_DATA = "No adverse-event data were supplied for this look. That does not mean that there were no events."


@dataclass(frozen=True)
class SafetySummary:
    alerts: list[str]
    table: Table
    notes: list[str]


def safety_summary(unblinded: UnblindedLook) -> SafetySummary:
    alerts = [*rules.alerts(unblinded), *_endpoint_harm(unblinded, "the primary endpoint")]
    for secondary in unblinded.analysis.secondary:
        view = unblinded.of_endpoint(secondary)
        alerts += _endpoint_harm(view, view.protocol.endpoint.name or secondary.id)
    harms = unblinded.harms
    alerts += excesses.overall(harms)
    alerts += excesses.within_subtrials(harms)
    alerts += excesses.by_term(harms)
    alerts += excesses.related_deaths(harms)
    alerts += _uncounted(harms)
    notes = [*excesses.repeated_cause_of_death(harms), *_chief_reason(unblinded)]
    notes += [*rules.standing(unblinded), *_gaps_in_supply(unblinded)]
    return SafetySummary(alerts, _table(unblinded), notes)


def _table(unblinded: UnblindedLook) -> Table:
    harms = unblinded.harms
    before = by_arm.measures(unblinded.harms_before) if unblinded.harms_before else {}
    rows = []
    for label, found in by_arm.measures(harms).items():
        new = found - (before[label] or frozenset()) if found is not None and before else None
        rows.append([label, *(_cell(arm, found, new) for arm in harms.arms)])
    note = f'"New" is since look {unblinded.earlier[-1].number}.' if before else ""
    if any(found and before[label] is None for label, found in by_arm.measures(harms).items() if before):
        note += " Some of these data were not supplied then, so what is new may have happened earlier."
    return Table("Patients, by arm", by_arm.head(harms, "Patients"), rows, note)


def _chief_reason(unblinded: UnblindedLook) -> Iterator[str]:
    """Leaving because of adverse events is harm, and moving house is not."""
    harms = unblinded.harms
    if not (harms.withdrawn and WITHDRAWAL_REASON in unblinded.cut.supplied):
        return
    reasons = by_arm.grouped(
        (unblinded.cut.conduct_of(patient).withdrawal_reason, patient)
        for patient in sorted(harms.withdrawn & harms.in_an_arm)
    )
    if not reasons:
        return
    reason, patients = reasons[0]
    if any(len(others) == len(patients) for _, others in reasons[1:]):
        return
    counts = ", ".join(f"{by_arm.title_of(arm)} {len(patients & arm.patients):,}" for arm in harms.arms)
    yield f"The commonest reason for withdrawal is {quoted(reason)}: {counts}."


def _cell(arm: ArmPatients, found: Patients | None, new: Patients | None) -> str:
    if found is None:
        return by_arm.NOT_SUPPLIED
    cell = share(*by_arm.counts_in(arm, found))
    if new is None or not found & arm.patients:
        return cell
    return f"{cell}, {len(new & arm.patients) or 'none'} new"


def _endpoint_harm(unblinded: UnblindedLook, endpoint: str) -> Iterator[str]:
    found = [
        f"{result.name}, where the {unblinded.effects.short_name.lower()} is {shown}"
        for result in unblinded.evaluable
        if (shown := harm_in(unblinded.protocol, unblinded.analysis, result))
    ]
    if found:
        against = "control" if unblinded.protocol.randomised else "the reference"
        yield f"Harm in {endpoint}: treatment is credibly worse than {against} in {'; and in '.join(found)}."


def _uncounted(harms: ComparedHarms) -> Iterator[str]:
    """An alert and not a note, since the harm that these patients came to could all be in one arm."""
    if not harms.without_arm:
        return
    alert = f"Left out of every count by arm: {counted(len(harms.without_arm), 'patient')} with no known arm."
    counts = [
        f"{label.lower().replace(',', '')}, {len(found & harms.without_arm):,}"
        for label, found in by_arm.measures(harms).items()
        if found is not None
    ]
    if counts:
        alert += f" Of them: {'; '.join(counts)}."
    lacking = "arms" if by_arm.controls_of(harms) else "records"
    yield f"{alert} Ask the statistician for a look that has their {lacking}."


def gaps(unblinded: UnblindedLook) -> Iterator[str]:
    """Why the counts may be too low."""
    harms = unblinded.harms
    if unplaced := len((harms.dead or frozenset()) - harms.in_an_arm):
        yield f"{counted(unplaced, 'patient')} with no known arm also died."
    yield from _gaps_in_supply(unblinded)


def _gaps_in_supply(unblinded: UnblindedLook) -> Iterator[str]:
    harms = unblinded.harms
    if harms.dead is None:
        yield "Deaths were not supplied."
    elif DIED_ON not in unblinded.cut.supplied:
        yield "Dates of death were not supplied, so only deaths reported as adverse events are counted."
    elif harms.events and not harms.fatality_supplied:
        yield "Which events were fatal was not supplied, so only patients with a date of death count as having died."
    load = unblinded.adverse_event_load
    if load is None:
        yield NO_EVENT_DATA
        return
    if harms.serious is None:
        yield "Seriousness was not supplied."
    elif harms.ungraded:
        yield f"Seriousness is unknown for {counted(len(harms.ungraded), 'event')}."
    if unplaced := len({event.patient for event in harms.events} - harms.in_an_arm):
        yield f"Events of {counted(unplaced, 'patient')} with no known arm are not counted."
    loaded = f"Adverse events were last loaded on {wording.day(load.day)}"
    if load.patients_since:
        yield f"{loaded}, before {counted(load.patients_since, 'patient')} joined, so these rates may be too low."
    elif not load.since_last_look:
        yield f"{loaded}, and not since the last look."
