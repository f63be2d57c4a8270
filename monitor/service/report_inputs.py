"""Gathering, from the log as it stood at a look, what each of its two reports is written from."""

from collections.abc import Iterable, Mapping
from datetime import date

from monitor.protocol.accrual import closed_if_complete
from monitor.protocol.look_identity import PastLooks, describe_count, identity_of
from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import planned_identity
from monitor.protocol.upcoming import upcoming_looks
from monitor.protocol.vocabulary import Act
from monitor.records.event_forecast import with_forecasts
from monitor.records.harms import pooled_harms
from monitor.records.patients import Patient
from monitor.reports.blinded import BlindedLook, blind, count_measured
from monitor.reports.closed.unblinded import AdverseEventLoad, UnblindedLook
from monitor.result_types.looks import Look
from monitor.result_types.trail import AuditEvent
from monitor.service.disagreements import Disagreements
from monitor.service.enrolment import accrual_at
from monitor.service.look_analysis import LookData, data_of
from monitor.service.queries import Query, enrolment_queries, event_outlook, patient_queries
from monitor.service.safety_queries import safety_queries
from monitor.store.reader import Reader


def report_inputs(log: Reader, number: int) -> tuple[BlindedLook, UnblindedLook]:
    completed = log.completed_look(number)
    earlier = [log.completed_look(n) for n in range(1, number)]
    last_cut = earlier[-1].look.position if earlier else 0
    last_event = earlier[-1].event if earlier else 0
    look = completed.look
    position = look.position
    data = data_of(log, look)
    protocol = data.protocol
    past = PastLooks(map(identity_of, _keys_up_to(log, look)))

    events = {event.number: event for event in log.events(position=completed.event)}
    days = {event.number: protocol.day_of(event.time) for event in events.values()}
    first_recorded = {patient: days[event] for patient, event in log.first_events(position).items()}
    outcome_recorded = {patient: days[event] for patient, event in log.first_events(position, field="outcome").items()}
    adverse_event_load = None
    if latest := _latest_adverse_event_load(events.values(), position):
        patients_since = _joined_after(days[latest], data.cut.patients, first_recorded)
        adverse_event_load = AdverseEventLoad(days[latest], latest > last_cut, patients_since)

    disagreements = Disagreements.on_record(log, position)
    accrual = accrual_at(log, protocol, data.cut.patients, position)
    outlook = list(
        event_outlook(
            closed_if_complete(accrual, past.complete), data.cut.patients, look.day or protocol.day_of(look.cut_at)
        )
    )
    unblinded = UnblindedLook(
        protocol=protocol,
        completed=completed,
        earlier=earlier,
        cut=data.cut,
        adverse_event_load=adverse_event_load,
        decisions=log.decisions(position),
        amendments=log.amendments(position),
        corrections=[(events[event], record) for event, record in log.corrected_records(last_cut, position)],
        events=[event for event in events.values() if event.number > last_event],
        superseded=_superseded(log, look, after=earlier[-1].look if earlier else None),
        forgone=_forgone(protocol, look, past),
        # Reading a second cut takes as long again, and without safety data there is nothing to compare.
        cut_before=data_of(log, earlier[-1].look).cut if earlier and data.cut.supplied else None,
        queries=list(map(str, (*_queries(log, look, data, disagreements), *outlook))),
        not_concurrent=data.not_concurrent,
    )
    upcoming = upcoming_looks(protocol, accrual, past, look.cut_at, pooled_harms(protocol, data.facts, look.today))
    blinded = BlindedLook(
        protocol=protocol,
        number=number,
        look=look,
        head=completed.head,
        accrual=accrual,
        patients=blind(data.cut.patients, first_recorded, outcome_recorded),
        upcoming=with_forecasts(protocol, upcoming, accrual, past.complete, data.cut.patients, unblinded.cut_off),
        amendments=unblinded.amendments,
        withdrawals_supplied="withdrawn_on" in data.cut.supplied,
        export_doubts=[
            query.message for query in (*disagreements.queries(protocol, data.facts, name_events=False), *outlook)
        ],
        measured=count_measured(protocol, data.cut.secondary),
    )
    return blinded, unblinded


def _queries(log: Reader, look: Look, data: LookData, disagreements: Disagreements) -> list[Query]:
    """Those that were open at the look, the gravest first."""
    patients = data.cut.patients
    return [
        *safety_queries(data.protocol, data.cut),
        *disagreements.queries(data.protocol, data.facts),
        *patient_queries(data.protocol, data.facts, patients, data.protocol.day_of(look.cut_at)),
        *enrolment_queries(log, data.protocol, patients, look.position),
    ]


def _latest_adverse_event_load(events: Iterable[AuditEvent], position: int) -> int | None:
    loads = (event for event in events if event.kind == Act.LOAD and event.number <= position)
    return max((event.number for event in loads if event.details.get("adverse_events_supplied")), default=None)


def _joined_after(day: date, patients: Iterable[Patient], first_recorded: Mapping[str, date]) -> int:
    return sum((patient.enrolled_on or first_recorded[patient.id]) > day for patient in patients if patient.enrolled)


def _keys_up_to(log: Reader, look: Look) -> list[str]:
    """Of a look, those that it superseded, and all before them."""
    return [*log.look_keys(look.position), look.key, *log.keys_superseded_by(look)]


def _superseded(log: Reader, look: Look, after: Look | None) -> list[str]:
    """The keys of the looks that never ran, from the look `after` up to this one."""
    told_already = set(_keys_up_to(log, after)) if after else set()
    never_ran = set(log.superseded_keys(look.position)) - told_already
    never_ran.update(log.keys_superseded_by(look))
    return [key for key in log.superseded_keys() if key in never_ran]


def _forgone(protocol: Protocol, look: Look, past: PastLooks) -> list[str]:
    """The triggers of the planned looks that a final look, asked for early, leaves unreached."""
    if not look.thresholds.final or look.repeats or look.planned:
        return []
    identities = (planned_identity(protocol, planned) for planned in protocol.looks)
    return [
        describe_count(identity.counts[0]) if identity.counts else f"the date {identity.on:%Y-%m-%d}"
        for identity in identities
        if identity not in past
    ]
