"""Final looks that wait for a required endpoint, since without its outcomes every verdict would be No-go."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from monitor.common.phrasing import command, option
from monitor.protocol.accrual import closed_if_complete
from monitor.protocol.look_identity import PastLooks
from monitor.protocol.plan import Protocol, Secondary
from monitor.protocol.views import of_endpoint
from monitor.records.facts import Facts
from monitor.records.patients import Patient, patients_of
from monitor.records.views import facts_for, unmet_needs
from monitor.service.enrolment import accrual_at
from monitor.service.queries import Query, query_about
from monitor.store.reader import Reader


def subtrials_waiting(protocol: Protocol, facts: Facts, patients: Sequence[Patient]) -> set[str]:
    """Those whose final look could not come yet, were the primary endpoint complete."""
    if unmet_needs(protocol, facts):
        return set(protocol.ids)
    return {name for one in protocol.required for name in _awaited(protocol, one, facts, patients)}


def _awaited(
    protocol: Protocol, secondary: Secondary, facts: Facts, patients: Sequence[Patient]
) -> dict[str, list[str]]:
    """For each subtrial that waits for this endpoint, the patients who lack it and may yet have it."""
    own = patients_of(of_endpoint(protocol, secondary), facts_for(facts, secondary), today=None)
    measured = {patient.id for patient in own if patient.outcome is not None}
    analysed = [patient for patient in patients if patient.analysed]
    lacking = defaultdict(list)
    for patient in analysed:
        if patient.id not in measured and not patient.withdrawn_on:
            lacking[str(patient.subtrial)].append(patient.id)
    counts = Counter(patient.subtrial for patient in analysed)
    return {name: ids for name, ids in lacking.items() if secondary.is_awaited(len(ids), counts[name])}


def waiting_finals(log: Reader, facts: Facts, patients: Sequence[Patient], past: PastLooks) -> Iterator[Query]:
    """Why a subtrial that is complete on the primary endpoint has had no final look."""
    protocol = log.protocol()
    if not protocol.required or past.final or unmet_needs(protocol, facts):
        return
    accrual = closed_if_complete(accrual_at(log, protocol, patients), past.complete)
    finished = [one.id for one in accrual if one.finished and not one.stopped]
    advice = f"Load it, record withdrawals, or do without it by {command('look', option('final'))}"
    for secondary in protocol.required:
        awaited = _awaited(protocol, secondary, facts, patients)
        ids = (patient for name in finished for patient in awaited.get(name, ()))
        yield from query_about("looks held", f"whose {secondary.id} the final look waits for. {advice}", ids)
