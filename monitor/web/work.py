"""Having looks, reports and notices done in another process, so that readers never wait for a fit."""

import logging
import multiprocessing
import os
import threading

from monitor.access.handle import Trial
from monitor.common.labels import printable

_log = logging.getLogger("monitor")


class Background:
    """The service does the same work, and the two take turns. This only saves waiting for it."""

    def __init__(self, folder: str, database: str | None) -> None:
        self._where = (folder, database)
        self._wanted = threading.Event()
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()

    def start_work(self) -> None:
        with self._lock:
            self._wanted.set()
            if self._thread is None:  # Only now, since a thread does not survive the server's fork.
                self._thread = threading.Thread(target=self._run, name="work", daemon=True)
                self._thread.start()

    def _run(self) -> None:
        while self._wanted.wait():
            self._wanted.clear()
            process = multiprocessing.get_context("spawn").Process(target=_finish, args=self._where, daemon=True)
            try:
                process.start()
                process.join()
            except OSError as error:
                _log.warning("Due work could not be started (%s), and is left for the service.", error.strerror)


def _finish(folder: str, database: str | None) -> None:
    from monitor.service.runner import finish_work

    os.nice(10)
    work = finish_work(Trial(folder, database=database))
    for message in (*work.warnings, *work.failures):
        _log.warning("%s", printable(message))
