"""Running batches on a Dask cluster, whose workers may come and go, and may have other software than ours."""

import logging
import pickle
import pkgutil
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from monitor.common.errors import MonitorError, Unavailable, refusal
from monitor.common.phrasing import option
from monitor.design.course import Course
from monitor.design.jobs import Job
from monitor.design.release import Release, differences

REPLY_SECONDS = 10  # for a connection, or the answer to a question
RESULT_SECONDS = 30  # for a batch, before asking whether any worker is left
WORKER_SECONDS = 60  # for a first worker, or one to replace the last
_MOST_NAMED = 5

RunBatch = Callable[[Release, bytes], list[Course]]


@dataclass(frozen=True)
class _Call:
    """A batch that runs when it is unpickled.

    Dask unpickles a task on the scheduler, and on a worker before running it, where a missing module does not fail
    cleanly. As bytes for `pickle.loads`, a batch is opened only inside its task, whose errors come back to us.
    """

    function: RunBatch
    release: Release
    batch: Job

    def __reduce__(self) -> tuple[RunBatch, tuple[Release, bytes]]:
        # The job stays closed until the releases have been compared, since another release may misread it.
        return self.function, (self.release, pickle.dumps(self.batch))


class Cluster:
    """A connection to a scheduler. `release` is what every worker must have."""

    def __init__(self, address: str, release: Release) -> None:
        try:
            import distributed
        except ImportError:
            raise refusal(option("cluster"), "needs Dask. Install basket-monitor with its `cluster` extra.") from None
        self._address = address
        self._release = release
        try:
            self._client: Any = distributed.Client(address, timeout=REPLY_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise refusal(option("cluster"), f"no Dask scheduler answers at {address}. Check the address.") from None
        # On losing its scheduler, Dask's client logs tracebacks that add nothing to our message.
        self._log = logging.getLogger("distributed.client")
        self._log_level = self._log.level
        self._log.setLevel(logging.CRITICAL)

    def close(self) -> None:
        with suppress(OSError):  # A scheduler that has stopped answering cannot say goodbye.
            self._client.close(timeout=REPLY_SECONDS)
        self._log.setLevel(self._log_level)

    def require_worker(self) -> None:
        try:
            found = self._has_worker()
        except Exception as error:
            raise self._explained(error) from None
        if not found:
            raise refusal(option("cluster"), f"the scheduler at {self._address} has no workers. Start some.")

    def run(self, function: RunBatch, batches: Sequence[Job]) -> Iterator[list[Course]]:
        """Results in order. `function` runs on a worker, and its module's `RELEASE` says what that worker has."""
        calls = [pickle.dumps(_Call(function, self._release, batch)) for batch in batches]
        try:
            futures = deque(self._client.map(pickle.loads, calls, key="basket-monitor", pure=False))
            while futures:
                yield self._result(futures.popleft())
        except Exception as error:  # Whatever a remote worker or a lost scheduler raises.
            raise self._other_releases(function) or self._explained(error) from None

    def _result(self, future: Any) -> list[Course]:
        """Dask keeps a task for ever while there is no worker, in case one comes."""
        while True:
            try:
                courses: list[Course] = future.result(timeout=RESULT_SECONDS)
                return courses
            except TimeoutError:
                if future.status == "error":  # The batch's own error, and not our wait's.
                    raise
            if not self._has_worker():
                raise Unavailable(
                    f"The cluster at {self._address} has had no running worker for {WORKER_SECONDS} seconds, so "
                    "there is no result. See the workers' logs for why they stopped, start some, and run it again."
                )

    def _has_worker(self) -> bool:
        # `wait_for_workers` has no time limit for a scheduler that is silent, so first see that it answers.
        self._client.nthreads(callback_timeout=RESULT_SECONDS)
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            return False
        return True

    def _other_releases(self, function: RunBatch) -> Unavailable | None:
        """A failed task does not say where it ran, so ask every worker, by a function that every Python has."""
        name = f"{function.__module__}:RELEASE"
        try:
            answers = self._client.run(pkgutil.resolve_name, name, on_error="return", callback_timeout=REPLY_SECONDS)
        except Exception:  # The failure that brought us here is the one to report.
            return None
        found = []
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, ImportError | AttributeError):
                found.append(f"{worker} has an older basket-monitor, or none that it can import")
            elif isinstance(answer, dict) and (differing := differences(answer, self._release)):
                found.append(f"{worker} has {differing}")
        if not found:
            return None
        if len(found) > _MOST_NAMED:
            found[_MOST_NAMED:] = [f"and {len(found) - _MOST_NAMED} more"]
        return another_release("; ".join(found))

    def _explained(self, error: Exception) -> MonitorError:
        if isinstance(error, MonitorError):
            return error
        return Unavailable(
            f"The cluster at {self._address} could not finish ({type(error).__name__}). Check that its scheduler is "
            "up, that its workers have enough memory, and that every one has this release of basket-monitor."
        )


def another_release(found: str) -> Unavailable:
    return Unavailable(
        f"The cluster has workers on another release, which could give other numbers: {found}. "
        "Install the same basket-monitor and libraries there as here, restart those workers, and run it again."
    )
