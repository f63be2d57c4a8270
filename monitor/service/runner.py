"""Completing the looks that are due, each exactly once, and issuing what they owe.

Nothing is remembered between calls: what is still to do is whatever the database shows to be undone.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta

from monitor.access.folders import sole_worker
from monitor.access.handle import Trial, account_of, now, reading, writing
from monitor.access.sharing import why_no_reports
from monitor.common.errors import MonitorError, NotComputable, describe_failure
from monitor.common.phrasing import command
from monitor.protocol.vocabulary import Act
from monitor.result_types.looks import Look
from monitor.service.failed_looks import completed_looks, is_made_up_for
from monitor.service.look_analysis import compute_look, data_of, earlier_results, software_versions
from monitor.service.notices import send_notices
from monitor.service.owed_work import Job, LetterJob, LookJob, PullJob, ReportsJob, owed_work
from monitor.service.publishing import Reports, issue_letter, issue_reports
from monitor.service.triggers import a_date_has_come, record_due_look, supersede
from monitor.store.verify import trail_problems

_FIRST_WAIT = timedelta(seconds=15)
_LONGEST_WAIT = timedelta(hours=1)
_BROKEN_TRAIL = (
    "The audit trail did not verify when this look ran, so its data may have been altered. Ask the statistician to "
    f"run {command('audit verify')} before acting on these numbers."
)


@dataclass
class Work:
    """What was done after a command's own record was safely made. It holds no result."""

    looks: list[Reports] = field(default_factory=list)
    letter: str | None = None
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def finish_work(trial: Trial, *, back_off: bool = False) -> Work:
    """With `back_off`, a job that has just failed is left until its wait is over."""
    work = Work()
    if account_of(trial):  # A fit would hold up every reader of the portal, so it is left to a process of its own.
        return work
    try:
        if why := why_no_reports(trial.folder):
            return Work(warnings=[f"Any look, report or notice that is due is left for the service. {why}"])
        with sole_worker(trial, "looks"):
            _Runner(trial, work, back_off).run()
        work.warnings += send_notices(trial, back_off=back_off)
    except (MonitorError, OSError) as error:
        work.failures.append(f"Due work was left for the next run. {describe_failure(error)}")
    return work


@dataclass(frozen=True)
class _Runner:
    trial: Trial
    work: Work
    back_off: bool
    failed: dict[str, str] = field(default_factory=dict)

    def run(self) -> None:
        with reading(self.trial) as log:
            dated = a_date_has_come(log, now(self.trial))
        if dated:
            with writing(self.trial) as log:
                record_due_look(log)
        tried = set[str]()
        # The list is asked for again after each job, since a look that completes then owes its reports.
        while job := self._next_job(tried):
            tried.add(job.key)
            if not (self.back_off and self._failed_not_concurrently(job)):
                self._attempt(job)

    def _next_job(self, tried: set[str]) -> Job | None:
        with reading(self.trial) as log:
            jobs = (job for job in owed_work(log) if not isinstance(job, PullJob))
            return next((job for job in jobs if job.key not in tried), None)

    def _failed_not_concurrently(self, job: Job) -> bool:
        if not job.failures:
            return False
        wait = min(_LONGEST_WAIT, _FIRST_WAIT * 2 ** min(len(job.failures) - 1, 20))
        return bool(timedelta(0) <= now(self.trial) - job.failures[-1].time < wait)

    def _attempt(self, job: Job) -> None:
        try:
            self._do(job)
        except Exception as error:  # One job's fault must not stop the others, nor the service.
            message = describe_failure(error)
            self.failed[job.key] = f"{job.name} failed, and {command('run')} will retry it. {message}"
            self.work.failures.append(self.failed[job.key])
            with suppress(MonitorError), writing(self.trial) as log:
                log.append(Act.FAILURE, {"job": job.key, "attempt": len(job.failures) + 1, "message": message})

    def _do(self, job: Job) -> None:
        match job:
            case LookJob():
                self._complete(job.look)
            case ReportsJob():
                self.work.looks.append(issue_reports(self.trial, job.number))
            case LetterJob():
                self.work.letter = issue_letter(self.trial)
            case _:
                raise NotImplementedError(type(job))

    def _complete(self, look: Look) -> None:
        with reading(self.trial) as log:
            data = data_of(log, look)
            broken = bool(trail_problems(log.connection))
        analysis = compute_look(look, data, crosscheck=data.protocol.model.crosscheck)
        warnings = [_BROKEN_TRAIL] if broken else []
        analysis = replace(analysis, warnings=(*warnings, *analysis.warnings))
        if analysis.crosscheck and not analysis.crosscheck.agrees:
            warnings.append(analysis.crosscheck.message)
        with writing(self.trial) as log:
            waiting = log.waiting_looks()
            if look not in waiting:  # A runner in another folder was first.
                return
            if len(earlier_results(log, look)) != len(data.earlier):
                raise NotComputable("An earlier look was completed meanwhile, and this one's thresholds depend on it.")
            # Older looks still waiting have just failed. Their data are now stale, and they must not block the trial.
            older = waiting[: waiting.index(look)]
            stale = [other for other in older if is_made_up_for(log, other, [*completed_looks(log), look])]
            supersede(log, (other.identity for other in stale), by=look.key)
            for warning in warnings:
                log.append(Act.WARNING, {"look": look.key, "message": warning})
            # Of patients, and not of comparisons: those share their controls, and the count is open.
            outcomes = sum(patient.analysed for patient in data.cut.patients)
            log.add_results(look, analysis, outcomes, software_versions())
        for key in self.failed.keys() & {other.key for other in stale}:
            self.work.failures.remove(self.failed[key])
            warnings.append("An earlier look failed, and this one has superseded it.")
        self.work.warnings += warnings
