"""The one list of work that is due and undone. The runner does it, and `status` shows it."""

from dataclasses import dataclass

from monitor.common.phrasing import how_due_work_is_done
from monitor.protocol.vocabulary import Act
from monitor.result_types.looks import Look
from monitor.result_types.trail import AuditEvent
from monitor.service.publishing import letter_is_owed, looks_without_reports
from monitor.service.pull_history import pull_history
from monitor.store.reader import Reader


@dataclass(frozen=True)
class Job:
    """`key` is how the trail knows it, and `failures` are its own attempts so far."""

    key: str
    name: str
    failures: tuple[AuditEvent, ...]

    def __str__(self) -> str:
        if not self.failures:
            return f"{self.name}: due. {how_due_work_is_done()}"
        last = self.failures[-1].details
        return f"{self.name}: attempt {last['attempt']} failed. {last['message']}"


@dataclass(frozen=True)
class LookJob(Job):
    look: Look


@dataclass(frozen=True)
class ReportsJob(Job):
    number: int


@dataclass(frozen=True)
class LetterJob(Job):
    pass


@dataclass(frozen=True)
class PullJob(Job):
    """A pull that has failed. The service's round retries it, and the runner does not."""

    def __str__(self) -> str:
        since = f"{self.failures[0].time:%Y-%m-%d %H:%M} UTC"
        return f"{super().__str__()} Pulls have failed since {since}."


def owed_work(log: Reader) -> list[Job]:
    """In the order to be done. It is derived from the trail each time, so a crash can lose none of it."""
    failures = log.events(Act.FAILURE)

    def failed(key: str, after: int = 0) -> tuple[AuditEvent, ...]:
        return tuple(event for event in failures if event.details["job"] == key and event.number > after)

    jobs: list[Job] = []
    redcap = log.protocol().redcap
    if redcap and (failed_pulls := pull_history(log, redcap).failures):
        jobs.append(PullJob("pull", "The pull from REDCap", failed_pulls))
    for look in log.waiting_looks():
        jobs.append(LookJob(look.key, f"The look for {look.trigger}", failed(look.key), look))
    for number in looks_without_reports(log):
        key = f"reports {number}"
        jobs.append(ReportsJob(key, f"Writing the reports of look {number}", failed(key), number))
    if letter_is_owed(log):
        # Every letter has this key, so failures from before the latest decision were another's.
        decided = log.decisions()[-1].event
        jobs.append(LetterJob("letter", "Writing the sponsor's letter", failed("letter", after=decided)))
    return jobs
