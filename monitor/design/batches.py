"""Running many trials, here, on every core, or on a Dask cluster, with the same results wherever they run."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, Self

from monitor.common.errors import refusal
from monitor.common.phrasing import option
from monitor.common.progress import Progress
from monitor.design.cluster import Cluster, another_release
from monitor.design.course import Course
from monitor.design.jobs import Job, run_job, trial_rng
from monitor.design.local_workers import run_locally
from monitor.design.release import Release, describe_release, differences

__all__ = ["Job", "Workers", "trial_rng"]

BATCH_TRIALS = 200
_WORTH_SPREADING = 1500  # trials; fewer are done before a worker process has started

# Taken as the code is loaded: a worker that is upgraded but not restarted still runs what it loaded.
RELEASE = describe_release()


def run_batch(wanted: Release, batch: bytes) -> list[Course]:
    """On a Dask worker. Every batch is checked, because a worker can join at any time.

    Keep this name and `RELEASE` in this module. Every release's workers load it, so one that holds old code fails
    here, whereas it would import a new module from an upgraded disk, and pass.
    """
    if differing := differences(RELEASE, wanted):
        raise another_release(f"one has {differing}")
    return run_job(pickle.loads(batch))


class Workers:
    """A context in which jobs run. Leaving it, also by Ctrl-C, ends whatever is still running."""

    def __init__(self, count: int | None, cluster: str | None, progress: Progress) -> None:
        if count is not None and count < 1:
            raise refusal(option("workers"), f"found {count}. Give 1 or more, or leave it out to use every core.")
        self._count = count
        self._address = cluster
        self._progress = progress
        self._cluster: Cluster | None = None
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if self._address:
            with ExitStack() as exits:
                self._cluster = exits.enter_context(closing(Cluster(self._address, RELEASE)))
                self._cluster.require_worker()
                self._exits = exits.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._exits.__exit__(*exception)

    def run(self, task: str, jobs: Sequence[Job]) -> Iterator[tuple[int, list[Course]]]:
        """Each job's batches in order, with its index. Jobs take turns, since the same trials share their calendars."""
        indexed = [
            (index, replace(job, trials=job.trials[first : first + BATCH_TRIALS]))
            for first in range(0, max(len(job.trials) for job in jobs), BATCH_TRIALS)
            for index, job in enumerate(jobs)
            if first < len(job.trials)
        ]
        total = sum(len(job.trials) for job in jobs)
        done = 0
        self._progress(task, done, total)
        results = self._map([batch for _, batch in indexed], total)
        for (index, batch), courses in zip(indexed, results, strict=True):
            done += len(batch.trials)
            self._progress(task, done, total)
            yield index, courses

    def _map(self, batches: list[Job], trials: int) -> Iterable[list[Course]]:
        if self._cluster:
            return self._cluster.run(run_batch, batches)
        if self._count == 1 or (self._count is None and trials < _WORTH_SPREADING):
            return map(run_job, batches)
        return self._exits.enter_context(closing(run_locally(batches, self._count)))
