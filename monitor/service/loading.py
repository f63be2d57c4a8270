"""Recording patient data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from monitor.access.handle import Trial, now, reading, writing
from monitor.common.errors import Problem, Refused, refusal, refuse_any
from monitor.common.garbage_collection import collector_paused
from monitor.common.phrasing import option
from monitor.common.progress import Progress, no_progress
from monitor.endpoints.kinds import endpoint_doubts
from monitor.intake.arm_columns import files_with_arms
from monitor.intake.changes import Changes, Terms, merge
from monitor.intake.closed import ClosedProblem, as_shown, closed_field
from monitor.intake.drift import ABSENT, find_drift
from monitor.intake.export import Export, FileSummary, read_exports
from monitor.intake.left_out import without_those_left_out
from monitor.intake.past_values import PastValues
from monitor.intake.repeated_patients import repeated_patients
from monitor.intake.sources import Source
from monitor.intake.supply import never_supplied
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Act
from monitor.records.facts import Facts
from monitor.records.patients import patients_of
from monitor.result_types.as_json import as_json
from monitor.service.disagreements import Disagreements, Findings
from monitor.service.final_look import after_final_look
from monitor.service.queries import (
    changes_not_computed,
    enrolment_queries,
    follow_up_queries,
    future_dates,
    held_looks,
    held_verdicts,
    required_outcomes_lacking,
)
from monitor.service.required_outcomes import waiting_finals
from monitor.service.runner import Work
from monitor.service.safety_queries import present_safety_queries
from monitor.service.triggers import past_looks, record_sitting, sittings_now_due
from monitor.store.reader import Reader
from monitor.store.writer import Writer


@dataclass(frozen=True)
class Reconciliation:
    """What a load read and changed. `new`, `updated` and `unchanged` count patients."""

    files: tuple[FileSummary, ...]
    new: int
    updated: int
    unchanged: int
    adverse_events: int
    corrections: tuple[str, ...]
    notices: tuple[str, ...]
    dry_run: bool
    look_due: str | None = None
    work: Work = field(default_factory=Work)


@dataclass(frozen=True)
class Request:
    """How files are to be loaded. Only with `closed` may the reply say where the closed field is at fault.

    `by_rule` says that `files.corrections` applies, as it does to the inbox and to pulls. Without `with_arms`, a file
    with the arm's column is refused. `previewed_at` is an event since which no record may have changed.
    """

    reason: str = ""
    dry_run: bool = False
    closed: bool = False
    by_rule: bool = False
    with_arms: bool = True
    previewed_at: int | None = None
    repeats_a_dry_run: bool = False  # whose conflicts are in the trail already


class NeedsReason(Refused):
    """All that is wrong is that the files correct something."""


@collector_paused()
def record_exports(
    trial: Trial, sources: Sequence[Source], request: Request, progress: Progress = no_progress
) -> Reconciliation:
    with reading(trial) as log:
        protocol = log.protocol()
        version = log.protocol_version()
    if not request.with_arms:
        refuse_any(files_with_arms(protocol, sources))
    exports, unreadable = read_exports(protocol, sources, progress)
    progress("Recording", 0, None)
    with reading(trial) if request.dry_run else writing(trial) as log:
        if log.protocol_version() != version:
            raise refusal("protocol", "was amended while these files were being read. Load them again.")
        seen = request.previewed_at
        if seen is not None and (log.records_changed(after=seen) or log.events(Act.PROTOCOL, after=seen)):
            raise refusal("Not loaded", "the trial's data or protocol have changed since the preview. Upload again.")
        facts = log.facts()
        disagreements = Disagreements.on_record(log)
        exports, rulings = without_those_left_out(protocol, facts, exports, disagreements.admissions)
        known = set(facts.patients)
        origins = log.origins()
        drift = find_drift(protocol, facts, exports, disagreements.past, origins)
        by_rule = request.by_rule and not request.reason and protocol.files.corrections == "accept"
        # Someone took a retracted value out on purpose, so no standing rule brings it back.
        terms = Terms(
            PastValues(origins),
            keep_retracted=by_rule,
            take_stale=bool(request.reason),
            may_be_old=by_rule and not all(export.whole for export in exports),
        )
        changes = merge(protocol, facts, exports, terms)
        problems = _grounds_for_refusal(protocol, unreadable, changes, request, by_rule)
        if not problems:
            vanished = {place.patient for place, (why, _) in drift.lacking.items() if why == ABSENT and not place.item}
            repeated = repeated_patients(protocol, facts, known, vanished)
            findings = disagreements.findings_of(exports, drift, changes, repeated, confirmed=bool(request.reason))
            findings = replace(findings, rulings=rulings)
            disagreements.add(log.head()[0] + 1, findings)
            doubts = list(map(str, disagreements.queries(protocol, facts)))
            if by_rule and changes.corrected:
                names = ", ".join(dict.fromkeys(export.name for export in exports))
                request = replace(request, reason=f"Changed in {names}, and accepted by files.corrections")
            done = _reconcile(log, facts, exports, changes, findings, request, now(trial))
            done = replace(done, notices=(*doubts, *done.notices))
    if changes.replaced_closed and (problems or request.dry_run) and not request.repeats_a_dry_run:
        # That a guess at closed values is wrong is something learnt, and no correction is there to show it.
        with writing(trial) as log:
            content = {"files": [export.name for export in exports], "dry_run": request.dry_run}
            kind = Act.ARM_CONFLICT if protocol.randomised else Act.OUTCOME_CONFLICT
            log.append(kind, content, reason=request.reason)
    if problems and not (unreadable or changes.problems):
        raise NeedsReason(problems)
    refuse_any(problems)
    return done


def _grounds_for_refusal(
    protocol: Protocol, unreadable: list[Problem], changes: Changes, request: Request, by_rule: bool
) -> list[Problem]:
    problems = as_shown(unreadable + changes.problems, closed=request.closed)
    if request.reason:
        return problems

    def needing_a_reason(corrections: Sequence[Problem], why: str = "") -> list[Problem]:
        advice = f"{why}If the file is right, load it with {option('reason')}; both values are kept."
        return [Problem(one.where, f"{one.message} {advice}") for one in as_shown(corrections, closed=request.closed)]

    if not by_rule:
        return problems + needing_a_reason(changes.corrections)
    arms = [one for one in changes.corrections if protocol.randomised and isinstance(one, ClosedProblem)]
    has_new_harm = any(record.item for record in changes.added)  # It must not wait for a grade that went back.
    reversals = changes.reversals if has_new_harm else changes.reversals + changes.relapses
    problems += needing_a_reason(reversals, "That takes a correction back, so this may be an old export. ")
    return problems + needing_a_reason(arms, "No standing rule accepts a changed arm. ")


def _reconcile(
    log: Reader,
    facts: Facts,
    exports: list[Export],
    changes: Changes,
    findings: Findings,
    request: Request,
    moment: datetime,
) -> Reconciliation:
    protocol = log.protocol()
    if request.dry_run and not request.closed:
        # Counts leave out `other` arms, so a forecast under the files' arms would show how many stored ones they move.
        for (patient, name), stored in changes.replaced_closed.items():
            facts.patients[patient][name] = stored
    today = protocol.day_of(moment)
    patients = patients_of(protocol, facts, today=today)
    due = sittings_now_due(log, patients, moment, facts=facts)
    if isinstance(log, Writer):
        _record(log, exports, changes, findings, request.reason)
        # A look that comes by its date is left to the runner, so that it takes the files that follow too.
        # But a subtrial's own look freezes its cut now, and must not come before a date that has already passed.
        if not all(sitting.shared and sitting.shared.at for sitting in due):
            for sitting in due:
                record_sitting(log, sitting)
    notices = [notice for export in exports for notice in export.notices]
    notices += changes.notices
    notices += [
        f"The look for {look.trigger} is superseded by the one for {sitting.trigger}, which is due with it."
        for sitting in due
        for look in sitting.superseded
    ]
    notices += endpoint_doubts(protocol)
    notices += map(str, never_supplied(protocol, facts))
    queries = (
        *held_looks(protocol, patients),
        *held_verdicts(protocol, facts),
        *waiting_finals(log, facts, patients, past_looks(log)),
        *after_final_look(log, patients),
        *present_safety_queries(protocol, facts, today),
        *enrolment_queries(log, protocol, patients),
        *future_dates(facts, patients, today),
        *changes_not_computed(protocol, facts),
        *required_outcomes_lacking(protocol, facts),
        *follow_up_queries(protocol, facts),
    )
    notices += [query.message for query in queries]
    return Reconciliation(
        files=tuple(export.summary for export in exports),
        new=changes.new,
        updated=changes.updated,
        unchanged=changes.unchanged,
        adverse_events=changes.adverse_events,
        corrections=tuple(map(str, as_shown(changes.corrections, closed=request.closed))),
        notices=tuple(notices),
        dry_run=request.dry_run,
        look_due="; ".join(sitting.trigger for sitting in due) or None,
    )


def _record(log: Writer, exports: list[Export], changes: Changes, findings: Findings, reason: str) -> None:
    files = [export.name for export in exports]
    content = {
        "files": files,
        "new": changes.new,
        "updated": changes.updated,
        "unchanged": changes.unchanged,
        "adverse_events": changes.adverse_events,
        "adverse_events_supplied": any(export.has_adverse_events for export in exports),
        "columns": sorted(set().union(*(export.supplied for export in exports))),
    }
    # Closed, because the arms in a small file could be found by trying them all against its digest.
    digests = [export.sha256 for export in exports]
    log.add_records(Act.LOAD, changes.added, content, reason, {"sha256": digests, "reconciliation": as_json(findings)})
    if changes.corrected:
        name = f"{closed_field(log.protocol())}s"
        closed = len(changes.replaced_closed)
        content = {"files": files, "values": len(changes.corrections) - closed, f"{name}_too": closed > 0}
        log.add_records(Act.CORRECTION, changes.corrected, content, reason, {name: closed})
