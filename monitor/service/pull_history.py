"""What the trail says of pulls from REDCap, and so when the next is due."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from dateutil.relativedelta import relativedelta

from monitor.protocol.sources import Redcap
from monitor.protocol.values import interval_parts
from monitor.protocol.vocabulary import Act
from monitor.result_types.trail import AuditEvent
from monitor.store.reader import Reader

_FIRST_WAIT = timedelta(minutes=5)
_LONGEST_WAIT = timedelta(hours=4)
# Longer than a pull may take, so one that has no outcome by then has died with its process.
_LEFT_TO_FINISH = timedelta(minutes=20)


@dataclass(frozen=True)
class PullHistory:
    """`failures` are those since the last success. `unfinished` is a pull that has begun, and has no outcome yet."""

    success: AuditEvent | None
    failures: tuple[AuditEvent, ...]
    unfinished: AuditEvent | None
    amended_since: bool

    def is_due(self, every: str, moment: datetime) -> bool:
        if self.unfinished and _is_within(moment, self.unfinished, _LEFT_TO_FINISH):
            return False
        if self.amended_since:  # It may have mended a mapping, or added one.
            return True
        if self.failures:
            wait = min(_LONGEST_WAIT, _FIRST_WAIT * 2 ** min(len(self.failures) - 1, 20))
            return not _is_within(moment, self.failures[-1], wait)
        count, unit = interval_parts(every)
        interval = relativedelta(**{unit: count})  # type: ignore[arg-type]
        return self.success is None or not _is_within(moment, self.success, interval)


def _is_within(moment: datetime, event: AuditEvent, wait: timedelta | relativedelta) -> bool:
    """An event from well in the future holds nothing up: the clock was wrong. Two machines may differ by a little."""
    return event.time - _FIRST_WAIT <= moment < event.time + wait


def pull_history(log: Reader, settings: Redcap) -> PullHistory:
    """A success is the load itself, so no crash can come between a pull's records and the note of it."""
    loads = reversed(log.events(Act.LOAD))
    success = next((load for load in loads if settings.name in load.details["files"]), None)
    since = log.events(Act.PULL, Act.PULL_FAILURE, Act.PROTOCOL, after=success.number if success else 0)
    failures = tuple(event for event in since if event.kind == Act.PULL_FAILURE)
    attempts = [event for event in since if event.kind != Act.PROTOCOL]
    unfinished = attempts[-1] if attempts and attempts[-1].kind == Act.PULL else None
    amended_since = bool(since) and since[-1].kind == Act.PROTOCOL
    return PullHistory(success, failures, unfinished, amended_since)
