"""Running many trials, here, on every core, or on a Dask cluster, with the same results wherever they run."""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from monitor.design.course import Course, TrialRun
from monitor.design.population import Population
from monitor.protocol.errors import Unavailable, refusal
from monitor.protocol.plan import Protocol
from monitor.protocol.progress import Progress
from monitor.protocol.vocabulary import Method

BATCH_TRIALS = 200
_WORTH_SPREADING = 1500  # trials; fewer are done before a worker process has started


@dataclass(frozen=True)
class Job:
    """Trials of one scenario. Trial i draws from the stream (seed, stream, i), and from nothing else."""

    protocol: Protocol
    benefits: tuple[float, ...]
    methods: tuple[Method, ...]
    followed: tuple[bool, ...]
    seed: int
    stream: int
    trials: range


def trial_rng(seed: int, stream: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, trial)))


def run_batch(job: Job) -> list[Course]:
    """One course a method, whose arrays have a first axis of trials."""
    population, benefits = Population(job.protocol), np.array(job.benefits)
    by_trial = []
    for trial in job.trials:
        run = TrialRun(job.protocol, population.draw(benefits, trial_rng(job.seed, job.stream, trial)))
        by_trial.append([run.monitor(method, job.followed) for method in job.methods])
    return [
        Course(*(np.stack([getattr(course, part.name) for course in courses]) for part in fields(Course)))
        for courses in zip(*by_trial, strict=True)
    ]


class Workers:
    """A context in which jobs run. Leaving it, also by Ctrl-C, ends whatever is still running."""

    def __init__(self, count: int | None, cluster: str | None, progress: Progress) -> None:
        if count is not None and count < 1:
            raise refusal("--workers", f"found {count}. Give 1 or more, or leave it out to use every core.")
        self._count, self._cluster, self._progress = count, cluster, progress
        self._client: Any = None
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if self._cluster:
            self._client = self._exits.enter_context(_connect(self._cluster))
        return self

    def __exit__(self, *exception: Any) -> None:
        self._exits.__exit__(*exception)

    def run(self, task: str, jobs: Sequence[Job]) -> Iterator[tuple[int, list[Course]]]:
        """Batches in order, each with its job's index."""
        indexed = [
            (index, replace(job, trials=job.trials[first : first + BATCH_TRIALS]))
            for index, job in enumerate(jobs)
            for first in range(0, len(job.trials), BATCH_TRIALS)
        ]
        total, done = sum(len(job.trials) for job in jobs), 0
        self._progress(task, 0, total)
        results = self._map([batch for _, batch in indexed], total)
        for (index, batch), courses in zip(indexed, results, strict=True):
            done += len(batch.trials)
            self._progress(task, done, total)
            yield index, courses

    def _map(self, batches: list[Job], trials: int) -> Iterable[list[Course]]:
        if self._client:
            return self._on_cluster(batches)
        if self._count == 1 or (self._count is None and trials < _WORTH_SPREADING):
            return map(run_batch, batches)
        import joblib

        run_batch(replace(batches[0], trials=range(1)))  # Compile once, not once a worker.
        count = min(self._count or joblib.cpu_count(), len(batches))
        parallel = joblib.Parallel(
            count, return_as="generator", batch_size=1, initializer=_serve, initargs=(os.getpid(),)
        )
        results: Iterator[list[Course]] = parallel(map(joblib.delayed(run_batch), batches))
        self._exits.callback(_abandon, results)
        return results

    def _on_cluster(self, batches: list[Job]) -> Iterator[list[Course]]:
        futures = deque(self._client.map(run_batch, batches, pure=False))
        try:
            while futures:
                yield futures.popleft().result()
        except Exception as error:  # Whatever a remote worker or a lost scheduler raises.
            raise Unavailable(
                f"The cluster could not finish ({type(error).__name__}). Check that its scheduler is up and that "
                "every worker has this release of basket-monitor."
            ) from None


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise refusal("--cluster", "needs Dask. Install basket-monitor with its `cluster` extra.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise refusal("--cluster", f"no Dask scheduler answers at {address}. Check the address.") from None
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        client.close()
        raise refusal("--cluster", f"the scheduler at {address} has no workers. Start some.") from None
    return client


def _serve(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it."""
    import signal
    import threading
    import time

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _abandon(results: Any) -> None:
    import warnings

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # joblib remarks on the tasks that an interrupt leaves undone
        results.close()
