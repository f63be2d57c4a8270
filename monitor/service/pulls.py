"""Pulling from REDCap, on request or when it is due. No lock is held while the server is waited for."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from monitor.access.handle import Trial, now, reading, writing
from monitor.common.errors import MonitorError, Refused, Unavailable, describe_failure, refusal
from monitor.common.phrasing import command, option
from monitor.common.progress import Progress, no_progress
from monitor.intake.sources import Source
from monitor.protocol.sources import Redcap
from monitor.protocol.vocabulary import Act
from monitor.service.loading import Reconciliation, Request, record_exports
from monitor.service.pull_history import pull_history
from monitor.store.reader import Reader
from monitor.store.writer import Writer


@dataclass(frozen=True)
class ScheduledPull:
    """Counts alone, because this goes to a log, and corrections and notices quote patients' values."""

    source: str
    new: int
    updated: int
    corrections: int
    notices: int

    def __str__(self) -> str:
        summary = f"Pulled {self.source}: {self.new} new, {self.updated} updated, {self.corrections} corrected."
        if not self.notices:
            return summary
        return f"{summary} Notes: {self.notices}; {command('pull')} with {option('dry_run')} lists those that remain."


class _Abandoned(Unavailable):
    """The pull is no longer wanted. That is no failure of it."""


def redcap_settings(log: Reader) -> Redcap:
    settings = log.protocol().redcap
    if settings is None:
        raise refusal("protocol", f"has no [redcap] table. Add one with url and project_id, by {command('amend')}.")
    return settings


def pull_now(trial: Trial, request: Request, progress: Progress) -> Reconciliation:
    if not request.dry_run:
        with writing(trial) as log:
            _note_start(log, request, scheduled=False)
    return _pull(trial, request, progress, stopping=lambda: False)


def pull_if_due(trial: Trial, stopping: Callable[[], bool]) -> ScheduledPull | None:
    """Raises `Unavailable` if the pull fails, in words that are fit for a log."""
    request = Request(by_rule=True)
    with reading(trial) as log:
        if not _is_due(trial, log):
            return None
    # Asked again under the write lock, so that of two services, even on two machines, only one goes on.
    with writing(trial) as log:
        if not _is_due(trial, log):
            return None
        name = redcap_settings(log).name
        _note_start(log, request, scheduled=True)
    try:
        done = _pull(trial, request, no_progress, stopping)
    except _Abandoned:
        return None
    except Exception as error:  # A pull must never stop the service.
        raise Unavailable(_open_words(error)) from None
    return ScheduledPull(name, done.new, done.updated, len(done.corrections), len(done.notices))


def _is_due(trial: Trial, log: Reader) -> bool:
    settings = log.protocol().redcap
    if settings is None or settings.every is None:
        return False
    return pull_history(log, settings).is_due(settings.every, now(trial))


def _note_start(log: Writer, request: Request, *, scheduled: bool) -> None:
    settings = redcap_settings(log)
    content = {"source": settings.name, "url": settings.url, "scheduled": scheduled}
    log.append(Act.PULL, content, reason=request.reason)


class _DataRefused(Refused):
    """Intake's problems quote patients' values, unlike those of the download."""


def _pull(trial: Trial, request: Request, progress: Progress, stopping: Callable[[], bool]) -> Reconciliation:
    try:
        sources = _download(trial, progress, stopping)
        try:
            return record_exports(trial, sources, request, progress)
        except Refused as refused:
            raise _DataRefused(refused.problems) from None
    except Exception as error:
        if not (request.dry_run or isinstance(error, _Abandoned)):
            _note_failure(trial, request, _open_words(error))
        raise


def _download(trial: Trial, progress: Progress, stopping: Callable[[], bool]) -> list[Source]:
    # Imported here, so that no other command waits for the HTTP client.
    from monitor.intake.redcap.download import download

    def checkpoint() -> None:
        if stopping():
            raise _Abandoned("The service is stopping.")

    with reading(trial) as log:
        protocol = log.protocol()
        version = log.protocol_version()
        settings = redcap_settings(log)
        last = pull_history(log, settings).success
    pulled_before = last.details["columns"] if last else ()
    sources = download(protocol, settings, pulled_before, progress, checkpoint)
    with reading(trial) as log:
        if log.protocol_version() != version:
            raise refusal("protocol", "was amended during this pull, and may need other fields. Pull again.")
        # These replies may be older than what has just been recorded, and would pass for corrections of it.
        if pull_history(log, settings).success != last:
            raise _Abandoned(f"{settings.name}: another pull finished first, so this one was dropped.")
    return sources


def _open_words(error: Exception) -> str:
    if isinstance(error, _DataRefused):
        return f"REDCap's data were refused. {command('pull')} with {option('dry_run')} lists the problems."
    return " ".join(describe_failure(error).splitlines())


def _note_failure(trial: Trial, request: Request, message: str) -> None:
    # The failure itself matters more to the user than a failure to record it.
    with suppress(MonitorError), writing(trial) as log:
        settings = redcap_settings(log)
        attempt = len(pull_history(log, settings).failures) + 1
        content = {"source": settings.name, "attempt": attempt, "message": message}
        log.append(Act.PULL_FAILURE, content, reason=request.reason)
