"""Running batches in worker processes on this machine."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import replace

from monitor.common.errors import Unavailable
from monitor.common.phrasing import option
from monitor.design.course import Course
from monitor.design.jobs import Job, run_job


def run_locally(batches: Sequence[Job], workers: int | None) -> Generator[list[Course], None, None]:
    """Results in order. Closing the generator ends whatever is still running."""
    import joblib

    run_job(replace(batches[0], trials=range(1)))  # Compile once, not once a worker.
    count = min(workers or joblib.cpu_count(), len(batches))
    parallel = joblib.Parallel(count, return_as="generator", batch_size=1, initializer=_serve, initargs=(os.getpid(),))
    try:
        results = parallel(map(joblib.delayed(run_job), batches))
        try:
            for courses in results:  # noqa: UP028 (`yield from` would close `results` before it is silenced)
                yield courses
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib remarks on the tasks that an interrupt leaves undone
                results.close()
    except BrokenExecutor:
        raise Unavailable(
            f"One of the {count} worker processes on this machine was killed or crashed, so there is no result. "
            f"The usual cause is too little memory. Run it again, with fewer {option('workers')}."
        ) from None


def _serve(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
