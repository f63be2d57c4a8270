"""Simulated trials as units of work, whose results depend on nothing but the job."""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from monitor.analysis.repeated_fits import Fitter
from monitor.design.course import Course, TrialRun, first_look
from monitor.design.population import Population
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method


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


@lru_cache(maxsize=2)
def _fitter_for(protocol: Protocol) -> Fitter:
    """Kept between a process's jobs, for the fits that it remembers."""
    return Fitter(protocol)


def run_job(job: Job) -> list[Course]:
    """One course a method, whose arrays have a first axis of trials."""
    population = Population(job.protocol)
    benefits = np.array(job.benefits)
    by_trial = []
    fitter = _fitter_for(job.protocol)
    first = None
    for trial in job.trials:
        cohort = population.draw(benefits, trial_rng(job.seed, job.stream, trial))
        if first is None or not population.arrives_alike:
            first = first_look(job.protocol, cohort)
        run = TrialRun(job.protocol, cohort, first, fitter)
        by_trial.append([run.monitor(method, job.followed) for method in job.methods])
    return [
        Course(*(np.stack([getattr(course, part.name) for course in courses]) for part in fields(Course)))
        for courses in zip(*by_trial, strict=True)
    ]
