"""Slowing down guesses, without letting a stranger lock anyone out.

It is kept in memory: in the database, a flood would hold the write lock that looks need.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from monitor.common.errors import MonitorError

_FREE_FAILURES = 5
_LONGEST_GAP = 4.0  # seconds between one source's attempts
_LONGEST_PAUSE = 2.0  # seconds before any attempt on a name that is being guessed at
_LONGEST_LOCK = 900.0  # seconds, for an account whose password is known and whose codes are being guessed
_FORGOTTEN_AFTER = 3600.0
_MOST_KEPT = 10_000


class TooManyAttempts(MonitorError):
    def __init__(self) -> None:
        super().__init__("There have been too many attempts from here. Wait a few seconds, and try again.")


@dataclass
class _Failures:
    count: int = 0
    latest: float = 0.0

    def gap(self, longest: float) -> float:
        beyond = self.count - _FREE_FAILURES
        return min(longest, 0.5 * 2.0 ** min(beyond, 20)) if beyond >= 0 else 0.0


class Throttle:
    def __init__(
        self, clock: Callable[[], float] = time.monotonic, sleep: Callable[[float], None] = time.sleep
    ) -> None:
        self._clock = clock
        self._sleep = sleep
        self._lock = threading.Lock()
        self._failures: dict[tuple[str, str], _Failures] = {}

    def wait_turn(self, source: str, name: str | None) -> None:
        """`source` is an address, or a browser that the person has used. Such a one passes no `name`.

        The attempt counts as failed until `succeeded` says otherwise, so that many at once gain nothing.
        """
        with self._lock:
            now = self._clock()
            own = self._of("source", source)
            turn = max(now, own.latest + own.gap(_LONGEST_GAP))
            if turn - now > _LONGEST_GAP:  # Another is already waiting.
                raise TooManyAttempts
            own.count += 1
            own.latest = turn
            wait = turn - now
            if name is not None:
                guessed = self._of("name", name)
                wait = max(wait, guessed.gap(_LONGEST_PAUSE))
                guessed.count += 1
                guessed.latest = now
        self._sleep(wait)

    def may_try_a_code(self, name: str) -> bool:
        """Asked only after the right password, so no stranger can bring about this lock."""
        with self._lock:
            wrong = self._of("codes", name)
            if self._clock() < wrong.latest + wrong.gap(_LONGEST_LOCK):
                return False
            wrong.count += 1
            wrong.latest = self._clock()
            return True

    def succeeded(self, source: str, name: str) -> None:
        """Only this attempt is taken off its source, or one good account would clear the way for guesses at others."""
        with self._lock:
            own = self._of("source", source)
            own.count = max(0, own.count - 1)
            self._failures.pop(("name", name), None)
            self._failures.pop(("codes", name), None)

    def _of(self, kind: str, key: str) -> _Failures:
        found = self._failures.pop((kind, key), None)
        if found is None or self._clock() - found.latest > _FORGOTTEN_AFTER:
            found = _Failures()
        if len(self._failures) >= _MOST_KEPT:
            # A flood of names must not push out the count of wrong codes. There are no more of those than accounts.
            del self._failures[next(one for one in self._failures if one[0] != "codes")]
        self._failures[kind, key] = found
        return found
