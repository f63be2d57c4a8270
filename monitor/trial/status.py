"""Where a trial stands, for blinded eyes."""

from dataclasses import dataclass
from pathlib import Path

from monitor.access.handle import Trial, now, reading, require
from monitor.access.principal import Right
from monitor.common.files import PathLike
from monitor.endpoints.kinds import endpoint_doubts
from monitor.intake.supply import never_supplied
from monitor.protocol.accrual import Accrual, closed_if_complete
from monitor.protocol.upcoming import Upcoming, upcoming_looks
from monitor.records.event_forecast import with_forecasts
from monitor.records.harms import pooled_harms
from monitor.records.patients import patients_of
from monitor.result_types.looks import LookSummary
from monitor.service.disagreements import Disagreements
from monitor.service.enrolment import accrual_at
from monitor.service.final_look import after_final_look
from monitor.service.notices import undelivered_notices
from monitor.service.owed_work import owed_work
from monitor.service.queries import Query, enrolment_queries, event_outlook, held_looks, held_verdicts, patient_queries
from monitor.service.query_file import write_query_file
from monitor.service.required_outcomes import waiting_finals
from monitor.service.safety_queries import present_safety_queries
from monitor.service.triggers import past_looks


@dataclass(frozen=True)
class Status:
    """`looks` are the completed ones; `waiting` describes work that is due and undone.

    `complete` are the subtrials whose own final look has come.
    """

    title: str
    protocol_version: int
    calibration: str
    enrolled: int
    outcomes: int
    pending: int
    subtrials: tuple[Accrual, ...]
    looks: tuple[LookSummary, ...]
    superseded: tuple[str, ...]
    waiting: tuple[str, ...]
    upcoming: tuple[Upcoming, ...]
    queries: tuple[Query, ...]
    complete: tuple[str, ...] = ()


def status(trial: Trial, *, queries: PathLike | None = None) -> Status:
    """Accrual, data queries, past looks and those to come. Nothing in it depends on which arm a patient is in.

    `queries` names a CSV file to write every open query to.
    """
    require(trial, Right.READ_OPEN)
    with reading(trial) as log:
        protocol = log.protocol()
        facts = log.facts()
        moment = now(trial)
        today = protocol.day_of(moment)
        patients = patients_of(protocol, facts, today=today)
        accrual = accrual_at(log, protocol, patients)
        past = past_looks(log)
        upcoming = upcoming_looks(protocol, accrual, past, moment, pooled_harms(protocol, facts, today))
        open_queries = (
            *(Query("protocol", doubt) for doubt in endpoint_doubts(protocol)),
            *held_looks(protocol, patients),
            *held_verdicts(protocol, facts),
            *waiting_finals(log, facts, patients, past),
            *after_final_look(log, patients),
            *Disagreements.on_record(log).queries(protocol, facts),
            *present_safety_queries(protocol, facts, today),
            *(Query("not supplied", str(problem)) for problem in never_supplied(protocol, facts) if patients),
            *enrolment_queries(log, protocol, patients),
            *event_outlook(closed_if_complete(accrual, past.complete), patients, today),
            *patient_queries(protocol, facts, patients, today),
        )
        if queries is not None:
            write_query_file(Path(queries), open_queries, facts)
        return Status(
            title=protocol.trial.title,
            protocol_version=log.protocol_version(),
            calibration=protocol.calibration_state,
            enrolled=sum(subtrial.enrolled for subtrial in accrual),
            outcomes=sum(subtrial.outcomes for subtrial in accrual),
            pending=sum(subtrial.pending for subtrial in accrual),
            subtrials=accrual,
            looks=tuple(log.look_summaries()),
            superseded=tuple(log.superseded_keys()),
            waiting=(*map(str, owed_work(log)), *undelivered_notices(log)),
            upcoming=tuple(with_forecasts(protocol, upcoming, accrual, past.complete, patients, today)),
            queries=open_queries,
            complete=tuple(name for name in protocol.ids if name in past.complete),
        )
