"""One round of unattended work."""

from collections.abc import Callable
from dataclasses import dataclass

from monitor.access.handle import Trial, database_of
from monitor.common.errors import MonitorError, describe_failure
from monitor.service.inbox import Delivery, empty_inbox
from monitor.service.pulls import ScheduledPull, pull_if_due
from monitor.service.runner import Work, finish_work


@dataclass(frozen=True)
class Round:
    inbox: Delivery
    work: Work
    pull: ScheduledPull | None = None


def do_round(trial: Trial, settle: float, *, back_off: bool, stopping: Callable[[], bool]) -> Round:
    database_of(trial).require_current()
    delivery = Delivery()
    trouble = []
    try:
        delivery = empty_inbox(trial, settle, stopping)
    except OSError as error:  # Looks that are due must still run.
        trouble = [f"The inbox could not be emptied. {describe_failure(error)}"]
    pulled = None
    try:
        # Before the looks, so that one which comes by its date has the newest data.
        pulled = None if stopping() else pull_if_due(trial, stopping)
    except (MonitorError, OSError) as error:
        trouble.append(f"The pull from REDCap failed, and will be tried again. {describe_failure(error)}")
    work = Work() if stopping() else finish_work(trial, back_off=back_off)
    work.failures += trouble
    return Round(delivery, work, pulled)
