"""Recording patient data."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from monitor.intake.changes import Changes, merge
from monitor.intake.export import Export, FileSummary, read_exports
from monitor.intake.supply import never_supplied
from monitor.protocol.errors import Problem, refusal, refuse_any
from monitor.protocol.files import PathLike, as_paths
from monitor.protocol.labels import printable
from monitor.protocol.patients import patients_of
from monitor.protocol.plan import Protocol
from monitor.protocol.progress import Progress, no_progress
from monitor.protocol.vocabulary import Act
from monitor.store.reader import Reader
from monitor.store.writer import Writer
from monitor.trial.collector import collector_paused
from monitor.trial.folder import Trial, now, reading, refusals_recorded, writing
from monitor.trial.queries import enrolment_queries, future_dates, held_looks
from monitor.trial.runner import Work, finish_work
from monitor.trial.triggers import looks_now_due, record_last_of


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


def load(
    trial: Trial,
    files: PathLike | Iterable[PathLike],
    *,
    reason: str | None = None,
    dry_run: bool = False,
    run: bool = True,
    progress: Progress = no_progress,
) -> Reconciliation:
    """Record the files in one transaction, then (with `run`) complete the looks that this made due.

    A value that differs from the one on record needs a `reason`. Raises `Refused`, with every problem, and then no
    record has changed.
    """
    paths, reason = as_paths(files), (reason or "").strip()
    names = [printable(path.name) for path in paths]
    with nullcontext() if dry_run else refusals_recorded(trial, "load", reason, files=names):
        done = record_files(trial, paths, reason, dry_run, progress)
    return replace(done, work=finish_work(trial)) if run and not dry_run else done


@collector_paused()
def record_files(trial: Trial, paths: Sequence[Path], reason: str, dry_run: bool, progress: Progress) -> Reconciliation:
    with reading(trial) as log:
        protocol, version = log.protocol(), log.protocol_version()
    exports, problems = read_exports(protocol, paths, progress)
    progress("Recording", 0, None)
    with reading(trial) if dry_run else writing(trial) as log:
        if log.protocol_version() != version:
            raise refusal("protocol", "was amended while these files were being read. Load them again.")
        return _reconcile(log, protocol, exports, problems, reason, now(trial))


def _reconcile(
    log: Reader, protocol: Protocol, exports: list[Export], problems: list[Problem], reason: str, moment: datetime
) -> Reconciliation:
    facts = log.facts()
    changes = merge(protocol, facts, exports)
    advice = "If that is right, load the file with --reason; both values are kept."
    unexplained = [] if reason else [Problem(one.where, f"{one.message} {advice}") for one in changes.corrections]
    refuse_any(problems + changes.problems + unexplained)
    patients = patients_of(protocol, facts)
    due = looks_now_due(log, patients, moment)
    if isinstance(log, Writer):
        _record(log, exports, changes, reason)
        # A look that comes by its date is left to the runner, so that it takes the files that follow too.
        if due and not due[-1].at:
            record_last_of(log, due)
    notices = [notice for export in exports for notice in export.notices]
    notices += changes.notices
    notices += map(str, never_supplied(protocol, facts))
    queries = (
        *held_looks(protocol, patients),
        *enrolment_queries(log, protocol, patients),
        *future_dates(patients, moment.astimezone(protocol.zone).date()),
    )
    notices += [query.message for query in queries]
    return Reconciliation(
        files=tuple(export.summary for export in exports),
        new=changes.new,
        updated=changes.updated,
        unchanged=changes.unchanged,
        adverse_events=changes.adverse_events,
        corrections=tuple(map(str, changes.corrections)),
        notices=tuple(notices),
        dry_run=not isinstance(log, Writer),
        look_due=due[-1].trigger if due else None,
    )


def _record(log: Writer, exports: list[Export], changes: Changes, reason: str) -> None:
    files = [export.name for export in exports]
    content = {
        "files": files,
        "new": changes.new,
        "updated": changes.updated,
        "unchanged": changes.unchanged,
        "adverse_events": changes.adverse_events,
        "adverse_events_supplied": any(export.has_adverse_events for export in exports),
    }
    # Closed, because the arms in a small file could be found by trying them all against its digest.
    log.add_records(Act.LOAD, changes.added, content, reason, {"sha256": [export.sha256 for export in exports]})
    if changes.corrected:
        log.add_records(Act.CORRECTION, changes.corrected, {"files": files, "values": len(changes.corrections)}, reason)
