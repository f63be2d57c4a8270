"""Recording every failed attempt to log in or to sign, without letting a flood fill the trail."""

import threading
import time
from collections import Counter
from contextlib import suppress

from monitor.access.handle import Trial, writing
from monitor.common.errors import MonitorError
from monitor.protocol.vocabulary import Act

_SINGLY = 10  # in one period; the rest of it are recorded together, at its end
_PERIOD_SECONDS = 600
_MOST_ADDRESSES = 20
UNKNOWN = "(unknown)"  # What was typed for a name is not kept: it is often a password.


class FailedLogins:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._lock = threading.Lock()
        self._period_ends = 0.0
        self._in_period = 0
        self._names = Counter[str]()
        self._addresses = Counter[str]()
        self._timer: threading.Timer | None = None

    def note(self, name: str, address: str) -> None:
        with self._lock:
            now = time.monotonic()
            if now >= self._period_ends:
                self._period_ends = now + _PERIOD_SECONDS
                self._in_period = 0
            self._in_period += 1
            self._names[name] += 1
            listed = address in self._addresses or len(self._addresses) < _MOST_ADDRESSES
            self._addresses[address if listed else "(others)"] += 1
            if self._in_period > _SINGLY:
                if self._timer is None:
                    self._timer = threading.Timer(self._period_ends - now, self.record)
                    self._timer.daemon = True
                    self._timer.start()
                return
        self.record()

    def record(self) -> None:
        """Those not yet in the trail. If it cannot be written now, they are kept for the next time."""
        with self._lock:
            names = self._names.copy()
            addresses = self._addresses.copy()
            self._names.clear()
            self._addresses.clear()
            if self._timer:
                self._timer.cancel()
            self._timer = None
        if not names:
            return
        with suppress(MonitorError):
            with writing(self._trial) as log:
                log.append(Act.LOGIN_FAILURE, {"attempts": names.total(), "names": names, "addresses": addresses})
            return
        with self._lock:
            self._names += names
            self._addresses += addresses
