"""Running unattended. The scheduler only wakes us; what is due is derived from the database each time."""

import logging
import queue
from datetime import UTC

from monitor.access.handle import Trial, database_of, require
from monitor.access.principal import Right
from monitor.common.errors import describe_failure, refusal
from monitor.common.labels import printable
from monitor.common.phrasing import option
from monitor.service.inbox import Delivery
from monitor.service.rounds import Round, do_round
from monitor.service.runner import Work

_log = logging.getLogger("monitor")


def run_once(trial: Trial, *, settle: float = 3.0) -> Round:
    """Load inbox files unchanged for `settle` seconds, pull and run what is due, retry, and send notices."""
    require(trial, Right.RUN_LOOKS)
    return do_round(trial, _seconds(option("settle"), settle, 0), back_off=False, stopping=lambda: False)


def _seconds(name: str, value: float, least: float) -> float:
    if not least <= value <= 86400:
        raise refusal(name, f"found {value}. Give from {least} to 86400 seconds.")
    return value


class Service:
    """`run` does a round every `interval` seconds, and logs to the logger "monitor", until `stop` is called."""

    def __init__(self, trial: Trial, *, interval: float = 5.0, settle: float = 3.0) -> None:
        require(trial, Right.RUN_LOOKS)
        self._trial = trial
        self._stopping = False
        self._interval = _seconds(option("interval"), interval, 0.1)
        self._settle = _seconds(option("settle"), settle, 0)
        self._wakeups: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._last_trouble: list[str] = []

    def stop(self) -> None:
        """Safe in a signal handler. The round in hand is finished first."""
        self._stopping = True
        self._wakeups.put(None)

    def run(self) -> None:
        from apscheduler.schedulers.background import BackgroundScheduler

        database_of(self._trial).require_current()
        scheduler = BackgroundScheduler(timezone=UTC)
        # By default APScheduler drops a job that is a second late.
        scheduler.add_job(self._wake, "interval", seconds=self._interval, coalesce=True, misfire_grace_time=None)
        scheduler.start()
        _log.info("Watching %s", printable(str(self._trial.folder / "inbox")))
        try:
            while not self._stopping:
                self._tick()
                self._wakeups.get()
        finally:
            scheduler.shutdown()
            _log.info("Stopped")

    def _wake(self) -> None:
        if self._wakeups.empty():
            self._wakeups.put(None)

    def _tick(self) -> None:
        try:
            done = do_round(self._trial, self._settle, back_off=True, stopping=lambda: self._stopping)
        except Exception as error:  # The database may be back by the next round.
            done = Round(Delivery(), Work(failures=[describe_failure(error)]))
        for path in done.inbox.accepted:
            _log.info("Loaded %s", printable(path))
        for path in done.inbox.refused:
            _log.warning("Refused %s; the reasons are beside it", printable(path))
        if done.pull:
            _log.info("%s", done.pull)
        for reports in done.work.looks:
            _log.info("Look %d is complete: %s", reports.look, printable(reports.open))
        trouble = [*done.inbox.notices, *done.work.warnings, *done.work.failures]
        for message in trouble:
            if message not in self._last_trouble:
                _log.warning("%s", printable(message))
        self._last_trouble = trouble
