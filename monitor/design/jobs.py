"""Simulated trials as units of work, whose results depend on nothing but the job."""

from dataclasses import dataclass, fields

import numpy as np

from monitor.design.course import Course, TrialRun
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


def run_job(job: Job) -> list[Course]:
    """One course a method, whose arrays have a first axis of trials."""
    population = Population(job.protocol)
    benefits = np.array(job.benefits)
    by_trial = []
    for trial in job.trials:
        run = TrialRun(job.protocol, population.draw(benefits, trial_rng(job.seed, job.stream, trial)))
        by_trial.append([run.monitor(method, job.followed) for method in job.methods])
    return [
        Course(*(np.stack([getattr(course, part.name) for course in courses]) for part in fields(Course)))
        for courses in zip(*by_trial, strict=True)
    ]
