"""Simulated trials as units of work, whose results depend on nothing but the job."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.analysis.repeated_fits import Fitter
from monitor.design.course import Course, SimulatedLook, TrialRun, first_look
from monitor.design.population import Population, assuming
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method

_MOST_LOOKS_KEPT = 200  # between jobs; about as many as one job can add


@dataclass(frozen=True)
class Job:
    """Trials of one scenario. Trial i draws from the stream (seed, stream, i), and from nothing else.

    `assumed` is the true SD or control rate, where it is not the one that the protocol plans on.
    """

    protocol: Protocol
    benefits: tuple[float, ...]
    methods: tuple[Method, ...]
    followed: tuple[bool, ...]
    seed: int
    stream: int
    trials: range
    assumed: float | None = None


def trial_rng(seed: int, stream: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, trial)))


@lru_cache(maxsize=2)
def _fitter_for(protocol: Protocol) -> Fitter:
    """Kept between a process's jobs, for the fits that it remembers."""
    return Fitter(protocol)


@lru_cache(maxsize=2)
def _kept_look_for(protocol: Protocol) -> dict[str, SimulatedLook]:
    """A place for the first look between a process's jobs, where every trial's patients arrive alike."""
    return {}


def run_job(job: Job) -> list[Course]:
    """One course a method, whose arrays have a first axis of trials."""
    population = Population(assuming(job.protocol, job.assumed))
    benefits = np.array(job.benefits)
    fitter = _fitter_for(job.protocol)
    kept = _kept_look_for(job.protocol)
    first = kept.pop("first", None)  # Taken out, since another thread's job must not add to it meanwhile.
    by_method = [Course.blank(job.protocol, len(job.trials)) for _ in job.methods]
    for row, trial in enumerate(job.trials):
        cohort = population.draw(benefits, trial_rng(job.seed, job.stream, trial))
        if first is None or not population.arrives_alike:
            first = first_look(job.protocol, cohort)
        run = TrialRun(job.protocol, cohort, first, fitter)
        for method, courses in zip(job.methods, by_method, strict=True):
            run.monitor(method, job.followed, courses.of_trial(row))
    if first and population.arrives_alike and first.looks_held() <= _MOST_LOOKS_KEPT:
        kept["first"] = first
    return by_method
