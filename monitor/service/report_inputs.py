"""Gathering, from the log as it stood at a look, what each of its two reports is written from."""

from monitor.protocol.accrual import COUNT_TRIGGERS
from monitor.protocol.plan import Protocol
from monitor.protocol.schedule import describe_count, has_fallen_due, spent_triggers, upcoming_looks
from monitor.protocol.vocabulary import Act
from monitor.records.patients import accrual_of
from monitor.reports.blinded import BlindedLook, blind
from monitor.reports.closed.unblinded import AdverseEventLoad, UnblindedLook
from monitor.result_types.looks import Look
from monitor.service.look_analysis import data_of
from monitor.store.reader import Reader


def report_inputs(log: Reader, number: int) -> tuple[BlindedLook, UnblindedLook]:
    completed, earlier = log.completed_look(number), [log.completed_look(n) for n in range(1, number)]
    look, frozen = completed.look, data_of(log, completed.look)
    protocol, position = frozen.protocol, look.position
    events = {event.number: event for event in log.events(position=completed.event)}
    loads = [event for event in events.values() if event.kind == Act.LOAD and event.number <= position]
    last_cut, last_event = (earlier[-1].look.position, earlier[-1].event) if earlier else (0, 0)
    days = {event.number: event.time.astimezone(protocol.zone).date() for event in events.values()}
    first_recorded, outcome_recorded = (
        {patient: days[event] for patient, event in log.first_events(position, field=field).items()}
        for field in (None, "outcome")
    )
    adverse_event_load = None
    if latest := max((event.number for event in loads if event.details.get("adverse_events_supplied")), default=0):
        joined = (one.enrolled_on or first_recorded[one.id] for one in frozen.cut.patients if one.enrolled)
        since = sum(day > days[latest] for day in joined)
        adverse_event_load = AdverseEventLoad(days[latest], latest > last_cut, since)
    unblinded = UnblindedLook(
        protocol=protocol,
        completed=completed,
        earlier=earlier,
        cut=frozen.cut,
        adverse_event_load=adverse_event_load,
        decisions=log.decisions(position),
        amendments=log.amendments(position),
        corrections=[(events[event], record) for event, record in log.corrected_records(last_cut, position)],
        events=[event for event in events.values() if event.number > last_event],
        superseded=_superseded(log, look, after=earlier[-1].look if earlier else None),
        forgone=_forgone(log, look, protocol),
    )

    accrual = accrual_of(protocol, frozen.cut.patients, log.stopped(position))
    blinded = BlindedLook(
        protocol=protocol,
        number=number,
        look=look,
        head=completed.head,
        accrual=accrual,
        patients=blind(frozen.cut.patients, first_recorded, outcome_recorded),
        upcoming=upcoming_looks(protocol, accrual, spent_triggers(log.keys_spent_by(look)), look.cut_at),
        amendments=unblinded.amendments,
    )
    return blinded, unblinded


def _superseded(log: Reader, look: Look, after: Look | None) -> list[str]:
    """The keys of the looks that never ran, from the look `after` up to this one."""
    told_already = set(log.keys_spent_by(after)) if after else set()
    never_ran = set(log.superseded_keys(look.position)) - told_already
    never_ran.update(log.keys_superseded_by(look))
    return [key for key in log.superseded_keys() if key in never_ran]


def _forgone(log: Reader, look: Look, protocol: Protocol) -> list[str]:
    if not look.thresholds.final or look.repeats or look.planned:
        return []
    spent = spent_triggers(log.keys_spent_by(look))
    triggers = []
    for planned in protocol.looks:
        if not has_fallen_due(protocol, planned, spent):
            counts = [describe_count(planned, name) for name in COUNT_TRIGGERS if getattr(planned, name)]
            triggers.append(counts[0] if counts else f"the date {planned.on:%Y-%m-%d}")
    return triggers
